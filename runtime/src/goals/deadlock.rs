//! The report of goals that can never be woken.

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::Goals;
use crate::abi::goal::stack;
use crate::abi::{Cell, Goal, View, Word};
use crate::program::{Position, Record};
use crate::term::{Printer, Term};

/// How many goals a report shows.
const LISTED: usize = 20;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SuspendedGoal {
    pub goal: String,
    pub position: Position,
    /// The variables that it waits for, as `goal` names them.
    pub waits_for: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Deadlock {
    /// How many goals are suspended.
    pub count: usize,
    /// The first of them. Goals that hold a variable which another waits for, and so might have
    /// bound it, come before those that hold none.
    pub goals: Vec<SuspendedGoal>,
}

impl Deadlock {
    /// Adds the goals of another cluster.
    pub(crate) fn merge(&mut self, other: Self) {
        self.count = self.count.saturating_add(other.count.max(other.goals.len()));
        self.goals.extend(other.goals);
        self.goals.truncate(LISTED);
    }
}

/// Who waits for which variable, and who else holds it.
#[derive(Default)]
struct Waits {
    variables: FxHashMap<Goal, Vec<Word>>,
    /// The goals that hold a variable for which only other goals wait.
    awaited: FxHashSet<Goal>,
    /// The goals that wait for such a variable.
    dependent: FxHashSet<Goal>,
    waiters: FxHashMap<Cell, FxHashSet<Goal>>,
    visited: FxHashSet<Cell>,
}

impl Waits {
    /// Visits each structure once in all, so one that several goals share counts for the first.
    unsafe fn visit(&mut self, goal: Goal) {
        let mut pending: Vec<Word> = goal.arguments().collect();
        while let Some(term) = pending.pop().map(|term| term.follow()) {
            match term.view() {
                View::Variable(variable) => self.note_variable(goal, variable),
                _ if !term.is_pointer() || !self.visited.insert(term.cell()) => {}
                // A handle leads to its storage, which the versions of a vector share.
                _ => pending.extend(term.raw_fields()),
            }
        }
    }

    unsafe fn note_variable(&mut self, holder: Goal, variable: Word) {
        let waiters = self.waiters.entry(variable.cell()).or_insert_with(|| {
            let hooks = stack(variable.cell().content().first_hook());
            let waiters: FxHashSet<Goal> = hooks.filter_map(|hook| hook.waiting_goal()).collect();
            for &waiter in &waiters {
                self.variables.entry(waiter).or_default().push(variable);
            }
            waiters
        });
        if !waiters.is_empty() && !waiters.contains(&holder) {
            self.awaited.insert(holder);
            if self.visited.insert(variable.cell()) {
                self.dependent.extend(waiters.iter());
            }
        }
    }
}

impl Goals {
    /// The report of `goals`, which wait and can never be woken, unless all are daemons. `place`
    /// follows each goal's text.
    pub(crate) unsafe fn deadlock(
        &mut self,
        mut goals: Vec<Goal>,
        place: &str,
    ) -> Option<Deadlock> {
        if goals.iter().all(|goal| goal.is_daemon()) {
            return None;
        }
        let mut waits = Waits::default();
        goals.iter().for_each(|&goal| waits.visit(goal));
        goals.retain(|goal| !goal.is_daemon());
        goals.sort_by_cached_key(|goal| {
            let Position { file, line } = goal.procedure().position.clone();
            (waits.dependent.contains(goal), !waits.awaited.contains(goal), file, line)
        });

        let image = self.image().clone();
        let printer = Printer::new(&image);
        let listed = goals.iter().take(LISTED).map(|&goal| SuspendedGoal {
            goal: printer.brief(Term::new(self.goal_term(goal))) + place,
            position: goal.procedure().position.clone(),
            waits_for: waits
                .variables
                .get(&goal)
                .into_iter()
                .flatten()
                .map(|&each| printer.brief(Term::new(each)))
                .collect(),
        });
        Some(Deadlock { goals: listed.collect(), count: goals.len() })
    }
}
