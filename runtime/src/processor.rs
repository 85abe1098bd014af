//! A processing element, the cluster that it belongs to, and what a run is given and gives back.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use kl1b::arithmetic::MAX_INTEGER;

use crate::abi::{Context, Goal, Word};
use crate::alarm::Alarm;
use crate::fault::PendingFault;
use crate::heap::{Allocator, Heap, Locality};
use crate::reactor::Reactor;
use crate::schedule::Pace;
use crate::{Canceller, Deadlock, Fault, Host, Image, ProcedureRef};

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
    /// By copying alone.
    Copy,
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub collector: Collector,
    /// Poison reclaimed cells and check the heap's invariants as the program runs.
    pub audit: bool,
    /// The bytes that may be allocated before the first collection, and at least between two.
    pub initial_heap: usize,
    /// The most bytes in use. A collection needs as much again for the copies.
    pub max_heap: usize,
    pub max_reductions: Option<u64>,
    pub timeout: Option<Duration>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            collector: Collector::default(),
            audit: false,
            initial_heap: 4 << 20,
            max_heap: crate::memory_limit::default_max_heap(),
            max_reductions: None,
            timeout: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    Heap,
    Reductions,
    Time,
    Cancelled,
}

/// How a run ended.
#[derive(Clone, Debug, PartialEq)]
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
    /// `--audit` found the heap broken, which is a fault of the implementation.
    Corrupt(String),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    pub reductions: u64,
    pub suspensions: u64,
    /// Cells reclaimed or reused by MRB.
    pub reclaimed: u64,
    pub collections: u64,
    pub peak_heap: usize,
    pub collection_time: Duration,
}

/// What the processors on one heap share.
pub(crate) struct Cluster {
    heap: Mutex<Heap>,
    host: Mutex<Host>,
}

impl Cluster {
    pub fn heap(&self) -> MutexGuard<'_, Heap> {
        self.heap.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn host(&self) -> MutexGuard<'_, Host> {
        self.host.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A processing element. Its address is that of its context.
#[repr(C)]
pub struct Processor {
    pub context: Context,
    pub settings: Settings,
    pub(crate) cluster: Arc<Cluster>,
    pub(crate) allocator: Allocator,
    pub(crate) locality: Locality,
    pub(crate) statistics: Statistics,
    /// The ready-goal stacks of the other priorities.
    pub(crate) levels: BTreeMap<i64, Goal>,
    /// Goals that compiled code gave up, in the order in which it would have run them.
    pub(crate) deferred: Vec<Goal>,
    pub(crate) pace: Pace,
    /// The suspension stack.
    pub(crate) waits: Vec<Word>,
    pub(crate) last_stamp: i64,
    pub(crate) running_native: ProcedureRef,
    pub(crate) reactor: Reactor,
    /// Terms that Rust code keeps across reductions.
    pub roots: Vec<Word>,
    /// The goal to run after the program.
    pub(crate) postmortem: Option<(ProcedureRef, Vec<Word>)>,
    pub(crate) alarm: Arc<Alarm>,
    pub(crate) deadline: Option<Instant>,
    pub(crate) pending_fault: Option<PendingFault>,
    pub(crate) outcome: Option<Outcome>,
    pub image: Arc<Image>,
}

impl Processor {
    pub fn new(image: Arc<Image>, settings: Settings, host: Host) -> Box<Self> {
        let heap = Heap::new(settings.initial_heap.min(settings.max_heap));
        Box::new(Self {
            context: Context::new(Word::integer(MAX_INTEGER)),
            settings,
            cluster: Arc::new(Cluster { heap: Mutex::new(heap), host: Mutex::new(host) }),
            allocator: Allocator::default(),
            statistics: Statistics::default(),
            locality: Locality::default(),
            levels: BTreeMap::new(),
            deferred: Vec::new(),
            pace: Pace::default(),
            waits: Vec::new(),
            last_stamp: 0,
            running_native: image.raise,
            reactor: Reactor::default(),
            roots: Vec::new(),
            postmortem: None,
            alarm: Arc::default(),
            deadline: None,
            pending_fault: None,
            outcome: None,
            image,
        })
    }

    pub fn canceller(&self) -> Canceller {
        Canceller(self.alarm.clone())
    }

    pub fn host(&self) -> MutexGuard<'_, Host> {
        self.cluster.host()
    }

    /// Whether no other thread runs goals.
    pub(crate) fn is_alone(&self) -> bool {
        true
    }

    pub(crate) fn renew_bell(&self) {
        self.alarm.bell.renew();
    }

    pub fn statistics(&mut self) -> Statistics {
        self.settle_account();
        let heap = self.cluster.heap();
        Statistics {
            suspensions: self.context.suspensions,
            reclaimed: self.context.reclaimed,
            collections: heap.collections,
            peak_heap: heap.peak_bytes,
            ..self.statistics.clone()
        }
    }
}
