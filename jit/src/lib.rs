//! Compiles KL1-B to host code with Cranelift, as predicates become hot.
//!
//! `lift` turns a predicate into the form of `ir`. `analysis` chooses its modes and keeps them in
//! the `call_graph`. `emit` makes a `plan` of each clause and generates Cranelift's form,
//! consulting the `passes`. `compiler` and `link` make that executable, the `cache` decides on
//! which thread, and `saved` does it ahead of time. `remarks` records the decisions for `kl1 emit ir`.
//! For `kl1 emit asm` and `kl1 compare`, the `archive` keeps finished code with its `marks`: `disassembly`
//! takes that apart, `assembly` lists it, and `counters` copies it with probes.
//! `tests/layers.rs` has the order in which modules may import one another.

mod analysis;
mod archive;
mod assembly;
mod backend;
mod cache;
mod call_graph;
mod compiler;
mod counters;
mod disassembly;
mod emit;
mod engine;
mod ir;
mod lift;
mod link;
mod marks;
mod options;
mod passes;
mod plan;
mod remarks;
mod saved;
mod stack;
mod symbol;
mod text;
mod tiering;
mod traits;
mod trampoline;
mod workshop;

use std::sync::Arc;

use kl1_runtime::{Image, ProcedureRef};

pub use archive::Census;
pub use assembly::{Assembly, Instruction, Line};
pub use backend::Error;
pub use cache::{Background, CodeCache, Machine};
use compiler::Compiler;
pub use compiler::Listing;
pub use disassembly::DISASSEMBLES;
pub use engine::Jit;
pub use marks::Place;
pub use options::{Options, Pass, Passes};
use remarks::Remarks;
pub use saved::{Manifest, build_identity, compile_ahead};
pub use tiering::budget;
use workshop::Workshop;

/// The listing of each procedure with the size of its code, which is 0 except for assembly. A
/// procedure that is too large to compile has `None`.
pub fn list(
    image: &Arc<Image>,
    procedures: &[ProcedureRef],
    options: Options,
    listing: Listing,
) -> Result<Vec<Option<(String, usize)>>, Error> {
    let remarks =
        if listing == Listing::Ir { Remarks::recording(image.clone()) } else { Remarks::default() };
    let options = Options { keeps_code: false, ..options };
    let mut compiler = Compiler::new(options, remarks, Workshop::default())?;
    procedures.iter().map(|&procedure| compiler.list(procedure, listing)).collect()
}

/// The function of each procedure as it would be compiled now, or `None` if it is too large. The host
/// must be one that [`DISASSEMBLES`].
pub fn disassemble(
    procedures: &[ProcedureRef],
    options: Options,
) -> Result<Vec<Option<Assembly>>, Error> {
    let options = Options { keeps_code: true, ..options };
    let mut compiler = Compiler::new(options, Remarks::default(), Workshop::default())?;
    procedures.iter().map(|&procedure| compiler.disassemble(procedure)).collect()
}
