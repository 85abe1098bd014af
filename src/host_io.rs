//! The host's readers and writers, which may be called from host code that no panic can unwind.

use std::io::{self, Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Turns a panic into an error.
pub(crate) struct Guarded<T>(pub T);

fn guarded<T>(action: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    catch_unwind(AssertUnwindSafe(action))
        .unwrap_or_else(|_| Err(io::Error::other("it has panicked")))
}

impl<T: Read> Read for Guarded<T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        guarded(|| self.0.read(buffer))
    }
}

impl<T: Write> Write for Guarded<T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        guarded(|| self.0.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        guarded(|| self.0.flush())
    }
}
