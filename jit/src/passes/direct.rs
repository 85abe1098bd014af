//! Direct calls: which arguments a predicate returns instead of binding.
//!
//! Any argument that no guard inspects can be an *output*: the callee treats it as a new variable of
//! its own and returns whatever that came to stand for, and a caller that passed something other
//! than a new variable unifies the two afterwards. That only delays a unification, so a wrong guess
//! costs time and nothing else. A right one saves the variable cell, its binding and its
//! dereferencing.
//!
//! The guess follows the evidence, strongest first: an argument that the interpreter has seen a body
//! take apart is an input; one that is given a value is an output;
//! one that is read, or to which the recursion passes a value, is an input; of two that are unified,
//! one is each; and failing that, programmers write the output on the left.

use kl1_runtime::abi::entry::placement;

use super::specialise;
use crate::call_graph::Group;
use crate::ir::{Call, Clause, Def, Mode, Predicate, Step, Var, positions};
use crate::options::{Pass, Passes};
use crate::plan::{Destination, Plan};
use crate::remarks::Remarks;
use crate::text::commas;

/// The most outputs of a predicate. More would not be returned in registers.
const MAX_OUTPUTS: usize = 6;

/// The modes found so far, for each member of the group and each parameter.
struct Guess<'a> {
    group: &'a Group<'a>,
    modes: Vec<Vec<Option<Mode>>>,
    callers: Vec<Vec<usize>>,
    /// Every member, and then each again whenever it or a callee gets a mode. A rule can say nothing new of any other.
    touched: Vec<usize>,
}

/// Looks at one step of a member, and proposes modes as (member, parameter, mode).
type Rule = fn(&Guess<'_>, usize, &Step, &mut Vec<(usize, usize, Mode)>);

pub(crate) fn infer_outputs(group: &mut Group<'_>, passes: Passes) {
    let inspected = |member: &&Predicate| {
        member.inspected.iter().map(|&is| is.then_some(Mode::Input)).collect()
    };
    let modes = group.members.iter().map(inspected).collect();
    let mut guess = Guess {
        modes,
        callers: group.callers(),
        touched: Vec::from_iter(0..group.members.len()),
        group,
    };
    if passes.has(Pass::Patterns) {
        guess.apply(taken_apart, &mut 0);
    }
    let rules: [Rule; 4] = [given_a_value, read_or_passed_a_value, opposite_of_partner, left_side];
    let mut rules = rules.map(|rule| (rule, 0));
    while rules.iter_mut().any(|(rule, seen)| guess.apply(*rule, seen)) {}

    group.modes = guess.modes.into_iter().map(|modes| limit_outputs(&modes)).collect();
}

/// Makes inputs of the outputs that a server only passes on from one request to the next. Each time
/// that it suspended, such an output would need a new variable.
pub(crate) fn spare_servers(group: &mut Group<'_>, passes: Passes) {
    for (predicate, modes) in group.members.iter().zip(&mut group.modes) {
        let loops = || {
            predicate.clauses.iter().filter_map(|clause| {
                Some((
                    clause,
                    clause.calls().next_back().filter(|call| call.callee == predicate.procedure)?,
                ))
            })
        };
        let is_field = |var: Var| matches!(predicate.def(var), Def::Field { .. });
        let replies = |step: &Step| matches!(*step, Step::Unify { left, .. } if is_field(left));
        if !specialise::keeps_waiting(predicate.procedure, passes)
            || !loops().any(|(clause, _)| clause.steps.iter().any(replies))
        {
            continue;
        }
        for (index, mode) in modes.iter_mut().enumerate() {
            if loops().all(|(_, call)| call.arguments[index] == Var::parameter(index)) {
                *mode = Mode::Input;
            }
        }
    }
}

pub(crate) fn report(group: &Group<'_>, remarks: &mut Remarks) {
    for (member, modes) in group.members.iter().zip(&group.modes) {
        remarks.analysis_decision(Pass::Direct, member, |show| {
            let found = positions(modes, Mode::is_output);
            commas(found.map(|index| format!("{} is an output", show.parameter(index))))
        });
    }
}

/// Without this pass, a clause does as its KL1-B says: it calls one goal and enqueues the rest.
pub(crate) fn enqueue_instead(clause: &mut Clause) {
    let first_call = clause.steps.len() - clause.calls().count();
    clause.steps[first_call..].reverse();
    for step in clause.steps[first_call..].iter_mut().rev().skip(1) {
        if let Step::Call(call) = step {
            *step = Step::Place { call: call.clone(), how: placement::HERE, operand: None };
        }
    }
}

fn limit_outputs(modes: &[Option<Mode>]) -> Vec<Mode> {
    let mut outputs = 0;
    let keep = |mode: &Option<Mode>| {
        outputs += usize::from(*mode == Some(Mode::Value));
        mode.filter(|_| outputs <= MAX_OUTPUTS).unwrap_or(Mode::Input)
    };
    modes.iter().map(keep).collect()
}

impl Guess<'_> {
    /// Adopts what `rule` proposes for parameters that have no mode yet. Tells whether it adopted
    /// any. `seen` is how many of the touched members it has looked at.
    fn apply(&mut self, rule: Rule, seen: &mut usize) -> bool {
        let mut members = self.touched[std::mem::replace(seen, self.touched.len())..].to_vec();
        members.sort_unstable();
        members.dedup();
        let mut found = Vec::new();
        for member in members {
            for step in self.group.members[member].clauses.iter().flat_map(|clause| &clause.steps) {
                rule(self, member, step, &mut found);
            }
        }
        let mut changed = Vec::new();
        for (member, index, mode) in found {
            if let Some(open @ None) = self.modes[member].get_mut(index) {
                *open = Some(mode);
                changed.push(member);
            }
        }
        changed.sort_unstable();
        changed.dedup();
        for &member in &changed {
            self.touched.push(member);
            self.touched.extend(&self.callers[member]);
        }
        !changed.is_empty()
    }

    fn mode(&self, member: usize, var: Var) -> Option<Mode> {
        self.modes[member].get(var.index()).copied().flatten()
    }

    fn callee_modes(&self, call: &Call) -> impl Iterator<Item = Option<Mode>> {
        let (guessed, known) = match self.group.position(call.callee) {
            Some(member) => (&self.modes[member][..], &[][..]),
            None => (&[][..], &self.group.outside.modes(call.callee)[..]),
        };
        guessed.iter().copied().chain(known.iter().copied().map(Some))
    }

    fn is_value(&self, member: usize, var: Var) -> bool {
        matches!(
            self.group.members[member].def(var),
            Def::Literal(_) | Def::Result | Def::Build { .. }
        )
    }
}

fn taken_apart(_: &Guess<'_>, member: usize, step: &Step, found: &mut Vec<(usize, usize, Mode)>) {
    if let Step::Unify { left, reads: true, .. } = *step {
        found.push((member, left.index(), Mode::Input));
    }
}

fn given_a_value(
    guess: &Guess<'_>,
    member: usize,
    step: &Step,
    found: &mut Vec<(usize, usize, Mode)>,
) {
    let mut output = |var: Var| found.push((member, var.index(), Mode::Value));
    match step {
        Step::Unify { left, right, .. } if guess.is_value(member, *right) => output(*left),
        Step::Unify { left, right, .. } if guess.is_value(member, *left) => output(*right),
        Step::Call(call) => {
            for (&argument, mode) in call.arguments.iter().zip(guess.callee_modes(call)) {
                if mode.is_some_and(Mode::is_output) {
                    output(argument);
                }
            }
        }
        _ => {}
    }
}

fn read_or_passed_a_value(
    guess: &Guess<'_>,
    member: usize,
    step: &Step,
    found: &mut Vec<(usize, usize, Mode)>,
) {
    let Step::Call(call) = step else { return };
    let callee = guess.group.position(call.callee);
    for (index, (&argument, mode)) in
        call.arguments.iter().zip(guess.callee_modes(call)).enumerate()
    {
        if mode.is_some_and(|mode| !mode.is_output()) {
            found.push((member, argument.index(), Mode::Input));
        }
        if let Some(callee) = callee
            && mode.is_none()
            && (guess.is_value(member, argument)
                || guess.mode(member, argument) == Some(Mode::Input)
                || is_produced_before(guess, member, call, argument))
        {
            found.push((callee, index, Mode::Input));
        }
    }
}

/// Whether a goal before `call` in its clause has `var` as an output.
fn is_produced_before(guess: &Guess<'_>, member: usize, call: &Call, var: Var) -> bool {
    let predicate = guess.group.members[member];
    let produces = |other: &Call| {
        let mut arguments = other.arguments.iter().zip(guess.callee_modes(other));
        arguments.any(|(&argument, mode)| argument == var && mode.is_some_and(Mode::is_output))
    };
    // A fresh variable belongs to one clause, so the other clauses do not mention it.
    let calls = predicate.clauses.iter().flat_map(|clause| clause.calls());
    *predicate.def(var) == Def::Fresh
        && calls.take_while(|other| !std::ptr::eq(*other, call)).any(produces)
}

fn opposite_of_partner(
    guess: &Guess<'_>,
    member: usize,
    step: &Step,
    found: &mut Vec<(usize, usize, Mode)>,
) {
    let Step::Unify { left, right, .. } = *step else { return };
    for (known, other) in [(left, right), (right, left)] {
        match guess.mode(member, known) {
            Some(Mode::Input) => found.push((member, other.index(), Mode::Value)),
            Some(_) => found.push((member, other.index(), Mode::Input)),
            None => {}
        }
    }
}

fn left_side(_: &Guess<'_>, member: usize, step: &Step, found: &mut Vec<(usize, usize, Mode)>) {
    if let Step::Unify { left, right, .. } = *step {
        found.extend([(member, left.index(), Mode::Value), (member, right.index(), Mode::Input)]);
    }
}

/// Turns into inputs the outputs that every iteration of a loop would have to unify after its
/// recursive call, so that the call can be a jump. Tells whether it changed a mode.
pub(crate) fn keep_loops_iterative(group: &mut Group<'_>) -> bool {
    // For each output: whether some iteration is blocked by it, and whether some other is not.
    let mut seen: Vec<Vec<(bool, bool)>> =
        group.modes.iter().map(|modes| vec![(false, false); modes.len()]).collect();
    for (member, predicate) in group.members.iter().enumerate() {
        for clause in &predicate.clauses {
            let Some(callee) =
                group.looping_callee(clause).filter(|&callee| group.has_outputs(callee))
            else {
                continue;
            };
            let recurses_anyway =
                clause.calls().filter(|call| group.position(call.callee).is_some()).count() > 1;
            for (index, destination) in
                Plan::new(predicate, clause, &group.modes[member], group).destinations
            {
                let (blocked, free) = &mut seen[callee][index];
                *(if destination == Destination::Unified && !recurses_anyway {
                    blocked
                } else {
                    free
                }) = true;
            }
        }
    }
    let demoted = group.modes.iter_mut().flatten().zip(seen.into_iter().flatten());
    demoted
        .filter(|(mode, seen)| mode.is_output() && *seen == (true, false))
        .map(|(mode, _)| *mode = Mode::Input)
        .count()
        > 0
}
