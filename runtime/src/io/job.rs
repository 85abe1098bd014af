//! Calls that may wait for long and have no non-blocking form. Each runs on a thread of its own.

use std::io;
use std::os::fd::{OwnedFd, RawFd};
use std::sync::Arc;
use std::thread::JoinHandle;

use super::bell::Bell;
use super::blocked::Blocked;

const STACK_BYTES: usize = 512 << 10;

pub(crate) enum Product {
    Status(i32),
    Descriptor(OwnedFd),
}

pub(crate) struct Job {
    thread: JoinHandle<io::Result<Product>>,
    finished: Arc<Bell>,
}

impl Job {
    /// About how much of a thread's stack is used.
    pub(super) const BYTES: usize = 16 << 10;

    fn start(work: impl FnOnce() -> io::Result<Product> + Send + 'static) -> io::Result<Self> {
        let (finished, _blocked) = (Arc::new(Bell::new()?), Blocked::all());
        let bell = finished.clone();
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
            let result = work();
            bell.ring();
            result
        })?;
        Ok(Self { thread, finished })
    }

    pub fn for_status(work: impl FnOnce() -> io::Result<i32> + Send + 'static) -> io::Result<Self> {
        Self::start(|| work().map(Product::Status))
    }

    pub fn for_descriptor(
        work: impl FnOnce() -> io::Result<OwnedFd> + Send + 'static,
    ) -> io::Result<Self> {
        Self::start(|| work().map(Product::Descriptor))
    }

    /// Succeeds once, when the work is done. Until then it gives the descriptor to wait for.
    pub(super) fn poll(&self) -> Result<(), RawFd> {
        if self.finished.take_rings() > 0 { Ok(()) } else { Err(self.finished.descriptor()) }
    }

    /// The result of work that is done. The thread is gone afterwards, so a fork is safe again.
    pub(super) fn finish(self) -> io::Result<Product> {
        self.thread.join().unwrap_or_else(|_| Err(io::ErrorKind::Other.into()))
    }
}
