//! A processor's ready-goal stacks, one for each environment that it has goals of.
//!
//! The stack of the current environment is in the context. Within a stack, goals run depth first,
//! and a woken goal runs before the body goals of the goal that woke it. The shōens of one priority
//! take turns, so an endless loop in one does not starve another.
//!
//! Each stack of a shōen, wherever it is, holds one *token* of that shōen. See [`crate::shoen`].

use std::collections::btree_map::Entry;
use std::ops::Bound::{Excluded, Included};

use crate::abi::{Environment, Goal, MAX_PRIORITY, ShoenId, Word};
use crate::shoen::Shoens;
use crate::{ProcedureRef, Processor};

/// A stack of ready goals on its way to a processor.
pub(crate) struct Batch {
    pub environment: Environment,
    pub top: Goal,
}

// SAFETY: whoever holds a batch is the only one to use its records.
unsafe impl Send for Batch {}

pub(crate) fn stack(top: Option<Goal>) -> impl Iterator<Item = Goal> {
    // The link is read first, so that the caller may free the goal.
    let mut next = top;
    std::iter::from_fn(move || next.inspect(|goal| next = goal.next()))
}

impl Batch {
    /// Lets a collection tell these goals from waiting ones, and see their shōen.
    pub fn stamp(&self) {
        stack(Some(self.top))
            .for_each(|goal| goal.set_environment(self.environment.word().marked()));
    }
}

impl Processor {
    pub fn environment(&self) -> Environment {
        Environment::of(self.context.environment)
    }

    pub fn priority(&self) -> i64 {
        self.environment().priority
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
    pub(super) fn insert_beneath_woken(&mut self, first: Goal, last: Goal) {
        let base = self.context.base.replace(first);
        last.set_next(base);
        match stack(self.context.ready).take_while(|&goal| Some(goal) != base).last() {
            Some(lowest) => lowest.set_next(Some(first)),
            None => self.context.ready = Some(first),
        }
    }

    /// Makes a new goal ready, to run as soon as a woken one would.
    pub fn spawn(&mut self, procedure: ProcedureRef, arguments: &[Word]) {
        let goal = self.goal_with(procedure, arguments);
        self.push_woken(goal);
    }

    #[inline]
    pub(crate) fn push_woken(&mut self, goal: Goal) {
        goal.set_next(self.context.ready.replace(goal));
    }

    /// The priority is brought into the range of the shōen.
    pub fn enqueue_with_priority(&mut self, goal: Goal, priority: i64) {
        let current = self.environment();
        let (lowest, highest) =
            if current.is_root() { (0, MAX_PRIORITY) } else { self.priority_range };
        match priority.clamp(lowest, highest) {
            priority if priority == current.priority => self.enqueue(goal),
            priority => self.push_elsewhere(goal, Environment { priority, ..current }, false),
        }
    }

    pub fn enqueue_with_lower_priority(&mut self, goal: Goal, amount: i64) {
        self.enqueue_with_priority(goal, self.priority() - amount.max(0));
    }

    /// Makes ready a goal that has waited.
    #[inline]
    pub(crate) fn resume(&mut self, goal: Goal) {
        if self.settings.tracer.is_some() {
            self.trace_resumption(goal);
        }
        if goal.environment() == self.context.environment {
            self.context.resumptions += 1;
            self.push_woken(goal);
        } else {
            self.foreign_resumptions += 1;
            self.push_elsewhere(goal, Environment::of(goal.environment()), true);
        }
    }

    /// Makes ready a new goal of the root or of a shōen that the caller keeps alive.
    pub(crate) fn push_in(&mut self, goal: Goal, environment: Environment) {
        if environment == self.environment() {
            self.push_woken(goal)
        } else {
            self.push_elsewhere(goal, environment, false)
        }
    }

    fn push_elsewhere(&mut self, goal: Goal, environment: Environment, has_waited: bool) {
        let below = self.levels.insert(environment, goal);
        goal.set_next(below);
        if !environment.is_root() && (has_waited || below.is_none()) {
            self.cluster.shoens.lock().count(
                environment.shoen,
                below.is_none().into(),
                -i64::from(has_waited),
            );
        }
        if environment.priority > self.priority() {
            self.interrupt();
        }
    }

    /// Takes over a stack and its token.
    pub(crate) fn adopt(&mut self, Batch { environment, top }: Batch) {
        let below = match self.levels.entry(environment) {
            _ if environment == Environment::of(self.context.environment) => {
                self.context.ready.replace(top)
            }
            Entry::Occupied(mut level) => Some(level.insert(top)),
            Entry::Vacant(level) => {
                level.insert(top);
                if environment.priority > self.priority() {
                    self.interrupt();
                }
                return;
            }
        };
        stack(Some(top)).last().inspect(|bottom| bottom.set_next(below));
        if !environment.is_root() {
            self.cluster.shoens.lock().count(environment.shoen, -1, 0);
        }
    }

    /// A stack of goals that have been taken from the current one.
    pub(super) fn batch_of(&mut self, goals: &[Goal]) -> Option<Batch> {
        let (&top, environment) = (goals.first()?, self.environment());
        goals
            .iter()
            .zip(goals[1..].iter().copied().map(Some).chain([None]))
            .for_each(|(goal, next)| goal.set_next(next));
        if !environment.is_root() {
            self.cluster.shoens.lock().count(environment.shoen, 1, 0);
        }
        Some(Batch { environment, top })
    }

    /// The most urgent stack that is not the current one, if its priority is above `floor`.
    pub(super) fn spare_level(&mut self, floor: i64) -> Option<Batch> {
        let (environment, top) =
            self.levels.last_entry().filter(|level| level.key().priority > floor)?.remove_entry();
        Some(Batch { environment, top })
    }

    pub(super) fn stamp_ready_goals(&self) {
        let current = self.context.ready.map(|top| (self.environment(), top));
        let others = self.levels.iter().map(|(&environment, &top)| (environment, top));
        others.chain(current).for_each(|(environment, top)| Batch { environment, top }.stamp());
    }

    /// The environment to go on in, if it is not the current one.
    fn next_level(&self) -> Option<Environment> {
        let (current, (&highest, _)) = (self.environment(), self.levels.last_key_value()?);
        if highest.priority != current.priority {
            return (self.context.ready.is_none() || highest.priority > current.priority)
                .then_some(highest);
        }
        let before = self
            .levels
            .range((Included(Environment { shoen: ShoenId::ROOT, ..current }), Excluded(current)));
        let is_turn_over =
            self.context.ready.is_none() || self.pace.turn_is_over(self.statistics.reductions);
        is_turn_over
            .then(|| before.map(|(&environment, _)| environment).next_back().unwrap_or(highest))
    }

    /// Sets the current stack aside, which must not be an empty one of a shōen.
    fn switch_level(&mut self, next: Environment) {
        if let Some(top) = std::mem::replace(&mut self.context.ready, self.levels.remove(&next)) {
            self.levels.insert(self.environment(), top);
        }
        self.context.environment = next.word();
        self.pace.begin_turn(self.statistics.reductions);
    }

    /// Leaves a shōen for the main environment. The caller takes over its stack and its token.
    fn leave_level(&mut self) {
        self.count_work();
        self.context.ready = None;
        self.switch_level(Environment::MAIN);
    }

    /// Hands the stacks of the shōens that have been stopped or aborted over to them.
    pub(super) fn review_levels(&mut self) {
        let may_not_run = |shoens: &Shoens, environment: &Environment| {
            !environment.is_root() && !shoens.may_run(environment.shoen)
        };
        let shoens = self.cluster.shoens.lock();
        let barred: Vec<(Environment, Goal)> = self
            .levels
            .extract_if(.., |environment, _| may_not_run(&shoens, environment))
            .collect();
        drop(shoens);
        barred.into_iter().for_each(|(environment, top)| self.withhold(Batch { environment, top }));
    }

    /// Makes the most urgent stack that may run the current one, and gives the most reductions that
    /// it may take, or `None` if there is none.
    pub(super) fn select_level(&mut self) -> Option<u64> {
        loop {
            let left = self.environment();
            if self.context.ready.is_none() && !left.is_root() {
                self.leave_level();
                self.release_token(left.shoen);
            }
            if let Some(next) = self.next_level() {
                self.count_work();
                self.switch_level(next);
            }
            self.context.base = self.context.ready;
            let (top, environment) = (self.context.ready?, self.environment());
            if environment.is_root() {
                return Some(u64::MAX);
            }
            if let Some(allowance) = self.permit(environment.shoen) {
                return Some(allowance);
            }
            self.leave_level();
            self.withhold(Batch { environment, top });
        }
    }
}
