//! The usual cases of the natives that make and change small structures, and that answer for a pool.
//! The native has the others.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use kl1_runtime::abi::word::{
    BOXED_TAG, FUNCTOR_NAME_SHIFT, INTEGER_SHIFT, PAYLOAD_SHIFT, REFERENCE_TAG, WORD_BYTES,
};
use kl1_runtime::abi::{Atom, Kind, MAX_LISTED_WORDS, Word};
use kl1_runtime::{Intrinsic, ProcedureRef};

use super::asm::{Asm, Field};
use super::convention::Arguments;
use super::emitter::{Emitter, Frame};
use crate::options::Pass;
use crate::passes::specialise::Odds;

impl Asm<'_> {
    /// The bytes that `count` words take, where that is a tagged integer.
    fn bytes_of(&mut self, count: Value) -> Value {
        self.builder.ins().ushr_imm_u(count, i64::from(INTEGER_SHIFT - WORD_BYTES.ilog2()))
    }

    /// `word` less 1, with its MRB off. Goes on only if it is an integer from 1 up to `most`.
    fn require_position(&mut self, word: Value, most: Value, otherwise: Block) -> Value {
        let is_integer = self.is_integer(word);
        self.require(is_integer, otherwise);
        let position = self.bare(word);
        let index = self.add(position, Word::integer(-1).bits() as i64);
        let is_within = self.builder.ins().icmp(IntCC::UnsignedLessThan, index, most);
        self.require(is_within, otherwise);
        index
    }

    /// A cell with `header` and `count` more words, a tagged integer above 0, each of which `element`
    /// gives from its offset. Goes to `otherwise` if no free list has such a cell.
    fn allocate_counted(
        &mut self,
        header: Value,
        count: Value,
        otherwise: Block,
        element: impl FnOnce(&mut Self, Value) -> Value,
    ) -> Value {
        let is_listed = self.compare(
            IntCC::UnsignedLessThan,
            count,
            Word::integer(MAX_LISTED_WORDS as i64).bits(),
        );
        self.require(is_listed, otherwise);
        let (bytes, lists) = (self.bytes_of(count), self.field_address(Field::free_cells(1)));
        let list = self.builder.ins().iadd(lists, bytes);
        let cell = self.load(list, 0);
        self.require(cell, otherwise);
        let (next, first) = (self.load(cell, 0), self.constant(0));
        self.store(list, 0, next);
        self.store(cell, 0, header);
        self.for_each_word(first, bytes, |asm, offset| {
            let (word, field) = (element(asm, offset), asm.builder.ins().iadd(cell, offset));
            asm.store(field, 1, word);
        });
        cell
    }

    /// A cell of integers 0 whose header is `kind` with their number added to its payload.
    fn zeros(&mut self, kind: Value, count: Value, otherwise: Block) -> (Value, Value) {
        let most = self.word(Word::integer(MAX_LISTED_WORDS as i64));
        self.require_position(count, most, otherwise);
        let count = self.bare(count);
        let payload =
            self.builder.ins().ishl_imm_u(count, i64::from(PAYLOAD_SHIFT - INTEGER_SHIFT));
        let header = self.builder.ins().iadd(kind, payload);
        let cell = self.allocate_counted(header, count, otherwise, |asm, _| asm.word(Word::ZERO));
        (self.add(cell, BOXED_TAG as i64), payload)
    }

    /// Gives the old argument and the updated structure, which is `structure` itself if that is off.
    fn set_argument(
        &mut self,
        position: Value,
        structure: Value,
        element: Value,
        slow: Block,
    ) -> [Value; 2] {
        let header = self.require_functor(structure, slow);
        let arity = self.arity_in(header);
        let (index, original) =
            (self.require_position(position, arity, slow), self.cell(structure));
        let is_only_path = self.is_unmarked(structure);
        let cell = self.diamond(Odds::Likely, is_only_path, |asm, is_off| {
            let copy = |asm: &mut Self, offset| {
                let field = asm.builder.ins().iadd(original, offset);
                let word = asm.load(field, 1);
                asm.marked(word)
            };
            vec![if is_off { original } else { asm.allocate_counted(header, arity, slow, copy) }]
        })[0];
        let field = self.index_words(cell, index);
        let old = self.load(field, 1);
        self.store(field, 1, element);
        [old, self.add(cell, BOXED_TAG as i64)]
    }

    fn new_functor(&mut self, name: Value, arity: Value, slow: Block) -> Value {
        let is_atom = self.is_kind(name, Kind::Atom);
        self.require(is_atom, slow);
        let number = self.builder.ins().ushr_imm_u(name, i64::from(PAYLOAD_SHIFT));
        let may_be_list = self.equals(number, Atom::DOT.0.into());
        self.exit_if(may_be_list, slow);
        let name = self.builder.ins().ishl_imm_u(number, i64::from(FUNCTOR_NAME_SHIFT));
        let kind = self.add(name, Kind::Functor as i64);
        self.zeros(kind, arity, slow).0
    }

    /// Binds `variable`, and gives it back.
    fn answer(&mut self, variable: Value, value: Value, slow: Block) -> Value {
        let is_reference = self.has_tag(value, REFERENCE_TAG);
        self.exit_if(is_reference, slow);
        self.bind_hooked(variable, value, slow);
        variable
    }

    fn new_vector(&mut self, length: Value, slow: Block) -> Value {
        let kind = self.constant(Kind::Words as u64);
        let (storage, payload) = self.zeros(kind, length, slow);
        let header = self.add(payload, Kind::Vector as i64);
        self.vector_handle(header, storage)
    }
}

impl<'p> Emitter<'_, 'p> {
    /// Generates a call of `callee` if that is a native with a usual case, and gives its outputs.
    pub(super) fn intrinsic(
        &mut self,
        frame: &Frame<'p>,
        callee: ProcedureRef,
        given: Arguments<'_>,
    ) -> Option<Vec<Value>> {
        let usual: fn(&mut Asm<'_>, &[Value], Block) -> [Value; 2] =
            match callee.native()?.intrinsic? {
                Intrinsic::SetArgument => {
                    |asm, inputs, slow| asm.set_argument(inputs[0], inputs[1], inputs[2], slow)
                }
                Intrinsic::NewFunctor => {
                    |asm, inputs, slow| [asm.new_functor(inputs[0], inputs[1], slow); 2]
                }
                Intrinsic::NewVector => |asm, inputs, slow| [asm.new_vector(inputs[0], slow); 2],
                Intrinsic::Reply => |asm, inputs, slow| [asm.answer(inputs[0], inputs[2], slow); 2],
                Intrinsic::Apply | Intrinsic::Merge => return None,
            };
        if !self.asm.options.passes.has(Pass::Intrinsics) || self.asm.counts() {
            return None;
        }
        self.remarks
            .decision(Pass::Intrinsics, frame.predicate, |_| "the usual case is inline".into());
        let (inputs, outputs) = (given.inputs, given.view.len() - given.inputs.len());
        // The last output is the structure, and any before it the old argument.
        let results = self.asm.fast_or_slow(
            |asm, slow| usual(asm, inputs, slow),
            |asm| {
                let results = asm.call_native(callee, given);
                [results.first(), results.last()].map(|result| result.copied().unwrap_or(inputs[0]))
            },
        );
        Some(results[2 - outputs..].to_vec())
    }
}
