//! A *slip* is a programmer's mistake that keeps the types right, so that a program with one is still
//! determinate, but most likely deadlocks or fails.

use fastrand::Rng;

use crate::ast::{Action, Program, Stream};
use crate::evaluate::{Ending, Expected, USUAL_BUDGET, evaluate_within};

/// Many slips are in clauses that never run.
const ATTEMPTS: usize = 12;

/// `program` with a slip that keeps it from ending well, if one is found.
pub(super) fn with_a_slip(program: &Program, rng: &mut Rng) -> Option<(Program, Expected)> {
    let (kind, stream) = (rng.u8(0..4), rng.choice([Stream::Klicio, Stream::Unix, Stream::Io])?);
    (0..ATTEMPTS).find_map(|_| {
        let mut program = Program { stream, ..program.clone() };
        let id = rng.choice(program.reachable())?;
        let predicate = &mut program.predicates[id];
        let index = rng.choice(0..predicate.clauses.len())?;
        let body = &mut predicate.clauses[index].body;
        match kind {
            // A goal is forgotten.
            0 | 1 => drop(body.remove(rng.choice(0..body.len())?)),
            // An output is given a second value.
            2 => {
                let goal = rng.choice(&*body)?;
                let binding = rng.choice(&goal.stand_ins)?.clone();
                body.push(Action::Unify.of(binding));
            }
            // A case is forgotten.
            _ if predicate.clauses.len() > 1 => predicate.remove_clause(index),
            _ => return None,
        }
        let expected = evaluate_within(&program, USUAL_BUDGET).ok()?;
        (expected.ending != Ending::Done).then_some((program, expected))
    })
}
