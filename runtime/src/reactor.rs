//! Goals that wait for the world outside: a file descriptor or a time.

use std::collections::BTreeMap;
use std::os::fd::RawFd;
use std::time::{Duration, Instant};

use libc::{POLLIN, POLLOUT, pollfd};

use crate::abi::Goal;
use crate::{Processor, Stop};

/// How often a busy processor looks at its file descriptors.
const POLL_PERIOD: Duration = Duration::from_millis(1);

pub(crate) enum Event {
    Readable(RawFd),
    Writable(RawFd),
    Time(Instant),
}

#[derive(Default)]
pub(crate) struct Reactor {
    descriptors: Vec<pollfd>,
    /// The goal of each descriptor.
    goals: Vec<Goal>,
    timers: BTreeMap<Instant, Vec<Goal>>,
    last_poll: Option<Instant>,
}

fn watch(fd: RawFd, events: libc::c_short) -> pollfd {
    pollfd { fd, events, revents: 0 }
}

impl Reactor {
    pub fn is_waiting(&self) -> bool {
        !self.goals.is_empty() || !self.timers.is_empty()
    }

    /// Whether some goal waits whose event the run has to stay for.
    pub fn has_foreground_goal(&self) -> bool {
        let mut goals = self.goals.iter().chain(self.timers.values().flatten());
        goals.any(|goal| goal.procedure().native().is_some_and(|native| !native.background))
    }

    /// Waits at most `timeout` for an event or for one of `others`, and gives the goals whose
    /// events have come.
    fn poll(&mut self, timeout: Option<Duration>, others: &[pollfd]) -> Vec<Goal> {
        let millis = timeout
            .map_or(-1, |timeout| timeout.as_micros().div_ceil(1000).min(i32::MAX as u128) as i32);
        self.descriptors.iter_mut().for_each(|descriptor| descriptor.revents = 0);
        self.descriptors.extend(others);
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
        let mut ready = self.take_goals(|descriptor| descriptor.revents != 0);
        let now = Instant::now();
        while let Some(timer) = self.timers.first_entry().filter(|timer| *timer.key() <= now) {
            ready.append(&mut timer.remove());
        }
        self.last_poll = Some(now);
        ready
    }

    fn take_goals(&mut self, wanted: impl Fn(&pollfd) -> bool) -> Vec<Goal> {
        let mut taken = Vec::new();
        for index in (0..self.goals.len()).rev() {
            if wanted(&self.descriptors[index]) {
                self.descriptors.swap_remove(index);
                taken.push(self.goals.swap_remove(index));
            }
        }
        taken
    }
}

impl Processor {
    pub(crate) fn park(&mut self, goal: Goal, event: Event) {
        self.note_suspension(goal);
        self.reactor.descriptors.push(match event {
            Event::Readable(fd) => watch(fd, POLLIN),
            Event::Writable(fd) => watch(fd, POLLOUT),
            Event::Time(time) => return self.reactor.timers.entry(time).or_default().push(goal),
        });
        self.reactor.goals.push(goal);
    }

    /// Between slices: wakes the goals whose events have come.
    pub(crate) fn poll_outside(&mut self) {
        if self.reactor.is_waiting()
            && self.reactor.last_poll.is_none_or(|last| last.elapsed() >= POLL_PERIOD)
        {
            let ready = self.reactor.poll(Some(Duration::ZERO), &[]);
            self.resume_in_order(ready);
        }
    }

    /// With no goal ready: sleeps until an event, the bell or the run's deadline.
    pub(crate) fn await_outside(&mut self) {
        let mut others: Vec<pollfd> = {
            let mut host = self.cluster.host();
            host.flush_without_waiting();
            host.channels
                .iter()
                .filter_map(|(_, channel)| Some(watch(channel.backlog()?, POLLOUT)))
                .collect()
        };
        let bell = self.alarm.bell.descriptor();
        others.extend(bell.map(|fd| watch(fd, POLLIN)));
        if self.reached_limit().is_some() {
            return;
        }
        let soon = bell.is_none().then(|| Instant::now() + 10 * POLL_PERIOD);
        let until =
            self.reactor.timers.keys().next().into_iter().chain(&self.deadline).chain(&soon).min();
        let ready = self
            .reactor
            .poll(until.map(|until| until.saturating_duration_since(Instant::now())), &others);
        self.alarm.bell.silence();
        self.resume_in_order(ready);
    }

    fn resume_in_order(&mut self, goals: Vec<Goal>) {
        // The goal that is resumed last runs first.
        goals.into_iter().rev().for_each(|goal| self.resume(goal));
    }

    /// Lets each goal that waits for a time look again.
    pub(crate) fn wake_sleepers(&mut self) {
        let sleepers = std::mem::take(&mut self.reactor.timers).into_values().flatten().collect();
        self.resume_in_order(sleepers);
    }

    /// For a goal that ends the run: first lets the streams that were waiting for room write the
    /// messages that they have been sent.
    pub(crate) fn let_writers_finish(&mut self) -> Result<(), Stop> {
        let writers = self.reactor.take_goals(|descriptor| descriptor.events == POLLOUT);
        if writers.is_empty() {
            return Ok(());
        }
        self.cluster.host().is_ending = true;
        self.resume_in_order(writers);
        Err(Stop::Again)
    }
}
