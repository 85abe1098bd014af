//! The PIM/p instruction set, in memory, as bytes and as text.

pub mod assemble;
pub mod encode;
pub mod layout;
mod opcode;
pub mod print;
pub mod register;
mod service;
pub mod tag;

use arrayvec::ArrayVec;
use kl1_runtime::abi::entry::Entry;

pub use opcode::{Condition, Field, Opcode, Operation, Stage};
pub use register::Register;
pub use service::{Request, Service};

pub const MAX_OPERANDS: usize = 6;

/// An address that is known only once the code is laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Label(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    Register(Register),
    /// A number. A branch target is an absolute address here, whatever its encoding.
    Immediate(i64),
    Label(Label),
}

impl Operand {
    pub fn register(self) -> Option<Register> {
        match self {
            Self::Register(register) => Some(register),
            _ => None,
        }
    }

    pub fn label(self) -> Option<Label> {
        match self {
            Self::Label(label) => Some(label),
            _ => None,
        }
    }
}

macro_rules! operand_from {
    ($($ty:ty: |$value:ident| $operand:expr;)*) => {
        $(impl From<$ty> for Operand {
            fn from($value: $ty) -> Self {
                $operand
            }
        })*
    };
}

operand_from! {
    Register: |register| Self::Register(register);
    Label: |label| Self::Label(label);
    i64: |value| Self::Immediate(value);
    i32: |value| Self::Immediate(value.into());
    u8: |tag| Self::Immediate(tag.into());
    Operation: |operation| Self::Immediate(operation as i64);
    Request: |request| Self::Immediate(Service::Request(request).number() as i64);
    Entry: |entry| Self::Immediate(Service::Entry(entry).number() as i64);
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Instruction {
    pub opcode: Opcode,
    /// The condition that is tested, if the opcode is conditional.
    pub condition: Condition,
    /// Whether this is a delayed branch, whose delay slots are executed whether or not it is taken.
    pub delayed: bool,
    /// Whether the instruction ends a macro body.
    pub eoi: bool,
    pub operands: ArrayVec<Operand, MAX_OPERANDS>,
}

impl Instruction {
    pub fn new(opcode: Opcode, operands: &[Operand]) -> Self {
        let operands = operands.iter().copied().collect();
        Self { opcode, condition: Condition::And, delayed: false, eoi: false, operands }
    }

    #[must_use]
    pub fn on(self, condition: Condition) -> Self {
        Self { condition, ..self }
    }

    pub fn fields(&self) -> impl Iterator<Item = (Field, Operand)> + '_ {
        self.opcode.fields_for(self.operands.len()).zip(self.operands.iter().copied())
    }

    /// The operand that says where the instruction branches to.
    pub fn target(&self) -> Option<Operand> {
        self.fields()
            .find(|(field, _)| matches!(field, Field::Target | Field::Internal))
            .map(|(_, operand)| operand)
    }

    pub fn delay_slots(&self) -> usize {
        self.opcode.stage().filter(|_| self.delayed).map_or(0, Stage::slots)
    }
}

/// `instruction!(Opcode, operand...)`, or `instruction!(Opcode if Condition, operand...)`.
macro_rules! instruction {
    ($opcode:ident $(if $condition:ident)? $(, $operand:expr)*) => {
        $crate::isa::Instruction::new($crate::isa::Opcode::$opcode, &[$($operand.into()),*])
            $(.on($crate::isa::Condition::$condition))?
    };
}
pub(crate) use instruction;
