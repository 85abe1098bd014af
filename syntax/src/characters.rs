//! The characters beyond ASCII that stand outside quotes: Japanese letters, which belong to names, and
//! *strays*, which are errors.

use encoding_rs::{EUC_JP, SHIFT_JIS, WINDOWS_1252};

/// How bytes above 127 make characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Charset {
    Utf8,
    EucJp,
    ShiftJis,
    Windows1252,
    /// UTF-8 where the bytes are valid as that, and Windows-1252 elsewhere.
    Mixed,
    /// No byte above 127 makes a character.
    Ascii,
}

impl Charset {
    /// The character that `text` begins with, if it is valid, and how many bytes to pass. The first
    /// byte is above 127.
    pub fn first(self, text: &[u8]) -> (Option<char>, usize) {
        let decode = |encoding: &'static encoding_rs::Encoding, length: usize| {
            let bytes = text.get(..length)?;
            encoding.decode_without_bom_handling_and_without_replacement(bytes)?.chars().next()
        };
        let shortest =
            |encoding| (1..=4).find_map(|length| Some((decode(encoding, length)?, length)));
        let found = match self {
            Self::Utf8 => shortest(encoding_rs::UTF_8),
            Self::EucJp => shortest(EUC_JP),
            Self::ShiftJis => shortest(SHIFT_JIS),
            Self::Windows1252 => shortest(WINDOWS_1252),
            Self::Mixed => shortest(encoding_rs::UTF_8).or_else(|| shortest(WINDOWS_1252)),
            Self::Ascii => None,
        };
        found.map_or((None, 1), |(character, length)| (Some(character), length))
    }
}

/// The character of two bytes in a shifted run of ISO-2022-JP.
pub(crate) fn shifted(pair: &[u8]) -> Option<char> {
    let &[high @ 0x21..=0x7E, low @ 0x21..=0x7E] = pair else { return None };
    Charset::EucJp.first(&[high | 0x80, low | 0x80]).0
}

/// Whether `character` is kana, a kanji, or a mark that is written within words of those.
pub(crate) fn is_letter(character: char) -> bool {
    matches!(u32::from(character),
        0x3005..=0x3007 // 々, 〆 and 〇
        | 0x3041..=0x3096 | 0x3099..=0x309F // Hiragana
        | 0x30A1..=0x30FA | 0x30FC..=0x30FF | 0x31F0..=0x31FF | 0xFF66..=0xFF9F // Katakana
        | 0x3400..=0x4DBF | 0x4E00..=0x9FFF | 0xF900..=0xFAFF | 0x20000..=0x323AF // Kanji
        | 0xE0100..=0xE01EF // Selectors of a kanji's variants
    )
}

/// What kind of stray `character` is, and the ASCII that was probably meant.
pub(crate) fn replacement(character: char) -> Option<(&'static str, String)> {
    let (kind, ascii) = match character {
        '\u{FF01}'..='\u{FF5E}' => {
            let ascii = char::from((u32::from(character) - 0xFEE0) as u8);
            return Some(("a full-width character", ascii.into()));
        }
        '‘' | '’' | '‚' | '‛' | '′' | '´' => ("a typographic quote", "'"),
        '“' | '”' | '„' | '‟' | '″' | '«' | '»' => ("a typographic quote", "\""),
        '「' | '」' | '『' | '』' | '｢' | '｣' => ("a Japanese quote", "\""),
        '、' | '､' => ("a Japanese comma", ","),
        '。' | '｡' => ("a Japanese full stop", "."),
        '【' | '〔' => ("a full-width bracket", "["),
        '】' | '〕' => ("a full-width bracket", "]"),
        '‐'..='―' | '−' => ("a typographic dash", "-"),
        '〜' => ("a wave dash", "~"),
        '¥' | '￥' => ("a yen sign", "\\"),
        '×' => ("a mathematical sign", "*"),
        '÷' => ("a mathematical sign", "/"),
        '≤' | '≦' => ("a mathematical sign", "=<"),
        '≥' | '≧' => ("a mathematical sign", ">="),
        '≠' => ("a mathematical sign", "=\\="),
        '→' => ("an arrow", "->"),
        '←' => ("an arrow", ":-"),
        '\u{3000}' => ("a full-width space", " "),
        '\u{A0}' | '\u{202F}' => ("a no-break space", " "),
        '\u{AD}' | '\u{200B}'..='\u{200F}' | '\u{2060}' | '\u{FEFF}' => {
            ("an invisible character", "")
        }
        _ if character.is_whitespace() => ("a space that is not ASCII", " "),
        _ => return None,
    };
    Some((kind, ascii.into()))
}

/// The error message for a stray, which is `None` if its bytes make no character.
pub(crate) fn complaint(stray: Option<char>) -> String {
    const RULE: &str = "can be only in a comment or between quotes";
    let Some(character) = stray else {
        return format!("a byte that is neither ASCII nor part of a Japanese letter {RULE}");
    };
    let code = format!("U+{:04X}", u32::from(character));
    match replacement(character) {
        Some((kind, ascii)) if ascii.is_empty() => format!("{code} is {kind}; delete it"),
        Some((kind, ascii)) if ascii == " " => format!("{code} is {kind}; write an ordinary space"),
        Some((kind, ascii)) => format!("`{character}` ({code}) is {kind}; write `{ascii}`"),
        None if character.is_control() => format!("{code} {RULE}"),
        None => format!("`{character}` ({code}) {RULE}"),
    }
}
