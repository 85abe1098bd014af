//! The predicates that every program can call: those in Rust, and the sources of those in KL1.

mod control;
mod host;
mod merge;

pub(crate) use control::{HOOK, RAISE};
pub use host::Host;
pub(crate) use merge::MERGE_INPUT;

use crate::Native;

const TABLES: &[&[Native]] = &[control::NATIVES, merge::NATIVES];

/// The modules that are written in KL1, each with its source.
const SOURCES: &[(&str, &str)] = &[];

pub fn natives() -> impl Iterator<Item = &'static Native> {
    TABLES.iter().copied().flatten()
}

/// The KL1 source of a library module. A module may have native predicates too.
pub fn source(module: &[u8]) -> Option<&'static str> {
    SOURCES.iter().find(|(name, _)| name.as_bytes() == module).map(|(_, source)| *source)
}
