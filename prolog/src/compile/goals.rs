//! Clauses as sequences of goals, and the terms from which the compiler makes goals of its own.

use kl1b::Comparison;

use crate::term::{Name, Term, Var};

pub type PredicateId = usize;

/// The kinds of term that a type test accepts, as a set of bits.
pub mod kinds {
    pub const VARIABLE: u8 = 1;
    pub const INTEGER: u8 = 2;
    pub const FLOAT: u8 = 4;
    pub const ATOM: u8 = 8;
    pub const STRING: u8 = 16;
    pub const COMPOUND: u8 = 32;
}

#[derive(Clone)]
pub enum Goal {
    Call(PredicateId, Vec<Term>),
    /// A call of a term that is known only at run time, and is no control construct.
    Dispatch(Term),
    Unify(Term, Term),
    UnifyFinite(Term, Term),
    Differ(Term, Term),
    Is(Term, Term),
    Compare(Comparison, Term, Term),
    Order(Comparison, Term, Term),
    Type(u8, Term),
    /// Drops the choices that are deeper than this term, an integer.
    Cut(Term),
    /// Unifies the second term with what a native makes of the first, or fails.
    Function(Term, Term),
    /// Unifies the first term with the rows of a table that may match these arguments.
    Lookup(Term, Term, Vec<Term>),
    /// A predicate of `machine.kl1`, which gets the term and the state of the search.
    Machine(Name, Term),
    Fail,
}

pub struct Clause {
    pub head: Vec<Term>,
    pub goals: Vec<Goal>,
    /// The variable for the depth of the choices when its predicate was called. No later one is in use.
    pub level: Var,
}

pub fn indicator(name: &str, arity: usize) -> Term {
    Term::new("/", [Term::atom(name), Term::Integer(arity as i64)])
}

pub fn comparison(name: &str) -> Option<Comparison> {
    Some(match name {
        "<" | "@<" => Comparison::Less,
        "=<" | "@=<" => Comparison::LessOrEqual,
        "=:=" | "==" => Comparison::Equal,
        "=\\=" | "\\==" => Comparison::NotEqual,
        ">=" | "@>=" => Comparison::GreaterOrEqual,
        ">" | "@>" => Comparison::Greater,
        _ => return None,
    })
}

pub fn type_test(name: &str) -> Option<u8> {
    use kinds::*;
    Some(match name {
        "var" => VARIABLE,
        "nonvar" => INTEGER | FLOAT | ATOM | STRING | COMPOUND,
        "integer" => INTEGER,
        "float" => FLOAT,
        "number" => INTEGER | FLOAT,
        "atom" => ATOM,
        "string" => STRING,
        "atomic" => INTEGER | FLOAT | ATOM | STRING,
        "compound" => COMPOUND,
        "callable" => ATOM | COMPOUND,
        _ => return None,
    })
}

pub fn call(goal: &Term) -> Term {
    Term::new("call", [goal.clone()])
}

pub fn function(request: Term, result: Term) -> Term {
    Term::new("$fn", [request, result])
}

pub fn machine(name: &str, argument: Term) -> Term {
    Term::new("$machine", [Term::atom(name), argument])
}

pub fn and(goals: impl Into<Vec<Term>>) -> Term {
    Term::all(goals.into().into_iter())
}
