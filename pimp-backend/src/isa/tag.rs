//! How the processor splits a word of the runtime's layout into an 8-bit tag and data.
//!
//! The tag is as many low bits as tell the type: three of a pointer, the MRB alone of an integer,
//! and the whole low byte of anything else. So one mask, all bits but the MRB, compares any types.

use kl1_runtime::abi::{Kind, word};

macro_rules! flags {
    ($table:ident: $($(#[$doc:meta])* $name:ident = $value:expr;)*) => {
        $($(#[$doc])* pub const $name: u8 = $value as u8;)*
        pub const $table: &[(&str, u8)] = &[$((stringify!($name), $name)),*];
    };
}

flags! { TAGS:
    INT = 0;
    MRB = word::MRB;
    LIST = word::LIST_TAG;
    BOX = word::BOXED_TAG;
    REF = word::REFERENCE_TAG;
    ATOM = Kind::Atom;
    UNB = Kind::Unbound;
    MODULE = Kind::Module;
    PREDICATE = Kind::Predicate;
    FUNCTOR = Kind::Functor;
    FLOAT = Kind::Float;
    VECTOR = Kind::Vector;
    STRING = Kind::String;
}

flags! { CONDITION_CODES:
    EQUAL = 1;
    LESS = 2;
    GREATER = 4;
    /// A carry, or a borrow: the first operand is below the second without their signs.
    CARRY = 8;
}

flags! { EVENTS:
    /// `wk` holds a goal.
    WOKEN = 1;
    /// The slice of reductions is used up, or the runtime has asked for control.
    SLICE = 2;
    /// Another processor has signalled, or a packet has arrived.
    SIGNAL = 4;
}

/// The events that only the scheduler can deal with.
pub const SCHEDULER: u8 = SLICE | SIGNAL;

/// What the tag mask register holds.
pub const TYPE_MASK: u8 = !MRB;

/// The bits of `word` that are its tag.
#[inline]
pub fn bits_of(word: u64) -> u64 {
    const BY_LOW_BITS: [u8; 16] = [1, 1, 7, 7, 7, 7, 7, 7, 0xFF, 0xFF, 7, 7, 7, 7, 7, 7];
    BY_LOW_BITS[word as usize % 16].into()
}

/// The data of `word` with another tag.
#[inline]
pub fn replaced(word: u64, tag: u64) -> u64 {
    word & !bits_of(word) | tag
}
