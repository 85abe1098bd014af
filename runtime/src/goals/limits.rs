//! The limits on a run's time and reductions, and its cancellation.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Instant;

use super::Limit;

/// What all the processors of a process hold their limits against.
#[derive(Default)]
pub(crate) struct Meter {
    cancelled: AtomicBool,
    /// Those of the current run, counted only if they have a limit.
    reductions: AtomicU64,
}

impl Meter {
    /// Safe to call in a signal handler.
    pub fn set_cancelled(&self, cancelled: bool) {
        self.cancelled.store(cancelled, SeqCst);
    }
}

/// One processor's copy of the limits.
#[derive(Clone)]
pub(crate) struct Limits {
    meter: Arc<Meter>,
    max_reductions: Option<u64>,
    deadline: Option<Instant>,
    /// A limit at which this processor has left work undone, so that the run cannot go on.
    stopped_at: Option<Limit>,
}

impl Limits {
    pub fn new(meter: Arc<Meter>, max_reductions: Option<u64>) -> Self {
        Self { meter, max_reductions, deadline: None, stopped_at: None }
    }

    pub fn begin_run(&mut self, deadline: Option<Instant>) {
        (self.deadline, self.stopped_at) = (deadline, None);
        self.meter.reductions.store(0, Relaxed);
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    #[inline]
    pub fn reached(&self) -> Option<Limit> {
        if self.stopped_at.is_some() {
            self.stopped_at
        } else if self.meter.cancelled.load(Relaxed) {
            Some(Limit::Cancelled)
        } else if self.max_reductions.is_some_and(|max| self.meter.reductions.load(Relaxed) > max) {
            Some(Limit::Reductions)
        } else if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            Some(Limit::Time)
        } else {
            None
        }
    }

    /// The limit that holds up work for a run that has ended. A cancellation is used up by this.
    pub fn take_after_run(&self) -> Option<Limit> {
        if self.meter.cancelled.swap(false, SeqCst) {
            return Some(Limit::Cancelled);
        }
        self.deadline.filter(|&deadline| Instant::now() >= deadline).map(|_| Limit::Time)
    }

    pub fn stop_at(&mut self, limit: Limit) {
        self.stopped_at = Some(limit);
    }

    pub(super) fn count(&self, reductions: u64) {
        if self.max_reductions.is_some() {
            self.meter.reductions.fetch_add(reductions, Relaxed);
        }
    }

    /// How many more reductions would pass the limit.
    pub fn reductions_left(&self) -> u64 {
        let left = |max: u64| max.saturating_sub(self.meter.reductions.load(Relaxed));
        self.max_reductions.map_or(u64::MAX, |max| left(max).saturating_add(1))
    }
}
