//! Limits hold whatever is running, and what cannot be compiled still runs.

use crate::harness::{Case, check_all, kl1, run_source, text};

/// The cases are large, so they leave out the audited tiny heap.
#[test]
fn large_and_endless_work() {
    let configurations =
        ["", "--engine interp", "--eager", "--eager --gc lrc", "--eager --gc copy", "--pes 4"];
    check_all(&Case::all_in("tests/limits"), &configurations.map(String::from));
}

fn joined(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(", ")
}

#[test]
fn a_predicate_of_any_width_runs() {
    for width in [65, 400, 1000] {
        let (values, names) =
            (joined(width, |i| i.to_string()), joined(width, |i| format!("A{i}")));
        let rotated = joined(width, |i| format!("A{}", (i + 1) % width));
        let source = format!(
            "main :- p(3, {values}).
            p(0, {names}) :- builtin:print(A0).
            p(N, {names}) :- N > 0 | p(~(N - 1), {rotated})."
        );
        let output = run_source("run --eager --timeout 120", source);
        assert_eq!(text(&output.stdout), "3\n", "{width}: {}", text(&output.stderr));
    }
}

#[test]
fn statistics_name_a_predicate_that_is_left_to_the_interpreter() {
    let goals = joined(20_000, |i| format!("q({i}, X)"));
    let source = format!("main :- p(_).\np(X) :- {goals}.\nq(_, _).");
    let output = run_source("run --eager --stats", source);
    let report = text(&output.stderr);
    assert!(output.status.success() && report.contains("interpreted: main:p/1: "), "{report}");
}

/// The operand of the last round is not there when the clause commits.
#[test]
fn a_long_chain_of_assignments_is_compiled() {
    let goals = joined(3000, |i| format!("X{} := (X{i} * 3 + N) mod 1009", i + 1));
    let source = format!(
        "main :- round(1, 1, A), round(2, A, B), round(3, Late, C), next(B, Late)@lower_priority,
            io:outstream([print(C), nl]).
        next(B, Late) :- Late := B + 1.
        round(N, X0, R) :- {goals}, R = X3000."
    );
    let round = |n: i64, x: i64| (0..3000).fold(x, |x, _| (x * 3 + n) % 1009);
    let expected = round(3, round(2, round(1, 1)) + 1);
    for options in ["", "--no-pass order", "--gc lrc"] {
        let output = run_source(&format!("run --eager --stats {options}"), &source);
        let report = text(&output.stderr);
        assert_eq!(text(&output.stdout), format!("{expected}\n"), "{report}");
        assert!(!report.contains("interpreted:"), "{report}");
    }
}

/// Each operand and each result has code of its own, so these are refused before Cranelift sees them.
#[test]
fn a_long_clause_with_many_operands_or_results_is_left_to_the_interpreter() {
    let names = joined(900, |i| format!("A{i}"));
    let operands = joined(900, |i| format!("X{} := X{i} + A{i}", i + 1));
    let results = joined(900, |i| format!("A{i} := X0 * {i}"));
    for (goals, answer) in [(operands, "X900"), (results, "A1")] {
        let source = format!(
            "main :- p(1, f({}), R), builtin:print(R).
            p(X0, f({names}), R) :- {goals}, R = {answer}.",
            joined(900, |i| i.to_string())
        );
        let output = run_source("run --eager --stats", source);
        let report = text(&output.stderr);
        assert!(output.status.success(), "{report}");
        assert!(report.contains("main:p/3: a clause is too long"), "{report}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_process_that_may_not_make_executable_memory_interprets() {
    use std::os::unix::process::CommandExt;

    let mut command = kl1("run --eager --stats");
    command.arg(crate::harness::project("examples/hello.kl1"));
    let forbid = || {
        let flags = libc::c_ulong::from(libc::PR_MDWE_REFUSE_EXEC_GAIN);
        // SAFETY: the call takes no pointer.
        match unsafe { libc::prctl(libc::PR_SET_MDWE, flags, 0_u64, 0_u64, 0_u64) } {
            0 => Ok(()),
            _ => Err(std::io::Error::last_os_error()),
        }
    };
    // SAFETY: `forbid` makes one system call, and takes no lock.
    let output = match unsafe { command.pre_exec(forbid) }.output() {
        // Kernels before 6.3 have no such restriction.
        Err(error) if error.raw_os_error() == Some(libc::EINVAL) => return,
        output => output.unwrap(),
    };
    let report = text(&output.stderr);
    assert!(output.status.success() && report.contains("executable memory"), "{report}");
    assert!(text(&output.stdout).to_lowercase().contains("hello"));
}
