//! KL1 source. What compiles must verify, be read back from its listing, and run.

#![no_main]

use kl1_syntax::{Encoding, Source};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let sources = [Source::with_encoding("fuzz.kl1", bytes.to_vec(), Encoding::Auto)];
    let compilation = kl1_fuzz::compile(&sources);
    kl1_frontend::render(&compilation.diagnostics, &sources, false);
    if !compilation.has_errors() {
        let parsed = kl1b::parse(&Source::new("fuzz.kl1b", compilation.program.to_string()));
        assert!(parsed.errors.is_empty(), "{:?}", parsed.errors);
        kl1_fuzz::run_on_each_collector(&compilation.program);
    }
});
