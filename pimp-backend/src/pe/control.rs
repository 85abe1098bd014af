//! The two instruction streams: branches, delay slots, macro-calls and the slit-check.
//!
//! A branch that is decided at stage B loses three cycles when it is taken, and one that is decided
//! at stage A, as a macro-call is, loses one. The end of a macro body loses none.

use kl1_runtime::ProcedureRef;

use super::Pe;
use super::host::Handed;
use crate::isa::register::{COUNT, SLIT, ZERO};
use crate::isa::{Opcode, Stage, tag};
use crate::program::{INTERNAL, Op, Program};

/// Why the processor has stopped executing.
pub enum Stop {
    Scheduler,
    /// The jump at this index is to a procedure that is not in its version of the program. It has
    /// not been executed, and nor have its delay slots.
    Untranslated(ProcedureRef, usize),
}

enum Next {
    Following,
    Branch(usize, Stage),
    Skip(usize),
    Scheduler,
    Untranslated(ProcedureRef),
}

impl Pe {
    /// Brings the slit-check register up to date.
    #[inline]
    fn sense_events(&mut self) {
        if self.pipeline[COUNT] >= self.slice {
            self.pipeline[SLIT] |= u64::from(tag::SLICE);
        }
        if self.now() >= self.next_signal {
            self.sense_signals();
        }
    }

    #[inline(never)]
    fn sense_signals(&mut self) {
        self.give_way();
        if self.away(None, |_, processor| processor.is_signalled()) {
            self.pipeline[SLIT] |= u64::from(tag::SIGNAL);
        }
        self.expect_signals();
    }

    #[inline(always)]
    fn tags_hold(&mut self, op: &Op, stage: Stage, mask: u64) -> bool {
        if op.registers[0] == SLIT.0 as u8 {
            self.sense_events();
        }
        let (left, right) = self.pipeline.tested(op, stage);
        op.condition.holds(left.tag() & mask, right.tag() & mask, self.word_mask())
    }

    #[inline(always)]
    fn words_hold(&mut self, op: &Op, stage: Stage) -> bool {
        let (left, right) = self.pipeline.tested(op, stage);
        op.condition.holds(left.word, right.word, self.word_mask())
    }

    #[inline(always)]
    fn jump(&mut self, program: &Program, op: &Op, position: usize) -> Next {
        self.buffered_block = u32::MAX;
        if op.registers[position] == ZERO.0 as u8 {
            return Next::Branch(op.immediates[position] as usize, Stage::B);
        }
        let address = self.pipeline.early_input(op, position).word;
        if let Some(index) = program.external_index(address) {
            return Next::Branch(index, Stage::B);
        }
        // SAFETY: the only address that the code jumps to outside itself is a goal's procedure.
        let procedure = unsafe { Handed::new(address) }.procedure();
        match program.entry_of(procedure) {
            Some(index) => Next::Branch(index, Stage::B),
            None => Next::Untranslated(procedure),
        }
    }

    #[inline(always)]
    fn jump_within(&mut self, program: &Program, op: &Op, position: usize, stage: Stage) -> Next {
        let index = match op.registers[position] == ZERO.0 as u8 {
            true => op.immediates[position] as usize,
            false => program.internal_index(self.pipeline.early_input(op, position).word),
        };
        Next::Branch(index, stage)
    }

    /// Executes the instruction at `index`.
    #[inline(always)]
    fn step(&mut self, program: &Program, op: &Op, index: usize) -> Next {
        use {Opcode::*, Stage::*};
        let mask = op.immediates[2] as u64;
        match op.opcode {
            JumpIf if self.tags_hold(op, B, !0) => self.jump(program, op, 2),
            JumpIfMasked if self.tags_hold(op, B, mask) => self.jump(program, op, 3),
            JumpIfWords if self.words_hold(op, B) => self.jump(program, op, 2),
            SkipIf if self.tags_hold(op, B, !0) => Next::Skip(op.immediates[2] as usize),
            Jump => self.jump(program, op, 0),
            JumpAndLink => {
                let next = self.jump(program, op, 1);
                self.pipeline.output(op, 0, u64::from(op.address) + op.immediates[2] as u64);
                next
            }
            InternalIf if self.tags_hold(op, B, !0) => self.jump_within(program, op, 2, B),
            InternalIfEarly if self.tags_hold(op, A, !0) => self.jump_within(program, op, 2, A),
            InternalIfMasked if self.tags_hold(op, B, mask) => self.jump_within(program, op, 3, B),
            InternalIfWords if self.words_hold(op, B) => self.jump_within(program, op, 2, B),
            InternalIfWordsEarly if self.words_hold(op, A) => self.jump_within(program, op, 2, A),
            InternalSkipIf if self.tags_hold(op, B, !0) => Next::Skip(1),
            InternalJumpAndLink => {
                let next = self.jump_within(program, op, 1, A);
                let after = &program.ops[index + 1 + usize::from(op.delayed)];
                self.pipeline.output(op, 0, after.address.into());
                next
            }
            InternalJump => self.jump_within(program, op, 0, A),
            MacroCallIf if !self.tags_hold(op, A, !0) => Next::Following,
            MacroCall | MacroCallIf => {
                self.pipeline.bind_operands(op);
                self.macro_calls += 1;
                (self.caller, self.continuation) = (index, index + 1 + usize::from(op.delayed));
                self.jump_within(program, op, usize::from(op.count) - 1, A)
            }
            JumpIf | JumpIfMasked | JumpIfWords | SkipIf | InternalIf | InternalIfEarly
            | InternalIfMasked | InternalIfWords | InternalIfWordsEarly | InternalSkipIf => {
                Next::Following
            }
            Call => {
                let site = if op.owner == INTERNAL { &program.ops[self.caller] } else { op };
                if self.call(op, site) { Next::Following } else { Next::Scheduler }
            }
            _ => {
                self.operate(op);
                Next::Following
            }
        }
    }

    /// For an instruction that is to be issued again.
    #[cold]
    fn retract(&mut self, op: &Op, index: usize) {
        self.pipeline.tick -= 1;
        match op.owner {
            INTERNAL => self.executed.internal -= 1,
            _ => {
                self.executed.external -= 1;
                self.executions[index] -= 1;
            }
        }
    }

    fn lose(&mut self, cycles: usize) {
        self.pipeline.tick += cycles as i64;
        self.executed.branches += cycles as u64;
    }

    /// Executes instructions from `index` on.
    pub(super) fn execute(&mut self, program: &Program, mut index: usize) -> Stop {
        // The instructions up to the end of a delayed branch's slots, and where it goes.
        let (mut delay, mut target) = (0, 0);
        loop {
            let op = &program.ops[index];
            if op.owner == INTERNAL {
                self.executed.internal += 1;
            } else {
                if op.owner != self.owner {
                    self.work_for(op.owner);
                }
                self.fetch(op);
                self.executed.external += 1;
                self.executions[index] += 1;
            }
            let next = self.step(program, op, index);
            self.pipeline.tick += 1;
            index = match next {
                Next::Following if op.eoi => self.continuation,
                Next::Following => index + 1,
                Next::Branch(to, stage) if op.delayed => {
                    (delay, target) = (stage.slots() + 1, to);
                    index + 1
                }
                Next::Branch(to, stage) => {
                    self.lose(stage.slots());
                    to
                }
                Next::Skip(count) => {
                    self.lose(count);
                    index + 1 + count
                }
                Next::Scheduler => return Stop::Scheduler,
                Next::Untranslated(procedure) => {
                    self.retract(op, index);
                    return Stop::Untranslated(procedure, index);
                }
            };
            if delay > 0 {
                delay -= 1;
                if delay == 0 {
                    index = target;
                }
            }
        }
    }
}
