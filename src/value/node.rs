//! A term that is being read, and the ways to hand its parts to a visitor.

use std::hash::{BuildHasher, Hash};

use rustc_hash::FxBuildHasher;
use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{Deserializer, IntoDeserializer, Visitor};

use super::inquiry::Inquiry;
use super::mismatch::{Read, expected};
use super::names::{SKIPPED, is_atom, text_of};
use super::{Mismatch, Value};

/// How many parts of a vector or entries of a map may be fields, each of a type of its own.
const MAX_DISTINCT_PARTS: usize = 64;

/// Who reads a term without saying what type it is to be.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Audience {
    Unknown,
    Json,
    /// See [`inquiry`](super::inquiry).
    Buffer,
    /// What may be a field's name, a tag, or a key for the buffer.
    Key,
}

#[derive(Clone, Copy)]
pub(super) struct Node<'a> {
    pub term: &'a Value,
    pub inquiry: &'a Inquiry<'a>,
    /// A hash of where the term is in its type, such as in which field. The elements of a list share one.
    pub place: u64,
    pub audience: Audience,
}

/// What the field of a struct is known by.
#[derive(Clone, Copy)]
pub(super) enum Key<'a> {
    Name(&'a str),
    /// Derived types take this too.
    Index(usize),
}

pub(super) fn as_pair(value: &Value) -> Option<&[Value; 2]> {
    match value {
        Value::Compound(name, arguments) if name == "-" => arguments[..].try_into().ok(),
        _ => None,
    }
}

pub(super) fn has_skipped(arguments: &[Value]) -> bool {
    arguments.iter().any(|argument| is_atom(argument, SKIPPED))
}

impl<'a> Node<'a> {
    pub fn root(term: &'a Value, inquiry: &'a Inquiry<'a>) -> Self {
        Self { term, inquiry, place: 0, audience: Audience::Unknown }
    }

    /// Has the places of the parts depend on `landmark` alone, so that those of a recursive type repeat.
    pub fn at(self, landmark: impl Hash) -> Self {
        Self { place: FxBuildHasher.hash_one(landmark), ..self }
    }

    /// As the visitor `V` reads it, which knows the types of its parts.
    pub fn for_visitor<V>(self) -> Self {
        Self { audience: Audience::Unknown, ..self.at(std::any::type_name::<V>().as_ptr()) }
    }

    pub fn part(self, term: &'a Value, step: impl Hash) -> Self {
        Self { term, ..self.at((self.place, step)) }
    }

    /// The elements of a list or a vector, or the arguments of a compound.
    pub fn parts(self) -> impl ExactSizeIterator<Item = Self> {
        let (parts, distinct): (&[Value], _) = match self.term {
            Value::List(parts) => (parts, 0),
            Value::Vector(parts) => (parts, MAX_DISTINCT_PARTS),
            Value::Compound(_, parts) => (parts, usize::MAX),
            _ => (&[], 0),
        };
        parts.iter().enumerate().map(move |(index, part)| self.part(part, index.min(distinct)))
    }

    pub fn visit_parts<'de, V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        SeqDeserializer::new(self.parts()).deserialize_any(visitor)
    }

    /// Gives the arguments as a map, without those that have no key or only hold a place.
    pub fn visit_fields<'de, 'k, V: Visitor<'de>>(
        self,
        key: impl Fn(usize) -> Option<Key<'k>>,
        visitor: V,
    ) -> Read<V::Value> {
        let fields = self.parts().enumerate().filter(|(_, field)| !is_atom(field.term, SKIPPED));
        MapDeserializer::new(fields.filter_map(|(index, field)| Some((key(index)?, field))))
            .deserialize_any(visitor)
    }

    /// Gives a list of `Key-Value` as a map.
    pub fn visit_entries<'de, V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let pairs: &[Value] = if let Value::List(pairs) = self.term { pairs } else { &[] };
        if let Some(other) = pairs.iter().find(|pair| as_pair(pair).is_none()) {
            return expected("Key-Value", other);
        }
        let entries = pairs.iter().filter_map(as_pair).enumerate().map(|(index, [key, value])| {
            let field = if index < MAX_DISTINCT_PARTS { text_of(key) } else { &[] };
            (self.part(key, (0, field)), self.part(value, (1, field)))
        });
        MapDeserializer::new(entries).deserialize_any(visitor)
    }
}

impl IntoDeserializer<'_, Mismatch> for Node<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

/// Makes a deserializer of a type that gives every visitor the same.
macro_rules! self_describing {
    ($ty:ty, |$this:ident, $visitor:ident| $body:expr) => {
        impl<'de> serde::Deserializer<'de> for $ty {
            type Error = $crate::value::Mismatch;

            fn deserialize_any<V: serde::de::Visitor<'de>>(
                self,
                $visitor: V,
            ) -> Result<V::Value, Self::Error> {
                let $this = self;
                $body
            }

            serde::forward_to_deserialize_any! {
                bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf
                option unit unit_struct newtype_struct seq tuple tuple_struct map struct enum
                identifier ignored_any
            }
        }

        impl serde::de::IntoDeserializer<'_, $crate::value::Mismatch> for $ty {
            type Deserializer = Self;

            fn into_deserializer(self) -> Self {
                self
            }
        }
    };
}

pub(super) use self_describing;

self_describing!(Key<'_>, |key, visitor| match key {
    Key::Name(name) => visitor.visit_str(name),
    Key::Index(index) => visitor.visit_u64(index as u64),
});
