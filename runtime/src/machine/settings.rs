//! What a run is given.

use std::sync::Arc;
use std::time::Duration;

use crate::goals::Tracer;
use crate::memory::default_max_heap;
use crate::program::Collector;

#[derive(Clone, Debug)]
pub struct Settings {
    /// The processing elements of a cluster, at least 1.
    pub pes: usize,
    /// The clusters in all processes, at least 1.
    pub clusters: usize,
    /// The weight of a new external reference or throw, at least 2. Tests make it small.
    pub weight_unit: u64,
    /// For tests: this many new exports begin a snapshot, whatever that costs.
    pub exports_per_snapshot: Option<usize>,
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
    /// A tracer needs `profile`, and an engine that calls [`Goals::trace_reduction`](crate::Goals::trace_reduction).
    pub tracer: Option<Arc<Tracer>>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            pes: 1,
            clusters: 1,
            weight_unit: 1 << 24,
            exports_per_snapshot: None,
            shuffle: None,
            collector: Collector::default(),
            audit: false,
            initial_heap: 4 << 20,
            max_heap: default_max_heap(),
            max_reductions: None,
            timeout: None,
            profile: false,
            tracer: None,
        }
    }
}

impl Settings {
    /// Whether only one thread runs goals.
    pub(super) fn is_alone(&self) -> bool {
        self.pes == 1 && self.clusters == 1
    }
}
