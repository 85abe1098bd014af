//! The command line, and how the process behaves among others.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Stdio};

use tempfile::TempDir;

use crate::harness::{kl1, run_source, text};

const APPEND: &str =
    "append([], Y, Z) :- Z = Y.\nappend([A|X], Y, Z) :- Z = [A|W], append(X, Y, W).\n";

fn status_and_stderr(arguments: &str, source: &str) -> (i32, String) {
    let output = run_source(arguments, source);
    (output.status.code().unwrap(), text(&output.stderr))
}

/// Starts `source` with pipes for its standard streams.
fn start(arguments: &str, source: &str) -> (Child, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("test.kl1"), source).unwrap();
    let mut command = kl1(arguments);
    command
        .arg("test.kl1")
        .current_dir(&folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    (command.spawn().unwrap(), folder)
}

fn next_line(child: &mut Child) -> String {
    let mut line = String::new();
    BufReader::with_capacity(1, child.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
    line
}

#[test]
fn a_goal_prints_its_bindings() {
    let output = run_source("run --goal append([1],[Y],X),Z:=2*3", APPEND);
    assert_eq!(text(&output.stdout), "Y = _1\nX = [1,_1]\nZ = 6\n");
    assert_eq!(status_and_stderr("run --goal apend(_,_,_)", APPEND).0, 2);
}

#[test]
fn usage_errors_name_their_cause() {
    for (arguments, cause) in [
        ("run", "main:main/0 is not defined"),
        ("run missing.kl1", "cannot read missing.kl1"),
        ("run --pes 0", "--pes"),
        ("run --max-heap much", "expected a size"),
        ("run --timeout=-1", "seconds"),
        ("emit c", "kl1b"),
    ] {
        let (status, stderr) = status_and_stderr(arguments, APPEND);
        assert!(status == 2 && stderr.contains(cause), "{arguments}: {status} {stderr}");
    }
}

#[test]
fn check_reports_every_error_and_runs_nothing() {
    let (status, stderr) = status_and_stderr("check", "main :- p(1, 2), q(.\np(X) :- prnt(a).\n");
    assert_eq!(status, 2);
    for part in ["test.kl1:1:", "expected a term", "did you mean `print/1`", "`X` occurs only once"]
    {
        assert!(stderr.contains(part), "{part}: {stderr}");
    }
    assert_eq!(status_and_stderr("check", "main :- unix:exit(9)."), (0, String::new()));
}

#[test]
fn listings_have_a_heading_for_each_predicate() {
    for (form, part) in
        [("emit ir", "private: A2 is a hole"), ("emit clif", "brif"), ("emit asm", "ret")]
    {
        let listing = text(&run_source(form, APPEND).stdout);
        assert!(
            listing.starts_with(";; main:append/3 at test.kl1:1\n;; append([], Y, Z) :- Z = Y.\n"),
            "{listing}"
        );
        assert!(listing.contains(part));
    }
}

#[test]
fn unsafe_abstract_code_is_refused_with_its_line() {
    let folder = tempfile::tempdir().unwrap();
    for (body, cause) in [
        ("collect_list(a0).\nproceed.", "not assigned"),
        ("execute(far:p/0).", "undefined predicate `far:p/0`"),
    ] {
        std::fs::write(
            folder.path().join("a.kl1b"),
            format!("kl1b(1).\npredicate(main:main/0).\ncommit.\n{body}"),
        )
        .unwrap();
        let output = kl1("run a.kl1b").current_dir(&folder).output().unwrap();
        let stderr = text(&output.stderr);
        assert!(
            output.status.code() == Some(2)
                && stderr.contains("a.kl1b:4:")
                && stderr.contains(cause),
            "{stderr}"
        );
    }
}

#[test]
fn statistics_count_each_processor() {
    let (_, stderr) = status_and_stderr("run --stats --pes 2 --goal append([1,2],[],_)", APPEND);
    let words: Vec<&str> = stderr.split_whitespace().collect();
    assert_eq!(words[..2], ["reductions", "4"]);
    assert_eq!(words[words.len() - 8..], ["0", "4", "0", "0", "1", "0", "0", "0"]);
}

#[test]
fn a_closed_pipe_ends_the_program_quietly() {
    let source = "main :- klicio:klicio([stdout(normal(S))]), lines(0, S).
        lines(0, S) :- S = [putt(line), nl, sync(R)|T], lines(R, T).";
    let (mut child, _folder) = start("run --timeout 60", source);
    assert_eq!(next_line(&mut child), "line\n");
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), text(&output.stderr)), (Some(0), String::new()));
}

#[test]
fn a_prompt_is_seen_and_other_goals_run_while_input_is_awaited() {
    let source = "main :- klicio:klicio([stdin(normal([gett(X)])), stdout(normal([putt(N), nl, putt(X), nl]))]),
            count(100000, N)@lower_priority.
        count(0, N) :- N = counted.
        count(K, N) :- K > 0 | count(~(K - 1), N).";
    for pes in [1, 3] {
        let (mut child, _folder) = start(&format!("run --timeout 60 --pes {pes}"), source);
        assert_eq!(next_line(&mut child), "counted\n");
        child.stdin.as_mut().unwrap().write_all(b"f(a,\n b). ").unwrap();
        assert_eq!(next_line(&mut child), "f(a,b)\n");
        assert!(child.wait().unwrap().success());
    }
}

#[test]
fn a_signal_ends_the_process_after_its_output_is_written() {
    let source = "main :- klicio:klicio([stdout(normal([putt(started), nl, fflush(_), putt(buffered), sync(R)|_]))]), spin(R).
        spin(0) :- spin(0).";
    let (mut child, _folder) = start("run --timeout 60", source);
    assert_eq!(next_line(&mut child), "started\n");
    assert!(
        std::process::Command::new("sh")
            .args(["-c", &format!("kill {}", child.id())])
            .status()
            .unwrap()
            .success()
    );
    let mut rest = String::new();
    child.stdout.take().unwrap().read_to_string(&mut rest).unwrap();
    assert_eq!((child.wait().unwrap().signal(), &rest[..]), (Some(15), "buffered"));
}

#[test]
fn output_that_waits_for_a_slow_reader_is_not_lost_at_exit() {
    let source = "main :- lines(100000, S), klicio:klicio([stdout(normal(S))]), unix:exit(5).
        lines(0, S) :- S = [].
        lines(N, S) :- N > 0 | S = [fwrite(\"0123456789\")|T], lines(~(N - 1), T).";
    let (child, _folder) = start("run", source);
    std::thread::sleep(std::time::Duration::from_millis(300));
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stdout.len()), (Some(5), 1_000_000));
}

#[test]
fn fork_is_refused_on_several_processors() {
    let output = run_source("run --pes 2 --goal unix:unix([fork(A),fork_with_pipes(B)])", APPEND);
    assert_eq!(text(&output.stdout), "A = -1\nB = abnormal\n");
}

#[test]
fn many_warnings_are_counted_by_a_run_and_shown_by_a_check() {
    let source = "main. unused(A, B, C, D, E, F).";
    assert_eq!(text(&run_source("run", source).stderr), "6 warnings; `kl1 check` shows them\n");
    assert_eq!(text(&run_source("check", source).stderr).matches("occurs only once").count(), 6);
}
