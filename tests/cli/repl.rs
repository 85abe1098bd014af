//! What can be typed in the REPL.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::fd::FromRawFd;
use std::ptr::{null, null_mut};

use crate::harness::{kl1, text};

/// The standard output and error of a session that has loaded a module `sums`.
fn session(input: &str) -> (String, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.kl1"), ":- module sums.\nsum(A, B, C) :- C := A + B.").unwrap();
    fs::write(folder.path().join("input"), input).unwrap();
    let input = File::open(folder.path().join("input")).unwrap();
    let output = kl1("repl a.kl1 --timeout 60").current_dir(&folder).stdin(input).output().unwrap();
    assert!(output.status.success());
    (text(&output.stdout), text(&output.stderr))
}

#[test]
fn goals_go_on_over_lines() {
    let said =
        session("sum(1,\n2, X),\nY :=\nX * 2 % twice\n?- S = \"a\nb\". T = 1.\nhalt.\nU = 1");
    assert_eq!(said, ("X = 3\nY = 6\nS = \"a\\nb\"\nT = 1\n".into(), String::new()));
    let (output, errors) = session("sum(1,\n:list\nsum(2,");
    assert_eq!((&output[..], errors.matches("not finished").count()), ("sums:sum/3\n", 2));
}

#[test]
fn typed_clauses_join_the_module_of_the_files() {
    let (output, errors) = session(
        "even(0, R) :- R = yes.
        odd(0, R) :- R = no.
        otherwise.
        even(N, R) :-
            sum(N, -1, M), next(M, R).
        next(N, R) :- odd(N, R).
        odd(N, R) :- N > 0 | even(~(N - 1), R).
        even(7, A)
        :reload
        even(8, B)
        sum(_, _, _) :- true.
        wrong(X) :- X is 1.
        :forget next
        next(_, R) :- R = other.
        even(8, C)
        :forget
        :list",
    );
    assert_eq!(output, "A = no\nB = yes\nC = other\nsums:sum/3\n", "{errors}");
    for part in ["note: undefined predicate `sums:next/2`", "is defined in a file", "`X := Expr"] {
        assert!(errors.contains(part), "{part}: {errors}");
    }
}

#[test]
fn tracing_is_switched_on_and_off() {
    let (_, errors) = session("sum(1, 1, _)\n:trace sum\nsum(2, 2, _)\n:notrace\nsum(3, 3, _)");
    assert!(errors.contains("sum(2,2,") && errors.lines().count() == 1, "{errors}");
    assert!(session(":trace sun").1.contains("did you mean `sum`?"));
}

#[test]
fn a_terminal_keeps_output_that_has_no_final_newline() {
    const COLUMNS: u16 = 40;
    let (mut master, mut slave) = (0, 0);
    let size = libc::winsize { ws_row: 24, ws_col: COLUMNS, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: the pointers are to locals, and the two new descriptors get one owner each.
    let (mut master, slave) = unsafe {
        assert_eq!(
            libc::openpty(&raw mut master, &raw mut slave, null_mut(), null(), &raw const size),
            0
        );
        for descriptor in [master, slave] {
            libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC);
        }
        (File::from_raw_fd(master), File::from_raw_fd(slave))
    };
    let state = tempfile::tempdir().unwrap();
    let mut child = (kl1("repl").env("TERM", "xterm").env("XDG_STATE_HOME", state.path()))
        .stdin(slave.try_clone().unwrap())
        .stdout(slave.try_clone().unwrap())
        .stderr(slave)
        .spawn()
        .unwrap();
    let mut screen = String::new();
    let mut answer = |after: &str, line: &str| {
        while !screen.split_once(after).is_some_and(|(_, rest)| rest.contains("?- ")) {
            let mut bytes = [0; 1024];
            let length = master.read(&mut bytes).unwrap();
            screen += &text(&bytes[..length]);
        }
        master.write_all(line.as_bytes()).unwrap();
    };
    answer("", "io:outstream([print(~(111 * 111))])\r");
    answer("12321", ":quit\r");
    assert!(child.wait().unwrap().success());
    assert!(screen.contains(&format!("12321{}\r", " ".repeat(COLUMNS.into()))), "{screen:?}");
}
