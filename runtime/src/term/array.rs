//! Vectors and strings, whose update takes constant time even if the old version is still held.
//!
//! An update through an on path gives the storage to a new handle and turns the old handle into a
//! difference from it. Using an old version moves the storage back to it, at the cost of the
//! differences in between. Two versions that are used in turn would pay that again and again, so
//! once such work on a storage adds up to its length, the old version gets a copy of its own. So
//! does an update after that many versions, since the copy is off and can be updated in place again.

use smallvec::SmallVec;

use crate::abi::array::{CURRENT, INDEX, LINK, VALUE};
use crate::abi::{Cell, Kind, Word};
use crate::{Processor, Store};

/// Up to this many words of storage, a copy is as cheap as a version, and it has an off path.
const COPIED_WORDS: usize = 8;

/// In the `VALUE` of a literal, whose storage is never written.
const LITERAL: Word = Word::integer(-1);

impl Word {
    /// The length of a vector or a string.
    pub fn length(self) -> usize {
        self.header().payload() as usize
    }

    fn is_current(self) -> bool {
        self.cell().get(INDEX) == CURRENT
    }

    /// The elements of a current version.
    pub fn storage(self) -> Cell {
        self.cell().get(LINK).cell().offset(1)
    }

    pub(crate) fn make_literal_array(self) {
        self.cell().set(VALUE, LITERAL);
    }

    /// The old versions from this one up to the current one, and that.
    fn versions(self) -> (SmallVec<[Cell; 8]>, Word) {
        let (mut old, mut version) = (SmallVec::new(), self);
        while !version.is_current() {
            old.push(version.cell());
            version = version.cell().get(LINK);
        }
        (old, version)
    }

    /// The elements of a vector, as reached through it.
    pub fn elements(self) -> Vec<Word> {
        let (old, current) = self.versions();
        let storage = current.storage();
        let mut elements: Vec<Word> =
            (0..self.length()).map(|index| storage.get(index).through(self)).collect();
        for version in old.iter().rev() {
            elements[version.get(INDEX).integer_value() as usize] = version.get(VALUE).marked();
        }
        elements
    }

    /// Lends the bytes of a string, copying them only if it is an old version.
    pub fn with_bytes<R>(self, read: impl FnOnce(&[u8]) -> R) -> R {
        let (old, current) = self.versions();
        current.storage().read_bytes(self.length(), |bytes| {
            if old.is_empty() {
                return read(bytes);
            }
            let mut bytes = bytes.to_vec();
            for version in old.iter().rev() {
                bytes[version.get(INDEX).integer_value() as usize] =
                    version.get(VALUE).integer_value() as u8;
            }
            read(&bytes)
        })
    }

    /// The bytes of a string.
    pub fn bytes(self) -> Vec<u8> {
        self.with_bytes(<[u8]>::to_vec)
    }

    /// Stores in a current version and gives what was there. A string's elements are integers.
    fn exchange(self, index: usize, element: Word) -> Word {
        let storage = self.storage();
        if self.header().is(Kind::Vector) {
            let old = storage.get(index);
            storage.set(index, element);
            old
        } else {
            let old = storage.byte(index);
            storage.set_byte(index, element.integer_value() as u8);
            Word::integer(old.into())
        }
    }
}

impl Processor {
    /// An equal vector or string with storage of its own.
    pub(crate) fn copy_array(&mut self, array: Word) -> Word {
        if array.header().is(Kind::Vector) {
            self.vector(&array.marked().elements())
        } else {
            self.string(&array.bytes())
        }
    }

    /// The elements of a vector or a string, which becomes the current version.
    #[inline]
    pub fn current_storage(&mut self, array: Word) -> Cell {
        if !array.is_current() {
            self.make_current(array);
        }
        array.storage()
    }

    #[cold]
    fn make_current(&mut self, array: Word) {
        let (old, mut current) = array.versions();
        let work = current.cell().get(VALUE).integer_value() + old.len() as i64;
        if work > array.length() as i64 {
            let copy = self.copy_array(array);
            array.cell().copy_from(copy.cell(), crate::abi::array::HANDLE_WORDS);
            current.cell().set(VALUE, Word::ZERO);
            return;
        }
        for &version in old.iter().rev() {
            let index = version.get(INDEX);
            let newer = current.exchange(index.integer_value() as usize, version.get(VALUE));
            version.set(LINK, current.cell().get(LINK));
            version.set(INDEX, CURRENT);
            make_difference(current, Word::boxed(version), index, newer);
            current = Word::boxed(version);
        }
        array.cell().set(VALUE, Word::integer(work));
    }

    /// Consumes `array` and gives the updated one and the element that was at `index`.
    #[inline]
    pub fn update_array(&mut self, array: Word, index: usize, element: Word) -> (Word, Word) {
        if array.is_marked() {
            return self.update_shared_array(array, index, element);
        }
        (array, array.exchange(index, element))
    }

    fn update_shared_array(&mut self, array: Word, index: usize, element: Word) -> (Word, Word) {
        self.current_storage(array);
        let (storage, work) = (array.cell().get(LINK), array.cell().get(VALUE));
        let words = storage.header().boxed_words();
        if work == LITERAL || words <= 1 + COPIED_WORDS || work.integer_value() >= words as i64 {
            if work != LITERAL {
                array.cell().set(VALUE, Word::ZERO);
            }
            let copy = self.copy_array(array);
            return (copy, copy.exchange(index, element));
        }
        let newer = self.handle(array.header(), storage).marked();
        newer.cell().set(VALUE, Word::integer(work.integer_value() + 1));
        let old = newer.exchange(index, element).marked();
        make_difference(array, newer, Word::integer(index as i64), old);
        (newer, old)
    }

    /// Makes sure that the system can hold `words` more, for a size that a program has chosen.
    pub fn check_room(&mut self, words: usize) -> Result<(), crate::Stop> {
        if words > self.settings.max_heap / crate::abi::word::WORD_BYTES {
            return Err(self.halt(crate::Outcome::Limit(crate::Limit::Heap)));
        }
        Ok(())
    }
}

fn make_difference(version: Word, newer: Word, index: Word, element: Word) {
    version.cell().set(LINK, newer.marked());
    version.cell().set(INDEX, index);
    version.cell().set(VALUE, element.marked());
}
