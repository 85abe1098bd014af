//! Suspension and resumption.
//!
//! A goal that waits on one variable is itself on that variable's hook list. One that waits on
//! several is on no list: each variable gets a *hook*, a record that names the goal and repeats a
//! stamp that the goal holds in place of a link. Waking the goal overwrites the stamp, which makes
//! its other hooks stale.

use crate::Processor;
use crate::abi::{Goal, Kind, Word, goal};

/// In the environment of a hook, where no goal has it.
const HOOK: Word = Word::special(Kind::Unbound, 1);
const HOOKED_GOAL: usize = 0;
const STAMP: usize = 1;

impl Goal {
    pub(crate) fn is_hook(self) -> bool {
        self.procedure().native().is_some_and(|native| std::ptr::eq(native, &crate::library::HOOK))
    }

    /// The goal that this record on a hook list would wake.
    pub(crate) fn waiting_goal(self) -> Option<Goal> {
        if self.environment() != HOOK {
            return Some(self);
        }
        // SAFETY: a hook holds the address of a record, and slabs are dropped only once every hook
        // that names a record in them is gone.
        let goal = unsafe { Goal::from_address(self.argument(HOOKED_GOAL).bits()) }?;
        (goal.cell().get(goal::NEXT) == self.argument(STAMP)).then_some(goal)
    }

    pub(crate) fn is_stale_hook(self) -> bool {
        self.is_hook() && self.waiting_goal().is_none()
    }
}

impl Processor {
    /// Pushes an unbound variable on the suspension stack.
    #[inline]
    pub fn push_wait(&mut self, variable: Word) {
        let variable = variable.bare();
        // Clauses mostly wait on what the one before waited on, and a repeat is only a waste.
        if !self.waits.iter().rev().take(8).any(|&pushed| pushed == variable) {
            self.waits.push(variable);
        }
    }

    pub fn has_waits(&self) -> bool {
        !self.waits.is_empty()
    }

    pub fn clear_waits(&mut self) {
        self.waits.clear();
    }

    /// Hooks `goal` on the variables of the suspension stack, and empties that.
    #[inline]
    pub fn suspend(&mut self, goal: Goal) {
        self.note_suspension(goal);
        if let [variable] = self.waits[..] {
            self.hook(variable, goal);
        } else {
            self.hook_on_all(goal);
        }
        self.waits.clear();
    }

    /// Hooks `goal` if `reference` is to an unbound variable with no hook, and tells whether it was.
    #[inline]
    pub(crate) fn suspend_alone(&mut self, goal: Goal, reference: Word) -> bool {
        let is_free = reference.cell().content() == Word::UNBOUND;
        if is_free {
            self.note_suspension(goal);
            goal.set_next(None);
            reference.cell().set(0, Word::hooked(Some(goal)));
        }
        is_free
    }

    #[inline]
    pub(crate) fn note_suspension(&mut self, goal: Goal) {
        goal.set_environment(self.context.environment);
        self.context.suspensions += 1;
    }

    fn hook_on_all(&mut self, goal: Goal) {
        self.last_stamp += 1;
        let stamp = Word::integer(self.last_stamp).marked();
        goal.cell().set(goal::NEXT, stamp);
        // SAFETY: the arguments of a hook are never read as terms.
        let address = unsafe { Word::from_bits(goal.address()) };
        for index in 0..self.waits.len() {
            let hook = self.goal_with(self.image.hook, &[address, stamp]);
            hook.set_environment(HOOK);
            self.hook(self.waits[index], hook);
        }
    }

    #[inline]
    pub(crate) fn hook(&mut self, variable: Word, record: Goal) {
        let first = variable.cell().content().first_hook();
        record.set_next(first.and_then(|first| self.tidy_hooks(first)));
        variable.cell().set(0, Word::hooked(Some(record)));
    }

    /// Wakes the generator that is waiting for a first reader, and drops leading stale hooks, which
    /// a process that watches a quiet variable would otherwise pile up.
    fn tidy_hooks(&mut self, mut first: Goal) -> Option<Goal> {
        loop {
            let rest = first.next();
            if first.waiting_goal().is_none() {
                self.free_goal(first);
            } else if first.procedure().native().is_some_and(|native| native.on_demand) {
                self.resume(first);
            } else {
                return Some(first);
            }
            first = rest?;
        }
    }

    #[inline]
    pub(crate) fn wake_hooks(&mut self, mut hooks: Option<Goal>) {
        while let Some(record) = hooks {
            hooks = record.next();
            let goal = record.waiting_goal();
            if goal != Some(record) {
                self.free_goal(record);
            }
            if let Some(goal) = goal {
                self.resume(goal);
            }
        }
    }

    #[inline]
    pub(crate) fn resume(&mut self, goal: Goal) {
        self.context.resumptions += 1;
        self.make_ready(goal, goal.environment());
    }
}
