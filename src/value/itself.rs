//! How a `Value` goes through serde unchanged.
//!
//! What serde has no word for is a newtype with a reserved name on the way out, and a map with
//! that name as its first key on the way in. Other formats see only the contents.

use std::fmt;

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, MapAccess, SeqAccess, Unexpected, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Value;
use super::inquiry::{self, Inquiry, Probe};
use super::mismatch::Read;
use super::node::{Node, self_describing};
use super::reading::visit_string;

pub(super) const DESCRIPTION: &str = "a KL1 term";
pub(super) const VALUE: &str = "$kl1::value";
const ATOM: &str = "$kl1::atom";
const IMPROPER_LIST: &str = "$kl1::improper_list";
const COMPOUND: &str = "$kl1::compound";
const VECTOR: &str = "$kl1::vector";
const VARIABLE: &str = "$kl1::variable";
const OPAQUE: &str = "$kl1::opaque";

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Integer(value) => serializer.serialize_i64(*value),
            Self::Float(value) => serializer.serialize_f64(*value),
            Self::String(bytes) => match str::from_utf8(bytes) {
                Ok(text) => serializer.serialize_str(text),
                Err(_) => serializer.serialize_bytes(bytes),
            },
            Self::List(elements) => elements.serialize(serializer),
            Self::Atom(name) => serializer.serialize_newtype_struct(ATOM, name),
            Self::ImproperList(elements, tail) => {
                serializer.serialize_newtype_struct(IMPROPER_LIST, &(elements, tail))
            }
            Self::Compound(name, arguments) => {
                serializer.serialize_newtype_struct(COMPOUND, &(name, arguments))
            }
            Self::Vector(elements) => serializer.serialize_newtype_struct(VECTOR, elements),
            Self::Variable => serializer.serialize_newtype_struct(VARIABLE, &()),
            Self::Opaque(text) => serializer.serialize_newtype_struct(OPAQUE, text),
        }
    }
}

impl Value {
    /// What a newtype called `name` with these contents stands for.
    pub(super) fn unwrapped(self, name: &str) -> Self {
        let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
        match (name, self) {
            (ATOM, Self::String(name)) => Self::Atom(text(name)),
            (OPAQUE, Self::String(bytes)) => Self::Opaque(text(bytes)),
            (VECTOR, Self::List(elements)) => Self::Vector(elements),
            (VARIABLE, _) => Self::Variable,
            (COMPOUND | IMPROPER_LIST, Self::Vector(pair)) => {
                match (name, <[Self; 2]>::try_from(pair)) {
                    (COMPOUND, Ok([Self::String(name), Self::List(arguments)])) => {
                        Self::Compound(text(name), arguments)
                    }
                    (_, Ok([Self::List(elements), tail])) => {
                        Self::ImproperList(elements, tail.into())
                    }
                    (_, pair) => Self::Vector(pair.map_or_else(|all| all, Vec::from)),
                }
            }
            (_, contents) => contents,
        }
    }
}

/// Gives a term to [`AnyValue`] with nothing lost.
pub(super) struct Exact<'a>(Piece<'a>, &'a Inquiry<'a>);

#[derive(Clone, Copy)]
enum Piece<'a> {
    Whole(&'a Value),
    Elements(&'a [Value]),
    Text(&'a str),
}

impl<'a> Exact<'a> {
    pub fn whole(node: Node<'a>) -> Self {
        Self(Piece::Whole(node.term), node.inquiry)
    }

    fn visit<'de, V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let Self(piece, inquiry) = self;
        let value = match piece {
            Piece::Whole(value) => value,
            Piece::Text(text) => return visitor.visit_str(text),
            Piece::Elements(elements) => {
                let elements = elements.iter().map(|element| Self(Piece::Whole(element), inquiry));
                return visitor.visit_seq(SeqDeserializer::new(elements));
            }
        };
        inquiry.count(value)?;
        let (key, first, second) = match value {
            &Value::Integer(value) => return visitor.visit_i64(value),
            &Value::Float(value) => return visitor.visit_f64(value),
            Value::String(bytes) => return visit_string(bytes, visitor),
            Value::List(elements) => {
                return Self(Piece::Elements(elements), inquiry).visit(visitor);
            }
            Value::Atom(name) => (ATOM, Piece::Text(name), None),
            Value::Opaque(text) => (OPAQUE, Piece::Text(text), None),
            Value::Variable => (VARIABLE, Piece::Text(""), None),
            Value::Vector(elements) => (VECTOR, Piece::Elements(elements), None),
            Value::Compound(name, arguments) => {
                (COMPOUND, Piece::Text(name), Some(Piece::Elements(arguments)))
            }
            Value::ImproperList(elements, tail) => {
                (IMPROPER_LIST, Piece::Elements(elements), Some(Piece::Whole(tail)))
            }
        };
        let entries = [(key, first)].into_iter().chain(second.map(|piece| ("", piece)));
        visitor.visit_map(MapDeserializer::new(
            entries.map(|(key, piece)| (key, Self(piece, inquiry))),
        ))
    }
}

self_describing!(Exact<'_>, |exact, visitor| exact.visit(visitor));

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_newtype_struct(VALUE, AnyValue)
    }
}

struct AnyValue;

impl<'de> Visitor<'de> for AnyValue {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(DESCRIPTION)
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, inner: D) -> Result<Value, D::Error> {
        // If this is serde's buffer, it has to be filled in another way for a `Value`.
        inquiry::doubt();
        inner.deserialize_any(self)
    }

    fn visit_none<E>(self) -> Result<Value, E> {
        Ok(Value::atom("none"))
    }

    fn visit_some<D: Deserializer<'de>>(self, inner: D) -> Result<Value, D::Error> {
        Ok(Value::Compound("some".into(), vec![Value::deserialize(inner)?]))
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(Value::Atom(value.to_string()))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(Value::Integer(value))
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Value, E> {
        value.try_into().map(Value::Integer).map_err(E::custom)
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(Value::Float(value))
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(Value::String(text.into()))
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<Value, E> {
        match Probe::in_bytes(bytes) {
            Some(_) => Err(E::invalid_type(Unexpected::Bytes(bytes), &self)),
            None => Ok(Value::String(bytes.into())),
        }
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Vector(Vec::new()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut seq: A) -> Result<Value, A::Error> {
        std::iter::from_fn(|| seq.next_element().transpose())
            .collect::<Result<_, _>>()
            .map(Value::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Value, A::Error> {
        let Some(key) = map.next_key()? else { return Ok(Value::List(Vec::new())) };
        let name = if let Value::String(name) = &key { str::from_utf8(name).ok() } else { None };
        match name {
            Some(ATOM) => map.next_value().map(Value::Atom),
            Some(OPAQUE) => map.next_value().map(Value::Opaque),
            Some(VARIABLE) => map.next_value().map(|de::IgnoredAny| Value::Variable),
            Some(VECTOR) => map.next_value().map(Value::Vector),
            Some(COMPOUND) => both(map, Value::Compound),
            Some(IMPROPER_LIST) => both(map, Value::ImproperList),
            _ => pairs(key, map),
        }
    }
}

/// Makes a term of the values of two entries, once the first key has been read.
fn both<'de, A: MapAccess<'de>, F: Deserialize<'de>, S: Deserialize<'de>>(
    mut map: A,
    make: fn(F, S) -> Value,
) -> Result<Value, A::Error> {
    let first = map.next_value()?;
    match map.next_key()? {
        Some(de::IgnoredAny) => Ok(make(first, map.next_value()?)),
        None => Err(de::Error::invalid_length(1, &AnyValue)),
    }
}

/// The list of `Key-Value` of a map whose first key has been read.
fn pairs<'de, A: MapAccess<'de>>(key: Value, mut map: A) -> Result<Value, A::Error> {
    let pair = |(key, value)| Value::Compound("-".into(), vec![key, value]);
    let first = map.next_value().map(|value| (key, value))?;
    let entries =
        std::iter::once(Ok(first)).chain(std::iter::from_fn(|| map.next_entry().transpose()));
    entries.map(|entry| entry.map(pair)).collect::<Result<_, _>>().map(Value::List)
}
