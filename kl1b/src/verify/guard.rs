//! The instructions of a guard, other than those of control.

use super::lineage::{Above, Event};
use super::state::{Content, Fact, State};
use super::value::{Known, Slot, Status, Value};
use super::{Check, arithmetic, require};
use crate::{Instruction, Literal, Reg, Type};

pub(super) fn may_fail_or_wait(instruction: &Instruction) -> bool {
    use Instruction::*;
    matches!(
        instruction,
        Wait { .. }
            | WaitType { .. }
            | WaitAtomic { .. }
            | WaitConst { .. }
            | WaitList { .. }
            | WaitVect { .. }
            | WaitFunctor { .. }
            | WaitValue { .. }
            | SwitchOnType { .. }
            | BranchOnConst { .. }
            | BranchOnFunctor { .. }
            | IntegerTest { .. }
            | FloatTest { .. }
            | Differ { .. }
            | Compare { .. }
            | Hash { .. }
            | CheckIndex { .. }
            | Argument { .. }
    )
}

pub(super) fn step(state: &mut State, instruction: &Instruction) -> Check {
    use Instruction::*;
    let integer = Value::new(Known::INTEGER);
    match *instruction {
        Wait { reg } => establish(state, reg, Known::Bound),
        WaitType { reg, ty } => establish(state, reg, Known::of_type(ty)),
        WaitAtomic { reg } => establish(state, reg, Known::Atomic),
        WaitConst { reg, ref value } => {
            let known = Known::of_literal(value);
            require!(known.is_atomic(), "wait_const takes only an integer or an atom");
            establish(state, reg, known)
        }
        WaitList { reg } => establish(state, reg, Known::LIST),
        WaitVect { reg, length } => establish(state, reg, Known::Sized(Type::Vector, length)),
        WaitFunctor { reg, ref functor } => {
            establish(state, reg, Known::Sized(Type::Functor, functor.arity))
        }
        WaitValue { left, right } => assigned(state, &[left, right]),
        ReadCar { list, to } => read(state, list, Slot::Car, to),
        ReadCdr { list, to } => read(state, list, Slot::Cdr, to),
        ReadElement { structure, index, to } => read(state, structure, Slot::Element(index), to),

        IntegerTest { left, right, .. } => {
            state.integer(left)?;
            state.integer(right).map(drop)
        }
        FloatTest { left, right, .. } => {
            arithmetic::borrow_float(state, left)?;
            arithmetic::borrow_float(state, right)
        }
        Differ { left, right } => {
            bound(state, left)?;
            bound(state, right).map(drop)
        }
        Compare { left, right, to } => {
            assigned(state, &[left, right])?;
            assign_once(state, to, integer)
        }
        Hash { reg, to } => {
            assigned(state, &[reg])?;
            assign_once(state, to, integer)
        }
        Size { reg, to } => {
            state.typed(reg, &[Type::Vector, Type::String, Type::Predicate])?;
            assign_once(state, to, integer)
        }
        CheckIndex { reg, index } => {
            let (id, _) = state.typed(reg, &[Type::Vector, Type::String])?;
            state.learn(Fact::InBounds(id, state.integer(index)?));
            Ok(())
        }
        StringElement { string, index, to } => {
            state.indexable(string, Type::String, index)?;
            assign_once(state, to, integer)
        }
        VectorElement { vector, index, to } => {
            let vector = state.indexable(vector, Type::Vector, index)?;
            indexed_read(state, vector, to, Known::Nothing)
        }
        Argument { reg, index, to } => {
            let structure = bound(state, reg)?;
            state.integer(index)?;
            indexed_read(state, structure, to, Known::Nothing)
        }
        FunctorName { reg, to } => indexed_read(state, bound(state, reg)?, to, Known::Bound),
        FunctorArity { reg, to } => {
            bound(state, reg)?;
            assign_once(state, to, integer)
        }
        CurrentPriority { to } => assign_once(state, to, integer),
        Pack { ref like, ref elements, to } => pack(state, like, elements, to),

        _ => match arithmetic::result(state, instruction)? {
            Some((to, value)) => assign_once(state, to, value),
            None => Err(format!("{} is not allowed before commit", instruction.mnemonic())),
        },
    }
}

/// Notes that `reg` has passed a test.
pub(super) fn establish(state: &mut State, reg: Reg, tested: Known) -> Check {
    let (id, value) = state.term(reg)?;
    state.change(id).known = value.known.and(tested);
    Ok(())
}

fn assign_once(state: &mut State, to: Reg, value: Value) -> Check {
    require!(state.content(to) == Content::Unassigned, "the guard overwrites {to}");
    state.assign(to, value);
    Ok(())
}

/// Requires terms, which may be from `pack`.
fn assigned(state: &State, regs: &[Reg]) -> Check {
    regs.iter().try_for_each(|&reg| state.held(reg).map(drop))
}

fn bound(state: &State, reg: Reg) -> Check<Value> {
    let (_, value) = state.term(reg)?;
    require!(value.known != Known::Nothing, "{reg} is not known to be bound");
    Ok(value)
}

fn read(state: &mut State, reg: Reg, slot: Slot, to: Reg) -> Check {
    let (id, structure) = state.term(reg)?;
    structure.known.expect_slot(reg, slot)?;
    require!(state.learn(Fact::Visited(id, slot)), "{slot} of {reg} is read twice");
    let place = state.lineage.next_read();
    // An element read through an on-MRB path is on-MRB.
    let element = Value {
        marked: structure.marked,
        place: structure.place.and(Some(place)),
        ..Value::new(Known::Nothing)
    };
    assign_once(state, to, element)
}

fn indexed_read(state: &mut State, structure: Value, to: Reg, known: Known) -> Check {
    if let Some(place) = structure.place {
        state.record(place, Event::Structure(Above::Indexed));
    }
    assign_once(state, to, Value::marked(known))
}

fn pack(state: &mut State, like: &Literal, elements: &[Reg], to: Reg) -> Check {
    let known @ Known::Sized(_, size) = Known::of_literal(like) else {
        return Err("pack builds only a list cell, a functor structure or a vector".into());
    };
    let given = elements.len();
    require!(given == size as usize, "pack has {given} elements for a structure of {size}");
    assigned(state, elements)?;
    assign_once(state, to, Value { status: Status::Packed, ..Value::new(known) })
}
