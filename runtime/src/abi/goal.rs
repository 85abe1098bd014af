//! The goal record.
//!
//! Records do not move and are not in the collected heap. One that is in use is ready, hooked or
//! waiting for the outside world, and is a root of every collection.

use std::ptr::NonNull;

use super::{Cell, Word};
use crate::ProcedureRef;

/// The next record of a ready-goal stack, a hook list or a free list. A goal that waits on several
/// variables is on no list, and holds here the odd stamp that its hooks repeat.
pub const NEXT: usize = 0;
/// The procedure, or 0 in a free record.
pub const PROCEDURE: usize = 1;
/// The environment of a goal that waits. A ready one gets it, with the MRB set, only for a pause.
pub const ENVIRONMENT: usize = 2;
pub const ARGUMENTS: usize = 3;

/// The number of sizes that records come in.
pub const CLASSES: usize = class_of(kl1b::MAX_ARITY as usize) + 1;

/// The free list that serves goals of `arity`.
pub const fn class_of(arity: usize) -> usize {
    arity / 2
}

pub const fn words_of_class(class: usize) -> usize {
    ARGUMENTS + 2 * class + 1
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Goal(Cell);

impl Goal {
    pub(crate) fn at(cell: Cell) -> Self {
        Self(cell)
    }

    /// # Safety
    /// `address` must be 0 or that of a goal record.
    pub(crate) unsafe fn from_address(address: u64) -> Option<Self> {
        // SAFETY: the caller vouches for the address.
        unsafe { Cell::from_address(address) }.map(Self)
    }

    pub(crate) fn cell(self) -> Cell {
        self.0
    }

    pub fn address(self) -> u64 {
        self.0.address()
    }

    pub(crate) fn next(self) -> Option<Self> {
        self.0.next_free().map(Self)
    }

    pub(crate) fn set_next(self, next: Option<Self>) {
        self.0.set_next_free(next.map(Self::cell));
    }

    pub(crate) fn is_free(self) -> bool {
        self.0.get(PROCEDURE) == Word::ZERO
    }

    pub fn procedure(self) -> ProcedureRef {
        // SAFETY: a record in use holds the address that `set_procedure` or compiled code took
        // from a procedure, and the image outlives every record.
        unsafe { ProcedureRef::new(NonNull::new_unchecked(self.0.get(PROCEDURE).bits() as *mut _)) }
    }

    pub(crate) fn set_procedure(self, procedure: Option<ProcedureRef>) {
        // SAFETY: this field is never read as a term.
        self.0
            .set(PROCEDURE, unsafe { Word::from_bits(procedure.map_or(0, ProcedureRef::address)) });
    }

    pub(crate) fn environment(self) -> Word {
        self.0.get(ENVIRONMENT)
    }

    pub(crate) fn set_environment(self, environment: Word) {
        self.0.set(ENVIRONMENT, environment);
    }

    /// In a pause: whether the goal is on a ready-goal stack.
    pub(crate) fn is_stamped_ready(self) -> bool {
        self.environment().is_marked()
    }

    pub(crate) fn is_daemon(self) -> bool {
        self.procedure().native().is_some_and(|native| native.daemon)
    }

    /// In a pause: whether the goal waits, and may be collected along with its variable.
    pub(crate) fn is_collectable(self) -> bool {
        self.procedure().native().is_some_and(|native| native.collectable)
            && !self.is_stamped_ready()
    }

    pub fn argument(self, index: usize) -> Word {
        self.0.get(ARGUMENTS + index)
    }

    pub fn set_argument(self, index: usize, word: Word) {
        self.0.set(ARGUMENTS + index, word);
    }

    pub fn arguments(self) -> impl DoubleEndedIterator<Item = Word> {
        (0..self.procedure().arity).map(move |index| self.argument(index))
    }
}
