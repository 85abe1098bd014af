//! Division by an argument that a loop passes on unchanged.
//!
//! The typed loop keeps that argument's reciprocal, as 2^64 over it rounded up. A quotient of 32-bit
//! numbers is then one multiplication, and a remainder two (Lemire, Kaser and Kurz, 2019).

use crate::call_graph::CallGraph;
use crate::ir::{Clause, Compute, Node, Operation, Predicate, Test, Var};
use crate::passes::specialise::Weights;

/// The reciprocal costs a long division, which this many turns of the loop pay for.
const LEAST_TURNS: u64 = 6;

fn divides_by(compute: &Compute, divisor: Var) -> bool {
    matches!(compute.operation, Operation::Integer(op, _, right) if op.divides() && right == divisor)
}

fn guard_divides_by(node: &Node, divisor: Var) -> bool {
    node.tests
        .iter()
        .any(|test| matches!(test, Test::Compute(compute) if divides_by(compute, divisor)))
        || node.children().any(|child| guard_divides_by(child, divisor))
}

/// The parameter whose reciprocal the loop of `predicate` is to keep, if any.
pub(crate) fn choose(
    predicate: &Predicate,
    graph: &CallGraph,
    weights: Weights<'_>,
) -> Option<usize> {
    let back_edge = |clause: &'_ Clause| {
        clause.calls().next_back().filter(|call| call.callee == predicate.procedure).cloned()
    };
    let (looping, leaving): (Vec<&Clause>, Vec<&Clause>) =
        predicate.clauses.iter().partition(|clause| back_edge(clause).is_some());
    let commits =
        |clauses: &[&Clause]| clauses.iter().map(|clause| weights.commits(clause)).sum::<u64>();
    if looping.is_empty() || commits(&looping) < LEAST_TURNS * commits(&leaving) {
        return None;
    }
    (0..predicate.arity()).find(|&index| {
        let divisor = Var::parameter(index);
        let in_builtin = looping.iter().flat_map(|clause| clause.calls()).any(|call| {
            let builtin = graph.predicate(call.callee).filter(|callee| callee.is_builtin);
            let position = call.arguments.iter().position(|&var| var == divisor);
            builtin
                .zip(position)
                .is_some_and(|(builtin, at)| guard_divides_by(&builtin.guard, Var::parameter(at)))
        });
        looping
            .iter()
            .filter_map(|clause| back_edge(clause))
            .all(|call| call.arguments[index] == divisor)
            && (in_builtin || guard_divides_by(&predicate.guard, divisor))
    })
}
