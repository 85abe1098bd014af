//! What a goal inherits from its parent: a priority and a shōen, in one integer.

use crate::Word;

/// The priority is in the bits of the integer that this selects.
pub const MAX_PRIORITY: i64 = (1 << 31) - 1;
const SHOEN_SHIFT: u32 = 31;

/// The place of a shōen in its cluster's table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ShoenId(pub u32);

impl ShoenId {
    /// Stands for no shōen: the goals outside all of them have it.
    pub const ROOT: Self = Self(0);
    pub const MAX: Self = Self((1 << 28) - 1);
}

/// A priority and a shōen. Environments are ordered by priority first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Environment {
    pub priority: i64,
    pub shoen: ShoenId,
}

impl Environment {
    pub const MAIN: Self = Self { priority: MAX_PRIORITY, shoen: ShoenId::ROOT };

    #[inline]
    pub const fn word(self) -> Word {
        Word::integer((self.shoen.0 as i64) << SHOEN_SHIFT | self.priority)
    }

    #[inline]
    pub const fn of(word: Word) -> Self {
        let value = word.integer_value();
        Self { priority: value & MAX_PRIORITY, shoen: ShoenId((value >> SHOEN_SHIFT) as u32) }
    }

    #[inline]
    pub fn is_root(self) -> bool {
        self.shoen == ShoenId::ROOT
    }
}
