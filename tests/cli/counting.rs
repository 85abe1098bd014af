//! `--gc lrc`.

use crate::benchmarks::cases;
use crate::harness::{Case, check_all, kl1, run_source, text};

#[test]
fn shared_data_is_reclaimed_with_exact_counts() {
    let is_sharing = |case: &Case| {
        ["garbage", "deriv", "queens"]
            .iter()
            .any(|name| case.files[0].ends_with(format!("{name}.kl1")))
    };
    for case in cases().into_iter().filter(is_sharing) {
        for engine in ["--eager", "--engine interp", ""] {
            let statistics = case.run(&format!("--gc lrc --audit {engine}")).unwrap();
            let found = ["collections", "pinned_cells"].map(|figure| statistics[figure].as_u64());
            assert_eq!(found, [Some(0); 2], "{:?} {engine}", case.files[0]);
        }
    }
}

/// The output, and the number of copying collections in a small heap.
fn run_counted(options: &str, source: &str) -> (String, u64) {
    let output = run_source(&format!("run --initial-heap 256k --stats {options}"), source);
    let stderr = text(&output.stderr);
    let collections =
        stderr.lines().find_map(|line| line.strip_prefix("collections")).expect(&stderr);
    (text(&output.stdout), collections.trim().parse().unwrap())
}

#[test]
fn a_stream_with_two_readers_needs_no_collection() {
    let source = "
        both(N, A, B) :- sum(Xs, 0, S, Acks), count(Xs, 0, C), from(N, Xs, Acks)@lower_priority,
            A := S + 0, B := C + 0.
        from(0, Xs, _) :- Xs = [].
        from(N, Xs, [ok|Acks]) :- N > 0 | Xs = [item(N)|Rest], from(~(N - 1), Rest, Acks).
        sum(Xs, S0, S, Acks) :- Acks = [ok|More], add(Xs, S0, S, More).
        add([], S0, S, Acks) :- S = S0, Acks = [].
        add([item(X)|Xs], S0, S, Acks) :- S1 := S0 + X | sum(Xs, S1, S, Acks).
        count([], N0, N) :- N = N0.
        count([_|Xs], N0, N) :- N1 := N0 + 1 | count(Xs, N1, N).";
    for engine in ["jit", "interp"] {
        let run = |gc: &str| {
            run_counted(&format!("--gc {gc} --engine {engine} --goal both(200000,A,B)"), source)
        };
        assert_eq!(run("lrc"), ("A = 20000100000\nB = 200000\n".into(), 0), "{engine}");
        assert!(run("mrb").1 > 0);
    }
}

#[test]
fn a_long_list_is_released_and_a_cycle_is_collected() {
    let source = "
        lists(0, Done) :- Done = ok.
        lists(N, Done) :- N > 0 | make(1000000, [], Xs), drop(Xs, N, Done).
        make(0, Xs, Ys) :- Ys = Xs.
        make(N, Xs, Ys) :- N > 0, M := N - 1 | make(M, [N|Xs], Ys).
        drop([_|_], N, Done) :- lists(~(N - 1), Done).
        cycles(0, Done) :- Done = ok.
        cycles(N, Done) :- N > 0 | tie(X, X, X), next(X, N, Done).
        tie(X, Y, Z) :- X = f(Y, Z).
        next(f(_, _), N, Done) :- cycles(~(N - 1), Done).";
    assert_eq!(
        run_counted("--gc lrc --initial-heap 20M --goal lists(10,D)", source),
        ("D = ok\n".into(), 0)
    );
    let (output, collections) =
        run_counted("--gc lrc --max-heap 2M --goal cycles(500000,D)", source);
    assert!(output == "D = ok\n" && collections > 0);
}

#[test]
fn counted_code_is_listed_and_loads_again_whatever_its_counts_say() {
    let source =
        "p([X|Y], L) :- L = [A|_] | q(X, A, Y, Z, Z, Z, L, A).  q(_, _, _, _, _, _, _, _).";
    let code = text(&run_source("emit kl1b --gc lrc", source).stdout);
    for instruction in [
        "add_reference(",
        "put_rc_variable(",
        "add_ref_struct_element(a1, 0,",
        "retrieve_list_elements(a0,",
    ] {
        assert!(code.contains(instruction), "{instruction}: {code}");
    }
    let folder = tempfile::tempdir().unwrap();
    for mut case in Case::all_in("tests/conformance") {
        let code = text(&kl1("emit kl1b --gc lrc").args(&case.files).output().unwrap().stdout);
        let spoil = |line: &str| match line.rsplit_once(", ") {
            Some((start, _)) if line.contains("add_reference(") => format!("{start}, 0).\n"),
            _ => format!("{line}\n"),
        };
        case.files = vec![folder.path().join("code.kl1b")];
        std::fs::write(&case.files[0], code.lines().map(spoil).collect::<String>()).unwrap();
        check_all([&case], &["--engine interp --gc lrc --audit".into(), String::new()]);
    }
}
