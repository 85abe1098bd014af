//! KL1-B, the abstract instruction set between the KL1 compiler and the engines.

// These two define macros, and so come before the modules that use them.
#[macro_use]
mod derive;
#[macro_use]
mod instruction;

pub mod arithmetic;
mod counting;
mod inline;
mod link;
mod operand;
mod program;
mod role;
#[cfg(test)]
mod tests;
mod text;
mod verify;

pub use arithmetic::{Comparison, FloatBinary, FloatUnary, IntegerOp};
pub use inline::Builtins;
pub use instruction::Instruction;
pub use link::Linker;
pub use operand::{Functor, Label, Operand, Reg, Type};
pub use program::{
    Kind, Literal, LiteralNode, MAX_ARITY, MAX_NESTING, Name, Predicate, PredicateName, Program,
};
pub use role::{Class, Effect, Need, Phase, Product, Role, Slot};
pub use text::{FORMAT_VERSION, Line, Listing, Parsed, parse};
pub use verify::{MAX_ELEMENTS, MAX_REGISTERS, VerifyError, verify};

/// A hash of this crate's sources.
pub const SOURCE_HASH: &str = env!("SOURCE_HASH");
