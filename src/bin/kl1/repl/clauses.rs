//! The clauses that have been typed at the prompt.

use kl1::Source;

use crate::advice::trace_names;

/// The name that messages give these clauses, as they do a file.
pub const SOURCE_NAME: &str = "prompt";

#[derive(Clone, Default)]
pub struct Clauses {
    /// Each predicate, as `name/arity`, and its text, since its clauses must be together.
    predicates: Vec<(String, String)>,
}

impl Clauses {
    pub fn is_empty(&self) -> bool {
        self.predicates.is_empty()
    }

    /// Puts `text` after the clauses that `predicate` has.
    pub fn add(&mut self, predicate: &str, text: &str) {
        match self.predicates.iter_mut().find(|(name, _)| name == predicate) {
            Some((_, clauses)) => clauses.extend([text, "\n"]),
            None => self.predicates.push((predicate.into(), format!("{text}\n"))),
        }
    }

    /// Drops the predicates that are `name` or `name/arity`, and tells whether there were any.
    pub fn forget(&mut self, name: &str) -> bool {
        let before = self.predicates.len();
        self.predicates.retain(|(each, _)| !trace_names(&format!(":{each}"))[..2].contains(&name));
        self.predicates.len() < before
    }

    pub fn source(&self, module: &str) -> Source {
        let text: String = self.predicates.iter().map(|(_, text)| &text[..]).collect();
        Source::extending(module, SOURCE_NAME, text)
    }
}
