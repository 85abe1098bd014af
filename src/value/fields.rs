//! Matching the arguments of a term with the fields of a type, some of which may have been skipped.

use std::any::type_name;

use serde::de::{DeserializeSeed, Error, Expected, SeqAccess, Visitor};

use super::glossary::Form;
use super::mismatch::Read;
use super::names::split;
use super::node::{Key, Node, has_skipped};
use super::want::{Style, Want};
use super::{Mismatch, Value};

/// Gives arguments in order, and notes what the visitor makes of there being too few.
struct InOrder<I> {
    arguments: I,
    /// The type of the first field that has no argument.
    missing: Option<&'static str>,
    /// The types of the others, if they are of interest.
    types: Option<Vec<&'static str>>,
}

impl<'de, 'a, I: ExactSizeIterator<Item = Node<'a>>> SeqAccess<'de> for InOrder<I> {
    type Error = Mismatch;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        let Some(argument) = self.arguments.next() else {
            self.missing.get_or_insert(type_name::<S::Value>());
            return Ok(None);
        };
        if let Some(types) = &mut self.types {
            types.push(type_name::<S::Value>());
        }
        seed.deserialize(argument).map(Some)
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.arguments.len())
    }
}

impl<'a, I: ExactSizeIterator<Item = Node<'a>>> InOrder<I> {
    fn new(arguments: I) -> Self {
        Self { arguments, missing: None, types: None }
    }

    fn visit<'de, V: Visitor<'de>>(&mut self, visitor: V) -> Read<V::Value> {
        let count = self.arguments.len();
        let value = visitor.visit_seq(&mut *self)?;
        match self.arguments.len() {
            0 => Ok(value),
            left => Err(too_many(count, count - left)),
        }
    }
}

fn too_many(arguments: usize, fields: usize) -> Mismatch {
    Mismatch::invalid_length(arguments, &&*format!("{fields} arguments"))
}

impl<'a> Node<'a> {
    fn arguments(self) -> &'a [Value] {
        split(self.term).unwrap_or_default().1
    }

    fn written(self, is_of_type: impl Fn(&Form) -> bool) -> Option<std::sync::Arc<Form>> {
        let (atom, arguments) = split(self.term)?;
        self.inquiry.glossary.find(atom, arguments, is_of_type).one()
    }

    /// Reads a tuple struct or a tuple variant of `count` fields. Serde does not tell the serializer
    /// which of those it skips, so only their types can show that it has been the last.
    pub fn visit_tuple<'de, V: Visitor<'de>>(
        self,
        count: usize,
        is_of_type: impl Fn(&Form) -> bool,
        visitor: V,
    ) -> Read<V::Value> {
        let (mut arguments, arity) = (InOrder::new(self.parts()), self.arguments().len());
        let Some(form) = (arity != count).then(|| self.written(is_of_type)).flatten() else {
            return arguments.visit(visitor);
        };
        arguments.types = Some(Vec::new());
        let result = arguments.visit(visitor);
        let is_certain = arguments.types.as_ref() == Some(&form.types)
            && form.types.last() != arguments.missing.as_ref();
        if result.is_ok() && is_certain {
            return result;
        }
        let attributes = match arity < count {
            true => "#[serde(skip_serializing)] or #[serde(skip_serializing_if)]",
            false => "#[serde(skip_deserializing)]",
        };
        let cause = format!(
            "`{}` is written with {arity} fields and read with {count}, as with {attributes}",
            form.name
        );
        Err(explained(result.err(), cause))
    }

    /// Reads a struct or a struct variant. `fields` has their aliases among them.
    pub fn visit_struct<'de, V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        is_of_type: impl Fn(&Form) -> bool,
        visitor: V,
    ) -> Read<V::Value> {
        match self.written(is_of_type) {
            Some(form) if form.fields.len() >= form.arity => self.visit_as(&form, fields, visitor),
            _ => self.visit_by_position(fields, visitor),
        }
    }

    fn visit_by_position<'de, V: Visitor<'de>>(
        self,
        fields: &[&str],
        visitor: V,
    ) -> Read<V::Value> {
        let arity = self.arguments().len();
        // The content of an adjacently tagged enum may be missing only from a map.
        let lacks_content = (arity, fields.len()) == (1, 2) && {
            let want = Want::described_as(&(&visitor as &dyn Expected).to_string());
            matches!(want, Want::Record(Style::AdjacentlyTagged, _))
        };
        if !lacks_content && !has_skipped(self.arguments()) {
            InOrder::new(self.parts()).visit(visitor)
        } else if arity > fields.len() {
            Err(too_many(arity, fields.len()))
        } else {
            self.visit_fields(|index| Some(Key::Index(index)), visitor)
        }
    }

    /// Reads a struct whose type is known to write it in this form.
    fn visit_as<'de, V: Visitor<'de>>(
        self,
        form: &Form,
        fields: &[&str],
        visitor: V,
    ) -> Read<V::Value> {
        // A struct with `#[serde(tag)]` does not read its tag.
        let first = usize::from(form.tag.is_some() && !fields.contains(&form.fields[0]));
        let written = &form.fields[first..];
        let is_read = |name: &&str| fields.contains(name);
        // A name that is not read is taken to be renamed for writing alone.
        let is_aligned = written.len() <= fields.len()
            && written.iter().zip(fields).all(|(name, field)| name == field || !is_read(name));
        let has_gaps = form.fields.len() > form.arity || has_skipped(self.arguments());
        let is_whole = is_aligned && written.len() == fields.len() && !has_gaps;
        let are_all_read = written.iter().all(is_read);
        if !is_whole && (is_aligned || are_all_read && has_gaps) {
            let key = |index: usize| {
                let index = index.checked_sub(first)?;
                let name = written[index];
                Some(if is_read(&name) { Key::Name(name) } else { Key::Index(index) })
            };
            return self.visit_fields(key, visitor);
        }
        // If the names are out of line, that may be for aliases. Then each field gets an argument.
        let mut arguments = InOrder::new(self.parts().skip(first));
        let result = (is_whole || are_all_read).then(|| arguments.visit(visitor));
        match result {
            Some(result) if is_whole && are_all_read => result,
            Some(Ok(value)) if arguments.missing.is_none() => Ok(value),
            _ => {
                let attribute =
                    if are_all_read { "skip_serializing" } else { "skip_deserializing" };
                let cause = format!(
                    "`{}` is written with the fields ({}) and read with ({}), as with #[serde({attribute})]",
                    form.name,
                    written.join(", "),
                    fields.join(", "),
                );
                Err(explained(result.and_then(Result::err), cause))
            }
        }
    }
}

fn explained(mismatch: Option<Mismatch>, cause: String) -> Mismatch {
    match mismatch {
        Some(mismatch) => mismatch.because(cause),
        None => Mismatch(cause),
    }
}
