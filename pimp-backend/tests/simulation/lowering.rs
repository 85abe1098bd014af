use kl1_pimp::{MacroPlacement, Options, list};
use kl1_runtime::{FaultKind, Outcome};

use crate::support::{Setup, load};

const PLACEMENTS: [MacroPlacement; 2] = [MacroPlacement::Internal, MacroPlacement::Inline];

/// Runs `main :- Goals`, which give `R`, with each placement of the macros.
fn check(goals: &str, clauses: &str, expected: &str) {
    let text = format!("main :- {goals}, klicio:klicio([stdout(normal([putt(R)]))]).\n{clauses}");
    for macros in PLACEMENTS {
        let mut setup = Setup { macros, ..Setup::default() };
        setup.settings.audit = true;
        let (outcome, printed, _) = setup.run(&text);
        assert_eq!((outcome, &printed[..]), (Outcome::Done, expected), "{macros:?}");
    }
}

fn joined(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(",")
}

/// `KL1_RENEW=1` rewrites the listing.
#[test]
fn the_code_of_append() {
    let (image, program) = load(include_str!("append.kl1"));
    let [internal, inline] = PLACEMENTS.map(|macros| {
        list(&image, &program.predicates, Options { macros, ..Options::default() })
            .remove(0)
            .unwrap()
    });
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/simulation/append.txt");
    if std::env::var_os("KL1_RENEW").is_some() {
        std::fs::write(path, &internal.text).unwrap();
    }
    assert_eq!(internal.text, std::fs::read_to_string(path).unwrap());
    assert!(inline.bytes > 3 * internal.bytes && !inline.text.contains("MacroCall"));
}

#[test]
fn arguments_beyond_the_registers_are_rotated() {
    for count in [9, 30, 700] {
        let from = |first| joined(count, |index| format!("A{}", (first + index) % count));
        let clauses = format!(
            "turn(0, R, {0}) :- R = f({0}).\nturn(N, R, {0}) :- N > 0 | turn(~(N - 1), R, {1}).",
            from(0),
            from(1)
        );
        let list = |first| joined(count, |index| format!("[{}]", (first + index) % count));
        check(&format!("turn(5, R, {})", list(0)), &clauses, &format!("f({})", list(5)));
    }
}

#[test]
fn values_beyond_the_registers_are_waited_for_in_memory() {
    let variables = joined(40, |index| format!("X{index}"));
    let tests = joined(40, |index| format!("integer(X{index})"));
    let clauses = format!(
        "flip([{variables}], R) :- X39 < 0 | R = [{variables}].
         flip([{variables}], R) :- {tests} | R = {{{}}}.
         later(40, L) :- L = [].
         later(N, L) :- N < 40 | L = [X|T], later(~(N + 1), T), set(N, X)@lower_priority(1).
         set(N, X) :- X = N.",
        joined(40, |index| format!("X{}", 39 - index))
    );
    check(
        "flip(L, R), later(0, L)",
        &clauses,
        &format!("{{{}}}", joined(40, |index| (39 - index).to_string())),
    );
}

#[test]
fn many_cases_are_searched() {
    let keys: Vec<String> = (-40..40)
        .flat_map(|n: i64| {
            [format!("{}", n * 16), format!("a{}", n + 40), format!("f{}(x)", n + 40)]
        })
        .chain(["576460752303423487".into(), "-576460752303423488".into()])
        .collect();
    let clauses: String =
        keys.iter().enumerate().map(|(n, key)| format!("at({key}, N) :- N = {n}.\n")).collect();
    let clauses = clauses
        + "otherwise.\nat(_, N) :- N = none.
           all([], R) :- R = [].\nall([K|Ks], R) :- R = [N|Ns], at(K, N), all(Ks, Ns).";
    let expected = format!("[{},none,none,none]", joined(keys.len(), |n| n.to_string()));
    check(&format!("all([{}, 1, b, g(x)], R)", keys.join(",")), &clauses, &expected);
}

#[test]
fn a_goal_waits_for_more_variables_than_the_context_holds() {
    let count = 300;
    let clause = |chosen| {
        let arguments = joined(count, |index| if index == chosen { "go" } else { "_" }.into());
        format!("first({arguments}, R) :- R = {chosen}.\n")
    };
    let clauses = (0..count).map(clause).collect::<String>() + "set(X) :- X = go.";
    let arguments = joined(count, |index| if index == 290 { "X" } else { "_" }.into());
    check(&format!("first({arguments}, R), set(X)@lower_priority(1)"), &clauses, "290");
}

#[test]
fn a_guard_packs_more_elements_than_the_context_holds() {
    let clauses = format!(
        "order(X, Y, R) :- compare(f({}), Y, Order), Order < 0 | R = below.",
        joined(1500, |_| "X".into())
    );
    check(
        &format!("order(1, f({}), R)", joined(1500, |index| (1 + index / 1499).to_string())),
        &clauses,
        "below",
    );
}

#[test]
fn a_guard_reclaims_nothing_once_it_has_packed_a_term() {
    let (image, program) =
        load("p(X, Y, Z) :- compare(f(X), Y, Order), Order < 0, list(Z) | true.");
    let text = list(&image, &program.predicates, Options::default()).remove(0).unwrap().text;
    let after = text.split_once("Pack").unwrap().1;
    assert!(after.contains("wait_borrowed") && !after.contains("wait_argument"), "{text}");
}

#[test]
fn faults_name_their_lines() {
    for (text, kind, line) in [
        ("main :- p(0).\np(X) :-\n 1 / X > 0 | true.", FaultKind::Arithmetic, 3),
        ("main :- p(a).\np(X) :- wait(X) |\n X = b.", FaultKind::Unification, 3),
        ("main :- p(a).\np(b).", FaultKind::Failure, 2),
    ] {
        for macros in PLACEMENTS {
            let (outcome, ..) = Setup { macros, ..Setup::default() }.run(text);
            let Outcome::Fault(fault) = outcome else { panic!("{outcome:?}") };
            assert_eq!((fault.kind, fault.position.line), (kind, line), "{text}");
        }
    }
}
