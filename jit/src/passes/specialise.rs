//! Specialisation on what the interpreter saw before the predicate became hot.

use kl1_runtime::ProcedureRef;

/// A predicate is a process if at least one in this many of its goals suspended.
const PROCESS_RATIO: u32 = 16;
const WARM_GOALS: u32 = 200;

/// Whether suspending is common enough to be worth inline code. With no profile, it is assumed to be.
pub(crate) fn suspends_often(procedure: ProcedureRef) -> bool {
    procedure.profile.suspensions().saturating_mul(PROCESS_RATIO) >= procedure.profile.goals()
}

/// Whether a procedure has run often enough to be compiled along with a hot caller.
pub(crate) fn is_warm(procedure: ProcedureRef) -> bool {
    procedure.profile.is_hot() || procedure.profile.goals() >= WARM_GOALS
}
