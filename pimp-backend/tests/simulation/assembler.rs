use kl1_pimp::{DisassemblyError, assemble, disassemble};

const SAMPLE: &str = "
top:    DEREF ptr, @r0, 0
        WriteTag zero, r5, -4096, UNB|MRB
        DelayJumpNotAnd slit, SLICE|SIGNAL, top   ; three slots
        LoadImm r0, 0x7fffffffffff
        Subtract r1, -5, zero
        FPU IntegerDivide, r1, r2, r3
        MacroCallNotXorMask r0, LIST, acp, wait_type
        MJumpXorImmMask cc, LESS, 3, 40
        Call runtime.Update, r1, r2, 3 (eoi)
";

#[test]
fn an_instruction_takes_the_fewest_of_4_6_or_8_bytes() {
    for (text, size) in [
        ("Nop", 4),
        ("Read r1, r2, 504", 4),
        ("Read r1, r2, 512", 6),
        ("LoadImm r1, -32768", 4),
        ("LoadImm r1, 0x7fffffff", 6),
        ("LoadImm r1, 0x80000000", 8),
        ("MacroCall r1, r2, bind", 6),
        ("MacroCallNotXorMask r0, LIST, acp, wait_type", 8),
    ] {
        assert_eq!(assemble(text).unwrap().len(), size, "{text}");
    }
    let jump =
        |nops: usize| assemble(&format!("JumpXor40 r1, r2, end\n{}end:", "Nop\n".repeat(nops)));
    assert_eq!([6, 7].map(|nops| jump(nops).unwrap().len() - 4 * nops), [4, 6]);
}

#[test]
fn disassembled_code_assembles_to_the_same_bytes() {
    let bytes = assemble(SAMPLE).unwrap();
    let text = disassemble(&bytes).unwrap();
    assert!(text.contains("slit, SLICE|SIGNAL, 0") && text.contains("r2, 3 (eoi)"), "{text}");
    assert_eq!(assemble(&text).unwrap(), bytes);
    assert_eq!(disassemble(&bytes[..6]), Err(DisassemblyError(4)));
}

#[test]
fn mistakes_are_explained() {
    for (text, complaint) in [
        ("Nop\nLeap r1", "line 2: `Leap` is no instruction"),
        ("Move r1", "takes 2 operands, not 1"),
        ("Move r32, r1", "`r32` is not defined"),
        ("Move 5, r1", "operand 1 must be a register"),
        ("LoadImm r1, r2", "operand 2 must not be a register"),
        ("TagOr r1, 256, r1", "operand 2 is out of range"),
        ("Call 200", "operand 1 is out of range"),
        ("LoadImm r1, 0x800000000000", "do not fit in 8 bytes"),
        ("a: Nop\na: Nop", "`a` is defined twice"),
        ("ptr: Nop", "cannot be a label"),
        ("a: Jump a (eoi)", "cannot end at a branch"),
        ("a: DelayJump a\nNop\nNop", "needs 3 plain instructions"),
        (".if RECLAIM\nNop", "`.end` is missing"),
    ] {
        let error = assemble(text).unwrap_err().to_string();
        assert!(error.contains(complaint), "{error}");
    }
}

#[test]
fn damaged_text_and_random_bytes_are_refused_or_read_back() {
    let mut random = fastrand::Rng::with_seed(7);
    let (mut texts, mut codes) = (0, 0);
    for _ in 0..20_000 {
        let mut text = SAMPLE.as_bytes().to_vec();
        let (to, from) = (random.usize(..text.len()), random.usize(..text.len()));
        text[to] = if random.bool() { text[from] } else { random.u8(..) };
        if let Ok(bytes) = assemble(&String::from_utf8_lossy(&text)) {
            assert_eq!(assemble(&disassemble(&bytes).unwrap()).unwrap(), bytes);
            texts += 1;
        }
        let bytes = (random.u64(..) & !3 | 2).to_le_bytes();
        if let Ok(text) = disassemble(&bytes) {
            let mnemonic = |text: &str| text.split_whitespace().next().map(String::from);
            if let Ok(again) = assemble(&text) {
                assert_eq!(mnemonic(&disassemble(&again).unwrap()), mnemonic(&text));
                codes += 1;
            }
        }
    }
    assert!(texts > 100 && codes > 100, "{texts} {codes}");
}
