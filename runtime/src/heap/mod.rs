//! The heap of a cluster: its cells, its goal records and its collector.
//!
//! Each processor has an [`Allocator`] with free lists of its own, which MRB reclamation refills.
//! What that misses is left to the copying collector, which runs only between reductions. The
//! collector is given the roots that are not goals, and reports what has survived.

mod allocate;
mod audit;
mod collect;
mod counted;
mod dropped;
mod evacuate;
mod footprint;
mod locality;
mod records;
mod spaces;
mod spares;

pub use allocate::REFILL_WORDS;
pub(crate) use collect::Survivors;
pub(crate) use counted::{CountedPath, LATER_RELEASE_STEPS};
pub(crate) use evacuate::Collection;
pub use footprint::{Access, Footprint};

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use crate::abi::{Context, Word};
use crate::memory::{Account, Region};
use crate::program::Collector;
use counted::Counting;
use locality::Locality;
use spaces::Spaces;
use spares::Spares;

/// The settings of a run that concern the heap.
#[derive(Clone, Copy)]
pub(crate) struct Policy {
    pub collector: Collector,
    /// Whether reclaimed cells are poisoned.
    pub audit: bool,
    /// What each processor may allocate between two collections, at least.
    pub initial_bytes: usize,
    pub max_bytes: usize,
    pub pes: usize,
    /// In bytes, a power of two.
    pub slab_alignment: usize,
}

impl Policy {
    /// What a cluster may allocate between two collections.
    fn nursery_bytes(&self) -> usize {
        self.initial_bytes.saturating_mul(self.pes).min(self.max_bytes)
    }
}

/// What the processors of a cluster allocate from.
pub(crate) struct Heap {
    policy: Policy,
    spaces: Mutex<Spaces>,
    spares: Spares,
    epoch: AtomicU64,
    /// The memory outside the heap that counts against its limit: that of this cluster, and that
    /// which all the clusters of the process share.
    account: Account,
    shared_accounts: [Account; 2],
}

impl Heap {
    pub fn new(policy: Policy, shared_accounts: [Account; 2]) -> Self {
        let spaces = Mutex::new(Spaces::new(policy.nursery_bytes()));
        Self {
            policy,
            spaces,
            spares: Spares::default(),
            epoch: AtomicU64::new(0),
            account: Account::default(),
            shared_accounts,
        }
    }

    pub fn bytes_in_use(&self) -> usize {
        self.spaces.lock().bytes_in_use()
    }

    /// Where the cluster's tables are counted.
    pub fn account(&self) -> &Account {
        &self.account
    }

    /// The memory that counts against the limit without being in the heap.
    #[inline]
    pub fn bytes_outside(&self) -> usize {
        self.account.bytes() + self.shared_accounts.iter().map(Account::bytes).sum::<usize>()
    }

    /// All that counts against the limit.
    pub fn bytes_charged(&self) -> usize {
        self.bytes_in_use() + self.bytes_outside()
    }

    pub fn has_old_cells(&self) -> bool {
        self.spaces.lock().old_bytes > 0
    }

    /// The collections that the program has caused, and the most bytes that were ever in use.
    pub fn figures(&self) -> (u64, usize) {
        let spaces = self.spaces.lock();
        (spaces.collections, spaces.peak_bytes)
    }

    /// A number that changes whenever cells move.
    pub fn epoch(&self) -> u64 {
        self.epoch.load(Ordering::Acquire)
    }
}

/// A processor's wish for a collection.
#[derive(Clone, Copy)]
struct Request {
    /// The heap's epoch when it was made. A later collection satisfies a minor request.
    epoch: u64,
    major: bool,
}

/// A processor's share of the heap. Its address is that of its context, whose free lists it owns.
#[repr(C)]
pub struct Allocator {
    context: Context,
    policy: Policy,
    heap: Arc<Heap>,
    region: Region,
    /// Words that the heap has not been told of.
    unaccounted: usize,
    /// The heap's epoch when the region and the free lists were last dropped.
    epoch: u64,
    /// A bit for each list that has been refilled since the last slit-check.
    refilled: u64,
    fresh_cells: u64,
    request: Option<Request>,
    /// The bytes outside the heap when it last held them against the limit.
    seen_outside: usize,
    counting: Counting,
    locality: Locality,
    /// The special variables whose off path it has given up.
    dropped: Vec<Word>,
    /// Only a simulated processor has one.
    footprint: Option<Box<Footprint>>,
}

impl Allocator {
    pub(crate) fn new(heap: Arc<Heap>) -> Self {
        Self {
            context: Context::default(),
            policy: heap.policy,
            heap,
            region: Region::default(),
            unaccounted: 0,
            epoch: 0,
            refilled: 0,
            fresh_cells: 0,
            request: None,
            seen_outside: 0,
            counting: Counting::default(),
            locality: Locality::default(),
            dropped: Vec::new(),
            footprint: None,
        }
    }

    #[inline]
    pub fn context(&self) -> &Context {
        &self.context
    }

    /// # Safety
    /// The context must be changed only as the ABI lets compiled code change it.
    #[inline]
    pub unsafe fn context_mut(&mut self) -> &mut Context {
        &mut self.context
    }

    pub(crate) fn heap(&self) -> &Heap {
        &self.heap
    }

    pub fn max_heap_bytes(&self) -> usize {
        self.policy.max_bytes
    }

    /// How many cells it has taken from new memory.
    pub(crate) fn fresh_cells(&self) -> u64 {
        self.fresh_cells
    }

    #[inline]
    pub fn counts_references(&self) -> bool {
        self.policy.collector == Collector::Lrc
    }

    /// Whether other processors are active, so that a variable may be bound at any moment.
    #[inline]
    pub fn is_shared(&self) -> bool {
        self.context.shared != 0
    }

    /// Asks for the scheduler to get control back as soon as the running reduction ends.
    #[inline]
    pub fn interrupt(&mut self) {
        self.context.interrupt();
    }

    /// Shortens the slice for work that is no reduction. A step is about a word read or written.
    #[inline]
    pub(crate) fn charge(&mut self, steps: usize) {
        self.context.charge(steps);
    }

    #[inline]
    pub fn is_interrupted(&self) -> bool {
        self.context.is_interrupted
    }

    pub(crate) fn request_collection(&mut self, major: bool) {
        let major = major || self.request.is_some_and(|request| request.major);
        self.request = Some(Request { epoch: self.epoch, major });
        self.interrupt();
    }

    /// Asks for a collection if memory outside the heap has grown past the limit. The collection may
    /// free some of it, and ends the run if it does not.
    #[inline]
    pub(crate) fn watch_outside(&mut self) {
        let outside = self.heap.bytes_outside();
        if std::mem::replace(&mut self.seen_outside, outside) < outside
            && self.heap.bytes_charged() > self.policy.max_bytes
        {
            self.request_collection(true);
        }
    }

    pub(crate) fn has_request(&self) -> bool {
        self.request.is_some()
    }

    /// Whether the collection that it has asked for is a major one, or `None` if none is needed any more.
    pub(crate) fn wanted_collection(&mut self) -> Option<bool> {
        self.request.take_if(|request| !request.major && request.epoch != self.epoch);
        self.request.map(|request| request.major)
    }

    pub(crate) fn withdraw_request(&mut self) {
        self.request = None;
    }
}
