//! The export and import tables, and weighted export counting.
//!
//! **The invariant.** The weight of an export entry is the sum of the weights of the import entries
//! and the messages that refer to it. So it is 0 exactly when nothing does, and a reference is
//! duplicated by splitting its weight, with no message to the exporter.

use rustc_hash::FxHashMap;
use slab::Slab;

use super::message::{Access, Reference};
use crate::abi::{Cell, Word};
use crate::memory::Expense;
use crate::shoen::Weight;

/// An import entry gives back what it gathers beyond this.
const MOST_WEIGHT: Weight = 1 << 48;

pub(super) struct Export {
    /// An on path.
    pub term: Word,
    pub weight: Weight,
    is_hashed: bool,
    /// Whether it has been found to be garbage, and only waits for its weight.
    pub is_cut: bool,
    /// The snapshots since it was last exported. A verdict on an earlier one does not concern it.
    age: u8,
}

pub(super) struct Import {
    pub reference: Reference,
    /// The external reference cell. Once that is bound, the entry only awaits its answer.
    pub variable: Option<Word>,
    pub is_being_read: bool,
    /// Whether it has sent a *zero access*: a read or a unification that carries no weight.
    pub has_zero_access: bool,
}

pub(super) struct Tables {
    pub(super) exports: Slab<Export>,
    pub(super) imports: Slab<Import>,
    exported: FxHashMap<Cell, u32>,
    imported: FxHashMap<(u32, u32), u32>,
    /// The import entry of each external reference cell.
    cells: FxHashMap<Cell, u32>,
    cut_exports: usize,
    /// The zero accesses that have been sent less those that have been received, wrapping.
    pub(super) zero_accesses: u64,
    expense: Expense,
}

impl Tables {
    pub(super) fn new(expense: Expense) -> Self {
        Self {
            exports: Slab::new(),
            imports: Slab::new(),
            exported: FxHashMap::default(),
            imported: FxHashMap::default(),
            cells: FxHashMap::default(),
            cut_exports: 0,
            zero_accesses: 0,
            expense,
        }
    }

    /// Frees every entry, and gives how many were exports.
    pub(super) fn clear(&mut self) -> u64 {
        (self.exported, self.imported, self.cells, self.imports) = Default::default();
        (self.cut_exports, self.zero_accesses) = (0, 0);
        let exports = std::mem::take(&mut self.exports).len();
        self.recount();
        exports as u64
    }

    /// Brings up to date what the tables count against the heap's limit. A map may be half empty.
    pub(super) fn recount(&mut self) {
        let hashed = self.exported.len() + self.imported.len() + self.cells.len();
        self.expense.set(
            self.exports.len() * size_of::<Export>()
                + self.imports.len() * size_of::<Import>()
                + 2 * hashed * size_of::<(Cell, u32)>(),
        );
    }

    /// Encoding by location: gives the entry, and whether it is of the simple kind.
    pub(super) unsafe fn export(&mut self, term: Word, weight: Weight) -> (Access, bool) {
        let is_hashed = term.is_marked();
        let new = || Export { term: term.marked(), weight: 0, is_hashed, is_cut: false, age: 0 };
        let mut add = || self.exports.insert(new()) as u32;
        let entry =
            if is_hashed { *self.exported.entry(term.cell()).or_insert_with(add) } else { add() };
        let export = &mut self.exports[entry as usize];
        (export.weight, export.age) = (export.weight + weight, 0);
        (Access { entry, weight }, !is_hashed)
    }

    /// Takes back the weight of a reference that is used, and gives the term that was exported.
    #[inline]
    pub(super) unsafe fn redeem(&mut self, access: Access) -> Result<Word, String> {
        self.zero_accesses = self.zero_accesses.wrapping_sub((access.weight == 0).into());
        self.release(access)?.ok_or_else(|| "it uses an export entry that was garbage".into())
    }

    /// Takes back a weight, and gives the term that was exported unless the entry has been cut.
    pub(super) unsafe fn release(
        &mut self,
        Access { entry, weight }: Access,
    ) -> Result<Option<Word>, String> {
        let export = self
            .exports
            .get_mut(entry as usize)
            .ok_or("it names an export entry that does not exist")?;
        export.weight =
            export.weight.checked_sub(weight).ok_or("it returns more weight than was given out")?;
        let Export { term, is_hashed, is_cut, .. } = *export;
        if export.weight == 0 {
            self.exports.remove(entry as usize);
            self.cut_exports -= usize::from(is_cut);
            if is_hashed {
                self.exported.remove(&term.cell());
            }
        }
        Ok((!is_cut).then_some(term))
    }

    #[inline]
    pub(super) fn uncut_exports(&self) -> usize {
        self.exports.len() - self.cut_exports
    }

    /// Notes that the exports are in one more snapshot.
    pub(super) fn age_exports(&mut self) {
        self.exports.iter_mut().for_each(|(_, export)| export.age = export.age.saturating_add(1));
    }

    /// Lets go of the terms of the entries that were `garbage` this many `snapshots` ago, the last
    /// being 1. An entry that has been exported again since, or whose number has, is in use. Gives how
    /// many exports of that snapshot are left.
    pub(super) unsafe fn cut(&mut self, garbage: &[u32], snapshots: u64) -> usize {
        let is_judged = |export: &Export| !export.is_cut && u64::from(export.age) >= snapshots;
        for &entry in garbage {
            if let Some(export) = self.exports.get_mut(entry as usize)
                && is_judged(export)
            {
                if export.is_hashed {
                    self.exported.remove(&export.term.cell());
                }
                (export.term, export.is_hashed, export.is_cut) = (Word::NIL, false, true);
                self.cut_exports += 1;
            }
        }
        self.exports.iter().filter(|(_, export)| is_judged(export)).count()
    }

    /// The cell that stands for `reference`, which `new_cell` makes if there is none, and any excess
    /// of weight.
    pub(super) unsafe fn import(
        &mut self,
        reference: Reference,
        new_cell: impl FnOnce() -> Word,
    ) -> (Word, Option<Access>) {
        let key = (reference.node, reference.access.entry);
        if let Some(&entry) = self.imported.get(&key).filter(|_| !reference.is_single)
            && let Import { reference: known, variable: Some(variable), .. } =
                &mut self.imports[entry as usize]
        {
            let is_full =
                known.access.weight >= MOST_WEIGHT || reference.access.weight >= MOST_WEIGHT;
            known.access.weight += if is_full { 0 } else { reference.access.weight };
            return (*variable, is_full.then_some(reference.access));
        }
        let variable = if reference.is_single { new_cell() } else { new_cell().marked() };
        let entry = self.imports.insert(Import {
            reference,
            variable: Some(variable),
            is_being_read: false,
            has_zero_access: false,
        }) as u32;
        self.cells.insert(variable.cell(), entry);
        if !reference.is_single {
            self.imported.insert(key, entry);
        }
        (variable, None)
    }

    pub(super) unsafe fn import_of(&self, variable: Word) -> Option<u32> {
        self.cells.get(&variable.cell()).copied()
    }

    /// Encoding by reference, with half the weight: 0 if it cannot be split.
    pub(super) fn split(&mut self, entry: u32) -> Reference {
        let reference = &mut self.imports[entry as usize].reference;
        let weight = reference.access.weight / 2;
        reference.access.weight -= weight;
        Reference { access: Access { weight, ..reference.access }, ..*reference }
    }

    /// Encoding to access: the target of a read or a unification that is about to be sent. It takes a
    /// weight of 1, which is one byte and leaves the rest for splitting, or 0 if only 1 is left.
    #[inline]
    pub(super) fn access(&mut self, entry: u32) -> Reference {
        let Import { reference, has_zero_access, .. } = &mut self.imports[entry as usize];
        let weight = Weight::from(reference.access.weight > 1);
        reference.access.weight -= weight;
        if weight == 0 {
            *has_zero_access = true;
            self.zero_accesses = self.zero_accesses.wrapping_add(1);
        }
        Reference { access: Access { weight, ..reference.access }, ..*reference }
    }

    /// The cell ceases to be an external reference. Gives all the weight that the entry had.
    pub(super) unsafe fn detach(&mut self, entry: u32) -> Reference {
        let import = &mut self.imports[entry as usize];
        let reference = import.reference;
        import.reference.access.weight = 0;
        if let Some(variable) = import.variable.take() {
            self.cells.remove(&variable.cell());
            if !reference.is_single {
                self.imported.remove(&(reference.node, reference.access.entry));
            }
        }
        if !import.is_being_read {
            self.imports.remove(entry as usize);
        }
        reference
    }

    /// What a collection has to keep. An external reference cell is kept only until its answer comes.
    pub fn roots(&mut self) -> impl Iterator<Item = &mut Word> {
        let awaited = self
            .imports
            .iter_mut()
            .filter(|(_, import)| import.is_being_read)
            .filter_map(|(_, import)| import.variable.as_mut());
        self.exports.iter_mut().map(|(_, export)| &mut export.term).chain(awaited)
    }

    pub fn exported_terms(&self) -> impl Iterator<Item = Word> {
        self.exports.iter().map(|(_, export)| export.term)
    }

    /// Brings the tables up to date with a collection, which has `moved` the cells that are still in
    /// use. Gives the references that are to be released.
    pub(super) unsafe fn rehash(&mut self, moved: impl Fn(Word) -> Option<Word>) -> Vec<Reference> {
        let (mut unused, mut cells) = (Vec::new(), std::mem::take(&mut self.cells));
        cells.clear();
        for (entry, import) in &mut self.imports {
            let Some(variable) = &mut import.variable else { continue };
            match if import.is_being_read { Some(*variable) } else { moved(*variable) } {
                Some(new) => {
                    *variable = new;
                    cells.insert(new.cell(), entry as u32);
                }
                None => unused.push(entry as u32),
            }
        }
        let released = unused.into_iter().map(|entry| self.detach(entry)).collect();
        self.cells = cells;
        self.exported.clear();
        for (entry, export) in &mut self.exports {
            // Two entries may have come to hold one term, and one of them is enough to find.
            export.is_hashed = export.is_hashed
                && export.term.is_pointer()
                && !self.exported.contains_key(&export.term.cell());
            if export.is_hashed {
                self.exported.insert(export.term.cell(), entry as u32);
            }
        }
        self.recount();
        released
    }
}
