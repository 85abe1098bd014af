//! Makes a copy of a function's finished code that counts its basic blocks and times its calls of the runtime.
//!
//! The copy has the same instructions in the same order, with *probes* between them. A probe keeps
//! every register and the flags, and uses only the stack below the stack pointer, where Cranelift keeps nothing.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use cranelift_module::ModuleReloc;
use iced_x86::{FlowControl, Mnemonic};
use rustc_hash::FxHashMap;

use crate::backend::{Error, HostCode, failure};
use crate::disassembly::{Decoded, Disassembly, TABLE_ENTRY_BYTES};
use crate::marks::Destination;

/// Converts ticks of the processor's time-stamp counter to time.
#[derive(Clone, Copy)]
pub(crate) struct Clock(Instant, u64);

impl Clock {
    pub fn start() -> Self {
        // SAFETY: every x86-64 processor has the instruction, which touches no memory.
        #[cfg(target_arch = "x86_64")]
        let ticks = unsafe { std::arch::x86_64::_rdtsc() };
        #[cfg(not(target_arch = "x86_64"))]
        let ticks = 0;
        Self(Instant::now(), ticks)
    }

    /// How long a tick has been since the start, in seconds.
    pub fn tick(self) -> f64 {
        let now = Self::start();
        (now.0 - self.0).as_secs_f64() / now.1.wrapping_sub(self.1).max(1) as f64
    }
}

/// What the probes of one function add to. It must live for as long as the copy can run.
pub(crate) struct Counters {
    blocks: Box<[AtomicU64]>,
    /// By block, the ticks in its calls of the runtime.
    runtime: Box<[AtomicU64]>,
    /// The ticks from the function's start to its return, if that is timed.
    whole: Box<AtomicU64>,
}

/// The cost of the probes is subtracted from `ticks`, which may leave less than none.
fn duration(ticks: &AtomicU64, tick: f64) -> Duration {
    Duration::try_from_secs_f64(ticks.load(Relaxed) as i64 as f64 * tick).unwrap_or_default()
}

impl Counters {
    pub fn new(blocks: usize) -> Self {
        let zeros = || (0..blocks).map(|_| AtomicU64::new(0)).collect();
        Self { blocks: zeros(), runtime: zeros(), whole: Box::default() }
    }

    pub fn executions(&self, block: usize) -> u64 {
        self.blocks[block].load(Relaxed)
    }

    pub fn runtime(&self, block: usize, tick: f64) -> Duration {
        duration(&self.runtime[block], tick)
    }

    pub fn whole(&self, tick: f64) -> Duration {
        duration(&self.whole, tick)
    }
}

/// A distance of four bytes in the copy, which is filled in once its target has a place.
struct Distance {
    at: usize,
    from: usize,
    /// An offset in the original.
    target: usize,
}

/// A copy that is being written.
#[derive(Default)]
pub(crate) struct Counted {
    pub bytes: Vec<u8>,
    pub relocations: Vec<ModuleReloc>,
    distances: Vec<Distance>,
}

impl Counted {
    /// Copies `code`. If it `times_whole`, the function must leave only by returning.
    pub fn new(
        code: &HostCode,
        disassembly: &Disassembly<'_>,
        counters: &Counters,
        times_whole: bool,
    ) -> Result<Self, Error> {
        let (mut copy, mut moved, mut block) = (Self::default(), FxHashMap::default(), None);
        if times_whole {
            copy.add_time(&counters.whole, -1);
        }
        for decoded in &disassembly.instructions {
            moved.insert(decoded.range().start, copy.bytes.len());
            if block.replace(decoded.block) != Some(decoded.block) {
                copy.count(&counters.blocks[decoded.block]);
            }
            if times_whole && decoded.instruction.mnemonic() == Mnemonic::Ret {
                copy.add_time(&counters.whole, 1);
            }
            if let Some(Destination::Runtime(_)) = decoded.destination {
                // The time between the first two probes is their own, and is taken off that of the call.
                let ticks = &counters.runtime[decoded.block];
                copy.add_time(ticks, 1);
                copy.add_time(ticks, -2);
                copy.instruction(decoded, &code.bytes)?;
                copy.add_time(ticks, 1);
            } else {
                copy.instruction(decoded, &code.bytes)?;
            }
            let table = copy.bytes.len();
            if !decoded.table.is_empty() {
                moved.insert(decoded.range().end, table);
            }
            decoded.table.iter().for_each(|&target| copy.distance(table, target));
        }
        // Some instructions need their constants aligned.
        let (constants, alignment) = (disassembly.constants, code.alignment.max(1) as usize);
        let shift = (copy.bytes.len() - constants).next_multiple_of(alignment);
        copy.bytes.resize(constants + shift, 0);
        copy.bytes.extend(&code.bytes[constants..]);
        for Distance { at, from, target } in std::mem::take(&mut copy.distances) {
            let to = moved.get(&target).copied().or((target >= constants).then(|| target + shift));
            let to = to.ok_or_else(|| failure("an operand points into an instruction"))?;
            let distance = (to as i64 - from as i64) as i32;
            copy.bytes[at..][..TABLE_ENTRY_BYTES].copy_from_slice(&distance.to_le_bytes());
        }
        Ok(copy)
    }

    fn distance(&mut self, from: usize, target: usize) {
        self.distances.push(Distance { at: self.bytes.len(), from, target });
        self.bytes.extend([0; TABLE_ENTRY_BYTES]);
    }

    /// Copies an instruction. A jump gets its long form, since the probes move its target away.
    fn instruction(&mut self, decoded: &Decoded<'_>, code: &[u8]) -> Result<(), Error> {
        let (start, bytes) = (self.bytes.len(), &code[decoded.range()]);
        if let Some(target) = decoded.target {
            match (decoded.instruction.flow_control(), bytes) {
                (FlowControl::UnconditionalBranch, _) => self.bytes.push(0xE9),
                (_, [opcode @ 0x70..=0x7F, _] | [0x0F, opcode @ 0x80..=0x8F, ..]) => {
                    self.bytes.extend([0x0F, 0x80 | opcode & 0x0F])
                }
                _ => return Err(failure("a jump has no long form")),
            }
            self.distance(self.bytes.len() + TABLE_ENTRY_BYTES, target);
            return Ok(());
        }
        self.bytes.extend(bytes);
        if let Some(relocation) = decoded.relocation {
            let offset = relocation.offset + (start - decoded.range().start) as u32;
            self.relocations.push(ModuleReloc { offset, ..relocation.clone() });
        } else if decoded.instruction.is_ip_rel_memory_operand() {
            self.distances.push(Distance {
                at: start + decoded.displacement_at,
                from: self.bytes.len(),
                target: decoded.instruction.ip_rel_memory_address() as usize,
            });
        }
        Ok(())
    }

    /// A probe that adds 1 to `counter`.
    fn count(&mut self, counter: &AtomicU64) {
        self.bytes.extend([0x9C, 0x50, 0x48, 0xB8]); // pushfq; push rax; mov rax, counter
        self.bytes.extend((counter.as_ptr() as u64).to_le_bytes());
        self.bytes.extend([0xF0, 0x48, 0xFF, 0x00]); // lock inc qword [rax]
        self.bytes.extend([0x58, 0x9D]); // pop rax; popfq
    }

    /// A probe that adds `factor` times the time-stamp counter to `ticks`.
    fn add_time(&mut self, ticks: &AtomicU64, factor: i8) {
        self.bytes.extend([0x9C, 0x50, 0x52, 0x0F, 0x31]); // pushfq; push rax; push rdx; rdtsc
        self.bytes.extend([0x48, 0xC1, 0xE2, 0x20, 0x48, 0x09, 0xC2]); // shl rdx, 32; or rdx, rax
        self.bytes.extend([0x48, 0x6B, 0xD2, factor as u8]); // imul rdx, rdx, factor
        self.bytes.extend([0x48, 0xB8]); // mov rax, ticks
        self.bytes.extend((ticks.as_ptr() as u64).to_le_bytes());
        self.bytes.extend([0xF0, 0x48, 0x01, 0x10]); // lock add [rax], rdx
        self.bytes.extend([0x5A, 0x58, 0x9D]); // pop rdx; pop rax; popfq
    }
}
