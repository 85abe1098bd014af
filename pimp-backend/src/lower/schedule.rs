//! Orders straight runs of code to avoid interlocks, and fills delay slots.
//!
//! It is a list scheduler: of the instructions whose inputs are there, it takes the one that can
//! issue first, and among equals the one that the most cycles wait for.

use super::{Flow, Item, Line};
use crate::isa::register::{CC, COUNT, SLIT, SP, ZERO};
use crate::isa::{Field, Opcode, Operand, Register, Stage, instruction};
use crate::parameters::Pipeline;

/// The most instructions that are ordered at once.
const WINDOW: usize = 40;

/// The registers that a macro body or the runtime may read and change, a bit for each.
const RESERVED: u64 = !0 << (Register::ALLOCATABLE + 3) & !(1 << ZERO.0);

#[derive(Clone, Copy, Default, PartialEq)]
enum Memory {
    /// No access that needs ordering. That includes `POP`, which its free-list register orders.
    #[default]
    None,
    Load(Register),
    Store(Register),
    /// The instruction hands memory over, to a free list, another processor or the runtime.
    Barrier,
}

impl Memory {
    fn must_keep_order(self, other: Self) -> bool {
        match (self, other) {
            (Self::None, _) | (_, Self::None) => false,
            (Self::Barrier, _) | (_, Self::Barrier) => true,
            // Each word of a new cell is written once.
            (Self::Store(one), Self::Store(other)) => one == SP && other == SP,
            // Even two loads keep their order: the reader of a shared array looks at its handle
            // before and after the element.
            (Self::Load(one) | Self::Store(one), Self::Load(other) | Self::Store(other)) => {
                (one == SP) == (other == SP)
            }
        }
    }
}

/// What an instruction reads and writes. Each set of registers has a bit for each.
#[derive(Default)]
struct Effects {
    reads: u64,
    /// The registers that are read early, at stage D.
    early_reads: u64,
    /// The registers that a branch needs before its delay slots have run.
    tested: u64,
    writes: u64,
    /// The registers that are loaded from memory, and so arrive late.
    loads: u64,
    memory: Memory,
}

fn bit(operand: Operand) -> u64 {
    operand.register().filter(|&register| register != ZERO).map_or(0, |register| 1 << register.0)
}

impl Effects {
    fn of(line: &Line) -> Self {
        use Opcode::*;
        let (mut all, opcode) = (Self::default(), line.instruction.opcode);
        let mut base = ZERO;
        for (field, operand) in line.instructions().flat_map(|each| each.fields()) {
            let register = bit(operand);
            if field != Field::Out {
                all.reads |= register;
            }
            if matches!(field, Field::Out | Field::InOut | Field::BaseInOut) {
                all.writes |= register;
            }
            if matches!(field, Field::Base | Field::BaseInOut | Field::Target) {
                all.early_reads |= register;
                base = operand.register().unwrap_or(base);
            }
            if opcode.stage().is_some() && field != Field::Argument {
                all.tested |= register;
            }
        }
        if all.tested & bit(SLIT.into()) != 0 {
            all.tested |= bit(COUNT.into());
            all.reads |= all.tested;
        }
        if opcode.stage() == Some(Stage::A) {
            all.early_reads |= all.tested;
        }
        all.memory = match opcode {
            Read | ReadByte | MrbOrRead | ReadInvalidate => {
                all.loads = all.writes;
                Memory::Load(base)
            }
            Pop | PopWithTag => {
                all.loads = bit(base.into());
                Memory::None
            }
            Deref => {
                all.loads = bit(base.into());
                Memory::Barrier
            }
            LockRead => {
                all.loads = all.writes;
                Memory::Barrier
            }
            Write | WriteByte | WriteTag => Memory::Store(base),
            Add | Subtract | And | Or | Xor | ShiftLeft | ShiftRight | Coprocessor => {
                all.writes |= bit(CC.into());
                Memory::None
            }
            Move | LoadImmediate | AddImmediate | AddWithTag | AndWords | OrWords | TagOr | Nop
            | Jump | JumpIf | JumpIfWords => Memory::None,
            MacroCall | MacroCallIf | Call => {
                all.reads |= RESERVED;
                all.writes = all.reads;
                Memory::Barrier
            }
            _ => Memory::Barrier,
        };
        all
    }

    fn must_precede(&self, later: &Self) -> bool {
        self.writes & (later.reads | later.writes) != 0
            || self.reads & later.writes != 0
            || self.memory.must_keep_order(later.memory)
    }

    /// The cycles from this instruction's issue until `later` can issue, on the default pipeline.
    fn distance_to(&self, later: &Self) -> u32 {
        let Pipeline { load_interlock, address_interlock, .. } = Pipeline::default();
        let is_body = self.writes & RESERVED == RESERVED;
        let stall = |registers: u64, cycles: u32| u32::from(registers != 0 && !is_body) * cycles;
        1 + stall(self.loads & later.reads, load_interlock)
            + stall(self.writes & later.early_reads, address_interlock)
    }
}

struct Node {
    line: Line,
    effects: Effects,
}

impl Node {
    /// Whether control may leave the straight run at this instruction.
    fn ends_run(&self) -> bool {
        let opcode = self.line.instruction.opcode;
        opcode.stage().is_some() && (!opcode.is_macro_call() || self.line.flow != Flow::Usual)
    }

    fn fits_a_slot(&self) -> bool {
        let opcode = self.line.instruction.opcode;
        self.line.skip.is_none() && opcode.takes_eoi() && opcode != Opcode::Call
    }
}

fn order(run: Vec<Node>) -> Vec<Node> {
    let distance = |first: usize, second: usize| {
        let (one, other) = (&run[first].effects, &run[second].effects);
        (one.must_precede(other) || run[second].ends_run()).then(|| one.distance_to(other))
    };
    let followers: Vec<Vec<(usize, u32)>> = (0..run.len())
        .map(|first| {
            (first + 1..run.len()).filter_map(|next| Some((next, distance(first, next)?))).collect()
        })
        .collect();
    let (mut heights, mut awaited) = (vec![0; run.len()], vec![0; run.len()]);
    for index in (0..run.len()).rev() {
        for &(next, cycles) in &followers[index] {
            heights[index] = u32::max(heights[index], heights[next] + cycles);
            awaited[next] += 1;
        }
    }
    let (mut earliest, mut now, mut ordered) = (vec![0; run.len()], 0, Vec::new());
    let mut run: Vec<Option<Node>> = run.into_iter().map(Some).collect();
    while let Some(index) = (0..run.len())
        .filter(|&index| awaited[index] == 0 && run[index].is_some())
        .min_by_key(|&index| (u32::max(earliest[index], now), u32::MAX - heights[index]))
    {
        now = u32::max(earliest[index], now);
        for &(next, cycles) in &followers[index] {
            earliest[next] = earliest[next].max(now + cycles);
            awaited[next] -= 1;
        }
        now += 1;
        ordered.extend(run[index].take());
    }
    ordered
}

/// The positions, latest first, of at most `slots` instructions that can move past a branch.
fn movable(before: &[Node], branch: &Node, slots: usize) -> Vec<usize> {
    let mut chosen = Vec::new();
    for (index, node) in before.iter().enumerate().rev() {
        let is_free = (index + 1..before.len()).all(|later| {
            chosen.contains(&later) || !node.effects.must_precede(&before[later].effects)
        });
        if chosen.len() < slots
            && node.fits_a_slot()
            && node.effects.writes & branch.effects.tested == 0
            && is_free
        {
            chosen.push(index);
        }
    }
    chosen
}

/// Appends `branch` to `out`, in its delayed form if that gains something. `out` ends with `open`
/// nodes that may move into its slots.
fn fill_slots(out: &mut Vec<Node>, open: usize, mut branch: Node, slots: usize) {
    let (first, opcode) = (out.len() - open, branch.line.instruction.opcode);
    let chosen = if opcode.is_macro_call() {
        // The body would stall for one of its operands, and lose more than the slot gains.
        let operands = branch.effects.reads & !RESERVED;
        let mut chosen = movable(&out[first..], &branch, slots);
        chosen.retain(|&index| out[first + index].effects.writes & operands == 0);
        chosen
    } else {
        movable(&out[first..], &branch, slots)
    };
    // A branch that is not taken would pay for its padding.
    let is_taken = !opcode.is_conditional() || branch.line.flow == Flow::Likely;
    if chosen.is_empty() || chosen.len() < slots && !is_taken {
        return out.push(branch);
    }
    let mut moved: Vec<Node> = chosen.into_iter().map(|index| out.remove(first + index)).collect();
    moved.reverse();
    let line = Line::new(instruction!(Nop), branch.line.origin);
    moved.resize_with(slots, || Node { line: line.clone(), effects: Effects::default() });
    branch.line.instruction.delayed = true;
    out.push(branch);
    out.append(&mut moved);
}

fn flush(run: &mut Vec<Node>, items: &mut Vec<Item>) {
    let (mut out, mut open) = (Vec::new(), 0);
    for node in order(std::mem::take(run)) {
        match node.line.instruction.opcode.stage() {
            Some(stage) => fill_slots(&mut out, std::mem::take(&mut open), node, stage.slots()),
            None => {
                out.push(node);
                open += 1;
            }
        }
    }
    items.extend(out.into_iter().map(|node| Item::Line(node.line)));
}

pub fn schedule(items: Vec<Item>) -> Vec<Item> {
    let (mut scheduled, mut run) = (Vec::with_capacity(items.len()), Vec::new());
    for item in items {
        match item {
            Item::Label(_) => {
                flush(&mut run, &mut scheduled);
                scheduled.push(item);
            }
            Item::Line(line) => {
                let node = Node { effects: Effects::of(&line), line };
                let is_last = node.ends_run() || run.len() + 1 == WINDOW;
                run.push(node);
                if is_last {
                    flush(&mut run, &mut scheduled);
                }
            }
        }
    }
    flush(&mut run, &mut scheduled);
    scheduled
}
