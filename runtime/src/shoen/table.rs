//! The shōens of a cluster, and the rules by which they run, stop and end.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};

use rustc_hash::{FxHashMap, FxHashSet};
use slab::Slab;

use super::protocol::{Decree, Petition, ShoenName, Weight};
use crate::abi::{Environment, ShoenId, Word};
use crate::goals::Batch;
use crate::program::ProcedureRef;

pub(super) enum Report {
    Terminated,
    Aborted,
    Exhausted,
    /// A foster-parent whose lease is recalled has nothing to run.
    LeaseUnused,
    Message(Word),
    /// A decree for all its foster-parents.
    Decree(Decree),
}

/// A report that is yet to be made. It holds a token of the parent.
pub(super) struct Notice {
    pub shoen: ShoenId,
    pub report: Report,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Running,
    Stopped,
    /// Some processor may still have goals of it.
    Aborting,
    /// Its last report is made or on its way. Its place is kept until its goals that wait are gone.
    Ended,
}

/// What makes a record the branch of a shōen of another cluster.
pub(super) struct Foster {
    pub name: ShoenName,
    pub weight: Weight,
    pub wants_weight: bool,
    pub has_lease: bool,
    pub is_recalled: bool,
}

impl Foster {
    /// Gives up the lease, and tells whether the foster-parent had one.
    pub fn end_lease(&mut self) -> bool {
        self.is_recalled = false;
        std::mem::take(&mut self.has_lease)
    }
}

pub(super) struct Shoen {
    pub foster: Option<Foster>,
    /// The weight that its foster-parents and its messages hold, and the clusters that have asked to run.
    pub given_out: Weight,
    pub foster_nodes: FxHashSet<u32>,
    /// The leases that it has granted and that have not been accounted for.
    pub leases_out: u32,
    /// The environment of the goal that created it.
    pub creator: Environment,
    pub site: ProcedureRef,
    /// Tells it from the others that have had its place.
    pub serial: i64,
    pub priorities: (i64, i64),
    pub mask: i64,
    /// The tail of the report stream. In a foster-parent, a variable that is bound when weight comes.
    pub report: Word,
    /// A variable for the final statistics.
    pub ended: Word,
    pub phase: Phase,
    /// The reductions that it and its descendants have made.
    pub reductions: u64,
    pub resource: Option<i64>,
    pub told_of_exhaustion: bool,
    pub told_of_deadlock: bool,
    pub tokens: i64,
    pub suspended: i64,
    pub children: FxHashSet<ShoenId>,
    /// The stacks, its own or its descendants', that wait for it to start or to get a resource.
    pub held: Vec<Batch>,
}

impl Shoen {
    /// Whether anything of it is elsewhere, or it is itself a branch.
    pub fn spans_clusters(&self) -> bool {
        self.foster.is_some() || self.given_out > 0
    }

    fn has_dependants(&self) -> bool {
        !self.children.is_empty() || self.given_out > 0
    }

    /// For a foster-parent: gives up its lease and, if it `ends`, its weight.
    pub fn give_back(&mut self, ends: bool) -> (ShoenName, Petition) {
        let foster = self.foster.as_mut().expect("only a foster-parent has a lease");
        let weight = if ends { std::mem::take(&mut foster.weight) } else { 0 };
        let unused = self.resource.replace(0).unwrap_or(0).max(0) as u64;
        let ends_lease = foster.end_lease();
        (
            foster.name,
            Petition::Return {
                weight,
                unused,
                ends_lease,
                reductions: std::mem::take(&mut self.reductions),
            },
        )
    }
}

#[derive(Default)]
pub(super) struct Table {
    fosters: FxHashMap<ShoenName, ShoenId>,
    table: Slab<Shoen>,
    last_serial: i64,
    pub notices: VecDeque<Notice>,
    /// Stacks that may run again.
    pub released: Vec<Batch>,
    /// Whether some shōen has been left with only goals that wait, since this was last cleared.
    pub has_stalled: bool,
}

impl Index<ShoenId> for Table {
    type Output = Shoen;

    fn index(&self, id: ShoenId) -> &Shoen {
        &self.table[id.0 as usize - 1]
    }
}

impl IndexMut<ShoenId> for Table {
    fn index_mut(&mut self, id: ShoenId) -> &mut Shoen {
        &mut self.table[id.0 as usize - 1]
    }
}

impl Table {
    pub fn is_in_use(&self) -> bool {
        !self.table.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (ShoenId, &Shoen)> {
        self.table.iter().map(|(index, shoen)| (ShoenId(index as u32 + 1), shoen))
    }

    pub fn words(&mut self) -> impl Iterator<Item = &mut Word> {
        self.table.iter_mut().flat_map(|(_, shoen)| [&mut shoen.report, &mut shoen.ended])
    }

    /// A shōen and its ancestors, innermost first.
    pub fn lineage(&self, id: ShoenId) -> impl Iterator<Item = ShoenId> {
        let unless_root = |id: ShoenId| (id != ShoenId::ROOT).then_some(id);
        std::iter::successors(unless_root(id), move |&id| {
            unless_root(self[id].creator.shoen).filter(|_| self[id].phase != Phase::Ended)
        })
    }

    /// A new shōen with one token, unless there are too many.
    pub fn create(
        &mut self,
        creator: Environment,
        site: ProcedureRef,
        priorities: (i64, i64),
        mask: i64,
        [report, ended]: [Word; 2],
    ) -> Option<ShoenId> {
        let id =
            Some(ShoenId(self.table.vacant_key() as u32 + 1)).filter(|&id| id <= ShoenId::MAX)?;
        let is_doomed = !creator.is_root() && self[creator.shoen].phase == Phase::Aborting;
        self.last_serial += 1;
        self.table.insert(Shoen {
            foster: None,
            given_out: 0,
            leases_out: 0,
            foster_nodes: FxHashSet::default(),
            creator,
            site,
            serial: self.last_serial,
            priorities,
            mask,
            report,
            ended,
            phase: if is_doomed { Phase::Aborting } else { Phase::Running },
            reductions: 0,
            resource: None,
            told_of_exhaustion: false,
            told_of_deadlock: false,
            tokens: 1,
            suspended: 0,
            children: FxHashSet::default(),
            held: Vec::new(),
        });
        if !creator.is_root() {
            self[creator.shoen].children.insert(id);
        }
        Some(id)
    }

    /// Whether the shōen with this place and serial is there, and has neither been aborted nor ended.
    pub fn controllable(&self, id: ShoenId, serial: i64) -> bool {
        let shoen = self.table.get((id.0 as usize).wrapping_sub(1));
        shoen.is_some_and(|shoen| {
            shoen.serial == serial && matches!(shoen.phase, Phase::Running | Phase::Stopped)
        })
    }

    /// Changes the counts in a way that leaves the shōen a token.
    pub fn count(&mut self, id: ShoenId, tokens: i64, suspended: i64) {
        let shoen = &mut self[id];
        shoen.tokens += tokens;
        shoen.suspended += suspended;
        shoen.told_of_deadlock &= suspended >= 0 && tokens <= 0;
    }

    pub fn count_work(&mut self, id: ShoenId, reductions: u64, suspended: i64) {
        self[id].suspended += suspended;
        self.charge(id, reductions, reductions as i64);
    }

    /// Adds to the reductions of a shōen and its ancestors, and takes from their resources.
    pub fn charge(&mut self, id: ShoenId, reductions: u64, resource: i64) {
        let mut next = id;
        while next != ShoenId::ROOT && self[next].phase != Phase::Ended {
            let shoen = &mut self[next];
            shoen.reductions = shoen.reductions.saturating_add(reductions);
            shoen.resource = shoen.resource.map(|left| left.saturating_sub(resource));
            next = shoen.creator.shoen;
        }
    }

    /// What other clusters call it, if this one is `node`.
    pub fn name(&self, id: ShoenId, node: u32) -> ShoenName {
        self[id]
            .foster
            .as_ref()
            .map_or(ShoenName { home: node, place: id.0, serial: self[id].serial }, |foster| {
                foster.name
            })
    }

    pub fn foster_of(&self, name: ShoenName) -> Option<ShoenId> {
        self.fosters.get(&name).copied()
    }

    /// Adds a weight to the foster-parent for `name`, which is made if there is none.
    pub fn foster(
        &mut self,
        name: ShoenName,
        weight: Weight,
        priorities: (i64, i64),
        (site, supplied): (ProcedureRef, Word),
    ) -> Option<ShoenId> {
        let id = self.foster_of(name).or_else(|| {
            let id = self.create(Environment::MAIN, site, priorities, 0, [supplied, Word::NIL])?;
            (self[id].tokens, self[id].resource) = (0, Some(0));
            self.fosters.insert(name, id);
            Some(id)
        })?;
        let foster = self[id].foster.get_or_insert(Foster {
            name,
            weight: 0,
            wants_weight: false,
            has_lease: false,
            is_recalled: false,
        });
        foster.weight = foster.weight.saturating_add(weight);
        Some(id)
    }

    /// Returns a weight to a shōen of this cluster, and gives its place.
    pub fn take_back(&mut self, name: ShoenName, weight: Weight) -> Result<ShoenId, &'static str> {
        let shoen = self
            .table
            .get_mut((name.place as usize).wrapping_sub(1))
            .filter(|shoen| shoen.serial == name.serial && shoen.given_out > 0);
        let shoen = shoen.ok_or("it names a shōen that has given out no weight")?;
        shoen.given_out = shoen
            .given_out
            .checked_sub(weight)
            .ok_or("it returns more weight than was given out")?;
        Ok(ShoenId(name.place))
    }

    /// A shōen and its descendants, each before its children.
    fn family(&self, id: ShoenId) -> Vec<ShoenId> {
        let (mut family, mut index) = (vec![id], 0);
        while let Some(&member) = family.get(index) {
            family.extend(&self[member].children);
            index += 1;
        }
        family
    }

    fn decree(&mut self, family: &[ShoenId], decree: Decree) {
        let spread: Vec<ShoenId> =
            family.iter().copied().filter(|&member| self[member].given_out > 0).collect();
        self.notices.extend(
            spread.into_iter().map(|shoen| Notice { shoen, report: Report::Decree(decree) }),
        );
    }

    /// Takes back the leases of the family's foster-parents, which then ask again.
    pub fn recall(&mut self, id: ShoenId) {
        self.decree(&self.family(id), Decree::Revoke);
    }

    /// The innermost shōen that keeps `id` from running.
    fn obstacle(&self, id: ShoenId) -> Option<ShoenId> {
        self.lineage(id).find(|&each| {
            self[each].phase != Phase::Running || self[each].resource.is_some_and(|left| left <= 0)
        })
    }

    pub fn may_run(&self, id: ShoenId) -> bool {
        self.obstacle(id).is_none()
    }

    pub fn allowance(&self, id: ShoenId) -> Option<u64> {
        self.may_run(id).then(|| {
            self.lineage(id)
                .filter_map(|each| self[each].resource)
                .min()
                .map_or(u64::MAX, |left| left as u64)
        })
    }

    pub fn is_aborted(&self, id: ShoenId) -> bool {
        id != ShoenId::ROOT && matches!(self[id].phase, Phase::Aborting | Phase::Ended)
    }

    /// Keeps a stack until it may run, or gives it back to be discarded.
    pub fn hold(&mut self, batch: Batch) -> Option<Batch> {
        if self.is_aborted(batch.environment().shoen) {
            return Some(batch);
        }
        let Some(id) = self.obstacle(batch.environment().shoen) else {
            self.released.push(batch);
            return None;
        };
        batch.stamp();
        self[id].held.push(batch);
        if self[id].phase == Phase::Running && !self[id].told_of_exhaustion {
            let family = self.family(id);
            if self[id].foster.is_none() && family.iter().any(|&each| self[each].leases_out > 0) {
                // What comes back of them may be enough.
                self.decree(&family, Decree::Recall);
            } else {
                self[id].told_of_exhaustion = true;
                self.tell(id, Report::Exhausted);
            }
        }
        None
    }

    /// Gives a new stack a token, and lets it go to a processor.
    pub fn make_ready(&mut self, batch: Batch) {
        if !batch.environment().is_root() {
            self.count(batch.environment().shoen, 1, 0);
        }
        self.released.push(batch);
    }

    /// The stacks that `id` holds go back to a processor, which looks at them anew.
    pub fn release_held(&mut self, id: ShoenId) {
        let held = std::mem::take(&mut self[id].held);
        self.released.extend(held);
    }

    /// Aborts the shōen and its descendants, and gives them all.
    pub fn abort(&mut self, id: ShoenId) -> Vec<ShoenId> {
        let family = self.family(id);
        family.iter().for_each(|&member| self[member].phase = Phase::Aborting);
        self.decree(&family, Decree::Abort);
        for holder in self.lineage(id).skip(1).chain(family.iter().copied()).collect::<Vec<_>>() {
            self.release_held(holder);
        }
        family.iter().for_each(|&member| self.settle(member));
        family
    }

    pub fn tell(&mut self, shoen: ShoenId, report: Report) {
        let parent = self[shoen].creator;
        if !parent.is_root() {
            self[parent.shoen].tokens += 1;
        }
        self.notices.push_back(Notice { shoen, report });
    }

    pub fn release(&mut self, id: ShoenId) {
        self[id].tokens -= 1;
        self.settle(id);
    }

    /// Ends the shōen if nothing is left of it.
    pub fn settle(&mut self, id: ShoenId) {
        let shoen = &self[id];
        match shoen.phase {
            _ if shoen.tokens > 0 => {}
            Phase::Ended => self.vacate_if_unused(id),
            Phase::Aborting if !shoen.has_dependants() => self.end(id, Report::Aborted),
            Phase::Aborting => {}
            _ if shoen.suspended == 0 && !shoen.has_dependants() => {
                self.end(id, Report::Terminated)
            }
            _ => {
                self.has_stalled = true;
                self.heed_recall(id);
            }
        }
    }

    /// Returns the lease of the foster-parent that `id` is or is within, if that lease is recalled
    /// and the foster-parent has nothing to run.
    pub fn heed_recall(&mut self, id: ShoenId) {
        if !self.fosters.is_empty()
            && let Some(shoen) = self.lineage(id).last()
            && self[shoen].foster.as_ref().is_some_and(|foster| foster.is_recalled)
            && self.family(shoen).into_iter().all(|each| self[each].tokens == 0)
        {
            self.notices.push_back(Notice { shoen, report: Report::LeaseUnused });
        }
    }

    pub fn end(&mut self, id: ShoenId, report: Report) {
        self.tell(id, report);
        // This one stands for the notice, which needs the record.
        self[id].tokens += 1;
        self[id].phase = Phase::Ended;
        if let Some(name) = self[id].foster.as_ref().map(|foster| foster.name) {
            self.fosters.remove(&name);
        }
        let parent = self[id].creator;
        if !parent.is_root() {
            self[parent.shoen].children.remove(&id);
        }
    }

    fn vacate_if_unused(&mut self, id: ShoenId) {
        if self[id].tokens == 0 && self[id].suspended == 0 {
            self.table.remove(id.0 as usize - 1);
        }
    }

    /// Notes that a waiting goal of `id` has been discarded.
    pub fn forget_suspended(&mut self, id: ShoenId) {
        self[id].suspended -= 1;
        self.settle(id);
    }

    /// The shōen that is to hear of an exception with this bit in `id`.
    pub fn handler(&self, id: ShoenId, bit: i64) -> Option<ShoenId> {
        self.lineage(id).find(|&each| self[each].mask & bit != 0)
    }
}
