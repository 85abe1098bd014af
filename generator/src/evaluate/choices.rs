//! Whether any goal of a finished run could have committed to a clause that does something else.
//!
//! A guard that succeeds goes on succeeding as variables are bound. So every clause that some schedule
//! could have chosen succeeds on the final bindings.

use super::heap::{Cell, Heap};
use super::{Rejection, Step, Stop, guard};
use crate::ast::{Clause, Guard, Test};

pub(super) struct Choice<'a> {
    /// The clauses that the goal could choose among: those between two `otherwise`s.
    pub group: &'a [Clause],
    pub chosen: &'a Clause,
    pub arguments: Vec<Cell>,
}

impl Choice<'_> {
    pub fn confirm(&self, heap: &mut Heap) -> Step<()> {
        for rival in self.group.iter().filter(|rival| !are_twins(rival, self.chosen)) {
            match guard::try_clause(heap, rival, &self.arguments) {
                Ok(Some(_)) => return Err(Stop::Reject(Rejection::Indeterminate)),
                Ok(None) | Err(Stop::Suspend(_)) => {}
                Err(rejection) => return Err(rejection),
            }
        }
        Ok(())
    }
}

/// Whether two clauses are twins: the same, apart from guards that only wait.
fn are_twins(one: &Clause, other: &Clause) -> bool {
    let matters = |guard: &&Guard| !matches!(guard.test, Test::Wait | Test::IsInteger);
    std::ptr::eq(one, other)
        || one.head == other.head
            && one.guards.iter().filter(matters).eq(other.guards.iter().filter(matters))
            && one.body == other.body
}
