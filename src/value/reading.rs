//! The things in serde's data model that a term can be read as.

use std::iter::once;
use std::sync::Arc;

use serde::de::value::{BytesDeserializer, MapDeserializer};
use serde::de::{Deserializer, Expected, Visitor};

use super::Value;
use super::glossary::Form;
use super::inquiry::Probe;
use super::itself::Exact;
use super::mismatch::{Read, expected};
use super::node::{Key, Node, self_describing};

pub(super) enum Reading<'a> {
    /// An atom is its name, a list or a vector a sequence, and a compound a map of one entry.
    Plain,
    /// For a [`Value`].
    Exact,
    Bool(bool),
    Char(char),
    Unit,
    Name(&'a str),
    /// `none` or `some(_)`.
    Option,
    /// A list of `Key-Value` is a map.
    Entries,
    /// The parts are a sequence.
    Parts,
    /// The arguments are a map by their positions.
    NumberedFields,
    NamedFields(Arc<Form>),
    /// A compound is its only argument.
    Argument,
    /// A map of one entry, whose value is the same term read in another way.
    Variant(&'a str, Box<Self>),
    Probe(Probe),
    ProbeInOption(Probe),
    ProbeAsVariant(Probe),
    ProbeAsName(Probe),
}

pub(super) fn visit_string<'de, V: Visitor<'de>>(bytes: &[u8], visitor: V) -> Read<V::Value> {
    match str::from_utf8(bytes) {
        Ok(text) => visitor.visit_str(text),
        Err(_) => visitor.visit_bytes(bytes),
    }
}

struct Contents<'a>(Node<'a>, Reading<'a>);

self_describing!(Contents<'_>, |contents, visitor| contents.1.visit(contents.0, visitor));

fn visit_variant<'de, V: Visitor<'de>>(
    name: &str,
    contents: Contents,
    visitor: V,
) -> Read<V::Value> {
    MapDeserializer::new(once((name, contents))).deserialize_any(visitor)
}

fn visit_plainly<'de, V: Visitor<'de>>(node: Node, visitor: V) -> Read<V::Value> {
    match node.term {
        &Value::Integer(value) => visitor.visit_i64(value),
        &Value::Float(value) => visitor.visit_f64(value),
        Value::Atom(text) | Value::Opaque(text) => visitor.visit_str(text),
        Value::String(bytes) => visit_string(bytes, visitor),
        Value::List(_) | Value::Vector(_) => node.visit_parts(visitor),
        Value::Compound(name, arguments) => {
            let contents = if arguments.len() == 1 { Reading::Argument } else { Reading::Parts };
            visit_variant(name, Contents(node, contents), visitor)
        }
        other => expected(&(&visitor as &dyn Expected).to_string(), other),
    }
}

impl<'a> Reading<'a> {
    #[inline]
    pub fn visit<'de, V: Visitor<'de>>(self, node: Node<'a>, visitor: V) -> Read<V::Value> {
        match self {
            Self::Plain => visit_plainly(node, visitor),
            Self::Exact => Exact::whole(node).deserialize_any(visitor),
            Self::Bool(value) => visitor.visit_bool(value),
            Self::Char(value) => visitor.visit_char(value),
            Self::Unit => visitor.visit_unit(),
            Self::Name(name) => visitor.visit_str(name),
            Self::Option => match node.parts().next() {
                Some(value) => visitor.visit_some(value),
                None => visitor.visit_none(),
            },
            Self::Entries => node.visit_entries(visitor),
            Self::Parts => node.visit_parts(visitor),
            Self::NumberedFields => node.visit_fields(|index| Some(Key::Index(index)), visitor),
            Self::NamedFields(form) => {
                node.visit_fields(|index| form.fields.get(index).copied().map(Key::Name), visitor)
            }
            Self::Argument => match node.parts().next() {
                Some(argument) => argument.deserialize_any(visitor),
                None => visitor.visit_unit(),
            },
            Self::Variant(name, contents) => {
                visit_variant(name, Contents(node, *contents), visitor)
            }
            Self::Probe(probe) => visitor.visit_byte_buf(probe.bytes()),
            Self::ProbeInOption(probe) => {
                visitor.visit_some(BytesDeserializer::new(&probe.bytes()))
            }
            Self::ProbeAsVariant(probe) => {
                visit_variant(&probe.text(), Contents(node, Self::Unit), visitor)
            }
            Self::ProbeAsName(probe) => visitor.visit_string(probe.text()),
        }
    }
}
