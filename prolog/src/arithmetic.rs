//! The functions of expressions. A step on the way may have 128 bits, but a result must fit the 60 of an integer.

use std::cmp::Ordering;
use std::f64::consts;
use std::sync::LazyLock;
use std::time::{Instant, SystemTime};

use kl1b::arithmetic::{MAX_INTEGER, MIN_INTEGER};

#[derive(Clone, Copy)]
pub enum Value {
    Integer(i128),
    Float(f64),
}

use Value::{Float, Integer};

pub enum Fault {
    /// The argument of an `evaluation_error`.
    Evaluation(&'static str),
    /// The value is not of this type.
    Type(&'static str, Value),
    Unknown,
}

const OVERFLOW: Fault = Fault::Evaluation("int_overflow");
const ZERO_DIVISOR: Fault = Fault::Evaluation("zero_divisor");

pub type Outcome<T = Value> = Result<T, Fault>;

impl Value {
    pub fn float(self) -> f64 {
        match self {
            Integer(value) => {
                i64::try_from(value).map_or_else(|_| value as f64, |small| small as f64)
            }
            Float(value) => value,
        }
    }

    pub fn is_nan(self) -> bool {
        matches!(self, Float(value) if value.is_nan())
    }

    fn integer(self) -> Outcome<i128> {
        if let Integer(value) = self { Ok(value) } else { Err(Fault::Type("integer", self)) }
    }

    /// Exact, even where an integer has no float. What is not a number is less than all others.
    pub fn compare(self, other: Self) -> Ordering {
        let (left, right) = match (self, other) {
            (Integer(left), Integer(right)) => return left.cmp(&right),
            _ => (self.float(), other.float()),
        };
        let order = left.partial_cmp(&right).unwrap_or(right.is_nan().cmp(&left.is_nan()));
        order.then_with(|| match (self, other) {
            (Integer(left), Float(right)) => left.cmp(&(right as i128)),
            (Float(left), Integer(right)) => (left as i128).cmp(&right),
            _ => Ordering::Equal,
        })
    }
}

/// `result`, unless it has left the numbers though its `operands` had not.
fn checked(result: f64, operands: [f64; 2]) -> Outcome {
    match () {
        () if result.is_nan() && !operands.iter().any(|each| each.is_nan()) => {
            Err(Fault::Evaluation("undefined"))
        }
        () if result.is_infinite() && operands.iter().all(|each| each.is_finite()) => {
            Err(Fault::Evaluation("float_overflow"))
        }
        () => Ok(Float(result)),
    }
}

fn exact(result: Option<i128>) -> Outcome {
    result.map(Integer).ok_or(OVERFLOW)
}

pub fn constant(name: &[u8]) -> Outcome {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    Ok(match name {
        b"pi" => Float(consts::PI),
        b"e" => Float(consts::E),
        b"inf" | b"infinite" => Float(f64::INFINITY),
        b"nan" => Float(f64::NAN),
        b"epsilon" => Float(f64::EPSILON),
        b"max_integer" | b"max_tagged_integer" => Integer(MAX_INTEGER.into()),
        b"min_integer" | b"min_tagged_integer" => Integer(MIN_INTEGER.into()),
        b"cputime" => Float(START.elapsed().as_secs_f64()),
        b"realtime" => {
            Integer(SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs().into()))
        }
        _ => return Err(Fault::Unknown),
    })
}

pub fn unary(name: &[u8], operand: Value) -> Outcome {
    let rounded = |round: fn(f64) -> f64| match operand {
        Float(value) if !value.is_finite() => Err(Fault::Evaluation("undefined")),
        Float(value) => exact((value.abs() < 1e38).then(|| round(value) as i128)),
        Integer(_) => Ok(operand),
    };
    let function: fn(f64) -> f64 = match (name, operand) {
        (b"+", _) => return Ok(operand),
        (b"-", Integer(value)) => return exact(value.checked_neg()),
        (b"abs", Integer(value)) => return exact(value.checked_abs()),
        (b"sign", Integer(value)) => return Ok(Integer(value.signum())),
        (b"\\", _) => return Ok(Integer(!operand.integer()?)),
        (b"succ", _) => return exact(operand.integer()?.checked_add(1)),
        (b"msb", _) => {
            return operand
                .integer()?
                .checked_ilog2()
                .map(|bit| Integer(bit.into()))
                .ok_or(Fault::Type("not_less_than_one", operand));
        }
        (b"popcount", _) => {
            return Ok(Integer(operand.integer()?.unsigned_abs().count_ones().into()));
        }
        (b"integer" | b"round", _) => return rounded(f64::round),
        (b"truncate", _) => return rounded(f64::trunc),
        (b"floor", _) => return rounded(f64::floor),
        (b"ceiling", _) => return rounded(f64::ceil),
        (b"float_integer_part", Integer(_)) => return Ok(operand),
        (b"float_fractional_part", Integer(_)) => return Ok(Integer(0)),
        (b"-", _) => |value| -value,
        (b"sign", _) => |value| if value == 0.0 { value } else { value.signum() },
        (b"abs", _) => f64::abs,
        (b"float", _) => |value| value,
        (b"float_integer_part", _) => f64::trunc,
        (b"float_fractional_part", _) => f64::fract,
        (b"sqrt", _) => f64::sqrt,
        (b"sin", _) => f64::sin,
        (b"cos", _) => f64::cos,
        (b"tan", _) => f64::tan,
        (b"asin", _) => f64::asin,
        (b"acos", _) => f64::acos,
        (b"atan", _) => f64::atan,
        (b"sinh", _) => f64::sinh,
        (b"cosh", _) => f64::cosh,
        (b"tanh", _) => f64::tanh,
        (b"asinh", _) => f64::asinh,
        (b"acosh", _) => f64::acosh,
        (b"atanh", _) => f64::atanh,
        (b"exp", _) => f64::exp,
        (b"log", _) => f64::ln,
        (b"log2", _) => f64::log2,
        (b"log10", _) => f64::log10,
        _ => return Err(Fault::Unknown),
    };
    checked(function(operand.float()), [operand.float(); 2])
}

fn shift_left(value: i128, amount: i128) -> Outcome {
    match amount {
        ..0 => Ok(Integer(value >> amount.unsigned_abs().min(127))),
        _ if value == 0 => Ok(Integer(0)),
        _ => exact(
            (amount < 127).then(|| value << amount).filter(|shifted| shifted >> amount == value),
        ),
    }
}

fn power(base: i128, exponent: i128) -> Outcome {
    match (base, exponent) {
        (1 | -1, _) => Ok(Integer(if exponent % 2 == 0 { 1 } else { base })),
        (0, _) if exponent < 0 => Err(ZERO_DIVISOR),
        (0, 1..) => Ok(Integer(0)),
        _ if exponent < 0 => Ok(Float((base as f64).powf(exponent as f64))),
        _ => exact(u32::try_from(exponent).ok().and_then(|exponent| base.checked_pow(exponent))),
    }
}

/// The quotient toward zero and its remainder.
fn divide(left: i128, right: i128) -> Outcome<(i128, i128)> {
    match (i64::try_from(left), i64::try_from(right)) {
        (_, Ok(0)) => Err(ZERO_DIVISOR),
        (Ok(left), Ok(right)) if left != i64::MIN => {
            Ok(((left / right).into(), (left % right).into()))
        }
        _ => left.checked_div(right).zip(left.checked_rem(right)).ok_or(OVERFLOW),
    }
}

fn on_integers(name: &[u8], left: Value, right: Value) -> Outcome {
    let operation: fn(i128, i128) -> Outcome = match name {
        b"//" => |left, right| Ok(Integer(divide(left, right)?.0)),
        b"rem" => |left, right| Ok(Integer(divide(left, right)?.1)),
        b"mod" => |left, right| {
            divide(left, right).map(|(_, rest)| {
                Integer(if rest != 0 && (rest ^ right) < 0 { rest + right } else { rest })
            })
        },
        b"div" => |left, right| {
            divide(left, right).map(|(quotient, rest)| {
                Integer(quotient - i128::from(rest != 0 && (rest ^ right) < 0))
            })
        },
        b"<<" => shift_left,
        b">>" => |left, right| shift_left(left, right.saturating_neg()),
        b"/\\" => |left, right| Ok(Integer(left & right)),
        b"\\/" => |left, right| Ok(Integer(left | right)),
        b"xor" => |left, right| Ok(Integer(left ^ right)),
        b"gcd" => |left, right| {
            let (mut left, mut right) = (left.unsigned_abs(), right.unsigned_abs());
            while right != 0 {
                (left, right) = (right, left % right);
            }
            exact(left.try_into().ok())
        },
        _ => return Err(Fault::Unknown),
    };
    operation(left.integer()?, right.integer()?)
}

pub fn binary(name: &[u8], left: Value, right: Value) -> Outcome {
    let function: fn(f64, f64) -> f64 = match (name, left, right) {
        (b"+", Integer(left), Integer(right)) => return exact(left.checked_add(right)),
        (b"-", Integer(left), Integer(right)) => return exact(left.checked_sub(right)),
        (b"*", Integer(left), Integer(right)) => return exact(left.checked_mul(right)),
        (b"/", Integer(left), Integer(right)) if let (quotient, 0) = divide(left, right)? => {
            return Ok(Integer(quotient));
        }
        (b"**" | b"^", ..) if left.float() == 0.0 && right.float() < 0.0 => {
            return Err(ZERO_DIVISOR);
        }
        (b"/", ..) if right.float() == 0.0 && left.float() != 0.0 => return Err(ZERO_DIVISOR),
        (b"**" | b"^", Integer(left), Integer(right)) => return power(left, right),
        (b"min" | b"max", ..) => {
            let order = left.compare(right);
            let is_left = if order.is_eq() {
                matches!(left, Float(_))
            } else {
                order.is_lt() == (name == b"min")
            };
            return Ok(if is_left { left } else { right });
        }
        (b"+", ..) => |left, right| left + right,
        (b"-", ..) => |left, right| left - right,
        (b"*", ..) => |left, right| left * right,
        (b"/", ..) => |left, right| left / right,
        (b"**" | b"^", ..) => f64::powf,
        (b"atan2" | b"atan", ..) => f64::atan2,
        (b"copysign", ..) => f64::copysign,
        (b"log", ..) => |base, value| value.ln() / base.ln(),
        _ => return on_integers(name, left, right),
    };
    checked(function(left.float(), right.float()), [left.float(), right.float()])
}
