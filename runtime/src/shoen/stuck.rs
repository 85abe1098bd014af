//! Finding the shōens that are deadlocked.
//!
//! A goal that waits may yet be woken if a goal that can run has a path to its variable, or if one
//! that may be woken has. A shōen none of whose goals may be woken is deadlocked for certain, and is
//! told so while others run. Once nothing at all can run, so is any shōen that has goals.
//!
//! A supervisor is told only after its children, so a deadlock climbs one level with each search.
//! While nothing else happens, those searches share one visit of the heap.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Shoens;
use super::table::{Phase, Report, Shoen, Table};
use crate::abi::goal::stack;
use crate::abi::{Cell, Goal, ShoenId, Store, Word};
use crate::goals::Goals;
use crate::heap::Heap;
use crate::program::Record;

/// How many goals a report lists.
const LISTED: usize = 20;

impl Shoen {
    fn has_stalled(&self) -> bool {
        self.phase == Phase::Running && self.tokens == 0 && !self.told_of_deadlock
    }
}

/// What a visit of the heap has found.
#[derive(Default)]
pub(super) struct Survey {
    /// The goals that wait, by their shōen.
    members: FxHashMap<ShoenId, Vec<Goal>>,
    /// The shōens with a goal that may be woken.
    hopeful: FxHashSet<ShoenId>,
    /// The heap's epoch, for as long as which the goals' records stay where they are.
    epoch: u64,
    /// The parents of the shōens that have been told since.
    supervisors: FxHashSet<ShoenId>,
}

impl Survey {
    /// Visits the heap from the `parked` goals and the `roots`, and also gives how much it has visited.
    unsafe fn new(heap: &Heap, parked: Vec<Goal>, roots: Vec<Word>) -> (Self, usize) {
        let records = heap.goals();
        let runnable = records.iter().copied().filter(|goal| goal.is_stamped_ready()).chain(parked);
        let (hopeful, cells) = hopeful_goals(runnable.collect(), roots);
        let mut survey = Self { epoch: heap.epoch(), ..Self::default() };
        for &goal in records.iter().filter(|goal| !goal.is_stamped_ready()) {
            survey.members.entry(goal.shoen()).or_default().push(goal);
            if hopeful.contains(&goal) {
                survey.hopeful.insert(goal.shoen());
            }
        }
        (survey, cells.max(records.len()))
    }

    /// Brings the goals of a supervisor up to date, and tells whether it has found them all. Those
    /// that have run since the visit are likely to wait for its children's reports.
    unsafe fn follow(&mut self, table: &Table, id: ShoenId) -> bool {
        if !self.supervisors.contains(&id) {
            return false;
        }
        let waits_in_it = |goal: &Goal| {
            !goal.is_free() && !goal.is_hook() && !goal.is_stamped_ready() && goal.shoen() == id
        };
        let reports = table[id].children.iter().map(|&child| table[child].report.follow());
        let listeners: Vec<Goal> = reports
            .filter(|report| report.is_reference())
            .flat_map(|report| waiting_for(report))
            .filter(waits_in_it)
            .collect();
        if !listeners.is_empty() {
            self.hopeful.insert(id);
        }
        let (members, mut seen) = (self.members.entry(id).or_default(), FxHashSet::default());
        members.extend(listeners);
        members.retain(|goal| waits_in_it(goal) && seen.insert(*goal));
        members.len() as i64 == table[id].suspended
    }
}

unsafe fn waiting_for(variable: Word) -> impl Iterator<Item = Goal> {
    stack(variable.cell().content().first_hook()).filter_map(|record| record.waiting_goal())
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
        for goal in waiting_for(term) {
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
        !stalled(&mut self.table.lock()).is_empty()
    }

    /// Whether some shōen has only goals that wait, and has not been told so. With `only_new`, one
    /// must also have come to that since this last said yes.
    pub fn is_worth_searching(&self, only_new: bool) -> bool {
        let mut table = self.table.lock();
        while table.suspects.last().is_some_and(|&id| !table[id].has_stalled()) {
            table.suspects.pop_last();
        }
        let is_due = (!only_new || table.has_stalled) && !table.suspects.is_empty();
        table.has_stalled &= !is_due;
        is_due
    }

    /// Tells the shōens that are deadlocked. `outside` gives the goals that wait for the outside world,
    /// and the terms that other clusters can reach. With `is_final`, nothing can run at all.
    ///
    /// Gives whether it told any, and how many cells it visited if it visited the heap. Processors must be paused.
    pub unsafe fn search(
        &self,
        goals: &mut Goals,
        outside: impl FnOnce() -> (Vec<Goal>, Vec<Word>),
        is_final: bool,
    ) -> (bool, Option<usize>) {
        let mut table = self.table.lock();
        let stalled = stalled(&mut table);
        let last =
            table.survey.take().filter(|last| is_final && last.epoch == goals.heap().epoch());
        let followed = last.and_then(|mut last| {
            stalled.iter().all(|&id| last.follow(&table, id)).then_some((last, None))
        });
        drop(table);
        let (mut survey, cells) = followed.unwrap_or_else(|| {
            let (parked, mut roots) = outside();
            roots.extend(self.table.lock().words().map(|word| *word));
            let (survey, cells) = Survey::new(goals.heap(), parked, roots);
            (survey, Some(cells))
        });
        self.change(goals, |goals, table| {
            let is_hopeless =
                |id: &ShoenId| !table[*id].spans_clusters() && !survey.hopeful.contains(id);
            let mut stuck = stalled.clone();
            stuck.retain(|id| is_hopeless(id) && table[*id].children.iter().all(is_hopeless));
            if stuck.is_empty() && is_final {
                stuck = stalled;
            }
            for &id in &stuck {
                survey
                    .supervisors
                    .extend(Some(table[id].creator.shoen).filter(|&up| up != ShoenId::ROOT));
                tell_of_deadlock(
                    goals,
                    table,
                    id,
                    survey.members.get(&id).map_or(&[], Vec::as_slice),
                );
            }
            let may_climb = is_final && !stuck.is_empty() && !survey.supervisors.is_empty();
            table.survey = may_climb.then_some(survey);
            (!stuck.is_empty(), cells)
        })
    }
}

unsafe fn tell_of_deadlock(goals: &mut Goals, table: &mut Table, id: ShoenId, members: &[Goal]) {
    let mut members = goals.stuck_goals(members);
    members.truncate(LISTED);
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

/// The shōens that have not been told and have nothing to run, and whose children all have been
/// told: a supervisor gets its chance before its own supervisor does. The others are suspects no
/// more, until they or a child next have nothing to run.
fn stalled(table: &mut Table) -> Vec<ShoenId> {
    let mut suspects = std::mem::take(&mut table.suspects);
    let is_told = |&child: &ShoenId| table[child].told_of_deadlock && table[child].tokens == 0;
    suspects.retain(|&id| table[id].has_stalled() && table[id].children.iter().all(is_told));
    table.suspects = suspects;
    table.suspects.iter().copied().collect()
}
