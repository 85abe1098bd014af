//! What compiled code and the runtime agree on: the word, the cells, the goal record, the
//! processor context and the entry points. Every engine derives its offsets from here.

pub mod entry;
mod environment;
pub mod goal;
pub mod word;

pub use environment::{Environment, MAX_PRIORITY, ShoenId};
pub use goal::Goal;
pub use word::{Cell, Kind, Word};

/// The handle of a vector or a string: a header with the length, then these fields.
///
/// The *current* version owns the storage. An older one is a difference from a newer one. A handle
/// with an off path is current and has no other versions.
pub mod array {
    use super::Word;

    /// The storage, or the newer version.
    pub const LINK: usize = 1;
    /// The index at which this version differs. It is negative in a current version, and is a new
    /// number each time that one becomes current again, so that a reader can tell that it was not.
    pub const INDEX: usize = 2;
    /// The element at that index. In a current version, the work spent on older ones.
    pub const VALUE: usize = 3;
    pub const HANDLE_WORDS: usize = 4;
    /// The most words of storage that are copied rather than given versions.
    pub const COPIED_WORDS: usize = 8;
    pub const CURRENT: Word = Word::integer(-1);
}

/// An RC cell. See `heap::counted` for its rules.
pub mod counted {
    /// The only off path to the term, stored with its MRB set.
    pub const TERM: usize = 0;
    /// An integer: [`ONE`] for each reference, and [`SOLE`] if the term is a variable that has no
    /// path but through this cell.
    pub const COUNT: usize = 1;
    pub const WORDS: usize = 2;
    pub const ONE: i64 = 2;
    pub const SOLE: i64 = 1;
}

/// The largest cell, in words, that has a free list.
pub const MAX_LISTED_WORDS: usize = 16;

/// What one reduction adds to [`Context::count`]. The bits below count reclaimed cells.
pub const REDUCTION: i64 = 1 << 26;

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
}

impl Context {
    pub(crate) fn new(environment: Word) -> Self {
        Self {
            limit: 0,
            count: 0,
            ready: None,
            base: None,
            environment,
            shared: 0,
            suspensions: 0,
            resumptions: 0,
            reclaimed: 0,
            result: Word::ZERO,
            operands: [0; _],
            free_cells: [None; _],
            free_counted: None,
            free_goals: [None; _],
            waits: [Word::ZERO; _],
            arguments: [Word::ZERO; _],
        }
    }
}
