//! The module `strings`. A string is bytes. What speaks of characters takes them as UTF-8, and leaves
//! alone the bytes that are not.

use kl1_syntax::{Reader, Style};
use memchr::memmem;

use super::call::{Builtin, Call, Done, Stop, builtin};
use super::format::{self, write_number};
use crate::abi::word::WORD_BYTES;
use crate::term::{Extent, Owned, STANDARD_OPERATORS, Term, View};

pub(super) const NATIVES: &[Builtin] = &[
    builtin("strings", "concat", "++-", |call, arguments| {
        let parts = [arguments[0].share(), arguments[1].share()];
        arguments[2] = joined(call, &parts, b"")?;
        Ok(())
    }),
    builtin("strings", "concat", "+-", |call, arguments| {
        let parts = call.elements_of(&arguments[0], Extent::Whole)?;
        arguments[1] = joined(call, &parts, b"")?;
        Ok(())
    }),
    builtin("strings", "join", "++-", |call, arguments| {
        let separator = call.bytes_of(&arguments[1])?;
        let parts = call.elements_of(&arguments[0], Extent::Whole)?;
        arguments[2] = joined(call, &parts, &separator)?;
        Ok(())
    }),
    builtin("strings", "split", "++-", split),
    builtin("strings", "words", "+-", |call, arguments| {
        let text = call.bytes_of(&arguments[0])?;
        arguments[1] = list_of(call, fields(&text, |each| each.is_some_and(char::is_whitespace)))?;
        Ok(())
    }),
    builtin("strings", "tokens", "++-", |call, arguments| {
        let (text, separators) = (call.bytes_of(&arguments[0])?, call.bytes_of(&arguments[1])?);
        let separators: rustc_hash::FxHashSet<char> =
            characters(&separators).filter_map(|each| each.0).collect();
        let is_separator = |each: Option<char>| each.is_some_and(|each| separators.contains(&each));
        arguments[2] = list_of(call, fields(&text, is_separator))?;
        Ok(())
    }),
    builtin("strings", "trim", "+-", |call, arguments| {
        changed(call, arguments, |text| trimmed(text).to_vec())
    }),
    builtin("strings", "upper", "+-", |call, arguments| {
        changed(call, arguments, |text| with_valid_parts(text, str::to_uppercase))
    }),
    builtin("strings", "lower", "+-", |call, arguments| {
        changed(call, arguments, |text| with_valid_parts(text, str::to_lowercase))
    }),
    builtin("strings", "find", "++-", |call, arguments| {
        arguments[2] = find(call, arguments, Term::ZERO)?.into();
        Ok(())
    }),
    builtin("strings", "find", "+++-", |call, arguments| {
        arguments[3] = find(call, arguments, arguments[2].share())?.into();
        Ok(())
    }),
    builtin("strings", "contains", "++-", |call, arguments| {
        test(call, arguments, |text, part| memmem::find(text, part).is_some())
    }),
    builtin("strings", "starts_with", "++-", |call, arguments| {
        test(call, arguments, <[u8]>::starts_with)
    }),
    builtin("strings", "ends_with", "++-", |call, arguments| {
        test(call, arguments, <[u8]>::ends_with)
    }),
    builtin("strings", "replace", "+++-", replace),
    builtin("strings", "slice", "+++-", |call, arguments| {
        let text = call.text_of(&arguments[0])?;
        let end = call.index_of(&arguments[2], text.length())?;
        let start = call.index_of(&arguments[1], end)?;
        call.charge((end - start) / WORD_BYTES);
        arguments[3] = text.with_bytes(|bytes| call.string(&bytes[start..end]));
        Ok(())
    }),
    builtin("strings", "length", "+-", |call, arguments| {
        let count = call.string_of(&arguments[0])?.with_bytes(|text| characters(text).count());
        arguments[1] = Term::integer(count as i64).into();
        Ok(())
    }),
    builtin("strings", "chars", "+-", |call, arguments| {
        let code =
            |(each, _): (Option<char>, _)| u32::from(each.unwrap_or(char::REPLACEMENT_CHARACTER));
        let codes =
            call.string_of(&arguments[0])?.with_bytes(|text| characters(text).map(code).collect());
        arguments[1] = list_of_codes::<u32>(call, codes)?;
        Ok(())
    }),
    builtin("strings", "bytes", "+-", |call, arguments| {
        let bytes = call.bytes_of(&arguments[0])?;
        arguments[1] = list_of_codes(call, bytes)?;
        Ok(())
    }),
    builtin("strings", "from_chars", "+-", |call, arguments| {
        let codes = call.elements_of(&arguments[0], Extent::Whole)?.into_iter();
        let text: String = codes.map(|code| call.character_of(code)).collect::<Done<_>>()?;
        arguments[1] = call.string(text.as_bytes());
        Ok(())
    }),
    builtin("strings", "from_number", "+-", |call, arguments| {
        let mut text = Vec::new();
        write_number(call, arguments[0].share(), &mut text)?;
        arguments[1] = call.string(&text);
        Ok(())
    }),
    builtin("strings", "to_number", "+?", to_number),
    builtin("strings", "from_term", "+-", |call, arguments| {
        let mut text = Vec::new();
        call.ground(arguments[0].share())?;
        format::write_term(
            call,
            arguments[0].share(),
            Style::with(&STANDARD_OPERATORS),
            &mut text,
        )?;
        arguments[1] = call.string(&text);
        Ok(())
    }),
    builtin("strings", "to_term", "+?", to_term),
    builtin("strings", "format", "++-", |call, arguments| {
        let text = format::format(call, arguments[0].share(), arguments[1].share())?;
        arguments[2] = call.string(&text);
        Ok(())
    }),
];

/// What a list of strings takes for each of them, apart from its bytes.
const WORDS_PER_STRING: usize = 8;

/// Each character with its length in bytes. A byte that is not UTF-8 is a `None` of its own.
pub(super) fn characters(text: &[u8]) -> impl Iterator<Item = (Option<char>, usize)> {
    text.utf8_chunks().flat_map(|chunk| {
        let valid = chunk.valid().chars().map(|each| (Some(each), each.len_utf8()));
        valid.chain(chunk.invalid().iter().map(|_| (None, 1)))
    })
}

/// The runs of characters that are no separators.
fn fields(text: &[u8], is_separator: impl Fn(Option<char>) -> bool) -> impl Iterator<Item = &[u8]> {
    let (mut start, mut at) = (0, 0);
    let lengths = characters(text).map(move |(each, length)| (is_separator(each), length));
    lengths.chain([(true, 0)]).filter_map(move |(ends_field, length)| {
        let field = &text[start..at];
        at += length;
        start = if ends_field { at } else { start };
        (ends_field && !field.is_empty()).then_some(field)
    })
}

fn trimmed(text: &[u8]) -> &[u8] {
    let first = text.utf8_chunks().next().map_or("", |chunk| chunk.valid());
    let text = &text[first.len() - first.trim_start().len()..];
    let last = text.utf8_chunks().last().filter(|chunk| chunk.invalid().is_empty());
    let last = last.map_or("", |chunk| chunk.valid());
    &text[..text.len() - (last.len() - last.trim_end().len())]
}

fn with_valid_parts(text: &[u8], change: fn(&str) -> String) -> Vec<u8> {
    let mut changed = Vec::with_capacity(text.len());
    for chunk in text.utf8_chunks() {
        changed.extend(change(chunk.valid()).as_bytes());
        changed.extend(chunk.invalid());
    }
    changed
}

fn changed<'c>(
    call: &mut Call<'c>,
    arguments: &mut [Owned<'c>],
    change: fn(&[u8]) -> Vec<u8>,
) -> Done {
    let text = call.string_of(&arguments[0])?.with_bytes(change);
    arguments[1] = call.string(&text);
    Ok(())
}

fn test<'c>(
    call: &mut Call<'c>,
    arguments: &mut [Owned<'c>],
    holds: fn(&[u8], &[u8]) -> bool,
) -> Done {
    let (text, part) = (call.string_of(&arguments[0])?, call.bytes_of(&arguments[1])?);
    let answer = if text.with_bytes(|text| holds(text, &part)) { "yes" } else { "no" };
    arguments[2] = call.atom_named(answer).into();
    Ok(())
}

fn list_of<'c, 't>(call: &mut Call<'c>, texts: impl Iterator<Item = &'t [u8]>) -> Done<Owned<'c>> {
    let mut strings = Vec::new();
    for text in texts {
        if strings.len() % 4096 == 4095 {
            call.check_room(strings.len() * WORDS_PER_STRING)?;
        }
        strings.push(call.string(text));
    }
    Ok(call.list(strings, Term::NIL))
}

fn list_of_codes<'c, T: Into<i64>>(call: &mut Call<'c>, codes: Vec<T>) -> Done<Owned<'c>> {
    call.check_room(2 * codes.len())?;
    let cons = |rest, code: T| call.cons(Term::integer(code.into()), rest);
    Ok(codes.into_iter().rev().fold(Term::NIL.into(), cons))
}

/// Strings, atoms and numbers, one after another.
fn joined<'c>(call: &mut Call<'c>, parts: &[Term<'c>], separator: &[u8]) -> Done<Owned<'c>> {
    let mut text = Vec::new();
    for (index, &part) in parts.iter().enumerate() {
        text.extend_from_slice(if index > 0 { separator } else { b"" });
        if !format::write_atomic(call, part, &mut text)? {
            return Err(call.mismatch("a string, an atom or a number", part));
        }
        call.check_room(text.len() / WORD_BYTES)?;
    }
    Ok(call.string(&text))
}

fn pattern_of<'c>(call: &mut Call<'c>, pattern: &Owned<'c>) -> Done<Vec<u8>> {
    Some(call.bytes_of(pattern)?)
        .filter(|bytes| !bytes.is_empty())
        .ok_or_else(|| call.mismatch("a string that is not empty", pattern))
}

/// What lies between the occurrences of `pattern`.
fn pieces<'t>(text: &'t [u8], pattern: &'t [u8]) -> impl Iterator<Item = &'t [u8]> {
    let mut start = 0;
    let ends = memmem::find_iter(text, pattern).chain([text.len()]);
    ends.map(move |end| &text[std::mem::replace(&mut start, end + pattern.len())..end])
}

fn split<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let (text, separator) = (call.bytes_of(&arguments[0])?, pattern_of(call, &arguments[1])?);
    arguments[2] = list_of(call, pieces(&text, &separator))?;
    Ok(())
}

fn replace<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let (text, old) = (call.bytes_of(&arguments[0])?, pattern_of(call, &arguments[1])?);
    let (new, mut replaced) = (call.bytes_of(&arguments[2])?, Vec::new());
    for (index, piece) in pieces(&text, &old).enumerate() {
        replaced.extend_from_slice(if index > 0 { &new } else { b"" });
        replaced.extend_from_slice(piece);
        call.check_room(replaced.len() / WORD_BYTES)?;
    }
    arguments[3] = call.string(&replaced);
    Ok(())
}

fn find<'c>(call: &mut Call<'c>, arguments: &[Owned<'c>], start: Term<'c>) -> Done<Term<'c>> {
    let (text, part) = (call.text_of(&arguments[0])?, call.bytes_of(&arguments[1])?);
    let start = call.index_of(start, text.length())?;
    let found = text.with_bytes(|text| memmem::find(&text[start..], &part));
    call.charge(found.unwrap_or(text.length() - start) / WORD_BYTES);
    Ok(Term::integer(found.map_or(-1, |offset| (start + offset) as i64)))
}

/// Unifies `result` with `normal(Term)`, or else with `abnormal`.
fn answer<'c>(call: &mut Call<'c>, result: Term<'c>, read: Result<Owned<'c>, String>) {
    match read {
        Ok(term) => {
            let normal = call.compound("normal", [term]);
            call.unify(result, normal);
        }
        Err(cause) => call.answer_refusal(result, call.atom_named("abnormal"), |_| cause),
    }
}

fn to_number<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let bytes = call.bytes_of(&arguments[0])?;
    let text = str::from_utf8(&bytes).unwrap_or_default().trim();
    let digits = text.strip_prefix(['-', '+']).unwrap_or(text);
    let number = match digits.bytes().all(|byte| byte.is_ascii_digit()) {
        true => (text.parse().ok().filter(|&value| kl1b::arithmetic::wrap(value) == value))
            .map(|value| Term::integer(value).into()),
        false => {
            text.parse().ok().filter(|value: &f64| value.is_finite()).map(|value| call.float(value))
        }
    };
    let cause =
        || format!("{} is no integer of 60 bits and no float", call.brief(arguments[0].share()));
    let number = number.ok_or_else(cause);
    answer(call, arguments[1].share(), number);
    Ok(())
}

fn to_term<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let mut text = call.bytes_of(&arguments[0])?;
    call.charge(text.len());
    text.push(b'\n');
    let has_stop =
        matches!(kl1_syntax::tokens(&text).last(), Some(Ok((kl1_syntax::Token::FullStop, _))));
    text.extend(if has_stop { &b""[..] } else { b"." });
    let (room, is_in_time, mut may_go_on) = (call.room().max(1 << 24), call.timekeeper(), true);
    let mut reader = Reader::new(&text, &STANDARD_OPERATORS);
    let tree = reader.next_while(&mut |bytes| {
        may_go_on = bytes <= room && is_in_time();
        may_go_on
    });
    let read = match tree {
        _ if !may_go_on => return Err(if is_in_time() { Stop::heap_limit() } else { Stop::Again }),
        Some(Ok(_)) if reader.next_while(&mut |_| false).is_some() => {
            Err("the string has more than one term".into())
        }
        Some(Ok(tree)) => Ok(call.read(tree.root(), false)),
        Some(Err(error)) => Err(format!("syntax error: {}", error.message)),
        None => Err("the string has no term".into()),
    };
    answer(call, arguments[1].share(), read);
    Ok(())
}

impl<'c> Call<'c> {
    pub(super) fn character_of(&mut self, code: Term<'c>) -> Done<char> {
        let character = u32::try_from(self.integer_of(code)?).ok().and_then(char::from_u32);
        character.ok_or_else(|| self.mismatch("the code point of a character", code))
    }

    /// [`Self::string_of`] for a caller that reads only a part, and charges that itself.
    fn text_of(&mut self, string: &Owned<'c>) -> Done<crate::term::Text<'c>> {
        match string.share().view() {
            View::String(text) => Ok(text),
            _ => Err(self.mismatch("a string", string)),
        }
    }
}
