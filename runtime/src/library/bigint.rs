//! The module `bigint`. An integer that fits in a word is itself, and any other is `bigint(Bytes)`, with its
//! two's complement from the lowest byte up. So equal numbers are equal terms.

use kl1b::arithmetic::wrap;
use num_bigint::BigInt;
use num_traits::{Signed, ToPrimitive, Zero};

use super::arguments::type_error;
use super::call::{Builtin, Call, Done, Stop, builtin};
use crate::goals::FaultKind;
use crate::term::{Owned, Term, View};

macro_rules! operation {
    ($name:literal, $operator:literal) => {
        builtin("bigint", $name, "++-", |call, arguments| {
            let operands =
                [big_of(call, arguments[0].share())?, big_of(call, arguments[1].share())?];
            let result = apply(call, $operator, &operands)?;
            arguments[2] = term_of(call, &result.expect("the operator is known"));
            Ok(())
        })
    };
}

pub(super) const NATIVES: &[Builtin] = &[
    operation!("add", b"+"),
    operation!("subtract", b"-"),
    operation!("multiply", b"*"),
    operation!("divide", b"/"),
    operation!("modulo", b"mod"),
    operation!("power", b"**"),
    operation!("gcd", b"gcd"),
    builtin("bigint", "eval", "+-", |call, arguments| {
        let value = evaluate(call, arguments[0].share())?;
        arguments[1] = term_of(call, &value);
        Ok(())
    }),
    builtin("bigint", "compare", "++-", |call, arguments| {
        let order = big_of(call, arguments[0].share())?.cmp(&big_of(call, arguments[1].share())?);
        arguments[2] = call.atom_named(["<", "=", ">"][(order as i8 + 1) as usize]).into();
        Ok(())
    }),
    builtin("bigint", "to_string", "+-", |call, arguments| {
        let digits = big_of(call, arguments[0].share())?.to_string();
        call.charge(digits.len());
        arguments[1] = call.string(digits.as_bytes());
        Ok(())
    }),
    builtin("bigint", "from_string", "+-", |call, arguments| {
        let text = call.bytes_of(&arguments[0])?;
        let text = text.trim_ascii();
        // A decimal digit is a little under 10/3 bits.
        check_size(text.len() as u64 * 3)?;
        let value = BigInt::parse_bytes(text, 10).filter(|_| !text.contains(&b'_'));
        let value =
            value.ok_or_else(|| call.mismatch("a string of decimal digits", &arguments[0]))?;
        check_size(value.bits())?;
        arguments[1] = term_of(call, &value);
        Ok(())
    }),
    builtin("bigint", "to_float", "+-", |call, arguments| {
        let value = big_of(call, arguments[0].share())?.to_f64().unwrap_or(f64::NAN);
        arguments[1] = call.float(value);
        Ok(())
    }),
];

/// One operation cannot be interrupted, and on numbers of this size takes a few seconds at most.
const MOST_BITS: u64 = 1 << 22;
const NAME: &str = "bigint";

fn check_size(bits: u64) -> Done {
    let too_large = || {
        Stop::error(FaultKind::Arithmetic, format!("a bigint may have at most {MOST_BITS} bits"))
    };
    (bits <= MOST_BITS).then_some(()).ok_or_else(too_large)
}

/// The value of a term that is an integer of any size.
pub(super) fn as_big<'c>(call: &mut Call<'c>, term: Term<'c>) -> Done<Option<BigInt>> {
    let bytes = match call.bound(term)?.view() {
        View::Integer(value) => return Ok(Some(value.into())),
        View::Functor(name, mut fields)
            if fields.len() == 1 && call.program().atoms.name(name) == NAME.as_bytes() =>
        {
            fields.next().map(|field| call.bound(field)).transpose()?
        }
        _ => None,
    };
    match bytes.filter(|bytes| matches!(bytes.view(), View::String(_))) {
        Some(bytes) => {
            let value = call.string_of(bytes)?.with_bytes(BigInt::from_signed_bytes_le);
            check_size(value.bits()).map(|()| Some(value))
        }
        None => Ok(None),
    }
}

fn big_of<'c>(call: &mut Call<'c>, term: Term<'c>) -> Done<BigInt> {
    as_big(call, term)?.ok_or_else(|| call.mismatch("an integer or a bigint", term))
}

fn term_of<'c>(call: &mut Call<'c>, value: &BigInt) -> Owned<'c> {
    if let Some(small) = value.to_i64().filter(|&small| wrap(small) == small) {
        return Term::integer(small).into();
    }
    let bytes = call.string(&value.to_signed_bytes_le());
    call.compound(NAME, [bytes])
}

fn power(base: &BigInt, exponent: &BigInt) -> Done<BigInt> {
    if exponent.is_negative() {
        return Err(Stop::error(FaultKind::Arithmetic, "the exponent is negative"));
    }
    let count = match exponent.to_u32() {
        // The powers of 0, 1 and -1 repeat.
        _ if base.bits() <= 1 && !exponent.is_zero() => 2 - u32::from(exponent.bit(0)),
        count => count.unwrap_or(u32::MAX),
    };
    check_size(base.bits().saturating_sub(1) * u64::from(count))?;
    Ok(base.pow(count))
}

/// By Euclid's method, which can be given up between two steps.
fn gcd(call: &Call, left: &BigInt, right: &BigInt) -> Done<BigInt> {
    let (mut left, mut right) = (left.abs(), right.abs());
    while !right.is_zero() {
        if right.bits() > 1 << 12 && call.reached_limit().is_some() {
            return Err(Stop::Again);
        }
        let remainder = left % &right;
        (left, right) = (right, remainder);
    }
    Ok(left)
}

/// The result of an operator or a function, or `None` if there is no such.
fn apply(call: &mut Call, name: &[u8], operands: &[BigInt]) -> Done<Option<BigInt>> {
    let shift = |count: &BigInt| {
        let count = count.to_u64().filter(|&count| count <= MOST_BITS);
        count.ok_or_else(|| type_error(format!("a shift must be by 0 to {MOST_BITS} bits")))
    };
    // Long operations shorten the slice by about the square of their words.
    let words = operands.iter().map(|operand| 1 + operand.bits() as usize / 64);
    call.charge(words.product::<usize>());
    let result = match (name, operands) {
        (b"/" | b"mod", [_, divisor]) if divisor.is_zero() => {
            return Err(Stop::error(FaultKind::Arithmetic, "division by zero"));
        }
        (b"+", [left, right]) => left + right,
        (b"-", [left, right]) => left - right,
        (b"*", [left, right]) => left * right,
        (b"/", [left, right]) => left / right,
        (b"mod", [left, right]) => left % right,
        (b"**" | b"^", [left, right]) => power(left, right)?,
        (b"gcd", [left, right]) => gcd(call, left, right)?,
        (b"min", [left, right]) => left.min(right).clone(),
        (b"max", [left, right]) => left.max(right).clone(),
        (b"/\\", [left, right]) => left & right,
        (b"\\/", [left, right]) => left | right,
        (b"xor", [left, right]) => left ^ right,
        (b"<<", [left, right]) => left << shift(right)?,
        (b">>", [left, right]) => left >> shift(right)?,
        (b"+", [only]) => only.clone(),
        (b"-", [only]) => -only,
        (b"\\", [only]) => !only,
        (b"abs", [only]) => only.abs(),
        _ => return Ok(None),
    };
    call.charge(result.bits() as usize / 8);
    check_size(result.bits()).map(|()| Some(result))
}

fn evaluate<'c>(call: &mut Call<'c>, expression: Term<'c>) -> Done<BigInt> {
    call.ground(expression)?;
    // Each term is marked once its operands have been put before it.
    let (mut pending, mut values, mut held_words) = (vec![(expression, false)], Vec::new(), 0);
    let words = |value: &BigInt| value.bits() as usize / 64;
    while let Some((term, has_operands)) = pending.pop() {
        let unknown = |call: &Call<'c>| call.mismatch("an integer expression", term);
        let value = match (as_big(call, term)?, term.view()) {
            (Some(value), _) => value,
            (None, View::Functor(name, fields)) if has_operands => {
                let operands = values.split_off(values.len() - fields.len());
                held_words -= operands.iter().map(words).sum::<usize>();
                apply(call, call.program().atoms.name(name), &operands)?
                    .ok_or_else(|| unknown(call))?
            }
            (None, View::Functor(_, fields)) if fields.len() <= 2 => {
                pending.push((term, true));
                pending.extend(fields.rev().map(|operand| (operand, false)));
                continue;
            }
            _ => return Err(unknown(call)),
        };
        held_words += words(values.push_mut(value));
        call.check_room(held_words)?;
        if call.is_slice_over() && call.reached_limit().is_some() {
            return Err(Stop::Again);
        }
    }
    Ok(values.pop().unwrap_or_default())
}
