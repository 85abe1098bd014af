//! A misuse of the library, or a deadlock in it, is told at the program's own goal and line.
//!
//! Each line of `misuse.txt` is `STATUS GOALS`, and then `=> TEXT` for each text of the report.

use crate::harness::{run_source, text};

const HELPERS: &str = "mute(_, _, _, _, _).
vague(_, _, _, _, Swapped) :- Swapped = maybe.
same(X, Y) :- X = Y.
count(0, List, End) :- List = End.
count(N, List, End) :- N > 0 | List = [N|Rest], count(~(N - 1), Rest, End).";

fn complaint(case: &str, options: &str) -> Option<String> {
    let (status, rest) = case.split_once(' ').unwrap();
    let mut parts = rest.split(" => ");
    let source = format!("main :- true,\n{}.\n{HELPERS}", parts.next().unwrap());
    let output = run_source(&format!("run --timeout 60 {options}"), source);
    let report = text(&output.stderr);
    let is_placed = status == "0" || report.contains("\n  test.kl1:2: ");
    let is_right = output.status.code() == status.parse().ok()
        && (is_placed || case.contains("same(") && report.contains("\n  test.kl1:5: "))
        && !["library", "$"].iter().any(|inside| report.contains(inside))
        && parts.all(|part| report.contains(part));
    (!is_right).then(|| format!("{case} ({options}): {}\n{report}", output.status))
}

fn check(options: &str) {
    let complaints: Vec<String> =
        include_str!("misuse.txt").lines().filter_map(|case| complaint(case, options)).collect();
    assert!(complaints.is_empty(), "{}", complaints.join("\n"));
}

#[test]
fn on_one_processor() {
    check("");
}

#[test]
fn on_clusters_of_several_processors() {
    check("--clusters 2 --pes 2 --engine interp --gc lrc --shuffle 1 --audit --initial-heap 2k");
}

#[test]
fn each_call_of_one_predicate_has_its_own_line() {
    for (first, second, line) in [("[get(a, _)]", "[]", 2), ("[]", "[get(a, _)]", 3)] {
        let source =
            format!("main :- true,\nkeyed_set:create({first}),\nkeyed_set:create({second}).");
        let report = text(&run_source("run", source).stderr);
        assert!(report.contains(&format!("test.kl1:{line}: keyed_set:create(")), "{report}");
    }
}
