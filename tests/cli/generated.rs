//! Random programs against the evaluator of the `generator` crate.

use kl1_generator::{Campaign, Coverage, Features};

fn check(features: Features, seeds: std::ops::Range<u64>) {
    let mut campaign = Campaign::new(env!("CARGO_BIN_EXE_kl1"));
    (campaign.coverage, campaign.features) = (Coverage::Drawn(4), features);
    if let Some(failure) = campaign.run(seeds).unwrap() {
        panic!("{failure}");
    }
}

#[test]
fn plain_programs_agree() {
    check(Features::default(), 0..60);
}

#[test]
fn programs_with_shoens_agree() {
    check(Features { shoen: true, ..Features::default() }, 60..100);
}

#[test]
fn programs_that_deadlock_or_fail_agree() {
    check(Features { faults: true, ..Features::default() }, 100..120);
}
