//! The world outside: a program's channels, and the goals that wait for them or for a time.

mod alarm;
mod channel;
mod host;
mod job;
mod listener;
mod reactor;
mod signals;
pub(crate) mod system;

pub(crate) use alarm::{Alarm, Alarms};
pub(crate) use channel::{Channel, Device, Obstacle};
pub use host::{Grants, Host};
pub(crate) use host::{STDERR, STDIN, STDOUT};
pub(crate) use job::{Job, Product};
pub(crate) use listener::{Address, Listener};
pub(crate) use reactor::Event;
pub use signals::Signals;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};

use crate::abi::{Goal, ShoenId};
use crate::goals::Goals;
use crate::program::Record;
use reactor::Reactor;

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
}

impl Outside {
    pub fn new(host: Arc<Mutex<Host>>, alarms: Arc<Alarms>, node: usize) -> Self {
        Self { host, alarms, node, reactor: Mutex::default(), has_parked_goals: false.into() }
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

    /// Lends the reactor to `access`, makes ready the goals that it gives, and tells whether it gave any.
    fn wake(&self, goals: &mut Goals, access: impl FnOnce(&mut Reactor) -> Vec<Goal>) -> bool {
        let mut reactor = self.reactor.lock();
        let woken = access(&mut reactor);
        self.has_parked_goals.store(reactor.is_waiting(), Relaxed);
        drop(reactor);
        // SAFETY: they were parked, and are on no list. The one that is resumed last runs first.
        woken.iter().rev().for_each(|&goal| unsafe { goals.resume(goal) });
        !woken.is_empty()
    }

    /// Lets a goal that is on no list wait for an event.
    pub unsafe fn park(&self, goals: &mut Goals, goal: Goal, event: Event) {
        goals.note_suspension(goal);
        self.reactor.lock().add(goal, event);
        self.has_parked_goals.store(true, Relaxed);
    }

    pub fn has_parked_goals(&self) -> bool {
        self.has_parked_goals.load(Relaxed)
    }

    pub fn parked_goals(&self) -> Vec<Goal> {
        self.reactor.lock().parked().collect()
    }

    /// Whether some goal waits whose event the run has to stay for.
    pub fn has_foreground_goal(&self) -> bool {
        // SAFETY: a parked goal is in use.
        let native = |goal: Goal| unsafe { goal.procedure() }.native();
        self.has_parked_goals()
            && self.reactor.lock().parked().filter_map(native).any(|native| !native.background)
    }

    /// How many goals events have woken in this run.
    pub fn events(&self) -> u64 {
        self.reactor.lock().events()
    }

    /// Forgets the parked goals after a run, whose records are about to be discarded.
    pub fn clear(&self) {
        *self.reactor.lock() = Reactor::default();
        self.has_parked_goals.store(false, Relaxed);
    }

    /// Wakes the goals whose events have come, unless it has looked only a moment ago.
    #[inline]
    pub fn poll(&self, goals: &mut Goals) {
        if self.has_parked_goals() {
            self.wake(goals, |reactor| match reactor.has_polled_within(POLL_PERIOD) {
                true => Vec::new(),
                false => reactor.poll(Some(Duration::ZERO), &[]),
            });
        }
    }

    /// For the only active processor: sleeps until an event, the alarm, the run's deadline or `until`.
    pub fn sleep(&self, goals: &mut Goals, until: Option<Instant>) {
        let mut others: Vec<Event> = {
            let mut host = self.host();
            host.flush_without_waiting();
            host.backlogs().map(Event::Writable).collect()
        };
        let alarm = self.alarm().descriptor();
        others.extend(alarm.map(Event::Readable));
        if goals.limits().reached().is_some() {
            return;
        }
        let latest = [
            until,
            goals.limits().deadline(),
            alarm.is_none().then(|| Instant::now() + 10 * POLL_PERIOD),
        ];
        self.wake(goals, |reactor| {
            let until = latest.into_iter().chain([reactor.next_time()]).flatten().min();
            reactor
                .poll(until.map(|until| until.saturating_duration_since(Instant::now())), &others)
        });
        self.alarm().silence();
    }

    /// Lets each goal that waits for a time look again.
    pub fn wake_sleepers(&self, goals: &mut Goals) {
        self.wake(goals, |reactor| reactor.take_sleepers(|_| true));
    }

    /// Wakes the goals that wait for room to write, and tells whether there were any.
    pub fn wake_writers(&self, goals: &mut Goals) -> bool {
        self.wake(goals, Reactor::take_writers)
    }

    /// Wakes the goals of `shoens`, so that they can be discarded.
    pub fn wake_goals_of(&self, goals: &mut Goals, shoens: &[ShoenId]) {
        if self.has_parked_goals() {
            // SAFETY: a parked goal is in use.
            let belongs = |goal: Goal| shoens.contains(&unsafe { goal.shoen() });
            self.wake(goals, |reactor| {
                [reactor.take_watchers(belongs), reactor.take_sleepers(belongs)].concat()
            });
        }
    }
}
