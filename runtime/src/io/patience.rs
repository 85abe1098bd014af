//! Writing that has to wait for room, since no other goal may run meanwhile.

use std::io;
use std::os::fd::RawFd;
use std::time::{Duration, Instant};

use super::system::is_ready;
use super::{Channel, Descriptor, Device, Obstacle};
use crate::goals::Limit;

/// How long a write sleeps before it looks at the limits again.
const NAP_MILLIS: i32 = 10;
/// How long all readers together get to take the output after a timeout or a cancellation.
const GRACE: Duration = Duration::from_millis(40);
/// After any other limit there is no hurry, so a reader may go on while it pauses for less than this.
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

/// Decides how long to wait for readers.
pub(crate) struct Patience<'a> {
    reached_limit: &'a dyn Fn() -> Option<Limit>,
    /// When to give up, once a limit has been reached.
    end: Option<Instant>,
    exhausted_by: Option<Limit>,
}

impl<'a> Patience<'a> {
    pub fn new(reached_limit: &'a dyn Fn() -> Option<Limit>) -> Self {
        Self { reached_limit, end: None, exhausted_by: None }
    }

    /// The limit for which some output has been given up, if any has.
    pub fn exhausted_by(&self) -> Option<Limit> {
        self.exhausted_by
    }

    /// Waits a moment for room at `fd`, and tells whether to try again.
    fn wait(&mut self, fd: RawFd) -> bool {
        let limit = (self.reached_limit)();
        let is_urgent = matches!(limit, Some(Limit::Time | Limit::Cancelled));
        let time_left = if is_urgent { GRACE } else { LONGEST_PAUSE };
        if limit.is_some() && Instant::now() >= *self.end.get_or_insert(Instant::now() + time_left)
        {
            self.exhausted_by = limit;
            return false;
        }
        if is_ready(fd, libc::POLLOUT, NAP_MILLIS) && !is_urgent {
            self.end = None;
        }
        true
    }

    /// Flushes `channel`, or gives up its output.
    pub fn flush(&mut self, channel: &mut Channel) -> io::Result<()> {
        loop {
            match channel.flush() {
                Err(Obstacle::Unwritable(fd)) if self.wait(fd) => {}
                Err(Obstacle::Error(error)) => return Err(error),
                Err(_) => channel.discard_output(),
                Ok(()) => return Ok(()),
            }
        }
    }
}

/// Writes to the standard descriptor `fd` as a program's streams do: with no SIGPIPE, and waiting
/// for a reader only until `reached_limit` gives a limit. Gives that if some bytes were not written.
pub fn write_standard(
    fd: RawFd,
    bytes: &[u8],
    reached_limit: &dyn Fn() -> Option<Limit>,
) -> io::Result<Option<Limit>> {
    let mut channel = Channel::new(Device::Descriptor(Descriptor::standard(fd)), "");
    channel.buffer().extend_from_slice(bytes);
    let mut patience = Patience::new(reached_limit);
    patience.flush(&mut channel).map(|()| patience.exhausted_by())
}
