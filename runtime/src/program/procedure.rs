//! A predicate as the engines see it, once it is linked.

use std::any::Any;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use kl1b::{Name, PredicateName, Type};
use serde::{Deserialize, Serialize};

use super::{Counts, Misses, Native, Profile, Tier};
use crate::abi::Word;

pub type Instruction = kl1b::Instruction<Word, ProcedureRef>;

/// Verified KL1-B with its literals and callees resolved, and its cases sorted by the bits of
/// their constant or header.
pub struct Code {
    pub instructions: Box<[Instruction]>,
    pub lines: Box<[u32]>,
    /// Set if this is one built-in goal of a clause: the goal, with `'$'(N)` for its arguments.
    pub builtin: Option<Word>,
    /// What the interpreter has counted at each instruction: at `commit` the commitments, at
    /// `collect_*` the paths that were on, at `get_*_value` the structures that it has read, and at a test the [`Misses`].
    tallies: Box<[AtomicU32]>,
}

impl Code {
    pub(super) fn new(
        instructions: Box<[Instruction]>,
        lines: Box<[u32]>,
        builtin: Option<Word>,
    ) -> Self {
        let tallies = instructions.iter().map(|_| AtomicU32::new(0)).collect();
        Self { instructions, lines, builtin, tallies }
    }

    #[inline]
    pub fn tally(&self, at: usize) -> u32 {
        self.tallies[at].load(Ordering::Relaxed)
    }

    #[inline]
    pub fn add_to_tally(&self, at: usize) {
        self.tallies[at].store(self.tally(at).saturating_add(1), Ordering::Relaxed);
    }

    pub(super) fn set_tally(&self, at: usize, tally: u32) {
        self.tallies[at].store(tally, Ordering::Relaxed);
    }

    pub fn misses(&self, at: usize) -> Misses {
        Misses(self.tally(at))
    }

    /// Notes that the test at `at` has not passed on a term of this type, or on a variable.
    #[inline]
    pub fn note_miss(&self, at: usize, ty: Option<Type>) {
        self.tallies[at].store(self.tally(at) | Misses::of(ty).0, Ordering::Relaxed);
    }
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

/// Whose code a procedure has. `instance` defines the terms.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// The program's own, or a native that the program calls.
    Program,
    /// The library's, with no place in the program.
    Library,
    /// That of a library predicate, for one call in the program.
    Head,
    /// That of a member of the instance with this head.
    Member(ProcedureRef),
}

/// Where a procedure is defined or, if it is a native or belongs to an instance, called.
#[derive(Clone)]
pub(super) struct Origin {
    pub position: Position,
    pub module: Name,
    pub role: Role,
    /// See [`ProcedureRef::anchor`]. `None` if the procedure is its own.
    pub anchor: Option<ProcedureRef>,
}

impl Origin {
    /// For a native that no clause calls. Goals that it is given as terms are looked for in `main`.
    pub fn library() -> Self {
        let position = Position { file: "library".into(), line: 0 };
        Self { position, module: "main".into(), role: Role::Library, anchor: None }
    }
}

/// How many of the predicate objects that one call applies are remembered.
const MAX_TARGETS: usize = 6;

/// What a native that is defined at run time needs besides its arguments.
pub(crate) type State = Arc<dyn Any + Send + Sync>;

/// A predicate of the library has one procedure for each call of it, so that its faults name the
/// caller's line.
#[repr(C)]
pub struct Procedure {
    /// The host code that runs a goal record of this procedure, or 0.
    entry: AtomicUsize,
    /// The last entry that was set, which may be restored, or 0.
    stand_in: AtomicUsize,
    pub arity: usize,
    pub number: u32,
    native: Option<&'static Native>,
    pub name: PredicateName,
    pub position: Position,
    module: Name,
    role: Role,
    anchor: Option<ProcedureRef>,
    pub profile: Profile,
    pub tier: Tier,
    pub counts: Counts,
    code: OnceLock<Code>,
    state: Option<State>,
    companions: Mutex<Vec<ProcedureRef>>,
    first_callee: OnceLock<(ProcedureRef, ProcedureRef)>,
    targets: OnceLock<Box<[OnceLock<ProcedureRef>; MAX_TARGETS]>>,
}

impl Procedure {
    /// Where compiled code finds what [`Self::entry`] gives.
    pub const ENTRY_OFFSET: usize = std::mem::offset_of!(Self, entry);

    pub(super) fn new(
        number: u32,
        name: PredicateName,
        Origin { position, module, role, anchor }: Origin,
        native: Option<&'static Native>,
        state: Option<State>,
    ) -> Self {
        Self {
            entry: AtomicUsize::new(0),
            stand_in: AtomicUsize::new(0),
            arity: name.arity as usize,
            number,
            native,
            name,
            position,
            module,
            role,
            anchor,
            profile: Profile::default(),
            tier: Tier::default(),
            counts: Counts::default(),
            code: OnceLock::new(),
            state,
            companions: Mutex::default(),
            first_callee: OnceLock::new(),
            targets: OnceLock::new(),
        }
    }

    /// The address of the host code that runs a goal record of this procedure, or 0.
    #[inline]
    pub fn entry(&self) -> usize {
        self.entry.load(Ordering::Acquire)
    }

    /// # Safety
    /// `address` must be that of code which runs a goal record of this procedure, and which stays
    /// mapped until [`Self::drop_entry`].
    pub unsafe fn set_entry(&self, address: usize) {
        self.stand_in.store(address, Ordering::Release);
        self.entry.store(address, Ordering::Release);
    }

    /// Brings back the entry that has been cleared, and tells whether there is one to bring back.
    pub fn restore_entry(&self) -> bool {
        let address = self.stand_in.load(Ordering::Acquire);
        _ = self.entry.compare_exchange(0, address, Ordering::Release, Ordering::Relaxed);
        address != 0
    }

    /// Clears the entry so that it cannot be restored.
    pub fn drop_entry(&self) {
        self.stand_in.store(0, Ordering::Relaxed);
        self.clear_entry();
    }

    pub fn clear_entry(&self) {
        self.entry.store(0, Ordering::Relaxed);
    }

    /// Whether goals may be made of it. A load that fails leaves procedures that are not linked.
    pub fn is_linked(&self) -> bool {
        self.native.is_some() || self.code().is_some()
    }

    #[inline]
    pub fn code(&self) -> Option<&Code> {
        self.code.get()
    }

    pub(super) fn set_code(&self, code: Code) {
        self.code.get_or_init(|| code);
    }

    #[inline]
    pub fn native(&self) -> Option<&'static Native> {
        self.native
    }

    #[inline]
    pub(crate) fn runs(&self, native: &Native) -> bool {
        self.native.is_some_and(|own| std::ptr::addr_eq(own, native))
    }

    pub(crate) fn state(&self) -> Option<&State> {
        self.state.as_ref()
    }

    /// For a native, the module of the clause that calls it. Otherwise its own module.
    pub(crate) fn calling_module(&self) -> &Name {
        &self.module
    }

    #[inline]
    pub(crate) fn role(&self) -> Role {
        self.role
    }

    /// Its module as a report names it: without the `$` that hides one from programs.
    pub(crate) fn public_module(&self) -> &[u8] {
        let module = self.name.module.as_bytes();
        module.strip_prefix(b"$").unwrap_or(module)
    }

    /// The first library predicate that this native has called, and the copy that it has got. That
    /// is found without a lock.
    #[inline]
    pub(super) fn first_callee(&self) -> &OnceLock<(ProcedureRef, ProcedureRef)> {
        &self.first_callee
    }

    /// For a call of `apply`, the first few predicates of the program that it has been given.
    pub fn targets(&self) -> impl Iterator<Item = ProcedureRef> {
        self.targets
            .get()
            .into_iter()
            .flat_map(|targets| targets.iter())
            .map_while(OnceLock::get)
            .copied()
    }

    #[inline]
    pub(crate) fn note_target(&self, target: ProcedureRef) {
        if target.role == Role::Program && target.native.is_none() {
            let targets = self.targets.get_or_init(Box::default);
            _ = targets.iter().any(|known| *known.get_or_init(|| target) == target);
        }
    }

    /// The procedures that [`Image::companion`](super::Image::companion) has made for this one.
    pub(super) fn companions(&self) -> MutexGuard<'_, Vec<ProcedureRef>> {
        self.companions.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A procedure of an image. It must not outlive the image, which every processor keeps alive.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct ProcedureRef(NonNull<Procedure>);

impl ProcedureRef {
    /// # Safety
    /// `procedure` must point into an image that outlives every use of the result.
    #[inline]
    pub(super) unsafe fn new(procedure: NonNull<Procedure>) -> Self {
        Self(procedure)
    }

    #[inline]
    pub fn address(self) -> u64 {
        self.0.as_ptr() as u64
    }

    /// The head of the instance that it belongs to, if any.
    pub(crate) fn head(self) -> Option<Self> {
        match self.role {
            Role::Head => Some(self),
            Role::Member(head) => Some(head),
            Role::Program | Role::Library => None,
        }
    }

    /// A procedure of the program's own that has the file and the calling module of this one. The
    /// linker has made it, so every cluster knows it by its number.
    pub(crate) fn anchor(self) -> Self {
        self.anchor.unwrap_or(self)
    }

    /// The origin of a procedure that carries on the work of this one.
    pub(super) fn origin(self) -> Origin {
        Origin {
            position: self.position.clone(),
            module: self.module.clone(),
            role: self.head().map_or(self.role, Role::Member),
            anchor: Some(self.anchor()),
        }
    }
}

impl Deref for ProcedureRef {
    type Target = Procedure;

    #[inline]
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
