//! Finding the shōens that are deadlocked.
//!
//! A goal that waits may yet be woken if a goal that can run has a path to its variable, or if one
//! that may be woken has. A shōen none of whose goals may be woken is deadlocked for certain, and is
//! told so while others run. Once nothing at all can run, so is any shōen that has goals.

use rustc_hash::{FxHashMap, FxHashSet};

use super::table::{Phase, Report, Shoen, Shoens};
use crate::abi::{Cell, Environment, Goal, ShoenId, Word};
use crate::schedule::stack;
use crate::{Processor, Store};

/// A search visits the whole heap, so there are this many reductions to a cell between two.
const REDUCTIONS_PER_VISITED_CELL: u64 = 200;
const LEAST_REDUCTIONS_BETWEEN_SEARCHES: u64 = 100_000;
/// With a heap of fewer, it is worth searching before each wait for the outside world.
const FEW_CELLS: usize = 20_000;
/// How many goals a report lists.
const LISTED: usize = 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Occasion {
    Busy,
    /// Nothing can run until something comes from outside.
    Waiting,
    Quiescent,
}

#[derive(Default)]
pub(crate) struct Searches {
    /// The count of reductions at which a busy processor searches.
    pub next: u64,
    last_cells: usize,
}

impl Shoen {
    fn has_stalled(&self) -> bool {
        self.phase == Phase::Running && self.tokens == 0 && !self.told_of_deadlock
    }
}

impl Shoens {
    /// With nothing to run anywhere: whether a search would find a deadlock.
    pub fn has_untold(&self) -> bool {
        !stalled(self, |_| true).is_empty()
    }
}

/// The goals that can run or may be woken, and the number of cells that lead to them.
fn hopeful_goals(mut goals: FxHashSet<Goal>, mut pending: Vec<Word>) -> (FxHashSet<Goal>, usize) {
    let mut visited: FxHashSet<Cell> = FxHashSet::default();
    pending.extend(goals.iter().flat_map(|goal| goal.arguments()));
    while let Some(term) = pending.pop().map(Word::follow) {
        if !term.is_pointer() || !visited.insert(term.cell()) {
            continue;
        }
        if !term.is_reference() {
            pending.extend(term.raw_fields());
            continue;
        }
        for goal in stack(term.cell().content().first_hook()).filter_map(Goal::waiting_goal) {
            if goals.insert(goal) {
                pending.extend(goal.arguments());
            }
        }
    }
    (goals, visited.len())
}

impl Processor {
    /// Tells whether it may have made a goal ready.
    pub(crate) fn report_shoen_deadlocks(&mut self, occasion: Occasion) -> bool {
        self.searches.next =
            self.searches.next.max(self.statistics.reductions + LEAST_REDUCTIONS_BETWEEN_SEARCHES);
        let mut shoens = self.cluster.shoens.lock();
        let is_due = occasion != Occasion::Waiting
            || shoens.has_stalled && self.searches.last_cells < FEW_CELLS;
        if !is_due || !shoens.iter().any(|(_, shoen)| shoen.has_stalled()) {
            return false;
        }
        shoens.has_stalled = false;
        drop(shoens);
        self.in_pause(|pe| pe.search(occasion == Occasion::Quiescent)).unwrap_or(true)
    }

    fn search(&mut self, is_final: bool) -> bool {
        let records: Vec<Goal> =
            self.cluster.heap().records_in_use().filter(|record| !record.is_hook()).collect();
        let mut runnable: FxHashSet<Goal> =
            records.iter().copied().filter(|goal| goal.is_stamped_ready()).collect();
        runnable.extend(self.cluster.reactor.lock().parked());
        let mut reports: Vec<Word> = self.cluster.shoens.lock().words().map(|word| *word).collect();
        self.cluster
            .port
            .iter()
            .for_each(|port| reports.extend(port.tables.lock().roots().map(|word| *word)));
        let (hopeful, cells) = hopeful_goals(runnable, reports);
        self.searches = Searches {
            next: self.searches.next + cells as u64 * REDUCTIONS_PER_VISITED_CELL,
            last_cells: cells,
        };

        let mut members: FxHashMap<ShoenId, Vec<Goal>> = FxHashMap::default();
        for &goal in records.iter().filter(|goal| !goal.is_stamped_ready()) {
            members.entry(Environment::of(goal.environment()).shoen).or_default().push(goal);
        }
        self.with_shoens(|pe, shoens| {
            let mut stuck = stalled(shoens, |id| {
                let has_hope = |goals: &Vec<Goal>| goals.iter().any(|goal| hopeful.contains(goal));
                !shoens[id].spans_clusters() && !members.get(&id).is_some_and(has_hope)
            });
            if stuck.is_empty() && is_final {
                stuck = stalled(shoens, |_| true);
            }
            for &id in &stuck {
                pe.tell_of_deadlock(shoens, id, members.get(&id).map_or(&[], Vec::as_slice));
            }
            !stuck.is_empty()
        })
    }

    fn tell_of_deadlock(&mut self, shoens: &mut Shoens, id: ShoenId, goals: &[Goal]) {
        let goals: Vec<Goal> =
            goals.iter().copied().filter(|goal| !goal.is_daemon()).take(LISTED).collect();
        if goals.is_empty() && shoens[id].children.is_empty() && shoens[id].given_out == 0 {
            return shoens.end(id, Report::Terminated);
        }
        shoens[id].told_of_deadlock = true;
        if shoens[id].foster.is_some() {
            return;
        }
        // The goals keep their arguments, which are shared from now on.
        goals.iter().for_each(|&goal| {
            (0..goal.procedure().arity)
                .for_each(|index| goal.set_argument(index, goal.argument(index).marked()))
        });
        let terms: Vec<Word> = goals.into_iter().map(|goal| self.goal_term(goal)).collect();
        let list = self.list(&terms, Word::NIL);
        shoens.tell(id, Report::Message(self.compound("deadlock", &[list])));
    }
}

/// The shōens that have not been told, have nothing to run and are `hopeless`, and whose children
/// all have been told: a supervisor gets its chance before its own supervisor does.
fn stalled(shoens: &Shoens, hopeless: impl Fn(ShoenId) -> bool) -> Vec<ShoenId> {
    let is_told = |child: &ShoenId| {
        shoens[*child].told_of_deadlock && shoens[*child].tokens == 0 && hopeless(*child)
    };
    let stalled = shoens.iter().filter(|&(id, shoen)| {
        shoen.has_stalled() && hopeless(id) && shoen.children.iter().all(is_told)
    });
    stalled.map(|(id, _)| id).collect()
}
