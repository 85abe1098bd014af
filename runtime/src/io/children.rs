//! What forking needs: reaping a child, and telling which process is the last to hold something.

use std::ffi::c_void;
use std::io::{self, PipeReader, PipeWriter};
use std::os::fd::AsRawFd;
use std::ptr::{null_mut, without_provenance_mut};

use super::system::is_ready;

const REAPER_STACK_BYTES: usize = 256 << 10;

/// Has `child` reaped when it ends, which may be after the run. No other child of the process is
/// touched. The thread that waits is not one of Rust's, since those take locks as they start and
/// end, which a later child could inherit locked. It inherits the caller's signal mask.
pub(super) fn reap_later(child: libc::pid_t) {
    extern "C" fn reap(child: *mut c_void) -> *mut c_void {
        // SAFETY: the status may be null.
        while unsafe { libc::waitpid(child.addr() as libc::pid_t, null_mut(), 0) } == -1
            && io::Error::last_os_error().kind() == io::ErrorKind::Interrupted
        {}
        null_mut()
    }
    // SAFETY: the attributes are set up before they are used, and the thread touches no memory of
    // the program. If it cannot be started, the child is reaped when this process ends.
    unsafe {
        let (mut attributes, mut thread) = (std::mem::zeroed(), std::mem::zeroed());
        libc::pthread_attr_init(&raw mut attributes);
        libc::pthread_attr_setdetachstate(&raw mut attributes, libc::PTHREAD_CREATE_DETACHED);
        libc::pthread_attr_setstacksize(&raw mut attributes, REAPER_STACK_BYTES);
        let argument = without_provenance_mut(child as usize);
        libc::pthread_create(&raw mut thread, &raw const attributes, reap, argument);
        libc::pthread_attr_destroy(&raw mut attributes);
    }
}

/// The processes that have a copy of something.
#[derive(Default)]
pub(super) enum Sharers {
    #[default]
    Alone,
    /// Each holds the writing end of this pipe, which it loses even if it is killed.
    Counted(PipeReader, PipeWriter),
    /// There was no descriptor left to count them with.
    Unknown,
}

impl Sharers {
    /// To be called before a fork.
    pub fn admit_child(&mut self) {
        if let Self::Alone = self {
            *self =
                io::pipe().map_or(Self::Unknown, |(reader, writer)| Self::Counted(reader, writer));
        }
    }

    /// Tells whether this process was the last.
    pub fn leave(self) -> bool {
        match self {
            Self::Alone => true,
            Self::Counted(reader, writer) => {
                drop(writer);
                is_ready(reader.as_raw_fd(), libc::POLLIN, 0)
            }
            Self::Unknown => false,
        }
    }
}
