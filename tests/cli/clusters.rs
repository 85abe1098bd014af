//! Programs that use several clusters.

use crate::harness::{Case, check_all, cluster_configurations, project, run_source, text};

pub fn node_benchmarks() -> Vec<Case> {
    let case = |(name, size, printed): (&str, u32, &str)| {
        let mut case = Case::read(project(&format!("bench/programs/nodes/{name}.kl1")));
        case.files.push(project("bench/programs/support.kl1"));
        Case { options: format!("-- {size}"), stdout: format!("{printed}\n").into(), ..case }
    };
    [("calls", 300, "8517"), ("stream", 20_000, "181280"), ("farm", 2, "28")].map(case).into()
}

#[test]
fn programs() {
    check_all(&Case::all_in("tests/clusters"), &cluster_configurations());
}

#[test]
fn benchmarks() {
    check_all(
        &node_benchmarks(),
        &["--clusters 1", "--clusters 2", "--clusters 3 --pes 2"].map(String::from),
    );
}

#[test]
fn export_tables_end_empty_and_messages_are_counted() {
    for name in ["pipeline", "passed_along", "reference_loops", "shoen_ends"] {
        let case = Case::read(project(&format!("tests/clusters/{name}.kl1")));
        let statistics = case.run("--clusters 4 --audit --shuffle 3").unwrap();
        assert_eq!(statistics["exports_left"], 0, "{name}");
        assert!(statistics["traffic"]["throw"]["bytes"].as_u64() > Some(0), "{name}");
    }
}

#[test]
fn a_goal_gets_bindings_from_other_nodes() {
    let source = "here(At) :- current_node(Node, Nodes), At = [Node/Nodes].";
    let output = run_source("run --clusters 3 --goal here(X)@node(5)", source);
    assert_eq!(text(&output.stdout), "X = [2/3]\n");
}

#[test]
fn limits_stop_every_cluster() {
    let source = "main :- grow([])@node(1), spin@node(2). spin :- spin. grow(Xs) :- grow([x|Xs]).";
    for limit in ["--max-heap 8M", "--max-reductions 100000", "--timeout 0.1"] {
        let output = run_source(&format!("run --clusters 3 {limit}"), source);
        assert_eq!(output.status.code(), Some(4), "{limit}");
    }
}

#[test]
fn tables_and_packets_count_against_the_heap_limit() {
    // In the heap alone, either would fit.
    let source = "exports :- variables(150000, [], List), new_vector(Vector, List), send(Vector).
        variables(0, Made, List) :- List = Made.
        variables(N, Made, List) :- N > 0 | variables(~(N - 1), [_|Made], List).
        packets :- new_string(Text, 3000000, 8), send(Text).
        send(X) :- wait(X) | keep(X)@node(1), keep(X)@node(2), keep(X)@node(3), keep(X)@node(4).
        keep(_).";
    for goal in ["exports", "packets"] {
        let output = run_source(&format!("run --clusters 5 --max-heap 8M --goal {goal}"), source);
        assert!(
            output.status.code() == Some(4) && text(&output.stderr).contains("--max-heap"),
            "{goal}"
        );
    }
}

#[cfg(not(feature = "mpi"))]
#[test]
fn a_build_without_mpi_says_so() {
    let output = run_source("run --transport mpi", "main.");
    assert_eq!(output.status.code(), Some(2));
    assert!(text(&output.stderr).contains("--features mpi"));
}
