//! The goal record.
//!
//! Records do not move and are not in the collected heap. One that is in use is ready, hooked or
//! waiting for the outside world, and is a root of every collection.
//!
//! A goal that waits on one variable is itself on that variable's hook list. One that waits on
//! several is on no list: each variable gets a *hook*, a record that names the goal and repeats a
//! *stamp* that the goal holds in place of a link. Waking the goal overwrites the stamp, which makes
//! its other hooks stale.

use crate::{Cell, Kind, Word};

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
#[inline]
pub const fn class_of(arity: usize) -> usize {
    arity / 2
}

pub const fn words_of_class(class: usize) -> usize {
    ARGUMENTS + 2 * class + 1
}

/// The layout of a hook, and the states of a stamp.
pub mod hook {
    use super::{Kind, Word};

    /// In the environment of a hook, where no goal has it.
    pub const MARK: Word = Word::special(Kind::Unbound, 1);
    /// The argument that holds the address of the goal.
    pub const GOAL: usize = 0;
    /// The argument that repeats the goal's stamp.
    pub const STAMP: usize = 1;

    /// Added to a stamp, whose low two bits are 0, while the goal's hooks are still being set.
    pub const ARMING: i64 = 1;
    /// Added to a stamp once one of the goal's variables has been bound.
    pub const FIRED: i64 = 2;

    #[inline]
    pub const fn with_state(stamp: Word, state: i64) -> Word {
        Word::integer(stamp.integer_value() + state).marked()
    }
}

/// The address of a goal record or a hook.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Goal(Cell);

impl Goal {
    #[inline]
    pub fn at(cell: Cell) -> Self {
        Self(cell)
    }

    #[inline]
    pub fn from_address(address: u64) -> Option<Self> {
        Cell::from_address(address).map(Self)
    }

    #[inline]
    pub fn cell(self) -> Cell {
        self.0
    }

    #[inline]
    pub fn address(self) -> u64 {
        self.0.address()
    }

    #[inline]
    pub unsafe fn next(self) -> Option<Self> {
        self.0.next_free().map(Self)
    }

    #[inline]
    pub unsafe fn set_next(self, next: Option<Self>) {
        self.0.set_next_free(next.map(Self::cell));
    }

    #[inline]
    pub unsafe fn is_free(self) -> bool {
        self.0.get(PROCEDURE) == Word::ZERO
    }

    #[inline]
    pub unsafe fn set_free(self) {
        self.0.set(PROCEDURE, Word::ZERO);
    }

    #[inline]
    pub unsafe fn environment(self) -> Word {
        self.0.get(ENVIRONMENT)
    }

    #[inline]
    pub unsafe fn set_environment(self, environment: Word) {
        self.0.set(ENVIRONMENT, environment);
    }

    /// Whether the goal is on a ready-goal stack. That is recorded only while processors are paused.
    #[inline]
    pub unsafe fn is_stamped_ready(self) -> bool {
        self.environment().is_marked()
    }

    #[inline]
    pub unsafe fn argument(self, index: usize) -> Word {
        self.0.get(ARGUMENTS + index)
    }

    #[inline]
    pub unsafe fn set_argument(self, index: usize, word: Word) {
        self.0.set(ARGUMENTS + index, word);
    }

    /// Where a goal that waits on several variables keeps its stamp.
    #[inline]
    pub unsafe fn stamp_cell(self) -> Cell {
        self.0.offset(NEXT)
    }

    /// The goal that this record names if it is a hook, whether or not that still waits.
    #[inline]
    pub unsafe fn named_goal(self) -> Option<Self> {
        if self.environment() != hook::MARK {
            return None;
        }
        // Slabs are dropped only once every hook that names a record in them is gone.
        Self::from_address(self.argument(hook::GOAL).bits())
    }

    /// The goal that this record on a hook list would wake.
    #[inline]
    pub unsafe fn waiting_goal(self) -> Option<Self> {
        let Some(goal) = self.named_goal() else { return Some(self) };
        let stamp = self.argument(hook::STAMP);
        let waiting = [stamp, hook::with_state(stamp, hook::ARMING)];
        waiting.contains(&goal.stamp_cell().content()).then_some(goal)
    }
}

/// The records of a ready-goal stack or a hook list, which must stay live until each is given.
/// Its link has been read by then, so the caller may free it.
#[inline]
pub unsafe fn stack(top: Option<Goal>) -> impl Iterator<Item = Goal> {
    let mut next = top;
    std::iter::from_fn(move || next.inspect(|goal| next = goal.next()))
}
