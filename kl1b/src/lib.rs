//! KL1-B, the abstract instruction set between the KL1 compiler and the engines.

pub mod arithmetic;
mod counting;
mod instruction;
mod program;
mod text;
mod verify;

pub use arithmetic::{Comparison, FloatBinary, FloatUnary, IntegerOp};
pub use instruction::{Functor, Instruction, Label, Linker, Operand, Reg, Type};
pub use program::{
    Kind, Literal, LiteralNode, MAX_ARITY, MAX_NESTING, Name, Predicate, PredicateName, Program,
};
pub use text::{FORMAT_VERSION, Line, Listing, Parsed, parse};
pub use verify::{MAX_ELEMENTS, MAX_REGISTERS, VerifyError, verify};
