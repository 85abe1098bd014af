//! The program that processors run: its atoms, its procedures, and the linker that adds to them.

mod atom_order;
mod atoms;
mod demand;
mod image;
mod instance;
mod likeness;
mod link;
mod native;
mod procedure;
mod profile;
mod record;
pub(crate) mod service;

pub use atoms::Atoms;
pub use image::{Catalogue, Image};
pub use link::LinkError;
pub use native::{Intrinsic, MAX_NATIVE_ARITY, Native};
pub(crate) use procedure::Role;
pub use procedure::{Code, Instruction, Position, Procedure, ProcedureRef};
pub use profile::{Counts, Misses, Profile, Tier};
pub use record::Record;

/// How memory is reclaimed. It decides the form in which code is loaded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Collector {
    /// At once where the MRB allows, and by copying otherwise.
    #[default]
    Mrb,
    /// By lazy reference counting, and by copying for what that leaves.
    Lrc,
    /// By copying alone.
    Copy,
}
