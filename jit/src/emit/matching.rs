//! Tag dispatch.
//!
//! The likeliest class of term is tested for first, and a reference only if that fails. So a bound
//! argument pays nothing for the possibility of dereferencing.

use cranelift_codegen::ir::{Block, Value};
use cranelift_frontend::Switch;
use kl1_runtime::abi::word::{BOXED_TAG, LIST_TAG, REFERENCE_TAG};
use kl1_runtime::abi::{Kind, Word};
use kl1b::Type;

use super::state::{Label, State, Tagged, Term};
use super::{Emitter, Frame};
use crate::ir::{Def, Node, Pattern, Shape, Var};

/// Up to this many constants or headers are compared in turn.
const MAX_CHAIN: usize = 3;

/// What the tag alone tells apart, likeliest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    List,
    Boxed,
    Integer,
}

fn class_of(pattern: Pattern) -> Option<Class> {
    match pattern.ty()? {
        Type::List => Some(Class::List),
        Type::Functor | Type::Float | Type::Vector | Type::String => Some(Class::Boxed),
        Type::Integer => Some(Class::Integer),
        Type::Atom | Type::Module | Type::Predicate => None,
    }
}

/// The header or the bare word that a term has exactly if it matches.
fn key_of(pattern: Pattern) -> Option<Word> {
    match pattern {
        Pattern::Constant(word) | Pattern::Shape(Shape::Functor(word)) => Some(word),
        Pattern::Shape(Shape::Vector(length)) => Some(Word::special(Kind::Vector, length.into())),
        Pattern::FLOAT => Some(Word::FLOAT_HEADER),
        _ => None,
    }
}

/// A switch under way: the patterns, and the label of each one's case.
struct Cases<'c> {
    var: Var,
    patterns: &'c [Pattern],
    labels: Vec<Label>,
}

impl<'p> Emitter<'_, 'p> {
    /// Waits for `var` and gives, for each pattern, the label that is reached if it matches.
    pub(super) fn switch(
        &mut self,
        frame: &mut Frame<'p>,
        var: Var,
        patterns: &[Pattern],
        mut state: State,
    ) -> Vec<Label> {
        let term = self.term(frame, &mut state, var);
        let mut cases =
            Cases { var, patterns, labels: patterns.iter().map(|_| Label::default()).collect() };
        if let Some(case) = patterns.iter().position(|&pattern| term.matches(pattern)) {
            self.asm.goto(&mut cases.labels[case], state);
            return cases.labels;
        }
        let possible =
            |case: &usize| term.pattern().is_none_or(|known| !known.excludes(patterns[*case]));
        let mut open: Vec<usize> = (0..patterns.len()).filter(possible).collect();
        let mut classes: Vec<Class> =
            open.iter().filter_map(|&case| class_of(patterns[case])).collect();
        classes.sort();
        classes.dedup();

        let mut rest = Some(state);
        let mut bound = term.pattern().is_some();
        if classes.is_empty() && !bound {
            rest = rest.and_then(|state| self.make_bound(frame, var, None, state));
        }
        for &class in &classes {
            let Some(state) = rest.take() else { break };
            let (inside, outside): (Vec<usize>, Vec<usize>) =
                open.iter().partition(|&&case| class_of(patterns[case]) == Some(class));
            open = outside;
            let mut matched = Label::default();
            if term.pattern().and_then(class_of) == Some(class) {
                self.asm.goto(&mut matched, state);
            } else {
                let hopeless =
                    |node: &Node| node.requires(var, &|pattern| class_of(pattern) == Some(class));
                let is_last_hope = open.is_empty()
                    && frame.leaves().is_none()
                    && Self::alternative(frame, hopeless).is_none();
                self.test_class(frame, var, class, &mut matched, &state, is_last_hope);
                rest = if bound {
                    Some(state)
                } else {
                    self.make_bound(frame, var, Some((class, &mut matched)), state)
                };
                bound = true;
            }
            let resume = rest.is_some().then(|| self.asm.pause());
            if let Some(state) = self.asm.arrive(matched) {
                self.choose(frame, &mut cases, &inside, class == Class::Boxed, &[], state);
            }
            resume.into_iter().for_each(|block| self.asm.enter(block));
        }
        if let Some(state) = rest {
            self.choose(frame, &mut cases, &open, false, &classes, state);
        }
        cases.labels
    }

    /// Goes to `matched` if `var` is of `class`, and on if not.
    fn test_class(
        &mut self,
        frame: &Frame<'p>,
        var: Var,
        class: Class,
        matched: &mut Label,
        state: &State,
        miss_is_rare: bool,
    ) {
        let mut state = state.clone();
        let term = self.term(frame, &mut state, var);
        let word = self.asm.unsure(term);
        let (condition, pattern) = match class {
            Class::List => (self.asm.has_tag(word, LIST_TAG), Pattern::Shape(Shape::List)),
            Class::Boxed => (self.asm.has_tag(word, BOXED_TAG), Pattern::Bound),
            Class::Integer => (self.asm.is_integer(word), Pattern::INTEGER),
        };
        let miss = if miss_is_rare { self.asm.cold_block() } else { self.asm.block() };
        self.asm.require(condition, miss);
        state.set(var, self.asm.narrowed(term, pattern));
        self.asm.goto(matched, state);
        self.asm.enter(miss);
    }

    /// Dereferences `var` or waits for it. A term that turns out to be of the class that was tested
    /// `before` goes to that test's label.
    fn make_bound(
        &mut self,
        frame: &mut Frame<'p>,
        var: Var,
        before: Option<(Class, &mut Label)>,
        mut state: State,
    ) -> Option<State> {
        let term = self.term(frame, &mut state, var);
        let Term::Word(tagged) = term else { return Some(state) };
        let (mut bound, reference) = (Label::default(), self.asm.cold_block());
        let is_reference = self.asm.has_tag(tagged.unsure, REFERENCE_TAG);
        self.asm.exit_if(is_reference, reference);
        let mut direct = state.clone();
        direct.set(var, self.asm.narrowed(term, Pattern::Bound));
        self.asm.goto(&mut bound, direct);

        self.asm.enter(reference);
        let holder = match *frame.predicate.def(var) {
            Def::Field { parent, index } if !tagged.shared => {
                let (_, cell, word) = self.locate(frame, &mut state, parent, index);
                Some(self.asm.address(cell, word))
            }
            _ => None,
        };
        let word = self.asm.call_dereference(tagged.word, holder);
        let term = Term::Word(Tagged { word, unsure: word, ..tagged });
        state.set(var, term);
        if let Some((class, matched)) = before {
            self.test_class(frame, var, class, matched, &state, true);
        }
        let (is_unbound, not_unbound) = (self.asm.has_tag(word, REFERENCE_TAG), self.asm.block());
        self.asm.require(is_unbound, not_unbound);
        self.wait(frame, &[word], Some(var), state.clone());
        self.asm.enter(not_unbound);
        state.set(var, self.asm.narrowed(term, Pattern::Bound));
        self.asm.goto(&mut bound, state);
        self.asm.arrive(bound)
    }

    /// Tells apart the `open` cases of a bound term, by its header or by its word, and fails if none
    /// matches. The term is of none of the classes that are `ruled_out`.
    fn choose(
        &mut self,
        frame: &mut Frame<'p>,
        cases: &mut Cases<'_>,
        open: &[usize],
        by_header: bool,
        ruled_out: &[Class],
        mut state: State,
    ) {
        let (var, patterns) = (cases.var, cases.patterns);
        let term = self.term(frame, &mut state, var);
        if let Some(&case) = open.iter().find(|&&case| term.matches(patterns[case])) {
            return self.asm.goto(&mut cases.labels[case], state);
        }
        let mut matched: Vec<(usize, Block)> = Vec::new();
        if !open.is_empty() {
            let word = self.asm.unsure(term);
            let key = match term {
                _ if by_header => self.asm.header(word),
                Term::Integer(_) => word,
                _ => self.asm.bare(word),
            };
            matched.extend(open.iter().map(|&case| (case, self.asm.block())));
            let keyed =
                matched.iter().filter_map(|&(case, block)| Some((key_of(patterns[case])?, block)));
            self.branch_on_keys(key, &keyed.collect::<Vec<_>>());
            for &(case, block) in
                matched.iter().filter(|&&(case, _)| key_of(patterns[case]).is_none())
            {
                self.branch_on_kind(key, patterns[case], block);
            }
        }
        let hopeless = |pattern: Pattern| {
            patterns.iter().any(|&tried| pattern.implies(tried))
                || class_of(pattern).is_some_and(|class| ruled_out.contains(&class))
        };
        Self::fail_from(frame, self.asm.pause(), state.clone(), |node| {
            node.requires(var, &hopeless)
        });
        for (case, block) in matched {
            self.asm.enter(block);
            let mut state = state.clone();
            state.set(var, self.asm.narrowed(term, patterns[case]));
            self.asm.goto(&mut cases.labels[case], state);
        }
    }

    fn branch_on_keys(&mut self, key: Value, keyed: &[(Word, Block)]) {
        if keyed.len() <= MAX_CHAIN {
            for &(word, block) in keyed {
                let equal = self.asm.equals(key, word.bits());
                self.asm.exit_if(equal, block);
            }
            return;
        }
        let (mut switch, none) = (Switch::new(), self.asm.block());
        keyed.iter().for_each(|&(word, block)| switch.set_entry(word.bits().into(), block));
        switch.emit(&mut self.asm.builder, key, none);
        self.asm.enter(none);
    }

    /// For the patterns that the tag does not settle and that have no single key.
    fn branch_on_kind(&mut self, key: Value, pattern: Pattern, block: Block) {
        let kind = match pattern.ty() {
            Some(Type::Functor) => Kind::Functor,
            Some(Type::Vector) => Kind::Vector,
            Some(Type::String) => Kind::String,
            Some(Type::Module) => Kind::Module,
            Some(Type::Predicate) => Kind::Predicate,
            _ => Kind::Atom,
        };
        if pattern == Pattern::Atomic {
            let is_integer = self.asm.is_integer(key);
            self.asm.exit_if(is_integer, block);
        }
        let is_kind = self.asm.is_kind(key, kind);
        self.asm.exit_if(is_kind, block);
    }
}
