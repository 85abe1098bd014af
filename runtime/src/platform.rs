//! What a machine runs on: threads and a network, real or simulated.

use std::sync::Arc;

use crossbeam_queue::SegQueue;

/// Runs the processors of a simulated machine, one at a time. They are numbered cluster by cluster.
pub trait Threads: Send + Sync {
    /// Runs the loop of each processor, and returns when all have ended.
    fn run_all(&self, processors: Vec<Box<dyn FnOnce() + Send + '_>>);

    /// The running processor has nothing to do until it is notified or its cluster gets a packet.
    /// It holds no lock, and looks again whenever this returns, so an early return does no harm.
    fn wait(&self);

    fn notify(&self, processor: usize);

    /// The time of the running processor.
    fn now_micros(&self) -> u64;

    /// The running processor has collected its cluster's heap, and copied this many words.
    fn note_collection(&self, words: usize);
}

/// One cluster's end of a network that loses nothing and keeps the packets of each pair in order.
pub trait Transport: Send {
    /// Does not wait for the receiver.
    fn send(&mut self, to: usize, packet: Vec<u8>);

    /// A packet that has arrived, with its sender.
    fn receive(&mut self) -> Option<(usize, Vec<u8>)>;
}

type Mailbox = SegQueue<(usize, Vec<u8>)>;

/// Between the clusters of one process.
struct Mailboxes {
    own: usize,
    all: Arc<[crossbeam_utils::CachePadded<Mailbox>]>,
}

impl Transport for Mailboxes {
    fn send(&mut self, to: usize, packet: Vec<u8>) {
        self.all[to].push((self.own, packet));
    }

    fn receive(&mut self) -> Option<(usize, Vec<u8>)> {
        self.all[self.own].pop()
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

pub(crate) fn mailboxes(clusters: usize) -> Vec<Box<dyn Transport>> {
    let all: Arc<[_]> = (0..clusters).map(|_| Mailbox::new().into()).collect();
    (0..clusters).map(|own| Box::new(Mailboxes { own, all: all.clone() }) as _).collect()
}
