//! Takes the finished x86-64 code of a function apart: instructions, basic blocks, and the data among them.

use std::ops::Range;

use cranelift_module::ModuleReloc;
use iced_x86::{
    Decoder, DecoderOptions, FlowControl, Instruction, InstructionInfoFactory, OpAccess, OpKind,
};
use rustc_hash::FxHashSet;

use crate::backend::{Error, HostCode, failure};
use crate::marks::{Destination, Mark, Place};

/// Whether this host's code can be disassembled, and so counted.
pub const DISASSEMBLES: bool = cfg!(target_arch = "x86_64");

/// A jump table has the distance of each target from the table's start, in this many bytes.
pub(crate) const TABLE_ENTRY_BYTES: usize = 4;

pub(crate) struct Decoded<'a> {
    /// Its address is its offset in the function.
    pub instruction: Instruction,
    /// Where in its bytes the displacement of a memory operand is.
    pub displacement_at: usize,
    pub relocation: Option<&'a ModuleReloc>,
    /// Where in the function it may jump to.
    pub target: Option<usize>,
    /// The targets of the jump table that follows it, if one does.
    pub table: Vec<usize>,
    /// The number of its basic block. A call does not end one, since every call returns.
    pub block: usize,
    pub place: Option<Place>,
    pub destination: Option<Destination>,
}

impl Decoded<'_> {
    pub fn range(&self) -> Range<usize> {
        self.instruction.ip() as usize..self.instruction.next_ip() as usize
    }

    fn targets(&self) -> impl Iterator<Item = usize> {
        self.target.into_iter().chain(self.table.iter().copied())
    }

    fn ends_block(&self) -> bool {
        use FlowControl::{Call, IndirectCall, Next};
        !matches!(self.instruction.flow_control(), Next | Call | IndirectCall)
    }

    /// How many loads and stores it makes, those of the stack included.
    pub fn accesses(&self, factory: &mut InstructionInfoFactory) -> (u64, u64) {
        use OpAccess::{CondRead, CondWrite, Read, ReadCondWrite, ReadWrite, Write};
        let used = factory.info(&self.instruction).used_memory();
        let count = |kinds: [OpAccess; 4]| {
            used.iter().filter(|memory| kinds.contains(&memory.access())).count() as u64
        };
        (
            count([Read, CondRead, ReadWrite, ReadCondWrite]),
            count([Write, CondWrite, ReadWrite, ReadCondWrite]),
        )
    }
}

pub(crate) struct Disassembly<'a> {
    pub instructions: Vec<Decoded<'a>>,
    /// The offsets that are jumped to.
    pub labels: FxHashSet<usize>,
    /// The first block that Cranelift has put out of line.
    pub first_cold_block: Option<usize>,
    /// Where the constants begin that follow the last instruction.
    pub constants: usize,
}

fn jump_table(bytes: &[u8], range: Range<usize>) -> Vec<usize> {
    let (entries, _) = bytes[range.clone()].as_chunks::<TABLE_ENTRY_BYTES>();
    let target = |&entry| range.start.wrapping_add_signed(i32::from_le_bytes(entry) as isize);
    entries.iter().map(target).collect()
}

impl<'a> Disassembly<'a> {
    pub fn new(code: &'a HostCode, marks: &[Mark]) -> Result<Self, Error> {
        let mut relocations: Vec<_> = code.relocations.iter().collect();
        relocations.sort_by_key(|relocation| relocation.offset);
        let mut relocations = relocations.into_iter().peekable();
        let (mut instructions, mut labels) = (Vec::new(), FxHashSet::default());
        let (mut at, mut first_cold) = (0, None);
        let end = code.spans.last().map_or(0, |span| span.bytes.end);
        // The traps come after the last span, and each is jumped to.
        while at < end || labels.contains(&at) {
            let rest = code.bytes.get(at..).unwrap_or_default();
            let mut decoder = Decoder::with_ip(64, rest, at as u64, DecoderOptions::NONE);
            let instruction = decoder.decode();
            if instruction.is_invalid() {
                return Err(failure(format_args!("there is no instruction at {at:#x}")));
            }
            let span = code.spans.get(code.spans.partition_point(|span| span.bytes.end <= at));
            let span = span.filter(|span| span.bytes.contains(&at));
            let mark = span.and_then(|span| marks.get(span.mark)).copied().unwrap_or_default();
            at += instruction.len();
            let relocation = relocations.next_if(|relocation| (relocation.offset as usize) < at);
            // A table is the rest of its jump's span. After a tail call nothing is left of that.
            let table_end = span.filter(|_| instruction.is_jmp_near_indirect());
            let table =
                table_end.map_or(Vec::new(), |span| jump_table(&code.bytes, at..span.bytes.end));
            at += table.len() * TABLE_ENTRY_BYTES;
            let is_local = instruction.op0_kind() == OpKind::NearBranch64 && relocation.is_none();
            let leaves = instruction.is_call_near()
                || instruction.is_call_near_indirect()
                || instruction.is_jmp_near_indirect();
            first_cold = first_cold.or(mark.is_cold.then_some(instructions.len()));
            let decoded = Decoded {
                displacement_at: decoder.get_constant_offsets(&instruction).displacement_offset(),
                target: is_local.then(|| instruction.near_branch_target() as usize),
                destination: mark.destination.filter(|_| leaves),
                place: mark.place,
                block: 0,
                instruction,
                relocation,
                table,
            };
            labels.extend(decoded.targets());
            instructions.push(decoded);
        }
        let mut whole = Self { instructions, labels, first_cold_block: None, constants: at };
        if let Some(label) = whole.labels.iter().find(|&&label| whole.index_at(label).is_none()) {
            return Err(failure(format_args!(
                "a jump leads to {label:#x}, which is no instruction"
            )));
        }
        whole.number_blocks();
        whole.spread_places();
        whole.first_cold_block = first_cold.map(|index| whole.instructions[index].block);
        Ok(whole)
    }

    fn index_at(&self, offset: usize) -> Option<usize> {
        self.instructions.binary_search_by_key(&offset, |each| each.range().start).ok()
    }

    pub fn blocks(&self) -> usize {
        self.instructions.last().map_or(0, |last| last.block + 1)
    }

    fn number_blocks(&mut self) {
        for index in 1..self.instructions.len() {
            let (before, start) =
                (&self.instructions[index - 1], self.instructions[index].range().start);
            let begins = before.ends_block() || self.labels.contains(&start);
            self.instructions[index].block = before.block + usize::from(begins);
        }
    }

    /// Gives a place to what Cranelift has added or rewritten: that of the next instruction in the
    /// block, which it most likely serves, or else that of the one before.
    fn spread_places(&mut self) {
        for block in self.instructions.chunk_by_mut(|one, next| one.block == next.block) {
            block.iter_mut().rev().fold(None, Self::inherit);
        }
        self.instructions.iter_mut().fold(None, Self::inherit);
    }

    fn inherit(place: Option<Place>, decoded: &mut Decoded<'_>) -> Option<Place> {
        decoded.place = decoded.place.or(place);
        decoded.place
    }
}
