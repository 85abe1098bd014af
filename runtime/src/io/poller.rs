//! The system's queue of events on descriptors, and what stands in for it where it fails.

use std::io::ErrorKind;
use std::os::fd::RawFd;
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use rustc_hash::FxHashSet;

use super::Event;

/// How often a descriptor that cannot be watched is tried.
pub(super) const RETRY_PERIOD: Duration = Duration::from_millis(10);
const EVENTS_AT_ONCE: usize = 256;
const LONGEST_WAIT: Duration = Duration::from_secs(86_400);

struct Queue {
    poll: Poll,
    events: Events,
    /// The process that made it. A forked child that used it would take its parent's events.
    process: u32,
}

/// It reports changes, and may report more than there are. So a descriptor is never taken out: it
/// leaves when it is closed, and is watched anew for each wait. It has no descriptor of its own
/// until the first.
#[derive(Default)]
pub(super) struct Poller {
    queue: Option<Queue>,
    /// Those that the system has refused, for their kind or for lack of descriptors or memory.
    refused: FxHashSet<RawFd>,
    next_retry: Option<Instant>,
    /// Whether the queue has been replaced, and what it watched has to be watched again.
    has_forgotten: bool,
}

impl Poller {
    fn leave_parents_queue(&mut self) {
        let is_inherited = |queue: &mut Queue| queue.process != std::process::id();
        self.has_forgotten |= self.queue.take_if(is_inherited).is_some();
    }

    /// Tells, once, that every descriptor has to be watched again.
    pub fn has_forgotten(&mut self) -> bool {
        self.leave_parents_queue();
        std::mem::take(&mut self.has_forgotten)
    }

    /// Has `fd` reported if it is ready now, or when it becomes so.
    pub fn watch(&mut self, fd: RawFd, interest: Interest) {
        self.leave_parents_queue();
        if self.queue.is_none() {
            let (events, process) = (Events::with_capacity(EVENTS_AT_ONCE), std::process::id());
            self.queue = Poll::new().ok().map(|poll| Queue { poll, events, process });
        }
        let is_watched = self.queue.as_ref().is_some_and(|queue| {
            let (registry, token) = (queue.poll.registry(), Token(fd as usize));
            registry.reregister(&mut SourceFd(&fd), token, interest).is_ok()
                || registry.register(&mut SourceFd(&fd), token, interest).is_ok()
        });
        if !is_watched {
            self.refused.insert(fd);
            self.next_retry.get_or_insert_with(|| Instant::now() + RETRY_PERIOD);
        }
    }

    /// Waits until there are events or `until` has come, and gives the events.
    pub fn wait(&mut self, until: Option<Instant>) -> Vec<Event> {
        let until = until.into_iter().chain(self.next_retry).min();
        let timeout = until.map_or(LONGEST_WAIT, |until| {
            until.saturating_duration_since(Instant::now()).min(LONGEST_WAIT)
        });
        // The system counts in milliseconds, which is too long to keep another cluster waiting.
        let millis = Duration::from_millis(timeout.as_millis() as u64);
        if millis.is_zero() || self.queue.is_none() {
            std::thread::sleep(timeout.min(RETRY_PERIOD));
        }
        let mut found = Vec::new();
        if let Some(Queue { poll, events, .. }) = &mut self.queue {
            let result = poll.poll(events, Some(millis));
            for event in &*events {
                let (fd, has_failed) = (event.token().0 as RawFd, event.is_error());
                let is_readable = event.is_readable() || event.is_read_closed() || has_failed;
                let is_writable = event.is_writable() || event.is_write_closed() || has_failed;
                found.extend(is_readable.then_some(Event::Readable(fd)));
                found.extend(is_writable.then_some(Event::Writable(fd)));
            }
            if result.is_err_and(|error| error.kind() != ErrorKind::Interrupted) {
                (self.queue, self.has_forgotten) = (None, true);
                std::thread::sleep(timeout.min(RETRY_PERIOD));
            }
        }
        if self.next_retry.take_if(|time| *time <= Instant::now()).is_some() {
            let both = |fd| [Event::Readable(fd), Event::Writable(fd)];
            found.extend(self.refused.drain().flat_map(both));
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use std::os::fd::AsRawFd;

    use super::*;

    #[test]
    fn a_file_that_the_system_will_not_watch_is_reported_all_the_same() {
        for path in ["/dev/null", concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml")] {
            let (file, mut poller) = (std::fs::File::open(path).unwrap(), Poller::default());
            poller.watch(file.as_raw_fd(), Interest::READABLE);
            let found = (0..3).flat_map(|_| poller.wait(None)).next();
            assert_eq!(found, Some(Event::Readable(file.as_raw_fd())));
        }
    }
}
