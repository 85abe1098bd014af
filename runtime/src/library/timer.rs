//! Arithmetic on times, which a program writes as `time(Days, Seconds, Microseconds)`.

use std::cmp::Ordering;

use super::call::{Builtin, Call, Done, builtin};
use crate::term::{Owned, Term, View};

pub(super) const NATIVES: &[Builtin] = &[
    builtin("timer", "add", "++-", |call, arguments| {
        let sum = microseconds(call, &arguments[0])? + microseconds(call, &arguments[1])?;
        arguments[2] = time(call, sum);
        Ok(())
    }),
    builtin("timer", "sub", "++-", |call, arguments| {
        let difference = microseconds(call, &arguments[0])? - microseconds(call, &arguments[1])?;
        arguments[2] = time(call, difference);
        Ok(())
    }),
    builtin("timer", "compare", "++-", |call, arguments| {
        let sign = match microseconds(call, &arguments[0])?.cmp(&microseconds(call, &arguments[1])?)
        {
            Ordering::Less => "<",
            Ordering::Equal => "=",
            Ordering::Greater => ">",
        };
        arguments[2] = call.atom_named(sign).into();
        Ok(())
    }),
    builtin("$system", "from_time", "+-", |call, arguments| {
        arguments[1] = Term::integer(microseconds(call, &arguments[0])?).into();
        Ok(())
    }),
    builtin("$system", "to_time", "+-", |call, arguments| {
        let total = call.integer_of(&arguments[0])?;
        arguments[1] = time(call, total);
        Ok(())
    }),
];

const SECOND: i64 = 1_000_000;
const DAY: i64 = 86_400 * SECOND;

/// `total` as the integers of a program hold it.
fn wrapped(total: i64) -> i64 {
    Term::integer(total).word().integer_value()
}

/// The days may be left out.
fn microseconds<'c>(call: &mut Call<'c>, time: &Owned<'c>) -> Done<i64> {
    let fields = match time.share().view() {
        View::Functor(name, fields)
            if call.program().atoms.name(name) == b"time" && matches!(fields.len(), 2 | 3) =>
        {
            fields
        }
        _ => return Err(call.mismatch("time(Days, Seconds, Microseconds)", time)),
    };
    fields.rev().zip([1, SECOND, DAY]).try_fold(0, |total: i64, (field, unit)| {
        Ok(wrapped(total.wrapping_add(call.integer_of(field)?.wrapping_mul(unit))))
    })
}

/// Only the days of a negative time are negative.
fn time<'c>(call: &mut Call<'c>, total: i64) -> Owned<'c> {
    let (days, rest) = (wrapped(total).div_euclid(DAY), wrapped(total).rem_euclid(DAY));
    call.compound("time", [days, rest / SECOND, rest % SECOND].map(Term::integer))
}
