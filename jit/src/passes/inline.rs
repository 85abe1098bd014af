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

use crate::call_graph::CallGraph;
use crate::ir::{Call, Clause, Node, Predicate, Step};
use crate::tiering;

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

pub(crate) fn is_leaf(clause: &Clause, graph: &CallGraph) -> bool {
    clause.steps.iter().all(|step| match step {
        Step::Call(call) => graph
            .predicate(call.callee)
            .is_some_and(|callee| callee.is_builtin && !callee.is_call_site()),
        Step::Place { .. } | Step::Apply(_) => false,
        Step::Update { .. } | Step::Unify { .. } => true,
    })
}

pub(crate) fn clause_size(clause: &Clause) -> usize {
    clause.computes.len() + clause.steps.len() + 2 * clause.calls().count()
}

fn whole_size(predicate: &Predicate) -> usize {
    predicate.guard.size() + predicate.clauses.iter().map(clause_size).sum::<usize>()
}

/// Takes `size` from `budget` if it is within both that and `most`, and tells whether it was.
fn spend(budget: &mut usize, size: usize, most: usize) -> bool {
    let affordable = size <= most.min(*budget);
    *budget -= if affordable { size } else { 0 };
    affordable
}

/// Chooses how much of `callee` to inline, and takes its size from `budget`. `can_jump` tells
/// whether the call would otherwise be a jump, in which case inlining saves no stack frame.
pub(crate) fn choose(
    callee: &Predicate,
    graph: &CallGraph,
    can_jump: bool,
    budget: &mut usize,
) -> Option<Inlining> {
    let leaves: Vec<bool> = callee.clauses.iter().map(|clause| is_leaf(clause, graph)).collect();
    let is_recursive = |call: &Call| graph.same_group(call.callee, callee.procedure);
    let is_warm_and_flat = tiering::is_warm(callee.procedure)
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

fn leaf_guard_size(node: &Node, leaves: &[bool]) -> usize {
    match node.reaches(&|clause| leaves[clause]) {
        true => {
            1 + node.tests.len()
                + node.children().map(|child| leaf_guard_size(child, leaves)).sum::<usize>()
        }
        false => 0,
    }
}

/// Whether `callee`, which `root` reaches by jumps alone, becomes part of `root`'s function. In a large group
/// one that has its own is not copied, or each function would spend its budget on the same few.
pub(crate) fn joins(
    root: &Predicate,
    callee: &Predicate,
    has_function: bool,
    graph: &CallGraph,
    budget: &mut usize,
) -> bool {
    graph.same_group(root.procedure, callee.procedure)
        && !(has_function && graph.is_in_large_group(callee.procedure))
        && spend(budget, whole_size(callee), MAX_MEMBER_SIZE)
}
