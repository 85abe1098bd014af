//! How a `Value` goes through serde unchanged.
//!
//! What serde has no word for is a newtype with a reserved name on the way out, and a variant with
//! that name on the way in. Other formats see only the contents.

use std::fmt;

use serde::de::{self, EnumAccess, MapAccess, SeqAccess, VariantAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Value;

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

    /// The reverse, which fails for a value that needs no wrapping.
    pub(super) fn wrapped(self) -> Result<(&'static str, Self), Self> {
        Ok(match self {
            Self::Atom(name) => (ATOM, Self::String(name.into())),
            Self::Opaque(text) => (OPAQUE, Self::String(text.into())),
            Self::Vector(elements) => (VECTOR, Self::List(elements)),
            Self::Variable => (VARIABLE, Self::List(Vec::new())),
            Self::Compound(name, arguments) => {
                (COMPOUND, Self::List(vec![Self::String(name.into()), Self::List(arguments)]))
            }
            Self::ImproperList(elements, tail) => {
                (IMPROPER_LIST, Self::List(vec![Self::List(elements), *tail]))
            }
            plain => return Err(plain),
        })
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_newtype_struct(VALUE, AnyValue)
    }
}

struct AnyValue;

impl<'de> Visitor<'de> for AnyValue {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a KL1 term")
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, inner: D) -> Result<Value, D::Error> {
        inner.deserialize_any(self)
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

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Value, E> {
        Ok(Value::String(bytes.into()))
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
        let pair = |(key, value)| Value::Compound("-".into(), vec![key, value]);
        let pairs =
            std::iter::from_fn(|| map.next_entry().transpose()).map(|entry| entry.map(pair));
        pairs.collect::<Result<_, _>>().map(Value::List)
    }

    fn visit_enum<A: EnumAccess<'de>>(self, data: A) -> Result<Value, A::Error> {
        let (name, variant): (String, _) = data.variant()?;
        Ok(match (&name[..], variant.newtype_variant()?) {
            (COMPOUND | IMPROPER_LIST, Value::List(pair)) => Value::Vector(pair).unwrapped(&name),
            (_, contents) => contents.unwrapped(&name),
        })
    }
}
