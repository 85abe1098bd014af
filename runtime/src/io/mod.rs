//! The world outside: a program's channels, and the goals that wait for them or for a time.

mod alarm;
mod bell;
mod blocked;
mod channel;
mod children;
mod descriptor;
mod file_mask;
mod host;
mod job;
mod listener;
mod patience;
mod poller;
mod reactor;
mod signals;
pub(crate) mod system;
mod wiring;

pub(crate) use alarm::{Alarm, Alarms};
pub(crate) use channel::{Channel, Device, Measure, Obstacle};
pub(crate) use descriptor::Descriptor;
pub(crate) use file_mask::FileMask;
pub use host::{Grants, Host};
pub(crate) use host::{STDERR, STDIN, STDOUT, Unwritten};
pub(crate) use job::{Job, Product};
pub(crate) use listener::{Address, Listener};
pub(crate) use patience::Patience;
pub use patience::write_standard;
pub(crate) use reactor::Event;
pub use signals::Signals;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};

use crate::abi::{Goal, ShoenId};
use crate::goals::Goals;
use crate::program::Record;
use poller::RETRY_PERIOD;
use reactor::{Group, Reactor, Waiter};

/// How often a busy processor looks at its file descriptors.
const POLL_PERIOD: Duration = Duration::from_millis(1);

/// A cluster's view of the outside. The `goals` that a method takes must be those of one of its
/// processors. The host's lock is taken before any other of the runtime.
pub(crate) struct Outside {
    host: Arc<Mutex<Host>>,
    alarms: Arc<Alarms>,
    node: usize,
    reactor: Mutex<Reactor>,
    /// Whether the reactor holds a goal.
    has_parked_goals: AtomicBool,
    /// Whether it holds a goal, or output that waits for room.
    needs_polling: AtomicBool,
}

impl Outside {
    pub fn new(host: Arc<Mutex<Host>>, alarms: Arc<Alarms>, node: usize) -> Self {
        Self {
            host,
            alarms,
            node,
            reactor: Mutex::default(),
            has_parked_goals: false.into(),
            needs_polling: false.into(),
        }
    }

    pub fn host(&self) -> MutexGuard<'_, Host> {
        self.host.lock()
    }

    /// The alarms of all the clusters in this process.
    pub fn alarms(&self) -> &Alarms {
        &self.alarms
    }

    pub fn alarm(&self) -> &Alarm {
        self.alarms.of(self.node).expect("the cluster is in this process")
    }

    fn with_reactor<T>(&self, access: impl FnOnce(&mut Reactor) -> T) -> T {
        let mut reactor = self.reactor.lock();
        let result = access(&mut reactor);
        self.has_parked_goals.store(reactor.has_goals(), Relaxed);
        self.needs_polling.store(reactor.has_goals() || reactor.has_backlogs(), Relaxed);
        result
    }

    /// Lends the reactor to `access`, makes ready the goals that it gives, and tells whether it gave any.
    fn wake(&self, goals: &mut Goals, access: impl FnOnce(&mut Reactor) -> Vec<Goal>) -> bool {
        let woken = self.with_reactor(access);
        // SAFETY: they were parked, and are on no list. The one that is resumed last runs first.
        woken.iter().rev().for_each(|&goal| unsafe { goals.resume(goal) });
        !woken.is_empty()
    }

    /// Lets a native's goal that is on no list wait for an event. If it waits for a time, its first
    /// argument names it to [`Self::wake_sleepers`].
    pub unsafe fn park(&self, goals: &mut Goals, goal: Goal, event: Event) {
        goals.note_suspension(goal);
        let name = goal.arguments().next().filter(|_| matches!(event, Event::Time(_)));
        let sleepers = name.and_then(|name| name.as_integer()).map(Group::Sleepers);
        let waiter = Waiter {
            goal,
            groups: [Some(Group::Shoen(goal.shoen())), sleepers],
            is_foreground: goal.procedure().native().is_some_and(|native| !native.background),
        };
        self.with_reactor(|reactor| reactor.add(waiter, event, goals.heap().account()));
    }

    pub fn has_parked_goals(&self) -> bool {
        self.has_parked_goals.load(Relaxed)
    }

    pub fn parked_goals(&self) -> Vec<Goal> {
        self.reactor.lock().parked().collect()
    }

    /// Whether some goal waits whose event the run has to stay for.
    pub fn has_foreground_goal(&self) -> bool {
        self.has_parked_goals() && self.reactor.lock().has_foreground_goal()
    }

    /// How many goals events have woken in this run.
    pub fn events(&self) -> u64 {
        self.reactor.lock().events()
    }

    /// Forgets the parked goals after a run, whose records are about to be discarded.
    pub fn clear(&self) {
        self.with_reactor(Reactor::clear);
    }

    /// Writes what can be written at once of the new output and of the `roomy` channels, and has
    /// the rest watched.
    fn write_backlogs(&self, roomy: &[usize]) {
        let backlogs = self.host().take_backlogs(roomy);
        if !backlogs.is_empty() {
            self.with_reactor(|reactor| {
                backlogs.into_iter().for_each(|(fd, channel)| reactor.add_backlog(fd, channel));
            });
        }
    }

    /// Waits for an event, the alarm or `until`, and acts on what has come.
    fn wait(&self, goals: &mut Goals, until: Option<Instant>) {
        let mut roomy = Vec::new();
        self.wake(goals, |reactor| reactor.poll(until, &mut roomy));
        if !roomy.is_empty() {
            self.write_backlogs(&roomy);
        }
    }

    /// Wakes the goals whose events have come, unless it has looked only a moment ago.
    #[inline]
    pub fn poll(&self, goals: &mut Goals) {
        if self.needs_polling.load(Relaxed) && !self.reactor.lock().has_polled_within(POLL_PERIOD) {
            self.wait(goals, Some(Instant::now()));
        }
    }

    /// For the only active processor: sleeps until an event, the alarm, the run's deadline or `until`.
    pub fn sleep(&self, goals: &mut Goals, until: Option<Instant>) {
        self.write_backlogs(&[]);
        let alarm = self.alarm().descriptor();
        alarm.inspect(|&fd| self.reactor.lock().add_alarm(fd));
        if goals.limits().reached().is_none() {
            let nap = alarm.is_none().then(|| Instant::now() + RETRY_PERIOD);
            let until = [until, goals.limits().deadline(), nap].into_iter().flatten().min();
            self.wait(goals, until);
        }
    }

    /// Lets each goal that sleeps until `time` on the program's clock look again.
    pub fn wake_sleepers(&self, goals: &mut Goals, time: i64) {
        self.wake(goals, |reactor| reactor.take_groups([Group::Sleepers(time)]));
    }

    /// Wakes the goals that wait for room to write, and tells whether there were any.
    pub fn wake_writers(&self, goals: &mut Goals) -> bool {
        self.wake(goals, Reactor::take_writers)
    }

    /// Wakes the goals of `shoens`, so that they can be discarded.
    pub fn wake_goals_of(&self, goals: &mut Goals, shoens: &[ShoenId]) {
        if self.has_parked_goals() {
            self.wake(goals, |reactor| {
                reactor.take_groups(shoens.iter().copied().map(Group::Shoen))
            });
        }
    }
}
