//! The memory of a heap, space by space, and the sizes at which it is collected.

use super::records::Slab;
use crate::abi::Cell;
use crate::abi::word::WORD_BYTES;
use crate::memory::{Chunk, Mapping, Pool, Region, Space, out_of_memory};

pub(super) struct LargeCell {
    pub mapping: Mapping,
    pub words: usize,
}

#[derive(Default)]
pub(super) struct Spaces {
    pub pool: Pool,
    /// The nursery and the survivors.
    pub young: Vec<Chunk>,
    pub old: Vec<Chunk>,
    /// Where the next tenured cells go.
    pub old_regions: Vec<Region>,
    pub large: Vec<LargeCell>,
    pub slabs: Vec<Slab>,
    /// The fields of old cells that point to young ones.
    pub remembered: Vec<Cell>,
    /// Young cells, large cells and goal records, free lists included.
    pub young_bytes: usize,
    pub old_bytes: usize,
    /// The young cells that the last collection copied.
    pub survivor_bytes: usize,
    /// The young bytes after the last collection.
    pub settled_bytes: usize,
    /// Whether most of what was allocated before the last collection has survived it.
    pub is_growing: bool,
    /// A collection is due when `young_bytes` reaches this.
    pub threshold: usize,
    /// Whether that has been raised since the last collection.
    pub is_put_off: bool,
    /// The next collection is a major one if `old_bytes` has reached this.
    pub major_threshold: usize,
    pub peak_bytes: usize,
    pub collections: u64,
}

impl Spaces {
    pub fn new(initial_bytes: usize) -> Self {
        Self {
            is_growing: true,
            threshold: initial_bytes,
            is_put_off: false,
            major_threshold: initial_bytes,
            ..Self::default()
        }
    }

    pub fn bytes_in_use(&self) -> usize {
        self.young_bytes + self.old_bytes
    }

    /// Accounts for new memory and tells whether a collection is due.
    pub fn grow_by(&mut self, words: usize) -> bool {
        self.young_bytes += words * WORD_BYTES;
        self.peak_bytes = self.peak_bytes.max(self.bytes_in_use());
        self.young_bytes >= self.threshold
    }

    pub fn new_region(&mut self, space: Space) -> Region {
        let chunk = self.pool.take(space);
        match space {
            Space::Old | Space::Tenured => self.old.push(chunk),
            _ => self.young.push(chunk),
        }
        Region::new(chunk)
    }

    pub fn new_large_cell(&mut self, words: usize) -> Cell {
        let mapping =
            Mapping::for_cell(words, Space::Large).unwrap_or_else(|error| out_of_memory(&error));
        let cell = mapping.chunk().first_cell();
        self.large.push(LargeCell { mapping, words });
        cell
    }
}
