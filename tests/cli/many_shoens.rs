//! Wide and deep trees of shōens. At these sizes, an event that takes time in the number of shōens
//! makes billions of steps in all.

use crate::harness::{Case, check_all, kl1, project, text};

fn outcome(options: &str, goal: &str) -> (i32, String) {
    let mut command = kl1(&format!("run --timeout 100 {options} --goal {goal}"));
    let output = command.arg(project("tests/scale/shoens.kl1")).output().unwrap();
    (output.status.code().unwrap_or(-1), text(&output.stdout) + &text(&output.stderr))
}

/// Runs `name(N, Result)`, large on one processor and small on audited processors and clusters.
fn check(name: &str, result: impl Fn(u64) -> u64) {
    let audited = "--audit --initial-heap 2k --shuffle 1 --engine interp";
    for (options, size) in [
        ("", 40_000),
        (&format!("{audited} --pes 4"), 100),
        (&format!("{audited} --clusters 2"), 50),
    ] {
        let expected = (0, format!("R = {}\n", result(size)));
        assert_eq!(outcome(options, &format!("{name}({size},R)")), expected, "{name} {options}");
    }
}

#[test]
fn two_hundred_thousand_are_exhausted_and_as_many_nested() {
    check_all([&Case::read(project("tests/scale/many_shoens.kl1"))], &[String::new()]);
}

#[test]
fn wide_trees() {
    for name in ["exhaust", "abort_in_turn", "abort_while_held", "refill_wide", "refill_long"] {
        check(name, |size| size);
    }
}

#[test]
fn deep_trees() {
    for name in ["nest", "raise_from_depth", "abort_outward", "start_outward", "two_branches"] {
        check(name, |size| size);
    }
}

#[test]
fn a_deadlock_climbs_through_every_level() {
    check("climb", |size| size);
}

#[test]
fn many_shoens_share_a_resource_across_clusters() {
    assert_eq!(outcome("--clusters 3", "spread(5000,R)"), (0, "R = 5000\n".into()));
}

#[test]
fn held_stacks_go_on_by_priority() {
    assert_eq!(outcome("", "by_priority(200,R)"), (0, "R = 200\n".into()));
}

#[test]
fn shoens_count_against_the_heap_limit() {
    // What these have in the heap would fit.
    let (status, report) = outcome("--max-heap 16M", "nest(60000,R)");
    assert!(status == 4 && report.contains("--max-heap"), "{report}");
    assert_eq!(outcome("--max-heap 2M", "one_by_one(20000,R)"), (0, "R = 20000\n".into()));
}
