//! Passive unification, the standard order and hashing. None of them changes a term.
//!
//! The walks here cope with any term, and can be paused. `shallow` has the usual cases.

use std::cmp::Ordering;
use std::hash::BuildHasher;

use kl1b::arithmetic::MAX_INTEGER;
use rustc_hash::FxBuildHasher;

use super::{Builder, Pairs, with_bytes};
use crate::abi::word::WORD_BYTES;
use crate::abi::{Atom, View, Word};
use crate::program::Image;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Equality {
    Equal,
    Different,
    /// It depends on these two variables, which may be one.
    Unknown(Word, Word),
}

/// A comparison of two terms that is under way. They must stay live meanwhile.
pub(crate) struct Comparison {
    pub pairs: Pairs,
    next: Option<(Word, Word)>,
    /// The first variables that a test of equality has found itself to depend on.
    unknown: Option<(Word, Word)>,
}

impl Comparison {
    pub unsafe fn new(left: Word, right: Word, pairs: Pairs) -> Self {
        let next = Some((left.marked().follow(), right.marked().follow()));
        Self { pairs, next, unknown: None }
    }

    /// Goes on with passive unification, and gives `None` if that is not over after `steps` more. A
    /// difference anywhere settles the matter, even beyond an unbound variable.
    pub unsafe fn equality(&mut self, steps: usize) -> Option<Equality> {
        let pause = self.pairs.steps() + steps;
        while let Some((left, right)) = self.next {
            match (left.is_reference(), right.is_reference()) {
                _ if left == right => {}
                (true, true) => _ = self.unknown.get_or_insert((left, right)),
                (true, false) => _ = self.unknown.get_or_insert((left, left)),
                (false, true) => _ = self.unknown.get_or_insert((right, right)),
                (false, false) if self.pairs.enter_if_alike(left, right) => {}
                (false, false) => return Some(Equality::Different),
            }
            self.next = self.pairs.pop();
            if self.pairs.steps() >= pause {
                return None;
            }
        }
        Some(
            self.unknown
                .map_or(Equality::Equal, |(first, second)| Equality::Unknown(first, second)),
        )
    }

    /// Goes on to the standard order as an integer, or else to the variable that it has to wait for.
    /// Gives `None` if neither is found after `steps` more.
    ///
    /// Types are in the order of [`kl1b::Type`]. Atoms are in the order of their numbers, and functor
    /// structures in that of name, arity and arguments. The lengths of two vectors decide last.
    pub unsafe fn order(&mut self, image: &Image, steps: usize) -> Option<Result<i64, Word>> {
        let pause = self.pairs.steps() + steps;
        while let Some((left, right)) = self.next {
            let order = match (left.view(), right.view()) {
                (View::Variable(variable), _) | (_, View::Variable(variable)) => {
                    return Some(Err(variable));
                }
                (View::Integer(left), View::Integer(right)) => left.cmp(&right),
                (View::Float(left), View::Float(right)) => {
                    left.partial_cmp(&right).unwrap_or(left.is_nan().cmp(&right.is_nan()))
                }
                (View::Atom(left), View::Atom(right))
                | (View::Module(left), View::Module(right)) => left.cmp(&right),
                (View::Predicate(left), View::Predicate(right)) => {
                    image.procedure(left).name.cmp(&image.procedure(right).name)
                }
                (View::String(_), View::String(_)) if self.pairs.skips_strings(left, right) => {
                    Ordering::Equal
                }
                (View::String(_), View::String(_)) => {
                    match with_bytes(left, |left| {
                        with_bytes(right, |right| compare_strings(left, right))
                    }) {
                        0 => Ordering::Equal,
                        difference => return Some(Ok(difference)),
                    }
                }
                (View::Functor(..), View::Functor(..)) if left.header() != right.header() => {
                    left.header().bits().cmp(&right.header().bits())
                }
                (View::List(..), View::List(..))
                | (View::Functor(..), View::Functor(..))
                | (View::Vector(_), View::Vector(_)) => {
                    self.pairs.enter(left, right);
                    Ordering::Equal
                }
                _ => left.type_of().map(|ty| ty as u8).cmp(&right.type_of().map(|ty| ty as u8)),
            };
            if order.is_ne() {
                return Some(Ok(order as i64));
            }
            self.next = self.pairs.pop();
            if self.pairs.steps() >= pause {
                return None;
            }
        }
        Some(Ok(0))
    }
}

/// As in `strcmp`, but the magnitude is one more than the index of the first difference.
pub(super) fn compare_strings(left: &[u8], right: &[u8]) -> i64 {
    let common = left.iter().zip(right).take_while(|(left, right)| left == right).count();
    left.get(common).cmp(&right.get(common)) as i64 * (common as i64 + 1)
}

impl Builder {
    /// A hash of a term, or else the variable that it has to wait for. It does not look at the
    /// elements of a structure, since KLIC's programs hash structures that are not yet ground.
    pub unsafe fn hash(&mut self, term: Word) -> Result<i64, Word> {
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
            View::String(string) => {
                self.allocator.charge(string.length() / WORD_BYTES);
                self.allocator.note_term(string);
                with_bytes(string, |bytes| FxBuildHasher.hash_one(bytes))
            }
            View::Predicate(number) => FxBuildHasher.hash_one(&self.image.procedure(number).name),
        };
        Ok(hash as i64 & MAX_INTEGER)
    }
}
