//! Goals that wait for the world outside: a file descriptor or a time.

use std::collections::BTreeMap;
use std::os::fd::RawFd;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use libc::{POLLIN, POLLOUT, pollfd};

use crate::abi::{Environment, Goal, ShoenId};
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
    /// How many goals it has woken.
    pub events: u64,
}

fn watch(fd: RawFd, events: libc::c_short) -> pollfd {
    pollfd { fd, events, revents: 0 }
}

impl Reactor {
    pub fn is_waiting(&self) -> bool {
        !self.goals.is_empty() || !self.timers.is_empty()
    }

    fn add(&mut self, goal: Goal, event: Event) {
        self.descriptors.push(match event {
            Event::Readable(fd) => watch(fd, POLLIN),
            Event::Writable(fd) => watch(fd, POLLOUT),
            Event::Time(time) => return self.timers.entry(time).or_default().push(goal),
        });
        self.goals.push(goal);
    }

    pub fn parked(&self) -> impl Iterator<Item = Goal> {
        self.goals.iter().chain(self.timers.values().flatten()).copied()
    }

    /// Whether some goal waits whose event the run has to stay for.
    pub fn has_foreground_goal(&self) -> bool {
        self.parked().any(|goal| goal.procedure().native().is_some_and(|native| !native.background))
    }

    /// Waits at most `timeout` for an event or for one of `others`, and gives the goals whose
    /// events have come.
    fn poll(&mut self, timeout: Option<Duration>, others: &[pollfd]) -> Vec<Goal> {
        // The system counts in milliseconds, which is too long to keep another cluster waiting.
        let brief = timeout.filter(|timeout| (1..1000).contains(&timeout.as_micros()));
        brief.inspect(|&brief| std::thread::sleep(brief));
        let millis = timeout.map_or(-1, |timeout| timeout.as_millis().min(i32::MAX as u128) as i32);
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

impl Processor {
    /// Lends the reactor to `access`, and makes ready the goals that it gives.
    fn with_reactor(&mut self, access: impl FnOnce(&mut Reactor) -> Vec<Goal>) -> bool {
        let mut reactor = self.cluster.reactor.lock();
        let goals = access(&mut reactor);
        self.cluster.has_parked_goals.store(reactor.is_waiting(), Relaxed);
        drop(reactor);
        // The goal that is resumed last runs first.
        goals.iter().rev().for_each(|&goal| self.resume(goal));
        !goals.is_empty()
    }

    pub(crate) fn park(&mut self, goal: Goal, event: Event) {
        self.note_suspension(goal);
        self.with_reactor(|reactor| {
            reactor.add(goal, event);
            Vec::new()
        });
    }

    /// Between slices: wakes the goals whose events have come.
    pub(super) fn poll_outside(&mut self) {
        if self.cluster.has_parked_goals.load(Relaxed) {
            self.with_reactor(|reactor| {
                match reactor.last_poll.is_none_or(|last| last.elapsed() >= POLL_PERIOD) {
                    true => reactor.poll(Some(Duration::ZERO), &[]),
                    false => Vec::new(),
                }
            });
        }
    }

    pub(crate) fn has_foreground_goal(&self) -> bool {
        self.cluster.has_parked_goals.load(Relaxed)
            && self.cluster.reactor.lock().has_foreground_goal()
    }

    /// With no goal ready anywhere: whether the run stays for an event.
    pub(super) fn awaits_outside(&self) -> bool {
        self.cluster.has_parked_goals.load(Relaxed)
            && (self.has_foreground_goal() || self.has_suspended_goals())
    }

    /// For the only active processor: sleeps until an event, the alarm, the run's deadline or `until`.
    pub(crate) fn await_outside(&mut self, until: Option<Instant>) {
        let mut others: Vec<pollfd> = {
            let mut host = self.cluster.host();
            host.flush_without_waiting();
            host.channels
                .iter()
                .filter_map(|(_, channel)| Some(watch(channel.backlog()?, POLLOUT)))
                .collect()
        };
        let alarm = self.cluster.alarm().descriptor();
        others.extend(alarm.map(|fd| watch(fd, POLLIN)));
        if self.reached_limit().is_some() {
            return;
        }
        let latest =
            [until, self.deadline, alarm.is_none().then(|| Instant::now() + 10 * POLL_PERIOD)];
        self.with_reactor(|reactor| {
            let until =
                reactor.timers.keys().next().into_iter().chain(latest.iter().flatten()).min();
            reactor
                .poll(until.map(|until| until.saturating_duration_since(Instant::now())), &others)
        });
        self.cluster.alarm().silence();
    }

    /// Lets each goal that waits for a time look again.
    pub(crate) fn wake_sleepers(&mut self) {
        self.with_reactor(|reactor| {
            std::mem::take(&mut reactor.timers).into_values().flatten().collect()
        });
    }

    /// Wakes the goals of `shoens`, so that they can be discarded.
    pub(crate) fn wake_parked(&mut self, shoens: &[ShoenId]) {
        if self.cluster.has_parked_goals.load(Relaxed) {
            let belongs = |goal: &Goal| shoens.contains(&Environment::of(goal.environment()).shoen);
            self.with_reactor(|reactor| {
                let mut goals = reactor.take_goals(|_, goal| belongs(&goal));
                goals.extend(
                    reactor
                        .timers
                        .values_mut()
                        .flat_map(|sleepers| sleepers.extract_if(.., |goal| belongs(goal))),
                );
                reactor.timers.retain(|_, sleepers| !sleepers.is_empty());
                goals
            });
        }
    }

    /// For a goal that ends the run. On one processor the goals before it have had their turn, and
    /// this brings about the same: the others get a moment to finish, and the streams that were
    /// waiting for room write the messages that they have been sent.
    pub(crate) fn let_output_finish(&mut self) -> Result<(), Stop> {
        const GRACE: Duration = Duration::from_millis(100);
        if self.cluster.team.is_shared()
            && self.cluster.world.threads.is_none()
            && self.ending_since.get_or_insert_with(Instant::now).elapsed() < GRACE
        {
            std::thread::sleep(Duration::from_micros(50));
            return Err(Stop::Again);
        }
        if !self.with_reactor(|reactor| {
            reactor.take_goals(|descriptor, _| descriptor.events == POLLOUT)
        }) {
            return Ok(());
        }
        self.cluster.host().is_ending = true;
        Err(Stop::Again)
    }
}
