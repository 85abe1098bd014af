//! The instructions of a body, and the rules for using a reference path.
//!
//! Each instruction has an arm here, because the order in which it takes its operands matters.

use super::lineage::{Above, Below, Event, Place};
use super::roles::{self, Overwriting};
use super::state::{Content, Fact, State, ValueId};
use super::value::{Known, Status, Value};
use super::{Check, require};
use crate::{Instruction, Operand, PredicateName, Reg, Slot, Type};

pub(super) struct Body<'a> {
    state: &'a mut State,
    may_fork: bool,
    record: Option<GoalRecord<'a>>,
    /// The structures that `put_*` allocated, each with the register that first held it.
    structures: Vec<(Reg, ValueId)>,
}

struct GoalRecord<'a> {
    callee: &'a PredicateName,
    is_set: Vec<bool>,
    structures: Vec<(Reg, ValueId)>,
}

/// The two ways to use a path.
#[derive(Clone, Copy, PartialEq)]
enum Use {
    /// Storing, unifying or passing the path, which hands on the term's elements too.
    Pass,
    /// Giving the path up, which leaves the term's elements to the registers that read them.
    Collect,
}

impl<'a> Body<'a> {
    pub fn new(state: &'a mut State, may_fork: bool) -> Self {
        Self { state, may_fork, record: None, structures: Vec::new() }
    }

    pub fn step(&mut self, instruction: &'a Instruction) -> Check {
        use Instruction::*;
        match *instruction {
            Integer { op, right: Operand::Reg(_) | Operand::Integer(0), .. } if op.divides() => {
                return Err("in a body the divisor must be a constant other than 0".into());
            }

            Mark { reg } => {
                let (id, _) = self.state.term(reg)?;
                self.state.change(id).marked = true;
            }
            CollectValue { reg } => self.use_path(reg, Use::Collect)?,
            CollectList { reg } => self.collect(reg, Type::List)?,
            CollectVect { reg } => self.collect(reg, Type::Vector)?,
            CollectFunctor { reg } => self.collect(reg, Type::Functor)?,

            GetValue { left, right } => {
                self.pass(left)?;
                self.pass(right)?;
            }
            GetConst { left, .. } => self.pass(left)?,
            GetListValue { left, right } => self.unify_structure(left, right, Type::List)?,
            GetVectValue { left, right } => self.unify_structure(left, right, Type::Vector)?,
            GetFunctorValue { left, right } => self.unify_structure(left, right, Type::Functor)?,
            UpdateVector { vector, index, element, old, to } => {
                let known = self.state.indexable(vector, Type::Vector, index)?.known;
                self.pass(vector)?;
                self.pass(element)?;
                require!(old != to, "update_vector puts both its results in {to}");
                self.assign_unknown(old);
                self.state.assign(to, Value::new(known));
            }
            UpdateString { string, index, element, to } => {
                let known = self.state.indexable(string, Type::String, index)?.known;
                self.state.integer(element)?;
                self.pass(string)?;
                self.state.assign(to, Value::new(known));
            }

            PutVariable { first, second } => {
                require!(first != second, "put_variable puts both its paths in {first}");
                self.assign_unknown(first);
                self.assign_unknown(second);
            }
            PutMarkedVariable { to } => _ = self.state.assign(to, Value::marked(Known::Nothing)),
            PutValue { from, to } => {
                let (id, value) = self.state.path(from)?;
                if !value.is_shared() {
                    self.state.set_content(from, Content::Moved);
                }
                self.state.set_content(to, Content::Value(id));
            }
            PutList { to } => self.put_structure(to, Type::List, 2),
            PutVect { to, length } => self.put_structure(to, Type::Vector, length),
            PutFunctor { to, ref functor } => self.put_structure(to, Type::Functor, functor.arity),
            WriteCarVariable { list, to } => self.write_variable(list, Slot::Car, to)?,
            WriteCarValue { list, from } => self.write_value(list, Slot::Car, from)?,
            WriteCarConst { list, .. } => self.write(list, Slot::Car)?,
            WriteCdrVariable { list, to } => self.write_variable(list, Slot::Cdr, to)?,
            WriteCdrValue { list, from } => self.write_value(list, Slot::Cdr, from)?,
            WriteCdrConst { list, .. } => self.write(list, Slot::Cdr)?,
            WriteElementVariable { structure, index, to } => {
                self.write_variable(structure, Slot::Element(index), to)?;
            }
            WriteElementValue { structure, index, from } => {
                self.write_value(structure, Slot::Element(index), from)?;
            }
            WriteElementConst { structure, index, .. } => {
                self.write(structure, Slot::Element(index))?;
            }

            CreateGoal { ref callee } => {
                self.check_may_fork()?;
                self.check_no_record_is_open()?;
                let is_set = vec![false; callee.arity as usize];
                self.record = Some(GoalRecord { callee, is_set, structures: Vec::new() });
            }
            SetVariable { index, to } => {
                self.set(index)?;
                self.assign_unknown(to);
            }
            SetValue { index, from } => {
                self.set(index)?;
                self.pass(from)?;
            }
            SetConst { index, .. } => _ = self.set(index)?,
            SetList { index, to } => self.set_structure(index, to, Type::List, 2)?,
            SetVect { index, length, to } => self.set_structure(index, to, Type::Vector, length)?,
            SetFunctor { index, ref functor, to } => {
                self.set_structure(index, to, Type::Functor, functor.arity)?;
            }
            EnqueueGoal {} => self.close_record()?,
            EnqueueWithPriority { priority: operand }
            | EnqueueWithLowerPriority { amount: operand }
            | EnqueueWithRelativePriority { percent: operand }
            | EnqueueToProcessor { node: operand } => {
                self.state.integer(operand)?;
                self.close_record()?;
            }
            Execute { ref callee } => {
                self.check_may_fork()?;
                self.finish()?;
                (0..callee.arity).try_for_each(|index| self.pass(Reg(index)))?;
            }
            Proceed {} => self.finish()?,

            instructions_of!(Anywhere) => {
                roles::step(self.state, instruction, Overwriting::Allowed)?
            }
            instructions_of!(Control) | instructions_of!(Guard) | instructions_of!(Counting) => {
                return Err(format!("{} is not allowed after commit", instruction.mnemonic()));
            }
        }
        Ok(())
    }

    fn assign_unknown(&mut self, to: Reg) {
        self.state.assign(to, Value::new(Known::Nothing));
    }

    fn pass(&mut self, reg: Reg) -> Check {
        self.use_path(reg, Use::Pass)
    }

    fn collect(&mut self, reg: Reg, ty: Type) -> Check {
        self.state.typed(reg, &[ty])?;
        self.use_path(reg, Use::Collect)
    }

    fn unify_structure(&mut self, left: Reg, right: Reg, ty: Type) -> Check {
        self.state.typed(right, &[ty])?;
        self.pass(left)?;
        self.pass(right)
    }

    fn use_path(&mut self, reg: Reg, how: Use) -> Check {
        let (id, value) = self.state.term(reg)?;
        if value.known.is_atomic() || (value.marked && how == Use::Collect) {
            return Ok(());
        }
        if let Some(place) = value.place {
            self.use_as_element(reg, place, value.marked)?;
            if how == Use::Pass {
                self.pass_as_structure(reg, place, value.marked)?;
            }
        }
        if !value.marked {
            self.state.change(id).status = Status::UsedUp;
        }
        Ok(())
    }

    fn use_as_element(&mut self, reg: Reg, place: Place, marked: bool) -> Check {
        let above = |event| self.state.lineage.has_above(place, event);
        require!(
            !above(Above::PassedUnmarked) && (marked || !above(Above::PassedMarked)),
            "{reg} and a structure that it was read from are both used, but not both marked"
        );
        require!(
            marked || !above(Above::Indexed),
            "{reg} is not marked, but was read from a structure that has an indexed read"
        );
        let event = if marked { Below::UsedMarked } else { Below::UsedUnmarked };
        self.state.record(place, Event::Element(event));
        Ok(())
    }

    fn pass_as_structure(&mut self, reg: Reg, place: Place, marked: bool) -> Check {
        let below = |event| self.state.lineage.has_below(place, event);
        require!(
            !below(Below::UsedUnmarked) && (marked || !below(Below::UsedMarked)),
            "{reg} and something read from it are both used, but not both marked"
        );
        let event = if marked { Above::PassedMarked } else { Above::PassedUnmarked };
        self.state.record(place, Event::Structure(event));
        Ok(())
    }

    fn put_structure(&mut self, to: Reg, ty: Type, size: u32) {
        let id = self.state.assign(to, new_structure(ty, size, Status::Live));
        self.structures.push((to, id));
    }

    fn write(&mut self, reg: Reg, slot: Slot) -> Check {
        let (id, structure) = self.state.held(reg)?;
        require!(structure.unwritten > 0, "{reg} is not a new structure with an element to write");
        structure.known.expect_slot(reg, slot)?;
        require!(self.state.learn(Fact::Visited(id, slot)), "{slot} of {reg} is written twice");
        self.state.change(id).unwritten -= 1;
        Ok(())
    }

    fn write_variable(&mut self, reg: Reg, slot: Slot, to: Reg) -> Check {
        self.write(reg, slot)?;
        self.assign_unknown(to);
        Ok(())
    }

    fn write_value(&mut self, reg: Reg, slot: Slot, from: Reg) -> Check {
        // In this order a structure is still incomplete when it is offered as its own element.
        self.pass(from)?;
        self.write(reg, slot)
    }

    fn set(&mut self, index: u32) -> Check<&mut GoalRecord<'a>> {
        let record = self.record.as_mut().ok_or(NO_OPEN_RECORD)?;
        let callee = record.callee;
        require!(index < callee.arity, "{callee} has no argument {index}");
        let was_set = std::mem::replace(&mut record.is_set[index as usize], true);
        require!(!was_set, "argument {index} of {callee} is set twice");
        Ok(record)
    }

    fn set_structure(&mut self, index: u32, to: Reg, ty: Type, size: u32) -> Check {
        let id = self.state.assign(to, new_structure(ty, size, Status::InRecord));
        self.set(index)?.structures.push((to, id));
        Ok(())
    }

    fn close_record(&mut self) -> Check {
        let record = self.record.take().ok_or(NO_OPEN_RECORD)?;
        if let Some(index) = record.is_set.iter().position(|is_set| !is_set) {
            return Err(format!("argument {index} of {} is not set", record.callee));
        }
        self.check_complete(&record.structures)
    }

    fn finish(&self) -> Check {
        self.check_no_record_is_open()?;
        self.check_complete(&self.structures)
    }

    fn check_complete(&self, structures: &[(Reg, ValueId)]) -> Check {
        for &(reg, id) in structures {
            let is_complete = self.state.value(id).unwritten == 0;
            require!(is_complete, "the structure allocated in {reg} is not complete");
        }
        Ok(())
    }

    fn check_no_record_is_open(&self) -> Check {
        match &self.record {
            Some(record) => Err(format!("the goal record of {} is still open", record.callee)),
            None => Ok(()),
        }
    }

    /// Refuses a goal in a built-in predicate. It counts no reduction, so no limit would stop one
    /// that called itself.
    fn check_may_fork(&self) -> Check {
        require!(self.may_fork, "a built-in predicate may not fork or execute a goal");
        Ok(())
    }
}

const NO_OPEN_RECORD: &str = "no goal record is open";

fn new_structure(ty: Type, size: u32, status: Status) -> Value {
    Value { status, unwritten: size, ..Value::new(Known::Sized(ty, size)) }
}
