//! What carries packets between clusters.

use std::sync::Arc;

use crossbeam_queue::SegQueue;
use smallvec::SmallVec;

/// One cluster's end of a network that loses nothing and keeps the packets of each pair in order.
pub trait Transport: Send {
    /// Does not wait for the receiver.
    fn send(&mut self, to: usize, packet: Vec<u8>);

    /// A packet that has arrived, with its sender.
    fn receive(&mut self) -> Option<(usize, Vec<u8>)>;

    /// The most bytes that `send` takes. A longer packet is given to it in pieces.
    fn largest_packet(&self) -> usize {
        usize::MAX
    }

    /// Whether something for `to` would not arrive unless `receive` were called again.
    fn is_sending(&self, _to: usize) -> bool {
        false
    }

    /// Whether all that `peer` has sent has been received, and it will send no more.
    fn has_left(&self, _peer: usize) -> bool {
        false
    }

    /// Learns whether this process has stopped waiting for another, which may never answer.
    fn set_ahead(&mut self, _is_ahead: bool) {}
}

/// A short packet lies in the queue itself. A buffer of its own would be one more cache miss for the
/// receiver to read, and another to reuse.
type Parcel = SmallVec<[u8; 96]>;
type Mailbox = SegQueue<(usize, Parcel)>;

/// Between the clusters of one process.
struct Mailboxes {
    own: usize,
    all: Arc<[crossbeam_utils::CachePadded<Mailbox>]>,
}

impl Transport for Mailboxes {
    fn send(&mut self, to: usize, packet: Vec<u8>) {
        let mut parcel = Parcel::new();
        match packet.len() <= parcel.inline_size() {
            true => parcel.extend_from_slice(&packet),
            false => parcel = packet.into(),
        }
        self.all[to].push((self.own, parcel));
    }

    fn receive(&mut self) -> Option<(usize, Vec<u8>)> {
        let (from, parcel) = self.all[self.own].pop()?;
        Some((from, if parcel.spilled() { parcel.into_vec() } else { parcel.to_vec() }))
    }
}

/// A transport for each cluster of a machine that is all in this process.
pub(crate) fn mailboxes(clusters: usize) -> Vec<Box<dyn Transport>> {
    let all: Arc<[_]> = (0..clusters).map(|_| Mailbox::new().into()).collect();
    (0..clusters).map(|own| Box::new(Mailboxes { own, all: all.clone() }) as _).collect()
}
