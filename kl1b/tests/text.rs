use std::fs;
use std::path::Path;

use kl1_syntax::Source;
use kl1b::{Instruction, Literal, LiteralNode, parse};

fn sources(folder: &str) -> Vec<Source> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join(folder);
    let read = |path: std::path::PathBuf| {
        Source::new(path.file_name().unwrap().to_str().unwrap(), fs::read(&path).unwrap())
    };
    let sources: Vec<Source> =
        fs::read_dir(folder).unwrap().map(|entry| read(entry.unwrap().path())).collect();
    assert!(!sources.is_empty());
    sources
}

fn errors(source: &Source) -> Vec<(u32, String)> {
    parse(source)
        .errors
        .into_iter()
        .map(|error| (source.line(error.span.start), error.message))
        .collect()
}

#[test]
fn accepted_files_print_and_parse_back() {
    for source in sources("accepted") {
        assert_eq!(errors(&source), [], "{}", source.name());
        let program = parse(&source).program;
        assert_eq!(parse(&Source::new("again", program.to_string())).program, program);
    }
}

/// Each line that must be refused ends in `% error: ` and a part of the message.
#[test]
fn refused_files_name_the_line_and_the_cause() {
    for source in sources("refused") {
        let text = String::from_utf8_lossy(source.text());
        let expected: Vec<_> = text
            .lines()
            .zip(1..)
            .filter_map(|(line, number)| Some((number, line.split_once("% error: ")?.1)))
            .collect();
        let actual = errors(&source);
        for (line, part) in &expected {
            let found = actual.iter().any(|(at, message)| at == line && message.contains(part));
            assert!(found, "{}:{line}: no `{part}` in {actual:#?}", source.name());
        }
        assert_eq!(actual.len(), expected.len(), "{}", source.name());
    }
}

#[test]
fn the_version_comes_first() {
    assert!(errors(&Source::new("a", ""))[0].1.contains("begins with its version"));
    assert!(errors(&Source::new("a", "kl1b(2)."))[0].1.contains("version 2"));
}

#[test]
fn every_literal_survives() {
    use LiteralNode::{Atom, Cons, Float, Functor, Integer, Predicate, String, Vector};
    let nodes = [
        Float(0.1 + 0.2),
        Float(f64::NEG_INFINITY),
        Float(5e-324),
        Integer(-3),
        Atom("-".into()),
        Cons,
        Atom(b"\x95\\\r'"[..].into()),
        Functor("$float".into(), 1),
        Functor("$quote".into(), 1),
        String(b"\"\n\xff\0"[..].into()),
        Predicate(kl1b::PredicateName::new("m", "/", 2).into()),
        Vector(0),
        Functor("[]".into(), 8),
    ];
    let mut program =
        parse(&Source::new("a", "kl1b(1). predicate(m:p/1). commit. get_const(a0, 0). proceed."))
            .program;
    program.predicates[0].code[1] =
        Instruction::GetConst { left: kl1b::Reg(0), value: Literal(nodes.into()) };
    let text = program.to_string();
    assert!(text.is_ascii());
    assert_eq!(parse(&Source::new("b", text)).program, program);
}
