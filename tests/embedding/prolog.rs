//! The solutions of Prolog goals, from Rust.

use kl1::{Config, Engine, Error, ExceptionKind, Limit, Source};

fn engine(config: Config) -> Engine {
    let mut engine = Engine::new(config).unwrap();
    engine.load([Source::new("first.pl", "pair(1, [a]). pair(2, [b, c]). loop :- loop.")]).unwrap();
    engine.load([Source::new("second.pl", "later(X) :- pair(X, _) ; loop.")]).unwrap();
    engine
}

#[test]
fn solutions_come_in_order_and_only_on_demand() {
    for config in crate::machines() {
        let mut engine = engine(config);
        let typed = |each: kl1::Solution| {
            (each.get::<i64>("N").unwrap(), each.get::<Vec<String>>("L").unwrap())
        };
        let all: Vec<_> =
            engine.solve("pair(N, L)", |solutions| solutions.map(typed).collect()).unwrap();
        assert_eq!(all, [(1, vec!["a".into()]), (2, vec!["b".into(), "c".into()])]);
        let first: Vec<_> = engine
            .solve("later(X)", |solutions| solutions.take(2).map(|each| each.to_string()).collect())
            .unwrap();
        assert_eq!(first, ["X = 1", "X = 2"]);
        assert!(engine.solve("loop", |_| ()).is_ok());
    }
}

#[test]
fn faults_are_errors_and_leave_the_engine_usable() {
    let mut engine = engine(Config::new().max_reductions(100_000));
    assert!(matches!(engine.solve("pair(", |solutions| solutions.count()), Err(Error::Compile(_))));
    assert!(matches!(
        engine.solve("loop", |solutions| solutions.count()),
        Err(Error::Limit(Limit::Reductions))
    ));
    let Err(Error::Exception(exception)) =
        engine.solve("throw(ball)", |solutions| solutions.count())
    else {
        panic!()
    };
    assert_eq!(
        (exception.kind, &exception.message[..]),
        (ExceptionKind::Raised, "uncaught exception ball")
    );
    assert_eq!(engine.solve("pair(_, _)", |solutions| solutions.count()).unwrap(), 2);
}

#[test]
fn a_load_with_an_error_adds_nothing() {
    let mut engine = engine(Config::new());
    assert!(
        engine
            .load([Source::new("more.pl", "pair(3, [])."), Source::new("bad.kl1", "p :- q.")])
            .is_err()
    );
    assert_eq!(engine.solve("pair(_, _)", |solutions| solutions.count()).unwrap(), 2);
}
