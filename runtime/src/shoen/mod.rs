//! Shōens: the units of control, of resources and of exceptions.
//!
//! A shōen is alive while it has a *token*, a goal that waits, or a child. Each stack of its ready
//! goals holds a token, so a processor pays for a shōen when it changes stacks and not for each
//! goal. A processor reports its suspensions before it gives a token back, so that count is exact
//! whenever no token is out, which is the only time that it is looked at.
//!
//! Reports are made by goals of the parent, so that a failure in making one is the parent's.
//!
//! No event but a pause or an abort costs time in the number of shōens, in their depth or in the
//! stacks that they hold.

mod control;
mod exceptions;
mod family;
mod foster;
mod holding;
mod lineage;
mod protocol;
mod queues;
mod reports;
mod stuck;
mod table;

pub(crate) use control::{Command, Identity};
pub(crate) use protocol::{Courier, Decree, Petition, ShoenName, Ticket, Weight};

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};

use parking_lot::{Mutex, MutexGuard};

use crate::abi::{Goal, ShoenId, Word};
use crate::goals::{Batch, Goals};
use crate::heap::Heap;
use crate::memory::{Account, Expense};
use crate::program::Record;
use table::Table;

/// What a cluster's shōens need to reach their foster-parents.
pub(crate) struct Neighbours {
    pub courier: Arc<dyn Courier>,
    pub clusters: usize,
    /// The weight of a new throw.
    pub weight_unit: Weight,
}

/// The shōens of a cluster. The `goals` that a method takes must be those of one of its processors.
pub(crate) struct Shoens {
    table: Mutex<Table>,
    node: u32,
    neighbours: Option<Neighbours>,
    /// The goals that wait, in a shōen or outside, as of each processor's last slit-check.
    suspended: AtomicI64,
    /// Whether some held stacks may be able to run again.
    has_reopened: AtomicBool,
    /// The memory of the table. It is changed under the table's lock.
    expense: Mutex<Expense>,
}

/// The table while a collection or an audit looks at its roots.
pub(crate) struct Roots<'a>(MutexGuard<'a, Table>, &'a Shoens);

impl Roots<'_> {
    pub fn words(&mut self) -> impl Iterator<Item = &mut Word> {
        self.0.words()
    }

    /// Notes that a waiting goal of `shoen` has been discarded.
    pub fn forget_suspended(&mut self, shoen: ShoenId) {
        self.1.suspended.fetch_sub(1, Relaxed);
        if shoen != ShoenId::ROOT {
            self.0.forget_suspended(shoen);
            self.1.publish(&self.0);
        }
    }
}

impl Shoens {
    pub fn new(node: u32, neighbours: Option<Neighbours>, account: &Account) -> Self {
        Self {
            table: Mutex::default(),
            node,
            neighbours,
            suspended: AtomicI64::new(0),
            has_reopened: AtomicBool::new(false),
            expense: Mutex::new(account.expense()),
        }
    }

    /// Shows what is read without the table's lock, after a change.
    fn publish(&self, table: &Table) {
        self.has_reopened.store(!table.queues.is_empty(queues::OPEN), Relaxed);
        self.expense.lock().set(table.bytes());
    }

    fn neighbours(&self) -> &Neighbours {
        self.neighbours.as_ref().expect("only a cluster among others has foster-parents")
    }

    pub fn roots(&self) -> Roots<'_> {
        Roots(self.table.lock(), self)
    }

    /// Lets whatever looks at every goal tell those of the held stacks from those that wait.
    pub fn stamp_held_goals(&self) {
        self.table.lock().queues.stamp();
    }

    /// Whether any shōen or waiting goal is left.
    pub fn has_leftovers(&self) -> bool {
        self.suspended.load(Relaxed) != 0 || self.table.lock().is_in_use()
    }

    /// Forgets every shōen after a run, whose records are about to be discarded.
    pub fn clear(&self) {
        let mut table = self.table.lock();
        *table = Table::default();
        self.publish(&table);
        self.suspended.store(0, Relaxed);
    }

    /// Changes the counts of a shōen in a way that leaves it a token.
    pub fn count(&self, id: ShoenId, tokens: i64, suspended: i64) {
        self.table.lock().count(id, tokens, suspended);
    }

    /// Charges the current shōen with a processor's reductions and suspensions since the last time.
    #[inline]
    pub fn count_work(&self, goals: &mut Goals) {
        let (work, environment) = (goals.take_work(), goals.environment());
        if work.suspended != 0 {
            self.suspended.fetch_add(work.suspended, Relaxed);
        }
        if !environment.is_root() && (work.reductions, work.suspended_in_shoen) != (0, 0) {
            self.table.lock().count_work(
                environment.shoen,
                work.reductions,
                work.suspended_in_shoen,
            );
        }
    }

    /// Makes the most urgent stack that may run the current one, and gives the most reductions that
    /// it may take, or `None` if there is no such stack.
    #[inline]
    pub fn select_level(&self, goals: &mut Goals) -> Option<u64> {
        loop {
            if goals.top_goal().is_none() && !goals.environment().is_root() {
                self.leave(goals);
            }
            if self.has_reopened.load(Relaxed) {
                self.change(goals, |_, table| table.release_some());
            }
            if goals.is_review_overdue() {
                self.review(goals, None);
            }
            if let Some(next) = goals.next_level() {
                self.count_work(goals);
                goals.switch_level(next);
            }
            goals.settle_woken();
            if goals.top_goal().is_none() && self.has_reopened.load(Relaxed) {
                continue;
            }
            goals.top_goal()?;
            let environment = goals.environment();
            if environment.is_root() {
                return Some(u64::MAX);
            }
            let mut table = self.table.lock();
            goals.set_priority_range(table[environment.shoen].priorities);
            if let Some(allowance) = table.allowance(environment.shoen) {
                return Some(allowance);
            }
            drop(table);
            self.leave(goals);
        }
    }

    /// Leaves the current shōen, which gets its token back, with its ready goals if it has any.
    fn leave(&self, goals: &mut Goals) {
        let shoen = goals.environment().shoen;
        self.count_work(goals);
        match goals.leave_level() {
            Some(batch) => self.withhold(goals, batch),
            None => self.change(goals, |_, table| table.release(shoen)),
        }
    }

    /// Hands the stacks of the shōens that have been stopped or aborted over to them.
    pub fn review_levels(&self, goals: &mut Goals) {
        let table = self.table.lock();
        let named = table.reviews_since(goals.begin_review(table.review_count));
        drop(table);
        self.review(goals, named.filter(|_| goals.has_many_levels()).as_deref());
    }

    /// Withholds the stacks that may not run, of the `named` shōens or else of all.
    #[inline(never)]
    fn review(&self, goals: &mut Goals, named: Option<&[ShoenId]>) {
        let mut table = self.table.lock();
        let barred = goals.extract_levels(named, |shoen| table.allowance(shoen).is_none());
        drop(table);
        barred.into_iter().for_each(|batch| self.withhold(goals, batch));
    }

    /// Takes a stack that may not run: it is kept until it may, or else discarded.
    fn withhold(&self, goals: &mut Goals, batch: Batch) {
        let shoen = batch.environment().shoen;
        if let Some(aborted) = self.change(goals, |_, table| table.hold(batch)) {
            goals.discard(aborted);
            self.change(goals, |_, table| table.release(shoen));
        }
    }

    /// The goals that wait, but for those of aborted shōens. No goal may be ready, and no other
    /// processor active.
    pub unsafe fn waiting_goals(&self, heap: &Heap) -> Vec<Goal> {
        if self.suspended.load(Relaxed) == 0 {
            return Vec::new();
        }
        self.stamp_held_goals();
        let (table, mut goals) = (self.table.lock(), heap.goals());
        goals.retain(|goal| !goal.is_stamped_ready() && !table.is_aborted(goal.shoen()));
        goals
    }

    /// Whether one of [`Self::waiting_goals`] is no daemon. See [`Heap::has_goal`] for `place`.
    pub unsafe fn has_waiting_goal(&self, heap: &Heap, place: &mut usize) -> bool {
        self.stamp_held_goals();
        let table = self.table.lock();
        heap.has_goal(place, |goal| {
            !goal.is_stamped_ready() && !table.is_aborted(goal.shoen()) && !goal.is_daemon()
        })
    }

    /// Frees the waiting goals of aborted shōens, except those that are `parked` on the outside
    /// world. Processors must be paused until a collection has followed.
    pub unsafe fn discard_aborted_goals(
        &self,
        goals: &mut Goals,
        parked: impl FnOnce() -> Vec<Goal>,
    ) {
        if !self.table.lock().is_in_use() {
            return;
        }
        let parked: rustc_hash::FxHashSet<Goal> = parked().into_iter().collect();
        let (table, mut doomed) = (self.table.lock(), goals.heap().goals());
        doomed.retain(|goal| {
            !goal.is_stamped_ready() && table.is_aborted(goal.shoen()) && !parked.contains(goal)
        });
        drop(table);
        for goal in doomed {
            self.roots().forget_suspended(goal.shoen());
            goals.discard_waiting(goal);
        }
    }
}
