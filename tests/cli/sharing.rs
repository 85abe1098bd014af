//! Sharing goals between processors. What that gains is measured in the simulator's cycles, which are the same in every run.

use crate::harness::{Case, check_all, kl1, project};

/// The cycles, the suspensions and the output of a program with `support.kl1`.
fn simulate(program: &str, size: &str, pes: usize) -> (f64, u64, Vec<u8>) {
    let statistics = tempfile::NamedTempFile::new().unwrap();
    let mut command = kl1(&format!("run --engine pimp --pes {pes} --stats-json"));
    command.arg(statistics.path()).args([program, "bench/programs/support.kl1"].map(project));
    let output = command.arg("--").args(size.split_whitespace()).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let statistics: serde_json::Value = serde_json::from_reader(statistics).unwrap();
    (
        statistics["cycles"].as_f64().unwrap(),
        statistics["suspensions"].as_u64().unwrap(),
        output.stdout,
    )
}

/// Checks that eight processors are `least` times as fast as one, and gives their suspensions.
fn check_speed_up(program: &str, size: &str, least: f64) -> u64 {
    let [one, eight] = [1, 8].map(|pes| simulate(program, size, pes));
    assert_eq!(one.2, eight.2, "{program}");
    assert!(one.0 / eight.0 >= least, "{program} is {:.2} times as fast", one.0 / eight.0);
    eight.1
}

#[test]
fn a_sort_is_divided_and_no_merge_follows_its_producer() {
    assert!(check_speed_up("bench/programs/msort.kl1", "2000", 1.8) < 200);
}

#[test]
fn a_search_that_passes_a_sum_along_scales() {
    check_speed_up("bench/programs/prover.kl1", "5", 4.0);
}

#[test]
fn a_search_over_a_shared_vector_scales() {
    check_speed_up("tests/sharing/tours.kl1", "", 3.0);
}

#[test]
fn a_loop_that_fills_rows_scales() {
    check_speed_up("tests/sharing/rows.kl1", "", 3.0);
}

#[test]
fn the_stages_of_a_slow_pipeline_run_side_by_side() {
    check_speed_up("tests/sharing/pipeline.kl1", "", 2.0);
}

#[test]
fn programs_with_little_to_share_lose_little() {
    for (program, size) in [("digits", "120"), ("primes", "3000"), ("interp", "30")] {
        check_speed_up(&format!("bench/programs/{program}.kl1"), size, 0.9);
    }
}

#[test]
fn goals_that_are_set_aside_neither_starve_nor_keep_a_run_from_ending() {
    check_all(
        &Case::all_in("tests/sharing/ending"),
        &["", "--pes 2", "--pes 3 --eager"].map(String::from),
    );
}
