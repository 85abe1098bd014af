//! Large inputs, on a test thread's small stack. Quadratic time would take minutes.

use kl1b::{Instruction, MAX_ARITY};

use crate::{program, refusal};

fn repeat(count: usize, separator: &str, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(separator)
}

#[test]
fn many_facts_are_one_branch() {
    let facts = program(&repeat(10_000, "\n", |n| format!("fact({n}, R) :- R = a{n}.")));
    let Instruction::BranchOnConst { cases, .. } = &facts.predicates[0].code[1] else { panic!() };
    assert_eq!(cases.len(), 10_000);
}

#[test]
fn many_clauses_that_cannot_be_indexed() {
    program(&repeat(10_000, "\n", |n| format!("p(X) :- X > {n} | true.")));
    program(&repeat(10_000, "\notherwise.\n", |n| format!("p({n}).")));
    program(&repeat(10_000, "\n", |n| format!("p{n}(X) :- p{}(X).", n / 2)));
}

#[test]
fn long_lists() {
    let ground = repeat(100_000, ",", |n| n.to_string());
    let variables = repeat(100_000, ",", |n| format!("X{n}"));
    let structures = repeat(100_000, ",", |n| format!("f(X, {n})"));
    let literal = program(&format!("p([{ground}], R) :- R = [{ground}]."));
    assert!(literal.predicates[0].code.len() < 10);
    program(&format!("p([{variables}], R) :- R = [{variables}]."));
    program(&format!("p([{ground}|T], R) :- R = [{ground}|T]."));
    program(&format!("p([{structures}]) :- p([{structures}])."));
    program(&format!("p(X, Y) :- Y @< [{structures}] | true."));
}

#[test]
fn long_bodies() {
    let calls = repeat(10_000, ", ", |n| format!("p(X{n}, X{})", n + 1));
    program(&format!("p(X0, X10000) :- {calls}."));
    let backwards = repeat(10_000, ", ", |n| format!("X{n} := X{} + 1", n + 1));
    program(&format!("p(X0, X10000) :- {backwards}."));
    program(&format!("p(X0, X10000) :- {backwards} | true."));
    let inline = program(&format!("p(X0, X10000) :- integer(X10000) | {backwards}."));
    assert_eq!(inline.predicates.len(), 1);
    let aliases = repeat(10_000, ", ", |n| format!("X{n} = X{}", n + 1));
    program(&format!("p(X10000) :- {aliases}, {}.", repeat(10_000, ", ", |_| "p(X0)".into())));
    let conditionals = repeat(1_000, ", ", |n| format!("( X > {n} -> S <= {n} ; true -> true )"));
    program(&format!("p(X)-S :- {conditionals}."));
}

#[test]
fn deep_terms() {
    let nest = |open: &str, core: &str, close: &str, depth| {
        format!("{}{core}{}", open.repeat(depth), close.repeat(depth))
    };
    let term = nest("f(", "X", ", a)", 9_000);
    program(&format!("p({term}) :- p({term})."));
    let sum = repeat(9_000, " + ", |_| "X".into());
    program(&format!("p(X, Y) :- {sum} > 0 | Y := {sum}.\nq(X, Y) :- Y $:= {sum}."));
    program(&format!("p(X) :- {}.", nest("( X > 0 -> ", "p(X)", " )", 2_000)));
    program(&format!("p(X) :- {} | true.", nest("( X = a ; ", "X = b", " )", 2_000)));
}

#[test]
fn indexing_stays_within_the_nesting_limit() {
    program(&repeat(400, "\n", |n| format!("p([{}b|_]).", "a,".repeat(n))));
}

#[test]
fn doubling_terms_are_built_once() {
    let doubling = repeat(200, ", ", |n| format!("X{} = f(X{n}, X{n})", n + 1));
    for first in ["X0 = a", "p(X0)"] {
        let program = program(&format!("p(X) :- {first}, {doubling}, X = X200."));
        assert!(program.predicates[0].code.len() < 1_000);
    }
    assert!(refusal(&format!(":- with(({doubling})).")).contains("too large"));
}

#[test]
fn limits_are_reported() {
    let disjunctions = repeat(100, ", ", |_| "( X > 0 ; X < 0 )".into());
    assert!(refusal(&format!("p(X) :- {disjunctions} | true.")).contains("alternatives"));
    let variables = |separator| repeat(MAX_ARITY as usize + 1, separator, |n| format!("X{n}"));
    let (listed, added) = (variables(", "), variables(" + "));
    assert!(refusal(&format!("p({listed}) :- p({listed}).")).contains("at most 1024 arguments"));
    assert!(refusal(&format!("p([{listed}], Y) :- Y := {added}.")).contains("1024 variables"));
    let wide = repeat(70_000, ",", |_| "0".into());
    assert!(refusal(&format!("p({{{wide}}}).")).contains("limit of 65535"));
}

#[test]
fn many_errors() {
    let errors = refusal(&repeat(5_000, "\n", |n| format!("p{n} :- missing{n}.")));
    assert_eq!(errors.matches("undefined predicate").count(), 5_000);
}
