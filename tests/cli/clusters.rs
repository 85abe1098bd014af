//! Programs that use several clusters.

use crate::harness::{Case, check_all, cluster_configurations, project, run_source, text};

pub fn node_benchmarks() -> Vec<Case> {
    let case = |(name, size, printed): (&str, u32, &str)| {
        let mut case = Case::read(project(&format!("bench/programs/nodes/{name}.kl1")));
        case.files.push(project("bench/programs/support.kl1"));
        Case { options: format!("-- {size}"), stdout: format!("{printed}\n").into(), ..case }
    };
    let cases = [
        ("calls", 300, "8517"),
        ("stream", 20_000, "181280"),
        ("farm", 2, "28"),
        ("search", 7, "40"),
        ("cycles", 20_000, "20000"),
    ];
    cases.map(case).into()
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
fn a_read_carries_less_weight_than_the_release_that_follows_it() {
    let traffic = &node_benchmarks()[0].run("--clusters 2").unwrap()["traffic"];
    // Weights have a variable length, and a read has one field more than a release.
    let [read, release] = ["read", "release"].map(|kind| {
        traffic[kind]["bytes"].as_f64().unwrap() / traffic[kind]["messages"].as_f64().unwrap()
    });
    assert!(read < release, "{traffic}");
}

#[test]
fn a_cyclic_or_shared_term_is_sent_in_about_its_own_size() {
    let case = Case::read(project("tests/clusters/repeated_terms.kl1"));
    let traffic = &case.run("--clusters 3").unwrap()["traffic"];
    let bytes =
        ["throw", "answer_value", "unify"].map(|kind| traffic[kind]["bytes"].as_u64().unwrap());
    assert!(bytes.iter().sum::<u64>() < 20_000, "{traffic}");
}

/// The statistics of a program that has to succeed.
fn statistics_of(source: &str, options: &str) -> serde_json::Value {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("test.kl1");
    std::fs::write(&file, source).unwrap();
    Case::read(file).run(options).unwrap_or_else(|failure| panic!("{failure}"))
}

#[test]
fn a_last_reference_is_transferred() {
    let source = "main :- pass(100, X)@node(1), give(X)@lower_priority. give(X) :- X = done.
        pass(0, done).
        pass(N, X) :- N > 0, Next := N - 1, Node := 1 + N mod 2 | pass(Next, X)@node(Node).";
    for engine in ["--engine interp", "--eager", "--engine pimp"] {
        for collector in ["mrb", "lrc"] {
            let options = format!("--clusters 3 {engine} --gc {collector}");
            let statistics = statistics_of(source, &options);
            assert_eq!(statistics["exports_left"], 0, "{options}");
            assert_eq!(statistics["traffic"]["release"]["messages"], 1, "{options}");
        }
    }
}

#[test]
fn a_dropped_import_is_released_with_no_collection() {
    let source = "main :- send(5). send(0).
        send(N) :- N > 0 | drop(X, f(Y))@node(1), keep(X, Y)@lower_priority, send(~(N - 1)).
        drop(_, f(_)). keep(_, _).";
    let engines = ["--engine interp", "", "--eager", "--engine pimp"];
    let counting = engines.map(|each| (each, "lrc", 10));
    let marking = engines.map(|each| (each, "mrb", 5));
    for (engine, collector, releases) in counting.into_iter().chain(marking) {
        let options = format!("--clusters 2 {engine} --gc {collector}");
        let statistics = statistics_of(source, &options);
        let sent = statistics["traffic"]["release"]["messages"].as_u64();
        assert!(sent >= Some(releases), "{options}: {sent:?}");
        assert_eq!(statistics["collections"], 0, "{options}");
    }
}

/// Were they kept, the cycles would fill the heap several times over.
#[test]
fn cycles_across_clusters_fit_a_small_heap() {
    let case = node_benchmarks().pop().unwrap();
    for machine in ["", "--pes 2", "--gc lrc", "--gc copy", "--engine pimp --pes 2"] {
        let statistics = case.run(&format!("--clusters 2 --max-heap 1M {machine}")).unwrap();
        assert!(statistics["exports_left"].as_u64() < Some(4000), "{machine}");
    }
}

/// They are too few for the tables to begin a snapshot.
#[test]
fn a_heap_that_is_full_of_large_cycles_is_relieved() {
    let source = "main :- rings(100, ok). rings(0, ok).
        rings(N, ok) :- N > 0 |
            far(Near, Box)@node(1), near(Box, Near, Done), rings(~(N - 1), Done).
        far(Near, Box) :- Box = box(Far, Tied), tie(Tied, Near, Far).
        tie(tied(Done), Near, Far) :- Far = cell(Near), Done = ok.
        near(box(Far, Tied), Near, Done) :-
            new_vector(Load, 30000), Near = cell(Load, Far), Tied = tied(Done).";
    let statistics = statistics_of(source, "--clusters 2 --max-heap 4M");
    assert!(statistics["traffic"]["cycles"]["messages"].as_u64() > Some(0));
}

#[test]
fn a_program_whose_exports_come_back_takes_no_snapshot() {
    let statistics = node_benchmarks()[0].run("--clusters 2 --initial-heap 16k").unwrap();
    assert_eq!(statistics["traffic"]["cycles"]["messages"], 0);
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
    // In the heap alone, either would fit. The text does not with even one packet, however soon that is read.
    let source = "exports :- variables(150000, [], List), new_vector(Vector, List), send(Vector).
        variables(0, Made, List) :- List = Made.
        variables(N, Made, List) :- N > 0 | variables(~(N - 1), [_|Made], List).
        packets :- new_string(Text, 5000000, 8), send(Text).
        send(X) :- wait(X) | keep(X)@node(1), keep(X)@node(2), keep(X)@node(3), keep(X)@node(4).
        keep(_).";
    for goal in ["exports", "packets"] {
        let output = run_source(&format!("run --clusters 5 --max-heap 8M --goal {goal}"), source);
        assert!(
            output.status.code() == Some(4) && text(&output.stderr).contains("--max-heap"),
            "{goal}: {output:?}"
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
