//! How a guard reads the arguments that it [views](crate::passes::views).
//!
//! The term of such an argument is its view, and the state keeps the goal's path beside it. The MRB of
//! a view is off if counts alone account for the term. Elements are read and never changed.

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{InstBuilder, Value};
use kl1_runtime::abi::Kind;
use kl1_runtime::abi::word::REFERENCE_TAG;

use super::asm::Asm;
use super::emitter::{Emitter, Frame};
use super::state::{State, Tagged, Term};
use crate::ir::Var;
use crate::options::Pass;
use crate::passes::specialise::Odds;
use crate::passes::views::{self, Views};

impl Asm<'_> {
    /// The view of a bound term or an unbound variable that `reference` leads to.
    pub fn follow_view(&mut self, reference: Value) -> Value {
        let (again, done) = (self.block(), self.block());
        let (link, view) = (self.parameter(again, I64), self.parameter(done, I64));
        self.jump(again, &[reference]);
        self.enter(again);
        let (cell, is_counted) = (self.cell(link), self.is_counted(link));
        let content = self.acquire(cell, 0);
        let (is_unbound, bound) = (self.is_kind(content, Kind::Unbound), self.block());
        self.builder.ins().brif(is_unbound, done, &[link.into()], bound, &[]);
        self.enter(bound);
        let (term, value) = (self.bare(content), self.through(content, link));
        let next = self.builder.ins().select(is_counted, term, value);
        self.follow_chain(next, again, done);
        self.enter(done);
        view
    }

    /// Under LRC the view of `word`, and otherwise `word`. Under MRB a collection takes the references
    /// out of shared data, but under LRC they stay, and are worth inline code.
    pub fn view_if_counting(&mut self, word: Value) -> Value {
        if !self.counts() {
            return word;
        }
        let word = self.beneath_count(word);
        let is_reference = self.has_tag(word, REFERENCE_TAG);
        self.diamond(Odds::Unlikely, is_reference, |asm, is_reference| {
            vec![if is_reference { asm.follow_view(word) } else { word }]
        })[0]
    }

    /// [`Self::view_if_counting`] of a term, with any MRB.
    pub fn term_to_compare(&mut self, term: Term) -> Value {
        let word = self.unsure(term);
        if term.pattern().is_some() { word } else { self.view_if_counting(word) }
    }

    /// Dereferences an argument whose `view` refers to a variable cell, and gives its new path and view.
    /// Unless that is one shared cell, `dereference` replaces the path, so that no chain keeps growing.
    pub fn dereference_viewed(
        &mut self,
        path: Value,
        view: Value,
        dereference: impl FnOnce(&mut Self, Value) -> Value,
    ) -> [Value; 2] {
        let other = self.block();
        let in_shared_cell = |asm: &mut Self, other| {
            let (is_counted, cell) = (asm.is_counted(path), asm.cell(view));
            asm.require(is_counted, other);
            let content = asm.acquire(cell, 0);
            let is_chain = asm.has_tag(content, REFERENCE_TAG);
            asm.exit_if(is_chain, other);
            let is_unbound = asm.is_kind(content, Kind::Unbound);
            [path, asm.builder.ins().select(is_unbound, view, content)]
        };
        self.either(other, in_shared_cell, |asm| [dereference(asm, path); 2])
    }
}

impl<'p> Frame<'p> {
    /// Whether the term of `var` is a view.
    pub fn is_viewed(&self, state: &State, var: Var) -> bool {
        !state.paths.is_empty() && state.path(views::root(self.predicate, var)).is_some()
    }
}

impl<'p> Emitter<'_, 'p> {
    /// At the start of a guard: sets aside the path of each argument that is to be viewed.
    pub(super) fn begin_views(&mut self, frame: &mut Frame<'p>, state: &mut State) {
        if !self.asm.counts() || !self.asm.options.passes.has(Pass::Views) {
            return;
        }
        frame.views = Views::choose(frame.predicate, self.asm.options.parallel);
        for &var in &frame.views.parameters {
            if let Some(term @ Term::Word(Tagged { word, shared: false, .. })) = state.get(var)
                && term.holds_a_path()
            {
                state.paths.push((var, word));
            }
        }
        self.remarks.decision(Pass::Views, frame.predicate, |show| {
            let viewed = show.terms(state.paths.iter().map(|&(var, _)| var));
            if viewed.is_empty() { viewed } else { format!("the guard reads {viewed} in place") }
        });
    }

    /// The term of `var` for a match. If it is viewed and likely to have an RC cell, that is passed.
    pub(super) fn term_to_match(&mut self, frame: &Frame<'p>, state: &mut State, var: Var) -> Term {
        let term = self.term(frame, state, var);
        let Term::Word(Tagged { word, known: None, .. }) = term else { return term };
        if !frame.views.may_be_structure(var) || !frame.is_viewed(state, var) {
            return term;
        }
        let view = Term::unknown(self.asm.beneath_count(word));
        state.set(var, view);
        view
    }
}
