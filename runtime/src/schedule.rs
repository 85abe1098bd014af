//! Depth-first priority scheduling and slit-checks.
//!
//! An engine runs for a slice of reductions, then makes a slit-check. Compiled code, which calls
//! body goals directly, may be deep in the native stack by then. If the scheduler needs control, the
//! processor is *interrupted*: each goal that is called from then on becomes a record and returns,
//! so the stack unwinds into a list of deferred goals, with no test in any caller.
//!
//! Woken goals run before deferred ones, so that a consumer keeps up with its producer.

use std::io::ErrorKind;
use std::sync::atomic::Ordering;
use std::time::Instant;

use kl1b::arithmetic::MAX_INTEGER;

use crate::abi::{Goal, REDUCTION, Word};
use crate::reactor::Reactor;
use crate::{Engine, Limit, Outcome, ProcedureRef, Processor, Stop};

/// Reductions between two slit-checks.
pub const SLICE: u64 = 2048;

/// Compiled code publishes what it builds only when it returns, so it is interrupted now and then
/// for no other reason: after one slice if the last interruption woke a goal, and otherwise after
/// twice as many as before, up to this.
const MAX_SLICES_UNINTERRUPTED: u32 = 128;

/// An audit visits the whole heap, so there are this many reductions to a cell between two.
const REDUCTIONS_PER_AUDITED_CELL: u64 = 2;

pub(crate) struct Pace {
    interrupted: bool,
    wants_collection: bool,
    wants_major: bool,
    /// The count of reductions that this run may reach.
    last_reduction: u64,
    slices_run: u32,
    slices_allowed: u32,
    stack_limit: usize,
    next_audit: u64,
}

impl Default for Pace {
    fn default() -> Self {
        Self {
            interrupted: false,
            wants_collection: false,
            wants_major: false,
            last_reduction: u64::MAX,
            slices_run: 0,
            slices_allowed: 1,
            stack_limit: 0,
            next_audit: 0,
        }
    }
}

impl Processor {
    /// Runs a goal, and all that it forks, at the highest priority. Afterwards no goal is left, all
    /// output is written, and the processor can run another.
    pub fn run(
        &mut self,
        engine: &mut dyn Engine,
        procedure: ProcedureRef,
        arguments: &[Word],
    ) -> Outcome {
        self.deadline =
            self.settings.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        self.pace.last_reduction = self
            .settings
            .max_reductions
            .map_or(u64::MAX, |max| self.statistics.reductions.saturating_add(max));
        let mut outcome = self.run_to_end(engine, procedure, arguments);
        if let Some((procedure, arguments)) = self.postmortem.take()
            && matches!(outcome, Outcome::Done | Outcome::Fault(_) | Outcome::Deadlock(_))
        {
            let last = self.run_to_end(engine, procedure, &arguments);
            outcome = if outcome == Outcome::Done || matches!(last, Outcome::Exit(_)) {
                last
            } else {
                outcome
            };
            self.postmortem = None;
        }
        let mut host = self.cluster.host();
        let flushed = host.flush_all(&|| self.reached_limit().is_none());
        host.end_run();
        if outcome == Outcome::Limit(Limit::Cancelled) {
            self.canceller().reset();
        }
        match (flushed, outcome) {
            (Err((name, error)), Outcome::Done | Outcome::Exit(0)) => match error.kind() {
                ErrorKind::BrokenPipe if name.starts_with("standard") => Outcome::OutputClosed,
                _ => Outcome::OutputLost(format!("{name}: {error}")),
            },
            (_, outcome) => outcome,
        }
    }

    fn run_to_end(
        &mut self,
        engine: &mut dyn Engine,
        procedure: ProcedureRef,
        arguments: &[Word],
    ) -> Outcome {
        self.context.environment = Word::integer(MAX_INTEGER);
        self.spawn(procedure, arguments);
        let outcome = loop {
            if let Some(outcome) = self.handle_events() {
                break outcome;
            }
            if self.select_level() {
                self.start_slice();
                self.pace.slices_run = 0;
                engine.run(self);
            } else if self.reactor.has_foreground_goal()
                || self.reactor.is_waiting() && self.has_suspended_goals()
            {
                self.await_outside();
            } else {
                break self.quiescent_outcome();
            }
        };
        let outcome = self.take_pending_fault().unwrap_or(outcome);
        if outcome != Outcome::Done || self.context.suspensions != self.context.resumptions {
            self.abandon_goals();
        }
        outcome
    }

    fn abandon_goals(&mut self) {
        (self.context.ready, self.context.base) = (None, None);
        self.context.resumptions = self.context.suspensions;
        self.levels.clear();
        self.deferred.clear();
        self.reactor = Reactor::default();
        self.outcome = None;
        self.discard_records();
    }

    fn handle_events(&mut self) -> Option<Outcome> {
        self.count_reductions();
        self.ready_deferred();
        self.watch_locality();
        if self.pace.wants_collection && self.outcome.is_none() {
            let major = std::mem::take(&mut self.pace.wants_major);
            self.collect_within_limit(major);
        }
        if self.settings.audit && self.statistics.reductions >= self.pace.next_audit {
            self.audit_heap();
        }
        self.poll_outside();
        self.pace.interrupted = false;
        self.outcome
            .take()
            .or_else(|| self.overdue_fault())
            .or_else(|| self.reached_limit().map(Outcome::Limit))
    }

    fn quiescent_outcome(&mut self) -> Outcome {
        if self.settings.audit {
            self.audit_heap();
        }
        self.outcome
            .take()
            .or_else(|| self.deadlock().map(Outcome::Deadlock))
            .unwrap_or(Outcome::Done)
    }

    pub(crate) fn reached_limit(&self) -> Option<Limit> {
        if self.alarm.cancelled.load(Ordering::Relaxed) {
            Some(Limit::Cancelled)
        } else if self.statistics.reductions > self.pace.last_reduction {
            Some(Limit::Reductions)
        } else if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            Some(Limit::Time)
        } else {
            None
        }
    }

    /// Only between reductions. A heap that stays nearly full would be collected without end.
    pub(crate) fn collect_within_limit(&mut self, major: bool) {
        let started = Instant::now();
        let is_full = |processor: &Self| {
            processor.cluster.heap().bytes_in_use() > processor.settings.max_heap / 8 * 7
        };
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
        self.pace.wants_collection = false;
        self.statistics.collection_time += started.elapsed();
    }

    fn audit_heap(&mut self) -> bool {
        let result = self.audit();
        match &result {
            Ok(cells) => {
                self.pace.next_audit =
                    self.statistics.reductions + cells * REDUCTIONS_PER_AUDITED_CELL;
            }
            Err(message) => self.outcome = Some(Outcome::Corrupt(message.clone())),
        }
        result.is_ok()
    }

    fn count_reductions(&mut self) {
        let count = std::mem::take(&mut self.context.count);
        self.statistics.reductions += (count / REDUCTION) as u64;
        self.context.reclaimed += (count % REDUCTION) as u64;
    }

    fn start_slice(&mut self) {
        let allowed =
            self.pace.last_reduction.saturating_sub(self.statistics.reductions).saturating_add(1);
        self.context.limit = SLICE.min(allowed) as i64 * REDUCTION;
    }

    /// Compiled code is interrupted at the first slit-check that finds its stack below this address.
    pub fn limit_stack(&mut self, lowest_address: usize) {
        self.pace.stack_limit = lowest_address;
    }

    /// The slit-check of compiled code: grants another slice or interrupts.
    pub(crate) fn slit_check(&mut self, count: i64) {
        self.context.count = count;
        self.count_reductions();
        if self.pace.interrupted {
            return;
        }
        self.pace.slices_run += 1;
        let stack_address = std::ptr::from_ref(&count) as usize;
        if self.pace.slices_run >= self.pace.slices_allowed {
            self.pace.slices_allowed = (2 * self.pace.slices_allowed).min(MAX_SLICES_UNINTERRUPTED);
            self.interrupt();
        } else if self.has_woken_goals()
            || stack_address < self.pace.stack_limit
            || self.reached_limit().is_some()
        {
            self.interrupt();
        } else {
            self.start_slice();
        }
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

    pub(crate) fn request_collection(&mut self) {
        self.pace.wants_collection = true;
        self.interrupt();
    }

    pub(crate) fn request_major_collection(&mut self) {
        self.pace.wants_major = true;
        self.request_collection();
    }

    /// Ends the run.
    pub fn halt(&mut self, outcome: Outcome) -> Stop {
        self.outcome.get_or_insert(outcome);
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

    #[inline]
    pub fn has_woken_goals(&self) -> bool {
        self.context.ready != self.context.base
    }

    /// Takes the top goal off the ready-goal stack.
    #[inline]
    pub fn pop_goal(&mut self) -> Option<Goal> {
        let goal = self.context.ready?;
        self.context.ready = goal.next();
        self.context.base = self.context.ready;
        Some(goal)
    }

    /// Pushes a body goal, which runs after the goals that its parent woke.
    #[inline]
    pub fn enqueue(&mut self, goal: Goal) {
        self.insert_beneath_woken(goal, goal);
    }

    #[inline]
    fn insert_beneath_woken(&mut self, first: Goal, last: Goal) {
        let base = self.context.base.replace(first);
        last.set_next(base);
        let woken = std::iter::successors(self.context.ready, |goal| goal.next());
        match woken.take_while(|&goal| Some(goal) != base).last() {
            Some(lowest) => lowest.set_next(Some(first)),
            None => self.context.ready = Some(first),
        }
    }

    /// Makes a new goal ready, to run as soon as a woken one would.
    pub fn spawn(&mut self, procedure: ProcedureRef, arguments: &[Word]) {
        let goal = self.goal_with(procedure, arguments);
        self.make_ready(goal, self.context.environment);
    }

    pub fn priority(&self) -> i64 {
        self.context.environment.integer_value()
    }

    pub fn enqueue_with_priority(&mut self, goal: Goal, priority: i64) {
        match Word::integer(priority.max(0)) {
            environment if environment == self.context.environment => self.enqueue(goal),
            environment => self.make_ready(goal, environment),
        }
    }

    pub fn enqueue_with_lower_priority(&mut self, goal: Goal, amount: i64) {
        self.enqueue_with_priority(goal, self.priority() - amount.max(0));
    }

    /// There is one node, and every node number means it.
    pub fn enqueue_to_node(&mut self, goal: Goal, _node: i64) {
        self.enqueue(goal);
    }

    #[inline]
    pub(crate) fn make_ready(&mut self, goal: Goal, environment: Word) {
        if environment == self.context.environment {
            goal.set_next(self.context.ready.replace(goal));
        } else {
            self.make_ready_elsewhere(goal, environment.integer_value());
        }
    }

    fn make_ready_elsewhere(&mut self, goal: Goal, priority: i64) {
        goal.set_next(self.levels.insert(priority, goal));
        if priority > self.priority() {
            self.interrupt();
        }
    }

    /// Makes the stack of the highest priority the ready-goal stack, and tells whether it has a goal.
    fn select_level(&mut self) -> bool {
        let current = self.priority();
        if let Some(highest) = self.levels.last_entry()
            && (self.context.ready.is_none() || *highest.key() > current)
        {
            let (priority, top) = highest.remove_entry();
            if let Some(preempted) = self.context.ready.replace(top) {
                self.levels.insert(current, preempted);
            }
            self.context.environment = Word::integer(priority);
        }
        self.context.base = self.context.ready;
        self.context.ready.is_some()
    }
}
