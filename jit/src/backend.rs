//! Cranelift's back end, in a way that can fail and be given up without harm to the process.

use std::ops::Range;

use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_jit::{ArenaMemoryProvider, JITBuilder, JITModule};
use cranelift_module::{FuncId, ModuleReloc, default_libcall_names};
use memmap2::{Mmap, MmapMut};
use target_lexicon::PointerWidth;

/// That of each function, in bytes.
pub(crate) const ALIGNMENT: u64 = 32;

#[derive(Clone, Debug, thiserror::Error)]
#[error("cannot generate host code: {0}")]
pub struct Error(String);

pub(crate) fn failure(error: impl std::fmt::Display) -> Error {
    Error(error.to_string())
}

/// Why a compilation has not finished.
pub(crate) enum Setback {
    /// The run has reached a limit. The compilation can be taken up again in another.
    Interrupted,
    Failed(Error),
}

impl Setback {
    pub fn into_error(self) -> Error {
        match self {
            Self::Failed(error) => error,
            Self::Interrupted => failure("the compilation was interrupted"),
        }
    }
}

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// The code generator for this machine.
pub(crate) fn host_isa(verifies: bool) -> Result<OwnedTargetIsa, Error> {
    let mut flags = settings::builder();
    for (name, value) in [
        ("opt_level", "speed"),
        ("enable_verifier", if verifies { "true" } else { "false" }),
        ("enable_pinned_reg", "true"),
        ("preserve_frame_pointers", "true"),
        ("unwind_info", "false"),
    ] {
        flags.set(name, value).map_err(failure)?;
    }
    let isa = cranelift_native::builder().map_err(failure)?;
    let isa = isa.finish(settings::Flags::new(flags)).map_err(failure)?;
    match isa.triple().pointer_width() {
        Ok(PointerWidth::U64) => Ok(isa),
        _ => Err(failure("the host is not a 64-bit machine")),
    }
}

/// A place for up to `bytes` of code.
pub(crate) fn new_module(isa: OwnedTargetIsa, bytes: usize) -> Result<JITModule, Error> {
    let mut builder = JITBuilder::with_isa(isa, default_libcall_names());
    builder.memory_provider(Box::new(ArenaMemoryProvider::new_with_size(bytes).map_err(failure)?));
    Ok(JITModule::new(builder))
}

/// Makes sure that the system lets written memory become executable. Cranelift's arena panics if
/// it does not, as under `PR_SET_MDWE`.
pub(crate) fn check_executable_memory() -> Result<(), Error> {
    make_executable(MmapMut::map_anon(1).map_err(failure)?).map(drop)
}

pub(crate) fn make_executable(memory: MmapMut) -> Result<Mmap, Error> {
    let refusal = |error| failure(format_args!("the system forbids executable memory ({error})"));
    memory.make_exec().map_err(refusal)
}

pub(crate) fn compile(context: &mut Context, isa: &OwnedTargetIsa) -> Result<(), Error> {
    let result = context.compile(&**isa, &mut ControlPlane::default());
    result.map(|_| ()).map_err(|error| failure(format_args!("{:?}", error.inner)))
}

/// A function in Cranelift's form.
pub(crate) struct Job {
    pub id: FuncId,
    pub function: Function,
}

/// A compiled function that is not yet linked.
pub(crate) struct HostCode {
    pub bytes: Vec<u8>,
    pub alignment: u64,
    pub relocations: Vec<ModuleReloc>,
    pub frame_bytes: usize,
    /// In order. There are none unless the function has marks.
    pub spans: Vec<Span>,
}

/// The bytes within one block that come from one of Cranelift's instructions.
pub(crate) struct Span {
    pub bytes: Range<usize>,
    /// The index of its mark, which is out of range if it has none.
    pub mark: usize,
}

pub(crate) type Finished = (FuncId, Result<HostCode, Error>);

impl Job {
    pub fn size(&self) -> usize {
        self.function.dfg.num_insts()
    }

    pub fn run(self, context: &mut Context, isa: &OwnedTargetIsa) -> Finished {
        context.clear();
        context.func = self.function;
        let extract = |context: &Context| {
            let code = context.compiled_code().ok_or_else(|| failure("Cranelift gave no code"))?;
            let relocation = |each| ModuleReloc::from_mach_reloc(each, &context.func, self.id);
            let is_marked = !context.func.params.base_srcloc().is_default();
            let spans = if is_marked { code.buffer.get_srclocs_sorted() } else { &[] };
            let spans = spans.iter().map(|span| Span {
                bytes: span.start as usize..span.end as usize,
                mark: span.loc.bits() as usize,
            });
            Ok(HostCode {
                spans: spans.collect(),
                bytes: code.code_buffer().to_vec(),
                alignment: code.buffer.alignment.into(),
                relocations: code.buffer.relocs().iter().map(relocation).collect(),
                frame_bytes: code
                    .buffer
                    .frame_layout()
                    .map_or(0, |frame| frame.frame_to_fp_offset as usize),
            })
        };
        (self.id, compile(context, isa).and_then(|()| extract(context)))
    }
}
