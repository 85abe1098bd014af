//! The processor context.

use crate::{Cell, Environment, Goal, Word, goal};

/// The largest cell, in words, that has a free list.
pub const MAX_LISTED_WORDS: usize = 1 + crate::array::COPIED_WORDS;

/// What one reduction adds to [`Context::count`]. The bits below count reclaimed cells.
pub const REDUCTION: i64 = 1 << 26;

/// What one step of work that is no reduction takes from [`Context::limit`]. A step is about a word
/// read or written.
pub const STEP: i64 = REDUCTION / 64;

/// The most variables that compiled code can push in [`Context::waits`].
pub const MAX_WAITS: usize = 256;

/// The state of a processing element that compiled code reads and writes. The most used fields
/// come first, where their offsets fit a byte.
#[repr(C)]
pub struct Context {
    /// A slit-check is due once `count` is not below this. An event lowers it.
    pub limit: i64,
    /// Reductions and reclaimed cells since the last slit-check. Compiled code keeps it in a register.
    pub count: i64,
    /// The top of the ready-goal stack, all of whose goals have the current environment.
    pub ready: Option<Goal>,
    /// What was on top when the running goal had been popped. Goals above it were woken since.
    pub base: Option<Goal>,
    /// The running goal's [`Environment`].
    pub environment: Word,
    /// Not 0 while other processors are active, and variables have to be changed atomically.
    pub shared: u64,
    pub suspensions: u64,
    pub resumptions: u64,
    /// The free list of each cell size, linked through the first word.
    pub free_cells: [Option<Cell>; MAX_LISTED_WORDS + 1],
    /// Reclaimed cells other than those in `count`.
    pub reclaimed: u64,
    /// How often a slow path has followed a shared reference to a value, which a collection would bypass.
    pub detours: u64,
    /// What an entry point returns, since calls that preserve every register cannot.
    pub result: Word,
    /// What a slow path is called with: passing that in registers would tie the fast path's
    /// register allocation to the calling convention.
    pub operands: [u64; 5],
    pub free_counted: Option<Cell>,
    pub free_goals: [Option<Goal>; goal::CLASSES],
    /// The suspension stack of compiled code.
    pub waits: [Word; MAX_WAITS],
    /// The arguments of an entry point that takes a goal, and its outputs afterwards.
    pub arguments: [Word; kl1b::MAX_ARITY as usize],
    /// Whether the scheduler has asked for control back. See [`Self::interrupt`].
    pub is_interrupted: bool,
}

impl Context {
    /// Shortens the slice for work that is no reduction, so that limits are seen in time.
    #[inline]
    pub fn charge(&mut self, steps: usize) {
        self.limit = self.limit.saturating_sub(steps.min(u32::MAX as usize) as i64 * STEP);
    }

    /// Ends the slice as soon as the running reduction does.
    #[inline]
    pub fn interrupt(&mut self) {
        self.is_interrupted = true;
        self.limit = i64::MIN;
    }
}

impl Default for Context {
    fn default() -> Self {
        Self {
            limit: 0,
            count: 0,
            ready: None,
            base: None,
            environment: Environment::MAIN.word(),
            shared: 0,
            suspensions: 0,
            resumptions: 0,
            reclaimed: 0,
            detours: 0,
            result: Word::ZERO,
            operands: [0; _],
            free_cells: [None; _],
            free_counted: None,
            free_goals: [None; _],
            waits: [Word::ZERO; _],
            arguments: [Word::ZERO; _],
            is_interrupted: false,
        }
    }
}
