//! Unifications that take a term apart: which structures of a body are *patterns*.
//!
//! In `step(S0, state(A, B))`, or in `S = state(A, B)` where `S` is an input, the structure is built
//! only so that its variables get bound. If the other term has that shape, they are its elements, and
//! nothing is built.

use kl1_runtime::abi::array;

use crate::ir::{Def, Predicate, Shape, Step, Var};
use crate::plan::{Callees, Plan};

/// The most structures in one pattern.
const MAX_STRUCTURES: usize = 8;

/// The structures of `term` that a pattern can have, outermost first: those that are used once.
pub(crate) fn structures(predicate: &Predicate, plan: &Plan, term: Var) -> Vec<Var> {
    let fits = |var: &Var| match *predicate.def(*var) {
        Def::Build { shape: Shape::Vector(length), .. }
            if length as usize > array::COPIED_WORDS =>
        {
            false
        }
        Def::Build { .. } => plan.uses[var] == 1,
        _ => false,
    };
    let (mut found, mut next): (Vec<Var>, usize) = ([term].into_iter().filter(fits).collect(), 0);
    while let Some(&structure) = found.get(next) {
        found.extend(plan.elements(predicate, structure).filter(fits));
        next += 1;
    }
    found.truncate(MAX_STRUCTURES);
    found
}

/// The structures of all the patterns of a clause.
pub(crate) fn find(predicate: &Predicate, plan: &Plan, callees: &impl Callees) -> Vec<Var> {
    let mut roots = Vec::new();
    for step in &plan.steps {
        match step {
            &Step::Unify { right, reads: true, .. } => roots.push(right),
            Step::Call(call) => {
                let is_output =
                    |&(index, _): &(usize, &Var)| callees.mode(call.callee, index).is_output();
                roots.extend(
                    call.arguments.iter().enumerate().filter(is_output).map(|(_, var)| var),
                );
            }
            _ => {}
        }
    }
    roots.into_iter().flat_map(|root| structures(predicate, plan, root)).collect()
}
