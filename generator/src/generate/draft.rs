//! A clause in the making: the values *at hand*, which its goals may use, and its *debts*, the
//! variables that it has yet to bind.

use super::types::Type;
use crate::ast::{Clause, PredicateId, Term};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    /// The whole input in this slot of the signature.
    Parameter(usize),
    /// A value smaller than the driver in this slot, and so fit for one recursive call.
    Smaller(usize),
    /// A variable that a goal of this body binds.
    Body,
    Other,
}

#[derive(Clone, Debug)]
pub(super) struct Value {
    /// The term that stands for the value. If the head has taken the value apart, this is the
    /// pattern, and a goal that uses it builds a copy.
    pub term: Term,
    pub ty: Type,
    pub origin: Origin,
    pub is_used: bool,
    pub is_matched: bool,
}

/// A variable that the clause must bind.
#[derive(Clone, Debug)]
pub(super) struct Debt {
    pub variable: Term,
    pub ty: Type,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Draft {
    pub clause: Clause,
    pub values: Vec<Value>,
    pub outputs: Vec<Debt>,
    /// The replies that a server owes. They are bound before the recursion, since the client may
    /// wait for them before it sends more.
    pub replies: Vec<Debt>,
    /// The open end of a stream to a server, and its protocol.
    pub channel: Option<(Term, usize)>,
    /// The mutually recursive predicates that this clause belongs to.
    pub group: Vec<PredicateId>,
    /// How many calls and conditionals lie between the entry and this clause.
    pub depth: usize,
}

impl Draft {
    pub fn add(&mut self, term: Term, ty: Type, origin: Origin) {
        self.values.push(Value { term, ty, origin, is_used: false, is_matched: false });
    }

    pub fn take(&mut self, index: usize) -> Term {
        self.values[index].is_used = true;
        self.values[index].term.clone()
    }

    pub fn find(&self, origin: Origin) -> Option<usize> {
        self.values.iter().position(|value| value.origin == origin)
    }

    pub fn substitute(&mut self, variable: &Term, term: &Term) {
        self.clause.substitute(variable, term);
        self.values.iter_mut().for_each(|value| value.term.substitute(variable, term));
    }

    /// Whether a pattern can take the place of this variable in the head.
    pub fn is_only_in_head(&self, term: &Term) -> bool {
        let mut guarded = self.clause.guards.iter().flat_map(|guard| &guard.arguments);
        term.is_variable()
            && self.clause.head.iter().any(|argument| argument.contains(term))
            && !guarded.any(|argument| argument.contains(term))
    }
}
