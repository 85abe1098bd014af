//! The instructions that only test and compute, which are checked by the roles of their operands.

use super::lineage::{Above, Event};
use super::state::{Content, Fact, State};
use super::value::{Known, Status, Value};
use super::{Check, require};
use crate::{Instruction, Literal, Need, Product, Reg, Role, Slot, Type};

/// Whether an instruction may assign a register that has a value. A guard may not, because the
/// next alternative needs the goal's arguments.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Overwriting {
    Refused,
    Allowed,
}

/// Checks an instruction of the phase `Guard` or `Anywhere`, and notes what it establishes.
pub(super) fn step(
    state: &mut State,
    instruction: &Instruction,
    overwriting: Overwriting,
) -> Check {
    // A role says nothing of which literals an instruction takes.
    match instruction {
        Instruction::WaitConst { value, .. } => require!(
            Known::of_literal(value).is_atomic(),
            "wait_const takes only an integer or an atom"
        ),
        Instruction::Pack { like, elements, .. } => check_pack(like, elements.len())?,
        _ => {}
    }
    // Inlined at each operand, where the role is a constant, the `match` costs nothing.
    instruction.try_each_role(
        #[inline(always)]
        |role| match role {
            Role::Await(reg, class) => establish(state, reg, Known::of_class(class)),
            Role::Inspect(reg) => state.held(reg).map(drop),
            Role::InspectEach(regs) => regs.iter().try_for_each(|&reg| state.held(reg).map(drop)),
            Role::Read(reg, need) => read(state, reg, need).map(drop),
            Role::ReadByIndex(reg, need) => read_by_index(state, reg, need),
            Role::Select(reg, slot) => select(state, reg, slot),
            Role::Integer(operand) => state.integer(operand).map(drop),
            Role::Float(reg) => borrow_float(state, reg),
            Role::CheckWithin(index, array) => {
                state.learn(Fact::InBounds(state.held(array)?.0, state.integer(index)?));
                Ok(())
            }
            Role::Within(index, array) => {
                state.require_in_bounds(state.held(array)?.0, array, index)
            }
            Role::Write(to, product) => {
                let value = value_of(state, product)?;
                assign(state, to, value, overwriting)
            }
            Role::Consume(..)
            | Role::Collect(..)
            | Role::Update(..)
            | Role::Move(_)
            | Role::Mark(_)
            | Role::Count(_)
            | Role::Fill(..)
            | Role::Target(_)
            | Role::Fork(_)
            | Role::Argument(_)
            | Role::Call(_) => unreachable!("{ONLY_BORROWS}"),
        },
    )
}

const ONLY_BORROWS: &str = "an instruction that may stand in a guard only borrows and computes";

/// Notes that `reg` has passed a test.
pub(super) fn establish(state: &mut State, reg: Reg, tested: Known) -> Check {
    let (id, value) = state.term(reg)?;
    state.change(id).known = value.known.and(tested);
    Ok(())
}

fn check_pack(like: &Literal, given: usize) -> Check {
    let Known::Sized(_, size) = Known::of_literal(like) else {
        return Err("pack builds only a list cell, a functor structure or a vector".into());
    };
    require!(given == size as usize, "pack has {given} elements for a structure of {size}");
    Ok(())
}

fn read(state: &State, reg: Reg, need: Need) -> Check<Value> {
    let (_, value) = state.term(reg)?;
    match need {
        Need::Any => {}
        Need::Bound => require!(value.known != Known::Nothing, "{reg} is not known to be bound"),
        Need::OneOf(types) => value.known.expect(reg, types)?,
    }
    Ok(value)
}

fn read_by_index(state: &mut State, reg: Reg, need: Need) -> Check {
    if let Some(place) = read(state, reg, need)?.place {
        state.record(place, Event::Structure(Above::Indexed));
    }
    Ok(())
}

fn select(state: &mut State, reg: Reg, slot: Slot) -> Check {
    let (id, structure) = state.term(reg)?;
    structure.known.expect_slot(reg, slot)?;
    require!(state.learn(Fact::Visited(id, slot)), "{slot} of {reg} is read twice");
    Ok(())
}

/// Requires a float that is still there. A float is a cell, and whoever received its structure
/// unmarked may have reclaimed it.
fn borrow_float(state: &State, reg: Reg) -> Check {
    let (_, float) = state.typed(reg, &[Type::Float])?;
    require!(
        !float.place.is_some_and(|place| state.lineage.has_above(place, Above::PassedUnmarked)),
        "{reg} was read from a structure whose path was used up"
    );
    Ok(())
}

#[inline(always)]
fn value_of(state: &mut State, product: Product) -> Check<Value> {
    Ok(match product {
        Product::Owned(class) => Value::new(Known::of_class(class)),
        Product::Shared(class) => Value::marked(Known::of_class(class)),
        Product::Packed(class) => {
            Value { status: Status::Packed, ..Value::new(Known::of_class(class)) }
        }
        Product::Part(structure, _) => {
            // An element that is read through a path whose MRB is on has its MRB on.
            let (_, Value { marked, place, .. }) = state.held(structure)?;
            let place = place.and(Some(state.lineage.next_read()));
            Value { marked, place, ..Value::new(Known::Nothing) }
        }
        Product::Blank(_) | Product::Moved(_) => unreachable!("{ONLY_BORROWS}"),
    })
}

fn assign(state: &mut State, to: Reg, value: Value, overwriting: Overwriting) -> Check {
    require!(
        overwriting == Overwriting::Allowed || state.content(to) == Content::Unassigned,
        "the guard overwrites {to}"
    );
    state.assign(to, value);
    Ok(())
}
