//! The reference interpreter of KL1-B: each instruction does what its table says, and no more. The
//! module `quick` builds on it for speed, and adds nothing to the semantics.
//!
//! # Safety
//!
//! Its functions are `unsafe` since they trust the code: the verifier has shown that each register
//! holds a live term of the type that its instruction needs, and that the MRB rules are kept. An
//! image holds no other code.

#![allow(unsafe_op_in_unsafe_fn, reason = "the functions share the contract above, and pass it on")]

mod body;
mod guard;
mod quick;
mod registers;

use std::sync::atomic::Ordering;

use kl1_runtime::abi::Goal;
use kl1_runtime::{Code, Engine, ProcedureRef, Processor, Record};

use guard::Verdict;
pub use quick::QuickInterpreter;
use registers::Registers;

/// Trying this many alternatives takes about as long as a whole goal.
const FAILURES_PER_GOAL: usize = 4;

#[derive(Default)]
pub struct Interpreter {
    registers: Registers,
    /// The labels of the enclosing `try_me_else` instructions.
    alternatives: Vec<usize>,
    /// How many alternatives the running guard has tried in vain.
    failures: usize,
    leaves_hot_goals: bool,
}

impl Interpreter {
    /// An interpreter that runs every goal.
    pub fn new() -> Self {
        Self::default()
    }

    #[inline]
    fn leaves(&self, procedure: ProcedureRef) -> bool {
        self.leaves_hot_goals && (procedure.tier.is_spent() || procedure.entry() != 0)
    }

    /// A record of the goal whose arguments are in the registers.
    unsafe fn save_goal(&self, pe: &mut Processor, procedure: ProcedureRef) -> Goal {
        pe.goal_with(procedure, self.registers.arguments(procedure.arity))
    }

    /// Counts a goal whose guards have been tried.
    #[inline(always)]
    fn count_goal(&mut self, procedure: ProcedureRef) {
        procedure.profile.count_goal();
        procedure.tier.spend(1 + (std::mem::take(&mut self.failures) / FAILURES_PER_GOAL) as i64);
    }

    /// Executes the `commit` instruction at `at`.
    #[inline(always)]
    unsafe fn commit(
        &mut self,
        pe: &mut Processor,
        procedure: ProcedureRef,
        code: &Code,
        at: usize,
    ) {
        self.count_goal(procedure);
        pe.clear_waits();
        code.add_to_tally(at);
        if code.builtin.is_none() {
            pe.count_reduction();
            if pe.is_profiled() {
                procedure.counts.reductions.fetch_add(1, Ordering::Relaxed);
                pe.trace_reduction(procedure, self.registers.arguments(procedure.arity));
            }
        }
    }

    /// Suspends or fails the goal in the registers, which has committed to no clause and so executes none.
    #[inline(never)]
    unsafe fn give_up(
        &mut self,
        pe: &mut Processor,
        procedure: ProcedureRef,
        code: &Code,
        verdict: Verdict,
    ) -> Option<ProcedureRef> {
        self.count_goal(procedure);
        let goal = self.save_goal(pe, procedure);
        if let Verdict::DivisionByZero(at) = verdict {
            pe.fail_division(goal, code.lines[at]);
        } else if pe.has_waits() {
            procedure.profile.count_suspension();
            pe.suspend(goal);
        } else {
            pe.fail(goal);
        }
        None
    }

    /// Reduces the goal in the registers, and gives the goal that its clause executes.
    unsafe fn reduce(
        &mut self,
        pe: &mut Processor,
        procedure: ProcedureRef,
        code: &Code,
    ) -> Option<ProcedureRef> {
        match self.guard(pe, code, procedure.arity) {
            Verdict::Commit(at) => {
                self.commit(pe, procedure, code, at);
                self.body(pe, procedure, code, at + 1)
            }
            verdict => self.give_up(pe, procedure, code, verdict),
        }
    }

    /// Runs ready goals until a slit-check is due, or one is for another engine. `reduce` does what
    /// [`Self::reduce`] does.
    #[inline(always)]
    fn run_with(
        &mut self,
        pe: &mut Processor,
        mut reduce: impl FnMut(&mut Self, &mut Processor, ProcedureRef, &Code) -> Option<ProcedureRef>,
    ) {
        while let Some(goal) = pe.top_goal().filter(|_| !pe.slit_check_is_due()) {
            // SAFETY: a ready goal has live arguments, and its procedure has been verified.
            unsafe {
                let mut procedure = goal.procedure();
                if let Some(native) = procedure.native() {
                    pe.pop_goal();
                    pe.run_native(goal, native);
                    continue;
                } else if self.leaves(procedure) {
                    return;
                }
                pe.pop_goal();
                self.registers.load(goal);
                pe.free_goal(goal);
                // The goal that a clause executes needs no record, unless something else is to run first.
                while let Some(next) =
                    procedure.code().and_then(|code| reduce(self, pe, procedure, code))
                {
                    procedure = next;
                    if pe.slit_check_is_due()
                        || pe.has_woken_goals()
                        || next.code().is_none()
                        || self.leaves(next)
                    {
                        let goal = self.save_goal(pe, next);
                        pe.enqueue(goal);
                        break;
                    }
                }
            }
        }
    }
}

// SAFETY: it only calls the methods of the processor.
unsafe impl Engine for Interpreter {
    fn run(&mut self, pe: &mut Processor) {
        // SAFETY: the registers hold a goal of the procedure, whose code has been verified.
        self.run_with(pe, |this, pe, procedure, code| unsafe { this.reduce(pe, procedure, code) });
    }
}
