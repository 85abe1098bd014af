//! The check of the MRB invariant, the reference counts and the free lists, over the whole heap.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Allocator;
use super::counted::{CountedCell, CountedPath};
use crate::abi::{Cell, Contents, Kind, Word, array, counted};
use crate::memory::{Chunk, Space};
use crate::program::Record;

#[derive(Clone, Copy, Default)]
struct Paths {
    off: u32,
    on: u32,
}

#[derive(Default)]
struct Audit {
    free: FxHashSet<Cell>,
    paths: FxHashMap<Cell, Paths>,
    pending: Vec<Word>,
    /// The counted references that each RC cell has in the cells and goals that are reachable.
    references: FxHashMap<Cell, i64>,
}

impl Audit {
    /// `word` is as it is stored, in something that is reached through `path`.
    unsafe fn push(&mut self, word: Word, path: Word) {
        if word.is_counted() {
            *self.references.entry(word.cell()).or_default() += 1;
        }
        self.pending.push(word.through(path));
    }

    /// Gives the number of RC cells that are pinned.
    unsafe fn check_counts(&self) -> Result<u64, String> {
        let mut pinned = 0;
        for &cell in self.paths.keys().filter(|&&cell| Chunk::of(cell).space() == Space::Counted) {
            let (count, found) = (cell.count(), self.references.get(&cell).copied().unwrap_or(0));
            if count < found.max(1) {
                return Err(format!(
                    "the RC cell at {:#x} counts {count} of {found} references",
                    cell.address()
                ));
            }
            pinned += u64::from(count > found);
        }
        Ok(pinned)
    }

    /// Counts one path, and goes on into the cell if this is the first.
    unsafe fn visit(&mut self, term: Word) -> Result<(), String> {
        if !term.is_pointer() {
            let is_term = term.type_of().is_some() && term.contents().is_none();
            return if is_term {
                Ok(())
            } else {
                Err(format!("{term:?}, which is no term, is reachable"))
            };
        }
        let cell = term.cell();
        if self.free.contains(&cell) {
            return Err(format!("{term:?} points to a reclaimed cell"));
        }
        let space = Chunk::of(cell).space();
        if matches!(space, Space::Old | Space::Static) && !term.is_marked() {
            return Err(format!("{term:?} is an off path to a cell that must not change"));
        }
        if space == Space::Static {
            return Ok(());
        }
        let paths = self.paths.entry(cell).or_default();
        *(if term.is_marked() { &mut paths.on } else { &mut paths.off }) += 1;
        let Paths { off, on } = *paths;

        let first = cell.get(0);
        let allowed = match () {
            () if space == Space::Counted => true,
            () if term.is_reference() && first.is(Kind::Unbound) => off <= 1 || (off, on) == (2, 0),
            // The one off path to a variable may remain, if it was bound through another.
            () if term.is_reference() && first.is_marked() => off <= 1,
            () => off == 0 || (off, on) == (1, 0),
        };
        if !allowed {
            return Err(format!("{term:?} has {off} off paths and {on} on paths"));
        }
        if off + on == 1 {
            self.enter(term)?;
        }
        Ok(())
    }

    unsafe fn enter(&mut self, term: Word) -> Result<(), String> {
        let (cell, first) = (term.cell(), term.cell().get(0));
        let fields = match () {
            () if Chunk::of(cell).space() == Space::Counted => {
                self.push(cell.counted_term(), first);
                0..0
            }
            () if term.is_reference() => 0..usize::from(!first.is(Kind::Unbound)),
            () if term.is_list() => 0..2,
            () if first.is(Kind::State) => {
                (1..first.boxed_words()).for_each(|index| self.push(cell.get(index), Word::ZERO));
                0..0
            }
            () => match first.contents() {
                None => return Err(format!("{term:?} points to {first:?}, which is no header")),
                Some(Contents::Handle)
                    if !term.is_marked() && cell.get(array::INDEX).integer_value() >= 0 =>
                {
                    return Err(format!("{term:?} is an off path to an old version"));
                }
                Some(Contents::Bits | Contents::Bytes) => 0..0,
                Some(Contents::Arguments | Contents::Terms | Contents::Handle) => {
                    1..first.boxed_words()
                }
            },
        };
        fields.for_each(|index| self.push(cell.get(index), term));
        Ok(())
    }
}

impl Allocator {
    /// Checks all that the goals and `roots` lead to, and gives the numbers of cells visited and of RC
    /// cells pinned, or what is wrong. All processors must be between reductions.
    pub(crate) unsafe fn audit(&self, roots: Vec<Word>) -> Result<(u64, u64), String> {
        let mut audit = Audit { pending: roots, ..Audit::default() };
        for &list in self.context.free_cells.iter().chain([&self.context.free_counted]) {
            for cell in std::iter::successors(list, |cell| cell.next_free()) {
                if !audit.free.insert(cell) {
                    return Err(format!("the cell at {:#x} was reclaimed twice", cell.address()));
                }
            }
        }
        let heap = self.heap.spaces.lock();
        audit.pending.extend(
            heap.records_in_use()
                .filter(|record| !record.is_hook())
                .flat_map(|goal| goal.arguments()),
        );
        std::mem::take(&mut audit.pending)
            .into_iter()
            .for_each(|root| audit.push(root, Word::ZERO));
        while let Some(term) = audit.pending.pop() {
            audit.visit(term)?;
            let path = term.bare();
            if self.counts_references() && counted::is_reference(path) != path.is_counted() {
                return Err(format!("{term:?} refers to a cell at the wrong kind of address"));
            }
        }
        Ok(((audit.paths.len() + audit.free.len()) as u64, audit.check_counts()?))
    }
}
