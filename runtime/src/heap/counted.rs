//! Lazy reference counting, on top of the MRB rules.
//!
//! An *RC cell* has two words: the only off path to a term, and a count. A *counted reference* is an
//! off reference to an RC cell, and the count is the number of those. The cell lies in a chunk that
//! says what it is, and it stores its path with the MRB set. So code that knows nothing of counts
//! takes it for a variable that was bound through an on path, and leaves all beneath it alone.
//!
//! **Pins.** Such code may keep an on path into the term, but then it has never given up its counted
//! reference. The count stays too high, and the term is left to the copying collector. That turns
//! every counted reference into an on path. Since any cell may be pinned, nothing beneath one is
//! reclaimed or overwritten before its last reference has gone, except that a field may be given an
//! RC cell of its own.

use super::Allocator;
use crate::abi::{Cell, Kind, MAX_LISTED_WORDS, Store, Word, counted};
use crate::memory::{Chunk, Region, Space};

/// How many cells a release frees at once, and how many more before each allocation of new memory
/// and at each return to the scheduler.
const RELEASE_STEPS: usize = 256;
pub(crate) const LATER_RELEASE_STEPS: usize = 4096;

#[derive(Default)]
pub(super) struct Counting {
    region: Region,
    /// Off paths that are yet to be given up.
    releases: Vec<Word>,
}

/// What a word says of the counts.
pub(crate) trait CountedPath: Copy {
    /// Whether it is a counted reference, under any collector. Under LRC [`counted::is_reference`]
    /// tells that too.
    unsafe fn is_counted(self) -> bool;

    /// For a counted reference: the variable beneath it, if no path leads there but through its cell.
    unsafe fn sole_variable(self) -> Option<Word>;

    fn is_off_reference(self) -> bool;

    fn is_off_pointer(self) -> bool;
}

impl CountedPath for Word {
    #[inline]
    unsafe fn is_counted(self) -> bool {
        self.is_off_reference() && Chunk::of(self.cell()).space() == Space::Counted
    }

    #[inline]
    unsafe fn sole_variable(self) -> Option<Word> {
        let count = self.cell().offset(counted::COUNT).content().integer_value();
        (count & counted::SOLE != 0).then(|| self.cell().counted_term())
    }

    #[inline]
    fn is_off_reference(self) -> bool {
        self.is_reference() && !self.is_marked()
    }

    #[inline]
    fn is_off_pointer(self) -> bool {
        self.is_pointer() && !self.is_marked()
    }
}

/// The fields of an RC cell.
pub(super) trait CountedCell: Copy {
    unsafe fn count(self) -> i64;

    unsafe fn counted_term(self) -> Word;
}

impl CountedCell for Cell {
    #[inline]
    unsafe fn count(self) -> i64 {
        self.offset(counted::COUNT).content().integer_value() / counted::ONE
    }

    #[inline]
    unsafe fn counted_term(self) -> Word {
        self.get(counted::TERM).bare()
    }
}

unsafe fn is_array(term: Word) -> bool {
    term.has_header(Kind::Vector) || term.has_header(Kind::String)
}

impl Allocator {
    /// Gives a counted reference to a new cell.
    #[inline]
    unsafe fn count_paths(&mut self, term: Word, count: i64) -> Word {
        let cell = match self.context.free_counted {
            Some(cell) => {
                self.context.free_counted = cell.next_free();
                cell
            }
            None => self.new_counted_cell(term),
        };
        cell.set(counted::TERM, term.marked());
        cell.set(counted::COUNT, Word::integer(count));
        Word::reference(cell)
    }

    #[cold]
    fn new_counted_cell(&mut self, term: Word) -> Cell {
        self.account(counted::WORDS);
        self.fresh_cells += 1;
        // An interpreter counts the variables of integers too, which shows nothing of what is shared.
        self.locality.counted_cells += u64::from(!term.is_reference());
        loop {
            match self.counting.region.take(counted::WORDS) {
                Some(cell) => return cell,
                None => self.counting.region = self.heap.spaces.lock().new_region(Space::Counted),
            }
        }
    }

    /// Frees an RC cell, and gives its path.
    #[inline]
    unsafe fn take_counted(&mut self, cell: Cell) -> Word {
        let term = cell.counted_term();
        cell.set(counted::COUNT, Word::POISON);
        cell.set_next_free(self.context.free_counted.replace(cell));
        self.context.reclaimed += 1;
        term
    }

    /// Adds to the count of an RC cell, and gives the new count.
    #[inline]
    unsafe fn change_count(&self, cell: Cell, change: i64) -> i64 {
        let (count, change) = (cell.offset(counted::COUNT), change * counted::ONE);
        if self.is_shared() {
            return count.add(change) / counted::ONE;
        }
        let sum = count.get(0).integer_value() + change;
        count.set(0, Word::integer(sum));
        sum / counted::ONE
    }

    /// `put_rc_variable`: a new variable, through a reference that may be used `count` times.
    pub unsafe fn counted_variable(&mut self, count: i64) -> Word {
        let variable = self.variable();
        self.count_paths(variable, count * counted::ONE + counted::SOLE)
    }

    /// `add_reference`: gives what may be used in place of `term` once and `more` times. Arrays have
    /// versions for when they are shared, and the caller may yet read a float, so those are marked.
    #[inline]
    pub unsafe fn add_reference(&mut self, term: Word, more: i64) -> Word {
        if !term.is_off_pointer() || more == 0 {
            term
        } else if counted::is_reference(term) {
            self.change_count(term.cell(), more);
            term
        } else if term.is_boxed() && !term.header().is(Kind::Functor) {
            term.marked()
        } else {
            self.count_paths(term, (more + 1) * counted::ONE)
        }
    }

    /// Gives another path to the term in a field, which other processors may be doing too.
    #[inline]
    unsafe fn share_counted_field(&mut self, field: Cell) -> Word {
        loop {
            let term = field.content();
            if !term.is_off_pointer() || counted::is_reference(term) {
                return self.add_reference(term, 1);
            }
            let shared = if is_array(term) {
                term.marked()
            } else {
                self.count_paths(term, 2 * counted::ONE)
            };
            if self.replace(field, term, shared) {
                return shared;
            } else if !shared.is_marked() {
                self.take_counted(shared.cell());
            }
        }
    }

    /// `add_ref_struct_element`: gives `element`, which a guard has read from a structure that
    /// lives on, a path of its own. A float or an array is still dereferenced afterwards.
    pub unsafe fn add_element_reference(
        &mut self,
        structure: Word,
        index: usize,
        element: Word,
    ) -> Word {
        if structure.is_marked() || !element.is_off_pointer() {
            return element;
        }
        let field = structure.element_cell(index);
        if let Some(value) = element.as_float() {
            self.float(value)
        } else if is_array(element) {
            field.set(0, element.marked());
            element.marked()
        } else {
            self.share_counted_field(field)
        }
    }

    /// Follows references while the caller's path is the only one, reclaiming their cells.
    #[inline]
    pub(crate) unsafe fn skip_own_cells(&mut self, mut term: Word) -> Word {
        loop {
            if !term.is_off_reference() {
                return term.follow();
            }
            let (cell, content) = (term.cell(), term.cell().content());
            term = if content.is(Kind::Unbound) {
                return term;
            } else if !content.is_marked() {
                self.reclaim(cell, 1);
                content
            } else if !counted::is_reference(term) {
                content
            } else if cell.count() == 1 {
                self.take_counted(cell)
            } else {
                return term;
            };
        }
    }

    /// Dereferences a path that the caller replaces with the result. A shared structure has its
    /// elements retrieved into a cell of the caller's own, so an engine goes on by the MRB rules.
    /// If the term is unbound, the result may be a counted reference.
    pub unsafe fn retrieve(&mut self, mut term: Word) -> Word {
        loop {
            let reference = self.skip_own_cells(term);
            if !counted::is_reference(reference) {
                return reference;
            }
            term = reference.cell().counted_term();
            while term.is_off_reference() && !counted::is_reference(term) {
                term = term.cell().content();
                if term.is(Kind::Unbound) {
                    return reference;
                }
            }
            term = if !term.is_off_pointer() || term.is_reference() {
                self.add_reference(term, 1)
            } else if term.is_list() {
                let [car, cdr] =
                    [0, 1].map(|index| self.share_counted_field(term.cell().offset(index)));
                self.cons(car, cdr)
            } else if let Some(value) = term.as_float() {
                self.float(value)
            } else if is_array(term) || term.header().boxed_words() > MAX_LISTED_WORDS {
                return term.marked();
            } else {
                let copy = self.boxed(term.header());
                for index in 1..term.header().boxed_words() {
                    copy.cell().set(index, self.share_counted_field(term.cell().offset(index)));
                }
                copy
            };
            if self.change_count(reference.cell(), -1) == 0 {
                let abandoned = self.take_counted(reference.cell());
                self.release(abandoned);
            }
            if !term.is_reference() {
                return term;
            }
        }
    }

    /// Like [`Word::follow`], for a caller that may keep the result after `path` has been given up.
    /// If the term is unbound, the result is still an off path where `path` was one.
    pub unsafe fn follow_pinning(&self, path: Word) -> Word {
        let mut term = path;
        while term.is_off_reference() {
            let content = term.cell().content();
            if content.is(Kind::Unbound) {
                break;
            } else if term.is_counted() {
                if term.follow().is_reference() {
                    return term;
                }
                self.change_count(term.cell(), 1);
            }
            term = content;
        }
        term.follow()
    }

    /// Like [`Word::follow`], where whatever the result leads to stays.
    pub(crate) unsafe fn pin(&mut self, path: Word) -> Word {
        let term = self.follow_in_guard(path);
        if term.is_counted() {
            self.change_count(term.cell(), 1);
        }
        term.follow()
    }

    /// `collect_value`: gives up a path, and the paths of every cell that this frees.
    #[inline]
    pub unsafe fn release(&mut self, term: Word) {
        if !self.release_cheaply(term) {
            self.release_from(Some(term), RELEASE_STEPS);
        }
    }

    /// Gives up a path if that frees nothing and needs no atomic step, and tells whether it did.
    #[inline]
    unsafe fn release_cheaply(&mut self, term: Word) -> bool {
        if counted::is_reference(term) && !self.is_shared() && term.cell().count() > 1 {
            self.change_count(term.cell(), -1);
            return true;
        }
        !term.is_off_pointer()
    }

    /// `collect_element`: gives up the path that a structure has to an element.
    pub unsafe fn release_element(&mut self, structure: Word, index: usize) {
        if !structure.is_marked() {
            self.release(structure.element_cell(index).get(0));
        }
    }

    /// Frees up to this many of the cells that earlier releases have left.
    #[inline]
    pub(crate) fn continue_releases(&mut self, steps: usize) {
        if !self.counting.releases.is_empty() {
            // SAFETY: the list has off paths that were given up, and a collection finds it empty.
            unsafe { self.release_from(None, steps) }
        }
    }

    /// Gives up the off path `next` and then the pending ones, until it has passed `steps` cells.
    unsafe fn release_from(&mut self, mut next: Option<Word>, steps: usize) {
        for _ in 0..steps {
            let Some(term) = next.take().or_else(|| self.counting.releases.pop()) else { return };
            let cell = term.cell();
            self.note_term(term);
            if term.is_list() {
                self.release_fields(cell, 2, &mut next);
                self.reclaim(cell, 2);
            } else if counted::is_reference(term) {
                if self.change_count(cell, -1) == 0 {
                    next = Some(self.take_counted(cell));
                }
            } else if term.is_reference() {
                let first = cell.content();
                if !first.is(Kind::Unbound) && !first.is_marked() {
                    next = first.is_pointer().then_some(first);
                    self.reclaim(cell, 1);
                } else if first.is_special() {
                    self.drop_variable(term);
                }
            } else if term.header().is(Kind::Functor) {
                let words = term.header().boxed_words();
                self.release_fields(cell.offset(1), words - 1, &mut next);
                self.reclaim(cell, words);
            } else if !term.header().is(Kind::State) {
                if term.header().is(Kind::Vector) {
                    self.release_fields(term.storage(), term.length(), &mut next);
                }
                self.collect(term);
            }
        }
        self.counting.releases.extend(next);
    }

    /// Gives up the paths in `count` fields, or leaves them pending. The first of those becomes `next`,
    /// so that a list needs no depth.
    #[inline(always)]
    unsafe fn release_fields(&mut self, fields: Cell, count: usize, next: &mut Option<Word>) {
        for element in (0..count).rev().map(|index| fields.get(index)) {
            if !self.release_cheaply(element)
                && let Some(later) = next.replace(element)
            {
                self.counting.releases.push(later);
            }
        }
    }
}
