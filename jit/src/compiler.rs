//! Drives Cranelift: compiles functions in batches and makes them executable.
//!
//! A batch is written to fresh pages, which become executable only once they are no longer writable.

use std::mem::ManuallyDrop;

use cranelift_codegen::Context;
use cranelift_codegen::ir::{Function, UserFuncName};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_frontend::FunctionBuilderContext;
use cranelift_jit::{ArenaMemoryProvider, JITBuilder, JITModule};
use cranelift_module::{FuncId, Module, default_libcall_names};
use kl1_runtime::{Collector, Intrinsic, ProcedureRef};
use rustc_hash::FxHashMap;

use crate::backend::{self, Error, HostCode, Job, Setback, failure};
use crate::call_graph::CallGraph;
use crate::link::{Links, Target};
use crate::options::{Options, Pass};
use crate::remarks::Remarks;
use crate::stack::MAX_FRAME_BYTES;
use crate::{analysis, emit, tiering, trampoline};

/// The address space for all the code, small enough for a direct call to span it on every host.
const ARENA_BYTES: usize = 120 << 20;
const ALIGNMENT: u64 = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listing {
    /// The JIT's own IR, the plan of each clause, and the decisions of the passes.
    Ir,
    Clif,
    Assembly,
}

pub(crate) struct Compiler {
    options: Options,
    isa: OwnedTargetIsa,
    graph: CallGraph,
    links: ManuallyDrop<Links>,
    context: Context,
    builder_context: FunctionBuilderContext,
    remarks: Remarks,
}

impl Compiler {
    pub fn new(options: Options, remarks: Remarks) -> Result<Self, Error> {
        let isa = backend::host_isa(options.audit || cfg!(debug_assertions))?;
        let mut builder = JITBuilder::with_isa(isa.clone(), default_libcall_names());
        builder.memory_provider(Box::new(
            ArenaMemoryProvider::new_with_size(ARENA_BYTES).map_err(failure)?,
        ));
        Ok(Self {
            options,
            isa,
            graph: CallGraph::default(),
            links: ManuallyDrop::new(Links::new(JITModule::new(builder))),
            context: Context::new(),
            builder_context: FunctionBuilderContext::new(),
            remarks,
        })
    }

    /// Compiles `procedure`, its warm callees and its entry stub, and gives the address of the
    /// dispatcher. A procedure that cannot be compiled gets no entry.
    pub fn compile_entry(
        &mut self,
        procedure: ProcedureRef,
        must_stop: &dyn Fn() -> bool,
    ) -> Result<usize, Setback> {
        let is_merger =
            procedure.native().is_some_and(|native| native.intrinsic == Some(Intrinsic::Merge));
        let Options { passes, parallel, profile, collector, .. } = self.options;
        let is_inline = is_merger
            && passes.has(Pass::Intrinsics)
            && !parallel
            && !profile
            && collector != Collector::Lrc;
        let mut entry =
            Some(if is_inline { Target::MergerEntry(procedure) } else { Target::NativeEntry });
        if procedure.native().is_none() {
            analysis::analyse(&mut self.graph, procedure, self.options, &mut self.remarks);
            let function = Target::Predicate(procedure, self.graph.modes(procedure).clone());
            if tiering::take_outdated(procedure) {
                self.links.forget(&function);
                self.links.forget(&Target::Entry(procedure));
            }
            entry = self.graph.predicate(procedure).map(|_| Target::Entry(procedure));
            entry.iter().for_each(|_| _ = self.links.require(&function));
        }
        entry.iter().chain([&Target::Dispatcher]).for_each(|target| _ = self.links.require(target));
        self.compile_pending(must_stop)?;
        match entry
            .filter(|_| self.graph.refusal(procedure).is_none())
            .and_then(|entry| self.links.address(&entry))
        {
            // SAFETY: this is its entry stub, and the cache clears every entry before the code goes.
            Some(address) => unsafe { procedure.set_entry(address) },
            None => tiering::give_up(procedure),
        }
        Ok(self
            .links
            .address(&Target::Dispatcher)
            .ok_or_else(|| failure("the dispatcher is missing"))?)
    }

    /// Compiles all that is declared, and makes it executable.
    fn compile_pending(&mut self, must_stop: &dyn Fn() -> bool) -> Result<(), Setback> {
        if self.links.pending.is_empty() {
            return Ok(());
        }
        while !self.links.pending.is_empty() {
            let mut batch = FxHashMap::default();
            let result = self.compile_batch(&mut batch, must_stop);
            self.links.pending.extend(batch.into_iter().map(|(id, target)| (target, id)));
            result?;
        }
        backend::check_executable_memory()?;
        self.links.module.finalize_definitions().map_err(failure)?;
        self.links.fill_slots();
        Ok(())
    }

    /// The predicates that cannot be compiled, each with the reason.
    pub fn refusals(&self) -> impl Iterator<Item = (ProcedureRef, &str)> {
        self.graph.refusals()
    }

    /// The Cranelift form of `target`.
    fn generate(&mut self, target: &Target, id: FuncId) -> Function {
        let name = UserFuncName::user(0, id.as_u32());
        let mut function = Function::with_name_signature(name, self.links.signature(target));
        let Self { builder_context, links, graph, options, remarks, .. } = self;
        emit::emit(target, &mut function, builder_context, links, graph, *options, remarks);
        function
    }

    /// Compiles the pending functions and those that they call. `batch` keeps each until it is defined.
    fn compile_batch(
        &mut self,
        batch: &mut FxHashMap<FuncId, Target>,
        must_stop: &dyn Fn() -> bool,
    ) -> Result<(), Setback> {
        let mut jobs = Vec::new();
        while let Some((target, id)) = self.links.pending.pop_if(|_| !must_stop()) {
            if target == (Target::Trampoline { keeps_floats: false })
                && let Some(code) = trampoline::integer_trampoline()
            {
                self.links
                    .module
                    .define_function_bytes(id, ALIGNMENT, &code, &[])
                    .map_err(failure)?;
                continue;
            }
            jobs.push(Job { id, function: self.generate(&target, id) });
            batch.insert(id, target);
        }
        if must_stop() {
            return Err(Setback::Interrupted);
        }
        for (id, result) in backend::compile_all(jobs, &mut self.context, &self.isa, must_stop)? {
            if let Some(code) = self.accept(&batch[&id], result)? {
                let alignment = code.alignment.max(ALIGNMENT);
                self.links
                    .module
                    .define_function_bytes(id, alignment, &code.bytes, &code.relocations)
                    .map_err(failure)?;
                batch.remove(&id);
            }
        }
        Ok(())
    }

    /// The code of `target`, if it can be used. A predicate whose code cannot is left to the
    /// interpreter, and its function has to be generated again as a stub.
    fn accept(
        &mut self,
        target: &Target,
        result: Result<HostCode, Error>,
    ) -> Result<Option<HostCode>, Error> {
        let procedure = match *target {
            Target::Predicate(procedure, _) if self.graph.predicate(procedure).is_some() => {
                procedure
            }
            _ => return result.map(Some),
        };
        let refusal = match result {
            // An audit is a test, which a fault of the compiler must not pass unnoticed.
            Err(error) if self.options.audit => return Err(error),
            Err(_) => "Cranelift has refused it",
            Ok(code) if code.frame_bytes > MAX_FRAME_BYTES => "its frame is too large",
            Ok(code) => {
                tiering::note_function(procedure);
                return Ok(Some(code));
            }
        };
        self.graph.leave_to_interpreter(procedure, refusal);
        Ok(None)
    }

    /// The listing of a procedure's function and the size of its code, or `None` if it is too large
    /// to compile.
    pub fn list(
        &mut self,
        procedure: ProcedureRef,
        listing: Listing,
    ) -> Result<Option<(String, usize)>, Error> {
        analysis::analyse(&mut self.graph, procedure, self.options, &mut self.remarks);
        let Some(predicate) = self.graph.predicate(procedure) else { return Ok(None) };
        self.remarks.predicate(predicate, &self.graph);
        let target = Target::Predicate(procedure, self.graph.modes(procedure).clone());
        let id = self.links.require(&target);
        self.context.clear();
        self.context.func = self.generate(&target, id);
        if listing == Listing::Ir {
            return Ok(Some((self.remarks.take(), 0)));
        }
        let mut text = self.context.func.display().to_string();
        if listing == Listing::Assembly {
            self.context.set_disasm(true);
            backend::compile(&mut self.context, &self.isa)?;
            text = self
                .context
                .compiled_code()
                .and_then(|code| code.vcode.clone())
                .unwrap_or_default();
        }
        // Cranelift knows callees by number only.
        for (reference, name) in self.context.func.params.user_named_funcs().iter().rev() {
            let callee =
                self.links.module.declarations().get_function_decl(FuncId::from_u32(name.index));
            let callee = callee.name.as_deref().unwrap_or_default();
            text = text
                .replace(&format!("User({reference})"), callee)
                .replace(&format!("colocated {name}("), &format!("colocated {name} <{callee}> ("));
        }
        Ok(Some((text, self.context.compiled_code().map_or(0, |code| code.code_buffer().len()))))
    }
}

impl Drop for Compiler {
    fn drop(&mut self) {
        // SAFETY: this is the only place that takes the links. The compiler is dropped with the last
        // engine that shares it, so none of its code is running or will run.
        unsafe { ManuallyDrop::take(&mut self.links).module.free_memory() }
    }
}
