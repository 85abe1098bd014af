//! A processor's allocation and MRB reclamation.

use super::Allocator;
use crate::abi::word::WORD_BYTES;
use crate::abi::{Cell, Goal, Kind, MAX_LISTED_WORDS, Store, Word, counted, goal};
use crate::memory::{CHUNK_WORDS, Region, Space};
use crate::program::{Collector, ProcedureRef, Record};

/// How much an empty free list is given. It stays in the first-level cache until it is used.
pub const REFILL_WORDS: usize = 512;
/// How much a processor allocates before it takes the heap's lock to say so.
const ACCOUNT_WORDS: usize = 4096;

/// Makes a free list of `count` consecutive cells. With a constant size the loop is unrolled.
#[inline(always)]
unsafe fn link_cells(first: Cell, words: usize, count: usize) {
    for index in 0..count {
        first.offset(index * words).set_next_free(Some(first.offset((index + 1) * words)));
    }
    first.offset((count - 1) * words).set_next_free(None);
}

impl Store for Allocator {
    #[inline]
    unsafe fn allocate(&mut self, words: usize) -> Cell {
        if words > MAX_LISTED_WORDS {
            self.fresh_cells += 1;
            return self.allocate_fresh(words);
        }
        let cell = match self.context.free_cells[words] {
            Some(cell) => cell,
            None => self.refill_cells(words),
        };
        self.context.free_cells[words] = cell.next_free();
        self.note_access(cell, words, true);
        cell
    }
}

impl Allocator {
    /// A tiny heap is refilled and accounted for in smaller steps, so that it fills as early as asked.
    fn step_words(&self, most: usize) -> usize {
        most.min(self.policy.initial_bytes / WORD_BYTES / 8)
    }

    /// Fills an empty free list with consecutive cells and gives its first.
    #[cold]
    pub(crate) unsafe fn refill_cells(&mut self, words: usize) -> Cell {
        self.continue_releases(super::LATER_RELEASE_STEPS);
        if let Some(spare) = self.context.free_cells[words].or_else(|| self.spare_cells(words)) {
            return *self.context.free_cells[words].insert(spare);
        }
        let stride = if words == 1 && self.counts_references() { 2 } else { words };
        let count = (self.step_words(REFILL_WORDS) / stride).max(1);
        self.fresh_cells += count as u64;
        let first = self.allocate_fresh(count * stride);
        let first = if stride == words { first } else { counted::odd_word(first) };
        match stride {
            1 => link_cells(first, 1, count),
            2 => link_cells(first, 2, count),
            3 => link_cells(first, 3, count),
            _ => link_cells(first, words, count),
        }
        self.region.prefetch(REFILL_WORDS);
        self.context.free_cells[words] = Some(first);
        first
    }

    #[inline]
    pub(super) fn allocate_fresh(&mut self, words: usize) -> Cell {
        self.account(words);
        let cell = loop {
            if words > CHUNK_WORDS {
                break self.heap.spaces.lock().new_large_cell(words);
            }
            match self.region.take(words) {
                Some(cell) => break cell,
                None => self.region = self.heap.spaces.lock().new_region(Space::Nursery),
            }
        };
        self.note_access(cell, words, true);
        cell
    }

    /// Counts words against the heap, whether or not they are in it.
    #[inline]
    pub(crate) fn account(&mut self, words: usize) {
        self.unaccounted += words;
        if self.unaccounted >= self.step_words(ACCOUNT_WORDS) {
            self.settle_account();
        }
    }

    /// Tells the heap what has been allocated, and asks for a collection if that makes one due.
    pub(crate) fn settle_account(&mut self) {
        let words = std::mem::take(&mut self.unaccounted);
        if self.heap.spaces.lock().grow_by(words) {
            self.request_collection(false);
        }
    }

    /// Keeps `bytes` that have just been built, and so are live, from making a collection due. It does so once
    /// between two collections, and only for more than a nursery.
    pub(crate) fn discount_live(&mut self, bytes: usize) {
        let mut spaces = self.heap.spaces.lock();
        if bytes > self.policy.nursery_bytes() && !std::mem::replace(&mut spaces.is_put_off, true) {
            let most =
                self.policy.max_bytes.saturating_sub(spaces.old_bytes + self.heap.bytes_outside());
            spaces.threshold = most.min(spaces.threshold.saturating_add(bytes));
            self.request.take_if(|request| !request.major && spaces.young_bytes < spaces.threshold);
        }
    }

    /// Forgets the free lists and the region if a collection has taken their memory.
    pub(crate) fn renew_free_lists(&mut self) {
        let epoch = self.heap.epoch();
        if std::mem::replace(&mut self.epoch, epoch) != epoch {
            self.context.free_cells.fill(None);
            self.context.free_goals.fill(None);
            self.region = Region::default();
            self.dropped.clear();
            self.forget_addresses();
            (self.context.free_counted, self.counting) = (None, Default::default());
        }
    }

    /// Takes back a cell of `words` words to which the caller held the only path.
    #[inline]
    pub unsafe fn reclaim(&mut self, cell: Cell, words: usize) {
        if self.policy.collector == Collector::Copy || words > MAX_LISTED_WORDS {
            return;
        }
        if self.policy.audit {
            cell.fill(words, Word::POISON);
        }
        cell.set_next_free(self.context.free_cells[words].replace(cell));
        self.context.reclaimed += 1;
    }

    /// Gives up a path to a bound term. If it is off, the term's own cells are reclaimed, but not
    /// those of its elements.
    #[inline]
    pub unsafe fn collect(&mut self, term: Word) {
        if term.is_marked() {
            return;
        }
        if term.is_list() {
            self.reclaim(term.cell(), 2);
        } else if term.is_boxed() {
            let header = term.header();
            if header.is(Kind::Vector) || header.is(Kind::String) {
                let storage = term.cell().get(crate::abi::array::LINK);
                self.reclaim(storage.cell(), storage.header().boxed_words());
            }
            self.reclaim(term.cell(), header.boxed_words());
        }
    }

    /// Follows references to a bound term or an unbound variable. The caller holds the only copy of
    /// `term` and replaces it with the result, since the cells on the way may be reclaimed.
    #[inline]
    #[must_use]
    pub unsafe fn dereference(&mut self, mut term: Word) -> Word {
        while term.is_reference() {
            let cell = term.cell();
            let content = cell.content();
            if content.is(Kind::Unbound) {
                break;
            }
            term = content.through(term);
            if !term.is_marked() {
                self.reclaim(cell, 1);
            } else if term.is_reference() {
                // A shared chain stays as long as it is, however often it is followed.
                self.charge(1);
                self.note_term(term);
            }
        }
        term
    }

    /// [`Self::dereference`], or [`Self::retrieve`] under LRC.
    #[inline]
    pub unsafe fn dereference_own(&mut self, term: Word) -> Word {
        if self.counts_references() { self.retrieve(term) } else { self.dereference(term) }
    }

    /// Dereferences a path for a guard that cannot replace it, and so may reclaim nothing.
    #[inline]
    pub unsafe fn follow_in_guard(&mut self, term: Word) -> Word {
        match () {
            () if self.counts_references() => self.follow_pinning(term),
            () if term.is_marked() => self.dereference(term),
            () => term.follow(),
        }
    }

    /// Stores `new` in a variable or a stamp that was seen to hold `old`, unless it has changed since.
    #[inline]
    pub(crate) unsafe fn replace(&self, cell: Cell, old: Word, new: Word) -> bool {
        if self.is_shared() {
            return cell.compare_and_swap(old, new);
        }
        cell.set(0, new);
        true
    }

    /// A record whose arguments are yet to be set.
    #[inline]
    pub unsafe fn new_goal(&mut self, procedure: ProcedureRef) -> Goal {
        let class = goal::class_of(procedure.arity);
        let record = match self.context.free_goals[class] {
            Some(record) => record,
            None => self.refill_goals(class),
        };
        self.context.free_goals[class] = record.next();
        record.set_procedure(procedure);
        record
    }

    #[inline]
    pub unsafe fn goal_with(&mut self, procedure: ProcedureRef, arguments: &[Word]) -> Goal {
        debug_assert_eq!(procedure.arity, arguments.len());
        let goal = self.new_goal(procedure);
        for (index, &argument) in arguments.iter().enumerate() {
            goal.set_argument(index, argument);
        }
        goal
    }

    #[inline]
    pub unsafe fn free_goal(&mut self, record: Goal) {
        self.free_record(record, record.procedure().arity);
    }

    /// [`Self::free_goal`] for a record whose arity is known.
    #[inline]
    pub(crate) unsafe fn free_record(&mut self, record: Goal, arity: usize) {
        let class = goal::class_of(arity);
        record.set_free();
        record.set_next(self.context.free_goals[class].replace(record));
    }
}
