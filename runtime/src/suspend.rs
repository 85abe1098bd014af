//! Suspension and resumption.
//!
//! A goal that waits on one variable is itself on that variable's hook list. One that waits on
//! several is on no list: each variable gets a *hook*, a record that names the goal and repeats a
//! stamp that the goal holds in place of a link. Waking the goal overwrites the stamp, which makes
//! its other hooks stale.
//!
//! **Races.** A variable's content changes only by compare-and-swap, and whoever swaps a hook list
//! out owns its records. A goal keeps its variables from being reclaimed only until it runs again,
//! so one that waits on several cannot be woken until all its hooks are set: until then its stamp
//! says that it is *arming*, and a waker only notes that it has *fired*.

use crate::Processor;
use crate::abi::{Cell, Goal, Kind, Word, goal};
use crate::schedule::stack;

/// In the environment of a hook, where no goal has it.
const HOOK: Word = Word::special(Kind::Unbound, 1);
const HOOKED_GOAL: usize = 0;
const STAMP: usize = 1;

/// What is added to a stamp, whose low two bits are 0, in the goal.
const ARMING: i64 = 1;
const FIRED: i64 = 2;

fn with_state(stamp: Word, state: i64) -> Word {
    Word::integer(stamp.integer_value() + state).marked()
}

impl Goal {
    pub(crate) fn is_hook(self) -> bool {
        self.procedure().native().is_some_and(|native| std::ptr::eq(native, &crate::library::HOOK))
    }

    /// The goal that a hook names, whether or not that still waits.
    fn named_goal(self) -> Option<Goal> {
        if self.environment() != HOOK {
            return None;
        }
        // SAFETY: a hook holds the address of a record, and slabs are dropped only once every hook
        // that names a record in them is gone.
        unsafe { Goal::from_address(self.argument(HOOKED_GOAL).bits()) }
    }

    /// The goal that this record on a hook list would wake.
    pub(crate) fn waiting_goal(self) -> Option<Goal> {
        let Some(goal) = self.named_goal() else { return Some(self) };
        let stamp = self.argument(STAMP);
        [stamp, with_state(stamp, ARMING)].contains(&goal.stamp_cell().content()).then_some(goal)
    }

    pub(crate) fn is_stale_hook(self) -> bool {
        self.is_hook() && self.waiting_goal().is_none()
    }

    fn stamp_cell(self) -> Cell {
        self.cell().offset(goal::NEXT)
    }

    /// In a pause: frees a goal that waits, leaving its place on a hook list to the collection.
    pub(crate) fn discard(self) {
        if self.stamp_cell().content().is_marked() {
            self.set_next(None);
        }
        self.set_procedure(None);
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

    /// Whether other processors are active, so that a variable may be bound at any moment.
    #[inline]
    pub fn is_shared(&self) -> bool {
        self.context.shared != 0
    }

    /// Stores `new` in a variable or a stamp that was seen to hold `old`, unless it has changed since.
    #[inline]
    pub(crate) fn replace(&self, cell: Cell, old: Word, new: Word) -> bool {
        if self.is_shared() {
            return cell.compare_and_swap(old, new);
        }
        cell.set(0, new);
        true
    }

    /// Hooks `goal` on the variables of the suspension stack, and empties that.
    #[inline]
    pub fn suspend(&mut self, goal: Goal) {
        if let [variable] = self.waits[..] {
            self.suspend_on(goal, variable);
        } else {
            self.suspend_on_all(goal);
        }
        self.waits.clear();
    }

    #[inline]
    pub(crate) fn suspend_on(&mut self, goal: Goal, variable: Word) {
        self.note_suspension(goal);
        self.hook(variable, goal);
    }

    /// Hooks `goal` if `reference` is to an unbound variable with no hook, and tells whether it was.
    #[inline]
    pub(crate) fn suspend_alone(&mut self, goal: Goal, reference: Word) -> bool {
        goal.set_environment(self.context.environment);
        goal.set_next(None);
        let cell = reference.cell();
        if self.settings.profile && cell.content() == Word::UNBOUND {
            self.watch_suspension(goal);
        }
        let is_hooked = cell.content() == Word::UNBOUND
            && self.replace(cell, Word::UNBOUND, Word::hooked(Some(goal)));
        self.context.suspensions += u64::from(is_hooked);
        is_hooked
    }

    #[inline]
    pub(crate) fn note_suspension(&mut self, goal: Goal) {
        goal.set_environment(self.context.environment);
        self.context.suspensions += 1;
        if self.settings.profile {
            self.watch_suspension(goal);
        }
    }

    /// A number that no processor of the cluster has given before, with its low two bits 0.
    pub(crate) fn new_stamp(&mut self) -> i64 {
        self.last_stamp += 1;
        (self.last_stamp * self.settings.pes as i64 + self.seat as i64) * 4
    }

    fn suspend_on_all(&mut self, goal: Goal) {
        self.note_suspension(goal);
        let stamp = Word::integer(self.new_stamp()).marked();
        let arming = with_state(stamp, ARMING);
        goal.stamp_cell().publish(arming);
        // SAFETY: the arguments of a hook are never read as terms.
        let address = unsafe { Word::from_bits(goal.address()) };
        for index in 0..self.waits.len() {
            let hook = self.goal_with(self.image.hook, &[address, stamp]);
            hook.set_environment(HOOK);
            self.hook(self.waits[index], hook);
        }
        if goal.stamp_cell().content() != arming || !self.replace(goal.stamp_cell(), arming, stamp)
        {
            self.resume(goal);
        }
    }

    /// Puts `record` on the hook list of `variable`, or wakes it if that has been bound meanwhile.
    #[inline]
    fn hook(&mut self, mut variable: Word, record: Goal) {
        let (mut cell, mut is_counted) = (variable.cell(), false);
        record.set_next(None);
        let mut last = Some(record);
        loop {
            let content = cell.content();
            if content.is_reference() && (is_counted || variable.bare().is_counted()) {
                // A guard waits for a counted reference when the variable beneath is unbound. Any
                // other reference was bound just now, which may be what a test of equality awaits.
                is_counted = true;
                (variable, cell) = (content, content.cell());
                continue;
            } else if !content.is(Kind::Unbound) {
                return self.wake_hooks(Some(record));
            } else if content.is_special() {
                return self.hook_on_special(variable, record);
            }
            let Some(first) = content.first_hook() else {
                if self.replace(cell, content, Word::hooked(Some(record))) {
                    return;
                }
                continue;
            };
            // The records may be looked at only while they are off the variable.
            if self.replace(cell, content, Word::UNBOUND) {
                let others = self.tidy_hooks(first);
                last.take()
                    .or_else(|| stack(Some(record)).last())
                    .inspect(|last| last.set_next(others));
            }
        }
    }

    /// Wakes the generator that is waiting for a first reader, and drops leading stale hooks, which
    /// a process that watches a quiet variable would otherwise pile up.
    pub(crate) fn tidy_hooks(&mut self, mut first: Goal) -> Option<Goal> {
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

    /// Takes a list that has been swapped out of its variable.
    #[inline]
    pub(crate) fn wake_hooks(&mut self, hooks: Option<Goal>) {
        for record in stack(hooks) {
            match record.named_goal() {
                None => self.resume(record),
                Some(goal) => self.fire(record, goal),
            }
        }
    }

    fn fire(&mut self, hook: Goal, goal: Goal) {
        let (stamp, cell) = (hook.argument(STAMP), goal.stamp_cell());
        self.free_goal(hook);
        loop {
            let state = cell.content();
            if state == stamp && self.replace(cell, state, with_state(stamp, FIRED)) {
                return self.resume(goal);
            }
            let is_arming = state == with_state(stamp, ARMING);
            if !is_arming || self.replace(cell, state, with_state(stamp, FIRED)) {
                return;
            }
        }
    }
}
