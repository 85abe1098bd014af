//! Japanese letters in names, and the characters that are refused outside quotes.

use encoding_rs::{EUC_JP, ISO_2022_JP, SHIFT_JIS, UTF_8, WINDOWS_1252};
use kl1_syntax::{Cut, Operators, Reader, Source, Splitter, Style, SyntaxError, Tree, write};

const ENCODINGS: [&encoding_rs::Encoding; 4] = [UTF_8, EUC_JP, SHIFT_JIS, ISO_2022_JP];

type Outcome = Result<Vec<u8>, String>;

fn written(term: Result<Tree, SyntaxError>) -> Outcome {
    let (mut text, operators) = (Vec::new(), Operators::standard());
    write(term.map_err(|error| error.message)?.root(), Style::with(&operators), &mut text);
    Ok(text)
}

fn as_source(bytes: &[u8]) -> Vec<Outcome> {
    let (source, operators) = (Source::new("test", bytes), Operators::standard());
    Reader::of_source(&source, &operators).map(written).collect()
}

fn as_stream(mut input: &[u8]) -> Vec<Outcome> {
    let (mut splitter, operators, mut terms) = (Splitter::default(), Operators::standard(), vec![]);
    while !input.is_empty() {
        let length = (1..=input.len() + 1)
            .find_map(|seen| {
                splitter.length(Cut::Term, &input[..seen.min(input.len())], seen > input.len())
            })
            .unwrap();
        terms.extend(
            Reader::of_piece(&splitter.piece(&input[..length]), &operators).next().map(written),
        );
        splitter.pass_piece(&input[..length]);
        input = &input[length..];
    }
    terms
}

#[test]
fn a_bare_name_is_the_quoted_one_in_every_encoding_and_is_written_to_read_back() {
    // In Shift_JIS or ISO-2022-JP these have halves that look like `\`, `[`, `|`, `'`, `"`, `%` and `.`.
    for name in
        ["名前", "ソ", "データ", "ポ", "あぇぎ", "表示_2", "xの値0", "人々", "名", "手", "年"]
    {
        for encoding in ENCODINGS {
            let bare = format!("{name}. f({name},[{name}|X値 mod 2]).\n");
            let bare = encoding.encode(&bare).0;
            let terms = as_source(&bare);
            let mut quoted = Vec::new();
            kl1_syntax::write_atom(&encoding.encode(name).0, &mut quoted);
            assert_eq!((terms.len(), &terms[0]), (2, &Ok(quoted)), "{name} in {encoding:?}");
            assert_eq!(as_stream(&bare), terms, "{name} in {encoding:?}");
            let again: Vec<u8> = terms
                .iter()
                .flat_map(|term| [term.clone().unwrap(), b".\n".into()].concat())
                .collect();
            assert_eq!(as_stream(&again), terms, "{name} in {encoding:?}");
        }
        let utf16: Vec<u8> =
            format!("\u{feff}{name}. ").encode_utf16().flat_map(u16::to_le_bytes).collect();
        let expected = [Ok(format!("'{name}'").into_bytes())];
        assert!(as_source(&utf16) == expected && as_stream(&utf16) == expected);
    }
}

#[test]
fn a_stray_is_named_with_its_code_point_and_its_replacement() {
    for (text, message) in [
        ("f(あ，b).", "`，` (U+FF0C) is a full-width character; write `,`"),
        ("f(あ、b).", "`、` (U+3001) is a Japanese comma; write `,`"),
        ("あ　= b.", "U+3000 is a full-width space; write an ordinary space"),
        ("f(“あ”).", "`“` (U+201C) is a typographic quote; write `\"`"),
    ] {
        for encoding in ENCODINGS {
            assert_eq!(as_source(&encoding.encode(text).0), [Err(message.into())], "{encoding:?}");
        }
    }
    for (text, message) in [
        ("f(‘a’).", "`‘` (U+2018) is a typographic quote; write `'`"),
        ("a\u{a0}= b.", "U+00A0 is a no-break space; write an ordinary space"),
        ("café.", "`é` (U+00E9) can be only in a comment or between quotes"),
    ] {
        for encoding in [UTF_8, WINDOWS_1252] {
            assert_eq!(as_source(&encoding.encode(text).0), [Err(message.into())], "{encoding:?}");
        }
    }
}
