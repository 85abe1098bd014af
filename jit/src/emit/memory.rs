//! Inline code for allocation and reclamation.

use cranelift_codegen::ir::types::F64;
use cranelift_codegen::ir::{Inst, InstBuilder, Value};
use kl1_runtime::Collector;
use kl1_runtime::abi::entry::Entry;
use kl1_runtime::abi::word::{BOXED_TAG, REFERENCE_TAG, WORD_BYTES};
use kl1_runtime::abi::{MAX_LISTED_WORDS, Word};

use super::asm::{Asm, Field, TRUSTED};

impl Asm<'_> {
    /// The heads of free lists that are still in registers. Those from the last allocation are, if
    /// the code since has neither branched nor called.
    fn known_heads(&mut self) -> Vec<(Field, Value)> {
        let (heads, known_at) = std::mem::take(&mut self.heads);
        let function = &self.builder.func;
        let is_call = |inst: Inst| function.dfg.insts[inst].opcode().is_call();
        let mut recent = function.layout.block_insts(self.current_block()).rev();
        let barrier = recent.find(|&inst| Some(inst) == known_at || is_call(inst));
        // Under LRC, refilling one list may add to the others.
        if barrier.is_some() && barrier == known_at && !self.counts() { heads } else { Vec::new() }
    }

    fn set_head(&mut self, mut heads: Vec<(Field, Value)>, list: Field, head: Value) {
        self.set(list, head);
        heads.retain(|&(other, _)| other != list);
        heads.push((list, head));
        self.heads = (heads, self.builder.func.layout.last_inst(self.current_block()));
    }

    fn head(&mut self, heads: &[(Field, Value)], list: Field) -> Value {
        heads
            .iter()
            .find(|&&(other, _)| other == list)
            .map_or_else(|| self.get(list), |&(_, head)| head)
    }

    /// Takes a cell from a free list, which the runtime refills if it is empty.
    pub fn pop(&mut self, list: Field, refill: Entry, size: usize) -> Value {
        let heads = self.known_heads();
        let [cell] = self.fast_or_slow(
            |asm, empty| {
                let cell = asm.head(&heads, list);
                asm.require(cell, empty);
                [cell]
            },
            |asm| {
                let size = asm.constant(size as u64);
                asm.call_runtime(refill, &[size]);
                [asm.get(list)]
            },
        );
        let next = self.load(cell, 0);
        self.set_head(heads, list, next);
        cell
    }

    pub fn push(&mut self, list: Field, cell: Value) {
        let heads = self.known_heads();
        let next = self.head(&heads, list);
        self.store(cell, 0, next);
        self.set_head(heads, list, cell);
    }

    pub fn allocate(&mut self, words: usize) -> Value {
        self.pop(Field::free_cells(words), Entry::RefillCells, words)
    }

    pub fn allocate_boxed(&mut self, header: Word) -> Value {
        let bits = self.word(header);
        if header.boxed_words() > MAX_LISTED_WORDS {
            let boxed = self.ask_runtime(Entry::Boxed, &[bits]);
            return self.cell(boxed);
        }
        let cell = self.allocate(header.boxed_words());
        self.store(cell, 0, bits);
        cell
    }

    /// Whether the collector frees cells as they are consumed.
    pub fn reclaims(&self) -> bool {
        self.options.collector != Collector::Copy
    }

    pub fn free(&mut self, cell: Value, words: usize) {
        if words > MAX_LISTED_WORDS {
            return;
        }
        if self.options.audit {
            let poison = self.word(Word::POISON);
            (1..words).for_each(|index| self.store(cell, index, poison));
        }
        self.push(Field::free_cells(words), cell);
    }

    /// Frees the cell of `path` if that is off, with no branch.
    pub fn free_if_off(&mut self, path: Value, words: usize) {
        let (list, heads, cell) = (Field::free_cells(words), self.known_heads(), self.cell(path));
        let (next, is_off, nowhere) =
            (self.head(&heads, list), self.is_unmarked(path), self.field_address(Field::RESULT));
        let (link, head) = (
            self.builder.ins().select(is_off, cell, nowhere),
            self.builder.ins().select(is_off, cell, next),
        );
        self.store(link, 0, next);
        self.set_head(heads, list, head);
    }

    /// `count` with one more reclaimed cell if `path` is off, where statistics are wanted.
    pub fn count_reclaimed(&mut self, count: Value, path: Value) -> Value {
        if !self.options.count_reclaimed {
            return count;
        }
        let inverse = self.builder.ins().bnot(path);
        let one_if_off = self.and(inverse, 1);
        self.builder.ins().iadd(count, one_if_off)
    }

    pub fn new_variable(&mut self) -> Value {
        let (cell, unbound) = (self.allocate(1), self.word(Word::UNBOUND));
        self.store(cell, 0, unbound);
        self.add(cell, REFERENCE_TAG as i64)
    }

    pub fn box_float(&mut self, float: Value) -> Value {
        let cell = self.allocate_boxed(Word::FLOAT_HEADER);
        self.store(cell, 1, float);
        self.add(cell, BOXED_TAG as i64)
    }

    pub fn unbox_float(&mut self, boxed: Value) -> Value {
        let cell = self.cell(boxed);
        self.builder.ins().load(F64, TRUSTED, cell, WORD_BYTES as i32)
    }
}
