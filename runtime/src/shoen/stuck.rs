//! Finding the shōens that are deadlocked.
//!
//! A goal that waits may yet be woken if a goal that can run has a path to its variable, or if one
//! that may be woken has. A shōen none of whose goals may be woken is deadlocked for certain, and is
//! told so while others run. Once nothing at all can run, so is any shōen that has goals.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Shoens;
use super::table::{Phase, Report, Shoen, Table};
use crate::abi::goal::stack;
use crate::abi::{Cell, Goal, ShoenId, Store, Word};
use crate::goals::Goals;
use crate::program::Record;

/// How many goals a report lists.
const LISTED: usize = 20;

impl Shoen {
    fn has_stalled(&self) -> bool {
        self.phase == Phase::Running && self.tokens == 0 && !self.told_of_deadlock
    }
}

/// The goals that can run or may be woken, and the number of cells that lead to them.
unsafe fn hopeful_goals(
    mut goals: FxHashSet<Goal>,
    mut pending: Vec<Word>,
) -> (FxHashSet<Goal>, usize) {
    let mut visited: FxHashSet<Cell> = FxHashSet::default();
    pending.extend(goals.iter().flat_map(|goal| goal.arguments()));
    while let Some(term) = pending.pop().map(|term| term.follow()) {
        if !term.is_pointer() || !visited.insert(term.cell()) {
            continue;
        }
        if !term.is_reference() {
            pending.extend(term.raw_fields());
            continue;
        }
        for goal in
            stack(term.cell().content().first_hook()).filter_map(|record| record.waiting_goal())
        {
            if goals.insert(goal) {
                pending.extend(goal.arguments());
            }
        }
    }
    (goals, visited.len())
}

impl Shoens {
    /// Whether a search would find a deadlock, given that nothing can run anywhere.
    pub fn has_untold(&self) -> bool {
        !stalled(&self.table.lock(), |_| true).is_empty()
    }

    /// Whether some shōen has only goals that wait, and has not been told so. With `only_new`, one
    /// must also have come to that since this last said yes.
    pub fn is_worth_searching(&self, only_new: bool) -> bool {
        let mut table = self.table.lock();
        let is_due =
            (!only_new || table.has_stalled) && table.iter().any(|(_, shoen)| shoen.has_stalled());
        table.has_stalled &= !is_due;
        is_due
    }

    /// Tells the shōens that are deadlocked. `parked` are the goals that wait for the outside world,
    /// and `exported` the terms that other clusters can reach. With `is_final`, nothing can run at all.
    ///
    /// Gives whether it told any, and how many cells it visited. Processors must be paused.
    pub unsafe fn search(
        &self,
        goals: &mut Goals,
        parked: Vec<Goal>,
        exported: Vec<Word>,
        is_final: bool,
    ) -> (bool, usize) {
        let records = goals.heap().goals();
        let runnable = records.iter().copied().filter(|goal| goal.is_stamped_ready()).chain(parked);
        let reports = self.table.lock().words().map(|word| *word).chain(exported).collect();
        let (hopeful, cells) = hopeful_goals(runnable.collect(), reports);

        let mut members: FxHashMap<ShoenId, Vec<Goal>> = FxHashMap::default();
        for &goal in records.iter().filter(|goal| !goal.is_stamped_ready()) {
            members.entry(goal.shoen()).or_default().push(goal);
        }
        self.change(goals, |goals, table| {
            let mut stuck = stalled(table, |id| {
                let has_hope = |goals: &Vec<Goal>| goals.iter().any(|goal| hopeful.contains(goal));
                !table[id].spans_clusters() && !members.get(&id).is_some_and(has_hope)
            });
            if stuck.is_empty() && is_final {
                stuck = stalled(table, |_| true);
            }
            for &id in &stuck {
                tell_of_deadlock(goals, table, id, members.get(&id).map_or(&[], Vec::as_slice));
            }
            (!stuck.is_empty(), cells)
        })
    }
}

unsafe fn tell_of_deadlock(goals: &mut Goals, table: &mut Table, id: ShoenId, members: &[Goal]) {
    let members: Vec<Goal> =
        members.iter().copied().filter(|goal| !goal.is_daemon()).take(LISTED).collect();
    if members.is_empty() && table[id].children.is_empty() && table[id].given_out == 0 {
        return table.end(id, Report::Terminated);
    }
    table[id].told_of_deadlock = true;
    if table[id].foster.is_some() {
        return;
    }
    // The goals keep their arguments, which are shared from now on.
    members.iter().for_each(|&goal| {
        (0..goal.procedure().arity)
            .for_each(|index| goal.set_argument(index, goal.argument(index).marked()))
    });
    let terms: Vec<Word> = members.into_iter().map(|goal| goals.goal_term(goal)).collect();
    let list = goals.list(&terms, Word::NIL);
    table.tell(id, Report::Message(goals.compound("deadlock", &[list])));
}

/// The shōens that have not been told, have nothing to run and are `hopeless`, and whose children
/// all have been told: a supervisor gets its chance before its own supervisor does.
fn stalled(table: &Table, hopeless: impl Fn(ShoenId) -> bool) -> Vec<ShoenId> {
    let is_told = |child: &ShoenId| {
        table[*child].told_of_deadlock && table[*child].tokens == 0 && hopeless(*child)
    };
    let stalled = table.iter().filter(|&(id, shoen)| {
        shoen.has_stalled() && hopeless(id) && shoen.children.iter().all(is_told)
    });
    stalled.map(|(id, _)| id).collect()
}
