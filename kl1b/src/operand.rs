//! The types of the operands of instructions.

use serde::{Deserialize, Serialize};

use crate::Literal;
use crate::arithmetic::keywords;

/// An argument or temporary register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Reg(pub u32);

impl std::fmt::Display for Reg {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "a{}", self.0)
    }
}

/// The index of an instruction in its predicate's code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Label(pub u32);

/// An integer: a constant, or a register that is known to hold one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Operand {
    Reg(Reg),
    Integer(i64),
}

/// A principal functor. Its name is an atom, its arity is at least 1, and it is never `'.'/2`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Functor<C = Literal> {
    pub name: C,
    pub arity: u32,
}

keywords! {
    /// The type of a bound term. Every term has exactly one.
    Type {
        Integer = "integer", Atom = "atom", List = "list", Functor = "functor", Float = "float",
        Vector = "vector", String = "string", Module = "module", Predicate = "predicate",
    }
}

// The table names each type by one word, which its macros can match.
pub(crate) type Count = u32;
pub(crate) type Const<C> = C;
pub(crate) type Callee<P> = P;
pub(crate) type Regs = Box<[Reg]>;
pub(crate) type TypeCases = Box<[(Type, Label)]>;
pub(crate) type ConstCases<C> = Box<[(C, Label)]>;
pub(crate) type FunctorCases<C> = Box<[(Functor<C>, Label)]>;
