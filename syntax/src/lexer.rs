//! Splits text into tokens.

use std::borrow::Cow;

use crate::characters::{self, Charset};
use crate::encoding::{Backslash, detect_charset, is_shift_jis_lead};
use crate::{Span, SyntaxError};

pub(crate) const ESCAPE: u8 = 0x1B;

#[derive(Clone, Debug, PartialEq)]
pub enum Token<'a> {
    Name {
        text: Cow<'a, [u8]>,
        quoted: bool,
    },
    Variable(&'a [u8]),
    /// An unsigned integer modulo 2^64, and whether it was larger.
    Integer {
        magnitude: u64,
        overflowed: bool,
    },
    Float(f64),
    String(Cow<'a, [u8]>),
    /// One of `()[]{},|`.
    Punctuation(u8),
    FullStop,
    EndOfText,
}

/// A table that tells of each byte whether it is one of `members`.
const fn byte_set(mut members: &[u8]) -> [bool; 256] {
    let mut set = [false; 256];
    while let [member, rest @ ..] = members {
        set[*member as usize] = true;
        members = rest;
    }
    set
}

pub(crate) fn is_symbol(byte: u8) -> bool {
    const SYMBOLS: [bool; 256] = byte_set(b"~+-*/\\^<>=`:.?@#$&");
    SYMBOLS[usize::from(byte)]
}

pub(crate) fn is_alphanumeric(byte: u8) -> bool {
    const ALPHANUMERICS: [bool; 256] =
        byte_set(b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_");
    ALPHANUMERICS[usize::from(byte)]
}

pub(crate) fn is_layout(byte: u8) -> bool {
    matches!(byte, 1..=b' ' | 0x7F)
}

#[derive(Clone)]
pub(crate) struct Lexer<'a> {
    pub text: &'a [u8],
    pub offset: usize,
    pub backslash: Backslash,
    /// `None` until it is first needed, since most texts have only ASCII outside quotes.
    pub charset: Option<Charset>,
    /// The last character that was refused outside quotes.
    pub stray: Option<char>,
    /// Each backslash that escapes nothing, with the byte after it, if they are wanted.
    pub unknown_escapes: Option<Vec<Span>>,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a [u8], backslash: Backslash) -> Self {
        Self { text, offset: 0, backslash, charset: None, stray: None, unknown_escapes: None }
    }

    fn rest(&self) -> &'a [u8] {
        &self.text[self.offset..]
    }

    fn take_while(&mut self, wanted: impl Fn(u8) -> bool) -> &'a [u8] {
        let rest = self.rest();
        let length = rest.iter().position(|&byte| !wanted(byte)).unwrap_or(rest.len());
        self.offset += length;
        &rest[..length]
    }

    fn span_from(&self, start: usize) -> Span {
        Span::new(start as u32, self.offset as u32)
    }

    pub fn skip_line(&mut self) {
        self.offset += memchr::memchr(b'\n', self.rest()).unwrap_or(self.rest().len());
    }

    /// Skips a run of two-byte ISO-2022-JP characters, whose halves look like ASCII, if one is next.
    fn skip_shifted(&mut self) -> bool {
        let shifted = self.rest().starts_with(&[ESCAPE, b'$']);
        if shifted {
            self.offset += 1;
            self.take_while(|byte| byte != ESCAPE && byte != b'\n');
        }
        shifted
    }

    #[inline(always)]
    pub fn skip_layout(&mut self) -> Result<(), SyntaxError> {
        loop {
            self.take_while(is_layout);
            let start = self.offset;
            match self.rest() {
                [b'%', ..] => self.skip_line(),
                [b'/', b'*', ..] => {
                    self.offset += 2;
                    while !self.rest().starts_with(b"*/") {
                        if self.rest().is_empty() {
                            let span = Span::new(start as u32, start as u32 + 2);
                            return Err(SyntaxError::new(span, "this comment is never closed"));
                        }
                        self.offset += usize::from(!self.skip_shifted());
                    }
                    self.offset += 2;
                }
                _ => return Ok(()),
            }
        }
    }

    /// Reads the next token. It advances even on an error, so that reading can go on.
    #[inline]
    pub fn next(&mut self) -> Result<(Token<'a>, Span), SyntaxError> {
        self.skip_layout()?;
        let mut start = self.offset;
        let name = |text| Token::Name { text: Cow::Borrowed(text), quoted: false };
        let token = match *self.rest() {
            [] => Token::EndOfText,
            [b'a'..=b'z', ..] => name(self.word()?),
            [b'A'..=b'Z' | b'_', ..] => Token::Variable(self.word()?),
            // The escape that shifts to Japanese has been passed as layout.
            [b'$', b'B' | b'@', ..] if self.text[..start].ends_with(&[ESCAPE]) => {
                start -= 1;
                self.offset = start;
                name(self.word()?)
            }
            [b'0'..=b'9', ..] => self.number()?,
            [b'\'', ..] => Token::Name { text: self.quoted(b'\'')?, quoted: true },
            [b'"', ..] => Token::String(self.quoted(b'"')?),
            [b'.', ref after @ ..]
                if after.first().is_none_or(|&next| is_layout(next) || next == b'%') =>
            {
                self.offset += 1;
                Token::FullStop
            }
            [byte, ..] if is_symbol(byte) => name(self.take_while(is_symbol)),
            [b'!' | b';', ..] => {
                self.offset += 1;
                name(&self.text[start..self.offset])
            }
            [byte @ (b'(' | b')' | b'[' | b']' | b'{' | b'}' | b',' | b'|'), ..] => {
                self.offset += 1;
                Token::Punctuation(byte)
            }
            [0x80..=0xFF, ..] => name(self.word()?),
            [_, ..] => {
                self.take_while(|byte| byte == 0);
                let message = "a null byte: this is not a text file";
                return Err(SyntaxError::new(self.span_from(start), message));
            }
        };
        Ok((token, self.span_from(start)))
    }

    /// Reads the letters, digits and underscores of a name or a variable.
    #[inline(always)]
    fn word(&mut self) -> Result<&'a [u8], SyntaxError> {
        let start = self.offset;
        self.take_while(is_alphanumeric);
        if let [0x80..=0xFF | ESCAPE, ..] = self.rest() {
            self.rest_of_japanese_word()?;
        }
        Ok(&self.text[start..self.offset])
    }

    #[cold]
    fn rest_of_japanese_word(&mut self) -> Result<(), SyntaxError> {
        loop {
            let stray = match self.rest() {
                [0x80..=0xFF, ..] => self.wide_character(),
                [ESCAPE, b'$', b'B' | b'@', ..] => self.shifted_characters(),
                _ => return Ok(()),
            };
            // Digits go with a stray as they do with a letter, since the splitter cannot tell the two apart.
            self.take_while(is_alphanumeric);
            if let Some((character, span)) = stray {
                self.stray = character;
                return Err(SyntaxError::new(span, characters::complaint(character)));
            }
        }
    }

    /// Passes a character that begins with a byte above 127, and gives it unless it is a letter.
    fn wide_character(&mut self) -> Option<(Option<char>, Span)> {
        let start = self.offset;
        let charset =
            *self.charset.get_or_insert_with(|| detect_charset(self.text, self.backslash));
        let (character, length) = charset.first(self.rest());
        self.offset += length;
        (!character.is_some_and(characters::is_letter)).then(|| (character, self.span_from(start)))
    }

    /// Passes a run of ISO-2022-JP with its escapes, and gives its first character that is no letter.
    fn shifted_characters(&mut self) -> Option<(Option<char>, Span)> {
        let start = self.offset;
        self.skip_shifted();
        let mut characters = self.text[start + 3..self.offset].chunks(2).map(characters::shifted);
        if let [ESCAPE, b'(', b'B' | b'J', ..] = self.rest() {
            self.offset += 3;
        }
        let stray = characters.find(|each| !each.is_some_and(characters::is_letter))?;
        Some((stray, self.span_from(start)))
    }

    fn number(&mut self) -> Result<Token<'a>, SyntaxError> {
        let start = self.offset;
        let digits = self.take_while(|byte| byte.is_ascii_digit());
        let decimal = integer(digits, 10);
        match (&decimal, self.rest()) {
            (Token::Integer { magnitude: 0, .. }, &[b'\'', code, ref after @ ..]) => {
                // Both `0''` and `0'''` are a quote.
                self.offset += 2 + usize::from(code == b'\'' && after.first() == Some(&b'\''));
                Ok(Token::Integer { magnitude: code.into(), overflowed: false })
            }
            (&Token::Integer { magnitude: base @ 1..=36, .. }, &[b'\'', first, ..])
                if char::from(first).is_digit(base.max(2) as u32) =>
            {
                self.offset += 1;
                let digits = self.take_while(|byte| char::from(byte).is_digit(base.max(2) as u32));
                Ok(integer(digits, base))
            }
            (_, [b'.', b'0'..=b'9', ..]) => self.float(start),
            _ => Ok(decimal),
        }
    }

    fn float(&mut self, start: usize) -> Result<Token<'a>, SyntaxError> {
        self.offset += 1;
        self.take_while(|byte| byte.is_ascii_digit());
        if let [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] =
            self.rest()
        {
            self.offset += 2;
            self.take_while(|byte| byte.is_ascii_digit());
        }
        let text = String::from_utf8_lossy(&self.text[start..self.offset]);
        let value = text.parse().ok().filter(|value: &f64| value.is_finite());
        value
            .map(Token::Float)
            .ok_or_else(|| SyntaxError::new(self.span_from(start), "this is too large for a float"))
    }

    fn quoted(&mut self, quote: u8) -> Result<Cow<'a, [u8]>, SyntaxError> {
        let start = self.offset;
        self.offset += 1;
        let plain = self
            .take_while(|byte| byte != quote && byte != b'\\' && byte != ESCAPE && byte.is_ascii());
        let mut text = Cow::Borrowed(plain);
        let mut error = None;
        loop {
            let here = self.offset;
            let length = match *self.rest() {
                [] => {
                    let message = format!("this `{}` is never closed", char::from(quote));
                    return Err(SyntaxError::new(
                        Span::new(start as u32, start as u32 + 1),
                        message,
                    ));
                }
                [first, second, ..] if first == quote && second == quote => {
                    text.to_mut().push(quote);
                    self.offset += 2;
                    continue;
                }
                [byte, ..] if byte == quote => break,
                [b'\\', _, ..] => {
                    match self.escape() {
                        Ok(byte) => text.to_mut().extend(byte),
                        Err(message) => {
                            _ = error.get_or_insert(SyntaxError::new(self.span_from(here), message))
                        }
                    }
                    continue;
                }
                [lead, second, ..] if is_shift_jis_lead(lead) => match self.backslash {
                    Backslash::SecondByte if second >= 0x40 => 2,
                    Backslash::Ambiguous if second == b'\\' => {
                        let message = "this backslash is half of a character in Shift_JIS and an escape in \
                            Latin-1; say which with `--encoding shift-jis` or `--encoding latin-1`";
                        error.get_or_insert(SyntaxError::new(
                            Span::new(here as u32, here as u32 + 2),
                            message,
                        ));
                        2
                    }
                    _ => 1,
                },
                _ if self.skip_shifted() => 0,
                _ => 1,
            };
            self.offset += length;
            text.to_mut().extend_from_slice(&self.text[here..self.offset]);
        }
        self.offset += 1;
        error.map_or(Ok(text), Err)
    }

    /// Reads an escape sequence and gives its byte, or `None` for a backslash before a line end.
    fn escape(&mut self) -> Result<Option<u8>, &'static str> {
        let letter = self.rest()[1];
        self.offset += 2;
        let code = match letter {
            b'\n' => return Ok(None),
            b'a' => 7,
            b'b' => 8,
            b't' => b'\t',
            b'n' => b'\n',
            b'v' => 11,
            b'f' => 12,
            b'r' => b'\r',
            b'0'..=b'7' => {
                let first = self.offset - 1;
                self.offset += self
                    .rest()
                    .iter()
                    .take(2)
                    .take_while(|byte| matches!(byte, b'0'..=b'7'))
                    .count();
                return byte_of(&self.text[first..self.offset], 8);
            }
            b'x' => match self.take_while(|byte| byte.is_ascii_hexdigit()) {
                [] => return Err("`\\x` must be followed by hexadecimal digits"),
                digits => return byte_of(digits, 16),
            },
            b'\\' | b'\'' | b'"' | b'?' => letter,
            _ => {
                let span = self.span_from(self.offset - 2);
                self.unknown_escapes.iter_mut().for_each(|spans| spans.push(span));
                letter
            }
        };
        Ok(Some(code))
    }
}

fn integer<'a>(digits: &[u8], base: u64) -> Token<'a> {
    let (mut magnitude, mut overflowed) = (0, false);
    for digit in digits.iter().filter_map(|&digit| char::from(digit).to_digit(36)) {
        let exact = u128::from(magnitude) * u128::from(base) + u128::from(digit);
        magnitude = exact as u64;
        overflowed |= exact > u128::from(u64::MAX);
    }
    Token::Integer { magnitude, overflowed }
}

fn byte_of(digits: &[u8], base: u64) -> Result<Option<u8>, &'static str> {
    match integer(digits, base) {
        Token::Integer { magnitude: code @ 0..=255, overflowed: false } => Ok(Some(code as u8)),
        _ => Err("this code does not fit in a byte"),
    }
}
