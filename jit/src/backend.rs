//! Cranelift's back end, in a way that can fail and be given up without harm to the process.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use target_lexicon::PointerWidth;

/// A function with fewer instructions is compiled within a few hundredths of a second.
const QUICK_INSTRUCTIONS: usize = 6000;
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

fn compile_here(context: &mut Context, isa: &OwnedTargetIsa) -> Result<(), Error> {
    let result = context.compile(&**isa, &mut ControlPlane::default());
    result.map(|_| ()).map_err(|error| failure(format_args!("{:?}", error.inner)))
}

/// Compiles the function in `context`. Cranelift cannot be interrupted, so a large function goes to
/// a thread of its own, which is left to finish by itself once `must_stop` holds.
pub(crate) fn compile(
    context: &mut Context,
    isa: &OwnedTargetIsa,
    must_stop: &dyn Fn() -> bool,
) -> Result<(), Setback> {
    if context.func.dfg.num_insts() < QUICK_INSTRUCTIONS {
        return Ok(compile_here(context, isa)?);
    }
    let ((give, work), (finish, finished)) = (mpsc::channel::<Context>(), mpsc::channel());
    let own_isa = isa.clone();
    let builder =
        std::thread::Builder::new().name("kl1 compiler".into()).stack_size(THREAD_STACK_BYTES);
    let Ok(thread) = builder.spawn(move || {
        for mut context in work.into_iter().take(1) {
            let result = compile_here(&mut context, &own_isa);
            // Nothing is listening if the run has ended.
            let _ = finish.send((context, result));
        }
    }) else {
        return Ok(compile_here(context, isa)?);
    };
    give.send(std::mem::replace(context, Context::new())).map_err(failure)?;
    loop {
        match finished.recv_timeout(NAP) {
            Ok((compiled, result)) => {
                *context = compiled;
                // A program may fork next, and the thread must hold no lock then.
                thread.join().map_err(|_| failure("Cranelift has panicked"))?;
                return Ok(result?);
            }
            Err(RecvTimeoutError::Timeout) if must_stop() => return Err(Setback::Interrupted),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                return Err(failure("Cranelift has panicked").into());
            }
        }
    }
}
