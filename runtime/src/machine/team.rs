//! How the processors of a cluster hand over goals, sleep, pause together and stop.
//!
//! A processor is *active* or *idle*, and only an active one can make another active, by giving it
//! goals. So one that sees itself to be the only active one can use plain loads and stores until it
//! gives goals away. The last active one never becomes idle: with no goal left, it is the one that
//! waits for the outside world or finds that the run is over.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU32, AtomicUsize};
use std::time::{Duration, Instant};

use crossbeam_queue::SegQueue;
use crossbeam_utils::CachePadded;
use crossbeam_utils::sync::{Parker, Unparker};
use parking_lot::Mutex;

use super::Threads;
use super::joins::Joins;
use super::share::Lessons;
use crate::goals::Batch;
use crate::heap::Collection;

/// Waking a thread that sleeps takes about this long, so it is worth looking for that long first.
const SPIN: Duration = Duration::from_micros(100);

/// What an idle processor shows as its priority, and one that has no thread.
const IDLE: i64 = -1;
const ABSENT: i64 = i64::MAX;

/// What the other processors can see of one, and its inbox.
struct Seat {
    priority: AtomicI64,
    inbox: SegQueue<Batch>,
    poked: AtomicBool,
    parker: Mutex<Parker>,
    unparker: Unparker,
}

#[derive(Default)]
struct State {
    /// The processor that wants the others to pause, and how many of them have.
    pauser: Option<usize>,
    paused: usize,
    /// The number of pauses that have ended.
    round: u64,
    collection: Option<Arc<Collection>>,
}

pub(super) struct Team {
    seats: Vec<CachePadded<Seat>>,
    state: Mutex<State>,
    /// How many processors are active. It changes only under the lock.
    active: AtomicUsize,
    halted: AtomicBool,
    /// Changes whenever the active processors should return to the scheduler.
    alerts: AtomicU32,
    /// A simulation, and its number for the first seat.
    simulation: Option<(Arc<dyn Threads>, usize)>,
    pub lessons: Lessons,
    pub joins: Joins,
}

/// What a processor with no goal is to do.
pub(super) enum Rest {
    /// It has been given some, or the run has ended.
    Continue,
    /// No other is active.
    Alone,
}

impl Team {
    pub fn new(size: usize, simulation: Option<(Arc<dyn Threads>, usize)>) -> Self {
        let seat = |_| {
            let parker = Parker::new();
            let (unparker, parker) = (parker.unparker().clone(), Mutex::new(parker));
            Seat {
                priority: AtomicI64::new(ABSENT),
                inbox: SegQueue::new(),
                poked: AtomicBool::new(false),
                parker,
                unparker,
            }
            .into()
        };
        Self {
            seats: (0..size).map(seat).collect(),
            state: Mutex::default(),
            active: AtomicUsize::new(1),
            halted: AtomicBool::new(false),
            alerts: AtomicU32::new(0),
            lessons: Lessons::default(),
            joins: Joins::default(),
            simulation,
        }
    }

    /// Prepares for a run, in which only the first processor is active at first.
    pub fn reset(&self) {
        self.halted.store(false, Relaxed);
        if self.seats.len() > 1 {
            *self.state.lock() = State::default();
            self.active.store(1, Relaxed);
            self.joins.take_all();
            for seat in &self.seats {
                seat.priority.store(ABSENT, Relaxed);
                while seat.inbox.pop().is_some() {}
            }
        }
    }

    /// Notes that a processor has a thread. Any but the first starts idle.
    pub fn admit(&self, seat: usize) {
        if seat > 0 {
            self.show_priority(seat, IDLE);
        }
    }

    pub fn is_shared(&self) -> bool {
        self.active.load(Acquire) > 1
    }

    pub fn has_idle(&self) -> bool {
        self.seats.iter().any(|seat| seat.priority.load(Relaxed) == IDLE)
    }

    pub fn alerts(&self) -> u32 {
        self.alerts.load(Acquire)
    }

    pub fn alert(&self) {
        self.alerts.fetch_add(1, Release);
    }

    pub fn is_halted(&self) -> bool {
        self.halted.load(Acquire)
    }

    pub fn halt(&self) {
        self.halted.store(true, Release);
        self.alert();
        self.poke_all();
    }

    fn poke(&self, seat: usize) {
        self.seats[seat].poked.store(true, Release);
        match &self.simulation {
            Some((threads, first)) => threads.notify(first + seat),
            None => self.seats[seat].unparker.unpark(),
        }
    }

    fn poke_all(&self) {
        (0..self.seats.len()).for_each(|seat| self.poke(seat));
    }

    fn await_poke(&self, seat: usize) {
        let (seat, started) = (&self.seats[seat], Instant::now());
        while !seat.poked.swap(false, Acquire) {
            if let Some((threads, _)) = &self.simulation {
                threads.wait();
            } else if started.elapsed() < SPIN {
                std::thread::yield_now();
            } else {
                seat.parker.lock().park();
            }
        }
    }

    pub fn show_priority(&self, seat: usize, priority: i64) {
        self.seats[seat].priority.store(priority, Relaxed);
    }

    /// The processor with the least urgent work, and its priority, if that is below `priority`.
    pub fn neediest(&self, own: usize, priority: i64) -> Option<(usize, i64)> {
        let others = self.seats.iter().enumerate().filter(|&(seat, _)| seat != own);
        let (lowest, seat) =
            others.map(|(seat, each)| (each.priority.load(Relaxed), seat)).min()?;
        (lowest < priority).then_some((seat, lowest))
    }

    pub fn give(&self, seat: usize, batch: Batch) {
        batch.stamp();
        let state = self.state.lock();
        let was_idle =
            self.seats[seat].priority.swap(batch.environment().priority, Relaxed) == IDLE;
        self.seats[seat].inbox.push(batch);
        self.active.fetch_add(usize::from(was_idle), Release);
        drop(state);
        if was_idle { self.poke(seat) } else { self.alert() }
    }

    pub fn receive(&self, seat: usize) -> Option<Batch> {
        self.seats[seat].inbox.pop()
    }

    /// Makes an active processor that has no goal idle until it gets some, unless it is the last.
    pub fn rest(&self, seat: usize) -> Rest {
        let state = self.state.lock();
        if self.seats.len() > 1 && !self.seats[seat].inbox.is_empty() {
            return Rest::Continue;
        } else if self.active.load(Relaxed) == 1 {
            return Rest::Alone;
        }
        self.active.fetch_sub(1, Release);
        self.show_priority(seat, IDLE);
        state.pauser.inspect(|&pauser| self.poke(pauser));
        drop(state);
        self.await_goals(seat);
        Rest::Continue
    }

    /// Lets an idle processor sleep until it gets goals or the run ends. It helps with collections.
    pub fn await_goals(&self, seat: usize) {
        loop {
            let state = self.state.lock();
            if !self.seats[seat].inbox.is_empty() || self.is_halted() {
                return;
            }
            let collection = state.collection.clone();
            drop(state);
            collection.inspect(|collection| collection.help());
            self.await_poke(seat);
        }
    }

    /// Waits until every other active processor has paused. It fails if another asked first, or if
    /// the run ends meanwhile.
    pub fn begin_pause(&self, seat: usize) -> bool {
        let mut state = self.state.lock();
        if state.pauser.is_some() {
            return false;
        }
        state.pauser = Some(seat);
        self.alert();
        while !self.is_halted() {
            if state.paused + 1 == self.active.load(Relaxed) {
                return true;
            }
            drop(state);
            self.await_poke(seat);
            state = self.state.lock();
        }
        drop(state);
        self.end_pause();
        false
    }

    pub fn end_pause(&self) {
        let mut state = self.state.lock();
        (state.pauser, state.collection) = (None, None);
        state.round += 1;
        if std::mem::take(&mut state.paused) > 0 {
            drop(state);
            let is_active = |&seat: &usize| self.seats[seat].priority.load(Relaxed) != IDLE;
            (0..self.seats.len()).filter(is_active).for_each(|seat| self.poke(seat));
        }
    }

    pub fn is_pausing(&self) -> bool {
        self.state.lock().pauser.is_some()
    }

    /// Stays for as long as another processor wants the pause that has begun, and helps it collect.
    pub fn join_pause(&self, seat: usize) {
        let mut state = self.state.lock();
        let Some(pauser) = state.pauser else { return };
        state.paused += 1;
        let round = state.round;
        self.poke(pauser);
        while state.round == round {
            let collection = state.collection.clone();
            drop(state);
            collection.inspect(|collection| collection.help());
            self.await_poke(seat);
            state = self.state.lock();
        }
    }

    /// Invites the paused and the idle processors to help with a collection.
    pub fn share_collection(&self, collection: Arc<Collection>) {
        self.state.lock().collection = Some(collection);
        self.poke_all();
    }
}
