//! From values to Rust types.

use heck::ToSnakeCase;
use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeSeed, IntoDeserializer, Visitor};

use super::{Mismatch, Value, itself};

type Read<T> = Result<T, Mismatch>;

pub(super) struct Deserializer(pub Value);

impl IntoDeserializer<'_, Mismatch> for Deserializer {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

fn expected<T>(what: &str, found: &Value) -> Read<T> {
    Err(Mismatch(format!("expected {what}, found {found:.80}")))
}

fn sequence<'de, V: Visitor<'de>>(values: Vec<Value>, visitor: V) -> Read<V::Value> {
    de::Deserializer::deserialize_any(
        SeqDeserializer::new(values.into_iter().map(Deserializer)),
        visitor,
    )
}

impl Deserializer {
    /// The first of `names` that this atom or structure is called after, and its arguments.
    fn named(self, names: &[&'static str]) -> Read<Variant> {
        let find = |given: &str| {
            names.iter().find(|name| **name == given || name.to_snake_case() == given)
        };
        match self.0 {
            Value::Atom(given) if let Some(name) = find(&given) => {
                Ok(Variant { name, arguments: Vec::new() })
            }
            Value::Compound(given, arguments) if let Some(name) = find(&given) => {
                Ok(Variant { name, arguments })
            }
            other => {
                let names: Vec<String> =
                    names.iter().map(|name| format!("`{}`", name.to_snake_case())).collect();
                expected(&names.join(" or "), &other)
            }
        }
    }
}

impl<'de> de::Deserializer<'de> for Deserializer {
    type Error = Mismatch;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.0 {
            Value::Integer(value) => visitor.visit_i64(value),
            Value::Float(value) => visitor.visit_f64(value),
            Value::Atom(text) | Value::Opaque(text) => visitor.visit_string(text),
            Value::String(bytes) => match String::from_utf8(bytes) {
                Ok(text) => visitor.visit_string(text),
                Err(error) => visitor.visit_byte_buf(error.into_bytes()),
            },
            Value::List(values) | Value::Vector(values) => sequence(values, visitor),
            Value::Compound(name, arguments) => visitor.visit_map(MapDeserializer::new(
                [(name, Self(Value::pack(arguments)))].into_iter(),
            )),
            other => expected(&(&visitor as &dyn de::Expected).to_string(), &other),
        }
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 str string bytes byte_buf tuple identifier
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.0 {
            Value::String(bytes) => {
                SeqDeserializer::new(bytes.into_iter()).deserialize_any(visitor)
            }
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let variant = self.named(&["true", "false"])?;
        let is_true = variant.name == "true";
        variant.exactly::<0>().and_then(|[]| visitor.visit_bool(is_true))
    }

    fn deserialize_char<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.0 {
            Value::Integer(code)
                if let Some(letter) = code.try_into().ok().and_then(char::from_u32) =>
            {
                visitor.visit_char(letter)
            }
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.named(&["some", "none"])? {
            none @ Variant { name: "none", .. } => {
                none.exactly().and_then(|[]| visitor.visit_none())
            }
            some => some.exactly().and_then(|[value]| visitor.visit_some(Self(value))),
        }
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.0 {
            Value::Vector(values) | Value::List(values) if values.is_empty() => {
                visitor.visit_unit()
            }
            other => expected("{}", &other),
        }
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Read<V::Value> {
        self.named(&[name])?.exactly().and_then(|[]| visitor.visit_unit())
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Read<V::Value> {
        if name != itself::VALUE {
            return visitor.visit_newtype_struct(self);
        }
        match self.0.wrapped() {
            Ok((name, contents)) => visitor.visit_enum(Variant { name, arguments: vec![contents] }),
            Err(plain) => Self(plain).deserialize_any(visitor),
        }
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        _: usize,
        visitor: V,
    ) -> Read<V::Value> {
        sequence(self.named(&[name])?.arguments, visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        sequence(self.named(&[name])?.arguments, visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let Value::List(pairs) = self.0 else { return expected("a list of Key-Value", &self.0) };
        let entry = |pair| match pair {
            Value::Compound(name, arguments) if name == "-" => Variant { name: "-", arguments }
                .exactly()
                .map(|[key, value]| (Self(key), Self(value))),
            other => expected("Key-Value", &other),
        };
        let entries: Vec<_> = pairs.into_iter().map(entry).collect::<Read<_>>()?;
        MapDeserializer::new(entries.into_iter()).deserialize_any(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        visitor.visit_enum(self.named(variants)?)
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        visitor.visit_unit()
    }
}

struct Variant {
    name: &'static str,
    arguments: Vec<Value>,
}

impl Variant {
    fn exactly<const COUNT: usize>(self) -> Read<[Value; COUNT]> {
        let (name, found) = (self.name, self.arguments.len());
        self.arguments
            .try_into()
            .map_err(|_| Mismatch(format!("expected {COUNT} arguments of `{name}`, found {found}")))
    }
}

impl<'de> de::EnumAccess<'de> for Variant {
    type Error = Mismatch;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Read<(S::Value, Self)> {
        Ok((seed.deserialize(IntoDeserializer::<Mismatch>::into_deserializer(self.name))?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Variant {
    type Error = Mismatch;

    fn unit_variant(self) -> Read<()> {
        self.exactly().map(|[]| ())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Read<S::Value> {
        self.exactly().and_then(|[value]| seed.deserialize(Deserializer(value)))
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Read<V::Value> {
        sequence(self.arguments, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        _: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        sequence(self.arguments, visitor)
    }
}
