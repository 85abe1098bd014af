//! Terms that come from KL1 or go to it. There a variable of Prolog is a vector of one element, its name.

use kl1_runtime::term::{Term, View};
use rustc_hash::FxHashMap;

use super::copy::{Copier, Renaming};
use super::search::{Answer, Path, Search, Setback};

#[derive(Default)]
struct Import<'c> {
    variables: FxHashMap<u64, Term<'c>>,
    copies: FxHashMap<u64, Term<'c>>,
}

impl<'c> Import<'c> {
    fn term(&mut self, search: &mut Search<'_, 'c>, term: Term<'c>, path: Path) -> Answer<'c> {
        let (term, reserved) = (search.call.bound(term)?, search.unbound());
        search.spend(1)?;
        let name = match term.view() {
            View::Atom(name) | View::Functor(name, _) if reserved.is(Term::atom(name)) => {
                return Err(search.error("representation_error", "reserved_atom"));
            }
            View::Integer(_) | View::Float(_) | View::Atom(_) | View::String(_) => return Ok(term),
            View::Functor(name, _) => name,
            View::List(..) => kl1_runtime::Atom::DOT,
            View::Vector(vector) if vector.length() == 1 => {
                let (name, index) =
                    (search.call.bound(vector.elements()[0])?, search.next + self.variables.len());
                if name.has_cell() {
                    return Err(search.error("representation_error", "variable_name"));
                }
                return Ok(*self
                    .variables
                    .entry(name.word().bits())
                    .or_insert_with(|| search.variable(index)));
            }
            _ => return Err(search.error("representation_error", "prolog_term")),
        };
        // The reserved atom stands for a copy that is not finished.
        if let Some(&copy) = self.copies.get(&term.address()) {
            return if copy.is(reserved) { Err(search.cyclic()) } else { Ok(copy) };
        }
        self.copies.insert(term.address(), reserved);
        let fields: Vec<Term> = path.descend(|path| {
            term.fields().map(|field| self.term(search, field, path)).collect::<Answer<_>>()
        })?;
        let is_same = term.fields().zip(&fields).all(|(old, new)| old.is(*new));
        let copy = if is_same { term } else { search.call.functor(name, fields).share() };
        self.copies.insert(term.address(), copy);
        Ok(copy)
    }
}

impl<'c> Search<'_, 'c> {
    /// Waits until all of `term` is there.
    pub fn import(&mut self, term: Term<'c>) -> Answer<'c> {
        let mut import = Import::default();
        let copy = import.term(self, term, Path::default())?;
        self.take_variables(import.variables.len()).map(|_| copy)
    }

    pub fn export(&mut self, term: Term<'c>) -> Result<Term<'c>, Setback<'c>> {
        self.effect()?;
        let mut renaming = Renaming::default();
        let name = |search: &mut Search<'_, 'c>, index, _| {
            renaming.of(index, |number| search.call.vector([Term::integer(number as i64)]).share())
        };
        Copier::resolving(|_| true).copy(self, term, name)
    }
}
