//! The registers and facts on the path being walked, with a log to undo them by.

use rustc_hash::{FxBuildHasher, FxHashSet};

use super::lineage::{Event, Lineage, Place};
use super::value::{Known, Status, Value};
use super::{Check, refusal, require};
use crate::{Operand, Predicate, Reg, Slot, Type};

/// Names a value. Facts are about values and not registers, so that they follow a move and end with
/// an overwrite.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct ValueId(u32);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Content {
    Unassigned,
    Moved,
    Value(ValueId),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum IntegerId {
    Constant(i64),
    Value(ValueId),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Fact {
    /// The guard has read this element, or the body has written it.
    Visited(ValueId, Slot),
    InBounds(ValueId, IntegerId),
}

enum Undo {
    Register(Reg, Content),
    Value(ValueId, Value),
    Fact(Fact),
    Event(Place, Event),
}

#[derive(Clone, Copy)]
pub(super) struct Checkpoint {
    log: usize,
    values: usize,
}

pub(super) struct State {
    registers: Vec<Content>,
    values: Vec<Value>,
    facts: FxHashSet<Fact>,
    pub lineage: Lineage,
    log: Vec<Undo>,
}

impl State {
    pub fn on_entry(predicate: &Predicate) -> Self {
        let lineage = Lineage::new(predicate);
        let arguments = 0..predicate.name.arity;
        let argument =
            |index| Value { place: Some(lineage.argument(index)), ..Value::new(Known::Nothing) };
        // Room for the longest path of an ordinary predicate, so that the tables seldom grow.
        let room = predicate.code.len().min(64);
        let mut registers = Vec::with_capacity(arguments.len() + room);
        registers.extend(arguments.clone().map(|index| Content::Value(ValueId(index))));
        let mut values = Vec::with_capacity(arguments.len() + room);
        values.extend(arguments.map(argument));
        let facts = FxHashSet::with_capacity_and_hasher(room / 2, FxBuildHasher);
        Self { registers, values, facts, lineage, log: Vec::with_capacity(3 * room) }
    }

    pub fn checkpoint(&self) -> Checkpoint {
        Checkpoint { log: self.log.len(), values: self.values.len() }
    }

    pub fn restore(&mut self, checkpoint: Checkpoint) {
        for undo in self.log.drain(checkpoint.log..).rev() {
            match undo {
                Undo::Register(reg, content) => self.registers[reg.0 as usize] = content,
                Undo::Value(id, value) => self.values[id.0 as usize] = value,
                Undo::Fact(fact) => _ = self.facts.remove(&fact),
                Undo::Event(place, event) => self.lineage.count(place, event, -1),
            }
        }
        self.values.truncate(checkpoint.values);
    }

    #[inline]
    pub fn content(&self, reg: Reg) -> Content {
        self.registers.get(reg.0 as usize).copied().unwrap_or(Content::Unassigned)
    }

    #[inline]
    pub fn set_content(&mut self, reg: Reg, content: Content) {
        let index = reg.0 as usize;
        if self.registers.len() <= index {
            self.registers.resize(index + 1, Content::Unassigned);
        }
        self.log.push(Undo::Register(reg, std::mem::replace(&mut self.registers[index], content)));
    }

    #[inline]
    pub fn assign(&mut self, reg: Reg, value: Value) -> ValueId {
        let id = ValueId(self.values.len() as u32);
        self.values.push(value);
        self.set_content(reg, Content::Value(id));
        id
    }

    #[inline]
    pub fn value(&self, id: ValueId) -> Value {
        self.values[id.0 as usize]
    }

    #[inline]
    pub fn change(&mut self, id: ValueId) -> &mut Value {
        self.log.push(Undo::Value(id, self.value(id)));
        &mut self.values[id.0 as usize]
    }

    /// Notes `fact`, and tells whether it is new.
    pub fn learn(&mut self, fact: Fact) -> bool {
        let is_new = self.facts.insert(fact);
        if is_new {
            self.log.push(Undo::Fact(fact));
        }
        is_new
    }

    #[inline]
    pub fn record(&mut self, place: Place, event: Event) {
        if place.is_noticed(event) {
            self.lineage.count(place, event, 1);
            self.log.push(Undo::Event(place, event));
        }
    }

    /// What `reg` holds, whatever its status.
    #[inline(always)]
    pub fn held(&self, reg: Reg) -> Check<(ValueId, Value)> {
        match self.content(reg) {
            Content::Value(id) => Ok((id, self.value(id))),
            Content::Unassigned => Err(refusal(format_args!("{reg} is not assigned"))),
            Content::Moved => {
                Err(refusal(format_args!("{reg} is not shared and its path was moved")))
            }
        }
    }

    /// The path in `reg`, which may lead to an incomplete structure.
    #[inline(always)]
    pub fn path(&self, reg: Reg) -> Check<(ValueId, Value)> {
        let (id, value) = self.held(reg)?;
        let problem = match value.status {
            Status::Live => return Ok((id, value)),
            Status::UsedUp => "is not shared and its path was used up",
            Status::Packed => "is from pack, so only compare, hash, wait_value or pack may take it",
            Status::InRecord => "is an argument of a goal record, so it can only be written to",
        };
        Err(refusal(format_args!("{reg} {problem}")))
    }

    /// The path in `reg`, which leads to a complete term.
    #[inline(always)]
    pub fn term(&self, reg: Reg) -> Check<(ValueId, Value)> {
        let (id, value) = self.path(reg)?;
        require!(value.unwritten == 0, "the structure in {reg} is not complete");
        Ok((id, value))
    }

    pub fn typed(&self, reg: Reg, types: &[Type]) -> Check<(ValueId, Value)> {
        let (id, value) = self.term(reg)?;
        value.known.expect(reg, types)?;
        Ok((id, value))
    }

    pub fn integer(&self, operand: Operand) -> Check<IntegerId> {
        Ok(match operand {
            Operand::Integer(constant) => IntegerId::Constant(constant),
            Operand::Reg(reg) => IntegerId::Value(self.typed(reg, &[Type::Integer])?.0),
        })
    }

    /// The term of type `ty` in `reg`, which has passed `check_index` with `index`.
    pub fn indexable(&self, reg: Reg, ty: Type, index: Operand) -> Check<Value> {
        let (id, value) = self.typed(reg, &[ty])?;
        self.require_in_bounds(id, reg, index)?;
        Ok(value)
    }

    /// Requires that the array `id`, which is in `reg`, has passed `check_index` with `index`.
    pub fn require_in_bounds(&self, id: ValueId, reg: Reg, index: Operand) -> Check {
        require!(
            self.facts.contains(&Fact::InBounds(id, self.integer(index)?)),
            "no check_index holds for {reg} and this index"
        );
        Ok(())
    }
}
