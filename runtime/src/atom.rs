//! The atom table.
//!
//! Atoms are in standard order by their numbers. The language leaves that order open, but what
//! programs print depends on it, so they are numbered as in KLIC: first the names that its library
//! knows, then those of each module as it is loaded, and then those that are made at run time.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{LazyLock, Mutex, PoisonError};

use kl1b::Name;
use rustc_hash::{FxBuildHasher, FxHashMap};

/// An atom's number in its table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Atom(pub u32);

impl Atom {
    pub const NIL: Self = Self(0);
    pub const DOT: Self = Self(1);
    pub const PLACEHOLDER: Self = Self(2);
    pub const OPAQUE: Self = Self(3);
}

const FIRST_ATOMS: &str = concat!("[] . $ $internal ", include_str!("first_atoms.txt"));

/// Words of KLIC's manual that it was seen to number before the other new names of a module.
const EARLY_WORDS: &str = "\
    builtin integer_arithmetics floating_arithmetics modulo and or exclusive_or shift_left \
    shift_right complement floating_point_add floating_point_power floating_point_sin \
    floating_point_to_integer current_node object atomic any bound hash compare current_priority \
    wait vector_element string_element interrupt e otherwise alternatively head cdr car inline \
    new generic lower_priority a clause priority node cons funct known other l x v f o goto \
    label execute proceed ext unify move r info class true functor_table merge g c key b \
    expanded unbound new_functor set_string_element set_vector_element new_string new_vector \
    string_less_than string_not_less_than code general was found end with";

pub(crate) fn rank_in_module(name: &Name) -> usize {
    static RANKS: LazyLock<FxHashMap<&[u8], usize>> =
        LazyLock::new(|| EARLY_WORDS.split(' ').map(str::as_bytes).zip(0..).collect());
    RANKS.get(name.as_bytes()).copied().unwrap_or(usize::MAX)
}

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
    pub(crate) fn new() -> Self {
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

    /// Depends on the name alone, so that it is the same in every run and on every node.
    pub(crate) fn hash(&self, atom: Atom) -> u64 {
        self.entries[atom.0 as usize].hash
    }
}
