//! A walk over two terms side by side, in nearly linear time even if they are cyclic or share parts.
//!
//! It follows Adams and Dybvig, *Efficient nondestructive equality checking for trees and graphs*
//! (2008). Long stretches with no bookkeeping alternate with short ones in which each pair of
//! structures is merged in a union-find table, and is skipped if the two are in one class already.
//! A short stretch ends only after a number of merges, of which there can be only one for each cell.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::array::{elements, stable_storage, with_bytes};
use crate::abi::word::WORD_BYTES;
use crate::abi::{Cell, Kind, Word};
use crate::heap::Footprint;

/// The elements of a stretch without bookkeeping, and the merges of one with it.
const FREE_ELEMENTS: usize = 2048;
const MERGES: usize = 32;
/// Deeper than this every pair is merged, so that the stack does not outgrow the table.
const FREE_DEPTH: usize = 1024;

/// The elements of two structures that are yet to be visited. There is at least one.
struct Frame {
    left: Cell,
    right: Cell,
    remaining: usize,
}

/// The pairs that are still to be visited, leftmost first. The terms must stay live meanwhile.
#[derive(Default)]
pub(crate) struct Pairs {
    frames: SmallVec<[Frame; 8]>,
    /// What frames point to that is not in the heap.
    copies: Vec<Vec<Word>>,
    copied_words: usize,
    /// The words that have been looked at.
    steps: usize,
    /// The steps at which the current free stretch began, and the merges that are due before the next.
    stretch_began: usize,
    merges_due: usize,
    /// The parent of each cell that is not the root of its class.
    parents: FxHashMap<Cell, Cell>,
    /// Where the cells that it reads are noted, if they are to be.
    pub footprint: Option<Box<Footprint>>,
}

impl Pairs {
    pub fn new(footprint: Option<Box<Footprint>>) -> Self {
        Self { footprint, ..Self::default() }
    }

    /// The work so far, in words looked at.
    #[inline]
    pub fn steps(&self) -> usize {
        self.steps
    }

    /// About how much memory the walk holds.
    pub fn bytes(&self) -> usize {
        self.frames.len() * size_of::<Frame>()
            + self.copied_words * WORD_BYTES
            + self.parents.len() * size_of::<(Cell, Cell)>()
    }

    /// The next pair, marked and with references followed.
    #[inline(always)]
    pub unsafe fn pop(&mut self) -> Option<(Word, Word)> {
        let frame = self.frames.last_mut()?;
        let (left, right) = (frame.left.get(0), frame.right.get(0));
        *frame = Frame {
            left: frame.left.offset(1),
            right: frame.right.offset(1),
            remaining: frame.remaining - 1,
        };
        if frame.remaining == 0 {
            self.frames.pop();
        }
        Some((left.marked().follow(), right.marked().follow()))
    }

    /// Whether two bound terms agree apart from their elements. If so, those are visited next.
    #[inline(always)]
    pub unsafe fn enter_if_alike(&mut self, left: Word, right: Word) -> bool {
        if left.bare() == right.bare() {
            return true;
        }
        let alike = match () {
            () if left.is_list() => right.is_list(),
            () if !left.is_boxed() || !right.is_boxed() || left.header() != right.header() => false,
            () if left.header().is(Kind::Float) => return same_float(left, right),
            () if left.header().is(Kind::String) => {
                return self.skips_strings(left, right)
                    || with_bytes(left, |left| with_bytes(right, |right| left == right));
            }
            () => true,
        };
        if alike {
            self.enter(left, right);
        }
        alike
    }

    /// Counts the reading of two strings, and tells whether they are known to be equal already.
    pub unsafe fn skips_strings(&mut self, left: Word, right: Word) -> bool {
        self.skips(left, right, left.length().max(right.length()) / WORD_BYTES)
    }

    /// Visits next the elements that two structures of one type both have, and then the lengths of
    /// two vectors if those differ.
    #[inline(always)]
    pub unsafe fn enter(&mut self, left: Word, right: Word) {
        let (first, remaining) = match () {
            () if left.is_list() => (0, 2),
            () if left.header().is(Kind::Functor) => (1, left.header().functor().1),
            () => return self.enter_vectors(left, right),
        };
        if !self.skips(left, right, remaining) {
            let (left, right) = (left.cell().offset(first), right.cell().offset(first));
            self.frames.push(Frame { left, right, remaining });
        }
    }

    unsafe fn enter_vectors(&mut self, left: Word, right: Word) {
        let lengths = [left.length(), right.length()];
        if self.skips(left, right, lengths[0].max(lengths[1])) {
            return;
        }
        if lengths[0] != lengths[1] {
            self.push(Word::integer(lengths[0] as i64), Word::integer(lengths[1] as i64));
        }
        if let remaining @ 1.. = lengths[0].min(lengths[1]) {
            let [left, right] = [left, right].map(|vector| {
                stable_storage(vector).unwrap_or_else(|| self.keep(elements(vector)))
            });
            self.frames.push(Frame { left, right, remaining });
        }
    }

    /// Visits two words next.
    pub unsafe fn push(&mut self, left: Word, right: Word) {
        let left = self.keep(vec![left, right]);
        self.frames.push(Frame { left, right: left.offset(1), remaining: 1 });
    }

    /// Keeps words, of which there must be some, for as long as the walk lasts.
    fn keep(&mut self, words: Vec<Word>) -> Cell {
        self.copied_words += words.len();
        Cell::of_all(self.copies.push_mut(words))
    }

    /// Counts a pair of structures with this many elements, and tells whether it need not be visited.
    #[inline(always)]
    unsafe fn skips(&mut self, left: Word, right: Word, elements: usize) -> bool {
        self.steps += elements + 1;
        if let Some(footprint) = &mut self.footprint {
            footprint.note_term(left);
            footprint.note_term(right);
        }
        let is_free =
            self.steps - self.stretch_began < FREE_ELEMENTS && self.frames.len() < FREE_DEPTH;
        !is_free && self.are_merged(left.cell(), right.cell(), elements)
    }

    /// Merges the classes of two cells, and tells whether they were one already.
    #[inline(never)]
    fn are_merged(&mut self, left: Cell, right: Cell, elements: usize) -> bool {
        let (left, right) = (self.root(left), self.root(right));
        if left == right {
            (self.merges_due, self.steps) = (MERGES, self.steps - elements);
            return true;
        }
        self.parents.insert(left, right);
        self.merges_due = self.merges_due.checked_sub(1).unwrap_or(MERGES);
        if self.merges_due == 0 {
            self.stretch_began = self.steps;
        }
        false
    }

    fn root(&mut self, cell: Cell) -> Cell {
        let root = std::iter::successors(Some(cell), |cell| self.parents.get(cell).copied()).last();
        let (root, mut next) = (root.unwrap_or(cell), cell);
        while next != root
            && let Some(parent) = self.parents.insert(next, root)
        {
            next = parent;
        }
        root
    }
}

/// A NaN equals itself here, since a term must unify with its own copy.
unsafe fn same_float(left: Word, right: Word) -> bool {
    let (left, right) = (left.float_value(), right.float_value());
    left == right || left.is_nan() && right.is_nan()
}
