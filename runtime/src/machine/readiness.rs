//! Whether all that a goal reads has been made, which decides whether it is worth handing over.

use rustc_hash::FxHashMap;

use crate::abi::{Cell, Goal, Word};
use crate::program::Record;

/// A shorter list is quicker to walk again than to remember.
const REMEMBERED_LENGTH: u64 = 256;
const MOST_REMEMBERED: usize = 64;

#[derive(Default)]
pub(super) struct Survey {
    /// The cells that may still be looked at.
    steps: u64,
    pending: Vec<Word>,
    /// How far each long shared list has been walked, since many goals may read the same one.
    reached: FxHashMap<Cell, Word>,
    /// The heap's epoch, within which a shared cell stays where it is. `None` if one may be freed.
    epoch: Option<u64>,
}

impl Survey {
    pub fn begin(&mut self, steps: u64, epoch: Option<u64>) {
        if epoch != self.epoch || self.reached.len() > MOST_REMEMBERED {
            self.reached.clear();
        }
        (self.steps, self.epoch) = (steps, epoch);
    }

    /// Whether all that `goal` reads is there, as far as the steps allow to see. The rest of a stream that a process reads is taken to be
    /// there, and so is what is shared, but for the end of a list.
    pub unsafe fn can_finish(&mut self, goal: Goal) -> bool {
        let profile = &goal.procedure().profile;
        let (reads, is_process) =
            (profile.reads(), profile.suspensions() > 0 && profile.is_process());
        self.pending.clear();
        self.pending.extend(
            goal.arguments()
                .take(64)
                .enumerate()
                .filter(|(index, _)| reads >> index & 1 == 1)
                .map(|(_, argument)| argument),
        );
        while let Some(term) = self.pending.pop().map(|term| term.follow()) {
            if term.is_reference() || self.steps == 0 {
                return false;
            }
            self.steps -= 1;
            if is_process {
                continue;
            } else if !term.is_marked() {
                self.pending.extend(term.fields().filter(|field| field.is_pointer()));
            } else if term.is_list() && self.epoch.is_some() && !self.has_end(term) {
                return false;
            }
        }
        true
    }

    /// Whether a shared list is complete. Tenuring makes the start of a list shared while its producer is still at work.
    unsafe fn has_end(&mut self, list: Word) -> bool {
        let steps = self.steps;
        let mut rest = self.reached.get(&list.cell()).copied().unwrap_or(list).follow();
        while rest.is_list() && self.steps > 0 {
            rest = rest.cell().get(1).follow();
            self.steps -= 1;
        }
        if steps - self.steps >= REMEMBERED_LENGTH && !rest.is_reference() {
            self.reached.insert(list.cell(), rest);
        }
        !rest.is_list() && !rest.is_reference()
    }
}
