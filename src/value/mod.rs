//! KL1 terms as Rust values.

mod deserializer;
mod heap;
mod itself;
mod serializer;

pub(crate) use heap::{Reader, build};

use std::borrow::Cow;
use std::fmt;

use kl1_runtime::term::STANDARD_OPERATORS;
use kl1_syntax::{Shape, Style, Writable};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;

/// A copy of a term, which owes nothing to an engine.
///
/// Any type that implements serde's traits can stand where a `Value` can:
///
/// | Rust | KL1 |
/// |---|---|
/// | integers, `char` | integer |
/// | `f32`, `f64` | float |
/// | `bool` | `true`, `false` |
/// | `String`, bytes | string; an atom is read as its name |
/// | `Vec<T>` | list |
/// | tuple, array, `()` | vector |
/// | `Option<T>` | `some(T)`, `none` |
/// | map | list of `Key-Value` |
/// | `struct GridPoint { x, y }` | `grid_point(X, Y)` |
/// | enum variant | likewise, or an atom if it has no fields |
/// | newtype struct | its field |
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// Of 60 bits.
    Integer(i64),
    Float(f64),
    /// Other than `[]`, which is the empty list.
    Atom(String),
    String(Vec<u8>),
    List(Vec<Self>),
    /// Elements, and a tail that is no list.
    ImproperList(Vec<Self>, Box<Self>),
    Compound(String, Vec<Self>),
    Vector(Vec<Self>),
    /// Unbound. Each one that is passed in is a new variable.
    Variable,
    /// The text of a module or a predicate object, which cannot be passed back.
    Opaque(String),
}

impl Value {
    /// How deeply a term may nest to pass to or from Rust. The elements of a list are all one level.
    pub const MAX_DEPTH: usize = 512;

    pub fn atom(name: impl Into<String>) -> Self {
        Self::Atom(name.into())
    }

    /// The term of a Rust value.
    pub fn of(value: impl Serialize) -> Result<Self, Error> {
        Ok(value.serialize(serializer::Serializer)?)
    }

    /// The Rust value of this term.
    pub fn to<T: DeserializeOwned>(self) -> Result<T, Error> {
        Ok(T::deserialize(deserializer::Deserializer(self))?)
    }

    /// One value stands for itself, and any other number of them for a tuple.
    pub(crate) fn pack(mut values: Vec<Self>) -> Self {
        if values.len() == 1 { values.remove(0) } else { Self::Vector(values) }
    }

    /// The reverse of [`Self::pack`], which takes a list for a tuple too.
    pub(crate) fn unpack(self, count: usize, what: &str) -> Result<Vec<Self>, Error> {
        match self {
            value if count == 1 => Ok(vec![value]),
            Self::Vector(values) | Self::List(values) if values.len() == count => Ok(values),
            other => Err(Error::Conversion(format!("expected {count} {what}, found {other:.80}"))),
        }
    }
}

/// What serde's traits fail with.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Mismatch(String);

impl serde::ser::Error for Mismatch {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self(message.to_string())
    }
}

impl serde::de::Error for Mismatch {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self(message.to_string())
    }
}

impl From<Mismatch> for Error {
    fn from(mismatch: Mismatch) -> Self {
        Self::Conversion(mismatch.0)
    }
}

#[derive(Clone, Copy)]
enum Part<'a> {
    Whole(&'a Value),
    /// The rest of a list, and its tail unless that is `[]`.
    Rest(&'a [Value], Option<&'a Value>),
}

impl<'a> Writable<'a> for Part<'a> {
    fn shape(self) -> Shape<'a, Self> {
        let parts = |values: &'a [Value]| values.iter().map(Self::Whole).collect();
        match self {
            Self::Rest([], None) => Shape::Atom(b"[]"),
            Self::Rest([], Some(tail)) => Self::Whole(tail).shape(),
            Self::Rest([first, rest @ ..], tail) => {
                Shape::Cons(Self::Whole(first), Self::Rest(rest, tail))
            }
            Self::Whole(value) => match value {
                &Value::Integer(value) => Shape::Integer(value),
                &Value::Float(value) => Shape::Float(value),
                Value::Atom(name) => Shape::Atom(name.as_bytes()),
                Value::String(bytes) => Shape::String(Cow::Borrowed(bytes)),
                Value::List(elements) => Self::Rest(elements, None).shape(),
                Value::ImproperList(elements, tail) => Self::Rest(elements, Some(tail)).shape(),
                Value::Compound(name, arguments) if arguments.is_empty() => {
                    Shape::Atom(name.as_bytes())
                }
                Value::Compound(name, arguments) => {
                    Shape::Functor(name.as_bytes(), parts(arguments))
                }
                Value::Vector(elements) => Shape::Vector(parts(elements)),
                Value::Variable => Shape::Verbatim(Cow::Borrowed(b"_")),
                Value::Opaque(text) => Shape::Verbatim(text.as_bytes().into()),
            },
        }
    }
}

/// As KL1 writes it.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = Vec::new();
        kl1_syntax::write(Part::Whole(self), Style::with(&STANDARD_OPERATORS), &mut text);
        f.pad(&String::from_utf8_lossy(&text))
    }
}
