//! The indexing instructions. The processor has only two-way branches, so the likeliest case is
//! the one that needs none, and many cases are searched by halves.

use std::ops::Range;

use kl1_runtime::abi::Word;
use kl1b::{Functor, Reg, Type};

use super::builder::{Builder, Shape};
use super::guard::tags_of;
use crate::isa::register::{CC, ZERO};
use crate::isa::{Label, Register, instruction, tag};

/// The most keys that are tested one after another. More are searched by halves.
const MOST_IN_A_ROW: usize = 3;

struct Case<K> {
    key: K,
    shape: Shape,
    code: Range<usize>,
    label: Label,
}

impl Builder<'_> {
    /// Gives each case a label and its range of the code, which ends at `end`, in the code's order.
    fn cases<K>(
        &mut self,
        cases: impl Iterator<Item = (K, Shape, kl1b::Label)>,
        end: usize,
    ) -> Vec<Case<K>> {
        let case = |(key, shape, start): (K, Shape, kl1b::Label)| Case {
            key,
            shape,
            code: start.0 as usize..end,
            label: self.labels.fresh(),
        };
        let mut cases: Vec<Case<K>> = cases.map(case).collect();
        cases.sort_by_key(|case| case.code.start);
        for index in 1..cases.len() {
            cases[index - 1].code.end = cases[index].code.start;
        }
        cases
    }

    fn translate_cases<K>(&mut self, reg: Reg, cases: &[Case<K>]) {
        for case in cases {
            let before = self.path.clone();
            self.place(case.label);
            self.learn(reg, case.shape);
            self.branch(case.code.clone());
            self.path = before;
        }
    }

    pub fn switch(&mut self, reg: Reg, cases: &[(Type, kl1b::Label)], end: usize) {
        let origin = self.origin;
        let cases = cases.iter().map(|&(ty, start)| (ty, Shape::Typed(ty), start));
        let mut cases = self.cases(cases, end);
        // Structures are what a recursion goes on with, and constants what it ends at.
        cases.sort_by_key(|case| (case.key != Type::List, case.key != Type::Functor));
        let (term, first) = (self.register(reg), cases[0].key);
        if cases.len() > 1 && self.can_wait_for_type(reg) {
            let (others, alternative) = (self.labels.fresh(), self.path.alternative);
            self.attempt(others, |builder| {
                builder.wait_for_type(reg, first);
                builder.path.alternative = alternative;
                builder.translate_cases(reg, &cases[..1]);
            });
            // Only a variable has been pushed, and no case takes one.
            self.path.may_wait = false;
            self.origin = origin;
            self.place(others);
            cases.remove(0);
        } else {
            self.wait(reg);
        }
        for case in &cases[1..] {
            let ((tag, kind), next) = (tags_of(case.key), self.labels.fresh());
            let Some(kind) = kind else {
                self.emit(instruction!(JumpIf if XorMask, term, tag, case.label));
                continue;
            };
            self.emit(instruction!(JumpIf if NotXorMask, term, tag, next));
            let header = self.read(term, 0);
            self.emit(instruction!(JumpIf if XorMask, header, kind, case.label));
            self.place(next);
        }
        let (tag, kind) = tags_of(cases[0].key);
        self.require_tag(term, tag);
        if let Some(kind) = kind {
            let header = self.read(term, 0);
            self.require_tag(header, kind);
        }
        self.translate_cases(reg, &cases);
    }

    pub fn branch_on_const(&mut self, reg: Reg, cases: &[(Word, kl1b::Label)], end: usize) {
        let cases = self.cases(cases.iter().map(|&(key, start)| (key, Shape::of(key), start)), end);
        let term = self.wait(reg);
        self.dispatch(term, reg, &cases);
    }

    pub fn branch_on_functor(
        &mut self,
        reg: Reg,
        cases: &[(Functor<Word>, kl1b::Label)],
        end: usize,
    ) {
        let case = |(functor, start): &(Functor<Word>, kl1b::Label)| {
            (Word::header_of(functor), Shape::Sized(Type::Functor, functor.arity as usize), *start)
        };
        let cases = self.cases(cases.iter().map(case), end);
        let term = self.wait_for_tag(reg, tag::BOX);
        let header = self.read(term, 0);
        self.dispatch(header, reg, &cases);
    }

    fn dispatch(&mut self, word: Register, reg: Reg, cases: &[Case<Word>]) {
        let mut keys: Vec<(Word, Label)> =
            cases.iter().map(|case| (case.key, case.label)).collect();
        if let [first, others @ ..] = &keys[..]
            && others.len() < MOST_IN_A_ROW
        {
            self.jump_if_among(word, others);
            self.require_word(word, first.0);
        } else {
            keys.sort_by_key(|(key, _)| key.integer_value());
            self.search(word, &keys);
        }
        self.translate_cases(reg, cases);
    }

    fn jump_if_among(&mut self, word: Register, keys: &[(Word, Label)]) {
        for &(key, label) in keys {
            let key = self.constant(key);
            self.emit(instruction!(JumpIfWords if XorMask, word, key, label));
        }
    }

    /// Emits a binary search for `word`. The keys are sorted by their data, which an integer and an
    /// atom may have in common.
    fn search(&mut self, word: Register, keys: &[(Word, Label)]) {
        if keys.len() <= MOST_IN_A_ROW {
            self.jump_if_among(word, keys);
            return self.emit(instruction!(Jump, self.alternative()));
        }
        let pivot = keys[keys.len() / 2].0.integer_value();
        let (lower, upper) =
            keys.split_at(keys.partition_point(|key| key.0.integer_value() < pivot));
        let (pivot, below) = (self.source(kl1b::Operand::Integer(pivot)), self.labels.fresh());
        self.emit(instruction!(Subtract, word, pivot, ZERO));
        self.emit(instruction!(JumpIf if NotAnd, CC, tag::LESS, below));
        self.search(word, upper);
        self.place(below);
        self.search(word, lower);
    }
}
