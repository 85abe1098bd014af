//! Expands macro-calls in place, as a machine without an internal instruction memory would need.
//!
//! The straight run at the start of an unconditional body takes the place of its call. The rest of
//! it, and all of a conditional one, goes to the end of the predicate and branches back.

use std::collections::{BTreeMap, BTreeSet};

use super::{Flow, Item, Labels, Line};
use crate::isa::register::ACP;
use crate::isa::{Field, Instruction, Label, Opcode, Operand, instruction};
use crate::macros::Macros;

fn external(opcode: Opcode) -> Opcode {
    match opcode {
        Opcode::InternalIf | Opcode::InternalIfEarly => Opcode::JumpIf,
        Opcode::InternalIfMasked => Opcode::JumpIfMasked,
        Opcode::InternalIfWords | Opcode::InternalIfWordsEarly => Opcode::JumpIfWords,
        Opcode::InternalSkipIf => Opcode::SkipIf,
        Opcode::InternalJump => Opcode::Jump,
        other => other,
    }
}

fn ends_run(instruction: &Instruction) -> bool {
    instruction.eoi || external(instruction.opcode) == Opcode::Jump
}

struct Expansion<'a> {
    macros: &'a Macros,
    call: &'a Line,
    /// A label for each instruction of the body that is branched to, by its index.
    labels: BTreeMap<usize, Label>,
    after: Label,
}

impl<'a> Expansion<'a> {
    fn new(macros: &'a Macros, call: &'a Line, labels: &mut Labels) -> Self {
        Self { macros, call, labels: BTreeMap::new(), after: labels.fresh() }
    }

    fn internal_target(&self, instruction: &Instruction) -> Option<usize> {
        instruction.fields().find_map(|operand| match operand {
            (Field::Internal, Operand::Immediate(address)) => Some(self.macros.index_of(address)),
            _ => None,
        })
    }

    /// The indices of the instructions that the body can reach, apart from delay slots.
    fn reach(&mut self, start: usize, labels: &mut Labels) -> BTreeSet<usize> {
        let (mut reached, mut pending) = (BTreeSet::new(), vec![start]);
        while let Some(index) = pending.pop() {
            let instruction = &self.macros.code[index].2;
            if !reached.insert(index) {
                continue;
            }
            if let Some(target) = self.internal_target(instruction) {
                self.labels.entry(target).or_insert_with(|| labels.fresh());
                pending.push(target);
            }
            if !ends_run(instruction) {
                pending.push(index + 1 + instruction.delay_slots());
            }
        }
        reached
    }

    fn translate(&self, instruction: &Instruction) -> Instruction {
        let operand = |(field, operand): (Field, Operand)| {
            let position = operand.register().and_then(|register| register.operand_position());
            let operand = position.map_or(operand, |index| self.call.instruction.operands[index]);
            match (field, operand, self.call.flow) {
                (Field::Internal, Operand::Immediate(address), _) => {
                    self.labels[&self.macros.index_of(address)].into()
                }
                (Field::Target, Operand::Register(ACP), Flow::MayFail(label)) => label.into(),
                _ => operand,
            }
        };
        let mut operands: Vec<Operand> = instruction.fields().map(operand).collect();
        operands.extend((instruction.opcode == Opcode::InternalSkipIf).then_some(Operand::from(1)));
        Instruction::new(external(instruction.opcode), &operands).on(instruction.condition)
    }

    /// Copies instructions. No delay slot of a body changes what its branch tests, so the slots go
    /// before it, to be filled again for the external pipeline.
    fn copy(&self, indices: impl Iterator<Item = usize>, items: &mut Vec<Item>) {
        let (code, mut skip) = (&self.macros.code, None);
        for index in indices {
            let instruction = &code[index].2;
            items.extend(self.labels.get(&index).copied().map(Item::Label));
            if instruction.opcode.is_skip() {
                skip = Some(self.translate(instruction).into());
                continue;
            }
            let slots = code[index + 1..][..instruction.delay_slots()].iter().map(|slot| &slot.2);
            for each in slots.chain([instruction]).filter(|each| each.opcode != Opcode::Nop) {
                let line = Line::new(self.translate(each), self.call.origin);
                items.push(Item::Line(Line { skip: skip.take(), ..line }));
            }
            if instruction.eoi {
                items.push(Item::Line(Line::new(instruction!(Jump, self.after), self.call.origin)));
            }
        }
    }

    fn expand(
        mut self,
        start: usize,
        labels: &mut Labels,
        hot: &mut Vec<Item>,
        cold: &mut Vec<Item>,
    ) {
        let mut rest = self.reach(start, labels);
        let call = &self.call.instruction;
        if call.opcode == Opcode::MacroCallIf {
            let body = *self.labels.entry(start).or_insert_with(|| labels.fresh());
            let jump = instruction!(JumpIf, call.operands[0], call.operands[1], body);
            hot.push(Item::Line(Line::new(jump.on(call.condition), self.call.origin)));
        } else {
            let last =
                rest.range(start..).copied().find(|&index| ends_run(&self.macros.code[index].2));
            let first_run = rest.extract_if(start..=last.unwrap_or(start), |_| true);
            self.copy(first_run, hot);
            hot.pop_if(|item| {
                matches!(item, Item::Line(line) if line.instruction.target() == Some(self.after.into()))
            });
        }
        self.copy(rest.into_iter(), cold);
        hot.push(Item::Label(self.after));
    }
}

pub fn expand(items: Vec<Item>, macros: &Macros, labels: &mut Labels) -> Vec<Item> {
    let (mut hot, mut cold) = (Vec::new(), Vec::new());
    for item in items {
        if let Item::Line(call) = &item
            && call.instruction.opcode.is_macro_call()
            && let Some(Operand::Immediate(address)) = call.instruction.target()
        {
            let start = macros.index_of(address);
            Expansion::new(macros, call, labels).expand(start, labels, &mut hot, &mut cold);
        } else {
            hot.push(item);
        }
    }
    hot.append(&mut cold);
    hot
}
