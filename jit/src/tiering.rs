//! When a predicate is worth compiling, and compiling again.
//!
//! A procedure's *budget* is the number of its goals that are still to be interpreted. It is *hot*
//! once that is spent, and *warm* once it has run often enough to be compiled with a hot caller. Its
//! *stand-in* is the newest entry stub that it has had, which serves while a better one is compiled.

use std::sync::atomic::Ordering::Relaxed;

use kl1_runtime::abi::entry::reason;
use kl1_runtime::{ProcedureRef, Processor};

/// The reason of a goal whose code has assumed what does not hold, or has been refused. The interpreter
/// takes over for good.
pub(crate) const ONLY_INTERPRETED: i64 = i64::MIN;
/// The reason of a goal that commits to a clause which its code lacks.
pub(crate) const UNSEEN_CLAUSE: i64 = i64::MIN + 1;

/// The most budget of a predicate that was compiled along with a caller, and lacks only its entry stub.
const ENTRY_BUDGET: i64 = 200;
/// The budget of a hot predicate that finds another processor compiling: interpreting it a little
/// longer is better than waiting.
const BUSY_BUDGET: i64 = 50;
/// For each instruction of a predicate that waits for the compiler's thread: the goals that are
/// interpreted before its processor first helps that thread, and between two such times.
const FIRST_WAIT: i64 = 400;
const LATER_WAIT: i64 = 30;
/// How many messages a merger passes on before it gets code of its own.
const MERGER_BUDGET: i64 = 2000;
/// With the number of a predicate's instructions, how often a clause may be missed before it is compiled.
const UNSEEN_COMMITS: usize = 64;
const BUILTIN_BUDGET_FACTOR: i64 = 8;
/// A predicate that is a loop of another's function is interpreted only where a goal of it has been saved.
const JOINED_BUDGET_FACTOR: i64 = 8;
/// A small predicate is warm sooner than a large one, since it may be inlined and is quick to compile.
const WARM_GOALS: usize = 200;
const SMALL_INSTRUCTIONS: usize = 60;
const WARM_GOALS_PER_INSTRUCTION: usize = 20;
/// What an unwinding for a procedure that is not compiled costs, in interpreted goals.
const COLD_CALL_COST: i64 = 8;
const SUSPENSIONS_BETWEEN_REVIEWS: u32 = 4096;
/// With fewer reductions than this to each of its suspensions, a predicate is a process.
const REDUCTIONS_PER_SUSPENSION: u64 = 32;

/// How many goals of a predicate are worth interpreting before it is compiled. They take about a tenth
/// as long as compiling it, and give the profile.
pub fn budget(predicate: &kl1b::Predicate) -> i64 {
    // A built-in goal becomes part of its clause's code, so it must not be hot before that is.
    let factor = if predicate.kind == kl1b::Kind::Clauses { 1 } else { BUILTIN_BUDGET_FACTOR };
    factor * budget_for(predicate.code.len())
}

fn budget_for(instructions: usize) -> i64 {
    1000 + 60 * instructions as i64
}

/// Gives a new budget to a `procedure` that has become a loop of another's function, and tells whether it
/// has. One that is hot without having run, or that waits for better code, keeps its own.
pub(crate) fn renew_budget(procedure: ProcedureRef) -> bool {
    let tier = &procedure.tier;
    let renews =
        has_run_often(procedure) && is_current(procedure) && tier.unseen_commits.load(Relaxed) == 0;
    if renews {
        tier.set_budget(
            tier.budget().max(JOINED_BUDGET_FACTOR * budget_for(instructions(procedure))),
        );
    }
    renews
}

pub(crate) fn is_hot(procedure: ProcedureRef) -> bool {
    procedure.tier.is_spent()
}

/// Whether a procedure has run often enough to be compiled along with a hot caller.
pub(crate) fn is_warm(procedure: ProcedureRef) -> bool {
    is_hot(procedure) || has_run_often(procedure)
}

fn has_run_often(procedure: ProcedureRef) -> bool {
    let size = instructions(procedure);
    let goals =
        if size > SMALL_INSTRUCTIONS { WARM_GOALS_PER_INSTRUCTION * size } else { WARM_GOALS };
    procedure.profile.goals() as usize >= goals
}

/// Notes that `procedure` has a function, so that its entry stub is cheap to compile.
pub(crate) fn note_function(procedure: ProcedureRef) {
    procedure.tier.set_budget(procedure.tier.budget().min(ENTRY_BUDGET));
}

/// Lets the interpreter go on with `procedure` while another processor compiles.
pub(crate) fn postpone(procedure: ProcedureRef) {
    procedure.tier.set_budget(BUSY_BUDGET);
}

pub(crate) fn instructions(procedure: ProcedureRef) -> usize {
    procedure.code().map_or(0, |code| code.instructions.len())
}

/// Lets the interpreter go on with `procedure` while the compiler's thread has it to do.
pub(crate) fn await_thread(procedure: ProcedureRef, is_first_time: bool) {
    let rate = if is_first_time { FIRST_WAIT } else { LATER_WAIT };
    procedure.tier.set_budget(rate * instructions(procedure) as i64);
}

/// How much interpreting `procedure` has cost so far, for each instruction that there is to compile.
pub(crate) fn urgency(procedure: ProcedureRef) -> u64 {
    const SCALE: u64 = 1024;
    SCALE * u64::from(procedure.profile.goals()) / (instructions(procedure) as u64 + 1)
}

/// Counts a goal of a merger, and tells whether that is now worth code of its own.
pub(crate) fn merger_is_hot(merger: ProcedureRef) -> bool {
    merger.tier.spend(1);
    merger.tier.budget() < -MERGER_BUDGET
}

/// Makes `entry` the code that runs the goals of `procedure`.
///
/// # Safety
/// It must be an entry stub of `procedure`, which stays mapped until it is dropped from that.
pub(crate) unsafe fn install(procedure: ProcedureRef, entry: usize, is_saved: bool) {
    procedure.tier.is_saved.store(is_saved, Relaxed);
    // SAFETY: the caller vouches for it.
    unsafe { procedure.set_entry(entry) };
}

/// Puts what `other` gives for it in the place of the entry of `procedure`, or of its stand-in.
///
/// # Safety
/// As for [`install`], of what `other` gives.
pub(crate) unsafe fn replace_entry(
    procedure: ProcedureRef,
    other: impl Fn(usize) -> Option<usize>,
) {
    let was_cleared = procedure.entry() == 0;
    procedure.restore_entry();
    if let Some(entry) = other(procedure.entry()) {
        // SAFETY: the caller vouches for it.
        unsafe { procedure.set_entry(entry) };
    }
    if was_cleared {
        procedure.clear_entry();
    }
}

/// Makes `procedure` hot if it has run. If it has missed a clause in its code, the next miss renews that.
pub(crate) fn hasten(procedure: ProcedureRef) {
    let tier = &procedure.tier;
    if procedure.code().is_some() && procedure.profile.goals() > 0 && !tier.is_endless() {
        tier.set_budget(0);
        if tier.unseen_commits.load(Relaxed) > 0 {
            tier.unseen_commits.fetch_max(UNSEEN_COMMITS + instructions(procedure), Relaxed);
        }
    }
}

/// Notes that `procedure` no longer waits for the compiler's thread. If it still needs better code,
/// the next of its goals asks again.
pub(crate) fn end_request(procedure: ProcedureRef) {
    if procedure.tier.is_requested.swap(false, Relaxed) && !is_current(procedure) {
        procedure.clear_entry();
    }
}

/// Whether the stand-in of a hot `procedure` is as good as compiling can make it.
pub(crate) fn is_current(procedure: ProcedureRef) -> bool {
    !procedure.tier.is_outdated.load(Relaxed) && !procedure.tier.is_saved.load(Relaxed)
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

/// Lets the interpreter run a goal whose clause has no code. If those are frequent, the procedure is
/// compiled again.
fn note_unseen_clause(procedure: ProcedureRef) {
    let (tier, most) = (&procedure.tier, UNSEEN_COMMITS + instructions(procedure));
    let count = tier.unseen_commits.fetch_add(1, Relaxed);
    if count < most {
        procedure.clear_entry();
        return tier.set_budget(1);
    }
    procedure.drop_entry();
    if count == most {
        tier.is_outdated.store(true, Relaxed);
        tier.set_budget(0);
    }
}

/// Notes that compiled code has had to unwind for a call of `procedure`. If that has saved code, which
/// the caller cannot reach, it must come before the compiler once it is hot.
fn note_cold_call(procedure: ProcedureRef) {
    procedure.tier.spend(COLD_CALL_COST);
    if procedure.tier.is_saved.load(Relaxed) && is_hot(procedure) {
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
    if let ONLY_INTERPRETED | UNSEEN_CLAUSE = why {
        if why == UNSEEN_CLAUSE {
            note_unseen_clause(procedure);
        } else {
            give_up(procedure);
            procedure.drop_entry();
        }
        // SAFETY: the caller vouches for the context.
        unsafe { pe.leave(procedure, outputs, tails, reason::DEFERRED) };
        return;
    }
    // SAFETY: the caller vouches for the context.
    if unsafe { pe.leave(procedure, outputs, tails, why) } {
        match why {
            1 => note_late_suspension(procedure, pe.reductions()),
            reason::DEFERRED => note_cold_call(procedure),
            _ => {}
        }
    }
}
