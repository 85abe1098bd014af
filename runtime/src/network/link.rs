//! A cluster's packets: batching, counting and flow control.
//!
//! A cluster may have a window of bytes that another has not yet given credit for. Beyond that it
//! runs no goals, but goes on receiving and giving credit, so two such clusters free each other.
//! What it has sent beyond the window counts against its heap's limit, as do the packets that it keeps.

use std::collections::{BTreeMap, VecDeque};

use super::message::{Counts, Message};
use super::packet::{self, Packet};
use super::wire;
use super::{Traffic, Transport};
use crate::memory::{Account, Expense};

const WINDOW_BYTES: u64 = 1 << 20;
const CREDIT_BYTES: u64 = WINDOW_BYTES / 4;
/// A packet is sent at the next slit-check, or when it is this large.
const PACKET_BYTES: usize = 64 << 10;
/// One look for a packet ends after this much, so that a limit is seen while a long one arrives.
const BYTES_PER_LOOK: usize = 16 << 20;

#[derive(Clone, Default)]
struct Peer {
    outbox: Vec<u8>,
    uncredited: u64,
    owed: u64,
    /// The pieces of a packet that have come from it so far.
    joined: Vec<u8>,
    /// The last snapshot whose marker it has been sent.
    marked: u64,
}

pub(super) struct Link {
    pub(super) transport: Box<dyn Transport>,
    peers: Vec<Peer>,
    /// The peers whose outbox holds something, and those that have been sent a packet since they were
    /// last woken.
    filled: Vec<usize>,
    pub(super) mailed: Vec<usize>,
    /// Whether the outboxes hold more than releases.
    pub(super) is_urgent: bool,
    /// The bytes that it has sent beyond the windows, to all its peers.
    excess: u64,
    pub(super) owes_credit: bool,
    inbound: VecDeque<Packet>,
    /// The number of the run. Packets of an earlier one are dropped.
    run: u64,
    /// The packets of later runs, from processes that are ahead of this one.
    early: BTreeMap<u64, Vec<Packet>>,
    /// The bytes of those, and of the peers' pieces.
    kept_bytes: usize,
    expense: Expense,
    pub(super) counts: Counts,
    /// The last snapshot that the cluster has taken its part of.
    pub(super) snapshot: u64,
    /// The messages and bytes that it has sent, by kind.
    pub traffic: Traffic,
}

impl Link {
    pub fn new(transport: Box<dyn Transport>, clusters: usize, account: &Account) -> Self {
        Self {
            transport,
            peers: vec![Peer::default(); clusters],
            filled: Vec::new(),
            mailed: Vec::new(),
            is_urgent: false,
            excess: 0,
            owes_credit: false,
            inbound: VecDeque::new(),
            run: 0,
            early: BTreeMap::new(),
            kept_bytes: 0,
            expense: account.expense(),
            counts: Counts::default(),
            snapshot: 0,
            traffic: Default::default(),
        }
    }

    pub fn begin_run(&mut self) {
        for peer in &mut self.peers {
            (peer.outbox, peer.owed, peer.marked) = (Vec::new(), 0, 0);
        }
        self.filled.clear();
        (self.owes_credit, self.counts, self.snapshot) = (false, Counts::default(), 0);
        self.run += 1;
        self.inbound = self.early.remove(&self.run).unwrap_or_default().into();
        self.kept_bytes -= self.inbound.iter().map(bytes_of).sum::<usize>();
        self.forget_credit();
    }

    /// Opens every window, since no credit comes for a run that has ended.
    pub fn forget_credit(&mut self) {
        (0..self.peers.len()).for_each(|peer| self.set_uncredited(peer, 0));
    }

    fn recount(&mut self) {
        self.expense.set(self.excess as usize + self.kept_bytes);
    }

    #[cold]
    pub fn send_marker(&mut self, to: usize) {
        self.peers[to].marked = self.snapshot;
        self.send(to, &Message::Marker(self.snapshot));
    }

    pub fn send(&mut self, to: usize, message: &Message) {
        if self.peers[to].marked != self.snapshot && message.is_work() {
            self.send_marker(to);
        }
        let outbox = &mut self.peers[to].outbox;
        if outbox.is_empty() {
            outbox.reserve(128);
            wire::append(outbox, &self.run);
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
            match self.transport.largest_packet() {
                most if packet.len() <= most => self.transport.send(to, packet),
                most => {
                    packet::pieces(&packet, most).for_each(|piece| self.transport.send(to, piece))
                }
            }
            self.mailed.push(to);
        }
    }

    fn set_uncredited(&mut self, peer: usize, bytes: u64) {
        let before = std::mem::replace(&mut self.peers[peer].uncredited, bytes);
        self.excess += bytes.saturating_sub(WINDOW_BYTES);
        self.excess -= before.saturating_sub(WINDOW_BYTES);
        self.recount();
    }

    pub fn is_congested(&self) -> bool {
        self.excess > 0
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
        let mut looked_at = 0;
        while self.inbound.is_empty()
            && looked_at < BYTES_PER_LOOK
            && let Some((from, arrival)) = self.transport.receive()
        {
            looked_at += arrival.len();
            self.admit(from, arrival);
        }
        !self.inbound.is_empty()
    }

    fn admit(&mut self, from: usize, arrival: Vec<u8>) {
        let Some(Peer { joined, .. }) = self.peers.get_mut(from) else { return };
        self.kept_bytes -= joined.len();
        let whole = packet::join(joined, arrival);
        self.kept_bytes += joined.len();
        match whole.and_then(|bytes| Packet::new(from, bytes)) {
            Some(packet) if packet.run == self.run => self.inbound.push_back(packet),
            Some(packet) if packet.run > self.run => {
                self.kept_bytes += bytes_of(&packet);
                self.early.entry(packet.run).or_default().push(packet);
            }
            _ => {}
        }
        self.recount();
    }

    pub fn receive(&mut self) -> Option<Packet> {
        let mut packet = self.has_mail().then(|| self.inbound.pop_front())??;
        let owed = &mut self.peers[packet.from].owed;
        *owed += std::mem::take(&mut packet.owed);
        self.owes_credit |= *owed >= CREDIT_BYTES;
        Some(packet)
    }

    /// Makes what is left of a packet the next to be received.
    pub(super) fn put_back(&mut self, packet: Packet) {
        self.inbound.push_front(packet);
    }

    /// The messages that have been neither given to the transport nor dealt with, by their receivers.
    pub(super) fn held_messages(&self, own: usize) -> impl Iterator<Item = (usize, &[u8])> {
        let outbox = |&to: &usize| Some((to, packet::open(&self.peers[to].outbox)?.1));
        let inbound = self.inbound.iter().map(move |packet| (own, packet.unread()));
        self.filled.iter().filter_map(outbox).chain(inbound)
    }
}

fn bytes_of(packet: &Packet) -> usize {
    size_of::<Packet>() + packet.unread().len()
}
