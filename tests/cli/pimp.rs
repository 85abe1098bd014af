//! `--engine pimp`, `kl1 emit pimp` and `kl1 compare`.

use std::fs;
use std::io::Write;
use std::process::{Output, Stdio};

use serde_json::Value;

use crate::harness::{
    Case, TINY_HEAP, check_all, check_with_reductions, kl1, project, run_source, text,
};
use crate::{benchmarks, clusters};

fn on_pimp(options: &[&str]) -> Vec<String> {
    options.iter().map(|each| format!("--engine pimp {each}")).collect()
}

fn programs(folders: &[&str]) -> Vec<Case> {
    folders.iter().flat_map(|folder| Case::all_in(&format!("tests/{folder}"))).collect()
}

fn figure(statistics: &Value, path: &str) -> f64 {
    statistics.pointer(path).and_then(Value::as_f64).unwrap_or_else(|| panic!("no {path}"))
}

#[test]
fn conformance_and_benchmarks_agree_with_the_jit_on_1_and_8_pes() {
    let cases = programs(&["conformance"]).into_iter().chain(benchmarks::cases());
    let (sequential, determinate): (Vec<_>, Vec<_>) = cases.partition(|case| case.is_sequential);
    let configurations = ["", "--engine pimp", "--engine pimp --pes 8"].map(String::from);
    check_with_reductions(&sequential, &configurations[..2]);
    check_with_reductions(&determinate, &configurations);
}

#[test]
fn the_library_faults_and_shoens_under_each_collector() {
    let cases = programs(&["library", "faults", "shoen", "races", "code"]);
    let counting = format!("--gc lrc {TINY_HEAP}");
    check_all(&cases, &on_pimp(&["", "--gc copy --pimp-macros inline", &counting]));
    let teams = ["--pes 8 --pimp-macros inline", "--pes 3 --gc lrc"];
    let teams = teams.map(|team| format!("--engine pimp {team} --shuffle 2 {TINY_HEAP}"));
    check_all(cases.iter().filter(|case| !case.is_sequential), &teams);
}

#[test]
fn clusters_exchange_their_messages_over_the_hypercube() {
    let audited = format!("--clusters 5 --pes 2 --shuffle 1 {TINY_HEAP}");
    check_all(&programs(&["clusters"]), &on_pimp(&["--clusters 2", &audited]));
    for case in clusters::node_benchmarks() {
        let statistics = case.run("--engine pimp --clusters 16 --pes 8").unwrap();
        let traffic = statistics["traffic"].as_object().unwrap().values();
        let sent: f64 = traffic.map(|kind| figure(kind, "/bytes")).sum();
        // A packet has a header of 8 bytes, and one that numbers the run.
        let carried = figure(&statistics, "/pimp/network/bytes")
            - 9.0 * figure(&statistics, "/pimp/network/packets");
        assert!(sent > 0.0 && sent == carried, "{sent} {carried}");
    }
}

#[test]
fn two_processes_count_the_same_cycles() {
    let case =
        benchmarks::cases().into_iter().find(|case| case.files[0].ends_with("deriv.kl1")).unwrap();
    let run = || case.run("--engine pimp --pes 8 --initial-heap 64k").unwrap();
    let (first, second) = (run(), run());
    assert!(figure(&first, "/cycles") > 0.0 && figure(&first, "/collections") > 0.0);
    assert_eq!(first["pimp"], second["pimp"]);
}

#[test]
fn limits_stop_a_simulation() {
    let source = "main :- grow([])@node(1), spin. spin :- spin. grow(Xs) :- grow([x|Xs]).";
    for limit in ["--max-heap 1M", "--max-reductions 100000", "--timeout 0.1"] {
        let output = run_source(&format!("run --engine pimp --pes 2 --clusters 2 {limit}"), source);
        assert_eq!(output.status.code(), Some(4), "{limit}");
    }
}

#[test]
fn the_profile_is_that_of_the_interpreter() {
    let source =
        "main :- take(Xs), give(50, Xs)@lower_priority(1). take([]). take([_|Xs]) :- take(Xs).
                  give(0, Xs) :- Xs = []. give(N, Xs) :- N > 0 | Xs = [N|Ys], give(~(N - 1), Ys).";
    let profile =
        |engine| text(&run_source(&format!("run --profile --engine {engine}"), source).stderr);
    assert!(profile("pimp").contains("main:give/2"));
    assert_eq!(profile("pimp"), profile("interp"));
}

#[test]
fn a_settings_file_changes_the_machine() {
    let (folder, case) = (tempfile::tempdir().unwrap(), &benchmarks::cases()[3]);
    let file = folder.path().join("pimp.toml");
    let option = format!("--engine pimp --pimp-settings {}", file.display());
    fs::write(&file, "version = 1\n[bus]\nmemory_cycles = 113").unwrap();
    let (usual, slow) = (case.run("--engine pimp").unwrap(), case.run(&option).unwrap());
    let fetches = figure(&usual, "/pimp/bus/memory_fetches");
    assert_eq!(figure(&slow, "/cycles") - figure(&usual, "/cycles"), 100.0 * fetches);

    fs::write(&file, "version = 1\n[bus]\nwidth = 8").unwrap();
    for (options, complaint) in [
        (&option[..], "unknown field `width`"),
        ("--pimp-settings missing.toml", "No such file"),
        ("--engine pimp --pes 9", "1 to 8 processing elements"),
        ("--engine pimp --clusters 65", "1 to 64 clusters"),
        ("--engine pimp --transport mpi", "a network of its own"),
    ] {
        let output = run_source(&format!("run {options}"), "main.");
        assert_eq!(output.status.code(), Some(2), "{options}");
        assert!(text(&output.stderr).contains(complaint), "{}", text(&output.stderr));
    }
}

#[test]
fn the_manual_lists_the_default_settings() {
    let manual = fs::read_to_string(project("docs/pimp.md")).unwrap();
    for line in kl1::pimp::Parameters::default().to_string().lines().skip(1) {
        if let Some((name, value)) = line.split_once(" = ") {
            assert!(manual.contains(&format!("`{name}` | {value} |")), "{line}");
        }
    }
}

#[test]
fn emitted_code_stands_under_its_kl1b() {
    let listing = |options| text(&run_source(options, "first([X|_], Y) :- Y = X.").stdout);
    let internal = listing("emit pimp");
    let after_wait = internal.split_once("; wait_list(a0)\n").unwrap().1.lines().next().unwrap();
    assert!(after_wait.ends_with("MacroCallNotXorMask r0, LIST, acp, wait_type"), "{internal}");
    assert!(listing("emit pimp --pimp-macros inline").contains("DEREF"));
    assert!(listing("emit pimp --gc lrc").contains("release"));
}

/// Gives also the JSON and the page.
fn compare(options: &str, source: &str, input: &str) -> (Output, Value, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("test.kl1"), source).unwrap();
    let mut command = kl1(&format!("compare test.kl1 --json all.json --html all.html {options}"));
    command
        .current_dir(&folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    (output, serde_json::from_str(&read("all.json")).unwrap(), read("all.html"))
}

#[test]
fn compare_gives_both_runs_the_input_and_tabulates_each_predicate() {
    let source =
        "main :- klicio:klicio([stdin(normal([gett(N)])), stdout(normal([putt(N)]))]), count(N).
                  count(0). count(N) :- N > 0 | count(~(N - 1)).";
    let (output, json, _) = compare("--pes 2", source, "5000.\n");
    assert!(output.status.success() && text(&output.stdout).ends_with("The outputs agree.\n"));
    let count = &json["predicates"][0];
    assert_eq!((&count["name"], &count["reductions"]), (&"main:count/1".into(), &5001.into()));
    for path in
        ["native_code/bytes", "native_code/instructions", "pimp_code/bytes", "cycles_per_reduction"]
    {
        assert!(figure(count, &format!("/{path}")) > 5.0, "{path}");
    }
    assert_eq!(json["native"]["reductions"], json["pimp"]["work"]["reductions"]);
    let table = text(&output.stdout);
    let mut rows = table.lines().skip_while(|line| !line.starts_with("predicate "));
    assert!(rows.nth(1).unwrap().starts_with("main:count/1"));
}

#[test]
fn compare_reports_a_difference_and_a_common_fault() {
    // The first run makes the folder, so the second cannot.
    let source = "main :- unix:unix([system(\"mkdir once 2>&-\", R)]), klicio:klicio([stdout(normal([nl, putt(R)]))]).";
    let (output, json, _) = compare("", source, "");
    assert_eq!((output.status.code(), &json["agree"]), (Some(1), &false.into()));
    assert!(text(&output.stdout).contains("standard output differs at line 2: native \"0\""));

    let (output, json, _) = compare("", "main :- p(_). p(a).", "");
    assert_eq!((output.status.code(), &json["agree"]), (Some(3), &true.into()));
}

#[test]
fn a_program_s_text_stays_text_in_the_page() {
    let source = "main :- '<script>\"&'(\"</pre><img src=x>\").\n'<script>\"&'(_). % </style><b>";
    let (output, _, page) = compare("", source, "");
    assert!(output.status.success());
    assert!(
        page.contains("&lt;script&gt;&quot;&amp;")
            && page.contains("&lt;/pre&gt;&lt;img src=x&gt;")
    );
    for markup in ["<script", "<img", "<b>", "<link", "http:", "https:"] {
        assert!(!page.contains(markup), "{markup}");
    }
}
