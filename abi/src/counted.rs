//! The fields of an RC cell. The runtime's `heap::counted` has the rules for them.

use crate::word::{REFERENCE_TAG, WORD_BYTES};
use crate::{Cell, Word};

/// The only off path to the term, stored with its MRB set.
pub const TERM: usize = 0;
/// An integer: [`ONE`] for each reference, and [`SOLE`] if the term is a variable that has no
/// path but through this cell.
pub const COUNT: usize = 1;
pub const WORDS: usize = 2;
pub const ONE: i64 = 2;
pub const SOLE: i64 = 1;

/// Under LRC an RC cell starts at an even word and a cell of one word lies at an odd one. So these
/// bits of a word are the tag of a reference exactly if it is a counted reference.
pub const REFERENCE_MASK: u64 = 0b1111;

/// Whether `word` is a counted reference, if the collector is LRC.
#[inline]
pub const fn is_reference(word: Word) -> bool {
    word.bits() & REFERENCE_MASK == REFERENCE_TAG
}

/// Where under LRC a cell of one word lies in a `pair` of words.
#[inline]
pub unsafe fn odd_word(pair: Cell) -> Cell {
    Cell::from_address(pair.address() | WORD_BYTES as u64).unwrap_unchecked()
}
