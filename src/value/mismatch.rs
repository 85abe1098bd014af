//! What serde's traits fail with.

use std::fmt::Display;

use serde::de::value::Error as Standard;
use serde::de::{self, Expected, Unexpected};

use super::{Value, inquiry};
use crate::Error;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Mismatch(pub String);

pub(super) type Read<T> = Result<T, Mismatch>;

pub(super) fn expected<T>(what: &str, found: &Value) -> Read<T> {
    Err(Mismatch(format!("expected {what}, found {}", brief(found))))
}

/// The start of a term's text, which is quick to make however large the term is.
pub(super) fn brief(term: &Value) -> String {
    const SHOWN: usize = 80;
    /// A copy with about `room` nodes. Two parts always stay, so that an operator is still one.
    fn start_of(term: &Value, room: &mut usize) -> Value {
        *room = room.saturating_sub(1);
        let is_beyond = *room == 0;
        let mut some_of = |parts: &[Value]| -> Vec<Value> {
            let keep = |(index, part)| (*room > 0 || index < 2).then(|| start_of(part, room));
            parts.iter().enumerate().map_while(keep).collect()
        };
        match term {
            _ if is_beyond => Value::Variable,
            Value::String(bytes) => Value::String(bytes[..bytes.len().min(4 * SHOWN)].into()),
            Value::List(parts) => Value::List(some_of(parts)),
            Value::Vector(parts) => Value::Vector(some_of(parts)),
            Value::Compound(name, parts) => Value::Compound(name.clone(), some_of(parts)),
            Value::ImproperList(parts, tail) => {
                Value::ImproperList(some_of(parts), start_of(tail, room).into())
            }
            other => other.clone(),
        }
    }
    format!("{:.SHOWN$}", start_of(term, &mut (2 * SHOWN)))
}

impl Mismatch {
    pub fn because(self, cause: impl Display) -> Self {
        Self(format!("{self}; {cause}"))
    }
}

impl serde::ser::Error for Mismatch {
    /// Adds the attribute to the messages of serde's that do not name it.
    fn custom<T: Display>(message: T) -> Self {
        let mismatch = Self(message.to_string());
        if mismatch.0.starts_with("the enum variant") {
            mismatch.because("it has #[serde(skip)] or #[serde(skip_serializing)]")
        } else if mismatch.0.starts_with("cannot serialize tagged") {
            mismatch.because("#[serde(tag)] needs a struct or a map")
        } else {
            mismatch
        }
    }
}

/// An inquiry hears of these errors as they are made, since an untagged enum drops them.
impl de::Error for Mismatch {
    fn custom<T: Display>(message: T) -> Self {
        Self(message.to_string())
    }

    fn invalid_type(found: Unexpected, expected: &dyn Expected) -> Self {
        inquiry::hear_refusal(found, expected);
        Self::custom(Standard::invalid_type(found, expected))
    }

    fn invalid_value(found: Unexpected, expected: &dyn Expected) -> Self {
        inquiry::hear_refusal(found, expected);
        Self::custom(Standard::invalid_value(found, expected))
    }

    fn unknown_variant(found: &str, variants: &'static [&'static str]) -> Self {
        inquiry::hear_variants(found, variants);
        Self::custom(Standard::unknown_variant(found, variants))
    }
}

impl From<Mismatch> for Error {
    fn from(mismatch: Mismatch) -> Self {
        Self::Conversion(mismatch.0)
    }
}
