//! Collecting the garbage cycles that span clusters, whose weights never come back.
//!
//! This is Liskov and Ladin's collector: each cluster sends a [`Summary`] of its heap to a service, here
//! cluster 0, which marks their union and gives each a [`Verdict`]. In place of their clocks, the
//! summaries are a consistent *snapshot*, taken by Lai and Yang's rule: a cluster that has taken its
//! part says so before its next message to another, which takes its own part before it reads on.
//! What is garbage in a snapshot stays garbage, so goals run and messages travel meanwhile.
//!
//! An export that is garbage is *cut*: it lets go of its term and keeps its weight. That opens the
//! cycle, and collections and releases free the rest as they do any other garbage.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use parking_lot::Mutex;

use super::message::Message;
use super::summary::Summary;
use super::verdict::{Verdict, judge};
use super::{Exchange, Port, Tables};
use crate::abi::Word;
use crate::program::Record;

/// An export table may grow by one entry for this many bytes of the initial heap between two snapshots.
const INITIAL_BYTES_PER_EXPORT: usize = 512;
/// It never grows by more than one for this many bytes of the heap's limit.
const LIMIT_BYTES_PER_EXPORT: usize = 2048;
/// Within those bounds it may double, or grow by one for this many cells that a snapshot visits.
const CELLS_PER_EXPORT: u64 = 8;

#[derive(Default)]
struct Progress {
    /// How many snapshots this cluster has taken part in, and how many verdicts it has had. Another
    /// cluster may begin a snapshot before the last verdict has come here, so they differ by up to 2.
    taken: u64,
    judged: u64,
    /// The exports that the last verdict has spared, and how many more make a snapshot due.
    spared: usize,
    allowance: usize,
    /// The snapshot whose verdict a full heap is waiting for.
    last_chance: Option<u64>,
    /// In cluster 0: the summaries so far of a snapshot that is under way, by cluster.
    summaries: Vec<Option<Summary>>,
}

/// A cluster's part in collecting cycles.
pub(crate) struct Cycles {
    least_allowance: usize,
    most_allowance: usize,
    /// The exports that make a snapshot due in place of the allowance, if that is set.
    period: Option<usize>,
    progress: Mutex<Progress>,
    /// With fewer uncut exports than this there is nothing to decide.
    watermark: AtomicUsize,
    /// Whether it must take a snapshot before it reads another message.
    owes_snapshot: AtomicBool,
    /// Whether it runs no goal and gives no credit until a verdict, lest garbage outgrow the collector.
    is_held: AtomicBool,
}

impl Cycles {
    pub fn new(initial_heap: usize, max_heap: usize, period: Option<usize>) -> Self {
        let most_allowance = (max_heap / LIMIT_BYTES_PER_EXPORT).max(1);
        Self {
            least_allowance: (initial_heap / INITIAL_BYTES_PER_EXPORT).clamp(1, most_allowance),
            most_allowance,
            period,
            progress: Mutex::default(),
            watermark: 0.into(),
            owes_snapshot: false.into(),
            is_held: false.into(),
        }
    }

    pub(super) fn begin_run(&self) {
        let progress = &mut *self.progress.lock();
        *progress = Progress { allowance: self.least_allowance, ..Progress::default() };
        self.owes_snapshot.store(false, Relaxed);
        self.steer(progress, 0);
    }

    #[inline]
    pub(super) fn is_held(&self) -> bool {
        self.is_held.load(Relaxed)
    }

    /// Is called whenever the export table may have grown.
    #[inline]
    pub(super) fn watch(&self, tables: &Tables) {
        if tables.uncut_exports() >= self.watermark.load(Relaxed) {
            self.steer(&self.progress.lock(), tables.uncut_exports());
        }
    }

    /// Decides whether to begin a snapshot, and whether to hold the goals back.
    #[cold]
    fn steer(&self, progress: &Progress, exports: usize) {
        let due = progress.spared + self.period.unwrap_or(progress.allowance).max(1);
        let overdue = due + progress.allowance;
        let is_starving = progress.last_chance.is_some_and(|snapshot| progress.judged < snapshot);
        if (exports >= due || is_starving) && progress.judged == progress.taken {
            self.owes_snapshot.store(true, Relaxed);
        }
        let is_held = exports >= overdue || is_starving;
        self.is_held.store(is_held, Relaxed);
        let watermark = match () {
            () if is_held => usize::MAX,
            () if exports >= due => overdue,
            () => due,
        };
        self.watermark.store(watermark, Relaxed);
    }

    /// Begins a snapshot however few the exports are, unless one is under way.
    pub(super) fn begin_snapshot(&self) {
        let progress = self.progress.lock();
        self.owes_snapshot.fetch_or(progress.judged == progress.taken, Relaxed);
    }

    /// Whether this is cluster 0, and summaries have yet to come.
    pub(super) fn awaits_summaries(&self) -> bool {
        !self.progress.lock().summaries.is_empty()
    }

    /// Learns that the messages that follow from some cluster were sent after its part of a snapshot.
    pub(super) fn note_marker(&self, snapshot: u64) -> Result<(), String> {
        let progress = self.progress.lock();
        if snapshot > progress.taken {
            if snapshot > progress.taken + 1 || !progress.summaries.is_empty() {
                return Err("it begins a snapshot before the last is complete".into());
            }
            self.owes_snapshot.store(true, Relaxed);
        }
        Ok(())
    }
}

impl Port {
    /// Whether [`Exchange::take_snapshot`] has to be called before more messages can be read.
    #[inline]
    pub fn owes_snapshot(&self) -> bool {
        self.cycles.owes_snapshot.load(Relaxed)
    }

    /// Tells whether a heap that a collection has left full may yet be relieved by a verdict. If so,
    /// no goal runs until that has come and the heap has been collected again.
    pub fn may_relieve_heap(&self) -> bool {
        let exports = self.tables.lock().uncut_exports();
        let progress = &mut *self.cycles.progress.lock();
        if exports > 0 && progress.last_chance.is_none() {
            progress.last_chance = Some(progress.taken + 1);
            self.cycles.steer(progress, exports);
        }
        progress.last_chance.is_some_and(|snapshot| progress.judged < snapshot)
    }

    /// Learns that a collection has left room in the heap.
    pub fn note_room(&self) {
        let progress = &mut *self.cycles.progress.lock();
        progress.last_chance.take_if(|snapshot| progress.judged >= *snapshot);
    }
}

impl Exchange<'_> {
    /// Takes this cluster's part of a snapshot, and gives how many cells that has visited. `roots` are
    /// all but those of the goals and the tables. Every other processor must be paused or idle.
    pub unsafe fn take_snapshot(&mut self, mut roots: Vec<Word>) -> usize {
        let port = self.port;
        roots.extend(self.heap().goals().into_iter().flat_map(|goal| goal.arguments()));
        let mut tables = port.tables.lock();
        let summary = Summary::new(&tables, roots);
        let cells = summary.cells as usize;
        tables.age_exports();
        let mut progress = port.cycles.progress.lock();
        progress.taken += 1;
        port.cycles.owes_snapshot.store(false, Relaxed);
        let mut link = port.link();
        link.snapshot = progress.taken;
        if port.node == 0 {
            progress.summaries.resize(port.clusters, None);
            progress.summaries[0] = Some(summary);
            (1..port.clusters).for_each(|to| link.send_marker(to));
        } else {
            link.send(0, &Message::Summary(summary.into()));
        }
        cells
    }

    pub(super) fn receive_summary(&mut self, from: u32, summary: Summary) -> Result<(), String> {
        if !summary.is_well_formed() {
            return Err("it has a summary that is no graph".into());
        }
        let mut progress = self.port.cycles.progress.lock();
        let place = progress.summaries.get_mut(from as usize).filter(|place| place.is_none());
        *place.ok_or("it has a summary that was not asked for")? = Some(summary);
        if progress.summaries.iter().any(Option::is_none) {
            return Ok(());
        }
        let summaries: Vec<Summary> = progress.summaries.drain(..).flatten().collect();
        drop(progress);
        // The others are sent theirs first, since this cluster's own may begin the next snapshot.
        for (to, verdict) in judge(&summaries).into_iter().enumerate().rev() {
            match to {
                0 => self.receive_verdict(&verdict)?,
                _ => self.port.send(to as u32, &Message::Verdict(verdict.into())),
            }
        }
        Ok(())
    }

    pub(super) fn receive_verdict(&mut self, verdict: &Verdict) -> Result<(), String> {
        let (cycles, mut tables) = (&self.port.cycles, self.port.tables.lock());
        let progress = &mut *cycles.progress.lock();
        if progress.judged == progress.taken {
            return Err("it judges a snapshot that was not taken".into());
        }
        // SAFETY: the terms of the table are roots.
        progress.spared = unsafe { tables.cut(&verdict.garbage, progress.taken - progress.judged) };
        progress.judged += 1;
        let earned = progress.spared.max((verdict.most_cells / CELLS_PER_EXPORT) as usize);
        progress.allowance = earned.clamp(cycles.least_allowance, cycles.most_allowance);
        cycles.steer(progress, tables.uncut_exports());
        let has_garbage = verdict.has_garbage_imports || !verdict.garbage.is_empty();
        if has_garbage || progress.last_chance.is_some() {
            self.request_collection(true);
        }
        Ok(())
    }
}
