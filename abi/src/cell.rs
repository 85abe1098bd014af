//! Consecutive words of the heap, and the ways to read and write them.

use std::ptr::NonNull;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering};

use crate::Word;

/// Returns from the enclosing function if a model checker has made the access instead.
macro_rules! offer_to_model {
    (|$model:ident| $access:expr) => {
        #[cfg(feature = "model")]
        if let Some(result) = crate::model::installed().and_then(|$model| $access) {
            return result;
        }
    };
}

/// The address of consecutive words. It does not know how many: indices come from verified code or
/// from the cell's own header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct Cell(NonNull<Word>);

impl Cell {
    #[inline]
    pub fn from_address(address: u64) -> Option<Self> {
        NonNull::new(address as *mut Word).map(Self)
    }

    /// A word outside the heap, such as a root.
    #[inline]
    pub fn of(word: &mut Word) -> Self {
        Self(NonNull::from(word))
    }

    /// Consecutive words outside the heap.
    #[inline]
    pub fn of_all(words: &mut [Word]) -> Self {
        Self(NonNull::from(words).cast())
    }

    #[inline]
    pub fn address(self) -> u64 {
        self.0.as_ptr() as u64
    }

    /// The cell that starts `index` words further on, which may be just past the end of this one.
    #[inline]
    #[must_use]
    pub unsafe fn offset(self, index: usize) -> Self {
        Self(self.0.add(index))
    }

    #[inline]
    pub unsafe fn get(self, index: usize) -> Word {
        offer_to_model!(|model| model.load(self.offset(index), Ordering::Relaxed));
        self.0.add(index).read()
    }

    #[inline]
    pub unsafe fn set(self, index: usize, word: Word) {
        offer_to_model!(|model| model.store(self.offset(index), word, Ordering::Relaxed));
        self.0.add(index).write(word)
    }

    #[inline]
    unsafe fn atomic(&self) -> &AtomicU64 {
        AtomicU64::from_ptr(self.0.as_ptr().cast())
    }

    /// What a variable cell holds, or another word that processors race for.
    #[inline]
    pub unsafe fn content(self) -> Word {
        const ORDERING: Ordering = Ordering::Acquire;
        offer_to_model!(|model| model.load(self, ORDERING));
        Word::from_bits(self.atomic().load(ORDERING))
    }

    /// Stores `new` so that whoever sees it through [`Self::content`] sees what was written before.
    #[inline]
    pub unsafe fn publish(self, new: Word) {
        const ORDERING: Ordering = Ordering::Release;
        offer_to_model!(|model| model.store(self, new, ORDERING));
        self.atomic().store(new.bits(), ORDERING);
    }

    #[inline]
    pub unsafe fn compare_and_swap(self, old: Word, new: Word) -> bool {
        const ORDERINGS: [Ordering; 2] = [Ordering::AcqRel, Ordering::Acquire];
        offer_to_model!(|model| model.compare_and_swap(self, old, new, ORDERINGS));
        self.atomic().compare_exchange(old.bits(), new.bits(), ORDERINGS[0], ORDERINGS[1]).is_ok()
    }

    #[inline]
    pub unsafe fn swap(self, new: Word) -> Word {
        Word::from_bits(self.atomic().swap(new.bits(), Ordering::AcqRel))
    }

    /// Adds to the integer in this word, and gives the sum.
    #[inline]
    pub unsafe fn add(self, amount: i64) -> i64 {
        let before = self.atomic().fetch_add(Word::integer(amount).bits(), Ordering::AcqRel);
        Word::from_bits(before).integer_value() + amount
    }

    /// The next cell of the free list that this one is on.
    #[inline]
    pub unsafe fn next_free(self) -> Option<Self> {
        Self::from_address(self.get(0).bits())
    }

    #[inline]
    pub unsafe fn set_next_free(self, next: Option<Self>) {
        self.set(0, Word::from_bits(next.map_or(0, Self::address)));
    }

    /// The two cells must not overlap.
    #[inline]
    pub unsafe fn copy_from(self, source: Self, words: usize) {
        self.0.copy_from_nonoverlapping(source.0, words)
    }

    #[inline]
    pub unsafe fn set_all(self, words: &[Word]) {
        words.iter().enumerate().for_each(|(index, &word)| self.set(index, word));
    }

    #[inline]
    pub unsafe fn fill(self, words: usize, word: Word) {
        (0..words).for_each(|index| self.set(index, word));
    }

    /// Lends the first `length` bytes to `read`, which must not change them.
    #[inline]
    pub unsafe fn read_bytes<R>(self, length: usize, read: impl FnOnce(&[u8]) -> R) -> R {
        read(std::slice::from_raw_parts(self.0.as_ptr().cast(), length))
    }

    /// Lends the first `length` bytes to `write`, which must not touch them in another way.
    #[inline]
    pub unsafe fn write_bytes<R>(self, length: usize, write: impl FnOnce(&mut [u8]) -> R) -> R {
        write(std::slice::from_raw_parts_mut(self.0.as_ptr().cast(), length))
    }

    #[inline]
    pub unsafe fn swap_byte(self, byte: u8) -> u8 {
        AtomicU8::from_ptr(self.0.as_ptr().cast()).swap(byte, Ordering::AcqRel)
    }

    #[inline]
    pub unsafe fn byte(self, index: usize) -> u8 {
        self.0.cast::<u8>().add(index).read()
    }

    #[inline]
    pub unsafe fn set_byte(self, index: usize, byte: u8) {
        self.0.cast::<u8>().add(index).write(byte)
    }
}

// SAFETY: a cell is an address, and every access through it is unsafe.
unsafe impl Send for Cell {}
// SAFETY: as above.
unsafe impl Sync for Cell {}
