//! Drives Cranelift: compiles functions in batches and makes them executable.
//!
//! A batch is written to fresh pages, which become executable only once they are no longer writable.

use std::mem::ManuallyDrop;

use cranelift_codegen::Context;
use cranelift_codegen::binemit::Reloc;
use cranelift_codegen::ir::{Function, UserFuncName};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_frontend::FunctionBuilderContext;
use cranelift_module::{FuncId, Module, ModuleRelocTarget};
use kl1_runtime::ProcedureRef;
use rustc_hash::FxHashMap;

use crate::archive::{Archive, Census, Kept};
use crate::assembly::Assembly;
use crate::backend::{self, ALIGNMENT, Error, HostCode, Job, Setback, Span, failure};
use crate::call_graph::CallGraph;
use crate::link::{Links, Target};
use crate::marks::Mark;
use crate::options::Options;
use crate::remarks::Remarks;
use crate::stack::MAX_FRAME_BYTES;
use crate::symbol::{self, Symbol};
use crate::workshop::{Terms, Workshop};
use crate::{analysis, emit, tiering, trampoline};

/// The address space for all the code, small enough for a direct call to span it on every host.
const ARENA_BYTES: usize = 120 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listing {
    /// The JIT's own IR, the plan of each clause, and the decisions of the passes.
    Ir,
    Clif,
    /// Cranelift's own account of the host code, for a host whose code cannot be disassembled.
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
    workshop: Workshop,
    /// If the code is to be saved, what that needs to know of each function.
    outlines: Vec<Outline>,
    archive: Archive,
}

/// The size of a function, and the offset of each address in it.
struct Outline {
    id: FuncId,
    bytes: usize,
    symbols: Vec<(u32, Symbol)>,
}

/// The entry points that every processor needs.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(crate) struct Basics {
    pub dispatcher: usize,
    pub native_entry: usize,
}

/// Code that works wherever it is put, once its symbols are filled in. Its addresses are offsets.
pub(crate) struct Extract {
    pub bytes: Vec<u8>,
    pub symbols: Vec<(u32, Symbol)>,
    pub basics: Basics,
    pub entries: Vec<(ProcedureRef, usize)>,
}

impl Compiler {
    pub fn new(options: Options, remarks: Remarks, workshop: Workshop) -> Result<Self, Error> {
        let isa = backend::host_isa(options.audit || cfg!(debug_assertions))?;
        Ok(Self {
            options,
            graph: CallGraph::default(),
            links: ManuallyDrop::new(Links::new(backend::new_module(isa.clone(), ARENA_BYTES)?)),
            isa,
            context: Context::new(),
            builder_context: FunctionBuilderContext::new(),
            remarks,
            workshop,
            outlines: Vec::new(),
            archive: Archive::default(),
        })
    }

    /// Declares the function and the entry stub of a predicate, or the stub of a merger, and gives the stub.
    fn require_entry(&mut self, procedure: ProcedureRef) -> Option<Target> {
        let mut entry = Target::MergerEntry(procedure);
        if procedure.native().is_none() {
            analysis::analyse(&mut self.graph, procedure, self.options, &mut self.remarks);
            let modes = self.graph.modes(procedure);
            if tiering::take_outdated(procedure) {
                self.links.forget(procedure, modes);
            }
            self.graph.predicate(procedure)?;
            self.links.require(&Target::Predicate(procedure, modes.clone()));
            entry = Target::Entry(procedure);
        }
        self.links.require(&entry);
        Some(entry)
    }

    /// Compiles `procedures`, their warm callees and their entry stubs, and gives the address of each
    /// stub. A procedure that cannot be compiled has none.
    pub fn compile_entries(
        &mut self,
        procedures: &[ProcedureRef],
        terms: Terms<'_>,
    ) -> Result<(Basics, Vec<Option<usize>>), Setback> {
        let entries: Vec<_> = procedures.iter().map(|&each| self.require_entry(each)).collect();
        let basics = [Target::Dispatcher, Target::NativeEntry];
        basics.iter().for_each(|target| _ = self.links.require(target));
        self.compile_pending(terms)?;
        let [dispatcher, native_entry] =
            basics.map(|target| self.links.address(&target).expect("it has been required"));
        let address = |(&procedure, entry): (_, Option<Target>)| {
            self.links.address(&entry.filter(|_| self.graph.refusal(procedure).is_none())?)
        };
        Ok((
            Basics { dispatcher, native_entry },
            procedures.iter().zip(entries).map(address).collect(),
        ))
    }

    /// Whether all that `procedure` lacks is its entry stub, if that.
    pub fn has_function(&self, procedure: ProcedureRef) -> bool {
        self.graph.contains(procedure)
            && self.links.has_function(procedure, self.graph.modes(procedure))
    }

    /// The predicates that have lately become loops of other functions, and have no function of their own.
    pub fn take_joined(&mut self) -> Vec<ProcedureRef> {
        let joined = std::mem::take(&mut self.links.joined);
        joined.into_iter().filter(|&procedure| !self.has_function(procedure)).collect()
    }

    /// Compiles `procedures` and all that they call, as code to be saved.
    pub fn extract(
        &mut self,
        procedures: &[ProcedureRef],
        terms: Terms<'_>,
    ) -> Result<Extract, Setback> {
        self.links.symbols = Some(Vec::new());
        let (basics, entries) = self.compile_entries(procedures, terms)?;
        let code = |outline: &Outline| self.links.module.get_finalized_function(outline.id);
        let start = self.outlines.iter().map(|outline| code(outline).addr()).min().unwrap_or(0);
        let (mut bytes, mut symbols) = (Vec::new(), Vec::new());
        for outline in &self.outlines {
            let offset = code(outline).addr() - start;
            bytes.resize(bytes.len().max(offset + outline.bytes), 0);
            // SAFETY: the module keeps a function of this size there, readable and finished.
            let function = unsafe { std::slice::from_raw_parts(code(outline), outline.bytes) };
            bytes[offset..][..outline.bytes].copy_from_slice(function);
            symbols
                .extend(outline.symbols.iter().map(|&(at, symbol)| (offset as u32 + at, symbol)));
        }
        let entries = procedures.iter().zip(entries);
        Ok(Extract {
            bytes,
            symbols,
            basics: Basics {
                dispatcher: basics.dispatcher - start,
                native_entry: basics.native_entry - start,
            },
            entries: entries
                .filter_map(|(&procedure, entry)| Some((procedure, entry? - start)))
                .collect(),
        })
    }

    /// Compiles all that is declared, and makes it executable.
    fn compile_pending(&mut self, terms: Terms<'_>) -> Result<(), Setback> {
        if self.links.pending.is_empty() {
            return Ok(());
        }
        while !self.links.pending.is_empty() {
            let mut batch = FxHashMap::default();
            let result = self.compile_batch(&mut batch, terms);
            self.links.pending.extend(batch.into_iter().map(|(id, target)| (target, id)));
            result?;
        }
        Ok(self.publish()?)
    }

    /// Makes all that is defined executable, and lets the slots lead to it.
    fn publish(&mut self) -> Result<(), Error> {
        self.archive.define_twins(&mut self.links)?;
        backend::check_executable_memory()?;
        self.links.module.finalize_definitions().map_err(failure)?;
        self.links.fill_slots();
        Ok(())
    }

    /// Gives every function a twin with counters, now and from now on. Gives the new entry points, and
    /// the address of each twin by that of its original.
    pub fn start_counting(
        &mut self,
        terms: Terms<'_>,
    ) -> Result<(Basics, FxHashMap<usize, usize>), Setback> {
        self.compile_pending(terms)?;
        self.archive.start_counting();
        self.publish()?;
        Ok((self.compile_entries(&[], terms)?.0, self.links.switch_to_twins()))
    }

    pub fn census(&self) -> Result<Census, Error> {
        self.archive.census(&self.links)
    }

    /// The predicates that cannot be compiled, each with the reason.
    pub fn refusals(&self) -> impl Iterator<Item = (ProcedureRef, &str)> {
        self.graph.refusals()
    }

    /// The Cranelift form of `target`, with its marks if the code is kept.
    fn generate(&mut self, target: &Target, id: FuncId) -> (Function, Vec<Mark>) {
        let name = UserFuncName::user(0, id.as_u32());
        let mut function = Function::with_name_signature(name, self.links.signature(target));
        let Self { builder_context, links, graph, options, remarks, .. } = self;
        let marks =
            emit::emit(target, &mut function, builder_context, links, graph, *options, remarks);
        (function, marks)
    }

    /// Compiles the pending functions and those that they call. `batch` keeps each until it is defined.
    fn compile_batch(
        &mut self,
        batch: &mut FxHashMap<FuncId, Target>,
        terms: Terms<'_>,
    ) -> Result<(), Setback> {
        let (mut jobs, mut all_marks) = (Vec::new(), FxHashMap::default());
        while let Some((target, id)) = self.links.pending.pop_if(|_| !(terms.must_stop)()) {
            if target == (Target::Trampoline { keeps_floats: false })
                && let Some(address) = trampoline::assembly(&symbol::ENTRY_POINTS)
            {
                let address = if self.links.symbols.is_some() { 0 } else { address };
                let bytes = [&trampoline::JUMP[..], &address.to_le_bytes()].concat();
                let symbols = vec![(trampoline::JUMP.len() as u32, Symbol::Trampoline)];
                self.outlines.push(Outline { id, bytes: bytes.len(), symbols });
                let code = HostCode {
                    bytes,
                    alignment: ALIGNMENT,
                    relocations: Vec::new(),
                    frame_bytes: 0,
                    spans: vec![Span { bytes: 0..trampoline::JUMP.len(), mark: 0 }],
                };
                self.define(Kept { id, target, code, marks: Vec::new() })?;
                continue;
            }
            let (function, marks) = self.generate(&target, id);
            jobs.push(Job { id, function });
            all_marks.extend(self.options.keeps_code.then_some((id, marks)));
            batch.insert(id, target);
        }
        if (terms.must_stop)() {
            return Err(Setback::Interrupted);
        }
        for (id, result) in self.workshop.compile_all(jobs, &mut self.context, &self.isa, terms)? {
            if let Some(mut code) = self.accept(&batch[&id], result)? {
                self.outline(id, &mut code)?;
                let marks = all_marks.remove(&id).unwrap_or_default();
                self.define(Kept { id, target: batch[&id].clone(), code, marks })?;
                batch.remove(&id);
            }
        }
        Ok(())
    }

    fn define(&mut self, function: Kept) -> Result<(), Error> {
        let Kept { id, code, .. } = &function;
        let alignment = code.alignment.max(ALIGNMENT);
        (self.links.module.define_function_bytes(*id, alignment, &code.bytes, &code.relocations))
            .map_err(failure)?;
        if self.options.keeps_code {
            self.archive.keep(function);
        }
        Ok(())
    }

    /// If the code is to be saved, takes its symbols from its relocations, and notes them.
    fn outline(&mut self, id: FuncId, code: &mut HostCode) -> Result<(), Error> {
        let Some(known) = &self.links.symbols else { return Ok(()) };
        let mut symbols = Vec::new();
        for relocation in std::mem::take(&mut code.relocations) {
            match (relocation.kind, &relocation.name) {
                (Reloc::Abs8, &ModuleRelocTarget::User { namespace: symbol::NAMESPACE, index })
                    if relocation.addend == 0 =>
                {
                    symbols.push((relocation.offset, known[index as usize]))
                }
                (Reloc::X86CallPCRel4 | Reloc::Arm64Call, ModuleRelocTarget::User { .. }) => {
                    code.relocations.push(relocation)
                }
                (kind, _) => {
                    return Err(failure(format_args!("a relocation {kind} cannot be saved")));
                }
            }
        }
        self.outlines.push(Outline { id, bytes: code.bytes.len(), symbols });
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

    /// Declares the function of `procedure` for a listing, unless it is too large to compile.
    fn declare(&mut self, procedure: ProcedureRef) -> Option<(Target, FuncId)> {
        analysis::analyse(&mut self.graph, procedure, self.options, &mut self.remarks);
        self.remarks.predicate(self.graph.predicate(procedure)?, &self.graph);
        let target = Target::Predicate(procedure, self.graph.modes(procedure).clone());
        let id = self.links.require(&target);
        Some((target, id))
    }

    /// Compiles the function of `procedure` only to list it. The options must keep the code.
    pub fn disassemble(&mut self, procedure: ProcedureRef) -> Result<Option<Assembly>, Error> {
        let Some((target, id)) = self.declare(procedure) else { return Ok(None) };
        let (function, marks) = self.generate(&target, id);
        let code = Job { id, function }.run(&mut self.context, &self.isa).1?;
        Kept { id, target, code, marks }.list(&self.links, None).map(Some)
    }

    /// The listing of a procedure's function and the size of its code, or `None` if it is too large
    /// to compile.
    pub fn list(
        &mut self,
        procedure: ProcedureRef,
        listing: Listing,
    ) -> Result<Option<(String, usize)>, Error> {
        let Some((target, id)) = self.declare(procedure) else { return Ok(None) };
        self.context.clear();
        self.context.func = self.generate(&target, id).0;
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
