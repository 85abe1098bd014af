//! The text of atoms, strings, numbers and lists of characters.

use kl1_runtime::Atom;
use kl1_runtime::term::Term;

use super::search::{Answer, Search, Setback, Shape};
use crate::term::Term as Source;
use crate::text::writer::float_text;
use crate::text::{self, Parser, Quotes};

impl<'c> Search<'_, 'c> {
    pub fn atomic_text(&mut self, term: Term<'c>) -> Answer<'c, String> {
        let text = match self.shape(term) {
            Shape::Integer(value) => value.to_string(),
            Shape::Float(value) => float_text(value),
            Shape::Atom(name) => String::from_utf8_lossy(self.name(name)).into_owned(),
            Shape::String(text) => {
                text.with_bytes(|bytes| String::from_utf8_lossy(bytes).into_owned())
            }
            _ => return Err(self.type_error("atomic", term)),
        };
        self.spend(text.len() / 8).map(|()| text)
    }

    /// What `read` gives for the bytes of an atom or a string.
    fn with_bytes<T>(&self, term: Term<'c>, read: impl FnOnce(&[u8]) -> T) -> Option<T> {
        match self.shape(term) {
            Shape::Atom(name) => Some(read(self.name(name))),
            Shape::String(text) => Some(text.with_bytes(read)),
            _ => None,
        }
    }

    /// A code, or an atom of one character.
    pub fn character(&mut self, term: Term<'c>) -> Answer<'c, char> {
        match self.shape(term) {
            Shape::Integer(code) => u32::try_from(code)
                .ok()
                .and_then(char::from_u32)
                .ok_or_else(|| self.error("representation_error", "character_code")),
            Shape::Atom(_) | Shape::String(_) => {
                self.atomic_text(term)?.parse().map_err(|_| self.type_error("character", term))
            }
            _ => Err(self.type_error("character", term)),
        }
    }

    /// As [`Self::atomic_text`], but a list gives its characters.
    pub fn text(&mut self, term: Term<'c>) -> Answer<'c, String> {
        match self.shape(term) {
            Shape::Atom(Atom::NIL) | Shape::Compound(..) => {
                self.elements(term)?.into_iter().map(|each| self.character(each)).collect()
            }
            _ => self.atomic_text(term),
        }
    }

    /// `text` as the `kind` of term that is named. `number` fails if it is none.
    pub fn text_as(&mut self, kind: Term<'c>, text: &str) -> Answer<'c> {
        self.afford(2 * text.len())?;
        match self.word(kind)? {
            b"atom" => self.atom(text),
            b"string" => Ok(self.string(text)),
            b"length" => Ok(Term::integer(text.chars().count() as i64)),
            b"upper" => Ok(self.string(&text.to_uppercase())),
            b"lower" => Ok(self.string(&text.to_lowercase())),
            b"codes" => Ok(text.chars().rev().fold(Term::NIL, |rest, each| {
                self.cons(Term::integer(u32::from(each).into()), rest)
            })),
            b"chars" => Ok(text.chars().rev().fold(Term::NIL, |rest, each| {
                self.cons(self.call.atom_named(each.encode_utf8(&mut [0; 4])), rest)
            })),
            b"number" => {
                let (number, is_negative) = text::number(text).ok_or(Setback::Fail)?;
                let number = number
                    .term(is_negative)
                    .ok_or_else(|| self.error("evaluation_error", "int_overflow"))?;
                self.built(&number, 0)
            }
            _ => Err(Setback::Fail),
        }
    }

    fn texts_as<'t>(&mut self, kind: Term<'c>, texts: impl Iterator<Item = &'t str>) -> Answer<'c> {
        let terms = texts.map(|text| self.text_as(kind, text)).collect::<Answer<Vec<_>>>()?;
        Ok(self.list(&terms))
    }

    pub fn join(&mut self, kind: Term<'c>, parts: Term<'c>, separator: Term<'c>) -> Answer<'c> {
        let (separator, mut text) = (self.atomic_text(separator)?, String::new());
        for (index, part) in self.elements(parts)?.into_iter().enumerate() {
            text += if index > 0 { &separator } else { "" };
            text += &self.atomic_text(part)?;
            self.afford(text.len() / size_of::<u64>())?;
        }
        self.text_as(kind, &text)
    }

    pub fn split_text(
        &mut self,
        kind: Term<'c>,
        text: Term<'c>,
        separator: Term<'c>,
    ) -> Answer<'c> {
        let (text, between) = (self.atomic_text(text)?, self.atomic_text(separator)?);
        if between.is_empty() {
            return Err(self.culprit("domain_error", "non_empty_atom", separator));
        }
        self.texts_as(kind, text.split(&between))
    }

    /// Padding is skipped before a part's end is looked for, so separators that are padding too count as one.
    pub fn split_string(
        &mut self,
        text: Term<'c>,
        separators: Term<'c>,
        padding: Term<'c>,
    ) -> Answer<'c> {
        let (text, separators, padding) =
            (self.text(text)?, self.text(separators)?, self.text(padding)?);
        let is_padding = |character| padding.contains(character);
        let (mut rest, mut parts) = (Some(text.trim_matches(is_padding)), Vec::new());
        while let Some(text) = rest.map(|text| text.trim_start_matches(is_padding)) {
            let split = text.split_once(|character| separators.contains(character));
            parts.push(
                self.string(split.map_or(text, |(part, _)| part).trim_end_matches(is_padding)),
            );
            rest = split.map(|(_, rest)| rest);
        }
        Ok(self.list(&parts))
    }

    pub fn part(
        &mut self,
        kind: Term<'c>,
        text: Term<'c>,
        before: Term<'c>,
        length: Term<'c>,
    ) -> Answer<'c> {
        let (before, length) = (self.natural(before)?, self.natural(length)?);
        // In ASCII a character is a byte, so the rest of the text need not be decoded.
        let ascii = |bytes: &[u8]| {
            bytes
                .get(..before + length)
                .filter(|start| start.is_ascii())
                .map(|start| String::from_utf8_lossy(&start[before..]).into_owned())
        };
        let part = match self.with_bytes(text, ascii).flatten() {
            Some(part) => part,
            None => self.atomic_text(text)?.chars().skip(before).take(length).collect(),
        };
        self.text_as(kind, &part)
    }

    /// How many characters stand before each place where `part` does.
    pub fn occurrences(&mut self, text: Term<'c>, part: Term<'c>) -> Answer<'c> {
        let (text, part) = (self.atomic_text(text)?, self.atomic_text(part)?);
        let starts = (0..).zip(text.char_indices().map(|(at, _)| at).chain([text.len()]));
        let found: Vec<Term> = starts
            .filter(|&(_, at)| text[at..].starts_with(&part))
            .map(|(before, _)| Term::integer(before))
            .collect();
        Ok(self.list(&found))
    }

    /// The code of a character that is of a `class`. For `digit` it is its weight, and for `upper` and `lower` its other case.
    pub fn character_is(&mut self, character: Term<'c>, class: Term<'c>) -> Answer<'c> {
        let character = self.character(character)?;
        let same = |holds: bool| holds.then_some(character);
        let related = match self.word(class)? {
            b"code" => same(true),
            b"alnum" => same(character.is_alphanumeric()),
            b"alpha" | b"csym" => same(text::is_word_character(character)),
            b"csymf" => same(character == '_' || character.is_alphabetic()),
            b"space" => same(character.is_whitespace()),
            b"white" => same(matches!(character, ' ' | '\t')),
            b"punct" => same(character.is_ascii_punctuation()),
            b"graph" => same(!character.is_whitespace() && !character.is_control()),
            b"print" => same(!character.is_control()),
            b"cntrl" => same(character.is_control()),
            b"ascii" => same(character.is_ascii()),
            b"end_of_line" => same(matches!(character, '\n' | '\r')),
            b"newline" => same(character == '\n'),
            b"period" => same(".?!".contains(character)),
            b"quote" => same("'\"`".contains(character)),
            b"paren" => same("()[]{}".contains(character)),
            b"digit" => character.to_digit(10).and_then(char::from_u32),
            b"xdigit" => character.to_digit(16).and_then(char::from_u32),
            b"upper" => {
                same(character.is_uppercase()).and_then(|upper| upper.to_lowercase().next())
            }
            b"lower" => {
                same(character.is_lowercase()).and_then(|lower| lower.to_uppercase().next())
            }
            _ => return Err(self.culprit("domain_error", "char_type", class)),
        };
        related.map(|character| Term::integer(u32::from(character).into())).ok_or(Setback::Fail)
    }

    /// A term that was read, whose variables begin at `first`.
    fn built(&mut self, term: &Source, first: usize) -> Answer<'c> {
        match term {
            Source::Var(number) => Ok(self.variable(first + *number as usize)),
            Source::Integer(value) => Ok(Term::integer(*value)),
            Source::Float(value) => Ok(self.call.float(*value).share()),
            Source::Atom(name) => self.atom(name),
            Source::String(text) => Ok(self.string(text)),
            Source::Compound(compound) => {
                let arguments = compound
                    .arguments
                    .iter()
                    .map(|argument| self.built(argument, first))
                    .collect::<Answer<Vec<_>>>()?;
                self.structure(
                    self.call.program().atoms.intern(compound.name.as_bytes()),
                    &arguments,
                )
            }
        }
    }

    /// `[Term|Bindings]` of a text, with or without its full stop.
    pub fn parse(&mut self, text: Term<'c>) -> Answer<'c> {
        let (text, operators) = (self.text(text)? + "\n.", self.operators()?.into_owned());
        crate::with_deep_stack(|| {
            let sentence = match Parser::new(&text, operators, Quotes::default()).sentence() {
                Some(Ok(sentence)) => sentence,
                other => {
                    return Err(self.error(
                        "syntax_error",
                        &other
                            .and_then(Result::err)
                            .map_or("end_of_file".into(), |error| error.message),
                    ));
                }
            };
            let (first, mut bindings) =
                (self.take_variables(sentence.variables.len())?, Vec::new());
            for (index, name) in (first..).zip(&sentence.variables).filter(|(_, name)| *name != "_")
            {
                let parts = [self.atom(name)?, self.variable(index)];
                bindings.push(self.compound("=", parts));
            }
            let (term, bindings) = (self.built(&sentence.term, first)?, self.list(&bindings));
            Ok(self.cons(term, bindings))
        })
    }
}
