//! Goals that wait for the world outside: a file descriptor or a time.
//!
//! Parking a goal, waking it and aborting it each cost the same however many others wait.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::os::fd::RawFd;
use std::time::{Duration, Instant};

use mio::Interest;
use rustc_hash::FxHashMap;

use super::poller::Poller;
use crate::abi::{Goal, ShoenId};
use crate::memory::{Account, Expense};

/// About what a parked goal takes in the reactor's trees.
const WAITER_BYTES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Event {
    Readable(RawFd),
    Writable(RawFd),
    Time(Instant),
}

/// Goals that may be woken together before their events come.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Group {
    Shoen(ShoenId),
    /// Those that sleep until this time on the program's clock.
    Sleepers(i64),
}

pub(super) struct Waiter {
    pub goal: Goal,
    pub groups: [Option<Group>; 2],
    /// Whether the run has to stay for its event.
    pub is_foreground: bool,
}

/// An event, and the number that puts the goals that wait for it in the order of their coming.
type Key = (Event, u64);

/// The highest key that is no time.
const LAST_DESCRIPTOR: Key = (Event::Writable(RawFd::MAX), u64::MAX);

#[derive(Default)]
pub(super) struct Reactor {
    waiters: BTreeMap<Key, Waiter>,
    groups: BTreeMap<(Group, u64), Event>,
    parkings: u64,
    foreground_goals: usize,
    /// The channel of each descriptor that has no room for its buffered output.
    backlogs: FxHashMap<RawFd, usize>,
    /// The alarm's descriptor, while it is watched.
    alarm: Option<RawFd>,
    poller: Poller,
    last_poll: Option<Instant>,
    /// How many goals it has woken.
    events: u64,
    expense: Option<Expense>,
}

impl Reactor {
    pub fn has_goals(&self) -> bool {
        !self.waiters.is_empty()
    }

    pub fn has_foreground_goal(&self) -> bool {
        self.foreground_goals > 0
    }

    pub fn has_backlogs(&self) -> bool {
        !self.backlogs.is_empty()
    }

    pub fn parked(&self) -> impl Iterator<Item = Goal> {
        self.waiters.values().map(|waiter| waiter.goal)
    }

    pub fn events(&self) -> u64 {
        self.events
    }

    pub fn has_polled_within(&self, period: Duration) -> bool {
        self.last_poll.is_some_and(|last| last.elapsed() < period)
    }

    /// Forgets all but the poller, which the next run can use.
    pub fn clear(&mut self) {
        *self =
            Self { poller: std::mem::take(&mut self.poller), alarm: self.alarm, ..Self::default() };
    }

    fn keys_of(&self, event: Event) -> impl Iterator<Item = Key> {
        self.waiters.range((event, 0)..=(event, u64::MAX)).map(|(&key, _)| key)
    }

    fn timers(&self) -> impl Iterator<Item = Key> {
        self.waiters.range((Excluded(LAST_DESCRIPTOR), Unbounded)).map(|(&key, _)| key)
    }

    fn is_awaited(&self, event: Event) -> bool {
        self.keys_of(event).next().is_some()
    }

    fn watch(&mut self, fd: RawFd) {
        let writes = self.backlogs.contains_key(&fd) || self.is_awaited(Event::Writable(fd));
        let interest = match (self.is_awaited(Event::Readable(fd)), writes) {
            (true, true) => Interest::READABLE | Interest::WRITABLE,
            (_, true) => Interest::WRITABLE,
            (_, false) => Interest::READABLE,
        };
        self.poller.watch(fd, interest);
    }

    pub fn add(&mut self, waiter: Waiter, event: Event, account: &Account) {
        // A descriptor stays open, and so watched, while a goal waits for it.
        let is_watched = self.is_awaited(event);
        self.parkings += 1;
        self.foreground_goals += usize::from(waiter.is_foreground);
        for group in waiter.groups.into_iter().flatten() {
            self.groups.insert((group, self.parkings), event);
        }
        self.waiters.insert((event, self.parkings), waiter);
        self.expense
            .get_or_insert_with(|| account.expense())
            .set(self.waiters.len() * WAITER_BYTES);
        if let (Event::Readable(fd) | Event::Writable(fd), false) = (event, is_watched) {
            self.watch(fd);
        }
    }

    /// Has [`Self::poll`] give `channel` once `fd` has room.
    pub fn add_backlog(&mut self, fd: RawFd, channel: usize) {
        self.backlogs.insert(fd, channel);
        self.watch(fd);
    }

    /// Lets each ring of the alarm end a wait.
    pub fn add_alarm(&mut self, fd: RawFd) {
        if self.alarm.replace(fd).is_none() {
            self.watch(fd);
        }
    }

    fn take(&mut self, keys: Vec<Key>) -> Vec<Goal> {
        let mut goals = Vec::with_capacity(keys.len());
        for key in keys {
            let Some(waiter) = self.waiters.remove(&key) else { continue };
            for group in waiter.groups.into_iter().flatten() {
                self.groups.remove(&(group, key.1));
            }
            self.foreground_goals -= usize::from(waiter.is_foreground);
            goals.push(waiter.goal);
        }
        self.expense.iter_mut().for_each(|expense| expense.set(self.waiters.len() * WAITER_BYTES));
        goals
    }

    pub fn take_writers(&mut self) -> Vec<Goal> {
        let writers = self.waiters.range((Event::Writable(0), 0)..=LAST_DESCRIPTOR);
        self.take(writers.map(|(&key, _)| key).collect())
    }

    pub fn take_groups(&mut self, groups: impl IntoIterator<Item = Group>) -> Vec<Goal> {
        let members = |group| self.groups.range((group, 0)..=(group, u64::MAX));
        let members = groups.into_iter().flat_map(members);
        self.take(members.map(|(&(_, number), &event)| (event, number)).collect())
    }

    fn watch_all_again(&mut self) {
        let awaited = self.waiters.keys().filter_map(|key| match key.0 {
            Event::Readable(fd) | Event::Writable(fd) => Some(fd),
            Event::Time(_) => None,
        });
        let all: Vec<RawFd> =
            awaited.chain(self.backlogs.keys().copied()).chain(self.alarm).collect();
        all.into_iter().for_each(|fd| self.watch(fd));
    }

    /// Waits for an event, the alarm or `until`. Gives the goals whose events have come, and adds
    /// the channels whose backlogs have room to `roomy`.
    pub fn poll(&mut self, until: Option<Instant>, roomy: &mut Vec<usize>) -> Vec<Goal> {
        if self.poller.has_forgotten() {
            self.watch_all_again();
        }
        let next_time = self.timers().find_map(|key| match key.0 {
            Event::Time(time) => Some(time),
            _ => None,
        });
        let mut keys = Vec::new();
        for event in self.poller.wait(until.into_iter().chain(next_time).min()) {
            keys.extend(self.keys_of(event));
            if let Event::Writable(fd) = event {
                roomy.extend(self.backlogs.remove(&fd));
                // The alarm is not watched for room, so the poller has refused it.
                self.alarm.take_if(|alarm| *alarm == fd);
            }
        }
        let now = Instant::now();
        keys.extend(self.timers().take_while(|key| key.0 <= Event::Time(now)));
        let ready = self.take(keys);
        self.last_poll = Some(now);
        self.events += ready.len() as u64;
        ready
    }
}
