//! The copying collector. It has two generations and needs no write barrier.
//!
//! Only lists, functor structures and floats are tenured, and every pointer to a tenured cell gets
//! its MRB set, so no program overwrites or reclaims one. Variables, vectors and strings stay young
//! for ever. The fields of old cells that point to young ones are therefore all known at the time
//! of tenuring. Since tenuring costs a structure its updates in place, it happens only when the
//! survivors are too many to copy every time. Even then an unshared structure is spared while the
//! heap is growing, or its lists are being rearranged.
//!
//! Every goal is a root, so that a deadlock can be reported, except
//! the library's *collectable* goals, which live only while their variable does.

use std::sync::Arc;
use std::sync::atomic::Ordering::Release;

use rustc_hash::FxHashSet;

use super::evacuate::{Collection, Field, Tally, Tenuring, argument_fields, forwarded_cell};
use super::spaces::Spaces;
use super::{Allocator, Heap, Policy};
use crate::abi::word::WORD_BYTES;
use crate::abi::{Cell, Goal, Kind, ShoenId, Word};
use crate::memory::{Chunk, Space};
use crate::program::Record;

/// The young generation may grow to this multiple of what each collection has to visit.
const GROWTH: usize = 3;
/// The same while most cells survive, so that a large heap is not mostly room to spare.
const GROWTH_WHILE_GROWING: usize = 2;
/// Between two collections a program may allocate this multiple of what each has to visit, as long
/// as that is at most [`MOST_NURSERIES`] times the initial heap.
const ALLOCATED_PER_VISITED: usize = 16;
const MOST_NURSERIES: usize = 2;
/// Survivors are tenured once they exceed this fraction of the initial heap.
const TENURE_DIVISOR: usize = 8;
/// Copying less than this is over before another processor has woken up.
const SHARED_BYTES: usize = 256 << 10;

impl Spaces {
    /// Gives the chunks that are to be emptied.
    fn begin_collection(&mut self, major: bool, roots: &mut Vec<Field>) -> Vec<Chunk> {
        let (mut emptied, remembered) =
            (std::mem::take(&mut self.young), std::mem::take(&mut self.remembered));
        if major {
            emptied.append(&mut self.old);
            self.old_regions.clear();
            self.old_bytes = 0;
        } else {
            roots.extend(remembered.into_iter().map(|field| Field::new(field, true)));
        }
        emptied
    }

    unsafe fn end_collection(
        &mut self,
        major: bool,
        tally: Tally,
        record_words: usize,
        policy: &Policy,
        outside: usize,
    ) {
        self.large.retain(|large| large.mapping.chunk().space() == Space::Kept);
        self.large.iter().for_each(|large| large.mapping.chunk().set_space(Space::Large));
        self.young.iter().for_each(|chunk| chunk.set_space(Space::Survivor));
        let large_words: usize = self.large.iter().map(|large| large.words).sum();
        let allocated = self.young_bytes.saturating_sub(self.settled_bytes);
        self.remembered = tally.remembered;
        self.survivor_bytes = tally.young_words * WORD_BYTES;
        self.young_bytes = (tally.young_words + large_words + record_words) * WORD_BYTES;
        self.old_bytes += tally.old_words * WORD_BYTES;
        (self.collections, self.is_put_off) = (self.collections + 1, false);
        let initial = policy.nursery_bytes();
        if major {
            self.old.iter().for_each(|chunk| chunk.set_space(Space::Old));
            self.major_threshold = initial.max(2 * self.old_bytes);
        }
        let visited = self.young_bytes + self.remembered.len() * WORD_BYTES;
        let tenured = if major { 0 } else { tally.old_words * WORD_BYTES };
        self.is_growing = self.young_bytes + tenured > self.settled_bytes + allocated / 2;
        self.settled_bytes = self.young_bytes;
        let nursery = (ALLOCATED_PER_VISITED * visited)
            .clamp(initial, initial.saturating_mul(MOST_NURSERIES));
        let growth = if self.is_growing { GROWTH_WHILE_GROWING } else { GROWTH };
        let wanted = self.young_bytes.saturating_add(nursery).max(growth * visited);
        self.threshold = wanted.min(policy.max_bytes.saturating_sub(self.old_bytes + outside));
    }
}

impl Heap {
    /// Whether the next collection has to be a major one.
    pub fn needs_major_collection(&self) -> bool {
        let spaces = self.spaces.lock();
        spaces.old_bytes >= spaces.major_threshold
            || spaces.bytes_in_use() + self.bytes_outside() >= self.policy.max_bytes
                && spaces.old_bytes > 0
    }

    /// Whether a collection is likely to copy so much that other processors should help.
    pub fn is_worth_sharing(&self, major: bool) -> bool {
        let spaces = self.spaces.lock();
        spaces.survivor_bytes + if major { spaces.old_bytes } else { 0 } >= SHARED_BYTES
    }

    /// Frees every goal record, and then lets `collect` take them off the variables that are still
    /// in use. The program has not caused that collection, so it does not count.
    pub unsafe fn discard_goals(&self, collect: impl FnOnce()) {
        self.spaces.lock().records_in_use().for_each(|record| record.set_free());
        let figures = self.figures();
        collect();
        let mut spaces = self.spaces.lock();
        (spaces.collections, spaces.peak_bytes) = figures;
    }
}

/// A collection whose copying is done, and whose old cells can still be asked where they went.
#[must_use = "the collection has to be finished"]
pub(crate) struct Survivors {
    major: bool,
    tally: Tally,
    emptied: Vec<Chunk>,
    bytes_before: usize,
    hooks: Vec<Goal>,
    /// The collectable goals whose variables nothing has reached.
    abandoned: Vec<Goal>,
}

impl Survivors {
    pub fn copied_words(&self) -> usize {
        self.tally.young_words + self.tally.old_words
    }

    /// What a reference to an unbound variable has become, if a root has led to that variable.
    pub unsafe fn moved(&self, variable: Word) -> Option<Word> {
        let content = variable.cell().content();
        content.is(Kind::Forward).then(|| variable.moved_to(forwarded_cell(content)))
    }

    /// The shōen of each waiting goal that has turned out to be garbage.
    pub fn abandoned_goals(&self) -> impl ExactSizeIterator<Item = ShoenId> {
        // SAFETY: these records are freed only when the collection is finished.
        self.abandoned.iter().map(|goal| unsafe { goal.shoen() })
    }
}

impl Allocator {
    /// Copies all that the goals and `roots` lead to, and updates both. If there is an `invite`, it
    /// gets the collection for other processors to help with. `now` is the count of reductions.
    ///
    /// Every other processor must be paused until [`Self::finish_collection`], with its ready goals
    /// stamped, and any word that is not among the roots ceases to be live.
    pub(crate) unsafe fn copy_reachable<'a>(
        &mut self,
        roots: impl Iterator<Item = &'a mut Word>,
        major: bool,
        invite: Option<&dyn Fn(Arc<Collection>)>,
        now: u64,
    ) -> Survivors {
        let is_rearranging = self.note_collection(now);
        let mut spaces = self.heap.spaces.lock();
        let (mut hooks, mut abandoned, mut fields) = (Vec::new(), Vec::new(), Vec::new());
        spaces.records_in_use().for_each(|record| match () {
            () if record.is_hook() => hooks.push(record),
            () if record.is_collectable() => abandoned.push(record),
            () => argument_fields(record).for_each(|field| fields.push(field)),
        });
        fields.extend(roots.map(|word| Field::new(Cell::of(word), false)));
        let bytes_before = spaces.bytes_in_use();
        let tenuring = match () {
            () if spaces.survivor_bytes <= self.policy.nursery_bytes() / TENURE_DIVISOR => {
                Tenuring::Nothing
            }
            () if spaces.is_growing || is_rearranging => Tenuring::Shared,
            () => Tenuring::All,
        };
        let emptied = spaces.begin_collection(major, &mut fields);
        drop(spaces);

        let collection = Arc::new(Collection::new(self.heap.clone(), major, tenuring, fields));
        match invite {
            Some(invite) => {
                invite(collection.clone());
                collection.work::<true>();
            }
            None => collection.work::<false>(),
        }
        let tally = collection.tally();
        let awaited: FxHashSet<Goal> = tally.awaited.iter().copied().collect();
        abandoned.retain(|goal| !awaited.contains(goal));
        Survivors { major, tally, emptied, bytes_before, hooks, abandoned }
    }

    /// Frees the memory and the records that a collection has left behind.
    pub(crate) unsafe fn finish_collection(&mut self, survivors: Survivors) {
        let copied_bytes = survivors.copied_words() * WORD_BYTES;
        let Survivors { major, tally, emptied, bytes_before, hooks, abandoned } = survivors;
        abandoned.into_iter().for_each(|goal| goal.set_free());
        for hook in hooks.into_iter().filter(|record| !record.is_free() && record.is_stale_hook()) {
            hook.set_free();
        }
        self.heap.spares.clear();
        self.heap.epoch.fetch_add(1, Release);
        self.renew_free_lists();
        let mut spaces = self.heap.spaces.lock();
        let record_words = spaces.sweep_records(&mut self.context.free_goals);
        spaces.pool.give(emptied);
        spaces.peak_bytes = spaces.peak_bytes.max(bytes_before + copied_bytes);
        spaces.end_collection(major, tally, record_words, &self.policy, self.heap.bytes_outside());
    }
}
