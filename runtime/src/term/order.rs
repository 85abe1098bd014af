//! Passive unification, the standard order and hashing. None of them changes a term.

use std::cmp::Ordering;
use std::hash::BuildHasher;

use kl1b::Type;
use kl1b::arithmetic::MAX_INTEGER;
use rustc_hash::FxBuildHasher;

use super::View;
use super::pairs::Pairs;
use crate::abi::Word;
use crate::{Atom, Processor};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Equality {
    Equal,
    Different,
    /// It depends on these two variables, which may be one.
    Unknown(Word, Word),
}

impl Word {
    /// A difference anywhere settles the matter, even beyond an unbound variable.
    pub fn equality(self, other: Self) -> Equality {
        let mut answer = Equality::Equal;
        let mut pairs = Pairs::default();
        let mut next = Some((self.follow(), other.follow()));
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
}

/// As in `strcmp`, but the magnitude is one more than the index of the first difference.
fn compare_strings(left: &[u8], right: &[u8]) -> i64 {
    let common = left.iter().zip(right).take_while(|(left, right)| left == right).count();
    left.get(common).cmp(&right.get(common)) as i64 * (common as i64 + 1)
}

impl Processor {
    /// The standard order as an integer, or else the variable that it has to wait for.
    ///
    /// Types are in the order of [`Type`]. Atoms are in the order of their names, and functor
    /// structures in that of name, arity and arguments.
    pub fn compare(&self, left: Word, right: Word) -> Result<i64, Word> {
        let name = |atom: Atom| self.image.atoms.name(atom);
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
                | (View::Module(left), View::Module(right)) => name(left).cmp(name(right)),
                (View::Predicate(left), View::Predicate(right)) => {
                    self.image.procedure(left).name.cmp(&self.image.procedure(right).name)
                }
                (View::String(left), View::String(right)) => {
                    match left
                        .with_bytes(|left| right.with_bytes(|right| compare_strings(left, right)))
                    {
                        0 => Ordering::Equal,
                        difference => return Ok(difference),
                    }
                }
                (
                    View::Functor(left_name, left_fields),
                    View::Functor(right_name, right_fields),
                ) if left.header() != right.header() => (name(left_name), left_fields.len())
                    .cmp(&(name(right_name), right_fields.len())),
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
    pub fn hash(&self, term: Word) -> Result<i64, Word> {
        let atoms = &self.image.atoms;
        let hash = match term.view() {
            View::Variable(variable) => return Err(variable),
            View::Integer(value) => value as u64,
            // Adding 0.0 turns -0.0 into the 0.0 that it equals.
            View::Float(value) if !value.is_nan() => {
                FxBuildHasher.hash_one((value + 0.0).to_bits())
            }
            View::Float(_) => 0,
            View::Atom(atom) | View::Module(atom) => atoms.hash(atom),
            View::List(..) => atoms.hash(Atom::DOT),
            View::Functor(name, fields) => atoms.hash(name).wrapping_add(fields.len() as u64),
            View::Vector(vector) => vector.length() as u64,
            View::String(string) => string.with_bytes(|bytes| FxBuildHasher.hash_one(bytes)),
            View::Predicate(number) => atoms.hash(self.image.procedure(number).name_atom),
        };
        Ok(hash as i64 & MAX_INTEGER)
    }
}
