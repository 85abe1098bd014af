//! A disassembled function as lines of text, each instruction with what it has done.

use std::time::Duration;

use cranelift_module::{FuncId, ModuleDeclarations, ModuleRelocTarget};
use iced_x86::{Formatter, InstructionInfoFactory, IntelFormatter};
use kl1_runtime::ProcedureRef;
use rustc_hash::FxHashMap;

use crate::counters::Counters;
use crate::disassembly::{Decoded, Disassembly};
use crate::marks::{Destination, Place};

const MNEMONIC_WIDTH: u32 = 8;
const CONSTANT_BYTES: usize = 8;

/// A function of host code, as it is in memory.
pub struct Assembly {
    pub name: String,
    /// The predicate whose function or entry stub it is. A shared stub has none.
    pub procedure: Option<ProcedureRef>,
    pub bytes: usize,
    pub lines: Vec<Line>,
}

pub enum Line {
    Instruction(Instruction),
    Label(String),
    /// A jump table or a constant.
    Data {
        offset: usize,
        text: String,
    },
    /// The rest of the instructions are out of line.
    Cold,
}

pub struct Instruction {
    pub offset: usize,
    pub bytes: usize,
    pub text: String,
    pub place: Option<Place>,
    /// The accesses to memory of one execution.
    pub loads: u64,
    pub stores: u64,
    pub calls_runtime: bool,
    pub executions: u64,
    /// The time in the runtime of all executions, with that of later calls in the same basic block.
    pub runtime: Duration,
}

/// Writes the operands that are addresses as names.
struct Writer<'a> {
    formatter: IntelFormatter,
    labels: FxHashMap<usize, String>,
    functions: &'a ModuleDeclarations,
}

impl<'a> Writer<'a> {
    fn new(disassembly: &Disassembly<'_>, functions: &'a ModuleDeclarations) -> Self {
        let mut formatter = IntelFormatter::new();
        let options = formatter.options_mut();
        options.set_hex_prefix("0x");
        options.set_hex_suffix("");
        options.set_uppercase_hex(false);
        options.set_signed_immediate_operands(true);
        options.set_space_after_operand_separator(true);
        options.set_first_operand_char_index(MNEMONIC_WIDTH);
        let mut offsets: Vec<usize> = disassembly.labels.iter().copied().collect();
        offsets.sort_unstable();
        let labels = offsets.into_iter().zip(1..).map(|(at, number)| (at, format!("L{number}")));
        Self { formatter, labels: labels.collect(), functions }
    }

    fn name(&self, target: &ModuleRelocTarget) -> String {
        match *target {
            ModuleRelocTarget::User { namespace: 0, index } => {
                let name = &self.functions.get_function_decl(FuncId::from_u32(index)).name;
                name.as_deref().unwrap_or_default().trim_end_matches('\'').into()
            }
            _ => target.to_string(),
        }
    }

    fn text(&mut self, decoded: &Decoded<'_>) -> String {
        let (instruction, mut text) = (&decoded.instruction, String::new());
        let label = decoded.target.map(|target| self.labels[&target].clone());
        let name = decoded.relocation.map(|relocation| self.name(&relocation.name));
        self.formatter.format(instruction, &mut text);
        // A name stands for the last operand.
        if let Some(name) = label.or(name) {
            match text.rfind(", ") {
                Some(comma) => text.truncate(comma + ", ".len()),
                None => text.truncate(MNEMONIC_WIDTH as usize),
            }
            text += &name;
        }
        match decoded.destination {
            Some(Destination::Runtime(entry)) => format!("{text}  ; runtime {entry:?}"),
            Some(Destination::Slot(procedure)) => format!("{text}  ; {}", procedure.name),
            None => text,
        }
    }
}

/// The lines of a function. `counts` has its counters, and the seconds of a tick.
pub(crate) fn lines(
    code: &[u8],
    disassembly: &Disassembly<'_>,
    functions: &ModuleDeclarations,
    counts: Option<(&Counters, f64)>,
) -> Vec<Line> {
    let (mut writer, mut factory) =
        (Writer::new(disassembly, functions), InstructionInfoFactory::new());
    let (mut lines, mut cold, mut timed) = (Vec::new(), disassembly.first_cold_block, None);
    for decoded in &disassembly.instructions {
        let (range, block) = (decoded.range(), decoded.block);
        lines.extend(cold.take_if(|first| *first == block).map(|_| Line::Cold));
        lines.extend(writer.labels.get(&range.start).cloned().map(Line::Label));
        let (loads, stores) = decoded.accesses(&mut factory);
        let calls_runtime = matches!(decoded.destination, Some(Destination::Runtime(_)));
        let is_first_call = calls_runtime && timed.replace(block) != Some(block);
        let runtime = counts.filter(|_| is_first_call).map(|(all, tick)| all.runtime(block, tick));
        lines.push(Line::Instruction(Instruction {
            offset: range.start,
            bytes: range.len(),
            text: writer.text(decoded),
            place: decoded.place,
            loads,
            stores,
            calls_runtime,
            executions: counts.map_or(0, |(counters, _)| counters.executions(block)),
            runtime: runtime.unwrap_or_default(),
        }));
        if !decoded.table.is_empty() {
            let targets: Vec<&str> =
                decoded.table.iter().map(|at| &writer.labels[at][..]).collect();
            let text = format!(".table {}", targets.join(", "));
            lines.push(Line::Data { offset: range.end, text });
        }
    }
    let mut offset = disassembly.constants;
    while offset < code.len() {
        let end = (offset + 1).next_multiple_of(CONSTANT_BYTES).min(code.len());
        let bytes: Vec<String> =
            code[offset..end].iter().map(|byte| format!("{byte:02x}")).collect();
        lines.push(Line::Data { offset, text: format!(".bytes {}", bytes.join(" ")) });
        offset = end;
    }
    lines
}
