//! What all KL1 engines share: the ABI, the heap, the scheduler and the library.
//!
//! This crate trusts its callers, the engines, to run only verified KL1-B. A [`abi::Word`] is a raw
//! pointer in all but name, and the MRB rules are what keep it valid.

pub mod abi;
mod atom;
mod cluster;
mod deadlock;
mod fault;
mod foreign;
mod heap;
mod host;
mod image;
pub mod library;
mod machine;
mod memory_limit;
#[cfg(test)]
mod model;
mod native;
mod network;
mod platform;
mod procedure;
mod processor;
mod schedule;
mod shoen;
mod suspend;
pub mod term;
mod trace;

pub use atom::{Atom, Atoms};
pub use cluster::Roots;
pub use deadlock::{Deadlock, SuspendedGoal};
pub use fault::{Fault, FaultKind};
pub use foreign::{Foreign, MAX_FOREIGN_ARITY};
pub use host::{Grants, Host, Signals};
pub use image::{Image, LinkError};
pub use machine::{Canceller, Machine};
pub use native::{Native, Stop};
pub use network::{Ledger, MESSAGE_KINDS};
pub use platform::{Platform, Threads, Transport};
pub use procedure::{Body, Code, Instruction, Position, Procedure, ProcedureRef, Profile};
pub use processor::{Collector, Engine, Limit, Outcome, Processor, Settings, Statistics};
pub use schedule::SLICE;
pub use term::Store;
pub use trace::Tracer;
