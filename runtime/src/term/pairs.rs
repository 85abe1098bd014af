//! A walk over two terms side by side, which ends even if they are cyclic.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::{elements, with_bytes};
use crate::abi::{Cell, Kind, Word};

/// One in this many pairs of structures is remembered, and is not entered again. A cycle has
/// finitely many pairs, so it runs out; a long list pays for a small set.
const REMEMBER_EVERY: usize = 256;

/// The pairs that are still to be visited, leftmost first.
#[derive(Default)]
pub(crate) struct Pairs {
    pending: SmallVec<[(Word, Word); 8]>,
    entered: usize,
    remembered: FxHashSet<(Cell, Cell)>,
}

impl Pairs {
    /// The next pair, with references followed.
    pub unsafe fn pop(&mut self) -> Option<(Word, Word)> {
        self.pending.pop().map(|(left, right)| (left.follow(), right.follow()))
    }

    /// Whether two bound terms agree apart from their elements. If so, those are visited next.
    pub unsafe fn enter_if_alike(&mut self, left: Word, right: Word) -> bool {
        if left.bare() == right.bare() {
            return true;
        }
        let alike = match () {
            () if left.is_list() => right.is_list(),
            () if !left.is_boxed() || !right.is_boxed() || left.header() != right.header() => false,
            () if left.header().is(Kind::Float) => return same_float(left, right),
            () if left.header().is(Kind::String) => {
                return with_bytes(left, |left| with_bytes(right, |right| left == right));
            }
            () => true,
        };
        if alike {
            self.enter(left, right);
        }
        alike
    }

    /// Visits next the elements that two structures of one type both have.
    pub unsafe fn enter(&mut self, left: Word, right: Word) {
        let cells = (left.cell(), right.cell());
        if !self.remembered.is_empty() && self.remembered.contains(&cells) {
            return;
        }
        self.entered += 1;
        if self.entered.is_multiple_of(REMEMBER_EVERY) {
            self.remembered.insert(cells);
        }
        if left.has_header(Kind::Vector) {
            self.pending.extend(elements(left).into_iter().zip(elements(right)).rev());
        } else {
            self.pending.extend(left.fields().zip(right.fields()).rev());
        }
    }

    pub fn push(&mut self, left: Word, right: Word) {
        self.pending.push((left, right));
    }
}

/// A NaN equals itself here, since a term must unify with its own copy.
unsafe fn same_float(left: Word, right: Word) -> bool {
    let (left, right) = (left.float_value(), right.float_value());
    left == right || left.is_nan() && right.is_nan()
}
