//! Linking: the replacement of the literals and callees in code by an engine's own values.

use crate::{Literal, PredicateName};

/// Gives the literals and callees of an instruction the form that an engine runs on.
pub trait Linker {
    type Constant;
    type Callee;
    type Error;

    fn constant(&mut self, literal: &Literal) -> Result<Self::Constant, Self::Error>;
    fn callee(&mut self, name: &PredicateName) -> Result<Self::Callee, Self::Error>;

    fn functor_name(&mut self, name: &Literal) -> Result<Self::Constant, Self::Error> {
        self.constant(name)
    }
}

/// Passes the literals and callees of one operand through `$linker`, by the operand's type.
macro_rules! link_operand {
    (Const, $value:ident, $linker:ident) => {
        $linker.constant($value)?
    };
    (Callee, $value:ident, $linker:ident) => {
        $linker.callee($value)?
    };
    (Functor, $value:ident, $linker:ident) => {
        Functor { name: $linker.functor_name(&$value.name)?, arity: $value.arity }
    };
    (ConstCases, $value:ident, $linker:ident) => {
        $value
            .iter()
            .map(|(key, label)| Ok((link_operand!(Const, key, $linker), *label)))
            .collect::<Result<_, L::Error>>()?
    };
    (FunctorCases, $value:ident, $linker:ident) => {
        $value
            .iter()
            .map(|(key, label)| Ok((link_operand!(Functor, key, $linker), *label)))
            .collect::<Result<_, L::Error>>()?
    };
    ($plain:ident, $value:ident, $linker:ident) => {
        Clone::clone($value)
    };
}
pub(crate) use link_operand;
