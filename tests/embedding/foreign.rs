use kl1::{Config, Engine, Error, ExceptionKind, Source};

use crate::machines;

fn engine(config: Config) -> Engine {
    let mut engine = Engine::new(config).unwrap();
    engine.register("host:sum(-, +)", |numbers: Vec<i64>| Ok(numbers.iter().sum::<i64>())).unwrap();
    engine
        .register("host:parse(+, -, -)", |text: String| Ok((text.parse::<i64>()?, text.len())))
        .unwrap();
    engine.register::<(), ()>("host:explode", |()| panic!("on purpose")).unwrap();
    let program = "total(N, Sum) :- host:sum(Sum, Xs)@node(1), count(N, Xs)@lower_priority.
        count(0, Xs) :- Xs = [].
        count(N, Xs) :- N > 0 | Xs = [N|Rest], count(~(N - 1), Rest).
        guarded(Kind) :- shoen:execute(host:explode, _, Report, 0, 9, -1), mend(Report, Kind).
        mend([exception(Found, _, New)|_], Kind) :- Kind = Found, New = true.";
    engine.load([Source::new("test.kl1", program)]).unwrap();
    engine
}

#[test]
fn a_function_is_called_once_its_inputs_are_complete() {
    for mut engine in machines().into_iter().map(engine) {
        assert_eq!(engine.query("total(1000, S)").unwrap()[0].1, "500500");
        assert_eq!(
            engine.query(r#"host:parse("-12", N, L)"#).unwrap(),
            [("N".into(), "-12".into()), ("L".into(), "3".into())]
        );
    }
}

#[test]
fn errors_and_panics_are_exceptions() {
    for mut engine in machines().into_iter().map(engine) {
        for (goal, kind, message) in [
            ("host:explode", ExceptionKind::System, "panicked: on purpose"),
            (r#"host:parse("x", _, _)"#, ExceptionKind::System, "invalid digit"),
            ("host:sum(_, [1.5])", ExceptionKind::Type, "expected i64"),
            ("X = [1|X], host:sum(_, X)", ExceptionKind::Type, "cyclic"),
            ("host:sum(4, [1, 2])", ExceptionKind::Unification, "failed"),
        ] {
            let Err(Error::Exception(exception)) = engine.query(goal) else { panic!("{goal}") };
            assert!(exception.kind == kind && exception.message.contains(message), "{exception}");
        }
        assert_eq!(engine.query("guarded(Kind)").unwrap()[0].1, "system_error");
    }
}

#[test]
fn names_cannot_clash() {
    let mut engine = engine(Config::new());
    for signature in [
        "host:sum(+, -)",
        "main:other",
        "unix:other",
        "bare",
        "m:p(+stream)",
        "m:p(+,+,+,+,+,+,+,+,+)",
    ] {
        assert!(
            matches!(engine.register(signature, |(): ()| Ok(())), Err(Error::Usage(_))),
            "{signature}"
        );
    }
    assert!(matches!(
        engine.load([Source::new("host.kl1", ":- module host. p.")]),
        Err(Error::Compile(_))
    ));
}
