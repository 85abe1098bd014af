//! Whether all that a goal reads has been made, and if not, which variables it lacks.

use rustc_hash::FxHashMap;

use crate::abi::{Cell, Goal, Word};
use crate::program::Record;

/// A shorter list is quicker to walk again than to remember.
const REMEMBERED_LENGTH: u64 = 256;
const MOST_REMEMBERED: usize = 64;
/// A goal that lacks more variables than this is not told which.
const MOST_LACKING: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Readiness {
    Ready,
    /// It lacks only what its built-in goals wait for, such as a sum that is passed along a search.
    LackingOperands,
    Lacking,
    /// It has the first messages of a stream, and lacks only the rest.
    Streaming {
        messages: u64,
    },
    Unknown,
}

#[derive(Default)]
pub(super) struct Survey {
    /// The cells that may still be looked at.
    steps: u64,
    pending: Vec<Word>,
    /// The variables that the last goal lacks.
    pub lacking: Vec<Cell>,
    /// How far each long shared list has been walked, since many goals may read the same one, and how many
    /// cells that is.
    reached: FxHashMap<Cell, (Word, u64)>,
    /// The heap's epoch, within which a shared cell stays where it is. `None` if one may be freed.
    epoch: Option<u64>,
}

fn chosen(goal: Goal, bits: u64) -> impl Iterator<Item = usize> {
    // SAFETY: only ready goals are surveyed.
    let arity = unsafe { goal.procedure() }.arity.min(u64::BITS as usize);
    (0..arity).filter(move |index| bits >> index & 1 == 1)
}

/// The arguments that the guards of `goal` or of its callees wait for, and that are unbound variables.
pub(super) unsafe fn unbound_needs(goal: Goal) -> impl Iterator<Item = Cell> {
    let terms = chosen(goal, goal.procedure().profile.needs())
        .map(move |index| goal.argument(index).follow());
    terms.filter(|term| term.is_reference()).map(|variable| variable.cell())
}

impl Survey {
    pub fn begin(&mut self, steps: u64, epoch: Option<u64>) {
        if epoch != self.epoch || self.reached.len() > MOST_REMEMBERED {
            self.reached.clear();
        }
        (self.steps, self.epoch) = (steps, epoch);
    }

    pub fn steps_left(&self) -> u64 {
        self.steps
    }

    /// How much of what `goal` reads is there, as far as the steps allow to see. What is shared is taken
    /// to be there, but for the end of a list.
    pub unsafe fn readiness(&mut self, goal: Goal) -> Readiness {
        let profile = &goal.procedure().profile;
        let mut readiness = Readiness::Ready;
        self.lacking.clear();
        for index in chosen(goal, profile.needs()) {
            let (term, before) = (goal.argument(index).follow(), self.lacking.len());
            let Some(messages) = self.walk(term) else { return Readiness::Unknown };
            let is_stream = term.is_list() && profile.streams() >> index & 1 == 1;
            readiness = match readiness {
                _ if self.lacking.len() == before => readiness,
                Readiness::Ready if is_stream => Readiness::Streaming { messages },
                _ => Readiness::Lacking,
            };
        }
        if readiness != Readiness::Ready {
            return readiness;
        }
        let operands = chosen(goal, profile.reads() & !profile.needs())
            .map(|index| goal.argument(index).follow());
        self.lacking
            .extend(operands.filter(|term| term.is_reference()).map(|variable| variable.cell()));
        if self.lacking.is_empty() { Readiness::Ready } else { Readiness::LackingOperands }
    }

    /// Adds the unbound variables of `term` to those that are lacking, and gives the length of the list that
    /// it begins with. Gives `None` if it cannot find them all.
    unsafe fn walk(&mut self, term: Word) -> Option<u64> {
        let (length, end) = self.walk_spine(term)?;
        self.pending.push(end);
        while let Some(term) = self.pending.pop().map(|term| term.follow()) {
            self.steps = self.steps.checked_sub(1).filter(|_| self.lacking.len() < MOST_LACKING)?;
            if term.is_reference() {
                self.lacking.push(term.cell());
            } else if !term.is_marked() {
                self.pending.extend(term.fields().filter(|field| field.is_pointer()));
            } else if term.is_list() && self.epoch.is_some() {
                // Tenuring makes the start of a list shared while its producer is still at work.
                let (_, end) = self.walk_shared(term)?;
                self.pending.push(end);
            }
        }
        Some(length)
    }

    /// The length of the list that `term` begins with, and its end. Its elements become pending.
    unsafe fn walk_spine(&mut self, mut term: Word) -> Option<(u64, Word)> {
        self.pending.clear();
        let mut length = 0;
        while term.is_list() && !term.is_marked() {
            self.steps = self.steps.checked_sub(1)?;
            let element = term.cell().get(0);
            let is_flat =
                || element.is_boxed() && element.fields().all(|field| !field.is_pointer());
            if element.is_pointer() && !is_flat() {
                self.pending.push(element);
            }
            (term, length) = (term.cell().get(1).follow(), length + 1);
        }
        if term.is_list() && self.epoch.is_some() {
            return self.walk_shared(term).map(|(shared, end)| (length + shared, end));
        }
        Some((length, term))
    }

    /// The length and the end of a shared list.
    unsafe fn walk_shared(&mut self, list: Word) -> Option<(u64, Word)> {
        let (start, known) = self.reached.get(&list.cell()).copied().unwrap_or((list, 0));
        let (mut rest, mut length) = (start.follow(), known);
        while rest.is_list() && self.steps > 0 {
            (rest, length) = (rest.cell().get(1).follow().marked(), length + 1);
            self.steps -= 1;
        }
        if length - known >= REMEMBERED_LENGTH && !rest.is_reference() {
            self.reached.insert(list.cell(), (rest, length));
        }
        (!rest.is_list()).then_some((length, rest))
    }
}
