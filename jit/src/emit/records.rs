//! Inline code for goal records: making, hooking, waking and enqueueing them.

use cranelift_codegen::ir::{Block, InstBuilder, Value};
use kl1_runtime::ProcedureRef;
use kl1_runtime::abi::entry::Entry;
use kl1_runtime::abi::word::PAYLOAD_SHIFT;
use kl1_runtime::abi::{Word, goal};

use super::asm::{Asm, Field};

impl Asm<'_> {
    fn make_ready(&mut self, record: Value) {
        let next = self.get(Field::READY);
        self.store(record, goal::NEXT, next);
        self.set(Field::READY, record);
    }

    /// Wakes a hook list, inline if it is one goal of this environment.
    pub fn wake(&mut self, record: Value) {
        self.fast_or_slow(
            |asm, slow| {
                let more = asm.load(record, goal::NEXT);
                asm.exit_if(more, slow);
                let (environment, current) =
                    (asm.load(record, goal::ENVIRONMENT), asm.get(Field::ENVIRONMENT));
                let same = asm.same(environment, current);
                asm.require(same, slow);
                asm.make_ready(record);
                asm.increment(Field::RESUMPTIONS);
                []
            },
            |asm| {
                asm.call_runtime(Entry::Wake, &[record]);
                []
            },
        );
    }

    pub fn new_goal(&mut self, procedure: ProcedureRef, arguments: &[Value]) -> Value {
        let class = goal::class_of(procedure.arity);
        let record = self.pop(Field::free_goals(class), Entry::RefillGoals, class);
        let address = self.procedure(procedure);
        self.store(record, goal::PROCEDURE, address);
        for (index, &argument) in arguments.iter().enumerate() {
            self.store(record, goal::ARGUMENTS + index, argument);
        }
        record
    }

    pub fn free_goal(&mut self, record: Value, procedure: ProcedureRef) {
        let none = self.constant(0);
        self.store(record, goal::PROCEDURE, none);
        self.push(Field::free_goals(goal::class_of(procedure.arity)), record);
    }

    /// Hooks a goal on the variable in `cell`, which had no hooks. If that has changed, the goal is
    /// made ready again.
    pub fn hook(&mut self, cell: Value, record: Value) {
        let (none, environment) = (self.constant(0), self.get(Field::ENVIRONMENT));
        self.store(record, goal::NEXT, none);
        self.store(record, goal::ENVIRONMENT, environment);
        let payload = self.builder.ins().ishl_imm_u(record, i64::from(PAYLOAD_SHIFT));
        let hooked = self.add(payload, Word::UNBOUND.bits() as i64);
        self.increment(Field::SUSPENSIONS);
        if !self.options.parallel {
            return self.store(cell, 0, hooked);
        }
        self.fast_or_slow(
            |asm, changed| {
                let unbound = asm.word(Word::UNBOUND);
                asm.replace(cell, unbound, hooked, changed);
                []
            },
            |asm| {
                asm.call_runtime(Entry::Wake, &[record]);
                []
            },
        );
    }

    /// Pushes a goal on the ready-goal stack, unless it would have to go beneath woken ones.
    pub fn enqueue(&mut self, procedure: ProcedureRef, arguments: &[Value], otherwise: Block) {
        let (ready, base) = (self.get(Field::READY), self.get(Field::BASE));
        let none_woken = self.same(ready, base);
        self.require(none_woken, otherwise);
        let record = self.new_goal(procedure, arguments);
        self.make_ready(record);
        self.set(Field::BASE, record);
    }
}
