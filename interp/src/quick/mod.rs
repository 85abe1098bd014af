//! The quick interpreter, which runs a predicate until the JIT has compiled it.
//!
//! It decodes a predicate into a *routine* of larger operations when it first meets it, and leaves the
//! rarer instructions to the reference interpreter, whose registers it shares. The two run the same
//! goals in the same order, and keep the same profile.

mod body;
mod decode;
mod op;
mod run;
mod slots;

use kl1_runtime::{Code, Engine, ProcedureRef, Processor};
use kl1b::MAX_ARITY;

use crate::Interpreter;
use crate::registers::Registers;
use decode::{Decoder, registers_of};
use op::Routine;
use slots::Constants;

/// A body that needs more temporaries than this may be left to the reference interpreter.
const TEMPORARIES: u32 = 512;

/// It leaves a procedure to another engine once that has code for it, or its budget is spent.
pub struct QuickInterpreter {
    reference: Interpreter,
    routines: Routines,
}

/// The routines of one image, by the number of their procedure.
struct Routines {
    decoded: Vec<Option<Routine>>,
    /// Made with the first routine.
    constants: Option<Constants>,
}

impl Routines {
    #[inline(always)]
    fn get(&mut self, procedure: ProcedureRef, code: &Code, registers: &mut Registers) -> &Routine {
        let number = procedure.number as usize;
        if self.decoded.get(number).is_none_or(Option::is_none) {
            self.decode(procedure, code, registers);
        }
        self.decoded[number].as_ref().expect("it has just been decoded")
    }

    #[cold]
    fn decode(&mut self, procedure: ProcedureRef, code: &Code, registers: &mut Registers) {
        let count = registers_of(code, procedure.arity).max(MAX_ARITY);
        if self.constants.take_if(|constants| constants.first() < count + TEMPORARIES).is_some() {
            self.decoded.clear();
        }
        let room = (count + TEMPORARIES).next_power_of_two();
        let constants = self.constants.get_or_insert_with(|| Constants::above(room, registers));
        let number = procedure.number as usize;
        self.decoded.resize_with(self.decoded.len().max(number + 1), || None);
        self.decoded[number] = Some(Decoder::new(code, count, constants, registers).routine());
    }
}

impl QuickInterpreter {
    /// # Safety
    /// It must run the goals of one image only, since it keeps that image's procedures and literals.
    pub unsafe fn new() -> Self {
        Self {
            reference: Interpreter { leaves_hot_goals: true, ..Interpreter::default() },
            routines: Routines { decoded: Vec::new(), constants: None },
        }
    }
}

// SAFETY: it only calls the methods of the processor.
unsafe impl Engine for QuickInterpreter {
    fn run(&mut self, pe: &mut Processor) {
        let Self { reference, routines } = self;
        reference.run_with(
            pe,
            #[inline(always)]
            |reference, pe, procedure, code| {
                let routine = routines.get(procedure, code, &mut reference.registers);
                // SAFETY: the registers hold a goal of the procedure, whose code has been verified.
                unsafe { routine.reduce(reference, pe, procedure, code) }
            },
        );
    }
}
