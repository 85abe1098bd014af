//! Telling which of some literal strings a term equals, in a time that does not grow with their number.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, JumpTableData, Value};
use kl1_runtime::abi::word::{PAYLOAD_SHIFT, WORD_BYTES};
use kl1_runtime::abi::{Kind, Word};

use super::asm::Asm;
use crate::passes::specialise::Odds;
use crate::passes::strings::words_of;

/// Up to this many strings are compared in turn.
const MAX_CHAIN: usize = 3;
/// How many odd multipliers are tried for the one with the fewest collisions.
const ATTEMPTS: u64 = 64;
const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;

/// A literal string, and the block for a term that equals it.
struct Key {
    header: Word,
    words: Vec<u64>,
    block: Block,
}

/// Mixes the words of a string into its header, and keeps the top `bits`.
#[derive(Clone, Copy)]
struct Hash {
    multiplier: u64,
    bits: u32,
    /// Whether no key has more than two words, so that the first and the last are all, with no loop.
    is_short: bool,
}

impl Hash {
    fn of(self, key: &Key) -> usize {
        let ends = [key.words[0], key.words[key.words.len() - 1]];
        let words = if self.is_short { &ends[..] } else { &key.words };
        let mix =
            |hash: u64, word: &u64| (hash.rotate_left(32) ^ word).wrapping_mul(self.multiplier);
        (words.iter().fold(key.header.bits(), mix) >> (u64::BITS - self.bits)) as usize
    }

    fn collisions(self, keys: &[Key]) -> usize {
        let mut is_taken = vec![false; 1 << self.bits];
        keys.iter().filter(|key| std::mem::replace(&mut is_taken[self.of(key)], true)).count()
    }
}

impl Asm<'_> {
    /// Branches to the block of the literal that the boxed `term` with this `header` equals, and goes
    /// on if there is none.
    pub fn branch_on_texts(&mut self, term: Value, header: Value, texts: &[(Word, Block)]) {
        let key = |&(text, block): &(Word, Block)| {
            let (header, words) = words_of(text);
            Key { header, words, block }
        };
        let (chained, hashed): (Vec<Key>, Vec<Key>) =
            texts.iter().map(key).partition(|key| texts.len() <= MAX_CHAIN || key.words.is_empty());
        chained.iter().for_each(|key| self.branch_on_key(term, header, key));
        let Some(longest) = hashed.iter().map(|key| key.header.payload()).max() else { return };
        let attempt = |attempt: u64| Hash {
            multiplier: GOLDEN_RATIO.wrapping_mul(2 * attempt + 1),
            bits: (2 * hashed.len()).next_power_of_two().ilog2(),
            is_short: longest as usize <= 2 * WORD_BYTES,
        };
        let hash = (0..ATTEMPTS)
            .map(attempt)
            .min_by_key(|hash| hash.collisions(&hashed))
            .unwrap_or(attempt(0));

        let none = self.block();
        let slot = self.hash_text(term, header, longest, hash, none);
        let mut buckets: Vec<(Block, Vec<&Key>)> = vec![(none, Vec::new()); 1 << hash.bits];
        for key in &hashed {
            let (block, keys) = &mut buckets[hash.of(key)];
            if keys.is_empty() {
                *block = self.block();
            }
            keys.push(key);
        }
        let graph = &mut self.builder.func.dfg;
        let calls: Vec<_> =
            buckets.iter().map(|&(block, _)| graph.block_call(block, &[])).collect();
        let table = JumpTableData::new(graph.block_call(none, &[]), &calls);
        let (table, slot) =
            (self.builder.create_jump_table(table), self.builder.ins().ireduce(I32, slot));
        self.builder.ins().br_table(slot, table);
        for (block, keys) in buckets.into_iter().filter(|(_, keys)| !keys.is_empty()) {
            self.enter(block);
            keys.into_iter().for_each(|key| self.branch_on_key(term, header, key));
            self.jump(none, &[]);
        }
        self.enter(none);
    }

    /// The `hash` of `term`. Goes to `otherwise` unless it is a string of 1 to `longest` bytes.
    fn hash_text(
        &mut self,
        term: Value,
        header: Value,
        longest: u64,
        hash: Hash,
        otherwise: Block,
    ) -> Value {
        let is_string = self.heads(header, Kind::String);
        self.require(is_string, otherwise);
        let length = self.builder.ins().ushr_imm_u(header, i64::from(PAYLOAD_SHIFT));
        let last_byte = self.add(length, -1);
        let is_within = self.compare(IntCC::UnsignedLessThan, last_byte, longest);
        self.require(is_within, otherwise);
        let (storage, last_offset) =
            (self.storage(term), self.and(last_byte, !(WORD_BYTES as u64 - 1)));
        let last = self.builder.ins().iadd(storage, last_offset);
        let mix = |asm: &mut Self, mixed: Value, cell: Value| {
            let (word, turned) = (asm.load(cell, 1), asm.builder.ins().rotl_imm_u(mixed, 32));
            let both = asm.builder.ins().bxor(turned, word);
            asm.builder.ins().imul_imm_s(both, hash.multiplier as i64)
        };
        let mut mixed = header;
        if hash.is_short {
            mixed = [storage, last].into_iter().fold(mixed, |mixed, cell| mix(self, mixed, cell));
        } else {
            let (again, done) = (self.block(), self.block());
            let [so_far, cell] = [(); 2].map(|()| self.parameter(again, I64));
            self.jump(again, &[mixed, storage]);
            self.enter(again);
            mixed = mix(self, so_far, cell);
            let (is_last, next) = (self.same(cell, last), self.address(cell, 1));
            self.builder.ins().brif(is_last, done, &[], again, &[mixed.into(), next.into()]);
            self.enter(done);
        }
        self.builder.ins().ushr_imm_u(mixed, i64::from(u64::BITS - hash.bits))
    }

    fn branch_on_key(&mut self, term: Value, header: Value, key: &Key) {
        let (other, same_length) = (self.block(), self.equals(header, key.header.bits()));
        self.require_with(Odds::Likely, same_length, other);
        let storage = self.storage(term);
        for (index, &wanted) in key.words.iter().enumerate() {
            let word = self.load(storage, 1 + index);
            let is_same = self.equals(word, wanted);
            self.require(is_same, other);
        }
        self.jump(key.block, &[]);
        self.enter(other);
    }
}
