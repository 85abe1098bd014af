//! The heap of a cluster: its spaces, its goal records and its size.
//!
//! Processors allocate from their own free lists, which MRB reclamation refills. What that misses
//! is left to the copying collector, which runs only between reductions.

mod allocate;
mod audit;
mod chunk;
mod collect;
mod counted;
mod evacuate;
mod literals;
mod locality;
mod records;
mod spares;

pub(crate) use allocate::Allocator;
pub(crate) use counted::{Counting, LATER_RELEASE_STEPS};
pub(crate) use evacuate::Collection;
pub(crate) use literals::{Literals, is_literal};
pub(crate) use locality::Locality;
pub(crate) use spares::Spares;

use crate::abi::Cell;
use crate::abi::word::WORD_BYTES;
use chunk::{Chunk, Mapping, Pool, Region, Space};
use records::Slab;

struct LargeCell {
    mapping: Mapping,
    words: usize,
}

#[derive(Default)]
pub(crate) struct Heap {
    pool: Pool,
    /// The nursery and the survivors.
    young: Vec<Chunk>,
    old: Vec<Chunk>,
    /// Where the next tenured cells go.
    old_regions: Vec<Region>,
    large: Vec<LargeCell>,
    slabs: Vec<Slab>,
    /// The fields of old cells that point to young ones.
    remembered: Vec<Cell>,
    /// Young cells, large cells and goal records, free lists included.
    young_bytes: usize,
    old_bytes: usize,
    /// The young cells that the last collection copied.
    survivor_bytes: usize,
    /// A collection is due when `young_bytes` reaches this.
    threshold: usize,
    /// The next collection is a major one if `old_bytes` has reached this.
    major_threshold: usize,
    pub peak_bytes: usize,
    pub collections: u64,
}

impl Heap {
    pub fn new(initial_bytes: usize) -> Self {
        Self { threshold: initial_bytes, major_threshold: initial_bytes, ..Self::default() }
    }

    pub fn bytes_in_use(&self) -> usize {
        self.young_bytes + self.old_bytes
    }

    pub fn has_old_cells(&self) -> bool {
        self.old_bytes > 0
    }

    /// Accounts for new memory and tells whether a collection is due.
    fn grow_by(&mut self, words: usize) -> bool {
        self.young_bytes += words * WORD_BYTES;
        self.peak_bytes = self.peak_bytes.max(self.bytes_in_use());
        self.young_bytes >= self.threshold
    }

    fn new_region(&mut self, space: Space) -> Region {
        let chunk = self.pool.take(space);
        match space {
            Space::Old | Space::Tenured => self.old.push(chunk),
            _ => self.young.push(chunk),
        }
        Region::new(chunk)
    }

    fn new_large_cell(&mut self, words: usize) -> Cell {
        let mapping = Mapping::for_cell(words, Space::Large)
            .unwrap_or_else(|error| chunk::out_of_memory(&error));
        let cell = mapping.chunk().first_cell();
        self.large.push(LargeCell { mapping, words });
        cell
    }
}
