//! Shōens: the units of control, of resources and of exceptions.
//!
//! A shōen is alive while it has a *token*, a goal that waits, or a child. Each stack of its ready
//! goals holds a token, so a processor pays for a shōen when it changes stacks and not for each
//! goal. A processor reports its suspensions before it gives a token back, so that count is exact
//! whenever no token is out, which is the only time that it is looked at.
//!
//! Reports are made by goals of the parent, so that a failure in making one is the parent's.

mod control;
mod stuck;
mod table;

pub(crate) use control::{CALL, NATIVES};
pub(crate) use stuck::{Occasion, Searches};
pub(crate) use table::{Foster, Phase, Report, Shoens};

use crate::abi::{Environment, Goal, ShoenId, Word};
use crate::network::{Message, Petition};
use crate::schedule::{Batch, stack};
use crate::{Native, Processor, Store};
use table::Notice;

/// Unifies the tail of a report stream with what comes next on it.
pub(crate) static REPORT: Native = Native::new("shoen", "report", "??", |pe, arguments| {
    pe.unify_here(arguments[0], arguments[1]);
    Ok(())
});

impl Processor {
    /// Lends the table to `change`, and carries out what that brings about.
    pub(crate) fn with_shoens<T>(&mut self, change: impl FnOnce(&mut Self, &mut Shoens) -> T) -> T {
        let cluster = self.cluster.clone();
        let mut shoens = cluster.shoens.lock();
        let result = change(self, &mut shoens);
        let mut batches = std::mem::take(&mut shoens.released);
        while let Some(notice) = shoens.notices.pop_front() {
            batches.extend(self.goals_for(notice, &mut shoens));
        }
        drop(shoens);
        batches.into_iter().for_each(|batch| self.adopt(batch));
        result
    }

    /// The goals that make a report. Each has a token already.
    fn goals_for(&mut self, Notice { shoen, report }: Notice, shoens: &mut Shoens) -> Vec<Batch> {
        let is_last = matches!(report, Report::Terminated | Report::Aborted);
        let message = match report {
            Report::LeaseUnused => {
                self.return_lease(shoen, shoens);
                return Vec::new();
            }
            _ if shoens[shoen].foster.is_some() => {
                self.petition(shoen, is_last, shoens);
                return Vec::new();
            }
            Report::Decree(decree) => {
                let message = Message::Decree(shoens.name(shoen, self.node()), decree);
                shoens[shoen].foster_nodes.iter().for_each(|&node| self.send(node, &message));
                return Vec::new();
            }
            Report::Terminated => self.atom_named("terminated"),
            Report::Aborted => self.atom_named("aborted"),
            Report::Exhausted => self.atom_named("resource_exhausted"),
            Report::Message(message) => message,
        };
        let (record, rest) =
            (&mut shoens[shoen], if is_last { Word::NIL } else { self.variable() });
        let mut bindings = vec![(
            record.creator,
            std::mem::replace(&mut record.report, rest),
            self.cons(message, rest),
        )];
        if is_last {
            let figures = self.shoen_statistics(record);
            bindings.push((
                Environment::MAIN,
                std::mem::replace(&mut record.ended, Word::NIL),
                figures,
            ));
        }
        let site = record.site;
        if is_last {
            shoens.release(shoen);
        }
        // An aborted parent runs no goal, but the stream may have a reader outside it.
        if let (parent, tail, _) = &mut bindings[0]
            && shoens.is_aborted(parent.shoen)
            && tail.follow().is_reference()
        {
            shoens.release(std::mem::replace(parent, Environment::MAIN).shoen);
        }
        let goal = |(environment, variable, value)| {
            let top = self.goal_with(self.image.companion(site, &REPORT), &[variable, value]);
            top.set_next(None);
            Batch { environment, top }
        };
        bindings.into_iter().map(goal).collect()
    }

    pub(crate) fn return_lease(&self, id: ShoenId, shoens: &mut Shoens) {
        let (name, petition) = shoens[id].give_back(false);
        self.send(name.home, &Message::Petition(name, petition));
        shoens.recall(id);
    }

    /// A foster-parent has ended, or else has used up its lease.
    fn petition(&self, id: ShoenId, has_ended: bool, shoens: &mut Shoens) {
        let (name, petition) = match has_ended {
            true => shoens[id].give_back(true),
            false => (
                shoens.name(id, self.node()),
                Petition::Lease {
                    reductions: std::mem::take(&mut shoens[id].reductions),
                    ends_lease: shoens[id].foster.as_mut().is_some_and(Foster::end_lease),
                },
            ),
        };
        self.send(name.home, &Message::Petition(name, petition));
        if has_ended {
            shoens.release(id);
        }
    }

    fn shoen_statistics(&mut self, record: &table::Shoen) -> Word {
        let left = record
            .resource
            .map_or_else(|| self.atom_named("unlimited"), |left| Word::integer(left.max(0)));
        self.compound("statistics", &[Word::integer(record.reductions as i64), left])
    }

    pub(crate) fn release_token(&mut self, shoen: ShoenId) {
        self.with_shoens(|_, shoens| shoens.release(shoen));
    }

    /// The reductions that `shoen` may take now, if any.
    pub(crate) fn permit(&mut self, shoen: ShoenId) -> Option<u64> {
        let shoens = self.cluster.shoens.lock();
        self.priority_range = shoens[shoen].priorities;
        shoens.allowance(shoen)
    }

    /// Takes a stack that may not run: it is kept until it may, or else discarded.
    pub(crate) fn withhold(&mut self, batch: Batch) {
        let shoen = batch.environment.shoen;
        if let Some(aborted) = self.with_shoens(|_, shoens| shoens.hold(batch)) {
            stack(Some(aborted.top)).for_each(|goal| self.drop_goal(goal));
            self.release_token(shoen);
        }
    }

    fn drop_goal(&mut self, goal: Goal) {
        self.clean_up_after(goal);
        self.free_goal(goal);
    }

    /// Closes what a goal that is never to run again has open.
    pub(crate) fn clean_up_after(&mut self, goal: Goal) {
        if let Some(clean_up) = goal.procedure().native().and_then(|native| native.clean_up) {
            clean_up(&mut self.cluster.host(), goal);
        }
    }
}
