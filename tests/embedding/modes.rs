//! The warnings from modes. In the two text files, `== Title` begins a program, and `%! Text` marks
//! each line that gets a warning, with a part of its message or help.

use kl1::{Config, Diagnostic, Engine, Error, Source};

use crate::engine_with;

fn programs(file: &str) -> impl Iterator<Item = (&str, &str)> {
    file[3..].split("\n== ").map(|program| program.split_once('\n').unwrap())
}

fn engine(program: &str) -> Engine {
    let mut engine = engine_with(Config::new(), program);
    engine.set_stdout(std::io::sink());
    engine
}

fn warnings(program: &str) -> Vec<Diagnostic> {
    engine(program).check_modes().iter().collect()
}

fn repeated<T: std::fmt::Debug>(result: Result<T, Error>) -> Vec<Diagnostic> {
    match result {
        Err(Error::Deadlock(deadlock)) => deadlock.warnings,
        other => panic!("expected a deadlock, found {other:?}"),
    }
}

fn lines(warnings: &[Diagnostic]) -> Vec<u32> {
    warnings.iter().map(|warning| warning.line).collect()
}

#[test]
fn each_mistake_is_warned_of_on_its_line() {
    for (title, program) in programs(include_str!("modes/mistakes.txt")) {
        let marks = (1..).zip(program.lines());
        let (marked, texts): (Vec<u32>, Vec<&str>) =
            marks.filter_map(|(line, text)| Some((line, text.split_once("%! ")?.1))).unzip();
        let found = warnings(program);
        assert_eq!(lines(&found), marked, "{title}: {found:#?}");
        for (Diagnostic { message, help, .. }, text) in found.into_iter().zip(texts) {
            let whole = format!("{message} {}", help.unwrap());
            assert!(whole.contains(text), "{title}: {whole}");
        }
    }
}

#[test]
fn each_mistake_deadlocks_and_the_report_repeats_a_warning() {
    for (title, program) in programs(include_str!("modes/mistakes.txt")) {
        if program.starts_with("main") {
            let (all, repeated) = (warnings(program), repeated(engine(program).run_main()));
            assert!(!repeated.is_empty(), "{title}");
            assert!(repeated.iter().all(|each| all.contains(each)), "{title}");
        }
    }
}

#[test]
fn correct_programs_run_and_get_no_warning() {
    for (title, program) in programs(include_str!("modes/correct.txt")) {
        assert_eq!(warnings(program), [], "{title}");
        engine(program).run_main().unwrap_or_else(|error| panic!("{title}: {error}"));
    }
}

#[test]
fn the_benchmarks_the_examples_and_the_library_get_no_warning() {
    let read = |path: &std::path::Path| Source::read(path).unwrap();
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let support = root.join("bench/programs/support.kl1");
    for folder in ["bench/programs", "bench/programs/nodes", "examples", "runtime/src/library/kl1"]
    {
        let paths = root.join(folder).read_dir().unwrap().map(|entry| entry.unwrap().path());
        for path in paths.filter(|it| it.extension() == Some("kl1".as_ref()) && *it != support) {
            let mut engine = Engine::new(Config::new()).unwrap();
            let prolog =
                Some(path.with_extension("pl")).filter(|it| it.exists()).map(|it| read(&it));
            engine.load([read(&path), read(&support)].into_iter().chain(prolog)).unwrap();
            assert_eq!(engine.check_modes().to_string(), "");
        }
    }
}

#[test]
fn the_manual_shows_what_check_says() {
    let page = include_str!("../../docs/warnings.md");
    let blocks = page.split("```prolog\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    for program in blocks {
        let found = warnings(program);
        assert!(!found.is_empty(), "{program}");
        assert!(found.iter().all(|warning| page.contains(&warning.message)), "{found:#?}");
    }
}

#[test]
fn a_report_leaves_out_the_warnings_about_other_goals() {
    let program = "main :- one(X), _ := X + 1.\none(1).\nunused :- _ := _Y + 1.";
    assert_eq!(lines(&warnings(program)), [2, 3]);
    let error = engine(program).run_main().unwrap_err().to_string();
    let end = "\nwarning: test.kl1:2: an output of `one/1` is given in the head, which only waits \
               for it\n  bind it in the body: `one(Out) :- Out = 1.`";
    assert!(error.ends_with(end) && error.matches("warning").count() == 1, "{error}");
}

#[test]
fn a_query_or_a_signature_tells_which_arguments_are_outputs() {
    let mut engine = engine("app([], L, L).\napp([X|Xs], Ys, [X|Zs]) :- app(Xs, Ys, Zs).");
    assert!(engine.check_modes().is_empty());
    assert_eq!(lines(&repeated(engine.query("app([1], [2], X)"))), [1, 2]);
    let app = engine.predicate("app(+, +, -)").unwrap();
    assert_eq!(lines(&repeated(engine.call::<Vec<i64>>(&app, (vec![1], vec![2])))), [1, 2]);
}

#[test]
fn deep_terms_and_long_chains_are_checked() {
    const SIZE: usize = 20_000;
    let mut program =
        format!("main :- p0({}_{}, X), _ := X + 1.\n", "f(".repeat(SIZE), ")".repeat(SIZE));
    (0..SIZE).for_each(|n| program += &format!("p{n}(T, X) :- p{}(T, X).\n", n + 1));
    program += &format!("p{SIZE}(_, 1).");
    assert_eq!(lines(&warnings(&program)), [SIZE as u32 + 2]);
}
