//! Code that allocates and frees cells and goal records.

use kl1_runtime::ProcedureRef;
use kl1_runtime::abi::entry::Entry;
use kl1_runtime::abi::{Kind, MAX_LISTED_WORDS, Word, array, goal};

use super::Line;
use super::builder::Builder;
use crate::isa::register::{CELL_LISTS, CX, FR1, FR2, GOAL_LISTS, ZERO};
use crate::isa::{Condition, Register, instruction, tag};
use crate::macros::{context, word_offset};

pub fn cell_list(words: usize) -> Option<Register> {
    CELL_LISTS.get(words.checked_sub(1)?).copied()
}

fn goal_list(class: usize) -> Option<Register> {
    GOAL_LISTS.get(class.checked_sub(1)?).copied()
}

impl Builder<'_> {
    pub fn write(&mut self, value: Register, cell: Register, index: usize) {
        self.emit(instruction!(Write, value, cell, word_offset(index)));
    }

    pub fn write_constant(&mut self, word: Word, cell: Register, index: usize) {
        match u8::try_from(word.bits()) {
            Ok(tag) if tag != 0 && !word.is_integer() => {
                self.emit(instruction!(WriteTag, ZERO, cell, word_offset(index), tag))
            }
            _ => {
                let value = self.constant(word);
                self.write(value, cell, index);
            }
        }
    }

    pub fn new_variable(&mut self, mrb: u8) -> Register {
        let cell = self.compute(|to| instruction!(PopWithTag, to, FR1, 0, tag::REF | mrb));
        self.write_constant(Word::UNBOUND, cell, 0);
        cell
    }

    pub fn new_list(&mut self) -> Register {
        self.compute(|to| instruction!(PopWithTag, to, FR2, 0, tag::LIST))
    }

    pub fn new_boxed(&mut self, header: Word) -> Register {
        let words = header.boxed_words();
        let cell = match cell_list(words) {
            Some(list) => self.compute(|to| instruction!(PopWithTag, to, list, 0, tag::BOX)),
            None if words <= MAX_LISTED_WORDS => {
                let (cell, size) = (self.fresh(), self.number(words));
                self.invoke("take_cell", None, &[cell.into(), size, word_offset(words).into()]);
                cell
            }
            None => {
                let header = self.load(header);
                self.call(Entry::Boxed, &[header.into()]);
                return self.result();
            }
        };
        self.write_constant(header, cell, 0);
        cell
    }

    pub fn new_float(&mut self, bits: Register) -> Register {
        let cell = self.new_boxed(Word::FLOAT_HEADER);
        self.write(bits, cell, 1);
        cell
    }

    /// Allocates a vector, and gives the registers of its handle and of its storage.
    pub fn new_vector(&mut self, length: u32) -> (Register, Register) {
        let storage = self.new_boxed(Word::special(Kind::Words, length.into()));
        let handle = self.new_boxed(Word::special(Kind::Vector, length.into()));
        self.write(storage, handle, array::LINK);
        self.write_constant(array::CURRENT, handle, array::INDEX);
        self.write_constant(Word::ZERO, handle, array::VALUE);
        (handle, storage)
    }

    /// Reclaims a cell of `words` words if the MRB of `path` is off.
    pub fn reclaim(&mut self, cell: Register, words: usize, path: Register) {
        if words > MAX_LISTED_WORDS {
            return;
        }
        let offset = context::FREE_CELLS + word_offset(words);
        let list = cell_list(words).unwrap_or_else(|| self.read(CX, offset));
        let skip = Some(instruction!(SkipIf if NotAnd, path, tag::MRB, 1).into());
        self.add(Line { skip, ..Line::new(instruction!(Push, list, cell, 0), self.origin) });
        if list.is_virtual() {
            self.emit(instruction!(Write, list, CX, offset));
        }
    }

    /// A cell of the size of `old`: `old` itself if its MRB is off, and otherwise a new one.
    pub fn renew(&mut self, old: Register, list: Option<Register>) -> Register {
        let (cell, on) = (self.copy(old), Some(Condition::NotAnd));
        match list {
            None => self.invoke("renew_list", on, &[cell.into(), tag::MRB.into()]),
            Some(list) => {
                self.invoke("renew_boxed", on, &[cell.into(), tag::MRB.into(), list.into()])
            }
        }
        cell
    }

    pub fn new_goal(&mut self, procedure: ProcedureRef) -> Register {
        let (class, record) = (goal::class_of(procedure.arity), self.fresh());
        match goal_list(class) {
            Some(list) => self.emit(instruction!(Pop, record, list, word_offset(goal::NEXT))),
            None => {
                let offset = match u8::try_from(word_offset(class)) {
                    Ok(offset) => offset.into(),
                    Err(_) => self.load(Word::integer(word_offset(class))).into(),
                };
                let class = self.number(class);
                self.invoke("take_goal", None, &[record.into(), class, offset]);
            }
        }
        let address = self.load_named(procedure.address(), Some(procedure.name.to_string()));
        self.write(address, record, goal::PROCEDURE);
        record
    }

    pub fn record_of(&mut self, procedure: ProcedureRef, arguments: &[Register]) -> Register {
        let record = self.new_goal(procedure);
        for (index, &argument) in arguments.iter().enumerate() {
            self.write(argument, record, goal::ARGUMENTS + index);
        }
        record
    }

    pub fn free_goal(&mut self, record: Register, arity: usize, scratch: Register) {
        let class = goal::class_of(arity);
        self.write(ZERO, record, goal::PROCEDURE);
        if let Some(list) = goal_list(class) {
            return self.emit(instruction!(Push, list, record, word_offset(goal::NEXT)));
        }
        let offset = context::FREE_GOALS + word_offset(class);
        self.emit(instruction!(Read, scratch, CX, offset));
        self.write(scratch, record, goal::NEXT);
        self.emit(instruction!(Write, record, CX, offset));
    }
}
