//! Vectors and strings, whose update takes constant time even if the old version is still held.
//!
//! An update through an on path gives the storage to a new handle and turns the old handle into a
//! difference from it. Using an old version moves the storage back to it, at the cost of the
//! differences in between. Two versions that are used in turn would pay that again and again, so
//! once such work on a storage adds up to its length, the old version gets a copy of its own. So
//! does an update after that many versions, since the copy is off and can be updated in place again.
//!
//! While several processors are active, versions change under the cluster's [`VersionLock`], and an update copies
//! an array of moderate size instead. Compiled code reads without
//! it, and checks afterwards that the handle's `INDEX` has not changed; so a handle ceases to be
//! current before anything else changes, and becomes current after.

use std::sync::atomic::{Ordering, fence};

use smallvec::SmallVec;

use super::{Builder, VersionLock};
use crate::abi::array::{COPIED_WORDS, HANDLE_WORDS, INDEX, LINK, VALUE};
use crate::abi::word::{MRB, WORD_BYTES};
use crate::abi::{Cell, Kind, Store, Word};
use crate::memory::is_literal;

/// Copying this many words costs about what taking the lock from another processor does.
const COPIED_WORDS_WHILE_SHARED: usize = 128;

/// The words that the elements of a vector or a string take.
#[inline]
unsafe fn storage_words(array: Word) -> usize {
    if array.header().is(Kind::Vector) {
        array.length()
    } else {
        array.length().div_ceil(WORD_BYTES)
    }
}

#[inline]
unsafe fn may_have_versions(array: Word) -> bool {
    array.is_marked() && storage_words(array) > COPIED_WORDS && !is_literal(array.cell())
}

/// Runs `access` while no other processor can change the versions of `array`.
#[inline]
pub(crate) unsafe fn with_versions_fixed<R>(array: Word, access: impl FnOnce() -> R) -> R {
    if may_have_versions(array) { VersionLock::with_all(access) } else { access() }
}

unsafe fn is_current(array: Word) -> bool {
    array.cell().get(INDEX).integer_value() < 0
}

/// The elements of a vector or a string, if they can be read in place until this processor updates
/// or reads some array in another way.
#[inline]
pub(super) unsafe fn stable_storage(array: Word) -> Option<Cell> {
    (!may_have_versions(array) || !VersionLock::is_needed() && is_current(array))
        .then(|| array.storage())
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

/// Stores in a cell of storage and gives what was there. A string's elements are integers.
#[inline]
unsafe fn exchange_in(storage: Cell, index: usize, element: Word) -> Word {
    let elements = storage.offset(1);
    if storage.get(0).is(Kind::Words) {
        let old = elements.get(index);
        elements.set(index, element);
        old
    } else {
        let old = elements.byte(index);
        elements.set_byte(index, element.integer_value() as u8);
        Word::integer(old.into())
    }
}

/// [`exchange_in`] the storage of a current version.
#[inline]
unsafe fn exchange(array: Word, index: usize, element: Word) -> Word {
    exchange_in(array.cell().get(LINK).cell(), index, element)
}

/// The stamp of the current version of `array`. Unless the caller owns the versions, they may be changing,
/// and the result is then only sure not to be one of the caller's stamps.
#[inline]
unsafe fn stamp_of_current(mut array: Word) -> Option<i64> {
    // Links that are being turned round can form a loop.
    const MOST_LINKS: usize = 64;
    let header = array.header();
    for _ in 0..MOST_LINKS {
        let index = array.cell().offset(INDEX).content().integer_value();
        if index < 0 {
            return Some(-index);
        }
        array = array.cell().offset(LINK).content();
        if array.header() != header {
            break;
        }
    }
    None
}

impl Builder {
    /// Like [`with_versions_fixed`] for an `access` to `array` alone, and quicker if this processor owns its versions.
    #[inline]
    pub(super) unsafe fn with_own_versions<R>(
        &mut self,
        array: Word,
        access: impl FnOnce(&mut Self) -> R,
    ) -> R {
        if !self.is_shared() || !may_have_versions(array) {
            return access(self);
        }
        let (own, stride) = (self.stamp, self.stamp_stride);
        let is_own = || stamp_of_current(array).is_some_and(|stamp| (stamp - own) % stride == 0);
        VersionLock::with_own(is_own, || access(self))
    }

    /// An equal vector or string with storage of its own.
    #[inline]
    pub(super) unsafe fn copy_array(&mut self, array: Word) -> Word {
        let storage = with_versions_fixed(array.marked(), || self.copy_storage(array));
        self.handle(array.header(), storage)
    }

    /// Storage with the elements of any version. Those of a vector are marked.
    #[inline]
    unsafe fn copy_storage(&mut self, array: Word) -> Word {
        if !is_current(array) {
            return self.copy_old_storage(array);
        }
        let original = array.cell().get(LINK).cell();
        let words = storage_words(array);
        self.note_access(original, 1 + words, false);
        let copy = self.allocate(1 + words);
        copy.set(0, original.get(0));
        let mark = if array.header().is(Kind::Vector) { MRB } else { 0 };
        (1..=words)
            .for_each(|index| copy.set(index, Word::from_bits(original.get(index).bits() | mark)));
        self.charge(words);
        Word::boxed(copy)
    }

    #[cold]
    unsafe fn copy_old_storage(&mut self, array: Word) -> Word {
        let (old, current) = versions(array);
        let copy = self.copy_storage(current);
        for version in old.iter().rev() {
            let index = version.get(INDEX).integer_value() as usize;
            exchange_in(copy.cell(), index, version.get(VALUE).marked());
        }
        copy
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

    #[inline(never)]
    unsafe fn make_current(&mut self, array: Word) {
        let (mut current, mut distance) = (array, 0);
        while !is_current(current) {
            self.note_access(current.cell(), HANDLE_WORDS, true);
            (current, distance) = (current.cell().get(LINK), distance + 1);
        }
        self.charge(distance);
        let work = current.cell().get(VALUE).integer_value() + distance as i64;
        if work > array.length() as i64 {
            let storage = self.copy_storage(array);
            self.give_storage(array.cell(), storage, Word::ZERO);
            current.cell().set(VALUE, Word::ZERO);
            return;
        }
        // The links are turned round first, so that the differences can be undone newest first.
        let (mut older, mut version) = (array, array.cell().get(LINK));
        for _ in 1..distance {
            let newer = version.cell().get(LINK);
            version.cell().set(LINK, older);
            (older, version) = (version, newer);
        }
        let storage = current.cell().get(LINK);
        for _ in 0..distance {
            let (cell, next) = (older.cell(), older.cell().get(LINK));
            hand_over(current, older, cell.get(INDEX), cell.get(VALUE));
            self.give_storage(cell, storage, Word::integer(work));
            (current, older) = (older, next);
        }
    }

    /// A current version of `storage`, whose versions are to be this processor's.
    #[inline]
    unsafe fn own_handle(&mut self, header: Word, storage: Word) -> Word {
        let handle = self.handle(header, storage);
        if self.is_shared() {
            handle.cell().set(INDEX, Word::integer(-self.new_stamp()));
        }
        handle
    }

    unsafe fn give_storage(&mut self, version: Cell, storage: Word, work: Word) {
        version.offset(LINK).publish(storage);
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
        match array.is_marked() {
            false => (array, exchange(array, index, element)),
            true if !self.is_shared() => self.update_shared_array(array, index, element),
            true => self.update_while_shared(array, index, element),
        }
    }

    #[inline(never)]
    unsafe fn update_while_shared(
        &mut self,
        array: Word,
        index: usize,
        element: Word,
    ) -> (Word, Word) {
        if storage_words(array) > COPIED_WORDS_WHILE_SHARED {
            return self
                .with_own_versions(array, |this| this.update_shared_array(array, index, element));
        }
        let copy = self.copy_if_current(array).unwrap_or_else(|| self.copy_array(array));
        (copy, exchange(copy, index, element))
    }

    /// [`Self::copy_array`] without the lock, which fails if `array` is not current throughout.
    #[inline]
    unsafe fn copy_if_current(&mut self, array: Word) -> Option<Word> {
        let stamp = || array.cell().offset(INDEX).content();
        let (before, link) = (stamp(), array.cell().offset(LINK).content());
        if before.integer_value() >= 0 || stamp() != before {
            return None;
        }
        let (words, mark) =
            (storage_words(array), if array.header().is(Kind::Vector) { MRB } else { 0 });
        self.note_access(link.cell(), 1 + words, false);
        let copy = self.allocate(1 + words);
        copy.set(0, link.cell().get(0));
        for index in 1..=words {
            copy.set(index, Word::from_bits(link.cell().offset(index).content().bits() | mark));
        }
        self.charge(words);
        (stamp() == before).then(|| self.handle(array.header(), Word::boxed(copy)))
    }

    #[inline(always)]
    unsafe fn update_shared_array(
        &mut self,
        array: Word,
        index: usize,
        element: Word,
    ) -> (Word, Word) {
        if may_have_versions(array) {
            self.current_storage(array);
            let work = array.cell().get(VALUE).integer_value();
            if work <= storage_words(array) as i64 {
                let newer = self.own_handle(array.header(), array.cell().get(LINK)).marked();
                newer.cell().set(VALUE, Word::integer(work + 1));
                return (newer, hand_over(array, newer, Word::integer(index as i64), element));
            }
            array.cell().set(VALUE, Word::ZERO);
        }
        let storage = self.copy_storage(array);
        (self.own_handle(array.header(), storage), exchange_in(storage.cell(), index, element))
    }
}

/// Stores `element` in the storage of `current`, which becomes a difference from `newer`. Gives what
/// was there.
#[inline]
unsafe fn hand_over(current: Word, newer: Word, index: Word, element: Word) -> Word {
    current.cell().offset(INDEX).publish(index);
    fence(Ordering::Release);
    let old = exchange(current, index.integer_value() as usize, element).marked();
    current.cell().offset(LINK).publish(newer.marked());
    current.cell().set(VALUE, old);
    old
}
