//! What the simulator charges for the runtime's work, and the built-in goals that it runs in line.

use serde_json::Value;

use crate::benchmarks;
use crate::harness::{Case, run_source, text};

fn simulate(source: &str, options: &str) -> Value {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("test.kl1");
    std::fs::write(&file, source).unwrap();
    let options = format!("--engine pimp --initial-heap 64M {options}");
    Case::read(file).run(&options).unwrap_or_else(|failure| panic!("{failure}"))["pimp"].take()
}

/// `work` has `A` and `B`, equal lists of `N` integers, and `S` and `T`, equal strings of `N` words.
fn charges(work: &str, size: u64) -> Value {
    let source = format!(
        "main :- list({size}, [], A), list({size}, [], B), text({size}, S), text({size}, T),
             start({size}, A, B, S, T).
         list(0, Made, List) :- List = Made.
         list(N, Made, List) :- N > 0 | list(~(N - 1), [N|Made], List).
         text(N, S) :- new_string(S, ~(8 * N), 8).
         start(N, A, B, S, T) :- wait(A), wait(B), wait(S), wait(T) | work(N, A, B, S, T).
         work(N, A, B, S, T) :- {work}."
    );
    simulate(&source, "")
}

#[test]
fn every_kind_of_work_is_charged_by_its_size_and_goes_through_the_cache() {
    const SIZE: u64 = 20_000;
    let total = |report: &Value, part: &str| report["charged"][part].as_u64().unwrap();
    let misses = |report: &Value| report["accesses"]["runtime_misses"].as_u64().unwrap();
    let (idle, small_idle) = (charges("true", SIZE), charges("true", 10));
    for (work, part) in [
        ("A = B", "slow_paths"),
        ("S = T", "slow_paths"),
        ("A = B | true", "builtins"),
        ("compare(A, B, _) | true", "builtins"),
        ("hash(S, _) | true", "builtins"),
        ("new_vector(_, N)", "builtins"),
        ("new_vector(_, A)", "builtins"),
        ("generic:join(S, T, _)", "builtins"),
        ("generic:new(merge, A, _)", "builtins"),
    ] {
        let busy = charges(work, SIZE);
        let (cycles, misses) =
            (total(&busy, part) - total(&idle, part), misses(&busy) - misses(&idle));
        assert!(cycles > 4 * SIZE && misses > SIZE / 8, "{work}: {cycles} cycles, {misses} misses");
        let small = total(&charges(work, 10), part) - total(&small_idle, part);
        assert!(small < SIZE / 2, "{work}: {small} cycles");
    }
}

const ARITHMETIC: &str = "
    step(0, X, V, Out) :- vector_element(V, 0, Y), Out = X-Y.
    step(N, X, V, Out) :- N > 0 | Square $:= X * X, Next $:= Square / X + 1.0,
        vector_element(V, 0, Old), New := Old + N, set_vector_element(V, 0, New, W),
        step(~(N - 1), Next, W, Out).
    run(X, Out) :- new_vector(V, 100), start(X, V, Out).
    start(X, V, Out) :- wait(V) | step(100, X, V, Out).";

#[test]
fn built_in_goals_fork_only_if_an_input_is_unbound() {
    let forked = |report: &Value| {
        let predicates = report["predicates"].as_array().unwrap().iter();
        predicates.filter(|each| each["name"].as_str().unwrap().contains("step/4$")).count()
    };
    for collector in ["mrb", "lrc", "copy"] {
        let options = format!("--gc {collector} --audit");
        let bound = format!("main :- run(1.0, 101.0-5050). {ARITHMETIC}");
        assert_eq!(forked(&simulate(&bound, &options)), 0, "{collector}");
        let late = format!(
            "main :- run(X, 101.0-5050), one(X)@lower_priority. one(X) :- X = 1.0. {ARITHMETIC}"
        );
        assert!(forked(&simulate(&late, &options)) >= 5, "{collector}");
    }
}

#[test]
fn a_fault_of_a_built_in_goal_is_reported_as_by_the_interpreter() {
    for call in ["p(0, {1}, 0, _)", "p(a, {1}, 0, _)", "p(1, {1}, 1, _)", "p(1, {1}, 0, 5)"] {
        let source = format!(
            "main :- {call}.\np(N, V, I, Out) :-\n Q := 6 / N,\n vector_element(V, I, E),\n Out := Q + E."
        );
        let report = |engine| text(&run_source(&format!("run --engine {engine}"), &source).stderr);
        assert!(report("pimp").contains("test.kl1:"), "{call}");
        assert_eq!(report("pimp"), report("interp"), "{call}");
    }
}

/// The sum that it passes along is an input of built-in goals, which must not hold its branches back.
#[test]
fn a_search_with_a_running_sum_gains_from_eight_processors() {
    let prover = benchmarks::cases().into_iter().find(|case| case.files[0].ends_with("prover.kl1"));
    let prover = Case { options: "-- 5".into(), stdout: b"120\n".into(), ..prover.unwrap() };
    let cycles = |pes| {
        prover.run(&format!("--engine pimp --pes {pes}")).unwrap()["cycles"].as_u64().unwrap()
    };
    assert!(cycles(1) > 3 * cycles(8));
}
