//! The dataflow machine. A run that leaves a token or a counted cell ends with an error, so each of these checks that too.

use std::fs;

use kl1_generator::prolog::{Dialect, disagreements};
use serde_json::Value;

use crate::harness::project;
use crate::prolog::run;

const PAPER: &str =
    "same(Z, Z).  digit(1). digit(2). digit(3).  wrapped(f(U), f(g(V))) :- V = 1, U = g(_).
    append([], X, X).  append([H|X], Y, [H|Z]) :- append(X, Y, Z).
    natural(z).  natural(s(N)) :- natural(N).  forever :- forever.";

fn benchmark(name: &str) -> String {
    fs::read_to_string(project(&format!("bench/programs/prolog/{name}.pl"))).unwrap()
}

fn solutions(options: &str, source: &str, goal: &str) -> Vec<String> {
    let arguments: Vec<&str> = ["run", "--timeout", "60", "--goal", goal]
        .into_iter()
        .chain(options.split_whitespace())
        .collect();
    let (_, stdout, stderr) = run(&arguments, source, "");
    assert_eq!(stderr, "", "{goal} with {options}");
    let mut lines: Vec<String> = stdout.lines().map(String::from).collect();
    lines.sort();
    lines
}

/// The status, the standard error and the statistics of a run with these `settings`.
fn with_settings(
    settings: &str,
    options: &str,
    source: &str,
    goal: &str,
) -> (Option<i32>, String, Value) {
    let folder = tempfile::tempdir().unwrap();
    let [file, statistics] = ["settings", "statistics"]
        .map(|name| folder.path().join(name).to_str().unwrap().to_owned());
    fs::write(&file, format!("version = 1\n{settings}")).unwrap();
    let own = [
        "run",
        "--engine",
        "dataflow",
        "--goal",
        goal,
        "--dataflow-settings",
        &file,
        "--stats-json",
        &statistics,
    ];
    let (status, _, stderr) =
        run(&own.into_iter().chain(options.split_whitespace()).collect::<Vec<_>>(), source, "");
    (
        status,
        stderr,
        serde_json::from_slice(&fs::read(statistics).unwrap_or_default()).unwrap_or_default(),
    )
}

#[test]
fn its_solutions_are_those_of_the_native_search() {
    let searches = [
        (benchmark("queens"), "place([1,2,3,4,5,6], [], Q)", 4),
        (benchmark("joins"), "triple(13, A, B, C)", 3),
        (benchmark("colours"), "all_differ([A-B, B-C, C-A])", 24),
        (benchmark("grammar"), "phrase(sum(5, T), L)", 14),
        (benchmark("types"), "term(4, [], E, T)", 10),
        (PAPER.into(), "same(X, Y), digit(X), digit(Y)", 3),
        (PAPER.into(), "wrapped(Z, Z)", 1),
        (PAPER.into(), "same(f(X), Y), append(A, B, [X, Y, _, \"s\", 1.5])", 6),
        (PAPER.into(), "digit(X), \\+ \\+ natural(_), \\+ (digit(Y), Y > X), Z is X / 2", 1),
        (PAPER.into(), "digit(X), X > 1, X =\\= 2, Y is 1 // (X - 1), forall(digit(Z), Z =< X)", 1),
        ("n(0). n(N) :- n(M), N is M + 1.".into(), "\\+ \\+ (n(_X), _X > 9)", 1),
        (
            PAPER.into(),
            "length(L, 2), nth1(I, L, a), numlist(1, I, N), last(N, M), reverse(L, R)",
            2,
        ),
    ];
    for (source, goal, count) in searches {
        let expected = solutions("", &source, goal);
        assert_eq!(expected.len(), count, "{goal}");
        for modules in [1, 7, 16, 256] {
            assert_eq!(
                solutions(&format!("--engine dataflow --pes {modules}"), &source, goal),
                expected,
                "{goal} on {modules}"
            );
        }
    }
}

#[test]
fn generated_programs_agree_with_stored_answers() {
    let answers: Vec<String> = fs::read_to_string(project("tests/prolog/generated_pure.txt"))
        .unwrap()
        .lines()
        .map(String::from)
        .collect();
    assert!(answers.len() > 80);
    for options in ["--engine dataflow", "--engine dataflow --pes 16"] {
        let found =
            disagreements(env!("CARGO_BIN_EXE_kl1").as_ref(), options, &answers, Dialect::Pure)
                .unwrap();
        assert!(found.is_empty(), "{}", found.join("\n\n"));
    }
}

#[test]
fn the_guards_that_lose_are_killed() {
    let source = format!(
        "{PAPER} :- guarded pick/1, outer/1.
         pick(R) :- forever | R = endless.
         pick(R) :- tree | R = wide.
         tree :- tree.  tree :- tree.
         pick(R) :- natural(N), N = s(s(_)) | digit(R).
         outer(R) :- natural(_), fail | R = never.
         outer(R) :- pick(X), X > 2 | R = X."
    );
    for options in ["--engine dataflow", "--engine dataflow --pes 16"] {
        assert_eq!(solutions(options, &source, "pick(R)"), ["R = 1", "R = 2", "R = 3"]);
        assert_eq!(solutions(options, &source, "outer(R)"), ["R = 3"]);
    }
}

#[test]
fn modules_gain_and_throttles_hold_resources_down() {
    let figures = |settings, options| {
        let (status, stderr, figures) =
            with_settings(settings, options, &benchmark("queens"), "place([1,2,3,4,5,6,7], [], Q)");
        assert_eq!(
            (status, &stderr[..], &figures["dataflow"]["solutions"]),
            (Some(0), "", &40.into())
        );
        figures["dataflow"].clone()
    };
    let (one, many) = (figures("", ""), figures("", "--pes 16"));
    assert!(4 * many["cycles"].as_u64().unwrap() < one["cycles"].as_u64().unwrap());
    assert_eq!(many, figures("", "--pes 16"));
    let by_kind: u64 = many["instructions_by_kind"]
        .as_object()
        .unwrap()
        .values()
        .map(|count| count.as_u64().unwrap())
        .sum();
    assert_eq!(many["instructions"], by_kind);
    let peak = |figures: &Value| figures["peaks"]["matching_entries"].as_u64().unwrap();
    let eager = figures("[control]\npriority = 0\nstream_length = 0", "");
    assert!(4 * peak(&one) < peak(&eager));
    assert!(2 * peak(&figures("[control]\npriority = 0\nstream_length = 1", "")) < peak(&eager));
}

#[test]
fn limits_and_faults_end_a_run_with_their_cause() {
    let endings = [
        ("", "", "forever", 4, "a matching memory is full"),
        ("", "--max-reductions 100", "forever", 4, "--max-reductions"),
        ("", "--max-heap 100k", "forever", 4, "--max-heap"),
        ("", "--timeout 0.2", "between(1, inf, X), X < 0", 4, "--timeout"),
        ("", "", "digit(X), Y is 1 // (X - 2)", 1, "evaluation_error(zero_divisor)"),
        ("", "", "between(1.5, 3, X)", 1, "type_error(integer,1.5)"),
        ("", "", "X > 1", 1, "instantiation_error"),
        ("", "", "digit(X), !", 2, "cannot run `!`"),
        ("", "", "digit(X), write(X)", 2, "--goal:1:11"),
        ("[pe]\napus = 0", "", "true", 2, "pe.apus must be from 1"),
    ];
    for (settings, options, goal, expected, cause) in endings {
        let (status, stderr, _) = with_settings(settings, options, PAPER, goal);
        assert!(status == Some(expected) && stderr.contains(cause), "{goal}: {status:?}\n{stderr}");
    }
}

#[test]
fn the_graph_of_append_has_the_operators_of_the_paper() {
    let (status, graph, warnings) = run(&["emit", "graph"], &format!("{PAPER} main :- nl."), "");
    assert!(status == Some(0) && warnings.contains("`main/0` is left out"), "{warnings}");
    for operator in [
        "unify-with-nil",
        "decompose-list",
        "term-unify",
        "check-consistency",
        "subs",
        "share",
        "create-stream",
        "append-stream",
    ] {
        assert!(graph.contains(&format!("\"{operator}\"")), "{operator}");
    }
}

#[test]
fn a_comparison_has_it_as_a_third_column() {
    let (status, text, _) = run(&["compare", "--pes", "2", "--goal", "digit(X), X > 1"], PAPER, "");
    assert!(
        status == Some(0)
            && text
                .lines()
                .any(|line| line.starts_with("the search") && line.ends_with("dataflow")),
        "{text}"
    );
    let (status, text, _) = run(&["compare", "--goal", "once(digit(X))"], PAPER, "");
    assert!(status == Some(0) && text.contains("There is no third column"), "{text}");
}
