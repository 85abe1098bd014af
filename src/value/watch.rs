//! Heeding a run's limits during a conversion, which takes as long as a program likes.

use std::cell::Cell;

use crate::Error;

const STEPS_BETWEEN_CHECKS: usize = 4096;

/// Counts the steps of conversions, each about a word, and now and then asks whether to go on.
pub(crate) struct Watch<'a> {
    check: &'a dyn Fn() -> Result<(), Error>,
    steps: Cell<usize>,
}

impl<'a> Watch<'a> {
    pub fn new(check: &'a dyn Fn() -> Result<(), Error>) -> Self {
        Self { check, steps: Cell::new(0) }
    }

    pub fn steps(&self) -> usize {
        self.steps.get()
    }

    /// Counts work on this many bytes, and now and then fails if the check does.
    #[inline]
    pub(super) fn count(&self, bytes: usize) -> Result<(), Error> {
        let before = self.steps.replace(self.steps() + bytes / size_of::<u64>());
        let is_due = before / STEPS_BETWEEN_CHECKS != self.steps() / STEPS_BETWEEN_CHECKS;
        if is_due { (self.check)() } else { Ok(()) }
    }
}
