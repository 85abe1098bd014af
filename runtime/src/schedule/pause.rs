//! The work that needs every processor between two reductions: collecting the heap, auditing it,
//! and looking for shōens that are deadlocked.

use std::time::Instant;

use crate::shoen::Occasion;
use crate::{Limit, Outcome, Processor};

/// An audit visits the whole heap, so there are this many reductions to a cell between two.
const REDUCTIONS_PER_AUDITED_CELL: u64 = 2;

#[derive(Default)]
pub(super) struct Needs {
    /// The epoch in which a collection was asked for, and whether a major one.
    collection: Option<(u64, bool)>,
    next_audit: u64,
}

impl Needs {
    pub fn is_pending(&self) -> bool {
        self.collection.is_some()
    }
}

impl Processor {
    pub(crate) fn request_collection(&mut self, major: bool) {
        let was_major = self.pace.needs.collection.is_some_and(|(_, major)| major);
        self.pace.needs.collection = Some((self.allocator.epoch, major || was_major));
        self.interrupt();
    }

    /// Puts all that the pausing processor has to know where it can see it.
    fn prepare_for_pause(&mut self) {
        self.receive_goals();
        self.count_work();
        self.continue_releases(usize::MAX);
        self.settle_account();
        self.stamp_ready_goals();
    }

    pub(super) fn join_pause(&mut self) {
        if self.settings.pes > 1 && self.cluster.team.is_pausing() {
            self.prepare_for_pause();
            self.cluster.team.join_pause(self.seat);
            self.observe_team();
        }
    }

    /// Runs `work` with every other processor paused or idle, unless one of them asks first.
    pub(crate) fn in_pause<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> Option<T> {
        if self.settings.pes > 1 && !self.cluster.team.begin_pause(self.seat) {
            self.join_pause();
            return None;
        }
        self.observe_team();
        self.prepare_for_pause();
        let result = work(self);
        if self.settings.pes > 1 {
            self.cluster.team.end_pause();
        }
        Some(result)
    }

    pub(super) fn pause_if_needed(&mut self) {
        while let Some((epoch, major)) = self.pace.needs.collection.take()
            && (major || epoch == self.allocator.epoch)
            && !self.cluster.team.is_halted()
        {
            let collected = self.in_pause(|pe| pe.collect_within_limit(major));
            self.pace.needs.collection = collected.is_none().then_some((epoch, major));
        }
        if self.settings.audit && self.statistics.reductions >= self.pace.needs.next_audit {
            self.in_pause(Self::audit_heap);
        }
        if self.statistics.reductions >= self.searches.next {
            self.report_shoen_deadlocks(Occasion::Busy);
        }
    }

    /// A heap that stays nearly full would be collected without end.
    fn collect_within_limit(&mut self, major: bool) {
        let started = Instant::now();
        let is_full = |pe: &Self| pe.cluster.heap().bytes_in_use() > pe.settings.max_heap / 8 * 7;
        if self.settings.audit && !self.audit_heap() {
            return;
        }
        self.collect_garbage(major);
        if is_full(self) && self.cluster.heap().has_old_cells() {
            self.collect_garbage(true);
        }
        if is_full(self) {
            self.halt(Outcome::Limit(Limit::Heap));
        }
        // A shōen may have lost its last goal.
        self.with_shoens(|_, _| ());
        self.statistics.collection_time += started.elapsed();
        self.statistics.longest_pause = self.statistics.longest_pause.max(started.elapsed());
    }

    pub(super) fn audit_heap(&mut self) -> bool {
        let result = self.audit();
        match &result {
            Ok((cells, pinned)) => {
                self.statistics.pinned_cells = self.statistics.pinned_cells.max(*pinned);
                self.pace.needs.next_audit =
                    self.statistics.reductions + cells * REDUCTIONS_PER_AUDITED_CELL
            }
            Err(message) => {
                _ = self.halt(Outcome::Corrupt(format!("the audit found that {message}")))
            }
        }
        result.is_ok()
    }
}
