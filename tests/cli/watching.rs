//! The tracer, the profiler and the REPL.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::harness::{kl1, run_source, text};

const WAITER: &str = "main :- double(X, _), give(X)@lower_priority.
double(X, Y) :- integer(X) | Y := 2 * X.
give(X) :- X = 21.";

#[test]
fn a_trace_shows_each_event_with_steady_names() {
    let expected = "\
reduce  main:main
suspend main:double(_1,_2) on _1
reduce  main:give(_1)
resume  main:double(21,_2)
reduce  main:double(21,_2)
";
    assert_eq!(text(&run_source("run --trace", WAITER).stderr), expected);
    assert_eq!(
        text(&run_source("run --trace=give/1,io:", WAITER).stderr),
        "reduce  main:give(_1)\n"
    );
}

#[test]
fn a_profile_counts_alike_on_each_engine() {
    let source = format!("{WAITER}\nloop(0). loop(N) :- N > 0 | main, loop(~(N - 1)).");
    for engine in ["", "--eager", "--engine interp"] {
        let table =
            text(&run_source(&format!("run --profile --goal loop(5000) {engine}"), &source).stderr);
        let row = |name: &str| {
            let words: Vec<&str> = table
                .lines()
                .find(|line| line.contains(name))
                .unwrap()
                .split_whitespace()
                .collect();
            (words[0].to_owned(), words[2].to_owned())
        };
        assert_eq!(row("main:loop/1 at test.kl1:4"), ("5001".into(), "0".into()), "{table}");
        assert_eq!(row("main:double/2"), ("5000".into(), "5000".into()), "{table}");
    }
}

#[test]
fn the_repl_reloads_and_outlives_errors_and_interrupts() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("my file.kl1");
    let rewrite = |value: &str| {
        let spin = r#"spin :- klicio:klicio([stdout(normal([fwrite("spinning\n"), fflush(R)]))]), loop(R).
            loop(R) :- wait(R) | loop(R)."#;
        std::fs::write(&file, format!("value(X) :- X = {value}.\n{spin}")).unwrap();
    };
    let mut command = kl1("repl");
    command
        .current_dir(&folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let (mut input, mut output) =
        (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()).lines());
    let mut ask = |lines: &str| {
        writeln!(input, "{lines}").unwrap();
        output.next().unwrap().unwrap()
    };
    rewrite("1");
    assert_eq!(ask(":load 'my file.kl1'\nvalue(X)."), "X = 1");
    rewrite("2");
    assert_eq!(ask(":reload\nvalue(3)\nmissing\n:what\nvalue(X)"), "X = 2");
    rewrite("(");
    assert_eq!(ask(":reload\nspin"), "spinning");
    // SAFETY: the child has not been waited for, so its number is still its own.
    unsafe { libc::kill(child.id() as i32, libc::SIGINT) };
    assert_eq!(ask("value(X)"), "X = 2");
    drop(input);
    let end = child.wait_with_output().unwrap();
    let errors = text(&end.stderr);
    assert!(end.status.success(), "{errors}");
    for part in ["unification failed", "missing", "unknown command", "my file.kl1:1", "interrupted"]
    {
        assert!(errors.contains(part), "{part}: {errors}");
    }
}

#[test]
fn completions_know_the_options() {
    assert!(text(&kl1("completions bash").output().unwrap().stdout).contains("--max-heap"));
}

#[test]
fn the_repl_outlives_a_line_that_is_not_text() {
    let mut input = tempfile::NamedTempFile::new().unwrap();
    input.write_all(b"X = 1.\nY = \"\xff\".\nZ = 2.\n").unwrap();
    let output = kl1("repl").stdin(input.reopen().unwrap()).output().unwrap();
    assert_eq!(text(&output.stdout), "X = 1\nZ = 2\n");
    assert!(text(&output.stderr).contains("not UTF-8"), "{output:?}");
}
