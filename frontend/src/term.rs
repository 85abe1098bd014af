//! The compiler's terms: an arena that macro expansion adds to.

use std::sync::Arc;

use kl1_syntax::Span;
use kl1b::{Literal, LiteralNode, Name, PredicateName, Type};
use rustc_hash::FxHashSet;

use crate::collections::ShortVec;
use crate::expand::is_macro_name;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Term(u32);

/// A variable of one clause. No two clauses of the source share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Variable(u32);

impl Variable {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A name that [`Terms`] holds. Different symbols may have the same text.
#[derive(Clone, Copy)]
pub struct Symbol(u32);

/// What kind of structure a term is.
#[derive(Clone, Copy)]
pub enum Shape {
    Cons,
    Vector,
    Functor(Symbol),
}

/// A term's outermost part. A source may have millions, so it owns nothing and stays small.
/// The `repr` gives the fields that structures have in common one offset, and so one path of code.
#[derive(Clone, Copy)]
#[repr(u8)]
enum Top {
    Variable(Variable),
    Integer(i64),
    Float(f64),
    Atom(Symbol),
    /// An index into [`Terms::strings`].
    String(u32),
    /// An index into [`Terms::predicates`].
    Predicate(u32),
    Cons(Inside, [Term; 2]),
    Vector(Inside, Elements),
    Functor(Inside, Elements, Symbol),
}

/// A range of [`Terms::elements`].
#[derive(Clone, Copy)]
struct Elements {
    start: u32,
    end: u32,
}

/// What a term has anywhere in it, so that a walk can pass over the terms that have not.
#[derive(Clone, Copy, Default)]
struct Inside {
    variable: bool,
    macro_name: bool,
}

struct Node {
    top: Top,
    span: Span,
}

#[derive(Default)]
pub struct Terms {
    nodes: Vec<Node>,
    elements: Vec<Term>,
    /// The first occurrence of each variable, and its name if it has one.
    variables: Vec<(Span, Option<Symbol>)>,
    names: Vec<Name>,
    strings: Vec<Arc<[u8]>>,
    predicates: Vec<PredicateName>,
}

/// Adds `item` to `table`, and gives its index.
fn append<T>(table: &mut Vec<T>, item: T) -> u32 {
    table.push(item);
    table.len() as u32 - 1
}

impl Terms {
    pub fn new_symbol(&mut self, name: Name) -> Symbol {
        Symbol(append(&mut self.names, name))
    }

    pub fn text(&self, symbol: Symbol) -> &Name {
        &self.names[symbol.0 as usize]
    }

    pub fn new_variable(&mut self, span: Span) -> Variable {
        Variable(append(&mut self.variables, (span, None)))
    }

    pub fn named_variable(&mut self, name: Name, span: Span) -> Variable {
        let name = self.new_symbol(name);
        Variable(append(&mut self.variables, (span, Some(name))))
    }

    /// A new variable with the name of `model`.
    pub fn namesake(&mut self, model: Variable, span: Span) -> Variable {
        let (_, name) = self.variables[model.index()];
        Variable(append(&mut self.variables, (span, name)))
    }

    pub fn variable_name(&self, variable: Variable) -> Option<&Name> {
        Some(self.text(self.variables[variable.index()].1?))
    }

    pub fn first_occurrence(&self, variable: Variable) -> Span {
        self.variables[variable.index()].0
    }

    pub fn occurrence(&mut self, variable: Variable, span: Span) -> Term {
        self.push(Top::Variable(variable), span)
    }

    /// An occurrence of a new variable.
    pub fn fresh(&mut self, span: Span) -> Term {
        let variable = self.new_variable(span);
        self.occurrence(variable, span)
    }

    pub fn integer(&mut self, value: i64, span: Span) -> Term {
        self.push(Top::Integer(value), span)
    }

    pub fn float(&mut self, value: f64, span: Span) -> Term {
        self.push(Top::Float(value), span)
    }

    pub fn new_atom(&mut self, name: Symbol, span: Span) -> Term {
        self.push(Top::Atom(name), span)
    }

    pub fn string(&mut self, bytes: &[u8], span: Span) -> Term {
        let index = append(&mut self.strings, bytes.into());
        self.push(Top::String(index), span)
    }

    pub fn predicate(&mut self, name: PredicateName, span: Span) -> Term {
        let index = append(&mut self.predicates, name);
        self.push(Top::Predicate(index), span)
    }

    pub fn structure(&mut self, shape: Shape, elements: &[Term], span: Span) -> Term {
        let mut inside = Inside::default();
        for &element in elements {
            let Inside { variable, macro_name } = self.inside(element);
            inside.variable |= variable;
            inside.macro_name |= macro_name;
        }
        let top = match shape {
            Shape::Cons => Top::Cons(inside, [elements[0], elements[1]]),
            Shape::Vector => Top::Vector(inside, self.store(elements)),
            Shape::Functor(name) => {
                inside.macro_name |= is_macro_name(self.text(name).as_bytes());
                Top::Functor(inside, self.store(elements), name)
            }
        };
        self.push(top, span)
    }

    fn store(&mut self, elements: &[Term]) -> Elements {
        let start = self.elements.len() as u32;
        self.elements.extend_from_slice(elements);
        Elements { start, end: self.elements.len() as u32 }
    }

    /// A functor structure, or an atom if there are no arguments.
    pub fn compound(&mut self, name: impl Into<Name>, arguments: &[Term], span: Span) -> Term {
        let name = self.new_symbol(name.into());
        match arguments {
            [] => self.new_atom(name, span),
            _ => self.structure(Shape::Functor(name), arguments, span),
        }
    }

    /// Adds to `stack` a copy of `model`, whose elements it takes from the end of `stack`.
    pub fn rebuild(&mut self, model: Term, stack: &mut ShortVec<Term>, span: Span) {
        let start = stack.len() - self.elements(model).len();
        let copy = match self.shape(model) {
            Some(shape) => self.structure(shape, &stack[start..], span),
            None => self.push(*self.top(model), span),
        };
        stack.truncate(start);
        stack.push(copy);
    }

    fn push(&mut self, top: Top, span: Span) -> Term {
        Term(append(&mut self.nodes, Node { top, span }))
    }

    #[inline]
    fn top(&self, term: Term) -> &Top {
        &self.nodes[term.0 as usize].top
    }

    pub fn span(&self, term: Term) -> Span {
        self.nodes[term.0 as usize].span
    }

    pub fn shape(&self, term: Term) -> Option<Shape> {
        match *self.top(term) {
            Top::Cons(..) => Some(Shape::Cons),
            Top::Vector(..) => Some(Shape::Vector),
            Top::Functor(.., name) => Some(Shape::Functor(name)),
            _ => None,
        }
    }

    #[inline]
    pub fn elements(&self, term: Term) -> &[Term] {
        match *self.top(term) {
            Top::Cons(_, ref cell) => cell,
            Top::Vector(_, range) | Top::Functor(_, range, _) => {
                &self.elements[range.start as usize..range.end as usize]
            }
            _ => &[],
        }
    }

    #[inline]
    fn inside(&self, term: Term) -> Inside {
        match *self.top(term) {
            Top::Cons(inside, _) | Top::Vector(inside, _) | Top::Functor(inside, ..) => inside,
            Top::Variable(_) => Inside { variable: true, macro_name: false },
            _ => Inside::default(),
        }
    }

    #[inline]
    pub fn is_ground(&self, term: Term) -> bool {
        !self.inside(term).variable
    }

    /// Whether some functor in the term has the name of a macro.
    #[inline]
    pub fn may_have_macro(&self, term: Term) -> bool {
        self.inside(term).macro_name
    }

    #[inline]
    pub fn variable(&self, term: Term) -> Option<Variable> {
        match *self.top(term) {
            Top::Variable(variable) => Some(variable),
            _ => None,
        }
    }

    /// The term if it is a constant, or its principal functor if it is a structure.
    #[inline]
    pub fn principal(&self, term: Term) -> Option<LiteralNode> {
        Some(match *self.top(term) {
            Top::Variable(_) => return None,
            Top::Integer(value) => LiteralNode::Integer(value),
            Top::Float(value) => LiteralNode::Float(value),
            Top::Atom(name) => LiteralNode::Atom(self.text(name).clone()),
            Top::String(index) => LiteralNode::String(self.strings[index as usize].clone()),
            Top::Predicate(index) => {
                LiteralNode::Predicate(self.predicates[index as usize].clone().into())
            }
            Top::Cons(..) => LiteralNode::Cons,
            Top::Vector(_, range) => LiteralNode::Vector(range.end - range.start),
            Top::Functor(_, range, name) => {
                LiteralNode::Functor(self.text(name).clone(), range.end - range.start)
            }
        })
    }

    /// The type of a term that is not a variable.
    pub fn ty(&self, term: Term) -> Option<Type> {
        Some(match *self.top(term) {
            Top::Variable(_) => return None,
            Top::Integer(_) => Type::Integer,
            Top::Float(_) => Type::Float,
            Top::Atom(_) => Type::Atom,
            Top::String(_) => Type::String,
            Top::Predicate(_) => Type::Predicate,
            Top::Cons(..) => Type::List,
            Top::Vector(..) => Type::Vector,
            Top::Functor(..) => Type::Functor,
        })
    }

    pub fn as_integer(&self, term: Term) -> Option<i64> {
        match *self.top(term) {
            Top::Integer(value) => Some(value),
            _ => None,
        }
    }

    pub fn atom(&self, term: Term) -> Option<&Name> {
        self.name(term).filter(|_| self.elements(term).is_empty())
    }

    /// The name of an atom or a functor structure.
    #[inline]
    pub fn name(&self, term: Term) -> Option<&Name> {
        match *self.top(term) {
            Top::Atom(name) | Top::Functor(.., name) => Some(self.text(name)),
            _ => None,
        }
    }

    /// The name and arguments of an atom or a functor structure, for slice patterns.
    #[inline]
    pub fn form(&self, term: Term) -> Option<(&[u8], &[Term])> {
        Some((self.name(term)?.as_bytes(), self.elements(term)))
    }

    /// The arguments of `term` if it is `name/N`.
    #[inline]
    pub fn arguments<const N: usize>(&self, term: Term, name: &str) -> Option<[Term; N]> {
        let (actual, arguments) = self.form(term)?;
        arguments.try_into().ok().filter(|_| actual == name.as_bytes())
    }

    /// The operands, from left to right, of any nest of the infix `operator`.
    pub fn operands(&self, term: Term, operator: &str) -> ShortVec<Term> {
        let (mut operands, mut stack) = (ShortVec::new(), ShortVec::from_slice(&[term]));
        while let Some(term) = stack.pop() {
            match self.arguments(term, operator) {
                Some([left, right]) => stack.extend([right, left]),
                None => operands.push(term),
            }
        }
        operands
    }

    /// Each occurrence of a variable in `roots`, from left to right.
    pub fn occurrences<'a>(&'a self, roots: &'a [Term]) -> impl Iterator<Item = (Variable, Term)> {
        let (mut siblings, mut outer) = (roots, ShortVec::new());
        std::iter::from_fn(move || {
            loop {
                let Some((&term, rest)) = siblings.split_first() else {
                    siblings = outer.pop()?;
                    continue;
                };
                siblings = rest;
                if let Some(variable) = self.variable(term) {
                    return Some((variable, term));
                } else if !self.is_ground(term) {
                    if !siblings.is_empty() {
                        outer.push(siblings);
                    }
                    siblings = self.elements(term);
                }
            }
        })
    }

    /// The first occurrence of each variable in `roots`.
    pub fn distinct_variables<'a>(
        &'a self,
        roots: &'a [Term],
    ) -> impl Iterator<Item = (Variable, Term)> {
        let mut seen = FxHashSet::default();
        self.occurrences(roots).filter(move |&(variable, _)| seen.insert(variable))
    }

    /// The subterms of `root`, each before its elements, and those from right to left.
    pub fn reverse_postfix(&self, root: Term) -> impl Iterator<Item = Term> {
        let mut stack = ShortVec::from_slice(&[root]);
        std::iter::from_fn(move || {
            let term = stack.pop()?;
            self.elements(term).iter().for_each(|&element| stack.push(element));
            Some(term)
        })
    }

    /// The subterms of `root`, each after its elements.
    pub fn postfix(&self, root: Term) -> ShortVec<Term> {
        let mut order: ShortVec<Term> = self.reverse_postfix(root).collect();
        order.reverse();
        order
    }

    pub fn has_more_nodes_than(&self, term: Term, count: usize) -> bool {
        !self.elements(term).is_empty() && self.reverse_postfix(term).nth(count).is_some()
    }

    /// The term as a literal, with `'$'(N)` for the variable that `number` gives N.
    pub fn template(&self, root: Term, number: impl Fn(Variable) -> usize) -> Literal {
        let mut nodes = Vec::new();
        for term in self.postfix(root) {
            match self.variable(term) {
                None => nodes.extend(self.principal(term)),
                Some(variable) => nodes.extend([
                    LiteralNode::Integer(number(variable) as i64),
                    LiteralNode::Functor("$".into(), 1),
                ]),
            }
        }
        Literal(nodes.into())
    }

    pub fn literal(&self, ground: Term) -> Literal {
        match self.elements(ground) {
            [] => self.literal_of(&[ground]),
            _ => self.literal_of(&self.postfix(ground)),
        }
    }

    /// The literal whose nodes are the principal functors of `postfix`. Since their number is
    /// known, they are written in place, and a large literal is never held twice.
    pub fn literal_of(&self, postfix: &[Term]) -> Literal {
        let node = |&term| self.principal(term).expect("a literal has no variable");
        Literal(postfix.iter().map(node).collect())
    }
}

pub fn type_of(principal: &LiteralNode) -> Type {
    match principal {
        LiteralNode::Integer(_) => Type::Integer,
        LiteralNode::Float(_) => Type::Float,
        LiteralNode::Atom(_) => Type::Atom,
        LiteralNode::String(_) => Type::String,
        LiteralNode::Predicate(_) => Type::Predicate,
        LiteralNode::Cons => Type::List,
        LiteralNode::Vector(_) => Type::Vector,
        LiteralNode::Functor(..) => Type::Functor,
    }
}

/// A literal with this principal functor, and zeros for its elements.
pub fn skeleton(principal: &LiteralNode) -> Literal {
    let zeros = std::iter::repeat_n(LiteralNode::Integer(0), principal.element_count() as usize);
    Literal(zeros.chain([principal.clone()]).collect())
}
