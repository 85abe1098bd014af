//! The engine of one processor. It runs the goals of hot procedures, and leaves the rest.

use std::sync::Arc;

use kl1_runtime::{Collector, Engine, Intrinsic, Native, ProcedureRef, Processor, Record};

use crate::backend::{Setback, failure};
use crate::cache::CodeCache;
use crate::options::{Options, Pass};
use crate::stack::Stack;
use crate::tiering;

pub struct Jit {
    cache: Arc<CodeCache>,
    /// The stack for compiled code, once there is some.
    stack: Option<Stack>,
}

impl Jit {
    pub fn new(cache: Arc<CodeCache>) -> Self {
        Self { cache, stack: None }
    }

    /// Whether the goals of `native` get an entry stub that does their usual work inline.
    fn inlines(&self, native: &Native) -> bool {
        let Options { passes, profile, collector, .. } = self.cache.options;
        native.intrinsic == Some(Intrinsic::Merge)
            && passes.has(Pass::Intrinsics)
            && !profile
            && collector != Collector::Lrc
    }

    /// Sees to code for `procedure`, which has no entry, if it is worth it.
    fn prepare(&self, procedure: ProcedureRef, processor: &mut Processor) {
        match (procedure.native(), self.cache.basics()) {
            (Some(_), None) => return,
            (Some(native), Some(basics)) if !self.inlines(native) => {
                // SAFETY: that stub runs any native, and the cache drops every entry before the code goes.
                return unsafe { tiering::install(procedure, basics.native_entry, false) };
            }
            (Some(_), _) if !tiering::merger_is_hot(procedure) && !self.cache.options.audit => {
                return;
            }
            (None, _) if !tiering::is_hot(procedure) => return,
            _ if tiering::is_current(procedure) && procedure.restore_entry() => return,
            _ => {}
        }
        match self.cache.request(procedure, processor.is_shared()) {
            Some(_) if procedure.restore_entry() => {}
            Some(is_new) => {
                if !is_new && self.cache.is_worth_helping() {
                    self.cache.help();
                }
                tiering::await_thread(procedure, is_new);
            }
            None if self.cache.is_busy() && procedure.profile.goals() > 0 => {
                tiering::postpone(procedure)
            }
            None => {
                match self.cache.compile_now(procedure, &|| processor.reached_limit().is_some()) {
                    Err(Setback::Interrupted) => processor.interrupt(),
                    Err(Setback::Failed(_)) if !procedure.restore_entry() => {
                        tiering::give_up(procedure)
                    }
                    _ => {}
                }
            }
        }
    }

    /// The dispatcher and a stack to run it on. Without a stack, `procedure` goes back to the interpreter.
    fn ready(&mut self, procedure: ProcedureRef) -> Option<(usize, &mut Stack)> {
        if self.stack.is_none() {
            let stack = Stack::new().inspect_err(|error| {
                self.cache.fail(failure(format_args!("there is no stack for it ({error})")));
                procedure.drop_entry();
                tiering::give_up(procedure);
            });
            self.stack = stack.ok();
        }
        Some((self.cache.basics()?.dispatcher, self.stack.as_mut()?))
    }
}

// SAFETY: it only calls the methods of the processor.
unsafe impl Engine for Jit {
    fn run(&mut self, processor: &mut Processor) {
        assert!(Arc::ptr_eq(processor.image(), &self.cache.image), "the code is for another image");
        assert!(self.cache.options.suit(processor.settings()), "the code is for other settings");
        self.cache.review_saved_code(processor.reductions());
        while let Some(goal) = processor.top_goal().filter(|_| !processor.slit_check_is_due()) {
            // SAFETY: a ready goal is in use.
            let procedure = unsafe { goal.procedure() };
            if procedure.entry() == 0 {
                self.prepare(procedure, processor);
            }
            let Some((dispatcher, stack)) =
                (procedure.entry() != 0).then(|| self.ready(procedure)).flatten()
            else {
                return;
            };
            // SAFETY: the cache has this dispatcher, and keeps its code for as long as it lives.
            unsafe { stack.dispatch(dispatcher, processor) };
        }
    }

    fn end_run(&mut self, processor: &mut Processor) {
        self.cache.end_run(&|| processor.reached_limit().is_some());
    }
}

impl Drop for Jit {
    fn drop(&mut self) {
        self.cache.abandon_thread();
    }
}
