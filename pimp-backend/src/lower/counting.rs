//! The instructions of lazy reference counting. Each is a call of the runtime, which a conditional
//! macro-call avoids unless the term is a pointer whose MRB is off.

use kl1_runtime::abi::entry::Entry;
use kl1b::{Reg, Type};

use super::builder::{Builder, Shape, Value};
use crate::isa::{Condition, Operand, Register, instruction, tag};
use crate::macros::word_offset;

impl Builder<'_> {
    /// Calls the macro body `name`, which may replace the path in `reg` by a counted reference.
    fn count(&mut self, name: &str, reg: Reg, operands: &[Operand]) {
        let value = self.value(reg);
        let shape = match value.shape.ty() {
            _ if value.is_marked => return,
            Some(Type::Integer | Type::Atom | Type::Module | Type::Predicate) => return,
            Some(Type::Float | Type::Vector | Type::String) => value.shape,
            Some(Type::List | Type::Functor) | None => Shape::Unknown,
        };
        let register = self.copy(value.register);
        let operands = [&[register.into(), tag::MRB.into()], operands].concat();
        self.invoke(name, Some(Condition::And), &operands);
        self.path.values.insert(reg, Value { register, shape, ..value });
    }

    pub fn add_reference(&mut self, reg: Reg, count: u32) {
        if count > 0 {
            let count = self.number(count as usize);
            self.count("add_reference", reg, &[count]);
        }
    }

    pub fn add_element_reference(&mut self, structure: Reg, index: u32, to: Reg) {
        let operands = [self.register(structure).into(), self.number(index as usize)];
        self.count("add_element_reference", to, &operands);
    }

    pub fn put_counted_variable(&mut self, count: u32, to: Reg) {
        let count = self.number(count as usize);
        self.call(Entry::CountedVariable, &[count]);
        let variable = self.result();
        self.assign(to, variable, Shape::Unknown);
    }

    pub fn release(&mut self, path: Register) {
        self.invoke("release", Some(Condition::And), &[path.into(), tag::MRB.into()]);
    }

    pub fn release_element(&mut self, structure: Reg, index: u32) {
        let Value { register, shape, .. } = self.value(structure);
        if shape.ty() == Some(Type::Vector) {
            let index = self.number(index as usize);
            return self.call(Entry::ReleaseElement, &[register.into(), index]);
        }
        let offset = word_offset(index as usize + usize::from(shape.ty() == Some(Type::Functor)));
        let element = self.compute(|to| instruction!(MrbOrRead, to, register, offset));
        self.release(element);
    }
}
