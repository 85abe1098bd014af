//! Inlining: which calls are compiled into their caller.
//!
//! A *leaf* is a clause that calls only built-in goals. A small predicate is inlined whole if it
//! has only leaves, or if it is warm and not recursive.
//! Of a small predicate that recurses like a tree, where most calls end at a leaf, the leaves are
//! inlined and the rest is a call. An inlined guard borrows its arguments, so reading an element of a
//! vector does not mark the vector.
//!
//! Mutually recursive predicates are inlined in another way: as blocks of one function, so that a
//! call between them is a jump.

use crate::analysis::Analysis;
use crate::ir::{Call, Clause, Predicate, Step};
use crate::passes::specialise;

const MAX_WHOLE_SIZE: usize = 24;
const MAX_LEAVES_SIZE: usize = 16;
const MAX_MEMBER_SIZE: usize = 60;
/// How much one function may grow by inlining predicates other than built-in goals.
pub(crate) const BUDGET: usize = 120;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Inlining {
    Whole,
    Leaves,
}

pub(crate) fn is_leaf(clause: &Clause, analysis: &Analysis) -> bool {
    clause.steps.iter().all(|step| match step {
        Step::Call(call) => analysis.predicate(call.callee).is_some_and(|callee| callee.is_builtin),
        Step::Place { .. } => false,
        Step::Update { .. } | Step::Unify { .. } => true,
    })
}

fn clause_size(clause: &Clause) -> usize {
    clause.computes.len() + clause.steps.len() + 2 * clause.calls().count()
}

fn whole_size(predicate: &Predicate) -> usize {
    predicate.guard.size() + predicate.clauses.iter().map(clause_size).sum::<usize>()
}

fn spend(budget: &mut usize, size: usize, most: usize) -> bool {
    let affordable = size <= most.min(*budget);
    *budget -= if affordable { size } else { 0 };
    affordable
}

/// `can_jump` tells whether the call would otherwise be a jump, which needs no frame to save.
pub(crate) fn choose(
    callee: &Predicate,
    analysis: &Analysis,
    can_jump: bool,
    budget: &mut usize,
) -> Option<Inlining> {
    let leaves: Vec<bool> = callee.clauses.iter().map(|clause| is_leaf(clause, analysis)).collect();
    let is_recursive = |call: &Call| analysis.same_group(call.callee, callee.procedure);
    let is_warm_and_flat = specialise::is_warm(callee.procedure)
        && !callee.clauses.iter().flat_map(Clause::calls).any(is_recursive);
    if callee.is_builtin
        || (!leaves.contains(&false) || is_warm_and_flat && !can_jump)
            && spend(budget, whole_size(callee), MAX_WHOLE_SIZE)
    {
        return Some(Inlining::Whole);
    }
    let branches = |clause: &Clause| clause.calls().filter(|call| is_recursive(call)).count() > 1;
    if can_jump || !leaves.contains(&true) || !callee.clauses.iter().any(branches) {
        return None;
    }
    let bodies = callee
        .clauses
        .iter()
        .zip(&leaves)
        .filter(|(_, leaf)| **leaf)
        .map(|(clause, _)| clause_size(clause));
    spend(budget, leaf_guard_size(&callee.guard, &leaves) + bodies.sum::<usize>(), MAX_LEAVES_SIZE)
        .then_some(Inlining::Leaves)
}

fn leaf_guard_size(node: &crate::ir::Node, leaves: &[bool]) -> usize {
    match node.reaches(&|clause| leaves[clause]) {
        true => {
            1 + node.tests.len()
                + node.children().map(|child| leaf_guard_size(child, leaves)).sum::<usize>()
        }
        false => 0,
    }
}

/// Whether `callee`, which `root` reaches by jumps alone, becomes part of `root`'s function.
pub(crate) fn joins(
    root: &Predicate,
    callee: &Predicate,
    analysis: &Analysis,
    budget: &mut usize,
) -> bool {
    analysis.same_group(root.procedure, callee.procedure)
        && spend(budget, whole_size(callee), MAX_MEMBER_SIZE)
}
