//! Memory for the literals of a program, which is never collected.

use super::chunk::{CHUNK_WORDS, Chunk, Mapping, Pool, Region, Space, out_of_memory};
use crate::abi::{Cell, Store};

#[derive(Default)]
pub(crate) struct Literals {
    pool: Pool,
    region: Region,
    large: Vec<Mapping>,
}

impl Store for Literals {
    unsafe fn allocate(&mut self, words: usize) -> Cell {
        if words > CHUNK_WORDS {
            let mapping = Mapping::for_cell(words, Space::Static)
                .unwrap_or_else(|error| out_of_memory(&error));
            let cell = mapping.chunk().first_cell();
            self.large.push(mapping);
            return cell;
        }
        loop {
            match self.region.take(words) {
                Some(cell) => return cell,
                None => self.region = Region::new(self.pool.take(Space::Static)),
            }
        }
    }
}

/// Literals are never written, not even to give them versions.
#[inline]
pub(crate) unsafe fn is_literal(cell: Cell) -> bool {
    Chunk::of(cell).space() == Space::Static
}
