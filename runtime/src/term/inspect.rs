//! The guard built-ins that read a term by an index or give its principal functor.

use kl1b::Type;

use super::Builder;
use crate::abi::{Atom, Cell, Kind, Store, Word};

/// Adds a path to the term in a field: the one that is given.
unsafe fn share_field(path: Word, cell: Cell, index: usize) -> Word {
    let element = cell.get(index).follow().marked();
    if !path.is_marked() {
        cell.set(index, element);
    }
    element
}

/// An argument, counted from 1, of a bound term, which stays whole.
pub unsafe fn shared_argument(term: Word, position: i64) -> Option<Word> {
    let index = usize::try_from(position - 1).ok().filter(|&index| index < term.fields().len())?;
    Some(share_field(term, term.cell(), index + usize::from(term.is_boxed())))
}

impl Builder {
    /// An element of a vector or a string, which stays whole.
    pub unsafe fn shared_element(&mut self, array: Word, index: usize) -> Word {
        self.with_own_versions(array, |this| match this.current_storage(array) {
            storage if array.header().is(Kind::String) => Word::integer(storage.byte(index).into()),
            storage => share_field(array, storage, index),
        })
    }

    /// The length of a vector or a string, or the arity of a predicate object.
    pub unsafe fn size_of(&self, term: Word) -> Word {
        let size = match term.is(Kind::Predicate) {
            true => self.image.procedure(term.payload() as u32).arity,
            false => term.length(),
        };
        Word::integer(size as i64)
    }

    /// The name of a bound term's principal functor. An object is its own name, and is copied if
    /// the caller's path to it must stay the only one.
    pub unsafe fn functor_name(&mut self, term: Word) -> Word {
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
}
