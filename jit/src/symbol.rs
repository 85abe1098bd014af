//! The addresses that host code holds, in a form that another process can look up.

use std::sync::LazyLock;

use kl1_runtime::abi::Word;
use kl1_runtime::abi::entry::Entry;
use kl1_runtime::{Image, ProcedureRef};
use serde::{Deserialize, Serialize};

use crate::{tiering, trampoline};

/// The address that compiled code calls for each entry point of the runtime, by its index.
pub(crate) static ENTRY_POINTS: LazyLock<Vec<usize>> = LazyLock::new(|| {
    let address = |&entry| match entry {
        Entry::Leave => tiering::leave as *const () as usize,
        _ => kl1_runtime::entry_address(entry),
    };
    Entry::ALL.iter().map(address).collect()
});

/// Cranelift's namespace for symbols, beside those of a module's functions and data.
pub(crate) const NAMESPACE: u32 = 2;

/// Something outside the code, with its procedure of type `P` and its literal of type `L`.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Symbol<P = ProcedureRef, L = Word> {
    Procedure(P),
    /// The counters of `--profile`.
    Reductions(P),
    Suspensions(P),
    /// A literal that is a pointer, with its tag and its MRB.
    Literal(L),
    EntryPoint(usize),
    /// The table [`ENTRY_POINTS`].
    EntryPoints,
    /// The assembly that [`trampoline`] jumps to.
    Trampoline,
}

/// A symbol that names its procedure by number, and its literal by its place among the image's.
pub(crate) type SavedSymbol = Symbol<u32, u64>;

impl<P, L> Symbol<P, L> {
    fn map<Q, M>(
        self,
        procedure: impl FnOnce(P) -> Q,
        literal: impl FnOnce(L) -> Option<M>,
    ) -> Option<Symbol<Q, M>> {
        Some(match self {
            Self::Procedure(each) => Symbol::Procedure(procedure(each)),
            Self::Reductions(each) => Symbol::Reductions(procedure(each)),
            Self::Suspensions(each) => Symbol::Suspensions(procedure(each)),
            Self::Literal(each) => Symbol::Literal(literal(each)?),
            Self::EntryPoint(index) => Symbol::EntryPoint(index),
            Self::EntryPoints => Symbol::EntryPoints,
            Self::Trampoline => Symbol::Trampoline,
        })
    }
}

impl Symbol {
    pub fn address(self) -> u64 {
        match self {
            Self::Procedure(procedure) => procedure.address(),
            Self::Reductions(procedure) => procedure.counts.reductions.as_ptr() as u64,
            Self::Suspensions(procedure) => procedure.counts.suspensions.as_ptr() as u64,
            Self::Literal(literal) => literal.bits(),
            Self::EntryPoint(index) => ENTRY_POINTS[index] as u64,
            Self::EntryPoints => ENTRY_POINTS.as_ptr() as u64,
            Self::Trampoline => trampoline::assembly(&ENTRY_POINTS).unwrap_or(0),
        }
    }

    pub fn saved(self, image: &Image) -> Option<SavedSymbol> {
        self.map(|procedure| procedure.number, |literal| image.place_of_literal(literal))
    }
}

impl SavedSymbol {
    /// The symbol in an image that was loaded as the one was that it is from.
    pub fn found_in(self, image: &Image) -> Option<Symbol> {
        self.map(|number| image.procedure(number), |place| image.literal_at(place))
    }
}
