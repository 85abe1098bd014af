//! A processor's ready-goal stacks, one for each environment that it has goals of.
//!
//! The stack of the current environment is in the context. Within a stack, goals run depth first,
//! and a woken goal runs before the body goals of the goal that woke it. The shōens of one priority
//! take turns, so an endless loop in one does not starve another.
//!
//! Each stack of a shōen, wherever it is, holds one *token* of that shōen. The `shoen` layer counts them.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Included};

use super::{Goals, SLICE};
use crate::abi::goal::stack;
use crate::abi::{Environment, Goal, MAX_PRIORITY, ShoenId, Word};
use crate::program::ProcedureRef;

/// With more stacks of shōens than this, a review looks only at those of the shōens that it names.
const FEW_LEVELS: usize = 32;
/// A review of all the stacks follows when there have been this many reductions for each.
const REDUCTIONS_PER_REVIEWED_LEVEL: u64 = 256;

/// The stacks that a processor has set aside. Each has a goal, so the heap's limit bounds them.
#[derive(Default)]
pub(super) struct Levels {
    tops: BTreeMap<Environment, Goal>,
    /// The shōen and the priority of each that is a shōen's.
    of_shoens: BTreeSet<(ShoenId, i64)>,
    /// How many reviews the shōens had asked for when the last began.
    seen_reviews: u64,
    /// The count of reductions from which all the stacks are to be reviewed.
    full_review: Option<u64>,
}

impl Levels {
    fn insert(&mut self, environment: Environment, top: Goal) -> Option<Goal> {
        let below = self.tops.insert(environment, top);
        if below.is_none() && !environment.is_root() {
            self.of_shoens.insert((environment.shoen, environment.priority));
        }
        below
    }

    fn remove(&mut self, environment: Environment) -> Option<Batch> {
        let top = self.tops.remove(&environment)?;
        if !environment.is_root() {
            self.of_shoens.remove(&(environment.shoen, environment.priority));
        }
        Some(Batch { environment, top })
    }

    fn most_urgent(&self) -> Option<Environment> {
        self.tops.last_key_value().map(|(&environment, _)| environment)
    }
}

/// A stack of ready goals on its way to a processor. Whoever holds it owns its records and its token.
pub(crate) struct Batch {
    environment: Environment,
    top: Goal,
}

impl Batch {
    /// A stack of one goal that is on no list. The caller sees to the token.
    pub unsafe fn of(goal: Goal, environment: Environment) -> Self {
        goal.set_next(None);
        Self { environment, top: goal }
    }

    /// A stack of goals that are on no list, with the first on top. The caller sees to the token.
    pub unsafe fn of_all(goals: &[Goal], environment: Environment) -> Option<Self> {
        goals.last()?.set_next(None);
        goals.windows(2).for_each(|pair| pair[0].set_next(Some(pair[1])));
        Some(Self { environment, top: goals[0] })
    }

    pub fn environment(&self) -> Environment {
        self.environment
    }

    pub fn top(&self) -> Goal {
        self.top
    }

    /// Lets a collection tell these goals from waiting ones, and see their shōen.
    pub fn stamp(&self) {
        // SAFETY: the batch owns its records.
        unsafe {
            stack(Some(self.top))
                .for_each(|goal| goal.set_environment(self.environment.word().marked()))
        }
    }
}

impl Goals {
    #[inline]
    pub fn environment(&self) -> Environment {
        Environment::of(self.context().environment)
    }

    pub fn priority(&self) -> i64 {
        self.environment().priority
    }

    #[inline]
    pub fn has_woken_goals(&self) -> bool {
        self.context().ready != self.context().base
    }

    /// The goal that is to run next.
    #[inline]
    pub fn top_goal(&self) -> Option<Goal> {
        self.context().ready
    }

    /// Takes the top goal off the ready-goal stack.
    #[inline]
    pub fn pop_goal(&mut self) -> Option<Goal> {
        let context = self.own_context();
        let goal = context.ready?;
        // SAFETY: a ready goal is in use.
        context.ready = unsafe { goal.next() };
        context.base = context.ready;
        Some(goal)
    }

    /// Makes a new goal ready beneath all the others.
    pub(crate) unsafe fn enqueue_last(&mut self, goal: Goal) {
        self.own_context().base = None;
        self.enqueue(goal);
    }

    /// Pushes a body goal, which runs after the goals that its parent woke.
    #[inline]
    pub unsafe fn enqueue(&mut self, goal: Goal) {
        self.insert_beneath_woken(goal, goal);
    }

    #[inline]
    pub(super) unsafe fn insert_beneath_woken(&mut self, first: Goal, last: Goal) {
        let base = self.own_context().base.replace(first);
        last.set_next(base);
        match stack(self.context().ready).take_while(|&goal| Some(goal) != base).last() {
            Some(lowest) => lowest.set_next(Some(first)),
            None => self.own_context().ready = Some(first),
        }
    }

    /// Makes a new goal ready, to run as soon as a woken one would.
    pub(crate) unsafe fn spawn(&mut self, procedure: ProcedureRef, arguments: &[Word]) {
        let goal = self.goal_with(procedure, arguments);
        self.push_woken(goal);
    }

    #[inline]
    pub(crate) unsafe fn push_woken(&mut self, goal: Goal) {
        goal.set_next(self.own_context().ready.replace(goal));
    }

    /// The lowest and the highest priority that the current goal may give.
    pub(crate) fn priority_range(&self) -> (i64, i64) {
        if self.environment().is_root() { (0, MAX_PRIORITY) } else { self.priority_range }
    }

    pub(crate) fn set_priority_range(&mut self, range: (i64, i64)) {
        self.priority_range = range;
    }

    /// Pushes a body goal with a priority, which is brought into the range of the shōen.
    pub unsafe fn enqueue_with_priority(&mut self, goal: Goal, priority: i64) {
        let current = self.environment();
        let (lowest, highest) = self.priority_range();
        match priority.clamp(lowest, highest) {
            priority if priority == current.priority => self.enqueue(goal),
            priority => self.push_elsewhere(goal, Environment { priority, ..current }, false),
        }
    }

    pub unsafe fn enqueue_with_lower_priority(&mut self, goal: Goal, amount: i64) {
        self.enqueue_with_priority(goal, self.priority() - amount.max(0));
    }

    /// Pushes a body goal at `percent` of the way from the shōen's lowest priority to its highest.
    pub unsafe fn enqueue_with_relative_priority(&mut self, goal: Goal, percent: i64) {
        let (lowest, highest) = self.priority_range();
        self.enqueue_with_priority(goal, lowest + (highest - lowest) * percent.clamp(0, 100) / 100);
    }

    /// Makes ready a goal that has waited.
    #[inline]
    pub(crate) unsafe fn resume(&mut self, goal: Goal) {
        if self.options.tracer.is_some() {
            self.trace_resumption(goal);
        }
        if goal.environment() == self.context().environment {
            self.own_context().resumptions += 1;
            self.push_woken(goal);
        } else {
            self.tally.foreign_resumptions += 1;
            self.push_elsewhere(goal, Environment::of(goal.environment()), true);
        }
    }

    /// Makes ready a new goal of the root or of a shōen that the caller keeps alive.
    pub(crate) unsafe fn push_in(&mut self, goal: Goal, environment: Environment) {
        if environment == self.environment() {
            self.push_woken(goal)
        } else {
            self.push_elsewhere(goal, environment, false)
        }
    }

    unsafe fn push_elsewhere(&mut self, goal: Goal, environment: Environment, has_waited: bool) {
        let below = self.levels.insert(environment, goal);
        goal.set_next(below);
        if !environment.is_root() && (has_waited || below.is_none()) {
            self.above.count_in_shoen(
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
        let below = if environment == self.environment() {
            self.own_context().ready.replace(top)
        } else if let Some(below) = self.levels.insert(environment, top) {
            Some(below)
        } else {
            if environment.priority > self.priority() {
                self.interrupt();
            }
            return;
        };
        // SAFETY: the batch owned these records.
        unsafe { stack(Some(top)).last().inspect(|bottom| bottom.set_next(below)) };
        if !environment.is_root() {
            self.above.count_in_shoen(environment.shoen, -1, 0);
        }
    }

    /// Frees the goals of a stack that is never to run. Its token is the caller's.
    pub(crate) fn discard(&mut self, batch: Batch) {
        // SAFETY: the batch owned these records.
        unsafe { stack(Some(batch.top)).for_each(|goal| self.drop_goal(goal)) }
    }

    /// Offers `take` the `most` goals beneath the top one. Each that it takes leaves the stack.
    pub(crate) fn split_off(&mut self, most: usize, mut take: impl FnMut(Goal) -> bool) {
        let Some(mut kept) = self.context().ready else { return };
        // SAFETY: ready goals are in use, and each is either left on the stack or given away.
        unsafe {
            for goal in stack(kept.next()).take(most) {
                if take(goal) { kept.set_next(goal.next()) } else { kept = goal }
            }
        }
    }

    /// A stack, with a token, of `goals` that have been split off the current one.
    pub(crate) unsafe fn batch_of(&mut self, goals: &[Goal]) -> Option<Batch> {
        let batch = Batch::of_all(goals, self.environment())?;
        if !batch.environment.is_root() {
            self.above.count_in_shoen(batch.environment.shoen, 1, 0);
        }
        Some(batch)
    }

    /// Takes out the most urgent stack that is not the current one, if its priority is above `floor`.
    pub(crate) fn spare_level(&mut self, floor: i64) -> Option<Batch> {
        self.levels.remove(self.levels.most_urgent().filter(|level| level.priority > floor)?)
    }

    pub(crate) fn has_many_levels(&self) -> bool {
        self.levels.of_shoens.len() > FEW_LEVELS
    }

    /// Notes that the shōens have asked for `count` reviews, and gives how many they had the last time.
    pub(crate) fn begin_review(&mut self, count: u64) -> u64 {
        std::mem::replace(&mut self.levels.seen_reviews, count)
    }

    /// Whether it is time to review the stacks that a review of named shōens has passed over.
    #[inline]
    pub(crate) fn is_review_overdue(&self) -> bool {
        self.levels.full_review.is_some_and(|due| self.reductions() >= due)
    }

    /// Takes out the stacks, other than the current one, of the shōens that are `barred`. It looks at
    /// those that are `named`, or else at all.
    pub(crate) fn extract_levels(
        &mut self,
        named: Option<&[ShoenId]>,
        mut barred: impl FnMut(ShoenId) -> bool,
    ) -> Vec<Batch> {
        let (now, levels) = (self.reductions(), &mut self.levels);
        let due = now + levels.of_shoens.len() as u64 * REDUCTIONS_PER_REVIEWED_LEVEL;
        levels.full_review = named.map(|_| levels.full_review.unwrap_or(due));
        let mut found: Vec<(ShoenId, i64)> = match named {
            Some(named) => {
                let of = |&shoen| levels.of_shoens.range((shoen, 0)..=(shoen, MAX_PRIORITY));
                named.iter().flat_map(of).copied().collect()
            }
            None => levels.of_shoens.iter().copied().collect(),
        };
        found.retain(|&(shoen, _)| barred(shoen));
        let take = |(shoen, priority)| levels.remove(Environment { priority, shoen });
        found.into_iter().filter_map(take).collect()
    }

    /// Lets a collection tell this processor's ready goals from waiting ones.
    pub(crate) fn stamp_ready_goals(&self) {
        let current = self.context().ready.map(|top| (self.environment(), top));
        let others = self.levels.tops.iter().map(|(&environment, &top)| (environment, top));
        others.chain(current).for_each(|(environment, top)| Batch { environment, top }.stamp());
    }

    /// Whether more than `count` goals are ready.
    pub(crate) fn has_more_ready_than(&self, count: usize) -> bool {
        let tops = self.levels.tops.values().copied().chain(self.context().ready);
        // SAFETY: ready goals are in use.
        tops.flat_map(|top| unsafe { stack(Some(top)) }).nth(count).is_some()
    }

    /// The environment to go on in, if it is not the current one.
    pub(crate) fn next_level(&self) -> Option<Environment> {
        let (current, highest) = (self.environment(), self.levels.most_urgent()?);
        let is_empty = self.top_goal().is_none();
        if highest.priority != current.priority {
            return (is_empty || highest.priority > current.priority).then_some(highest);
        }
        let before = self
            .levels
            .tops
            .range((Included(Environment { shoen: ShoenId::ROOT, ..current }), Excluded(current)));
        (is_empty || self.reductions() - self.tally.turn_began >= SLICE)
            .then(|| before.map(|(&environment, _)| environment).next_back().unwrap_or(highest))
    }

    /// Sets the current stack aside, which must not be an empty one of a shōen: its token would be lost.
    pub(crate) fn switch_level(&mut self, next: Environment) {
        let stack = self.levels.remove(next).map(|batch| batch.top);
        if let Some(top) = std::mem::replace(&mut self.own_context().ready, stack) {
            self.levels.insert(self.environment(), top);
        }
        let context = self.own_context();
        (context.environment, context.base) = (next.word(), stack);
        self.tally.turn_began = self.reductions();
    }

    /// Leaves a shōen for the main environment, and gives its stack if that has goals. Either way
    /// the token is the caller's.
    pub(crate) fn leave_level(&mut self) -> Option<Batch> {
        let (environment, top) = (self.environment(), self.own_context().ready.take());
        self.switch_level(Environment::MAIN);
        Some(Batch { environment, top: top? })
    }

    /// From now on, none of the ready goals counts as just woken.
    pub(crate) fn settle_woken(&mut self) {
        self.own_context().base = self.context().ready;
    }
}
