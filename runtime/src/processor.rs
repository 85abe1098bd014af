//! A processing element, and what a run is given and gives back.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::abi::{Context, Environment, Goal, MAX_PRIORITY, Word};
use crate::cluster::Cluster;
use crate::fault::PendingFault;
use crate::heap::{Allocator, Counting, Locality};
use crate::network::{MESSAGE_KINDS, Networking};
use crate::schedule::Pace;
use crate::shoen::Searches;
use crate::{Deadlock, Fault, Image, ProcedureRef};

/// Runs goals. The scheduler calls it again and again, and handles every event in between.
pub trait Engine {
    /// Reduces goals from the top of the ready-goal stack until it is empty, a slit-check is due,
    /// or the top goal is left to another engine. On return, every goal is in a record.
    fn run(&mut self, processor: &mut Processor);
}

/// How memory is reclaimed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Collector {
    /// At once where the MRB allows, and by copying otherwise.
    #[default]
    Mrb,
    /// By lazy reference counting, and by copying for what that leaves.
    Lrc,
    /// By copying alone.
    Copy,
}

#[derive(Clone, Debug)]
pub struct Settings {
    /// The processing elements of a cluster, at least 1.
    pub pes: usize,
    /// In all processes, at least 1.
    pub clusters: usize,
    /// The weight of a new external reference or throw, at least 2. Tests make it small.
    pub weight_unit: u64,
    /// For tests: a seed for short slices and for handing goals over at random.
    pub shuffle: Option<u64>,
    pub collector: Collector,
    /// Poison reclaimed cells and check the heap's invariants as the program runs.
    pub audit: bool,
    /// The bytes that may be allocated before the first collection, and at least between two, for
    /// each processor.
    pub initial_heap: usize,
    /// The most bytes in use. A collection needs as much again for the copies.
    pub max_heap: usize,
    pub max_reductions: Option<u64>,
    pub timeout: Option<Duration>,
    /// Keep each procedure's [`counts`](crate::Procedure::counts).
    pub profile: bool,
    /// Needs `profile`, and an engine that calls [`Processor::trace_reduction`].
    pub tracer: Option<Arc<crate::Tracer>>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            pes: 1,
            clusters: 1,
            weight_unit: 1 << 24,
            shuffle: None,
            collector: Collector::default(),
            audit: false,
            initial_heap: 4 << 20,
            max_heap: crate::memory_limit::default_max_heap(),
            max_reductions: None,
            timeout: None,
            profile: false,
            tracer: None,
        }
    }
}

impl Settings {
    /// What a cluster may allocate between two collections.
    pub(crate) fn nursery_bytes(&self) -> usize {
        self.initial_heap.saturating_mul(self.pes).min(self.max_heap)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Limit {
    Heap,
    Reductions,
    Time,
    Cancelled,
}

/// How a run ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Outcome {
    Done,
    /// The program called `unix:exit`.
    Exit(i32),
    Fault(Fault),
    Deadlock(Deadlock),
    Limit(Limit),
    /// The reader of the standard output or error has gone.
    OutputClosed,
    /// Buffered output could not be written; this says where and why.
    OutputLost(String),
    /// The clusters cannot work together; this says why.
    Network(String),
    /// A fault of the implementation, such as a broken heap that `--audit` has found.
    Corrupt(String),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Statistics {
    pub reductions: u64,
    pub suspensions: u64,
    /// Cells reclaimed or reused by MRB.
    pub reclaimed: u64,
    /// How often it gave goals to another processor.
    pub handovers: u64,
    pub collections: u64,
    pub peak_heap: usize,
    pub collection_time: Duration,
    pub longest_pause: Duration,
    /// Cells that were taken from new memory.
    pub fresh_cells: u64,
    /// The most RC cells that an audit has found with a count above their number of references.
    pub pinned_cells: u64,
    /// The messages and bytes that the cluster has sent, by their index in `MESSAGE_KINDS`.
    pub traffic: [(u64, u64); MESSAGE_KINDS.len()],
    /// The entries of its export table at the end of the last run.
    pub exports_left: u64,
}

/// A processing element. Its address is that of its context.
#[repr(C)]
pub struct Processor {
    pub context: Context,
    pub settings: Settings,
    pub(crate) cluster: Arc<Cluster>,
    /// Its number in the cluster.
    pub(crate) seat: usize,
    pub(crate) allocator: Allocator,
    pub(crate) counting: Counting,
    pub(crate) locality: Locality,
    pub(crate) statistics: Statistics,
    /// The ready-goal stacks of the other environments.
    pub(crate) levels: BTreeMap<Environment, Goal>,
    /// That of the current shōen.
    pub(crate) priority_range: (i64, i64),
    /// The goals that it has woken in other environments than the current one.
    pub(crate) foreign_resumptions: u64,
    /// Goals that compiled code gave up, in the order in which it would have run them.
    pub(crate) deferred: Vec<Goal>,
    pub(crate) pace: Pace,
    pub(crate) shuffle: Option<fastrand::Rng>,
    pub(crate) searches: Searches,
    pub(crate) network: Networking,
    /// The suspension stack.
    pub(crate) waits: Vec<Word>,
    /// Set by `pack`. An engine that asks [`Self::may_reclaim_in_guard`] clears it before each guard.
    pub has_packed: bool,
    pub(crate) last_stamp: i64,
    pub(crate) running_native: ProcedureRef,
    pub(crate) deadline: Option<Instant>,
    /// When a goal first tried to end the run.
    pub(crate) ending_since: Option<Instant>,
    pub(crate) pending_fault: Option<PendingFault>,
    pub image: Arc<Image>,
}

impl Processor {
    pub(crate) fn new(
        image: Arc<Image>,
        settings: Settings,
        cluster: Arc<Cluster>,
        seat: usize,
    ) -> Box<Self> {
        Box::new(Self {
            context: Context::new(Environment::MAIN.word()),
            shuffle: settings
                .shuffle
                .map(|seed| fastrand::Rng::with_seed(seed ^ (seat as u64) << 32)),
            settings,
            cluster,
            seat,
            allocator: Allocator::default(),
            counting: Counting::default(),
            locality: Locality::default(),
            statistics: Statistics::default(),
            levels: BTreeMap::new(),
            priority_range: (0, MAX_PRIORITY),
            foreign_resumptions: 0,
            deferred: Vec::new(),
            pace: Pace::default(),
            searches: Searches::default(),
            network: Networking::default(),
            waits: Vec::new(),
            has_packed: false,
            last_stamp: 0,
            running_native: image.raise,
            deadline: None,
            ending_since: None,
            pending_fault: None,
            image,
        })
    }

    #[inline]
    pub fn counts_references(&self) -> bool {
        self.settings.collector == Collector::Lrc
    }

    /// Whether no other thread runs goals.
    pub(crate) fn is_alone(&self) -> bool {
        self.settings.pes == 1 && self.settings.clusters == 1
    }

    pub(crate) fn statistics(&mut self) -> Statistics {
        self.settle_account();
        let heap = self.cluster.heap();
        let (collections, peak_heap) =
            if self.seat == 0 { (heap.collections, heap.peak_bytes) } else { (0, 0) };
        let Context { suspensions, reclaimed, .. } = self.context;
        let traffic = self
            .cluster
            .port
            .as_ref()
            .filter(|_| self.seat == 0)
            .map(|port| port.link.lock().traffic)
            .unwrap_or_default();
        Statistics {
            suspensions,
            reclaimed,
            collections,
            peak_heap,
            traffic,
            ..self.statistics.clone()
        }
    }
}
