//! The copying collector. It has two generations and needs no write barrier.
//!
//! Only lists, functor structures and floats are tenured, and every pointer to a tenured cell gets
//! its MRB set, so no program overwrites or reclaims one. Variables, vectors and strings stay young
//! for ever. The fields of old cells that point to young ones are therefore all known at the time
//! of tenuring. Since tenuring costs a structure its updates in place, it happens only when the
//! survivors are too many to copy every time.
//!
//! Every goal is a root, so that a deadlock can be reported, except the goals of aborted shōens and
//! the library's *collectable* goals, which live only while their variable does.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};

use rustc_hash::FxHashSet;

use super::Heap;
use super::chunk::{Chunk, Space};
use super::evacuate::{Collection, Field, Tally, argument_fields};
use crate::abi::word::WORD_BYTES;
use crate::abi::{Cell, Environment, Goal, Word};
use crate::{Processor, Settings};

/// The young generation may grow to this multiple of what each collection has to visit.
const GROWTH: usize = 3;
/// Survivors are tenured once they exceed this fraction of the initial heap.
const TENURE_DIVISOR: usize = 8;
/// Copying less than this is over before another processor has woken up.
const SHARED_BYTES: usize = 256 << 10;

/// The word must stay where it is until the collection is over.
fn root(word: &mut Word) -> Field {
    // SAFETY: a reference is not null, and the collection keeps no field that is not in an old cell.
    (unsafe { Cell::from_address(std::ptr::from_mut(word) as u64).unwrap_unchecked() }, false)
}

impl Heap {
    /// Gives the chunks that are to be emptied.
    fn begin_collection(&mut self, major: bool, roots: &mut Vec<Field>) -> Vec<Chunk> {
        let (mut emptied, remembered) =
            (std::mem::take(&mut self.young), std::mem::take(&mut self.remembered));
        if major {
            emptied.append(&mut self.old);
            self.old_regions.clear();
            self.old_bytes = 0;
        } else {
            roots.extend(remembered.into_iter().map(|field| (field, true)));
        }
        emptied
    }

    fn end_collection(
        &mut self,
        major: bool,
        tally: Tally,
        record_words: usize,
        settings: &Settings,
    ) {
        self.large.retain(|large| large.mapping.chunk().space() == Space::Kept);
        self.large.iter().for_each(|large| large.mapping.chunk().set_space(Space::Large));
        self.young.iter().for_each(|chunk| chunk.set_space(Space::Survivor));
        let large_words: usize = self.large.iter().map(|large| large.words).sum();
        self.remembered = tally.remembered;
        self.survivor_bytes = tally.young_words * WORD_BYTES;
        self.young_bytes = (tally.young_words + large_words + record_words) * WORD_BYTES;
        self.old_bytes += tally.old_words * WORD_BYTES;
        self.collections += 1;
        let initial = settings.nursery_bytes();
        if major {
            self.old.iter().for_each(|chunk| chunk.set_space(Space::Old));
            self.major_threshold = initial.max(2 * self.old_bytes);
        }
        let visited = self.young_bytes + self.remembered.len() * WORD_BYTES;
        let wanted = (self.young_bytes + initial).max(GROWTH * visited);
        self.threshold = wanted.min(settings.max_heap.saturating_sub(self.old_bytes));
    }
}

impl Processor {
    /// After a run: frees every goal record and shōen. The collection takes the records off the
    /// variables that are still in use.
    pub(crate) fn discard_records(&mut self) {
        *self.cluster.reactor.lock() = Default::default();
        *self.cluster.shoens.lock() = Default::default();
        if let Some(port) = &self.cluster.port {
            self.statistics.exports_left = port.exports();
            *port.tables.lock() = Default::default();
        }
        self.cluster.has_parked_goals.store(false, Relaxed);
        self.cluster.suspended.store(0, Relaxed);
        let heap = self.cluster.heap();
        heap.records_in_use().for_each(|record| record.set_procedure(None));
        let figures = (heap.collections, heap.peak_bytes);
        drop(heap);
        self.evacuate(true, false);
        // The program did not cause this one.
        let mut heap = self.cluster.heap();
        (heap.collections, heap.peak_bytes) = figures;
    }

    /// In a pause.
    pub(crate) fn collect_garbage(&mut self, force_major: bool) {
        self.discard_aborted_goals();
        let heap = self.cluster.heap();
        let major = force_major
            || heap.old_bytes >= heap.major_threshold
            || heap.bytes_in_use() >= self.settings.max_heap && heap.old_bytes > 0;
        let expected = heap.survivor_bytes + if major { heap.old_bytes } else { 0 };
        drop(heap);
        self.evacuate(
            major,
            self.settings.pes > 1 && (expected >= SHARED_BYTES || self.shuffle.is_some()),
        );
    }

    fn discard_aborted_goals(&mut self) {
        let shoens = self.cluster.shoens.lock();
        if !shoens.is_in_use() {
            return;
        }
        let shoen_of = |goal: Goal| Environment::of(goal.environment()).shoen;
        let parked: FxHashSet<Goal> = self.cluster.reactor.lock().parked().collect();
        let is_doomed = |&goal: &Goal| {
            !goal.is_hook()
                && !goal.is_stamped_ready()
                && shoens.is_aborted(shoen_of(goal))
                && !parked.contains(&goal)
        };
        let doomed: Vec<Goal> = self.cluster.heap().records_in_use().filter(is_doomed).collect();
        drop(shoens);
        self.cluster.suspended.fetch_sub(doomed.len() as i64, Relaxed);
        for goal in doomed {
            self.clean_up_after(goal);
            self.cluster.shoens.lock().forget_suspended(shoen_of(goal));
            goal.discard();
        }
    }

    fn evacuate(&mut self, major: bool, is_shared: bool) {
        self.note_collection();
        let cluster = self.cluster.clone();
        let (mut shoens, mut held, mut heap) =
            (cluster.shoens.lock(), cluster.roots.lock(), cluster.heap());
        let records: Vec<Goal> = heap.records_in_use().collect();
        let goals = records.iter().copied().filter(|record| !record.is_hook());
        let (collectable, kept): (Vec<Goal>, Vec<Goal>) =
            goals.partition(|goal| goal.is_collectable());
        let mut roots: Vec<Field> = kept
            .into_iter()
            .flat_map(argument_fields)
            .chain(held.words().chain(shoens.words()).map(root))
            .collect();
        let mut tables = cluster.port.as_ref().map(|port| port.tables.lock());
        roots.extend(tables.iter_mut().flat_map(|tables| tables.roots()).map(root));
        let (bytes_before, tenuring) = (
            heap.bytes_in_use(),
            heap.survivor_bytes > self.settings.nursery_bytes() / TENURE_DIVISOR,
        );
        let emptied = heap.begin_collection(major, &mut roots);
        drop(heap);

        let collection = Arc::new(Collection::new(cluster.clone(), major, tenuring, roots));
        if is_shared {
            cluster.team.share_collection(collection.clone());
            collection.work::<true>();
        } else {
            collection.work::<false>();
        }
        let tally = collection.tally();
        if let Some(threads) = &cluster.world.threads {
            threads.note_collection(tally.young_words + tally.old_words);
        }
        tables.iter_mut().for_each(|tables| self.release_unused_imports(tables, Word::if_moved));

        let awaited: FxHashSet<Goal> = tally.awaited.iter().copied().collect();
        for goal in collectable.into_iter().filter(|goal| !awaited.contains(goal)) {
            cluster.suspended.fetch_sub(1, Relaxed);
            let environment = Environment::of(goal.environment());
            if !environment.is_root() {
                shoens.forget_suspended(environment.shoen);
            }
            goal.set_procedure(None);
        }
        for hook in records.into_iter().filter(|record| !record.is_free() && record.is_stale_hook())
        {
            hook.set_procedure(None);
        }
        cluster.spares.clear();
        cluster.epoch.fetch_add(1, Release);
        cluster.world.collections.fetch_add(1, Release);
        self.renew_free_lists();
        let mut heap = cluster.heap();
        let record_words = heap.sweep_records(&mut self.context.free_goals);
        heap.pool.give(emptied);
        heap.peak_bytes =
            heap.peak_bytes.max(bytes_before + (tally.young_words + tally.old_words) * WORD_BYTES);
        heap.end_collection(major, tally, record_words, &self.settings);
    }
}
