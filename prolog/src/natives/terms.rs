//! Taking terms apart and making them.

use kl1_runtime::Atom;
use kl1_runtime::abi::word::MAX_FUNCTOR_ARITY;
use kl1_runtime::term::Term;
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::search::{Answer, Search, Setback, Shape};

/// The words that a new variable takes, with its slot and the field that holds it.
const VARIABLE_WORDS: usize = 5;

impl<'c> Search<'_, 'c> {
    pub fn structure(&mut self, name: Atom, arguments: &[Term<'c>]) -> Answer<'c> {
        if arguments.len() > MAX_FUNCTOR_ARITY {
            return Err(self.error("representation_error", "max_arity"));
        }
        let is_list = arguments.len() == 2 && self.name(name) == b"[|]";
        Ok(self.call.functor(if is_list { Atom::DOT } else { name }, arguments).share())
    }

    /// `goal` with more arguments, and without its module.
    pub fn extend_goal(&mut self, mut goal: Term<'c>, more: &[Term<'c>]) -> Answer<'c> {
        let mut path = Default::default();
        loop {
            match self.resolve_on(goal, &mut path)?.1 {
                Shape::Atom(name) => return self.structure(name, more),
                Shape::Compound(name, mut fields)
                    if fields.len() == 2 && self.name(name) == b":" =>
                {
                    goal = fields.nth(1).unwrap_or(goal)
                }
                Shape::Compound(name, fields) => {
                    return self.structure(
                        name,
                        &fields.chain(more.iter().copied()).collect::<SmallVec<[_; 12]>>(),
                    );
                }
                _ => return Err(self.type_error("callable", goal)),
            }
        }
    }

    pub fn argument(&mut self, position: Term<'c>, term: Term<'c>) -> Answer<'c> {
        let position = self.integer(position)?;
        let Shape::Compound(_, mut fields) = self.shape(term) else {
            return Err(self.type_error("compound", term));
        };
        let index = usize::try_from(position - 1).ok().filter(|&index| index < fields.len());
        index.and_then(|index| fields.nth(index)).ok_or(Setback::Fail)
    }

    pub fn name_of(&mut self, term: Term<'c>) -> Answer<'c> {
        Ok(match self.resolve(term) {
            (_, Shape::Compound(Atom::DOT, fields)) if fields.len() == 2 => {
                self.call.atom_named("[|]")
            }
            (_, Shape::Compound(name, _)) => Term::atom(name),
            (_, Shape::Variable(_)) => return Err(self.type_error("nonvar", term)),
            (atomic, _) => atomic,
        })
    }

    pub fn arity_of(&self, term: Term<'c>) -> Term<'c> {
        Term::integer(if let Shape::Compound(_, fields) = self.shape(term) {
            fields.len() as i64
        } else {
            0
        })
    }

    fn fresh_variables(&mut self, count: usize) -> Answer<'c, Vec<Term<'c>>> {
        self.afford(count.saturating_mul(VARIABLE_WORDS))?;
        self.spend(count)?;
        let first = self.take_variables(count)?;
        Ok((first..first + count).map(|index| self.variable(index)).collect())
    }

    /// The name for a term of this `arity`, or `None` if that is 0 and the term is `name` itself.
    fn principal(&mut self, name: Term<'c>, arity: usize) -> Answer<'c, Option<Atom>> {
        match self.shape(name) {
            Shape::Variable(_) | Shape::Compound(..) => Err(self.type_error("atomic", name)),
            _ if arity == 0 => Ok(None),
            Shape::Atom(name) => Ok(Some(name)),
            _ => Err(self.type_error("callable", name)),
        }
    }

    pub fn skeleton(&mut self, name: Term<'c>, arity: Term<'c>) -> Answer<'c> {
        let arity = self.natural(arity)?;
        let Some(atom) = self.principal(name, arity)? else { return Ok(name) };
        if arity > MAX_FUNCTOR_ARITY {
            return Err(self.error("representation_error", "max_arity"));
        }
        let arguments = self.fresh_variables(arity)?;
        self.structure(atom, &arguments)
    }

    /// The arguments as a list.
    pub fn take_apart(&mut self, term: Term<'c>) -> Term<'c> {
        let Shape::Compound(_, fields) = self.shape(term) else { return Term::NIL };
        fields.rev().fold(Term::NIL, |rest, field| self.cons(field, rest))
    }

    pub fn put_together(&mut self, list: Term<'c>) -> Answer<'c> {
        let [name, ref arguments @ ..] = self.elements(list)?[..] else {
            return Err(self.culprit("domain_error", "non_empty_list", list));
        };
        match self.principal(name, arguments.len()) {
            Ok(Some(atom)) => self.structure(atom, arguments),
            Ok(None) => Ok(name),
            Err(_) => {
                Err(self.type_error(if arguments.is_empty() { "atomic" } else { "atom" }, name))
            }
        }
    }

    /// `[Length|End]` of a list as far as it goes.
    pub fn measure(&mut self, list: Term<'c>) -> Answer<'c> {
        let mut length = 0;
        let end = self.prefix(list, |_| length += 1)?;
        Ok(self.cons(Term::integer(length), end))
    }

    pub fn fresh_list(&mut self, length: Term<'c>) -> Answer<'c> {
        let length = self.natural(length)?;
        self.fresh_variables(length).map(|variables| self.list(&variables))
    }

    pub fn variables_list(&mut self, term: Term<'c>) -> Answer<'c> {
        let (mut seen, mut variables) = (FxHashSet::default(), Vec::new());
        self.any_variable(term, |index, variable| {
            variables.extend(seen.insert(index).then_some(variable));
            false
        })?;
        Ok(self.list(&variables))
    }
}
