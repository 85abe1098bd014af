//! From values to Rust types that say what they want.

use std::any::type_name;

use serde::de::value::SeqDeserializer;
use serde::de::{self, DeserializeSeed, Deserializer, Visitor};

use super::glossary::{Form, Found};
use super::itself::{self, Exact};
use super::mismatch::{Read, expected};
use super::names::{EMPTY_OBJECT, atom_of, is_atom, split, stands_for};
use super::node::{Audience, Key, Node};
use super::reading::Reading;
use super::{Mismatch, Value};

impl<'a> Node<'a> {
    /// The first of `names` that this atom or compound is called after.
    fn named(self, names: &[&'static str]) -> Read<&'static str> {
        self.inquiry.count(self.term)?;
        let find = |(atom, _)| names.iter().find(|name| stands_for(atom, name));
        split(self.term).and_then(find).copied().map_or_else(|| self.none_of(names), Ok)
    }

    /// Makes sure that the term is called after the struct `name`.
    fn record(self, name: &'static str) -> Read<&'static str> {
        self.explain(self.named(&[name]), |form| {
            form.owner.is_none() && form.name != name && form.type_name.ends_with(name)
        })
    }

    /// Names the attributes to blame if a type has refused a name that it writes itself.
    fn explain<T>(self, result: Read<T>, is_of_type: impl Fn(&Form) -> bool) -> Read<T> {
        result.map_err(|mismatch| {
            let (atom, arguments) = split(self.term).unwrap_or_default();
            match self.inquiry.glossary.find(atom, arguments, is_of_type) {
                Found::None => mismatch,
                _ => mismatch.because(
                    "it is written but not read, as with #[serde(skip_deserializing)] or a one-way \
                     #[serde(rename)] or #[serde(rename_all)]",
                ),
            }
        })
    }

    fn none_of<T>(self, names: &[&str]) -> Read<T> {
        let names: Vec<String> = names.iter().map(|name| format!("`{}`", atom_of(name))).collect();
        expected(&names.join(" or "), self.term)
    }

    /// The arguments, which must be so many.
    fn exactly<const COUNT: usize>(self, name: &str) -> Read<[Self; COUNT]> {
        let (mut parts, found) = (self.parts(), self.parts().len());
        if found != COUNT {
            return Err(Mismatch(format!("expected {COUNT} arguments of `{name}`, found {found}")));
        }
        Ok(std::array::from_fn(|_| parts.next().unwrap_or(self)))
    }

    fn visit_plainly<'de, V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.inquiry.count(self.term)?;
        Reading::Plain.visit(self.for_visitor::<V>(), visitor)
    }
}

macro_rules! plainly {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
            self.visit_plainly(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for Node<'_> {
    type Error = Mismatch;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.visit_untyped(visitor)
    }

    fn deserialize_identifier<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        Self { audience: Audience::Key, ..self }.visit_untyped(visitor)
    }

    plainly! {
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128
        deserialize_f32 deserialize_f64
        deserialize_str deserialize_string deserialize_bytes deserialize_byte_buf
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Read<V::Value> {
        self.visit_plainly(visitor)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.term {
            Value::String(bytes) => {
                self.inquiry.count(self.term)?;
                SeqDeserializer::new(bytes.iter().copied()).deserialize_any(visitor)
            }
            _ => self.visit_plainly(visitor),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let name = self.named(&["true", "false"])?;
        self.exactly(name).and_then(|[]| visitor.visit_bool(name == "true"))
    }

    fn deserialize_char<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.term.as_char() {
            Some(letter) => self.inquiry.count(self.term).and_then(|()| visitor.visit_char(letter)),
            None => self.visit_plainly(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.named(&["some", "none"])? {
            "none" => self.exactly("none").and_then(|[]| visitor.visit_none()),
            _ => self.exactly("some").and_then(|[value]| visitor.visit_some(value)),
        }
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.term {
            Value::Vector(values) | Value::List(values) if values.is_empty() => {
                visitor.visit_unit()
            }
            other => expected("{}", other),
        }
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Read<V::Value> {
        self.exactly(self.record(name)?).and_then(|[]| visitor.visit_unit())
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Read<V::Value> {
        match name {
            itself::VALUE => Exact::whole(self).deserialize_any(visitor),
            _ => visitor.visit_newtype_struct(self),
        }
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        count: usize,
        visitor: V,
    ) -> Read<V::Value> {
        self.record(name)?;
        let is_of_type = |form: &Form| form.is_of_struct(name, type_name::<V::Value>());
        self.for_visitor::<V>().visit_tuple(count, is_of_type, visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        self.record(name)?;
        let node = self.for_visitor::<V>();
        // In an adjacently tagged enum, the first of two arguments decides the type of the second.
        let node = match split(self.term) {
            Some((_, [Value::Atom(tag), _])) => node.at((node.place, tag)),
            _ => node,
        };
        node.visit_struct(fields, |form| form.is_of_struct(name, type_name::<V::Value>()), visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        if !matches!(self.term, Value::List(_)) && !is_atom(self.term, EMPTY_OBJECT) {
            return expected("a list of Key-Value", self.term);
        }
        self.inquiry.count(self.term)?;
        self.for_visitor::<V>().visit_entries(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        owner: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        self.inquiry.count(self.term)?;
        let Some((atom, arguments)) = split(self.term) else { return self.none_of(variants) };
        let node = self.for_visitor::<V>();
        let node = node.at((node.place, atom));
        match self.inquiry.glossary.variant(Some(owner), variants, atom, arguments)? {
            Some(name) => visitor.visit_enum(Variant { node, owner, name, is_other: false }),
            // Only an enum with `#[serde(other)]` takes this.
            None => {
                visitor.visit_enum(Variant { node, owner, name: atom, is_other: true }).or_else(
                    |_| self.explain(self.none_of(variants), |form| form.owner == Some(owner)),
                )
            }
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        visitor.visit_unit()
    }
}

struct Variant<'a> {
    node: Node<'a>,
    owner: &'static str,
    name: &'a str,
    /// Whether the enum has no variant of that name.
    is_other: bool,
}

impl Variant<'_> {
    fn has_form(&self, form: &Form) -> bool {
        form.owner == Some(self.owner) && form.name == self.name
    }
}

impl<'de> de::EnumAccess<'de> for Variant<'_> {
    type Error = Mismatch;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Read<(S::Value, Self)> {
        Ok((seed.deserialize(Key::Name(self.name))?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Variant<'_> {
    type Error = Mismatch;

    fn unit_variant(self) -> Read<()> {
        if self.is_other { Ok(()) } else { self.node.exactly(self.name).map(|[]| ()) }
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Read<S::Value> {
        self.node.exactly(self.name).and_then(|[value]| seed.deserialize(value))
    }

    fn tuple_variant<V: Visitor<'de>>(self, count: usize, visitor: V) -> Read<V::Value> {
        self.node.visit_tuple(count, |form| self.has_form(form), visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        self.node.visit_struct(fields, |form| self.has_form(form), visitor)
    }
}
