//! MRB maintenance, active unification, argument preparation and goal fork.

use kl1_runtime::abi::entry::placement;
use kl1_runtime::abi::{Word, array, goal};
use kl1_runtime::{Collector, Instruction as Kl1b, ProcedureRef};
use kl1b::{Class, Effect, Functor, Product, Reg, Role, Slot, Type, instructions_of};

use super::builder::{Builder, Shape, Step, Value};
use super::cells::cell_list;
use super::{Flow, Origin};
use crate::isa::register::{GP, SLIT};
use crate::isa::{Condition, Register, Request, instruction, tag};
use crate::macros::word_offset;

/// How far a `collect_*` looks for an allocation that could have its cell.
const REUSE_DISTANCE: usize = 64;

/// The state of one clause's body.
#[derive(Default)]
struct Body {
    record: Option<Register>,
    /// Collected structures, each with the index of the instruction that is to overwrite it.
    reused: Vec<(usize, Register)>,
}

impl Body {
    fn record(&self) -> Register {
        self.record.expect("the verifier requires create_goal first")
    }

    fn reused_at(&mut self, at: usize) -> Option<Register> {
        let position = self.reused.iter().position(|&(index, _)| index == at)?;
        Some(self.reused.swap_remove(position).1)
    }
}

/// The shape of the structure that an instruction allocates, if it could reuse a collected one.
fn reusable_shape(instruction: &Kl1b) -> Option<Shape> {
    instruction.find_role(|role| match role {
        Role::Write(_, Product::Blank(Class::Of(Type::List))) => Some(Shape::Typed(Type::List)),
        Role::Write(_, Product::Blank(Class::WithSize(Type::Functor, arity))) => {
            cell_list(1 + arity as usize).map(|_| Shape::Sized(Type::Functor, arity as usize))
        }
        _ => None,
    })
}

impl Builder<'_> {
    /// Translates the body that starts at `start`.
    pub fn body(&mut self, start: usize) {
        let (mut body, code) = (Body::default(), self.code);
        for (at, instruction) in (start..).zip(&code.instructions[start..]) {
            self.origin = Origin::At(at);
            self.body_step(&mut body, at, instruction);
            if instruction.has(Effect::EndsPath) {
                return;
            }
        }
    }

    fn execute(&mut self, callee: ProcedureRef) {
        let arguments: Vec<Register> =
            (0..callee.arity as u32).map(|index| self.register(Reg(index))).collect();
        let Some(&Some(entrances)) = self.entrances.get(callee.number as usize) else {
            let record = self.record_of(callee, &arguments);
            return self.end_with("enqueue", &[record.into()]);
        };
        self.steps.push(Step::Pass(arguments, self.origin));
        let slit_check = instruction!(JumpIf if And, SLIT, tag::SCHEDULER, entrances.reduce);
        self.emit_with(slit_check, Flow::Likely);
        self.emit(instruction!(Jump, entrances.defer));
    }

    fn collect_value(&mut self, reg: Reg) {
        let Value { register, shape, is_marked, is_unboxed, .. } = self.value(reg);
        match shape.ty() {
            _ if is_marked || is_unboxed || !self.reclaims() => {}
            Some(Type::Float) => self.reclaim(register, 2, register),
            Some(Type::Integer | Type::Atom | Type::Module | Type::Predicate) => {}
            _ if self.options.collector == Collector::Lrc => self.release(register),
            Some(_) => {}
            None => {
                let operands = [register.into(), tag::BOX.into()];
                self.invoke("collect_value", Some(Condition::NotAnd), &operands);
            }
        }
    }

    fn collect_structure(&mut self, body: &mut Body, at: usize, reg: Reg) {
        let Value { register, shape, is_marked, .. } = self.value(reg);
        if is_marked || !self.reclaims() {
            return;
        }
        let reuse = (at..)
            .zip(self.code.instructions[at..].iter().take(REUSE_DISTANCE))
            .take_while(|(_, each)| !each.has(Effect::EndsPath))
            .filter(|&(index, _)| body.reused.iter().all(|&(taken, _)| taken != index))
            .find(|(_, each)| reusable_shape(each) == Some(shape));
        match (reuse, shape) {
            (Some((index, _)), _) => body.reused.push((index, register)),
            (_, Shape::Typed(Type::List)) => self.reclaim(register, 2, register),
            (_, Shape::Sized(Type::Functor, arity)) => self.reclaim(register, 1 + arity, register),
            (_, Shape::Sized(_, length)) => {
                let storage = self.read(register, word_offset(array::LINK));
                self.reclaim(storage, 1 + length, register);
                self.reclaim(register, array::HANDLE_WORDS, register);
            }
            _ => {
                let operands = [register.into(), tag::MRB.into()];
                self.invoke("collect_structure", Some(Condition::And), &operands);
            }
        }
    }

    fn unify(&mut self, left: Value, right: Value) {
        let name = if right.shape == Shape::Unknown { "unify" } else { "bind" };
        self.invoke(name, None, &[left.register.into(), right.register.into()]);
    }

    fn put_list(&mut self, old: Option<Register>, to: Reg) {
        let list = match old {
            Some(old) => self.renew(old, None),
            None => self.new_list(),
        };
        self.assign(to, list, Shape::Typed(Type::List));
    }

    fn put_functor(&mut self, old: Option<Register>, functor: Functor<Word>, to: Reg) {
        let (header, arity) = (Word::header_of(&functor), functor.arity as usize);
        let structure = match old {
            Some(old) => {
                let structure = self.renew(old, cell_list(1 + arity));
                self.write_constant(header, structure, 0);
                structure
            }
            None => self.new_boxed(header),
        };
        self.assign(to, structure, Shape::Sized(Type::Functor, arity));
    }

    fn put_vector(&mut self, length: u32, to: Reg) {
        let (handle, storage) = self.new_vector(length);
        let vector = Value::new(handle, Shape::Sized(Type::Vector, length as usize));
        self.path.values.insert(to, Value { storage: Some(storage), ..vector });
    }

    /// The cell and the word of it that an instruction writes.
    fn destination(&self, body: &Body, instruction: &Kl1b) -> Option<(Register, usize)> {
        instruction.find_role(|role| match role {
            Role::Fill(structure, Slot::Element(index)) => {
                let structure = self.value(structure);
                Some((structure.storage.unwrap_or(structure.register), 1 + index as usize))
            }
            Role::Fill(list, slot) => Some((self.register(list), slot.index() as usize)),
            Role::Argument(index) => Some((body.record(), goal::ARGUMENTS + index as usize)),
            _ => None,
        })
    }

    fn enqueue_with(&mut self, body: &Body, how: u64, operand: kl1b::Operand) {
        let arguments = [body.record().into(), (how as u8).into(), self.integer(operand).into()];
        self.call(Request::Enqueue, &arguments);
    }

    fn body_step(&mut self, body: &mut Body, at: usize, instruction: &Kl1b) {
        use kl1b::Instruction::*;
        let destination = self.destination(body, instruction);
        let store = |builder: &mut Self, reg: Reg| {
            destination.inspect(|&(cell, index)| builder.write(builder.register(reg), cell, index));
        };
        match *instruction {
            Mark { reg } => {
                let value = self.value(reg);
                let register = self.compute(|to| instruction!(TagOr, value.register, tag::MRB, to));
                self.path.values.insert(reg, Value { register, is_marked: true, ..value });
            }
            CollectValue { reg } => self.collect_value(reg),
            CollectList { reg }
            | CollectVect { reg }
            | CollectFunctor { reg }
            | RetrieveListElements { list: reg, .. } => self.collect_structure(body, at, reg),
            AddReference { reg, count } => self.add_reference(reg, count),
            PutRcVariable { to, count } => self.put_counted_variable(count, to),
            AddRefStructElement { structure, index, to } => {
                self.add_element_reference(structure, index, to)
            }
            CollectElement { structure, index } => self.release_element(structure, index),

            GetValue { left, right }
            | GetListValue { left, right }
            | GetVectValue { left, right }
            | GetFunctorValue { left, right } => self.unify(self.value(left), self.value(right)),
            GetConst { left, value } => {
                let literal = Value::new(self.constant(value), Shape::Bound);
                self.unify(self.value(left), literal);
            }
            UpdateVector { vector, index, element, old, to } => {
                let (array, index) = (self.value(vector), self.integer(index));
                let (updated, element) =
                    (self.copy(array.register), self.copy(self.register(element)));
                self.invoke("update_vector", None, &[updated.into(), index.into(), element.into()]);
                self.assign(old, element, Shape::Unknown);
                self.assign(to, updated, array.shape);
            }
            UpdateString { string, index, element, to } => {
                let (index, element) = (self.integer(index), self.integer(element));
                let (updated, element) = (self.copy(self.register(string)), self.copy(element));
                self.invoke("update_string", None, &[updated.into(), index.into(), element.into()]);
                self.assign(to, updated, Shape::Typed(Type::String));
            }

            PutVariable { first, second } => {
                let variable = self.new_variable(0);
                self.assign(first, variable, Shape::Unknown);
                self.assign(second, variable, Shape::Unknown);
            }
            PutMarkedVariable { to } => {
                let variable = Value::new(self.new_variable(tag::MRB), Shape::Unknown);
                self.path.values.insert(to, Value { is_marked: true, ..variable });
            }
            PutValue { from, to } => _ = self.path.values.insert(to, self.value(from)),
            PutList { to } | SetList { to, .. } => {
                self.put_list(body.reused_at(at), to);
                store(self, to);
            }
            PutVect { to, length } | SetVect { to, length, .. } => {
                self.put_vector(length, to);
                store(self, to);
            }
            PutFunctor { to, functor } | SetFunctor { to, functor, .. } => {
                self.put_functor(body.reused_at(at), functor, to);
                store(self, to);
            }
            WriteCarVariable { to, .. }
            | WriteCdrVariable { to, .. }
            | WriteElementVariable { to, .. }
            | SetVariable { to, .. } => {
                let variable = self.new_variable(0);
                self.assign(to, variable, Shape::Unknown);
                store(self, to);
            }
            WriteCarValue { from, .. }
            | WriteCdrValue { from, .. }
            | WriteElementValue { from, .. }
            | SetValue { from, .. } => store(self, from),
            WriteCarConst { value, .. }
            | WriteCdrConst { value, .. }
            | WriteElementConst { value, .. }
            | SetConst { value, .. } => {
                destination.inspect(|&(cell, index)| self.write_constant(value, cell, index));
            }

            CreateGoal { callee } => body.record = Some(self.new_goal(callee)),
            EnqueueGoal {} => {
                self.emit(instruction!(Push, GP, body.record(), word_offset(goal::NEXT)))
            }
            EnqueueWithPriority { priority } => {
                self.enqueue_with(body, placement::PRIORITY, priority)
            }
            EnqueueWithLowerPriority { amount } => {
                self.enqueue_with(body, placement::LOWER_PRIORITY, amount)
            }
            EnqueueWithRelativePriority { percent } => {
                self.enqueue_with(body, placement::RELATIVE_PRIORITY, percent)
            }
            EnqueueToProcessor { node } => self.enqueue_with(body, placement::NODE, node),
            Execute { callee } => self.execute(callee),
            Proceed {} => self.end_with("proceed", &[]),

            instructions_of!(Anywhere) => self.arithmetic(instruction),
            instructions_of!(Control) | instructions_of!(Guard) => {
                unreachable!("the verifier keeps the instructions of a guard out of a body")
            }
        }
    }
}
