//! Cranelift's back end, in a way that can fail and be given up without harm to the process.

use std::collections::VecDeque;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_module::{FuncId, ModuleReloc};
use parking_lot::Mutex;
use target_lexicon::PointerWidth;

/// A function with fewer instructions is compiled within a few hundredths of a second.
const QUICK_INSTRUCTIONS: usize = 6000;
/// This many instructions take a millisecond or two, which is worth a thread.
const SHARE_INSTRUCTIONS: usize = 400;
const MAX_HELPERS: usize = 3;
/// How often a processor that waits for a longer one looks at the run's limits.
const NAP: Duration = Duration::from_millis(10);
const THREAD_STACK_BYTES: usize = 16 << 20;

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

/// Makes sure that the system lets written memory become executable. Cranelift's arena panics if
/// it does not, as under `PR_SET_MDWE`.
pub(crate) fn check_executable_memory() -> Result<(), Error> {
    let page = memmap2::MmapMut::map_anon(1).and_then(memmap2::MmapMut::make_exec);
    page.map(drop)
        .map_err(|error| failure(format_args!("the system forbids executable memory ({error})")))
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
}

type Finished = (FuncId, Result<HostCode, Error>);

impl Job {
    fn size(&self) -> usize {
        self.function.dfg.num_insts()
    }

    fn run(self, context: &mut Context, isa: &OwnedTargetIsa) -> Finished {
        context.clear();
        context.func = self.function;
        let extract = |context: &Context| {
            let code = context.compiled_code().ok_or_else(|| failure("Cranelift gave no code"))?;
            let relocation = |each| ModuleReloc::from_mach_reloc(each, &context.func, self.id);
            Ok(HostCode {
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

/// How many threads help with `jobs`, which are in the order of their size.
fn helpers_for(jobs: &VecDeque<Job>) -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    let largest = jobs.back().map_or(0, Job::size);
    let shares = (jobs.iter().map(Job::size).sum::<usize>() - largest) / SHARE_INSTRUCTIONS;
    let sharing = if shares > 0 { shares.min(MAX_HELPERS).min(*CORES - 1) } else { 0 };
    sharing.max((largest >= QUICK_INSTRUCTIONS).into())
}

/// Compiles the functions, with the help of other threads if they are many. Cranelift cannot be
/// interrupted, so a large one goes to a helper, which is left to finish it once `must_stop` holds.
pub(crate) fn compile_all(
    mut jobs: Vec<Job>,
    context: &mut Context,
    isa: &OwnedTargetIsa,
    must_stop: &dyn Fn() -> bool,
) -> Result<Vec<Finished>, Setback> {
    jobs.sort_by_key(Job::size);
    let (count, jobs) = (jobs.len(), VecDeque::from(jobs));
    let (wanted, queue, (finish, finished)) =
        (helpers_for(&jobs), Arc::new(Mutex::new(jobs)), mpsc::channel());
    let start_helper = |_| {
        let (queue, isa, finish) = (queue.clone(), isa.clone(), finish.clone());
        let help = move || {
            let mut context = Context::new();
            // Nothing is listening if the run has ended.
            std::iter::from_fn(|| queue.lock().pop_back())
                .try_for_each(|job| finish.send(job.run(&mut context, &isa)).ok())
        };
        std::thread::Builder::new()
            .name("kl1 compiler".into())
            .stack_size(THREAD_STACK_BYTES)
            .spawn(help)
            .ok()
    };
    let helpers: Vec<_> = (0..wanted).filter_map(start_helper).collect();
    drop(finish);

    let mut results = Vec::new();
    while results.len() < count {
        if must_stop() {
            queue.lock().clear();
            return Err(Setback::Interrupted);
        }
        let own = {
            let mut queue = queue.lock();
            let own =
                queue.iter().rposition(|job| helpers.is_empty() || job.size() < QUICK_INSTRUCTIONS);
            own.and_then(|index| queue.remove(index))
        };
        match own.map_or_else(|| finished.recv_timeout(NAP), |job| Ok(job.run(context, isa))) {
            Ok(result) => results.push(result),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                return Err(failure("Cranelift has panicked").into());
            }
        }
    }
    // A program may fork next, and no helper must hold a lock then.
    helpers.into_iter().for_each(|helper| _ = helper.join());
    // The addresses of the functions do not depend on which thread was quicker.
    results.sort_by_key(|&(id, _)| id);
    Ok(results)
}
