//! Prolog through the command. The `.out` files of `tests/prolog` are SWI-Prolog's, unless a file says otherwise.

use std::fs;
use std::process::Output;

use kl1_generator::prolog::{Dialect, disagreements};

use crate::harness::{Case, TINY_HEAP, check_all, kl1, project, text};

/// Runs the command in a folder that has `source` as `test.pl` and `input` as its standard input.
pub fn run(arguments: &[&str], source: &str, input: &str) -> (Option<i32>, String, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("test.pl"), source).unwrap();
    fs::write(folder.path().join("input"), input).unwrap();
    let input = fs::File::open(folder.path().join("input")).unwrap();
    let Output { status, stdout, stderr } =
        kl1("").args(arguments).arg("test.pl").current_dir(&folder).stdin(input).output().unwrap();
    (status.code(), text(&stdout), text(&stderr))
}

#[test]
fn programs_give_the_same_on_every_machine() {
    let configurations = [
        "",
        "--engine interp --gc copy --pes 4",
        "--gc lrc --pes 4 --shuffle 1",
        "--engine pimp --pes 2",
    ]
    .map(String::from);
    let audited = format!("--pes 3 --shuffle 2 {TINY_HEAP}");
    check_all(&Case::all_in("tests/prolog"), &[&configurations[..], &[audited]].concat());
}

#[test]
fn long_runs_and_endless_branches_stay_within_a_small_heap() {
    check_all(
        &Case::all_in("tests/prolog/long"),
        &["--max-heap 16M", "--max-heap 16M --pes 4"].map(String::from),
    );
}

#[test]
fn generated_programs_agree_with_stored_answers() {
    let answers: Vec<String> = fs::read_to_string(project("tests/prolog/generated.txt"))
        .unwrap()
        .lines()
        .map(String::from)
        .collect();
    assert!(answers.len() > 100);
    let machines = ["", "--pes 4 --shuffle 1", "--engine interp --gc lrc --shuffle 2"];
    for (answers, options) in answers.chunks(40).zip(machines.iter().cycle()) {
        let found =
            disagreements(env!("CARGO_BIN_EXE_kl1").as_ref(), options, answers, Dialect::Full)
                .unwrap();
        assert!(found.is_empty(), "{}", found.join("\n\n"));
    }
}

#[test]
fn the_benchmarks_run_small_on_each_engine() {
    let goals = [
        ("queens", "count(6, C)", "C = 4\n"),
        ("joins", "triple(13, A, B, C), C > 10", "A = 5, B = 12, C = 13\n"),
        ("grammar", "words(3, _W), phrase(sum(3, T), _W)", "T = n+(n+n)\nT = n+n+n\n"),
        ("types", "aggregate_all(count, term(6, [], _, _), N)", "N = 98\n"),
        ("tour", "once(tour(5, [1/1], 1, _T)), length(_T, N)", "N = 25\n"),
        ("colours", "aggregate_all(count, all_differ([_A-_B, _B-_C, _C-_A]), N)", "N = 24\n"),
        (
            "simplify",
            "power(2, [t(0,0,0)-1, t(0,0,1)-1], P)",
            "P = [t(0,0,0)-1,t(0,0,1)-2,t(0,0,2)-1]\n",
        ),
    ];
    for (name, goal, solutions) in goals {
        let source =
            fs::read_to_string(project(&format!("bench/programs/prolog/{name}.pl"))).unwrap();
        for engine in ["jit", "interp", "pimp"] {
            let (status, stdout, stderr) =
                run(&["run", "--engine", engine, "--pes", "2", "--goal", goal], &source, "");
            assert_eq!(
                (status, &stdout[..], &stderr[..]),
                (Some(0), solutions, ""),
                "{name} on {engine}"
            );
        }
    }
}

#[test]
fn faults_are_reported_with_their_cause() {
    let faults = [
        ("main :- assertz(p(1)).", 2, "`assertz/1` is not supported"),
        ("p.\nmain :- p, retract(p).", 2, "test.pl:2:12"),
        (":- table p/1.", 2, "tabling is not supported"),
        (":- use_module(library(clpfd)).", 2, "no constraints"),
        ("main :- p(.", 2, "test.pl:1:11"),
        ("X = X.", 2, "is built in"),
        ("main :- ( true ; p(1) ).", 0, "undefined predicate `p/1`"),
        ("main :- p(1).", 1, "error: undefined predicate p/1"),
        ("main :- fail.", 1, "the goal main/0 failed"),
        ("main :- throw(ball(_)).", 1, "uncaught exception ball(_1)"),
        ("main :- X is 2 ** 59, write(X).", 1, "evaluation_error(int_overflow)"),
        ("main :- X = f(X), write(X).", 1, "acyclic_term"),
        ("main :- halt(7).", 7, ""),
        ("p.", 2, "main:main/0 is not defined"),
    ];
    for (source, expected, cause) in faults {
        let (status, _, stderr) = run(&["run"], source, "");
        assert!(
            status == Some(expected) && stderr.contains(cause),
            "{source}: {status:?}\n{stderr}"
        );
    }
}

#[test]
fn a_goal_without_a_solution_has_status_1() {
    assert_eq!(
        run(&["run", "--goal", "p(2)"], "p(1).", ""),
        (Some(1), "false\n".into(), String::new())
    );
    assert_eq!(run(&["run", "--goal", "p(X), Y = f(Z, _)"], "p(1).", "").1, "X = 1, Y = f(Z,_1)\n");
}

#[test]
fn the_repl_gives_one_solution_for_each_request() {
    let (_, stdout, stderr) =
        run(&["repl"], "p(1). p(2).", "between(1, inf, X).\n;\np(Y).\n;\n;\nq.\np(1)\n");
    assert_eq!(stdout, "X = 1\nX = 2\nY = 1\nY = 2\nfalse\ntrue\n");
    assert!(stderr.contains("undefined predicate q/0"), "{stderr}");
}

#[test]
fn the_translation_runs_by_itself_with_no_warning() {
    let source = fs::read_to_string(project("tests/prolog/corners.pl")).unwrap();
    let output = crate::harness::run_source("run", run(&["emit", "kl1"], &source, "").1);
    assert_eq!(
        (output.stdout, text(&output.stderr)),
        (fs::read(project("tests/prolog/corners.out")).unwrap(), String::new())
    );
}

#[test]
fn a_built_program_has_its_goal() {
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("program");
    assert_eq!(
        run(&["build", "--goal", "p(X)", "-o", program.to_str().unwrap()], "p(1). p(2).", "").0,
        Some(0)
    );
    assert_eq!(
        text(&std::process::Command::new(program).output().unwrap().stdout),
        "X = 1\nX = 2\n"
    );
}
