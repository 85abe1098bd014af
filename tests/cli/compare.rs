//! What `kl1 emit asm` and `kl1 compare` say of host code: its listing, its counts and its time.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::harness::{kl1, project, run_source, text};

const COUNT: &str = "count(0).\ncount(N) :- N > 0 | count(~(N - 1)).\n";

/// A dense switch, which becomes a jump table, and a division, which has a trap after the code.
const SWITCH: &str = "main :- loop(6000, 0, 0.0, S, F), klicio:klicio([stdout(normal([putt(S-F)]))]).
loop(0, A, X, S, F) :- S = A, F = X.
loop(N, A, X, S, F) :- N > 0 | pick(~(N mod 8), A, N, B), Y $:= X * 0.5 + 1.25, loop(~(N - 1), B, Y, S, F).
pick(0, A, N, B) :- B := A + 1000 / N.
pick(1, A, _, B) :- B := A + 3.
pick(2, A, _, B) :- B := A xor 5.
pick(3, A, _, B) :- B := A - 7.
pick(4, A, _, B) :- B := A + 11.
pick(5, A, N, B) :- B := A + N.
pick(6, A, _, B) :- B := A - 17.
pick(7, A, N, B) :- B := A xor N.
";

/// Compares `source` in `folder`, and gives the text and the JSON. The page is `all.html`.
fn compare_in(folder: &Path, source: &str, options: &[&str]) -> (String, Value) {
    fs::write(folder.join("test.kl1"), source).unwrap();
    let mut command = kl1("compare test.kl1 --json all.json --html all.html");
    let output = command.args(options).current_dir(folder).output().unwrap();
    let json = fs::read(folder.join("all.json")).unwrap();
    (text(&output.stdout), serde_json::from_slice(&json).unwrap())
}

fn compare(source: &str, options: &[&str]) -> (String, Value) {
    compare_in(tempfile::tempdir().unwrap().path(), source, options)
}

fn named<'a>(rows: &'a Value, name: &str) -> &'a Value {
    rows.as_array().unwrap().iter().find(|row| row["name"] == name).expect(name)
}

fn executed(row: &Value, what: &str) -> u64 {
    row["native_executed"][what].as_u64().unwrap()
}

#[test]
fn a_listing_has_labels_callees_and_lines_and_no_data_as_instructions() {
    let listing = text(&run_source("emit asm", SWITCH).stdout);
    for part in
        ["\nL1:\n", "; runtime SlitCheck", "line 9: pick(5, A, N, B)", ";; cold code", ".table L"]
    {
        assert!(listing.contains(part), "{part} in {listing}");
    }
    assert!(listing.lines().any(|line| line.contains(" call ") && line.ends_with("main:loop/5")));
    // Each instruction or table begins where the one before it ends, and each label is defined.
    for function in listing.split(";; main:").skip(1) {
        let mut end = 0;
        for line in function.lines() {
            let words: Vec<&str> = line.split([' ', ',']).filter(|word| !word.is_empty()).collect();
            let labels = words
                .iter()
                .filter(|word| word.strip_prefix('L').is_some_and(|n| n.parse::<u32>().is_ok()));
            assert!(
                labels.clone().all(|label| function.contains(&format!("\n{label}:\n"))),
                "{line}"
            );
            if line.starts_with("    ") {
                assert_eq!(usize::from_str_radix(words[0], 16), Ok(end), "{line}");
                end += words[1].parse::<usize>().unwrap();
            } else if line.starts_with("  .table") {
                end += 4 * labels.count();
            }
        }
    }
}

#[test]
fn a_loop_executes_the_same_instructions_in_each_turn() {
    let run = |goal| compare(COUNT, &["--goal", goal]).1;
    let (short, long) = (run("count(100000)"), run("count(200000)"));
    let more = |what| {
        let of = |json: &Value| executed(named(&json["predicates"], "main:count/1"), what);
        (of(&long) - of(&short)) as f64 / 100_000.0
    };
    // The loop loads the limit of its slice and stores nothing. A slit-check adds a little.
    assert!((4.0..20.0).contains(&more("instructions")) && more("instructions").fract() < 0.05);
    assert!((1.0..1.05).contains(&more("loads")) && more("stores") < 0.05);
    assert!((more("runtime_calls") * 2048.0 - 1.0).abs() < 0.05);
    assert!(executed(named(&long["stubs"], "kl1 dispatcher"), "instructions") > 0);
}

#[test]
fn counters_leave_the_program_s_work_alone_in_every_configuration() {
    for options in ["", "--eager", "--pes 2", "--clusters 2", "--gc lrc", "--audit"] {
        let (_, json) = compare(SWITCH, &options.split_whitespace().collect::<Vec<_>>());
        let total = &json["native"]["executed"];
        assert_eq!(total["reductions"], json["native"]["reductions"], "{options}");
        assert!(total["interpreted_goals"].as_u64().unwrap() < 16, "{options}");
        let rows = ["predicates", "stubs"].iter().flat_map(|kind| json[kind].as_array().unwrap());
        assert_eq!(
            total["instructions"],
            rows.map(|row| executed(row, "instructions")).sum::<u64>()
        );
        assert!(executed(named(&json["predicates"], "main:pick/4"), "instructions") > 6000);
    }
}

#[test]
fn the_answer_comes_first_and_hot_instructions_are_shaded() {
    let folder = tempfile::tempdir().unwrap();
    let (output, json) = compare_in(folder.path(), COUNT, &["--goal", "count(3000000)"]);
    assert!(output.starts_with("Native code is ") && output.contains("3,000,001"), "{output}");
    assert!(json["speed_ratio"].is_f64() && json["native"]["not_timed"].is_null());
    let page = fs::read_to_string(folder.path().join("all.html")).unwrap();
    assert!(page.contains("<h1>Native code is "));
    let (native, pimp) = page.split_once("<h4>PIM/p").unwrap();
    let pimp = pimp.split("</section>").next().unwrap();
    assert!([native, pimp].iter().all(|part| part.contains("<div class=\"hot\"><i>3,000,00")));
}

#[test]
fn a_short_run_is_counted_though_it_is_never_hot() {
    let (output, json) = compare(COUNT, &["--goal", "count(10)"]);
    assert!(executed(named(&json["predicates"], "main:count/1"), "instructions") > 40);
    assert!(output.contains("not timed: it is too short") && json["speed_ratio"].is_null());
}

#[test]
fn effects_happen_twice_unless_more_are_allowed() {
    let source = format!(
        "main :- unix:unix([system(\"echo >> log\", R)]), go(R).
         go(0) :- count(1000).\notherwise.\ngo(_).\n{COUNT}"
    );
    let run = |options| {
        let folder = tempfile::tempdir().unwrap();
        let (_, json) = compare_in(folder.path(), &source, options);
        (fs::read(folder.path().join("log")).unwrap().len(), json["native"]["not_counted"].clone())
    };
    let (effects, reason) = run(&[]);
    assert!(effects == 2 && reason.as_str().unwrap().contains("--repeat-effects"));
    let (effects, reason) = run(&["--repeat-effects"]);
    assert!(effects > 2 && reason.is_null());
}

#[test]
fn a_run_that_fails_or_reaches_a_limit_is_counted() {
    let source = format!(
        "{COUNT}fail(N) :- N > 0 | fail(~(N - 1)).\nwait(N, X) :- N > 0 | wait(~(N - 1), X).\nwait(0, a)."
    );
    for (goal, limit) in
        [("fail(9000)", "99999"), ("wait(9000, _)", "99999"), ("count(99999)", "9000")]
    {
        let (_, json) = compare(&source, &["--goal", goal, "--max-reductions", limit]);
        assert!(executed(&json["predicates"][0], "instructions") > 30_000, "{goal}");
    }
}

/// The instructions that callgrind has seen outside every file, which are those of compiled code.
fn anonymous_instructions(profile: &str) -> u64 {
    let (mut is_anonymous, mut is_inclusive, mut total) = (false, false, 0);
    for line in profile.lines() {
        if let Some(object) = line.strip_prefix("ob=") {
            is_anonymous = object == "???";
        } else if is_anonymous && !is_inclusive && line.starts_with(|c: char| c.is_ascii_digit()) {
            total += line.split(' ').nth(1).map_or(0, |cost| cost.parse().unwrap());
        }
        is_inclusive = line.starts_with("calls=");
    }
    total
}

/// Callgrind watches an ordinary `kl1 run`, which has neither marks nor counters.
#[test]
fn the_counts_agree_with_callgrind() {
    if Command::new("valgrind").arg("--version").output().is_err() {
        return eprintln!("skipped: there is no valgrind");
    }
    let folder = tempfile::tempdir().unwrap();
    for (name, size) in [("nrev", "10001"), ("primes", "20000"), ("queens", "10")] {
        let files = [name, "support"].map(|each| project(&format!("bench/programs/{each}.kl1")));
        let mut compare = kl1("compare --json all.json");
        let mut callgrind = Command::new("valgrind");
        callgrind.args(["--tool=callgrind", "--callgrind-out-file=profile"]);
        callgrind.args(["--compress-strings=no", "--compress-pos=no"]);
        callgrind.args([env!("CARGO_BIN_EXE_kl1"), "run", "--no-background"]);
        for command in [&mut compare, &mut callgrind] {
            let output =
                command.args(&files).args(["--", size]).current_dir(&folder).output().unwrap();
            assert!(output.status.success(), "{}", text(&output.stderr));
        }
        let read = |file| text(&fs::read(folder.path().join(file)).unwrap());
        let json: Value = serde_json::from_str(&read("all.json")).unwrap();
        let counted = json["native"]["executed"]["instructions"].as_u64().unwrap();
        let seen = anonymous_instructions(&read("profile"));
        let difference = 100.0 * (counted as f64 / seen as f64 - 1.0);
        println!("| `{name}` | {size} | {counted} | {seen} | {difference:+.2}% |");
        assert!(difference.abs() < 2.0, "{name}");
    }
}
