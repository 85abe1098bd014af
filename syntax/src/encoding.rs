//! The encodings that source and data files come in.
//!
//! Literals keep their bytes, so only UTF-16 is converted. Of the others, the reader needs to know
//! whether a backslash after a high byte is the second half of a character, and which characters the
//! high bytes outside quotes make.

use std::borrow::Cow;

use encoding_rs::{EUC_JP, SHIFT_JIS, UTF_16BE, UTF_16LE};

use crate::characters::Charset;
use crate::lexer::{Lexer, Token};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Encoding {
    /// The encoding is detected from the file's bytes.
    #[default]
    Auto,
    Utf8,
    Utf16Le,
    Utf16Be,
    EucJp,
    ShiftJis,
    Iso2022Jp,
    /// Also Windows-1252.
    Latin1,
}

/// What a backslash is when it follows a byte that could begin a Shift_JIS character.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Backslash {
    Escape,
    SecondByte,
    Ambiguous,
}

pub(crate) fn is_shift_jis_lead(byte: u8) -> bool {
    matches!(byte, 0x81..=0x9F | 0xE0..=0xFC)
}

/// Whether `text` is all valid characters. `length` gives the bytes of the first one, if it is valid.
fn is_valid(mut text: &[u8], length: fn(&[u8]) -> Option<usize>) -> bool {
    while !text.is_empty() {
        match length(text) {
            Some(length) => text = &text[length..],
            None => return false,
        }
    }
    true
}

fn euc_jp_length(text: &[u8]) -> Option<usize> {
    match text {
        [0..=0x7F, ..] => Some(1),
        [0x8E | 0xA1..=0xFE, 0xA1..=0xFE, ..] => Some(2),
        [0x8F, 0xA1..=0xFE, 0xA1..=0xFE, ..] => Some(3),
        _ => None,
    }
}

fn shift_jis_length(text: &[u8]) -> Option<usize> {
    match *text {
        [0..=0x7F | 0xA1..=0xDF, ..] => Some(1),
        [lead, 0x40..=0x7E | 0x80..=0xFC, ..] if is_shift_jis_lead(lead) => Some(2),
        _ => None,
    }
}

/// The text from each two-byte character of Shift_JIS on.
fn wide_characters(mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let found = &text[text.iter().position(|&byte| is_shift_jis_lead(byte))?..];
        text = found.get(2..)?;
        Some(found)
    })
}

/// Whether Shift_JIS has a character for each code in `text`.
fn is_assigned_shift_jis(text: &[u8]) -> bool {
    SHIFT_JIS.decode_without_bom_handling_and_without_replacement(text).is_some()
}

/// In this range Latin-1 has only control codes, Windows-1252 mostly punctuation, and Shift_JIS
/// begins its kana and its common kanji.
fn has_low_leads(text: &[u8]) -> bool {
    text.iter().any(|byte| (0x80..=0x9F).contains(byte))
}

/// The one meaning of a backslash with which `text` has only valid tokens, if there is just one.
fn only_valid_backslash(text: &[u8]) -> Option<Backslash> {
    // The wrong meaning turns literals inside out, so a reading with no Japanese outside quotes is
    // the likelier.
    for charset in [Charset::Ascii, Charset::ShiftJis] {
        let is_valid = |backslash| has_only_valid_tokens(text, backslash, charset);
        match (is_valid(Backslash::Escape), is_valid(Backslash::SecondByte)) {
            (true, true) => break,
            (true, false) => return Some(Backslash::Escape),
            (false, true) => return Some(Backslash::SecondByte),
            (false, false) => {}
        }
    }
    None
}

fn has_only_valid_tokens(text: &[u8], backslash: Backslash, charset: Charset) -> bool {
    let mut lexer = Lexer { charset: Some(charset), ..Lexer::new(text, backslash) };
    loop {
        match lexer.next() {
            Ok((Token::EndOfText, _)) => return true,
            Ok(_) => {}
            Err(_) => return false,
        }
    }
}

/// Whether `text` is valid as Shift_JIS, and makes no sense if its backslashes are all escapes.
pub(crate) fn must_be_shift_jis(text: &[u8]) -> bool {
    let escapes_nothing = |from: &[u8]| matches!(from, [_, b'\\', next, ..] if !b"abtnvfrx01234567\\'\"\r\n".contains(next));
    has_low_leads(text)
        && str::from_utf8(text).is_err()
        && is_assigned_shift_jis(text)
        && (wide_characters(text).any(escapes_nothing)
            || only_valid_backslash(text) == Some(Backslash::SecondByte))
}

/// Whether the Shift_JIS character that `from` begins with would be nonsense in Windows-1252.
fn is_japanese(from: &[u8]) -> bool {
    // Hiragana, then `ƒ`, `ˆ` or `˜` glued to another sign, and then a kanji before `\n`.
    matches!(
        from,
        [0x82, 0x9F..=0xFF, ..] | [0x83 | 0x88 | 0x98, ..] | [0..=0x9F, b'\\', b'\\', b'n', ..]
    )
}

fn detect_backslash(text: &[u8]) -> Backslash {
    const ABSENT_FROM_WINDOWS_1252: [u8; 5] = [0x81, 0x8D, 0x8F, 0x90, 0x9D];
    if str::from_utf8(text).is_ok()
        || is_valid(text, euc_jp_length)
        || !is_valid(text, shift_jis_length)
    {
        Backslash::Escape
    } else if text.iter().any(|byte| ABSENT_FROM_WINDOWS_1252.contains(byte)) {
        Backslash::SecondByte
    } else if !is_assigned_shift_jis(text) {
        Backslash::Escape
    } else if wide_characters(text).any(is_japanese) || must_be_shift_jis(text) {
        Backslash::SecondByte
    } else if only_valid_backslash(text) == Some(Backslash::Escape) {
        Backslash::Escape
    } else {
        Backslash::Ambiguous
    }
}

/// Which characters the high bytes of `text` make. A term for `gett` may have only one to tell by.
pub(crate) fn detect_charset(text: &[u8], backslash: Backslash) -> Charset {
    let is_euc_jp = || EUC_JP.decode_without_bom_handling_and_without_replacement(text).is_some();
    if let Ok(utf8) = str::from_utf8(text) {
        // Many kanji of EUC-JP are also two bytes of UTF-8. Only those of Latin-1 are the likelier so.
        let is_doubtful = matches!(utf8.chars().max(), Some('\u{100}'..='\u{7FF}'));
        if is_doubtful && is_euc_jp() { Charset::EucJp } else { Charset::Utf8 }
    } else if backslash == Backslash::SecondByte {
        Charset::ShiftJis
    } else if is_euc_jp() {
        Charset::EucJp
    } else if is_assigned_shift_jis(text) && is_valid(text, shift_jis_length) {
        Charset::ShiftJis
    } else if is_valid(text, euc_jp_length) {
        Charset::EucJp
    } else {
        Charset::Mixed
    }
}

impl Encoding {
    /// The characters of a decoded text, unless they are to be detected.
    pub(crate) fn charset(self) -> Option<Charset> {
        match self {
            Self::Auto => None,
            Self::Utf8 | Self::Utf16Le | Self::Utf16Be => Some(Charset::Utf8),
            Self::EucJp => Some(Charset::EucJp),
            Self::ShiftJis => Some(Charset::ShiftJis),
            Self::Iso2022Jp => Some(Charset::Ascii),
            Self::Latin1 => Some(Charset::Windows1252),
        }
    }

    pub(crate) fn backslash(self, text: &[u8]) -> Backslash {
        match self {
            Self::ShiftJis => Backslash::SecondByte,
            Self::Auto => detect_backslash(text),
            _ => Backslash::Escape,
        }
    }

    /// The text without a byte-order mark, in UTF-8 if it was in UTF-16, and with every line end a
    /// line feed.
    pub fn decode(self, bytes: &[u8]) -> Cow<'_, [u8]> {
        let unit = match self {
            Self::Utf16Le => Unit::LittleEndian,
            Self::Utf16Be => Unit::BigEndian,
            Self::Auto => Unit::of(bytes),
            _ => Unit::Byte,
        };
        with_line_feeds(unit.decode(bytes.strip_prefix(unit.mark()).unwrap_or(bytes)))
    }
}

/// What a text is made of: bytes, or the 16-bit units of UTF-16.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Unit {
    #[default]
    Byte,
    LittleEndian,
    BigEndian,
}

impl Unit {
    /// Tells the unit from the first two bytes of a text.
    pub fn of(bytes: &[u8]) -> Self {
        match bytes {
            [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => Self::LittleEndian,
            [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => Self::BigEndian,
            _ => Self::Byte,
        }
    }

    /// The byte-order mark.
    pub fn mark(self) -> &'static [u8] {
        match self {
            Self::Byte => b"\xEF\xBB\xBF",
            Self::LittleEndian => b"\xFF\xFE",
            Self::BigEndian => b"\xFE\xFF",
        }
    }

    pub fn size(self) -> usize {
        1 + usize::from(self != Self::Byte)
    }

    /// The unit at `offset`, if all of it is there. One of UTF-16 that is not ASCII gives 0x80.
    #[inline]
    pub fn at(self, bytes: &[u8], offset: usize) -> Option<u8> {
        let code = match (self, bytes.get(offset..)?) {
            (Self::Byte, &[byte, ..]) => return Some(byte),
            (Self::LittleEndian, &[low, high, ..]) | (Self::BigEndian, &[high, low, ..]) => {
                u16::from_le_bytes([low, high])
            }
            _ => return None,
        };
        Some(code.min(0x80) as u8)
    }

    /// Converts UTF-16 to UTF-8.
    pub fn decode(self, bytes: &[u8]) -> Cow<'_, [u8]> {
        let encoding = match self {
            Self::Byte => return bytes.into(),
            Self::LittleEndian => UTF_16LE,
            Self::BigEndian => UTF_16BE,
        };
        encoding.decode_without_bom_handling(bytes).0.into_owned().into_bytes().into()
    }
}

/// Makes each CR or CRLF a line feed.
pub(crate) fn with_line_feeds(mut text: Cow<'_, [u8]>) -> Cow<'_, [u8]> {
    if text.contains(&b'\r') {
        let mut after_return = false;
        text.to_mut().retain_mut(|byte| {
            let ends_pair = after_return && *byte == b'\n';
            after_return = *byte == b'\r';
            if after_return {
                *byte = b'\n';
            }
            !ends_pair
        });
    }
    text
}
