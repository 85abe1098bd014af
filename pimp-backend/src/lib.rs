//! The PIM/p back end: KL1-B becomes the macro-call code of ICOT's pilot machine, which a simulator
//! of its processors, caches and network executes on the runtime's own heap.
//!
//! `isa` is the instruction set, `macros` the internal instruction memory, `lower` the translation
//! and `program` its result. `pe`, `cluster` and `network` are the hardware, which `clock` runs in
//! order and `simulator` puts together.

mod clock;
mod cluster;
mod isa;
mod listing;
mod lower;
mod macros;
mod network;
mod parameters;
mod pe;
mod program;
pub mod report;
mod simulator;

use kl1_runtime::Collector;

pub use isa::assemble::AssemblyError;
pub use isa::print::{DisassemblyError, disassemble};
pub use listing::{Listing, list};
pub use lower::{MacroPlacement, Options};
pub use network::MAX_PES;
pub use parameters::{ParameterError, Parameters};
pub use report::Report;
pub use simulator::{Error, Progress, Simulator};

/// The bytes of code at address 0. It may name the tags, the flags, the offsets of the ABI and the
/// macro bodies. No text makes it panic.
///
/// ```
/// let bytes = kl1_pimp::assemble("MacroCallNotXorMask r0, LIST, acp, wait_type")?;
/// assert_eq!(bytes.len(), 8);
/// # Ok::<(), kl1_pimp::AssemblyError>(())
/// ```
pub fn assemble(text: &str) -> Result<Vec<u8>, AssemblyError> {
    let mut symbols = macros::symbols(Collector::Mrb);
    symbols.extend(macros::Macros::standard(Collector::Mrb).labels.clone());
    isa::assemble::assemble(text, &symbols).map(|assembly| assembly.bytes)
}
