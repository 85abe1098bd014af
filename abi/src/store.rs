//! How each kind of term is laid out in new memory.

use crate::array::{CURRENT, HANDLE_WORDS, INDEX, LINK, VALUE};
use crate::word::WORD_BYTES;
use crate::{Atom, Cell, Kind, Word};

/// Memory in which terms are built. Each word passed in gives its path to the new term, so a word
/// that is used again must be marked first.
pub trait Store {
    /// A cell whose words hold nothing yet.
    unsafe fn allocate(&mut self, words: usize) -> Cell;

    /// A reference to a new variable. It may be copied once without a mark.
    #[inline]
    unsafe fn variable(&mut self) -> Word {
        let cell = self.allocate(1);
        cell.set(0, Word::UNBOUND);
        Word::reference(cell)
    }

    #[inline]
    unsafe fn cons(&mut self, car: Word, cdr: Word) -> Word {
        let cell = self.allocate(2);
        cell.set(0, car);
        cell.set(1, cdr);
        Word::list(cell)
    }

    unsafe fn list(&mut self, elements: &[Word], tail: Word) -> Word {
        elements.iter().rev().fold(tail, |rest, &element| self.cons(element, rest))
    }

    #[inline]
    unsafe fn float(&mut self, value: f64) -> Word {
        let cell = self.allocate(2);
        cell.set(0, Word::FLOAT_HEADER);
        cell.set(1, Word::from_bits(value.to_bits()));
        Word::boxed(cell)
    }

    /// A boxed cell whose words after `header` are yet to be set.
    #[inline]
    unsafe fn boxed(&mut self, header: Word) -> Word {
        let cell = self.allocate(header.boxed_words());
        cell.set(0, header);
        Word::boxed(cell)
    }

    /// `name(arguments...)`: an atom if there are none, and a list cell for `'.'/2`.
    #[inline]
    unsafe fn functor(&mut self, name: Atom, arguments: &[Word]) -> Word {
        match *arguments {
            [] => Word::atom(name),
            [car, cdr] if name == Atom::DOT => self.cons(car, cdr),
            _ => {
                let term = self.boxed(Word::functor_header(name, arguments.len()));
                term.cell().offset(1).set_all(arguments);
                term
            }
        }
    }

    /// A vector or a string whose elements are yet to be set.
    #[inline]
    unsafe fn array(&mut self, kind: Kind, length: usize) -> Word {
        let storage_kind = if kind == Kind::Vector { Kind::Words } else { Kind::Bytes };
        let storage = self.boxed(Word::special(storage_kind, length as u64));
        if kind == Kind::String && length > 0 {
            storage.cell().set(length.div_ceil(WORD_BYTES), Word::ZERO);
        }
        self.handle(Word::special(kind, length as u64), storage)
    }

    /// The current version of `storage`.
    #[inline]
    unsafe fn handle(&mut self, header: Word, storage: Word) -> Word {
        let cell = self.allocate(HANDLE_WORDS);
        cell.set(0, header);
        cell.set(LINK, storage);
        cell.set(INDEX, CURRENT);
        cell.set(VALUE, Word::ZERO);
        Word::boxed(cell)
    }

    #[inline]
    unsafe fn vector(&mut self, elements: &[Word]) -> Word {
        let vector = self.array(Kind::Vector, elements.len());
        vector.storage().set_all(elements);
        vector
    }

    /// A vector of integers 0.
    unsafe fn zero_vector(&mut self, length: usize) -> Word {
        let vector = self.array(Kind::Vector, length);
        vector.storage().fill(length, Word::ZERO);
        vector
    }

    #[inline]
    unsafe fn string(&mut self, bytes: &[u8]) -> Word {
        let string = self.array(Kind::String, bytes.len());
        string.storage().write_bytes(bytes.len(), |storage| storage.copy_from_slice(bytes));
        string
    }
}
