//! When a predicate is worth compiling.
//!
//! A procedure's *patience* is the number of its goals that are still to be interpreted. It is *hot*
//! once that has run out, and *warm* once it has run often enough to be compiled with a hot caller.

use kl1_runtime::ProcedureRef;

/// The patience of a predicate that was compiled along with a caller, and lacks only its entry
/// stub.
pub(crate) const ENTRY_PATIENCE: i64 = 200;
/// The patience of a hot predicate that finds another processor compiling: interpreting it a little
/// longer is better than waiting.
pub(crate) const BUSY_PATIENCE: i64 = 50;
const BUILTIN_PATIENCE_FACTOR: i64 = 8;
const WARM_GOALS: u32 = 200;

/// How many goals of a predicate are worth interpreting before it is compiled: about a third of
/// those that take as long as compiling it.
pub fn patience(predicate: &kl1b::Predicate) -> i64 {
    // A built-in goal becomes part of its clause's code, so it must not be hot before that is.
    let factor = if predicate.kind == kl1b::Kind::Clauses { 1 } else { BUILTIN_PATIENCE_FACTOR };
    factor * (1000 + 60 * predicate.code.len() as i64)
}

/// Whether a procedure has run often enough to be compiled along with a hot caller.
pub(crate) fn is_warm(procedure: ProcedureRef) -> bool {
    procedure.profile.is_hot() || procedure.profile.goals() >= WARM_GOALS
}
