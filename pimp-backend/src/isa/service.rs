//! What `Call` can ask of the runtime.

use kl1_runtime::abi::entry::Entry;

use super::opcode::named;

named! {
    /// A service of the runtime that the ABI has no entry point for, because the JIT needs none.
    Request {
        /// Returns to the scheduler.
        Schedule,
        /// Unifies two terms, for the line that the calling code comes from.
        Unify,
        /// Hooks a goal record on the suspension stack, or reports why no clause was chosen.
        Suspend,
        /// Makes a goal record ready, with a placement and its operand.
        Enqueue,
        /// Reclaims a structure whose size the code does not know.
        Collect,
        /// Gives an argument of a term, or `UNB` if it has no such argument.
        Argument,
        /// Gives the arity of a term's principal functor.
        Arity,
        /// Builds a structure of a literal's shape, from the words above the suspension stack.
        Pack,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Service {
    Request(Request),
    /// Any entry point of the ABI.
    Entry(Entry),
}

impl Service {
    pub fn all() -> impl Iterator<Item = Self> {
        (0..).map_while(Self::numbered)
    }

    #[inline]
    pub fn numbered(number: usize) -> Option<Self> {
        match number.checked_sub(Request::ALL.len()) {
            None => Some(Self::Request(Request::ALL[number])),
            Some(index) => Entry::ALL.get(index).copied().map(Self::Entry),
        }
    }

    pub fn number(self) -> usize {
        match self {
            Self::Request(request) => request as usize,
            Self::Entry(entry) => Request::ALL.len() + entry as usize,
        }
    }
}

impl std::fmt::Display for Service {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Request(request) => write!(f, "{request:?}"),
            Self::Entry(entry) => write!(f, "runtime.{entry:?}"),
        }
    }
}
