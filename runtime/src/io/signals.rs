//! The signals that a program has asked for.

use std::io;
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use signal_hook::SigId;
use signal_hook::consts::FORBIDDEN;

#[derive(Default)]
pub struct Signals {
    claimed: AtomicU64,
    registrations: Mutex<Vec<SigId>>,
}

impl Signals {
    /// Whether the program handles `signal` itself. Safe to call in a signal handler.
    pub fn is_claimed(&self, signal: i32) -> bool {
        (1..64).contains(&signal) && self.claimed.load(Ordering::Relaxed) >> signal & 1 == 1
    }

    /// A socket that gets a byte for each `signal`.
    pub(crate) fn claim(&self, signal: i64) -> io::Result<UnixStream> {
        let signal = i32::try_from(signal)
            .ok()
            .filter(|signal| (1..64).contains(signal) && !FORBIDDEN.contains(signal));
        let signal = signal.ok_or(io::ErrorKind::InvalidInput)?;
        let (reader, writer) = UnixStream::pair()?;
        let registration = signal_hook::low_level::pipe::register(signal, writer)?;
        self.registrations.lock().unwrap_or_else(PoisonError::into_inner).push(registration);
        self.claimed.fetch_or(1 << signal, Ordering::Relaxed);
        Ok(reader)
    }

    pub(crate) fn release_all(&self) {
        if self.claimed.swap(0, Ordering::Relaxed) != 0 {
            for registration in
                self.registrations.lock().unwrap_or_else(PoisonError::into_inner).drain(..)
            {
                signal_hook::low_level::unregister(registration);
            }
        }
    }
}
