//! What a machine runs on: threads and a network, real or simulated.

use std::sync::Arc;

use crate::network::Transport;

/// Runs the processors of a simulated machine, one at a time. They are numbered cluster by cluster.
///
/// # Safety
/// Unless its [`Tuning`] says that it is preemptive, it must switch processors only within these
/// methods and between two steps of an engine.
pub unsafe trait Threads: Send + Sync {
    /// Runs the loop of each processor, and returns when all have ended.
    fn run_all(&self, processors: Vec<Box<dyn FnOnce() + Send + '_>>);

    /// The running processor has nothing to do until it is notified or its cluster gets a packet.
    /// It holds no lock, and looks again whenever this returns, so an early return does no harm.
    fn wait(&self);

    fn notify(&self, processor: usize);

    fn tuning(&self) -> Tuning;

    /// The time of the running processor.
    fn now_micros(&self) -> u64;

    /// The running processor has collected its cluster's heap, and copied this many words.
    fn note_collection(&self, words: usize);
}

/// What the runtime has to know of the processors that it runs on. The default suits the host's threads.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// Whether one processor can run in the middle of another's call of the runtime.
    pub is_preemptive: bool,
    /// How many reductions pay for handing goals to another processor.
    pub worthwhile_work: i64,
    /// The longest that the next handover waits after those that did not pay.
    pub longest_delay_micros: u64,
    /// Goals after this many are not looked at, so that a handover takes a bounded time.
    pub most_considered: usize,
    /// The shortest rest of a processor that has looked in vain for goals to give, for each word that it read.
    pub rest_micros_per_word: u64,
    /// The cells that a processor may look at before it becomes idle, which should take a millisecond or less.
    pub idle_steps: u64,
    /// The alignment of each slab of goal records, in bytes: a power of two, at least 8.
    pub slab_alignment: usize,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            is_preemptive: true,
            worthwhile_work: 3000,
            longest_delay_micros: 8000,
            most_considered: 4096,
            rest_micros_per_word: 0,
            idle_steps: 1 << 18,
            slab_alignment: 16,
        }
    }
}

/// The default is the system's threads, with every cluster in this process.
#[derive(Default)]
pub struct Platform {
    pub threads: Option<Arc<dyn Threads>>,
    /// One for each cluster of this process, from `first_cluster` on.
    pub transports: Vec<Box<dyn Transport>>,
    pub first_cluster: usize,
}
