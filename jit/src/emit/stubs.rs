//! The generated functions other than predicates: the dispatcher, entry stubs and shared slow
//! paths.

use std::sync::Arc;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{InstBuilder, Value};
use kl1_runtime::abi::entry::Entry;
use kl1_runtime::abi::word::{LIST_TAG, MRB, REFERENCE_TAG, WORD_BYTES};
use kl1_runtime::abi::{REDUCTION, goal, merger};
use kl1_runtime::{Procedure, ProcedureRef};

use super::asm::{Asm, Field};
use super::convention::{Arguments, plain_view};
use crate::ir::{Mode, positions};
use crate::link::entry_signature;
use crate::passes::specialise::{self, Odds};
use crate::symbol::Symbol;

impl Asm<'_> {
    /// Generates the dispatcher, which runs ready goals for as long as they have host code and no
    /// slit-check is due.
    pub fn dispatcher(&mut self, context: Value) {
        let callers_register = self.context();
        self.builder.ins().set_pinned_reg(context);
        let (next, done) = (self.block(), self.block());
        let (first_count, count) = (self.get(Field::COUNT), self.parameter(next, I64));
        self.jump(next, &[first_count]);

        self.enter(next);
        let (record, limit) = (self.get(Field::READY), self.get(Field::LIMIT));
        self.require(record, done);
        let within = self.builder.ins().icmp(IntCC::SignedLessThan, count, limit);
        self.require(within, done);
        let procedure = self.load(record, goal::PROCEDURE);
        let entry = self.load(procedure, Procedure::ENTRY_OFFSET / WORD_BYTES);
        self.require(entry, done);
        let rest = self.load(record, goal::NEXT);
        self.set(Field::READY, rest);
        self.set(Field::BASE, rest);
        let signature = self.builder.import_signature(entry_signature());
        let call = self.builder.ins().call_indirect(signature, entry, &[count, record]);
        self.jump(next, &[self.builder.inst_results(call)[0]]);

        self.enter(done);
        self.set(Field::COUNT, count);
        self.builder.ins().set_pinned_reg(callers_register);
        self.builder.ins().return_(&[]);
    }

    /// Runs a goal record: calls the predicate, and unifies its outputs with the record's.
    pub fn entry_stub(
        &mut self,
        procedure: ProcedureRef,
        modes: &Arc<[Mode]>,
        inspected: &[bool],
        parameters: &[Value],
    ) {
        let (count, record) = (parameters[0], parameters[1]);
        let is_process = specialise::is_process(procedure, self.options.passes);
        let input = |index: usize| {
            let word = self.load(record, goal::ARGUMENTS + index);
            // A goal that was woken holds a reference to what woke it.
            if is_process && inspected.get(index) == Some(&true) {
                self.dereference(word, None, true)
            } else {
                word
            }
        };
        let view = &plain_view(modes);
        let inputs: Vec<Value> = positions(view, Mode::is_input).map(input).collect();
        if view.iter().all(|mode| mode.is_input()) {
            // If the goal suspends again, it gets the same record.
            self.free_goal(record, procedure);
            self.call_function(procedure, modes, &[&[count], &inputs[..]].concat(), true);
            return;
        }
        let (count, outputs) = self.call_predicate(
            procedure,
            modes,
            Arguments { view, inputs: &inputs, holes: &[] },
            count,
        );
        let site = (procedure, procedure.position.line);
        for (index, output) in positions(modes, Mode::is_output).zip(outputs) {
            let argument = self.load(record, goal::ARGUMENTS + index);
            if is_process {
                let site = self.site(site);
                self.bind_and_wake(argument, output, site);
            } else {
                self.bind(argument, output, false, site);
            }
        }
        self.free_goal(record, procedure);
        self.builder.ins().return_(&[count]);
    }

    pub fn native_entry_stub(&mut self, parameters: &[Value]) {
        self.call_runtime(Entry::RunNative, &parameters[1..]);
        self.builder.ins().return_(&parameters[..1]);
    }

    /// Runs the goal of a merger's input, inline if that has one message and nothing else waits for the next.
    pub fn merger_entry_stub(&mut self, merger: ProcedureRef, parameters: &[Value]) {
        let (record, other) = (parameters[1], self.cold_block());
        self.exit_if_shared(other);
        let input = self.load(record, goal::ARGUMENTS);
        let input = self.dereference(input, None, true);
        self.store(record, goal::ARGUMENTS, input);
        let is_list = self.has_tag(input, LIST_TAG);
        self.require(is_list, other);
        let cell = self.cell(input);
        let rest = self.load(cell, 1);
        let is_open = self.has_tag(rest, REFERENCE_TAG);
        self.require(is_open, other);
        let (next, rest) = (self.require_unhooked(rest, other), self.through(rest, input));
        self.store(record, goal::ARGUMENTS, rest);
        self.hook(next, record);

        let is_only_path = self.is_unmarked(input);
        let message = self.diamond(Odds::Likely, is_only_path, |asm, is_off| {
            if is_off {
                return vec![cell];
            }
            let (copy, first) = (asm.allocate(2), asm.load(cell, 0));
            let first = asm.marked(first);
            asm.store(copy, 0, first);
            vec![copy]
        })[0];
        let (tail, state) = (self.new_variable(), self.load(record, goal::ARGUMENTS + 1));
        self.store(message, 1, tail);
        let (state, message) = (self.cell(state), self.add(message, LIST_TAG as i64));
        let output = self.load(state, merger::OUTPUT);
        self.store(state, merger::OUTPUT, tail);
        self.reply(output, message, (merger, merger.position.line));
        // A cycle of mergers makes no reduction, and still has to reach a slit-check.
        self.charge(REDUCTION);
        self.return_words(parameters[0], &[]);

        self.enter(other);
        self.native_entry_stub(parameters);
    }

    /// Generates a stub with the signature of a predicate's function, which leaves the goal to the
    /// interpreter.
    pub fn deferring_stub(
        &mut self,
        procedure: Option<ProcedureRef>,
        modes: &[Mode],
        reason: i64,
        parameters: &[Value],
    ) {
        let reason = self.constant(reason as u64);
        let returned =
            self.leave(procedure, Arguments::of_function(modes, parameters), Some(reason));
        self.return_words(parameters[0], &returned);
    }

    pub fn dereference_stub(&mut self, reclaims: bool) {
        let [word, holder] = self.operands();
        let term = self.dereference(word, Some(holder), reclaims);
        self.set(Field::RESULT, term);
        // A shared variable that is still unbound counts too, which is not worth a test.
        let (detours, is_shared) = (self.get(Field::DETOURS), self.and(term, MRB));
        let detours = self.builder.ins().iadd(detours, is_shared);
        self.set(Field::DETOURS, detours);
        self.builder.ins().return_(&[]);
    }

    pub fn unify_stub(&mut self) {
        let [variable, value, procedure, line] = self.operands();
        self.bind_and_wake(variable, value, [procedure, line]);
        self.builder.ins().return_(&[]);
    }

    /// Calls the entry point whose offset in the table is the first operand, and preserves every register.
    pub fn trampoline(&mut self) {
        let [offset, arguments @ ..] = self.operands::<5>();
        let table = self.symbol(Symbol::EntryPoints);
        let slot = self.builder.ins().iadd(table, offset);
        let address = self.load(slot, 0);
        self.call_host(address, &arguments);
        self.builder.ins().return_(&[]);
    }
}
