//! The benchmark programs at small sizes. What they print is what KLIC 3.011 printed.

use crate::harness::{
    Case, TINY_HEAP, check_with_reductions, kl1, project, seeds, sequential_configurations, text,
};

const SMALL: [(&str, u32, &str); 23] = [
    ("deriv", 2, "78580"),
    ("garbage", 1, "557068"),
    ("mandel", 20, "157"),
    (
        "nrev",
        31,
        "[30,29,28,27,26,25,24,23,22,21,20,19,18,17,16,15,14,13,12,11,10,9,8,7,6,5,4,3,2,1]",
    ),
    ("primes", 800, "139"),
    ("qsort", 300, "722922"),
    ("queens", 7, "40"),
    ("ring", 5, "4995"),
    ("server", 40, "381856"),
    ("tak", 4, "5"),
    ("tree", 2000, "624002"),
    ("vector", 2, "16"),
    ("closures", 3, "465180"),
    ("digits", 40, "1048512"),
    ("interp", 12, "454"),
    ("keywords", 500, "9370"),
    ("msort", 200, "787704"),
    ("prover", 4, "24"),
    ("rewrite", 8, "126"),
    ("router", 1, "232888"),
    ("stencil", 1, "184096"),
    ("table", 600, "477350"),
    ("versions", 2000, "17"),
];

fn case(name: &str, size: u32, printed: &str) -> Case {
    let mut case = Case::read(project(&format!("bench/programs/{name}.kl1")));
    case.files.push(project("bench/programs/support.kl1"));
    Case { options: format!("-- {size}"), stdout: format!("{printed}\n").into(), ..case }
}

pub fn cases() -> Vec<Case> {
    SMALL.iter().map(|&(name, size, printed)| case(name, size, printed)).collect()
}

#[test]
fn engines_and_collectors_agree() {
    check_with_reductions(&cases(), &sequential_configurations());
}

#[test]
fn no_pass_changes_the_output_or_the_reductions() {
    let mut cases = cases();
    cases.extend(Case::all_in("tests/conformance"));
    let without = kl1::Pass::all().map(|pass| format!("--eager --no-pass {}", pass.name()));
    check_with_reductions(&cases, &without.chain(["--engine interp".into()]).collect::<Vec<_>>());
}

/// At these sizes lists are compacted and cells tenured. `pegs` has no smaller one.
#[test]
fn the_larger_runs_are_right() {
    for (name, size, printed) in
        [("pegs", 1, "29760"), ("msort", 60_000, "248864"), ("qsort", 100_000, "697174")]
    {
        for options in ["", "--initial-heap 512k", "--gc lrc", "--pes 2"] {
            case(name, size, printed).run(options).unwrap();
        }
    }
}

#[test]
fn goals_that_are_only_in_the_wrong_order_do_not_suspend() {
    let suspensions = |options| {
        case("stencil", 1, "184096").run(options).unwrap()["suspensions"].as_u64().unwrap()
    };
    assert!(suspensions("--eager") < 10 && suspensions("--eager --no-pass order") > 1000);
}

#[test]
fn several_processors_agree() {
    let shuffled = seeds()
        .flat_map(|seed| [2, 4, 8].map(|pes| format!("--pes {pes} --shuffle {seed} {TINY_HEAP}")));
    check_with_reductions(
        &cases(),
        &shuffled.chain(["--pes 2".into(), String::new()]).collect::<Vec<_>>(),
    );
}

#[test]
fn singly_referenced_data_needs_no_collection() {
    for (name, size, printed) in
        [("nrev", 5001, SMALL[3].2), ("tak", 7, "14"), ("tree", 100_000, "848318")]
    {
        let statistics = case(name, size, printed).run("").unwrap();
        assert_eq!(statistics["collections"], 0, "{name}");
    }
}

/// The heap is so small that a list is tenured while it is being made. The simulator is deterministic.
/// `checksum/3` is not counted, since it reads a slow stream and may be let run beside the sort.
#[test]
fn a_consumer_is_not_handed_over_before_its_list_is_complete() {
    let files = ["qsort", "support"].map(|name| project(&format!("bench/programs/{name}.kl1")));
    let mut command = kl1("run --engine pimp --pes 2 --initial-heap 8k --profile");
    let output = command.args(files).args(["--", "6000"]).output().unwrap();
    assert_eq!(text(&output.stdout), "669842\n");
    let profile = text(&output.stderr);
    for consumer in ["main:partition/4", "main:qsort/3"] {
        let row = profile.lines().find(|row| row.contains(consumer)).unwrap();
        let suspensions: u64 = row.split_whitespace().nth(2).unwrap().parse().unwrap();
        assert!(suspensions < 100, "{profile}");
    }
}
