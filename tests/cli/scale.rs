//! Deep, long and endless computations.

use crate::harness::{run_source, text};

fn outcome(options: &str, source: &str) -> (i32, String) {
    let output = run_source(&format!("run {options}"), source);
    (output.status.code().unwrap_or(-1), text(&output.stdout) + &text(&output.stderr))
}

/// The peak of the heap in KB, from `--stats`.
fn peak_heap(report: &str) -> u64 {
    report
        .lines()
        .find_map(|line| line.strip_prefix("peak heap")?.trim().strip_suffix(" KB")?.parse().ok())
        .unwrap()
}

#[test]
fn a_recursion_ten_million_deep_completes() {
    let source = "depth(0, D) :- D = 0.\ndepth(N, D) :- N > 0 | depth(~(N - 1), E), D := E + 1.";
    assert_eq!(outcome("--goal depth(10000000,D)", source), (0, "D = 10000000\n".into()));
}

#[test]
fn an_endless_loop_yields_to_a_timeout_and_to_a_higher_priority() {
    let source =
        "main :- spin@lower_priority, timer:instantiate_after(time(0, 0, 50000), T), leave(T).
        spin :- spin.
        leave([]) :- unix:exit(7).";
    for options in ["", "--eager", "--engine interp", "--pes 2"] {
        assert_eq!(outcome(&format!("{options} --timeout 60"), source).0, 7);
        assert_eq!(outcome(&format!("{options} --timeout 0.1 --goal spin"), source).0, 4);
    }
}

#[test]
fn endless_allocation_and_endless_forking_stop_at_the_heap_limit() {
    let source = "grow(L) :- grow([a|L]).\nfork :- fork, fork.";
    for pes in [1, 2, 4] {
        for goal in ["grow([])", "fork"] {
            let (status, report) =
                outcome(&format!("--pes {pes} --max-heap 32M --timeout 100 --goal {goal}"), source);
            assert!(status == 4 && report.contains("--max-heap"), "{pes} {goal}: {report}");
        }
    }
}

#[test]
fn an_old_version_costs_no_copy_for_each_update() {
    let source = "run(Sum) :- new_vector(V, 200000), loop(200000, V, 0, Sum).
        loop(0, _, Acc, Sum) :- Sum = Acc.
        loop(N, V, Acc, Sum) :- N > 0, I := N - 1, vector(V, _), integer(Acc) |
            set_vector_element(V, I, 1, W), vector_element(V, I, Old), vector_element(W, I, New),
            loop(I, W, ~(Acc + New - Old), Sum).";
    let (_, report) = outcome("--stats --goal run(S)", source);
    let collections = report
        .lines()
        .find_map(|line| line.strip_prefix("collections")?.trim().parse::<u64>().ok())
        .unwrap();
    // Copying would take tens of thousands.
    assert!(report.starts_with("S = 200000\n") && collections < 50, "{report}");
}

#[test]
fn aborted_shoens_leave_memory_flat() {
    let source = "rounds(0, Done) :- Done = yes.
        rounds(N, Done) :- N > 0 |
            shoen:execute(hoard(Started), Control, Report, 0, 100, -1),
            ( wait(Started) -> Control = [abort|_] ),
            ( Report = [aborted] -> rounds(~(N - 1), Done) ).
        hoard(Started) :- new_vector(V, 50), hold(_, V), Started = yes.
        hold(X, _) :- wait(X) | true.";
    for pes in [1, 2] {
        let peaks = [20_000, 100_000].map(|rounds| {
            let (status, report) =
                outcome(&format!("--pes {pes} --stats --goal rounds({rounds},D)"), source);
            assert!(status == 0 && report.starts_with("D = yes"), "{report}");
            peak_heap(&report)
        });
        assert!(peaks[1] < peaks[0] + 2000, "{peaks:?}");
    }
}

#[test]
fn large_sources_load_and_limits_are_named() {
    let facts: String =
        (0..10_000).map(|n| format!("square({n}, S) :- S = {}.\n", n * n)).collect();
    assert_eq!(outcome("--goal square(9999,S)", &facts), (0, "S = 99980001\n".into()));
    let list = format!("first(X) :- [X|_] = [{}0].", "7,".repeat(100_000));
    assert_eq!(outcome("--goal first(X)", &list), (0, "X = 7\n".into()));
    let goals: String = (0..1000).map(|n| format!("X{} := X{n} + 1, ", n + 1)).collect();
    assert_eq!(
        outcome("--eager --goal p(0,X)", &format!("p(X0, X1000) :- {goals} true.")),
        (0, "X = 1000\n".into())
    );
    let (status, report) = outcome("", &format!("p({}).", "[".repeat(1_000_001)));
    assert!(status == 2 && report.contains("limit of 1000000"), "{report}");
}

#[test]
fn a_predicate_whose_second_compilation_is_refused_goes_on_interpreted() {
    // It is compiled without its last clause, turns out to be a process, and is then too large.
    let names: Vec<String> = (0..450).map(|index| format!("X{index}")).collect();
    let reversed: Vec<&str> = names.iter().rev().map(String::as_str).collect();
    let (names, reversed, numbers) = (names.join(","), reversed.join(","), ["1"; 450].join(","));
    let source = format!(
        "main :- fill(500000, List, Tail, Done), start(Done, List, Tail).
         fill(0, List, Tail, Done) :- List = Tail, Done = done.
         fill(N, List, Tail, Done) :- N > 0 | List = [ping(_)|More], fill(~(N - 1), More, Tail, Done).
         start(done, List, Tail) :- serve(List, ok), ping(1000000, go, Tail).
         ping(0, go, Tail) :- Tail = [last({numbers})].
         ping(N, go, Tail) :- N > 0 | Tail = [ping(Reply)|More], ping(~(N - 1), Reply, More).
         serve([ping(Reply)|More], R) :- Reply = go, serve(More, R).
         serve([last({names})|More], R) :- split(3, Zero), finish(Zero, f({reversed}), More, R).
         split(0, Zero) :- Zero = 0.
         split(N, Zero) :- N > 0 | split(~(N - 1), X), split(~(N - 1), Y), Zero := X + Y.
         finish(0, _, _, R) :- R = ok."
    );
    assert_eq!(outcome("--timeout 100", &source), (0, String::new()));
}
