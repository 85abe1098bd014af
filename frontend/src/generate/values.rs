//! The terms of a body as a graph in which each term is built once and knows its number of uses.

use std::ops::Range;

use kl1_syntax::Span;
use kl1b::{Literal, LiteralNode};
use rustc_hash::FxHashMap;

use super::bindings::{Bindings, Meaning};
use super::path::Place;
use crate::term::{Term, Terms, Variable};

/// An index into [`Values`]. A structure comes after its elements.
pub type Value = usize;

pub enum Content {
    /// What the guard or a computation has left in a register.
    Given(Place),
    /// A variable that the body makes.
    Fresh,
    Bound(LiteralNode, Range<usize>),
}

pub struct Unification {
    pub left: Value,
    pub right: Value,
    pub span: Span,
}

#[derive(Default)]
pub struct Values {
    pub contents: Vec<Content>,
    elements: Vec<Value>,
    /// How often each value is used. [`Self::count_uses`] sets this and `constant`.
    pub uses: Vec<u32>,
    /// Whether each value is ground, and so can be written as a literal.
    pub constant: Vec<bool>,
    /// The unifications that close cyclic terms.
    pub cycles: Vec<Unification>,
    variables: FxHashMap<Variable, Value>,
    /// How far each term that a variable stands for has been lowered, so that it is built once.
    definitions: FxHashMap<Term, Progress>,
}

#[derive(Clone, Copy)]
enum Progress {
    /// The term's elements are being lowered. If the term turns out to contain itself, this
    /// variable stands for the inner occurrence.
    Open(Option<Value>),
    Done(Value),
}

impl Values {
    fn push(&mut self, content: Content) -> Value {
        self.contents.push(content);
        self.contents.len() - 1
    }

    pub fn elements(&self, value: Value) -> &[Value] {
        match &self.contents[value] {
            Content::Bound(_, elements) => &self.elements[elements.clone()],
            _ => &[],
        }
    }

    pub fn is_fresh(&self, value: Value) -> bool {
        matches!(self.contents[value], Content::Fresh)
    }

    pub fn lower(&mut self, terms: &Terms, bindings: &mut Bindings, root: Term) -> Value {
        enum Visit {
            Enter(Term),
            Leave { term: Term, is_definition: bool },
        }
        let (mut pending, mut lowered) = (vec![Visit::Enter(root)], Vec::new());
        while let Some(visit) = pending.pop() {
            let value = match visit {
                Visit::Enter(occurrence) => match bindings.resolve(terms, occurrence) {
                    Meaning::Place(place) => self.push(Content::Given(place)),
                    Meaning::Free(variable) => self.variable(variable),
                    Meaning::Term(term) => {
                        let is_definition = term != occurrence;
                        if is_definition && let Some(value) = self.open_definition(term) {
                            value
                        } else {
                            pending.push(Visit::Leave { term, is_definition });
                            let elements = terms.elements(term).iter().rev();
                            pending.extend(elements.map(|&element| Visit::Enter(element)));
                            continue;
                        }
                    }
                },
                Visit::Leave { term, is_definition } => {
                    let Some(principal) = terms.principal(term) else { continue };
                    let start = self.elements.len();
                    self.elements.extend(
                        lowered.drain(lowered.len() - principal.element_count() as usize..),
                    );
                    let value =
                        self.push(Content::Bound(principal.clone(), start..self.elements.len()));
                    match is_definition {
                        true => self.close_definition(term, value, terms.span(term)),
                        false => value,
                    }
                }
            };
            lowered.push(value);
        }
        lowered[0]
    }

    fn variable(&mut self, variable: Variable) -> Value {
        *self.variables.entry(variable).or_insert_with(|| {
            self.contents.push(Content::Fresh);
            self.contents.len() - 1
        })
    }

    /// The value of a definition that has been met before. Otherwise notes that it is being
    /// lowered.
    fn open_definition(&mut self, term: Term) -> Option<Value> {
        let variable = match self.definitions.get(&term) {
            Some(&(Progress::Done(value) | Progress::Open(Some(value)))) => return Some(value),
            Some(Progress::Open(None)) => Some(self.push(Content::Fresh)),
            None => None,
        };
        self.definitions.insert(term, Progress::Open(variable));
        variable
    }

    fn close_definition(&mut self, term: Term, mut value: Value, span: Span) -> Value {
        if let Some(&Progress::Open(Some(variable))) = self.definitions.get(&term) {
            self.cycles.push(Unification { left: variable, right: value, span });
            value = variable;
        }
        self.definitions.insert(term, Progress::Done(value));
        value
    }

    /// Counts one use for each of `roots`, and one for each element of a structure that is used.
    pub fn count_uses(&mut self, roots: impl Iterator<Item = Value>) {
        let mut uses = vec![0; self.contents.len()];
        roots.for_each(|root| uses[root] += 1);
        for value in (0..self.contents.len()).rev() {
            if uses[value] > 0 {
                self.elements(value).iter().for_each(|&element| uses[element] += 1);
            }
        }
        self.uses = uses;
        for value in 0..self.contents.len() {
            let constant = matches!(self.contents[value], Content::Bound(..))
                && self.elements(value).iter().all(|&element| self.is_immediate(element));
            self.constant.push(constant);
        }
    }

    /// Whether each use is written as a literal. A structure with several uses is not, since its
    /// copies could grow exponentially.
    pub fn is_immediate(&self, value: Value) -> bool {
        self.constant[value] && (self.uses[value] <= 1 || self.elements(value).is_empty())
    }

    pub fn literal(&self, constant: Value) -> Literal {
        let (mut nodes, mut pending) = (Vec::new(), vec![constant]);
        while let Some(value) = pending.pop() {
            if let Content::Bound(principal, _) = &self.contents[value] {
                nodes.push(principal.clone());
                pending.extend(self.elements(value));
            }
        }
        Literal(nodes.into_iter().rev().collect())
    }
}
