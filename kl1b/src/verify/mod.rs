//! The verifier. Engines run what it accepts without checks of their own.
//!
//! It walks the tree of a predicate's code once, in order. What a branch learns is undone before
//! the next branch, so the time is about linear in the size of the code.

mod body;
mod control;
mod lineage;
mod operands;
mod roles;
mod state;
mod value;

use std::fmt;

use crate::{Kind, Predicate};

/// The number of registers: `a0` to `a1048575`.
pub const MAX_REGISTERS: u32 = 1 << 20;

/// The most elements that a functor structure or a vector in code may have.
pub const MAX_ELEMENTS: u32 = 65_535;

/// Why a predicate was refused.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerifyError {
    /// The index of the offending instruction, or `None` if the predicate as a whole is at fault.
    pub instruction: Option<usize>,
    pub message: String,
}

impl VerifyError {
    fn at(instruction: usize, message: impl Into<String>) -> Self {
        Self { instruction: Some(instruction), message: message.into() }
    }
}

impl fmt::Display for VerifyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.instruction {
            Some(index) => write!(f, "instruction {index}: {}", self.message),
            None => f.write_str(&self.message),
        }
    }
}

impl std::error::Error for VerifyError {}

/// The outcome of one rule. The walk adds the place to the message.
type Check<T = ()> = Result<T, String>;

/// Refuses with the formatted message unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {{
        let holds: bool = $condition;
        if !holds {
            return Err($crate::verify::refusal(format_args!($($message)+)));
        }
    }};
}
use require;

/// Formats a message out of line, which keeps the rules small enough to inline.
#[cold]
fn refusal(message: fmt::Arguments) -> String {
    message.to_string()
}

/// Checks that running `predicate` cannot corrupt the heap, read an unassigned register or loop
/// within one reduction.
pub fn verify(predicate: &Predicate) -> Result<(), VerifyError> {
    check_heading(predicate).map_err(|message| VerifyError { instruction: None, message })?;
    for (index, instruction) in predicate.code.iter().enumerate() {
        operands::check(instruction).map_err(|message| VerifyError::at(index, message))?;
    }
    control::check(predicate)
}

fn check_heading(predicate: &Predicate) -> Check {
    let Predicate { name, kind, code, lines, .. } = predicate;
    operands::check_arity(name)?;
    if let Kind::Builtin(goal) = kind {
        operands::check_builtin_goal(goal, name.arity)?;
    }
    require!(!code.is_empty(), "{name} has no code");
    require!(
        lines.len() == code.len(),
        "{name} has {} instructions but {} source lines",
        code.len(),
        lines.len()
    );
    Ok(())
}
