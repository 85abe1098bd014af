//! Copying what is reachable, alone or with other processors.
//!
//! Cells are copied depth first, which puts a list or a tree back in the order in which it is read.
//! Processors that share a collection race to forward a cell, and the loser's copy is wasted. One
//! that has fields to spare gives the older half to those that have none.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

use super::Heap;
use crate::abi::goal::{self, stack};
use crate::abi::{Cell, Goal, Kind, Word};
use crate::memory::{Chunk, Region, Space};
use crate::program::Record;

/// A field that still points to where its target was, and whether it is in an old cell.
pub(super) type Field = (Cell, bool);

/// What the copying has done.
#[derive(Default)]
pub(super) struct Tally {
    pub young_words: usize,
    pub old_words: usize,
    /// The fields of old cells that point to young ones.
    pub remembered: Vec<Cell>,
    /// The collectable goals whose variables are reachable.
    pub awaited: Vec<Goal>,
}

#[derive(Default)]
struct Work {
    bundles: Vec<Vec<Field>>,
    /// How many processors are working on a bundle.
    busy: usize,
    tally: Tally,
}

/// The copying of one collection, which other processors may join.
pub(crate) struct Collection {
    heap: Arc<Heap>,
    major: bool,
    tenuring: bool,
    work: Mutex<Work>,
    /// How many processors are looking for fields to update.
    hungry: AtomicUsize,
    is_over: AtomicBool,
}

impl Collection {
    /// Every processor must be paused until the copying is done.
    pub(super) unsafe fn new(
        heap: Arc<Heap>,
        major: bool,
        tenuring: bool,
        roots: Vec<Field>,
    ) -> Self {
        let work = Mutex::new(Work { bundles: vec![roots], ..Work::default() });
        Self {
            heap,
            major,
            tenuring,
            work,
            hungry: AtomicUsize::new(0),
            is_over: AtomicBool::new(false),
        }
    }

    pub fn help(&self) {
        // SAFETY: `new` has the roots, and once the copying is done nothing is left to work on.
        unsafe { self.work::<true>() };
    }

    /// Returns when all the copying is done.
    pub(super) unsafe fn work<const SHARED: bool>(&self) {
        let mut young_region = Region::default();
        self.hungry.fetch_add(1, Relaxed);
        while !self.is_over.load(Relaxed) {
            let mut work = self.work.lock();
            let Some(pending) = work.bundles.pop() else {
                if work.busy == 0 {
                    self.is_over.store(true, Relaxed);
                }
                drop(work);
                std::thread::yield_now();
                continue;
            };
            work.busy += 1;
            drop(work);
            self.hungry.fetch_sub(1, Relaxed);
            let old_region = self.heap.spaces.lock().old_regions.pop().unwrap_or_default();
            let mut copier = Copier::<SHARED> {
                collection: self,
                young_region,
                old_region,
                pending,
                tally: Tally::default(),
            };
            copier.drain();
            young_region = copier.young_region;
            self.heap.spaces.lock().old_regions.push(copier.old_region);
            self.hungry.fetch_add(1, Relaxed);
            let mut work = self.work.lock();
            work.busy -= 1;
            work.tally.young_words += copier.tally.young_words;
            work.tally.old_words += copier.tally.old_words;
            work.tally.remembered.append(&mut copier.tally.remembered);
            work.tally.awaited.append(&mut copier.tally.awaited);
        }
    }

    pub(super) fn tally(&self) -> Tally {
        std::mem::take(&mut self.work.lock().tally)
    }
}

/// Fields between two looks for a processor that has none.
const SHARING_PERIOD: u32 = 2048;

struct Copier<'a, const SHARED: bool> {
    collection: &'a Collection,
    young_region: Region,
    old_region: Region,
    pending: Vec<Field>,
    tally: Tally,
}

impl<const SHARED: bool> Copier<'_, SHARED> {
    unsafe fn drain(&mut self) {
        let (mut next, mut count) = (self.pending.pop(), 0_u32);
        while let Some((field, in_old)) = next {
            next = self.update(field, in_old).or_else(|| self.pending.pop());
            count = count.wrapping_add(1);
            if SHARED && count.is_multiple_of(SHARING_PERIOD) {
                self.share();
            }
        }
    }

    fn share(&mut self) {
        if self.collection.hungry.load(Relaxed) > 0 && !self.pending.is_empty() {
            let older = self.pending.drain(..self.pending.len().div_ceil(2)).collect();
            self.collection.work.lock().bundles.push(older);
        }
    }

    /// Updates one field, and may give the next one to update.
    #[inline(always)]
    unsafe fn update(&mut self, field: Cell, in_old: bool) -> Option<Field> {
        // Bound variable cells are left behind.
        let term = follow_unmoved(field.get(0));
        if !term.is_pointer() {
            field.set(0, term);
            return None;
        }
        let (cell, space) = (term.cell(), Chunk::of(term.cell()).space());
        let mut next = None;
        let (moved, is_old) = match space {
            Space::Static | Space::Tenured => (cell, true),
            Space::Old if !self.collection.major => (cell, true),
            Space::Kept => (cell, false),
            Space::Large => {
                if Chunk::of(cell).keep() {
                    next = self.fields_of(term, cell, false);
                }
                (cell, false)
            }
            _ => match self.copy(term, space) {
                Some((moved, is_old)) => {
                    next = self.fields_of(term, moved, is_old);
                    (moved, is_old)
                }
                None => {
                    let moved = forwarded_cell(cell.content());
                    (moved, Chunk::of(moved).space() != Space::Kept)
                }
            },
        };
        let term = term.moved_to(moved);
        field.set(0, if is_old { term.marked() } else { term });
        if in_old && !is_old {
            self.tally.remembered.push(field);
        }
        next
    }

    /// The copy and whether it is old, unless the cell has been moved already.
    #[inline(always)]
    unsafe fn copy(&mut self, term: Word, space: Space) -> Option<(Cell, bool)> {
        let cell = term.cell();
        let first = cell.content();
        let (words, immutable) = match () {
            () if first.is(Kind::Forward) => return None,
            () if term.is_list() => (2, true),
            () if term.is_boxed() => {
                (first.boxed_words(), first.is(Kind::Functor) || first.is(Kind::Float))
            }
            () => (1, false),
        };
        let is_old = space == Space::Old
            || (self.collection.tenuring && immutable && space == Space::Survivor);
        let moved = self.allocate(words, is_old);
        let forward = Word::special(Kind::Forward, moved.address());
        if !SHARED {
            cell.set(0, forward);
        } else if !cell.compare_and_swap(first, forward) {
            return None;
        }
        moved.set(
            0,
            if term.is_reference() && first != Word::UNBOUND {
                self.live_hooks(first)
            } else {
                first
            },
        );
        if words == 2 {
            moved.set(1, cell.get(1));
        } else if words <= 8 {
            // Without `black_box` this loop becomes a call of `memcpy`, which costs more.
            (1..words).for_each(|index| moved.set(index, std::hint::black_box(cell.get(index))));
        } else {
            moved.offset(1).copy_from(cell.offset(1), words - 1);
        }
        Some((moved, is_old))
    }

    #[inline(always)]
    fn allocate(&mut self, words: usize, is_old: bool) -> Cell {
        let (region, tally) = match is_old {
            true => (&mut self.old_region, &mut self.tally.old_words),
            false => (&mut self.young_region, &mut self.tally.young_words),
        };
        *tally += words;
        region.take(words).unwrap_or_else(|| self.collection.renew(region, words, is_old))
    }

    /// Leaves the pointers in `cell` pending, but for the first, which it gives.
    #[inline(always)]
    unsafe fn fields_of(&mut self, term: Word, cell: Cell, in_old: bool) -> Option<Field> {
        let fields = match () {
            () if term.is_list() => 0..2,
            () if term.is_boxed() && cell.get(0).heads_terms() => 1..cell.get(0).boxed_words(),
            () => return None,
        };
        let mut first = None;
        for index in fields.rev().filter(|&index| cell.get(index).is_pointer()) {
            if let Some(later) = first.replace((cell.offset(index), in_old)) {
                self.pending.push(later);
            }
        }
        first
    }

    /// The content of an unbound variable, without the hooks whose goal is gone or woken.
    #[cold]
    unsafe fn live_hooks(&mut self, content: Word) -> Word {
        let live: smallvec::SmallVec<[Goal; 4]> = stack(content.first_hook())
            .filter(|hook| !hook.is_free() && !hook.is_stale_hook())
            .collect();
        for (index, &record) in live.iter().enumerate() {
            record.set_next(live.get(index + 1).copied());
            if record.is_collectable() {
                self.tally.awaited.push(record);
                self.pending.extend(argument_fields(record));
            }
        }
        Word::hooked(live.first().copied()).through(content)
    }
}

impl Collection {
    #[cold]
    fn renew(&self, region: &mut Region, words: usize, is_old: bool) -> Cell {
        let old = if self.major { Space::Tenured } else { Space::Old };
        *region = self.heap.spaces.lock().new_region(if is_old { old } else { Space::Kept });
        region.take(words).expect("a cell that moves fits a chunk")
    }
}

pub(super) unsafe fn argument_fields(record: Goal) -> impl Iterator<Item = Field> {
    (0..record.procedure().arity)
        .map(move |index| (record.cell().offset(goal::ARGUMENTS + index), false))
}

/// Like [`Word::follow`], where an unbound variable's cell may have been moved.
#[inline(always)]
unsafe fn follow_unmoved(mut term: Word) -> Word {
    while term.is_reference() {
        let content = term.cell().content();
        if content.is(Kind::Unbound) || content.is(Kind::Forward) {
            break;
        }
        term = content.through(term);
    }
    term
}

/// The copy that a forwarding word leads to.
#[inline(always)]
pub(super) unsafe fn forwarded_cell(forward: Word) -> Cell {
    Cell::from_address(forward.payload()).unwrap_unchecked()
}
