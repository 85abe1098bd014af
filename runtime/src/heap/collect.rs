//! The copying collector. It has two generations and needs no write barrier.
//!
//! Only lists, functor structures and floats are tenured, and every pointer to a tenured cell gets
//! its MRB set, so no program overwrites or reclaims one. Variables, vectors and strings stay young
//! for ever. The fields of old cells that point to young ones are therefore all known at the time
//! of tenuring. Since tenuring costs a structure its updates in place, it happens only when the
//! survivors are too many to copy every time.
//!
//! Cells are copied depth first, which puts a list or a tree back in the order in which it is read.

use super::Heap;
use super::chunk::{Chunk, Region, Space};
use crate::Processor;
use crate::abi::word::WORD_BYTES;
use crate::abi::{Cell, Goal, Kind, Word, goal};

/// The young generation may grow to this multiple of what each collection has to visit.
const GROWTH: usize = 3;
/// Survivors are tenured once they exceed this fraction of the initial heap.
const TENURE_DIVISOR: usize = 8;

struct Evacuation<'a> {
    heap: &'a mut Heap,
    major: bool,
    tenuring: bool,
    young_region: Region,
    /// Fields that still point to where their target was, and whether each is in an old cell.
    pending: Vec<(Cell, bool)>,
    young_words: usize,
    old_words: usize,
}

impl Evacuation<'_> {
    /// Updates a field that is outside the spaces being emptied, and all that it leads to.
    fn trace(&mut self, field: Cell, in_old: bool) {
        let mut next = Some((field, in_old));
        while let Some((field, in_old)) = next {
            next = self.update(field, in_old).or_else(|| self.pending.pop());
        }
    }

    /// Updates one field, and may give the next one to update.
    #[inline(always)]
    fn update(&mut self, field: Cell, in_old: bool) -> Option<(Cell, bool)> {
        // Bound variable cells are left behind.
        let term = field.get(0).follow_unmoved();
        if !term.is_pointer() {
            field.set(0, term);
            return None;
        }
        let (cell, space) = (term.cell(), Chunk::of(term.cell()).space());
        let mut next = None;
        let (moved, is_old) = match space {
            Space::Static | Space::Tenured => (cell, true),
            Space::Old if !self.major => (cell, true),
            Space::Kept => (cell, false),
            Space::Large => {
                Chunk::of(cell).set_space(Space::Kept);
                next = self.fields_of(term, cell, false);
                (cell, false)
            }
            _ if cell.get(0).is(Kind::Forward) => {
                let moved = cell.get(0).forwarded_cell();
                (moved, Chunk::of(moved).space() != Space::Kept)
            }
            _ => {
                let (moved, is_old) = self.copy(term, space);
                next = self.fields_of(term, moved, is_old);
                (moved, is_old)
            }
        };
        let term = term.moved_to(moved);
        field.set(0, if is_old { term.marked() } else { term });
        if in_old && !is_old {
            self.heap.remembered.push(field);
        }
        next
    }

    #[inline(always)]
    fn copy(&mut self, term: Word, space: Space) -> (Cell, bool) {
        let cell = term.cell();
        let first = cell.get(0);
        let (words, immutable) = match () {
            () if term.is_list() => (2, true),
            () if term.is_boxed() => {
                (first.boxed_words(), first.is(Kind::Functor) || first.is(Kind::Float))
            }
            () => (1, false),
        };
        let is_old =
            space == Space::Old || (self.tenuring && immutable && space == Space::Survivor);
        let moved = self.allocate(words, is_old);
        moved.set(0, if term.is_reference() { without_stale_hooks(first) } else { first });
        if words <= 8 {
            // Without `black_box` this loop becomes a call of `memcpy`, which costs more.
            (1..words).for_each(|index| moved.set(index, std::hint::black_box(cell.get(index))));
        } else {
            moved.copy_from(cell, words);
        }
        cell.set(0, Word::special(Kind::Forward, moved.address()));
        (moved, is_old)
    }

    #[inline(always)]
    fn allocate(&mut self, words: usize, is_old: bool) -> Cell {
        loop {
            if is_old {
                if let Some(cell) = self.heap.old_region.take(words) {
                    self.old_words += words;
                    return cell;
                }
                let space = if self.major { Space::Tenured } else { Space::Old };
                self.heap.old_region = self.heap.new_region(space);
            } else {
                if let Some(cell) = self.young_region.take(words) {
                    self.young_words += words;
                    return cell;
                }
                self.young_region = self.heap.new_region(Space::Kept);
            }
        }
    }

    /// Leaves the pointers in `cell` pending, but for the first, which it gives.
    #[inline(always)]
    fn fields_of(&mut self, term: Word, cell: Cell, in_old: bool) -> Option<(Cell, bool)> {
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

    fn trace_word(&mut self, word: &mut Word) {
        // SAFETY: the word outlives the trace, which keeps no field that is not in an old cell.
        let field =
            unsafe { Cell::from_address(std::ptr::from_mut(word) as u64).unwrap_unchecked() };
        self.trace(field, false);
    }
}

impl Word {
    /// Like `follow`, where an unbound variable's cell may have been moved.
    #[inline(always)]
    fn follow_unmoved(mut self) -> Self {
        while self.is_reference() {
            let content = self.cell().get(0);
            if content.is(Kind::Unbound) || content.is(Kind::Forward) {
                break;
            }
            self = content.through(self);
        }
        self
    }

    fn forwarded_cell(self) -> Cell {
        // SAFETY: the payload of a forwarding word is the address of the copy.
        unsafe { Cell::from_address(self.payload()).unwrap_unchecked() }
    }
}

/// The content of an unbound variable, without the hooks whose goal another variable has woken.
fn without_stale_hooks(content: Word) -> Word {
    let mut live = std::iter::successors(content.first_hook(), |hook| hook.next())
        .filter(|hook| !hook.is_free() && !hook.is_stale_hook());
    let first = live.next();
    let mut last = first;
    while let Some(previous) = last {
        last = live.next();
        previous.set_next(last);
    }
    Word::hooked(first)
}

impl Processor {
    /// Frees every goal record. The collection takes them off the variables that are still in use.
    pub(crate) fn discard_records(&mut self) {
        let heap = self.cluster.heap();
        heap.records_in_use().for_each(|record| record.set_procedure(None));
        let collections = heap.collections;
        drop(heap);
        self.collect_garbage(true);
        // The program did not cause this one.
        self.cluster.heap().collections = collections;
    }

    /// Collects the heap. Every goal is in a record, and no engine holds a word.
    pub(crate) fn collect_garbage(&mut self, force_major: bool) {
        self.settle_account();
        self.drop_free_cells();
        self.note_collection();
        let cluster = self.cluster.clone();
        let mut heap = cluster.heap();
        let (initial, max) = (self.settings.initial_heap, self.settings.max_heap);
        let major = force_major
            || heap.old_bytes >= heap.major_threshold
            || heap.bytes_in_use() >= max && heap.old_bytes > 0;

        let mut emptied = std::mem::take(&mut heap.young);
        let mut remembered = std::mem::take(&mut heap.remembered);
        let bytes_before = heap.bytes_in_use();
        if major {
            emptied.append(&mut heap.old);
            remembered.clear();
            (heap.old_region, heap.old_bytes) = (Region::default(), 0);
        }
        let records: Vec<Goal> = heap.records_in_use().collect();
        let mut evacuation = Evacuation {
            tenuring: heap.survivor_bytes > initial / TENURE_DIVISOR,
            heap: &mut heap,
            major,
            young_region: Region::default(),
            pending: Vec::new(),
            young_words: 0,
            old_words: 0,
        };
        for field in remembered {
            evacuation.trace(field, true);
        }
        for &record in records.iter().filter(|record| !record.is_hook()) {
            for index in 0..record.procedure().arity {
                evacuation.trace(record.cell().offset(goal::ARGUMENTS + index), false);
            }
        }
        let postmortem = self.postmortem.iter_mut().flat_map(|(_, arguments)| arguments);
        self.roots.iter_mut().chain(postmortem).for_each(|root| evacuation.trace_word(root));
        let Evacuation { young_words, old_words, .. } = evacuation;

        for hook in records.into_iter().filter(|record| record.is_stale_hook()) {
            hook.set_procedure(None);
        }
        let record_words = heap.sweep_records(&mut self.context.free_goals);
        heap.large.retain(|large| large.mapping.chunk().space() == Space::Kept);
        heap.large.iter().for_each(|large| large.mapping.chunk().set_space(Space::Large));
        heap.young.iter().for_each(|chunk| chunk.set_space(Space::Survivor));
        if major {
            heap.old.iter().for_each(|chunk| chunk.set_space(Space::Old));
        }
        heap.pool.give(emptied);

        let large_words: usize = heap.large.iter().map(|large| large.words).sum();
        heap.peak_bytes =
            heap.peak_bytes.max(bytes_before + (young_words + old_words) * WORD_BYTES);
        heap.survivor_bytes = young_words * WORD_BYTES;
        heap.young_bytes = (young_words + large_words + record_words) * WORD_BYTES;
        heap.old_bytes += old_words * WORD_BYTES;
        heap.collections += 1;
        if major {
            heap.major_threshold = initial.max(2 * heap.old_bytes);
        }
        let visited = heap.young_bytes + heap.remembered.len() * WORD_BYTES;
        let wanted = (heap.young_bytes + initial).max(GROWTH * visited);
        heap.threshold = wanted.min(max.saturating_sub(heap.old_bytes));
    }
}
