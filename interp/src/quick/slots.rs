//! The layout of the register file: registers and temporaries, and then the constants of all routines.
//! So an operation never asks whether its operand is a constant.

use kl1_runtime::abi::Word;
use kl1b::Reg;
use rustc_hash::FxHashMap;

use super::op::Slot;
use crate::registers::Registers;

pub(super) struct Constants {
    /// The slot of the first, beneath which are the registers and temporaries.
    first: u32,
    slots: FxHashMap<Word, Slot>,
}

impl Constants {
    pub fn above(first: u32, registers: &mut Registers) -> Self {
        registers.set(Reg(first), Word::ZERO);
        Self { first, slots: FxHashMap::default() }
    }

    pub fn first(&self) -> u32 {
        self.first
    }

    pub fn slot(&mut self, constant: Word, registers: &mut Registers) -> Slot {
        let next = Slot(self.first + self.slots.len() as u32);
        *self.slots.entry(constant).or_insert_with(|| {
            registers.set(Reg(next.0), constant);
            next
        })
    }
}

/// The register file, read and written without a check of the bounds.
#[derive(Clone, Copy)]
pub(super) struct Slots(*mut Word);

impl Slots {
    /// The result is valid until `registers` is next used, and only for slots within it.
    pub fn of(registers: &mut Registers) -> Self {
        Self(registers.as_mut_ptr())
    }

    #[inline(always)]
    pub unsafe fn get(self, slot: Slot) -> Word {
        *self.0.add(slot.0 as usize)
    }

    #[inline(always)]
    pub unsafe fn set(self, slot: Slot, word: Word) {
        *self.0.add(slot.0 as usize) = word;
    }
}
