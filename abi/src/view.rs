//! Reading the top of a term, without changing any.

use std::ops::Range;

use kl1b::Type;

use crate::{Atom, Cell, Kind, Word, array};

/// The top of a term. What it holds is reached through the term, and so has the term's MRB.
pub enum View {
    /// The reference to an unbound variable.
    Variable(Word),
    Integer(i64),
    Float(f64),
    Atom(Atom),
    List(Word, Word),
    Functor(Atom, Fields),
    /// The handle of a vector.
    Vector(Word),
    /// The handle of a string.
    String(Word),
    Module(Atom),
    /// The number of a procedure.
    Predicate(u32),
    /// No term of a program: a merger's state, or what an audit has left in a reclaimed cell.
    Internal,
}

/// The fields of a list cell or the arguments of a functor structure. Whoever gets one from a word
/// must keep that live while using it.
#[derive(Clone)]
pub struct Fields {
    structure: Word,
    indices: Range<usize>,
}

impl Fields {
    #[inline]
    fn at(&self, index: usize) -> Word {
        // SAFETY: the structure is live, and the indices are within it.
        unsafe { self.structure.cell().get(index).through(self.structure) }
    }
}

impl Iterator for Fields {
    type Item = Word;

    #[inline]
    fn next(&mut self) -> Option<Word> {
        self.indices.next().map(|index| self.at(index))
    }

    #[inline]
    fn nth(&mut self, n: usize) -> Option<Word> {
        self.indices.nth(n).map(|index| self.at(index))
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.indices.size_hint()
    }
}

impl DoubleEndedIterator for Fields {
    #[inline]
    fn next_back(&mut self) -> Option<Word> {
        self.indices.next_back().map(|index| self.at(index))
    }
}

impl ExactSizeIterator for Fields {}

impl Word {
    /// Follows references and tells what is there.
    #[inline]
    pub unsafe fn view(self) -> View {
        let term = self.follow();
        if term.is_reference() {
            return View::Variable(term);
        } else if term.is_integer() {
            return View::Integer(term.integer_value());
        } else if term.is_list() {
            return View::List(term.cell().get(0).through(term), term.cell().get(1).through(term));
        }
        let head = if term.is_boxed() { term.header() } else { term };
        match head.kind() {
            Some(Kind::Functor) => {
                let (name, arity) = head.functor();
                View::Functor(name, Fields { structure: term, indices: 1..1 + arity })
            }
            Some(Kind::Atom) => View::Atom(Atom(term.payload() as u32)),
            Some(Kind::Float) => View::Float(term.float_value()),
            Some(Kind::Vector) => View::Vector(term),
            Some(Kind::String) => View::String(term),
            Some(Kind::Module) => View::Module(Atom(term.payload() as u32)),
            Some(Kind::Predicate) => View::Predicate(term.payload() as u32),
            Some(
                Kind::Unbound
                | Kind::Forward
                | Kind::Poison
                | Kind::Words
                | Kind::Bytes
                | Kind::State,
            )
            | None => View::Internal,
        }
    }

    /// The arguments of a bound term, a list cell being `'.'/2`. Other types have none.
    #[inline]
    pub unsafe fn fields(self) -> Fields {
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
    #[inline]
    pub unsafe fn raw_fields(self) -> Fields {
        let indices = match () {
            () if self.is_list() => 0..2,
            () if self.is_boxed() && self.header().heads_terms() => 1..self.header().boxed_words(),
            () => 0..0,
        };
        Fields { structure: self, indices }
    }

    /// The length of a vector or a string.
    #[inline]
    pub unsafe fn length(self) -> usize {
        self.header().payload() as usize
    }

    /// The elements of a vector or a string that is the current version.
    #[inline]
    pub unsafe fn storage(self) -> Cell {
        self.cell().get(array::LINK).cell().offset(1)
    }

    /// Where an element lies in a list cell, a functor structure or a vector with an off path.
    #[inline]
    pub unsafe fn element_cell(self, index: usize) -> Cell {
        if self.has_header(Kind::Vector) {
            self.storage().offset(index)
        } else {
            self.cell().offset(index + usize::from(self.is_boxed()))
        }
    }

    /// `\=` of two bound terms.
    #[inline]
    pub unsafe fn differs_from(self, other: Self) -> bool {
        match (self.type_of(), other.type_of()) {
            (left, right) if left != right => true,
            (Some(Type::Integer | Type::Atom), _) => self.bare() != other.bare(),
            (Some(Type::Functor), _) => self.header() != other.header(),
            _ => false,
        }
    }
}
