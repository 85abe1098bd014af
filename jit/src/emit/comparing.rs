//! Equality and order of any two terms. Tags, headers and the first few elements decide most cases inline.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use kl1_runtime::abi::entry::Entry;
use kl1_runtime::abi::word::{
    BOXED_TAG, LIST_TAG, MAX_FUNCTOR_ARITY, MRB, PAYLOAD_SHIFT, REFERENCE_TAG, TAG_MASK,
};
use kl1_runtime::abi::{Kind, Word};
use kl1b::Comparison;

use super::asm::{Asm, Field};
use super::emitter::{Emitter, Frame};
use super::state::{State, Tagged, Term};
use crate::ir::{Def, Pattern, Shape, Var};
use crate::passes::specialise::Odds;

/// How many structures inline code enters to find a difference.
const INLINE_LEVELS: u64 = 6;
/// How many elements of one structure it passes.
const INLINE_WIDTH: u64 = 16;

impl Asm<'_> {
    fn flag(&mut self, condition: Value) -> Value {
        self.builder.ins().uextend(I64, condition)
    }

    /// Whether two words are the same but for their MRB.
    pub fn same_term(&mut self, left: Value, right: Value) -> Value {
        let difference = self.builder.ins().bxor(left, right);
        self.has_none_of(difference, !MRB)
    }

    fn are_constants(&mut self, left: Value, right: Value) -> Value {
        let tags = self.builder.ins().bor(left, right);
        self.has_none_of(tags, TAG_MASK)
    }

    /// Goes on only if two terms are lists, or functor structures with one header. Gives the address of
    /// the first element of each, and how many they have. Goes to `unlike` if their headers differ.
    fn elements_of(&mut self, terms: [Value; 2], unlike: Block, other: Block) -> [Value; 3] {
        let tags = self.builder.ins().bxor(terms[0], terms[1]);
        let are_alike = self.has_none_of(tags, TAG_MASK);
        self.require(are_alike, other);
        let (is_boxed, not_boxed) = (self.has_tag(terms[0], BOXED_TAG), self.block());
        let cells = terms.map(|term| self.cell(term));
        let of_structures = |asm: &mut Self, not_boxed| {
            asm.require(is_boxed, not_boxed);
            let [left, right] = cells.map(|cell| asm.load(cell, 0));
            let same_header = asm.same(left, right);
            asm.require(same_header, unlike);
            let is_functor = asm.heads(left, Kind::Functor);
            asm.require(is_functor, other);
            let payload = asm.builder.ins().ushr_imm_u(left, i64::from(PAYLOAD_SHIFT));
            let arity = asm.and(payload, MAX_FUNCTOR_ARITY as u64);
            [asm.address(cells[0], 1), asm.address(cells[1], 1), arity]
        };
        self.either(not_boxed, of_structures, |asm| {
            let is_list = asm.has_tag(terms[0], LIST_TAG);
            asm.require(is_list, other);
            [cells[0], cells[1], asm.constant(2)]
        })
    }

    /// Walks two terms in their order, and gives the first two constants that differ. It enters structures
    /// but never comes back out of one. Goes to `other` if the terms themselves are not alike, and to
    /// `deep` if it gives up further in.
    fn first_difference(
        &mut self,
        terms: [Value; 2],
        unlike: Block,
        other: Block,
        deep: Block,
    ) -> [Value; 2] {
        let (again, structures, done) = (self.block(), self.block(), self.block());
        let [one, another, count, levels] = [(); 4].map(|()| self.parameter(again, I64));
        let (first, most) = (self.elements_of(terms, unlike, other), self.constant(INLINE_LEVELS));
        self.jump(again, &[first[0], first[1], first[2], most]);

        self.enter(again);
        let [left, right] = [one, another].map(|field| self.load(field, 0));
        let [left, right] = [left, right].map(|word| self.view_if_counting(word));
        let are_constants = self.are_constants(left, right);
        self.require(are_constants, structures);
        let same = self.same_term(left, right);
        self.require_with(Odds::Unlikely, same, done);
        // A wide structure is left to the runtime, which charges for it.
        let (fewer, is_over) = (self.add(count, -1), self.add(count, -2));
        let goes_on = self.compare(IntCC::UnsignedLessThan, is_over, INLINE_WIDTH);
        self.require(goes_on, deep);
        let [one, another] = [one, another].map(|field| self.address(field, 1));
        self.jump(again, &[one, another, fewer, levels]);

        self.enter(structures);
        let fewer = self.add(levels, -1);
        self.require(fewer, deep);
        let inner = self.elements_of([left, right], unlike, deep);
        self.jump(again, &[inner[0], inner[1], inner[2], fewer]);
        self.enter(done);
        [left, right]
    }

    /// Goes to `unequal` if the tops of two words that are not both constants show them to be.
    fn exit_if_plainly_unequal(&mut self, terms: [Value; 2], unequal: Block) {
        let (unlike, undecided) = (self.block(), self.block());
        self.first_difference(terms, unequal, unlike, undecided);
        self.jump(unequal, &[]);

        self.enter(unlike);
        let tags = self.builder.ins().bxor(terms[0], terms[1]);
        let same_tag = self.has_none_of(tags, TAG_MASK);
        self.exit_if(same_tag, undecided);
        for term in terms {
            let is_reference = self.has_tag(term, REFERENCE_TAG);
            self.exit_if(is_reference, undecided);
        }
        self.jump(unequal, &[]);
        self.enter(undecided);
    }

    /// The order of two words as a tagged integer. Goes on only if both are integers or both are atoms.
    fn order_of_constants(&mut self, left: Value, right: Value, otherwise: Block) -> Value {
        let (both, ordered) = (self.builder.ins().bor(left, right), self.block());
        let are_integers = self.is_integer(both);
        self.exit_if(are_integers, ordered);
        for word in [left, right] {
            let is_atom = self.is_kind(word, Kind::Atom);
            self.require(is_atom, otherwise);
        }
        self.jump(ordered, &[]);
        self.enter(ordered);
        let [left, right] = [left, right].map(|word| self.bare(word));
        let [greater, less] = [IntCC::SignedGreaterThan, IntCC::SignedLessThan].map(|condition| {
            let holds = self.builder.ins().icmp(condition, left, right);
            self.flag(holds)
        });
        let sign = self.builder.ins().isub(greater, less);
        self.tag(sign)
    }
}

impl<'p> Emitter<'_, 'p> {
    /// Goes on if the runtime's `result` is an integer. Otherwise it is a variable, and the guard
    /// waits for it and for any in the field `second`.
    pub(super) fn integer_or_wait(
        &mut self,
        frame: &mut Frame<'p>,
        result: Value,
        second: Option<Field>,
        state: &State,
    ) -> Term {
        let (is_variable, waiting) =
            (self.asm.has_tag(result, REFERENCE_TAG), self.asm.cold_block());
        self.asm.exit_if(is_variable, waiting);
        let resume = self.asm.current_block();
        self.asm.enter(waiting);
        let variables: Vec<Value> =
            [result].into_iter().chain(second.map(|field| self.asm.get(field))).collect();
        self.wait(frame, &variables, None, state.clone());
        self.asm.enter(resume);
        Term::Integer(result)
    }

    /// Goes on if `var` is, or is bound to, the predicate `object`, and to the next alternative if not.
    pub(super) fn is_object(
        &mut self,
        frame: &mut Frame<'p>,
        var: Var,
        object: Word,
        mut state: State,
    ) -> State {
        if let Term::Word(tagged @ Tagged { known: None, .. }) = self.term(frame, &mut state, var) {
            let is_reference = self.asm.has_tag(tagged.word, REFERENCE_TAG);
            let word = self.asm.diamond(Odds::Rare, is_reference, |asm, is_reference| {
                vec![if is_reference {
                    asm.call_dereference(tagged.word, None, true)
                } else {
                    tagged.word
                }]
            })[0];
            state.set(var, Term::Word(Tagged { word, unsure: word, ..tagged }));
        }
        let (word, object) = (self.word(frame, &mut state, var), self.asm.word(object));
        let is_object = self.asm.same_term(word, object);
        self.check(frame, is_object, &state);
        state
    }

    pub(super) fn equal(
        &mut self,
        frame: &mut Frame<'p>,
        left: Var,
        right: Var,
        mut state: State,
    ) -> Option<State> {
        let terms = [left, right].map(|var| self.term(frame, &mut state, var));
        if terms.iter().all(|term| term.matches(Pattern::INTEGER)) {
            return self.compare_numbers(frame, Comparison::Equal, (left, right), false, state);
        }
        let [left, right] = terms.map(|term| self.asm.term_to_compare(term));
        let (equal, unequal) = (self.asm.block(), self.asm.block());
        let has_constant = terms.iter().any(|term| term.matches(Pattern::Atomic));
        let pointers = if has_constant { self.asm.cold_block() } else { self.asm.block() };
        let are_constants = self.asm.are_constants(left, right);
        self.asm.require(are_constants, pointers);
        let same = self.asm.same_term(left, right);
        self.asm.require_with(frame.odds, same, unequal);
        self.asm.jump(equal, &[]);

        self.asm.enter(pointers);
        if !has_constant && !self.asm.is_cold(equal) {
            self.asm.exit_if_plainly_unequal([left, right], unequal);
            let same = self.asm.same_term(left, right);
            self.asm.exit_if(same, equal);
        }
        self.asm.call_aside(Entry::Equal, &[left, right]);
        let result = self.asm.get(Field::RESULT);
        self.integer_or_wait(frame, result, Some(Field::argument(0)), &state);
        self.asm.builder.ins().brif(result, equal, &[], unequal, &[]);
        Self::fail_from(frame, unequal, state.clone(), |_| false);
        self.asm.enter(equal);
        Some(state)
    }

    pub(super) fn differ(
        &mut self,
        frame: &mut Frame<'p>,
        left: Var,
        right: Var,
        mut state: State,
    ) -> State {
        let (left, right) = if matches!(frame.predicate.def(left), Def::Literal(_)) {
            (right, left)
        } else {
            (left, right)
        };
        let terms = [left, right].map(|var| self.term(frame, &mut state, var));
        let [left, right] = terms.map(|term| self.asm.unsure(term));
        let asm = &mut self.asm;
        let alike = match terms[1].pattern() {
            _ if terms.iter().any(|term| term.matches(Pattern::Atomic)) => {
                asm.same_term(left, right)
            }
            Some(Pattern::Shape(Shape::List)) => asm.has_tag(left, LIST_TAG),
            Some(Pattern::Shape(Shape::Functor(header))) => {
                let not_boxed = asm.block();
                let header_of_boxed = |asm: &mut Asm<'_>, not_boxed| {
                    let is_boxed = asm.has_tag(left, BOXED_TAG);
                    asm.require(is_boxed, not_boxed);
                    [asm.header(left)]
                };
                let [key] = asm.either(not_boxed, header_of_boxed, |_| [left]);
                asm.equals(key, header.bits())
            }
            _ => {
                let is_constant = asm.has_none_of(left, TAG_MASK);
                let is_number_or_atom = |asm: &mut Asm<'_>, other| {
                    asm.require(is_constant, other);
                    let (is_integer, is_atom) =
                        (asm.is_integer(left), asm.is_kind(left, Kind::Atom));
                    let is_atomic = asm.builder.ins().bor(is_integer, is_atom);
                    asm.require(is_atomic, other);
                    let difference = asm.builder.ins().bxor(left, right);
                    [asm.bare(difference)]
                };
                let [differ] = asm.fast_or_slow(is_number_or_atom, |asm| {
                    [asm.ask_runtime(Entry::Differ, &[left, right])]
                });
                asm.equals(differ, 0)
            }
        };
        let failed = self.asm.block();
        self.asm.exit_if(alike, failed);
        Self::fail_from(frame, failed, state.clone(), |_| false);
        state
    }

    pub(super) fn compare(
        &mut self,
        frame: &mut Frame<'p>,
        left: Var,
        right: Var,
        state: &mut State,
    ) -> Term {
        let terms = [left, right].map(|var| {
            let term = self.term(frame, state, var);
            self.asm.term_to_compare(term)
        });
        let (structures, deep, done) = (self.asm.block(), self.asm.block(), self.asm.block());
        let order = self.asm.parameter(done, I64);
        let of_constants = self.asm.order_of_constants(terms[0], terms[1], structures);
        self.asm.jump(done, &[of_constants]);

        self.asm.enter(structures);
        let [left, right] = self.asm.first_difference(terms, deep, deep, deep);
        let of_first = self.asm.order_of_constants(left, right, deep);
        self.asm.jump(done, &[of_first]);

        self.asm.enter(deep);
        self.asm.call_aside(Entry::Compare, &terms);
        let result = self.asm.get(Field::RESULT);
        self.integer_or_wait(frame, result, None, state);
        self.asm.jump(done, &[result]);
        self.asm.enter(done);
        Term::Integer(order)
    }
}
