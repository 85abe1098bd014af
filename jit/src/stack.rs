//! The stack that compiled code runs on, whose size does not depend on the host's thread.
//!
//! Each nested call follows a reduction, so between two slit-checks the stack grows by at most a
//! slice of frames. A slit-check that finds it deeper than the limit unwinds it.

use std::ptr::NonNull;

use kl1_runtime::abi::Context;
use kl1_runtime::{Processor, SLICE};
use memmap2::{MmapMut, MmapOptions};

/// A predicate that needs a larger frame is left to the interpreter.
pub(crate) const MAX_FRAME_BYTES: usize = 3 << 10;
/// Room in each call for the return address, the frame pointer, arguments on the stack, and the
/// frame of an entry stub.
const CALL_BYTES: usize = 3 << 10;
/// The depth at which a slit-check unwinds the stack.
const DEPTH_BYTES: usize = 16 << 20;
/// Room for the runtime's entry points, none of which recurses on a term, and for foreign
/// predicates.
const RUNTIME_BYTES: usize = 4 << 20;
/// Inaccessible pages at the end, so that a foreign predicate that recurses without end faults and
/// overwrites nothing.
const GUARD_BYTES: usize = 64 << 10;
const STACK_BYTES: usize =
    DEPTH_BYTES + SLICE as usize * (MAX_FRAME_BYTES + CALL_BYTES) + RUNTIME_BYTES;

/// A mapped stack, of which only the pages that are touched take memory.
pub(crate) struct Stack(MmapMut);

impl Stack {
    pub fn new() -> std::io::Result<Self> {
        let mut map = MmapOptions::new().len(STACK_BYTES).stack().map_anon()?;
        // SAFETY: the pages are the first of this mapping, and nothing is stored in them.
        match unsafe { libc::mprotect(map.as_mut_ptr().cast(), GUARD_BYTES, libc::PROT_NONE) } {
            0 => Ok(Self(map)),
            _ => Err(std::io::Error::last_os_error()),
        }
    }

    /// Runs ready goals in compiled code on this stack.
    ///
    /// # Safety
    /// `dispatcher` must be the address of a compiled dispatcher whose code is still mapped.
    pub unsafe fn dispatch(&mut self, dispatcher: usize, processor: &mut Processor) {
        let base = self.0.as_mut_ptr();
        let top = base as usize + STACK_BYTES;
        processor.limit_stack(top - DEPTH_BYTES..top);
        // SAFETY: the caller vouches for the code, which has this signature. The mapping is aligned
        // and deep enough, and a panic cannot unwind out of an `extern "C"` entry point.
        unsafe {
            let dispatcher =
                std::mem::transmute::<usize, extern "C" fn(NonNull<Context>)>(dispatcher);
            psm::on_stack(base, STACK_BYTES, || dispatcher(processor.as_context()));
        }
    }
}
