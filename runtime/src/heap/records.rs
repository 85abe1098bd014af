//! Slabs of goal records.

use std::ptr::NonNull;

use super::Heap;
use crate::Processor;
use crate::abi::{Cell, Goal, Word, goal};

const SLAB_WORDS: usize = 512;

/// Records of one size.
pub(super) struct Slab {
    words: NonNull<[Word]>,
    class: usize,
}

impl Slab {
    fn new(class: usize) -> Self {
        let size = goal::words_of_class(class);
        let words = vec![Word::ZERO; (SLAB_WORDS / size).max(1) * size].into_boxed_slice();
        Self { words: NonNull::from(Box::leak(words)), class }
    }

    fn records(&self) -> impl DoubleEndedIterator<Item = Goal> + use<> {
        // SAFETY: the slab owns these words until it is dropped, when none of its records is in use.
        let first =
            unsafe { Cell::from_address(self.words.addr().get() as u64).unwrap_unchecked() };
        let size = goal::words_of_class(self.class);
        (0..self.words.len() / size).map(move |index| Goal::at(first.offset(index * size)))
    }

    /// Puts the free records on the list, in the order of their addresses.
    fn list_free_records(&self, list: &mut Option<Goal>) {
        for record in self.records().rev().filter(|record| record.is_free()) {
            record.set_next(list.replace(record));
        }
    }
}

impl Drop for Slab {
    fn drop(&mut self) {
        // SAFETY: `new` leaked this box, and nothing else frees it.
        drop(unsafe { Box::from_raw(self.words.as_ptr()) });
    }
}

// SAFETY: a slab is an owned allocation.
unsafe impl Send for Slab {}

impl Heap {
    /// Every record that is not free, hooks included.
    pub fn records_in_use(&self) -> impl Iterator<Item = Goal> + '_ {
        self.slabs.iter().flat_map(Slab::records).filter(|record| !record.is_free())
    }

    /// Drops the slabs that hold no goal, lists the free records of the rest, and gives their words.
    pub(super) fn sweep_records(&mut self, lists: &mut [Option<Goal>]) -> usize {
        lists.fill(None);
        self.slabs.retain(|slab| slab.records().any(|record| !record.is_free()));
        for slab in self.slabs.iter().rev() {
            slab.list_free_records(&mut lists[slab.class]);
        }
        self.slabs.iter().map(|slab| slab.words.len()).sum()
    }
}

impl Processor {
    /// Fills an empty free list of goal records and gives its first.
    #[cold]
    pub(crate) fn refill_goals(&mut self, class: usize) -> Goal {
        if let Some(spare) = self.spare_goals(class) {
            return *self.context.free_goals[class].insert(spare);
        }
        let slab = Slab::new(class);
        slab.list_free_records(&mut self.context.free_goals[class]);
        let words = slab.words.len();
        self.cluster.heap().slabs.push(slab);
        self.account(words);
        self.context.free_goals[class].expect("a slab holds at least one record")
    }
}
