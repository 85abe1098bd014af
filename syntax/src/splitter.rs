//! Cuts input into terms or lines as it arrives, looking at each byte once.
//!
//! The input stays as it came, since a program may also read it as bytes. Only a piece that has been
//! cut off is decoded. The states here mirror the lexer, and a test holds the two together.

use std::borrow::Cow;

use crate::encoding::{Backslash, Unit, is_shift_jis_lead, must_be_shift_jis, with_line_feeds};
use crate::lexer::{ESCAPE, is_alphanumeric, is_layout, is_symbol};

/// The longest stretch of a line that is examined for Shift_JIS.
const LONGEST_SAMPLE: usize = 64 << 10;

/// What the next character belongs to.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    Between,
    Word,
    Symbol,
    /// Decimal digits, with their value as far as it could be a base.
    Integer(u32),
    /// The digits after a base, or those of an exponent.
    Digits(u32),
    Fraction,
    LineComment,
    BlockComment,
    Quoted(u8),
    /// Two-byte characters of ISO-2022-JP, between these quotes or else in a block comment.
    Shifted(Option<u8>),
    /// Two-byte characters of ISO-2022-JP in a name.
    ShiftedWord,
    /// The full stop has been passed.
    Ended,
}

/// What to cut off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cut {
    /// Up to a full stop, with the layout character after it.
    Term,
    /// Up to a line end, with that.
    Line,
}

/// How far the search for the end of a piece has come. The offsets are in bytes.
#[derive(Clone, Copy, Default)]
struct Search {
    cut: Option<Cut>,
    /// Where the text begins, after a byte-order mark.
    start: usize,
    offset: usize,
    state: State,
    last_quote: usize,
    /// The first literal in this line with a backslash that may be half of a Shift_JIS character.
    suspect: Option<usize>,
}

/// The state of one stream of input.
///
/// ```
/// use kl1_syntax::{Cut, Splitter};
///
/// let (mut splitter, input) = (Splitter::default(), b"\xEF\xBB\xBF% a.\rf(x).\rg");
/// assert_eq!(splitter.length(Cut::Term, &input[..12], false), None);
/// assert_eq!(splitter.length(Cut::Term, input, false), Some(14));
/// assert_eq!(splitter.piece(&input[..14]).text(), b"% a.\nf(x).\n");
/// ```
#[derive(Default)]
pub struct Splitter {
    /// Known once a piece has been asked for.
    unit: Option<Unit>,
    has_cut: bool,
    /// Whether a CR has come outside quotes. Until then one between quotes is no line end, since
    /// that is how an atom with a CR is written.
    has_returns: bool,
    is_shift_jis: bool,
    search: Search,
    line_feeds: i64,
    /// The CRs that have been passed with no line feed after them so far.
    lone_returns: i64,
    is_after_return: bool,
}

/// A term's or a line's text, decoded as a source file is.
pub struct Piece<'a> {
    text: Cow<'a, [u8]>,
    first_line: i64,
    pub(crate) backslash: Backslash,
}

impl Piece<'_> {
    pub fn text(&self) -> &[u8] {
        &self.text
    }

    /// The line of the whole input, from 1, that holds the byte at `offset`.
    pub fn line(&self, offset: u32) -> i64 {
        self.first_line + count(&self.text[..offset as usize], b'\n')
    }
}

fn count(text: &[u8], wanted: u8) -> i64 {
    text.iter().filter(|&&byte| byte == wanted).count() as i64
}

fn is_line_end(byte: u8) -> bool {
    matches!(byte, b'\n' | b'\r')
}

impl Splitter {
    /// The length of the piece that `input` begins with, or `None` if more has to come. Each call
    /// must have the input of the last one at its start, until [`Self::restart`] or a `pass`.
    pub fn length(&mut self, cut: Cut, input: &[u8], is_complete: bool) -> Option<usize> {
        if self.search.cut != Some(cut) {
            self.begin(cut, input, is_complete)?;
        }
        let end = match cut {
            Cut::Term => self.term_end(input, is_complete),
            Cut::Line => self.line_end(input),
        };
        end.or(is_complete.then_some(input.len()))
    }

    /// How much of the input has been searched.
    pub fn searched(&self) -> usize {
        self.search.offset
    }

    /// Forgets the search, since the input has changed.
    pub fn restart(&mut self) {
        self.search.cut = None;
        self.search.offset = 0;
    }

    fn unit(&self) -> Unit {
        self.unit.unwrap_or_default()
    }

    /// Starts a search, once the first bytes show whether there is a mark or a `#!` line.
    fn begin(&mut self, cut: Cut, input: &[u8], is_complete: bool) -> Option<()> {
        if !is_complete && matches!(input, [] | [0..=9 | 11..=0xFF] | [0xEF, 0xBB]) {
            return None;
        }
        let apparent = Unit::of(input);
        let has_mark = input.starts_with(apparent.mark());
        if has_mark || self.unit.is_none() && input.len() > 1 {
            self.unit = Some(apparent);
        }
        let (unit, start) = (self.unit(), if has_mark { apparent.mark().len() } else { 0 });
        let mut state = State::Between;
        if cut == Cut::Term && (has_mark || !self.has_cut) {
            match [0, unit.size()].map(|ahead| unit.at(input, start + ahead)) {
                [Some(b'#'), Some(b'!')] => state = State::LineComment,
                [_, None] if !is_complete => return None,
                _ => {}
            }
        }
        self.search = Search { cut: Some(cut), start, offset: start, state, ..Search::default() };
        Some(())
    }

    fn line_end(&mut self, input: &[u8]) -> Option<usize> {
        let unit = self.unit();
        loop {
            let next = self.search.offset + unit.size();
            match unit.at(input, self.search.offset)? {
                b'\n' => return Some(next),
                b'\r' if unit.at(input, next)? != b'\n' => return Some(next),
                _ => self.search.offset = next,
            }
        }
    }

    fn term_end(&mut self, input: &[u8], is_complete: bool) -> Option<usize> {
        loop {
            self.skip_plain_bytes(input);
            let is_stuck = self.search.state == State::Ended || self.step(input).is_none();
            let Search { offset, state, suspect, .. } = self.search;
            let has_ended = state == State::Ended || is_stuck && is_complete;
            if let Some(literal) = suspect
                && (has_ended || input.get(offset).copied().is_some_and(is_line_end))
            {
                self.search.suspect = None;
                let sample = &input[literal..if state == State::Ended || !has_ended {
                    offset
                } else {
                    input.len()
                }];
                if sample.len() <= LONGEST_SAMPLE && must_be_shift_jis(sample) {
                    self.is_shift_jis = true;
                    (self.search.offset, self.search.state) = (literal, State::Between);
                }
            } else if is_stuck {
                return (state == State::Ended).then_some(offset);
            }
        }
    }

    /// Passes at once the bytes that [`Self::step`] would pass one by one in the same state, or between
    /// words. Those are most of a text.
    #[inline]
    fn skip_plain_bytes(&mut self, input: &[u8]) {
        if self.unit() != Unit::Byte || self.search.suspect.is_some() {
            return;
        }
        let Search { mut offset, mut state, .. } = self.search;
        while let Some(&next) = input.get(offset) {
            state = match (state, next) {
                (State::Between | State::Word, b'a'..=b'z' | b'A'..=b'Z' | b'_') => State::Word,
                (
                    State::Between | State::Word,
                    b' ' | b'\t' | b'\n' | b',' | b'(' | b')' | b'[' | b']',
                ) => State::Between,
                (State::LineComment, _) if !is_line_end(next) => state,
                _ => break,
            };
            offset += 1;
        }
        (self.search.offset, self.search.state) = (offset, state);
    }

    /// Passes the next character or a few, or changes the state. `None` if that needs more input.
    #[inline]
    fn step(&mut self, input: &[u8]) -> Option<()> {
        let (unit, Search { offset, state, .. }) = (self.unit(), self.search);
        let ahead = |units: usize| unit.at(input, offset + units * unit.size());
        let is_digit = |byte: u8, base: u32| char::from(byte).is_digit(base);
        let next = ahead(0)?;
        let (state, units) = match (state, next) {
            (State::Between, b'%') => (State::LineComment, 1),
            (State::Between, b'/') if ahead(1)? == b'*' => (State::BlockComment, 2),
            (State::Between, b'.') if ahead(1)? == b'%' => (State::Ended, 1),
            (State::Between, b'.') if is_layout(ahead(1)?) => {
                self.has_returns |= ahead(1)? == b'\r';
                (State::Ended, 2)
            }
            (State::Between, b'\'' | b'"') => {
                self.search.last_quote = offset;
                (State::Quoted(next), 1)
            }
            (State::Between, b'0'..=b'9') => (State::Integer(0), 0),
            (State::Between | State::Word, _) if is_alphanumeric(next) || !next.is_ascii() => {
                (State::Word, 1)
            }
            // This may be the second half of a Shift_JIS letter, so a dot after it is no part of a symbol.
            (State::Word, b'@' | b'\\' | b'^' | b'`' | b'~')
                if unit == Unit::Byte && is_shift_jis_lead(input[offset - 1]) =>
            {
                (State::Between, 1)
            }
            (State::Between | State::Word, ESCAPE)
                if ahead(1)? == b'$' && matches!(ahead(2)?, b'B' | b'@') =>
            {
                (State::ShiftedWord, 3)
            }
            (State::ShiftedWord, ESCAPE)
                if ahead(1)? == b'(' && matches!(ahead(2)?, b'B' | b'J') =>
            {
                (State::Word, 3)
            }
            (State::ShiftedWord, _) if next != ESCAPE && !is_line_end(next) => (state, 1),
            (State::Between | State::Symbol, _) if is_symbol(next) => (State::Symbol, 1),
            (State::Between | State::BlockComment, b'\r') => {
                self.has_returns = true;
                (state, 1)
            }
            (State::Between, _) => (state, 1),

            (State::Integer(value), b'0'..=b'9') => {
                (State::Integer((value * 10 + u32::from(next - b'0')).min(99)), 1)
            }
            (State::Integer(0), b'\'') if ahead(1)? == b'\'' && ahead(2)? == b'\'' => {
                (State::Between, 3)
            }
            (State::Integer(0), b'\'') => (State::Between, 2),
            (State::Integer(base @ ..=36), b'\'') if is_digit(ahead(1)?, base.max(2)) => {
                (State::Digits(base.max(2)), 1)
            }
            (State::Integer(_), b'.') if is_digit(ahead(1)?, 10) => (State::Fraction, 1),
            (State::Digits(base), _) if is_digit(next, base) => (state, 1),
            (State::Fraction, b'0'..=b'9') => (state, 1),
            (State::Fraction, b'e' | b'E')
                if is_digit(ahead(1)?, 10)
                    || matches!(ahead(1)?, b'+' | b'-') && is_digit(ahead(2)?, 10) =>
            {
                (State::Digits(10), 2)
            }

            (State::LineComment, _) if !is_line_end(next) => (state, 1),
            (State::BlockComment, b'*') if ahead(1)? == b'/' => (State::Between, 2),
            (State::BlockComment, ESCAPE) if ahead(1)? == b'$' => (State::Shifted(None), 1),
            (State::BlockComment, _) => (state, 1),

            (State::Quoted(quote), _) if next == quote => (State::Between, 1),
            (State::Quoted(_), b'\\') => {
                if unit == Unit::Byte && !self.is_shift_jis && is_shift_jis_lead(input[offset - 1])
                {
                    self.search.suspect.get_or_insert(self.search.last_quote);
                }
                (state, 2)
            }
            (State::Quoted(quote), ESCAPE) if ahead(1)? == b'$' => (State::Shifted(Some(quote)), 1),
            (State::Quoted(_), _) if self.is_shift_jis && is_shift_jis_lead(next) => {
                (state, 1 + usize::from(ahead(1)? >= 0x40))
            }
            (State::Quoted(_), _) => (state, 1),
            (State::Shifted(quote), ESCAPE | b'\n' | b'\r') => {
                (quote.map_or(State::BlockComment, State::Quoted), 0)
            }
            (State::Shifted(_), _) => (state, 1),

            _ => (State::Between, 0),
        };
        (self.search.state, self.search.offset) = (state, offset + units * unit.size());
        Some(())
    }

    /// Decodes the piece that [`Self::length`] has measured.
    pub fn piece<'a>(&self, bytes: &'a [u8]) -> Piece<'a> {
        let mut text = self.unit().decode(&bytes[self.search.start..]);
        let ends_pair = self.is_after_return && text.starts_with(b"\n");
        if self.has_returns {
            text = with_line_feeds(text);
        }
        if (self.search.start > 0 || !self.has_cut) && text.starts_with(b"#!") {
            text.to_mut()[0] = b'%';
        }
        Piece {
            text,
            first_line: self.line_feeds + self.lone_returns + 1 - i64::from(ends_pair),
            backslash: if self.is_shift_jis { Backslash::SecondByte } else { Backslash::Escape },
        }
    }

    /// Notes that a piece has been taken from the input.
    pub fn pass_piece(&mut self, bytes: &[u8]) {
        self.has_cut = true;
        self.pass_bytes(&self.unit().decode(bytes));
    }

    /// Notes that bytes have been taken from the input as they are.
    #[inline]
    pub fn pass_bytes(&mut self, bytes: &[u8]) {
        self.restart();
        let (Some(&first), Some(&last)) = (bytes.first(), bytes.last()) else { return };
        let returns = count(bytes, b'\r');
        if returns > 0 {
            self.lone_returns +=
                returns - bytes.windows(2).filter(|pair| pair == b"\r\n").count() as i64;
        }
        self.line_feeds += count(bytes, b'\n');
        self.lone_returns -= i64::from(self.is_after_return && first == b'\n');
        self.is_after_return = last == b'\r';
    }

    /// Notes that a byte has been put back before the input.
    pub fn return_byte(&mut self, byte: u8) {
        self.restart();
        self.line_feeds -= i64::from(byte == b'\n');
        self.lone_returns -= i64::from(byte == b'\r');
        self.is_after_return = false;
    }

    /// The line ends that have been passed. A CR is one only in input that is read as text.
    pub fn lines(&self) -> i64 {
        self.line_feeds + if self.has_cut { self.lone_returns } else { 0 }
    }
}
