//! Puts the engines together.

use std::sync::Arc;

use kl1_interp::Interpreter;
use kl1_jit::{CodeCache, Jit};
use kl1_runtime::{Engine, Processor};

/// Interprets a predicate until it is hot, and then runs its host code.
pub(crate) struct Tiered {
    interpreter: Interpreter,
    jit: Jit,
}

impl Tiered {
    pub fn new(cache: Arc<CodeCache>) -> Self {
        Self { interpreter: Interpreter::for_cold_code(), jit: Jit::new(cache) }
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
}
