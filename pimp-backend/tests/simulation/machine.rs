use kl1_pimp::{Parameters, Report};
use kl1_runtime::{Outcome, Settings};

use crate::support::Setup;

const TREE: &str = "
    sum(0, S) :- S = 1.
    sum(N, S) :- N > 0, M := N - 1 | sum(M, A), sum(M, B), S := A + B.
    show(S) :- klicio:klicio([stdout(normal([putt(S)]))]).";

fn run(goals: &str, clauses: &str, settings: Settings) -> (String, Report) {
    let text = format!("main :- {goals}.\n{clauses}\n{TREE}");
    let (outcome, printed, report) = Setup { settings, ..Setup::default() }.run(&text);
    assert_eq!(outcome, Outcome::Done);
    (printed, report)
}

fn machine(clusters: usize, pes: usize) -> Settings {
    Settings { clusters, pes, ..Settings::default() }
}

#[test]
fn every_cycle_of_one_processor_is_accounted_for() {
    let (_, report) = run("sum(10, S), show(S)", "", machine(1, 1));
    assert_eq!(report.executed.total() + report.charged.total(), report.cycles);
    assert_eq!(
        report.executed.total(),
        report.predicates.iter().map(|each| each.work.cycles).sum()
    );
    assert_eq!(report.pes[0].activity.iter().flatten().sum::<u64>(), report.cycles);
    let sum = report.predicates.iter().find(|each| each.name == "main:sum/2").unwrap();
    assert_eq!((sum.work.reductions, report.work.reductions), (2047, 2049));
}

#[test]
fn idle_processors_get_goals_and_contend_for_the_bus() {
    let [one, eight] = [1, 8].map(|pes| run("sum(14, S), show(S)", "", machine(1, pes)));
    assert_eq!((&one.0[..], &eight.0[..]), ("16384", "16384"));
    assert!(eight.1.pes.iter().all(|pe| pe.reductions > 1000) && 5 * eight.1.cycles < one.1.cycles);
    assert!(eight.1.executed.bus_contention > 0 && eight.1.bus.transfers > 0);
    assert_eq!((one.1.executed.bus_contention, one.1.bus.transfers), (0, 0));
}

#[test]
fn processors_that_bind_the_same_variable_meet_at_its_lock() {
    let clauses = "
        fork(0, _).
        fork(N, X) :- N > 0 | insist(300, X), fork(~(N - 1), X).
        insist(0, _).
        insist(N, X) :- N > 0 | X = 1, insist(~(N - 1), X).";
    let (_, report) = run("fork(16, _)", clauses, machine(1, 8));
    assert!(report.accesses.lock_conflicts > 0 && report.executed.lock_contention > 0);
}

#[test]
fn a_run_with_collections_and_messages_repeats_exactly() {
    let clauses = "
        deal(0, S) :- S = 0.
        deal(N, S) :- N > 0 | sum(9, A)@node(N), waste(300, [], B), deal(~(N - 1), C), S := A + B + C.
        waste(0, _, S) :- S = 0.
        waste(N, L, S) :- N > 0 | waste(~(N - 1), [L|L], S).";
    let settings = || Settings { initial_heap: 2 << 10, ..machine(4, 3) };
    let first = run("deal(8, S), show(S)", clauses, settings());
    assert!(first.0 == "4096" && first.1.charged.collection > 0 && first.1.network.hops > 0);
    // The second run gets other addresses from the host.
    let _ballast: Vec<Vec<u8>> = (1..200).map(|size| vec![1; size * 77]).collect();
    assert_eq!(run("deal(8, S), show(S)", clauses, settings()), first);
}

#[test]
fn a_farther_cluster_answers_later() {
    let clauses = "
        ask(0, _, ok).
        ask(N, Node, ok) :- N > 0 | answer(A)@node(Node), ask(~(N - 1), Node, A).
        answer(A) :- A = ok.";
    let parameters = Parameters::parse("version = 1\n[network]\nhop_cycles = 10000").unwrap();
    let cycles = [1, 3, 63].map(|node| {
        let text = format!("main :- ask(10, {node}, ok).\n{clauses}");
        Setup { settings: machine(64, 1), parameters, ..Setup::default() }.run(&text).2.cycles
    });
    // Ten round trips, at 10,000 cycles a hop each way.
    assert_eq!(cycles.map(|cycles| cycles / 200_000), [1, 2, 6], "{cycles:?}");
}
