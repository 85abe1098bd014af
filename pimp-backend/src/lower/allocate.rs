//! Register allocation.
//!
//! Every branch within a predicate leads forward, and a value is made before all its uses. So one
//! pass backward finds where each dies, and one pass forward gives it a home for life: a register
//! that is free where it is made, or else a slot of the work area.

use arrayvec::ArrayVec;
use rustc_hash::{FxHashMap, FxHashSet};

use super::builder::Step;
use super::{Flow, Item, Line, Origin};
use crate::isa::register::{SP, T1, X0, X1, X2};
use crate::isa::{Field, Instruction, Label, Opcode, Operand, Register, instruction};
use crate::macros::word_offset;

/// The registers that hold, for one instruction, its operands that live in memory. Only `Call` has
/// four, and it runs no macro body, so the fourth can be a temporary of macro bodies.
const STAND_INS: [Register; 4] = [X0, X1, X2, T1];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Home {
    Register(Register),
    Slot(usize),
}

impl Home {
    fn of_argument(index: usize) -> Self {
        match u32::try_from(index) {
            Ok(number @ ..Register::ARGUMENTS) => Self::Register(Register(number)),
            _ => Self::Slot(index),
        }
    }
}

pub fn store(from: Register, slot: usize) -> Instruction {
    instruction!(Write, from, SP, -word_offset(1 + slot))
}

fn fetch(to: Register, slot: usize) -> Instruction {
    instruction!(Read, to, SP, -word_offset(1 + slot))
}

fn values_of(line: &Line) -> ArrayVec<Register, { STAND_INS.len() }> {
    let mut values = ArrayVec::new();
    let operands = line.instructions().flat_map(|each| &each.operands);
    for value in operands.filter_map(|operand| operand.register()).filter(|each| each.is_virtual())
    {
        if !values.contains(&value) {
            values.push(value);
        }
    }
    values
}

fn may_write(instruction: &Instruction, value: Register) -> bool {
    instruction.fields().any(|(field, operand)| {
        operand == value.into()
            && (matches!(field, Field::Out | Field::InOut | Field::BaseInOut)
                || instruction.opcode.is_macro_call())
    })
}

#[derive(Default)]
struct Liveness {
    /// The step that makes each value other than an argument.
    made_at: FxHashMap<Register, usize>,
    /// For each step, the values that are not needed by the step after it.
    dying: Vec<Vec<Register>>,
    at_labels: FxHashMap<Label, FxHashSet<Register>>,
    at_start: FxHashSet<Register>,
    /// The argument register that a value is to end up in.
    hints: FxHashMap<Register, Register>,
    /// The most arguments that are passed.
    widest: usize,
}

impl Liveness {
    fn of(steps: &[Step], arguments: &[Register]) -> Self {
        let mut all = Self { dying: vec![Vec::new(); steps.len()], ..Self::default() };
        let last_argument = arguments.last().copied();
        for (index, step) in steps.iter().enumerate() {
            if let Step::Item(Item::Line(line)) = step {
                for value in values_of(line).into_iter().filter(|&each| Some(each) > last_argument)
                {
                    all.made_at.entry(value).or_insert(index);
                }
            }
        }
        let mut live = FxHashSet::default();
        for (index, step) in steps.iter().enumerate().rev() {
            match step {
                Step::Item(Item::Label(label)) => _ = all.at_labels.insert(*label, live.clone()),
                Step::Item(Item::Line(line)) => all.step_back(index, line, &mut live),
                Step::Pass(values, _) => {
                    live = values.iter().copied().collect();
                    all.widest = all.widest.max(values.len());
                    all.hints
                        .extend(values.iter().copied().zip((0..Register::ARGUMENTS).map(Register)));
                }
            }
        }
        Self { at_start: live, ..all }
    }

    fn step_back(&mut self, index: usize, line: &Line, live: &mut FxHashSet<Register>) {
        if line.flow == Flow::Ends || line.instruction.opcode == Opcode::Jump {
            live.clear();
        }
        let target = match line.flow {
            Flow::MayFail(label) => Some(label),
            _ => line.instruction.target().and_then(Operand::label),
        };
        let at_target = target.and_then(|label| self.at_labels.get(&label));
        let values = values_of(line);
        let needed = values.iter().chain(at_target.into_iter().flatten()).copied();
        self.dying[index] = needed.filter(|&value| live.insert(value)).collect();
        for value in values.iter().filter(|value| self.made_at.get(value) == Some(&index)) {
            live.remove(value);
        }
    }
}

struct Allocator<'a> {
    liveness: &'a Liveness,
    homes: FxHashMap<Register, Home>,
    /// A bit for each register that is free.
    free: u32,
    /// The register that was last given out. Taking them in turn leaves the scheduler free to
    /// reorder.
    last_taken: u32,
    slots: usize,
    items: &'a mut Vec<Item>,
}

impl Allocator<'_> {
    fn bit_of(&self, value: &Register) -> u32 {
        match self.homes.get(value) {
            Some(Home::Register(register)) => 1 << register.0,
            _ => 0,
        }
    }

    fn begin(&mut self, live: &FxHashSet<Register>) {
        let taken = live.iter().fold(0, |bits, value| bits | self.bit_of(value));
        self.free = ((1 << Register::ALLOCATABLE) - 1) & !taken;
    }

    fn release(&mut self, values: impl Iterator<Item = Register>) {
        values.for_each(|value| self.free |= self.bit_of(&value));
    }

    fn settle(&mut self, value: Register, copied: Option<Register>) {
        let count = Register::ALLOCATABLE;
        let spare = (1..=count)
            .map(|step| (self.last_taken + step) % count)
            .filter(|&number| number as usize >= self.liveness.widest);
        let wanted = copied.into_iter().chain(self.liveness.hints.get(&value).copied());
        let mut choices = wanted.map(|register| register.0).chain(spare).chain((0..count).rev());
        let home = match choices.find(|number| self.free >> number & 1 == 1) {
            Some(number) => {
                self.free &= !(1 << number);
                if number as usize >= self.liveness.widest {
                    self.last_taken = number;
                }
                Home::Register(Register(number))
            }
            None => {
                self.slots += 1;
                Home::Slot(self.slots - 1)
            }
        };
        self.homes.insert(value, home);
    }

    fn emit(&mut self, instruction: Instruction, origin: Origin) {
        self.items.push(Item::Line(Line::new(instruction, origin)));
    }

    fn line(&mut self, index: usize, mut line: Line) {
        let (values, liveness) = (values_of(&line), self.liveness);
        let is_new = |value: &Register| liveness.made_at.get(value) == Some(&index);
        let dying = || liveness.dying[index].iter().copied();
        // A macro body may write its result before it has read the rest.
        if !line.instruction.opcode.is_macro_call() {
            self.release(dying().filter(|value| !is_new(value)));
        }
        let copied =
            match (line.instruction.opcode, values.first().and_then(|each| self.homes.get(each))) {
                (Opcode::Move | Opcode::TagOr, Some(&Home::Register(register))) => Some(register),
                _ => None,
            };
        values.iter().filter(|value| is_new(value)).for_each(|&value| self.settle(value, copied));
        // What dies here and is not new has been released, and its register may have a new owner.
        let is_macro_call = line.instruction.opcode.is_macro_call();
        self.release(dying().filter(|value| is_macro_call || is_new(value)));

        let (origin, mut stores) = (line.origin, Vec::new());
        for (&value, stand_in) in values.iter().zip(STAND_INS) {
            let register = match self.homes[&value] {
                Home::Register(register) => register,
                Home::Slot(slot) => {
                    if !is_new(&value) {
                        self.emit(fetch(stand_in, slot), origin);
                    }
                    if may_write(&line.instruction, value) && line.flow != Flow::Ends {
                        stores.push(store(stand_in, slot));
                    }
                    stand_in
                }
            };
            let instructions = line.skip.as_deref_mut().into_iter().chain([&mut line.instruction]);
            let operands = instructions.flat_map(|each| &mut each.operands);
            operands.filter(|each| **each == value.into()).for_each(|each| *each = register.into());
        }
        let Instruction { opcode, ref operands, .. } = line.instruction;
        if opcode != Opcode::Move || operands[0] != operands[1] {
            self.items.push(Item::Line(line));
        }
        stores.into_iter().for_each(|store| self.emit(store, origin));
    }

    fn transfer(&mut self, from: Home, to: Home, origin: Origin) {
        match (from, to) {
            (Home::Register(from), Home::Register(to)) => {
                self.emit(instruction!(Move, from, to), origin)
            }
            (Home::Register(from), Home::Slot(slot)) => self.emit(store(from, slot), origin),
            (Home::Slot(slot), Home::Register(to)) => self.emit(fetch(to, slot), origin),
            (Home::Slot(from), Home::Slot(to)) => {
                self.emit(fetch(X1, from), origin);
                self.emit(store(X1, to), origin);
            }
        }
    }

    /// Moves all the values at once: a home is written only when nothing is left to read it.
    fn pass(&mut self, values: &[Register], origin: Origin) {
        let mut moves: Vec<(Home, Home)> = (0..)
            .zip(values)
            .map(|(index, value)| (self.homes[value], Home::of_argument(index)))
            .filter(|(from, to)| from != to)
            .collect();
        while let Some(&(_, blocked)) = moves.first() {
            let sources: FxHashSet<Home> = moves.iter().map(|&(from, _)| from).collect();
            let ready: Vec<_> = moves.extract_if(.., |(_, to)| !sources.contains(to)).collect();
            if ready.is_empty() {
                // Only cycles are left. Break one through `x0`, which is free again before the
                // next.
                self.transfer(blocked, Home::Register(X0), origin);
                let readers = moves.iter_mut().filter(|(from, _)| *from == blocked);
                readers.for_each(|(from, _)| *from = Home::Register(X0));
            }
            ready.into_iter().for_each(|(from, to)| self.transfer(from, to, origin));
        }
    }
}

/// Appends the code with real registers to `items`, and gives the number of slots that it needs.
pub fn allocate(steps: Vec<Step>, arguments: &[Register], items: &mut Vec<Item>) -> usize {
    let liveness = &Liveness::of(&steps, arguments);
    let homes =
        (0..).zip(arguments).map(|(index, &each)| (each, Home::of_argument(index))).collect();
    let slots = liveness.widest.max(arguments.len());
    let mut allocator = Allocator { liveness, homes, free: 0, last_taken: 0, slots, items };
    allocator.begin(&liveness.at_start);
    for (index, step) in steps.into_iter().enumerate() {
        match step {
            Step::Item(Item::Label(label)) => {
                allocator.begin(&liveness.at_labels[&label]);
                allocator.items.push(Item::Label(label));
            }
            Step::Item(Item::Line(line)) => allocator.line(index, line),
            Step::Pass(values, origin) => allocator.pass(&values, origin),
        }
    }
    allocator.slots
}
