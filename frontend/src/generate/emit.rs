//! Emits the unifications and the goals of a body, reusing each register after its last use.

use std::collections::BTreeSet;

use kl1_syntax::Span;
use kl1b::{Functor, Instruction, LiteralNode, MAX_REGISTERS, Operand, Reg};
use rustc_hash::FxHashMap;

use super::Code;
use super::order::Fork;
use super::values::{Content, Unification, Value, Values};
use crate::clause::Placement;

/// Appends to `code`, which has assigned `registers` registers and has each of `given` in one.
/// Gives `None` if there are too few registers.
pub fn body(
    code: Code,
    registers: usize,
    given: &[(Value, Reg)],
    values: &Values,
    unifications: &[Unification],
    forks: &[Fork],
    head: Span,
) -> Option<Code> {
    let executed = forks.first().filter(|first| first.pragma.is_none());
    let arguments = executed.map_or(&[][..], |fork| &fork.arguments);
    let mut emitter = Emitter {
        code,
        values,
        span: head,
        homes: vec![None; values.contents.len()],
        destinations: arguments.iter().zip(0..).map(|(&value, at)| (value, Reg(at))).collect(),
        remaining: vec![0; registers.max(arguments.len())],
        reserved: arguments.len() as u32,
        free: BTreeSet::new(),
    };
    for &(value, reg) in given {
        emitter.homes[value] = Some(reg);
        emitter.remaining[reg.0 as usize] += values.uses[value];
    }
    let unused = (0..).zip(&emitter.remaining).filter(|&(_, &uses)| uses == 0);
    emitter.free = unused.map(|(index, _)| Reg(index)).collect();

    unifications.iter().for_each(|unification| emitter.unify(unification));
    forks[usize::from(executed.is_some())..].iter().rev().for_each(|fork| emitter.enqueue(fork));
    match executed {
        Some(fork) => emitter.execute(fork),
        None => emitter.code.push((Instruction::Proceed {}, head)),
    }
    (emitter.remaining.len() <= MAX_REGISTERS as usize).then_some(emitter.code)
}

struct Emitter<'a> {
    code: Code,
    values: &'a Values,
    span: Span,
    /// The register of each value that has been made.
    homes: Vec<Option<Reg>>,
    /// The register that each argument of the executed goal must end up in.
    destinations: FxHashMap<Value, Reg>,
    /// The uses that each register has left.
    remaining: Vec<u32>,
    /// The registers below this are kept for the arguments of the executed goal.
    reserved: u32,
    free: BTreeSet<Reg>,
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

    fn allocate(&mut self, wanted: Option<Reg>, uses: u32) -> Reg {
        let reg = wanted
            .filter(|reg| self.free.contains(reg))
            .or_else(|| self.free.range(Reg(self.reserved)..).next().copied())
            .unwrap_or_else(|| {
                self.remaining.push(0);
                Reg(self.remaining.len() as u32 - 1)
            });
        self.free.remove(&reg);
        self.remaining[reg.0 as usize] = uses;
        reg
    }

    fn allocate_home(&mut self, value: Value, uses: u32) -> Reg {
        let reg = self.allocate(self.destinations.get(&value).copied(), uses);
        self.homes[value] = Some(reg);
        reg
    }

    fn release(&mut self, reg: Reg) {
        self.remaining[reg.0 as usize] -= 1;
        if self.remaining[reg.0 as usize] == 0 {
            self.free.insert(reg);
        }
    }

    fn is_unbuilt_structure(&self, value: Value) -> bool {
        self.homes[value].is_none()
            && !self.values.constant[value]
            && matches!(self.values.contents[value], Content::Bound(..))
    }

    fn is_unmade_pair(&self, value: Value) -> bool {
        self.homes[value].is_none() && self.values.is_fresh(value) && self.values.uses[value] == 2
    }

    /// A register for one use of `value`, which the caller must release. If the value has yet to be
    /// made, the register `wanted` is preferred.
    fn take(&mut self, value: Value, wanted: Option<Reg>) -> Reg {
        let uses = self.values.uses[value];
        if let Some(home) = self.homes[value] {
            home
        } else if self.is_unbuilt_structure(value) {
            self.build(value, None)
        } else if self.is_unmade_pair(value) {
            let first = self.allocate(wanted, 1);
            let second = self.allocate_home(value, 1);
            self.emit(Instruction::PutVariable { first, second });
            first
        } else if self.values.is_fresh(value) {
            let to = self.allocate_home(value, uses);
            self.emit(Instruction::PutMarkedVariable { to });
            to
        } else {
            let to = match self.values.is_immediate(value) {
                true => self.allocate(wanted, 1),
                false => self.allocate_home(value, uses),
            };
            self.emit(Instruction::PutConst { to, value: self.values.literal(value) });
            to
        }
    }

    /// Builds a structure, in the open goal record if `argument` is given. Its last element is
    /// built first, so that a list of any length needs few registers.
    fn build(&mut self, root: Value, argument: Option<u32>) -> Reg {
        let values = self.values;
        let mut pending = vec![(root, None, 0)];
        while let Some((value, open, written)) = pending.pop() {
            let elements = values.elements(value);
            let next = if open.is_some() { elements.get(written) } else { elements.last() };
            match (open, next) {
                (_, Some(&element)) if self.is_unbuilt_structure(element) => {
                    pending.extend([(value, open, written), (element, None, 0)]);
                }
                (None, _) => {
                    let reg = self.open(value, argument.filter(|_| value == root));
                    pending.push((value, Some(reg), 0));
                }
                (Some(reg), Some(&element)) => {
                    let slot = match (&values.contents[value], written) {
                        (Content::Bound(LiteralNode::Cons, _), 0) => Slot::Car(reg),
                        (Content::Bound(LiteralNode::Cons, _), _) => Slot::Cdr(reg),
                        _ => Slot::Element(reg, written as u32),
                    };
                    self.store(element, slot);
                    pending.push((value, open, written + 1));
                }
                (Some(reg), None) if values.uses[value] > 1 => self.emit(Instruction::Mark { reg }),
                (Some(_), None) => {}
            }
        }
        self.homes[root].expect("an opened structure has a home")
    }

    fn open(&mut self, structure: Value, argument: Option<u32>) -> Reg {
        let to = self.allocate_home(structure, self.values.uses[structure]);
        let instruction = match (&self.values.contents[structure], argument) {
            (&Content::Bound(LiteralNode::Vector(length), _), None) => {
                Instruction::PutVect { to, length }
            }
            (&Content::Bound(LiteralNode::Vector(length), _), Some(index)) => {
                Instruction::SetVect { index, length, to }
            }
            (&Content::Bound(LiteralNode::Functor(ref name, arity), _), _) => {
                let functor = Functor { name: LiteralNode::Atom(name.clone()).into(), arity };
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
            let value = self.values.literal(value);
            match slot {
                Slot::Argument(index) => SetConst { index, value },
                Slot::Car(list) => WriteCarConst { list, value },
                Slot::Cdr(list) => WriteCdrConst { list, value },
                Slot::Element(structure, index) => WriteElementConst { structure, index, value },
            }
        } else if self.is_unmade_pair(value) {
            let to = self.allocate_home(value, 1);
            match slot {
                Slot::Argument(index) => SetVariable { index, to },
                Slot::Car(list) => WriteCarVariable { list, to },
                Slot::Cdr(list) => WriteCdrVariable { list, to },
                Slot::Element(structure, index) => WriteElementVariable { structure, index, to },
            }
        } else {
            let from = self.take(value, None);
            self.release(from);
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
            self.emit(Instruction::GetConst { left, value: values.literal(unification.right) });
            return self.release(left);
        }
        let right = self.take(unification.right, None);
        let left = self.take(unification.left, None);
        self.emit(match values.contents[unification.right] {
            Content::Bound(LiteralNode::Cons, _) => Instruction::GetListValue { left, right },
            Content::Bound(LiteralNode::Vector(_), _) => Instruction::GetVectValue { left, right },
            Content::Bound(..) => Instruction::GetFunctorValue { left, right },
            _ => Instruction::GetValue { left, right },
        });
        self.release(left);
        self.release(right);
    }

    fn enqueue(&mut self, fork: &Fork) {
        self.span = fork.span;
        self.emit(Instruction::CreateGoal { callee: fork.callee.clone() });
        for (&argument, index) in fork.arguments.iter().zip(0..) {
            if self.is_unbuilt_structure(argument) && self.values.uses[argument] == 1 {
                let reg = self.build(argument, Some(index));
                self.release(reg);
            } else {
                self.store(argument, Slot::Argument(index));
            }
        }
        let Some((placement, operand)) = fork.pragma else {
            return self.emit(Instruction::EnqueueGoal {});
        };
        let operand = match self.values.contents[operand] {
            Content::Bound(LiteralNode::Integer(value), _) => Operand::Integer(value),
            _ => {
                let reg = self.take(operand, None);
                self.release(reg);
                Operand::Reg(reg)
            }
        };
        self.emit(match placement {
            Placement::Priority => Instruction::EnqueueWithPriority { priority: operand },
            Placement::LowerPriority => Instruction::EnqueueWithLowerPriority { amount: operand },
            Placement::Node => Instruction::EnqueueToProcessor { node: operand },
        });
    }

    fn execute(&mut self, fork: &Fork) {
        self.span = fork.span;
        let arguments = fork.arguments.iter().copied().zip((0..).map(Reg));
        let (literals, mut others): (Vec<_>, Vec<_>) =
            arguments.partition(|&(value, _)| self.values.is_immediate(value));
        // Structures go first: `write_*_variable` makes a variable with no extra instruction.
        others.sort_by_key(|&(value, _)| !self.is_unbuilt_structure(value));
        let mut sources = vec![None; fork.arguments.len()];
        for (value, to) in others {
            sources[to.0 as usize] = Some(self.take(value, Some(to))).filter(|&from| from != to);
        }
        self.shuffle(sources);
        for (value, to) in literals {
            self.emit(Instruction::PutConst { to, value: self.values.literal(value) });
        }
        self.emit(Instruction::Execute { callee: fork.callee.clone() });
    }

    /// Moves `sources[n]` to register n, for every n at once.
    fn shuffle(&mut self, mut sources: Vec<Option<Reg>>) {
        let mut readers = vec![0u32; self.remaining.len()];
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
            let spare = self.allocate(None, 1);
            self.emit(Instruction::PutValue { from: start, to: spare });
            let mut to = start;
            while let Some(from) = sources[to.0 as usize].take() {
                let source = if from == start { spare } else { from };
                self.emit(Instruction::PutValue { from: source, to });
                to = from;
            }
            self.release(spare);
        }
    }
}
