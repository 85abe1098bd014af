//! Carrying out what a change of the table brings about: reports, petitions and decrees.

use super::lineage::Figures;
use super::table::{Foster, Notice, Report, Table};
use super::{Petition, Shoens};
use crate::abi::{Environment, ShoenId, Store, Word};
use crate::goals::{Batch, Goals};
use crate::program::service;

impl Shoens {
    /// Lends the table to `change`, and carries out what that brings about.
    pub(super) fn change<T>(
        &self,
        goals: &mut Goals,
        change: impl FnOnce(&mut Goals, &mut Table) -> T,
    ) -> T {
        let mut table = self.table.lock();
        let result = change(goals, &mut table);
        let mut batches = std::mem::take(&mut table.released);
        while let Some(notice) = table.notices.pop_front() {
            // SAFETY: the words of the table are roots, and that of a notice was made under this lock.
            batches.extend(unsafe { self.goals_for(goals, notice, &mut table) });
        }
        self.publish(&table);
        drop(table);
        batches.into_iter().for_each(|batch| goals.adopt(batch));
        result
    }

    /// Makes the reports that are due, as they are after a collection has taken a shōen's last goal.
    pub fn make_reports(&self, goals: &mut Goals) {
        self.change(goals, |_, _| ());
    }

    /// The goals that make a report. Each has a token already.
    unsafe fn goals_for(
        &self,
        goals: &mut Goals,
        Notice { shoen, report }: Notice,
        table: &mut Table,
    ) -> Vec<Batch> {
        let is_last = matches!(report, Report::Terminated | Report::Aborted);
        let message = match report {
            Report::LeaseUnused => {
                self.return_lease(shoen, table);
                return Vec::new();
            }
            _ if table[shoen].foster.is_some() => {
                self.petition(shoen, is_last, table);
                return Vec::new();
            }
            Report::Decree(decree) => {
                let (name, courier) = (table.name(shoen, self.node), &self.neighbours().courier);
                table[shoen]
                    .foster_nodes
                    .iter()
                    .for_each(|&node| courier.decree(node, name, decree));
                return Vec::new();
            }
            Report::Terminated => goals.atom_named("terminated"),
            Report::Aborted => goals.atom_named("aborted"),
            Report::Exhausted => goals.atom_named("resource_exhausted"),
            Report::Message(message) => message,
        };
        let (record, rest) =
            (&mut table[shoen], if is_last { Word::NIL } else { goals.variable() });
        let mut bindings = vec![(
            record.creator,
            std::mem::replace(&mut record.report, rest),
            goals.cons(message, rest),
        )];
        let site = record.site;
        if is_last {
            let figures = statistics(goals, table.lineages.figures(shoen));
            bindings.push((
                Environment::MAIN,
                std::mem::replace(&mut table[shoen].ended, Word::NIL),
                figures,
            ));
            table.release(shoen);
        }
        // An aborted parent runs no goal, but the stream may have a reader outside it.
        if let (parent, tail, _) = &mut bindings[0]
            && table.is_aborted(parent.shoen)
            && tail.follow().is_reference()
        {
            table.release(std::mem::replace(parent, Environment::MAIN).shoen);
        }
        let goal = |(environment, variable, value)| {
            let report = goals.image().companion(site, &service::REPORT);
            Batch::of(goals.goal_with(report, &[variable, value]), environment)
        };
        bindings.into_iter().map(goal).collect()
    }

    pub(super) fn return_lease(&self, id: ShoenId, table: &mut Table) {
        let (name, petition) = table.give_back(id, false);
        self.neighbours().courier.petition(name, petition);
        table.revoke_leases(id);
    }

    /// Tells a foster-parent's shōen that it has ended, or else that it has used up its lease.
    fn petition(&self, id: ShoenId, has_ended: bool, table: &mut Table) {
        let (name, petition) = match has_ended {
            true => table.give_back(id, true),
            false => (
                table.name(id, self.node),
                Petition::Lease {
                    reductions: table
                        .lineages
                        .update(id, |own| std::mem::take(&mut own.reductions)),
                    ends_lease: table[id].foster.as_mut().is_some_and(Foster::end_lease),
                },
            ),
        };
        self.neighbours().courier.petition(name, petition);
        if has_ended {
            table.release(id);
        }
    }
}

/// `statistics(Reductions, ResourceLeft)`.
pub(super) unsafe fn statistics(goals: &mut Goals, figures: Figures) -> Word {
    let left = figures
        .rules
        .resource
        .map_or_else(|| goals.atom_named("unlimited"), |left| Word::integer(left.max(0)));
    goals.compound("statistics", &[Word::integer(figures.reductions as i64), left])
}
