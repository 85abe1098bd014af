//! KL1-B text. What the verifier accepts must run without harm to the heap.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let parsed = kl1b::parse(&kl1_syntax::Source::new("fuzz.kl1b", bytes.to_vec()));
    if parsed.errors.is_empty() {
        kl1_fuzz::run_on_each_collector(&parsed.program);
    }
});
