use std::collections::BTreeMap;

use kl1::{Config, Error, ExceptionKind, Source, Value};
use serde::{Deserialize, Serialize};

use crate::{engine_with, machines};

const ECHO: &str = "echo(X, Y) :- copy(X, Y)@node(1). copy(X, Y) :- Y = X.";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct GridPoint {
    x: i32,
    y: Option<u8>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Shape {
    Nothing,
    Circle(f64),
    LineSegment(GridPoint, GridPoint),
    Label { text: String, marks: BTreeMap<char, (bool, ())> },
}

fn shapes() -> Vec<Shape> {
    vec![
        Shape::Nothing,
        Shape::Circle(1.5),
        Shape::LineSegment(GridPoint { x: -1, y: None }, GridPoint { x: 2, y: Some(3) }),
        Shape::Label { text: "hi".into(), marks: [('a', (true, ()))].into() },
    ]
}

#[test]
fn rust_types_become_natural_terms_and_come_back() {
    let written = r#"[nothing,circle(1.5),line_segment(grid_point(-1,none),grid_point(2,some(3))),label("hi",[97-{true,{}}])]"#;
    assert_eq!(Value::of(shapes()).unwrap().to_string(), written);
    for config in machines() {
        let mut engine = engine_with(config, ECHO);
        let echo = engine.predicate("echo(+, -)").unwrap();
        for _ in 0..50 {
            assert_eq!(engine.call::<Vec<Shape>>(&echo, shapes()).unwrap(), shapes());
        }
    }
}

#[test]
fn every_kind_of_value_comes_back_unchanged() {
    let value = Value::Vector(vec![
        Value::Integer(-(1 << 59)),
        Value::atom("日本"),
        Value::String(vec![0, 255]),
        Value::List(Vec::new()),
        Value::ImproperList(vec![Value::Float(0.5)], Value::Variable.into()),
        Value::Compound("F".into(), vec![Value::Vector(Vec::new())]),
        Value::List((0..100_000).map(Value::Integer).collect()),
    ]);
    let mut engine = engine_with(Config::new(), ECHO);
    let echo = engine.predicate("main:echo(+,-)").unwrap();
    assert_eq!(engine.call::<Value>(&echo, &value).unwrap(), value);
}

#[test]
fn what_does_not_convert_is_an_error() {
    let program = "copy(X, Y) :- Y = X. ring(X) :- X = [1, 2|X]. knot(X) :- X = f(X).
        wide(0, X) :- X = a. wide(N, X) :- N > 0 | X = f(Y, Y), wide(~(N - 1), Y).";
    let mut engine = engine_with(Config::new().max_heap(1 << 20), program);
    let mut cause = |signature: &str, inputs: Value| match engine
        .call::<GridPoint>(&engine.predicate(signature).unwrap(), inputs)
    {
        Err(Error::Conversion(cause)) => cause,
        other => panic!("{signature}: {other:?}"),
    };
    let none = || Value::Vector(Vec::new());
    assert!(cause("copy(+, -)", Value::Integer(1 << 59)).contains("60 bits"));
    assert_eq!(cause("copy(+, -)", Value::atom("a")), "expected `grid_point`, found a");
    assert_eq!(cause("copy(+, +)", Value::Integer(1)), "expected 2 inputs, found 1");
    assert!(cause("ring(-)", none()).contains("cyclic"));
    assert!(cause("knot(-)", none()).contains("cyclic"));
    assert!(cause("wide(+, -)", Value::Integer(100)).contains("larger"));
}

#[test]
fn errors_are_typed_and_leave_the_engine_usable() {
    let mut engine = engine_with(Config::new(), "half(X, Y) :- X mod 2 =:= 0 | Y := X / 2.");
    let half = engine.predicate("half(+, -)").unwrap();
    let Err(Error::Exception(exception)) = engine.call::<i64>(&half, 3) else { panic!() };
    assert_eq!(
        (exception.kind, &exception.file[..], exception.line),
        (ExceptionKind::Failure, "test.kl1", 1)
    );
    assert!(matches!(engine.call::<i64>(&half, Value::Variable), Err(Error::Deadlock(_))));
    let Err(Error::Compile(diagnostics)) =
        engine.load([Source::new("m.kl1", ":- module m.\np :- absent.")])
    else {
        panic!()
    };
    assert_eq!(
        diagnostics.iter().map(|each| (each.line, each.span)).collect::<Vec<_>>(),
        [(2, 18..24)]
    );
    assert!(matches!(engine.predicate("half(+)"), Err(Error::Undefined(_))));
    assert!(matches!(engine.predicate("half(+, ?)"), Err(Error::Usage(_))));
    assert!(matches!(engine_with(Config::new(), ECHO).call::<i64>(&half, 4), Err(Error::Usage(_))));
    assert_eq!(engine.call::<i64>(&half, 4).unwrap(), 2);
}

#[test]
fn engines_run_side_by_side() {
    let program = "sum(0, S0, S) :- S = S0. sum(N, S0, S) :- N > 0 | sum(~(N - 1), ~(S0 + N), S).";
    let threads = [100_000, 200_000, 300_000i64].map(|count| {
        let mut engine = engine_with(Config::new(), program);
        let sum = engine.predicate("sum(+, +, -)").unwrap();
        (count, std::thread::spawn(move || engine.call::<i64>(&sum, (count, 0)).unwrap()))
    });
    for (count, thread) in threads {
        assert_eq!(thread.join().unwrap(), count * (count + 1) / 2);
    }
}

#[test]
fn a_call_finds_nothing_of_the_one_before() {
    let program = "
        spin(0). spin(N) :- N > 0 | spin(~(N - 1)).
        make(0, Xs) :- Xs = []. make(N, Xs) :- N > 0 | Xs = [f(N)|Rest], make(~(N - 1), Rest).
        length([], N0, N) :- N = N0. length([_|Xs], N0, N) :- length(Xs, ~(N0 + 1), N).
        churn(0). churn(N) :- N > 0 | make(2000, Xs), length(Xs, 0, A), length(Xs, 0, B), again(A, B, N).
        again(A, A, N) :- integer(A) | churn(~(N - 1)).
        collect_while_the_first_sleeps :- spin(300000), churn(500).
        flood(0). flood(N) :- N > 0 | spin(1)@node(1), flood(~(N - 1)).
        fail_with_packets_unread :- flood(3000), fail(5000).
        fail(N) :- N > 0 | fail(~(N - 1)).";
    for (config, before) in [
        (Config::new().pes(2), "collect_while_the_first_sleeps"),
        (Config::new().clusters(2), "fail_with_packets_unread"),
    ] {
        let mut engine = engine_with(config.timeout(std::time::Duration::from_secs(60)), program);
        let (before, length) =
            (engine.predicate(before).unwrap(), engine.predicate("length(+, +, -)").unwrap());
        for _ in 0..20 {
            assert!(matches!(engine.call(&before, ()), Ok(()) | Err(Error::Exception(_))));
            assert_eq!(engine.call::<i64>(&length, (vec![(1, 2.5); 50_000], 0)).unwrap(), 50_000);
        }
    }
}
