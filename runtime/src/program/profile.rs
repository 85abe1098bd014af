//! What the engines count for each procedure. Only [`Counts`] is exact: elsewhere processors may
//! lose each other's updates, which does no harm.

use std::sync::atomic::{
    AtomicBool, AtomicI64, AtomicU32, AtomicU64, AtomicUsize, Ordering::Relaxed,
};

use kl1b::Type;

/// The figures of `--profile`, which are kept only when that is asked for.
#[derive(Default)]
pub struct Counts {
    pub reductions: AtomicU64,
    pub suspensions: AtomicU64,
}

/// How a procedure has behaved, which steers its compilation and the sharing of its goals.
#[derive(Default)]
pub struct Profile {
    goals: AtomicU32,
    suspensions: AtomicU32,
    streams: AtomicU64,
    awaits: AtomicU64,
    needs: AtomicU64,
    reads: AtomicU64,
}

impl Profile {
    #[inline]
    pub fn count_goal(&self) {
        self.goals.store(self.goals().saturating_add(1), Relaxed);
    }

    #[inline]
    pub fn count_suspension(&self) {
        self.suspensions.store(self.suspensions().saturating_add(1), Relaxed);
    }

    /// How many of its goals were interpreted.
    #[inline]
    pub fn goals(&self) -> u32 {
        self.goals.load(Relaxed)
    }

    /// How many of the interpreted goals suspended.
    #[inline]
    pub fn suspensions(&self) -> u32 {
        self.suspensions.load(Relaxed)
    }

    /// Whether it suspends all the time. With no profile, it is assumed to.
    pub fn is_process(&self) -> bool {
        const GOALS_PER_SUSPENSION: u32 = 16;
        self.suspensions().saturating_mul(GOALS_PER_SUSPENSION) >= self.goals()
    }

    /// Whether its first goals have shown it to be a process. One that is declared so later may only have
    /// been running too close behind its producer.
    pub(crate) fn was_born_a_process(&self) -> bool {
        (1..u32::MAX).contains(&self.suspensions()) && self.is_process()
    }

    /// Makes it count as a process for good, and tells whether this is the first time.
    pub fn declare_process(&self) -> bool {
        self.suspensions.swap(u32::MAX, Relaxed) != u32::MAX
    }

    /// A bit for each argument that it is known to wait for, itself or in something that it calls.
    pub fn reads(&self) -> u64 {
        self.reads.load(Relaxed)
    }

    /// Those of its [`Self::reads`] that a guard of a clause waits for, and not only a built-in goal.
    pub fn needs(&self) -> u64 {
        self.needs.load(Relaxed)
    }

    /// Those of its [`Self::needs`] that its own guards wait for.
    pub fn awaits(&self) -> u64 {
        self.awaits.load(Relaxed)
    }

    /// Those of its [`Self::awaits`] that it consumes in a loop that does work, and not by forking other consumers.
    pub(crate) fn streams(&self) -> u64 {
        self.streams.load(Relaxed)
    }

    pub(super) fn add_streams(&self, streams: u64) {
        self.streams.fetch_or(streams, Relaxed);
    }

    pub(super) fn set_awaits(&self, awaits: u64) {
        self.awaits.store(awaits, Relaxed);
        self.add_needs(awaits);
    }

    pub(super) fn add_needs(&self, needs: u64) {
        self.needs.fetch_or(needs, Relaxed);
        self.add_reads(needs);
    }

    /// Takes over the counts of goals and suspensions.
    pub(super) fn copy_counts(&self, other: &Self) {
        self.goals.store(other.goals(), Relaxed);
        self.suspensions.store(other.suspensions(), Relaxed);
    }

    pub(super) fn add_reads(&self, reads: u64) {
        self.reads.fetch_or(reads, Relaxed);
    }
}

/// The types of the terms that a test has not passed on. `None` stands for an unbound variable.
#[derive(Clone, Copy, Default)]
pub struct Misses(pub(super) u32);

impl Misses {
    pub const ANY: Self = Self(u32::MAX);

    #[inline]
    pub(super) fn of(ty: Option<Type>) -> Self {
        Self(ty.map_or(1, |ty| 2 << ty as u32))
    }

    pub fn has(self, ty: Option<Type>) -> bool {
        self.0 & Self::of(ty).0 != 0
    }

    #[must_use]
    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// Where an engine that compiles keeps its view of a procedure. The runtime decides nothing by it.
#[derive(Default)]
pub struct Tier {
    /// How many more goals the interpreter runs before it leaves them to the compiling engine.
    budget: AtomicI64,
    /// How often compiled code has left a suspension to the runtime.
    pub late_suspensions: AtomicU32,
    /// The count of reductions when those were last looked at.
    pub reviewed_at: AtomicU64,
    /// Whether the compiled code is to be replaced.
    pub is_outdated: AtomicBool,
    /// Whether it waits for the compiler's thread.
    pub is_requested: AtomicBool,
    /// Whether its newest entry was compiled ahead of time.
    pub is_saved: AtomicBool,
    /// How often it has committed to a clause that its code lacks.
    pub unseen_commits: AtomicUsize,
}

impl Tier {
    #[inline]
    pub fn budget(&self) -> i64 {
        self.budget.load(Relaxed)
    }

    #[inline]
    pub fn set_budget(&self, goals: i64) {
        self.budget.store(goals, Relaxed);
    }

    /// Notes a cost, counted in interpreted goals, that compiled code would not have had.
    #[inline]
    pub fn spend(&self, goals: i64) {
        self.set_budget(self.budget().saturating_sub(goals));
    }

    /// Whether the procedure has been left to the interpreter for good.
    #[inline]
    pub fn is_endless(&self) -> bool {
        self.budget() > i64::MAX / 2
    }

    #[inline]
    pub fn is_spent(&self) -> bool {
        self.budget() <= 0
    }
}
