//! The atom table.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use kl1b::Name;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::atom_order::FIRST_ATOMS;
use crate::abi::Atom;

/// About what an atom takes besides its name.
const ENTRY_WORDS: usize = 16;

struct Entry {
    name: Name,
    hash: u64,
}

/// Atoms are never removed, and are read without a lock.
pub struct Atoms {
    entries: boxcar::Vec<Entry>,
    numbers: Mutex<FxHashMap<Name, Atom>>,
    words: AtomicUsize,
}

impl Atoms {
    pub(super) fn new() -> Self {
        let atoms = Self {
            entries: boxcar::Vec::new(),
            numbers: Mutex::default(),
            words: AtomicUsize::new(0),
        };
        for name in FIRST_ATOMS.split_ascii_whitespace() {
            atoms.intern(name.as_bytes());
        }
        atoms
    }

    pub fn intern(&self, name: &[u8]) -> Atom {
        let mut numbers = self.numbers.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(&atom) = numbers.get(name) {
            return atom;
        }
        let entry = Entry { name: name.into(), hash: FxBuildHasher.hash_one(name) };
        self.words.fetch_add(ENTRY_WORDS + name.len() / 8, Ordering::Relaxed);
        let name = entry.name.clone();
        let atom = Atom(self.entries.push(entry) as u32);
        numbers.insert(name, atom);
        atom
    }

    pub(crate) fn count(&self) -> u32 {
        self.entries.count() as u32
    }

    /// About how much memory the table takes.
    pub(crate) fn words(&self) -> usize {
        self.words.load(Ordering::Relaxed)
    }

    pub fn name(&self, atom: Atom) -> &[u8] {
        self.entries[atom.0 as usize].name.as_bytes()
    }

    /// A hash of the name alone, so that it is the same in every run and on every node.
    pub(crate) fn hash(&self, atom: Atom) -> u64 {
        self.entries[atom.0 as usize].hash
    }
}
