//! A *slip* is a programmer's mistake that keeps the types right, so that a program with one is still
//! determinate, but most likely deadlocks or fails.

use fastrand::Rng;

use crate::ast::{Action, Clause, Goal, Program, Stream, Term};
use crate::evaluate::{Ending, Expected, USUAL_BUDGET, evaluate_within};

/// Many slips are in clauses that never run.
const ATTEMPTS: usize = 12;

/// `program` with a slip that keeps it from ending well, if one is found.
pub(super) fn with_a_slip(program: &Program, rng: &mut Rng) -> Option<(Program, Expected)> {
    let (kind, stream) = (rng.u8(0..4), rng.choice([Stream::Klicio, Stream::Unix, Stream::Io])?);
    (0..ATTEMPTS).find_map(|_| {
        let original = program;
        let mut program = Program { stream, ..original.clone() };
        let id = rng.choice(program.reachable())?;
        let predicate = &mut program.predicates[id];
        let index = rng.choice(0..predicate.clauses.len())?;
        let body = &mut predicate.clauses[index].body;
        match kind {
            // A goal is forgotten.
            0 | 1 => {
                let goal = body.remove(rng.choice(0..body.len())?);
                if leaves_a_local(original, &predicate.clauses[index], &goal) {
                    return None;
                }
            }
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

/// Whether a variable of the `forgotten` goal is left to one conditional of `clause`. It would be local
/// to each branch, where a guard gives it a value instead of waiting, as the evaluator would.
fn leaves_a_local(program: &Program, clause: &Clause, forgotten: &Goal) -> bool {
    let has = |terms: &[Term], variable: &Term| terms.iter().any(|term| term.contains(variable));
    let is_conditional = |goal: &Goal| matches!(goal.action, Action::Call(id) if program.predicates[id].is_conditional);
    let is_local = |variable: &Term| {
        let mut users = clause.body.iter().filter(|goal| has(&goal.arguments, variable));
        users.next().is_some_and(is_conditional) && users.next().is_none()
    };
    let mut found = false;
    for argument in &forgotten.arguments {
        argument.walk(&mut |term| found |= term.is_variable() && is_local(term));
    }
    found
}
