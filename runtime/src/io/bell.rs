//! A descriptor by which another thread, or a signal handler, wakes a goal or a cluster.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, FromRawFd, RawFd};

/// It is readable while it has been rung. Unlike a pipe it never fills, and has no end to lose.
pub(super) struct Bell(File);

impl Bell {
    pub fn new() -> io::Result<Self> {
        // SAFETY: the call touches no memory.
        match unsafe { libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK) } {
            -1 => Err(io::Error::last_os_error()),
            // SAFETY: the descriptor is new, and has no other owner.
            fd => Ok(Self(unsafe { File::from_raw_fd(fd) })),
        }
    }

    pub fn descriptor(&self) -> RawFd {
        self.0.as_raw_fd()
    }

    /// Safe to call in a signal handler.
    pub fn ring(&self) {
        // This fails only after 2^64 rings.
        let _ = (&self.0).write(&1_u64.to_ne_bytes());
    }

    /// How often it has been rung since this was last asked.
    pub fn take_rings(&self) -> u64 {
        let mut count = [0; 8];
        (&self.0).read(&mut count).map_or(0, |_| u64::from_ne_bytes(count))
    }

    /// Parts a forked child's bell from its parent's.
    pub fn renew(&self) {
        if let Ok(new) = Self::new() {
            // SAFETY: both descriptors are open, and this bell's stays so under its own number.
            unsafe { libc::dup3(new.descriptor(), self.descriptor(), libc::O_CLOEXEC) };
        }
    }
}
