//! Calls that may wait for long and have no non-blocking form. Each runs on a thread of its own.

use std::io::{self, PipeReader};
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::sync::mpsc;

pub(crate) enum Product {
    Status(i32),
    Descriptor(OwnedFd),
}

pub(crate) struct Job {
    result: mpsc::Receiver<io::Result<Product>>,
    finished: PipeReader,
}

impl Job {
    fn start(work: impl FnOnce() -> io::Result<Product> + Send + 'static) -> io::Result<Self> {
        let ((finished, mut bell), (sender, result)) = (io::pipe()?, mpsc::channel());
        std::thread::Builder::new().spawn(move || {
            // A byte, since a forked child may keep the pipe open. Both fail only if the run has ended.
            if sender.send(work()).is_ok() {
                let _ = io::Write::write(&mut bell, &[0]);
            }
        })?;
        Ok(Self { result, finished })
    }

    pub fn for_status(work: impl FnOnce() -> io::Result<i32> + Send + 'static) -> io::Result<Self> {
        Self::start(|| work().map(Product::Status))
    }

    pub fn for_descriptor(
        work: impl FnOnce() -> io::Result<OwnedFd> + Send + 'static,
    ) -> io::Result<Self> {
        Self::start(|| work().map(Product::Descriptor))
    }

    /// The result, or else the descriptor that is readable once there is one.
    pub fn poll(&self) -> Result<io::Result<Product>, RawFd> {
        self.result.try_recv().map_err(|_| self.finished.as_raw_fd())
    }
}
