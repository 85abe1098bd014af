//! Properties that hold `lists`, `strings`, `bigint` and the functions of expressions to Rust's.

use std::cell::RefCell;

use kl1::{Backend, Config, Engine, Source};
use proptest::collection::vec;
use proptest::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::engine_with;

const PROGRAM: &str = r#"
    pairs([], Pairs) :- Pairs = [].
    pairs([Key-Value|Rest], Pairs) :- Pairs = [[Key, Value]|More], pairs(Rest, More).
    keysort(Keys, Values, Pairs) :- lists:zip(Keys, Values, Zipped), lists:keysort(Zipped, Sorted), pairs(Sorted, Pairs).
    clumped(List, Pairs) :- lists:clumped(List, Runs), pairs(Runs, Pairs).
    tens(X, Y) :- Y := X / 10.
    by_tens(A, B, Order) :- lists:compare(~(A / 10), ~(B / 10), Order).
    above(Least, X, Truth) :- ( X > Least -> Truth = yes ; X =< Least -> Truth = no ).
    horner(Base, X, Before, After) :- After := (Before * Base + X) mod 1000003.
    sorts(List, ByKey, ByOrder) :-
        lists:sort_by(predicate#(main:tens/2), List, ByKey), lists:sort(predicate#(main:by_tens/3), List, ByOrder).
    higher(List, N, Kept, Folded) :-
        lists:filter({predicate#(main:above/3), N}, List, Kept), lists:fold({predicate#(main:horner/4), 7}, List, 0, Folded).
    as_atoms(Names, Sorted) :- lists:map(predicate#(atom_table:make_atom/2), Names, Atoms),
        lists:sort(Atoms, InOrder), lists:map(predicate#(atom_table:get_atom_string/2), InOrder, Sorted).
    member(X, List, Text) :- lists:member(X, List, Truth), strings:concat([Truth], Text).
    number(X, Y) :- strings:from_number(X, Text), strings:to_number(Text, normal(Y)).
    term(X, Y) :- strings:from_term(X, Text), strings:to_term(Text, normal(Y)).
    row(Word, N, X, Text) :- strings:format("~-9w|~07d|~12.3f", [Word, N, X], Text).
    big(A, B, C, Text) :- bigint:eval((A * B - C) / (abs(C) + 1), N), bigint:to_string(N, Text).
    functions(A, B, Exponent, Results) :- Results = [~(abs(A)), ~(min(A, B)), ~(max(A, B)), ~(A ** Exponent), ~(A ** 2)].
    float_functions(A, B, Results) :- Results = [$~(abs(A)), $~(min(A, B)), $~(max(A, B))].
"#;

struct Library(RefCell<Engine>);

impl Library {
    fn new(config: Config) -> Self {
        Self(RefCell::new(engine_with(config.audit(true), PROGRAM)))
    }

    fn call<R: DeserializeOwned>(&self, signature: &str, inputs: impl Serialize) -> R {
        let engine = &mut *self.0.borrow_mut();
        let predicate = engine.predicate(signature).unwrap();
        engine.call(&predicate, inputs).unwrap_or_else(|error| panic!("{signature}: {error}"))
    }
}

/// Short texts of few characters, so that a pattern often occurs in them.
fn text(longest: usize) -> impl Strategy<Value = String> {
    let characters = vec!['a', 'b', 'É', 'ß', '語', ' ', '\n', '\u{3000}', '"', '\\'];
    vec(prop::sample::select(characters), 0..longest).prop_map(String::from_iter)
}

#[test]
fn lists_agree_with_slices() {
    let library = Library::new(Config::new());
    proptest!(|(list in vec(-40..40_i64, 0..40), other in vec(-40..40_i64, 0..40), n in 0..45_usize)| {
        let (cut, wanted) = (n.min(list.len()), n as i64 - 20);
        let ints = |signature, inputs| library.call::<Vec<i64>>(signature, inputs);
        prop_assert_eq!(library.call::<Vec<i64>>("lists:append(+, +, -)", (&list, &other)), [&list[..], &other].concat());
        prop_assert_eq!(library.call::<Vec<i64>>("lists:append(+, -)", vec![&other, &list, &other]), [&other[..], &list, &other].concat());
        prop_assert_eq!(library.call::<usize>("lists:length(+, -)", &list), list.len());
        prop_assert_eq!(library.call::<i64>("lists:sum(+, -)", &list), list.iter().sum::<i64>());
        prop_assert!(library.call::<Vec<i64>>("lists:reverse(+, -)", &list).iter().eq(list.iter().rev()));
        prop_assert_eq!(ints("lists:take(+, +, -)", (n, &list)), &list[..cut]);
        prop_assert_eq!(ints("lists:drop(+, +, -)", (n, &list)), &list[cut..]);
        prop_assert_eq!(library.call::<String>("member(+, +, -)", (wanted, &list)) == "yes", list.contains(&wanted));
        let range = library.call::<Vec<i64>>("lists:range(+, +, +, -)", (-5, wanted, n + 1));
        prop_assert!(range.into_iter().eq((-5..=wanted).step_by(n + 1)));
        if let Some(&element) = list.get(n) {
            let of = |name| library.call::<i64>(&format!("lists:{name}(+, -)"), &list);
            prop_assert_eq!(library.call::<i64>("lists:nth(+, +, -)", (n + 1, &list)), element);
            prop_assert_eq!(library.call::<i64>("lists:nth0(+, +, -)", (n, &list)), element);
            prop_assert_eq!([of("min"), of("max"), of("last")].map(Some), [list.iter().min(), list.iter().max(), list.last()].map(|each| each.copied()));
        }
        let (kept, folded): (Vec<i64>, i64) = library.call("higher(+, +, -, -)", (&list, wanted));
        prop_assert!(kept.iter().eq(list.iter().filter(|&&each| each > wanted)));
        prop_assert_eq!(folded, list.iter().fold(0, |sum, each| (sum * 7 + each) % 1_000_003));
        let runs: Vec<_> = list.chunk_by(i64::eq).map(|run| vec![run[0], run.len() as i64]).collect();
        prop_assert_eq!(library.call::<Vec<Vec<i64>>>("clumped(+, -)", &list), runs);
    });
}

#[test]
fn sorts_agree_with_rusts_stable_ones() {
    fn sorted<T: Clone, K: Ord>(list: &[T], key: impl Fn(&T) -> K) -> Vec<T> {
        let mut list = list.to_vec();
        list.sort_by_key(key);
        list
    }
    let library = Library::new(Config::new());
    proptest!(|(list in vec(-40..40_i64, 0..70), names in vec(text(4), 0..30), nested in vec(vec(0..3_i64, 0..4), 0..30))| {
        prop_assert_eq!(library.call::<Vec<i64>>("lists:sort(+, -)", &list), sorted(&list, i64::clone));
        prop_assert_eq!(library.call::<Vec<Vec<i64>>>("lists:sort(+, -)", &nested), sorted(&nested, Vec::clone));
        for signature in ["lists:sort(+, -)", "as_atoms(+, -)"] {
            prop_assert_eq!(library.call::<Vec<String>>(signature, &names), sorted(&names, String::clone));
        }
        let by_tens = sorted(&list, |each| each / 10);
        prop_assert_eq!(library.call::<(Vec<i64>, Vec<i64>)>("sorts(+, -, -)", &list), (by_tens.clone(), by_tens));
        let pairs: Vec<_> = nested.iter().cloned().zip(list.iter().map(|&each| vec![each])).map(|(key, value)| vec![key, value]).collect();
        let values: Vec<_> = list.iter().map(|&each| vec![each]).collect();
        prop_assert_eq!(library.call::<Vec<Vec<Vec<i64>>>>("keysort(+, +, -)", (&nested, values)), sorted(&pairs, |pair| pair[0].clone()));
    });
}

#[test]
fn strings_agree_with_str() {
    let library = Library::new(Config::new());
    proptest!(|(whole in text(24), part in text(3), new in text(3))| {
        let changed = |name| library.call::<String>(&format!("strings:{name}(+, -)"), &whole);
        prop_assert_eq!(changed("trim"), whole.trim());
        prop_assert_eq!(changed("upper"), whole.to_uppercase());
        prop_assert_eq!(changed("lower"), whole.to_lowercase());
        prop_assert_eq!(library.call::<String>("term(+, -)", &whole), &whole[..]);
        prop_assert_eq!(library.call::<String>("strings:concat(+, +, -)", (&whole, &part)), whole.clone() + &part);
        prop_assert_eq!(library.call::<usize>("strings:length(+, -)", &whole), whole.chars().count());
        prop_assert_eq!(library.call::<i64>("strings:find(+, +, -)", (&whole, &part)), whole.find(&part).map_or(-1, |at| at as i64));
        prop_assert!(library.call::<Vec<String>>("strings:words(+, -)", &whole).iter().eq(whole.split_whitespace()));
        let tokens = whole.split(|each| part.contains(each)).filter(|token| !token.is_empty());
        prop_assert!(library.call::<Vec<String>>("strings:tokens(+, +, -)", (&whole, &part)).iter().eq(tokens));
        let codes: Vec<u32> = library.call("strings:chars(+, -)", &whole);
        prop_assert!(codes.iter().copied().eq(whole.chars().map(u32::from)));
        prop_assert_eq!(library.call::<String>("strings:from_chars(+, -)", codes), &whole[..]);
        if !part.is_empty() {
            let parts: Vec<String> = library.call("strings:split(+, +, -)", (&whole, &part));
            prop_assert!(parts.iter().eq(whole.split(&part)));
            prop_assert_eq!(library.call::<String>("strings:join(+, +, -)", (parts, &new)), whole.replace(&part, &new));
            prop_assert_eq!(library.call::<String>("strings:replace(+, +, +, -)", (&whole, &part, &new)), whole.replace(&part, &new));
        }
    });
}

const INTEGERS: std::ops::Range<i64> = -(1 << 59)..1 << 59;

#[test]
fn numbers_go_to_text_and_back_and_grow_past_a_word() {
    let library = Library::new(Config::new());
    proptest!(|(a in INTEGERS, b in INTEGERS, c in -9999..9999_i64, x in prop::num::f64::NORMAL, y in -1e6..1e6_f64)| {
        prop_assert_eq!(library.call::<i64>("number(+, -)", a), a);
        prop_assert_eq!(library.call::<f64>("number(+, -)", x), x);
        prop_assert_eq!(library.call::<String>("row(+, +, +, -)", ("é", c, y)), format!("{:<9}|{c:07}|{y:12.3}", "é"));
        let quotient = (i128::from(a) * i128::from(b) - i128::from(c)) / i128::from(c.abs() + 1);
        prop_assert_eq!(library.call::<String>("big(+, +, +, -)", (a, b, c)), quotient.to_string());
    });
}

#[test]
fn functions_agree_on_every_engine() {
    let on = |backend| Config::new().backend(backend).compile_eagerly(true);
    let libraries =
        [Backend::Jit, Backend::Interpreter, Backend::Pimp].map(|each| Library::new(on(each)));
    let integers = || prop_oneof![INTEGERS, -3..4_i64, Just(INTEGERS.start)];
    proptest!(ProptestConfig::with_cases(64), |(a in integers(), b in integers(), exponent in -3..70_i64, x in -9.0..9.0_f64, y in -9.0..9.0_f64)| {
        let power = if exponent < 0 && a.abs() != 1 { 0 } else { a.wrapping_pow(exponent.unsigned_abs() as u32) };
        let expected = [a.abs(), a.min(b), a.max(b), power, a.wrapping_mul(a)].map(|value| value << 4 >> 4);
        for library in &libraries {
            prop_assert_eq!(library.call::<Vec<i64>>("functions(+, +, +, -)", (a, b, exponent)), expected);
            prop_assert_eq!(library.call::<Vec<f64>>("float_functions(+, +, -)", (x, y)), [x.abs(), x.min(y), x.max(y)]);
        }
    });
}

#[test]
fn a_misuse_is_named() {
    let mut engine = engine_with(Config::new().max_heap(64 << 20), PROGRAM);
    for (goal, cause) in [
        ("lists:nth(3, [a, b], _)", "a position within the list, and found 3"),
        ("lists:append([a|b], [], _)", "a list, and found b"),
        ("lists:take(x, [a], _)", "an integer, and found x"),
        ("lists:range(1, 5, 0, _)", "other than 0"),
        ("lists:sum([1, 2.0], _)", "an integer, and found 2.0"),
        ("lists:max([], _)", "not empty"),
        ("lists:map(tens, [1], _)", "a predicate object"),
        ("lists:map(predicate#(main:above/3), [1], _)", "is given 2 arguments"),
        ("lists:filter(predicate#(main:tens/2), [1], _)", "yes or no"),
        ("lists:keysort([a], _)", "a pair"),
        ("_L = [1|_L], lists:sort(_L, _)", "cyclic"),
        (r#"strings:split("a", "", _)"#, "not empty"),
        (r#"strings:slice("abc", 2, 9, _)"#, "from 0 to 3"),
        ("strings:from_chars([55296], _)", "code point"),
        (r#"strings:to_number("1x", normal(_))"#, "no integer"),
        (r#"strings:to_term("a. b", normal(_))"#, "more than one term"),
        (r#"strings:format("~w ~w", [a], _)"#, "more directives"),
        (r#"strings:format("~w", [a, b], _)"#, "no directive for b"),
        (r#"strings:format("~z", [], _)"#, "~z is not a directive"),
        (r#"strings:format("~99999999999999999999d", [1], _)"#, "at most"),
        ("bigint:eval(1 / 0, _)", "division by zero"),
        ("bigint:eval(9 ** 9 ** 9, _)", "at most"),
        ("bigint:eval(f(1), _)", "an integer expression"),
    ] {
        let error = engine.query(goal).expect_err(goal).to_string();
        assert!(error.contains(cause), "{goal}: {error}");
    }
}

#[test]
fn lines_are_read_in_flat_memory_through_a_pipeline() {
    const LINES: usize = 200_000;
    let program =
        "count(Count) :- io:lines(Lines), lists:map(predicate#(strings:words/2), Lines, Nested),
        lists:append(Nested, Words), lists:length(Words, Count).";
    for config in [Config::new(), Config::new().pes(2), Config::new().backend(Backend::Interpreter)]
    {
        let mut engine = engine_with(config.max_heap(4 << 20), program);
        engine.set_stdin(std::io::Cursor::new("three short words\r\n".repeat(LINES)));
        assert_eq!(engine.query("count(N)").unwrap()[0].1, (3 * LINES).to_string());
    }
}

#[test]
fn a_module_of_the_program_or_the_host_hides_the_librarys() {
    let mut engine = Engine::new(Config::new()).unwrap();
    engine.register("strings:upper(+, -)", |text: String| Ok(text.len())).unwrap();
    engine.load([Source::new("lists.kl1", ":- module lists. sort(_, Own) :- Own = own.")]).unwrap();
    let bindings = engine.query(r#"lists:sort([2, 1], A), strings:upper("abc", B)"#).unwrap();
    assert_eq!(bindings, [("A".into(), "own".into()), ("B".into(), "3".into())]);
}
