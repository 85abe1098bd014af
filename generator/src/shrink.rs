//! Makes a failing program small, by greedy edits.
//!
//! An edit may break types or modes. The evaluator then rejects the program, and the edit is dropped.

use std::time::{Duration, Instant};

use crate::ast::{Action, Clause, ENTRY, PredicateId, Program, Shape, Term};
use crate::evaluate::{Expected, LARGE_BUDGET, USUAL_BUDGET, evaluate_once, evaluate_within};

/// One kind of simplification: gives a candidate program for each place in a predicate where it
/// applies.
type Edit = fn(&Program, PredicateId) -> Vec<Program>;

/// The edits in the order of trying, with those that remove most first.
const EDITS: [Edit; 8] = [
    |program, id| edit_clauses(program, id, without_a_goal),
    without_a_clause,
    |program, id| edit_clauses(program, id, with_a_plainer_goal),
    |program, id| edit_clauses(program, id, without_a_guard),
    without_a_parameter,
    |program, id| edit_clauses(program, id, with_a_simpler_term),
    without_the_conditional,
    with_a_call_unfolded,
];

/// Shrinks `program` until no edit applies or the time `patience` is up. The result `still_fails`,
/// and the evaluator accepts it and finds the same ending.
pub fn shrink(
    mut program: Program,
    patience: Duration,
    mut still_fails: impl FnMut(&Program, &Expected) -> bool,
) -> Program {
    let start = Instant::now();
    let ending = evaluate_once(&program, LARGE_BUDGET).map(|expected| expected.ending);
    loop {
        let before = program.clone();
        for edit in EDITS {
            // The smaller budget is used if it will do, since many candidates loop until theirs
            // runs out.
            let is_usual = evaluate_once(&program, USUAL_BUDGET).is_ok();
            let budget = if is_usual { USUAL_BUDGET } else { LARGE_BUDGET };

            let mut position = 0;
            while let Some(&id) = program.reachable().get(position) {
                // Candidates that did not fail are not tried again until the next round.
                let mut tried = 0;
                'edited: loop {
                    for candidate in edit(&program, id).into_iter().skip(tried) {
                        if start.elapsed() >= patience {
                            return program;
                        }
                        let outcome = evaluate_within(&candidate, budget);
                        if outcome
                            .is_ok_and(|it| Ok(it.ending) == ending && still_fails(&candidate, &it))
                        {
                            program = without_dead_code(candidate);
                            continue 'edited;
                        }
                        tried += 1;
                    }
                    break;
                }
                position += 1;
            }
        }
        if program == before {
            return program;
        }
    }
}

/// Empties the unreachable predicates. They keep their places, so the others keep their names.
fn without_dead_code(mut program: Program) -> Program {
    let reachable = program.reachable();
    for (id, predicate) in program.predicates.iter_mut().enumerate() {
        if !reachable.contains(&id) {
            predicate.clauses.clear();
        }
    }
    program
}

fn edited<T: Clone>(original: &T, edit: impl FnOnce(&mut T)) -> T {
    let mut copy = original.clone();
    edit(&mut copy);
    copy
}

fn edit_clauses(
    program: &Program,
    id: PredicateId,
    edit: fn(&Clause) -> Vec<Clause>,
) -> Vec<Program> {
    let mut candidates = Vec::new();
    for (index, clause) in program.predicates[id].clauses.iter().enumerate() {
        for clause in edit(clause) {
            candidates.push(edited(program, |it| it.predicates[id].clauses[index] = clause));
        }
    }
    candidates
}

fn without_a_clause(program: &Program, id: PredicateId) -> Vec<Program> {
    let count = program.predicates[id].clauses.len();
    let remove = |index| edited(program, |it| it.predicates[id].remove_clause(index));
    (0..count).filter(|_| count > 1).map(remove).collect()
}

fn without_a_parameter(program: &Program, id: PredicateId) -> Vec<Program> {
    let arity = program.predicates[id].clauses.first().map_or(0, |clause| clause.head.len());
    let remove = |index| {
        edited(program, |it| {
            for clause in &mut it.predicates[id].clauses {
                clause.head.remove(index);
            }
            let clauses = it.predicates.iter_mut().flat_map(|predicate| &mut predicate.clauses);
            for goal in clauses.flat_map(|clause| &mut clause.body) {
                if [Action::Call(id), Action::Execute(id)].contains(&goal.action)
                    && index < goal.arguments.len()
                {
                    goal.arguments.remove(index);
                }
            }
        })
    };
    (0..arity).filter(|_| id != ENTRY).map(remove).collect()
}

fn without_the_conditional(program: &Program, id: PredicateId) -> Vec<Program> {
    let named = || edited(program, |it| it.predicates[id].is_conditional = false);
    program.predicates[id].is_conditional.then(named).into_iter().collect()
}

/// Inlines a call of a predicate that has one unconditional clause and no other caller.
fn with_a_call_unfolded(program: &Program, id: PredicateId) -> Vec<Program> {
    let all_goals = || program.predicates.iter().flat_map(|it| &it.clauses).flat_map(|it| &it.body);
    let mut candidates = Vec::new();
    for (index, clause) in program.predicates[id].clauses.iter().enumerate() {
        for (position, goal) in clause.body.iter().enumerate() {
            if let Action::Call(callee) = goal.action
                && let [only] = &program.predicates[callee].clauses[..]
                && callee != id
                && only.guards.is_empty()
                && all_goals().filter(|other| other.action == goal.action).count() == 1
            {
                let unfolded = unfold(clause, position, only);
                candidates.push(edited(program, |it| it.predicates[id].clauses[index] = unfolded));
            }
        }
    }
    candidates
}

/// Replaces the goal at `position` with the body of `callee`. The callee's head becomes
/// unifications, which other edits resolve.
fn unfold(caller: &Clause, position: usize, callee: &Clause) -> Clause {
    let (mut caller, mut callee) = (caller.clone(), callee.clone());
    let mut unused = 0;
    for term in caller.terms_mut() {
        term.walk(&mut |part| {
            if let Term::Variable(number) = part {
                unused = unused.max(number + 1);
            }
        });
    }
    for term in callee.terms_mut() {
        term.map_variables(&mut |number| Term::Variable(unused + number));
    }
    let pairs = callee.head.into_iter().zip(caller.body[position].arguments.clone());
    let unifications = pairs.map(|(parameter, argument)| Action::Unify.of([parameter, argument]));
    caller.body.splice(position..=position, unifications.chain(callee.body));
    caller
}

fn without_a_guard(clause: &Clause) -> Vec<Clause> {
    (0..clause.guards.len())
        .map(|index| edited(clause, |it| drop(it.guards.remove(index))))
        .collect()
}

/// Drops a goal, or binds its outputs to its stand-ins instead.
fn without_a_goal(clause: &Clause) -> Vec<Clause> {
    let mut candidates = Vec::new();
    for (index, goal) in clause.body.iter().enumerate().rev() {
        let rest = edited(clause, |it| drop(it.body.remove(index)));
        if !goal.stand_ins.is_empty() {
            candidates.push(goal.stand_ins.iter().fold(rest.clone(), with_binding));
        }
        candidates.push(rest);
    }
    candidates
}

/// Binds `variable` to `value`: by substitution if it is local to the body, or else by a unification.
fn with_binding(mut clause: Clause, [variable, value]: &[Term; 2]) -> Clause {
    if is_local(&clause, variable) {
        clause.substitute(variable, value);
    } else {
        clause.body.push(Action::Unify.of([variable.clone(), value.clone()]));
    }
    clause
}

fn is_local(clause: &Clause, term: &Term) -> bool {
    let guarded = clause.guards.iter().flat_map(|guard| &guard.arguments);
    term.is_variable() && !clause.head.iter().chain(guarded).any(|it| it.contains(term))
}

/// Takes a goal's pragma, predicate object or shōen away, or substitutes for a unification.
fn with_a_plainer_goal(clause: &Clause) -> Vec<Clause> {
    let mut candidates = Vec::new();
    for (index, goal) in clause.body.iter().enumerate() {
        let call = |id, arguments: &[Term]| {
            edited(clause, |it| {
                it.body[index].action = Action::Call(id);
                it.body[index].arguments = arguments.to_vec();
            })
        };
        candidates.push(match (goal.action, &goal.arguments[..]) {
            _ if goal.pragma.is_some() => edited(clause, |it| it.body[index].pragma = None),
            (Action::CallObject, [Term::Compound(Shape::Code(id), _), own @ ..]) => call(*id, own),
            (Action::ApplyObject, [Term::Compound(Shape::Code(id), _), Term::Compound(_, own)]) => {
                call(*id, own)
            }
            (Action::Execute(id), [own @ .., _, report]) => {
                let ended = Term::list(vec![Term::atom("terminated")]);
                with_binding(call(id, own), &[report.clone(), ended])
            }
            (Action::Unify, [variable, value] | [value, variable])
                if is_local(clause, variable)
                    && !has_operation(value)
                    && !value.contains(variable) =>
            {
                let rest = edited(clause, |it| drop(it.body.remove(index)));
                with_binding(rest, &[variable.clone(), value.clone()])
            }
            _ => continue,
        });
    }
    candidates
}

/// Whether `term` has arithmetic in it, which must not be substituted into a conditional's guard.
fn has_operation(term: &Term) -> bool {
    let mut found = false;
    term.walk(&mut |part| found |= part.is_operation());
    found
}

fn with_a_simpler_term(clause: &Clause) -> Vec<Clause> {
    let mut candidates = Vec::new();
    for (index, goal) in clause.body.iter().enumerate() {
        for (position, argument) in goal.arguments.iter().enumerate() {
            for term in simpler(argument) {
                candidates.push(edited(clause, |it| it.body[index].arguments[position] = term));
            }
        }
    }
    for (index, guard) in clause.guards.iter().enumerate() {
        for (position, argument) in guard.arguments.iter().enumerate() {
            for term in if argument.is_operation() { simpler(argument) } else { Vec::new() } {
                candidates.push(edited(clause, |it| it.guards[index].arguments[position] = term));
            }
        }
    }
    candidates
}

/// Replacements for `term`. Each is strictly simpler, so that shrinking ends.
fn simpler(term: &Term) -> Vec<Term> {
    let zero = Term::Integer(0);
    match term {
        Term::Integer(0) | Term::Float(_) => Vec::new(),
        Term::Integer(value) => {
            let mut smaller = vec![0, value / 2, value - value / 8 - value.signum()];
            smaller.dedup();
            smaller.into_iter().map(Term::Integer).collect()
        }
        Term::Variable(_) => vec![zero, Term::NIL],
        Term::Compound(_, arguments) if arguments.is_empty() => Vec::new(),
        Term::Compound(Shape::String, _) => vec![zero],
        Term::Compound(shape, arguments) => {
            let mut terms = vec![zero];
            terms.extend(arguments.iter().rev().cloned());
            for (index, argument) in arguments.iter().enumerate() {
                let with = |part| Term::Compound(*shape, edited(arguments, |it| it[index] = part));
                terms.extend(simpler(argument).into_iter().map(with));
            }
            terms
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Features, evaluate, generate};

    #[test]
    fn a_large_program_shrinks_to_what_fails() {
        let fails = |program: &Program| program.to_string().contains("set_vector_element");
        let (program, _) = (0..)
            .map(|seed| generate(seed, Features::default()))
            .find(|(program, expected)| fails(program) && expected.reductions < Some(500))
            .unwrap();
        let small = shrink(program.clone(), Duration::MAX, |candidate, _| fails(candidate));
        assert!(fails(&small) && evaluate(&small).is_ok());
        let (before, after) = (program.to_string().len(), small.to_string().len());
        assert!(after < 500 && after * 3 < before, "{small}");
    }
}
