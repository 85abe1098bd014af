//! The work that needs every processor between two reductions: collecting the heap, auditing it,
//! and looking for shōens that are deadlocked.

use super::Processor;
use crate::goals::Outcome;

/// An audit visits the whole heap, so there are this many reductions to a cell between two.
const REDUCTIONS_PER_AUDITED_CELL: u64 = 2;
/// A search for deadlocked shōens visits the whole heap too.
const REDUCTIONS_PER_VISITED_CELL: u64 = 200;
const LEAST_REDUCTIONS_BETWEEN_SEARCHES: u64 = 100_000;
/// With a heap of fewer, it is worth searching before each wait for the outside world.
const FEW_CELLS: usize = 20_000;

/// The counts of reductions at which a busy processor next asks for each kind of pause.
#[derive(Default)]
pub(super) struct Pauses {
    next_audit: u64,
    next_search: u64,
    /// How many cells the last search visited.
    searched_cells: usize,
}

/// What a cluster is doing when its shōens are searched for deadlocks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Occasion {
    Busy,
    /// Nothing can run until something comes from outside.
    Waiting,
    /// Nothing can run at all.
    Quiescent,
}

impl Processor {
    /// Puts all that the pausing processor has to know where it can see it.
    fn prepare_for_pause(&mut self) {
        self.receive_goals();
        self.count_work();
        self.continue_releases(usize::MAX);
        self.settle_account();
        self.stamp_ready_goals();
    }

    /// Waits out the pause that another processor has asked for, if one has.
    pub(super) fn join_pause(&mut self) {
        if self.settings.pes > 1 && self.cluster.team.is_pausing() {
            self.prepare_for_pause();
            self.cluster.team.join_pause(self.seat);
            self.observe_team();
        }
    }

    /// Runs `work` with every other processor paused or idle, unless one of them asks first. Only the
    /// scheduler may call this, since an engine holds words that are no roots.
    pub(super) fn in_pause<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> Option<T> {
        if self.settings.pes > 1 && !self.cluster.team.begin_pause(self.seat) {
            self.join_pause();
            return None;
        }
        self.observe_team();
        self.prepare_for_pause();
        self.cluster.shoens.stamp_held_goals();
        let result = work(self);
        if self.settings.pes > 1 {
            self.cluster.team.end_pause();
        }
        Some(result)
    }

    pub(super) fn pause_if_needed(&mut self) {
        while let Some(major) = self.wanted_collection()
            && !self.cluster.team.is_halted()
        {
            self.in_pause(|pe| {
                // SAFETY: this is a pause.
                unsafe { pe.collect_within_limit(major) };
                pe.withdraw_request();
            });
        }
        if self.settings.audit && self.reductions() >= self.pauses.next_audit {
            // SAFETY: this is a pause.
            self.in_pause(|pe| unsafe { pe.audit_heap() });
        }
        if self.reductions() >= self.pauses.next_search {
            self.report_shoen_deadlocks(Occasion::Busy);
        }
    }

    /// Checks the heap, ends the run if it is broken, and tells whether it is sound. Every other
    /// processor must be paused or idle.
    pub(super) unsafe fn audit_heap(&mut self) -> bool {
        self.cluster.shoens.stamp_held_goals();
        let result = self.audit(self.root_paths());
        match &result {
            Ok((cells, pinned)) => {
                self.statistics.pinned_cells = self.statistics.pinned_cells.max(*pinned);
                self.pauses.next_audit = self.reductions() + cells * REDUCTIONS_PER_AUDITED_CELL;
            }
            Err(message) => self.halt(Outcome::Corrupt(format!("the audit found that {message}"))),
        }
        result.is_ok()
    }

    /// Tells the shōens that are deadlocked so, if a search is worth it on this occasion. Gives
    /// whether that may have made a goal ready.
    pub(super) fn report_shoen_deadlocks(&mut self, occasion: Occasion) -> bool {
        self.pauses.next_search =
            self.pauses.next_search.max(self.reductions() + LEAST_REDUCTIONS_BETWEEN_SEARCHES);
        let is_optional = occasion == Occasion::Waiting;
        if is_optional && self.pauses.searched_cells >= FEW_CELLS
            || !self.cluster.shoens.is_worth_searching(is_optional)
        {
            return false;
        }
        let search = |pe: &mut Self| {
            let (cluster, is_final) = (&pe.cluster, occasion == Occasion::Quiescent);
            let outside = || {
                let exported = cluster
                    .port
                    .as_ref()
                    .map(|port| port.roots().words().map(|word| *word).collect());
                (cluster.outside.parked_goals(), exported.unwrap_or_default())
            };
            // SAFETY: this is a pause, and the goals and the words are roots.
            let (has_told, cells) =
                unsafe { cluster.shoens.search(&mut pe.goals, outside, is_final) };
            pe.pauses.searched_cells = cells.unwrap_or(pe.pauses.searched_cells);
            let pause = pe.pauses.searched_cells as u64 * REDUCTIONS_PER_VISITED_CELL;
            pe.pauses.next_search = pe.reductions() + LEAST_REDUCTIONS_BETWEEN_SEARCHES + pause;
            has_told
        };
        self.in_pause(search).unwrap_or(true)
    }
}
