//! Packets between the ranks of an MPI job, each of which is one cluster.

mod session;
mod transfer;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use kl1_runtime::{Platform, Transport};
use mpi::Tag;
use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;

use crate::Error;
use session::Session;
use transfer::Transfer;

const PACKET: Tag = 0;
/// The last message to each rank. Once all of these have come, no message is left unreceived.
const END: Tag = 1;

/// MPI counts bytes in an `int`, and may copy a whole message in one call.
const LARGEST_PACKET: usize = 8 << 20;
/// How long it waits to finalise MPI with ranks that may be stuck.
const PATIENCE: Duration = Duration::from_secs(1);
const NAP: Duration = Duration::from_micros(200);

#[derive(Clone, Default)]
struct Peer {
    has_spoken: bool,
    has_ended: bool,
}

struct Ranks {
    world: SimpleCommunicator,
    peers: Vec<Peer>,
    outgoing: VecDeque<Transfer>,
    /// In the order in which they were announced.
    incoming: VecDeque<Transfer>,
    /// Whether every rank has been heard in the last call, and so can be expected to finalise MPI.
    is_in_step: bool,
    session: Option<Session>,
}

// SAFETY: MPI was started for calls from any thread, one at a time, which `&mut self` ensures.
unsafe impl Send for Ranks {}

impl Ranks {
    /// Frees what has been sent, up to the first message that has not.
    fn free_sent_packets(&mut self) {
        while let Some(transfer) = self.outgoing.pop_front() {
            if let Err(unfinished) = transfer.finish() {
                return self.outgoing.push_front(unfinished);
            }
        }
    }

    /// A message that has come whole, and after all the earlier ones of its sender.
    fn take_arrival(&mut self) -> Option<(usize, Tag, Vec<u8>)> {
        self.incoming.extend(Transfer::receive(&self.world));
        let mut slow_peers = Vec::new();
        for index in 0..self.incoming.len() {
            let (peer, tag) = (self.incoming[index].peer, self.incoming[index].tag);
            if !slow_peers.contains(&peer) {
                match self.incoming.remove(index)?.finish() {
                    Ok(bytes) => return Some((peer, tag, bytes)),
                    Err(unfinished) => self.incoming.insert(index, unfinished),
                }
                slow_peers.push(peer);
            }
        }
        None
    }
}

impl Transport for Ranks {
    fn send(&mut self, to: usize, packet: Vec<u8>) {
        self.outgoing.push_back(Transfer::send(&self.world, to, PACKET, packet));
    }

    fn receive(&mut self) -> Option<(usize, Vec<u8>)> {
        self.free_sent_packets();
        loop {
            let (from, tag, packet) = self.take_arrival()?;
            if tag == PACKET {
                self.peers[from].has_spoken = true;
                return Some((from, packet));
            }
            self.peers[from].has_ended = true;
        }
    }

    fn largest_packet(&self) -> usize {
        LARGEST_PACKET
    }

    fn is_sending(&self, to: usize) -> bool {
        self.outgoing.iter().any(|transfer| transfer.peer == to)
    }

    /// One that has made no call has a fault of its own to report, and that ends the job.
    fn has_left(&self, peer: usize) -> bool {
        self.peers[peer].has_spoken && self.peers[peer].has_ended
    }

    fn set_ahead(&mut self, is_ahead: bool) {
        self.is_in_step = !is_ahead;
    }
}

impl Drop for Ranks {
    fn drop(&mut self) {
        let own = self.world.rank() as usize;
        self.peers[own].has_ended = true;
        for peer in (0..self.peers.len()).filter(|&peer| peer != own) {
            self.outgoing.push_back(Transfer::send(&self.world, peer, END, Vec::new()));
        }
        let started = Instant::now();
        while !self.outgoing.is_empty() || self.peers.iter().any(|peer| !peer.has_ended) {
            if !self.is_in_step && started.elapsed() > PATIENCE {
                return;
            } else if self.receive().is_none() {
                std::thread::sleep(NAP);
            }
        }
        self.session.take().into_iter().for_each(Session::finalise);
    }
}

/// Joins the job, and gives the number of its ranks.
pub(crate) fn platform() -> Result<(Platform, usize), Error> {
    let session = Some(Session::start()?);
    let world = SimpleCommunicator::world();
    let (first_cluster, count) = (world.rank() as usize, world.size() as usize);
    let ranks = Ranks {
        world,
        peers: vec![Peer::default(); count],
        outgoing: VecDeque::new(),
        incoming: VecDeque::new(),
        is_in_step: false,
        session,
    };
    Ok((Platform { threads: None, transports: vec![Box::new(ranks)], first_cluster }, count))
}
