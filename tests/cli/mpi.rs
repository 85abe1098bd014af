//! Jobs of Open MPI on this machine, over shared memory and over TCP on loopback.

use std::path::Path;
use std::process::{Command, Output, Stdio};

use crate::clusters::node_benchmarks;
use crate::harness::{Case, text};

const SHARED_MEMORY: &str = "--mca btl self,vader";
const TCP: &str = "--mca btl self,tcp --mca btl_tcp_if_include lo";

/// `ranks` says how many run `kl1 run` with which words.
fn job(network: &str, folder: &Path, ranks: &[(u32, &str)]) -> Output {
    let mut command = Command::new("mpirun");
    command.args(
        format!(
            "--oversubscribe --timeout 120 --mca pml ob1 --mca oob_tcp_if_include lo {network}"
        )
        .split_whitespace(),
    );
    // SAFETY: `geteuid` has no preconditions.
    command.args((unsafe { libc::geteuid() } == 0).then_some("--allow-run-as-root"));
    for (index, (count, words)) in ranks.iter().enumerate() {
        command.args((index > 0).then_some(":")).args([
            "-n",
            &count.to_string(),
            env!("CARGO_BIN_EXE_kl1"),
        ]);
        command.args(["run", "--transport", "mpi"]).args(words.split_whitespace());
    }
    command.current_dir(folder).stdin(Stdio::null()).output().expect("mpirun is installed")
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
