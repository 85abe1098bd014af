//! Drives Cranelift: compiles functions in batches and makes them executable.
//!
//! A batch is written to fresh pages, which become executable only once they are no longer writable.

use std::mem::ManuallyDrop;

use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::UserFuncName;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::FunctionBuilderContext;
use cranelift_jit::{ArenaMemoryProvider, JITBuilder, JITModule};
use cranelift_module::{FuncId, Module, ModuleReloc, default_libcall_names};
use kl1_runtime::ProcedureRef;
use target_lexicon::PointerWidth;

use crate::call_graph::CallGraph;
use crate::link::{Links, Target};
use crate::options::Options;
use crate::remarks::Remarks;
use crate::stack::MAX_FRAME_BYTES;
use crate::{analysis, emit, tiering};

/// The address space for all the code, small enough for a direct call to span it on every host.
const ARENA_BYTES: usize = 120 << 20;

#[derive(Clone, Debug, thiserror::Error)]
#[error("cannot generate host code: {0}")]
pub struct Error(String);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listing {
    /// The JIT's own IR, the plan of each clause, and the decisions of the passes.
    Ir,
    Clif,
    Assembly,
}

pub(crate) struct Compiler {
    options: Options,
    graph: CallGraph,
    links: ManuallyDrop<Links>,
    context: Context,
    builder_context: FunctionBuilderContext,
    remarks: Remarks,
}

fn failure(error: impl std::fmt::Display) -> Error {
    Error(error.to_string())
}

impl Compiler {
    pub fn new(options: Options, remarks: Remarks) -> Result<Self, Error> {
        let mut flags = settings::builder();
        let verify = if options.audit || cfg!(debug_assertions) { "true" } else { "false" };
        for (name, value) in [
            ("opt_level", "speed"),
            ("enable_verifier", verify),
            ("enable_pinned_reg", "true"),
            ("preserve_frame_pointers", "true"),
            ("unwind_info", "false"),
        ] {
            flags.set(name, value).map_err(failure)?;
        }
        let isa = cranelift_native::builder()
            .map_err(failure)?
            .finish(settings::Flags::new(flags))
            .map_err(failure)?;
        if isa.triple().pointer_width() != Ok(PointerWidth::U64) {
            return Err(failure("the host is not a 64-bit machine"));
        }
        let mut builder = JITBuilder::with_isa(isa, default_libcall_names());
        builder.memory_provider(Box::new(
            ArenaMemoryProvider::new_with_size(ARENA_BYTES).map_err(failure)?,
        ));
        Ok(Self {
            options,
            graph: CallGraph::default(),
            links: ManuallyDrop::new(Links::new(JITModule::new(builder))),
            context: Context::new(),
            builder_context: FunctionBuilderContext::new(),
            remarks,
        })
    }

    /// Compiles `procedure`, its warm callees and its entry stub, and gives the address of the
    /// dispatcher. A procedure that is too large to compile gets no entry.
    pub fn compile_entry(&mut self, procedure: ProcedureRef) -> Result<usize, Error> {
        let entry = match procedure.native() {
            Some(_) => Target::NativeEntry,
            None => {
                analysis::analyse(&mut self.graph, procedure, self.options, &mut self.remarks);
                let function = Target::Predicate(procedure, self.graph.modes(procedure).clone());
                if tiering::take_outdated(procedure) {
                    self.links.forget(&function);
                    self.links.forget(&Target::Entry(procedure));
                }
                self.links.require(&function);
                Target::Entry(procedure)
            }
        };
        self.links.require(&entry);
        self.links.require(&Target::Dispatcher);
        if !self.links.pending.is_empty() {
            while let Some((target, id)) = self.links.pending.pop() {
                self.define(&target, id)?;
            }
            self.links.module.finalize_definitions().map_err(failure)?;
            self.links.fill_slots();
        }
        if procedure.native().is_some() || self.graph.predicate(procedure).is_some() {
            // SAFETY: this is its entry stub, and the cache clears every entry before the code goes.
            unsafe { procedure.set_entry(self.links.address(&entry).unwrap_or(0)) };
        } else {
            tiering::give_up(procedure);
        }
        self.links.address(&Target::Dispatcher).ok_or_else(|| failure("the dispatcher is missing"))
    }

    /// Puts the Cranelift form of `target` in the context.
    fn generate(&mut self, target: &Target, id: FuncId) {
        self.context.clear();
        self.context.func.signature = self.links.signature(target);
        self.context.func.name = UserFuncName::user(0, id.as_u32());
        let Self { context, builder_context, links, graph, options, remarks } = self;
        emit::emit(target, &mut context.func, builder_context, links, graph, *options, remarks);
    }

    /// Compiles the function in the context to host code.
    fn translate(&mut self) -> Result<(), Error> {
        let result = self.context.compile(self.links.module.isa(), &mut ControlPlane::default());
        result.map(|_| ()).map_err(|error| failure(format_args!("{:?}", error.inner)))
    }

    /// Compiles `target` and adds its code to the current batch.
    fn define(&mut self, target: &Target, id: FuncId) -> Result<(), Error> {
        self.generate(target, id);
        self.translate()?;
        let Some(code) = self.context.compiled_code() else {
            return Err(failure("Cranelift gave no code"));
        };
        if let Target::Predicate(procedure, _) = *target {
            if code
                .buffer
                .frame_layout()
                .is_some_and(|frame| frame.frame_to_fp_offset as usize > MAX_FRAME_BYTES)
            {
                self.graph.leave_to_interpreter(procedure);
                return self.define(target, id);
            }
            if self.graph.predicate(procedure).is_some() {
                tiering::note_function(procedure);
            }
        }
        let relocations: Vec<ModuleReloc> = code
            .buffer
            .relocs()
            .iter()
            .map(|each| ModuleReloc::from_mach_reloc(each, &self.context.func, id))
            .collect();
        let alignment = u64::from(code.buffer.alignment).max(32);
        self.links
            .module
            .define_function_bytes(id, alignment, code.code_buffer(), &relocations)
            .map_err(failure)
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
            self.translate()?;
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
