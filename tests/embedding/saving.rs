//! Saving a compiled program, and loading it in another engine.

use kl1::{Backend, Config, Engine, Error, HostCode, Source};

use crate::{engine_with, machines};

const PROGRAM: &str = r#"
    sum(0, Sum) :- Sum = 0.
    sum(N, Sum) :- N > 0 | generic:call(predicate#(main:add/3), N, Rest, Sum), sum(~(N - 1), Rest).
    add(X, Y, Z) :- Z := X + Y.
    table(T) :- T = [f(1.5, "text"), {a, b}].
    wrong(1).
"#;

fn check(engine: &mut Engine) {
    let sum = engine.predicate("sum(+, -)").unwrap();
    assert_eq!(engine.call::<i64>(&sum, 20_000).unwrap(), 200_010_000);
    assert_eq!(engine.query("table(T)").unwrap()[0].1, r#"[f(1.5,"text"),{a,b}]"#);
    let fault = engine.query("wrong(2)").unwrap_err().to_string();
    assert!(fault.contains("test.kl1:6") && fault.contains("wrong(2)"), "{fault}");
}

fn load(engine: &mut Engine, saved: &[u8]) -> Result<HostCode, Error> {
    // SAFETY: each test gives what `save` gave, or what the checksum or the build's name rules out.
    unsafe { engine.load_compiled(saved) }
}

/// A saved program of version 1 with these sections, framed as the manual says.
fn framed(sections: &[&[u8]]) -> Vec<u8> {
    let body: Vec<u8> = sections
        .iter()
        .flat_map(|each| [&(each.len() as u64).to_le_bytes(), *each].concat())
        .collect();
    [&b"KL1SAVED\x01\0\0\0"[..], &crc32fast::hash(&body).to_le_bytes(), &body].concat()
}

#[test]
fn saved_code_runs_in_many_engines_whether_or_not_it_was_trained() {
    for config in machines() {
        let mut saver = engine_with(config.clone(), PROGRAM);
        let untrained = saver.save().unwrap();
        check(&mut saver);
        let trained = saver.save().unwrap();
        drop(saver);
        assert_ne!(trained, untrained);
        let mut engines = [&untrained, &trained, &trained].map(|saved| {
            let mut engine = Engine::new(config.clone()).unwrap();
            assert_eq!(load(&mut engine, saved).unwrap(), HostCode::Used);
            engine
        });
        let sum = engines[1].predicate("sum(+, -)").unwrap();
        assert_eq!(engines[1].call::<i64>(&sum, 3000).unwrap(), 4_501_500);
        assert!(engines[1].statistics().jit_time.is_zero());
        engines.iter_mut().for_each(check);
    }
}

#[test]
fn code_that_is_loaded_later_calls_saved_code_at_speed() {
    let mut engine = Engine::new(Config::new()).unwrap();
    load(&mut engine, &engine_with(Config::new(), PROGRAM).save().unwrap()).unwrap();
    let later = ":- module later.
                 up(0, S0, S) :- S = S0.
                 up(N, S0, S) :- N > 0 | main:add(N, S0, S1), main:sum(1, One), up(~(N - One), S1, S).";
    engine.load([Source::new("later.kl1", later)]).unwrap();
    assert_eq!(engine.query("later:up(100000, 0, S)").unwrap()[0].1, "5000050000");
    check(&mut engine);
}

#[test]
fn code_that_does_not_fit_is_left_out_and_the_program_still_runs() {
    let saved = engine_with(Config::new(), PROGRAM).save().unwrap();
    let engines = [
        (Engine::new(Config::new().pes(2)).unwrap(), "processing element"),
        (Engine::new(Config::new().backend(Backend::Pimp)).unwrap(), "no host code"),
        (engine_with(Config::new(), ":- module other. p(first)."), "other things"),
    ];
    for (mut engine, cause) in engines {
        let outcome = load(&mut engine, &saved).unwrap();
        assert!(
            matches!(&outcome, HostCode::Unused(reason) if reason.contains(cause)),
            "{outcome:?}"
        );
        check(&mut engine);
    }
    let mut engine = Engine::new(Config::new()).unwrap();
    engine.load_saved(&saved).unwrap();
    check(&mut engine);
    assert!(load(&mut engine, &saved).unwrap_err().to_string().contains("loaded already"));
}

#[test]
fn a_program_from_another_release_runs_by_its_abstract_code() {
    let text = engine_with(Config::new(), PROGRAM).listing(kl1::Listing::Kl1b).unwrap();
    let mut engine = Engine::new(Config::new()).unwrap();
    let outcome =
        load(&mut engine, &framed(&[text.as_bytes(), b"kl1 0.0.1", b"?", b"?", b"?"])).unwrap();
    assert!(matches!(outcome, HostCode::Unused(reason) if reason.contains("another release")));
    check(&mut engine);
}

#[test]
fn foreign_predicates_are_those_of_the_engine_that_loads() {
    let with_factor = |factor: i64| {
        let mut engine = Engine::new(Config::new()).unwrap();
        engine.register("host:scale(+, -)", move |x: i64| Ok(x * factor)).unwrap();
        engine
    };
    let mut saver = with_factor(2);
    saver.load([Source::new("a.kl1", "p(X, Y) :- host:scale(X, Y).")]).unwrap();
    let (saved, mut engine) = (saver.save().unwrap(), with_factor(3));
    assert_eq!(load(&mut engine, &saved).unwrap(), HostCode::Used);
    assert_eq!(engine.query("p(5, Y)").unwrap()[0].1, "15");
    let missing = load(&mut Engine::new(Config::new()).unwrap(), &saved).unwrap_err().to_string();
    assert!(missing.contains("host:scale/2"), "{missing}");
}

#[test]
fn damage_and_later_versions_are_refused_by_name() {
    let saved = engine_with(Config::new(), PROGRAM).save().unwrap();
    let mut engine = Engine::new(Config::new()).unwrap();
    let mut refusal = |bytes: &[u8]| match load(&mut engine, bytes) {
        Err(Error::Saved(cause)) => cause,
        other => panic!("{other:?}"),
    };
    for at in (12..saved.len()).step_by(97) {
        let mut changed = saved.clone();
        changed[at] ^= 1;
        assert!(refusal(&changed).contains("damaged") && refusal(&saved[..at]).contains("damaged"));
    }
    assert!(refusal(b"main.").contains("not a saved"));
    assert!(refusal(&framed(&[])).contains("damaged"));
    assert!(refusal(&[&saved[..8], &[2], &saved[9..]].concat()).contains("has version 2"));
    assert_eq!(load(&mut engine, &saved).unwrap(), HostCode::Used);
}
