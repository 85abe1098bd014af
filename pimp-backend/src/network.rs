//! The doubled hypercube.
//!
//! A packet corrects the bits of its address from the lowest up, which cannot deadlock. Its head
//! goes on as soon as the next link is free, and it holds each link for as long as its bytes take.
//! Each router serves an equal share of a cluster's processors, and has a network of its own.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::parameters::{Parameters, Wiring};
use crate::report::Network;

pub const MAX_DIMENSIONS: usize = 6;
/// The most processing elements in a cluster.
pub const MAX_PES: usize = 8;

/// The links from one node to another: each is a node and a dimension.
pub fn route(from: usize, to: usize) -> impl Iterator<Item = (usize, usize)> {
    let differing = (0..MAX_DIMENSIONS).filter(move |dimension| (from ^ to) >> dimension & 1 == 1);
    differing.scan(from, |node, dimension| {
        Some((std::mem::replace(node, *node ^ 1 << dimension), dimension))
    })
}

#[derive(Clone, Copy, Default)]
struct Link {
    free_at: u64,
    busy_cycles: u64,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Packet {
    arrival: u64,
    serial: u64,
    from: usize,
    bytes: Vec<u8>,
}

pub struct Hypercube {
    wiring: Wiring,
    cycle_nanoseconds: u64,
    /// By router, node and dimension. The two directions of a path are two links.
    links: Vec<Link>,
    inboxes: Vec<BinaryHeap<Reverse<Packet>>>,
    /// By receiver and sender.
    last_arrivals: Vec<u64>,
    counts: Network,
}

impl Hypercube {
    pub fn new(clusters: usize, parameters: &Parameters) -> Self {
        let links =
            parameters.network.routers as usize * clusters.next_power_of_two() * MAX_DIMENSIONS;
        Self {
            wiring: parameters.network,
            cycle_nanoseconds: parameters.pe.cycle_nanoseconds.into(),
            links: vec![Link::default(); links],
            inboxes: (0..clusters).map(|_| BinaryHeap::new()).collect(),
            last_arrivals: vec![0; clusters * clusters],
            counts: Network::default(),
        }
    }

    /// Gives the time at which the last byte arrives.
    pub fn send(
        &mut self,
        (from, seat): (usize, usize),
        to: usize,
        bytes: Vec<u8>,
        now: u64,
    ) -> u64 {
        let Wiring { link_megabytes_per_second, routers, hop_cycles, header_bytes } = self.wiring;
        let length = bytes.len() as u64 + u64::from(header_bytes);
        let cycles =
            (1000 * length).div_ceil(u64::from(link_megabytes_per_second) * self.cycle_nanoseconds);
        let (router, clusters) = (seat * routers as usize / MAX_PES, self.inboxes.len());
        let mut head = now;
        for (node, dimension) in route(from, to) {
            let node = router * clusters.next_power_of_two() + node;
            let link = &mut self.links[node * MAX_DIMENSIONS + dimension];
            let start = head.max(link.free_at);
            *link = Link { free_at: start + cycles, busy_cycles: link.busy_cycles + cycles };
            self.counts.hops += 1;
            self.counts.blocked_cycles += start - head;
            self.counts.busiest_link_cycles = self.counts.busiest_link_cycles.max(link.busy_cycles);
            head = start + u64::from(hop_cycles);
        }
        // The protocol needs the packets of each pair in order, even from different routers.
        let last = &mut self.last_arrivals[to * clusters + from];
        *last = (head + cycles).max(*last);
        self.counts.packets += 1;
        self.counts.bytes += length;
        let packet = Packet { arrival: *last, serial: self.counts.packets, from, bytes };
        self.inboxes[to].push(Reverse(packet));
        *last
    }

    pub fn receive(&mut self, cluster: usize, now: u64) -> Option<(usize, Vec<u8>)> {
        self.inboxes[cluster].peek().filter(|packet| packet.0.arrival <= now)?;
        self.inboxes[cluster].pop().map(|Reverse(packet)| (packet.from, packet.bytes))
    }

    /// When the first packet that is not yet there arrives.
    pub fn next_arrival(&self, cluster: usize, now: u64) -> Option<u64> {
        let inbox = &self.inboxes[cluster];
        let first = Some(inbox.peek()?.0.arrival).filter(|&arrival| arrival > now);
        first.or_else(|| inbox.iter().map(|packet| packet.0.arrival).filter(|&at| at > now).min())
    }

    pub fn counts(&self) -> Network {
        self.counts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With its header it is 100 bytes, and so 100 cycles on a link.
    fn packet() -> Vec<u8> {
        vec![0; 92]
    }

    fn hypercube() -> Hypercube {
        Hypercube::new(64, &Parameters::default())
    }

    #[test]
    fn every_route_is_as_long_as_its_ends_differ() {
        for (from, to) in (0..64usize).flat_map(|from| (0..64).map(move |to| (from, to))) {
            let end = route(from, to).fold(from, |at, (node, dimension)| {
                assert_eq!(node, at);
                node ^ 1 << dimension
            });
            assert_eq!((end, route(from, to).count() as u32), (to, (from ^ to).count_ones()));
        }
        assert_eq!(route(0b0101, 0b1110).collect::<Vec<_>>(), [(5, 0), (4, 1), (6, 3)]);
    }

    #[test]
    fn a_packet_takes_a_cycle_for_each_byte_and_five_for_each_hop() {
        let arrivals = [1, 3, 7, 15, 31, 63].map(|to| hypercube().send((0, 0), to, packet(), 1000));
        assert_eq!(arrivals, [1105, 1110, 1115, 1120, 1125, 1130]);
    }

    #[test]
    fn packets_contend_for_a_link_in_one_direction_of_one_network() {
        let after_another = |from, to| {
            let mut network = hypercube();
            network.send((0, 0), 3, packet(), 0);
            (network.send(from, to, packet(), 0), network.counts().blocked_cycles)
        };
        assert_eq!(after_another((0, 3), 1), (205, 100));
        assert_eq!(after_another((1, 0), 3), (210, 105));
        assert_eq!(after_another((0, 4), 1), (105, 0), "the other router");
        assert_eq!(after_another((1, 0), 0), (105, 0), "the other direction");
        assert_eq!(after_another((0, 0), 2), (105, 0), "another dimension");
    }

    #[test]
    fn a_short_packet_does_not_overtake_a_long_one() {
        let mut network = hypercube();
        network.send((0, 0), 1, packet(), 0);
        network.send((0, 7), 1, vec![7], 0);
        assert_eq!((network.receive(1, 104), network.next_arrival(1, 104)), (None, Some(105)));
        assert_eq!(network.receive(1, 105), Some((0, packet())));
        assert_eq!(network.receive(1, 105), Some((0, vec![7])));
    }
}
