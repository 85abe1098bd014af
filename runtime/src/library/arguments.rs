//! How native predicates check their arguments and wait for the insides of them.

use kl1b::PredicateName;
use smallvec::SmallVec;

use super::call::{Builtin, Call, Done, Stop, builtin};
use crate::abi::Atom;
use crate::abi::word::WORD_BYTES;
use crate::goals::FaultKind;
use crate::program::ProcedureRef;
use crate::term::{Extent, Finding, Owned, Term, Text, View, Walk};

pub(super) fn type_error(detail: impl Into<Box<str>>) -> Stop {
    Stop::error(FaultKind::Type, detail)
}

pub(super) fn expected(what: &str) -> Stop {
    type_error(format!("expected {what}"))
}

/// A number that the library has stored in an argument of one of its own goals.
pub(super) fn own_number<'c>(argument: impl Into<Term<'c>>) -> i64 {
    argument.into().as_integer().expect("the library stores an integer here")
}

/// A walk that has come this far is not begun again for each variable that it has to wait for.
const STEPS_WORTH_KEEPING: usize = 64;
const STEPS_BETWEEN_CHECKS: usize = 1 << 17;
/// A term of this many parts is looked at recursively.
const SMALL_TERM: usize = 200;

static AWAIT_SPINE: Builtin = builtin("$runtime", "await_list", "??", await_spine).daemon();
static AWAIT_WHOLE: Builtin = builtin("$runtime", "await_terms", "??", await_whole).daemon();

/// Reads a term and every part of it, as those come to be bound.
pub(crate) static FETCH: Builtin = builtin("$runtime", "fetch", "+", |call, arguments| {
    let mut walk = Walk::new(arguments[0].share(), Extent::Whole);
    while let Some(Finding::Variable(variable)) = call.continue_walk(&mut walk)? {
        call.spawn(call.procedure(), [variable])?;
    }
    Ok(())
})
.daemon();

/// Binds the second argument once the list is complete.
fn await_spine<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let mut walk = Walk::new(arguments[0].share(), Extent::Spine);
    if let Some(Finding::Variable(variable)) = call.continue_walk(&mut walk)? {
        arguments[0] = variable.into();
        return Err(call.wait_for(variable));
    }
    call.unify(arguments[1].share(), Term::NIL);
    Ok(())
}

/// Binds the second argument once each term of the list is ground.
fn await_whole<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    while let View::List(term, rest) = arguments[0].share().view() {
        let mut walk = Walk::new(term, Extent::Whole);
        match call.continue_walk(&mut walk)? {
            None => arguments[0] = rest.into(),
            Some(Finding::Variable(variable)) => {
                let parts: Vec<Term> = [variable].into_iter().chain(walk.remaining()).collect();
                arguments[0] = call.list(parts, rest);
                return Err(call.wait_for(variable));
            }
            Some(_) => break,
        }
    }
    call.unify(arguments[1].share(), Term::NIL);
    Ok(())
}

/// Each of these waits for its term, and is an error if that is not what its name says.
impl<'c> Call<'c> {
    #[inline]
    pub(super) fn integer_of(&mut self, term: impl Into<Term<'c>>) -> Done<i64> {
        let term = self.bound(term)?;
        term.as_integer().ok_or_else(|| self.mismatch("an integer", term))
    }

    /// An integer from 0 to `most`.
    pub(super) fn index_of(&mut self, term: impl Into<Term<'c>>, most: usize) -> Done<usize> {
        let term = term.into();
        let index = usize::try_from(self.integer_of(term)?).ok().filter(|&index| index <= most);
        index.ok_or_else(|| match most {
            usize::MAX => self.mismatch("an integer that is not negative", term),
            _ => self.mismatch(&format!("an integer from 0 to {most}"), term),
        })
    }

    pub(super) fn float_of(&mut self, term: impl Into<Term<'c>>) -> Done<f64> {
        let term = self.bound(term)?;
        match term.view() {
            View::Float(value) => Ok(value),
            _ => Err(self.mismatch("a float", term)),
        }
    }

    #[inline]
    pub(super) fn atom_of(&mut self, term: impl Into<Term<'c>>) -> Done<Atom> {
        let term = self.bound(term)?;
        term.word().as_atom().ok_or_else(|| self.mismatch("an atom", term))
    }

    pub(super) fn string_of(&mut self, term: impl Into<Term<'c>>) -> Done<Text<'c>> {
        let term = self.bound(term)?;
        match term.view() {
            View::String(string) => {
                // Whoever asks for a string is about to read it.
                self.charge_reading(term, string.length() / WORD_BYTES);
                Ok(string)
            }
            _ => Err(self.mismatch("a string", term)),
        }
    }

    pub(super) fn bytes_of(&mut self, term: impl Into<Term<'c>>) -> Done<Vec<u8>> {
        self.string_of(term).map(Text::to_vec)
    }

    /// The name and arguments of an atom or a functor structure.
    pub(super) fn form_of(
        &mut self,
        term: impl Into<Term<'c>>,
    ) -> Done<(Atom, SmallVec<[Term<'c>; 4]>)> {
        let term = self.bound(term)?;
        match term.view() {
            View::Atom(name) => Ok((name, SmallVec::new())),
            View::Functor(name, fields) => Ok((name, fields.collect())),
            _ => Err(self.mismatch("an atom or a functor structure", term)),
        }
    }

    /// The elements of a list, once it is complete to that extent.
    pub(super) fn elements_of(
        &mut self,
        list: impl Into<Term<'c>>,
        extent: Extent,
    ) -> Done<Vec<Term<'c>>> {
        let (mut list, mut elements) = (list.into(), Vec::with_capacity(16));
        self.complete(list, extent)?;
        while let Some((car, cdr)) = list.as_list() {
            elements.push(car);
            list = cdr;
        }
        if list.is_nil() {
            Ok(elements)
        } else {
            Err(self.mismatch("a list that ends in []", list))
        }
    }

    pub(super) fn procedure_named(
        &self,
        module: Atom,
        name: Atom,
        arity: usize,
    ) -> Done<ProcedureRef> {
        let image = self.program();
        let name =
            PredicateName::new(image.atoms.name(module), image.atoms.name(name), arity as u32);
        image.resolve(&name).ok_or_else(|| type_error(format!("{name} is not defined")))
    }

    /// The next variable or cycle. A term that shares its parts may be larger as a tree than any
    /// memory, so the run's limits hold here too.
    pub(super) fn continue_walk(&mut self, walk: &mut Walk<'c>) -> Done<Option<Finding<'c>>> {
        loop {
            match self.advance(walk, STEPS_BETWEEN_CHECKS) {
                Some(Finding::TooLarge) if walk.steps.max(walk.bytes()) > self.max_heap_bytes() => {
                    return Err(Stop::heap_limit());
                }
                Some(Finding::TooLarge) if self.reached_limit().is_some() => {
                    return Err(Stop::Again);
                }
                Some(Finding::TooLarge) => {}
                finding => return Ok(finding),
            }
        }
    }

    /// Waits until `term` has no unbound variable within `extent`.
    pub(super) fn complete(&mut self, term: Term<'c>, extent: Extent) -> Done {
        let is_small_and_complete = match extent {
            _ if self.is_metered() => false,
            Extent::Spine => term.is_short_list(SMALL_TERM),
            Extent::Whole => term.is_small_and_ground(&mut { SMALL_TERM }),
        };
        if is_small_and_complete {
            return Ok(());
        }
        let mut walk = Walk::new(term, extent);
        let variable = match self.continue_walk(&mut walk)? {
            None => return Ok(()),
            Some(Finding::Variable(variable)) => variable,
            Some(_) => return Err(type_error("the term is cyclic")),
        };
        if walk.steps < STEPS_WORTH_KEEPING {
            return Err(self.wait_for(variable));
        }
        let (done, awaited) = self.variable();
        match extent {
            Extent::Spine => self.start(&AWAIT_SPINE, [variable.into(), done]),
            Extent::Whole => {
                let parts: Vec<Term> = [variable].into_iter().chain(walk.remaining()).collect();
                let parts = self.list(parts, Term::NIL);
                self.start(&AWAIT_WHOLE, [parts, done]);
            }
        }
        Err(self.wait_for(awaited.share()))
    }

    /// Waits until `term` has no unbound variable.
    pub fn ground(&mut self, term: Term<'c>) -> Done {
        if term.follow().has_cell() { self.complete(term, Extent::Whole) } else { Ok(()) }
    }
}
