//! Choosing how to read a term for a visitor that takes anything.

use std::any::type_name;
use std::rc::Rc;

use serde::de::{Expected, Visitor};

use super::glossary::{Form, Found};
use super::inquiry::{Probe, Question};
use super::mismatch::{Read, brief};
use super::names::{EMPTY_OBJECT, split, stands_for, text_of};
use super::node::{Audience, Node, as_pair, has_skipped};
use super::reading::Reading;
use super::want::{Style, Want};
use super::{Mismatch, Value};

/// Why a term has no reading.
enum Undecided<'a> {
    /// This attempt gives a probe instead.
    Yet(Reading<'a>),
    Never(Mismatch),
}

impl From<Mismatch> for Undecided<'_> {
    fn from(mismatch: Mismatch) -> Self {
        Self::Never(mismatch)
    }
}

type Choice<'a, T = Reading<'a>> = Result<T, Undecided<'a>>;

fn is_map(elements: &[Value]) -> bool {
    !elements.is_empty() && elements.iter().all(|element| as_pair(element).is_some())
}

fn is_option(atom: &str, arguments: &[Value]) -> bool {
    matches!((atom, arguments), ("none", []) | ("some", [_]))
}

/// Whether a term is nearly always meant as it is read when nothing is known.
fn has_likeliest_reading(term: &Value) -> bool {
    match (term, split(term)) {
        (_, Some(("true" | "false" | EMPTY_OBJECT, []))) => true,
        (_, Some((atom, arguments))) => is_option(atom, arguments),
        (term, None) => matches!(term, Value::Integer(_) | Value::List(_) | Value::Vector(_)),
    }
}

/// The types that are written as an atom or a compound, each with its name.
fn records(wants: &[Want]) -> impl Iterator<Item = (Style, &str)> {
    wants.iter().filter_map(|want| match want {
        Want::Record(style, name) => Some((*style, &name[..])),
        _ => None,
    })
}

/// A variant `Enum::Variant` is written with the first name if it is untagged, and else the second.
fn is_called(atom: &str, record: &str) -> bool {
    record.split("::").any(|name| stands_for(atom, name))
}

impl<'a> Node<'a> {
    pub fn visit_untyped<'de, V: Visitor<'de>>(mut self, visitor: V) -> Read<V::Value> {
        self.inquiry.count(self.term)?;
        let choice = match (self.term, self.audience) {
            (Value::Float(_) | Value::String(_), _) => Ok(Reading::Plain),
            (_, Audience::Unknown) => {
                // `#[serde(expecting)]` may hide this type behind another description.
                let is_tagged = type_name::<V>().contains("::TaggedContentVisitor<");
                self.choose_for(match is_tagged {
                    true => Want::Record(Style::InternallyTagged, type_name::<V>().into()),
                    false => Want::described_as(&(&visitor as &dyn Expected).to_string()),
                })
            }
            (_, Audience::Json) => Ok(self.choose_for_json()),
            (_, Audience::Buffer | Audience::Key) => self.choose_for_buffer(),
        };
        match choice {
            Ok(reading) | Err(Undecided::Yet(reading)) => reading.visit(self, visitor),
            Err(Undecided::Never(mismatch)) => Err(mismatch),
        }
    }

    fn choose_for(&mut self, want: Want) -> Choice<'a> {
        self.audience = match want {
            Want::Buffer => Audience::Buffer,
            Want::BufferedKey => Audience::Key,
            // Only serde's buffer means an enum by that description.
            Want::Enum => return self.choose(&[Want::Other]),
            _ => return self.choose(&[want]),
        };
        self.choose_for_buffer()
    }

    fn choose_for_json(self) -> Reading<'a> {
        let has_text_key =
            |pair| matches!(as_pair(pair), Some([Value::String(_) | Value::Atom(_), _]));
        match self.term {
            Value::Atom(atom) if let Ok(truth) = atom.parse() => Reading::Bool(truth),
            Value::Atom(atom) if atom == EMPTY_OBJECT => Reading::Entries,
            Value::Vector(elements) if elements.is_empty() => Reading::Unit,
            Value::List(pairs) if !pairs.is_empty() && pairs.iter().all(has_text_key) => {
                Reading::Entries
            }
            _ => Reading::Plain,
        }
    }

    fn choose_for_buffer(&mut self) -> Choice<'a> {
        self.inquiry.has_buffered.set(true);
        let is_key = self.audience == Audience::Key;
        if !self.inquiry.is_thorough && (is_key || has_likeliest_reading(self.term)) {
            return self.choose(&[]);
        }
        let question = if is_key { Question::KindOfKey } else { Question::Kind };
        let wants = self.ask(question, Reading::Probe)?;
        self.choose(&wants)
    }

    fn ask(
        self,
        question: Question,
        probe: impl FnOnce(Probe) -> Reading<'a>,
    ) -> Choice<'a, Rc<[Want]>> {
        self.inquiry.ask(self, question).map_err(|each| Undecided::Yet(probe(each)))
    }

    fn ambiguous<T>(self) -> Choice<'a, T> {
        Err(Undecided::Never(Mismatch(format!(
            "{} could be more than one variant of an enum with #[serde(untagged)]",
            brief(self.term)
        ))))
    }

    /// `wants` is empty if nothing is known, and has several for the variants of an untagged enum.
    /// This also settles the audience and the place of the term's parts.
    fn choose(&mut self, wants: &[Want]) -> Choice<'a> {
        let name = split(self.term);
        if let Some((atom, arguments)) = name
            && is_option(atom, arguments)
            && self.is_optional(wants)?
        {
            return Ok(Reading::Option);
        }
        let (glossary, has) = (self.inquiry.glossary, |want| wants.contains(&want));
        match (self.term, wants) {
            (_, [Want::Term]) => Ok(Reading::Exact),
            (Value::List(elements), [Want::Json])
                if elements.is_empty() && glossary.may_have_empty_object =>
            {
                self.choose_for_empty_list(&[Want::Sequence, Want::Map])
            }
            (_, [Want::Json]) => {
                self.audience = Audience::Json;
                Ok(self.choose_for_json())
            }
            _ if let Some((atom, arguments)) = name => self.choose_for_name(atom, arguments, wants),
            (&Value::Integer(code), _)
                if has(Want::Char)
                    && let Some(letter) = self.term.as_char() =>
            {
                let has_rival = has(Want::Number) || has(Want::Json) || has(Want::Term);
                match (has_rival, glossary.chars.contains(&letter)) {
                    (true, false) => Ok(Reading::Plain),
                    (true, true) if glossary.may_have_integer(code) => self.ambiguous(),
                    _ => Ok(Reading::Char(letter)),
                }
            }
            (Value::List(elements), _) if elements.is_empty() => self.choose_for_empty_list(wants),
            (Value::List(pairs), _) if is_map(pairs) => {
                let is_record = records(wants).next().is_some();
                if is_record {
                    // The tag of an internally tagged enum comes first, and decides the rest.
                    let is_tagged =
                        records(wants).any(|(style, _)| style == Style::InternallyTagged);
                    let tag = as_pair(&pairs[0]).filter(|_| is_tagged).map(|[_, tag]| text_of(tag));
                    *self = self.at((wants, tag));
                }
                let is_list =
                    has(Want::Sequence) && !is_record && !has(Want::Map) && !has(Want::Json);
                Ok(if is_list { Reading::Parts } else { Reading::Entries })
            }
            (Value::Vector(elements), _) if elements.is_empty() => {
                let is_array = has(Want::Sequence) && !has(Want::Unit) && !has(Want::Json);
                Ok(if is_array { Reading::Parts } else { Reading::Unit })
            }
            (Value::Vector(_), _) if has(Want::Sequence) => Ok(Reading::Plain),
            (Value::List(_), _) => Ok(Reading::Plain),
            _ => Ok(if has(Want::Term) { Reading::Exact } else { Reading::Plain }),
        }
    }

    /// Whether `none` or `some(_)` is an `Option`. A probe passes through one to the type within.
    fn is_optional(self, wants: &[Want]) -> Choice<'a, bool> {
        Ok(match (self.audience, wants) {
            (Audience::Key, _) | (Audience::Unknown, [Want::Json | Want::Text]) => false,
            (Audience::Buffer, [_, ..]) => {
                !self.ask(Question::Optional, Reading::ProbeInOption)?.is_empty()
            }
            _ => true,
        })
    }

    fn choose_for_empty_list(self, wants: &[Want]) -> Choice<'a> {
        let glossary = self.inquiry.glossary;
        // A struct that is only flattened maps is written as one.
        let takes_map = wants.contains(&Want::Map)
            || records(wants)
                .any(|(style, _)| matches!(style, Style::Struct | Style::StructVariant))
            || wants.contains(&Want::Json) && glossary.may_have_empty_object;
        let takes_list = [Want::Sequence, Want::Json].iter().any(|want| wants.contains(want));
        match (takes_map, takes_list, glossary.has_empty_map) {
            (false, ..) | (true, true, false) => Ok(Reading::Parts),
            (true, true, true) if glossary.has_empty_list => self.ambiguous(),
            _ => Ok(Reading::Entries),
        }
    }

    fn choose_for_name(&mut self, atom: &str, arguments: &[Value], wants: &[Want]) -> Choice<'a> {
        let (glossary, has) = (self.inquiry.glossary, |want| wants.contains(&want));
        if (atom, arguments) == (EMPTY_OBJECT, &[]) {
            return Ok(Reading::Entries);
        }
        let truth = atom.parse().ok().filter(|_| arguments.is_empty());
        if let Some(truth) = truth.filter(|_| has(Want::Bool) || has(Want::Json)) {
            return Ok(Reading::Bool(truth));
        }
        let record = records(wants).find(|(_, name)| is_called(atom, name));
        if let Some(variant) = self.variant(atom, arguments, wants)? {
            let is_variant = match record.map(|_| glossary.find(atom, arguments, |_| true)) {
                None => true,
                Some(Found::One(form)) => form.owner.is_some(),
                Some(_) => return self.ambiguous(),
            };
            if is_variant {
                return self.choose_for_variant(atom, arguments, variant, wants);
            }
        }
        // A renamed type is not called as its term is, so it has to be the only one or have been written.
        let written = glossary.find(atom, arguments, |form| form.owner.is_none());
        let is_likely = matches!(wants, [_]) || !matches!(written, Found::None);
        let fits = |&(style, _): &(Style, &str)| style != Style::Unit || arguments.is_empty();
        let style = match record.or_else(|| records(wants).find(fits).filter(|_| is_likely)) {
            Some((style, _)) => style,
            // A flattened enum writes the contents of a variant as a struct.
            None if has(Want::NamedFields) => Style::Struct,
            None if has(Want::UnnamedFields) => Style::Tuple,
            None if has(Want::Term) => return Ok(Reading::Exact),
            None if let Some(truth) = truth => {
                let is_text = has(Want::Text) || self.audience == Audience::Key;
                return Ok(if is_text { Reading::Plain } else { Reading::Bool(truth) });
            }
            // A visitor that describes itself in its own words.
            None if has(Want::Other) && !matches!(written, Found::None) => Style::Struct,
            None if has(Want::Other)
                && self.audience == Audience::Buffer
                && !arguments.is_empty() =>
            {
                Style::Struct
            }
            None => return Ok(Reading::Plain),
        };
        self.choose_for_record(atom, arguments, style, wants)
    }

    /// The variant that the term is called after, if an enum that has one is wanted.
    fn variant(
        self,
        atom: &str,
        arguments: &[Value],
        wants: &[Want],
    ) -> Choice<'a, Option<&'static str>> {
        let glossary = self.inquiry.glossary;
        let enums = wants.iter().filter(|want| **want == Want::Enum).count();
        let probe = match self.audience {
            Audience::Key => Reading::ProbeAsName,
            _ => Reading::ProbeAsVariant,
        };
        let answers = (enums > 0).then(|| self.ask(Question::Variants, probe)).transpose()?;
        let (mut names, mut lists) = (Vec::new(), 0);
        for want in wants.iter().chain(answers.as_deref().unwrap_or_default()) {
            if let Want::Variants(variants) = want {
                names.extend(*variants);
                lists += 1;
            }
        }
        let found = glossary.variant(None, &names, atom, arguments)?;
        if found.is_some() || lists >= enums {
            return Ok(found);
        }
        // An enum with `#[serde(other)]` refuses no name, and so never lists its own.
        match glossary.find(atom, arguments, |form| form.owner.is_some()) {
            Found::None => Ok(None),
            Found::One(form) => Ok(Some(form.name)),
            Found::Several => Err(Undecided::Never(Mismatch(format!(
                "cannot tell how an enum with #[serde(other)] spells `{atom}`"
            )))),
        }
    }

    fn choose_for_variant(
        &mut self,
        atom: &str,
        arguments: &[Value],
        variant: &'static str,
        wants: &[Want],
    ) -> Choice<'a> {
        if self.audience == Audience::Key || !wants.contains(&Want::Enum) {
            return Ok(Reading::Name(variant));
        }
        let holding = |contents| Reading::Variant(variant, Box::new(contents));
        let contents =
            self.ask(Question::Contents(variant), |probe| holding(Reading::Probe(probe)))?;
        let variants = self.ask(Question::Variants, Reading::ProbeAsVariant)?;
        *self = self.at((variants, variant));
        let is_of_type = |form: &Form| {
            form.owner.is_some() && form.name == variant && form.fields.len() >= form.arity
        };
        Ok(holding(if contents.contains(&Want::NamedFields) {
            let written = self.inquiry.glossary.find(atom, arguments, is_of_type).one();
            written.map_or_else(|| by_position(arguments), Reading::NamedFields)
        } else if contents.contains(&Want::UnnamedFields) || arguments.len() > 1 {
            Reading::Parts
        } else {
            Reading::Argument
        }))
    }

    fn choose_for_record(
        &mut self,
        atom: &str,
        arguments: &[Value],
        style: Style,
        wants: &[Want],
    ) -> Choice<'a> {
        let is_of_type = |form: &Form| form.owner.is_none() && form.fields.len() >= form.arity;
        let written = self.inquiry.glossary.find(atom, arguments, is_of_type);
        let fields = if let Found::One(form) = &written { &form.fields[..] } else { &[] };
        let is_tagged = matches!(style, Style::InternallyTagged | Style::AdjacentlyTagged);
        let tag = arguments.first().filter(|_| is_tagged).map(text_of);
        *self = self.at((wants, atom, arguments.len(), fields, tag));

        // Without the names of the fields, the first struct that has room for them would take them.
        let mut rivals =
            records(wants).filter(|(style, _)| !matches!(style, Style::Unit | Style::Tuple));
        let is_first = rivals.next().is_some_and(|(_, name)| is_called(atom, name));
        let (others, namesakes) = rivals.fold((0, 0), |(others, namesakes), (_, name)| {
            (others + 1, namesakes + usize::from(is_called(atom, name)))
        });
        Ok(match (style, written) {
            (Style::Unit, _) if arguments.is_empty() => Reading::Unit,
            (Style::Unit | Style::Tuple, _) => Reading::Parts,
            (_, Found::One(form)) => Reading::NamedFields(form),
            _ if others > 0 && !(is_first && namesakes == 0) => return self.ambiguous(),
            (Style::InternallyTagged, _) => Reading::Parts,
            (Style::Struct, _) if wants.len() == 1 => by_position(arguments),
            _ => Reading::NumberedFields,
        })
    }
}

/// A sequence is checked for its length, but can have no gaps.
fn by_position<'a>(arguments: &[Value]) -> Reading<'a> {
    if has_skipped(arguments) { Reading::NumberedFields } else { Reading::Parts }
}
