//! What a token or a field of structure memory holds.

use kl1_prolog::term::{CONS, NIL, Name};
use rustc_hash::FxHashMap;

/// An index into [`Symbols`].
pub type Symbol = u32;

/// What a structure has somewhere inside it, so that most need not be looked into.
pub mod flags {
    pub const UNBOUND: u8 = 1;
    pub const SHARED: u8 = 2;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    Fail,
    /// An error of arithmetic, by its number. It is raised only once the goals before it have succeeded.
    Error(u32),
    /// A variable that occurs nowhere else, and so needs no name.
    Unbound,
    Shared(u64),
    Integer(i64),
    /// By its bits.
    Float(u64),
    Atom(Symbol),
    /// A cell has two fields. A term of more arguments has its first, and a structure [`REST`] of the others.
    Structure {
        cell: u32,
        functor: Symbol,
        flags: u8,
    },
    /// The ends of a stream.
    Head(u32),
    Tail(u32),
    Semaphore(u32),
    /// A process that is being given its arguments.
    Process(u32),
}

/// The empty list and the empty environment, and the signal that all has gone well.
pub const EMPTY: Value = Value::Atom(0);
pub const LIST: Symbol = 1;
/// The functor of the later arguments of a term, of a solution's instances, and of the cells of an environment.
pub const REST: Symbol = 2;
pub const REST_NAME: &str = "$V";

impl Value {
    pub fn has_failed(self) -> bool {
        matches!(self, Self::Fail | Self::Error(_))
    }

    pub fn flags(self) -> u8 {
        match self {
            Self::Unbound => flags::UNBOUND,
            Self::Shared(_) => flags::SHARED,
            Self::Structure { flags, .. } => flags,
            _ => 0,
        }
    }

    pub fn has(self, flag: u8) -> bool {
        self.flags() & flag != 0
    }

    pub fn signal(holds: bool) -> Self {
        if holds { EMPTY } else { Self::Fail }
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Entry {
    pub name: Name,
    pub arity: usize,
    pub is_string: bool,
}

/// The atoms, strings and functors of a program.
pub struct Symbols {
    entries: Vec<Entry>,
    numbers: FxHashMap<Entry, Symbol>,
}

impl Default for Symbols {
    fn default() -> Self {
        let mut symbols = Self { entries: Vec::new(), numbers: FxHashMap::default() };
        [(NIL, 0), (CONS, 2), (REST_NAME, 2)]
            .into_iter()
            .for_each(|(name, arity)| _ = symbols.functor(name, arity));
        symbols
    }
}

impl Symbols {
    pub fn intern(&mut self, entry: Entry) -> Symbol {
        *self.numbers.entry(entry).or_insert_with_key(|entry| {
            self.entries.push(entry.clone());
            self.entries.len() as Symbol - 1
        })
    }

    pub fn functor(&mut self, name: &str, arity: usize) -> Symbol {
        self.intern(Entry {
            name: name.into(),
            arity: if name == REST_NAME { 2 } else { arity },
            is_string: false,
        })
    }
}

impl std::ops::Index<Symbol> for Symbols {
    type Output = Entry;

    fn index(&self, symbol: Symbol) -> &Entry {
        &self.entries[symbol as usize]
    }
}
