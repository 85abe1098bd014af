//! How a goal's arguments pass to a function, to a native and to the runtime, and how they come back.
//!
//! A caller passes the count, the inputs and then the addresses of the holes. It gets back the count,
//! and a word for each value and each tail in the order of the parameters. Its *view* of a callee's
//! modes may have a value for a hole and an input for a tail, and the call then converts them.

use std::sync::Arc;

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{InstBuilder, StackSlotData, StackSlotKind, Value};
use kl1_runtime::abi::Word;
use kl1_runtime::abi::entry::{Entry, reason};
use kl1_runtime::abi::word::{REFERENCE_TAG, WORD_BYTES};
use kl1_runtime::{MAX_NATIVE_ARITY, ProcedureRef};

use super::asm::{Asm, Field};
use crate::ir::{Mode, positions};
use crate::link::{Callee, Target, predicate_signature};
use crate::marks::Destination;

/// The arguments of a goal, as its caller sees them.
#[derive(Clone, Copy)]
pub(super) struct Arguments<'a> {
    pub view: &'a [Mode],
    pub inputs: &'a [Value],
    pub holes: &'a [Value],
}

/// The view in which every output is a value, and every other argument an input.
pub(super) fn plain_view(modes: &[Mode]) -> Vec<Mode> {
    modes.iter().map(|mode| if mode.is_output() { Mode::Value } else { Mode::Input }).collect()
}

impl<'a> Arguments<'a> {
    /// Those of a function with these modes and parameters.
    pub fn of_function(view: &'a [Mode], parameters: &'a [Value]) -> Self {
        let (inputs, holes) = parameters[1..].split_at(positions(view, Mode::is_input).count());
        Self { view, inputs, holes }
    }
}

impl Asm<'_> {
    /// Calls a predicate's function, or jumps to it if `tail`. `arguments` starts with the count.
    pub fn call_function(
        &mut self,
        callee: ProcedureRef,
        modes: &Arc<[Mode]>,
        arguments: &[Value],
        tail: bool,
    ) -> Vec<Value> {
        let way = self.links.callee(callee, modes);
        self.call_by(way, callee, modes, arguments, tail)
    }

    /// [`Self::call_function`] in a `way` that is already chosen.
    pub fn call_by(
        &mut self,
        way: Callee,
        callee: ProcedureRef,
        modes: &Arc<[Mode]>,
        arguments: &[Value],
        tail: bool,
    ) -> Vec<Value> {
        let call = match way {
            Callee::Compiled => {
                let function = self.function(Target::Predicate(callee, modes.clone()));
                let ins = self.builder.ins();
                if tail {
                    ins.return_call(function, arguments)
                } else {
                    ins.call(function, arguments)
                }
            }
            Callee::Slot(slot) => {
                // The stub in the slot of an uncompiled predicate finds the procedure here.
                let (slot, procedure) = (self.constant(slot), self.procedure(callee));
                self.set(Field::RESULT, procedure);
                let (code, signature) =
                    (self.load(slot, 0), self.builder.import_signature(predicate_signature(modes)));
                let ins = self.builder.ins();
                let call = if tail {
                    ins.return_call_indirect(signature, code, arguments)
                } else {
                    ins.call_indirect(signature, code, arguments)
                };
                self.note_call(call, Destination::Slot(callee));
                call
            }
        };
        self.builder.inst_results(call).to_vec()
    }

    /// Calls a predicate whose function has these `modes`, and gives the count and what the view returns.
    pub fn call_predicate(
        &mut self,
        callee: ProcedureRef,
        modes: &Arc<[Mode]>,
        given: Arguments<'_>,
        count: Value,
    ) -> (Value, Vec<Value>) {
        if callee.native().is_some() {
            return (count, self.call_native(callee, given));
        }
        let slot = StackSlotData::new(
            StackSlotKind::ExplicitSlot,
            WORD_BYTES as u32,
            WORD_BYTES.ilog2() as u8,
        );
        let (mut inputs, mut own_holes) =
            (given.inputs.iter().copied(), given.holes.iter().copied());
        let (mut arguments, mut holes, mut tails) = (vec![count], Vec::new(), Vec::new());
        let mut slots = Vec::new();
        for (&mode, &seen) in modes.iter().zip(given.view) {
            match (mode, seen) {
                (Mode::Input, _) => arguments.extend(inputs.next()),
                (Mode::Tail(_), Mode::Input) => tails.extend(inputs.next()),
                (Mode::Hole, Mode::Hole) => holes.extend(own_holes.next()),
                (Mode::Hole, _) => {
                    let slot = *slots.push_mut(self.builder.create_sized_stack_slot(slot.clone()));
                    holes.push(self.builder.ins().stack_addr(I64, slot, 0));
                }
                (Mode::Value | Mode::Tail(_), _) => {}
            }
        }
        arguments.extend(holes);
        let results = self.call_function(callee, modes, &arguments, false);
        let (mut words, mut tails) = (vec![None; modes.len()], tails.into_iter());
        for (index, &word) in positions(modes, Mode::is_returned).zip(&results[1..]) {
            match given.view[index].is_input().then(|| tails.next()).flatten() {
                Some(tail) => self.store(word, 0, tail),
                None => words[index] = Some(word),
            }
        }
        // A slot is read only now, since an empty difference list ends in it.
        let mut slots = slots.into_iter();
        let returned = positions(given.view, Mode::is_returned).filter_map(|index| {
            words[index].or_else(|| {
                slots.next().map(|slot| self.builder.ins().stack_load(I64, I64, slot, 0))
            })
        });
        (results[0], returned.collect())
    }

    /// Runs a native, and gives its outputs. In hot code, bound arguments are prepared inline.
    pub fn call_native(&mut self, callee: ProcedureRef, given: Arguments<'_>) -> Vec<Value> {
        let in_full = |asm: &mut Self| {
            asm.pass_in_context(given);
            let procedure = asm.procedure(callee);
            asm.call_runtime(Entry::CallNative, &[procedure]);
            asm.results_in_context(given)
        };
        let Some(native) =
            callee.native().filter(|native| !native.ordered && !self.is_cold(self.current_block()))
        else {
            return in_full(self);
        };
        let (unprepared, done) = (self.cold_block(), self.block());
        let bytes = (MAX_NATIVE_ARITY * WORD_BYTES) as u32;
        let slot = *self.native_arguments.get_or_insert_with(|| {
            self.builder.create_sized_stack_slot(StackSlotData::new(
                StackSlotKind::ExplicitSlot,
                bytes,
                WORD_BYTES.ilog2() as u8,
            ))
        });
        let mut words = vec![self.word(Word::ZERO); native.modes.len()];
        for (index, &word) in positions(given.view, Mode::is_input).zip(given.inputs) {
            if native.modes[index] == b'+' {
                let is_reference = self.has_tag(word, REFERENCE_TAG);
                self.exit_if(is_reference, unprepared);
            }
            words[index] = if native.consumes { word } else { self.marked(word) };
        }
        let (procedure, arguments) =
            (self.procedure(callee), self.builder.ins().stack_addr(I64, slot, 0));
        words.into_iter().enumerate().for_each(|(index, word)| self.store(arguments, index, word));
        self.call_runtime(Entry::CallPrepared, &[procedure, arguments]);
        let outputs = self.deliver(given, |asm, index| asm.load(arguments, index));
        self.jump(done, &outputs);
        self.enter(unprepared);
        let outputs = in_full(self);
        self.jump(done, &outputs);
        let outputs = outputs.iter().map(|_| self.parameter(done, I64)).collect();
        self.enter(done);
        outputs
    }

    /// Hands a goal to the runtime, which suspends, defers or fails it as `reason` says. Gives what
    /// the view returns, with a variable for each output. Without a `procedure`, the caller has left
    /// its address in the context.
    pub fn leave(
        &mut self,
        procedure: Option<ProcedureRef>,
        given: Arguments<'_>,
        reason: Option<Value>,
    ) -> Vec<Value> {
        self.pass_in_context(given);
        let procedure = match procedure {
            Some(procedure) => self.procedure(procedure),
            None => self.get(Field::RESULT),
        };
        let [outputs, tails] = [Mode::is_output, Mode::is_tail].map(|wanted| {
            self.constant(positions(given.view, wanted).map(|index| 1 << index).sum())
        });
        let reason = reason.unwrap_or_else(|| self.constant(reason::FAILED as u64));
        self.call_runtime(Entry::Leave, &[procedure, outputs, tails, reason]);
        self.results_in_context(given)
    }

    fn pass_in_context(&mut self, given: Arguments<'_>) {
        positions(given.view, Mode::is_input)
            .zip(given.inputs)
            .for_each(|(index, &word)| self.set(Field::argument(index), word));
    }

    fn results_in_context(&mut self, given: Arguments<'_>) -> Vec<Value> {
        self.deliver(given, |asm, index| asm.get(Field::argument(index)))
    }

    /// Fills the holes with the `word` of their index, and gives that of each argument that is returned.
    pub fn deliver(
        &mut self,
        given: Arguments<'_>,
        word: impl Fn(&mut Self, usize) -> Value,
    ) -> Vec<Value> {
        for (index, &hole) in positions(given.view, Mode::is_hole).zip(given.holes) {
            let word = word(self, index);
            self.store(hole, 0, word);
        }
        positions(given.view, Mode::is_returned).map(|index| word(self, index)).collect()
    }

    pub fn return_words(&mut self, count: Value, words: &[Value]) {
        self.builder.ins().return_(&[&[count], words].concat());
    }
}
