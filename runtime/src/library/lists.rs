//! What the module `lists` leaves to natives: its order, in which atoms are alphabetical, and sorting by it.

use std::cmp::Ordering;

use super::call::{Builtin, Call, Done, Stop, builtin};
use crate::term::{Extent, Owned, Term, View};

pub(super) const NATIVES: &[Builtin] = &[
    builtin("lists", "compare", "++-", |call, arguments| {
        let name = ["<", "=", ">"][(order_of(call, arguments)? + 1) as usize];
        arguments[2] = call.atom_named(name).into();
        Ok(())
    }),
    builtin("$system", "order", "++-", |call, arguments| {
        arguments[2] = Term::integer(order_of(call, arguments)?).into();
        Ok(())
    }),
    builtin("$system", "sort", "++-", sort).showing(1),
    builtin("$system", "call_closure", "++", call_closure).showing(1),
];

const STEPS_BETWEEN_CHECKS: usize = 1 << 16;

/// Compares ground terms, and gives up at a limit of the run.
struct Order<'a, 'c> {
    call: &'a mut Call<'c>,
    pending: Vec<(Term<'c>, Term<'c>)>,
    steps: usize,
}

/// The place of a term's type in the standard order.
fn rank(view: &View) -> u8 {
    match view {
        View::Integer(_) => 0,
        View::Atom(_) => 1,
        View::List(..) => 2,
        View::Functor(..) => 3,
        View::Float(_) => 4,
        View::Vector(_) => 5,
        View::String(_) => 6,
        View::Module(_) => 7,
        View::Predicate(_) | View::Variable(_) | View::Internal => 8,
    }
}

impl<'a, 'c> Order<'a, 'c> {
    fn new(call: &'a mut Call<'c>) -> Self {
        Self { call, pending: Vec::new(), steps: 0 }
    }

    fn compare(&mut self, left: Term<'c>, right: Term<'c>) -> Done<Ordering> {
        let mut next = Some((left, right));
        self.pending.clear();
        while let Some((left, right)) = next {
            self.steps += 1;
            if self.steps >= STEPS_BETWEEN_CHECKS {
                self.call.charge(std::mem::take(&mut self.steps));
                self.call.reached_limit().map_or(Ok(()), |_| Err(Stop::Again))?;
            }
            match self.compare_tops(left, right) {
                Ordering::Equal => next = self.pending.pop(),
                order => return Ok(order),
            }
        }
        Ok(Ordering::Equal)
    }

    /// If the terms agree apart from their elements, those become pending.
    fn compare_tops(&mut self, left: Term<'c>, right: Term<'c>) -> Ordering {
        let image = self.call.program();
        let name = |atom| image.atoms.name(atom);
        match (left.view(), right.view()) {
            (View::Integer(one), View::Integer(other)) => one.cmp(&other),
            (View::Atom(one), View::Atom(other)) | (View::Module(one), View::Module(other)) => {
                name(one).cmp(name(other))
            }
            (View::Float(one), View::Float(other)) => {
                one.partial_cmp(&other).unwrap_or(one.is_nan().cmp(&other.is_nan()))
            }
            (View::String(one), View::String(other)) => {
                self.steps += one.length().min(other.length()) / 8;
                one.with_bytes(|one| other.with_bytes(|other| one.cmp(other)))
            }
            (View::List(car, cdr), View::List(other_car, other_cdr)) => {
                self.pending.extend([(cdr, other_cdr), (car, other_car)]);
                Ordering::Equal
            }
            (View::Functor(one, fields), View::Functor(other, others)) => {
                let order = (name(one), fields.len()).cmp(&(name(other), others.len()));
                self.pending.extend(fields.zip(others).rev());
                order
            }
            (View::Vector(one), View::Vector(other)) => {
                let [length, other_length] = [one, other].map(|each| each.length() as i64);
                self.pending.push((Term::integer(length), Term::integer(other_length)));
                self.pending.extend(one.elements().into_iter().zip(other.elements()).rev());
                self.steps += one.length() + other.length();
                Ordering::Equal
            }
            (View::Predicate(one), View::Predicate(other)) => {
                image.procedure(one).name.cmp(&image.procedure(other).name)
            }
            (one, other) => rank(&one).cmp(&rank(&other)),
        }
    }

    /// A stable merge sort by the first of each pair. The standard library's cannot be given up halfway.
    fn sort(&mut self, pairs: &mut Vec<(Term<'c>, Term<'c>)>) -> Done {
        let (mut merged, mut width) = (Vec::with_capacity(pairs.len()), 1);
        while width < pairs.len() {
            for runs in pairs.chunks(2 * width) {
                let (mut lower, mut upper) = runs.split_at(width.min(runs.len()));
                while let ([low, ..], [high, ..]) = (lower, upper) {
                    let from =
                        if self.compare(low.0, high.0)?.is_le() { &mut lower } else { &mut upper };
                    merged.extend(from.split_off_first());
                }
                merged.extend(lower.iter().chain(upper));
            }
            std::mem::swap(pairs, &mut merged);
            merged.clear();
            width *= 2;
        }
        Ok(())
    }
}

impl Drop for Order<'_, '_> {
    fn drop(&mut self) {
        self.call.charge(self.steps);
    }
}

fn order_of<'c>(call: &mut Call<'c>, arguments: &[Owned<'c>]) -> Done<i64> {
    let [left, right] = [0, 1].map(|index| arguments[index].share());
    call.ground(left)?;
    call.ground(right)?;
    Ok(Order::new(call).compare(left, right)? as i64)
}

/// `sort(Keys, Elements, Sorted)`.
fn sort<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let [keys, elements] = [0, 1].map(|index| arguments[index].share());
    let are_their_own_keys = keys.is(elements);
    let keys = call.elements_of(keys, Extent::Whole)?;
    let integers: Option<Vec<i64>> = keys.iter().map(|key| key.as_integer()).collect();
    if integers.is_some() {
        call.charge(keys.len() * keys.len().max(1).ilog2() as usize);
    }
    let sorted: Vec<Term> = match integers {
        Some(mut integers) if are_their_own_keys => {
            integers.sort_unstable();
            integers.into_iter().map(Term::integer).collect()
        }
        Some(integers) => {
            let elements = call.elements_of(elements, Extent::Spine)?;
            let mut pairs: Vec<(i64, Term)> = integers.into_iter().zip(elements).collect();
            pairs.sort_by_key(|&(key, _)| key);
            pairs.into_iter().map(|(_, element)| element).collect()
        }
        None => {
            let elements = call.elements_of(elements, Extent::Spine)?;
            let mut pairs: Vec<_> = keys.into_iter().map(Term::follow).zip(elements).collect();
            Order::new(call).sort(&mut pairs)?;
            pairs.into_iter().map(|(_, element)| element).collect()
        }
    };
    arguments[2] = call.list(sorted, Term::NIL);
    Ok(())
}

/// `call_closure({Predicate, First, ...}, LastArguments)`.
fn call_closure<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let mut parts = match arguments[0].share().view() {
        View::Vector(closure) => closure.elements(),
        _ => Vec::new(),
    };
    let first = parts.first().map(|&first| call.bound(first)).transpose()?;
    let Some(View::Predicate(number)) = first.map(Term::view) else {
        return Err(call.mismatch("a predicate object such as predicate#(main:p/2)", &arguments[0]));
    };
    parts.extend(call.elements_of(&arguments[1], Extent::Spine)?);
    call.spawn(call.program().procedure(number), &parts[1..])
}
