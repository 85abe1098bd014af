//! Blocking signals on one thread for a moment.

use std::io;

use libc::{SIGPIPE, SIGXFSZ, sigset_t};

/// Holds the thread's earlier signal mask, which it puts back when it is dropped.
pub(super) struct Blocked(sigset_t);

fn set_of(signals: &[i32]) -> sigset_t {
    // SAFETY: all zeros are a valid set, and the calls write only to it.
    unsafe {
        let mut set = std::mem::zeroed();
        libc::sigemptyset(&raw mut set);
        signals.iter().for_each(|&signal| _ = libc::sigaddset(&raw mut set, signal));
        set
    }
}

fn has(set: &sigset_t, signal: i32) -> bool {
    // SAFETY: the set is valid.
    unsafe { libc::sigismember(set, signal) == 1 }
}

impl Blocked {
    fn new(set: &sigset_t) -> Self {
        let mut earlier = set_of(&[]);
        // SAFETY: both sets are valid.
        unsafe { libc::pthread_sigmask(libc::SIG_BLOCK, set, &raw mut earlier) };
        Self(earlier)
    }

    /// A thread that is started meanwhile never takes a signal that is meant for the host.
    pub fn all() -> Self {
        let mut set = set_of(&[]);
        // SAFETY: the set is valid.
        unsafe { libc::sigfillset(&raw mut set) };
        Self::new(&set)
    }

    /// Whether the host has blocked `signal` itself, and has one waiting.
    fn holds_back(&self, signal: i32) -> bool {
        let mut pending = set_of(&[]);
        // SAFETY: the set is valid.
        has(&self.0, signal)
            && unsafe { libc::sigpending(&raw mut pending) } == 0
            && has(&pending, signal)
    }
}

impl Drop for Blocked {
    fn drop(&mut self) {
        // SAFETY: the set is valid.
        unsafe {
            libc::pthread_sigmask(libc::SIG_SETMASK, &raw const self.0, std::ptr::null_mut())
        };
    }
}

/// The signal that the system sends with this error of a write, and that by default kills the process.
pub(super) fn signal_of(error: &io::Error) -> Option<i32> {
    match error.kind() {
        io::ErrorKind::BrokenPipe => Some(SIGPIPE),
        io::ErrorKind::FileTooLarge => Some(SIGXFSZ),
        _ => None,
    }
}

/// Runs `write` so that a closed pipe, or the limit on a file's size, gives only its error.
pub(super) fn without_signals<T>(write: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    let blocked = Blocked::new(&set_of(&[SIGPIPE, SIGXFSZ]));
    let hosts_own = [SIGPIPE, SIGXFSZ].map(|signal| blocked.holds_back(signal).then_some(signal));
    let result = write();
    if let Some(signal) = result.as_ref().err().and_then(signal_of)
        && !hosts_own.contains(&Some(signal))
    {
        // SAFETY: all zeros are a time of no length, and the pointers are valid or may be null.
        unsafe {
            libc::sigtimedwait(&set_of(&[signal]), std::ptr::null_mut(), &std::mem::zeroed())
        };
    }
    result
}
