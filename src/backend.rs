//! Puts the engines together.

use std::sync::Arc;

use kl1_interp::QuickInterpreter;
use kl1_jit::{CodeCache, Jit};
use kl1_runtime::{Engine, Processor};

/// Interprets a predicate until it is hot, and then runs its host code.
pub(crate) struct Tiered {
    interpreter: QuickInterpreter,
    jit: Jit,
}

impl Tiered {
    pub fn new(cache: Arc<CodeCache>) -> Self {
        // SAFETY: the JIT runs first, and refuses a processor of any image but the cache's.
        Self { interpreter: unsafe { QuickInterpreter::new() }, jit: Jit::new(cache) }
    }
}

// SAFETY: it only calls the methods of the processor.
unsafe impl Engine for Tiered {
    fn run(&mut self, processor: &mut Processor) {
        while processor.top_goal().is_some() && !processor.slit_check_is_due() {
            self.jit.run(processor);
            self.interpreter.run(processor);
        }
    }

    fn end_run(&mut self, processor: &mut Processor) {
        self.jit.end_run(processor);
    }
}
