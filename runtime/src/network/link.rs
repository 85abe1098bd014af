//! A cluster's packets: batching, counting and flow control.
//!
//! A cluster may have a window of bytes that another has not yet given credit for. Beyond that it
//! runs no goals, but goes on receiving and giving credit, so two such clusters free each other.

use std::collections::VecDeque;

use super::message::{Counts, Message};
use super::wire;
use super::{Traffic, Transport};

const WINDOW_BYTES: u64 = 1 << 20;
const CREDIT_BYTES: u64 = WINDOW_BYTES / 4;
/// A packet is sent at the next slit-check, or when it is this large.
const PACKET_BYTES: usize = 64 << 10;

#[derive(Clone, Default)]
struct Peer {
    outbox: Vec<u8>,
    uncredited: u64,
    owed: u64,
}

pub(super) struct Link {
    transport: Box<dyn Transport>,
    peers: Vec<Peer>,
    /// The peers whose outbox holds something, and those that have been sent a packet since they were
    /// last woken.
    filled: Vec<usize>,
    pub(super) mailed: Vec<usize>,
    /// Whether the outboxes hold more than releases.
    pub(super) is_urgent: bool,
    congested_peers: usize,
    pub(super) owes_credit: bool,
    inbound: VecDeque<(usize, Vec<u8>)>,
    /// The packets that are for after the run.
    pub(super) parting: Vec<(usize, Vec<u8>)>,
    /// The number of the run. Packets of another are dropped.
    run: u8,
    pub(super) counts: Counts,
    /// The messages and bytes that it has sent, by kind.
    pub traffic: Traffic,
}

impl Link {
    pub fn new(transport: Box<dyn Transport>, clusters: usize) -> Self {
        Self {
            transport,
            peers: vec![Peer::default(); clusters],
            filled: Vec::new(),
            mailed: Vec::new(),
            is_urgent: false,
            congested_peers: 0,
            owes_credit: false,
            inbound: VecDeque::new(),
            parting: Vec::new(),
            run: 0,
            counts: Counts::default(),
            traffic: Default::default(),
        }
    }

    pub fn begin_run(&mut self) {
        self.peers.fill(Peer::default());
        self.filled.clear();
        (self.congested_peers, self.owes_credit, self.counts) = (0, false, Counts::default());
        self.run = self.run.wrapping_add(1);
        self.inbound.retain(|(_, packet)| packet[0] == self.run);
        self.parting.clear();
    }

    pub fn send(&mut self, to: usize, message: &Message) {
        let outbox = &mut self.peers[to].outbox;
        if outbox.is_empty() {
            outbox.reserve(128);
            outbox.push(self.run);
            self.filled.push(to);
        }
        let before = outbox.len();
        wire::append(outbox, message);
        let (messages, bytes) = &mut self.traffic[message.kind()];
        (*messages, *bytes) = (*messages + 1, *bytes + (outbox.len() - before) as u64);
        self.counts.sent += u64::from(message.is_work());
        self.is_urgent |= !matches!(message, Message::Release(_));
        if outbox.len() >= PACKET_BYTES {
            self.flush();
        }
    }

    pub fn flush(&mut self) {
        self.is_urgent = false;
        while let Some(to) = self.filled.pop() {
            let packet = std::mem::take(&mut self.peers[to].outbox);
            self.set_uncredited(to, self.peers[to].uncredited + packet.len() as u64);
            self.transport.send(to, packet);
            self.mailed.push(to);
        }
    }

    fn set_uncredited(&mut self, peer: usize, bytes: u64) {
        let before = std::mem::replace(&mut self.peers[peer].uncredited, bytes);
        self.congested_peers = self.congested_peers + usize::from(bytes > WINDOW_BYTES)
            - usize::from(before > WINDOW_BYTES);
    }

    pub fn is_congested(&self) -> bool {
        self.congested_peers > 0
    }

    pub fn take_credit(&mut self, from: usize, bytes: u64) {
        self.set_uncredited(from, self.peers[from].uncredited.saturating_sub(bytes));
    }

    pub fn give_credit(&mut self) {
        if std::mem::take(&mut self.owes_credit) {
            for peer in 0..self.peers.len() {
                if self.peers[peer].owed >= CREDIT_BYTES {
                    let owed = std::mem::take(&mut self.peers[peer].owed);
                    self.send(peer, &Message::Credit(owed));
                }
            }
        }
    }

    pub fn has_mail(&mut self) -> bool {
        while self.inbound.is_empty()
            && let Some((from, packet)) = self.transport.receive()
        {
            if packet.first() == Some(&self.run) && from < self.peers.len() {
                self.inbound.push_back((from, packet));
            }
        }
        !self.inbound.is_empty()
    }

    pub fn receive(&mut self) -> Option<(usize, Vec<u8>)> {
        let (from, packet) = self.has_mail().then(|| self.inbound.pop_front())??;
        self.peers[from].owed += packet.len() as u64;
        self.owes_credit |= self.peers[from].owed >= CREDIT_BYTES;
        Some((from, packet))
    }

    pub(super) fn put_back(&mut self, packets: Vec<(usize, Vec<u8>)>) {
        packets.into_iter().rev().for_each(|packet| self.inbound.push_front(packet));
    }

    /// Makes a packet of a message that has come too soon.
    pub(super) fn keep_for_later(&mut self, from: usize, message: &Message) {
        let mut packet = vec![self.run];
        wire::append(&mut packet, message);
        self.parting.push((from, packet));
    }

    /// The packets that have been neither given to the transport nor dealt with, each with its receiver.
    pub(super) fn held_packets(&self, own: usize) -> impl Iterator<Item = (usize, &[u8])> {
        let outgoing = self.filled.iter().map(|&to| (to, &self.peers[to].outbox[..]));
        outgoing.chain(self.inbound.iter().map(move |(_, packet)| (own, &packet[..])))
    }
}
