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
use crate::abi::{Cell, Goal, Kind, Word, counted};
use crate::memory::{Chunk, Region, Space};
use crate::program::{Collector, Record};

/// A field that still points to where its target was, and whether it is in an old cell.
#[derive(Clone, Copy)]
pub(super) struct Field(Word);

impl Field {
    #[inline(always)]
    pub fn new(place: Cell, in_old: bool) -> Self {
        Self(Word::from_bits(Word::list(place).bits() | u64::from(in_old)))
    }

    #[inline(always)]
    unsafe fn parts(self) -> (Cell, bool) {
        (self.0.cell(), self.0.is_marked())
    }
}

/// Which of the cells that have survived a collection before become old.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tenuring {
    Nothing,
    /// Those that are shared, and so cannot be updated in place anyway.
    Shared,
    All,
}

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
    tenuring: Tenuring,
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
        tenuring: Tenuring,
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
                major: self.major,
                tenuring: self.tenuring,
                young_region,
                old_region,
                pending,
                tally: Tally::default(),
            };
            copier.tally.young_words = copier.young_region.words();
            copier.tally.old_words = copier.old_region.words();
            copier.drain();
            copier.tally.young_words -= copier.young_region.words();
            copier.tally.old_words -= copier.old_region.words();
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
    major: bool,
    tenuring: Tenuring,
    young_region: Region,
    old_region: Region,
    pending: Vec<Field>,
    /// While it works, this counts the unused ends of its regions too.
    tally: Tally,
}

impl<const SHARED: bool> Copier<'_, SHARED> {
    unsafe fn drain(&mut self) {
        let mut count = 0_u32;
        while let Some(field) = self.pending.pop() {
            let (mut place, mut in_old) = field.parts();
            let mut term = place.get(0);
            while let Some(next) = self.update(place, term, in_old) {
                (place, term, in_old) = next;
                count = count.wrapping_add(1);
                if SHARED && count.is_multiple_of(SHARING_PERIOD) {
                    self.share();
                }
            }
        }
    }

    fn share(&mut self) {
        if self.collection.hungry.load(Relaxed) > 0 && !self.pending.is_empty() {
            let older = self.pending.drain(..self.pending.len().div_ceil(2)).collect();
            self.collection.work.lock().bundles.push(older);
        }
    }

    /// Updates the field at `place`, which holds `term`. May give the next one to update, in that form.
    #[inline(always)]
    unsafe fn update(
        &mut self,
        place: Cell,
        term: Word,
        in_old: bool,
    ) -> Option<(Cell, Word, bool)> {
        // Bound variable cells are left behind.
        let term = follow_unmoved(term);
        if !term.is_pointer() {
            place.set(0, term);
            return None;
        }
        let (cell, space) = (term.cell(), Chunk::of(term.cell()).space());
        let becomes_old = match space {
            Space::Nursery | Space::Counted => false,
            Space::Survivor => self.tenures(term, in_old),
            Space::Old if self.major => true,
            Space::Old | Space::Static | Space::Tenured => {
                place.set(0, term.marked());
                return None;
            }
            Space::Kept | Space::Large => {
                self.keep(place, term, in_old);
                return None;
            }
        };
        let first = cell.content();
        if first.is(Kind::Forward) {
            self.follow_forward(place, term, in_old);
            None
        } else if becomes_old {
            self.copy::<true>(place, term, first, in_old)
        } else {
            self.copy::<false>(place, term, first, in_old)
        }
    }

    /// Whether a cell that has survived before becomes old. If it has been moved, that does not matter.
    #[inline(always)]
    unsafe fn tenures(&self, term: Word, in_old: bool) -> bool {
        let is_wanted = match self.tenuring {
            Tenuring::Nothing => false,
            Tenuring::Shared => in_old || term.is_marked(),
            Tenuring::All => true,
        };
        let is_immutable = |header: Word| header.is(Kind::Functor) || header.is(Kind::Float);
        is_wanted && (term.is_list() || term.is_boxed() && is_immutable(term.cell().content()))
    }

    #[inline(always)]
    unsafe fn settle(&mut self, place: Cell, term: Word, is_old: bool, in_old: bool) {
        place.set(0, if is_old { term.marked() } else { term });
        if in_old && !is_old {
            self.tally.remembered.push(place);
        }
    }

    #[inline(always)]
    unsafe fn follow_forward(&mut self, place: Cell, term: Word, in_old: bool) {
        let moved = forwarded_cell(term.cell().content());
        self.settle(place, term.moved_to(moved), Chunk::of(moved).space() != Space::Kept, in_old);
    }

    /// Updates a field that points to a cell which stays where it is.
    #[inline(never)]
    unsafe fn keep(&mut self, place: Cell, term: Word, in_old: bool) {
        let (cell, chunk) = (term.cell(), Chunk::of(term.cell()));
        if chunk.space() == Space::Large && chunk.keep() && term.header().heads_terms() {
            let pointers = (1..term.header().boxed_words())
                .rev()
                .filter(|&index| cell.get(index).is_pointer());
            self.pending.extend(pointers.map(|index| Field::new(cell.offset(index), false)));
        }
        self.settle(place, term, false, in_old);
    }

    /// Copies the cell of `term`, whose `first` word has been read. Leaves the pointers in it pending,
    /// but for the first, which it gives.
    #[inline(always)]
    unsafe fn copy<const OLD: bool>(
        &mut self,
        place: Cell,
        term: Word,
        first: Word,
        in_old: bool,
    ) -> Option<(Cell, Word, bool)> {
        let cell = term.cell();
        if term.is_list() {
            let (moved, second) =
                (self.relocate::<OLD>(place, term, first, 2, in_old)?, cell.get(1));
            moved.set(0, first);
            moved.set(1, second);
            if !first.is_pointer() {
                return second.is_pointer().then(|| (moved.offset(1), second, OLD));
            } else if second.is_pointer() {
                self.pending.push(Field::new(moved.offset(1), OLD));
            }
            return Some((moved, first, OLD));
        } else if term.is_reference() {
            let moved = self.relocate::<OLD>(place, term, first, 1, in_old)?;
            moved.set(0, if first == Word::UNBOUND { first } else { self.live_hooks(first) });
            return None;
        }
        let words = first.boxed_words();
        let moved = self.relocate::<OLD>(place, term, first, words, in_old)?;
        moved.set(0, first);
        if !first.heads_terms() {
            moved.offset(1).copy_from(cell.offset(1), words - 1);
            return None;
        }
        let mut next = None;
        for index in (1..words).rev() {
            let word = cell.get(index);
            moved.set(index, word);
            if word.is_pointer()
                && let Some((later, ..)) = next.replace((moved.offset(index), word, OLD))
            {
                self.pending.push(Field::new(later, OLD));
            }
        }
        next
    }

    /// Gives `term` a new cell and updates its field. There is none to fill if another processor wins.
    #[inline(always)]
    unsafe fn relocate<const OLD: bool>(
        &mut self,
        place: Cell,
        term: Word,
        first: Word,
        words: usize,
        in_old: bool,
    ) -> Option<Cell> {
        let region = if OLD { &mut self.old_region } else { &mut self.young_region };
        let is_padded = words == 1 && self.collection.heap.policy.collector == Collector::Lrc;
        let room = if is_padded { 2 } else { words };
        let moved = match region.take(room) {
            Some(moved) => moved,
            None => self.renew(room, OLD),
        };
        let moved = if is_padded { counted::odd_word(moved) } else { moved };
        let forward = Word::special(Kind::Forward, moved.address());
        if !SHARED {
            term.cell().set(0, forward);
        } else if !term.cell().compare_and_swap(first, forward) {
            self.follow_forward(place, term, in_old);
            return None;
        }
        self.settle(place, term.moved_to(moved), OLD, in_old);
        Some(moved)
    }

    #[cold]
    fn renew(&mut self, words: usize, is_old: bool) -> Cell {
        let (region, tally, space) = match (is_old, self.major) {
            (true, true) => (&mut self.old_region, &mut self.tally.old_words, Space::Tenured),
            (true, false) => (&mut self.old_region, &mut self.tally.old_words, Space::Old),
            (false, _) => (&mut self.young_region, &mut self.tally.young_words, Space::Kept),
        };
        *tally -= region.words();
        *region = self.collection.heap.spaces.lock().new_region(space);
        *tally += region.words();
        region.take(words).expect("a cell that moves fits a chunk")
    }

    /// The content of an unbound variable, without the hooks whose goal is gone or woken.
    #[inline(never)]
    unsafe fn live_hooks(&mut self, content: Word) -> Word {
        let (mut first, mut last) = (None, None::<Goal>);
        for record in
            stack(content.first_hook()).filter(|hook| !hook.is_free() && !hook.is_stale_hook())
        {
            match last.replace(record) {
                Some(previous) => previous.set_next(Some(record)),
                None => first = Some(record),
            }
            if record.is_collectable() {
                self.tally.awaited.push(record);
                self.pending.extend(argument_fields(record));
            }
        }
        last.inspect(|last| last.set_next(None));
        Word::hooked(first).through(content)
    }
}

/// The arguments of a goal that point to something.
#[inline]
pub(super) unsafe fn argument_fields(record: Goal) -> impl Iterator<Item = Field> {
    let pointers =
        (0..record.procedure().arity).filter(move |&index| record.argument(index).is_pointer());
    pointers.map(move |index| Field::new(record.cell().offset(goal::ARGUMENTS + index), false))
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
