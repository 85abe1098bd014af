//! The scheduler's loop, and slit-checks.
//!
//! An engine runs for a slice of reductions, then makes a slit-check. Compiled code, which calls
//! body goals directly, may be deep in the native stack by then. If the scheduler needs control, the
//! processor is *interrupted*: each goal that is called from then on becomes a record and returns,
//! so the stack unwinds into a list of deferred goals, with no test in any caller.
//!
//! Woken goals run before deferred ones, so that a consumer keeps up with its producer.

mod alarm;
mod levels;
mod pause;
mod reactor;
mod readiness;
mod share;
mod simulation;
mod team;

pub(crate) use alarm::Alarm;
pub(crate) use levels::{Batch, stack};
pub(crate) use reactor::{Event, Reactor};
pub(crate) use team::Team;

use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use crate::abi::{Environment, Goal, REDUCTION, Word};
use crate::shoen::Occasion;
use crate::term::SharedArrays;
use crate::{Engine, Limit, Outcome, ProcedureRef, Processor, Stop};
use team::Rest;

/// Reductions between two slit-checks.
pub const SLICE: u64 = 2048;
/// The longest slice when scheduling is shuffled.
const SHUFFLED_SLICE: u64 = 48;

/// Compiled code publishes what it builds only when it returns, so it is interrupted now and then
/// for no other reason: after one slice if the last interruption woke a goal, and otherwise after
/// twice as many as before, up to this.
const MAX_SLICES_UNINTERRUPTED: u32 = 128;

#[derive(Default)]
pub(crate) struct Pace {
    interrupted: bool,
    slices_run: u32,
    slices_allowed: u32,
    stack_limit: usize,
    /// The count of reductions at which the current shōen's resource or the run's limit is reached.
    last_reduction: u64,
    turn_began: u64,
    seen_alerts: u32,
    /// What has been reported to the cluster and the shōen: reductions, goals that wait, and those
    /// of them that were woken from another environment.
    counted: (u64, i64, u64),
    needs: pause::Needs,
    marks: share::Marks,
}

impl Pace {
    fn begin_turn(&mut self, reductions: u64) {
        self.turn_began = reductions;
    }

    fn turn_is_over(&self, reductions: u64) -> bool {
        reductions - self.turn_began >= SLICE
    }
}

impl Processor {
    /// With `together`, the other clusters take part.
    pub(crate) fn begin_run(&mut self, together: bool) {
        if self.seat == 0 {
            self.cluster.team.reset();
        }
        self.observe_team();
        self.network.is_open = together && self.cluster.port.is_some();
        // What a run adds to the image, it adds in this process alone.
        let is_settled = self.network.common_atoms > 0 && self.cluster.world.has_other_processes();
        if self.network.is_open && !is_settled {
            (self.network.common_atoms, self.network.common_procedures) = self.image.extent();
        }
    }

    /// Makes the first goal of a run ready. What other clusters bind the held terms to is fetched.
    pub(crate) fn spawn_main(&mut self, procedure: ProcedureRef, arguments: &[Word]) {
        if self.network.is_open {
            let fetch = self.image.companion(procedure, &crate::library::FETCH);
            let cluster = self.cluster.clone();
            for term in &mut cluster.roots.lock().held {
                *term = term.marked();
                self.spawn(fetch, &[*term]);
            }
        }
        // Beneath the goals that serve the host, which a program that never waits would starve.
        self.context.base = None;
        let goal = self.goal_with(procedure, arguments);
        self.enqueue(goal);
    }

    /// Runs goals until the run ends.
    pub(crate) fn serve(&mut self, engine: &mut dyn Engine) {
        let cluster = (self.settings.pes > 1 && self.cluster.world.threads.is_none())
            .then(|| self.cluster.clone());
        let _arrays = cluster.map(SharedArrays::enter);
        if self.seat > 0 {
            self.cluster.team.await_goals(self.seat);
        }
        while self.handle_events() {
            if self.network.is_open && self.network.is_congested {
                self.await_credit();
            } else if let Some(allowance) = self.select_level() {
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

    /// With no goal to run. Tells whether the run may go on.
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
        }
        if self.pace.needs.is_pending() {
            return true;
        } else if self.network.is_open {
            self.rest_on_network();
            return true;
        } else if self.awaits_outside() {
            if !self.report_shoen_deadlocks(Occasion::Waiting) {
                self.await_outside(None);
            }
            return true;
        } else if self.report_shoen_deadlocks(Occasion::Quiescent) {
            return true;
        }
        if self.settings.audit {
            self.audit_heap();
        }
        if let Some(deadlock) = self.deadlock() {
            self.halt(Outcome::Deadlock(deadlock));
        } else if self.settings.pes > 1 {
            self.halt(Outcome::Done);
        }
        false
    }

    /// Looks at what the other processors have done, as it must before it touches the heap again.
    fn observe_team(&mut self) {
        self.context.shared = self.cluster.team.is_shared().into();
        self.renew_free_lists();
    }

    fn receive_goals(&mut self) {
        while let Some(batch) = self.cluster.team.receive(self.seat) {
            // The giver is active, which this processor may not have seen yet.
            self.observe_team();
            self.note_handover();
            self.adopt(batch);
        }
    }

    /// Tells whether the run goes on.
    fn handle_events(&mut self) -> bool {
        // An idle processor is woken by the end of the run, and must not join a pause then.
        if self.cluster.team.is_halted() {
            return false;
        }
        if self.settings.pes > 1 {
            self.observe_team();
        }
        self.count_work();
        self.ready_deferred();
        let alerts = self.cluster.team.alerts();
        let is_alerted = std::mem::replace(&mut self.pace.seen_alerts, alerts) != alerts;
        if self.settings.pes > 1 {
            self.receive_goals();
            self.donate_free_lists();
        }
        if is_alerted {
            self.review_levels();
            self.join_pause();
        }
        if self.cluster.team.is_halted() {
            return false;
        }
        if self.network.is_open {
            self.exchange_packets();
        }
        self.continue_releases(crate::heap::LATER_RELEASE_STEPS);
        self.watch_locality();
        self.pause_if_needed();
        self.poll_outside();
        if let Some(outcome) =
            self.overdue_fault().or_else(|| self.reached_limit().map(Outcome::Limit))
        {
            self.halt(outcome);
        }
        !self.cluster.team.is_halted()
    }

    pub fn reached_limit(&self) -> Option<Limit> {
        let world = &self.cluster.world;
        if world.cancelled.load(Relaxed) {
            Some(Limit::Cancelled)
        } else if self
            .settings
            .max_reductions
            .is_some_and(|max| world.reductions.load(Relaxed) > max)
        {
            Some(Limit::Reductions)
        } else if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            Some(Limit::Time)
        } else {
            None
        }
    }

    fn settle_counts(&mut self) {
        let count = std::mem::take(&mut self.context.count);
        self.statistics.reductions += (count / REDUCTION) as u64;
        self.context.reclaimed += (count % REDUCTION) as u64;
    }

    /// Reports the reductions and suspensions since the last time, all of the current environment.
    pub(crate) fn count_work(&mut self) {
        self.settle_counts();
        let waiting = self.context.suspensions.wrapping_sub(self.context.resumptions) as i64;
        let now = (self.statistics.reductions, waiting, self.foreign_resumptions);
        let before = std::mem::replace(&mut self.pace.counted, now);
        let (reductions, suspended) = (now.0 - before.0, now.1 - before.1);
        if self.settings.max_reductions.is_some() {
            self.cluster.world.reductions.fetch_add(reductions, Relaxed);
        }
        let change = suspended - (now.2 - before.2) as i64;
        if change != 0 {
            self.cluster.suspended.fetch_add(change, Relaxed);
        }
        if !self.environment().is_root() && (reductions, suspended) != (0, 0) {
            self.cluster.shoens.lock().count_work(self.environment().shoen, reductions, suspended);
        }
    }

    fn begin_slices(&mut self, allowance: u64) {
        let used = || self.cluster.world.reductions.load(Relaxed);
        let left = self
            .settings
            .max_reductions
            .map_or(u64::MAX, |max| max.saturating_sub(used()).saturating_add(1));
        self.pace.last_reduction = self.statistics.reductions.saturating_add(allowance.min(left));
        self.pace.slices_run = 0;
        self.pace.interrupted = false;
        self.start_slice();
    }

    fn start_slice(&mut self) {
        let slice = self.shuffle.as_mut().map_or(SLICE, |random| random.u64(1..=SHUFFLED_SLICE));
        self.context.limit =
            slice.min(self.pace.last_reduction - self.statistics.reductions) as i64 * REDUCTION;
    }

    /// Compiled code is interrupted at the first slit-check that finds its stack below this address.
    pub fn limit_stack(&mut self, lowest_address: usize) {
        self.pace.stack_limit = lowest_address;
    }

    /// The slit-check of compiled code: grants another slice or interrupts.
    pub(crate) fn slit_check(&mut self, count: i64) {
        self.context.count = count;
        self.settle_counts();
        if self.pace.interrupted {
            return;
        }
        self.pace.slices_run += 1;
        let stack_address = std::ptr::from_ref(&count) as usize;
        if self.pace.slices_run >= self.pace.slices_allowed {
            self.pace.slices_allowed =
                (2 * self.pace.slices_allowed).clamp(1, MAX_SLICES_UNINTERRUPTED);
            self.interrupt();
        } else if self.has_woken_goals()
            || stack_address < self.pace.stack_limit
            || self.statistics.reductions >= self.pace.last_reduction
            || self.reached_limit().is_some()
            || self.settings.pes > 1 && self.is_wanted_by_team()
            || self.network.is_open && (self.flush_network() || self.cluster.team.is_halted())
        {
            self.interrupt();
        } else {
            self.start_slice();
        }
    }

    fn is_wanted_by_team(&mut self) -> bool {
        self.context.shared = self.cluster.team.is_shared().into();
        self.donate_free_lists();
        self.shuffle.is_some()
            || self.cluster.team.alerts() != self.pace.seen_alerts
            || self.taker().is_some()
    }

    /// Whether the engine has to return to the scheduler.
    #[inline]
    pub fn slit_check_is_due(&self) -> bool {
        self.context.count >= self.context.limit
    }

    /// Asks for control back as soon as the running reduction ends.
    pub(crate) fn interrupt(&mut self) {
        self.pace.interrupted = true;
        self.context.limit = i64::MIN;
    }

    pub(crate) fn is_interrupted(&self) -> bool {
        self.pace.interrupted
    }

    /// Ends the run.
    pub fn halt(&mut self, outcome: Outcome) -> Stop {
        self.cluster.world.halt(outcome);
        self.interrupt();
        Stop::Again
    }

    /// Makes `goal` ready once the engine has returned, after the goals that were deferred before it.
    pub(crate) fn defer(&mut self, goal: Goal) {
        self.deferred.push(goal);
        self.interrupt();
    }

    fn ready_deferred(&mut self) {
        let (Some(&first), Some(&last)) = (self.deferred.first(), self.deferred.last()) else {
            return;
        };
        if self.has_woken_goals() {
            self.pace.slices_allowed = 1;
        }
        for pair in self.deferred.windows(2) {
            pair[0].set_next(Some(pair[1]));
        }
        self.deferred.clear();
        self.insert_beneath_woken(first, last);
    }

    /// After a run: whether any goal or shōen is left.
    pub(crate) fn has_leftovers(&self) -> bool {
        self.cluster.suspended.load(Relaxed) != 0
            || self.cluster.port.is_some()
            || self.cluster.shoens.lock().is_in_use()
    }

    /// After a run, before its records are discarded.
    pub(crate) fn forget_goals(&mut self) {
        (self.context.ready, self.context.base, self.context.shared) = (None, None, 0);
        self.context.environment = Environment::MAIN.word();
        self.count_work();
        self.levels.clear();
        (self.pending_fault, self.ending_since) = (None, None);
        self.pace.needs = pause::Needs::default();
    }
}
