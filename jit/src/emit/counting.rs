//! Where `--gc lrc` counts the terms that are not viewed: a reference count goes up where MRB would
//! mark a path, and down where MRB would just drop one.

use cranelift_codegen::ir::Value;
use cranelift_codegen::ir::condcodes::IntCC;
use kl1_runtime::abi::entry::Entry;
use kl1_runtime::abi::word::{MRB, REFERENCE_TAG, TAG_MASK};
use kl1b::Type;
use rustc_hash::FxHashSet;

use super::asm::Asm;
use super::body::Body;
use super::emitter::{Emitter, Frame};
use super::state::{Tagged, Term};
use crate::ir::{Def, Pattern, Predicate, Shape, Var};

/// Whether a term stays dereferenced when it gains a reference, as floats and arrays do. Others
/// then lie behind a counted cell.
pub(super) fn stays_known(known: Option<Pattern>) -> bool {
    matches!(known.and_then(Pattern::ty), Some(Type::Float | Type::Vector | Type::String))
}

/// The arguments, and the elements that have been read from `collected` structures, that the body
/// neither uses nor collects itself.
fn unused_terms(predicate: &Predicate, body: &Body<'_>, collected: &FxHashSet<Var>) -> Vec<Term> {
    let is_unused = |var: Var| {
        let is_own = match *predicate.def(var) {
            Def::Parameter => body.state.path(var).is_none(),
            Def::Field { parent, .. } => collected.contains(&parent),
            _ => false,
        };
        is_own && body.remaining(var) == 0 && !collected.contains(&var)
    };
    body.state.terms().iter().filter(|&&(var, _)| is_unused(var)).map(|&(_, term)| term).collect()
}

impl Asm<'_> {
    /// Gives the result of `change` if `word` is a pointer whose MRB is off, and otherwise `word`.
    fn unless_plain(&mut self, word: Value, change: impl FnOnce(&mut Self) -> Value) -> Value {
        let plain = self.block();
        let [result] = self.either(
            plain,
            |asm, plain| {
                let is_off = asm.is_unmarked(word);
                asm.require(is_off, plain);
                let tag = asm.and(word, TAG_MASK | MRB);
                let is_pointer = asm.compare(IntCC::NotEqual, tag, 0);
                asm.require(is_pointer, plain);
                [change(asm)]
            },
            |_| [word],
        );
        result
    }

    /// Accounts for one more use of `term`, by its reference count or by its MRB, and gives the
    /// term to use.
    pub fn add_use(&mut self, term: Term) -> Term {
        match term {
            Term::Word(Tagged { word, known, shared: false, .. })
                if self.counts() && term.holds_a_path() && !stays_known(known) =>
            {
                Term::unknown(self.add_reference(word))
            }
            _ => self.share(term),
        }
    }
}

impl<'p> Emitter<'_, 'p> {
    /// At commitment: releases the arguments, and the elements of the `consumed` structures, that
    /// the body neither uses nor collects itself.
    pub(super) fn release_unused(
        &mut self,
        frame: &Frame<'p>,
        body: &Body<'_>,
        consumed: &[(Var, Value, Pattern)],
    ) {
        let predicate = frame.predicate;
        let collected: FxHashSet<Var> = consumed.iter().map(|&(var, ..)| var).collect();
        let mut taken = FxHashSet::default();
        let known = body.state.terms().iter().map(|&(var, _)| var);
        for var in known.chain(body.used()) {
            if let Def::Field { parent, index } = *predicate.def(var) {
                taken.insert((parent, index));
            }
        }
        for term in unused_terms(predicate, body, &collected) {
            self.asm.release(term);
        }
        for &(var, word, pattern) in consumed {
            let Pattern::Shape(shape) = pattern else { continue };
            let unread =
                (0..shape.elements()).filter(|&index| !taken.contains(&(var, index as u32)));
            for index in unread {
                let is_off = self.asm.is_unmarked(word);
                self.asm.when(is_off, |asm| {
                    let cell = if let Shape::Vector(_) = shape {
                        asm.storage(word)
                    } else {
                        asm.cell(word)
                    };
                    let element = asm.load(cell, shape.first_word() + index);
                    asm.release(Term::unknown(element));
                });
            }
        }
    }

    /// What [`Self::release_unused`] does under MRB: it tells the runtime of the variables among those terms.
    pub(super) fn drop_unused_variables(
        &mut self,
        frame: &Frame<'p>,
        body: &Body<'_>,
        consumed: &[(Var, Value, Pattern)],
    ) {
        let collected = consumed.iter().map(|&(var, ..)| var).collect();
        for term in unused_terms(frame.predicate, body, &collected) {
            if let Term::Word(Tagged { word, known: None, shared: false, .. }) = term {
                let is_last = self.asm.is_off_with_tag(word, REFERENCE_TAG);
                self.asm.when(is_last, |asm| asm.call_runtime(Entry::DropVariable, &[word]));
            }
        }
    }

    /// Gives each of the `shared` terms that is an element of another a path of its own.
    pub(super) fn count_elements(
        &mut self,
        frame: &Frame<'p>,
        body: &mut Body<'_>,
        shared: &FxHashSet<Var>,
    ) {
        let is_inner =
            |var: &Var| frame.predicate.ancestors(*var).any(|each| shared.contains(&each));
        let mut elements: Vec<Var> = shared.iter().copied().filter(is_inner).collect();
        // A structure is defined before its elements, and has to keep its address until they are done.
        elements.sort();
        for var in elements.into_iter().rev() {
            let (
                &Def::Field { parent, index },
                Some(Term::Word(element @ Tagged { shared: false, .. })),
            ) = (frame.predicate.def(var), body.state.get(var))
            else {
                continue;
            };
            let structure = self.term(frame, &mut body.state, parent);
            let word = self.asm.unless_plain(element.word, |asm| {
                let (structure, index) = (asm.tagged(structure), asm.constant(index.into()));
                asm.ask_runtime(Entry::AddElementReference, &[structure, index, element.word])
            });
            let known = element.known.filter(|_| stays_known(element.known));
            body.state.set(var, Term::Word(Tagged { word, unsure: word, known, shared: false }));
        }
    }
}
