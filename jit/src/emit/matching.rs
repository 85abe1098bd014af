//! Matching a term against patterns, by its tag and then by its header or value.
//!
//! The likeliest class of term is tested for first, and a reference only if that fails. So a bound
//! argument pays nothing for the possibility of dereferencing.

use std::cmp::Reverse;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, JumpTableData, Value};
use cranelift_frontend::Switch;
use kl1_runtime::abi::word::{
    BOXED_TAG, FUNCTOR_NAME_SHIFT, INTEGER_SHIFT, LIST_TAG, PAYLOAD_SHIFT, REFERENCE_TAG,
};
use kl1_runtime::abi::{Kind, Word};
use kl1b::Type;

use super::asm::Asm;
use super::emitter::{Emitter, Frame};
use super::state::{Label, State, Tagged, Term};
use crate::ir::{Def, Node, Pattern, Shape, Var};
use crate::passes::specialise::Odds;

/// Up to this many constants or headers are compared in turn.
const MAX_CHAIN: usize = 3;
/// The most slots of a jump table for each key.
const MAX_TABLE_SPARSENESS: i64 = 8;

/// A kind of term that the tag alone tells apart.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    List,
    Boxed,
    Integer,
}

fn class_of(pattern: Pattern) -> Option<Class> {
    class_of_type(pattern.ty()?)
}

fn class_of_type(ty: Type) -> Option<Class> {
    match ty {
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

/// The test that a term has failed before it is found to be a reference.
enum Before<'l> {
    Nothing,
    /// The test for this class is repeated after dereferencing, and goes to this label if it
    /// succeeds.
    Tested(Class, &'l mut Label),
    /// The test starts in this block, and is re-entered there. That keeps its success next to it in
    /// the layout.
    Retry(Block),
}

/// A switch under way: the patterns, and the label of each one's case.
struct Cases<'c> {
    var: Var,
    patterns: &'c [Pattern],
    /// How often each case is taken.
    weights: &'c [u64],
    labels: Vec<Label>,
}

impl<'p> Emitter<'_, 'p> {
    /// Waits for `var` and gives, for each pattern, the label that is reached if it matches.
    pub(super) fn switch(
        &mut self,
        frame: &mut Frame<'p>,
        var: Var,
        patterns: &[Pattern],
        weights: &[u64],
        mut state: State,
    ) -> Vec<Label> {
        let term = self.term_to_match(frame, &mut state, var);
        let mut cases = Cases {
            var,
            patterns,
            weights,
            labels: patterns.iter().map(|_| Label::default()).collect(),
        };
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
        let weight = |cases: &[usize]| cases.iter().map(|&case| weights[case]).sum::<u64>();
        let of_class = |case: usize, class| class_of(patterns[case]) == Some(class);
        classes.sort_by_cached_key(|&class| {
            Reverse(
                open.iter()
                    .filter(|&&case| of_class(case, class))
                    .map(|&case| weights[case])
                    .sum::<u64>(),
            )
        });

        let (misses, waits) = (frame.weights.misses(var), frame.often_waits_for(var));
        let mut rest = Some(state);
        let mut bound = term.pattern().is_some();
        if classes.is_empty() && !bound {
            rest = rest.and_then(|state| self.make_bound(frame, var, Before::Nothing, state));
        }
        for &class in &classes {
            let Some(mut state) = rest.take() else { break };
            let (inside, outside): (Vec<usize>, Vec<usize>) =
                open.iter().partition(|&&case| of_class(case, class));
            open = outside;
            let mut matched = Label::default();
            if term.pattern().and_then(class_of) == Some(class) {
                self.asm.goto(&mut matched, state);
            } else {
                let hopeless =
                    |node: &Node| node.requires(var, &|pattern| class_of(pattern) == Some(class));
                let has_missed = Type::ALL
                    .iter()
                    .any(|&ty| class_of_type(ty) != Some(class) && misses.has(Some(ty)));
                let is_last_hope = open.is_empty()
                    && frame.leaves().is_none()
                    && (!has_missed || Self::alternative(frame, hopeless).is_none());
                let odds = match Odds::of(weight(&inside), weight(&open)) {
                    _ if is_last_hope && (bound || !waits) => Odds::Usual,
                    Odds::Usual => Odds::Likely,
                    odds => odds,
                };
                let retries = !bound && odds != Odds::Usual && !waits && state.path(var).is_none();
                let again = retries.then(|| self.retry_point(var, &mut state)).flatten();
                self.test_class(frame, var, class, &mut matched, &state, odds);
                let before = again.map_or(Before::Tested(class, &mut matched), Before::Retry);
                rest = if bound { Some(state) } else { self.make_bound(frame, var, before, state) };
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
        odds: Odds,
    ) {
        let mut state = state.clone();
        let term = self.term(frame, &mut state, var);
        let word = self.asm.unsure(term);
        let (condition, pattern) = match class {
            Class::List => (self.asm.has_tag(word, LIST_TAG), Pattern::Shape(Shape::List)),
            Class::Boxed => (self.asm.has_tag(word, BOXED_TAG), Pattern::Bound),
            Class::Integer => (self.asm.is_integer(word), Pattern::INTEGER),
        };
        let miss = if odds == Odds::Usual { self.asm.cold_block() } else { self.asm.block() };
        self.asm.require_with(odds, condition, miss);
        state.set(var, self.asm.narrowed(term, pattern));
        self.asm.goto(matched, state);
        self.asm.enter(miss);
    }

    /// Starts a block that can be entered again with another word for `var`, unless that would make
    /// its MRB be worked out before it is needed.
    fn retry_point(&mut self, var: Var, state: &mut State) -> Option<Block> {
        let Some(Term::Word(tagged)) = state.get(var) else { return None };
        (tagged.word == tagged.unsure).then(|| {
            let again = self.asm.block();
            let word = self.asm.parameter(again, I64);
            self.asm.jump(again, &[tagged.word]);
            self.asm.enter(again);
            state.set(var, Term::Word(Tagged { word, unsure: word, ..tagged }));
            again
        })
    }

    /// Dereferences `var` or waits for it.
    fn make_bound(
        &mut self,
        frame: &mut Frame<'p>,
        var: Var,
        before: Before,
        mut state: State,
    ) -> Option<State> {
        let term = self.term(frame, &mut state, var);
        let Term::Word(tagged) = term else { return Some(state) };
        // A process meets a reference at the end of every stream that it reads.
        let is_inline = frame.often_waits_for(var) && !self.asm.is_cold(self.asm.current_block());
        let (mut bound, reference) =
            (Label::default(), if is_inline { self.asm.block() } else { self.asm.cold_block() });
        let is_reference = self.asm.has_tag(tagged.unsure, REFERENCE_TAG);
        self.asm.exit_if(is_reference, reference);
        let mut direct = state.clone();
        direct.set(var, self.asm.narrowed(term, Pattern::Bound));
        self.asm.goto(&mut bound, direct);

        self.asm.enter(reference);
        let is_viewed = frame.is_viewed(&state, var);
        let holder = match *frame.predicate.def(var) {
            Def::Field { parent, index } if !tagged.shared && !is_viewed => {
                let (_, cell, word) = self.locate(frame, &mut state, parent, index);
                Some(self.asm.address(cell, word))
            }
            _ => None,
        };
        // Another processor may have bound a variable since it was pushed on the suspension stack.
        let reclaims = !self.asm.options.parallel || state.reason.is_none();
        let dereference = |asm: &mut Asm<'_>, path| match is_inline {
            true => asm.dereference(path, holder, reclaims),
            false => asm.call_dereference(path, holder, reclaims),
        };
        let word = match state.path(var) {
            Some(path) if reclaims => {
                let [path, view] = self.asm.dereference_viewed(path, tagged.word, dereference);
                state.set_path(var, path);
                view
            }
            _ if is_viewed => self.asm.follow_view(tagged.word),
            _ => dereference(&mut self.asm, tagged.word),
        };
        let term = Term::Word(Tagged { word, unsure: word, ..tagged });
        state.set(var, term);
        if let Before::Retry(again) = before {
            let (is_unbound, waiting) = (self.asm.has_tag(word, REFERENCE_TAG), self.asm.block());
            self.asm.builder.ins().brif(is_unbound, waiting, &[], again, &[word.into()]);
            self.asm.enter(waiting);
            self.wait(frame, &[word], Some(var), state);
            return self.asm.arrive(bound);
        }
        if let Before::Tested(class, matched) = before {
            self.test_class(
                frame,
                var,
                class,
                matched,
                &state,
                if is_inline { Odds::Unlikely } else { Odds::Usual },
            );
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
            let keyed = |&(case, block): &(usize, Block)| {
                Some((key_of(patterns[case])?, block, cases.weights[case]))
            };
            let odds = if patterns.len() == 1 { frame.odds } else { Odds::Likely };
            self.branch_on_keys(key, matched.iter().filter_map(keyed).collect(), odds);
            let mut texts = Vec::new();
            for &(case, block) in &matched {
                match patterns[case] {
                    Pattern::Text(text) => texts.push((text, block)),
                    pattern if key_of(pattern).is_none() => {
                        self.branch_on_kind(key, pattern, block)
                    }
                    _ => {}
                }
            }
            self.asm.branch_on_texts(word, key, &texts);
        }
        let hopeless = |pattern: Pattern| {
            patterns.iter().any(|&tried| pattern.implies(tried))
                || class_of(pattern).is_some_and(|class| ruled_out.contains(&class))
        };
        let (unmatched, misses) = (self.asm.pause(), frame.weights.misses(var));
        if frame.leaves().is_none()
            && !open.is_empty()
            && !Type::ALL.iter().any(|&ty| misses.has(Some(ty)))
        {
            self.asm.builder.set_cold_block(unmatched);
        }
        Self::fail_from(frame, unmatched, state.clone(), |node| node.requires(var, &hopeless));
        for (case, block) in matched {
            self.asm.enter(block);
            let mut state = state.clone();
            state.set(var, self.asm.narrowed(term, patterns[case]));
            self.asm.goto(&mut cases.labels[case], state);
        }
    }

    /// Branches to the block of the word that equals `key`, the weightiest first, and goes on if
    /// none does. The last comparison succeeds with `last_odds`.
    fn branch_on_keys(&mut self, key: Value, mut keyed: Vec<(Word, Block, u64)>, last_odds: Odds) {
        keyed.sort_by_key(|&(.., weight)| weight);
        let mut total: u64 = keyed.iter().map(|&(.., weight)| weight).sum();
        while let Some(&(word, block, weight)) = keyed.last()
            && (keyed.len() <= MAX_CHAIN || weight * MAX_CHAIN as u64 >= total)
        {
            keyed.pop();
            total -= weight;
            let differs = self.asm.compare(IntCC::NotEqual, key, word.bits());
            let is_likely = if total == 0 {
                matches!(last_odds, Odds::Likely | Odds::Usual)
            } else {
                weight >= total
            };
            self.asm.require_with(
                if is_likely { Odds::Unlikely } else { Odds::Likely },
                differs,
                block,
            );
        }
        if keyed.is_empty() {
            return;
        }
        let none = self.asm.block();
        if !self.jump_table(key, &keyed, none) {
            let mut switch = Switch::new();
            keyed.iter().for_each(|&(word, block, _)| switch.set_entry(word.bits().into(), block));
            switch.emit(&mut self.asm.builder, key, none);
        }
        self.asm.enter(none);
    }

    /// Branches through a table indexed by the integer, the atom or the functor's name, if the keys
    /// are dense enough. Tells whether they were.
    fn jump_table(&mut self, key: Value, keyed: &[(Word, Block, u64)], none: Block) -> bool {
        let shift = match keyed[0].0 {
            word if word.is_integer() => INTEGER_SHIFT,
            word if word.is(Kind::Atom) => PAYLOAD_SHIFT,
            _ => FUNCTOR_NAME_SHIFT,
        };
        let slot = |word: Word| word.bits() as i64 >> shift;
        let slots = || keyed.iter().map(|&(word, ..)| slot(word));
        let (first, last) = (slots().min().unwrap_or(0), slots().max().unwrap_or(0));
        if last - first > MAX_TABLE_SPARSENESS * keyed.len() as i64 {
            return false;
        }
        let mut targets: Vec<(Block, Vec<(Word, Block)>)> =
            (first..=last).map(|_| (none, Vec::new())).collect();
        for &(word, block, _) in keyed {
            let (target, keys) = &mut targets[(slot(word) - first) as usize];
            if keys.is_empty() {
                *target = self.asm.block();
            }
            keys.push((word, block));
        }
        let index = self.asm.builder.ins().sshr_imm_u(key, i64::from(shift));
        let index = self.asm.add(index, -first);
        let builder = &mut self.asm.builder;
        let calls: Vec<_> =
            targets.iter().map(|&(block, _)| builder.func.dfg.block_call(block, &[])).collect();
        let default = builder.func.dfg.block_call(none, &[]);
        let (table, index) = (
            builder.create_jump_table(JumpTableData::new(default, &calls)),
            builder.ins().ireduce(I32, index),
        );
        builder.ins().br_table(index, table);
        // The index is only a part of the key.
        for (target, keys) in targets.into_iter().filter(|(_, keys)| !keys.is_empty()) {
            self.asm.enter(target);
            for (word, block) in keys {
                let differs = self.asm.compare(IntCC::NotEqual, key, word.bits());
                self.asm.require_with(Odds::Unlikely, differs, block);
            }
            self.asm.jump(none, &[]);
        }
        true
    }

    /// Branches to `block` if `key` is of the kind of `pattern`, which the tag does not settle and
    /// which has no single key.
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
        let is_kind = match class_of(pattern) {
            Some(Class::Boxed) => self.asm.heads(key, kind),
            _ => self.asm.is_kind(key, kind),
        };
        self.asm.exit_if(is_kind, block);
    }
}
