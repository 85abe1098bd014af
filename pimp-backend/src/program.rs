//! The code of an image: lowered, laid out as bytes, and decoded again for the processors.

use kl1_runtime::{Image, ProcedureRef};

use crate::isa::encode::decode_all;
use crate::isa::layout::{Piece, lay_out};
use crate::isa::register::ZERO;
use crate::isa::{Condition, Field, Instruction, MAX_OPERANDS, Opcode, Operand};
use crate::lower::{Entrances, Item, Labels, Options, Origin, lower};
use crate::macros::Macros;

/// The owner of an internal instruction.
pub const INTERNAL: u32 = u32::MAX;

/// A decoded instruction. Each operand is the sum of a register and an immediate, one of them 0.
#[derive(Clone)]
pub struct Op {
    pub opcode: Opcode,
    pub condition: Condition,
    pub delayed: bool,
    pub eoi: bool,
    pub size: u8,
    pub count: u8,
    pub registers: [u8; MAX_OPERANDS],
    /// A target is the index of an `Op` here.
    pub immediates: [i64; MAX_OPERANDS],
    pub address: u32,
    /// The number of its procedure.
    pub owner: u32,
    pub line: u32,
}

/// The external code of one predicate.
#[derive(Clone, Copy)]
pub struct Extent {
    pub entry: usize,
    pub instructions: usize,
    pub bytes: usize,
}

#[derive(Clone)]
pub struct Program {
    options: Options,
    /// The internal instructions, and then the external ones.
    pub ops: Vec<Op>,
    internal: usize,
    /// The index of the external instruction at each even address.
    indices: Vec<u32>,
    pub labels: Labels,
    /// By the number of the procedure.
    pub entrances: Vec<Option<Entrances>>,
    pub extents: Vec<Option<Extent>>,
    /// Where a processor starts, and where it runs a predicate that is written in Rust.
    pub start: usize,
    pub native: usize,
    /// The words of the work area below `sp`, and above it.
    pub slots: usize,
    pub waits: usize,
}

impl Program {
    pub fn new(options: Options) -> Self {
        let macros = Macros::standard(options.collector);
        let index = |name| macros.index_of(macros.address(name));
        Self {
            start: index("proceed"),
            native: index("native"),
            ..Self::with_macros(macros, options)
        }
    }

    pub fn with_macros(macros: &Macros, options: Options) -> Self {
        let mut program = Self {
            options,
            ops: Vec::new(),
            internal: macros.code.len(),
            indices: Vec::new(),
            labels: Labels::default(),
            entrances: Vec::new(),
            extents: Vec::new(),
            start: 0,
            native: 0,
            slots: 0,
            waits: 0,
        };
        program.ops = macros.code.iter().map(|each| program.op(each, macros, INTERNAL)).collect();
        program
    }

    /// The bytes of external code.
    pub fn size(&self) -> u32 {
        2 * self.indices.len() as u32
    }

    pub fn external_index(&self, address: u64) -> Option<usize> {
        self.indices.get(usize::try_from(address / 2).ok()?).map(|&index| index as usize)
    }

    pub fn internal_index(&self, address: u64) -> usize {
        self.ops[..self.internal].partition_point(|op| u64::from(op.address) < address)
    }

    pub fn entry_of(&self, procedure: ProcedureRef) -> Option<usize> {
        match procedure.code() {
            Some(_) => Some(self.extents.get(procedure.number as usize)?.as_ref()?.entry),
            None => Some(self.native),
        }
    }

    fn op(&self, placed: &(u32, u32, Instruction), macros: &Macros, owner: u32) -> Op {
        let &(address, size, Instruction { opcode, condition, delayed, eoi, ref operands }) =
            placed;
        let (mut registers, mut immediates) = ([ZERO.0 as u8; _], [0; _]);
        for (index, operand) in placed.2.fields().enumerate() {
            match operand {
                (_, Operand::Register(register)) => registers[index] = register.0 as u8,
                (Field::Internal, Operand::Immediate(to)) => {
                    immediates[index] = macros.index_of(to) as i64
                }
                (Field::Target, Operand::Immediate(to)) => {
                    immediates[index] = self.indices[to as usize / 2].into()
                }
                (_, Operand::Immediate(value)) => immediates[index] = value,
                (_, Operand::Label(_)) => unreachable!("bytes have no labels"),
            }
        }
        let (size, count) = (size as u8, operands.len() as u8);
        Op {
            opcode,
            condition,
            delayed,
            eoi,
            size,
            count,
            registers,
            immediates,
            address,
            owner,
            line: 0,
        }
    }

    /// Appends external code that was laid out for the end of the program, and gives its first index.
    pub fn append(&mut self, bytes: &[u8], macros: &Macros) -> usize {
        let code =
            decode_all(bytes, self.size()).expect("the bytes were encoded from instructions");
        let first = self.ops.len();
        for (index, &(_, size, _)) in (first as u32..).zip(&code) {
            self.indices.extend(std::iter::repeat_n(index, size as usize / 2));
        }
        let ops: Vec<Op> = code.iter().map(|each| self.op(each, macros, 0)).collect();
        self.ops.extend(ops);
        first
    }

    /// Translates the procedures that have been linked since the last time, and gives their code.
    pub fn extend(&mut self, image: &Image) -> Vec<(ProcedureRef, Vec<Item>)> {
        let is_new = |each: &ProcedureRef| each.is_linked() && self.entry_of(*each).is_none();
        let procedures: Vec<ProcedureRef> = image.procedures().filter(is_new).collect();
        for number in procedures.iter().map(|procedure| procedure.number as usize) {
            let [entry, reduce, defer] = [(); 3].map(|()| self.labels.fresh());
            self.entrances.resize(self.entrances.len().max(number + 1), None);
            self.entrances[number] = Some(Entrances { entry, reduce, defer });
        }
        self.extents.resize(self.entrances.len(), None);
        let units: Vec<_> = procedures.into_iter().filter_map(|each| self.lower(each)).collect();

        let mut pieces = Vec::new();
        for item in units.iter().flat_map(|(_, items)| items) {
            match item {
                Item::Label(label) => pieces.push(Piece::Label(*label)),
                Item::Line(line) => pieces.extend(line.instructions().map(Piece::Instruction)),
            }
        }
        let bytes = lay_out(&pieces, self.size(), &mut self.labels.0)
            .expect("the lowering puts every wide operand in a register");
        let mut next = self.append(&bytes, Macros::standard(self.options.collector));
        for (procedure, items) in &units {
            next = self.attribute(*procedure, items, next);
        }
        units
    }

    fn lower(&mut self, procedure: ProcedureRef) -> Option<(ProcedureRef, Vec<Item>)> {
        let (code, own) = (procedure.code()?, self.entrances[procedure.number as usize]?);
        let lowered =
            lower((procedure, code), own, &self.entrances, &mut self.labels, self.options);
        (self.slots, self.waits) = (self.slots.max(lowered.slots), self.waits.max(lowered.waits));
        Some((procedure, lowered.items))
    }

    /// Tells the instructions from `entry` on where they come from, and gives the index after them.
    fn attribute(&mut self, procedure: ProcedureRef, items: &[Item], entry: usize) -> usize {
        let (mut next, mut bytes) = (entry, 0);
        for item in items {
            let Item::Line(line) = item else { continue };
            for op in &mut self.ops[next..][..line.instructions().count()] {
                op.owner = procedure.number;
                if let (Origin::At(at), Some(code)) = (line.origin, procedure.code()) {
                    op.line = code.lines[at];
                }
                (next, bytes) = (next + 1, bytes + usize::from(op.size));
            }
        }
        let extent = Extent { entry, instructions: next - entry, bytes };
        self.extents[procedure.number as usize] = Some(extent);
        next
    }
}
