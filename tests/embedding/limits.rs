use std::io::{Read, Seek};
use std::time::Duration;

use kl1::{Config, Error, Limit};

use crate::engine_with;

const PROGRAM: &str = "spin :- spin. grow(Xs) :- grow([x|Xs]). fork :- fork, fork, spin.
    length([], N0, N) :- N = N0.
    length([_|Xs], N0, N) :- length(Xs, ~(N0 + 1), N).";

#[test]
fn a_limit_ends_the_call_and_not_the_engine() {
    for config in [Config::new(), Config::new().pes(2), Config::new().clusters(2)] {
        for (config, goal, limit) in [
            (config.clone().max_heap(4 << 20), "grow([])@node(1)", Limit::Heap),
            (config.clone().max_heap(4 << 20), "fork", Limit::Heap),
            (config.clone().max_reductions(100_000), "spin", Limit::Reductions),
            (config.timeout(Duration::from_millis(300)), "spin", Limit::Time),
        ] {
            let mut engine = engine_with(config, PROGRAM);
            let length = engine.predicate("length(+, +, -)").unwrap();
            for _ in 0..2 {
                assert!(
                    matches!(engine.query(goal), Err(Error::Limit(found)) if found == limit),
                    "{goal}"
                );
                assert_eq!(engine.call::<i64>(&length, (vec![7; 1000], 0)).unwrap(), 1000);
            }
        }
    }
}

#[test]
fn another_thread_can_cancel() {
    let mut engine = engine_with(Config::new().pes(2), PROGRAM);
    let canceller = engine.canceller();
    std::thread::spawn(move || {
        std::thread::sleep(Duration::from_millis(50));
        canceller.cancel();
    });
    assert!(matches!(engine.query("spin, spin"), Err(Error::Cancelled)));
    assert_eq!(engine.query("length([a], 0, N)").unwrap()[0].1, "1");
}

#[test]
fn exit_ends_only_the_call() {
    let mut engine = engine_with(Config::new(), PROGRAM);
    assert!(matches!(engine.query("unix:exit(7), spin"), Err(Error::Exit(7))));
    assert_eq!(engine.query("length([], 0, N)").unwrap()[0].1, "0");
}

#[test]
fn the_system_is_closed_until_it_is_granted() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let open = |name: &str, request: &str| {
        format!("unix:unix([{request}]), close(R)").replace("PATH", &format!("{:?}", path(name)))
    };
    let program = "close(normal(S)) :- S = []. otherwise. close(_).";
    let grants = [
        ("file", "write_open(PATH, R)", Config::allow_files as fn(Config, bool) -> Config),
        ("folder", "system(COMMAND, R)", Config::allow_processes),
    ];
    for (name, request, allow) in grants {
        let goal =
            open(name, &request.replace("COMMAND", &format!("\"mkdir {}\"", path(name).display())));
        for is_allowed in [false, true] {
            engine_with(allow(Config::new(), is_allowed), program).query(&goal).unwrap();
            assert_eq!(path(name).exists(), is_allowed, "{goal}");
        }
    }
    for is_allowed in [false, true] {
        let mut engine = engine_with(
            Config::new().allow_environment(is_allowed).allow_sockets(is_allowed).allow_files(true),
            program,
        );
        let value = engine.query(r#"unix:unix([getenv("CARGO_PKG_NAME", V)])"#).unwrap();
        assert_eq!(value[0].1, if is_allowed { "\"kl1\"" } else { "0" });
        let bound = engine.query(&open("socket", "bind(unix(PATH), R)")).unwrap();
        assert_eq!(bound[0].1.starts_with("normal"), is_allowed);
    }
}

#[test]
fn the_standard_streams_can_be_redirected() {
    let program =
        "main :- klicio:klicio([stdin(normal([gett(X)])), stdout(normal([putt(got(X))]))]).";
    let (mut engine, mut file) =
        (engine_with(Config::new(), program), tempfile::tempfile().unwrap());
    engine.set_stdin(&b"f(1)."[..]);
    engine.set_stdout(file.try_clone().unwrap());
    engine.run_main().unwrap();
    let mut written = String::new();
    file.rewind().and_then(|()| file.read_to_string(&mut written)).unwrap();
    assert_eq!(written, "got(f(1))");
}

#[test]
fn a_writer_that_panics_is_an_error() {
    struct Broken;
    impl std::io::Write for Broken {
        fn write(&mut self, _: &[u8]) -> std::io::Result<usize> {
            panic!("on purpose")
        }
        fn flush(&mut self) -> std::io::Result<()> {
            Ok(())
        }
    }
    let program = "main :- klicio:klicio([stdout(normal([putt(a), fflush(_), putt(b)]))]).";
    let mut engine = engine_with(Config::new().compile_eagerly(true), program);
    engine.set_stdout(Broken);
    assert!(engine.run_main().unwrap_err().to_string().contains("panicked"));
}

/// A term that is small in the heap, and quick to walk, and whose copy is 64 GB of strings.
const SHARED: &str = "wide(X) :- new_string(S, 65536, 8), double(20, S, X).
    double(0, X, Y) :- Y = X.
    double(N, X, Y) :- N > 0 | double(~(N - 1), f(X, X), Y).
    stream(Out) :- wide(X), Out = [X].
    foreign :- wide(X), host:take(X).";

#[test]
fn copying_a_term_heeds_the_time_limit_and_cancellation() {
    for is_cancelled in [false, true] {
        let (config, wait) = (Config::new().max_heap(2 << 30), Duration::from_millis(50));
        let config = if is_cancelled { config } else { config.timeout(wait) };
        let mut engine = kl1::Engine::new(config).unwrap();
        engine.register("host:take(+)", |_: kl1::Value| Ok(())).unwrap();
        engine.load([kl1::Source::new("test.kl1", SHARED)]).unwrap();
        for signature in ["wide(-)", "stream(-stream)", "foreign"] {
            let (predicate, canceller) = (engine.predicate(signature).unwrap(), engine.canceller());
            // A copy that went on would end with another error, for lack of room.
            let result = std::thread::scope(|scope| {
                scope
                    .spawn(|| is_cancelled.then(|| (std::thread::sleep(wait), canceller.cancel())));
                engine.call_with_streams::<kl1::Value>(&predicate, (), |_, output| {
                    assert_eq!(output.count(), 0);
                    Ok(())
                })
            });
            match result.map(drop) {
                Err(Error::Cancelled) if is_cancelled => assert!(engine.query("X = 1").is_ok()),
                Err(Error::Limit(Limit::Time)) if !is_cancelled => {}
                other => panic!("{signature}: {other:?}"),
            }
        }
    }
}
