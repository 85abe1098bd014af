//! Slabs of goal records.

use std::alloc::{Layout, alloc_zeroed, dealloc, handle_alloc_error};
use std::ptr::NonNull;

use super::Heap;
use crate::Processor;
use crate::abi::{Cell, Goal, Word, goal};

const SLAB_WORDS: usize = 512;

/// Records of one size.
pub(super) struct Slab {
    words: NonNull<[Word]>,
    layout: Layout,
    class: usize,
}

impl Slab {
    /// A simulation gives it pages of its own, so that its place in a simulated cache does not
    /// depend on the host's allocator.
    fn new(class: usize, is_simulated: bool) -> Self {
        let size = goal::words_of_class(class);
        let length = (SLAB_WORDS / size).max(1) * size;
        let alignment = if is_simulated { SLAB_WORDS } else { 2 } * size_of::<Word>();
        let layout = Layout::from_size_align(length * size_of::<Word>(), alignment)
            .expect("a slab is small")
            .pad_to_align();
        // SAFETY: the size is not 0.
        let first = NonNull::new(unsafe { alloc_zeroed(layout) })
            .unwrap_or_else(|| handle_alloc_error(layout));
        Self { words: NonNull::slice_from_raw_parts(first.cast(), length), layout, class }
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
        // SAFETY: `new` allocated this with the layout, and nothing else frees it.
        unsafe { dealloc(self.words.as_ptr().cast(), self.layout) };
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
        let slab = Slab::new(class, self.is_simulated());
        slab.list_free_records(&mut self.context.free_goals[class]);
        let words = slab.words.len();
        self.cluster.heap().slabs.push(slab);
        self.account(words);
        self.context.free_goals[class].expect("a slab holds at least one record")
    }
}
