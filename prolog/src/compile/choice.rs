//! Which clause can come after which, so that a call leaves a choice only if another clause may match.

use kl1b::Comparison;
use rustc_hash::FxHashMap;

use super::goals::{Clause, Goal};
use crate::term::{Name, Term, Var};

/// The principal functor of a pattern.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Key {
    Integer(i64),
    Functor(Name, usize),
}

impl Key {
    fn of(pattern: &Term) -> Option<Self> {
        match pattern {
            Term::Integer(value) => Some(Self::Integer(*value)),
            Term::Atom(name) => Some(Self::Functor(name.clone(), 0)),
            Term::Compound(compound) => {
                Some(Self::Functor(compound.name.clone(), compound.arguments.len()))
            }
            _ => None,
        }
    }
}

/// A comparison of two terms that are written in the places of their variables in the head.
struct Fact {
    is_arithmetic: bool,
    operands: [Term; 2],
    /// A bit each for less, equal and greater.
    outcomes: u8,
}

/// What a clause requires of its inputs.
struct Requirements {
    keys: Vec<Option<Key>>,
    /// Its inputs, with each variable as the place of its first occurrence.
    patterns: Vec<Term>,
    /// From the comparisons with which its body begins.
    facts: Vec<Fact>,
}

pub struct Choices {
    /// The input by whose principal functor clauses are found.
    pub index: Option<usize>,
    requirements: Vec<Requirements>,
    /// For each clause, the next one with the same key, and the next with none.
    next_alike: Vec<Option<usize>>,
    next_unkeyed: Vec<Option<usize>>,
}

fn outcomes(test: Comparison) -> u8 {
    (0..3).filter(|&order| test.holds(order, 1)).map(|order| 1 << order).sum()
}

/// Notes for each variable of `pattern` the way from an input to its first occurrence.
fn note_places(pattern: &Term, place: Term, places: &mut FxHashMap<Var, Term>) {
    match pattern {
        Term::Var(variable) => _ = places.entry(*variable).or_insert(place),
        _ if pattern.is_ground() || place.depth() > 8 => {}
        _ => (0..).zip(pattern.arguments()).for_each(|(index, argument)| {
            note_places(
                argument,
                Term::new("$place", [place.clone(), Term::Integer(index)]),
                places,
            )
        }),
    }
}

fn in_places(term: &Term, places: &FxHashMap<Var, Term>) -> Term {
    match term {
        Term::Var(variable) => places.get(variable).unwrap_or(term).clone(),
        _ => term.map(|argument| in_places(argument, places)),
    }
}

fn input_place(input: usize) -> Term {
    Term::new("$place", [Term::Integer(input as i64)])
}

impl Requirements {
    fn of(clause: &Clause, mode: &[bool]) -> Self {
        let inputs: Vec<&Term> = clause
            .head
            .iter()
            .zip(mode)
            .filter(|(_, is_output)| !**is_output)
            .map(|pair| pair.0)
            .collect();
        let mut places = FxHashMap::default();
        inputs
            .iter()
            .enumerate()
            .for_each(|(input, pattern)| note_places(pattern, input_place(input), &mut places));
        let fact = |goal: &Goal| {
            let (Goal::Compare(test, left, right) | Goal::Order(test, left, right)) = goal else {
                return None;
            };
            let operands = [left, right].map(|operand| in_places(operand, &places));
            let is_arithmetic = matches!(goal, Goal::Compare(..));
            operands.iter().all(Term::is_ground).then_some(Fact {
                is_arithmetic,
                operands,
                outcomes: outcomes(*test),
            })
        };
        Self {
            patterns: inputs.iter().map(|pattern| in_places(pattern, &places)).collect(),
            keys: inputs.into_iter().map(Key::of).collect(),
            facts: clause.goals.iter().map_while(fact).collect(),
        }
    }
}

impl Requirements {
    /// Its comparisons that would be reached with no error, and come out as they would now, once `own` has matched and its `passed` facts hold.
    fn facts_after<'a>(&'a self, own: &Self, passed: &[Fact]) -> Vec<&'a Fact> {
        let is_number = |operand: &Term| {
            matches!(operand, Term::Integer(_))
                || passed.iter().any(|fact| fact.is_arithmetic && fact.operands.contains(operand))
                || own.keys.iter().enumerate().any(|(input, key)| {
                    matches!(key, Some(Key::Integer(_))) && *operand == input_place(input)
                })
        };
        let safe = self
            .facts
            .iter()
            .take_while(|fact| !fact.is_arithmetic || fact.operands.iter().all(is_number))
            .count();
        let mut patterns = self.patterns.iter().zip(&own.patterns).enumerate();
        let binds_nothing = patterns.all(|(input, (pattern, same))| {
            *pattern == input_place(input) || pattern == same && pattern.is_ground()
        });
        self.facts[..safe].iter().filter(|fact| fact.is_arithmetic || binds_nothing).collect()
    }
}

impl Fact {
    fn contradicts(&self, other: &Self) -> bool {
        let [left, right] = &other.operands;
        let mirrored = other.outcomes & 2 | other.outcomes >> 2 | (other.outcomes & 1) << 2;
        self.is_arithmetic == other.is_arithmetic
            && (self.operands == other.operands && self.outcomes & other.outcomes == 0
                || [&self.operands[0], &self.operands[1]] == [right, left]
                    && self.outcomes & mirrored == 0)
    }

    /// Whether it compares an input with an integer, and fails if that input has this key.
    fn refuses(&self, input: usize, key: &Key) -> bool {
        match (key, &self.operands) {
            (Key::Integer(value), [place, Term::Integer(bound)])
                if *place == input_place(input) =>
            {
                self.outcomes & 1 << (value.cmp(bound) as i8 + 1) == 0
            }
            _ => false,
        }
    }
}

impl Choices {
    pub fn new(clauses: &[Clause], mode: &[bool]) -> Self {
        let requirements: Vec<_> =
            clauses.iter().map(|clause| Requirements::of(clause, mode)).collect();
        let inputs = requirements.first().map_or(0, |first| first.keys.len());
        let index = (0..inputs).find(|&input| {
            requirements.iter().any(|each| each.keys[input] != requirements[0].keys[input])
        });
        let (mut next_alike, mut next_unkeyed) =
            (vec![None; clauses.len()], vec![None; clauses.len()]);
        let mut latest: FxHashMap<Option<&Key>, usize> = FxHashMap::default();
        for (clause, each) in requirements.iter().enumerate().rev() {
            next_unkeyed[clause] = latest.get(&None).copied();
            next_alike[clause] =
                latest.insert(index.and_then(|input| each.keys[input].as_ref()), clause);
        }
        Self { index, requirements, next_alike, next_unkeyed }
    }

    pub fn count(&self) -> usize {
        self.requirements.len()
    }

    pub fn key(&self, clause: usize) -> Option<&Key> {
        self.requirements[clause].keys[self.index?].as_ref()
    }

    /// The next clause that may match, if the indexed input is bound and suits this one.
    pub fn next(&self, clause: usize) -> Option<usize> {
        match self.key(clause) {
            Some(_) => self.next_alike[clause].into_iter().chain(self.next_unkeyed[clause]).min(),
            None => Some(clause + 1).filter(|&next| next < self.count()),
        }
    }

    /// The first clause for each key from `start` up to the next clause with no key, and that clause.
    pub fn cases(&self, start: usize) -> (Vec<(Key, usize)>, Option<usize>) {
        let mut seen = rustc_hash::FxHashSet::default();
        let keyed =
            (start..self.count()).map_while(|clause| Some((self.key(clause)?.clone(), clause)));
        let cases = keyed.filter(|(key, _)| seen.insert(key.clone())).collect();
        (cases, (start..self.count()).find(|&clause| self.key(clause).is_none()))
    }

    /// The first later clause that may match once the head of `clause` and this many of its goals have
    /// succeeded without binding anything. A search that is too long ends at a clause that may not.
    pub fn survivor(&self, clause: usize, tested_goals: Option<usize>) -> Option<usize> {
        const MOST_TRIED: usize = 32;
        let Some(tested_goals) = tested_goals else { return self.next(clause) };
        let own = &self.requirements[clause];
        let is_excluded = |later: &Requirements| {
            let facts = later.facts_after(own, &own.facts[..tested_goals.min(own.facts.len())]);
            let mut keys =
                own.keys.iter().enumerate().filter_map(|(input, key)| Some((input, key.as_ref()?)));
            keys.any(|(input, key)| {
                later.keys[input].as_ref().is_some_and(|other| other != key)
                    || facts.iter().any(|fact| fact.refuses(input, key))
            }) || own.facts.iter().take(tested_goals).any(|fact| {
                facts.iter().any(|other| fact.contradicts(other))
                    || later.keys.iter().enumerate().any(|(input, key)| {
                        fact.is_arithmetic
                            && key.as_ref().is_some_and(|key| fact.refuses(input, key))
                    })
            })
        };
        // After a clause with another key, the next for this one's key may be any.
        let after = |&last: &usize| match self.key(clause).is_some()
            && self.key(last) == self.key(clause)
        {
            true => self.next(last),
            false => Some(last + 1).filter(|&next| next < self.count()),
        };
        let mut candidates = std::iter::successors(self.next(clause), after).enumerate();
        candidates
            .find(|&(tried, later)| tried == MOST_TRIED || !is_excluded(&self.requirements[later]))
            .map(|(_, later)| later)
    }
}
