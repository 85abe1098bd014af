//! Creating a shōen, and obeying the messages of its control stream.

use super::Shoens;
use super::reports::statistics;
use super::table::Shoen;
use crate::abi::word::WORD_BYTES;
use crate::abi::{Environment, Goal, ShoenId, Word};
use crate::goals::{Batch, FaultKind, Goals};
use crate::program::ProcedureRef;

/// Tells a shōen from all others that its cluster has had, so that one that has ended is not
/// mistaken for the next in its place.
#[derive(Clone, Copy)]
pub(crate) struct Identity {
    pub place: ShoenId,
    pub serial: i64,
}

#[derive(Clone, Copy)]
pub(crate) enum Command {
    Start,
    Stop,
    Abort,
    /// `None` lifts the limit.
    SetResource(Option<i64>),
    AddResource(i64),
}

impl Shoens {
    /// A new shōen of the running goal, unless there are too many. Gives the environment of its
    /// first goal, for which it has a token. `ended` is a variable for its final statistics.
    pub unsafe fn create(
        &self,
        goals: &mut Goals,
        site: ProcedureRef,
        (min, max): (i64, i64),
        mask: i64,
        [report, ended]: [Word; 2],
    ) -> Option<(Identity, Environment)> {
        let (creator, (lowest, highest)) = (goals.environment(), goals.priority_range());
        let priorities = (min.clamp(lowest, highest), max.clamp(lowest, highest));
        let mut table = self.table.lock();
        let place = table.create(creator, site, priorities, mask, [report, ended])?;
        let identity = Identity { place, serial: table[place].serial };
        self.publish(&table);
        drop(table);
        goals.account(size_of::<Shoen>() / WORD_BYTES);
        let priority = creator.priority.clamp(priorities.0, priorities.1);
        Some((identity, Environment { priority, shoen: place }))
    }

    /// Obeys a command, and gives the shōens that it has aborted.
    pub fn command(
        &self,
        goals: &mut Goals,
        Identity { place, serial }: Identity,
        command: Command,
    ) -> Vec<ShoenId> {
        self.change(goals, |_, table| {
            if !table.controllable(place, serial) {
                return Vec::new();
            }
            match command {
                Command::Abort => return table.abort(place),
                Command::Start => table.set_stopped(place, false),
                Command::Stop => table.set_stopped(place, true),
                Command::SetResource(amount) => table.set_resource(place, amount),
                Command::AddResource(amount) => table.add_resource(place, amount),
            }
            if matches!(command, Command::Stop | Command::SetResource(Some(_))) {
                table.revoke_leases(place);
            }
            Vec::new()
        })
    }

    /// A new term with the statistics of a shōen, unless it has been aborted or has ended.
    pub fn statistics(
        &self,
        goals: &mut Goals,
        Identity { place, serial }: Identity,
    ) -> Option<Word> {
        self.change(goals, |goals, table| {
            let figures = table.controllable(place, serial).then(|| table.lineages.figures(place));
            // SAFETY: the term is built of constants.
            figures.map(|figures| unsafe { statistics(goals, figures) })
        })
    }

    /// Makes a new `goal` ready where a shōen was created, or frees it if that has been aborted or
    /// has ended.
    pub unsafe fn spawn_in_creator(
        &self,
        goals: &mut Goals,
        Identity { place, serial }: Identity,
        goal: Goal,
    ) {
        self.change(goals, |goals, table| match table.controllable(place, serial) {
            true => table.make_ready(Batch::of(goal, table[place].creator)),
            false => goals.free_goal(goal),
        });
    }

    /// Raises an exception about `term` where a shōen was created, unless that has been aborted or
    /// has ended.
    pub unsafe fn raise_in_creator(
        &self,
        goals: &mut Goals,
        Identity { place, serial }: Identity,
        (term, site): (Word, ProcedureRef),
        (kind, detail): (FaultKind, &str),
    ) {
        self.change(goals, |goals, table| {
            if table.controllable(place, serial) {
                let raise = goals.raising_goal(
                    term,
                    (site, site.position.line),
                    (kind, kind.bit()),
                    detail,
                );
                table.make_ready(Batch::of(raise, table[place].creator));
            }
        });
    }
}
