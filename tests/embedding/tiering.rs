//! What the JIT compiles of a large group of predicates. Without its thread, that is the same in every run.

use kl1::{Backend, Background, Collector, Config, Error};

use crate::engine_with;

const STATES: usize = 60;

#[test]
#[cfg(target_arch = "x86_64")]
fn a_large_ring_of_predicates_is_compiled_about_once() {
    let state = |own| {
        let next = (own + 1) % STATES;
        format!("s{own}(0, R) :- R = {own}. s{own}(N, R) :- N > 0, M := N - 1 | s{next}(M, R).\n")
    };
    let config = Config::new().keep_host_code(true).compile_in_background(Background::Never);
    let mut engine = engine_with(config, &(0..STATES).map(state).collect::<String>());
    engine.query("s0(3000007, R), R = 7").unwrap();

    let mut functions = engine.host_profile().unwrap().functions;
    functions.retain(|function| function.predicate.as_ref() == Some(&function.name));
    let copies: usize = functions.iter().map(|function| 1 + function.inlined.len()).sum();
    assert!((STATES..2 * STATES).contains(&copies), "{copies} in {} functions", functions.len());
    assert!(functions.len() < STATES / 4, "{}", functions.len());
}

#[test]
fn a_large_group_meets_new_clauses_waits_and_fails_after_it_has_been_compiled() {
    let state = |own| {
        let next = (own + 1) % STATES;
        format!(
            "s{own}([], A, R) :- R = A.
            s{own}([X|Xs], A, R) :- integer(X), B := (3 * A + X) mod 1000003 | s{next}(Xs, B, R).
            s{own}([pair(X, [Y|_])|Xs], A, R) :- X < Y | s{next}([X, {own}|Xs], A, R).
            otherwise.
            s{own}([pair(_, Ys)|Xs], A, R) :- list(Ys) | s{own}(Xs, ~(A + 1), R).\n"
        )
    };
    let program = (0..STATES).map(state).collect::<String>()
        + "list(0, _, Xs) :- Xs = [].
        list(N, plain, Xs) :- N > 0 | Xs = [N|T], list(~(N - 1), plain, T).
        list(N, pairs, Xs) :- N > 0 | Xs = [pair(~(N mod 7), [3])|T], list(~(N - 1), pairs, T).
        list(N, late, Xs) :- N > 0 | Xs = [pair(2, Y)|T], give(N, Y, T)@lower_priority(0).
        give(N, Y, T) :- Y = [~(N mod 5)], list(~(N - 1), late, T).";
    let sums = |config: Config| {
        let mut engine = engine_with(config.compile_in_background(Background::Never), &program);
        let kinds =
            [(400_000, "plain"), (50, "pairs"), (50, "late"), (60_000, "pairs"), (60_000, "late")];
        kinds.map(|(count, kind)| {
            let sum = engine.query(&format!("list({count}, {kind}, _Xs), s0(_Xs, 0, R)")).unwrap();
            let failure = engine.query("s0([1, 2, pair(1, none)], 0, _)").unwrap_err();
            assert!(matches!(failure, Error::Exception(_)), "{failure:?}");
            sum
        })
    };
    let expected = sums(Config::new().backend(Backend::Interpreter));
    for collector in [Collector::Mrb, Collector::Lrc] {
        assert_eq!(sums(Config::new().collector(collector)), expected);
    }
}
