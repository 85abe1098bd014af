//! The scheduler's loop, and slit-checks.
//!
//! An engine runs for a slice of reductions, then makes a slit-check. Compiled code, which calls
//! body goals directly, may be deep in the native stack by then. If the scheduler needs control, the
//! processor is *interrupted*: each goal that is called from then on becomes a record and returns,
//! so the stack unwinds into a list of deferred goals, with no test in any caller.
//!
//! Woken goals run before deferred ones, so that a consumer keeps up with its producer.

use std::ops::Range;

use super::pause::Occasion;
use super::team::Rest;
use super::{Engine, Processor};
use crate::goals::{Outcome, SLICE};
use crate::heap::LATER_RELEASE_STEPS;
use crate::term::VersionLock;

/// The longest slice when scheduling is shuffled.
const SHUFFLED_SLICE: u64 = 48;

/// Compiled code publishes what it builds only when it returns, so it is interrupted now and then
/// for no other reason: after one slice if the last interruption woke a goal, and otherwise after
/// twice as many as before, up to this.
const MAX_SLICES_UNINTERRUPTED: u32 = 128;

/// A stack of this depth earns one slice more.
const STACK_BYTES_PER_SLICE: usize = 16 << 10;
/// The stack may be this fraction of the heap's limit.
const HEAP_PER_STACK: usize = 8;

/// A processor's *pace*: how long its engine may run before the scheduler gets control back.
#[derive(Default)]
pub(super) struct Pace {
    slices_run: u32,
    slices_allowed: u32,
    /// The addresses between which the stack of compiled code may be.
    stack: Range<usize>,
    /// The count of reductions at which the current shōen's resource or the run's limit is reached.
    last_reduction: u64,
    /// The team's count of alerts when this processor last heeded them.
    seen_alerts: u32,
    /// Where it last found a goal that makes a timer worth waiting for.
    waiting_goal_place: usize,
}

impl Processor {
    /// Runs goals until the run ends.
    pub(super) fn serve(&mut self, engine: &mut dyn Engine) {
        let may_race = self.settings.pes > 1 && self.cluster.world.tuning.is_preemptive;
        let _versions = may_race.then(|| self.cluster.versions.enforce(self.seat));
        if self.seat > 0 {
            self.cluster.team.await_goals(self.seat);
        }
        while self.handle_events() {
            if self.settings.pes > 1 {
                self.tend_sharing();
            }
            if self.cluster.open_port().is_some_and(|port| port.is_congested()) {
                self.await_credit();
            } else if let Some(allowance) = self.cluster.shoens.select_level(&mut self.goals) {
                if self.settings.pes > 1 {
                    self.cluster.team.show_priority(self.seat, self.priority());
                    self.share_goals();
                }
                self.begin_slices(allowance);
                engine.run(self);
            } else if !self.rest() {
                break;
            }
        }
        self.settle_counts();
        self.ready_deferred();
    }

    /// Waits or ends the run, since this processor has no goal to run. Tells whether the run may go on.
    fn rest(&mut self) -> bool {
        self.count_work();
        self.continue_releases(usize::MAX);
        if self.settings.pes > 1 {
            self.settle_account();
            if self.cluster.team.is_shared() {
                self.judge_handover();
            }
            if let Rest::Continue = self.cluster.team.rest(self.seat) {
                return true;
            }
            self.observe_team();
            if self.take_joins() {
                return true;
            }
        }
        // SAFETY: no goal is ready, and no other processor is active.
        self.has_request() || unsafe { self.rest_alone() }
    }

    /// [`Self::rest`] for the last active processor, in a cluster that has no ready goal.
    unsafe fn rest_alone(&mut self) -> bool {
        if self.cluster.open_port().is_some() {
            self.rest_on_network();
            return true;
        }
        let (outside, shoens) = (&self.cluster.outside, &self.cluster.shoens);
        let mut has_waiting_goal =
            || shoens.has_waiting_goal(self.goals.heap(), &mut self.pace.waiting_goal_place);
        if outside.has_parked_goals() && (outside.has_foreground_goal() || has_waiting_goal()) {
            if !self.report_shoen_deadlocks(Occasion::Waiting) {
                self.cluster.outside.sleep(&mut self.goals, None);
            }
            return true;
        } else if self.report_shoen_deadlocks(Occasion::Quiescent) {
            return true;
        }
        if self.settings.audit {
            self.audit_heap();
        }
        let waiting = self.cluster.shoens.waiting_goals(self.heap());
        if let Some(deadlock) = self.deadlock(waiting, "") {
            self.halt(Outcome::Deadlock(deadlock));
        } else if self.settings.pes > 1 {
            self.halt(Outcome::Done);
        }
        false
    }

    /// Finds out whether other processors are active, and so whether variables need atomic changes.
    fn observe_activity(&mut self) {
        let is_shared = self.cluster.team.is_shared();
        // SAFETY: only an active processor can make another active, so what this one sees stays safe.
        unsafe { self.context_mut().shared = is_shared.into() };
        VersionLock::note_sharing(is_shared);
    }

    /// Looks at what the other processors have done, as it must before it touches the heap again.
    pub(super) fn observe_team(&mut self) {
        self.observe_activity();
        self.renew_free_lists();
    }

    pub(super) fn receive_goals(&mut self) {
        while let Some(batch) = self.cluster.team.receive(self.seat) {
            // The giver is active, which this processor may not have seen yet.
            self.observe_team();
            self.note_receipt();
            self.adopt(batch);
        }
    }

    /// Does all that is not a reduction, and tells whether the run goes on.
    fn handle_events(&mut self) -> bool {
        // An idle processor is woken by the end of the run, and must not join a pause then.
        if self.cluster.team.is_halted() {
            return false;
        }
        if self.settings.pes > 1 {
            self.observe_team();
        }
        self.count_work();
        if self.ready_deferred() {
            self.pace.slices_allowed = 1;
        }
        let alerts = self.cluster.team.alerts();
        let is_alerted = std::mem::replace(&mut self.pace.seen_alerts, alerts) != alerts;
        if self.settings.pes > 1 {
            self.receive_goals();
            self.donate_free_lists();
        }
        if is_alerted {
            self.cluster.shoens.review_levels(&mut self.goals);
            self.join_pause();
        }
        if self.cluster.team.is_halted() {
            return false;
        }
        self.exchange_packets();
        self.continue_releases(LATER_RELEASE_STEPS);
        let now = self.reductions();
        self.watch_locality(now);
        self.watch_outside();
        self.pause_if_needed();
        self.cluster.outside.poll(&mut self.goals);
        if let Some(outcome) = self
            .overdue_fault()
            .or_else(|| self.overdue_ending())
            .or_else(|| self.limits().reached().map(Outcome::Limit))
        {
            self.halt(outcome);
        }
        !self.cluster.team.is_halted()
    }

    /// Reports the reductions and suspensions since the last time to the cluster and the shōen.
    pub(super) fn count_work(&mut self) {
        self.cluster.shoens.count_work(&mut self.goals);
    }

    fn begin_slices(&mut self, allowance: u64) {
        let allowance = allowance.min(self.limits().reductions_left());
        self.pace.last_reduction = self.reductions().saturating_add(allowance);
        self.pace.slices_run = 0;
        self.next_slice();
    }

    fn next_slice(&mut self) {
        let slice = self.shuffle.as_mut().map_or(SLICE, |random| random.u64(1..=SHUFFLED_SLICE));
        self.goals.start_slice(slice.min(self.pace.last_reduction - self.goals.reductions()));
    }

    /// Compiled code is interrupted at the first slit-check that finds its stack, which grows down,
    /// below this range. A small heap's limit shortens that.
    pub fn limit_stack(&mut self, addresses: Range<usize>) {
        let depth = addresses.len().min(self.settings.max_heap / HEAP_PER_STACK);
        self.pace.stack = addresses.end - depth..addresses.end;
    }

    /// The slit-check of compiled code, once its count is in the context: grants another slice or interrupts.
    pub(super) fn slit_check(&mut self) {
        self.settle_counts();
        if self.is_interrupted() {
            return;
        }
        self.pace.slices_run += 1;
        let on_stack = 0_u8;
        let depth = self.pace.stack.end.saturating_sub(std::ptr::from_ref(&on_stack).addr());
        // Unwinding makes a record of each frame, so a deep recursion gets longer to come back.
        let earned = (depth / STACK_BYTES_PER_SLICE) as u32;
        if self.pace.slices_run >= self.pace.slices_allowed + earned {
            self.pace.slices_allowed =
                (2 * self.pace.slices_allowed).clamp(1, MAX_SLICES_UNINTERRUPTED);
            self.interrupt();
        } else if self.has_woken_goals()
            || depth > self.pace.stack.len()
            || self.reductions() >= self.pace.last_reduction
            || self.limits().reached().is_some()
            || self.settings.pes > 1 && self.is_wanted_by_team()
            || self
                .cluster
                .open_port()
                .is_some_and(|port| port.flush() || self.cluster.team.is_halted())
        {
            self.interrupt();
        } else {
            self.next_slice();
        }
    }

    fn is_wanted_by_team(&mut self) -> bool {
        self.observe_activity();
        self.donate_free_lists();
        self.shuffle.is_some()
            || self.cluster.team.alerts() != self.pace.seen_alerts
            || self.taker().is_some()
    }

    /// For a simulated processor: sends what has been batched, and tells whether another processor or
    /// a packet waits for this one to return to the scheduler. Hardware would signal that unasked.
    pub fn is_signalled(&mut self) -> bool {
        let is_wanted = self.settings.pes > 1 && self.is_wanted_by_team();
        let has_mail = self.cluster.open_port().is_some_and(|port| port.flush());
        is_wanted || has_mail || self.cluster.team.is_halted()
    }

    /// Ends the run.
    pub(super) fn halt(&mut self, outcome: Outcome) {
        self.cluster.world.halt(outcome);
        self.interrupt();
    }
}
