//! The tests of a guard, and its built-ins on terms, vectors and strings.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use kl1_runtime::abi::entry::Entry;
use kl1_runtime::abi::word::{
    BOXED_TAG, FUNCTOR_NAME_SHIFT, INTEGER_SHIFT, LIST_TAG, MAX_FUNCTOR_ARITY, MRB, PAYLOAD_SHIFT,
    TAG_MASK, WORD_BYTES,
};
use kl1_runtime::abi::{Kind, Word};
use kl1b::Type;

use super::asm::{Asm, Field, TRUSTED};
use super::emitter::{Emitter, Frame};
use super::state::{State, Tagged, Term};
use crate::ir::{Pattern, Test, Var};
use crate::passes::specialise::Odds;

impl Asm<'_> {
    /// The length in the header of a vector or a string, as a tagged integer.
    fn length(&mut self, array: Value) -> Value {
        let header = self.header(array);
        let length = self.builder.ins().ushr_imm_u(header, i64::from(PAYLOAD_SHIFT));
        self.tag(length)
    }

    /// The address that is `index` words, a tagged integer, after `cell`.
    pub fn index_words(&mut self, cell: Value, index: Value) -> Value {
        let offset =
            self.builder.ins().ushr_imm_u(index, i64::from(INTEGER_SHIFT - WORD_BYTES.ilog2()));
        self.builder.ins().iadd(cell, offset)
    }

    pub fn index_bytes(&mut self, cell: Value, index: Value) -> Value {
        let offset = self.untag(index);
        self.builder.ins().iadd(cell, offset)
    }

    /// Adds a path to the term in a field of a structure that is reached by `path`, and gives the
    /// word as it was.
    fn share_field(&mut self, path: Value, cell: Value, index: usize) -> Value {
        let element = self.acquire(cell, index);
        let is_pointer = self.and(element, TAG_MASK);
        self.when(is_pointer, |asm| {
            let either = asm.builder.ins().bor(element, path);
            let was_only_path = asm.is_unmarked(either);
            asm.when(was_only_path, |asm| {
                let word = asm.marked(element);
                asm.store(cell, index, word);
            });
        });
        element
    }

    fn shared_term(&mut self, element: Value) -> Term {
        Term::Word(Tagged {
            word: self.marked(element),
            unsure: element,
            known: None,
            shared: true,
        })
    }

    /// Goes on only if a bound term is a functor structure, and gives its header.
    pub fn require_functor(&mut self, term: Value, otherwise: Block) -> Value {
        let is_boxed = self.has_tag(term, BOXED_TAG);
        self.require(is_boxed, otherwise);
        let header = self.header(term);
        let is_functor = self.heads(header, Kind::Functor);
        self.require(is_functor, otherwise);
        header
    }

    /// The arity in the header of a functor structure, as a tagged integer.
    pub fn arity_in(&mut self, header: Value) -> Value {
        let payload =
            self.builder.ins().ushr_imm_u(header, i64::from(PAYLOAD_SHIFT - INTEGER_SHIFT));
        self.and(payload, (MAX_FUNCTOR_ARITY as u64) << INTEGER_SHIFT)
    }

    fn arity(&mut self, term: Value) -> Value {
        let other = self.block();
        let [arity] = self.either(
            other,
            |asm, other| {
                let header = asm.require_functor(term, other);
                [asm.arity_in(header)]
            },
            |asm| {
                let is_list = asm.has_tag(term, LIST_TAG);
                let [two, none] = [Word::integer(2), Word::ZERO].map(|word| asm.word(word));
                [asm.builder.ins().select(is_list, two, none)]
            },
        );
        arity
    }

    fn functor_name(&mut self, term: Value) -> Value {
        let other = self.block();
        let [name] = self.either(
            other,
            |asm, other| {
                let header = asm.require_functor(term, other);
                let number = asm.builder.ins().ushr_imm_u(header, i64::from(FUNCTOR_NAME_SHIFT));
                let payload = asm.builder.ins().ishl_imm_u(number, i64::from(PAYLOAD_SHIFT));
                [asm.add(payload, (Kind::Atom as u64 | MRB) as i64)]
            },
            |asm| {
                let is_constant = asm.has_none_of(term, TAG_MASK);
                [asm.diamond(Odds::Usual, is_constant, |asm, is_constant| {
                    vec![if is_constant {
                        asm.marked(term)
                    } else {
                        asm.ask_runtime(Entry::FunctorName, &[term])
                    }]
                })[0]]
            },
        );
        name
    }
}

impl<'p> Emitter<'_, 'p> {
    /// Generates `test`. Gives the state after it succeeds, or `None` if it cannot.
    pub(super) fn test(
        &mut self,
        frame: &mut Frame<'p>,
        test: &Test,
        mut state: State,
    ) -> Option<State> {
        let (to, term) = match *test {
            Test::Match(var, pattern) => {
                let matched = self.switch(frame, var, &[pattern], &[1], state).pop()?;
                return self.asm.arrive(matched);
            }
            Test::Integers(test, left, right) => {
                return self.compare_numbers(frame, test, (left, right), false, state);
            }
            Test::Floats(test, left, right) => {
                return self.compare_numbers(frame, test, (left, right), true, state);
            }
            Test::Is(var, object) => return Some(self.is_object(frame, var, object, state)),
            Test::Assume(var) => return Some(self.assume_integer(frame, var, state)),
            Test::Equal(left, right) => return self.equal(frame, left, right, state),
            Test::Differ(left, right) => return Some(self.differ(frame, left, right, state)),
            Test::Compute(compute) => {
                self.compute(frame, compute, &mut state);
                return Some(state);
            }
            Test::CheckIndex { array, index } => {
                let (array, index) =
                    (self.word(frame, &mut state, array), self.integer(frame, &mut state, index));
                let length = self.asm.length(array);
                let within = self.asm.builder.ins().icmp(IntCC::UnsignedLessThan, index, length);
                self.check_bounds(frame, within, &state);
                return Some(state);
            }
            Test::Compare { left, right, to } => (to, self.compare(frame, left, right, &mut state)),
            Test::Hash { term, to } => {
                let term = self.word(frame, &mut state, term);
                let result = self.asm.ask_runtime(Entry::Hash, &[term]);
                (to, self.integer_or_wait(frame, result, None, &state))
            }
            Test::VectorElement { vector, index, to } => {
                let is_shared = matches!(
                    self.term(frame, &mut state, vector),
                    Term::Word(Tagged { shared: true, .. })
                );
                let (vector, index) =
                    (self.word(frame, &mut state, vector), self.integer(frame, &mut state, index));
                let element = self.asm.read_array(vector, index, |asm, storage| {
                    let cell = asm.index_words(storage, index);
                    if is_shared { asm.acquire(cell, 1) } else { asm.share_field(vector, cell, 1) }
                });
                (to, self.asm.shared_term(element))
            }
            Test::Argument { term, index, to } => {
                (to, self.argument(frame, term, index, &mut state))
            }
            Test::FunctorName { term, to } => {
                let term = self.word(frame, &mut state, term);
                let word = self.asm.functor_name(term);
                (
                    to,
                    Term::Word(Tagged {
                        word,
                        unsure: word,
                        known: Some(Pattern::Bound),
                        shared: true,
                    }),
                )
            }
            Test::Pack { like, ref elements, to } => {
                let words: Vec<Value> =
                    elements.iter().map(|&element| self.word(frame, &mut state, element)).collect();
                words
                    .iter()
                    .enumerate()
                    .for_each(|(index, &word)| self.asm.set(Field::argument(index), word));
                let arguments = [self.asm.word(like), self.asm.constant(words.len() as u64)];
                (to, Term::known(self.asm.ask_runtime(Entry::Pack, &arguments), Pattern::Bound))
            }
        };
        state.set(to, term);
        Some(state)
    }

    /// Goes on if an index is `within` its structure, which it usually is.
    fn check_bounds(&mut self, frame: &mut Frame<'p>, within: Value, state: &State) {
        let outside = self.asm.cold_block();
        self.asm.require(within, outside);
        Self::fail_from(frame, outside, state.clone(), |_| false);
    }

    /// The word of `var`, for an operation that reads it and keeps no path to it.
    pub(super) fn word(&mut self, frame: &Frame<'p>, state: &mut State, var: Var) -> Value {
        let term = self.term(frame, state, var);
        self.asm.tagged(term)
    }

    fn argument(
        &mut self,
        frame: &mut Frame<'p>,
        term: Var,
        position: Var,
        state: &mut State,
    ) -> Term {
        let (term, position) =
            (self.word(frame, state, term), self.integer(frame, state, position));
        let (arity, index) =
            (self.asm.arity(term), self.asm.add(position, Word::integer(-1).bits() as i64));
        let within = self.asm.builder.ins().icmp(IntCC::UnsignedLessThan, index, arity);
        self.check_bounds(frame, within, state);
        // A list cell has no header to skip.
        let (cell, boxed) = (self.asm.cell(term), self.asm.and(term, BOXED_TAG));
        let header_bytes =
            self.asm.builder.ins().imul_imm_s(boxed, (WORD_BYTES as u64 / BOXED_TAG) as i64);
        let first = self.asm.builder.ins().iadd(cell, header_bytes);
        let field = self.asm.index_words(first, index);
        let element = self.asm.share_field(term, field, 0);
        self.asm.shared_term(element)
    }

    pub(super) fn size(&mut self, frame: &Frame<'p>, state: &mut State, object: Var) -> Value {
        let term = self.term(frame, state, object);
        let word = self.asm.unsure(term);
        match term.matches(Pattern::Type(Type::Predicate)) {
            true => self.asm.ask_runtime(Entry::Size, &[word]),
            false => self.asm.length(word),
        }
    }

    pub(super) fn string_element(
        &mut self,
        frame: &Frame<'p>,
        state: &mut State,
        string: Var,
        index: Var,
    ) -> Value {
        let (string, index) = (self.word(frame, state, string), self.integer(frame, state, index));
        self.asm.read_array(string, index, |asm, storage| {
            let address = asm.index_bytes(storage, index);
            let address = asm.address(address, 1);
            let byte = match asm.options.parallel {
                true => asm.builder.ins().atomic_load(I8, TRUSTED, address),
                false => asm.builder.ins().load(I8, TRUSTED, address, 0),
            };
            let byte = asm.builder.ins().uextend(I64, byte);
            asm.tag(byte)
        })
    }

    pub(super) fn functor_arity(
        &mut self,
        frame: &Frame<'p>,
        state: &mut State,
        term: Var,
    ) -> Value {
        let term = self.word(frame, state, term);
        self.asm.arity(term)
    }
}
