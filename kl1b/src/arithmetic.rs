//! The arithmetic operations and what they compute. Integers have 60 bits and wrap.

/// The width of an integer.
pub const INTEGER_BITS: u32 = 60;
pub const MAX_INTEGER: i64 = (1 << (INTEGER_BITS - 1)) - 1;
pub const MIN_INTEGER: i64 = -MAX_INTEGER - 1;

/// Reduces `value` modulo 2^60 to the range of integers.
#[inline]
pub const fn wrap(value: i64) -> i64 {
    value << (64 - INTEGER_BITS) >> (64 - INTEGER_BITS)
}

/// Rounds toward zero, saturating at 64 bits before it wraps. NaN gives 0.
#[inline]
pub const fn float_to_integer(value: f64) -> i64 {
    wrap(value as i64)
}

/// Declares an operand that the text form writes as one of a fixed set of atoms.
macro_rules! keywords {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident = $text:literal),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
        pub enum $name { $($(#[$variant_doc])* $variant),* }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub const fn keyword(self) -> &'static str {
                match self { $(Self::$variant => $text),* }
            }

            pub fn from_keyword(text: &[u8]) -> Option<Self> {
                Self::ALL.iter().copied().find(|each| each.keyword().as_bytes() == text)
            }
        }
    };
}
pub(crate) use keywords;

keywords! {
    /// An operation on two integers. Negation is `0 - X` and complement is `X xor -1`.
    IntegerOp {
        Add = "add", Subtract = "subtract", Multiply = "multiply",
        /// Rounds toward zero.
        Divide = "divide",
        /// Has the sign of the dividend.
        Modulo = "modulo",
        And = "and", Or = "or", Xor = "exclusive_or",
        /// A count outside 0 to 59 shifts every bit out.
        ShiftLeft = "shift_left",
        /// Keeps the sign. A count outside 0 to 59 shifts every bit out.
        ShiftRight = "shift_right",
        Minimum = "minimum", Maximum = "maximum",
        /// The greater less the smaller. The absolute value is the distance from 0.
        Distance = "distance",
        /// With a negative exponent it is 0, unless the base is 1 or -1.
        Power = "power",
    }
}

fn power(mut base: i64, exponent: i64) -> i64 {
    if exponent < 0 && base.abs() != 1 {
        return 0;
    }
    let (mut result, mut bits) = (1_i64, exponent.unsigned_abs());
    while bits != 0 {
        result = if bits & 1 == 1 { result.wrapping_mul(base) } else { result };
        (base, bits) = (base.wrapping_mul(base), bits >> 1);
    }
    result
}

impl IntegerOp {
    pub const fn divides(self) -> bool {
        matches!(self, Self::Divide | Self::Modulo)
    }

    /// The result, or `None` for a division by zero.
    #[inline]
    pub fn apply(self, left: i64, right: i64) -> Option<i64> {
        let count = (right as u64).min(u64::from(INTEGER_BITS));
        Some(wrap(match self {
            Self::Add => left.wrapping_add(right),
            Self::Subtract => left.wrapping_sub(right),
            Self::Multiply => left.wrapping_mul(right),
            Self::Divide => left.checked_div(right)?,
            Self::Modulo => left.checked_rem(right)?,
            Self::And => left & right,
            Self::Or => left | right,
            Self::Xor => left ^ right,
            Self::ShiftLeft => left << count,
            Self::ShiftRight => left >> count,
            Self::Minimum => left.min(right),
            Self::Maximum => left.max(right),
            Self::Distance => left.abs_diff(right) as i64,
            Self::Power => power(left, right),
        }))
    }
}

keywords! {
    /// A comparison of two integers or of two floats. Only `NotEqual` holds of a NaN.
    Comparison {
        Less = "less_than", LessOrEqual = "not_greater_than", Equal = "equal",
        NotEqual = "not_equal", GreaterOrEqual = "not_less_than", Greater = "greater_than",
    }
}

impl Comparison {
    #[inline]
    pub fn holds<T: PartialOrd>(self, left: T, right: T) -> bool {
        match self {
            Self::Less => left < right,
            Self::LessOrEqual => left <= right,
            Self::Equal => left == right,
            Self::NotEqual => left != right,
            Self::GreaterOrEqual => left >= right,
            Self::Greater => left > right,
        }
    }
}

keywords! {
    /// An operation on two floats, by IEEE 754: none raises an exception.
    FloatBinary {
        Add = "add", Subtract = "subtract", Multiply = "multiply", Divide = "divide", Power = "pow",
        /// Each is NaN if an operand is, and takes -0.0 to be below 0.0.
        Minimum = "min", Maximum = "max",
    }
}

impl FloatBinary {
    #[inline]
    pub fn apply(self, left: f64, right: f64) -> f64 {
        match self {
            Self::Add => left + right,
            Self::Subtract => left - right,
            Self::Multiply => left * right,
            Self::Divide => left / right,
            Self::Power => left.powf(right),
            Self::Minimum | Self::Maximum if left.is_nan() || right.is_nan() => f64::NAN,
            Self::Minimum => std::cmp::min_by(left, right, f64::total_cmp),
            Self::Maximum => std::cmp::max_by(left, right, f64::total_cmp),
        }
    }
}

keywords! {
    /// An operation on one float.
    FloatUnary {
        Negate = "minus", Sin = "sin", Cos = "cos", Tan = "tan", Asin = "asin", Acos = "acos",
        Atan = "atan", Sinh = "sinh", Cosh = "cosh", Tanh = "tanh", Exp = "exp", Log = "log",
        Sqrt = "sqrt", Ceil = "ceil", Floor = "floor", Absolute = "abs",
    }
}

impl FloatUnary {
    #[inline]
    pub fn apply(self, value: f64) -> f64 {
        match self {
            Self::Negate => -value,
            Self::Sin => value.sin(),
            Self::Cos => value.cos(),
            Self::Tan => value.tan(),
            Self::Asin => value.asin(),
            Self::Acos => value.acos(),
            Self::Atan => value.atan(),
            Self::Sinh => value.sinh(),
            Self::Cosh => value.cosh(),
            Self::Tanh => value.tanh(),
            Self::Exp => value.exp(),
            Self::Log => value.ln(),
            Self::Sqrt => value.sqrt(),
            Self::Ceil => value.ceil(),
            Self::Floor => value.floor(),
            Self::Absolute => value.abs(),
        }
    }
}
