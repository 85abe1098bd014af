//! Tokens.

use std::ops::Range;

use super::SyntaxError;

/// A number without its sign. An integer that is too large for any use is `u64::MAX`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    Integer(u64),
    Float(f64),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Kind {
    Name(String),
    /// Its text between quotes of this kind.
    Quoted(char, String),
    Variable(String),
    Number(Number),
    Punctuation(char),
    FullStop,
    EndOfText,
}

#[derive(Clone, Debug)]
pub struct Token {
    pub kind: Kind,
    pub span: Range<usize>,
    pub follows_layout: bool,
}

pub struct Lexer<'a> {
    text: &'a str,
    pub offset: usize,
}

pub fn is_symbol(character: char) -> bool {
    "+-*/\\^<>=~:.?@#&$".contains(character)
        || !character.is_ascii()
            && !character.is_alphanumeric()
            && !character.is_whitespace()
            && !character.is_control()
}

pub fn is_word_character(character: char) -> bool {
    character == '_' || character.is_alphanumeric()
}

/// The number that is all of `text`, if that is one, and whether it is negative.
pub fn number(text: &str) -> Option<(Number, bool)> {
    let text = text.trim_start();
    let digits = text.strip_prefix(['-', '+']).unwrap_or(text);
    let mut lexer = Lexer::new(digits);
    let number =
        digits.starts_with(|first: char| first.is_ascii_digit()).then(|| lexer.number())?.ok()?;
    (lexer.offset == digits.len()).then_some((number, text.starts_with('-')))
}

pub fn is_finished(text: &str) -> bool {
    let (mut lexer, mut has_ended) = (Lexer::new(text), true);
    loop {
        match lexer.token() {
            Ok(Token { kind: Kind::EndOfText, .. }) => return has_ended,
            Ok(token) => has_ended = token.kind == Kind::FullStop,
            Err(error) => return !text[error.span.start..].starts_with("/*"),
        }
    }
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str) -> Self {
        let script_line =
            if text.starts_with("#!") { text.find('\n').unwrap_or(text.len()) } else { 0 };
        Self { text, offset: script_line }
    }

    fn rest(&self) -> &'a str {
        &self.text[self.offset..]
    }

    /// Whether a parenthesis comes right after the last token.
    pub fn opens_arguments(&self) -> bool {
        self.rest().starts_with('(')
    }

    fn take(&mut self) -> Option<char> {
        self.rest().chars().next().inspect(|character| self.offset += character.len_utf8())
    }

    fn take_while(&mut self, is_wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.find(|character| !is_wanted(character)).unwrap_or(rest.len());
        self.offset += length;
        &rest[..length]
    }

    fn skips(&mut self, text: &str) -> bool {
        let is_there = self.rest().starts_with(text);
        self.offset += if is_there { text.len() } else { 0 };
        is_there
    }

    fn error(&self, start: usize, message: &str) -> SyntaxError {
        SyntaxError { span: start..self.offset, message: message.into() }
    }

    fn skip_layout(&mut self) -> Result<(), SyntaxError> {
        loop {
            self.take_while(char::is_whitespace);
            let start = self.offset;
            if self.skips("%") {
                self.take_while(|character| character != '\n');
            } else if self.skips("/*") {
                let Some(length) = self.rest().find("*/") else {
                    let error = self.error(start, "this comment is not closed");
                    self.offset = self.text.len();
                    return Err(error);
                };
                self.offset += length + 2;
            } else {
                return Ok(());
            }
        }
    }

    /// The next token. After an error it has gone past the fault.
    pub fn token(&mut self) -> Result<Token, SyntaxError> {
        let before = self.offset;
        self.skip_layout()?;
        let start = self.offset;
        let kind = match self.rest().chars().next() {
            None => Kind::EndOfText,
            Some('0'..='9') => Kind::Number(self.number()?),
            Some(first) if first == '_' || first.is_uppercase() => {
                Kind::Variable(self.take_while(is_word_character).into())
            }
            Some(first) if is_word_character(first) => {
                Kind::Name(self.take_while(is_word_character).into())
            }
            Some(first) if is_symbol(first) => match self.take_while(is_symbol) {
                "." if self
                    .rest()
                    .chars()
                    .next()
                    .is_none_or(|next| next == '%' || next.is_whitespace()) =>
                {
                    Kind::FullStop
                }
                name => Kind::Name(name.into()),
            },
            Some(first) => {
                self.take();
                match first {
                    '\'' | '"' | '`' => Kind::Quoted(first, self.quoted(first, start)?),
                    '!' | ';' => Kind::Name(first.into()),
                    '(' | ')' | '[' | ']' | '{' | '}' | ',' | '|' => Kind::Punctuation(first),
                    _ => {
                        return Err(
                            self.error(start, &format!("U+{:04X} cannot stand here", first as u32))
                        );
                    }
                }
            }
        };
        Ok(Token { kind, span: start..self.offset, follows_layout: start > before })
    }

    fn quoted(&mut self, quote: char, start: usize) -> Result<String, SyntaxError> {
        let (mut text, mut fault) = (String::new(), None);
        loop {
            match self.take() {
                None | Some('\n') => {
                    return Err(SyntaxError {
                        span: start..start + 1,
                        message: "this quote is not closed on its line".into(),
                    });
                }
                Some('\\') => match self.escape() {
                    Ok(character) => text.extend(character),
                    Err(error) => fault = fault.or(Some(error)),
                },
                Some(character)
                    if character == quote && !self.skips(quote.encode_utf8(&mut [0; 4])) =>
                {
                    return fault.map_or(Ok(text), Err);
                }
                Some(character) => text.push(character),
            }
        }
    }

    /// What follows a backslash. At the end of a line that is no character.
    fn escape(&mut self) -> Result<Option<char>, SyntaxError> {
        let start = self.offset - 1;
        let (radix, digits) = match self.take() {
            Some('\n') => return Ok(None),
            Some('x') => (16, None),
            Some('u') => (16, Some(4)),
            Some('U') => (16, Some(8)),
            Some('0'..='7') => {
                self.offset -= 1;
                (8, None)
            }
            letter => {
                let index = letter.and_then(|letter| "abfnrtves\\'\"`".find(letter));
                let character =
                    index.and_then(|index| "\x07\x08\x0c\n\r\t\x0b\x1b \\'\"`".chars().nth(index));
                return character
                    .map(Some)
                    .ok_or_else(|| self.error(start, "this is not an escape"));
            }
        };
        let text = match digits.and_then(|count| self.rest().get(..count)) {
            Some(text) => {
                self.offset += text.len();
                text
            }
            None => {
                let text = self.take_while(|digit| digit.is_digit(radix));
                self.skips("\\");
                text
            }
        };
        let character = u32::from_str_radix(text, radix).ok().and_then(char::from_u32);
        character.map(Some).ok_or_else(|| self.error(start, "this is not the code of a character"))
    }

    /// Takes `prefix` and the digits after it, if there are any.
    fn digits_after(&mut self, prefix: &str, radix: u32) -> Option<&'a str> {
        self.rest()
            .strip_prefix(prefix)
            .filter(|rest| rest.starts_with(|digit: char| digit.is_digit(radix)))?;
        self.offset += prefix.len();
        Some(self.take_while(|digit| digit.is_digit(radix)))
    }

    fn character_code(&mut self, start: usize) -> Result<Number, SyntaxError> {
        let character = match self.take() {
            Some('\\') => self.escape()?,
            Some('\'') => self.skips("'").then_some('\''),
            character => character,
        };
        character
            .map(|character| Number::Integer(character.into()))
            .ok_or_else(|| self.error(start, "a character must follow"))
    }

    fn number(&mut self) -> Result<Number, SyntaxError> {
        let start = self.offset;
        let integer = |digits: &str, radix| {
            Number::Integer(u64::from_str_radix(digits, radix).unwrap_or(u64::MAX))
        };
        if self.skips("0'") {
            return self.character_code(start);
        }
        for (prefix, radix) in [("0x", 16), ("0o", 8), ("0b", 2)] {
            if let Some(digits) = self.digits_after(prefix, radix) {
                return Ok(integer(digits, radix));
            }
        }
        let mut whole = self.take_while(|digit| digit.is_ascii_digit()).to_owned();
        if let Ok(radix @ 2..=36) = whole.parse()
            && let Some(digits) = self.digits_after("'", radix)
        {
            return Ok(integer(digits, radix));
        }
        let fraction = self.digits_after(".", 10);
        let exponent = ["e", "e+", "e-", "E", "E+", "E-"]
            .into_iter()
            .find_map(|prefix| self.digits_after(prefix, 10));
        if fraction.is_some() || exponent.is_some() {
            let value =
                self.text[start..self.offset].parse().ok().filter(|value: &f64| value.is_finite());
            return value
                .map(Number::Float)
                .ok_or_else(|| self.error(start, "this float is too large"));
        }
        while let Some(group) = self.digits_after("_", 10) {
            whole += group;
        }
        Ok(integer(&whole, 10))
    }
}
