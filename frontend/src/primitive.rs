//! The guard built-ins that compile to one KL1-B instruction, one entry for each.
//!
//! An entry reads `Instruction [source names] (operand: how, ...) -> result`. The operands are the
//! goal's arguments in order, under the names that the instruction gives them, and `how` is the
//! method of [`Target`] that prepares each. If there is a result, it is matched against one more
//! argument. Its type comes from the instruction table.

use kl1b::{Instruction, Operand, Reg};

use crate::term::Term;

/// The guard that a primitive is compiled into.
pub trait Target {
    type Error;

    /// Waits for `term`, and gives a register that holds it.
    fn bound(&mut self, term: Term) -> Result<Reg, Self::Error>;
    /// Waits for `term`, and gives a register that holds a term with its principal functor.
    fn principal(&mut self, term: Term) -> Result<Reg, Self::Error>;
    /// Gives a register that holds `term`, which may be unbound or a structure with variables.
    fn packed(&mut self, term: Term) -> Result<Reg, Self::Error>;
    /// Evaluates `term` as an integer expression.
    fn integer(&mut self, term: Term) -> Result<Operand, Self::Error>;

    /// Emits an instruction that has no result.
    fn test(&mut self, instruction: Instruction) -> Result<(), Self::Error>;
    /// Emits an instruction whose result goes to a new register, and matches that with `pattern`.
    fn give(
        &mut self,
        instruction: impl FnOnce(Reg) -> Instruction,
        pattern: Term,
    ) -> Result<(), Self::Error>;
}

macro_rules! primitives {
    ($($variant:ident [$($name:literal),*] ($($input:ident: $how:ident),*) $(-> $result:ident)?;)*) => {
        #[derive(Clone, Copy)]
        pub enum Primitive { $($variant),* }

        impl Primitive {
            /// The primitive that the source writes as `name/arity`.
            pub fn named(name: &[u8], arity: usize) -> Option<Self> {
                let primitive = match name {
                    $($($name => Self::$variant,)*)*
                    _ => return None,
                };
                (primitive.arity() == arity).then_some(primitive)
            }

            /// The number of arguments that are inputs. They come first.
            pub const fn inputs(self) -> usize {
                match self { $(Self::$variant => count!($($input)*),)* }
            }

            pub const fn arity(self) -> usize {
                match self { $(Self::$variant => count!($($input)* $($result)?),)* }
            }

            /// Emits the code of a goal with these `arguments`.
            pub fn compile<T: Target>(self, arguments: &[Term], target: &mut T) -> Result<(), T::Error> {
                match (self, arguments) {
                    $((Self::$variant, &[$($input,)* $($result)?]) => {
                        $(let $input = target.$how($input)?;)*
                        emit!(target, $variant { $($input),* } $($result)?)
                    })*
                    _ => unreachable!("a primitive has as many arguments as its arity"),
                }
            }
        }

        /// The most arguments that a primitive has.
        pub const MOST_ARGUMENTS: usize = {
            let mut most = 0;
            $(if Primitive::$variant.arity() > most { most = Primitive::$variant.arity() })*
            most
        };
    };
}

macro_rules! count {
    ($($name:ident)*) => { <[&str]>::len(&[$(stringify!($name)),*]) };
}

macro_rules! emit {
    ($target:ident, $variant:ident { $($input:ident),* }) => {
        $target.test(Instruction::$variant { $($input),* })
    };
    ($target:ident, $variant:ident { $($input:ident),* } $result:ident) => {
        $target.give(|to| Instruction::$variant { $($input,)* $result: to }, $result)
    };
}

primitives! {
    Differ [b"\\=", b"diff"] (left: principal, right: principal);
    Compare [b"compare"] (left: packed, right: packed) -> to;
    Hash [b"hash"] (reg: packed) -> to;
    Argument [b"arg"] (index: integer, reg: bound) -> to;
    CurrentPriority [b"current_priority"] () -> to;
    // `functor/3` expands to both of these.
    FunctorName [] (reg: principal) -> to;
    FunctorArity [] (reg: principal) -> to;
}
