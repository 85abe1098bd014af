//! The store of a search as a native sees it, the terms that it gives meaning to, and ISO's errors.

use kl1_runtime::library::{Call, Done, Stop};
use kl1_runtime::term::{Elements, Fields, Owned, Slots, Term, Text, View};
use kl1_runtime::{Atom, FaultKind};

use crate::term::RESERVED;

/// The first elements of a store, as `machine.kl1` lays them out. The variables come after them.
#[derive(Clone, Copy)]
pub enum Slot {
    /// The atom that an unbound variable holds.
    Unbound,
    /// The failures that are left before the search looks for an idle processor.
    Ticks,
    /// The integer 0, or for a task `task(Control, Outcome)`.
    Role,
    /// The cells that wait for solutions.
    Port,
    /// The declared operators, the newest first.
    Operators,
    /// How many bags are open, the items of the innermost, and a list of those of the others.
    Bags,
    Items,
    OuterItems,
    Ball,
    Racer,
    /// The column of the output.
    Column,
    /// For each `with_output_to/2` that is running, the column before it and the strings so far, the newest first.
    Captures,
    /// How many solutions have been printed.
    Solved,
}

pub const FIRST_VARIABLE: usize = Slot::Solved as usize + 1;
const STEPS_BETWEEN_CHECKS: usize = 1 << 16;
/// A task leaves anything of more words than this to the leader, since its branch may never be reached.
const LARGEST_IN_TASK: usize = 1 << 16;

/// Why a request has no value.
pub enum Setback<'c> {
    Fail,
    /// The first argument of an `error/2`.
    Error(Term<'c>),
    /// It is to be made again: once there is room for this many variables, or if that is 0, by the leader.
    Pause(usize),
    Stop(Box<Stop>),
}

impl From<Stop> for Setback<'_> {
    fn from(stop: Stop) -> Self {
        Self::Stop(stop.into())
    }
}

pub type Answer<'c, T = Term<'c>> = Result<T, Setback<'c>>;

/// The top of a term of Prolog.
pub enum Shape<'c> {
    Variable(usize),
    Integer(i64),
    Float(f64),
    Atom(Atom),
    String(Text<'c>),
    Compound(Atom, Fields<'c>),
    /// What only KL1 has.
    Foreign,
}

/// The way from a root to a subterm. Every cycle passes through a variable, so Brent's method finds it among those.
#[derive(Clone, Copy, Default)]
pub struct Path {
    variables: u32,
    mark: u32,
    depth: u32,
}

impl Path {
    /// The way on through a bound variable, unless that closes a cycle.
    #[inline]
    pub fn through(self, index: usize) -> Option<Self> {
        let variables = self.variables.wrapping_add(1);
        let mark = if variables.is_power_of_two() { index as u32 } else { self.mark };
        (index as u32 != self.mark).then_some(Self { variables, mark, ..self })
    }

    /// Runs one more level of a recursion, on more stack if need be.
    #[inline]
    pub fn descend<T>(self, level: impl FnOnce(Self) -> T) -> T {
        let path = Self { depth: self.depth.wrapping_add(1), ..self };
        if path.depth.is_multiple_of(32) { crate::descend(|| level(path)) } else { level(path) }
    }
}

#[inline]
pub fn index_of(term: Term) -> usize {
    term.as_integer().and_then(|value| value.try_into().ok()).unwrap_or(0)
}

pub struct Search<'a, 'c> {
    pub call: &'a mut Call<'c>,
    pub store: Slots<'c>,
    /// The index of the next variable, for the requests that make any.
    pub next: usize,
    /// The name of variables.
    pub marker: Atom,
    steps: usize,
}

impl<'a, 'c> Search<'a, 'c> {
    #[inline(always)]
    pub fn open(call: &'a mut Call<'c>, vector: &mut Owned<'c>) -> Done<Self> {
        if let Some(store) = call.slots(vector) {
            if let Some(View::Atom(marker)) = store.get(Slot::Unbound as usize).map(Term::view) {
                return Ok(Self { call, store, next: 0, marker, steps: 0 });
            }
            *vector = store.into_vector();
        }
        Err(Stop::error(FaultKind::Type, "expected the store of a search"))
    }

    #[inline]
    pub fn close(self) -> Owned<'c> {
        self.call.charge(self.steps);
        self.store.into_vector()
    }

    pub fn capacity(&self) -> usize {
        self.store.length()
    }

    #[inline]
    pub fn unbound(&self) -> Term<'c> {
        Term::atom(self.marker)
    }

    #[inline]
    pub fn slot(&self, slot: Slot) -> Term<'c> {
        self.store.get(slot as usize).unwrap_or(Term::NIL)
    }

    #[inline]
    pub fn set_slot(&mut self, slot: Slot, value: Term<'c>) {
        self.store.set(slot as usize, value);
    }

    /// Charges work, and gives way if that has taken the run to a limit.
    #[inline]
    pub fn spend(&mut self, steps: usize) -> Answer<'c, ()> {
        self.steps += steps;
        if self.steps >= STEPS_BETWEEN_CHECKS {
            self.call.charge(std::mem::take(&mut self.steps));
            self.call.reached_limit().map_or(Ok(()), |_| Err(Stop::Again))?;
        }
        Ok(())
    }

    /// Makes sure that this is the leader, whose work sequential Prolog would do too.
    pub fn effect(&self) -> Answer<'c, ()> {
        self.slot(Slot::Role).as_integer().map(drop).ok_or(Setback::Pause(0))
    }

    /// Makes sure that the heap may take this many more words, for a size that the program has chosen.
    pub fn afford(&self, words: usize) -> Answer<'c, ()> {
        if words > LARGEST_IN_TASK {
            // A guard that handed its state over would hold up its rivals.
            if index_of(self.slot(Slot::Racer)) == 0 {
                self.effect()?;
            }
            self.call.check_room(words)?;
        }
        Ok(())
    }

    /// Takes this many new variables, and gives the index of the first. Nothing may have been changed before.
    pub fn take_variables(&mut self, count: usize) -> Answer<'c, usize> {
        if count > 0 && count >= self.capacity() - self.next {
            return Err(Setback::Pause(count));
        }
        self.next += count;
        Ok(self.next - count)
    }

    #[inline]
    pub fn variable(&mut self, index: usize) -> Term<'c> {
        self.call.functor(self.marker, [Term::integer(index as i64)]).share()
    }

    /// The top of `term` as it stands, even if it is a variable that is bound.
    #[inline(always)]
    pub fn surface(&self, term: Term<'c>) -> Shape<'c> {
        match term.view() {
            View::Integer(value) => Shape::Integer(value),
            View::Atom(atom) => Shape::Atom(atom),
            View::List(..) => Shape::Compound(Atom::DOT, term.fields()),
            View::Functor(name, mut fields) if name == self.marker => {
                Shape::Variable(fields.next().map_or(0, index_of))
            }
            View::Functor(name, fields) => Shape::Compound(name, fields),
            View::Float(value) => Shape::Float(value),
            View::String(text) => Shape::String(text),
            _ => Shape::Foreign,
        }
    }

    #[inline(always)]
    pub fn value_of(&self, index: usize) -> Option<Term<'c>> {
        self.store.get(index).filter(|value| !value.is(self.unbound()))
    }

    /// What `term` comes to through bound variables, and its top.
    #[inline(always)]
    pub fn resolve(&self, mut term: Term<'c>) -> (Term<'c>, Shape<'c>) {
        // No chain of variables is longer than the store, unless that is a forgery.
        for _ in 0..self.capacity() {
            match self.surface(term) {
                Shape::Variable(index) if let Some(value) = self.value_of(index) => term = value,
                shape => return (term.follow(), shape),
            }
        }
        (term, Shape::Foreign)
    }

    /// What `term` comes to, and its index if that is a variable. Each bound variable takes one of the `steps`.
    #[inline(always)]
    pub fn resolve_within(
        &self,
        mut term: Term<'c>,
        steps: &mut usize,
    ) -> Option<(Term<'c>, Option<usize>)> {
        loop {
            term = term.follow();
            let Some(index) = term.argument_of(self.marker).map(index_of) else {
                return Some((term, None));
            };
            let Some(value) = self.value_of(index) else { return Some((term, Some(index))) };
            (term, *steps) = (value, steps.checked_sub(1)?);
        }
    }

    #[inline(always)]
    pub fn shape(&self, term: Term<'c>) -> Shape<'c> {
        self.resolve(term).1
    }

    /// As [`Self::resolve`], on a way that must have no cycle.
    #[inline(always)]
    pub fn resolve_on(
        &mut self,
        mut term: Term<'c>,
        path: &mut Path,
    ) -> Answer<'c, (Term<'c>, Shape<'c>)> {
        self.spend(1)?;
        loop {
            match self.surface(term) {
                Shape::Variable(index) if let Some(value) = self.value_of(index) => {
                    (term, *path) = (value, path.through(index).ok_or_else(|| self.cyclic())?)
                }
                shape => return Ok((term.follow(), shape)),
            }
        }
    }

    /// The elements of a list as far as it goes, and what it ends with.
    pub fn prefix(&mut self, mut list: Term<'c>, mut visit: impl FnMut(Term<'c>)) -> Answer<'c> {
        let mut path = Path::default();
        loop {
            list = self.resolve_on(list, &mut path)?.0;
            let Some((element, rest)) = list.as_list() else { return Ok(list) };
            visit(element);
            list = rest;
        }
    }

    pub fn elements(&mut self, list: Term<'c>) -> Answer<'c, Vec<Term<'c>>> {
        let mut elements = Vec::new();
        let end = self.prefix(list, |element| elements.push(element))?;
        match self.shape(end) {
            Shape::Atom(Atom::NIL) => Ok(elements),
            Shape::Variable(_) => Err(self.type_error("list", end)),
            _ => Err(self.type_error("list", list)),
        }
    }

    pub fn integer(&mut self, term: Term<'c>) -> Answer<'c, i64> {
        self.resolve(term).0.as_integer().ok_or_else(|| self.type_error("integer", term))
    }

    pub fn natural(&mut self, term: Term<'c>) -> Answer<'c, usize> {
        self.integer(term)?
            .try_into()
            .map_err(|_| self.culprit("domain_error", "not_less_than_zero", term))
    }

    /// The name of the atom that `term` comes to.
    pub fn word(&mut self, term: Term<'c>) -> Answer<'c, &'c [u8]> {
        if let Shape::Atom(atom) = self.shape(term) {
            Ok(self.name(atom))
        } else {
            Err(self.type_error("atom", term))
        }
    }

    #[inline]
    pub fn name(&self, atom: Atom) -> &'c [u8] {
        self.call.program().atoms.name(atom)
    }

    /// The name of a compound term, as programs see it.
    pub fn functor_name(&self, name: Atom, arity: usize) -> &'c [u8] {
        if (name, arity) == (Atom::DOT, 2) { b"[|]" } else { self.name(name) }
    }

    /// An atom whose name a program has made.
    pub fn atom(&mut self, name: &str) -> Answer<'c> {
        // An atom outlasts a task that is killed, so a task makes none once they take an eighth of the limit.
        if self.call.check_room(self.call.max_heap_bytes() / 8 * 7 / size_of::<u64>()).is_err() {
            self.effect()?;
        }
        if name == RESERVED {
            Err(self.error("representation_error", "reserved_atom"))
        } else {
            Ok(self.call.atom_named(name))
        }
    }

    pub fn string(&mut self, text: &str) -> Term<'c> {
        self.call.string(text.as_bytes()).share()
    }

    pub fn compound(&mut self, name: &str, arguments: impl Elements<'c>) -> Term<'c> {
        self.call.compound(name, arguments).share()
    }

    #[inline]
    pub fn cons(&mut self, first: Term<'c>, rest: Term<'c>) -> Term<'c> {
        self.call.cons(first, rest).share()
    }

    pub fn list(&mut self, elements: &[Term<'c>]) -> Term<'c> {
        self.call.list(elements, Term::NIL).share()
    }

    /// `kind(what)`.
    #[cold]
    pub fn error(&mut self, kind: &str, what: &str) -> Setback<'c> {
        let what = self.call.atom_named(what);
        Setback::Error(self.compound(kind, [what]))
    }

    /// `kind(what, term)`.
    #[cold]
    pub fn culprit(&mut self, kind: &str, what: &str, term: Term<'c>) -> Setback<'c> {
        let what = self.call.atom_named(what);
        Setback::Error(self.compound(kind, [what, term]))
    }

    /// For a variable, this is an instantiation error.
    #[cold]
    pub fn type_error(&mut self, expected: &str, term: Term<'c>) -> Setback<'c> {
        match self.shape(term) {
            Shape::Variable(_) => Setback::Error(self.call.atom_named("instantiation_error")),
            _ => self.culprit("type_error", expected, term),
        }
    }

    #[cold]
    pub fn cyclic(&mut self) -> Setback<'c> {
        self.error("representation_error", "acyclic_term")
    }
}
