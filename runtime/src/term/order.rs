//! Passive unification, the standard order and hashing. None of them changes a term.

use std::cmp::Ordering;
use std::hash::BuildHasher;

use arrayvec::ArrayVec;
use kl1b::Type;
use kl1b::arithmetic::MAX_INTEGER;
use rustc_hash::FxBuildHasher;

use super::{Builder, Pairs, with_bytes};
use crate::abi::word::{BOXED_TAG, LIST_TAG, TAG_MASK};
use crate::abi::{Atom, Cell, Kind, View, Word};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Equality {
    Equal,
    Different,
    /// It depends on these two variables, which may be one.
    Unknown(Word, Word),
}

/// Passive unification. A difference anywhere settles the matter, even beyond an unbound variable.
pub unsafe fn equality(left: Word, right: Word) -> Equality {
    let mut answer = Equality::Equal;
    let mut pairs = Pairs::default();
    let mut next = Some((left.follow(), right.follow()));
    while let Some((left, right)) = next {
        let unknown = match (left.is_reference(), right.is_reference()) {
            _ if left.bare() == right.bare() => None,
            (true, true) => Some((left, right)),
            (true, false) => Some((left, left)),
            (false, true) => Some((right, right)),
            (false, false) if pairs.enter_if_alike(left, right) => None,
            (false, false) => return Equality::Different,
        };
        if let (Equality::Equal, Some((first, second))) = (answer, unknown) {
            answer = Equality::Unknown(first, second);
        }
        next = pairs.pop();
    }
    answer
}

/// As in `strcmp`, but the magnitude is one more than the index of the first difference.
fn compare_strings(left: &[u8], right: &[u8]) -> i64 {
    let common = left.iter().zip(right).take_while(|(left, right)| left == right).count();
    left.get(common).cmp(&right.get(common)) as i64 * (common as i64 + 1)
}

/// A comparison that needs more starts again in the way that copes with any term.
const SHALLOW_STEPS: usize = 256;
const SHALLOW_DEPTH: usize = 16;

/// The order of small terms of integers, atoms, lists and functor structures, which most keys are.
#[inline]
unsafe fn compare_shallow(mut left: Word, mut right: Word) -> Option<Ordering> {
    // For each structure that has been entered: the next fields, and how many are left.
    let mut entered = ArrayVec::<(Cell, Cell, usize), SHALLOW_DEPTH>::new();
    for _ in 0..SHALLOW_STEPS {
        let tags = (left.bits() & TAG_MASK, right.bits() & TAG_MASK);
        if tags == (BOXED_TAG, BOXED_TAG) {
            let (one, other) = (left.header(), right.header());
            if !one.is(Kind::Functor) || one != other {
                let are_functors = one.is(Kind::Functor) && other.is(Kind::Functor);
                return are_functors.then(|| one.bits().cmp(&other.bits()));
            }
            let (fields, count) =
                ((left.cell().offset(1), right.cell().offset(1)), one.functor().1);
            if count > 1 {
                entered.try_push((fields.0.offset(1), fields.1.offset(1), count - 1)).ok()?;
            }
            (left, right) = (fields.0.get(0), fields.1.get(0));
        } else if tags == (0, 0) {
            if left.bare() != right.bare() {
                let are_alike = left.is_integer() && right.is_integer()
                    || left.is(Kind::Atom) && right.is(Kind::Atom);
                return are_alike.then(|| (left.bits() as i64).cmp(&(right.bits() as i64)));
            }
            let Some((one, other, count)) = entered.last_mut() else {
                return Some(Ordering::Equal);
            };
            (left, right) = (one.get(0), other.get(0));
            (*one, *other, *count) = (one.offset(1), other.offset(1), *count - 1);
            if *count == 0 {
                entered.pop();
            }
        } else if tags == (LIST_TAG, LIST_TAG) {
            entered.try_push((left.cell().offset(1), right.cell().offset(1), 1)).ok()?;
            (left, right) = (left.cell().get(0), right.cell().get(0));
        } else if left.is_reference() || right.is_reference() {
            (left, right) = (left.follow(), right.follow());
            if left.is_reference() || right.is_reference() {
                return None;
            }
        } else {
            return Some((left.type_of()? as u8).cmp(&(right.type_of()? as u8)));
        }
    }
    None
}

impl Builder {
    /// The standard order as an integer, or else the variable that it has to wait for.
    ///
    /// Types are in the order of [`Type`]. Atoms are in the order of their numbers, and functor
    /// structures in that of name, arity and arguments.
    #[inline]
    pub unsafe fn compare(&self, left: Word, right: Word) -> Result<i64, Word> {
        match compare_shallow(left, right) {
            Some(order) => Ok(order as i64),
            None => self.compare_any(left, right),
        }
    }

    #[inline(never)]
    unsafe fn compare_any(&self, left: Word, right: Word) -> Result<i64, Word> {
        let mut pairs = Pairs::default();
        let mut next = Some((left.follow(), right.follow()));
        while let Some((left, right)) = next {
            let order = match (left.view(), right.view()) {
                (View::Variable(variable), _) | (_, View::Variable(variable)) => {
                    return Err(variable);
                }
                (View::Integer(left), View::Integer(right)) => left.cmp(&right),
                (View::Float(left), View::Float(right)) => {
                    left.partial_cmp(&right).unwrap_or(left.is_nan().cmp(&right.is_nan()))
                }
                (View::Atom(left), View::Atom(right))
                | (View::Module(left), View::Module(right)) => left.cmp(&right),
                (View::Predicate(left), View::Predicate(right)) => {
                    self.image.procedure(left).name.cmp(&self.image.procedure(right).name)
                }
                (View::String(left), View::String(right)) => {
                    match with_bytes(left, |left| {
                        with_bytes(right, |right| compare_strings(left, right))
                    }) {
                        0 => Ordering::Equal,
                        difference => return Ok(difference),
                    }
                }
                (View::Functor(..), View::Functor(..)) if left.header() != right.header() => {
                    left.header().bits().cmp(&right.header().bits())
                }
                _ if left.type_of() != right.type_of() => {
                    let rank = |term: Word| term.type_of().map(|ty| ty as u8);
                    rank(left).cmp(&rank(right))
                }
                _ => {
                    if left.type_of() == Some(Type::Vector) {
                        // The lengths decide last.
                        let length = |vector: Word| Word::integer(vector.length() as i64);
                        pairs.push(length(left), length(right));
                    }
                    pairs.enter(left, right);
                    Ordering::Equal
                }
            };
            if order.is_ne() {
                return Ok(order as i64);
            }
            next = pairs.pop();
        }
        Ok(0)
    }

    /// A hash of a term, or else the variable that it has to wait for. It does not look at the
    /// elements of a structure, since KLIC's programs hash structures that are not yet ground.
    pub unsafe fn hash(&self, term: Word) -> Result<i64, Word> {
        let atoms = &self.image.atoms;
        let hash = match term.view() {
            View::Variable(variable) => return Err(variable),
            View::Integer(value) => value as u64,
            // Adding 0.0 turns -0.0 into the 0.0 that it equals.
            View::Float(value) if !value.is_nan() => {
                FxBuildHasher.hash_one((value + 0.0).to_bits())
            }
            View::Float(_) | View::Internal => 0,
            View::Atom(atom) | View::Module(atom) => atoms.hash(atom),
            View::List(..) => atoms.hash(Atom::DOT),
            View::Functor(name, fields) => atoms.hash(name).wrapping_add(fields.len() as u64),
            View::Vector(vector) => vector.length() as u64,
            View::String(string) => with_bytes(string, |bytes| FxBuildHasher.hash_one(bytes)),
            View::Predicate(number) => FxBuildHasher.hash_one(&self.image.procedure(number).name),
        };
        Ok(hash as i64 & MAX_INTEGER)
    }
}
