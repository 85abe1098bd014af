//! The shōens of a cluster, and the rules by which they begin and end.

use std::collections::{BTreeSet, VecDeque};
use std::ops::{Index, IndexMut};

use rustc_hash::FxHashMap;
use slab::Slab;

use super::lineage::{Charge, Lineages};
use super::protocol::{Decree, Petition, ShoenName, Weight};
use super::queues::Queues;
use super::stuck::Survey;
use crate::abi::{Environment, ShoenId, Word};
use crate::goals::Batch;
use crate::program::ProcedureRef;

/// What a shōen takes outside the heap. It is in its parent's set of children and in at most three
/// sets of the table, which may be half empty, and a set of its own has room for a dozen.
const SHOEN_BYTES: usize =
    size_of::<Shoen>() + Lineages::BYTES_PER_SHOEN + 24 * size_of::<ShoenId>();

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

/// A shōen, but for what it shares with its ancestors, which is in [`Lineages`].
pub(super) struct Shoen {
    pub foster: Option<Foster>,
    /// The weight that its foster-parents and its messages hold, and the clusters that have asked to run.
    pub given_out: Weight,
    pub foster_nodes: BTreeSet<u32>,
    /// The leases that it has granted and that have not been accounted for.
    pub leases_out: i64,
    /// The environment of the goal that created it.
    pub creator: Environment,
    /// The ancestor that is in no other shōen, or itself if it has none or has ended.
    pub outermost: ShoenId,
    pub site: ProcedureRef,
    /// Tells it from the others that have had its place.
    pub serial: i64,
    pub priorities: (i64, i64),
    /// The tail of the report stream. In a foster-parent, a variable that is bound when weight comes.
    pub report: Word,
    /// A variable for the final statistics.
    pub ended: Word,
    pub phase: Phase,
    pub told_of_exhaustion: bool,
    pub told_of_deadlock: bool,
    pub tokens: i64,
    /// In an outermost shōen, the tokens of its whole family.
    family_tokens: i64,
    pub suspended: i64,
    pub children: BTreeSet<ShoenId>,
}

impl Shoen {
    /// Whether anything of it is elsewhere, or it is itself a branch.
    pub fn spans_clusters(&self) -> bool {
        self.foster.is_some() || self.given_out > 0
    }

    fn has_dependants(&self) -> bool {
        !self.children.is_empty() || self.given_out > 0
    }
}

#[derive(Default)]
pub(super) struct Table {
    fosters: FxHashMap<ShoenName, ShoenId>,
    table: Slab<Shoen>,
    last_serial: i64,
    pub lineages: Lineages,
    pub queues: Queues,
    /// The shōens that other clusters have asked to run, and how many clusters each has, in all.
    pub spread: BTreeSet<ShoenId>,
    foster_nodes: usize,
    /// The shōens that have granted a lease since theirs were last recalled.
    pub unrecalled: BTreeSet<ShoenId>,
    /// The latest shōens whose stacks every processor is to look at, and how many there have ever been.
    reviews: VecDeque<ShoenId>,
    pub review_count: u64,
    pub notices: VecDeque<Notice>,
    /// Stacks that may run again.
    pub released: Vec<Batch>,
    /// Whether some shōen has been left with only goals that wait, since this was last cleared.
    pub has_stalled: bool,
    /// The shōens that may be due to be told of a deadlock. None of the others is.
    pub suspects: BTreeSet<ShoenId>,
    /// What the last search for deadlocks found, if the next may use it.
    pub survey: Option<Survey>,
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

    /// About the memory that the shōens and their held stacks take outside the heap.
    pub fn bytes(&self) -> usize {
        self.table.len() * SHOEN_BYTES
            + self.fosters.len() * 2 * size_of::<(ShoenName, ShoenId)>()
            + self.foster_nodes * 2 * size_of::<u32>()
            + self.queues.bytes()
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
            foster_nodes: BTreeSet::new(),
            creator,
            outermost: if creator.is_root() { id } else { self[creator.shoen].outermost },
            site,
            serial: self.last_serial,
            priorities,
            report,
            ended,
            phase: if is_doomed { Phase::Aborting } else { Phase::Running },
            told_of_exhaustion: false,
            told_of_deadlock: false,
            tokens: 0,
            family_tokens: 0,
            suspended: 0,
            children: BTreeSet::new(),
        });
        self.add_tokens(id, 1);
        self.lineages.add(id, creator.shoen, mask);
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

    fn add_tokens(&mut self, id: ShoenId, tokens: i64) {
        self[id].tokens += tokens;
        let outermost = self[id].outermost;
        self[outermost].family_tokens += tokens;
    }

    /// Changes the counts in a way that leaves the shōen a token.
    pub fn count(&mut self, id: ShoenId, tokens: i64, suspended: i64) {
        self.add_tokens(id, tokens);
        let shoen = &mut self[id];
        shoen.suspended += suspended;
        shoen.told_of_deadlock &= suspended >= 0 && tokens <= 0;
    }

    pub fn count_work(&mut self, id: ShoenId, reductions: u64, suspended: i64) {
        self[id].suspended += suspended;
        self.charge(id, reductions, reductions as i64);
    }

    /// Adds to the reductions of a shōen and its ancestors, and takes from their resources.
    pub fn charge(&mut self, id: ShoenId, reductions: u64, resource: i64) {
        if self[id].phase != Phase::Ended {
            self.lineages.charge(id, Charge { reductions, resource, leases: 0 });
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
            self.add_tokens(id, -1);
            self.lineages.update(id, |figures| figures.rules.resource = Some(0));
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

    /// Notes that a shōen has a foster-parent on `node`, which is to get its decrees.
    pub fn spread_to(&mut self, id: ShoenId, node: u32) {
        self.foster_nodes += usize::from(self[id].foster_nodes.insert(node));
        self.spread.insert(id);
    }

    /// Has a foster-parent give up its lease and, if it `ends`, its weight.
    pub fn give_back(&mut self, id: ShoenId, ends: bool) -> (ShoenName, Petition) {
        let (unused, reductions) = self.lineages.update(id, |figures| {
            let unused = figures.rules.resource.replace(0).unwrap_or(0).max(0) as u64;
            (unused, std::mem::take(&mut figures.reductions))
        });
        let foster = self[id].foster.as_mut().expect("only a foster-parent has a lease");
        let weight = if ends { std::mem::take(&mut foster.weight) } else { 0 };
        (
            foster.name,
            Petition::Return { weight, unused, ends_lease: foster.end_lease(), reductions },
        )
    }

    /// Has every processor look at its stacks of `id`, when it is next alerted.
    pub fn ask_for_review(&mut self, id: ShoenId) {
        self.reviews.push_back(id);
        self.review_count += 1;
        // A processor that has missed more than there are shōens may as well look at all its stacks.
        self.reviews.drain(..self.reviews.len().saturating_sub(self.table.len()));
    }

    /// The shōens that a review has been asked for since there had been `count`, if they are still known.
    pub fn reviews_since(&self, count: u64) -> Option<Vec<ShoenId>> {
        let missed = usize::try_from(self.review_count.checked_sub(count)?).ok()?;
        Some(self.reviews.range(self.reviews.len().checked_sub(missed)?..).copied().collect())
    }

    pub fn is_aborted(&self, id: ShoenId) -> bool {
        id != ShoenId::ROOT && matches!(self[id].phase, Phase::Aborting | Phase::Ended)
    }

    /// Gives a new stack a token, and lets it go to a processor.
    pub fn make_ready(&mut self, batch: Batch) {
        if !batch.environment().is_root() {
            self.count(batch.environment().shoen, 1, 0);
        }
        self.released.push(batch);
    }

    pub fn tell(&mut self, shoen: ShoenId, report: Report) {
        let parent = self[shoen].creator;
        if !parent.is_root() {
            self.add_tokens(parent.shoen, 1);
        }
        self.notices.push_back(Notice { shoen, report });
    }

    pub fn release(&mut self, id: ShoenId) {
        self.add_tokens(id, -1);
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
                let suspect = if shoen.told_of_deadlock { shoen.creator.shoen } else { id };
                if suspect != ShoenId::ROOT {
                    self.suspects.insert(suspect);
                }
                self.has_stalled = true;
                self.heed_recall(id);
            }
        }
    }

    /// Returns the lease of the foster-parent that `id` is or is within, if that lease is recalled
    /// and the foster-parent has nothing to run.
    pub fn heed_recall(&mut self, id: ShoenId) {
        let shoen = self[id].outermost;
        if self[shoen].foster.as_ref().is_some_and(|foster| foster.is_recalled)
            && self[shoen].family_tokens == 0
        {
            self.notices.push_back(Notice { shoen, report: Report::LeaseUnused });
        }
    }

    pub fn end(&mut self, id: ShoenId, report: Report) {
        self.tell(id, report);
        if self[id].leases_out > 0 {
            // A foster-parent was aborted while its lease was on the way.
            self.reopen_exhausted(id);
            self.count_leases(id, -self[id].leases_out);
        }
        self.lineages.detach(id);
        self.queues.withdraw(id);
        self.spread.remove(&id);
        self.suspects.remove(&id);
        let tokens = self[id].tokens;
        self.add_tokens(id, -tokens);
        self[id].outermost = id;
        // The one more stands for the notice, which needs the record.
        self.add_tokens(id, tokens + 1);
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
            self.foster_nodes -= self.table.remove(id.0 as usize - 1).foster_nodes.len();
        }
    }

    /// Notes that a waiting goal of `id` has been discarded.
    pub fn forget_suspended(&mut self, id: ShoenId) {
        self[id].suspended -= 1;
        self.settle(id);
    }

    /// The shōen that is to hear of an exception with this bit in `id`.
    pub fn handler(&mut self, id: ShoenId, bit: i64) -> Option<ShoenId> {
        self.lineages.innermost(id, |rules| rules.mask & bit != 0)
    }
}
