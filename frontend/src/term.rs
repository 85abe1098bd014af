//! The compiler's terms: an arena that macro expansion adds to.

use std::ops::Range;

use kl1_syntax::Span;
use kl1b::{Literal, LiteralNode, Name, Type};
use rustc_hash::FxHashSet;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Term(u32);

/// A variable of one clause. No two clauses of the source share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Variable(u32);

#[derive(Clone, Debug)]
pub enum Top {
    Variable(Variable),
    /// A constant, or the principal functor of a structure.
    Bound(LiteralNode),
}

struct Node {
    top: Top,
    elements: Range<usize>,
    span: Span,
    ground: bool,
    size: u32,
}

#[derive(Default)]
pub struct Terms {
    nodes: Vec<Node>,
    elements: Vec<Term>,
    /// The first occurrence of each variable, and its name if it has one.
    variables: Vec<(Span, Option<Name>)>,
}

impl Terms {
    pub fn new_variable(&mut self, span: Span) -> Variable {
        self.variables.push((span, None));
        Variable(self.variables.len() as u32 - 1)
    }

    pub fn named_variable(&mut self, name: Name, span: Span) -> Variable {
        self.variables.push((span, Some(name)));
        Variable(self.variables.len() as u32 - 1)
    }

    pub fn variable_name(&self, variable: Variable) -> Option<&Name> {
        self.variables[variable.0 as usize].1.as_ref()
    }

    pub fn first_occurrence(&self, variable: Variable) -> Span {
        self.variables[variable.0 as usize].0
    }

    pub fn occurrence(&mut self, variable: Variable, span: Span) -> Term {
        let top = Top::Variable(variable);
        self.push(Node { top, elements: 0..0, span, ground: false, size: 1 })
    }

    /// An occurrence of a new variable.
    pub fn fresh(&mut self, span: Span) -> Term {
        let variable = self.new_variable(span);
        self.occurrence(variable, span)
    }

    pub fn bound(&mut self, principal: LiteralNode, elements: &[Term], span: Span) -> Term {
        let ground = elements.iter().all(|&element| self.is_ground(element));
        let size =
            elements.iter().fold(1, |size, &element| self.size(element).saturating_add(size));
        let start = self.elements.len();
        self.elements.extend_from_slice(elements);
        let elements = start..self.elements.len();
        self.push(Node { top: Top::Bound(principal), elements, span, ground, size })
    }

    /// Replaces the last `count` terms of `stack` by the structure that has them as its elements.
    pub fn reduce(&mut self, principal: LiteralNode, stack: &mut Vec<Term>, span: Span) {
        let start = stack.len() - principal.element_count() as usize;
        let structure = self.bound(principal, &stack[start..], span);
        stack.truncate(start);
        stack.push(structure);
    }

    pub fn integer(&mut self, value: i64, span: Span) -> Term {
        self.bound(LiteralNode::Integer(value), &[], span)
    }

    /// A functor structure, or an atom if there are no arguments.
    pub fn compound(&mut self, name: impl Into<Name>, arguments: &[Term], span: Span) -> Term {
        let principal = match arguments.len() {
            0 => LiteralNode::Atom(name.into()),
            arity => LiteralNode::Functor(name.into(), arity as u32),
        };
        self.bound(principal, arguments, span)
    }

    fn push(&mut self, node: Node) -> Term {
        self.nodes.push(node);
        Term(self.nodes.len() as u32 - 1)
    }

    fn node(&self, term: Term) -> &Node {
        &self.nodes[term.0 as usize]
    }

    pub fn top(&self, term: Term) -> &Top {
        &self.node(term).top
    }

    pub fn elements(&self, term: Term) -> &[Term] {
        &self.elements[self.node(term).elements.clone()]
    }

    pub fn span(&self, term: Term) -> Span {
        self.node(term).span
    }

    pub fn is_ground(&self, term: Term) -> bool {
        self.node(term).ground
    }

    /// The number of nodes in the term as a tree, saturating.
    pub fn size(&self, term: Term) -> u32 {
        self.node(term).size
    }

    pub fn variable(&self, term: Term) -> Option<Variable> {
        match *self.top(term) {
            Top::Variable(variable) => Some(variable),
            Top::Bound(_) => None,
        }
    }

    pub fn principal(&self, term: Term) -> Option<&LiteralNode> {
        match self.top(term) {
            Top::Variable(_) => None,
            Top::Bound(principal) => Some(principal),
        }
    }

    pub fn as_integer(&self, term: Term) -> Option<i64> {
        match self.principal(term)? {
            &LiteralNode::Integer(value) => Some(value),
            _ => None,
        }
    }

    pub fn atom(&self, term: Term) -> Option<&Name> {
        self.name(term).filter(|_| self.elements(term).is_empty())
    }

    /// The name of an atom or a functor structure.
    pub fn name(&self, term: Term) -> Option<&Name> {
        match self.principal(term)? {
            LiteralNode::Atom(name) | LiteralNode::Functor(name, _) => Some(name),
            _ => None,
        }
    }

    /// The name and arguments of an atom or a functor structure, for slice patterns.
    pub fn form(&self, term: Term) -> Option<(&[u8], &[Term])> {
        Some((self.name(term)?.as_bytes(), self.elements(term)))
    }

    /// The arguments of `term` if it is `name/N`.
    pub fn arguments<const N: usize>(&self, term: Term, name: &str) -> Option<[Term; N]> {
        let (actual, arguments) = self.form(term)?;
        arguments.try_into().ok().filter(|_| actual == name.as_bytes())
    }

    /// The operands, from left to right, of any nest of the infix `operator`.
    pub fn operands(&self, term: Term, operator: &str) -> Vec<Term> {
        let (mut operands, mut stack) = (Vec::new(), vec![term]);
        while let Some(term) = stack.pop() {
            match self.arguments(term, operator) {
                Some([left, right]) => stack.extend([right, left]),
                None => operands.push(term),
            }
        }
        operands
    }

    /// Each occurrence of a variable in `roots`, from left to right.
    pub fn occurrences(&self, roots: &[Term]) -> impl Iterator<Item = (Variable, Term)> + use<'_> {
        let mut stack: Vec<Term> = roots.iter().rev().copied().collect();
        std::iter::from_fn(move || {
            loop {
                let term = stack.pop()?;
                match self.variable(term) {
                    Some(variable) => return Some((variable, term)),
                    None if self.is_ground(term) => {}
                    None => stack.extend(self.elements(term).iter().rev()),
                }
            }
        })
    }

    /// The first occurrence of each variable in `roots`.
    pub fn distinct_variables(
        &self,
        roots: &[Term],
    ) -> impl Iterator<Item = (Variable, Term)> + use<'_> {
        let mut seen = FxHashSet::default();
        self.occurrences(roots).filter(move |&(variable, _)| seen.insert(variable))
    }

    /// The subterms of `root`, each after its elements.
    pub fn postfix(&self, root: Term) -> Vec<Term> {
        let (mut order, mut stack) = (Vec::new(), vec![root]);
        while let Some(term) = stack.pop() {
            order.push(term);
            stack.extend(self.elements(term));
        }
        order.reverse();
        order
    }

    /// The term as a literal, with `'$'(N)` for the variable that `number` gives N.
    pub fn template(&self, root: Term, number: impl Fn(Variable) -> usize) -> Literal {
        let mut nodes = Vec::new();
        for term in self.postfix(root) {
            match self.top(term) {
                Top::Bound(principal) => nodes.push(principal.clone()),
                &Top::Variable(variable) => nodes.extend([
                    LiteralNode::Integer(number(variable) as i64),
                    LiteralNode::Functor("$".into(), 1),
                ]),
            }
        }
        Literal(nodes.into())
    }

    pub fn literal(&self, ground: Term) -> Literal {
        self.template(ground, |_| 0)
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
