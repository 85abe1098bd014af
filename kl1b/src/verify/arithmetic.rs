//! The instructions that may stand in a guard or a body.

use super::lineage::Above;
use super::state::State;
use super::value::{Known, Value};
use super::{Check, require};
use crate::{Instruction, Reg, Type};

/// Checks the inputs and gives the register to assign and its value, or `None` for an instruction
/// of another group.
pub(super) fn result(state: &State, instruction: &Instruction) -> Check<Option<(Reg, Value)>> {
    let (to, known) = match *instruction {
        Instruction::PutConst { to, ref value } => {
            return Ok(Some((to, Value::marked(Known::of_literal(value)))));
        }
        Instruction::Integer { left, right, to, .. } => {
            state.integer(left)?;
            state.integer(right)?;
            (to, Known::INTEGER)
        }
        Instruction::FloatBinary { left, right, to, .. } => {
            borrow_float(state, left)?;
            borrow_float(state, right)?;
            (to, Known::FLOAT)
        }
        Instruction::FloatUnary { from, to, .. } => {
            borrow_float(state, from)?;
            (to, Known::FLOAT)
        }
        Instruction::IntegerToFloat { from, to } => {
            state.integer(from)?;
            (to, Known::FLOAT)
        }
        Instruction::FloatToInteger { from, to } => {
            borrow_float(state, from)?;
            (to, Known::INTEGER)
        }
        _ => return Ok(None),
    };
    Ok(Some((to, Value::new(known))))
}

/// A float is a cell, which whoever received its structure unmarked may have reclaimed.
pub(super) fn borrow_float(state: &State, reg: Reg) -> Check {
    let (_, float) = state.typed(reg, &[Type::Float])?;
    require!(
        !float.place.is_some_and(|place| state.lineage.has_above(place, Above::PassedUnmarked)),
        "{reg} was read from a structure whose path was used up"
    );
    Ok(())
}
