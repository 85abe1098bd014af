//! Tokens as terms: the half of the module `scanner` that needs the lexer. `kl1/scanner.kl1` gets
//! the text from a stream.

use kl1_syntax::{MAX_SOURCE_BYTES, Span, SyntaxError, Token};
use rustc_hash::FxHashMap;

use super::arguments::{expected, type_error};
use super::call::{Builtin, Call, Done, builtin};
use crate::term::{Extent, Owned, Term};

pub(super) const NATIVES: &[Builtin] = &[
    builtin("scanner", "chartype", "+-", |call, arguments| {
        let class = match call.integer_of(&arguments[0])? {
            -1 => END_CLASS,
            code => class_of(code.try_into().map_err(|_| expected("a byte or -1"))?),
        };
        arguments[1] = Term::integer(class).into();
        Ok(())
    }),
    builtin("$scanner", "left_open", "+-", |call, arguments| {
        arguments[1] = match kl1_syntax::left_open(&joined(call, arguments[0].share())?) {
            Some(opening) => call.string(opening.as_bytes()),
            None => call.atom_named("stopped").into(),
        };
        Ok(())
    }),
    builtin("$scanner", "tokens", "+-", tokens),
];

/// The characters that have a class each, from 5 on.
const SOLO_CHARACTERS: &[u8] = b"\"'!,;|()[]{}%";
const END_CLASS: i64 = 21;
/// The heap that the largest token takes, apart from its text.
const WORDS_PER_TOKEN: usize = 16;

fn class_of(byte: u8) -> i64 {
    match byte {
        b'a'..=b'z' | 0x80.. => 0,
        b'A'..=b'Z' => 1,
        b'0'..=b'9' => 2,
        b'_' => 3,
        0..=b' ' | 0x7F => 20,
        _ => (5..)
            .zip(SOLO_CHARACTERS)
            .find(|&(_, &solo)| solo == byte)
            .map_or(4, |(class, _)| class),
    }
}

pub(super) fn check_length(text: &[u8]) -> Done {
    if text.len() > MAX_SOURCE_BYTES {
        let limit = MAX_SOURCE_BYTES >> 20;
        return Err(type_error(format!("a term is longer than the limit of {limit} MB")));
    }
    Ok(())
}

/// The bytes of a list of strings.
fn joined<'c>(call: &mut Call<'c>, pieces: Term<'c>) -> Done<Vec<u8>> {
    let mut text = Vec::new();
    for piece in call.elements_of(pieces, Extent::Whole)? {
        call.string_of(piece)?.with_bytes(|bytes| text.extend_from_slice(bytes));
        check_length(&text)?;
    }
    call.charge(text.len());
    Ok(text)
}

/// Gives the tokens of one term's text, which is a list of strings.
fn tokens<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let text = joined(call, arguments[0].share())?;
    let (mut count, mut occurrences) = (0, FxHashMap::default());
    for token in kl1_syntax::tokens(&text) {
        count += 1;
        if let Ok((Token::Variable(name), _)) = token {
            *occurrences.entry(name).or_default() += 1;
        }
    }
    call.check_room(count * WORDS_PER_TOKEN)?;

    let mut scanner =
        Scanner { occurrences, named: FxHashMap::default(), variables: 0, name_end: None };
    let (mut terms, mut is_stopped) = (Vec::with_capacity(count + 1), false);
    for token in kl1_syntax::tokens(&text) {
        match token {
            Ok((Token::FullStop, span)) if text.get(span.end as usize) != Some(&b'%') => {
                is_stopped = true;
            }
            Ok((token, span)) => terms.push(scanner.term(call, token, span)),
            Err(SyntaxError { message, .. }) => {
                let reason = call.string(message.as_bytes());
                terms.push(call.compound("error", [reason]));
            }
        }
    }
    if !is_stopped {
        terms.push(call.atom_named("eof").into());
    }
    // The atoms that are new count too.
    call.check_room(0)?;
    arguments[1] = call.list(terms, Term::NIL);
    Ok(())
}

/// What the tokens of one term know of each other.
struct Scanner<'t, 'c> {
    occurrences: FxHashMap<&'t [u8], usize>,
    /// Each variable that has been met, and its number.
    named: FxHashMap<&'t [u8], (Term<'c>, i64)>,
    /// How many variables have been met.
    variables: i64,
    /// Where the last token ended, if a `(` right there would open its arguments.
    name_end: Option<u32>,
}

impl<'t, 'c> Scanner<'t, 'c> {
    fn term(&mut self, call: &mut Call<'c>, token: Token<'t>, span: Span) -> Owned<'c> {
        let follows_name = self.name_end == Some(span.start);
        self.name_end =
            matches!(token, Token::Name { .. } | Token::Punctuation(b']')).then_some(span.end);
        let (tag, value) = match token {
            Token::Variable(name) => return self.variable(call, name),
            Token::Punctuation(b'(') if !follows_name => return call.atom_named(" (").into(),
            Token::Punctuation(byte) => return call.atom_named([byte]).into(),
            Token::EndOfText => return call.atom_named("eof").into(),
            // A dot with a comment right after it does not end the reading.
            Token::FullStop => ("atom", call.atom_named(".").into()),
            Token::Name { text, .. } => ("atom", call.atom_named(text).into()),
            Token::Integer { magnitude, .. } => ("number", Term::integer(magnitude as i64).into()),
            Token::Float(value) => ("number", call.float(value)),
            Token::String(bytes) => ("string", call.string(&bytes)),
        };
        call.compound(tag, [value])
    }

    /// `variable(Variable, Number, Name, Kind)`. A name that begins with `_` is new each time.
    fn variable(&mut self, call: &mut Call<'c>, name: &'t [u8]) -> Owned<'c> {
        let is_shared = !name.starts_with(b"_") && self.occurrences[name] > 1;
        let mut fresh = || {
            self.variables += 1;
            (call.shared_variable(), self.variables - 1)
        };
        let (variable, number) =
            if is_shared { *self.named.entry(name).or_insert_with(fresh) } else { fresh() };
        let kind = call.atom_named(if is_shared { "normal" } else { "void" });
        let fields =
            [variable.into(), Term::integer(number).into(), call.string(name), kind.into()];
        call.compound("variable", fields)
    }
}
