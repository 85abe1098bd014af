//! Jobs of Open MPI on this machine, over shared memory and over TCP on loopback.

use std::path::Path;
use std::process::{Command, Output, Stdio};

use kl1::{Config, Engine, Error, Source, Transport};

use crate::clusters::node_benchmarks;
use crate::harness::{Case, text};

const SHARED_MEMORY: &str = "--mca btl self,vader";
const TCP: &str = "--mca btl self,tcp --mca btl_tcp_if_include lo";

fn mpirun(network: &str) -> Command {
    let mut command = Command::new("mpirun");
    command.args(
        format!(
            "--oversubscribe --timeout 120 --mca mpi_yield_when_idle 1 --mca pml ob1 --mca oob_tcp_if_include lo {network}"
        )
        .split_whitespace(),
    );
    // SAFETY: `geteuid` has no preconditions.
    command.args((unsafe { libc::geteuid() } == 0).then_some("--allow-run-as-root"));
    command.stdin(Stdio::null());
    command
}

/// `ranks` says how many run `kl1 run` with which words.
fn job(network: &str, folder: &Path, ranks: &[(u32, &str)]) -> Output {
    let mut command = mpirun(network);
    for (index, (count, words)) in ranks.iter().enumerate() {
        command.args((index > 0).then_some(":")).args([
            "-n",
            &count.to_string(),
            env!("CARGO_BIN_EXE_kl1"),
        ]);
        command.args(["run", "--transport", "mpi"]).args(words.split_whitespace());
    }
    command.current_dir(folder).output().expect("mpirun is installed")
}

fn check(network: &str, count: u32) {
    for case in Case::all_in("tests/clusters").into_iter().chain(node_benchmarks()) {
        let folder = tempfile::tempdir().unwrap();
        let mut words = String::new();
        for file in &case.files {
            let name = file.file_name().unwrap().to_str().unwrap();
            std::fs::copy(file, folder.path().join(name)).unwrap();
            words += &format!("{name} ");
        }
        let output = job(network, folder.path(), &[(count, &(words.clone() + &case.options))]);
        let stderr = text(&output.stderr);
        assert_eq!(
            (output.status.code(), text(&output.stdout)),
            (Some(case.status), text(&case.stdout)),
            "{words}: {stderr}"
        );
        assert!(case.stderr.iter().all(|part| stderr.contains(part)), "{words}: {stderr}");
    }
}

#[test]
fn over_shared_memory() {
    check(SHARED_MEMORY, 3);
}

#[test]
fn over_tcp() {
    check(TCP, 2);
}

fn two_programs(first: &str, second: &str) -> Output {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a.kl1"), first).unwrap();
    std::fs::write(folder.path().join("b.kl1"), second).unwrap();
    let other = if first == second { "a.kl1" } else { "b.kl1" };
    job(SHARED_MEMORY, folder.path(), &[(1, "a.kl1"), (1, other)])
}

#[test]
fn ranks_with_different_programs_refuse_to_start() {
    let output = two_programs("main :- builtin:print(1).", "main :- builtin:print(2).");
    assert_eq!((output.status.code(), text(&output.stdout)), (Some(1), String::new()));
    assert!(text(&output.stderr).contains("has another program"));
}

#[test]
fn a_rank_that_cannot_compile_ends_the_job() {
    let output = two_programs("main.", "main :- missing.");
    assert_eq!(output.status.code(), Some(2));
    assert!(text(&output.stderr).contains("missing"));
}

#[test]
fn a_rank_that_dies_ends_the_job() {
    let program = r#"main :- die(X)@node(1), klicio:klicio([stdout(normal([putt(X)]))]).
        die(X) :- unix:unix([system("kill -KILL $PPID", X)])."#;
    let output = two_programs(program, program);
    assert_eq!(
        (output.status.code(), text(&output.stdout)),
        (Some(128 + libc::SIGKILL), String::new())
    );
    assert!(text(&output.stderr).contains("rank 1"));
}

#[test]
fn a_long_packet_arrives_whole() {
    let program = "main :- new_string(Empty, 20000000, 8), set_string_element(Empty, 19999999, 7, Text), send(Text).
        send(Text) :- string(Text, _, 8) | last(Text, X)@node(1), klicio:klicio([stdout(normal([putt(X)]))]).
        last(Text, X) :- string_element(Text, 19999999, X).";
    let output = two_programs(program, program);
    assert_eq!((output.status.code(), text(&output.stdout)), (Some(0), "7".into()));
}

#[test]
fn a_timeout_ends_a_job_with_a_rank_that_is_stuck() {
    for stuck in [0, 1] {
        let folder = tempfile::tempdir().unwrap();
        let program = format!(
            r#"main :- stop@node({stuck}). stop :- unix:unix([system("kill -STOP $PPID", _)])."#
        );
        std::fs::write(folder.path().join("a.kl1"), program).unwrap();
        let output = job(SHARED_MEMORY, folder.path(), &[(2, "--timeout 2 a.kl1")]);
        assert_eq!(output.status.code(), Some(4), "{}", text(&output.stderr));
    }
}

/// Each rank of this job is this test again, as a host.
#[test]
fn a_host_makes_many_calls_and_drops_its_engine_on_another_thread() {
    if std::env::var_os("OMPI_COMM_WORLD_RANK").is_none() {
        let mut command = mpirun(SHARED_MEMORY);
        command.args(["-n", "4"]).arg(std::env::current_exe().unwrap());
        let output =
            command.args(["--nocapture", "mpi::a_host_makes_many_calls"]).output().unwrap();
        assert!(output.status.success(), "{}", text(&output.stderr));
        return assert!(text(&output.stdout).contains("all calls made"));
    }
    let mut engine = Engine::new(Config::new().transport(Transport::Mpi)).unwrap();
    engine.load([Source::new("m.kl1", "main.")]).unwrap();
    (0..600).for_each(|_| engine.run_main().unwrap());
    if engine.is_principal() {
        let refusal = engine.run_main();
        assert!(
            matches!(&refusal, Err(Error::Network(why)) if why.contains("has left")),
            "{refusal:?}"
        );
        println!("all calls made");
    }
    std::thread::spawn(move || drop(engine)).join().unwrap();
}
