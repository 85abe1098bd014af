//! The report of goals that can never be woken.

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::Goals;
use crate::abi::goal::stack;
use crate::abi::{Cell, Goal, View, Word};
use crate::program::{Position, Record, Role};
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
    unsafe fn among(goals: &[Goal]) -> Self {
        let mut waits = Self::default();
        goals.iter().for_each(|&goal| waits.visit(goal));
        waits
    }

    fn variables_of(&self, goal: Goal) -> &[Word] {
        self.variables.get(&goal).map_or(&[], Vec::as_slice)
    }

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
    /// Those of `goals`, which wait and can never be woken, that a report lists. There are none only
    /// if all are daemons.
    pub(crate) unsafe fn stuck_goals(&self, goals: &[Goal]) -> Vec<Goal> {
        let needs_waits = goals.iter().any(|&goal| self.is_bystander(goal, &[]));
        self.without_bystanders(goals, &Waits::among(if needs_waits { goals } else { &[] }))
    }

    unsafe fn without_bystanders(&self, goals: &[Goal], waits: &Waits) -> Vec<Goal> {
        let stuck = goals.iter().copied().filter(|goal| !goal.is_daemon());
        let (bystanders, mut listed): (Vec<Goal>, Vec<Goal>) =
            stuck.partition(|&goal| self.is_bystander(goal, waits.variables_of(goal)));
        if !bystanders.is_empty() {
            listed.extend(self.unrepresented(&bystanders, &listed));
        }
        listed
    }

    /// The report of `goals`, which wait and can never be woken, unless all are daemons. `place`
    /// follows each goal's text.
    pub(crate) unsafe fn deadlock(&mut self, goals: Vec<Goal>, place: &str) -> Option<Deadlock> {
        if goals.iter().all(|goal| goal.is_daemon()) {
            return None;
        }
        let waits = Waits::among(&goals);
        let mut goals = self.without_bystanders(&goals, &waits);
        goals.sort_by_cached_key(|goal| {
            let Position { file, line } = self.place_of(*goal).position.clone();
            let procedure = goal.procedure();
            let is_library = procedure.native().is_some() || procedure.role() != Role::Program;
            (waits.dependent.contains(goal), !waits.awaited.contains(goal), is_library, file, line)
        });

        let image = self.image().clone();
        let printer = Printer::new(&image);
        let listed = goals.iter().take(LISTED).map(|&goal| SuspendedGoal {
            goal: printer.brief(Term::new(self.goal_term(goal))) + place,
            position: self.place_of(goal).position.clone(),
            waits_for: waits
                .variables_of(goal)
                .iter()
                .filter(|_| !self.is_bystander(goal, waits.variables_of(goal)))
                .map(|&each| printer.brief(Term::new(each)))
                .collect(),
        });
        Some(Deadlock { goals: listed.collect(), count: goals.len() })
    }
}
