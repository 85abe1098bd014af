//! Counting a processor's work, and ending its slice.

use super::Goals;
use crate::abi::{Goal, REDUCTION};

/// Reductions between two slit-checks.
pub const SLICE: u64 = 2048;

#[derive(Default)]
pub(super) struct Tally {
    /// All but those that are still in the context's count.
    reductions: u64,
    /// The goals that it has woken in other environments than the current one.
    pub foreign_resumptions: u64,
    /// The count of reductions when the current environment's turn began.
    pub turn_began: u64,
    /// The reductions, the goals that wait and the foreign resumptions, when work was last taken.
    taken: (u64, i64, u64),
}

/// What a processor has done, all in the current environment.
pub(crate) struct Work {
    pub reductions: u64,
    /// How many more goals of the current shōen wait than before.
    pub suspended_in_shoen: i64,
    /// How many more goals of any shōen wait than before.
    pub suspended: i64,
}

impl Goals {
    /// Its reductions in all runs, as of the last slit-check.
    #[inline]
    pub fn reductions(&self) -> u64 {
        self.tally.reductions
    }

    /// Counts a reduction for an engine that does not keep the count in a register.
    #[inline]
    pub fn count_reduction(&mut self) {
        self.own_context().count += REDUCTION;
    }

    /// Shortens the slice as a reduction would, so that a cycle of native goals reaches a slit-check.
    #[inline]
    pub(crate) fn count_native_step(&mut self) {
        self.own_context().limit = self.context().limit.saturating_sub(REDUCTION);
    }

    /// Whether the engine has to return to the scheduler.
    #[inline]
    pub fn slit_check_is_due(&self) -> bool {
        self.context().count >= self.context().limit
    }

    /// Lets the engine make this many reductions, and ends any interruption.
    pub(crate) fn start_slice(&mut self, reductions: u64) {
        let context = self.own_context();
        (context.limit, context.is_interrupted) = (reductions as i64 * REDUCTION, false);
    }

    /// Moves what the context has counted to the totals.
    pub(crate) fn settle_counts(&mut self) {
        let count = std::mem::take(&mut self.own_context().count);
        self.tally.reductions += (count / REDUCTION) as u64;
        self.own_context().reclaimed += (count % REDUCTION) as u64;
    }

    /// The work since this was last called, which counts against the run's limit from now on.
    pub(crate) fn take_work(&mut self) -> Work {
        self.settle_counts();
        let waiting = self.context().suspensions.wrapping_sub(self.context().resumptions) as i64;
        let now = (self.tally.reductions, waiting, self.tally.foreign_resumptions);
        let before = std::mem::replace(&mut self.tally.taken, now);
        let (reductions, suspended_in_shoen) = (now.0 - before.0, now.1 - before.1);
        self.limits.count(reductions);
        Work {
            reductions,
            suspended_in_shoen,
            suspended: suspended_in_shoen - (now.2 - before.2) as i64,
        }
    }

    /// Makes `goal` ready once the engine has returned, after the goals that were deferred before it.
    pub(crate) unsafe fn defer(&mut self, goal: Goal) {
        match std::mem::take(&mut self.is_hastened) {
            true => self.push_woken(goal),
            false => self.deferred.push(goal),
        }
        self.interrupt();
    }

    /// Lets the next goal that is deferred run as a woken one would. That is for a goal that compiled
    /// code calls after its producer, which may never end, where the program has it first.
    pub(crate) fn hasten(&mut self) {
        self.is_hastened = self.is_interrupted();
    }

    /// Puts the deferred goals beneath the woken ones, and tells whether there were some of both.
    pub(crate) fn ready_deferred(&mut self) -> bool {
        self.is_hastened = false;
        let (Some(&first), Some(&last)) = (self.deferred.first(), self.deferred.last()) else {
            return false;
        };
        let has_woken = self.has_woken_goals();
        // SAFETY: deferred goals are in use, and on no list.
        unsafe {
            self.deferred.windows(2).for_each(|pair| pair[0].set_next(Some(pair[1])));
            self.insert_beneath_woken(first, last);
        }
        self.deferred.clear();
        has_woken
    }
}
