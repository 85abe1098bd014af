//! The terms of a body as a graph in which each term is built once and knows its number of uses.

use std::ops::Range;

use kl1_syntax::Span;
use kl1b::Literal;
use rustc_hash::FxHashMap;

use super::bindings::{Bindings, Meaning};
use super::path::Place;
use crate::collections::{ShortVec, VariableMap, recycle};
use crate::term::{Term, Terms, Variable};

/// An index into [`Values`]. A structure comes after its elements.
pub type Value = usize;

pub enum Content {
    /// What the guard or a computation has left in a register.
    Given(Place),
    /// A variable that the body makes.
    Fresh,
    /// A term without variables, which stays whole however large it is.
    Ground { term: Term, has_elements: bool },
    /// A structure with the principal functor of this term, and these [`Values::elements`].
    Structure(Term, Range<usize>),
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
    variables: VariableMap<Value>,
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

enum Visit {
    Enter(Term),
    Leave { term: Term, is_definition: bool },
}

impl Values {
    pub fn clear(&mut self) {
        let Self { contents, elements, uses, constant, cycles, variables, definitions } = self;
        contents.clear();
        elements.clear();
        uses.clear();
        constant.clear();
        cycles.clear();
        variables.clear();
        recycle(definitions);
    }

    fn push(&mut self, content: Content) -> Value {
        self.contents.push(content);
        self.contents.len() - 1
    }

    pub fn elements(&self, value: Value) -> &[Value] {
        match &self.contents[value] {
            Content::Structure(_, elements) => &self.elements[elements.clone()],
            _ => &[],
        }
    }

    /// The term that gives `value` its principal functor, unless that is unknown until run time.
    pub fn term(&self, value: Value) -> Option<Term> {
        match self.contents[value] {
            Content::Ground { term, .. } | Content::Structure(term, _) => Some(term),
            Content::Given(_) | Content::Fresh => None,
        }
    }

    pub fn is_fresh(&self, value: Value) -> bool {
        matches!(self.contents[value], Content::Fresh)
    }

    pub fn lower(&mut self, terms: &Terms, bindings: &mut Bindings, root: Term) -> Value {
        let mut pending = ShortVec::new();
        if let Some(value) = self.enter(terms, bindings, root, &mut pending) {
            return value;
        }
        let mut lowered = ShortVec::new();
        while let Some(visit) = pending.pop() {
            let value = match visit {
                Visit::Enter(occurrence) => {
                    match self.enter(terms, bindings, occurrence, &mut pending) {
                        Some(value) => value,
                        None => continue,
                    }
                }
                Visit::Leave { term, is_definition } => {
                    let first = lowered.len() - terms.elements(term).len();
                    let start = self.elements.len();
                    self.elements.extend_from_slice(&lowered[first..]);
                    lowered.truncate(first);
                    let value = self.push(Content::Structure(term, start..self.elements.len()));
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

    /// Gives the value of `occurrence` if it has no elements to lower. Otherwise pushes the visits
    /// that will make it.
    #[inline]
    fn enter(
        &mut self,
        terms: &Terms,
        bindings: &mut Bindings,
        occurrence: Term,
        pending: &mut ShortVec<Visit>,
    ) -> Option<Value> {
        let term = match bindings.resolve(terms, occurrence) {
            Meaning::Place(place) => return Some(self.push(Content::Given(place))),
            Meaning::Free(variable) => return Some(self.variable(variable)),
            Meaning::Term(term) => term,
        };
        let is_definition = term != occurrence;
        if is_definition && let Some(value) = self.open_definition(term) {
            return Some(value);
        }
        let elements = terms.elements(term);
        if terms.is_ground(term) {
            let value = self.push(Content::Ground { term, has_elements: !elements.is_empty() });
            if is_definition {
                self.definitions.insert(term, Progress::Done(value));
            }
            return Some(value);
        }
        pending.push(Visit::Leave { term, is_definition });
        elements.iter().rev().for_each(|&element| pending.push(Visit::Enter(element)));
        None
    }

    fn variable(&mut self, variable: Variable) -> Value {
        self.variables.get(variable).unwrap_or_else(|| {
            let value = self.push(Content::Fresh);
            self.variables.insert(variable, value);
            value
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
        let mut uses = std::mem::take(&mut self.uses);
        uses.resize(self.contents.len(), 0);
        roots.for_each(|root| uses[root] += 1);
        for value in (0..self.contents.len()).rev() {
            if uses[value] > 0 {
                self.elements(value).iter().for_each(|&element| uses[element] += 1);
            }
        }
        self.uses = uses;
        for value in 0..self.contents.len() {
            let constant = self.term(value).is_some()
                && self.elements(value).iter().all(|&element| self.is_immediate(element));
            self.constant.push(constant);
        }
    }

    /// Whether each use is written as a literal. A structure with several uses is not, since its
    /// copies could grow exponentially.
    pub fn is_immediate(&self, value: Value) -> bool {
        self.constant[value]
            && (self.uses[value] <= 1
                || matches!(self.contents[value], Content::Ground { has_elements: false, .. }))
    }

    pub fn literal(&self, terms: &Terms, constant: Value) -> Literal {
        if let Content::Ground { term, .. } = self.contents[constant] {
            return terms.literal(term);
        }
        let (mut order, mut pending) = (Vec::new(), vec![constant]);
        while let Some(value) = pending.pop() {
            match self.contents[value] {
                Content::Ground { term, .. } => order.extend(terms.reverse_postfix(term)),
                _ => order.extend(self.term(value)),
            }
            pending.extend(self.elements(value));
        }
        order.reverse();
        terms.literal_of(&order)
    }
}
