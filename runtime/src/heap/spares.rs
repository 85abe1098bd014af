//! Free lists on their way from a processor that frees cells to one that allocates them.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam_queue::SegQueue;

use super::Allocator;
use crate::abi::{Cell, Goal, MAX_LISTED_WORDS};

/// The lists of cells by their size, and then those of the smaller goal records by their class.
const LISTS: usize = 32;
const FIRST_GOAL_LIST: usize = MAX_LISTED_WORDS + 1;
/// A shorter list may be what its processor was refilled with.
const SURPLUS: usize = 600;

#[derive(Default)]
pub(super) struct Spares {
    lists: [SegQueue<Cell>; LISTS],
    /// A bit for each list that some processor has found empty.
    wanted: AtomicU64,
}

impl Spares {
    /// Drops the lists, whose memory a collection has taken.
    pub(super) fn clear(&self) {
        self.lists.iter().for_each(|list| while list.pop().is_some() {});
    }
}

impl Allocator {
    fn take_spare(&mut self, list: usize) -> Option<Cell> {
        if self.policy.pes == 1 {
            return None;
        }
        let spares = &self.heap.spares;
        let spare = spares.lists.get(list)?.pop();
        self.refilled |= 1 << list;
        if spare.is_none() && spares.wanted.load(Relaxed) >> list & 1 == 0 {
            spares.wanted.fetch_or(1 << list, Relaxed);
        }
        spare
    }

    pub(super) fn spare_cells(&mut self, words: usize) -> Option<Cell> {
        self.take_spare(words)
    }

    pub(super) fn spare_goals(&mut self, class: usize) -> Option<Goal> {
        self.take_spare(FIRST_GOAL_LIST + class).map(Goal::at)
    }

    /// Gives away the long lists that another processor wants and this one does not.
    pub(crate) fn donate_free_lists(&mut self) {
        let spares = &self.heap.spares;
        let wanted = spares.wanted.load(Relaxed) & !std::mem::take(&mut self.refilled);
        if wanted == 0 || !self.is_shared() {
            return;
        }
        let is_long = |first: Cell| {
            // SAFETY: these are the cells of one of its own free lists.
            std::iter::successors(Some(first), |cell| unsafe { cell.next_free() })
                .nth(SURPLUS)
                .is_some()
        };
        for list in (0..LISTS).filter(|list| wanted >> list & 1 == 1) {
            let surplus = match list.checked_sub(FIRST_GOAL_LIST) {
                Some(class) => self.context.free_goals[class]
                    .take_if(|goal| is_long(goal.cell()))
                    .map(Goal::cell),
                None => self.context.free_cells[list].take_if(|&mut cell| is_long(cell)),
            };
            surplus.inspect(|&first| spares.lists[list].push(first));
        }
        spares.wanted.fetch_and(!wanted, Relaxed);
    }
}
