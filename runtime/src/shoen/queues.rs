//! Where the stacks wait that may not run, and the order in which they go on.
//!
//! A stack is in the queue of its own shōen. A shōen with anything in its queue is itself in the
//! queue of the ancestor that was last seen to keep it from running, or in none if it is its own
//! obstacle. So starting or aborting a shōen touches no stack of another. The *open* queue has the
//! shōens whose obstacle may be gone.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::abi::ShoenId;
use crate::goals::Batch;

/// The name of the open queue. Nothing waits for the root, which always runs.
pub(super) const OPEN: ShoenId = ShoenId::ROOT;

pub(super) enum Waiter {
    Stack(Batch),
    Shoen(ShoenId),
}

/// A place in a queue. The most urgent come first, and those of one priority in their turn.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    queue: ShoenId,
    priority: Reverse<i64>,
    turn: u64,
}

#[derive(Default)]
pub(super) struct Queues {
    waiters: BTreeMap<Place, Waiter>,
    places: FxHashMap<ShoenId, Place>,
    turns: u64,
    has_unstamped_stack: bool,
}

impl Queues {
    /// About the memory that it holds, since a map may be half empty.
    pub fn bytes(&self) -> usize {
        2 * (self.waiters.len() * size_of::<(Place, Waiter)>()
            + self.places.len() * size_of::<(ShoenId, Place)>())
    }

    fn insert(&mut self, queue: ShoenId, priority: Reverse<i64>, waiter: Waiter) -> Place {
        self.turns += 1;
        let place = Place { queue, priority, turn: self.turns };
        self.waiters.insert(place, waiter);
        place
    }

    fn first(&self, queue: ShoenId) -> Option<Place> {
        let front = Place { queue, priority: Reverse(i64::MAX), turn: 0 };
        Some(*self.waiters.range(front..).next()?.0).filter(|place| place.queue == queue)
    }

    pub fn is_empty(&self, queue: ShoenId) -> bool {
        self.waiters.is_empty() || self.first(queue).is_none()
    }

    pub fn add_stack(&mut self, batch: Batch) {
        let environment = batch.environment();
        self.insert(environment.shoen, Reverse(environment.priority), Waiter::Stack(batch));
        self.has_unstamped_stack = true;
    }

    /// Puts a shōen into `queue` with the priority of its most urgent waiter, if it has one.
    pub fn move_to(&mut self, id: ShoenId, queue: ShoenId) {
        self.withdraw(id);
        if let Some(first) = self.first(id) {
            let place = self.insert(queue, first.priority, Waiter::Shoen(id));
            self.places.insert(id, place);
        }
    }

    /// Takes a shōen out of the queue that it is in, if any.
    pub fn withdraw(&mut self, id: ShoenId) {
        if let Some(place) = self.places.remove(&id) {
            self.waiters.remove(&place);
        }
    }

    pub fn pop(&mut self, queue: ShoenId) -> Option<Waiter> {
        let waiter = self.waiters.remove(&self.first(queue)?)?;
        if let Waiter::Shoen(id) = waiter {
            self.places.remove(&id);
        }
        Some(waiter)
    }

    /// Marks the goals of the stacks as ready. That waits until something looks at every goal, since
    /// a long stack may be held again and again.
    pub fn stamp(&mut self) {
        if std::mem::take(&mut self.has_unstamped_stack) {
            for waiter in self.waiters.values() {
                if let Waiter::Stack(batch) = waiter {
                    batch.stamp();
                }
            }
        }
    }
}
