//! Units that do one thing at a time, and the networks that are made of them.

use crate::parameters::Wiring;
use crate::report::Traffic;

#[derive(Clone, Copy, Default)]
pub struct Unit {
    pub free: u64,
    pub busy: u64,
}

impl Unit {
    /// Books work that is issued `now` and reaches the unit at `arrival`, and gives the time when it is done.
    /// A unit serves in the order of issue, so work that is still on its way leaves no gap before it.
    #[inline]
    pub fn book(&mut self, now: u64, arrival: u64, cycles: u32) -> u64 {
        let start = self.free.max(now);
        (self.free, self.busy) = (start + u64::from(cycles), self.busy + u64::from(cycles));
        start.max(arrival) + u64::from(cycles)
    }
}

#[derive(Clone, Copy)]
pub struct Packet {
    pub issued: u64,
    pub leaves: u64,
    pub only_counts: bool,
}

/// Links, each of which a packet holds in turn.
pub struct Links {
    pub units: Vec<Unit>,
    pub traffic: Traffic,
    wiring: Wiring,
}

impl Links {
    fn new(count: usize, wiring: Wiring) -> Self {
        Self { units: vec![Unit::default(); count], traffic: Traffic::default(), wiring }
    }

    #[inline]
    fn carry(&mut self, packet: Packet, route: impl Iterator<Item = usize>) -> u64 {
        if packet.only_counts && self.wiring.carries_counts == 0 {
            return packet.leaves;
        }
        self.traffic.packets += 1;
        self.traffic.counting_packets += u64::from(packet.only_counts);
        let Wiring { packet_cycles, hop_cycles, .. } = self.wiring;
        route.fold(packet.leaves, |time, link| {
            self.units[link].book(packet.issued, time, packet_cycles) + u64::from(hop_cycles)
        })
    }
}

/// Nodes in rows. The last row may be short.
pub struct Mesh {
    width: usize,
    /// The row and the column of each node.
    places: Vec<(usize, usize)>,
    pub neighbours: Vec<Vec<usize>>,
    pub links: Links,
}

impl Mesh {
    pub fn new(nodes: usize, wiring: Wiring) -> Self {
        let width = (nodes - 1).isqrt() + 1;
        let places: Vec<_> = (0..nodes).map(|node| (node / width, node % width)).collect();
        let around = |one: &(usize, usize)| {
            (0..nodes)
                .filter(|&other| {
                    one.0.abs_diff(places[other].0) + one.1.abs_diff(places[other].1) == 1
                })
                .collect()
        };
        Self {
            width,
            neighbours: places.iter().map(around).collect(),
            places,
            links: Links::new(4 * nodes, wiring),
        }
    }

    /// Gives the time when the packet arrives. It goes up first and down last, so it never leaves the nodes that there are.
    #[inline]
    pub fn send(&mut self, mut from: usize, to: usize, packet: Packet) -> u64 {
        if from == to {
            return packet.leaves;
        }
        let (places, width, (row, column)) = (&self.places, self.width, self.places[to]);
        let step = || {
            let (direction, next) = match places[from] {
                (here, _) if here > row => (0, from - width),
                (_, here) if here > column => (1, from - 1),
                (_, here) if here < column => (2, from + 1),
                (here, _) if here < row => (3, from + width),
                _ => return None,
            };
            Some(4 * std::mem::replace(&mut from, next) + direction)
        };
        self.links.carry(packet, std::iter::from_fn(step))
    }

    pub fn link_count(&self) -> usize {
        self.neighbours.iter().map(Vec::len).sum()
    }
}

/// An omega network of four-by-four switches in each direction, so that every memory is as far as any other.
pub struct Stages {
    count: usize,
    pub links: Links,
}

impl Stages {
    pub fn new(ports: usize, wiring: Wiring) -> Self {
        let count = (ports.next_power_of_two().ilog2() as usize).div_ceil(2).max(1);
        Self { count, links: Links::new((2 * count) << (2 * count), wiring) }
    }

    #[inline]
    pub fn send(&mut self, from: usize, to: usize, is_reply: bool, packet: Packet) -> u64 {
        let (count, bits) = (self.count, 2 * self.count);
        let link = |stage: usize| {
            ((usize::from(is_reply) * count + stage) << bits)
                + ((from << bits | to) >> (bits - 2 * (stage + 1)) & ((1 << bits) - 1))
        };
        self.links.carry(packet, (0..count).map(link))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PACKET: Packet = Packet { issued: 0, leaves: 0, only_counts: false };

    #[test]
    fn a_mesh_takes_the_shortest_way_and_packets_queue_on_a_link() {
        let mut mesh = Mesh::new(7, Wiring::default());
        assert_eq!(
            [mesh.send(6, 2, PACKET), mesh.send(2, 6, PACKET), mesh.send(4, 4, PACKET)],
            [8, 8, 0]
        );
        assert_eq!([(); 3].map(|()| mesh.send(4, 5, PACKET)), [2, 3, 4]);
    }

    #[test]
    fn packets_for_one_memory_contend_and_others_do_not() {
        let mut stages = Stages::new(16, Wiring::default());
        assert!((0..16).all(|port| stages.send(port, port, false, PACKET) == 4));
        assert_eq!((0..16).map(|port| stages.send(port, 0, true, PACKET)).max(), Some(17));
    }
}
