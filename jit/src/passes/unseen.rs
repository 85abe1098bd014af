//! Leaves out the bodies of clauses that the interpreter never committed to.
//!
//! A goal that does commit to one is tried again by the predicate's *whole* function. Until that has
//! happened often enough for one to be compiled, the interpreter runs such goals.

use super::inline::clause_size;
use super::specialise::Weights;
use crate::call_graph::CallGraph;
use crate::ir::{Clause, Predicate};

/// A profile of fewer goals says too little.
const TELLING_GOALS: u32 = 200;
/// A smaller body, such as the one that ends a loop, costs no more than leaving it out.
const LEAST_SIZE: usize = 4;

pub(crate) fn applies(predicate: &Predicate) -> bool {
    predicate.procedure.profile.goals() >= TELLING_GOALS
}

pub(crate) fn is_left_out(
    predicate: &Predicate,
    clause: &Clause,
    weights: Weights<'_>,
    graph: &CallGraph,
) -> bool {
    let is_worth_it =
        clause_size(clause) >= LEAST_SIZE || graph.is_in_large_group(predicate.procedure);
    weights.is_used() && weights.commits(clause) == 0 && is_worth_it
}
