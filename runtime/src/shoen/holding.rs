//! Holding the stacks of shōens that may not run, and letting them go.

use super::lineage::Rules;
use super::queues::{OPEN, Waiter};
use super::table::{Phase, Report, Table};
use crate::abi::ShoenId;
use crate::goals::Batch;

/// How many stacks are let go between two slices. The rest follow, unless these use up the resource.
const RELEASED_AT_ONCE: usize = 8;

impl Table {
    /// The innermost shōen that keeps `id`, which has not been aborted, from running.
    fn obstacle(&mut self, id: ShoenId) -> Option<ShoenId> {
        self.lineages.innermost(id, Rules::forbid_running)
    }

    /// The most reductions that a shōen may make, unless it may not run.
    pub fn allowance(&mut self, id: ShoenId) -> Option<u64> {
        let rules = self.lineages.rules(id);
        (!self.is_aborted(id) && !rules.forbid_running())
            .then(|| rules.resource.map_or(u64::MAX, |left| left as u64))
    }

    /// Keeps a stack until it may run, or gives it back to be discarded.
    pub fn hold(&mut self, batch: Batch) -> Option<Batch> {
        let id = batch.environment().shoen;
        if self.is_aborted(id) {
            return Some(batch);
        }
        match self.obstacle(id) {
            Some(obstacle) => {
                self.queues.add_stack(batch);
                self.wait_for(id, obstacle);
            }
            None => self.released.push(batch),
        }
        None
    }

    /// Lets what is in the queue of `id` wait for `obstacle`, which reports if it is exhausted.
    fn wait_for(&mut self, id: ShoenId, obstacle: ShoenId) {
        self.queues.withdraw(obstacle);
        if id != obstacle {
            self.queues.move_to(id, obstacle);
        }
        if self[obstacle].phase != Phase::Running || self[obstacle].told_of_exhaustion {
            return;
        }
        if self[obstacle].foster.is_none() && self.lineages.figures(obstacle).leases > 0 {
            // What comes back of them may be enough.
            self.recall_leases(obstacle);
        } else {
            self[obstacle].told_of_exhaustion = true;
            self.tell(obstacle, Report::Exhausted);
        }
    }

    pub fn set_stopped(&mut self, id: ShoenId, is_stopped: bool) {
        self[id].phase = if is_stopped { Phase::Stopped } else { Phase::Running };
        self.lineages.update(id, |figures| figures.rules.is_stopped = is_stopped);
        if !is_stopped {
            self.suspects.insert(id);
            self.reopen(id);
        }
    }

    pub fn set_resource(&mut self, id: ShoenId, resource: Option<i64>) {
        self.lineages.update(id, |figures| figures.rules.resource = resource);
        self[id].told_of_exhaustion = false;
        self.reopen(id);
        if resource.is_some_and(|left| left <= 0) {
            self.review_family(id);
        }
    }

    pub fn add_resource(&mut self, id: ShoenId, amount: i64) {
        let left = self.lineages.figures(id).rules.resource.unwrap_or(0).max(0);
        self.set_resource(id, Some(left.saturating_add(amount)));
    }

    /// Has what waits for `id` looked at anew, since it has been started or given a resource.
    fn reopen(&mut self, id: ShoenId) {
        self.queues.move_to(id, OPEN);
    }

    /// Reopens those of a shōen and its ancestors that are exhausted, before a lease comes back to them.
    pub fn reopen_exhausted(&mut self, mut id: ShoenId) {
        while let Some(exhausted) = self.lineages.innermost(id, Rules::is_exhausted) {
            self.reopen(exhausted);
            id = self[exhausted].creator.shoen;
        }
    }

    /// Lets the most urgent of the held stacks that may run again go to a processor.
    pub fn release_some(&mut self) {
        while self.released.len() < RELEASED_AT_ONCE
            && let Some(Waiter::Shoen(id)) = self.queues.pop(OPEN)
        {
            if self.queues.is_empty(id) {
                continue;
            } else if let Some(obstacle) = self.obstacle(id) {
                self.wait_for(id, obstacle);
                continue;
            }
            match self.queues.pop(id) {
                Some(Waiter::Stack(batch)) => self.released.push(batch),
                Some(Waiter::Shoen(descendant)) => self.reopen(descendant),
                None => {}
            }
            self.reopen(id);
        }
    }

    /// Lets the held stacks of an aborted shōen go to a processor, which discards them.
    pub fn release_all(&mut self, id: ShoenId) {
        self.queues.withdraw(id);
        while let Some(waiter) = self.queues.pop(id) {
            if let Waiter::Stack(batch) = waiter {
                self.released.push(batch);
            }
        }
    }
}
