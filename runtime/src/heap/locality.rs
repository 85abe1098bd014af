//! Keeping the heap in order.
//!
//! A program that MRB serves well never fills its heap, so nothing would collect it. Yet its free
//! lists come to be in any order and its data full of holes, and then every cell is a cache miss.
//! So the free lists are sampled now and then. A long, scattered one is dropped, so that new cells
//! are consecutive again. A long one also shows that there are holes, and those are closed by a
//! collection once the program has done enough work to pay for one. So are the bound variables in
//! shared data, which only a collection removes.

use super::Allocator;
use crate::abi::{Cell, Kind, Word};

const REDUCTIONS_BETWEEN_SAMPLES: u64 = 1 << 18;
/// More than a refill gives.
const SAMPLED_CELLS: usize = 1024;
/// A smaller heap is in the second-level cache in any order.
const CACHED_BYTES: usize = 384 << 10;
const NEAR_BYTES: u64 = 128;
/// A collection then takes at most a tenth or so of the time.
const REDUCTIONS_PER_BYTE: u64 = 3;

/// A collection is worth this many detours, and one more for every few bytes of the heap.
const LEAST_DETOURS: u64 = 100_000;
const BYTES_PER_DETOUR: u64 = 2;

/// A list whose cells are further apart uses a cache line for each.
const NEAR_LINK_BYTES: u64 = 56;
const PROBED_LINKS: usize = 16;
/// After this many near links, the rest of a list is taken to be in order.
const NEAR_RUN: usize = 64;
const REDUCTIONS_PER_COPY: u64 = 3;
/// The largest element, in words, that is copied with its list.
const ELEMENT_WORDS: usize = 8;
/// How much memory a copy takes at a time.
const BLOCK_WORDS: usize = 256;
/// A program is rearranging its lists if there is a copied cell to this many reductions.
const REDUCTIONS_PER_REARRANGED_CELL: u64 = 100;

/// A collection discards the counts, so a program that has made this many RC cells is spared it.
const MANY_COUNTED_CELLS: u64 = 1024;

#[derive(Default)]
pub(super) struct Locality {
    next_sample: u64,
    last_collection: u64,
    has_holes: bool,
    is_large: bool,
    /// The list cells that have been copied.
    straightened: u64,
    straightened_at_collection: u64,
    pub(super) counted_cells: u64,
}

/// Fresh memory that a copy takes its cells from.
#[derive(Default)]
struct Block(Option<(Cell, usize)>);

impl Block {
    #[inline(always)]
    unsafe fn take(&mut self, allocator: &mut Allocator, words: usize) -> Cell {
        let room = self.0.filter(|&(_, left)| left >= words);
        let (cell, left) =
            room.unwrap_or_else(|| (allocator.allocate_fresh(BLOCK_WORDS), BLOCK_WORDS));
        self.0 = Some((cell.offset(words), left - words));
        cell
    }
}

/// For a long list, whether most of its first cells are far from one another.
unsafe fn is_scattered(list: Option<Cell>) -> Option<bool> {
    let (mut cell, mut far) = (list?, 0);
    for _ in 0..SAMPLED_CELLS {
        let next = cell.next_free()?;
        far += usize::from(next.address().abs_diff(cell.address()) > NEAR_BYTES);
        cell = next;
    }
    Some(far > SAMPLED_CELLS / 2)
}

impl Allocator {
    /// Samples the free lists if that is due, `now` being the count of reductions. The processor
    /// must be between two.
    pub(crate) fn watch_locality(&mut self, now: u64) {
        if now < self.locality.next_sample {
            return;
        }
        self.locality.next_sample = now + REDUCTIONS_BETWEEN_SAMPLES;
        let bytes = self.heap.spaces.lock().young_bytes;
        if self.context.detours > LEAST_DETOURS + bytes as u64 / BYTES_PER_DETOUR {
            self.context.detours = 0;
            return self.request_collection(false);
        }
        self.locality.is_large =
            bytes >= CACHED_BYTES && self.locality.counted_cells < MANY_COUNTED_CELLS;
        if !self.locality.is_large {
            return;
        }
        if self.locality.has_holes
            && now - self.locality.last_collection >= bytes as u64 * REDUCTIONS_PER_BYTE
        {
            return self.request_collection(false);
        }
        for list in &mut self.context.free_cells {
            // SAFETY: it is one of its own free lists.
            let Some(is_scattered) = (unsafe { is_scattered(*list) }) else { continue };
            self.locality.has_holes = true;
            list.take_if(|_| is_scattered);
        }
    }

    /// Tells whether the program has been rearranging its lists since the collection before.
    pub(super) fn note_collection(&mut self, now: u64) -> bool {
        self.context.detours = 0;
        let locality = &mut self.locality;
        let copied = locality.straightened - locality.straightened_at_collection;
        let reductions = now.saturating_sub(std::mem::replace(&mut locality.last_collection, now));
        (locality.has_holes, locality.straightened_at_collection) = (false, locality.straightened);
        copied * REDUCTIONS_PER_REARRANGED_CELL > reductions
    }

    /// For a loop that is consuming `list`, at a slit-check: gives the list again, its first cells and
    /// their elements copied to consecutive ones if they were far apart. Lists that are split and
    /// merged in place come to that, and only a long one is likely to be caught at a slit-check.
    pub(crate) unsafe fn straighten(&mut self, list: Word, now: u64) -> Word {
        let is_off_list = |word: &Word| word.is_list() && !word.is_marked();
        let is_far =
            |word: &Word| word.cell().get(1).bits().abs_diff(word.bits()) > NEAR_LINK_BYTES;
        let cells =
            std::iter::successors(Some(list), |word| is_off_list(word).then(|| word.cell().get(1)));
        let is_scattered = || {
            cells.take_while(is_off_list).take(PROBED_LINKS).filter(is_far).count()
                > PROBED_LINKS * 5 / 8
        };
        if !self.locality.is_large
            || self.locality.straightened > now / REDUCTIONS_PER_COPY
            || !is_scattered()
        {
            return list;
        }
        let (mut rest, mut near_run, mut copied, mut head) = (list, 0, 0, Word::NIL);
        let mut hole = Cell::of(&mut head);
        let (mut spine, mut elements) = (Block::default(), Block::default());
        while is_off_list(&rest) && near_run < NEAR_RUN && !self.is_interrupted() {
            near_run = if is_far(&rest) { 0 } else { near_run + 1 };
            let (copy, mut element) = (spine.take(self, 2), rest.cell().get(0));
            if !element.is_marked() && element.has_header(Kind::Functor) {
                let words = element.header().boxed_words();
                if words <= ELEMENT_WORDS {
                    let cell = elements.take(self, words);
                    // Without `black_box` this loop becomes a call of `memcpy`, which costs more.
                    (0..words).for_each(|index| {
                        cell.set(index, std::hint::black_box(element.cell().get(index)))
                    });
                    element = Word::boxed(cell);
                }
            }
            copy.set(0, element);
            hole.set(0, Word::list(copy));
            (hole, rest, copied) = (copy.offset(1), rest.cell().get(1), copied + 1);
        }
        hole.set(0, rest);
        self.locality.straightened += copied;
        head
    }
}
