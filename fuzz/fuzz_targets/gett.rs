//! Text that a program reads as terms with `gett`, and writes again.

#![no_main]

use std::sync::LazyLock;

use kl1_runtime::{Collector, Platform};

static ECHO: LazyLock<kl1b::Program> = LazyLock::new(|| {
    kl1_fuzz::program(
        "main :- klicio:klicio([stdin(normal([gett(A), getwt(B), gett(C), getwt(D)])), stdout(normal(Out))]),
            wrapped(B, Out, Rest), wrapped(D, Rest, [putt(A), puttq(C)]).
        wrapped(normal(Term), Out, Rest) :- Out = [putwt(Term), putwtq(Term)|Rest].
        otherwise.
        wrapped(_, Out, Rest) :- Out = Rest.",
    )
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    kl1_fuzz::run(&ECHO, &kl1_fuzz::settings(Collector::Mrb), Platform::default(), |machine| {
        machine.host().set_stdin(Box::new(std::io::Cursor::new(bytes.to_vec())));
    });
});
