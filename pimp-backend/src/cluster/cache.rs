//! A processor's cache: which blocks it holds, and in which state. The words stay in the real heap.
//!
//! The instruction cache and the data cache have the same contents, so one array serves both. The
//! array is atomic only because the other processors snoop it; no two of them ever run at once.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::parameters::Geometry;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum State {
    Invalid,
    /// Other caches may have it, and this one need not write it back.
    Shared,
    /// Other caches may have it, and this one must write it back.
    SharedModified,
    Exclusive,
    ExclusiveModified,
}

impl State {
    const BITS: u32 = 4;

    #[inline]
    fn from_bits(bits: u64) -> Self {
        match bits & ((1 << Self::BITS) - 1) {
            0 => Self::Invalid,
            1 => Self::Shared,
            2 => Self::SharedModified,
            3 => Self::Exclusive,
            _ => Self::ExclusiveModified,
        }
    }

    pub fn is_modified(self) -> bool {
        matches!(self, Self::SharedModified | Self::ExclusiveModified)
    }
}

/// An entry has its address tag above these bits, and in them the states of up to four blocks.
const STATUS_BITS: u32 = 16;
const STATUS_MASK: u64 = (1 << STATUS_BITS) - 1;

pub struct Cache {
    /// Set by set, the newest first.
    entries: Box<[AtomicU64]>,
    ways: usize,
    set_mask: u64,
    pub block_shift: u32,
    tag_shift: u32,
}

impl Cache {
    pub fn new(Geometry { bytes, block_bytes, blocks_per_tag, ways }: Geometry) -> Self {
        let entries = bytes / block_bytes / blocks_per_tag;
        Self {
            entries: (0..entries).map(|_| AtomicU64::new(0)).collect(),
            ways: ways as usize,
            set_mask: u64::from(entries / ways - 1),
            block_shift: block_bytes.ilog2(),
            tag_shift: (block_bytes * blocks_per_tag).ilog2(),
        }
    }

    /// The set of an address, its tag, and where its block's state is in an entry.
    #[inline]
    fn place(&self, address: u64) -> (&[AtomicU64], u64, u32) {
        let tag = address >> self.tag_shift;
        let block = (address - (tag << self.tag_shift)) >> self.block_shift;
        let set = &self.entries[(tag & self.set_mask) as usize * self.ways..][..self.ways];
        (set, tag, block as u32 * State::BITS)
    }

    #[inline]
    pub fn state(&self, address: u64) -> State {
        let (set, tag, shift) = self.place(address);
        let entry =
            set.iter().map(|entry| entry.load(Relaxed)).find(|entry| entry >> STATUS_BITS == tag);
        entry.map_or(State::Invalid, |entry| State::from_bits(entry >> shift))
    }

    /// Gives the number of modified blocks that had to make room. The oldest tag of a set does.
    pub fn set(&self, address: u64, state: State) -> u32 {
        let (set, tag, shift) = self.place(address);
        let status = (state as u64) << shift;
        if let Some(entry) = set.iter().find(|entry| entry.load(Relaxed) >> STATUS_BITS == tag) {
            let others = entry.load(Relaxed) & !(((1 << State::BITS) - 1) << shift);
            entry.store(others | status, Relaxed);
            return 0;
        } else if state == State::Invalid {
            return 0;
        }
        let mut moved = tag << STATUS_BITS | status;
        for entry in set {
            let older = entry.load(Relaxed);
            entry.store(std::mem::replace(&mut moved, older), Relaxed);
            if moved & STATUS_MASK == 0 {
                break;
            }
        }
        let states = (0..STATUS_BITS).step_by(State::BITS as usize);
        states.filter(|shift| State::from_bits(moved >> shift).is_modified()).count() as u32
    }

    pub fn clear(&self) {
        self.entries.iter().for_each(|entry| entry.store(0, Relaxed));
    }
}
