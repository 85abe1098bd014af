//! Decodes a predicate's tree of guards. Each test learns where it fails to, so `try_me_else` goes.

use kl1_runtime::abi::Word;
use kl1_runtime::{Code, Instruction};
use kl1b::{Label, Operand, Reg, Role, Type};

use super::op::{Miss, Op, Routine, Slot, Target};
use super::slots::Constants;
use crate::registers::Registers;

pub(super) struct Decoder<'a> {
    pub code: &'a Code,
    constants: &'a mut Constants,
    registers: &'a mut Registers,
    /// The first slot above every register of the predicate.
    pub first_temporary: u32,
}

/// How many registers the code of a predicate uses.
pub(super) fn registers_of(code: &Code, arity: usize) -> u32 {
    let mut count = arity as u32;
    for instruction in &code.instructions {
        instruction.each_role(|role| {
            if let Role::Write(reg, _) = role {
                count = count.max(reg.0 + 1);
            }
        });
    }
    count
}

fn slot(reg: Reg) -> Slot {
    Slot(reg.0)
}

/// The slots of a list cell, its car and its cdr, if the code begins by reading both.
fn reads_both(code: &[Instruction]) -> Option<(Slot, Slot, Slot)> {
    use kl1b::Instruction::{ReadCar, ReadCdr};
    match *code {
        [ReadCar { list, to: car }, ReadCdr { list: same, to: cdr }, ..]
        | [ReadCdr { list, to: cdr }, ReadCar { list: same, to: car }, ..]
            if same == list =>
        {
            Some((slot(list), slot(car), slot(cdr)))
        }
        _ => None,
    }
}

fn cases<K, T>(cases: &[(K, Label)], key: impl Fn(&K) -> T) -> Box<[(T, Target)]> {
    cases.iter().map(|(each, label)| (key(each), label.0)).collect()
}

impl<'a> Decoder<'a> {
    pub fn new(
        code: &'a Code,
        first_temporary: u32,
        constants: &'a mut Constants,
        registers: &'a mut Registers,
    ) -> Self {
        Self { code, constants, registers, first_temporary }
    }

    pub fn constant(&mut self, constant: Word) -> Slot {
        self.constants.slot(constant, self.registers)
    }

    /// The first slot that is no temporary.
    pub fn end_of_temporaries(&self) -> u32 {
        self.constants.first()
    }

    fn operand(&mut self, operand: Operand) -> Slot {
        match operand {
            Operand::Reg(reg) => slot(reg),
            Operand::Integer(value) => self.constant(Word::integer(value)),
        }
    }

    pub fn routine(mut self) -> Routine {
        let instructions = &self.code.instructions;
        let (mut ops, mut misses) = (Vec::new(), Vec::new());
        // The operation at which each instruction starts, and the labels of the enclosing alternatives.
        let (mut starts, mut alternatives) = (vec![0; instructions.len()], Vec::new());
        let mut at = 0;
        while let Some(instruction) = instructions.get(at) {
            starts[at] = ops.len() as Target;
            while alternatives.pop_if(|label| *label as usize <= at).is_some() {}
            let miss = Miss {
                alternative: alternatives.last().copied().unwrap_or(0),
                awaited: instruction.awaited().map(|reg| (at as u32, slot(reg))),
            };
            at += match *instruction {
                Instruction::TryMeElse { label } => {
                    alternatives.push(label.0);
                    1
                }
                Instruction::Commit {} => self.body(at, &mut ops),
                _ => {
                    let (op, length) = self.test(at);
                    ops.push(op);
                    length
                }
            };
            misses.resize(ops.len(), miss);
        }
        let resolve = |target: &mut Target| *target = starts[*target as usize];
        misses.iter_mut().for_each(|miss| resolve(&mut miss.alternative));
        for op in &mut ops {
            match op {
                Op::SwitchOnType { list, cases, .. } => {
                    cases.iter_mut().map(|(_, target)| target).chain(list).for_each(resolve)
                }
                Op::BranchOnConst { cases, .. } | Op::BranchOnFunctor { cases, .. } => {
                    cases.iter_mut().for_each(|(_, target)| resolve(target))
                }
                _ => {}
            }
        }
        Routine { ops: ops.into(), misses: misses.into() }
    }

    /// The operation for the instructions of a guard from `at` on, and how many it stands for.
    fn test(&mut self, at: usize) -> (Op, usize) {
        use kl1b::Instruction::*;
        let (rest, at) = (&self.code.instructions[at..], at as u32);
        if let Some((list, car, cdr)) = reads_both(rest) {
            return (Op::ReadBoth { list, car, cdr }, 2);
        }
        let op = match rest[0] {
            WaitList { reg }
                if let Some((list, car, cdr)) = reads_both(&rest[1..])
                    && list == slot(reg) =>
            {
                return (Op::MatchList { list, car, cdr }, 3);
            }
            Wait { reg } => Op::Wait { term: slot(reg) },
            WaitList { reg } | WaitType { reg, ty: Type::List } => Op::WaitList { term: slot(reg) },
            WaitType { reg, ty: Type::Integer } => Op::WaitInteger { term: slot(reg) },
            WaitConst { reg, value } => Op::WaitConst { term: slot(reg), value },
            WaitFunctor { reg, ref functor } => {
                Op::WaitFunctor { term: slot(reg), header: Word::header_of(functor) }
            }
            ReadCar { list, to } => Op::ReadList { list: slot(list), index: 0, to: slot(to) },
            ReadCdr { list, to } => Op::ReadList { list: slot(list), index: 1, to: slot(to) },
            ReadElement { structure, .. } => {
                let of_same = |instruction: &Instruction| match *instruction {
                    ReadElement { structure: same, index, to } if same == structure => {
                        Some((index, slot(to)))
                    }
                    _ => None,
                };
                let elements: Box<[_]> = rest.iter().map_while(of_same).collect();
                let length = elements.len();
                return (Op::ReadElements { structure: slot(structure), elements }, length);
            }
            SwitchOnType { reg, cases: ref types } => {
                let list = types.iter().find(|(ty, _)| *ty == Type::List).map(|(_, label)| label.0);
                Op::SwitchOnType { term: slot(reg), list, cases: cases(types, |ty| *ty) }
            }
            BranchOnConst { reg, cases: ref keys } => {
                Op::BranchOnConst { term: slot(reg), cases: cases(keys, |key| *key) }
            }
            BranchOnFunctor { reg, cases: ref keys } => {
                Op::BranchOnFunctor { term: slot(reg), cases: cases(keys, Word::header_of) }
            }
            IntegerTest { test, left, right } => {
                Op::IntegerTest { test, left: self.operand(left), right: self.operand(right) }
            }
            Integer { op, left, right, to } => {
                let (left, right) = (self.operand(left), self.operand(right));
                Op::Integer { op, left, right, to: slot(to), at }
            }
            WaitValue { left, right } => Op::Equal { left: slot(left), right: slot(right), at },
            CheckIndex { reg, index } => {
                Op::CheckIndex { array: slot(reg), index: self.operand(index) }
            }
            StringElement { string: array, index, to }
            | VectorElement { vector: array, index, to } => {
                Op::Element { array: slot(array), index: self.operand(index), to: slot(to) }
            }
            Otherwise {} => Op::Otherwise,
            Suspend {} => Op::Suspend,
            _ => Op::ReferenceTest { at },
        };
        (op, 1)
    }
}
