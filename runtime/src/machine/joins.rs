//! The goals of a cluster that are on no processor until their inputs are there. They are ready goals of the
//! root shōen, stamped so, and the last active processor takes them all.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use crate::abi::{Environment, Goal};
use crate::goals::Batch;

/// A join is let run, ready or not, once the cluster has made this many reductions since it was set
/// aside. So goals that never end starve none.
const MOST_REDUCTIONS: u64 = 16_000_000;

struct Join {
    /// It has one goal.
    batch: Batch,
    /// The cluster's count of reductions at which it is overdue.
    due: u64,
}

#[derive(Default)]
pub(super) struct Joins {
    /// The newest is at the end, and is the first to run.
    joins: Mutex<Vec<Join>>,
    /// That of the oldest, or 0 if there is none.
    first_due: AtomicU64,
}

impl Joins {
    pub fn is_empty(&self) -> bool {
        self.first_due.load(Relaxed) == 0
    }

    fn change<T>(&self, change: impl FnOnce(&mut Vec<Join>) -> T) -> T {
        let mut joins = self.joins.lock();
        let result = change(&mut joins);
        self.first_due.store(joins.first().map_or(0, |join| join.due), Relaxed);
        result
    }

    /// Adds ready goals of the root shōen that are on no stack, in the order in which they would run. `now` is
    /// the cluster's count of reductions.
    pub unsafe fn add(&self, goals: &[Goal], environment: Environment, now: u64) {
        let batches =
            goals.iter().rev().map(|&goal| Batch::of(goal, environment)).inspect(Batch::stamp);
        self.change(|joins| {
            joins.extend(batches.map(|batch| Join { batch, due: now + MOST_REDUCTIONS }))
        });
    }

    /// Takes out those that are overdue when the cluster has made `now` reductions, the last to run first.
    pub fn take_overdue(&self, now: u64) -> Vec<Batch> {
        if !(1..=now).contains(&self.first_due.load(Relaxed)) {
            return Vec::new();
        }
        self.change(|joins| {
            joins.extract_if(.., |join| join.due <= now).map(|join| join.batch).collect()
        })
    }

    pub fn take_all(&self) -> Vec<Batch> {
        self.take_overdue(u64::MAX)
    }

    /// Takes out those that are `wanted`, of one environment. It asks of the first `most` that would run, in order.
    pub fn take(&self, most: usize, mut wanted: impl FnMut(Goal) -> bool) -> Option<Batch> {
        let (mut environment, mut taken, mut rest) = (None, Vec::new(), Vec::new());
        self.change(|joins| {
            for join in joins.drain(joins.len().saturating_sub(most)..).rev() {
                let (own, goal) = (join.batch.environment(), join.batch.top());
                if environment.is_none_or(|chosen| chosen == own) && wanted(goal) {
                    environment = Some(own);
                    taken.push(goal);
                } else {
                    rest.push(join);
                }
            }
            joins.extend(rest.into_iter().rev());
        });
        // SAFETY: the list has owned these records, and the root shōen needs no token.
        unsafe { Batch::of_all(&taken, environment?) }
    }
}
