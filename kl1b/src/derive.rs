//! The macros that turn the table in `instruction.rs` into types and functions.

/// An operand as roles refer to it: by value if it is small, and otherwise by reference.
macro_rules! view {
    (Const $operand:ident) => {
        $operand
    };
    (Callee $operand:ident) => {
        $operand
    };
    (Functor $operand:ident) => {
        $operand
    };
    (Regs $operand:ident) => {
        &**$operand
    };
    (TypeCases $operand:ident) => {
        $operand
    };
    (ConstCases $operand:ident) => {
        $operand
    };
    (FunctorCases $operand:ident) => {
        $operand
    };
    ($small:ident $operand:ident) => {
        *$operand
    };
}

/// Calls `$visit` with the role of one operand. Only the types of constants may go without one.
macro_rules! visit_role {
    ($visit:ident, $operand:ident: $kind:ident as Cases) => {
        for (_, label) in $operand {
            $visit(Role::Target(*label))?;
        }
    };
    ($visit:ident, $operand:ident: $kind:ident as $role:ident $($detail:expr),*) => {
        $visit(Role::$role($operand, $($detail),*))?
    };
    ($visit:ident, $operand:ident: Const) => {};
    ($visit:ident, $operand:ident: Functor) => {};
    ($visit:ident, $operand:ident: Count) => {};
    ($visit:ident, $operand:ident: Type) => {};
    ($visit:ident, $operand:ident: Comparison) => {};
    ($visit:ident, $operand:ident: IntegerOp) => {};
    ($visit:ident, $operand:ident: FloatBinary) => {};
    ($visit:ident, $operand:ident: FloatUnary) => {};
    ($visit:ident, $operand:ident: $kind:ident) => {
        compile_error!(concat!("the operand `", stringify!($operand), "` needs a role"))
    };
}

/// Calls `$visit` with each label of one operand, by the operand's role.
macro_rules! visit_labels {
    ($visit:ident, $operand:ident Target) => {
        $visit($operand)
    };
    ($visit:ident, $operand:ident Cases) => {
        $operand.iter_mut().for_each(|(_, label)| $visit(label))
    };
    ($visit:ident, $operand:ident $($other:ident)?) => {
        _ = $operand
    };
}

/// Calls `$visit` with each register of one operand, and with whether that is written.
macro_rules! visit_registers {
    ($visit:ident, $operand:ident: Reg Write) => {
        $visit($operand, true)
    };
    ($visit:ident, $operand:ident: Reg $role:ident) => {
        $visit($operand, false)
    };
    ($visit:ident, $operand:ident: Regs $role:ident) => {
        $operand.iter_mut().for_each(|reg| $visit(reg, false))
    };
    ($visit:ident, $operand:ident: Operand $role:ident) => {
        if let Operand::Reg(reg) = $operand {
            $visit(reg, false)
        }
    };
    ($visit:ident, $operand:ident: $kind:ident $($role:ident)?) => {
        _ = $operand
    };
}

/// Defines `Instruction`, its properties, and the macros `instructions_of` and
/// `for_each_instruction`.
macro_rules! instructions {
    ($($phase:ident { $(
        $(#[$doc:meta])+
        $variant:ident $text:literal [$($effect:ident),*] { $(
            $field:ident: $kind:ident $(<$linked:ident>)? $(as $role:ident $(($($detail:expr),+))?)?
        ),* $(,)? }
    )* })*) => {
        /// One instruction, with literals of type `C` and callees of type `P`.
        #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
        pub enum Instruction<C = Literal, P = PredicateName> {
            $($($(#[$doc])+ $variant { $($field: $kind $(<$linked>)?),* },)*)*
        }

        impl<C, P> Instruction<C, P> {
            /// The name that the text form uses.
            pub const fn mnemonic(&self) -> &'static str {
                match self { $($(Self::$variant { .. } => $text,)*)* }
            }

            /// Where in a predicate's code the instruction may stand.
            pub const fn phase(&self) -> Phase {
                match self { $($(Self::$variant { .. })|* => Phase::$phase,)* }
            }

            /// Whether the table lists `effect` for the instruction.
            #[inline]
            pub const fn has(&self, effect: Effect) -> bool {
                let effects: u8 = match self {
                    $($(Self::$variant { .. } => 0 $(| 1 << Effect::$effect as u8)*,)*)*
                };
                effects & 1 << effect as u8 != 0
            }

            /// Calls `visit` with the role of each operand that has one, in the order of the
            /// operands, up to the first error.
            #[inline]
            pub fn try_each_role<'a, E>(
                &'a self,
                mut visit: impl FnMut(Role<'a, C, P>) -> Result<(), E>,
            ) -> Result<(), E> {
                use $crate::{Class::*, Need::*, Product::*, Slot::*, Type::*};
                match self {
                    $($(Self::$variant { $($field),* } => {
                        $(#[allow(unused_variables)] let $field = view!($kind $field);)*
                        $(visit_role!(visit, $field: $kind $(as $role $($($detail),+)?)?);)*
                    })*)*
                }
                Ok(())
            }
        }

        impl Instruction {
            /// The same instruction with each literal and callee passed through `linker`.
            pub fn link<L: Linker>(
                &self,
                linker: &mut L,
            ) -> Result<Instruction<L::Constant, L::Callee>, L::Error> {
                Ok(match self {
                    $($(Self::$variant { $($field),* } => Instruction::$variant {
                        $($field: link_operand!($kind, $field, linker)),*
                    },)*)*
                })
            }

            /// Lets `visit` change each register, in the order of the operands. It is told which are written.
            pub(crate) fn each_register_mut(&mut self, mut visit: impl FnMut(&mut Reg, bool)) {
                match self {
                    $($(Self::$variant { $($field),* } => {
                        $(visit_registers!(visit, $field: $kind $($role)?);)*
                    })*)*
                }
            }

            /// Lets `visit` change each label that the instruction may go to.
            pub(crate) fn each_label_mut(&mut self, mut visit: impl FnMut(&mut Label)) {
                match self {
                    $($(Self::$variant { $($field),* } => {
                        $(visit_labels!(visit, $field $($role)?);)*
                    })*)*
                }
            }
        }

        /// A pattern for every instruction of a [`Phase`].
        ///
        /// A `match` that handles one phase names the others with this instead of `_`, so that it
        /// stops compiling when its own phase gains an instruction.
        ///
        /// ```
        /// use kl1b::{Instruction, instructions_of};
        ///
        /// let instruction: Instruction = Instruction::Proceed {};
        /// assert!(matches!(instruction, instructions_of!(Body) | instructions_of!(Counting)));
        /// assert!(!matches!(instruction, instructions_of!(Guard)));
        /// ```
        #[macro_export]
        macro_rules! instructions_of {
            $(($phase) => { $($crate::Instruction::$variant { .. })|* };)*
        }

        /// Passes `Variant "mnemonic" { operands }` of every instruction to the macro `$consumer`.
        macro_rules! for_each_instruction {
            ($consumer:ident) => {
                $consumer! { $($($variant $text { $($field),* })*)* }
            };
        }
    };
}
