//! What the variables of a clause stand for at compile time.

use super::path::Place;
use crate::collections::VariableMap;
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
pub struct Bindings(VariableMap<Meaning>);

impl Bindings {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Defines the free variable `free`. `meaning` must come from [`Self::resolve`], and must not
    /// be `free` itself.
    pub fn bind(&mut self, free: Variable, meaning: Meaning) {
        self.0.insert(free, meaning);
    }

    #[inline]
    pub fn resolve(&mut self, terms: &Terms, term: Term) -> Meaning {
        let Some(variable) = terms.variable(term) else { return Meaning::Term(term) };
        match self.0.get(variable) {
            None => Meaning::Free(variable),
            Some(Meaning::Free(_)) => self.follow_aliases(variable),
            Some(meaning) => meaning,
        }
    }

    fn follow_aliases(&mut self, first: Variable) -> Meaning {
        let mut meaning = Meaning::Free(first);
        while let Meaning::Free(variable) = meaning
            && let Some(next) = self.0.get(variable)
        {
            meaning = next;
        }
        // Shortening the chain keeps a long row of aliases linear.
        let mut alias = Meaning::Free(first);
        while let Meaning::Free(variable) = alias
            && let Some(next) = self.0.get(variable)
        {
            self.0.insert(variable, meaning);
            alias = next;
        }
        meaning
    }
}
