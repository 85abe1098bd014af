//! The guard built-ins that read a term by an index or give its principal functor.

use kl1b::Type;

use crate::abi::{Cell, Kind, Word};
use crate::{Atom, Processor, Store};

/// Adds a path to the term in a field: the one that is given.
fn share_field(path: Word, cell: Cell, index: usize) -> Word {
    let element = cell.get(index).follow().marked();
    if !path.is_marked() {
        cell.set(index, element);
    }
    element
}

impl Word {
    /// `\=` of two bound terms.
    pub fn differs_from(self, other: Self) -> bool {
        match (self.type_of(), other.type_of()) {
            (left, right) if left != right => true,
            (Some(Type::Integer | Type::Atom), _) => self.bare() != other.bare(),
            (Some(Type::Functor), _) => self.header() != other.header(),
            _ => false,
        }
    }

    /// Where an element lies in a list cell, a functor structure or a vector with an off path.
    pub(crate) fn element_cell(self, index: usize) -> Cell {
        if self.has_header(Kind::Vector) {
            self.storage().offset(index)
        } else {
            self.cell().offset(index + usize::from(self.is_boxed()))
        }
    }

    /// An argument, counted from 1, of a bound term, which stays whole.
    pub fn shared_argument(self, position: i64) -> Option<Self> {
        let index =
            usize::try_from(position - 1).ok().filter(|&index| index < self.fields().len())?;
        Some(share_field(self, self.cell(), index + usize::from(self.is_boxed())))
    }
}

impl Processor {
    /// An element of a vector or a string, which stays whole.
    pub fn shared_element(&mut self, array: Word, index: usize) -> Word {
        array.with_versions_fixed(|| match self.current_storage(array) {
            storage if array.header().is(Kind::String) => Word::integer(storage.byte(index).into()),
            storage => share_field(array, storage, index),
        })
    }

    /// Reads an element of a vector or a functor structure as [`Self::read_field`] does.
    pub fn read_element(&mut self, structure: Word, index: usize) -> Word {
        if structure.header().is(Kind::Functor) {
            return self.read_field(structure, structure.cell(), 1 + index);
        }
        structure.with_versions_fixed(|| {
            let storage = self.current_storage(structure);
            self.read_field(structure, storage, index)
        })
    }

    /// The length of a vector or a string, or the arity of a predicate object.
    pub fn size_of(&self, term: Word) -> Word {
        let size = match term.is(Kind::Predicate) {
            true => self.image.procedure(term.payload() as u32).arity,
            false => term.length(),
        };
        Word::integer(size as i64)
    }

    /// The name of a bound term's principal functor. An object is its own name, and is copied if
    /// the caller's path to it must stay the only one.
    pub fn functor_name(&mut self, term: Word) -> Word {
        let name = match term.type_of() {
            Some(Type::List) => Word::atom(Atom::DOT),
            Some(Type::Functor) => Word::atom(term.header().functor().0),
            _ if term.is_marked() || !term.is_pointer() => term,
            Some(Type::Float) => self.float(term.float_value()),
            Some(Type::Vector) => {
                let elements: Vec<Word> =
                    (0..term.length()).map(|index| self.shared_element(term, index)).collect();
                self.vector(&elements)
            }
            _ => self.copy_array(term),
        };
        name.marked()
    }

    /// A structure of the shape of `like` that borrows `elements`, for a guard to compare.
    pub fn pack(&mut self, like: Word, elements: &[Word]) -> Word {
        self.has_packed = true;
        // The guard may yet reclaim the bound variable cells that lead to them.
        let elements = &elements.iter().map(|&element| self.pin(element)).collect::<Vec<_>>();
        let term = match like.type_of() {
            Some(Type::Vector) => self.vector(elements),
            Some(Type::List) => self.functor(Atom::DOT, elements),
            _ => self.functor(like.header().functor().0, elements),
        };
        term.marked()
    }
}
