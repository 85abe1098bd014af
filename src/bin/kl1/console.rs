//! The command's own output. It waits for a reader only until the timeout or a signal, as a
//! program's output does.

use std::io;
use std::os::fd::RawFd;
use std::time::{Duration, Instant};

use kl1::Error;
use kl1_runtime::{Limit, write_standard};
use parking_lot::Mutex;

use crate::{progress, signals};

struct State {
    deadline: Option<Instant>,
    /// Whether a message has been given up, so that the later ones need not wait to be.
    is_stalled: bool,
}

static STATE: Mutex<State> = Mutex::new(State { deadline: None, is_stalled: false });

/// Starts the clock for a goal, or with `None` stops it.
pub fn set_timeout(timeout: Option<Duration>) {
    let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
    *STATE.lock() = State { deadline, is_stalled: false };
}

fn write(fd: RawFd, text: &str, deadline: Option<Instant>) -> io::Result<Option<Limit>> {
    write_standard(fd, text.as_bytes(), &|| match deadline {
        _ if signals::has_interrupted() => Some(Limit::Cancelled),
        Some(deadline) if Instant::now() >= deadline => Some(Limit::Time),
        _ => None,
    })
}

/// Writes on standard error. There is nowhere to report a failure of this.
pub fn write_error(text: &str) {
    let state = &mut *STATE.lock();
    state.is_stalled =
        state.is_stalled || matches!(write(libc::STDERR_FILENO, text, state.deadline), Ok(Some(_)));
}

pub fn tell(text: impl std::fmt::Display) {
    progress::erase();
    write_error(&text.to_string());
}

pub fn print(text: &str) -> Result<(), Error> {
    progress::erase();
    let deadline = STATE.lock().deadline;
    match write(libc::STDOUT_FILENO, text, deadline) {
        Ok(None) => Ok(()),
        Ok(Some(Limit::Cancelled)) => Err(Error::Cancelled),
        Ok(Some(_)) => Err(Error::Limit(kl1::Limit::Time)),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(Error::OutputClosed),
        Err(error) => Err(Error::Output(format!("standard output: {error}"))),
    }
}
