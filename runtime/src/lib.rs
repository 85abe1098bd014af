//! What all KL1 engines share: the heap, the scheduler and the library.
//!
//! The modules are layers, and each uses only those that are declared before it.
//! `docs/architecture.md` says what each owns, and `tests/layers.rs` enforces the order.
//!
//! # Safety
//!
//! Every function that goes through a word, a cell or a goal of the caller's, or keeps one, is
//! `unsafe`, under the contract at the top of [`abi`]. Natives and hosts use the checked terms of
//! [`term`] instead, and need no `unsafe`.

#![allow(
    unsafe_op_in_unsafe_fn,
    clippy::missing_safety_doc,
    reason = "the unsafe functions share one contract, and pass it on to one another"
)]

pub use kl1_abi as abi;

mod memory;

mod program;

mod heap;

pub mod term;

mod goals;

mod shoen;

mod io;

mod network;

pub mod library;

mod machine;

pub use abi::{Atom, Store};
pub use goals::{Deadlock, Fault, FaultKind, Goals, Limit, Outcome, SLICE, SuspendedGoal, Tracer};
pub use heap::{Access, Allocator, Footprint, REFILL_WORDS};
pub use io::{Grants, Host, Signals, write_standard};
pub use machine::{
    Canceller, Engine, Machine, Platform, Prepared, Processor, Settings, Start, Statistics,
    Threads, Tuning, entry_address,
};
pub use network::{Ledger, MESSAGE_KINDS, Transport};
pub use program::{
    Atoms, Catalogue, Code, Collector, Counts, Image, Instruction, Intrinsic, LinkError,
    MAX_NATIVE_ARITY, Misses, Native, Position, Procedure, ProcedureRef, Profile, Record, Tier,
};

/// Hashes of the sources that host code depends on, apart from those of its compiler.
pub const SOURCE_HASHES: [&str; 3] = [kl1b::SOURCE_HASH, abi::SOURCE_HASH, env!("SOURCE_HASH")];
