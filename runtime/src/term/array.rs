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

use parking_lot::ReentrantMutex;
use smallvec::SmallVec;

use super::Builder;
use crate::abi::array::{COPIED_WORDS, INDEX, LINK, VALUE};
use crate::abi::{Cell, Kind, Store, Word};
use crate::memory::is_literal;

thread_local! {
    /// The lock of this thread's cluster, if that has other processors.
    static SHARING: RefCell<Option<VersionLock>> = const { RefCell::new(None) };
}

/// A cluster's lock on the vectors and strings that have versions.
#[derive(Clone, Default)]
pub(crate) struct VersionLock(Arc<ReentrantMutex<()>>);

impl VersionLock {
    /// Until the result is dropped, this thread takes the lock to use an array that may have versions.
    pub fn enforce(&self) -> impl Drop + use<> {
        struct Restore(Option<VersionLock>);

        impl Drop for Restore {
            fn drop(&mut self) {
                SHARING.set(self.0.take());
            }
        }

        Restore(SHARING.replace(Some(self.clone())))
    }
}

#[inline]
unsafe fn may_have_versions(array: Word) -> bool {
    let most_copied = if array.header().is(Kind::String) {
        COPIED_WORDS * size_of::<Word>()
    } else {
        COPIED_WORDS
    };
    array.is_marked() && array.length() > most_copied && !is_literal(array.cell())
}

/// Runs `access` while no other processor can change the versions of `array`.
#[inline]
pub(crate) unsafe fn with_versions_fixed<R>(array: Word, access: impl FnOnce() -> R) -> R {
    if !may_have_versions(array) {
        return access();
    }
    SHARING.with_borrow(|lock| {
        let _held = lock.as_ref().map(|lock| lock.0.lock());
        access()
    })
}

unsafe fn is_current(array: Word) -> bool {
    array.cell().get(INDEX).integer_value() < 0
}

/// The elements of a vector or a string, if they can be read in place until this processor updates
/// or reads some array in another way.
#[inline]
pub(super) unsafe fn stable_storage(array: Word) -> Option<Cell> {
    let is_alone = || SHARING.with_borrow(Option::is_none);
    (!may_have_versions(array) || is_alone() && is_current(array)).then(|| array.storage())
}

/// The old versions from `array` up to the current one, and that.
unsafe fn versions(array: Word) -> (SmallVec<[Cell; 8]>, Word) {
    let (mut old, mut version) = (SmallVec::new(), array);
    while !is_current(version) {
        old.push(version.cell());
        version = version.cell().get(LINK);
    }
    (old, version)
}

/// The elements of a vector, as reached through it.
pub(crate) unsafe fn elements(array: Word) -> Vec<Word> {
    with_versions_fixed(array, || gather_elements(array))
}

unsafe fn gather_elements(array: Word) -> Vec<Word> {
    let (old, current) = versions(array);
    let storage = current.storage();
    let mut elements: Vec<Word> =
        (0..array.length()).map(|index| storage.get(index).through(array)).collect();
    for version in old.iter().rev() {
        elements[version.get(INDEX).integer_value() as usize] = version.get(VALUE).marked();
    }
    elements
}

/// Lends the bytes of a string, copying them only if it is an old version.
#[inline]
pub(crate) unsafe fn with_bytes<R>(array: Word, read: impl FnOnce(&[u8]) -> R) -> R {
    match stable_storage(array) {
        Some(storage) => storage.read_bytes(array.length(), read),
        None => with_versions_fixed(array, || gather_bytes(array, read)),
    }
}

unsafe fn gather_bytes<R>(array: Word, read: impl FnOnce(&[u8]) -> R) -> R {
    let (old, current) = versions(array);
    current.storage().read_bytes(array.length(), |bytes| {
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

/// Stores in a current version and gives what was there. A string's elements are integers.
unsafe fn exchange(array: Word, index: usize, element: Word) -> Word {
    let storage = array.storage();
    if array.header().is(Kind::Vector) {
        let old = storage.get(index);
        storage.set(index, element);
        old
    } else {
        let old = storage.byte(index);
        storage.set_byte(index, element.integer_value() as u8);
        Word::integer(old.into())
    }
}

impl Builder {
    /// An equal vector or string with storage of its own.
    pub(super) unsafe fn copy_array(&mut self, array: Word) -> Word {
        if array.header().is(Kind::Vector) {
            self.vector(&elements(array.marked()))
        } else {
            self.string(&with_bytes(array, <[u8]>::to_vec))
        }
    }

    /// The elements of a vector or a string, which becomes the current version, for as long as
    /// its versions are fixed.
    #[inline]
    pub(crate) unsafe fn current_storage(&mut self, array: Word) -> Cell {
        if !is_current(array) {
            self.make_current(array);
        }
        array.storage()
    }

    #[cold]
    unsafe fn make_current(&mut self, array: Word) {
        let (old, mut current) = versions(array);
        self.charge(old.len());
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

    unsafe fn give_storage(&mut self, version: Cell, storage: Word, work: Word) {
        version.set(LINK, storage);
        version.set(VALUE, work);
        version.offset(INDEX).publish(Word::integer(-self.new_stamp()));
    }

    /// Consumes `array` and gives the updated one and the element that was at `index`.
    #[inline]
    pub unsafe fn update_array(
        &mut self,
        array: Word,
        index: usize,
        element: Word,
    ) -> (Word, Word) {
        if array.is_marked() {
            return with_versions_fixed(array, || self.update_shared_array(array, index, element));
        }
        (array, exchange(array, index, element))
    }

    unsafe fn update_shared_array(
        &mut self,
        array: Word,
        index: usize,
        element: Word,
    ) -> (Word, Word) {
        self.current_storage(array);
        let (storage, work) = (array.cell().get(LINK), array.cell().get(VALUE));
        let words = storage.header().boxed_words();
        if is_literal(array.cell())
            || words <= 1 + COPIED_WORDS
            || work.integer_value() >= words as i64
        {
            if words > 1 + COPIED_WORDS && !is_literal(array.cell()) {
                array.cell().set(VALUE, Word::ZERO);
            }
            let copy = self.copy_array(array);
            return (copy, exchange(copy, index, element));
        }
        let newer = self.handle(array.header(), storage).marked();
        newer.cell().set(VALUE, Word::integer(work.integer_value() + 1));
        (newer, hand_over(array, newer, Word::integer(index as i64), element))
    }
}

/// Stores `element` in the storage of `current`, which becomes a difference from `newer`. Gives what
/// was there.
unsafe fn hand_over(current: Word, newer: Word, index: Word, element: Word) -> Word {
    current.cell().offset(INDEX).publish(index);
    fence(Ordering::Release);
    let old = exchange(current, index.integer_value() as usize, element).marked();
    current.cell().set(LINK, newer.marked());
    current.cell().set(VALUE, old);
    old
}
