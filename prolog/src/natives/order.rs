//! The standard order of terms, and sorting by it.

use std::cmp::Ordering;

use kl1_runtime::term::{Term, View};
use smallvec::SmallVec;

use super::search::{Answer, Search, Shape};
use super::unify::{Met, SMALL_STEPS};
use crate::arithmetic::Value;

fn rank(shape: &Shape) -> u8 {
    match shape {
        Shape::Variable(_) => 0,
        Shape::Integer(_) | Shape::Float(_) => 1,
        Shape::Atom(_) => 3,
        Shape::String(_) => 2,
        Shape::Compound(..) => 4,
        Shape::Foreign => 5,
    }
}

/// An element with its key.
type Keyed<'c> = (Term<'c>, Term<'c>);

impl<'c> Search<'_, 'c> {
    #[inline]
    pub fn order(&mut self, left: Term<'c>, right: Term<'c>) -> Answer<'c, Ordering> {
        let mut steps = SMALL_STEPS;
        match self.order_small(left, right, &mut steps) {
            Some(order) => self.spend(SMALL_STEPS - steps).map(|()| order),
            None => self.order_any(left, right),
        }
    }

    /// The usual case, by recursion: integers, atoms, and structures of one functor.
    #[inline(always)]
    fn order_small(&self, left: Term<'c>, right: Term<'c>, steps: &mut usize) -> Option<Ordering> {
        let ((left, None), (right, None)) =
            (self.resolve_within(left, steps)?, self.resolve_within(right, steps)?)
        else {
            return None;
        };
        if left.is(right) {
            return Some(Ordering::Equal);
        } else if left.has_cell() {
            return self.order_cells(left, right, steps);
        }
        match (left.view(), right.view()) {
            (View::Integer(one), View::Integer(other)) => Some(one.cmp(&other)),
            (View::Atom(one), View::Atom(other)) => {
                Some(self.name(one).iter().cmp(self.name(other)))
            }
            _ => None,
        }
    }

    fn order_cells(&self, left: Term<'c>, right: Term<'c>, steps: &mut usize) -> Option<Ordering> {
        let pairs = left.paired_fields(right)?;
        *steps = steps.checked_sub(pairs.len())?;
        for (one, other) in pairs {
            let order = self.order_small(one, other, steps)?;
            if order.is_ne() {
                return Some(order);
            }
        }
        Some(Ordering::Equal)
    }

    #[inline(never)]
    fn order_any(&mut self, left: Term<'c>, right: Term<'c>) -> Answer<'c, Ordering> {
        let (mut pending, mut met) = (SmallVec::<[_; 16]>::new(), Met::default());
        let mut next = Some((left, right));
        while let Some((left, right)) = next {
            let ((left, one), (right, other)) = (self.resolve(left), self.resolve(right));
            let order = match (one, other) {
                (Shape::Integer(one), Shape::Integer(other)) => one.cmp(&other),
                _ if left.is(right) => Ordering::Equal,
                (Shape::Compound(one, fields), Shape::Compound(other, others)) => {
                    let arity = fields.len();
                    if one != other || arity != others.len() {
                        return Ok((arity, self.functor_name(one, arity))
                            .cmp(&(others.len(), self.functor_name(other, others.len()))));
                    }
                    self.spend(arity)?;
                    if met.is_new(left, right) {
                        fields
                            .rev()
                            .zip(others.rev())
                            .filter(|(one, other)| !one.is(*other))
                            .for_each(|pair| pending.push(pair));
                    }
                    Ordering::Equal
                }
                (Shape::Variable(one), Shape::Variable(other)) => one.cmp(&other),
                (Shape::Atom(one), Shape::Atom(other)) => self.name(one).cmp(self.name(other)),
                (Shape::String(one), Shape::String(other)) => {
                    one.with_bytes(|one| other.with_bytes(|other| one.cmp(other)))
                }
                (Shape::Float(one), Shape::Float(other)) => {
                    Value::Float(one).compare(Value::Float(other)).then(one.total_cmp(&other))
                }
                (Shape::Float(one), Shape::Integer(other)) => {
                    Value::Float(one).compare(Value::Integer(other.into())).then(Ordering::Less)
                }
                (Shape::Integer(one), Shape::Float(other)) => {
                    Value::Integer(one.into()).compare(Value::Float(other)).then(Ordering::Greater)
                }
                (one, other) => rank(&one).cmp(&rank(&other)),
            };
            if order.is_ne() {
                return Ok(order);
            }
            next = pending.pop();
        }
        Ok(Ordering::Equal)
    }

    /// The key of an element: itself for position 0, an argument, or for `pair` what stands before its `-`.
    fn key(&mut self, element: Term<'c>, position: Option<usize>) -> Answer<'c> {
        let (element, shape) = self.resolve(element);
        let key = match (position, shape) {
            (Some(0), _) => Some(element),
            (Some(position), Shape::Compound(_, mut fields)) => fields.nth(position - 1),
            (None, Shape::Compound(name, mut fields))
                if self.name(name) == b"-" && fields.len() == 2 =>
            {
                fields.next()
            }
            _ => None,
        };
        key.map(|key| self.resolve(key).0).ok_or_else(|| {
            self.type_error(if position.is_some() { "compound" } else { "pair" }, element)
        })
    }

    /// A stable merge sort. The standard library's cannot give up, and may panic on the order of cyclic terms.
    fn merge_sort(&mut self, elements: &mut Vec<Keyed<'c>>, wrong: Ordering) -> Answer<'c, ()> {
        let (mut merged, mut width) = (Vec::with_capacity(elements.len()), 1);
        while width < elements.len() {
            for run in elements.chunks(2 * width) {
                let (mut left, mut right) = run.split_at(width.min(run.len()));
                while let (Some(one), Some(other)) = (left.first(), right.first()) {
                    merged.extend(
                        if self.order(one.0, other.0)? == wrong { &mut right } else { &mut left }
                            .split_off_first(),
                    );
                }
                merged.extend_from_slice(left);
                merged.extend_from_slice(right);
            }
            self.spend(elements.len())?;
            std::mem::swap(elements, &mut merged);
            merged.clear();
            width *= 2;
        }
        Ok(())
    }

    /// As `sort/4`.
    pub fn sort(&mut self, key: Term<'c>, order: Term<'c>, list: Term<'c>) -> Answer<'c> {
        let position = if matches!(self.shape(key), Shape::Atom(name) if self.name(name) == b"pair")
        {
            None
        } else {
            Some(self.natural(key)?)
        };
        let (wrong, keeps_equals) = match self.word(order)? {
            b"@<" | b"<" => (Ordering::Greater, false),
            b"@=<" | b"=<" => (Ordering::Greater, true),
            b"@>" | b">" => (Ordering::Less, false),
            b"@>=" | b">=" => (Ordering::Less, true),
            _ => return Err(self.culprit("domain_error", "order", order)),
        };
        let elements = self.elements(list)?.into_iter();
        let mut keyed: Vec<Keyed> = elements
            .map(|element| Ok((self.key(element, position)?, self.resolve(element).0)))
            .collect::<Answer<_>>()?;
        if keyed.iter().all(|(key, _)| key.as_integer().is_some()) {
            self.spend(keyed.len() * (keyed.len() + 1).ilog2() as usize)?;
            keyed.sort_by_key(|(key, _)| key.as_integer().map(|key| key * wrong as i64));
        } else {
            self.merge_sort(&mut keyed, wrong)?;
        }
        let mut sorted = Term::NIL;
        while let Some((key, element)) = keyed.pop() {
            let before = keyed.last().filter(|_| !keeps_equals);
            if before
                .map(|before| self.order(before.0, key))
                .transpose()?
                .is_none_or(Ordering::is_ne)
            {
                sorted = self.cons(element, sorted);
            }
        }
        Ok(sorted)
    }
}
