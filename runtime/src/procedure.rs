//! A predicate as the engines see it: linked, and with what they have learnt about it.

use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::{
    AtomicBool, AtomicI64, AtomicU32, AtomicU64, AtomicUsize, Ordering::Relaxed,
};
use std::sync::{Arc, Mutex, OnceLock};

use kl1b::PredicateName;

use serde::{Deserialize, Serialize};

use crate::Native;
use crate::abi::Word;

pub type Instruction = kl1b::Instruction<Word, ProcedureRef>;

/// Verified KL1-B with its literals and callees resolved, and its cases sorted by the bits of
/// their constant or header.
pub struct Code {
    pub instructions: Box<[Instruction]>,
    pub lines: Box<[u32]>,
    /// Set if this is one built-in goal of a clause: the goal, with `'$'(N)` for its arguments.
    pub builtin: Option<Word>,
    /// What the interpreter has counted at each instruction: at `commit` the commitments, and at
    /// `collect_*` the paths that were on.
    pub(crate) tallies: Box<[AtomicU32]>,
}

impl Code {
    pub fn tally(&self, at: usize) -> u32 {
        self.tallies[at].load(Relaxed)
    }

    #[inline]
    pub fn add_to_tally(&self, at: usize) {
        self.tallies[at].store(self.tally(at).saturating_add(1), Relaxed);
    }
}

pub enum Body {
    Code(Code),
    Native(&'static Native),
}

/// Where a goal is written.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    pub file: Arc<str>,
    pub line: u32,
}

impl std::fmt::Display for Position {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

/// A native predicate has one procedure for each call of it, so that its faults name the caller's line.
#[repr(C)]
pub struct Procedure {
    /// The host code that runs a goal record of this procedure, or 0.
    pub entry: AtomicUsize,
    pub arity: usize,
    pub number: u32,
    pub name: PredicateName,
    pub position: Position,
    /// The module of the clause that calls a native predicate.
    pub(crate) caller: kl1b::Name,
    pub profile: Profile,
    pub counts: Counts,
    pub(crate) foreign: OnceLock<crate::Foreign>,
    pub(crate) body: OnceLock<Body>,
    /// The native procedures that this one has made goals of.
    pub(crate) companions: Mutex<Vec<ProcedureRef>>,
}

impl Procedure {
    pub fn body(&self) -> &Body {
        self.body.get().expect("no goal is made before its procedure is linked")
    }

    pub fn is_linked(&self) -> bool {
        self.body.get().is_some()
    }

    pub fn code(&self) -> Option<&Code> {
        match self.body() {
            Body::Code(code) => Some(code),
            Body::Native(_) => None,
        }
    }

    pub fn native(&self) -> Option<&'static Native> {
        match self.body() {
            Body::Code(_) => None,
            Body::Native(native) => Some(native),
        }
    }
}

/// Exact counts, which are kept only if [`Settings::profile`](crate::Settings::profile) says so.
#[derive(Default)]
pub struct Counts {
    pub reductions: AtomicU64,
    pub suspensions: AtomicU64,
}

/// Counts that steer compilation. Processors may lose each other's updates, which does no harm.
#[derive(Default)]
pub struct Profile {
    /// How many more goals are worth interpreting before the procedure is compiled.
    patience: AtomicI64,
    goals: AtomicU32,
    suspensions: AtomicU32,
    /// Suspensions that compiled code has left to the runtime, and the reductions at the last review.
    late_suspensions: AtomicU32,
    reviewed_at: AtomicU64,
    outdated: AtomicBool,
    reads: AtomicU64,
}

impl Profile {
    pub fn is_hot(&self) -> bool {
        self.patience.load(Relaxed) <= 0
    }

    pub fn set_patience(&self, goals: i64) {
        self.patience.store(goals, Relaxed);
    }

    pub fn lose_patience_beyond(&self, goals: i64) {
        self.patience.fetch_min(goals, Relaxed);
    }

    /// Notes a cost, counted in interpreted goals, that compiled code would not have had.
    pub fn warm(&self, goals: i64) {
        self.set_patience(self.patience.load(Relaxed).saturating_sub(goals));
    }

    pub fn count_goal(&self) {
        self.warm(1);
        self.goals.store(self.goals().saturating_add(1), Relaxed);
    }

    pub fn count_suspension(&self) {
        self.suspensions.store(self.suspensions().saturating_add(1), Relaxed);
    }

    /// Notes a suspension in compiled code. Tells whether they have turned out to be so frequent
    /// that the code should be compiled again, which happens at most once.
    pub(crate) fn count_late_suspension(&self, reductions: u64) -> bool {
        const BETWEEN_REVIEWS: u32 = 4096;
        const MOST_REDUCTIONS_EACH: u64 = 32;
        let count = self.late_suspensions.load(Relaxed).wrapping_add(1);
        self.late_suspensions.store(count, Relaxed);
        count.is_multiple_of(BETWEEN_REVIEWS)
            && reductions.abs_diff(self.reviewed_at.swap(reductions, Relaxed))
                < MOST_REDUCTIONS_EACH * u64::from(BETWEEN_REVIEWS)
            && self.suspensions.swap(u32::MAX, Relaxed) != u32::MAX
            && !self.outdated.swap(true, Relaxed)
    }

    /// Whether its code is to be thrown away. Asking answers it.
    pub fn take_outdated(&self) -> bool {
        self.outdated.swap(false, Relaxed)
    }

    /// A bit for each argument that it is known to wait for, itself or in something that it calls.
    pub fn reads(&self) -> u64 {
        self.reads.load(Relaxed)
    }

    pub fn add_reads(&self, reads: u64) {
        self.reads.fetch_or(reads, Relaxed);
    }

    /// Whether it suspends all the time. With no profile, it is assumed to.
    pub fn is_process(&self) -> bool {
        const GOALS_PER_SUSPENSION: u32 = 16;
        self.suspensions().saturating_mul(GOALS_PER_SUSPENSION) >= self.goals()
    }

    /// The goals that were interpreted.
    pub fn goals(&self) -> u32 {
        self.goals.load(Relaxed)
    }

    /// How many of those suspended.
    pub fn suspensions(&self) -> u32 {
        self.suspensions.load(Relaxed)
    }
}

/// A procedure of an image. It must not outlive the image, which every processor keeps alive.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct ProcedureRef(NonNull<Procedure>);

impl ProcedureRef {
    /// # Safety
    /// `procedure` must point into an image that outlives every use of the result.
    pub(crate) unsafe fn new(procedure: NonNull<Procedure>) -> Self {
        Self(procedure)
    }

    pub fn address(self) -> u64 {
        self.0.as_ptr() as u64
    }
}

impl Deref for ProcedureRef {
    type Target = Procedure;

    fn deref(&self) -> &Procedure {
        // SAFETY: an image neither moves nor drops a procedure while it lives.
        unsafe { self.0.as_ref() }
    }
}

impl std::fmt::Debug for ProcedureRef {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", self.name)
    }
}

// SAFETY: it is a shared reference to a procedure, whose mutable parts are atomic.
unsafe impl Send for ProcedureRef {}
// SAFETY: as above.
unsafe impl Sync for ProcedureRef {}
