//! Inline code for RC cells: testing for them, making and freeing them, and changing their counts.
//! While processors share the heap, the runtime changes the counts instead, atomically.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use kl1_runtime::Collector;
use kl1_runtime::abi::entry::Entry;
use kl1_runtime::abi::word::{BOXED_TAG, LIST_TAG, MRB, REFERENCE_TAG, TAG_MASK, WORD_BYTES};
use kl1_runtime::abi::{Kind, Word, counted};

use super::asm::{Asm, Field};
use super::state::{Tagged, Term};
use crate::ir::{Pattern, Shape};
use crate::passes::specialise::Odds;

/// What one reference adds to the bits of a count.
const ONE: u64 = Word::integer(counted::ONE).bits();

impl Asm<'_> {
    /// Whether the collector counts references.
    pub fn counts(&self) -> bool {
        self.options.collector == Collector::Lrc
    }

    pub fn is_counted(&mut self, word: Value) -> Value {
        let shifted = self.add(word, -(REFERENCE_TAG as i64));
        self.has_none_of(shifted, counted::REFERENCE_MASK)
    }

    pub fn is_off_with_tag(&mut self, word: Value, tag: u64) -> Value {
        let shifted = self.add(word, -(tag as i64));
        self.has_none_of(shifted, TAG_MASK | MRB)
    }

    fn counted_term(&mut self, reference: Value) -> Value {
        let marked = self.load_tagged(reference, REFERENCE_TAG, counted::TERM);
        self.add(marked, -(MRB as i64))
    }

    /// For reading only: the term in the RC cell if `word` is a counted reference, and otherwise `word`.
    pub fn beneath_count(&mut self, word: Value) -> Value {
        if !self.counts() {
            return word;
        }
        let is_counted = self.is_counted(word);
        self.diamond(Odds::Likely, is_counted, |asm, is_counted| {
            vec![if is_counted { asm.counted_term(word) } else { word }]
        })[0]
    }

    /// Reads a word at `index` in the cell that `pointer`, with this `tag`, points to.
    fn acquire_tagged(&mut self, pointer: Value, tag: u64, index: usize) -> Value {
        if !self.options.parallel {
            return self.load_tagged(pointer, tag, index);
        }
        let cell = self.cell(pointer);
        self.acquire(cell, index)
    }

    /// Whether a counted `reference` is the last to its cell.
    pub fn is_last_reference(&mut self, reference: Value) -> Value {
        let count = self.acquire_tagged(reference, REFERENCE_TAG, counted::COUNT);
        self.compare(IntCC::SignedLessThan, count, 2 * ONE)
    }

    /// Goes to `slow` if another processor may be changing the same counts and fields.
    fn require_alone(&mut self, slow: Block) {
        if self.options.parallel {
            let shared = self.get(Field::SHARED);
            self.exit_if(shared, slow);
        }
    }

    /// Whether `word` is an off pointer, and no counted reference.
    fn is_uncounted_path(&mut self, word: Value) -> Value {
        let is_one = |low: &u64| {
            matches!(low & (TAG_MASK | MRB), LIST_TAG | BOXED_TAG | REFERENCE_TAG)
                && !counted::is_reference(Word::from_bits(*low))
        };
        // A shift heeds only the six low bits of the word, so this has a bit for each of their values.
        let table = self.constant((0..64).filter(is_one).map(|low| 1 << low).sum());
        let shifted = self.builder.ins().ushr(table, word);
        self.and(shifted, 1)
    }

    /// Raises the count if `word` is a counted reference. A branch on that would be mispredicted at the
    /// leaves of every structure.
    fn raise_if_counted(&mut self, word: Value, slow: Block) {
        let is_counted = self.is_counted(word);
        if self.options.parallel {
            let shared = self.get(Field::SHARED);
            self.when(shared, |asm| asm.exit_if(is_counted, slow));
        }
        let own = self.add(word, (counted::COUNT * WORD_BYTES) as i64 - REFERENCE_TAG as i64);
        let nowhere = self.field_address(Field::RESULT);
        let address = self.builder.ins().select(is_counted, own, nowhere);
        let count = self.load(address, 0);
        let count = self.add(count, ONE as i64);
        self.store(address, 0, count);
    }

    pub fn note_reclaimed(&mut self) {
        if self.options.count_reclaimed {
            self.increment(Field::RECLAIMED);
        }
    }

    /// Frees a cell, and counts that where statistics are wanted.
    pub fn reclaim(&mut self, cell: Value, words: usize) {
        self.free(cell, words);
        self.note_reclaimed();
    }

    /// Frees the RC cell of the last `reference` to it, and gives its path.
    pub fn take_counted(&mut self, reference: Value) -> Value {
        let (term, cell) =
            (self.counted_term(reference), self.add(reference, -(REFERENCE_TAG as i64)));
        if self.options.audit {
            let poison = self.word(Word::POISON);
            self.store(cell, counted::COUNT, poison);
        }
        self.push(Field::FREE_COUNTED, cell);
        self.note_reclaimed();
        term
    }

    /// Makes the first free RC `cell` hold `term` and `count`, and gives a reference to it.
    fn fill_counted(&mut self, cell: Value, term: Value, count: i64) -> Value {
        let (next, term, count) =
            (self.load(cell, 0), self.marked(term), self.word(Word::integer(count)));
        self.set(Field::FREE_COUNTED, next);
        self.store(cell, counted::TERM, term);
        self.store(cell, counted::COUNT, count);
        self.add(cell, REFERENCE_TAG as i64)
    }

    /// `put_rc_variable`: a new variable, through the one reference to its RC cell.
    pub fn new_counted_variable(&mut self) -> Value {
        let inline = |asm: &mut Self, none_free| {
            let any = asm.get(Field::FREE_COUNTED);
            asm.require(any, none_free);
            // Allocating the variable may free more RC cells.
            let (variable, cell) = (asm.new_variable(), asm.get(Field::FREE_COUNTED));
            [asm.fill_counted(cell, variable, counted::ONE + counted::SOLE)]
        };
        let [reference] = self.fast_or_slow(inline, |asm| {
            let one = asm.constant(1);
            [asm.ask_runtime(Entry::CountedVariable, &[one])]
        });
        reference
    }

    /// Gives what may be used twice in place of `word`. If that is a new RC cell, it is also stored in
    /// the `field` that has this cell and index. `by_runtime` does the same in every case.
    fn duplicate(
        &mut self,
        word: Value,
        field: Option<(Value, usize)>,
        by_runtime: impl FnOnce(&mut Self) -> Value,
    ) -> Value {
        let (uncounted, slow, done) = (self.block(), self.cold_block(), self.block());
        let result = self.parameter(done, I64);
        self.raise_if_counted(word, slow);
        let needs_cell = self.is_uncounted_path(word);
        self.exit_if(needs_cell, uncounted);
        self.jump(done, &[word]);

        self.enter(uncounted);
        let is_boxed = self.has_tag(word, BOXED_TAG);
        self.when(is_boxed, |asm| {
            let header = asm.load_tagged(word, BOXED_TAG, 0);
            let is_functor = asm.heads(header, Kind::Functor);
            asm.require(is_functor, slow);
        });
        if field.is_some() {
            self.require_alone(slow);
        }
        let cell = self.get(Field::FREE_COUNTED);
        self.require(cell, slow);
        let reference = self.fill_counted(cell, word, 2 * counted::ONE);
        field.into_iter().for_each(|(cell, index)| self.store(cell, index, reference));
        self.jump(done, &[reference]);

        self.enter(slow);
        let shared = by_runtime(self);
        self.jump(done, &[shared]);
        self.enter(done);
        result
    }

    /// `add_reference`: gives what may be used twice in place of `word`.
    pub fn add_reference(&mut self, word: Value) -> Value {
        self.duplicate(word, None, |asm| {
            let one = asm.constant(1);
            asm.ask_runtime(Entry::AddReference, &[word, one])
        })
    }

    /// `add_ref_struct_element`: gives a new path to an element of `structure`.
    pub fn share_element(&mut self, structure: Value, shape: Shape, index: usize) -> Value {
        let is_vector = matches!(shape, Shape::Vector(_));
        let cell = if is_vector { self.storage(structure) } else { self.cell(structure) };
        let field = shape.first_word() + index;
        let element = self.acquire(cell, field);
        let element = self.through(element, structure);
        self.duplicate(element, Some((cell, field)), |asm| {
            let index = asm.constant(index as u64);
            asm.ask_runtime(Entry::AddElementReference, &[structure, index, element])
        })
    }

    /// Gives up `word` if it is a counted reference, and otherwise lets `uncounted` go on or leave for
    /// the block in which the runtime releases it.
    fn release_with(&mut self, word: Value, uncounted: impl FnOnce(&mut Self, Block, Block)) {
        let (other, slow, done) = (self.block(), self.cold_block(), self.block());
        let is_counted = self.is_counted(word);
        self.require(is_counted, other);
        self.require_alone(slow);
        let count = self.load_tagged(word, REFERENCE_TAG, counted::COUNT);
        let has_others = self.compare(IntCC::SignedGreaterThanOrEqual, count, 2 * ONE);
        self.require(has_others, slow);
        let count = self.add(count, -(ONE as i64));
        self.store_tagged(word, REFERENCE_TAG, counted::COUNT, count);
        self.jump(done, &[]);

        self.enter(other);
        uncounted(self, slow, done);
        self.enter(slow);
        self.call_runtime(Entry::Release, &[word]);
        self.jump(done, &[]);
        self.enter(done);
    }

    pub fn release_if_counted(&mut self, word: Value) {
        self.release_with(word, |asm, _, done| asm.jump(done, &[]));
    }

    /// Gives up the path of a term that nothing will use. Without LRC it generates nothing.
    pub fn release(&mut self, term: Term) {
        if let Term::Word(Tagged { word, shared: false, .. }) = term
            && self.counts()
            && !term.matches(Pattern::Atomic)
        {
            self.release_with(word, |asm, slow, done| {
                let is_path = asm.is_uncounted_path(word);
                asm.builder.ins().brif(is_path, slow, &[], done, &[]);
            });
        }
    }
}
