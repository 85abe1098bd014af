//! The register file, and the instructions that only compute in it.

use kl1_runtime::abi::{Goal, Word};
use kl1_runtime::{Instruction, Processor, Record, Store};
use kl1b::arithmetic::float_to_integer;
use kl1b::{MAX_ARITY, Operand, Reg, instructions_of};

pub(crate) struct Registers(Vec<Word>);

pub(crate) struct DivisionByZero;

impl Default for Registers {
    fn default() -> Self {
        Self(vec![Word::ZERO; MAX_ARITY as usize])
    }
}

impl Registers {
    #[inline]
    pub fn get(&self, reg: Reg) -> Word {
        self.0[reg.0 as usize]
    }

    #[inline]
    pub fn set(&mut self, reg: Reg, word: Word) {
        match self.0.get_mut(reg.0 as usize) {
            Some(register) => *register = word,
            None => self.0.resize(reg.0 as usize + 1, word),
        }
    }

    #[inline]
    pub fn integer(&self, operand: Operand) -> i64 {
        match operand {
            Operand::Reg(reg) => self.get(reg).integer_value(),
            Operand::Integer(value) => value,
        }
    }

    pub fn index(&self, operand: Operand) -> usize {
        self.integer(operand) as usize
    }

    pub unsafe fn float(&self, reg: Reg) -> f64 {
        self.get(reg).float_value()
    }

    pub fn as_mut_ptr(&mut self) -> *mut Word {
        self.0.as_mut_ptr()
    }

    pub fn arguments(&self, arity: usize) -> &[Word] {
        &self.0[..arity]
    }

    pub unsafe fn load(&mut self, goal: Goal) {
        for (register, argument) in self.0.iter_mut().zip(goal.arguments()) {
            *register = argument;
        }
    }

    /// Executes one of the instructions that may stand in a guard or in a body.
    #[inline]
    pub unsafe fn compute(
        &mut self,
        pe: &mut Processor,
        instruction: &Instruction,
    ) -> Result<(), DivisionByZero> {
        let (to, word) = match *instruction {
            Instruction::PutConst { to, value } => (to, value),
            Instruction::Integer { op, left, right, to } => (
                to,
                Word::integer(
                    op.apply(self.integer(left), self.integer(right)).ok_or(DivisionByZero)?,
                ),
            ),
            Instruction::FloatBinary { op, left, right, to } => {
                (to, pe.float(op.apply(self.float(left), self.float(right))))
            }
            Instruction::FloatUnary { op, from, to } => (to, pe.float(op.apply(self.float(from)))),
            Instruction::IntegerToFloat { from, to } => (to, pe.float(self.integer(from) as f64)),
            Instruction::FloatToInteger { from, to } => {
                (to, Word::integer(float_to_integer(self.float(from))))
            }
            instructions_of!(Control)
            | instructions_of!(Guard)
            | instructions_of!(Body)
            | instructions_of!(Counting) => {
                unreachable!("{} is no computation", instruction.mnemonic())
            }
        };
        self.set(to, word);
        Ok(())
    }
}
