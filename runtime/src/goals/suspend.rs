//! Suspension and resumption.
//!
//! [`crate::abi::goal`] has the layout of hooks and stamps.
//!
//! **Races.** A variable's content changes only by compare-and-swap, and whoever swaps a hook list
//! out owns its records. A goal keeps its variables from being reclaimed only until it runs again,
//! so one that waits on several cannot be woken until all its hooks are set: until then its stamp
//! says that it is *arming*, and a waker only notes that it has *fired*.

use super::Goals;
use crate::abi::goal::hook::{self, ARMING, FIRED, STAMP, with_state};
use crate::abi::goal::stack;
use crate::abi::{Goal, Kind, Word};
use crate::heap::CountedPath;
use crate::program::Record;

/// A hook has the address of its goal and a stamp.
const HOOK_ARITY: usize = 2;

impl Goals {
    /// Pushes an unbound variable on the suspension stack.
    #[inline]
    pub unsafe fn push_wait(&mut self, variable: Word) {
        let variable = variable.bare();
        // Clauses mostly wait on what the one before waited on, and a repeat is only a waste.
        if !self.waits.iter().rev().take(8).any(|&pushed| pushed == variable) {
            self.waits.push(variable);
        }
    }

    #[inline]
    pub fn has_waits(&self) -> bool {
        !self.waits.is_empty()
    }

    #[inline]
    pub fn clear_waits(&mut self) {
        self.waits.clear();
    }

    /// Hooks `goal` on the variables of the suspension stack, and empties that.
    #[inline]
    pub unsafe fn suspend(&mut self, goal: Goal) {
        if let [variable] = self.waits[..] {
            self.suspend_on(goal, variable);
        } else {
            self.suspend_on_all(goal);
        }
        self.waits.clear();
    }

    #[inline]
    pub(crate) unsafe fn suspend_on(&mut self, goal: Goal, variable: Word) {
        self.note_suspension(goal);
        self.hook(variable, goal);
    }

    /// Hooks `goal` on the first `count` variables of the context's suspension stack.
    #[inline(always)]
    pub(crate) unsafe fn suspend_on_context(&mut self, goal: Goal, count: usize) {
        let [first, second] = [0, 1].map(|index| self.context().waits[index].bare());
        if count == 1 || count == 2 && first == second {
            self.suspend_on(goal, first);
        } else if count == 2 {
            self.suspend_on_each(goal, &[first, second]);
        } else {
            (0..count).for_each(|index| self.push_wait(self.context().waits[index]));
            self.suspend(goal);
        }
    }

    /// Hooks `goal` if `reference` is to an unbound variable with no hook, and tells whether it was.
    #[inline]
    pub(crate) unsafe fn suspend_alone(&mut self, goal: Goal, reference: Word) -> bool {
        goal.set_environment(self.context().environment);
        goal.set_next(None);
        let cell = reference.cell();
        if self.options.profile && cell.content() == Word::UNBOUND {
            self.watch_suspension(goal);
        }
        let is_hooked = cell.content() == Word::UNBOUND
            && self.replace(cell, Word::UNBOUND, Word::hooked(Some(goal)));
        self.own_context().suspensions += u64::from(is_hooked);
        is_hooked
    }

    /// Counts a goal that is about to wait, and records its environment.
    #[inline]
    pub(crate) unsafe fn note_suspension(&mut self, goal: Goal) {
        goal.set_environment(self.context().environment);
        self.own_context().suspensions += 1;
        if self.options.profile {
            self.watch_suspension(goal);
        }
    }

    unsafe fn suspend_on_all(&mut self, goal: Goal) {
        let waits = std::mem::take(&mut self.waits);
        self.suspend_on_each(goal, &waits);
        self.waits = waits;
    }

    #[inline(always)]
    unsafe fn suspend_on_each(&mut self, goal: Goal, variables: &[Word]) {
        self.note_suspension(goal);
        let stamp = Word::integer(self.new_stamp()).marked();
        let arming = with_state(stamp, ARMING);
        goal.stamp_cell().publish(arming);
        // The arguments of a hook are never read as terms.
        let (address, procedure) = (Word::from_bits(goal.address()), self.hook);
        for &variable in variables {
            let record = self.goal_with(procedure, &[address, stamp]);
            record.set_environment(hook::MARK);
            self.hook(variable, record);
        }
        if goal.stamp_cell().content() != arming || !self.replace(goal.stamp_cell(), arming, stamp)
        {
            self.resume(goal);
        }
    }

    /// Puts `record` on the hook list of `variable`, or wakes it if that has been bound meanwhile.
    #[inline(always)]
    unsafe fn hook(&mut self, variable: Word, record: Goal) {
        let content = variable.cell().content();
        if self.is_shared() || !content.is(Kind::Unbound) || content.is_special() {
            return self.hook_with_care(variable, record);
        }
        record.set_next(content.first_hook().and_then(|first| self.tidy_hooks(first)));
        variable.cell().set(0, Word::hooked(Some(record)));
    }

    /// [`Self::hook`] where the variable may change meanwhile, or be counted or known to other clusters.
    #[inline(never)]
    unsafe fn hook_with_care(&mut self, mut variable: Word, record: Goal) {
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
                return self.hook_elsewhere(variable, record);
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

    #[cold]
    unsafe fn hook_elsewhere(&mut self, variable: Word, record: Goal) {
        self.above.clone().hook_on_special(self, variable, record);
    }

    /// Frees a goal that waits, and leaves its place on a hook list for a collection to remove.
    /// Processors must be paused until then.
    pub(crate) unsafe fn discard_waiting(&mut self, goal: Goal) {
        self.above.clean_up(goal);
        if goal.stamp_cell().content().is_marked() {
            goal.set_next(None);
        }
        goal.set_free();
    }

    /// Wakes the generator that is waiting for a first reader, and drops leading stale hooks, which
    /// a process that watches a quiet variable would otherwise pile up.
    #[inline(always)]
    pub(crate) unsafe fn tidy_hooks(&mut self, mut first: Goal) -> Option<Goal> {
        loop {
            let rest = first.next();
            if first.named_goal().is_some() {
                if first.waiting_goal().is_some() {
                    return Some(first);
                }
                self.free_record(first, HOOK_ARITY);
            } else if first.procedure().native().is_some_and(|native| native.on_demand) {
                self.resume(first);
            } else {
                return Some(first);
            }
            first = rest?;
        }
    }

    /// Wakes the goals of a hook list that has been swapped out of its variable.
    #[inline]
    pub(crate) unsafe fn wake_hooks(&mut self, hooks: Option<Goal>) {
        for record in stack(hooks) {
            match record.named_goal() {
                None => self.resume(record),
                Some(goal) => self.fire(record, goal),
            }
        }
    }

    #[inline(always)]
    unsafe fn fire(&mut self, hook: Goal, goal: Goal) {
        let (stamp, cell) = (hook.argument(STAMP), goal.stamp_cell());
        self.free_record(hook, HOOK_ARITY);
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
