use kl1_syntax::{Encoding, Fixity, Item, MAX_DEPTH, Operators, Reader, Source, Style, write};

/// Each term of `source` as written in `style`, or its error.
fn rewrite(source: &Source, operators: &Operators, style: Style) -> Vec<String> {
    let show = |tree: kl1_syntax::Tree| {
        let mut text = Vec::new();
        assert!(write(tree.root(), style, &mut text));
        text.into_iter().map(char::from).collect()
    };
    let error = |error: kl1_syntax::SyntaxError| {
        format!("{}: {}", source.line(error.span.start), error.message)
    };
    Reader::of_source(source, operators).map(|result| result.map_or_else(error, show)).collect()
}

fn plain(text: impl Into<Vec<u8>>) -> Vec<String> {
    rewrite(&Source::new("test", text), &Operators::standard(), Style::PLAIN)
}

fn quoted(text: &str) -> String {
    let operators = Operators::standard();
    rewrite(&Source::new("test", format!("{text} .")), &operators, Style::with(&operators))
        .join(" ")
}

#[test]
fn operators_group_by_priority_and_fixity() {
    for (text, canonical) in [
        ("a-b-c*d^e^f", "-(-(a,b),*(c,^(d,^(e,f))))"),
        ("p :- g | a, b ; c", ":-(p,|(g,;(,(a,b),c)))"),
        ("- 1 - -1 - - a", "-(-(-1,-1),-(a))"),
        ("-(1)", "-(1)"),
        ("- (a, b)", "-(,(a,b))"),
        ("f(mode-x, module, -, mode = y)", "f(-(mode,x),module,-,=(mode,y))"),
        ("[-,*|+]", "[-,*|+]"),
        ("module#main", "#(module,main)"),
        ("m:p(X)@node(1)", ":(m,@(p(X),node(1)))"),
        ("a++ + b", "+(++(a),b)"),
        (".(a, [ ])", "[a]"),
        ("{}", "{}"),
    ] {
        assert_eq!(plain(format!("{text} .")), [canonical], "{text}");
    }
}

#[test]
fn literals_have_their_values() {
    for (text, value) in [
        ("0'a", "97"),
        ("-0'\\", "-92"),
        ("0'''", "39"),
        ("16'0D0a", "3338"),
        ("1'10110", "3"),
        ("576460752303423488", "-576460752303423488"),
        ("1.5E3", "1500.0"),
        ("1.0e16", "1.0e+16"),
        ("0.00001", "1.0e-05"),
        (
            r#""\x42\101\n\t""\
""#,
            r#""BA\n\011\"""#,
        ),
        (r"'it''s \\'", r"'it''s \\'"),
    ] {
        assert_eq!(quoted(text), value, "{text}");
    }
}

#[test]
fn written_terms_have_klics_spacing() {
    for text in [
        "1- -1",
        "a-(-a)",
        "- (a+b)",
        "\\+ (a,b)",
        "f((:-),a)",
        "- (-)",
        "a mod b",
        "(a mod b)mod c",
        "'A'mod'B'",
        "a|b",
        "(a++)++",
        "f((';'),!,(','))",
        "a:-b,c;d->e",
        "a mod(b+c)",
        "- (a+b)*c",
        "[a=b,{1,\"s\"}|c]",
        "'.'(a)",
        "~ ~a",
        "'/*'",
    ] {
        assert_eq!(quoted(text), text);
    }
}

#[test]
fn reading_goes_on_after_an_error() {
    let results = plain("a b.\nf(a:-b).\nok.\n\"\\x100\".\n[1,.\nlast");
    let expected = [
        "1: expected an operator or a full stop, found `b`",
        "2: the priority of `:-` does not fit here; add parentheses",
        "ok",
        "4: this code does not fit in a byte",
        "5: expected a term, found a full stop",
        "6: the text ends here, without an operator or a full stop",
    ];
    assert_eq!(results, expected);
    assert_eq!(plain("a.\n/* b."), ["a", "2: this comment is never closed"]);
}

#[test]
fn added_operators_are_read_and_written() {
    let mut operators = Operators::standard();
    operators.add(&b"likes"[..], Fixity::Xfx, 700);
    operators.add(&b"+"[..], Fixity::Yfx, 0);
    let source = Source::new("test", "a likes +(b, c).");
    assert_eq!(rewrite(&source, &operators, Style::with(&operators)), ["a likes+(b,c)"]);
}

#[test]
fn files_read_alike_however_they_are_stored() {
    let clean = "#!/usr/bin/env kl1\n% comment\np(\"a\\\nb\").\n\x0c\nq r.\ns.";
    let utf16 = |unit: fn(u16) -> [u8; 2], mark: &str| {
        format!("{mark}{clean}").encode_utf16().flat_map(unit).collect()
    };
    let variants: [Vec<u8>; 6] = [
        clean.replace('\n', "\r\n").into(),
        clean.replace('\n', "\r").into(),
        format!("\u{feff}{clean}").into(),
        utf16(u16::to_le_bytes, "\u{feff}"),
        utf16(u16::to_be_bytes, "\u{feff}"),
        utf16(u16::to_le_bytes, ""),
    ];
    assert_eq!(
        plain(clean),
        ["p(\"ab\")", "6: expected an operator or a full stop, found `r`", "s"]
    );
    variants.into_iter().for_each(|variant| assert_eq!(plain(variant), plain(clean)));
}

#[test]
fn literals_keep_their_bytes_in_every_encoding() {
    let string = |literal: &[u8], encoding| {
        let source = Source::with_encoding("test", [b"\"", literal, b"\"."].concat(), encoding);
        let operators = Operators::standard();
        let tree = Reader::of_source(&source, &operators)
            .next()
            .unwrap()
            .map_err(|error| error.message)?;
        let Item::String(bytes) = tree.root().item() else { panic!("not a string") };
        Ok::<_, String>(bytes.to_vec())
    };
    let (shift_jis, iso_2022_jp) = (b"\x95\\\x8e\xa6", b"\x1b$B$\"I\\\x1b(B");
    assert_eq!(string(shift_jis, Encoding::Auto).unwrap(), shift_jis);
    assert_eq!(string(iso_2022_jp, Encoding::Auto).unwrap(), iso_2022_jp);
    assert_eq!(string(b"\xa4\xe2\\n", Encoding::Auto).unwrap(), b"\xa4\xe2\n");
    assert!(string(b"caf\xe9\\n", Encoding::Auto).unwrap_err().contains("--encoding"));
    assert_eq!(string(b"caf\xe9\\n", Encoding::Latin1).unwrap(), b"caf\xe9\n");
    assert_eq!(string(b"caf\xe9\\n", Encoding::ShiftJis).unwrap(), b"caf\xe9\\n");
    for (western, bytes) in [
        (&b"wait\x85\\n"[..], &b"wait\x85\n"[..]),
        (b"\x80\\t5", b"\x80\t5"),
        (b"\x93a\x94\\\"", b"\x93a\x94\""),
    ] {
        assert_eq!(string(western, Encoding::Auto).unwrap(), bytes);
    }
    for western in [&b"\x93so\x94\\n"[..], b"\x95\\tone", b"it\x92s\x97\\n"] {
        assert!(string(western, Encoding::Auto).unwrap_err().contains("--encoding"));
    }
    for (japanese, bytes) in [
        (&b"\x95\\"[..], &b"\x95\\"[..]),
        (b"\x95\\\\n", b"\x95\\\n"),
        (b"\x82\xcc\x95\\n", b"\x82\xcc\x95\\n"),
        (b"\x83\\1", b"\x83\\1"),
    ] {
        assert_eq!(string(japanese, Encoding::Auto).unwrap(), bytes);
    }
    assert_eq!(plain(b"/* \x1b$B!*/!\x1b(B */ a. % \x95\\\nb."), ["a", "b"]);
}

#[test]
fn depth_is_limited_by_the_stated_bound_alone() {
    let nested = |depth| format!("{}a{}", "f(".repeat(depth), ")".repeat(depth));
    assert_eq!(plain(nested(MAX_DEPTH) + "."), [nested(MAX_DEPTH)]);
    assert!(plain(nested(MAX_DEPTH + 1) + ".")[0].contains("limit of 1000000"));
    assert!(plain(format!("f({}a).", "a,".repeat(65_535)))[0].contains("limit of 65535"));
}

#[test]
fn an_error_in_a_long_term_ends_with_that_term() {
    let operators = Operators::standard();
    // Every length puts the reader's batches of tokens at another place in the term.
    for length in 0..600 {
        let filler = "a,".repeat(length);
        let text =
            format!("[{filler}\"x\" \"y\", f(- 1)]. [) {filler}]. [) {filler}\0]. [{filler}b");
        let outcomes: Vec<_> = Reader::new(text.as_bytes(), &operators)
            .map(|term| term.map(|tree| tree.root().nodes().len()).map_err(|error| error.message))
            .collect();
        let expected = [
            Ok(2 * length + 6),
            Err("expected a term, found `)`".into()),
            Err("a null byte: this is not a text file".into()),
            Err("the text ends here, without `,`, `|` or `]`".into()),
        ];
        assert_eq!(outcomes, expected);
    }
}
