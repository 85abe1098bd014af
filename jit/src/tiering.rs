//! When a predicate is worth compiling, and compiling again.
//!
//! A procedure's *budget* is the number of its goals that are still to be interpreted. It is *hot*
//! once that is spent, and *warm* once it has run often enough to be compiled with a hot caller.

use std::sync::atomic::Ordering::Relaxed;

use kl1_runtime::abi::entry::reason;
use kl1_runtime::{ProcedureRef, Processor};

/// The reason of a goal whose code has assumed what does not hold. The interpreter takes over.
pub(crate) const WRONG_ASSUMPTION: i64 = i64::MIN;

/// The most budget of a predicate that was compiled along with a caller, and lacks only its entry stub.
const ENTRY_BUDGET: i64 = 200;
/// The budget of a hot predicate that finds another processor compiling: interpreting it a little
/// longer is better than waiting.
const BUSY_BUDGET: i64 = 50;
const BUILTIN_BUDGET_FACTOR: i64 = 8;
const WARM_GOALS: u32 = 200;
/// What an unwinding for a procedure that is not compiled costs, in interpreted goals.
const COLD_CALL_COST: i64 = 8;
const SUSPENSIONS_BETWEEN_REVIEWS: u32 = 4096;
/// With fewer reductions than this to each of its suspensions, a predicate is a process.
const REDUCTIONS_PER_SUSPENSION: u64 = 32;

/// How many goals of a predicate are worth interpreting before it is compiled: about a third of
/// those that take as long as compiling it.
pub fn budget(predicate: &kl1b::Predicate) -> i64 {
    // A built-in goal becomes part of its clause's code, so it must not be hot before that is.
    let factor = if predicate.kind == kl1b::Kind::Clauses { 1 } else { BUILTIN_BUDGET_FACTOR };
    factor * (1000 + 60 * predicate.code.len() as i64)
}

pub(crate) fn is_hot(procedure: ProcedureRef) -> bool {
    procedure.tier.is_spent()
}

/// Whether a procedure has run often enough to be compiled along with a hot caller.
pub(crate) fn is_warm(procedure: ProcedureRef) -> bool {
    is_hot(procedure) || procedure.profile.goals() >= WARM_GOALS
}

/// Notes that `procedure` has a function, so that its entry stub is cheap to compile.
pub(crate) fn note_function(procedure: ProcedureRef) {
    procedure.tier.set_budget(procedure.tier.budget().min(ENTRY_BUDGET));
}

/// Lets the interpreter go on with `procedure` while another processor compiles.
pub(crate) fn postpone(procedure: ProcedureRef) {
    procedure.tier.set_budget(BUSY_BUDGET);
}

/// Leaves `procedure` to the interpreter for good.
pub(crate) fn give_up(procedure: ProcedureRef) {
    procedure.tier.set_budget(i64::MAX);
}

/// Whether the code of `procedure` is to be compiled anew. It is so only for the first to ask.
pub(crate) fn take_outdated(procedure: ProcedureRef) -> bool {
    procedure.tier.is_outdated.swap(false, Relaxed)
}

/// Notes a suspension that compiled code has left to the runtime. If those turn out to be frequent,
/// the procedure is compiled again as a process, at most once.
fn note_late_suspension(procedure: ProcedureRef, reductions: u64) {
    let tier = &procedure.tier;
    let count = tier.late_suspensions.load(Relaxed).wrapping_add(1);
    tier.late_suspensions.store(count, Relaxed);
    if count.is_multiple_of(SUSPENSIONS_BETWEEN_REVIEWS)
        && reductions.abs_diff(tier.reviewed_at.swap(reductions, Relaxed))
            < REDUCTIONS_PER_SUSPENSION * u64::from(SUSPENSIONS_BETWEEN_REVIEWS)
        && procedure.profile.declare_process()
        && !tier.is_outdated.swap(true, Relaxed)
    {
        procedure.clear_entry();
    }
}

/// What compiled code calls for `Entry::Leave`: the runtime's body, and then a note of the cost.
///
/// # Safety
/// The context must hold the arguments and the variables that the entry point expects.
pub(crate) unsafe extern "C" fn leave(
    pe: &mut Processor,
    procedure: ProcedureRef,
    outputs: u64,
    tails: u64,
    why: i64,
) {
    if why == WRONG_ASSUMPTION {
        give_up(procedure);
        procedure.clear_entry();
    }
    let why = if why == WRONG_ASSUMPTION { reason::DEFERRED } else { why };
    // SAFETY: the caller vouches for the context.
    if unsafe { pe.leave(procedure, outputs, tails, why) } {
        match why {
            1 => note_late_suspension(procedure, pe.reductions()),
            reason::DEFERRED => procedure.tier.spend(COLD_CALL_COST),
            _ => {}
        }
    }
}
