//! How much the JIT compiles. Without its thread, that is the same in every run.
#![cfg(target_arch = "x86_64")]

use kl1::{Background, Config};

use crate::engine_with;

const STATES: usize = 60;

#[test]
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
