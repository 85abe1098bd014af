//! Memory for the literals of a program, which is never collected.

use super::chunk::{CHUNK_BYTES, CHUNK_WORDS, Chunk, Mapping, Pool, Region, Space, out_of_memory};
use crate::abi::{Cell, Store};

#[derive(Default)]
pub(crate) struct Literals {
    pool: Pool,
    region: Region,
    large: Vec<Mapping>,
    /// The first cell of each chunk and each large mapping, in the order of their making.
    starts: Vec<u64>,
    words: usize,
}

/// A literal's *place* has the index of its chunk above this bit, and its offset beneath.
const PLACE_SHIFT: u32 = 32;

impl Literals {
    /// How many chunks and words are in use.
    pub fn extent(&self) -> (usize, usize) {
        (self.starts.len(), self.words)
    }

    /// The place of the literal that `pointer`, with any tag, points to.
    pub fn place_of(&self, pointer: u64) -> Option<u64> {
        let chunk = |address: u64| address / CHUNK_BYTES as u64;
        let index = self.starts.iter().position(|&start| chunk(start) == chunk(pointer))?;
        Some((index as u64) << PLACE_SHIFT | (pointer - self.starts[index]))
    }

    pub fn address_at(&self, place: u64) -> Option<u64> {
        Some(self.starts.get((place >> PLACE_SHIFT) as usize)? + place % (1 << PLACE_SHIFT))
    }
}

impl Store for Literals {
    unsafe fn allocate(&mut self, words: usize) -> Cell {
        self.words += words;
        if words > CHUNK_WORDS {
            let mapping = Mapping::for_cell(words, Space::Static)
                .unwrap_or_else(|error| out_of_memory(&error));
            let cell = mapping.chunk().first_cell();
            self.large.push(mapping);
            self.starts.push(cell.address());
            return cell;
        }
        loop {
            match self.region.take(words) {
                Some(cell) => return cell,
                None => {
                    let chunk = self.pool.take(Space::Static);
                    self.starts.push(chunk.first_cell().address());
                    self.region = Region::new(chunk);
                }
            }
        }
    }
}

/// Literals are never written, not even to give them versions.
#[inline]
pub(crate) unsafe fn is_literal(cell: Cell) -> bool {
    Chunk::of(cell).space() == Space::Static
}
