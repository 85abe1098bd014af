//! The atom table.

use std::hash::BuildHasher;
use std::sync::{Mutex, PoisonError};

use kl1b::Name;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::atom_order::FIRST_ATOMS;
use crate::abi::Atom;
use crate::memory::Account;

/// About what an atom takes besides its name.
const ENTRY_BYTES: usize = 128;

struct Entry {
    name: Name,
    hash: u64,
}

/// Atoms are never removed, and are read without a lock.
pub struct Atoms {
    entries: boxcar::Vec<Entry>,
    numbers: Mutex<FxHashMap<Name, Atom>>,
    /// The atoms that were made at run time.
    account: Account,
}

impl Atoms {
    pub(super) fn new() -> Self {
        let atoms = Self {
            entries: boxcar::Vec::new(),
            numbers: Mutex::default(),
            account: Account::default(),
        };
        for name in FIRST_ATOMS.split_ascii_whitespace() {
            atoms.intern_in_code(name.as_bytes());
        }
        atoms
    }

    /// The atom of a name that has come up at run time. A new one counts against the heap's limit.
    pub fn intern(&self, name: &[u8]) -> Atom {
        self.find_or_add(name, ENTRY_BYTES + name.len())
    }

    /// The atom of a name in code that is being loaded.
    pub(super) fn intern_in_code(&self, name: &[u8]) -> Atom {
        self.find_or_add(name, 0)
    }

    fn find_or_add(&self, name: &[u8], cost: usize) -> Atom {
        let mut numbers = self.numbers.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(&atom) = numbers.get(name) {
            return atom;
        }
        let entry = Entry { name: name.into(), hash: FxBuildHasher.hash_one(name) };
        self.account.add(cost);
        let name = entry.name.clone();
        let atom = Atom(self.entries.push(entry) as u32);
        numbers.insert(name, atom);
        atom
    }

    /// Every number below this is an atom, once whoever is interning one has finished.
    pub fn count(&self) -> u32 {
        self.entries.count() as u32
    }

    pub(crate) fn account(&self) -> &Account {
        &self.account
    }

    #[inline]
    pub fn name(&self, atom: Atom) -> &[u8] {
        self.entries[atom.0 as usize].name.as_bytes()
    }

    /// A hash of the name alone, so that it is the same in every run and on every node.
    pub(crate) fn hash(&self, atom: Atom) -> u64 {
        self.entries[atom.0 as usize].hash
    }
}
