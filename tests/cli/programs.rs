//! The folders of programs, each beside what it has to print.

use crate::harness::{
    Case, TINY_HEAP, check_all, check_with_reductions, kl1, sequential_configurations,
    shuffled_configurations,
};

#[test]
fn conformance() {
    check_with_reductions(&Case::all_in("tests/conformance"), &sequential_configurations());
}

#[test]
fn passes() {
    let configurations =
        [sequential_configurations(), vec![TINY_HEAP.into(), "--no-background".into()]].concat();
    check_all(&Case::all_in("tests/passes"), &configurations);
}

#[test]
fn library() {
    check_all(&Case::all_in("tests/library"), &sequential_configurations());
}

#[test]
fn faults() {
    check_all(&Case::all_in("tests/faults"), &sequential_configurations());
}

#[test]
fn shoen() {
    check_all(&Case::all_in("tests/shoen"), &sequential_configurations());
}

#[test]
fn races() {
    check_all(&Case::all_in("tests/races"), &sequential_configurations());
}

#[test]
fn written_code() {
    check_all(&Case::all_in("tests/code"), &sequential_configurations());
}

#[test]
fn the_quick_interpreter_does_what_the_reference_does() {
    let mut compared = 0;
    for case in ["conformance", "shoen", "code"]
        .iter()
        .flat_map(|each| Case::all_in(&format!("tests/{each}")))
    {
        let [quick, reference] =
            ["--no-background", "--engine interp"].map(|options| case.run(options).unwrap());
        if quick["jit_seconds"] == 0.0 && !case.is_sequential {
            compared += 1;
            for figure in ["reductions", "suspensions"] {
                assert_eq!(quick[figure], reference[figure], "{figure} of {:?}", case.files[0]);
            }
        }
    }
    assert!(compared > 12, "only {compared} programs were never compiled");
}

#[test]
fn examples() {
    check_all(&Case::all_in("examples"), &[String::new(), "--eager".into()]);
}

#[test]
fn determinate_programs_on_several_processors() {
    let cases = ["conformance", "library", "faults", "shoen", "races", "passes"]
        .map(|folder| Case::all_in(&format!("tests/{folder}")));
    check_all(
        cases.iter().flatten().filter(|case| !case.is_sequential),
        &shuffled_configurations(),
    );
}

#[test]
fn emitted_code_runs_as_its_source_does_whatever_the_case_of_its_name() {
    let folder = tempfile::tempdir().unwrap();
    for mut case in Case::all_in("tests/conformance") {
        let code = kl1("emit kl1b").args(&case.files).output().unwrap().stdout;
        case.files = vec![folder.path().join("CODE.KL1B")];
        std::fs::write(&case.files[0], &code).unwrap();
        check_all([&case], &["--eager".into()]);
        assert_eq!(kl1("emit kl1b").args(&case.files).output().unwrap().stdout, code);
    }
}
