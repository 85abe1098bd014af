//! What a native may do with shōens.

use super::{Builtin, Call, Done, Stop};
use crate::abi::Environment;
use crate::goals::{Batch, FaultKind};
use crate::shoen::{Command, Identity};
use crate::term::{Elements, Owned, Term};

/// A shōen that has yet to be given its first goal.
#[must_use = "the shōen never ends unless it is started"]
pub(in crate::library) struct NewShoen<'c> {
    pub identity: Identity,
    /// A variable for its final statistics.
    pub ended: Term<'c>,
    /// Whether its creator is in no shōen.
    pub is_outermost: bool,
    environment: Environment,
}

impl<'c> Call<'c> {
    /// A child of the current shōen, with a range of priorities and a mask of the exceptions that it catches.
    pub(in crate::library) fn create_shoen(
        &mut self,
        priorities: (i64, i64),
        mask: i64,
        report: Term<'c>,
    ) -> Done<NewShoen<'c>> {
        let ended = self.shared_variable();
        let (shoens, words) = (&self.surroundings.shoens, [report.word(), ended.word()]);
        // SAFETY: both terms are live and shared.
        let created = unsafe { shoens.create(self.goals, self.procedure, priorities, mask, words) };
        let (identity, environment) = created.ok_or_else(Stop::heap_limit)?;
        let is_outermost = self.goals.environment().is_root();
        Ok(NewShoen { identity, ended, is_outermost, environment })
    }

    pub(in crate::library) fn start_shoen(
        &mut self,
        shoen: NewShoen<'c>,
        native: &'static Builtin,
        arguments: impl Elements<'c>,
    ) {
        let goal = self.goal_of(native, arguments);
        // SAFETY: the goal is new, and takes the token that the shōen was created with.
        self.goals.adopt(unsafe { Batch::of(goal, shoen.environment) });
    }

    /// Makes ready a goal that belongs to no shōen, and so runs whatever becomes of them.
    pub(in crate::library) fn spawn_outside_shoens(
        &mut self,
        native: &'static Builtin,
        arguments: impl Elements<'c>,
    ) {
        let goal = self.goal_of(native, arguments);
        // SAFETY: the goal is new.
        unsafe { self.goals.push_in(goal, Environment::MAIN) };
    }

    /// Makes ready a goal where a shōen was created, unless that has been aborted or has ended.
    pub(in crate::library) fn spawn_in_creator(
        &mut self,
        shoen: Identity,
        native: &'static Builtin,
        arguments: impl Elements<'c>,
    ) {
        let goal = self.goal_of(native, arguments);
        // SAFETY: the goal is new.
        unsafe { self.surroundings.shoens.spawn_in_creator(self.goals, shoen, goal) }
    }

    /// The command takes effect before the next goal runs. One for a shōen that has ended is ignored.
    pub(in crate::library) fn command_shoen(&mut self, shoen: Identity, command: Command) {
        let aborted = self.surroundings.shoens.command(self.goals, shoen, command);
        if !aborted.is_empty() {
            self.surroundings.outside.wake_goals_of(self.goals, &aborted);
        }
        self.goals.alert_cluster();
        self.goals.interrupt();
    }

    /// `None` if the shōen has been aborted or has ended.
    pub(in crate::library) fn shoen_statistics(&mut self, shoen: Identity) -> Option<Owned<'c>> {
        let statistics = self.surroundings.shoens.statistics(self.goals, shoen)?;
        // SAFETY: the term is new.
        Some(unsafe { Owned::new(statistics) })
    }

    /// Raises an exception about `term` where a shōen was created, unless that has ended.
    pub(in crate::library) fn raise_in_creator(
        &mut self,
        shoen: Identity,
        term: Owned<'c>,
        kind: FaultKind,
        detail: &str,
    ) {
        let culprit = (term.into_word(), self.procedure);
        // SAFETY: the path is live, and is given up.
        unsafe {
            self.surroundings.shoens.raise_in_creator(self.goals, shoen, culprit, (kind, detail))
        }
    }
}
