//! KL1 terms as Rust values.

mod deserializer;
mod fields;
mod glossary;
mod heap;
mod inquiry;
mod itself;
mod mismatch;
mod names;
mod node;
mod reading;
mod serializer;
mod untyped;
mod want;
mod watch;

pub(crate) use glossary::Glossary;
pub(crate) use heap::{Reader, build};
pub(crate) use watch::Watch;

use std::borrow::Cow;
use std::fmt;

use kl1_runtime::term::STANDARD_OPERATORS;
use kl1_syntax::{Shape, Style, Writable};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;
use mismatch::Mismatch;

/// What an allocator adds to a block, at most.
const OVERHEAD: usize = 32;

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
/// | newtype struct, `transparent`, `untagged` | its field |
/// | `tag = "t"` on `Event::Key { code }` | `event("Key", Code)` |
/// | `tag = "t", content = "c"` on `Event::Key(code)` | `event(key, Code)` |
/// | struct with a `flatten` field | list of `"name"-Value` |
/// | field left out by `skip_serializing_if` | `'$skipped'`, or nothing at the end |
/// | `serde_json::Value` | likewise; `null` is `{}`, and an empty object `'$empty_object'` |
///
/// A name of words is put in snake case, after any `rename`. One with symbols, such as `+`, stays as
/// it is. A value comes back equal, or as an [`Error::Conversion`] that names the attribute in the
/// way. `docs/embedding.md` has the details.
///
/// ```
/// #[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
/// #[serde(tag = "type")]
/// enum Event {
///     Key { letter: char, repeat: Option<u8> },
/// }
///
/// let term = kl1::Value::of(Event::Key { letter: 'a', repeat: None })?;
/// assert_eq!(term.to_string(), r#"event("Key",97,none)"#);
/// assert_eq!(term.to::<Event>()?, Event::Key { letter: 'a', repeat: None });
/// # Ok::<(), kl1::Error>(())
/// ```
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
        Ok(Self::with_glossary(value)?.0)
    }

    /// The term, and what helps to read it back.
    pub(crate) fn with_glossary(value: impl Serialize) -> Result<(Self, Glossary), Error> {
        let mut glossary = Glossary::default();
        let term = serializer::serialize(&value, &mut glossary)?;
        glossary.publish();
        Ok((term, glossary))
    }

    /// The Rust value of this term.
    pub fn to<T: DeserializeOwned>(self) -> Result<T, Error> {
        self.read(&Glossary::default(), &Watch::new(&|| Ok(())))
    }

    pub(crate) fn read<T: DeserializeOwned>(
        self,
        glossary: &Glossary,
        watch: &Watch,
    ) -> Result<T, Error> {
        // Serde takes many frames for each level of a term, and a program chooses how many there are.
        const LEVELS_ON_ANY_STACK: usize = 16;
        const STACK_BYTES_OF_A_LEVEL: usize = 128 << 10;
        let read = || inquiry::read(&self, glossary, watch);
        match self.depth(watch)? {
            ..=LEVELS_ON_ANY_STACK => read(),
            depth => stacker::grow(depth * STACK_BYTES_OF_A_LEVEL, read),
        }
    }

    fn depth(&self, watch: &Watch) -> Result<usize, Error> {
        let (parts, mut deepest) = match self {
            Self::List(parts) | Self::Vector(parts) | Self::Compound(_, parts) => (parts, 0),
            Self::ImproperList(parts, tail) => (parts, tail.depth(watch)?),
            _ => return Ok(0),
        };
        watch.count(size_of_val(&parts[..]))?;
        for part in parts {
            deepest = deepest.max(part.depth(watch)?);
        }
        Ok(deepest + 1)
    }

    fn as_char(&self) -> Option<char> {
        let &Self::Integer(code) = self else { return None };
        code.try_into().ok().and_then(char::from_u32)
    }

    /// About how many bytes of memory it takes.
    pub(crate) fn footprint(&self) -> usize {
        let of_all = |parts: &[Self]| OVERHEAD + parts.iter().map(Self::footprint).sum::<usize>();
        size_of::<Self>()
            + match self {
                Self::Integer(_) | Self::Float(_) | Self::Variable => 0,
                Self::Atom(text) | Self::Opaque(text) => OVERHEAD + text.len(),
                Self::String(bytes) => OVERHEAD + bytes.len(),
                Self::List(parts) | Self::Vector(parts) => of_all(parts),
                Self::ImproperList(parts, tail) => of_all(parts) + OVERHEAD + tail.footprint(),
                Self::Compound(name, parts) => OVERHEAD + name.len() + of_all(parts),
            }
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
