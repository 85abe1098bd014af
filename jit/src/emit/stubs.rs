//! The generated functions other than predicates: the dispatcher, entry stubs and shared slow
//! paths.

use std::sync::Arc;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{InstBuilder, Value};
use kl1_runtime::abi::entry::{Entry, reason};
use kl1_runtime::abi::goal;
use kl1_runtime::abi::word::WORD_BYTES;
use kl1_runtime::{Procedure, ProcedureRef};

use super::asm::{Asm, Field};
use crate::ir::{Mode, positions};
use crate::link::{ENTRY_POINTS, entry_signature};
use crate::passes::specialise;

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
        let inputs: Vec<Value> = positions(modes, |mode| mode == Mode::Input).map(input).collect();
        let (count, outputs) = self.call_predicate(procedure, modes, &inputs, count);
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

    /// Generates a stub with the signature of a predicate's function, which leaves the goal to the
    /// interpreter.
    pub fn deferring_stub(
        &mut self,
        procedure: Option<ProcedureRef>,
        modes: &[Mode],
        parameters: &[Value],
    ) {
        let (inputs, holes) =
            parameters[1..].split_at(positions(modes, |mode| mode == Mode::Input).count());
        let reason = self.constant(reason::DEFERRED as u64);
        let outputs = self.leave(procedure, modes, inputs, Some(reason));
        self.return_outputs(modes, &outputs, holes.iter().copied(), parameters[0]);
    }

    pub fn dereference_stub(&mut self, reclaims: bool) {
        let [word, holder] = self.operands();
        let term = self.dereference(word, Some(holder), reclaims);
        self.set(Field::RESULT, term);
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
        let slot = self.add(offset, ENTRY_POINTS.as_ptr() as i64);
        let address = self.load(slot, 0);
        self.call_host(address, &arguments);
        self.builder.ins().return_(&[]);
    }
}
