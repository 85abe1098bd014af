//! Goals that wait for the world outside: a file descriptor or a time.

use std::collections::BTreeMap;
use std::os::fd::RawFd;
use std::time::{Duration, Instant};

use crate::Processor;
use crate::abi::Goal;

/// How often a busy processor looks at its file descriptors.
const POLL_PERIOD: Duration = Duration::from_millis(1);

pub(crate) enum Event {
    Readable(RawFd),
    Writable(RawFd),
    Time(Instant),
}

#[derive(Default)]
pub(crate) struct Reactor {
    descriptors: Vec<libc::pollfd>,
    /// The goal of each descriptor.
    goals: Vec<Goal>,
    timers: BTreeMap<Instant, Vec<Goal>>,
    last_poll: Option<Instant>,
}

impl Reactor {
    pub fn is_waiting(&self) -> bool {
        !self.goals.is_empty() || !self.timers.is_empty()
    }

    /// Waits at most `timeout` for an event, and gives the goals whose events have come.
    fn poll(&mut self, timeout: Option<Duration>) -> Vec<Goal> {
        let millis = timeout
            .map_or(-1, |timeout| timeout.as_micros().div_ceil(1000).min(i32::MAX as u128) as i32);
        self.descriptors.iter_mut().for_each(|descriptor| descriptor.revents = 0);
        // SAFETY: the pointer and the length are those of the vector. An interrupted or failed call
        // reports no event, and the scheduler calls again.
        unsafe {
            libc::poll(
                self.descriptors.as_mut_ptr(),
                self.descriptors.len() as libc::nfds_t,
                millis,
            )
        };
        let mut ready = Vec::new();
        for index in (0..self.goals.len()).rev() {
            if self.descriptors[index].revents != 0 {
                self.descriptors.swap_remove(index);
                ready.push(self.goals.swap_remove(index));
            }
        }
        let now = Instant::now();
        while let Some(timer) = self.timers.first_entry().filter(|timer| *timer.key() <= now) {
            ready.append(&mut timer.remove());
        }
        self.last_poll = Some(now);
        ready
    }
}

impl Processor {
    pub(crate) fn park(&mut self, goal: Goal, event: Event) {
        self.note_suspension(goal);
        let (fd, events) = match event {
            Event::Readable(fd) => (fd, libc::POLLIN),
            Event::Writable(fd) => (fd, libc::POLLOUT),
            Event::Time(time) => return self.reactor.timers.entry(time).or_default().push(goal),
        };
        self.reactor.descriptors.push(libc::pollfd { fd, events, revents: 0 });
        self.reactor.goals.push(goal);
    }

    /// Between slices: wakes the goals whose events have come.
    pub(crate) fn poll_outside(&mut self) {
        if self.reactor.is_waiting()
            && self.reactor.last_poll.is_none_or(|last| last.elapsed() >= POLL_PERIOD)
        {
            self.resume_after(Some(Duration::ZERO));
        }
    }

    /// With no goal ready: sleeps until an event or the run's deadline.
    pub(crate) fn await_outside(&mut self) {
        self.cluster.host().before_sleep();
        let until = self.reactor.timers.keys().next().into_iter().chain(&self.deadline).min();
        self.resume_after(until.map(|until| until.saturating_duration_since(Instant::now())));
    }

    fn resume_after(&mut self, timeout: Option<Duration>) {
        // The goal that is resumed last runs first.
        for goal in self.reactor.poll(timeout).into_iter().rev() {
            self.resume(goal);
        }
    }
}
