//! Mapped memory, in aligned chunks whose header tells the collector what they hold.

use memmap2::MmapMut;

use crate::abi::word::WORD_BYTES;
use crate::abi::{Cell, Word};

pub(crate) const CHUNK_BYTES: usize = 256 << 10;
const LINE_BYTES: usize = 64;
/// Each chunk uses another line of its header, or else they would all compete for one set of a cache.
const HEADER_LINES: usize = 32;
const HEADER_WORDS: usize = HEADER_LINES * LINE_BYTES / WORD_BYTES;
/// The largest cell that fits a chunk. A larger one gets a mapping of its own.
pub(crate) const CHUNK_WORDS: usize = CHUNK_BYTES / WORD_BYTES - HEADER_WORDS;

const HUGE_PAGE_BYTES: usize = 2 << 20;
const CACHE_LINE_BYTES: usize = 64;
const FIRST_SEGMENT_BYTES: usize = 2 * CHUNK_BYTES;
const MAX_SEGMENT_BYTES: usize = 64 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Space {
    /// Allocated since the last collection.
    Nursery,
    /// RC cells, which no collection copies.
    Counted,
    /// Has survived a collection.
    Survivor,
    /// Immutable, and moved only by a major collection.
    Old,
    /// One cell that never moves, and that the collection in progress has not reached.
    Large,
    /// Literals.
    Static,
    /// Where the collection in progress puts young cells, or a large cell that it has reached.
    Kept,
    /// Where a major collection in progress puts old cells.
    Tenured,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Chunk(Cell);

impl Chunk {
    /// The chunk in which `cell` starts. Chunks are aligned to their size.
    #[inline]
    pub unsafe fn of(cell: Cell) -> Self {
        Self(Cell::from_address(cell.address() & !(CHUNK_BYTES as u64 - 1)).unwrap_unchecked())
    }

    #[inline]
    unsafe fn line(self) -> Cell {
        let line = self.0.address() as usize / CHUNK_BYTES % HEADER_LINES;
        self.0.offset(line * LINE_BYTES / WORD_BYTES)
    }

    #[inline]
    pub unsafe fn space(self) -> Space {
        // `set_space` writes this byte before a chunk is handed out.
        std::mem::transmute::<u8, Space>(self.line().byte(0))
    }

    pub unsafe fn set_space(self, space: Space) {
        self.line().set_byte(0, space as u8);
    }

    /// Notes that a collection has reached a large cell, and tells whether this is the first time.
    pub unsafe fn keep(self) -> bool {
        self.line().swap_byte(Space::Kept as u8) == Space::Large as u8
    }

    pub fn first_cell(self) -> Cell {
        // SAFETY: a chunk is longer than its header.
        unsafe { self.0.offset(HEADER_WORDS) }
    }
}

/// The unused end of a chunk.
#[derive(Default)]
pub(crate) struct Region {
    next: u64,
    end: u64,
}

impl Region {
    pub fn new(chunk: Chunk) -> Self {
        let next = chunk.first_cell().address();
        Self { next, end: next + (CHUNK_WORDS * WORD_BYTES) as u64 }
    }

    /// How many words are left.
    pub fn words(&self) -> usize {
        (self.end - self.next) as usize / WORD_BYTES
    }

    /// Starts to bring the next `words` words into the cache. The processor's own prefetching stops at
    /// every page.
    #[inline]
    pub fn prefetch(&self, words: usize) {
        let end = self.end.min(self.next + (words * WORD_BYTES) as u64);
        for _line in (self.next..end).step_by(CACHE_LINE_BYTES) {
            // SAFETY: it is a hint, which cannot fault, and every x86-64 has it.
            #[cfg(target_arch = "x86_64")]
            unsafe {
                use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
                _mm_prefetch::<_MM_HINT_T1>(_line as *const i8);
            }
        }
    }

    /// A cell of `words` words, from 1 to [`CHUNK_WORDS`], if there is room.
    #[inline(always)]
    pub fn take(&mut self, words: usize) -> Option<Cell> {
        let (cell, next) = (self.next, self.next + (words * WORD_BYTES) as u64);
        if next > self.end {
            return None;
        }
        self.next = next;
        Cell::from_address(cell)
    }
}

/// Zeroed memory that starts at a chunk boundary.
pub(crate) struct Mapping {
    map: MmapMut,
    start: Cell,
}

impl Mapping {
    fn new(bytes: usize) -> std::io::Result<Self> {
        let alignment = if bytes >= HUGE_PAGE_BYTES { HUGE_PAGE_BYTES } else { CHUNK_BYTES };
        let mut map = MmapMut::map_anon(bytes + alignment)?;
        let address = (map.as_mut_ptr() as usize).next_multiple_of(alignment);
        #[cfg(target_os = "linux")]
        if bytes >= HUGE_PAGE_BYTES {
            // Only advice: without huge pages the heap is slower, no more.
            let _ =
                map.advise_range(memmap2::Advice::HugePage, address - map.as_ptr() as usize, bytes);
        }
        let start = Cell::from_address(address as u64).ok_or(std::io::ErrorKind::OutOfMemory)?;
        Ok(Self { map, start })
    }

    /// A mapping for one cell, all of whose words are the integer 0.
    pub fn for_cell(words: usize, space: Space) -> std::io::Result<Self> {
        const { assert!(Word::ZERO.bits() == 0) };
        let mapping = Self::new((HEADER_WORDS + words) * WORD_BYTES)?;
        // SAFETY: the chunk is the start of the mapping.
        unsafe { mapping.chunk().set_space(space) };
        Ok(mapping)
    }

    pub fn chunk(&self) -> Chunk {
        Chunk(self.start)
    }
}

/// The chunks of one heap that hold nothing.
#[derive(Default)]
pub(crate) struct Pool {
    segments: Vec<Mapping>,
    mapped_bytes: usize,
    /// The last is taken first, while it may still be in a cache.
    free: Vec<Chunk>,
}

impl Pool {
    pub fn take(&mut self, space: Space) -> Chunk {
        let chunk = self.free.pop().unwrap_or_else(|| self.grow());
        // SAFETY: the pool keeps each of its chunks mapped.
        unsafe { chunk.set_space(space) };
        chunk
    }

    /// Takes back chunks that came from this pool, and none of whose cells is live.
    pub unsafe fn give(&mut self, chunks: impl IntoIterator<Item = Chunk>) {
        self.free.extend(chunks);
    }

    #[cold]
    fn grow(&mut self) -> Chunk {
        let bytes = match self.mapped_bytes {
            0 => FIRST_SEGMENT_BYTES,
            mapped => (mapped / 2).next_multiple_of(HUGE_PAGE_BYTES).min(MAX_SEGMENT_BYTES),
        };
        let segment = Mapping::new(bytes).unwrap_or_else(|error| out_of_memory(&error));
        // SAFETY: the offsets are within the segment.
        let chunk_at = |offset: usize| Chunk(unsafe { segment.start.offset(offset / WORD_BYTES) });
        self.free.extend((CHUNK_BYTES..bytes).step_by(CHUNK_BYTES).rev().map(chunk_at));
        let first = segment.chunk();
        self.mapped_bytes += segment.map.len().min(bytes);
        self.segments.push(segment);
        first
    }
}

/// The heap limit stops a run long before this, unless it was set above what the system grants.
/// In the middle of a reduction or a collection there is no state to return to.
#[cold]
pub(crate) fn out_of_memory(error: &std::io::Error) -> ! {
    eprintln!(
        "error: the system refuses more memory ({error}); a lower --max-heap stops a run cleanly"
    );
    std::process::exit(4)
}
