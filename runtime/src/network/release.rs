//! The end of an import whose last path is given up: a *transfer* of its whole weight to the message
//! that takes it away, or a `%release`.
//!
//! An external reference cell starts with one path, as a structure does, so an off path is its last.

use super::message::{Message, Reference};
use super::{Exchange, Tables};
use crate::abi::Word;

impl Exchange<'_> {
    /// Frees an import and its cell if `path` is the last, and gives all the weight that it had. One
    /// that is being read needs its cell for the answer, and one that has sent a zero access must
    /// keep a weight that cannot come back before that access arrives.
    unsafe fn give_up(&mut self, tables: &mut Tables, entry: u32, path: Word) -> Option<Reference> {
        let import = &tables.imports[entry as usize];
        (self.is_off(path) && !import.is_being_read && !import.has_zero_access).then(|| {
            let reference = tables.detach(entry);
            self.reclaim(path.cell(), 1);
            reference
        })
    }

    /// The reference that takes the place of `path` to an import in a message. Its weight is 0 if
    /// there are other paths and the weight cannot be split.
    pub(super) unsafe fn pass(&mut self, tables: &mut Tables, entry: u32, path: Word) -> Reference {
        self.give_up(tables, entry, path).unwrap_or_else(|| tables.split(entry))
    }

    /// The target of a unification that uses up `path` to an import. The last path takes the whole
    /// weight home, which saves a `%release`.
    pub(super) unsafe fn access(
        &mut self,
        tables: &mut Tables,
        entry: u32,
        path: Word,
    ) -> Reference {
        self.give_up(tables, entry, path).unwrap_or_else(|| tables.access(entry))
    }

    /// Releases the imports that this processor has dropped.
    #[inline]
    pub(super) fn release_dropped(&mut self) {
        while let Some(variable) = self.next_dropped() {
            // SAFETY: no collection has come since the path was given up, and nothing else reclaims its cell.
            self.with_tables(|this, tables| unsafe {
                if let Some(entry) = tables.import_of(variable)
                    && let Some(reference) = this.give_up(tables, entry, variable)
                {
                    this.port.send(reference.node, &Message::Release(reference.access));
                }
            });
        }
    }
}
