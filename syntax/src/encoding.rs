//! The encodings that source files come in.
//!
//! Literals keep their bytes, so only UTF-16 is converted. Of the others, the reader needs to know
//! just one thing: whether a backslash after a high byte is the second half of a character.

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

impl Encoding {
    pub(crate) fn backslash(self, text: &[u8]) -> Backslash {
        let could_be_shift_jis = || {
            str::from_utf8(text).is_err()
                && !is_valid(text, euc_jp_length)
                && is_valid(text, shift_jis_length)
        };
        match self {
            Self::ShiftJis => Backslash::SecondByte,
            Self::Auto if could_be_shift_jis() => {
                // In this range Latin-1 has only control codes, and Shift_JIS begins its kana.
                match text.iter().any(|byte| (0x80..=0x9F).contains(byte)) {
                    true => Backslash::SecondByte,
                    false => Backslash::Ambiguous,
                }
            }
            _ => Backslash::Escape,
        }
    }

    /// The text without a byte-order mark, in UTF-8 if it was in UTF-16.
    pub(crate) fn decode(self, mut bytes: Vec<u8>) -> Vec<u8> {
        let unit: Option<fn([u8; 2]) -> u16> = match (self, &bytes[..]) {
            (Self::Utf16Le, _) | (Self::Auto, [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..]) => {
                Some(u16::from_le_bytes)
            }
            (Self::Utf16Be, _) | (Self::Auto, [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..]) => {
                Some(u16::from_be_bytes)
            }
            _ => None,
        };
        if let Some(unit) = unit {
            let (pairs, odd) = bytes.as_chunks();
            let units: Vec<u16> = pairs.iter().copied().map(unit).collect();
            let mut text = String::from_utf16_lossy(&units);
            text.extend(odd.iter().map(|_| char::REPLACEMENT_CHARACTER));
            bytes = text.into_bytes();
        }
        const BYTE_ORDER_MARK: &[u8] = "\u{FEFF}".as_bytes();
        if bytes.starts_with(BYTE_ORDER_MARK) {
            bytes.drain(..BYTE_ORDER_MARK.len());
        }
        bytes
    }
}
