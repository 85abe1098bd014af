//! Finds the slip behind a syntax error in a source file.
//!
//! The parser notices a missing quote or full stop only in the text after it, and then passes over
//! clauses that are sound. The layout of the lines, which means nothing to the parser, tells where the
//! slip is and where the next clause begins.

use crate::characters::replacement;
use crate::lexer::{Lexer, Token, is_alphanumeric, is_symbol};
use crate::{Span, SyntaxError};

/// The most kinds of stray character that are reported in one clause.
const MOST_STRAYS: usize = 8;

pub(crate) struct Blame {
    pub errors: Vec<SyntaxError>,
    /// Where the next clause begins, if that is not where the parser has stopped.
    pub resume: Option<usize>,
}

impl Blame {
    fn one(span: Span, message: impl Into<String>, resume: Option<usize>) -> Self {
        Self { errors: vec![SyntaxError::new(span, message)], resume }
    }
}

/// Explains `error`, which is in the term that `lexer` is at the start of.
pub(crate) fn blame(lexer: Lexer, error: SyntaxError) -> Blame {
    lexical_slip(lexer.clone(), &error)
        .or_else(|| punctuation_slip(lexer, error.span))
        .unwrap_or(Blame { errors: vec![error], resume: None })
}

fn line_end(text: &[u8], offset: usize) -> usize {
    memchr::memchr(b'\n', &text[offset..]).map_or(text.len(), |length| offset + length)
}

fn column(text: &[u8], offset: u32) -> usize {
    let before = &text[..offset as usize];
    before.len() - memchr::memrchr(b'\n', before).map_or(0, |end| end + 1)
}

/// The end of the clause that has `offset`, by its layout alone: that of the first line that ends in a
/// dot, or that has a name at the margin after it.
fn clause_end(text: &[u8], mut offset: usize) -> usize {
    loop {
        let end = line_end(text, offset);
        if text[offset..end].trim_ascii_end().ends_with(b".")
            || text.get(end + 1).is_none_or(u8::is_ascii_lowercase)
        {
            return end;
        }
        offset = end + 1;
    }
}

/// Whether `byte` is likelier to begin the text of a literal than to follow a literal.
fn begins_text(byte: &u8) -> bool {
    is_alphanumeric(*byte) || !byte.is_ascii() || matches!(byte, b'~' | b'\\')
}

/// The first line of the literal at `start..end`, if the literal seems to run past it by mistake.
fn runaway_line(text: &[u8], start: usize, end: usize) -> Option<&[u8]> {
    let first_end = line_end(text, start);
    let line = text[start..first_end].trim_ascii_end();
    let is_unclosed = end == text.len() && (end == start + 1 || text[end - 1] != text[start]);
    let is_suspect = matches!(line.last(), Some(b'.' | b',' | b'|' | b';'))
        || text.get(end).is_some_and(begins_text);
    (is_unclosed || first_end < end && !line.ends_with(b"\\") && is_suspect).then_some(line)
}

/// Blames a missing quote, or else each kind of stray character.
fn lexical_slip(mut lexer: Lexer, error: &SyntaxError) -> Option<Blame> {
    let text = lexer.text;
    let (mut strays, mut resume) = (Vec::<SyntaxError>::new(), None);
    // A literal that has text right after it was probably closed by the opening quote of the next.
    let mut closed_late: Option<usize> = None;
    while lexer.skip_layout().is_ok() {
        let start = lexer.offset;
        let token = lexer.next();
        let end = lexer.offset;
        if let Some(&quote @ (b'"' | b'\'')) = text.get(start) {
            let is_multiline = text[start..end].contains(&b'\n') || end == text.len();
            if is_multiline && let Some(line) = runaway_line(text, start, end) {
                let opening = closed_late
                    .filter(|&early| text[early] == quote && line_end(text, early) > start)
                    .unwrap_or(start);
                resume = Some(clause_end(text, start));
                // An error before the literal is not its doing.
                if !strays.is_empty() || (error.span.start as usize) < opening {
                    break;
                }
                let span = Span::new(opening as u32, (start + line.len()) as u32);
                let message = format!("the closing `{}` of this is missing", char::from(quote));
                return Some(Blame::one(span, message, resume));
            }
            if text.get(end).is_some_and(begins_text) {
                closed_late.get_or_insert(start);
            }
        }
        match (token, lexer.stray.take()) {
            (Ok((Token::FullStop | Token::EndOfText, _)), _) => break,
            (Err(stray), Some(character)) => {
                if strays.len() < MOST_STRAYS && strays.iter().all(|it| it.message != stray.message)
                {
                    strays.push(stray);
                }
                if replacement(character).is_some_and(|(_, ascii)| ascii == ".")
                    && text.get(end).is_none_or(u8::is_ascii_whitespace)
                {
                    resume = Some(end);
                    break;
                }
            }
            _ => {}
        }
    }
    strays.contains(error).then_some(Blame { errors: strays, resume })
}

fn can_end_clause(token: &Token) -> bool {
    match token {
        Token::Punctuation(byte) => matches!(byte, b')' | b']' | b'}'),
        Token::Name { text, quoted: false } => !is_symbol(text[0]) && text[0] != b';',
        _ => true,
    }
}

/// Blames the punctuation before the token at `fault`, which the parser did not expect.
fn punctuation_slip(mut lexer: Lexer, fault: Span) -> Option<Blame> {
    const NO_STOP: &str = "a full stop is missing after this";
    let text = lexer.text;
    let mut previous = lexer.next().ok()?;
    let indentation = column(text, previous.1.start);
    let mut depth = i64::from(matches!(previous.0, Token::Punctuation(b'(' | b'[' | b'{')));
    // The last comma that has a line after it which is indented as a new clause is, and that line.
    let mut last_comma = None;
    loop {
        let (token, span) = lexer.next().ok()?;
        let (last, last_span) = &previous;
        let is_complete = depth == 0 && can_end_clause(last);
        if token == Token::EndOfText {
            return (is_complete && *last_span == fault)
                .then(|| Blame::one(*last_span, NO_STOP, None));
        }
        let begins_line = text[last_span.end as usize..span.start as usize].contains(&b'\n');
        let begins_clause = begins_line && column(text, span.start) <= indentation;
        if begins_line {
            last_comma = (begins_clause && depth == 0 && *last == Token::Punctuation(b','))
                .then_some((*last_span, span.start as usize));
        }
        if span == fault {
            let is_name = |name: &[u8]| text[span.start as usize..span.end as usize] == *name;
            let is_goal = matches!(token, Token::Variable(_) | Token::Punctuation(b'('))
                || matches!(token, Token::Name { .. }) && can_end_clause(&token);
            if token == Token::FullStop && *last == Token::Punctuation(b'|') && depth == 0 {
                let message = "a body is missing after this; write `true` for an empty one";
                return Some(Blame::one(*last_span, message, None));
            } else if is_complete && begins_clause && (is_goal || is_name(b":-")) {
                return Some(Blame::one(*last_span, NO_STOP, Some(span.start as usize)));
            } else if is_complete && begins_line && is_goal {
                return Some(match has_neck(lexer) {
                    true => Blame::one(*last_span, NO_STOP, Some(span.start as usize)),
                    false => Blame::one(*last_span, "a comma is missing after this", None),
                });
            } else if is_complete && is_name(b".") {
                let message = "a full stop needs white space after it";
                return Some(Blame::one(span, message, Some(span.end as usize)));
            } else if let Some((comma, line)) = last_comma.filter(|_| is_name(b":-")) {
                return Some(Blame::one(comma, "this comma should be a full stop", Some(line)));
            }
        }
        match token {
            Token::FullStop => return None,
            Token::Punctuation(b'(' | b'[' | b'{') => depth += 1,
            Token::Punctuation(b')' | b']' | b'}') => depth -= 1,
            _ => {}
        }
        previous = (token, span);
    }
}

/// Whether a `:-` comes before the next full stop.
fn has_neck(mut lexer: Lexer) -> bool {
    loop {
        match lexer.next() {
            Ok((Token::Name { text, quoted: false }, _)) if *text == *b":-" => return true,
            Ok((Token::FullStop | Token::EndOfText, _)) | Err(_) => return false,
            Ok(_) => {}
        }
    }
}
