//! The PIM/p instructions that the simulator executes in a second. The target is 30 million on one
//! processing element.

#[path = "../tests/simulation/support.rs"]
mod support;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use kl1_runtime::{Outcome, Settings};

const NREV: &str = concat!(
    "main :- range(30, L), repeat(300, L).
     repeat(0, _).
     repeat(N, L) :- N > 0, list(L) | nrev(L, R), repeat(~(N - 1), R).
     range(0, L) :- L = [].
     range(N, L) :- N > 0 | L = [N|T], range(~(N - 1), T).
     nrev([], R) :- R = [].
     nrev([X|Xs], R) :- nrev(Xs, Ys), append(Ys, [X], R).\n",
    include_str!("../tests/simulation/append.kl1")
);

const TAK: &str = "
    main :- tak(18, 12, 6, _).
    tak(X, Y, Z, R) :- X =< Y | R = Z.
    tak(X, Y, Z, R) :- X > Y |
        tak(~(X - 1), Y, Z, A), tak(~(Y - 1), Z, X, B), tak(~(Z - 1), X, Y, C), tak(A, B, C, R).";

/// Each run includes compiling the program and making the machine.
fn instructions(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("instructions");
    for (name, text, pes) in [("nrev", NREV, 1), ("tak", TAK, 1), ("tak on 8 PEs", TAK, 8)] {
        let settings = Settings { pes, ..Settings::default() };
        let setup = support::Setup { settings, ..Default::default() };
        let (outcome, _, report) = setup.run(text);
        assert_eq!(outcome, Outcome::Done);
        group.throughput(Throughput::Elements(report.work.instructions));
        group.bench_function(name, |bencher| bencher.iter(|| setup.run(text)));
    }
    group.finish();
}

criterion_group!(benches, instructions);
criterion_main!(benches);
