//! Integers of 60 bits that wrap, and finite floats.

use super::heap::{Cell, Heap};
use super::{BAD_ARGUMENT, Step, TOO_LARGE};
use crate::ast::Operator::{self, *};

const INTEGER_BITS: i64 = 60;
/// The largest float allowed. It keeps infinities and NaNs out, and conversions to integers in range.
const MAX_FLOAT: f64 = 1e17;

pub(super) fn apply(heap: &mut Heap, operator: Operator, operands: &[Cell]) -> Step<Cell> {
    // For a unary operator, `first` and `last` are the same cell.
    let (first, last) = (operands[0], operands[operands.len() - 1]);
    let float = match operator {
        FloatAdd => heap.float(first)? + heap.float(last)?,
        FloatSubtract => heap.float(first)? - heap.float(last)?,
        FloatMultiply => heap.float(first)? * heap.float(last)?,
        FloatDivide => heap.float(first)? / heap.float(last)?,
        ToFloat => heap.integer(first)? as f64,
        ToInteger => {
            let truncated = heap.float(first)? as i64;
            return Ok(heap.new_integer(truncated));
        }
        _ => {
            let value = on_integers(operator, heap.integer(first)?, heap.integer(last)?);
            return Ok(heap.new_integer(value.ok_or(BAD_ARGUMENT)?));
        }
    };
    if float.abs() < MAX_FLOAT { Ok(heap.new_float(float)) } else { Err(TOO_LARGE) }
}

fn on_integers(operator: Operator, left: i64, right: i64) -> Option<i64> {
    let shift = (0..INTEGER_BITS).contains(&right).then_some(right);
    let wide = match operator {
        Add => left + right,
        Subtract => left - right,
        Multiply => left.wrapping_mul(right),
        Divide => left.checked_div(right)?,
        Modulo => left.checked_rem(right)?,
        And => left & right,
        Or => left | right,
        Xor => left ^ right,
        ShiftLeft => left << shift?,
        ShiftRight => left >> shift?,
        Negate => -left,
        Complement => !left,
        _ => return None,
    };
    Some(wide << (64 - INTEGER_BITS) >> (64 - INTEGER_BITS))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_wrap_and_division_rounds_toward_zero() {
        let least = -(1 << 59);
        assert_eq!(on_integers(Subtract, least, 1), Some(-(least + 1)));
        assert_eq!(on_integers(Divide, least, -1), Some(least));
        assert_eq!(on_integers(Divide, -7, 2), Some(-3));
        assert_eq!(on_integers(Modulo, -7, 2), Some(-1));
        assert_eq!(on_integers(Modulo, 7, 0), None);
    }
}
