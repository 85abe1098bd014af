//! Descriptors, child processes, data files, and the limits while a program waits for any of them.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{FromRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::ptr::{null, null_mut};
use std::time::Duration;

use crate::harness::{Case, check_all, kl1, project, run_source, text};

const ALONE: [&str; 3] = ["", "--eager", "--engine interp"];
const OTHERS: [&str; 4] = ["--engine pimp", "--pes 4", "--pes 4 --engine pimp", "--clusters 2"];

fn configurations() -> Vec<String> {
    ALONE.into_iter().chain(OTHERS).map(String::from).collect()
}

/// Runs a script in a folder of its own, with the command as `$KL1` and these programs in `$TESTS`.
fn shell(script: &str) -> Output {
    let (folder, mut command) = (tempfile::tempdir().unwrap(), Command::new("sh"));
    command.env("KL1", env!("CARGO_BIN_EXE_kl1")).env("TESTS", project("tests/posix"));
    command.args(["-c", script]).current_dir(&folder).output().unwrap()
}

#[test]
fn programs() {
    check_all(&Case::all_in("tests/posix/programs"), &configurations());
}

#[test]
fn forking() {
    check_all(&Case::all_in("tests/posix/forking"), &ALONE.map(String::from));
}

#[test]
fn memory_outside_the_heap_is_limited() {
    for case in Case::all_in("tests/posix/limits") {
        for configuration in ["", "--pes 4"] {
            let (file, options) = (case.files[0].display(), &case.options);
            let end =
                shell(&format!("ulimit -v 1000000; $KL1 run '{file}' {options} {configuration}"));
            let stderr = text(&end.stderr);
            assert_eq!(end.status.code(), Some(case.status), "{file}: {stderr}");
            assert!(stderr.contains("(--max-heap)"), "{file}: {stderr}");
        }
    }
}

#[test]
fn more_goals_may_wait_than_there_are_descriptors() {
    for configuration in ["", "--pes 4", "--engine pimp"] {
        let run = format!("$KL1 run --timeout 60 {configuration} $TESTS/many_writers.kl1");
        let end = shell(&format!("ulimit -n 64; {run} | (sleep 0.5; wc -l)"));
        assert_eq!(text(&end.stdout).trim(), "1500", "{}", text(&end.stderr));
    }
}

#[test]
fn one_connection_among_many_carries_its_messages() {
    let end = shell(
        "$KL1 run --timeout 60 --max-heap 8M $TESTS/connections.kl1 --goal 'run(400, 500, _)'",
    );
    assert_eq!(end.status.code(), Some(7), "{}", text(&end.stderr));
}

#[test]
fn a_goal_can_wait_with_no_descriptor_left() {
    let program = r#"main :- fill(normal(_)).
        fill(normal(_)) :- unix:unix([read_open("/dev/null", Next)]), fill(Next).
        fill(abnormal) :- io:instream([gett(T)]), io:outstream([print(T)])."#;
    let end = shell(&format!(
        "echo '{program}' > a.kl1; (sleep 0.3; echo 'late.') | (ulimit -n 20; $KL1 run --timeout 60 a.kl1)"
    ));
    assert_eq!(text(&end.stdout), "late", "{}", text(&end.stderr));
}

#[test]
fn a_run_that_never_waits_opens_no_descriptor() {
    let program = r#"main :- unix:unix([stdout(normal([putc(33), fflush(Z)]))]), next(Z).
        next(0) :- unix:unix([read_open("/dev/null", A), read_open("/dev/null", B)]), show(A, B).
        show(normal(_), abnormal)."#;
    let end = shell(&format!("echo '{program}' > a.kl1; ulimit -n 4; exec $KL1 run a.kl1"));
    assert!(end.status.success(), "{}", text(&end.stderr));
}

/// The end that nobody reads, and the end to write to.
fn unread_outputs() -> [(OwnedFd, OwnedFd); 3] {
    let (mut master, mut slave) = (0, 0);
    // SAFETY: the call fills in two new descriptors, and the other pointers may be null.
    let terminal = unsafe {
        assert_eq!(libc::openpty(&raw mut master, &raw mut slave, null_mut(), null(), null()), 0);
        (OwnedFd::from_raw_fd(master), OwnedFd::from_raw_fd(slave))
    };
    let (pipe, sockets) = (std::io::pipe().unwrap(), UnixStream::pair().unwrap());
    [terminal, (pipe.0.into(), pipe.1.into()), (sockets.0.into(), sockets.1.into())]
}

fn end_of(mut child: Child) -> ExitStatus {
    for _ in 0..6000 {
        match child.try_wait().unwrap() {
            Some(status) => return status,
            None => std::thread::sleep(Duration::from_millis(10)),
        }
    }
    child.kill().unwrap();
    panic!("it has not ended: {}", child.wait().unwrap());
}

/// Ways to write more than any buffer holds: in a stream, by `print`, at the end of the run, as a
/// binding and as a trace.
const WRITERS: &str = "
    stream :- new_string(S, 999999, 8), io:outstream([fwrite(S), fflush(_)]).
    print :- new_string(S, 99999, 8), builtin:print(S), builtin:print(S), builtin:print(S).
    last :- new_string(S, 999999, 8), io:outstream([fwrite(S)]).
    loop :- loop.";
const WRITING: [&str; 5] = [
    "--goal stream",
    "--goal print",
    "--goal last",
    "--goal new_string(S,999999,8)",
    "--goal loop --trace",
];

fn start_writing(arguments: &str, folder: &tempfile::TempDir, output: OwnedFd) -> Child {
    std::fs::write(folder.path().join("a.kl1"), WRITERS).unwrap();
    let mut command = kl1(&format!("run a.kl1 {arguments}"));
    command.current_dir(folder).stdout(output.try_clone().unwrap()).stderr(output).spawn().unwrap()
}

#[test]
fn the_timeout_ends_a_write_that_nobody_reads() {
    let folder = tempfile::tempdir().unwrap();
    for arguments in WRITING {
        for (_unread, output) in unread_outputs() {
            let child = start_writing(&format!("{arguments} --timeout 0.2"), &folder, output);
            assert_eq!(end_of(child).code(), Some(4), "{arguments}");
        }
    }
}

#[test]
fn the_first_signal_ends_a_write_that_nobody_reads() {
    let folder = tempfile::tempdir().unwrap();
    for arguments in WRITING {
        for (unread, output) in unread_outputs() {
            let (child, mut unread) =
                (start_writing(arguments, &folder, output), File::from(unread));
            unread.read_exact(&mut [0]).unwrap();
            // SAFETY: the child has not been waited for, so its number is still its own.
            unsafe { libc::kill(child.id() as i32, libc::SIGTERM) };
            assert_eq!(end_of(child).signal(), Some(libc::SIGTERM), "{arguments}");
        }
    }
}

#[test]
fn the_timeout_ends_an_endless_term_or_line() {
    for goal in ["io:instream([gett(_)])", "builtin:readint(_)"] {
        let end = shell(&format!(
            "echo > a.kl1; $KL1 run a.kl1 --timeout 0.05 --goal '{goal}' < /dev/zero"
        ));
        assert!(text(&end.stderr).contains("(--timeout)"), "{goal}: {}", text(&end.stderr));
    }
}

#[test]
fn terms_that_arrive_a_byte_at_a_time_are_read_before_the_input_ends() {
    let folder = tempfile::tempdir().unwrap();
    let program = "main :- io:instream([gett(A), getwt(B)]), io:outstream([putt([A, B])]).";
    std::fs::write(folder.path().join("a.kl1"), program).unwrap();
    let data = "\u{feff}% one. two\r\n'\u{e9}'.\r\n\r\nb c.\r\nd.\r";
    let wide = data.encode_utf16().flat_map(u16::to_be_bytes).collect();
    for bytes in [Vec::from(data), wide] {
        let mut command = kl1("run a.kl1 --timeout 60");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.current_dir(&folder).spawn().unwrap();
        let mut input = child.stdin.take().unwrap();
        for byte in bytes {
            input.write_all(&[byte]).unwrap();
            std::thread::sleep(Duration::from_millis(3));
        }
        let end = child.wait_with_output().unwrap();
        assert_eq!(text(&end.stdout), "['\u{e9}',normal(atom(d))]");
        assert!(text(&end.stderr).starts_with("standard input:4: syntax error"));
    }
}

#[test]
fn lines_of_integers_may_end_in_any_way() {
    let program = "main :- builtin:readint(A), ( wait(A) -> builtin:readint(B) ), io:outstream([print([A, B])]).";
    for data in [r"\357\273\2771\r\n2\r\n", r"1\r2", r"\377\3761\0\r\0\n\0002\0"] {
        let end = shell(&format!("echo '{program}' > a.kl1; printf '{data}' | $KL1 run a.kl1"));
        assert_eq!(text(&end.stdout), "[1,2]", "{data}");
    }
}

#[test]
fn windows_1252_is_not_taken_for_shift_jis() {
    let source = |text: &[u8]| [b"main :- io:outstream([fwrite(\"", text, b"\")])."].concat();
    assert_eq!(run_source("run", source(b"wait\x85\\n")).stdout, b"wait\x85\n");
    let quoted = source(b"\x93so\x94\\n");
    assert!(text(&run_source("run", &quoted).stderr).contains("--encoding"));
    assert_eq!(run_source("run --encoding windows-1252", &quoted).stdout, b"\x93so\x94\n");
}

#[test]
fn a_settings_file_may_be_stored_as_a_source_may() {
    for data in [r"\357\273\277version = 1\r# caf\351\r", r"\377\376v\0e\0r\0s\0i\0o\0n\0=\0001\0"]
    {
        let end = shell(&format!(
            "printf '{data}' > s; echo main. > a.kl1; $KL1 run a.kl1 --pimp-settings s"
        ));
        assert!(end.status.success(), "{}", text(&end.stderr));
    }
}

#[test]
fn the_repl_gives_a_signal_back_after_a_goal() {
    for (signal, goal) in
        [(libc::SIGTERM, "unix:unix([signal_stream(15, _)])"), (libc::SIGINT, "true")]
    {
        let mut child = kl1("repl").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut input = child.stdin.take().unwrap();
        writeln!(input, "{goal}\n:help").unwrap();
        let mut output = child.stdout.take().unwrap();
        output.read_exact(&mut [0]).unwrap();
        // SAFETY: the child has not been waited for, so its number is still its own.
        unsafe { libc::kill(child.id() as i32, signal) };
        assert_eq!(end_of(child).signal(), Some(signal));
    }
}
