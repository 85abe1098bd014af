//! Random programs against the evaluator of the `generator` crate.

use kl1_generator::{Campaign, Coverage};

fn check(shoen: bool, seeds: std::ops::Range<u64>) {
    let mut campaign = Campaign::new(env!("CARGO_BIN_EXE_kl1"));
    (campaign.coverage, campaign.features.shoen) = (Coverage::Drawn(4), shoen);
    if let Some(failure) = campaign.run(seeds).unwrap() {
        panic!("{failure}");
    }
}

#[test]
fn plain_programs_agree() {
    check(false, 0..60);
}

#[test]
fn programs_with_shoens_agree() {
    check(true, 60..100);
}
