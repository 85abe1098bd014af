//! Assembled code on one processor, for its results and its cycles.

use kl1_runtime::abi::Word;
use kl1_runtime::{Collector, Host, Image, Machine, Settings, library};

use super::*;
use crate::isa::Register;
use crate::isa::assemble::assemble;
use crate::macros::{Macros, symbols};
use crate::{MacroPlacement, Options, Parameters, Simulator};

/// Runs `external` with the macro bodies `internal`. Below `sp` are 64 words for it to use.
fn run(external: &str, internal: &str) -> Pe {
    let mut symbols = symbols(Collector::Mrb);
    let macros = Macros::new(assemble(internal, &symbols).unwrap());
    symbols.extend(macros.labels.clone());
    let code = assemble(&format!("{external}\n Call Schedule"), &symbols).unwrap();
    let mut program = Program::with_macros(&macros, Options::default());
    (program.start, program.slots) = (program.append(&code.bytes, &macros), 64);

    // SAFETY: no procedure of it is used.
    let image = Arc::new(unsafe { Image::new(library::catalogue(), |_| 0, |_, _| ()) });
    let settings = Settings::default();
    let simulator =
        Simulator::new(&settings, Parameters::default(), MacroPlacement::Internal).unwrap();
    *simulator.0.program.lock() = Arc::new(program);
    let mut machine = Machine::new(&image, &settings, Host::default(), simulator.engines());
    let mut pe = Pe::new(simulator.0.clone(), 0);
    // SAFETY: it goes to an engine.
    pe.run(unsafe { machine.processor() });
    pe
}

/// Those of the pipeline, without the misses of a cold cache and the call that ends the code.
fn cycles(external: &str, internal: &str) -> i64 {
    run(external, internal).pipeline.tick - 1
}

fn integers<const N: usize>(external: &str) -> [i64; N] {
    let pe = run(external, "");
    std::array::from_fn(|index| pe.pipeline[Register(index as u32)] as i64 >> 4)
}

const BODY: &str = "one: Nop (eoi)\n two: Nop\n Nop (eoi)";

#[test]
fn figure_17_a_macro_call_whose_condition_is_false_takes_one_cycle() {
    assert_eq!(cycles("MacroCallXor r0, LIST, two", BODY), 1);
    assert_eq!(cycles("MacroCallXor r0, LIST, two\n Nop\n Nop", BODY), 3);
}

#[test]
fn figure_17_one_whose_condition_is_true_loses_one_cycle() {
    assert_eq!(cycles("MacroCallXor r0, INT, one", BODY), 1 + 1 + 1);
    assert_eq!(cycles("MacroCall two", BODY), 1 + 1 + 2);
}

#[test]
fn figure_17_the_end_of_a_body_loses_none() {
    let pe = run("MacroCallXor r0, INT, two\n Nop", BODY);
    let Executed { external, internal, branches, interlocks, .. } = pe.executed;
    assert_eq!((external - 1, internal, branches, interlocks), (2, 2, 1, 0));
}

#[test]
fn a_delayed_macro_call_runs_its_slot_first_and_loses_nothing() {
    let (code, body) =
        ("DelayMacroCall r1, double\n LoadImm r1, 16", "double: Add @r0, @r0, @r0 (eoi)");
    assert_eq!((cycles(code, body), run(code, body).pipeline[Register(1)]), (3, 32));
}

#[test]
fn a_taken_branch_loses_three_cycles_unless_it_is_delayed() {
    assert_eq!(cycles("JumpXor r0, LIST, end\n end:", ""), 1);
    assert_eq!(cycles("JumpXor r0, INT, end\n Nop\n end:", ""), 1 + 3);
    let delayed =
        "DelayJump end\n Add r0, 1, r0\n Add r0, 2, r0\n Add r0, 4, r0\n Add r0, 8, r0\n end:";
    assert_eq!((cycles(delayed, ""), integers(delayed)), (4, [7]));
    assert_eq!(cycles("SkipXor r0, INT, 2\n Jump end\n Jump end\n end:", ""), 3);
}

#[test]
fn an_internal_branch_loses_one_cycle_at_stage_a_and_three_at_stage_b() {
    let body = |branch: &str| format!("body: {branch} end\n Nop\n end: Nop (eoi)");
    let branches = [
        "MJumpXorA r0, INT,",
        "MJump",
        "MJumpXor40A r0, r0,",
        "MJumpXor r0, INT,",
        "MJumpXor40 r0, r0,",
    ];
    assert_eq!(branches.map(|each| cycles("MacroCall body", &body(each)) - 4), [1, 1, 1, 3, 3]);
}

#[test]
fn interlocks() {
    let stalls = |code| run(code, BODY).executed.interlocks;
    assert_eq!(stalls("Add r0, 1, r1\n Add r1, 1, r2"), 0, "forwarding");
    assert_eq!(stalls("Read r1, sp, 0\n Add r1, 1, r2"), 1, "a load");
    assert_eq!(stalls("Read r1, sp, 0\n Nop\n Add r1, 1, r2"), 0);
    assert_eq!(stalls("Move sp, r1\n Read r2, r1, 0"), 2, "an address");
    assert_eq!(
        stalls("Write sp, sp, -8\n Read r1, sp, -8\n Read r2, r1, 0"),
        3,
        "a loaded address"
    );
    assert_eq!(stalls("Move r0, r1\n MacroCallXor r1, LIST, one"), 2, "a test at stage A");
}

#[test]
fn indirect_registers_stand_for_registers_and_immediates() {
    let body = "body: Add @r1, @d2, @r0\n Add @r0, @r2, @r3 (eoi)";
    let pe = run("Add zero, 5, r7\n MacroCall r4, r7, 30, r9, body", body);
    assert_eq!(
        [4, 9].map(|number| pe.pipeline[Register(number)]),
        [35, 65].map(|n| Word::integer(n).bits())
    );
}

#[test]
fn links_lead_back() {
    assert_eq!(integers("JAL r5, sub, 4\n Jump end\n sub: Add r0, 3, r0\n Jump r5\n end:"), [3]);
    let body = "body: MJAL t1, sub\n Add r0, 1, r0 (eoi)\n sub: Add r0, 2, r0\n MJump t1";
    assert_eq!(run("MacroCall body", body).pipeline[Register(0)], Word::integer(3).bits());
}

#[test]
fn the_tag_mask_hides_the_mrb() {
    let taken = |test: &str| {
        integers(&format!("LoadImm r1, 0x1003\n {test}, end\n Add r0, 1, r0\n end:")) == [0]
    };
    let tests = [
        ("JumpXor r1, LIST", false),
        ("JumpXorMask r1, LIST", true),
        ("JumpNotXorMask r1, REF", true),
        ("JumpAnd r1, MRB", false),
        ("JumpOr zero, INT", true),
        ("JumpXorImmMask r1, REF, 2", true),
        ("JumpXorMask40 r1, zero", false),
    ];
    tests.into_iter().for_each(|(test, expected)| assert_eq!(taken(test), expected, "{test}"));
}

#[test]
fn computations() {
    let result =
        |code: &str| integers::<1>(&format!("Add zero, -200, r1\n Add zero, 12, r2\n {code}"))[0];
    for (code, expected) in [
        ("Subtract r2, r1, r0", 212),
        ("Add r1, r1, r0\n AddCarry zero, 0, r0", 1),
        ("Subtract r2, 13, r0\n SubtractCarry r2, 2, r0", 9),
        ("And r2, 6, r0", 4),
        ("Or r2, 6, r0", 14),
        ("Xor r2, 6, r0", 10),
        ("Not r2, r0", -13),
        ("ShiftLeft r2, 2, r0", 48),
        ("ShiftRight r1, 3, r0", -25),
        ("Move r1, r3\n ShiftLeftDouble r2, 4, r0", 12 * 16 + 15),
        ("Add zero, 1, r3\n ShiftRightDouble r2, 58, r0", 4),
        ("SextB r1, r0", 56),
        ("SextHW r1, r0", -200),
        ("PEC r2, r0", 3),
        ("PEC zero, r0", -1),
        ("Xor40 r2, 16, r0", 13),
        ("TagOr r2, MRB, r3\n XorMask40 r3, r2, r3\n MoveTD r3, r0", 0),
        ("SubwTag r2, 64, r3, BOX\n TagXor r3, LIST, r3\n MoveTD r3, r0", 6),
        ("TagOr r2, LIST|MRB, r3\n TagAnd r3, MRB, r3\n MoveTD r3, r0", 1),
        ("TagOr r2, MRB, r3\n TagXorMask r3, LIST, r3\n MoveTD r3, r0", 2),
        ("Add zero, BOX, r3\n MoveDT r3, r2\n MoveTD r2, r0", 4),
        ("FPU IntegerModulo, r1, r2, r0", -8),
        (
            "FPU FromInteger, r2, zero, r3\n FPU Multiply, r3, r3, r3\n FPU ToInteger, r3, zero, r0",
            144,
        ),
    ] {
        assert_eq!(result(code), expected, "{code}");
    }
}

#[test]
#[cfg(target_endian = "little")]
fn accesses_of_each_width() {
    for direct in ["", "Direct"] {
        let code = format!(
            "Add zero, 0x123456789, r6\n Add zero, 7, r7\n {direct}WriteDW r6, sp, -8
             ReadB r0, sp, -8\n ReadHW r1, sp, -8\n ReadW r2, sp, -8
             {direct}WriteB r7, sp, -8\n {direct}WriteHW r7, sp, -6\n {direct}WriteW r6, sp, -4\n ReadDW r3, sp, -8
             {direct}Write r6, sp, -16\n ExclusiveRead r5, sp, -16"
        );
        let expected = [0x89, 0x6789, 0x2345_6789, 0x0007_6707, 0x2345_6789, 0x1_2345_6789];
        assert_eq!(integers(&code), expected);
    }
}

#[test]
fn free_lists_and_dereferencing() {
    let pe = run(
        "SubwTag sp, 8, r1, REF|MRB\n Move zero, r2\n PUSHwTag r2, r1, 0, ATOM
         Move r1, r3\n DEREF r4, r3, 0\n MRBorRead r5, r1, 0\n POPwTag r6, r2, 0, LIST",
        "",
    );
    let cell = pe.pipeline[SP] - 8;
    let registers = [2, 3, 4, 5, 6].map(|number| pe.pipeline[Register(number)]);
    assert_eq!(registers, [8, 9, cell | 7, 9, cell | 2]);
}

#[test]
fn an_empty_free_list_is_refilled_and_that_is_charged_apart() {
    let pe = run("POP r0, fr2, 0\n POP r1, fr2, 0", "");
    assert_eq!(pe.pipeline[Register(1)] - pe.pipeline[Register(0)], 16);
    let (call, linking, cold_blocks) = (40, 1000, 128 * 13);
    assert_eq!(pe.hardware.accounts[0].lock().charged.allocation, call + linking + cold_blocks);
    assert!(pe.executed.total() < 100);
}

#[test]
fn the_cache_commands_reach_the_cache() {
    let misses = |code| run(code, "").accesses.data_misses;
    assert_eq!(misses("Read r0, sp, 0\n Read r0, sp, 0"), 1);
    assert_eq!(misses("ReadPurge r0, sp, 0\n Read r0, sp, 0"), 2);
    assert_eq!(misses("ExclusiveRead r0, sp, -16\n ExclusiveRead r0, sp, -8\n Read r0, sp, -8"), 2);
    assert_eq!(run("DirectWrite r0, sp, -32", "").executed.data_misses, 0);
    assert_eq!(run("Write r0, sp, -32", "").executed.data_misses, 13);
    let locked = run("Read r0, sp, 0\n LockRead r0, sp, 0\n WriteUnlock r0, sp, 0", "");
    assert_eq!(
        (locked.accesses.locks, locked.executed.data_misses),
        (1, 13),
        "an exclusive block needs no bus"
    );
}
