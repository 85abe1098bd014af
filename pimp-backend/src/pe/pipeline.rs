//! The registers, and the timing of the D-A-T-B pipeline.
//!
//! An instruction enters stage D each cycle unless it needs a result too soon. The result of a
//! computation is forwarded to the next instruction's stage B, and that of a load is a cycle later.
//! An address, and what a branch tests at stage A, is needed two stages earlier.

use kl1_runtime::abi::word::INTEGER_SHIFT;

use crate::isa::register::{MASK, ZERO};
use crate::isa::{Register, Stage, tag};
use crate::parameters::Pipeline as Timing;
use crate::program::Op;

const SPECIFIERS: usize = Register::SPECIFIERS as usize;

/// An operand's value, and the register that it is from. An immediate is from `zero` or above.
#[derive(Clone, Copy)]
pub struct Input {
    pub word: u64,
    source: usize,
}

impl Input {
    /// An immediate is its own data.
    #[inline]
    pub fn data(self) -> i64 {
        self.word as i64 >> if self.source < ZERO.0 as usize { INTEGER_SHIFT } else { 0 }
    }

    /// An immediate is its own tag, and a dedicated register has its flags there.
    #[inline]
    pub fn tag_bits(self) -> u64 {
        tag::bits_of(self.word) | if self.source < Register::GENERAL as usize { 0 } else { 0xFF }
    }

    #[inline]
    pub fn tag(self) -> u64 {
        self.word & self.tag_bits()
    }
}

pub struct Pipeline {
    /// The cycles in which it has moved. While the processor waits for memory it stands still.
    pub tick: i64,
    words: [u64; SPECIFIERS],
    /// The first tick at which an instruction can issue that needs the register at stage B.
    ready: [i64; SPECIFIERS],
    /// The register that each specifier stands for.
    meaning: [u8; SPECIFIERS],
    load_interlock: i64,
    address_interlock: i64,
}

impl std::ops::Index<Register> for Pipeline {
    type Output = u64;

    fn index(&self, register: Register) -> &u64 {
        &self.words[register.0 as usize]
    }
}

impl std::ops::IndexMut<Register> for Pipeline {
    fn index_mut(&mut self, register: Register) -> &mut u64 {
        &mut self.words[register.0 as usize]
    }
}

impl Pipeline {
    pub fn new(timing: Timing) -> Self {
        let mut pipeline = Self {
            tick: 0,
            words: [0; _],
            ready: [i64::MIN; _],
            meaning: std::array::from_fn(|specifier| specifier as u8),
            load_interlock: timing.load_interlock.into(),
            address_interlock: timing.address_interlock.into(),
        };
        pipeline[MASK] = tag::TYPE_MASK.into();
        pipeline
    }

    #[inline]
    fn resolve(&self, op: &Op, position: usize) -> usize {
        usize::from(self.meaning[usize::from(op.registers[position]) % SPECIFIERS]) % SPECIFIERS
    }

    pub fn register(&self, op: &Op, position: usize) -> Register {
        Register(self.resolve(op, position) as u32)
    }

    #[inline]
    fn read(&mut self, source: usize, immediate: i64, lead: i64) -> Input {
        self.tick = self.tick.max(self.ready[source] + lead);
        Input { word: self.words[source].wrapping_add_signed(immediate), source }
    }

    /// An operand that stage B needs.
    #[inline]
    pub fn input(&mut self, op: &Op, position: usize) -> Input {
        self.read(self.resolve(op, position), op.immediates[position], 0)
    }

    /// An operand that stage A needs.
    #[inline]
    pub fn early_input(&mut self, op: &Op, position: usize) -> Input {
        self.read(self.resolve(op, position), op.immediates[position], self.address_interlock)
    }

    /// The first two operands, for a branch that is decided at `stage`.
    #[inline(always)]
    pub fn tested(&mut self, op: &Op, stage: Stage) -> (Input, Input) {
        match stage {
            Stage::A => (self.early_input(op, 0), self.early_input(op, 1)),
            Stage::B => (self.input(op, 0), self.input(op, 1)),
        }
    }

    /// The register after an operand's.
    pub fn neighbour(&self, op: &Op, position: usize) -> Register {
        Register((self.register(op, position).0 + 1) % Register::GENERAL)
    }

    pub fn input_from(&mut self, register: Register) -> Input {
        self.read(register.0 as usize, 0, 0)
    }

    #[inline]
    fn write(&mut self, target: usize, word: u64, latency: i64) {
        (self.words[target], self.ready[target]) = (word, self.tick + latency);
        (self.words[ZERO.0 as usize], self.ready[ZERO.0 as usize]) = (0, i64::MIN);
    }

    /// A result of the ALU.
    #[inline]
    pub fn output(&mut self, op: &Op, position: usize, word: u64) {
        self.write(self.resolve(op, position), word, 1);
    }

    /// A result from the cache.
    #[inline]
    pub fn load(&mut self, op: &Op, position: usize, word: u64) {
        self.write(self.resolve(op, position), word, 1 + self.load_interlock);
    }

    pub fn load_into(&mut self, register: Register, word: u64) {
        self.write(register.0 as usize, word, 1 + self.load_interlock);
    }

    /// Makes the indirect registers stand for the operands of a macro-call.
    #[inline]
    pub fn bind_operands(&mut self, call: &Op) {
        for position in 0..Register::OPERANDS as usize {
            let (register, latch) =
                (call.registers[position], Register::INDIRECT_IMMEDIATE as usize + position);
            self.words[latch] = call.immediates[position] as u64;
            self.meaning[Register::INDIRECT as usize + position] =
                if register == ZERO.0 as u8 { latch as u8 } else { register };
        }
    }
}
