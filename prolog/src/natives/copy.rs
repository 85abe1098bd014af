//! Copying terms. What has no variable in it is shared, never copied.

use kl1_runtime::Atom;
use kl1_runtime::term::{Term, View};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::search::{Answer, Path, Search, Setback, Shape};

/// After this many structures, a copy looks whether it has met each before.
const UNNOTED: usize = 1 << 12;

/// The structures that a recursion may look at, to find that a term needs no copy.
const QUICKLY_SEEN: usize = 200;
/// The fields and bound variables that a recursion may copy.
const QUICKLY_COPIED: usize = 256;

enum Work<'c> {
    Enter(Term<'c>, Path),
    /// Its arguments are the last results.
    Leave(Term<'c>, Atom, usize),
}

/// One copy of any number of terms, which keeps what they share.
pub struct Copier<'c, Test> {
    /// Tells whether a variable is replaced by its value, if it has one.
    is_resolved: Test,
    pub structures: usize,
    built_words: usize,
    copies: FxHashMap<u64, Term<'c>>,
}

impl<'c, Test: Fn(usize) -> bool> Copier<'c, Test> {
    pub fn resolving(is_resolved: Test) -> Self {
        Self { is_resolved, structures: 0, built_words: 0, copies: FxHashMap::default() }
    }

    /// `root` with `replace` of each variable that is left in it.
    #[inline]
    pub fn copy(
        &mut self,
        search: &mut Search<'_, 'c>,
        root: Term<'c>,
        mut replace: impl FnMut(&mut Search<'_, 'c>, usize, Term<'c>) -> Term<'c>,
    ) -> Answer<'c> {
        let (mut work, mut results) =
            (SmallVec::<[Work; 32]>::new(), SmallVec::<[Term; 32]>::new());
        let mut next = Some(Work::Enter(root, Path::default()));
        while let Some(step) = next.take().or_else(|| work.pop()) {
            match step {
                Work::Enter(term, path) => match search.surface(term) {
                    Shape::Variable(index) => {
                        match search.value_of(index).filter(|_| (self.is_resolved)(index)) {
                            Some(value) => {
                                next = Some(Work::Enter(
                                    value,
                                    path.through(index).ok_or_else(|| search.cyclic())?,
                                ))
                            }
                            None => results.push(replace(search, index, term)),
                        }
                    }
                    Shape::Compound(_, fields) if !fields.clone().any(Term::has_cell) => {
                        results.push(term)
                    }
                    Shape::Compound(name, fields) => {
                        self.structures += 1;
                        search.spend(fields.len())?;
                        if let Some(&copy) = self.copies.get(&term.follow().address()) {
                            results.push(copy);
                        } else {
                            work.push(Work::Leave(term, name, fields.len()));
                            fields.rev().for_each(|field| work.push(Work::Enter(field, path)));
                        }
                    }
                    _ => results.push(term),
                },
                Work::Leave(term, name, arity) => {
                    let (start, mut copy) = (results.len() - arity, term);
                    if !term.fields().zip(&results[start..]).all(|(old, new)| old.is(*new)) {
                        self.built_words += arity + 1;
                        search.afford(self.built_words)?;
                        copy = search.call.functor(name, &results[start..]).share();
                    }
                    if self.structures > UNNOTED {
                        self.copies.insert(term.follow().address(), copy);
                    }
                    results.truncate(start);
                    results.push(copy);
                }
            }
        }
        Ok(results.pop().unwrap_or(root))
    }
}

/// Gives each variable a new term when it is first met.
#[derive(Default)]
pub struct Renaming<'c> {
    few: SmallVec<[(usize, Term<'c>); 16]>,
    rest: FxHashMap<usize, Term<'c>>,
}

impl<'c> Renaming<'c> {
    pub fn count(&self) -> usize {
        self.few.len() + self.rest.len()
    }

    /// `make` gets the number of the variables before this one.
    pub fn of(&mut self, index: usize, make: impl FnOnce(usize) -> Term<'c>) -> Term<'c> {
        let count = self.count();
        if let Some(&(_, term)) = self.few.iter().find(|(known, _)| *known == index) {
            return term;
        } else if self.few.len() == self.few.inline_size() {
            return *self.rest.entry(index).or_insert_with(|| make(count));
        }
        let term = make(count);
        self.few.push((index, term));
        term
    }
}

impl<'c> Search<'_, 'c> {
    /// A copy whose variables are numbered from `first`, and how many those are.
    fn renamed(&mut self, term: Term<'c>, first: usize) -> Answer<'c, (Term<'c>, usize)> {
        let (mut renaming, mut steps) = (Renaming::default(), QUICKLY_COPIED);
        let mut rename = |search: &mut Search<'_, 'c>, index, _| {
            renaming.of(index, |number| search.variable(first + number))
        };
        let copy = match self.copy_small(term, &mut steps, &mut rename) {
            Some(copy) => copy,
            None => Copier::resolving(|_| true).copy(self, term, rename)?,
        };
        self.spend(QUICKLY_COPIED - steps).map(|()| (copy, renaming.count()))
    }

    /// The usual case of [`Copier::copy`], by recursion. It gives up when it has no `steps` left.
    fn copy_small(
        &mut self,
        term: Term<'c>,
        steps: &mut usize,
        replace: &mut impl FnMut(&mut Search<'_, 'c>, usize, Term<'c>) -> Term<'c>,
    ) -> Option<Term<'c>> {
        let (term, variable) = self.resolve_within(term, steps)?;
        if let Some(index) = variable {
            return Some(replace(self, index, term));
        }
        let Shape::Compound(name, fields) = self.surface(term) else { return Some(term) };
        *steps = steps.checked_sub(fields.len())?;
        let (mut copies, mut has_changed) = (SmallVec::<[Term; 8]>::new(), false);
        for field in fields {
            let copy =
                if field.has_cell() { self.copy_small(field, steps, replace)? } else { field };
            has_changed |= !copy.is(field);
            copies.push(copy);
        }
        Some(if has_changed { self.call.functor(name, &copies[..]).share() } else { term })
    }

    /// Whether `term` is seen within `steps` to have no variable, bound or not.
    fn is_plain(&self, term: Term<'c>, steps: &mut usize) -> bool {
        match self.surface(term) {
            Shape::Compound(_, mut fields) if *steps > 0 => {
                *steps -= 1;
                fields.all(|field| !field.has_cell() || self.is_plain(field, steps))
            }
            shape => !matches!(shape, Shape::Variable(_) | Shape::Compound(..)),
        }
    }

    pub fn copy_term(&mut self, term: Term<'c>) -> Answer<'c> {
        let (copy, count) = self.renamed(term, self.next)?;
        self.take_variables(count).map(|_| copy)
    }

    /// `term` in a form that outlasts backtracking: itself if it is ground, or else `'$V'(Count, Term)`
    /// with variables from 0, where `Term` may be packed.
    #[inline]
    pub fn record(&mut self, term: Term<'c>) -> Answer<'c> {
        let mut steps = QUICKLY_SEEN;
        if !term.has_cell() || self.is_plain(term, &mut steps) {
            return self.spend(QUICKLY_SEEN - steps).map(|()| term);
        }
        let (copy, count) = self.renamed(term, 0)?;
        Ok(if count == 0 { copy } else { self.record_of(count, copy) })
    }

    pub fn record_of(&mut self, count: usize, term: Term<'c>) -> Term<'c> {
        self.call.functor(self.marker, [Term::integer(count as i64), term]).share()
    }

    /// The number of variables of a record, and its term.
    #[inline]
    pub fn open_record(&self, record: Term<'c>) -> (usize, Term<'c>) {
        match self.surface(record) {
            Shape::Variable(count) => (count, record.fields().next_back().unwrap_or(record)),
            _ => (0, record),
        }
    }

    /// The term of a record, with new variables.
    pub fn instance(&mut self, record: Term<'c>) -> Answer<'c> {
        let (count, term) = self.open_record(record);
        if count == 0 {
            return Ok(term);
        }
        let (first, mut renaming) = (self.take_variables(count)?, Renaming::default());
        if let View::String(packed) = term.view() {
            return self.unpack(packed, first, count).ok_or(Setback::Fail);
        }
        let rename = |search: &mut Search<'_, 'c>, index, _| {
            renaming.of(index, |_| search.variable(first + index))
        };
        Copier::resolving(|_| false).copy(self, term, rename)
    }
}
