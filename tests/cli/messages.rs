//! What the command says of the usual mistakes. The compiler's own texts are in `frontend/tests/diagnostics`.

use crate::harness::{run_source, text};

fn stderr(arguments: &str, source: &str) -> String {
    text(&run_source(arguments, source).stderr)
}

#[test]
fn a_library_predicate_is_named_with_its_module() {
    assert!(stderr("check", "main :- outstream([]).").contains("`io:outstream/1`"));
    assert!(stderr("check", "main :- reverse([], _).").contains("`lists:reverse/2`"));
    assert!(stderr("run --goal argv(_)", "main.").contains("`unix:argv/1`"));
    assert!(stderr("check", "main :- unx:argv(_).").contains("did you mean `unix`?"));
}

#[test]
fn a_main_elsewhere_is_pointed_out() {
    for command in ["run", "build -o program", "compare"] {
        let output = run_source(command, ":- module hello.\nmain.");
        assert!(
            output.status.code() == Some(2) && text(&output.stderr).contains("--goal hello:main")
        );
    }
    assert!(stderr("run", "main(_).").contains("unix:argv"));
}

#[test]
fn errors_come_first_and_are_not_buried() {
    let few = stderr("check", "p(A).\nmain :- absent.");
    assert!(few.find("undefined").unwrap() < few.find("only once").unwrap());
    for command in ["check", "run"] {
        let many = stderr(command, "p(A, B, C, D, E, F).\nmain :- absent.");
        assert!(
            many.contains("undefined") && many.contains("6 warnings") && !many.contains("once\n")
        );
    }
}

#[test]
fn what_has_no_effect_gets_a_warning() {
    for (arguments, warning) in [
        ("run --engine interp --eager", "--eager is ignored"),
        ("run --engine pimp --no-pass reuse", "--no-pass is ignored"),
        ("run --pimp-macros inline", "--pimp-macros is ignored"),
        ("run --trace=p --engine jit", "--engine is ignored"),
        ("repl --trace=p --gc lrc", "--gc is ignored"),
        ("emit asm --pimp-macros inline", "--pimp-macros is ignored"),
        ("run --trace=p,mian", "`mian` matches no predicate to trace; did you mean `main`?"),
        ("run --trace=p/1", "`p/1` matches no predicate"),
    ] {
        let said = stderr(arguments, "main. p.");
        assert!(said.contains(warning) && said.lines().count() == 1, "{arguments}: {said}");
    }
    for arguments in
        ["run --eager --no-pass reuse", "run --trace=p/0,io:,main:p --engine interp --gc copy"]
    {
        assert_eq!(stderr(arguments, "main. p."), "");
    }
}

#[test]
fn japanese_atoms_need_no_quotes() {
    let source = r#"main :- klicio:klicio([string_input(normal([gett(T)]), "色(赤). ")]), 見る(T).
        見る(色(X色)) :- X色 = '赤' | io:outstream([putt(X色), nl])."#;
    assert_eq!(text(&run_source("run", source).stdout), "'赤'\n");
}
