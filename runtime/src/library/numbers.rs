//! The methods of floats that no expression has, and random numbers.

use kl1b::arithmetic::float_to_integer;

use super::arguments::{expected, own_number};
use super::call::{Builtin, Call, Done, Stop, builtin};
use crate::term::{Owned, Term, Text};

macro_rules! float_method {
    ($name:literal, $function:expr) => {
        builtin("generic", $name, "+-", |call, arguments| {
            let value = $function(call.float_of(&arguments[0])?);
            arguments[1] = call.float(value);
            Ok(())
        })
    };
}

pub(super) const NATIVES: &[Builtin] = &[
    float_method!("plus", std::convert::identity),
    float_method!("minus", std::ops::Neg::neg),
    float_method!("asinh", f64::asinh),
    float_method!("acosh", f64::acosh),
    float_method!("atanh", f64::atanh),
    float_method!("round", f64::round_ties_even),
    builtin("generic", "int", "+-", |call, arguments| {
        arguments[1] = Term::integer(float_to_integer(call.float_of(&arguments[0])?)).into();
        Ok(())
    }),
    builtin("generic", "print", "+-", |call, arguments| {
        let mut text = Vec::new();
        kl1_syntax::write_float(call.float_of(&arguments[0])?, 16, &mut text);
        arguments[1] = call.string(&text);
        Ok(())
    }),
    builtin("generic", "new_float", "-+", new_float),
    builtin("generic", "new_random_numbers", "?+", |call, arguments| {
        new_random(call, arguments, 0)
    }),
    builtin("generic", "new_random_numbers", "?++", |call, arguments| {
        let seed = call.integer_of(&arguments[2])?;
        new_random(call, arguments, seed)
    }),
];

fn new_float<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let parsed =
        |string: Text| string.with_bytes(|text| str::from_utf8(text).ok()?.trim().parse().ok());
    let value = arguments[1].share().as_integer().map(|value| value as f64);
    let value = value.or_else(|| call.string_of(&arguments[1]).ok().and_then(parsed));
    arguments[0] =
        call.float(value.ok_or_else(|| expected("an integer, or a string that holds a number"))?);
    Ok(())
}

static RANDOM_STREAM: Builtin =
    builtin("generic", "random_numbers", "?++", random_stream).on_demand();

/// How many numbers one demand gets.
const BATCH: usize = 64;

/// A seed gives the sequence that it gives in KLIC, whose `long` has 32 bits.
fn new_random<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>], seed: i64) -> Done {
    if call.integer_of(&arguments[1])? < 1 {
        return Err(expected("a range of at least 1"));
    }
    let state = (seed & 0xFFFF) << 32 | (seed >> 8 & 0xFFFF) << 16 | seed >> 16 & 0xFFFF;
    call.start(&RANDOM_STREAM, [arguments[0].share(), arguments[1].share(), Term::integer(state)]);
    Ok(())
}

/// 31 bits, by the recurrence that POSIX gives for `nrand48`.
fn next_bits(state: &mut i64) -> i64 {
    *state = state.wrapping_mul(0x5_DEEC_E66D).wrapping_add(0xB) & ((1 << 48) - 1);
    *state >> 17
}

fn next_random(state: &mut i64, range: i64) -> i64 {
    const BITS_31: i64 = (1 << 31) - 1;
    let is_wide = range > BITS_31;
    // What is beyond the last whole multiple of the range would favour the small numbers.
    let bound = if is_wide { (1 << 62) - 1 } else { BITS_31 } / range * range;
    loop {
        let bits =
            if is_wide { next_bits(state) << 31 | next_bits(state) } else { next_bits(state) };
        if bits < bound {
            return bits % range;
        }
    }
}

fn random_stream<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let (range, mut state) = (own_number(&arguments[1]), own_number(&arguments[2]));
    let stream = arguments[0].share().follow();
    if stream.is_unbound() && !stream.is_awaited() {
        return Err(Stop::Demand);
    }
    let count = if stream.is_unbound() { BATCH } else { 1 };
    let numbers: Vec<Term> =
        (0..count).map(|_| Term::integer(next_random(&mut state, range))).collect();
    (arguments[0], arguments[2]) = (call.shared_variable().into(), Term::integer(state).into());
    let cells = call.list(numbers, arguments[0].share());
    if stream.is_nil() {
        return Ok(());
    }
    call.unify(stream, cells);
    Err(Stop::Demand)
}
