//! Gathering the roots of every layer for the collector, and telling each what has survived.
//!
//! Every other processor must be paused or idle throughout each of these.

use std::time::Instant;

use super::Processor;
use crate::abi::Word;
use crate::goals::{Limit, Outcome};

impl Processor {
    /// Collects, and ends the run if the heap stays so full that it would be collected without end.
    /// One that is less than a quarter over its limit first waits to hear which exports are garbage.
    pub(super) unsafe fn collect_within_limit(&mut self, major: bool) {
        let started = Instant::now();
        let is_full = |pe: &Self| pe.heap().bytes_charged() > pe.settings.max_heap / 8 * 7;
        if self.settings.audit && !self.audit_heap() {
            return;
        }
        self.collect_garbage(major);
        if is_full(self) && self.heap().has_old_cells() {
            self.collect_garbage(true);
        }
        let port = self.cluster.open_port();
        let can_wait = self.heap().bytes_charged() / 5 <= self.settings.max_heap / 4;
        if !is_full(self) {
            port.inspect(|port| port.note_room());
        } else if can_wait && let Some(port) = port.filter(|port| port.may_relieve_heap()) {
            port.flush();
        } else {
            self.halt(Outcome::Limit(Limit::Heap));
        }
        self.cluster.shoens.make_reports(&mut self.goals);
        self.statistics.collection_time += started.elapsed();
        self.statistics.longest_pause = self.statistics.longest_pause.max(started.elapsed());
    }

    unsafe fn collect_garbage(&mut self, force_major: bool) {
        let cluster = &self.cluster;
        cluster.shoens.discard_aborted_goals(&mut self.goals, || cluster.outside.parked_goals());
        let major = force_major || self.heap().needs_major_collection();
        let is_shared = self.settings.pes > 1
            && (self.heap().is_worth_sharing(major) || self.shuffle.is_some());
        self.evacuate(major, is_shared);
    }

    /// Frees every goal and shōen that a run has left.
    pub(super) unsafe fn discard_records(&mut self) {
        let cluster = self.cluster.clone();
        cluster.outside.clear();
        cluster.shoens.clear();
        if let Some(port) = &cluster.port {
            self.statistics.exports_left = port.clear();
        }
        cluster.heap.discard_goals(|| self.evacuate(true, false));
    }

    unsafe fn evacuate(&mut self, major: bool, is_shared: bool) {
        let (cluster, goals) = (&self.cluster, &mut self.goals);
        let mut tables = cluster.port.as_ref().map(|port| port.roots());
        let (mut shoens, mut held, mut postmortem) =
            (cluster.shoens.roots(), cluster.held.lock(), cluster.surroundings.postmortem());
        let roots = held
            .iter_mut()
            .chain(postmortem.iter_mut().flat_map(|(_, arguments)| arguments))
            .chain(shoens.words())
            .chain(tables.iter_mut().flat_map(|tables| tables.words()));
        let (invite, now) =
            (|collection| cluster.team.share_collection(collection), goals.reductions());
        let survivors = goals.copy_reachable(roots, major, is_shared.then_some(&invite), now);
        if let Some(threads) = &cluster.world.threads {
            threads.note_collection(survivors.copied_words());
        }
        tables.iter_mut().for_each(|tables| tables.release_unused_imports(&survivors));
        survivors.abandoned_goals().for_each(|shoen| shoens.forget_suspended(shoen));
        goals.finish_collection(survivors);
        self.settings.tracer.iter().for_each(|tracer| tracer.forget_names());
    }

    /// The paths that are held outside the heap and the goals, for an audit.
    pub(super) fn root_paths(&self) -> Vec<Word> {
        let mut paths = self.own_roots();
        self.cluster.port.iter().for_each(|port| paths.extend(port.roots().exported_terms()));
        paths
    }

    /// The paths that are held outside the heap and the goals, but not for other clusters.
    pub(super) fn own_roots(&self) -> Vec<Word> {
        let cluster = &self.cluster;
        let mut paths: Vec<Word> = cluster.shoens.roots().words().map(|word| *word).collect();
        paths.extend(cluster.held.lock().iter());
        paths.extend(cluster.surroundings.postmortem().iter().flat_map(|(_, arguments)| arguments));
        paths
    }
}
