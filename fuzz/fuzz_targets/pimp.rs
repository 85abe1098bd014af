//! PIM/p assembly. What assembles must disassemble, and any bytes must be refused or disassembled.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(code) = kl1_pimp::assemble(&String::from_utf8_lossy(bytes)) {
        kl1_pimp::disassemble(&code).unwrap();
    }
    drop(kl1_pimp::disassemble(bytes));
});
