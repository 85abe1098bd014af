//! What the variables of a clause stand for at compile time.

use rustc_hash::FxHashMap;

use super::path::Place;
use crate::term::{Term, Terms, Variable};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Meaning {
    /// A variable that nothing has defined.
    Free(Variable),
    Place(Place),
    /// A constant or a structure of the source.
    Term(Term),
}

#[derive(Default)]
pub struct Bindings(FxHashMap<Variable, Meaning>);

impl Bindings {
    /// Defines the free variable `free`. `meaning` must come from [`Self::resolve`], and must not
    /// be `free` itself.
    pub fn bind(&mut self, free: Variable, meaning: Meaning) {
        self.0.insert(free, meaning);
    }

    pub fn resolve(&mut self, terms: &Terms, term: Term) -> Meaning {
        let Some(first) = terms.variable(term) else { return Meaning::Term(term) };
        let mut meaning = Meaning::Free(first);
        while let Meaning::Free(variable) = meaning
            && let Some(&next) = self.0.get(&variable)
        {
            meaning = next;
        }
        // Shortening the chain keeps a long row of aliases linear.
        let mut alias = Meaning::Free(first);
        while let Meaning::Free(variable) = alias
            && let Some(next) = self.0.get_mut(&variable)
        {
            alias = std::mem::replace(next, meaning);
        }
        meaning
    }
}
