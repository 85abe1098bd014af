//! Decodes a clause body. Each term that it makes gets a temporary of its own, so a move or a constant
//! needs no operation, and a structure or a goal is made by one, once its parts are known.

use kl1_runtime::abi::Word;
use kl1_runtime::{Instruction, ProcedureRef};
use kl1b::{Effect, Operand, Reg};
use rustc_hash::FxHashMap;

use super::decode::Decoder;
use super::op::{Op, Slot};
use crate::body::is_builtin;

#[derive(Clone, Copy)]
enum Shape {
    List,
    Functor(Word),
    Vector,
}

/// A structure some of whose elements are still to be written.
struct Blank {
    shape: Shape,
    elements: Vec<Slot>,
    unwritten: usize,
}

struct Body<'d, 'a> {
    decoder: &'d mut Decoder<'a>,
    ops: Vec<Op>,
    /// Where the term of each register is, if the body has assigned it.
    renamed: FxHashMap<Reg, Slot>,
    next_variable: u32,
    next_temporary: u32,
    blanks: FxHashMap<u32, Blank>,
    record: Option<(ProcedureRef, Vec<Slot>)>,
}

fn makes_variable(instruction: &Instruction) -> bool {
    use kl1b::Instruction::*;
    matches!(
        instruction,
        PutVariable { .. }
            | PutMarkedVariable { .. }
            | WriteCarVariable { .. }
            | WriteCdrVariable { .. }
            | WriteElementVariable { .. }
            | SetVariable { .. }
    )
}

impl Decoder<'_> {
    /// Appends the operations of the `commit` at `at` and its body, and gives the number of those instructions.
    pub(super) fn body(&mut self, at: usize, ops: &mut Vec<Op>) -> usize {
        let start = at + 1;
        let rest = &self.code.instructions[start..];
        let length = rest.iter().take_while(|each| !each.has(Effect::EndsPath)).count() + 1;
        let variables = rest[..length].iter().filter(|each| makes_variable(each)).count() as u32;
        let (first, end) = (self.first_temporary, self.end_of_temporaries());
        let mut body = Body {
            decoder: self,
            ops: Vec::new(),
            renamed: FxHashMap::default(),
            next_variable: first,
            next_temporary: first + variables,
            blanks: FxHashMap::default(),
            record: None,
        };
        let decoded = (start..start + length).try_for_each(|at| body.instruction(at));
        let commit = |variables| Op::Commit { at: at as u32, first: Slot(first), variables };
        if decoded.is_some() && body.next_temporary <= end {
            ops.push(commit(variables));
            ops.extend(body.ops);
        } else {
            ops.extend([commit(0), Op::ReferenceBody { at: start as u32 }]);
        }
        1 + length
    }
}

impl Body<'_, '_> {
    fn slot(&self, reg: Reg) -> Slot {
        self.renamed.get(&reg).copied().unwrap_or(Slot(reg.0))
    }

    fn operand(&mut self, operand: Operand) -> Slot {
        match operand {
            Operand::Reg(reg) => self.slot(reg),
            Operand::Integer(value) => self.decoder.constant(Word::integer(value)),
        }
    }

    fn temporary(&mut self) -> Slot {
        self.next_temporary += 1;
        Slot(self.next_temporary - 1)
    }

    fn assign(&mut self, reg: Reg) -> Slot {
        let slot = self.temporary();
        self.renamed.insert(reg, slot);
        slot
    }

    fn variable(&mut self, reg: Reg) -> Slot {
        let slot = Slot(self.next_variable);
        self.next_variable += 1;
        self.renamed.insert(reg, slot);
        slot
    }

    fn mark(&mut self, reg: Reg) {
        let (from, to) = (self.slot(reg), self.assign(reg));
        self.ops.push(Op::Mark { from, to });
    }

    fn blank(&mut self, reg: Reg, shape: Shape, length: u32) -> Slot {
        let (slot, unwritten) = (self.assign(reg), length as usize);
        self.add_if_complete(slot, Blank { shape, elements: vec![slot; unwritten], unwritten });
        slot
    }

    fn add_if_complete(&mut self, to: Slot, blank: Blank) {
        let Blank { shape, elements, unwritten: 0 } = blank else {
            self.blanks.insert(to.0, blank);
            return;
        };
        let op = match shape {
            Shape::List => Op::Cons { car: elements[0], cdr: elements[1], to },
            Shape::Vector => Op::Vector { elements: elements.into(), to },
            Shape::Functor(header) => {
                let words = std::iter::once(self.decoder.constant(header)).chain(elements);
                Op::Functor { words: words.collect(), to }
            }
        };
        self.ops.push(op);
    }

    fn write(&mut self, structure: Slot, index: u32, element: Slot) -> Option<()> {
        let mut blank = self.blanks.remove(&structure.0)?;
        blank.elements[index as usize] = element;
        blank.unwritten -= 1;
        self.add_if_complete(structure, blank);
        Some(())
    }

    fn write_value(&mut self, structure: Reg, index: u32, from: Reg) -> Option<()> {
        self.write(self.slot(structure), index, self.slot(from))
    }

    fn write_const(&mut self, structure: Reg, index: u32, value: Word) -> Option<()> {
        let element = self.decoder.constant(value);
        self.write(self.slot(structure), index, element)
    }

    fn write_variable(&mut self, structure: Reg, index: u32, to: Reg) -> Option<()> {
        let (structure, element) = (self.slot(structure), self.variable(to));
        self.write(structure, index, element)
    }

    fn set(&mut self, index: u32, argument: impl FnOnce(&mut Self) -> Slot) -> Option<()> {
        let argument = argument(self);
        self.record.as_mut()?.1[index as usize] = argument;
        Some(())
    }

    /// The moves that bring the arguments of a call into the first registers.
    fn moves(&mut self, arity: usize) -> Box<[(Slot, Slot)]> {
        let sources: Vec<Slot> = (0..arity as u32).map(|index| self.slot(Reg(index))).collect();
        let (mut saves, mut moves) = (Vec::new(), Vec::new());
        for (to, &from) in (0..).map(Slot).zip(&sources).filter(|(to, from)| to != *from) {
            let is_overwritten = from.0 < to.0 && sources[from.0 as usize] != from;
            let from =
                if is_overwritten { saves.push_mut((from, self.temporary())).1 } else { from };
            moves.push((from, to));
        }
        [saves, moves].concat().into()
    }

    /// Decodes one instruction. Gives `None` if the body has to be left to the reference interpreter.
    fn instruction(&mut self, at: usize) -> Option<()> {
        use kl1b::Instruction::*;
        let (code, at) = (self.decoder.code, at as u32);
        let line = code.lines[at as usize];
        let op = match code.instructions[at as usize] {
            CollectValue { reg } => Op::CollectValue { term: self.slot(reg) },
            CollectList { reg } | CollectVect { reg } | CollectFunctor { reg } => {
                Op::Collect { structure: self.slot(reg), at }
            }
            GetValue { left, right } => {
                Op::Unify { left: self.slot(left), right: self.slot(right), line }
            }
            GetConst { left, value } => {
                Op::Unify { left: self.slot(left), right: self.decoder.constant(value), line }
            }
            GetListValue { left, right }
            | GetVectValue { left, right }
            | GetFunctorValue { left, right } => {
                let (left, right) = (self.slot(left), self.slot(right));
                // A new cell has one path, so nothing else names its slot.
                match self.ops.pop_if(|last| matches!(*last, Op::Cons { to, .. } if to == right)) {
                    Some(Op::Cons { car, cdr, .. }) => Op::UnifyCons { left, car, cdr, at },
                    _ => Op::UnifyStructure { left, right, at },
                }
            }
            Integer { op, left, right, to } => {
                let (left, right) = (self.operand(left), self.operand(right));
                Op::Integer { op, left, right, to: self.assign(to), at }
            }
            EnqueueGoal {} => {
                let (callee, arguments) = self.record.take()?;
                Op::Fork { callee, arguments: arguments.into(), is_builtin: is_builtin(callee) }
            }
            Execute { callee } => {
                let moves = self.moves(callee.arity);
                Op::Execute { callee, moves, is_builtin: is_builtin(callee) }
            }
            Proceed {} => Op::Proceed,
            ref instruction => return self.preparation(instruction),
        };
        self.ops.push(op);
        Some(())
    }

    /// Decodes an instruction that prepares a term or a goal.
    fn preparation(&mut self, instruction: &Instruction) -> Option<()> {
        use kl1b::Instruction::*;
        match *instruction {
            Mark { reg } if !self.blanks.contains_key(&self.slot(reg).0) => self.mark(reg),
            PutValue { from, to } => _ = self.renamed.insert(to, self.slot(from)),
            PutConst { to, value } => _ = self.renamed.insert(to, self.decoder.constant(value)),
            PutVariable { first, second } => {
                let variable = self.variable(first);
                self.renamed.insert(second, variable);
            }
            PutMarkedVariable { to } => {
                self.variable(to);
                self.mark(to);
            }
            PutList { to } => _ = self.blank(to, Shape::List, 2),
            PutVect { to, length } => _ = self.blank(to, Shape::Vector, length),
            PutFunctor { to, ref functor } => {
                self.blank(to, Shape::Functor(Word::header_of(functor)), functor.arity);
            }

            WriteCarValue { list, from } => self.write_value(list, 0, from)?,
            WriteCdrValue { list, from } => self.write_value(list, 1, from)?,
            WriteElementValue { structure, index, from } => {
                self.write_value(structure, index, from)?
            }
            WriteCarConst { list, value } => self.write_const(list, 0, value)?,
            WriteCdrConst { list, value } => self.write_const(list, 1, value)?,
            WriteElementConst { structure, index, value } => {
                self.write_const(structure, index, value)?
            }
            WriteCarVariable { list, to } => self.write_variable(list, 0, to)?,
            WriteCdrVariable { list, to } => self.write_variable(list, 1, to)?,
            WriteElementVariable { structure, index, to } => {
                self.write_variable(structure, index, to)?
            }

            CreateGoal { callee } => self.record = Some((callee, vec![Slot(0); callee.arity])),
            SetValue { index, from } => self.set(index, |body| body.slot(from))?,
            SetConst { index, value } => self.set(index, |body| body.decoder.constant(value))?,
            SetVariable { index, to } => self.set(index, |body| body.variable(to))?,
            SetList { index, to } => self.set(index, |body| body.blank(to, Shape::List, 2))?,
            SetVect { index, length, to } => {
                self.set(index, |body| body.blank(to, Shape::Vector, length))?
            }
            SetFunctor { index, ref functor, to } => {
                let shape = Shape::Functor(Word::header_of(functor));
                self.set(index, |body| body.blank(to, shape, functor.arity))?
            }
            _ => return None,
        }
        Some(())
    }
}
