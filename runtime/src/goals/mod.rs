//! A processor's goals: those that are ready, and how they wait, are woken and fail.

mod compare;
mod culprit;
mod deadlock;
mod fault;
mod goal_term;
mod guard;
mod levels;
mod limits;
mod merge;
mod outcome;
mod slice;
mod suspend;
mod trace;
mod unify;

pub use deadlock::{Deadlock, SuspendedGoal};
pub(crate) use fault::Exception;
pub(crate) use levels::Batch;
pub(crate) use limits::{Limits, Meter};
pub(crate) use merge::Merging;
pub use outcome::{Fault, FaultKind, Limit, Outcome};
pub use slice::SLICE;
pub use trace::Tracer;

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use crate::abi::{Context, Environment, Goal, MAX_PRIORITY, ShoenId, Word};
use crate::program::ProcedureRef;
use crate::term::Builder;

/// The procedure and the line at which a failure is reported.
pub(crate) type Site = (ProcedureRef, u32);

/// The few things that goals need of the layers above, and that cannot wait for the slice to end.
pub(crate) trait Above: Send + Sync {
    /// Unifies dereferenced terms of which the first is a variable that other clusters know of, and
    /// the second is one too or is bound. Gives `false` if either has been bound meanwhile.
    unsafe fn unify_special(&self, goals: &mut Goals, left: Word, right: Word, site: Site) -> bool;

    /// Hooks a list of records on a variable that other clusters know of.
    unsafe fn hook_on_special(&self, goals: &mut Goals, variable: Word, first: Goal);

    /// Adds to the stacks of ready goals and to the waiting goals that a shōen has.
    fn count_in_shoen(&self, shoen: ShoenId, tokens: i64, suspended: i64);

    /// Closes what a goal that is never to run again has open.
    unsafe fn clean_up(&self, goal: Goal);

    /// Has every processor of the cluster look again at which shōens may run.
    fn alert(&self);
}

/// The settings of a run that concern goals.
pub(crate) struct Options {
    /// Whether each procedure's counts are kept.
    pub profile: bool,
    /// The tracer, and what its lines for this processor begin with.
    pub tracer: Option<(Arc<Tracer>, String)>,
    /// Whether another processor can run in the middle of this one's unification.
    pub may_be_preempted: bool,
}

/// A processor as far as goals go. It owns the ready-goal stack, the environment and the counts in
/// the context.
#[repr(C)]
pub struct Goals {
    builder: Builder,
    options: Options,
    above: Arc<dyn Above>,
    limits: Limits,
    /// The ready-goal stacks of the environments other than the current one.
    levels: levels::Levels,
    /// The lowest and the highest priority that the current shōen allows.
    priority_range: (i64, i64),
    /// Goals that compiled code gave up, in the order in which it would have run them.
    deferred: Vec<Goal>,
    /// Whether the next goal that is deferred is to run before those.
    is_hastened: bool,
    /// The suspension stack.
    waits: Vec<Word>,
    /// The procedure that stands in hooks.
    hook: ProcedureRef,
    /// Whether the running guard has packed a term.
    has_packed: bool,
    tally: slice::Tally,
    pending_fault: Option<fault::PendingFault>,
}

impl Goals {
    pub(crate) fn new(
        builder: Builder,
        options: Options,
        limits: Limits,
        above: Arc<dyn Above>,
    ) -> Self {
        Self {
            hook: builder.image().hook(),
            builder,
            options,
            above,
            limits,
            levels: levels::Levels::default(),
            priority_range: (0, MAX_PRIORITY),
            deferred: Vec::new(),
            is_hastened: false,
            waits: Vec::new(),
            has_packed: false,
            tally: slice::Tally::default(),
            pending_fault: None,
        }
    }

    #[inline]
    fn own_context(&mut self) -> &mut Context {
        // SAFETY: this layer changes only the fields that it owns.
        unsafe { self.builder.context_mut() }
    }

    /// Whether engines are to keep each procedure's [`counts`](crate::Procedure::counts).
    #[inline]
    pub fn is_profiled(&self) -> bool {
        self.options.profile
    }

    pub(crate) fn limits(&self) -> &Limits {
        &self.limits
    }

    /// The limit that the run has reached, if any. An engine that is about to take long has to ask.
    pub fn reached_limit(&self) -> Option<Limit> {
        self.limits.reached()
    }

    pub(crate) fn limits_mut(&mut self) -> &mut Limits {
        &mut self.limits
    }

    /// Has every processor of the cluster look again at which shōens may run.
    pub(crate) fn alert_cluster(&self) {
        self.above.alert();
    }

    /// Frees a goal that is never to run, and closes what it has open.
    pub(crate) unsafe fn drop_goal(&mut self, goal: Goal) {
        self.above.clean_up(goal);
        self.free_goal(goal);
    }

    /// Forgets every goal and fault after a run, whose records are about to be discarded.
    pub(crate) fn forget_goals(&mut self) {
        let context = self.own_context();
        (context.ready, context.base, context.environment) = (None, None, Environment::MAIN.word());
        self.levels = levels::Levels::default();
        self.pending_fault = None;
    }
}

impl Deref for Goals {
    type Target = Builder;

    #[inline]
    fn deref(&self) -> &Builder {
        &self.builder
    }
}

impl DerefMut for Goals {
    #[inline]
    fn deref_mut(&mut self) -> &mut Builder {
        &mut self.builder
    }
}
