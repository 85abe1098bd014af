//! Reading and building terms.

mod array;
mod inspect;
mod order;
mod pairs;
mod text;
mod unify;
mod walk;

pub(crate) use array::SharedArrays;
pub use order::Equality;
pub(crate) use text::VariableNames;
pub use text::{Printer, STANDARD_OPERATORS};
pub(crate) use walk::{Extent, Finding, Walk};

use std::ops::Range;

use crate::Atom;
use crate::abi::array::{CURRENT, HANDLE_WORDS, INDEX, LINK, VALUE};
use crate::abi::{Cell, Kind, Word};

/// The top of a term. What it holds is reached through the term, and so has the term's MRB.
pub enum View {
    /// The reference to an unbound variable.
    Variable(Word),
    Integer(i64),
    Float(f64),
    Atom(Atom),
    List(Word, Word),
    Functor(Atom, Fields),
    /// See [`Word::elements`].
    Vector(Word),
    /// See [`Word::bytes`].
    String(Word),
    Module(Atom),
    /// The number of a procedure.
    Predicate(u32),
}

/// The fields of a list cell or the arguments of a functor structure.
#[derive(Clone)]
pub struct Fields {
    structure: Word,
    indices: Range<usize>,
}

impl Fields {
    fn at(&self, index: usize) -> Word {
        self.structure.cell().get(index).through(self.structure)
    }
}

impl Iterator for Fields {
    type Item = Word;

    fn next(&mut self) -> Option<Word> {
        self.indices.next().map(|index| self.at(index))
    }

    fn nth(&mut self, n: usize) -> Option<Word> {
        self.indices.nth(n).map(|index| self.at(index))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.indices.size_hint()
    }
}

impl DoubleEndedIterator for Fields {
    fn next_back(&mut self) -> Option<Word> {
        self.indices.next_back().map(|index| self.at(index))
    }
}

impl ExactSizeIterator for Fields {}

impl Word {
    /// Follows references and tells what is there.
    #[inline]
    pub fn view(self) -> View {
        let term = self.follow();
        if term.is_reference() {
            View::Variable(term)
        } else if term.is_integer() {
            View::Integer(term.integer_value())
        } else if term.is_list() {
            View::List(term.cell().get(0).through(term), term.cell().get(1).through(term))
        } else if term.has_header(Kind::Functor) {
            View::Functor(term.header().functor().0, term.fields())
        } else if term.has_header(Kind::Float) {
            View::Float(term.float_value())
        } else if term.has_header(Kind::Vector) {
            View::Vector(term)
        } else if term.has_header(Kind::String) {
            View::String(term)
        } else if term.is(Kind::Module) {
            View::Module(Atom(term.payload() as u32))
        } else if term.is(Kind::Predicate) {
            View::Predicate(term.payload() as u32)
        } else {
            View::Atom(term.as_atom().unwrap_or(Atom::OPAQUE))
        }
    }

    /// The arguments of a bound term, a list cell being `'.'/2`. Other types have none.
    pub fn fields(self) -> Fields {
        let indices = if self.is_list() {
            0..2
        } else if self.has_header(Kind::Functor) {
            1..self.header().boxed_words()
        } else {
            0..0
        };
        Fields { structure: self, indices }
    }

    /// The words of a list cell or a boxed cell that hold terms, whatever they mean.
    pub(crate) fn raw_fields(self) -> Fields {
        let indices = match () {
            () if self.is_list() => 0..2,
            () if self.is_boxed() && self.header().heads_terms() => 1..self.header().boxed_words(),
            () => 0..0,
        };
        Fields { structure: self, indices }
    }

    pub fn module(name: Atom) -> Self {
        Self::special(Kind::Module, name.0.into())
    }

    pub fn predicate(number: u32) -> Self {
        Self::special(Kind::Predicate, number.into())
    }
}

/// Memory in which terms are built. Each word passed in gives its path to the new term, so a word
/// that is used again must be marked first.
pub trait Store {
    /// A cell whose words hold nothing yet.
    fn allocate(&mut self, words: usize) -> Cell;

    /// A reference to a new variable. It may be copied once without a mark.
    #[inline]
    fn variable(&mut self) -> Word {
        let cell = self.allocate(1);
        cell.set(0, Word::UNBOUND);
        Word::reference(cell)
    }

    #[inline]
    fn cons(&mut self, car: Word, cdr: Word) -> Word {
        let cell = self.allocate(2);
        cell.set(0, car);
        cell.set(1, cdr);
        Word::list(cell)
    }

    fn list(&mut self, elements: &[Word], tail: Word) -> Word {
        elements.iter().rev().fold(tail, |rest, &element| self.cons(element, rest))
    }

    fn float(&mut self, value: f64) -> Word {
        let cell = self.allocate(2);
        cell.set(0, Word::FLOAT_HEADER);
        cell.set_float(value);
        Word::boxed(cell)
    }

    /// A boxed cell whose words after `header` are yet to be set.
    #[inline]
    fn boxed(&mut self, header: Word) -> Word {
        let cell = self.allocate(header.boxed_words());
        cell.set(0, header);
        Word::boxed(cell)
    }

    /// `name(arguments...)`: an atom if there are none, and a list cell for `'.'/2`.
    fn functor(&mut self, name: Atom, arguments: &[Word]) -> Word {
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
    fn array(&mut self, kind: Kind, length: usize) -> Word {
        let storage_kind = if kind == Kind::Vector { Kind::Words } else { Kind::Bytes };
        let storage = self.boxed(Word::special(storage_kind, length as u64));
        self.handle(Word::special(kind, length as u64), storage)
    }

    /// The current version of `storage`.
    fn handle(&mut self, header: Word, storage: Word) -> Word {
        let cell = self.allocate(HANDLE_WORDS);
        cell.set(0, header);
        cell.set(LINK, storage);
        cell.set(INDEX, CURRENT);
        cell.set(VALUE, Word::ZERO);
        Word::boxed(cell)
    }

    fn vector(&mut self, elements: &[Word]) -> Word {
        let vector = self.array(Kind::Vector, elements.len());
        vector.storage().set_all(elements);
        vector
    }

    /// A vector of integers 0.
    fn zero_vector(&mut self, length: usize) -> Word {
        let vector = self.array(Kind::Vector, length);
        vector.storage().fill(length, Word::ZERO);
        vector
    }

    fn string(&mut self, bytes: &[u8]) -> Word {
        let string = self.array(Kind::String, bytes.len());
        string.storage().with_bytes(bytes.len(), |storage| storage.copy_from_slice(bytes));
        string
    }
}
