//! Vectors and strings, whose update takes constant time even if the old version is still held.
//!
//! An update through an on path gives the storage to a new handle and turns the old handle into a
//! difference from it. Using an old version moves the storage back to it, at the cost of the
//! differences in between. Two versions that are used in turn would pay that again and again, so
//! once such work on a storage adds up to its length, the old version gets a copy of its own. So
//! does an update after that many versions, since the copy is off and can be updated in place again.
//!
//! With several processors, versions change under a lock of the cluster. Compiled code reads without
//! it, and checks afterwards that the handle's `INDEX` has not changed; so a handle ceases to be
//! current before anything else changes, and becomes current after.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};

use smallvec::SmallVec;

use crate::abi::array::{COPIED_WORDS, INDEX, LINK, VALUE};
use crate::abi::{Cell, Kind, Word};
use crate::cluster::Cluster;
use crate::{Processor, Store};

thread_local! {
    /// The cluster of this thread's processor, if that has others.
    static SHARING: RefCell<Option<Arc<Cluster>>> = const { RefCell::new(None) };
}

/// While this lives, the thread takes its cluster's lock to use an array that may have versions.
pub(crate) struct SharedArrays(Option<Arc<Cluster>>);

impl SharedArrays {
    pub fn enter(cluster: Arc<Cluster>) -> Self {
        Self(SHARING.replace(Some(cluster)))
    }
}

impl Drop for SharedArrays {
    fn drop(&mut self) {
        SHARING.set(self.0.take());
    }
}

impl Word {
    /// Runs `access` while no other processor can change the versions of this vector or string.
    #[inline]
    pub fn with_versions_fixed<R>(self, access: impl FnOnce() -> R) -> R {
        let most_copied = if self.header().is(Kind::String) {
            COPIED_WORDS * size_of::<Self>()
        } else {
            COPIED_WORDS
        };
        if !self.is_marked() || self.length() <= most_copied || self.is_literal() {
            return access();
        }
        SHARING.with_borrow(|cluster| {
            let _lock = cluster.as_ref().map(|cluster| cluster.arrays.lock());
            access()
        })
    }

    /// The length of a vector or a string.
    pub fn length(self) -> usize {
        self.header().payload() as usize
    }

    fn is_literal(self) -> bool {
        crate::heap::is_literal(self.cell())
    }

    fn is_current(self) -> bool {
        self.cell().get(INDEX).integer_value() < 0
    }

    /// The elements of a current version.
    pub fn storage(self) -> Cell {
        self.cell().get(LINK).cell().offset(1)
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
        self.with_versions_fixed(|| self.gather_elements())
    }

    fn gather_elements(self) -> Vec<Word> {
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
        self.with_versions_fixed(|| self.gather_bytes(read))
    }

    fn gather_bytes<R>(self, read: impl FnOnce(&[u8]) -> R) -> R {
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

    /// The elements of a vector or a string, which becomes the current version, for as long as
    /// its versions are fixed.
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
            self.give_storage(array.cell(), copy.cell().get(LINK), Word::ZERO);
            current.cell().set(VALUE, Word::ZERO);
            return;
        }
        for &version in old.iter().rev() {
            let storage = current.cell().get(LINK);
            hand_over(current, Word::boxed(version), version.get(INDEX), version.get(VALUE));
            self.give_storage(version, storage, Word::integer(work));
            current = Word::boxed(version);
        }
    }

    fn give_storage(&mut self, version: Cell, storage: Word, work: Word) {
        version.set(LINK, storage);
        version.set(VALUE, work);
        version.offset(INDEX).publish(Word::integer(-self.new_stamp()));
    }

    /// Consumes `array` and gives the updated one and the element that was at `index`.
    #[inline]
    pub fn update_array(&mut self, array: Word, index: usize, element: Word) -> (Word, Word) {
        if array.is_marked() {
            return array.with_versions_fixed(|| self.update_shared_array(array, index, element));
        }
        (array, array.exchange(index, element))
    }

    fn update_shared_array(&mut self, array: Word, index: usize, element: Word) -> (Word, Word) {
        self.current_storage(array);
        let (storage, work) = (array.cell().get(LINK), array.cell().get(VALUE));
        let words = storage.header().boxed_words();
        if array.is_literal() || words <= 1 + COPIED_WORDS || work.integer_value() >= words as i64 {
            if words > 1 + COPIED_WORDS && !array.is_literal() {
                array.cell().set(VALUE, Word::ZERO);
            }
            let copy = self.copy_array(array);
            return (copy, copy.exchange(index, element));
        }
        let newer = self.handle(array.header(), storage).marked();
        newer.cell().set(VALUE, Word::integer(work.integer_value() + 1));
        (newer, hand_over(array, newer, Word::integer(index as i64), element))
    }

    /// Makes sure that the system can hold `words` more, for a size that a program has chosen.
    pub fn check_room(&mut self, words: usize) -> Result<(), crate::Stop> {
        if words > self.settings.max_heap / crate::abi::word::WORD_BYTES {
            return Err(self.halt(crate::Outcome::Limit(crate::Limit::Heap)));
        }
        Ok(())
    }
}

/// Stores `element` in the storage of `current`, which becomes a difference from `newer`. Gives what
/// was there.
fn hand_over(current: Word, newer: Word, index: Word, element: Word) -> Word {
    current.cell().offset(INDEX).publish(index);
    fence(Ordering::Release);
    let old = current.exchange(index.integer_value() as usize, element).marked();
    current.cell().set(LINK, newer.marked());
    current.cell().set(VALUE, old);
    old
}
