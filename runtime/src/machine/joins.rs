//! The goals of a cluster that are on no processor until their inputs are there. They are ready goals of the
//! root shōen, stamped so, and the last active processor takes them all.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;

use crate::abi::{Environment, Goal};
use crate::goals::Batch;

/// Goals after these are not looked at, so that a handover takes a bounded time.
pub(super) const MOST_CONSIDERED: usize = 4096;

#[derive(Default)]
pub(super) struct Joins {
    /// Each has one goal. The one to run first is at the end.
    goals: Mutex<Vec<Batch>>,
    has_goals: AtomicBool,
}

impl Joins {
    pub fn is_empty(&self) -> bool {
        !self.has_goals.load(Relaxed)
    }

    pub fn clear(&self) {
        self.goals.lock().clear();
        self.has_goals.store(false, Relaxed);
    }

    /// Adds ready goals of the root shōen that are on no stack, in the order in which they would run.
    pub unsafe fn add(&self, goals: &[Goal], environment: Environment) {
        let mut joins = self.goals.lock();
        joins.extend(
            goals.iter().rev().map(|&goal| Batch::of(goal, environment)).inspect(Batch::stamp),
        );
        self.has_goals.store(!joins.is_empty(), Relaxed);
    }

    /// Takes out those that are `wanted`, of one environment. It asks in the order in which they would run.
    pub fn take(&self, mut wanted: impl FnMut(Goal) -> bool) -> Option<Batch> {
        let (mut joins, mut environment) = (self.goals.lock(), None);
        let (first, mut taken, mut rest) =
            (joins.len().saturating_sub(MOST_CONSIDERED), Vec::new(), Vec::new());
        for join in joins.drain(first..).rev() {
            if environment.is_none_or(|chosen| chosen == join.environment()) && wanted(join.top()) {
                environment = Some(join.environment());
                taken.push(join.top());
            } else {
                rest.push(join);
            }
        }
        joins.extend(rest.into_iter().rev());
        self.has_goals.store(!joins.is_empty(), Relaxed);
        // SAFETY: the list has owned these records, and the root shōen needs no token.
        unsafe { Batch::of_all(&taken, environment?) }
    }
}
