//! Drives Cranelift: compiles functions in batches and makes them executable.
//!
//! A batch is written to fresh pages, which become executable only once they are no longer writable.

use std::mem::ManuallyDrop;

use cranelift_codegen::Context;
use cranelift_codegen::ir::UserFuncName;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_frontend::FunctionBuilderContext;
use cranelift_jit::{ArenaMemoryProvider, JITBuilder, JITModule};
use cranelift_module::{FuncId, Module, ModuleReloc, default_libcall_names};
use kl1_runtime::ProcedureRef;

use crate::backend::{self, Error, Setback, failure};
use crate::call_graph::CallGraph;
use crate::link::{Links, Target};
use crate::options::Options;
use crate::remarks::Remarks;
use crate::stack::MAX_FRAME_BYTES;
use crate::{analysis, emit, tiering};

/// The address space for all the code, small enough for a direct call to span it on every host.
const ARENA_BYTES: usize = 120 << 20;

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
        let mut entry = Some(Target::NativeEntry);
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
        while let Some((target, id)) = self.links.pending.pop() {
            let result = if must_stop() {
                Err(Setback::Interrupted)
            } else {
                self.define(&target, id, must_stop)
            };
            result.inspect_err(|_| self.links.pending.push((target, id)))?;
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

    /// Puts the Cranelift form of `target` in the context.
    fn generate(&mut self, target: &Target, id: FuncId) {
        self.context.clear();
        self.context.func.signature = self.links.signature(target);
        self.context.func.name = UserFuncName::user(0, id.as_u32());
        let Self { context, builder_context, links, graph, options, remarks, .. } = self;
        emit::emit(target, &mut context.func, builder_context, links, graph, *options, remarks);
    }

    /// Compiles `target` to host code in the context. A predicate that this fails for is left to
    /// the interpreter, and its function becomes a stub.
    fn translate(
        &mut self,
        target: &Target,
        id: FuncId,
        must_stop: &dyn Fn() -> bool,
    ) -> Result<(), Setback> {
        self.generate(target, id);
        let result = backend::compile(&mut self.context, &self.isa, must_stop);
        let (&Target::Predicate(procedure, _), false) =
            (target, matches!(result, Err(Setback::Interrupted)))
        else {
            return result;
        };
        if self.graph.predicate(procedure).is_none() {
            return result;
        }
        let frame = self.context.compiled_code().and_then(|code| code.buffer.frame_layout());
        let refusal = match result {
            // An audit is a test, which a fault of the compiler must not pass unnoticed.
            Err(setback) if self.options.audit => return Err(setback),
            Err(_) => "Cranelift has refused it",
            Ok(())
                if frame
                    .is_some_and(|frame| frame.frame_to_fp_offset as usize > MAX_FRAME_BYTES) =>
            {
                "its frame is too large"
            }
            Ok(()) => {
                tiering::note_function(procedure);
                return Ok(());
            }
        };
        self.graph.leave_to_interpreter(procedure, refusal);
        self.generate(target, id);
        backend::compile(&mut self.context, &self.isa, must_stop)
    }

    /// Compiles `target` and adds its code to the current batch.
    fn define(
        &mut self,
        target: &Target,
        id: FuncId,
        must_stop: &dyn Fn() -> bool,
    ) -> Result<(), Setback> {
        self.translate(target, id, must_stop)?;
        let code = self.context.compiled_code().ok_or_else(|| failure("Cranelift gave no code"))?;
        let relocations: Vec<ModuleReloc> = code
            .buffer
            .relocs()
            .iter()
            .map(|each| ModuleReloc::from_mach_reloc(each, &self.context.func, id))
            .collect();
        let alignment = u64::from(code.buffer.alignment).max(32);
        let defined = self.links.module.define_function_bytes(
            id,
            alignment,
            code.code_buffer(),
            &relocations,
        );
        Ok(defined.map_err(failure)?)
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
        self.generate(&target, id);
        if listing == Listing::Ir {
            return Ok(Some((self.remarks.take(), 0)));
        }
        let mut text = self.context.func.display().to_string();
        if listing == Listing::Assembly {
            self.context.set_disasm(true);
            if let Err(Setback::Failed(error)) =
                backend::compile(&mut self.context, &self.isa, &|| false)
            {
                return Err(error);
            }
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
