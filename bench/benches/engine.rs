//! Reductions per second, compile time per clause, and the cost of embedding.

use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use kl1::{Backend, Config, Engine, Listing, Source};

/// Each benchmark, with a size that takes some milliseconds as host code.
const PROGRAMS: [(&str, u32); 24] = [
    ("deriv", 20),
    ("garbage", 10),
    ("mandel", 150),
    ("nrev", 10_001),
    ("primes", 20_000),
    ("qsort", 10_000),
    ("queens", 10),
    ("ring", 500),
    ("server", 2000),
    ("tak", 8),
    ("tree", 50_000),
    ("vector", 20),
    ("closures", 200),
    ("digits", 300),
    ("interp", 200),
    ("keywords", 100_000),
    ("msort", 10_000),
    ("pegs", 1),
    ("prover", 6),
    ("rewrite", 18),
    ("router", 30),
    ("stencil", 50),
    ("table", 30_000),
    ("versions", 200_000),
];

fn sources(name: &str) -> [Source; 2] {
    [name, "support"].map(|file| {
        Source::read(format!("{}/programs/{file}.kl1", env!("CARGO_MANIFEST_DIR"))).unwrap()
    })
}

fn loaded(config: Config, sources: impl IntoIterator<Item = Source>) -> Engine {
    let mut engine = Engine::new(config).unwrap();
    engine.load(sources).unwrap();
    engine
}

/// Times the benchmarks. Criterion's elements a second are reductions.
fn reductions(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("reductions");
    for (name, size) in PROGRAMS {
        for (label, backend) in [("jit", Backend::Jit), ("interp", Backend::Interpreter)] {
            let mut engine =
                loaded(Config::new().backend(backend).arguments([size.to_string()]), sources(name));
            engine.set_stdout(std::io::sink());
            engine.run_main().unwrap();
            group.throughput(Throughput::Elements(engine.statistics().reductions));
            group.bench_function(format!("{label}/{name}"), |bencher| {
                bencher.iter(|| engine.run_main().unwrap())
            });
        }
    }
}

/// Times compilation. Criterion's elements a second are clauses.
fn compiling(criterion: &mut Criterion) {
    const PREDICATES: u64 = 100;
    let predicate = |n: u64| {
        format!(
            "p{n}([], A, R) :- R = A.
             p{n}([f(X, Y)|Xs], A, R) :- X > Y | p{n}(Xs, ~(A + X), R).
             p{n}([g(X)|Xs], A, R) :- R = [X|T], p{}(Xs, A, T).\n",
            n / 2
        )
    };
    let source = Source::new("clauses.kl1", (0..PREDICATES).map(predicate).collect::<String>());
    let mut group = criterion.benchmark_group("clauses");
    group.throughput(Throughput::Elements(3 * PREDICATES));
    group.bench_function("to KL1-B", |bencher| {
        bencher.iter(|| loaded(Config::new(), [source.clone()]))
    });
    let engine = loaded(Config::new().compile_eagerly(true), [source]);
    group.bench_function("to host code, with its listing", |bencher| {
        bencher.iter(|| engine.listing(Listing::Assembly).unwrap())
    });
}

fn embedding(criterion: &mut Criterion) {
    let start = || {
        let engine = loaded(Config::new(), [Source::new("add.kl1", "add(A, B, C) :- C := A + B.")]);
        (engine.predicate("add(+, +, -)").unwrap(), engine)
    };
    let (add, mut engine) = start();
    criterion.bench_function("embedding/call", |bencher| {
        bencher.iter(|| engine.call::<i64>(&add, black_box((1, 2))).unwrap())
    });
    criterion.bench_function("embedding/create, load, call and drop", |bencher| {
        bencher.iter(|| {
            let (add, mut engine) = start();
            engine.call::<i64>(&add, (1, 2)).unwrap()
        })
    });
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(1));
    targets = reductions, compiling, embedding
}
criterion_main!(benches);
