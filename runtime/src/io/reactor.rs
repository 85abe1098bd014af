//! Goals that wait for the world outside: a file descriptor or a time.

use std::collections::BTreeMap;
use std::os::fd::RawFd;
use std::time::{Duration, Instant};

use libc::{POLLIN, POLLOUT, pollfd};

use crate::abi::Goal;

#[derive(Clone, Copy)]
pub(crate) enum Event {
    Readable(RawFd),
    Writable(RawFd),
    Time(Instant),
}

#[derive(Default)]
pub(super) struct Reactor {
    descriptors: Vec<pollfd>,
    /// The goal of each descriptor.
    goals: Vec<Goal>,
    timers: BTreeMap<Instant, Vec<Goal>>,
    last_poll: Option<Instant>,
    /// How many goals it has woken.
    events: u64,
}

impl Event {
    fn descriptor(self) -> Option<pollfd> {
        match self {
            Self::Readable(fd) => Some(pollfd { fd, events: POLLIN, revents: 0 }),
            Self::Writable(fd) => Some(pollfd { fd, events: POLLOUT, revents: 0 }),
            Self::Time(_) => None,
        }
    }
}

impl Reactor {
    pub fn is_waiting(&self) -> bool {
        !self.goals.is_empty() || !self.timers.is_empty()
    }

    pub fn add(&mut self, goal: Goal, event: Event) {
        if let Event::Time(time) = event {
            return self.timers.entry(time).or_default().push(goal);
        }
        self.descriptors.extend(event.descriptor());
        self.goals.push(goal);
    }

    pub fn parked(&self) -> impl Iterator<Item = Goal> {
        self.goals.iter().chain(self.timers.values().flatten()).copied()
    }

    pub fn events(&self) -> u64 {
        self.events
    }

    pub fn next_time(&self) -> Option<Instant> {
        self.timers.keys().next().copied()
    }

    pub fn has_polled_within(&self, period: Duration) -> bool {
        self.last_poll.is_some_and(|last| last.elapsed() < period)
    }

    pub fn take_writers(&mut self) -> Vec<Goal> {
        self.take_goals(|descriptor, _| descriptor.events == POLLOUT)
    }

    /// Takes out those of the goals that wait for a descriptor that are `wanted`.
    pub fn take_watchers(&mut self, wanted: impl Fn(Goal) -> bool) -> Vec<Goal> {
        self.take_goals(|_, goal| wanted(goal))
    }

    /// Takes out those of the goals that wait for a time that are `wanted`.
    pub fn take_sleepers(&mut self, wanted: impl Fn(Goal) -> bool) -> Vec<Goal> {
        let taken = self
            .timers
            .values_mut()
            .flat_map(|all| all.extract_if(.., |goal| wanted(*goal)))
            .collect();
        self.timers.retain(|_, sleepers| !sleepers.is_empty());
        taken
    }

    /// Waits at most `timeout` for an event or for one of `others`, and gives the goals whose
    /// events have come.
    pub fn poll(&mut self, timeout: Option<Duration>, others: &[Event]) -> Vec<Goal> {
        // The system counts in milliseconds, which is too long to keep another cluster waiting.
        let brief = timeout.filter(|timeout| (1..1000).contains(&timeout.as_micros()));
        brief.inspect(|&brief| std::thread::sleep(brief));
        let millis = timeout.map_or(-1, |timeout| timeout.as_millis().min(i32::MAX as u128) as i32);
        self.descriptors.iter_mut().for_each(|descriptor| descriptor.revents = 0);
        self.descriptors.extend(others.iter().filter_map(|event| event.descriptor()));
        // SAFETY: the pointer and the length are those of the vector. An interrupted or failed call
        // reports no event, and the scheduler calls again.
        unsafe {
            libc::poll(
                self.descriptors.as_mut_ptr(),
                self.descriptors.len() as libc::nfds_t,
                millis,
            )
        };
        self.descriptors.truncate(self.goals.len());
        let mut ready = self.take_goals(|descriptor, _| descriptor.revents != 0);
        let now = Instant::now();
        while let Some(timer) = self.timers.first_entry().filter(|timer| *timer.key() <= now) {
            ready.append(&mut timer.remove());
        }
        self.last_poll = Some(now);
        self.events += ready.len() as u64;
        ready
    }

    fn take_goals(&mut self, wanted: impl Fn(&pollfd, Goal) -> bool) -> Vec<Goal> {
        let mut taken = Vec::new();
        for index in (0..self.goals.len()).rev() {
            if wanted(&self.descriptors[index], self.goals[index]) {
                self.descriptors.swap_remove(index);
                taken.push(self.goals.swap_remove(index));
            }
        }
        taken
    }
}
