//! Equality and order of small ground terms, which most keys are, with no bookkeeping at all.
//!
//! Each function gives up on a variable, on the rarer types, and after a bounded number of cells.
//! The comparison then starts again in a way that copes with more.

use std::mem::MaybeUninit;

use super::array::stable_storage;
use super::order::compare_strings;
use crate::abi::array::COPIED_WORDS;
use crate::abi::word::{BOXED_TAG, LIST_TAG, REFERENCE_TAG, TAG_MASK, WORD_BYTES};
use crate::abi::{Cell, Kind, Word};

/// The most words that are looked at, which also bounds the depth of the recursion.
const FUEL: isize = 512;

/// What a walk has found, in one register: a sign or a difference of strings, or else [`UNDECIDED`].
type Verdict = i64;
const UNDECIDED: Verdict = i64::MIN;

/// How deep [`plain_walk`] goes into arguments other than the last.
const PLAIN_DEPTH: usize = 8;

#[inline]
pub(crate) unsafe fn are_equal(left: Word, right: Word) -> Option<bool> {
    let verdict = walk::<false>(left, right, &mut { FUEL });
    (verdict != UNDECIDED).then_some(verdict == 0)
}

/// The standard order as an integer.
#[inline]
pub(crate) unsafe fn order(left: Word, right: Word) -> Option<i64> {
    Some(walk::<true>(left, right, &mut { FUEL })).filter(|&verdict| verdict != UNDECIDED)
}

/// Compares lists, functor structures, constants and short strings, with no call and so with few
/// registers to save. Without `ORDERED`, any number but 0 says that the terms differ.
#[inline(always)]
pub(crate) unsafe fn plain_walk<const ORDERED: bool>(
    mut left: Word,
    mut right: Word,
) -> Option<i64> {
    let nowhere = Cell::of_all(&mut []);
    // The fields that are still to be compared: the next of each term, and how many there are.
    let (mut fields, mut fuel) = ((nowhere, nowhere, 0), FUEL);
    let (mut stack, mut depth) = ([const { MaybeUninit::uninit() }; PLAIN_DEPTH], 0);
    loop {
        let tag = left.bits() & TAG_MASK;
        let inner = if (left.bits() ^ right.bits()) & TAG_MASK != 0 || tag == REFERENCE_TAG {
            if !left.is_reference() && !right.is_reference() {
                let verdict = if ORDERED { compare_types(left, right) } else { 1 };
                return (verdict != UNDECIDED).then_some(verdict);
            }
            let step = |term: Word| if term.is_reference() { term.cell().content() } else { term };
            (left, right, fuel) = (step(left), step(right), fuel - 1);
            if fuel < 0 || left.is(Kind::Unbound) || right.is(Kind::Unbound) {
                return None;
            }
            continue;
        } else if tag == 0 {
            match compare_constants::<ORDERED>(left, right) {
                0 => None,
                verdict => return (verdict != UNDECIDED).then_some(verdict),
            }
        } else if !ORDERED && left.bare() == right.bare() {
            None
        } else if tag == LIST_TAG {
            Some((left.cell(), right.cell(), 2))
        } else {
            let (header, other) = (left.header(), right.header());
            if header == other && header.is(Kind::Functor) {
                Some((left.cell().offset(1), right.cell().offset(1), header.functor().1))
            } else if header != other && !ORDERED {
                return Some(1);
            } else if header.is(Kind::Functor) && other.is(Kind::Functor) {
                return Some(header.bits().cmp(&other.bits()) as i64);
            } else if is_short_string(left) && is_short_string(right) {
                match compare_short_strings(left, right) {
                    0 => None,
                    verdict => return Some(verdict),
                }
            } else {
                return None;
            }
        };
        if let Some(inner) = inner {
            fuel -= inner.2 as isize;
            if fuel < 0 {
                return None;
            } else if fields.2 > 0 {
                stack.get_mut(depth)?.write(fields);
                depth += 1;
            }
            fields = inner;
        } else if fields.2 == 0 {
            let Some(outer) = depth.checked_sub(1) else { return Some(0) };
            (fields, depth) = (stack.get_unchecked(outer).assume_init(), outer);
        }
        (left, right) = (fields.0.get(0), fields.1.get(0));
        fields = (fields.0.offset(1), fields.1.offset(1), fields.2 - 1);
    }
}

/// Whether `term` is a string that is too short to have versions.
#[inline(always)]
unsafe fn is_short_string(term: Word) -> bool {
    term.has_header(Kind::String) && term.length() <= COPIED_WORDS * WORD_BYTES
}

/// [`compare_strings`], a word at a time.
#[inline(always)]
unsafe fn compare_short_strings(left: Word, right: Word) -> Verdict {
    let (one, other, common) = (left.storage(), right.storage(), left.length().min(right.length()));
    for index in 0..common.div_ceil(WORD_BYTES) {
        let difference = one.get(index).bits() ^ other.get(index).bits();
        let at = index * WORD_BYTES + difference.to_le().trailing_zeros() as usize / 8;
        if difference != 0 && at < common {
            return one.byte(at).cmp(&other.byte(at)) as i64 * (at as i64 + 1);
        }
    }
    left.length().cmp(&right.length()) as i64 * (common as i64 + 1)
}

/// Without `ORDERED`, any number but 0 says that the terms differ.
#[inline(always)]
unsafe fn compare_elements<const ORDERED: bool>(
    left: Word,
    right: Word,
    fuel: &mut isize,
) -> Verdict {
    match (left.bits() | right.bits()) & TAG_MASK {
        0 => compare_constants::<ORDERED>(left, right),
        _ => walk::<ORDERED>(left, right, fuel),
    }
}

#[inline(always)]
fn compare_constants<const ORDERED: bool>(left: Word, right: Word) -> Verdict {
    let (left, right) = (left.bare(), right.bare());
    if left == right {
        0
    } else if !ORDERED {
        1
    } else if left.is_integer() && right.is_integer() || left.is(Kind::Atom) && right.is(Kind::Atom)
    {
        (left.bits() as i64).cmp(&(right.bits() as i64)) as i64
    } else if left.kind() == right.kind() {
        UNDECIDED
    } else {
        // SAFETY: neither is a pointer.
        unsafe { compare_types(left, right) }
    }
}

#[inline(always)]
unsafe fn compare_types(left: Word, right: Word) -> Verdict {
    match (left.type_of(), right.type_of()) {
        (Some(left), Some(right)) if left != right => (left as u8).cmp(&(right as u8)) as i64,
        _ => UNDECIDED,
    }
}

unsafe fn walk<const ORDERED: bool>(mut left: Word, mut right: Word, fuel: &mut isize) -> Verdict {
    loop {
        let (one, other, count): (Cell, Cell, usize) =
            match (left.bits() & TAG_MASK, right.bits() & TAG_MASK) {
                (0, 0) => return compare_constants::<ORDERED>(left, right),
                // The order of a term and itself still has to wait for its variables.
                _ if !ORDERED && left.bare() == right.bare() => return 0,
                (LIST_TAG, LIST_TAG) => (left.cell(), right.cell(), 2),
                (BOXED_TAG, BOXED_TAG) => {
                    let (header, other) = (left.header(), right.header());
                    if header == other && header.is(Kind::Functor) {
                        (left.cell().offset(1), right.cell().offset(1), header.functor().1)
                    } else if header != other && !ORDERED {
                        return 1;
                    } else if header.is(Kind::Functor) && other.is(Kind::Functor) {
                        return header.bits().cmp(&other.bits()) as i64;
                    } else {
                        return compare_boxed::<ORDERED>(left.marked(), right.marked(), fuel);
                    }
                }
                _ if left.is_reference() || right.is_reference() => {
                    let step =
                        |term: Word| if term.is_reference() { term.cell().content() } else { term };
                    (left, right) = (step(left), step(right));
                    *fuel -= 1;
                    if *fuel < 0 || left.is(Kind::Unbound) || right.is(Kind::Unbound) {
                        return UNDECIDED;
                    }
                    continue;
                }
                _ if ORDERED => return compare_types(left, right),
                _ => return 1,
            };
        *fuel -= count as isize;
        if *fuel < 0 {
            return UNDECIDED;
        }
        for index in 0..count - 1 {
            let verdict = compare_elements::<ORDERED>(one.get(index), other.get(index), fuel);
            if verdict != 0 {
                return verdict;
            }
        }
        (left, right) = (one.get(count - 1), other.get(count - 1));
    }
}

/// Compares marked, boxed terms that are not both functor structures.
#[inline(never)]
unsafe fn compare_boxed<const ORDERED: bool>(left: Word, right: Word, fuel: &mut isize) -> Verdict {
    if is_short_string(left) && is_short_string(right) {
        return compare_short_strings(left, right);
    }
    let kind = left.header().kind();
    if kind != right.header().kind() {
        return compare_types(left, right);
    }
    let (Some(Kind::String | Kind::Vector), lengths) = (kind, (left.length(), right.length()))
    else {
        return UNDECIDED;
    };
    let common = lengths.0.min(lengths.1);
    *fuel -= 1 + if kind == Some(Kind::String) { common / WORD_BYTES } else { common } as isize;
    let (0.., Some(one), Some(other)) = (*fuel, stable_storage(left), stable_storage(right)) else {
        return UNDECIDED;
    };
    if kind == Some(Kind::String) {
        return one.read_bytes(lengths.0, |one| {
            other.read_bytes(lengths.1, |other| {
                if ORDERED { compare_strings(one, other) } else { (one != other).into() }
            })
        });
    }
    let mut verdicts = (0..common)
        .map(|index| compare_elements::<ORDERED>(one.get(index), other.get(index), fuel));
    verdicts.find(|&verdict| verdict != 0).unwrap_or(lengths.0.cmp(&lengths.1) as i64)
}
