//! The reference interpreter of KL1-B: each instruction does what its table says, and no more.
//!
//! # Safety
//!
//! Its functions are `unsafe` since they trust the code: the verifier has shown that each register
//! holds a live term of the type that its instruction needs, and that the MRB rules are kept. An
//! image holds no other code.

#![allow(unsafe_op_in_unsafe_fn, reason = "the functions share the contract above, and pass it on")]

mod body;
mod guard;
mod registers;

use std::sync::atomic::Ordering;

use kl1_runtime::abi::Goal;
use kl1_runtime::{Code, Engine, ProcedureRef, Processor, Record};

use guard::Verdict;
use registers::Registers;

/// Trying this many alternatives takes about as long as a whole goal.
const FAILURES_PER_GOAL: i64 = 4;

#[derive(Default)]
pub struct Interpreter {
    registers: Registers,
    /// The labels of the enclosing `try_me_else` instructions.
    alternatives: Vec<usize>,
    /// How many alternatives the running guard has tried in vain.
    failures: i64,
    leaves_hot_goals: bool,
}

impl Interpreter {
    /// An interpreter that runs every goal.
    pub fn new() -> Self {
        Self::default()
    }

    /// An interpreter that leaves a procedure to another engine once its budget is spent.
    pub fn for_cold_code() -> Self {
        Self { leaves_hot_goals: true, ..Self::default() }
    }

    fn leaves(&self, procedure: ProcedureRef) -> bool {
        self.leaves_hot_goals && procedure.tier.is_spent()
    }

    /// A record of the goal whose arguments are in the registers.
    unsafe fn save_goal(&self, pe: &mut Processor, procedure: ProcedureRef) -> Goal {
        pe.goal_with(procedure, self.registers.arguments(procedure.arity))
    }

    /// Reduces the goal in the registers, and gives the goal that its clause executes.
    unsafe fn reduce(
        &mut self,
        pe: &mut Processor,
        procedure: ProcedureRef,
        code: &Code,
    ) -> Option<ProcedureRef> {
        procedure.profile.count_goal();
        let verdict = self.guard(pe, code, procedure.arity);
        procedure.tier.spend(1 + std::mem::take(&mut self.failures) / FAILURES_PER_GOAL);
        if let Verdict::Commit(start) = verdict {
            pe.clear_waits();
            code.add_to_tally(start - 1);
            if code.builtin.is_none() {
                pe.count_reduction();
                if pe.is_profiled() {
                    procedure.counts.reductions.fetch_add(1, Ordering::Relaxed);
                    pe.trace_reduction(procedure, self.registers.arguments(procedure.arity));
                }
            }
            return self.body(pe, procedure, code, start);
        }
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

    /// Reduces a goal and those that it executes in turn, for as long as nothing else is to run first.
    unsafe fn run_goal(&mut self, pe: &mut Processor, mut procedure: ProcedureRef) {
        while let Some(next) = procedure.code().and_then(|code| self.reduce(pe, procedure, code)) {
            procedure = next;
            if pe.slit_check_is_due()
                || pe.has_woken_goals()
                || next.code().is_none()
                || self.leaves(next)
            {
                let goal = self.save_goal(pe, next);
                return pe.enqueue(goal);
            }
        }
    }
}

// SAFETY: it only calls the methods of the processor.
unsafe impl Engine for Interpreter {
    fn run(&mut self, pe: &mut Processor) {
        while let Some(goal) = pe.top_goal().filter(|_| !pe.slit_check_is_due()) {
            // SAFETY: a ready goal has live arguments, and its procedure has been verified.
            unsafe {
                let procedure = goal.procedure();
                match procedure.native() {
                    Some(native) => {
                        pe.pop_goal();
                        pe.run_native(goal, native);
                    }
                    None if self.leaves(procedure) => return,
                    None => {
                        pe.pop_goal();
                        self.registers.load(goal);
                        pe.free_goal(goal);
                        self.run_goal(pe, procedure);
                    }
                }
            }
        }
    }
}
