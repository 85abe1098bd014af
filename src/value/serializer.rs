//! From Rust types to values.

use std::any::type_name;

use serde::ser::{self, Serialize};

use super::glossary::{Form, Glossary, kinds_of};
use super::names::{EMPTY_OBJECT, SKIPPED, atom_of};
use super::{Mismatch, Value};

type Made<T = Value> = Result<T, Mismatch>;

pub(super) fn serialize<T: Serialize + ?Sized>(value: &T, glossary: &mut Glossary) -> Made {
    value.serialize(Serializer { glossary, type_name: type_name::<T>() })
}

struct Serializer<'g> {
    glossary: &'g mut Glossary,
    type_name: &'static str,
}

enum Kind {
    List,
    Map,
    Vector,
    Compound(Form),
    EmptyObject,
}

struct Parts<'g> {
    glossary: &'g mut Glossary,
    kind: Kind,
    values: Vec<Value>,
}

impl<'g> Serializer<'g> {
    fn parts(self, kind: Kind, count: usize) -> Made<Parts<'g>> {
        Ok(Parts { glossary: self.glossary, kind, values: Vec::with_capacity(count) })
    }

    fn record(self, name: &'static str, count: usize) -> Made<Parts<'g>> {
        let form = Form { name, type_name: self.type_name, ..Form::default() };
        self.parts(Kind::Compound(form), count)
    }

    fn variant(self, owner: &'static str, name: &'static str, count: usize) -> Made<Parts<'g>> {
        self.parts(Kind::Compound(Form { name, owner: Some(owner), ..Form::default() }), count)
    }

    /// Whether the value is a `serde_json::Value`, perhaps behind a reference or a box.
    fn is_json(&self) -> bool {
        self.type_name.trim_end_matches('>').ends_with(type_name::<serde_json::Value>())
            && !self.type_name.contains(',')
    }
}

impl Parts<'_> {
    fn add(&mut self, part: &(impl Serialize + ?Sized)) -> Made<()> {
        self.values.push(serialize(part, self.glossary)?);
        Ok(())
    }

    fn add_unnamed<T: Serialize + ?Sized>(&mut self, part: &T) -> Made<()> {
        if let Kind::Compound(form) = &mut self.kind {
            form.types.push(type_name::<T>());
        }
        self.add(part)
    }

    fn add_named<T: Serialize + ?Sized>(&mut self, name: &'static str, part: &T) -> Made<()> {
        let value = serialize(part, self.glossary)?;
        if let Kind::Compound(form) = &mut self.kind {
            // No field of a Rust struct is a bare `str`.
            if form.fields.is_empty()
                && type_name::<T>() == type_name::<str>()
                && let Value::String(tag) = &value
            {
                form.tag = Some(tag.clone());
            }
            self.values.resize_with(form.fields.len(), || Value::atom(SKIPPED));
            form.fields.push(name);
        }
        self.values.push(value);
        Ok(())
    }

    fn finish(self) -> Made {
        let Self { glossary, kind, values } = self;
        Ok(match kind {
            Kind::List => {
                glossary.has_empty_list |= values.is_empty();
                Value::List(values)
            }
            Kind::EmptyObject if values.is_empty() => Value::atom(EMPTY_OBJECT),
            Kind::Map | Kind::EmptyObject => {
                glossary.has_empty_map |= values.is_empty();
                Value::List(values)
            }
            Kind::Vector => Value::Vector(values),
            Kind::Compound(form) => {
                let atom = atom_of(form.name);
                glossary
                    .note(&atom, Form { arity: values.len(), kinds: kinds_of(&values), ..form });
                if values.is_empty() { Value::Atom(atom) } else { Value::Compound(atom, values) }
            }
        })
    }
}

macro_rules! integers {
    ($($method:ident: $ty:ty),*) => {$(
        fn $method(self, value: $ty) -> Made {
            let too_large = || Mismatch(format!("{value} does not fit in 60 bits"));
            let value = TryInto::<i64>::try_into(value).ok().ok_or_else(too_large)?;
            self.glossary.note_integer(value);
            Ok(Value::Integer(value))
        }
    )*};
}

impl<'g> ser::Serializer for Serializer<'g> {
    type Ok = Value;
    type Error = Mismatch;
    type SerializeSeq = Parts<'g>;
    type SerializeTuple = Parts<'g>;
    type SerializeTupleStruct = Parts<'g>;
    type SerializeTupleVariant = Parts<'g>;
    type SerializeMap = Parts<'g>;
    type SerializeStruct = Parts<'g>;
    type SerializeStructVariant = Parts<'g>;

    integers!(serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64, serialize_i128: i128);
    integers!(serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64, serialize_u128: u128);

    fn serialize_bool(self, value: bool) -> Made {
        Ok(Value::Atom(value.to_string()))
    }

    fn serialize_f32(self, value: f32) -> Made {
        Ok(Value::Float(value.into()))
    }

    fn serialize_f64(self, value: f64) -> Made {
        Ok(Value::Float(value))
    }

    fn serialize_char(self, value: char) -> Made {
        self.glossary.chars.insert(value);
        Ok(Value::Integer(u32::from(value).into()))
    }

    fn serialize_str(self, text: &str) -> Made {
        self.serialize_bytes(text.as_bytes())
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Made {
        Ok(Value::String(bytes.into()))
    }

    fn serialize_none(self) -> Made {
        Ok(Value::atom("none"))
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Made {
        Ok(Value::Compound("some".into(), vec![serialize(value, self.glossary)?]))
    }

    fn serialize_unit(self) -> Made {
        Ok(Value::Vector(Vec::new()))
    }

    fn serialize_unit_struct(self, name: &'static str) -> Made {
        self.record(name, 0)?.finish()
    }

    fn serialize_unit_variant(self, owner: &'static str, _: u32, name: &'static str) -> Made {
        self.variant(owner, name, 0)?.finish()
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        value: &T,
    ) -> Made {
        Ok(serialize(value, self.glossary)?.unwrapped(name))
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        owner: &'static str,
        _: u32,
        name: &'static str,
        value: &T,
    ) -> Made {
        let mut parts = self.variant(owner, name, 1)?;
        parts.add(value)?;
        parts.finish()
    }

    fn serialize_seq(self, count: Option<usize>) -> Made<Parts<'g>> {
        self.parts(Kind::List, count.unwrap_or(0))
    }

    fn serialize_tuple(self, count: usize) -> Made<Parts<'g>> {
        self.parts(Kind::Vector, count)
    }

    fn serialize_tuple_struct(self, name: &'static str, count: usize) -> Made<Parts<'g>> {
        self.record(name, count)
    }

    fn serialize_tuple_variant(
        self,
        owner: &'static str,
        _: u32,
        name: &'static str,
        count: usize,
    ) -> Made<Parts<'g>> {
        self.variant(owner, name, count)
    }

    fn serialize_map(self, count: Option<usize>) -> Made<Parts<'g>> {
        if count == Some(0) {
            if self.is_json() {
                return self.parts(Kind::EmptyObject, 0);
            }
            self.glossary.may_have_empty_object |= !self.type_name.contains("Map");
        }
        self.parts(Kind::Map, count.unwrap_or(0))
    }

    /// The standard maps come this way, and JSON's objects do not.
    fn collect_map<K: Serialize, V: Serialize, I: IntoIterator<Item = (K, V)>>(
        self,
        entries: I,
    ) -> Made {
        let entries = entries.into_iter();
        let mut parts = self.parts(Kind::Map, entries.size_hint().0)?;
        for (key, value) in entries {
            ser::SerializeMap::serialize_entry(&mut parts, &key, &value)?;
        }
        parts.finish()
    }

    fn serialize_struct(self, name: &'static str, count: usize) -> Made<Parts<'g>> {
        self.record(name, count)
    }

    fn serialize_struct_variant(
        self,
        owner: &'static str,
        _: u32,
        name: &'static str,
        count: usize,
    ) -> Made<Parts<'g>> {
        self.variant(owner, name, count)
    }
}

macro_rules! sequences {
    ($($kind:ident::$method:ident),*) => {$(
        impl ser::$kind for Parts<'_> {
            type Ok = Value;
            type Error = Mismatch;

            fn $method<T: Serialize + ?Sized>(&mut self, part: &T) -> Made<()> {
                self.add_unnamed(part)
            }

            fn end(self) -> Made {
                self.finish()
            }
        }
    )*};
}

sequences!(
    SerializeSeq::serialize_element,
    SerializeTuple::serialize_element,
    SerializeTupleStruct::serialize_field,
    SerializeTupleVariant::serialize_field
);

macro_rules! structs {
    ($($kind:ident),*) => {$(
        impl ser::$kind for Parts<'_> {
            type Ok = Value;
            type Error = Mismatch;

            fn serialize_field<T: Serialize + ?Sized>(
                &mut self,
                name: &'static str,
                part: &T,
            ) -> Made<()> {
                self.add_named(name, part)
            }

            fn skip_field(&mut self, name: &'static str) -> Made<()> {
                if let Kind::Compound(form) = &mut self.kind {
                    form.fields.push(name);
                }
                Ok(())
            }

            fn end(self) -> Made {
                self.finish()
            }
        }
    )*};
}

structs!(SerializeStruct, SerializeStructVariant);

impl ser::SerializeMap for Parts<'_> {
    type Ok = Value;
    type Error = Mismatch;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Made<()> {
        self.add(key)
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Made<()> {
        let value = serialize(value, self.glossary)?;
        let pair = self.values.pop().into_iter().chain([value]).collect();
        self.values.push(Value::Compound("-".into(), pair));
        Ok(())
    }

    fn end(self) -> Made {
        self.finish()
    }
}
