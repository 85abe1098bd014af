//! The variables of other clusters that a processor has dropped, until the network takes them.

use super::Allocator;
use crate::abi::Word;
use crate::program::Collector;

impl Allocator {
    /// Whether a path is known to be off. Under the copying collector the MRB says nothing.
    #[inline]
    pub(crate) fn is_off(&self, path: Word) -> bool {
        !path.is_marked() && self.policy.collector != Collector::Copy
    }

    /// Gives up a dereferenced path to a variable. If that is an import, an off path was its last.
    #[inline]
    pub unsafe fn drop_variable(&mut self, variable: Word) {
        if variable.cell().content().is_special() && self.is_off(variable) {
            self.dropped.push(variable);
        }
    }

    /// Takes a special variable whose off path has been given up since the last collection.
    #[inline]
    pub(crate) fn next_dropped(&mut self) -> Option<Word> {
        self.dropped.pop()
    }
}
