//! The methods of floats that no expression has, and random numbers.

use kl1b::arithmetic::float_to_integer;

use super::arguments::{Done, expected};
use crate::abi::Word;
use crate::{Native, Processor, Stop, Store};

macro_rules! float_method {
    ($name:literal, $function:expr) => {
        Native::new("generic", $name, "+-", |pe, arguments| {
            let value = $function(pe.float_of(arguments[0])?);
            arguments[1] = pe.float(value);
            Ok(())
        })
    };
}

pub(super) const NATIVES: &[Native] = &[
    float_method!("plus", std::convert::identity),
    float_method!("minus", std::ops::Neg::neg),
    float_method!("asinh", f64::asinh),
    float_method!("acosh", f64::acosh),
    float_method!("atanh", f64::atanh),
    float_method!("round", f64::round_ties_even),
    Native::new("generic", "int", "+-", |pe, arguments| {
        arguments[1] = Word::integer(float_to_integer(pe.float_of(arguments[0])?));
        Ok(())
    }),
    Native::new("generic", "print", "+-", |pe, arguments| {
        let mut text = Vec::new();
        kl1_syntax::write_float(pe.float_of(arguments[0])?, 16, &mut text);
        arguments[1] = pe.string(&text);
        Ok(())
    }),
    Native::new("generic", "new_float", "-+", new_float),
    Native::new("generic", "new_random_numbers", "?+", |pe, arguments| {
        new_random(pe, arguments, 0)
    }),
    Native::new("generic", "new_random_numbers", "?++", |pe, arguments| {
        let seed = pe.integer_of(arguments[2])?;
        new_random(pe, arguments, seed)
    }),
];

fn new_float(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let parsed =
        |string: Word| string.with_bytes(|text| str::from_utf8(text).ok()?.trim().parse().ok());
    let value = arguments[1].as_integer().map(|value| value as f64);
    let value = value.or_else(|| pe.string_of(arguments[1]).ok().and_then(parsed));
    arguments[0] =
        pe.float(value.ok_or_else(|| expected("an integer, or a string that holds a number"))?);
    Ok(())
}

static RANDOM_STREAM: Native =
    Native::new("generic", "random_numbers", "?++", random_stream).on_demand();

/// How many numbers one demand gets.
const BATCH: usize = 64;

/// A seed gives the sequence that it gives in KLIC, whose `long` has 32 bits.
fn new_random(pe: &mut Processor, arguments: &mut [Word], seed: i64) -> Done {
    if pe.integer_of(arguments[1])? < 1 {
        return Err(expected("a range of at least 1"));
    }
    let state = (seed & 0xFFFF) << 32 | (seed >> 8 & 0xFFFF) << 16 | seed >> 16 & 0xFFFF;
    pe.spawn_native(&RANDOM_STREAM, &[arguments[0], arguments[1], Word::integer(state)]);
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

fn random_stream(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let (range, mut state) = (arguments[1].integer_value(), arguments[2].integer_value());
    let stream = arguments[0].follow();
    if stream.is_reference() && !pe.is_demanded(stream) {
        return Err(Stop::Demand(stream));
    }
    let count = if stream.is_reference() { BATCH } else { 1 };
    let numbers: Vec<Word> =
        (0..count).map(|_| Word::integer(next_random(&mut state, range))).collect();
    (arguments[0], arguments[2]) = (pe.variable().marked(), Word::integer(state));
    let cells = pe.list(&numbers, arguments[0]);
    if stream.bare() == Word::NIL {
        return Ok(());
    }
    pe.unify_here(stream, cells);
    Err(Stop::Demand(arguments[0].follow()))
}
