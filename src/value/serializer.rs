//! From Rust types to values.

use heck::ToSnakeCase;
use serde::ser::{self, Serialize};

use super::{Mismatch, Value};

type Made<T = Value> = Result<T, Mismatch>;

pub(super) struct Serializer;

enum Kind {
    List,
    Vector,
    Compound(&'static str),
}

pub(super) struct Parts {
    kind: Kind,
    values: Vec<Value>,
}

fn parts(kind: Kind, count: usize) -> Made<Parts> {
    Ok(Parts { kind, values: Vec::with_capacity(count) })
}

fn compound(name: &str, arguments: Vec<Value>) -> Value {
    let name = name.to_snake_case();
    if arguments.is_empty() { Value::Atom(name) } else { Value::Compound(name, arguments) }
}

impl Parts {
    fn add(&mut self, part: &(impl Serialize + ?Sized)) -> Made<()> {
        self.values.push(part.serialize(Serializer)?);
        Ok(())
    }

    fn finish(self) -> Made {
        Ok(match self.kind {
            Kind::List => Value::List(self.values),
            Kind::Vector => Value::Vector(self.values),
            Kind::Compound(name) => compound(name, self.values),
        })
    }
}

macro_rules! integers {
    ($($method:ident: $ty:ty),*) => {$(
        fn $method(self, value: $ty) -> Made {
            let too_large = || Mismatch(format!("{value} does not fit in 60 bits"));
            TryInto::<i64>::try_into(value).ok().map(Value::Integer).ok_or_else(too_large)
        }
    )*};
}

impl ser::Serializer for Serializer {
    type Ok = Value;
    type Error = Mismatch;
    type SerializeSeq = Parts;
    type SerializeTuple = Parts;
    type SerializeTupleStruct = Parts;
    type SerializeTupleVariant = Parts;
    type SerializeMap = Parts;
    type SerializeStruct = Parts;
    type SerializeStructVariant = Parts;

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
        self.serialize_u32(value.into())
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
        Ok(Value::Compound("some".into(), vec![value.serialize(self)?]))
    }

    fn serialize_unit(self) -> Made {
        Ok(Value::Vector(Vec::new()))
    }

    fn serialize_unit_struct(self, name: &'static str) -> Made {
        Ok(compound(name, Vec::new()))
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Made {
        Ok(compound(variant, Vec::new()))
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        value: &T,
    ) -> Made {
        Ok(value.serialize(self)?.unwrapped(name))
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Made {
        Ok(compound(variant, vec![value.serialize(self)?]))
    }

    fn serialize_seq(self, count: Option<usize>) -> Made<Parts> {
        parts(Kind::List, count.unwrap_or(0))
    }

    fn serialize_tuple(self, count: usize) -> Made<Parts> {
        parts(Kind::Vector, count)
    }

    fn serialize_tuple_struct(self, name: &'static str, count: usize) -> Made<Parts> {
        parts(Kind::Compound(name), count)
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        count: usize,
    ) -> Made<Parts> {
        parts(Kind::Compound(variant), count)
    }

    fn serialize_map(self, count: Option<usize>) -> Made<Parts> {
        self.serialize_seq(count)
    }

    fn serialize_struct(self, name: &'static str, count: usize) -> Made<Parts> {
        parts(Kind::Compound(name), count)
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        count: usize,
    ) -> Made<Parts> {
        parts(Kind::Compound(variant), count)
    }
}

macro_rules! sequences {
    ($($kind:ident::$method:ident($($name:ty)?)),*) => {$(
        impl ser::$kind for Parts {
            type Ok = Value;
            type Error = Mismatch;

            fn $method<T: Serialize + ?Sized>(&mut self, $(_: $name,)? part: &T) -> Made<()> {
                self.add(part)
            }

            fn end(self) -> Made {
                self.finish()
            }
        }
    )*};
}

sequences!(
    SerializeSeq::serialize_element(),
    SerializeTuple::serialize_element(),
    SerializeTupleStruct::serialize_field(),
    SerializeTupleVariant::serialize_field(),
    SerializeStruct::serialize_field(&'static str),
    SerializeStructVariant::serialize_field(&'static str)
);

impl ser::SerializeMap for Parts {
    type Ok = Value;
    type Error = Mismatch;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Made<()> {
        self.add(key)
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Made<()> {
        let pair = self.values.pop().into_iter().chain([value.serialize(Serializer)?]).collect();
        self.values.push(Value::Compound("-".into(), pair));
        Ok(())
    }

    fn end(self) -> Made {
        self.finish()
    }
}
