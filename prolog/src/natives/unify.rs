//! Unification in the store.

use kl1_runtime::term::Term;
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::search::{Answer, Search, Setback, Shape};

/// The variables that a unification has bound.
pub type Bound = SmallVec<[usize; 8]>;

/// The structures that a long walk has met, so that it ends on cycles and is quick on shared parts.
#[derive(Default)]
pub struct Met {
    count: usize,
    pairs: Option<FxHashSet<(u64, u64)>>,
}

impl Met {
    /// Whether the two need looking into. Only some are noted, but a walk that goes round comes back to those.
    #[inline]
    pub fn is_new(&mut self, one: Term, other: Term) -> bool {
        const UNNOTED: usize = 1 << 12;
        self.count += 1;
        if self.count < UNNOTED {
            return true;
        }
        let (pairs, pair) = (self.pairs.get_or_insert_default(), (one.address(), other.address()));
        if self.count.is_multiple_of(61) { pairs.insert(pair) } else { !pairs.contains(&pair) }
    }
}

/// How many pairs of terms a recursion looks at, before it leaves them to a loop that has no bound.
pub const SMALL_STEPS: usize = 192;

pub enum Likeness {
    Same,
    Different,
    /// They unify, by binding some variable.
    Unifiable,
}

impl<'c> Search<'_, 'c> {
    /// Whether the two unify. What has been bound stays so, even if they do not.
    #[inline]
    pub fn unify(
        &mut self,
        left: Term<'c>,
        right: Term<'c>,
        checks_occurrence: bool,
        bound: &mut Bound,
    ) -> Answer<'c, bool> {
        let mut steps = SMALL_STEPS;
        match (!checks_occurrence)
            .then(|| self.unify_small(left, right, &mut steps, bound))
            .flatten()
        {
            Some(unifies) => self.spend(SMALL_STEPS - steps).map(|()| unifies),
            None => self.unify_any(left, right, checks_occurrence, bound),
        }
    }

    /// The usual case, by recursion. It gives up at a float or a string, or when it has no `steps` left.
    #[inline(always)]
    fn unify_small(
        &mut self,
        left: Term<'c>,
        right: Term<'c>,
        steps: &mut usize,
        bound: &mut Bound,
    ) -> Option<bool> {
        let ((left, one), (right, other)) =
            (self.resolve_within(left, steps)?, self.resolve_within(right, steps)?);
        let (index, value) = match (one, other) {
            (Some(one), Some(other)) if one == other => return Some(true),
            (Some(one), Some(other)) if one < other => (other, left),
            (Some(index), _) => (index, right),
            (_, Some(index)) => (index, left),
            _ if left.is(right) => return Some(true),
            _ if left.has_cell() && right.has_cell() => {
                return self.unify_cells(left, right, steps, bound);
            }
            _ => return Some(false),
        };
        self.store.set(index, value);
        bound.push(index);
        Some(true)
    }

    /// As [`Self::unify_small`], for two terms that are neither variables nor constants.
    fn unify_cells(
        &mut self,
        left: Term<'c>,
        right: Term<'c>,
        steps: &mut usize,
        bound: &mut Bound,
    ) -> Option<bool> {
        let Some(pairs) = left.paired_fields(right) else {
            return (!matches!(self.surface(left), Shape::Float(_) | Shape::String(_)))
                .then_some(false);
        };
        *steps = steps.checked_sub(pairs.len())?;
        for (one, other) in pairs {
            if !self.unify_small(one, other, steps, bound)? {
                return Some(false);
            }
        }
        Some(true)
    }

    #[inline(never)]
    fn unify_any(
        &mut self,
        left: Term<'c>,
        right: Term<'c>,
        checks_occurrence: bool,
        bound: &mut Bound,
    ) -> Answer<'c, bool> {
        let (mut pending, mut met) = (SmallVec::<[_; 16]>::new(), Met::default());
        let mut next = Some((left, right));
        while let Some((left, right)) = next {
            let ((left, one), (right, other)) = (self.resolve(left), self.resolve(right));
            let binding = match (one, other) {
                _ if left.is(right) => None,
                (Shape::Variable(one), Shape::Variable(other)) if one == other => None,
                // The younger goes first when the store is collected.
                (Shape::Variable(one), Shape::Variable(other)) if one < other => {
                    Some((other, left))
                }
                (Shape::Variable(index), _) => Some((index, right)),
                (_, Shape::Variable(index)) => Some((index, left)),
                (Shape::Compound(one, fields), Shape::Compound(other, others))
                    if one == other && fields.len() == others.len() =>
                {
                    self.spend(fields.len())?;
                    if met.is_new(left, right) {
                        fields
                            .rev()
                            .zip(others.rev())
                            .filter(|(one, other)| !one.is(*other))
                            .for_each(|pair| pending.push(pair));
                    }
                    None
                }
                (Shape::Float(one), Shape::Float(other)) if one.to_bits() == other.to_bits() => {
                    None
                }
                (Shape::String(one), Shape::String(other))
                    if one.with_bytes(|one| other.with_bytes(|other| one == other)) =>
                {
                    None
                }
                _ => return Ok(false),
            };
            if let Some((index, value)) = binding {
                if checks_occurrence && self.any_variable(value, |each, _| each == index)? {
                    return Ok(false);
                }
                self.store.set(index, value);
                bound.push(index);
            }
            next = pending.pop();
        }
        Ok(true)
    }

    #[inline]
    pub fn likeness(&mut self, left: Term<'c>, right: Term<'c>) -> Answer<'c, Likeness> {
        let (mut bound, unbound) = (Bound::new(), self.unbound());
        let unifies = self.unify(left, right, false, &mut bound);
        bound.iter().for_each(|&index| self.store.set(index, unbound));
        Ok(match (unifies?, bound.is_empty()) {
            (false, _) => Likeness::Different,
            (true, true) => Likeness::Same,
            (true, false) => Likeness::Unifiable,
        })
    }

    /// Whether `test` holds for an unbound variable of `term`. It gets them from the left, some more than once.
    #[inline]
    pub fn any_variable(
        &mut self,
        term: Term<'c>,
        mut test: impl FnMut(usize, Term<'c>) -> bool,
    ) -> Answer<'c, bool> {
        let (mut pending, mut met, mut next) =
            (SmallVec::<[_; 16]>::new(), Met::default(), Some(term));
        while let Some(term) = next {
            match self.resolve(term) {
                (variable, Shape::Variable(index)) if test(index, variable) => return Ok(true),
                (compound, Shape::Compound(_, fields)) => {
                    self.spend(fields.len())?;
                    if met.is_new(compound, compound) {
                        fields
                            .rev()
                            .filter(|field| field.has_cell())
                            .for_each(|field| pending.push(field));
                    }
                }
                _ => {}
            }
            next = pending.pop();
        }
        Ok(false)
    }

    /// 0 if `wanted` is the first element that it unifies with, or else `[[]|Rest]`, with the list from that element or its open end.
    pub fn seek(&mut self, wanted: Term<'c>, mut list: Term<'c>) -> Answer<'c> {
        // Most elements are told apart by a constant: themselves, or their first argument.
        let (wanted, mut path) = (self.resolve(wanted).0, Default::default());
        let first = wanted
            .fields()
            .next()
            .filter(|_| matches!(self.surface(wanted), Shape::Compound(..)))
            .map(|first| self.resolve(first).0);
        let (constant, is_inside) =
            (Some(first.unwrap_or(wanted)).filter(|key| !key.has_cell()), first.is_some());
        loop {
            let mut skipped = 0;
            while let Some((element, rest)) = list.as_list() {
                let key = match is_inside {
                    true if let Shape::Compound(_, mut fields) = self.surface(element) => {
                        fields.next().unwrap_or(element)
                    }
                    _ => element,
                };
                let key = if key.has_cell() { self.resolve(key).0 } else { key };
                if constant.is_none_or(|constant| key.has_cell() || key.is(constant)) {
                    break;
                }
                (list, skipped) = (rest, skipped + 1);
            }
            self.spend(skipped)?;
            list = self.resolve_on(list, &mut path)?.0;
            let Some((element, rest)) = list.as_list() else {
                return if list.is_nil() {
                    Err(Setback::Fail)
                } else {
                    Ok(self.cons(Term::NIL, list))
                };
            };
            match self.likeness(wanted, element)? {
                Likeness::Same => return Ok(Term::ZERO),
                Likeness::Unifiable => return Ok(self.cons(Term::NIL, list)),
                Likeness::Different => list = rest,
            }
        }
    }
}
