//! How native predicates check their arguments and wait for the insides of them.

use crate::abi::{Kind, Word};
use crate::term::{Extent, Finding, View, Walk};
use crate::{Atom, FaultKind, Limit, Native, Outcome, Processor, Stop, Store};

pub(crate) type Done<T = ()> = Result<T, Stop>;

pub(crate) fn type_error(detail: impl Into<Box<str>>) -> Stop {
    Stop::error(FaultKind::Type, detail)
}

pub(crate) fn expected(what: &str) -> Stop {
    type_error(format!("expected {what}"))
}

/// A walk that has come this far is not begun again for each variable that it has to wait for.
const STEPS_WORTH_KEEPING: usize = 64;
const STEPS_BETWEEN_CHECKS: usize = 1 << 20;

static AWAIT_SPINE: Native = Native::new("$runtime", "await_list", "??", await_spine).daemon();
static AWAIT_WHOLE: Native = Native::new("$runtime", "await_terms", "??", await_whole).daemon();

/// Reads a term and every part of it, as those come to be bound.
pub(crate) static FETCH: Native = Native::new("$runtime", "fetch", "+", |pe, arguments| {
    let mut walk = Walk::new(arguments[0], Extent::Whole);
    while let Some(Finding::Variable(variable)) = pe.continue_walk(&mut walk)? {
        pe.spawn(pe.running_native, &[variable]);
    }
    Ok(())
})
.daemon();

/// Binds the second argument once the list is complete.
fn await_spine(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    if let Some(Finding::Variable(variable)) =
        Walk::new(arguments[0], Extent::Spine).next(usize::MAX)
    {
        arguments[0] = variable;
        return Err(pe.wait_for(variable));
    }
    pe.unify_here(arguments[1], Word::NIL);
    Ok(())
}

/// Binds the second argument once each term of the list is ground.
fn await_whole(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    while let View::List(term, rest) = arguments[0].view() {
        let mut walk = Walk::new(term, Extent::Whole);
        match pe.continue_walk(&mut walk)? {
            None => arguments[0] = rest,
            Some(Finding::Variable(variable)) => {
                let parts: Vec<Word> = [variable].into_iter().chain(walk.remaining()).collect();
                arguments[0] = pe.list(&parts, rest);
                return Err(pe.wait_for(variable));
            }
            Some(_) => break,
        }
    }
    pe.unify_here(arguments[1], Word::NIL);
    Ok(())
}

impl Processor {
    pub(crate) fn atom_named(&self, name: &str) -> Word {
        Word::atom(self.image.atoms.intern(name.as_bytes()))
    }

    pub(crate) fn compound(&mut self, name: &str, arguments: &[Word]) -> Word {
        self.functor(self.image.atoms.intern(name.as_bytes()), arguments)
    }

    pub(crate) fn integer_of(&mut self, term: Word) -> Done<i64> {
        self.bound(term)?.as_integer().ok_or_else(|| expected("an integer"))
    }

    /// An integer from 0 to `most`.
    pub(crate) fn index_of(&mut self, term: Word, most: usize) -> Done<usize> {
        let index = usize::try_from(self.integer_of(term)?).ok().filter(|&index| index <= most);
        index.ok_or_else(|| expected(&format!("an integer from 0 to {most}")))
    }

    pub(crate) fn float_of(&mut self, term: Word) -> Done<f64> {
        self.bound(term)?.as_float().ok_or_else(|| expected("a float"))
    }

    pub(crate) fn atom_of(&mut self, term: Word) -> Done<Atom> {
        self.bound(term)?.as_atom().ok_or_else(|| expected("an atom"))
    }

    pub(crate) fn string_of(&mut self, term: Word) -> Done<Word> {
        Some(self.bound(term)?)
            .filter(|term| term.has_header(Kind::String))
            .ok_or_else(|| expected("a string"))
    }

    pub(crate) fn bytes_of(&mut self, term: Word) -> Done<Vec<u8>> {
        self.string_of(term).map(Word::bytes)
    }

    /// The name and arguments of an atom or a functor structure.
    pub(crate) fn form_of(&mut self, term: Word) -> Done<(Atom, smallvec::SmallVec<[Word; 4]>)> {
        match self.bound(term)?.view() {
            View::Atom(name) => Ok((name, smallvec::SmallVec::new())),
            View::Functor(name, fields) => Ok((name, fields.collect())),
            _ => Err(expected("an atom or a functor structure")),
        }
    }

    /// The elements of a list, once it is complete to that extent.
    pub(crate) fn elements_of(&mut self, mut list: Word, extent: Extent) -> Done<Vec<Word>> {
        self.complete(list, extent)?;
        let mut elements = Vec::new();
        while let View::List(car, cdr) = list.view() {
            elements.push(car);
            list = cdr;
        }
        if list.follow().bare() == Word::NIL {
            Ok(elements)
        } else {
            Err(expected("a list that ends in []"))
        }
    }

    /// The next variable or cycle. A term that shares its parts may be larger as a tree than any
    /// memory, so the run's limits hold here too.
    pub(crate) fn continue_walk(&mut self, walk: &mut Walk) -> Done<Option<Finding>> {
        loop {
            match walk.next(walk.steps + STEPS_BETWEEN_CHECKS) {
                Some(Finding::TooLarge) if walk.steps > self.settings.max_heap => {
                    return Err(self.halt(Outcome::Limit(Limit::Heap)));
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
    pub(crate) fn complete(&mut self, term: Word, extent: Extent) -> Done {
        let mut walk = Walk::new(term, extent);
        let variable = match self.continue_walk(&mut walk)? {
            None => return Ok(()),
            Some(Finding::Variable(variable)) => variable,
            Some(_) => return Err(type_error("the term is cyclic")),
        };
        if walk.steps < STEPS_WORTH_KEEPING {
            return Err(self.wait_for(variable));
        }
        let done = self.variable();
        match extent {
            Extent::Spine => self.spawn_native(&AWAIT_SPINE, &[variable, done]),
            Extent::Whole => {
                let parts: Vec<Word> = [variable].into_iter().chain(walk.remaining()).collect();
                let parts = self.list(&parts, Word::NIL);
                self.spawn_native(&AWAIT_WHOLE, &[parts, done]);
            }
        }
        Err(self.wait_for(done))
    }
}
