//! Input that is cut into terms as it arrives reads as the same text does in a source file.

use kl1_syntax::{Cut, Operators, Reader, Source, Splitter, Style, SyntaxError, Tree, write};

fn shown(term: Result<Tree, SyntaxError>, line: impl Fn(u32) -> i64) -> Vec<u8> {
    let mut text = Vec::new();
    match term {
        Ok(tree) => _ = write(tree.root(), Style::PLAIN, &mut text),
        Err(error) => text.extend(format!("{}: {}", line(error.span.start), error.message).bytes()),
    }
    text
}

fn as_source(bytes: &[u8]) -> Vec<Vec<u8>> {
    let (source, operators) = (Source::new("test", bytes), Operators::standard());
    let terms = Reader::of_source(&source, &operators);
    terms.map(|term| shown(term, |offset| source.line(offset).into())).collect()
}

/// The first term of each piece, when `step` bytes arrive at a time.
fn as_stream(mut input: &[u8], step: usize) -> Vec<Vec<u8>> {
    let (mut splitter, operators) = (Splitter::default(), Operators::standard());
    let (mut terms, mut arrived) = (Vec::new(), 0);
    while !input.is_empty() {
        let (seen, is_complete) = (&input[..input.len().min(arrived)], arrived > input.len());
        let Some(length) = splitter.length(Cut::Term, seen, is_complete) else {
            arrived += step;
            continue;
        };
        let piece = splitter.piece(&input[..length]);
        let term = Reader::of_piece(&piece, &operators).next();
        terms.extend(term.map(|term| shown(term, |offset| piece.line(offset))));
        splitter.pass_piece(&input[..length]);
        (input, arrived) = (&input[length..], arrived - length);
    }
    terms
}

fn assert_alike(bytes: &[u8], expected: &[Vec<u8>]) {
    for step in [1, 3, 1000] {
        assert_eq!(as_stream(bytes, step), expected, "{} by {step}", bytes.escape_ascii());
    }
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[test]
fn terms_and_line_numbers_are_alike_however_the_text_is_stored() {
    let clean = "#!/bin/x. y\n% a. b\nf('a. b', 1.5e+3, 0'. , \"x\"\". \\\n\") /* .\n */ =.. X.\n\n\
        p q.\n\"\u{10a}\u{d0d} \u{1f600}\n\".% c\n\n) .\nlast.";
    let expected = as_source(clean.as_bytes());
    assert_eq!(expected.len(), 5);
    for ending in ["\n", "\r\n", "\r"] {
        for mark in ["", "\u{feff}"] {
            let text = format!("{mark}{}", clean.replace('\n', ending));
            assert_alike(text.as_bytes(), &expected);
            assert_alike(&utf16(&text, u16::to_le_bytes), &expected);
            assert_alike(&utf16(&text, u16::to_be_bytes), &expected);
        }
    }
}

#[test]
fn the_splitter_ends_a_term_where_the_lexer_does() {
    let parts = [
        ". ", ".\n", ".", "%", "\n", " ", "'", "\"", "\\", "/*", "*/", "/", "0", "1", "16", "0'",
        "1.0", "e", "+", "a", "_", "(", ")", "\x1b$", "\x1b", "\u{e9}",
    ];
    let mut state = 1_u64;
    let mut pick = || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        parts[(state >> 33) as usize % parts.len()]
    };
    for _ in 0..1500 {
        let text: String = (0..14).map(|_| pick()).collect();
        assert_alike(text.as_bytes(), &as_source(text.as_bytes()));
    }
}

#[test]
fn shift_jis_is_told_from_text_that_makes_no_other_sense() {
    for text in
        [&b"a(\"\x95\\\").\nb('\x95\\n').\n"[..], b"a('\x95\\\x8e\xa6'). b.", b"\"\x95\\\"."]
    {
        let source = Source::with_encoding("test", text, kl1_syntax::Encoding::ShiftJis);
        let operators = Operators::standard();
        let terms =
            Reader::of_source(&source, &operators).map(|term| shown(Ok(term.unwrap()), |_| 0));
        assert_alike(text, &terms.collect::<Vec<_>>());
    }
}

#[test]
fn what_putt_writes_is_read_back_whatever_its_bytes() {
    let bytes = [0x95, 0x83, 0x82, 0xA0, b'\\', b'"', b'\'', b'\n', b'\r', b'n', 1];
    let (mut text, mut expected) = (Vec::new(), Vec::new());
    for number in 0..bytes.len().pow(3) {
        let name = [1, 11, 121].map(|place| bytes[number / place % 11]);
        kl1_syntax::write_atom(&name, &mut text);
        text.push(b'(');
        kl1_syntax::write_string(&name, false, &mut text);
        text.extend(b").\n");
        let mut string = Vec::new();
        kl1_syntax::write_string(&name, true, &mut string);
        let operators = Operators::default();
        let string =
            shown(Reader::new(&[&string[..], b"."].concat(), &operators).next().unwrap(), |_| 0);
        expected.push([&name[..], b"(", &string, b")"].concat());
    }
    assert!(as_stream(&text, 1000) == expected);
}
