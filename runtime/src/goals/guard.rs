//! Reading structures in a guard, which may reclaim the variable cells that it passes only while
//! nothing else can point to them.

use kl1b::Type;

use super::Goals;
use crate::abi::{Atom, Cell, Kind, Store, Word};
use crate::term::with_versions_fixed;

impl Goals {
    /// To be called before each guard by an engine that asks [`Self::may_reclaim_in_guard`].
    #[inline]
    pub fn begin_guard(&mut self) {
        self.has_packed = false;
    }

    /// Whether the running guard may reclaim bound variable cells. It may not if another processor
    /// can have bound a variable that is on the suspension stack or in a packed term.
    #[inline]
    pub fn may_reclaim_in_guard(&self) -> bool {
        !self.is_shared() || !self.has_waits() && !self.has_packed
    }

    /// Reads and dereferences a field of `cell`, which is reached through `path`. Variable cells are
    /// reclaimed only if the field can be made to bypass them.
    #[inline]
    pub unsafe fn read_field(&mut self, path: Word, cell: Cell, index: usize) -> Word {
        let field = cell.get(index).through(path);
        if !field.is_reference() || path.is_marked() || !self.may_reclaim_in_guard() {
            return self.follow_in_guard(field);
        }
        let value = self.dereference_own(field);
        cell.set(index, value);
        value
    }

    /// Reads an element of a vector or a functor structure as [`Self::read_field`] does.
    pub unsafe fn read_element(&mut self, structure: Word, index: usize) -> Word {
        if structure.header().is(Kind::Functor) {
            return self.read_field(structure, structure.cell(), 1 + index);
        }
        with_versions_fixed(structure, || {
            let storage = self.current_storage(structure);
            self.read_field(structure, storage, index)
        })
    }

    /// A structure of the shape of `like` that borrows `elements`, for a guard to compare.
    pub unsafe fn pack(&mut self, like: Word, elements: &[Word]) -> Word {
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
