//! What the runtime has read and written, for a simulated processor that has to pay for it.

use super::Allocator;
use crate::abi::word::WORD_BYTES;
use crate::abi::{Cell, Kind, Word, array};

/// Later accesses are only counted, so that a footprint stays small beside the heap.
const MOST_ACCESSES: usize = 1 << 21;

/// Consecutive words that have been read, or written.
#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub address: u64,
    pub words: usize,
    pub is_write: bool,
}

/// The work of the runtime that grows with its data.
#[derive(Debug, Default)]
pub struct Footprint {
    /// In their order.
    pub accesses: Vec<Access>,
    /// The words of the accesses that there was no room for.
    pub unlisted_words: usize,
    /// Work outside the heap, such as the bytes of a text that has been parsed.
    pub steps: usize,
}

impl Footprint {
    #[cold]
    fn note(&mut self, access: Access) {
        let is_full = self.accesses.len() >= MOST_ACCESSES;
        match self.accesses.last_mut() {
            Some(last)
                if last.is_write == access.is_write
                    && last.address + (last.words * WORD_BYTES) as u64 == access.address =>
            {
                last.words += access.words
            }
            _ if is_full => self.unlisted_words += access.words,
            _ => self.accesses.push(access),
        }
    }

    /// Notes the reading of the cell that `term` points to, if any, with the elements of an array.
    #[cold]
    pub(crate) unsafe fn note_term(&mut self, term: Word) {
        let mut read = |cell: Cell, words| {
            self.note(Access { address: cell.address(), words, is_write: false })
        };
        if term.is_boxed() {
            read(term.cell(), term.header().boxed_words());
            if term.header().is(Kind::Vector) || term.header().is(Kind::String) {
                let link = term.cell().get(array::LINK);
                read(link.cell(), link.header().boxed_words());
            }
        } else if term.is_pointer() {
            read(term.cell(), if term.is_list() { 2 } else { 1 });
        }
    }

    pub(crate) fn append(&mut self, other: Self) {
        other.accesses.into_iter().for_each(|access| self.note(access));
        self.unlisted_words += other.unlisted_words;
        self.steps += other.steps;
    }
}

impl Allocator {
    /// Gives the footprint since the last call. There is none before the first, which starts the notes.
    /// Only one processor of the cluster may run at a time from then on.
    pub fn take_footprint(&mut self) -> Footprint {
        std::mem::take(self.footprint.get_or_insert_default())
    }

    #[inline]
    pub(crate) fn has_footprint(&self) -> bool {
        self.footprint.is_some()
    }

    /// An empty footprint for a walk to fill, if this processor keeps one.
    #[inline]
    pub(crate) fn new_footprint(&self) -> Option<Box<Footprint>> {
        self.has_footprint().then(Box::default)
    }

    /// Takes over what a walk has put in its footprint so far.
    #[inline]
    pub(crate) fn add_footprint(&mut self, walked: &mut Option<Box<Footprint>>) {
        if let (Some(own), Some(walked)) = (&mut self.footprint, walked) {
            own.append(std::mem::take(walked));
        }
    }

    #[inline(always)]
    pub fn note_access(&mut self, cell: Cell, words: usize, is_write: bool) {
        if let Some(footprint) = &mut self.footprint {
            footprint.note(Access { address: cell.address(), words, is_write });
        }
    }

    /// Notes the reading of the top of a live term.
    #[inline(always)]
    pub(crate) unsafe fn note_term(&mut self, term: Word) {
        if let Some(footprint) = &mut self.footprint {
            footprint.note_term(term);
        }
    }

    #[inline]
    pub(crate) fn note_steps(&mut self, steps: usize) {
        if let Some(footprint) = &mut self.footprint {
            footprint.steps += steps;
        }
    }

    /// After a collection, the addresses of earlier accesses mean nothing.
    pub(super) fn forget_addresses(&mut self) {
        if let Some(footprint) = &mut self.footprint {
            footprint.unlisted_words +=
                footprint.accesses.drain(..).map(|each| each.words).sum::<usize>();
        }
    }
}
