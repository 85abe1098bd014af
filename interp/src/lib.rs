//! The reference interpreter of KL1-B: each instruction does what its table says, and no more.

mod body;
mod guard;
mod registers;

use std::sync::atomic::Ordering;

use kl1_runtime::abi::{Goal, REDUCTION};
use kl1_runtime::{Body, Code, Engine, ProcedureRef, Processor};

use guard::Verdict;
use registers::Registers;

#[derive(Default)]
pub struct Interpreter {
    registers: Registers,
    /// The labels of the enclosing `try_me_else` instructions.
    alternatives: Vec<usize>,
    leaves_hot_goals: bool,
}

impl Interpreter {
    /// An interpreter that runs every goal.
    pub fn new() -> Self {
        Self::default()
    }

    /// An interpreter that leaves the goals of hot procedures to another engine.
    pub fn for_cold_code() -> Self {
        Self { leaves_hot_goals: true, ..Self::default() }
    }

    fn leaves(&self, procedure: ProcedureRef) -> bool {
        self.leaves_hot_goals && procedure.profile.is_hot()
    }

    /// A record of the goal whose arguments are in the registers.
    fn save_goal(&self, pe: &mut Processor, procedure: ProcedureRef) -> Goal {
        pe.goal_with(procedure, self.registers.arguments(procedure.arity))
    }

    /// Reduces the goal in the registers, and gives the goal that its clause executes.
    fn reduce(
        &mut self,
        pe: &mut Processor,
        procedure: ProcedureRef,
        code: &Code,
    ) -> Option<ProcedureRef> {
        procedure.profile.count_goal();
        let verdict = self.guard(pe, code, procedure.arity);
        if let Verdict::Commit(start) = verdict {
            pe.clear_waits();
            code.add_to_tally(start - 1);
            if code.builtin.is_none() {
                pe.context.count += REDUCTION;
                if pe.settings.profile {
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
    fn run_goal(&mut self, pe: &mut Processor, mut procedure: ProcedureRef) {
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

impl Engine for Interpreter {
    fn run(&mut self, pe: &mut Processor) {
        while let Some(goal) = pe.context.ready.filter(|_| !pe.slit_check_is_due()) {
            let procedure = goal.procedure();
            match procedure.body() {
                Body::Native(native) => {
                    pe.pop_goal();
                    pe.run_native(goal, native);
                }
                Body::Code(_) if self.leaves(procedure) => return,
                Body::Code(_) => {
                    pe.pop_goal();
                    self.registers.load(goal);
                    pe.free_goal(goal);
                    self.run_goal(pe, procedure);
                }
            }
        }
    }
}
