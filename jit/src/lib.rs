//! Compiles KL1-B to host code with Cranelift, as predicates become hot.
//!
//! `lift` turns a predicate into the form of `ir`. `analysis` chooses its modes and keeps them in
//! the `call_graph`. `emit` makes a `plan` of each clause and generates Cranelift's form,
//! consulting the `passes`. `compiler` and `link` make that executable. `remarks` records the
//! decisions for `kl1 emit ir`, and `tests/layers.rs` has the order in which modules may import one
//! another.

mod analysis;
mod backend;
mod call_graph;
mod compiler;
mod emit;
mod ir;
mod lift;
mod link;
mod options;
mod passes;
mod plan;
mod remarks;
mod stack;
mod text;
mod tiering;
mod traits;
mod trampoline;

use std::sync::Arc;
use std::time::{Duration, Instant};

use kl1_runtime::{Engine, Image, ProcedureRef, Processor, Record};
use parking_lot::{Mutex, MutexGuard};

pub use backend::Error;
use backend::{Setback, failure};
use compiler::Compiler;
pub use compiler::Listing;
pub use options::{Options, Pass, Passes};
use remarks::Remarks;
use stack::Stack;
pub use tiering::budget;

#[derive(Default)]
struct Progress {
    /// Made when the first predicate is hot, so that a short run never starts Cranelift.
    compiler: Option<Compiler>,
    time: Duration,
    error: Option<Error>,
}

/// The compiled code of one image, which all its processors share. An image has at most one.
pub struct CodeCache {
    options: Options,
    progress: Mutex<Progress>,
    image: Arc<Image>,
}

impl CodeCache {
    pub fn new(image: Arc<Image>, options: Options) -> Arc<Self> {
        Arc::new(Self { options, progress: Mutex::default(), image })
    }

    fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock()
    }

    fn is_busy(&self) -> bool {
        self.progress.is_locked()
    }

    pub fn compile_time(&self) -> Duration {
        self.progress().time
    }

    /// Why compilation has stopped, if it has. What was not compiled by then is interpreted.
    pub fn error(&self) -> Option<Error> {
        self.progress().error.clone()
    }

    /// The predicates that have run but cannot be compiled, each with the reason, in the order of their names.
    pub fn refusals(&self) -> Vec<(String, String)> {
        let progress = self.progress();
        let refusals = progress.compiler.iter().flat_map(Compiler::refusals);
        let mut refusals: Vec<_> = refusals
            .filter(|(procedure, _)| procedure.profile.goals() > 0)
            .map(|(procedure, reason)| (procedure.name.to_string(), reason.into()))
            .collect();
        refusals.sort();
        refusals
    }

    /// Compiles `procedure` and its entry stub if it can, and gives the address of the dispatcher.
    /// Once compilation has failed, it fails at once.
    fn compile(
        &self,
        procedure: ProcedureRef,
        must_stop: &dyn Fn() -> bool,
    ) -> Result<usize, Setback> {
        let (progress, started) = (&mut *self.progress(), Instant::now());
        if let Some(error) = &progress.error {
            return Err(error.clone().into());
        }
        let result = match &mut progress.compiler {
            Some(compiler) => compiler.compile_entry(procedure, must_stop),
            none => backend::check_executable_memory()
                .and_then(|()| Compiler::new(self.options, Remarks::default()))
                .map_err(Setback::Failed)
                .and_then(|compiler| none.insert(compiler).compile_entry(procedure, must_stop)),
        };
        progress.time += started.elapsed();
        if let Err(Setback::Failed(error)) = &result {
            progress.error = Some(error.clone());
        }
        result
    }
}

impl Drop for CodeCache {
    fn drop(&mut self) {
        self.image.procedures().for_each(|procedure| procedure.clear_entry());
    }
}

/// The listing of each procedure with the size of its code, which is 0 except for assembly. A
/// procedure that is too large to compile has `None`.
pub fn list(
    image: &Arc<Image>,
    procedures: &[ProcedureRef],
    options: Options,
    listing: Listing,
) -> Result<Vec<Option<(String, usize)>>, Error> {
    let remarks =
        if listing == Listing::Ir { Remarks::recording(image.clone()) } else { Remarks::default() };
    let mut compiler = Compiler::new(options, remarks)?;
    procedures.iter().map(|&procedure| compiler.list(procedure, listing)).collect()
}

/// The engine of one processor. It runs the goals of hot procedures, and leaves the rest.
pub struct Jit {
    cache: Arc<CodeCache>,
    /// The address of the dispatcher and a stack to run it on, once there is compiled code.
    ready: Option<(usize, Stack)>,
}

impl Jit {
    pub fn new(cache: Arc<CodeCache>) -> Self {
        Self { cache, ready: None }
    }

    /// Compiles `procedure` if it is hot, and tells whether its goals can now run as host code.
    fn prepare(&mut self, procedure: ProcedureRef, processor: &mut Processor) -> bool {
        let has_entry = || procedure.entry() != 0;
        if has_entry() && self.ready.is_some() {
            return true;
        }
        let is_worth_it = if procedure.native().is_some() {
            self.ready.is_some()
        } else {
            tiering::is_hot(procedure)
        };
        if !is_worth_it {
            return false;
        }
        if self.cache.is_busy() && procedure.profile.goals() > 0 {
            tiering::postpone(procedure);
            return false;
        }
        match self.cache.compile(procedure, &|| processor.reached_limit().is_some()) {
            Ok(dispatcher) if self.ready.is_none() => match Stack::new() {
                Ok(stack) => self.ready = Some((dispatcher, stack)),
                Err(error) => {
                    self.cache.progress().error =
                        Some(failure(format_args!("there is no stack for it ({error})")))
                }
            },
            Ok(_) | Err(Setback::Failed(_)) => {}
            Err(Setback::Interrupted) => {
                processor.interrupt();
                return false;
            }
        }
        let prepared = has_entry() && self.ready.is_some();
        if !prepared {
            tiering::give_up(procedure);
        }
        prepared
    }
}

// SAFETY: it only calls the methods of the processor.
unsafe impl Engine for Jit {
    fn run(&mut self, processor: &mut Processor) {
        assert!(Arc::ptr_eq(processor.image(), &self.cache.image), "the code is for another image");
        assert!(self.cache.options.suit(processor.settings()), "the code is for other settings");
        while let Some(goal) = processor.top_goal().filter(|_| !processor.slit_check_is_due())
            // SAFETY: a ready goal is in use.
            && self.prepare(unsafe { goal.procedure() }, processor)
            && let Some((dispatcher, stack)) = &mut self.ready
        {
            // SAFETY: the cache compiled this dispatcher, and keeps its code for as long as it lives.
            unsafe { stack.dispatch(*dispatcher, processor) };
        }
    }
}
