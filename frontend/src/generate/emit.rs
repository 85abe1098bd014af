//! Emits the unifications and the goals of a body.

use kl1_syntax::Span;
use kl1b::{Functor, Instruction, Literal, LiteralNode, MAX_REGISTERS, Operand, Reg, Type};

use super::order::Fork;
use super::registers::Registers;
use super::values::{Content, Unification, Value, Values};
use super::{Code, Workspace};
use crate::clause::Placement;
use crate::collections::ShortVec;
use crate::term::{Shape, Terms};

/// Completes the code of the workspace's path, which has each of `given` in a register, and takes it out.
/// Gives `None` if there are too few registers.
pub fn body(
    terms: &Terms,
    Workspace { path, values, registers, .. }: &mut Workspace,
    given: &[(Value, Reg)],
    unifications: &[Unification],
    forks: &[Fork],
    head: Span,
) -> Option<Code> {
    let executed = forks.first().filter(|first| first.pragma.is_none());
    let arguments = executed.map_or(&[][..], |fork| &fork.arguments);
    registers.restart(values, path.registers.len(), given, arguments);
    let mut emitter = Emitter { code: &mut path.code, terms, values, registers, span: head };
    unifications.iter().for_each(|unification| emitter.unify(unification));
    forks[usize::from(executed.is_some())..].iter().rev().for_each(|fork| emitter.enqueue(fork));
    match executed {
        Some(fork) => emitter.execute(fork),
        None => emitter.code.push((Instruction::Proceed {}, head)),
    }
    let mut code = Code::with_capacity(path.code.len());
    code.append(&mut path.code);
    (registers.count() <= MAX_REGISTERS as usize).then_some(code)
}

struct Emitter<'a> {
    code: &'a mut Code,
    terms: &'a Terms,
    values: &'a Values,
    registers: &'a mut Registers,
    span: Span,
}

/// A place to store a value. Each kind of place has its own `set_*` or `write_*` instructions.
#[derive(Clone, Copy)]
enum Slot {
    Argument(u32),
    Car(Reg),
    Cdr(Reg),
    Element(Reg, u32),
}

impl Emitter<'_> {
    fn emit(&mut self, instruction: Instruction) {
        self.code.push((instruction, self.span));
    }

    fn literal(&self, constant: Value) -> Literal {
        self.values.literal(self.terms, constant)
    }

    fn ty(&self, value: Value) -> Option<Type> {
        self.terms.ty(self.values.term(value)?)
    }

    fn is_unbuilt_structure(&self, value: Value) -> bool {
        self.registers.homes[value].is_none()
            && !self.values.constant[value]
            && matches!(self.values.contents[value], Content::Structure(..))
    }

    fn is_unmade_pair(&self, value: Value) -> bool {
        self.registers.homes[value].is_none()
            && self.values.is_fresh(value)
            && self.values.uses[value] == 2
    }

    /// A register for one use of `value`, which the caller must release. If the value has yet to be
    /// made, the register `wanted` is preferred.
    fn take(&mut self, value: Value, wanted: Option<Reg>) -> Reg {
        let uses = self.values.uses[value];
        if let Some(home) = self.registers.homes[value] {
            home
        } else if self.is_unbuilt_structure(value) {
            self.build(value, None)
        } else if self.is_unmade_pair(value) {
            let first = self.registers.allocate(wanted, 1);
            let second = self.registers.allocate_home(value, 1);
            self.emit(Instruction::PutVariable { first, second });
            first
        } else if self.values.is_fresh(value) {
            let to = self.registers.allocate_home(value, uses);
            self.emit(Instruction::PutMarkedVariable { to });
            to
        } else {
            let to = match self.values.is_immediate(value) {
                true => self.registers.allocate(wanted, 1),
                false => self.registers.allocate_home(value, uses),
            };
            self.emit(Instruction::PutConst { to, value: self.literal(value) });
            to
        }
    }

    /// Builds a structure, in the open goal record if `argument` is given. Its last element is
    /// built first, so that a list of any length needs few registers.
    fn build(&mut self, root: Value, argument: Option<u32>) -> Reg {
        let values = self.values;
        let mut pending = ShortVec::from_slice(&[(root, None, 0)]);
        while let Some((value, open, written)) = pending.pop() {
            let elements = values.elements(value);
            let next = if open.is_some() { elements.get(written) } else { elements.last() };
            match (open, next) {
                (_, Some(&element)) if self.is_unbuilt_structure(element) => {
                    pending.push((value, open, written));
                    pending.push((element, None, 0));
                }
                (None, _) => {
                    let reg = self.open(value, argument.filter(|_| value == root));
                    pending.push((value, Some(reg), 0));
                }
                (Some(reg), Some(&element)) => {
                    let slot = match (self.ty(value), written) {
                        (Some(Type::List), 0) => Slot::Car(reg),
                        (Some(Type::List), _) => Slot::Cdr(reg),
                        _ => Slot::Element(reg, written as u32),
                    };
                    self.store(element, slot);
                    pending.push((value, open, written + 1));
                }
                (Some(reg), None) if values.uses[value] > 1 => self.emit(Instruction::Mark { reg }),
                (Some(_), None) => {}
            }
        }
        self.registers.homes[root].expect("an opened structure has a home")
    }

    fn open(&mut self, structure: Value, argument: Option<u32>) -> Reg {
        let to = self.registers.allocate_home(structure, self.values.uses[structure]);
        let length = self.values.elements(structure).len() as u32;
        let shape = self.values.term(structure).and_then(|term| self.terms.shape(term));
        let instruction = match (shape, argument) {
            (Some(Shape::Vector), None) => Instruction::PutVect { to, length },
            (Some(Shape::Vector), Some(index)) => Instruction::SetVect { index, length, to },
            (Some(Shape::Functor(name)), _) => {
                let name = LiteralNode::Atom(self.terms.text(name).clone()).into();
                let functor = Functor { name, arity: length };
                match argument {
                    None => Instruction::PutFunctor { to, functor },
                    Some(index) => Instruction::SetFunctor { index, functor, to },
                }
            }
            (_, None) => Instruction::PutList { to },
            (_, Some(index)) => Instruction::SetList { index, to },
        };
        self.emit(instruction);
        to
    }

    fn store(&mut self, value: Value, slot: Slot) {
        use Instruction::*;
        let instruction = if self.values.is_immediate(value) {
            let value = self.literal(value);
            match slot {
                Slot::Argument(index) => SetConst { index, value },
                Slot::Car(list) => WriteCarConst { list, value },
                Slot::Cdr(list) => WriteCdrConst { list, value },
                Slot::Element(structure, index) => WriteElementConst { structure, index, value },
            }
        } else if self.is_unmade_pair(value) {
            let to = self.registers.allocate_home(value, 1);
            match slot {
                Slot::Argument(index) => SetVariable { index, to },
                Slot::Car(list) => WriteCarVariable { list, to },
                Slot::Cdr(list) => WriteCdrVariable { list, to },
                Slot::Element(structure, index) => WriteElementVariable { structure, index, to },
            }
        } else {
            let from = self.take(value, None);
            self.registers.release(from);
            match slot {
                Slot::Argument(index) => SetValue { index, from },
                Slot::Car(list) => WriteCarValue { list, from },
                Slot::Cdr(list) => WriteCdrValue { list, from },
                Slot::Element(structure, index) => WriteElementValue { structure, index, from },
            }
        };
        self.emit(instruction);
    }

    fn unify(&mut self, unification: &Unification) {
        self.span = unification.span;
        let values = self.values;
        if values.is_immediate(unification.right) {
            let left = self.take(unification.left, None);
            self.emit(Instruction::GetConst { left, value: self.literal(unification.right) });
            return self.registers.release(left);
        }
        let right = self.take(unification.right, None);
        let left = self.take(unification.left, None);
        self.emit(match self.ty(unification.right) {
            Some(Type::List) => Instruction::GetListValue { left, right },
            Some(Type::Vector) => Instruction::GetVectValue { left, right },
            Some(_) => Instruction::GetFunctorValue { left, right },
            None => Instruction::GetValue { left, right },
        });
        self.registers.release(left);
        self.registers.release(right);
    }

    fn enqueue(&mut self, fork: &Fork) {
        self.span = fork.span;
        self.emit(Instruction::CreateGoal { callee: fork.callee.clone() });
        for (&argument, index) in fork.arguments.iter().zip(0..) {
            if self.is_unbuilt_structure(argument) && self.values.uses[argument] == 1 {
                let reg = self.build(argument, Some(index));
                self.registers.release(reg);
            } else {
                self.store(argument, Slot::Argument(index));
            }
        }
        let Some((placement, operand)) = fork.pragma else {
            return self.emit(Instruction::EnqueueGoal {});
        };
        let operand = match self.values.term(operand).and_then(|term| self.terms.as_integer(term)) {
            Some(value) => Operand::Integer(value),
            None => {
                let reg = self.take(operand, None);
                self.registers.release(reg);
                Operand::Reg(reg)
            }
        };
        self.emit(match placement {
            Placement::Priority => Instruction::EnqueueWithPriority { priority: operand },
            Placement::LowerPriority => Instruction::EnqueueWithLowerPriority { amount: operand },
            Placement::RelativePriority => {
                Instruction::EnqueueWithRelativePriority { percent: operand }
            }
            Placement::Node => Instruction::EnqueueToProcessor { node: operand },
        });
    }

    fn execute(&mut self, fork: &Fork) {
        self.span = fork.span;
        let arguments = fork.arguments.iter().copied().zip((0..).map(Reg));
        let values = self.values;
        let is_literal = |&(value, _): &(Value, Reg)| values.is_immediate(value);
        // Structures go first: `write_*_variable` makes a variable with no extra instruction.
        let mut others: ShortVec<_> = arguments.clone().filter(|each| !is_literal(each)).collect();
        others.sort_by_key(|&(value, _)| !self.is_unbuilt_structure(value));
        let mut sources = ShortVec::from_elem(None, fork.arguments.len());
        for &(value, to) in &others {
            sources[to.0 as usize] = Some(self.take(value, Some(to))).filter(|&from| from != to);
        }
        self.shuffle(&mut sources);
        for (value, to) in arguments.filter(is_literal) {
            self.emit(Instruction::PutConst { to, value: self.literal(value) });
        }
        self.emit(Instruction::Execute { callee: fork.callee.clone() });
    }

    /// Moves `sources[n]` to register n, for every n at once.
    fn shuffle(&mut self, sources: &mut [Option<Reg>]) {
        let mut readers = vec![0u32; self.registers.count()];
        sources.iter().flatten().for_each(|from| readers[from.0 as usize] += 1);
        for start in 0..sources.len() {
            let mut to = start;
            while readers[to] == 0
                && let Some(from) = sources.get_mut(to).and_then(Option::take)
            {
                self.emit(Instruction::PutValue { from, to: Reg(to as u32) });
                to = from.0 as usize;
                readers[to] -= 1;
            }
        }
        // What is left are disjoint cycles.
        for start in (0..sources.len() as u32).map(Reg) {
            if sources[start.0 as usize].is_none() {
                continue;
            }
            let spare = self.registers.allocate(None, 1);
            self.emit(Instruction::PutValue { from: start, to: spare });
            let mut to = start;
            while let Some(from) = sources[to.0 as usize].take() {
                let source = if from == start { spare } else { from };
                self.emit(Instruction::PutValue { from: source, to });
                to = from;
            }
            self.registers.release(spare);
        }
    }
}
