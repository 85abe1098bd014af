//! Lets a model checker stand in for memory, so that it checks the runtime's own code.

use std::sync::OnceLock;
use std::sync::atomic::Ordering;

use crate::{Cell, Word};

/// Each access gives `None` for a cell that the model does not watch, and then goes to memory.
/// A plain access comes as a relaxed one.
pub trait Model: Sync {
    fn load(&self, cell: Cell, ordering: Ordering) -> Option<Word>;

    fn store(&self, cell: Cell, word: Word, ordering: Ordering) -> Option<()>;

    /// The orderings are those on success and on failure.
    fn compare_and_swap(
        &self,
        cell: Cell,
        old: Word,
        new: Word,
        orderings: [Ordering; 2],
    ) -> Option<bool>;
}

static MODEL: OnceLock<&dyn Model> = OnceLock::new();

/// Sends every access of the process to `model`. Only the first call counts.
///
/// # Safety
/// The model must give back only what was stored.
pub unsafe fn install(model: &'static dyn Model) {
    MODEL.get_or_init(|| model);
}

#[inline(always)]
pub(crate) fn installed() -> Option<&'static dyn Model> {
    MODEL.get().copied()
}
