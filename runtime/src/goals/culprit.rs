//! How a goal that works inside the library is shown as the program's call of the library.
//!
//! Such a goal is an *inner* goal. Its first argument is its *subject*: the rest of the stream that
//! it serves, the message that it is serving, or the term that it works on. It is reported at the
//! line of the call, under the name that was called, with the subject as the argument.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Goals;
use crate::abi::{Goal, Store, View, Word};
use crate::program::{ProcedureRef, Record, Role};
use crate::term::{Extent, Finding, Term, Walk};

/// How much of a subject is searched for the variable that its goal waits for.
const SUBJECT_STEPS: usize = 256;

/// Whether the goal belongs to a shared module, and its subject is one message of a stream.
unsafe fn serves_message(goal: Goal) -> bool {
    let procedure = goal.procedure();
    procedure.role() == Role::Library
        && procedure.native().is_none()
        && goal.arguments().next().is_some_and(|first| matches!(first.view(), View::Functor(..)))
}

/// Whether the subject of `goal` holds one of `variables`.
unsafe fn subject_holds(goal: Goal, variables: &[Word]) -> bool {
    let Some(subject) = goal.arguments().next() else { return false };
    let mut walk = Walk::new(Term::new(subject), Extent::Whole);
    while let Some(Finding::Variable(variable)) = walk.next(SUBJECT_STEPS) {
        if variables.iter().any(|each| each.cell() == variable.word().cell()) {
            return true;
        }
    }
    false
}

impl Goals {
    /// The head of the instance that `goal` works for, if it is a goal of the library.
    unsafe fn head_of(&self, goal: Goal) -> Option<ProcedureRef> {
        let given_head = |argument: Word| match argument.view() {
            View::Predicate(number) => {
                Some(self.image().procedure(number)).filter(|each| each.role() == Role::Head)
            }
            _ => None,
        };
        match goal.procedure().role() {
            Role::Library => goal.arguments().find_map(given_head),
            _ => goal.procedure().head(),
        }
    }

    /// The procedure whose position is the place of `goal` in the program.
    pub(super) unsafe fn place_of(&self, goal: Goal) -> ProcedureRef {
        self.head_of(goal).unwrap_or(goal.procedure())
    }

    /// The goal as the program would write it. It shares the goal's arguments.
    pub(crate) unsafe fn goal_term(&mut self, goal: Goal) -> Word {
        let (procedure, mut arguments) = (goal.procedure(), goal.arguments().collect::<Vec<_>>());
        let is_builtin = procedure.code().is_some_and(|code| code.builtin.is_some());
        let Some(head) = self.head_of(goal).filter(|_| !is_builtin) else {
            return self.call_term(procedure, &arguments);
        };
        if procedure != head {
            arguments.truncate(procedure.native().map_or(1, |native| native.shown));
        }
        arguments.iter_mut().for_each(|argument| *argument = argument.marked());
        if serves_message(goal) {
            let rest = self.variable();
            arguments[0] = self.cons(arguments[0], rest);
        }
        self.qualified_term(head.public_module(), head.name.name.as_bytes(), &arguments)
    }

    /// Whether `goal`, which waits for `variables`, is an inner goal that the program cannot wake
    /// through its subject. Most likely it only waits for another inner goal.
    pub(super) unsafe fn is_bystander(&self, goal: Goal, variables: &[Word]) -> bool {
        let procedure = goal.procedure();
        // The compiler's own predicates, such as those of conditionals, have no subject.
        let is_auxiliary = || procedure.name.name.as_bytes().contains(&b'$');
        matches!(procedure.role(), Role::Library | Role::Member(_))
            && procedure.native().is_none()
            && (is_auxiliary() || self.head_of(goal).is_none() || !subject_holds(goal, variables))
    }

    /// Of `bystanders`, one for each call of the library that has no goal among those `listed`, so
    /// that leaving the rest out hides no deadlock.
    pub(super) unsafe fn unrepresented(&self, bystanders: &[Goal], listed: &[Goal]) -> Vec<Goal> {
        let represented: FxHashSet<_> = listed.iter().map(|&goal| self.head_of(goal)).collect();
        let mut chosen: FxHashMap<ProcedureRef, Goal> = FxHashMap::default();
        let telling = |goal: Goal| {
            let is_bound = |subject: Word| !subject.follow().is_reference();
            (serves_message(goal), goal.arguments().next().is_some_and(is_bound))
        };
        for &goal in bystanders {
            if let Some(head) = self.head_of(goal).filter(|&it| !represented.contains(&Some(it))) {
                let best = chosen.entry(head).or_insert(goal);
                *best = if telling(goal) > telling(*best) { goal } else { *best };
            }
        }
        if listed.is_empty() && chosen.is_empty() {
            // The host has called the library itself.
            return bystanders.to_vec();
        }
        let chosen: FxHashSet<Goal> = chosen.into_values().collect();
        bystanders.iter().copied().filter(|goal| chosen.contains(goal)).collect()
    }
}
