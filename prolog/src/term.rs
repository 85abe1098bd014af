//! Terms of the source.

use std::rc::Rc;

pub type Name = Rc<str>;
/// A variable, by its number in its clause.
pub type Var = u32;

/// The name of a list cell. Programs see it as `'[|]'`.
pub const CONS: &str = ".";
pub const NIL: &str = "[]";
/// The name that stands for variables at run time, and that no program may use.
pub const RESERVED: &str = "$V";

#[derive(Clone, Debug, PartialEq)]
pub enum Term {
    Var(Var),
    Integer(i64),
    Float(f64),
    Atom(Name),
    String(Name),
    Compound(Rc<Compound>),
}

#[derive(Debug, PartialEq)]
pub struct Compound {
    pub name: Name,
    pub arguments: Vec<Term>,
    is_ground: bool,
    depth: u32,
    /// The nodes of the tree, up to `u32::MAX`.
    size: u32,
}

impl Term {
    pub fn atom(name: &str) -> Self {
        Self::Atom(name.into())
    }

    /// `name(arguments...)`, which is an atom if there are none.
    pub fn new(name: impl Into<Name>, arguments: impl Into<Vec<Self>>) -> Self {
        let (name, arguments): (Name, Vec<Self>) = (name.into(), arguments.into());
        if arguments.is_empty() {
            return Self::Atom(name);
        }
        Self::Compound(Rc::new(Compound {
            name: if &*name == "[|]" && arguments.len() == 2 { CONS.into() } else { name },
            is_ground: arguments.iter().all(Self::is_ground),
            depth: 1 + arguments.iter().map(Self::depth).max().unwrap_or(0),
            size: arguments.iter().map(Self::size).fold(1, u32::saturating_add),
            arguments,
        }))
    }

    pub fn list(elements: impl DoubleEndedIterator<Item = Self>, tail: Self) -> Self {
        let cons: Name = CONS.into();
        elements.rev().fold(tail, |rest, element| Self::new(cons.clone(), [element, rest]))
    }

    /// The conjunction of `goals`, or `true`.
    pub fn all(goals: impl DoubleEndedIterator<Item = Self>) -> Self {
        goals
            .rev()
            .reduce(|rest, goal| Self::new(",", [goal, rest]))
            .unwrap_or_else(|| Self::atom("true"))
    }

    /// The name and the arguments of an atom or a compound term.
    pub fn form(&self) -> Option<(&str, &[Self])> {
        match self {
            Self::Atom(name) => Some((name, &[])),
            Self::Compound(compound) => Some((&compound.name, &compound.arguments)),
            _ => None,
        }
    }

    pub fn arguments(&self) -> &[Self] {
        self.form().map_or(&[], |(_, arguments)| arguments)
    }

    /// A callable term with more arguments.
    pub fn extended(&self, more: &[Self]) -> Option<Self> {
        self.form().map(|(name, arguments)| Self::new(name, [arguments, more].concat()))
    }

    /// A compound term with `change` of each argument. Any other is itself.
    #[must_use]
    pub fn map(&self, change: impl FnMut(&Self) -> Self) -> Self {
        match self {
            Self::Compound(each) => {
                Self::new(each.name.clone(), each.arguments.iter().map(change).collect::<Vec<_>>())
            }
            _ => self.clone(),
        }
    }

    /// The elements of a list that ends in `[]`.
    pub fn elements(&self) -> Option<Vec<&Self>> {
        let (mut elements, mut rest) = (Vec::new(), self);
        while let Some((CONS, [element, after])) = rest.form() {
            elements.push(element);
            rest = after;
        }
        matches!(rest.form(), Some((NIL, []))).then_some(elements)
    }

    pub fn is_ground(&self) -> bool {
        match self {
            Self::Var(_) => false,
            Self::Compound(compound) => compound.is_ground,
            _ => true,
        }
    }

    pub fn depth(&self) -> u32 {
        if let Self::Compound(compound) = self { compound.depth } else { 0 }
    }

    pub fn size(&self) -> u32 {
        if let Self::Compound(compound) = self { compound.size } else { 1 }
    }

    /// Calls `visit` for each occurrence of a variable, from the left.
    pub fn each_variable(&self, visit: &mut impl FnMut(Var)) {
        match self {
            Self::Var(variable) => visit(*variable),
            _ if self.is_ground() => {}
            _ => self.arguments().iter().for_each(|argument| argument.each_variable(visit)),
        }
    }

    /// Its variables, each once, from the left.
    pub fn variables(&self) -> Vec<Var> {
        let (mut seen, mut variables) = (rustc_hash::FxHashSet::default(), Vec::new());
        self.each_variable(&mut |variable| {
            variables.extend(seen.insert(variable).then_some(variable))
        });
        variables
    }
}
