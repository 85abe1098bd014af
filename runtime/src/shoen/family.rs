//! What reaches a shōen's descendants too: aborting, reviews, and taking leases back.

use std::collections::BTreeSet;

use super::Decree;
use super::lineage::Charge;
use super::table::{Notice, Phase, Report, Table};
use crate::abi::ShoenId;

/// How many of a family the processors look for at once when its resource is taken away. The stacks of
/// the rest are found when their turn comes, or by a review of all.
const PROMPTLY_REVIEWED: usize = 16;

impl Table {
    /// A shōen and its descendants, each before its children, but for those within an aborted one.
    fn family(&self, id: ShoenId) -> impl Iterator<Item = ShoenId> {
        let mut unvisited = vec![self[id].children.iter()];
        std::iter::once(id).chain(std::iter::from_fn(move || {
            loop {
                match unvisited.last_mut()?.next() {
                    Some(&child) => {
                        if !self.is_aborted(child) {
                            unvisited.push(self[child].children.iter());
                        }
                        return Some(child);
                    }
                    None => _ = unvisited.pop(),
                }
            }
        }))
    }

    /// Those of a set that are in the family of `id`. It goes through the smaller of the two.
    fn in_family(&mut self, id: ShoenId, set: fn(&Self) -> &BTreeSet<ShoenId>) -> Vec<ShoenId> {
        let most = set(self).len();
        if most == 0 {
            return Vec::new();
        }
        let mut found: Vec<ShoenId> = self.family(id).take(most + 1).collect();
        if found.len() <= most {
            found.retain(|member| set(self).contains(member));
        } else {
            found = set(self).iter().copied().collect();
            found.retain(|&each| self.lineages.is_within(each, id));
        }
        found
    }

    fn decree(&mut self, shoen: ShoenId, decree: Decree) {
        if self[shoen].given_out > 0 {
            self.notices.push_back(Notice { shoen, report: Report::Decree(decree) });
        }
    }

    /// Takes back the leases of the family's foster-parents at once. They then ask again.
    pub fn revoke_leases(&mut self, id: ShoenId) {
        for member in self.in_family(id, |table| &table.spread) {
            self.decree(member, Decree::Revoke);
        }
    }

    /// Has the family's foster-parents give back their leases once they have nothing to run.
    pub fn recall_leases(&mut self, id: ShoenId) {
        for member in self.in_family(id, |table| &table.unrecalled) {
            self.unrecalled.remove(&member);
            self.decree(member, Decree::Recall);
        }
    }

    /// Adds to the leases that a shōen has out.
    pub fn count_leases(&mut self, id: ShoenId, leases: i64) {
        let leases = leases.max(-self[id].leases_out);
        self[id].leases_out += leases;
        self.lineages.charge(id, Charge { leases, ..Charge::default() });
        if leases > 0 {
            self.unrecalled.insert(id);
        } else if self[id].leases_out == 0 {
            self.unrecalled.remove(&id);
        }
    }

    /// Has every processor look at its stacks of a family whose resource has been taken away.
    pub fn review_family(&mut self, id: ShoenId) {
        let members: Vec<ShoenId> = self.family(id).take(PROMPTLY_REVIEWED).collect();
        members.into_iter().for_each(|member| self.ask_for_review(member));
    }

    /// Aborts the shōen and its descendants, and gives those that were not aborted before.
    pub fn abort(&mut self, id: ShoenId) -> Vec<ShoenId> {
        let family: Vec<ShoenId> = self.family(id).filter(|&each| !self.is_aborted(each)).collect();
        for &member in &family {
            self[member].phase = Phase::Aborting;
            self.decree(member, Decree::Abort);
            self.release_all(member);
            self.ask_for_review(member);
        }
        family.iter().for_each(|&member| self.settle(member));
        family
    }
}
