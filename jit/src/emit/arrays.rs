//! Inline code for vectors and strings: their handles, reading any version, and updating.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{InstBuilder, Value};
use kl1_runtime::abi::entry::Entry;
use kl1_runtime::abi::word::{BOXED_TAG, WORD_BYTES};
use kl1_runtime::abi::{Word, array};
use kl1b::Type;

use super::asm::{Asm, Field, TRUSTED};
use super::body::Body;
use super::emitter::{Emitter, Frame};
use super::state::{Tagged, Term};
use crate::ir::{Pattern, Var};

impl Asm<'_> {
    /// The vector whose elements are in the cell that `storage` points to.
    pub fn vector_handle(&mut self, header: Value, storage: Value) -> Value {
        let handle = self.allocate(array::HANDLE_WORDS);
        let fields = [
            (0, header),
            (array::LINK, storage),
            (array::INDEX, self.word(array::CURRENT)),
            (array::VALUE, self.word(Word::ZERO)),
        ];
        fields.into_iter().for_each(|(index, word)| self.store(handle, index, word));
        self.add(handle, BOXED_TAG as i64)
    }

    /// The cell that holds a header and the elements of a current vector or string.
    pub fn storage(&mut self, array: Value) -> Value {
        let handle = self.cell(array);
        let link = self.load(handle, array::LINK);
        self.cell(link)
    }

    pub fn current_storage(&mut self, array: Value) -> Value {
        self.fast_or_slow(
            |asm, old| {
                let handle = asm.cell(array);
                let index = asm.load(handle, array::INDEX);
                let is_current = asm.compare(IntCC::SignedLessThan, index, 0);
                asm.require(is_current, old);
                []
            },
            |asm| {
                asm.call_runtime(Entry::MakeCurrent, &[array]);
                []
            },
        );
        self.storage(array)
    }

    /// An element of a vector or a string, which `read` takes from its storage.
    pub fn read_array(
        &mut self,
        array: Value,
        index: Value,
        read: impl Fn(&mut Self, Value) -> Value,
    ) -> Value {
        if !self.options.parallel {
            return self.read_any_version(array, index, read);
        }
        let by_runtime = self.cold_block();
        let when_old = |asm: &mut Self| {
            let when_alone = |asm: &mut Self, by_runtime| {
                asm.exit_if_shared(by_runtime);
                [asm.read_any_version(array, index, &read)]
            };
            asm.either(by_runtime, when_alone, |asm| {
                [asm.ask_runtime(Entry::Element, &[array, index])]
            })
        };
        let [element] = self.fast_or_slow(
            |asm, changing| {
                let handle = asm.cell(array);
                let stamp = asm.acquire(handle, array::INDEX);
                let is_current = asm.compare(IntCC::SignedLessThan, stamp, 0);
                asm.require(is_current, changing);
                let validated = |asm: &mut Self, value: Value| {
                    let again = asm.acquire(handle, array::INDEX);
                    let is_unchanged = asm.same(again, stamp);
                    asm.require(is_unchanged, changing);
                    value
                };
                let link = asm.acquire(handle, array::LINK);
                let link = validated(asm, link);
                let storage = asm.cell(link);
                let element = read(asm, storage);
                [validated(asm, element)]
            },
            when_old,
        );
        element
    }

    /// [`Self::read_array`] on one processor. The version before the current one is read where it
    /// is, so that a loop which reads that and updates the current one moves no storage.
    fn read_any_version(
        &mut self,
        array: Value,
        index: Value,
        read: impl FnOnce(&mut Self, Value) -> Value,
    ) -> Value {
        let (old, current, done) = (self.cold_block(), self.block(), self.block());
        let (version, element) = (self.parameter(current, I64), self.parameter(done, I64));
        let handle = self.cell(array);
        let changed = self.load(handle, array::INDEX);
        let is_current = self.compare(IntCC::SignedLessThan, changed, 0);
        self.builder.ins().brif(is_current, current, &[array.into()], old, &[]);

        self.enter(old);
        let (is_changed, own, other) =
            (self.same(changed, index), self.load(handle, array::VALUE), self.block());
        self.builder.ins().brif(is_changed, done, &[own.into()], other, &[]);
        self.enter(other);
        let newer = self.load(handle, array::LINK);
        let (newer_handle, distant) = (self.cell(newer), self.block());
        let stamp = self.load(newer_handle, array::INDEX);
        let is_next = self.compare(IntCC::SignedLessThan, stamp, 0);
        self.builder.ins().brif(is_next, current, &[newer.into()], distant, &[]);
        self.enter(distant);
        self.call_runtime(Entry::MakeCurrent, &[array]);
        self.jump(current, &[array]);

        self.enter(current);
        let storage = self.storage(version);
        let word = read(self, storage);
        self.jump(done, &[word]);
        self.enter(done);
        element
    }
}

impl<'p> Emitter<'_, 'p> {
    pub(super) fn update(
        &mut self,
        frame: &Frame<'p>,
        body: &mut Body<'_>,
        operands: [Var; 3],
        old: Var,
        to: Var,
    ) {
        let terms = operands.map(|var| self.take(frame, body, var));
        let [array, index, element] = terms.map(|term| self.asm.tagged(term));
        let ty =
            if terms[0].matches(Pattern::Type(Type::String)) { Type::String } else { Type::Vector };
        let by_runtime = |asm: &mut Asm<'_>| {
            asm.call_aside(Entry::Update, &[array, index, element]);
            [asm.get(Field::RESULT), asm.get(Field::argument(0))]
        };
        let is_shared = matches!(terms[0], Term::Word(Tagged { shared: true, .. }));
        let [updated, replaced] = if is_shared {
            by_runtime(&mut self.asm)
        } else {
            self.asm.fast_or_slow(
                |asm, slow| {
                    let is_only_path = asm.is_unmarked(array);
                    asm.require(is_only_path, slow);
                    let storage = asm.storage(array);
                    if ty == Type::String {
                        let (address, byte) = (asm.index_bytes(storage, index), asm.untag(element));
                        asm.builder.ins().istore8(TRUSTED, byte, address, WORD_BYTES as i32);
                        return [array, element];
                    }
                    let cell = asm.index_words(storage, index);
                    let replaced = asm.load(cell, 1);
                    asm.store(cell, 1, element);
                    [array, replaced]
                },
                by_runtime,
            )
        };
        body.state.set(old, Term::unknown(replaced));
        body.state.set(to, Term::known(updated, Pattern::Type(ty)));
    }
}
