//! Slabs of goal records.

use std::alloc::{Layout, alloc_zeroed, dealloc, handle_alloc_error};
use std::ptr::NonNull;

use super::spaces::Spaces;
use super::{Allocator, Heap};
use crate::abi::{Cell, Goal, Word, goal};
use crate::program::Record;

const SLAB_WORDS: usize = 512;

/// Records of one size.
pub(super) struct Slab {
    words: NonNull<[Word]>,
    layout: Layout,
    class: usize,
}

impl Slab {
    fn new(class: usize, alignment: usize) -> Self {
        let size = goal::words_of_class(class);
        let length = (SLAB_WORDS / size).max(1) * size;
        let layout = Layout::from_size_align(length * size_of::<Word>(), alignment)
            .expect("a slab is small")
            .pad_to_align();
        // SAFETY: the size is not 0.
        let first = NonNull::new(unsafe { alloc_zeroed(layout) })
            .unwrap_or_else(|| handle_alloc_error(layout));
        Self { words: NonNull::slice_from_raw_parts(first.cast(), length), layout, class }
    }

    fn records(&self) -> impl DoubleEndedIterator<Item = Goal> + use<> {
        let first = Cell::from_address(self.words.addr().get() as u64).expect("it is allocated");
        let size = goal::words_of_class(self.class);
        // SAFETY: the offsets are within the slab.
        (0..self.words.len() / size)
            .map(move |index| Goal::at(unsafe { first.offset(index * size) }))
    }

    /// Puts the free records on the list, in the order of their addresses.
    unsafe fn list_free_records(&self, list: &mut Option<Goal>) {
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
    /// Every goal that has a record. No other processor may be running.
    pub unsafe fn goals(&self) -> Vec<Goal> {
        self.spaces.lock().records_in_use().filter(|record| !record.is_hook()).collect()
    }

    /// Whether some goal is `wanted`. The search starts at the slab `place` and leaves that where it
    /// finds one, so asking again is quick. No other processor may be running.
    pub unsafe fn has_goal(&self, place: &mut usize, wanted: impl Fn(Goal) -> bool) -> bool {
        let slabs = &self.spaces.lock().slabs;
        let is_wanted = |record: Goal| !record.is_free() && !record.is_hook() && wanted(record);
        let mut places = (*place..slabs.len()).chain(0..slabs.len().min(*place));
        let found = places.find(|&index| slabs[index].records().any(is_wanted));
        found.inspect(|&index| *place = index).is_some()
    }
}

impl Spaces {
    /// Every record that is not free, hooks included.
    pub unsafe fn records_in_use(&self) -> impl Iterator<Item = Goal> + '_ {
        self.slabs.iter().flat_map(Slab::records).filter(|record| !record.is_free())
    }

    /// Drops the slabs that hold no goal, lists the free records of the rest, and gives their words.
    pub(super) unsafe fn sweep_records(&mut self, lists: &mut [Option<Goal>]) -> usize {
        lists.fill(None);
        self.slabs.retain(|slab| slab.records().any(|record| !record.is_free()));
        for slab in self.slabs.iter().rev() {
            slab.list_free_records(&mut lists[slab.class]);
        }
        self.slabs.iter().map(|slab| slab.words.len()).sum()
    }
}

impl Allocator {
    /// Fills an empty free list of goal records and gives its first.
    #[cold]
    pub(crate) unsafe fn refill_goals(&mut self, class: usize) -> Goal {
        if let Some(spare) = self.spare_goals(class) {
            return *self.context.free_goals[class].insert(spare);
        }
        let slab = Slab::new(class, self.policy.slab_alignment);
        slab.list_free_records(&mut self.context.free_goals[class]);
        let words = slab.words.len();
        slab.records().next().inspect(|first| self.note_access(first.cell(), words, true));
        self.heap.spaces.lock().slabs.push(slab);
        self.account(words);
        self.context.free_goals[class].expect("a slab holds at least one record")
    }
}
