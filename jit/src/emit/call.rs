//! Body goals: inlined, called, jumped to or made into records.

use std::ops::ControlFlow;

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{InstBuilder, StackSlotData, StackSlotKind, Value};
use kl1_runtime::ProcedureRef;
use kl1_runtime::abi::entry::{Entry, placement};
use kl1_runtime::abi::word::WORD_BYTES;

use super::asm::{Asm, Field};
use super::body::Body;
use super::emitter::{Emitter, Exit, Frame};
use super::state::{Label, State, Term};
use crate::ir::{Call, Mode, Predicate, Var, positions};
use crate::link::{Callee, Target, predicate_signature};
use crate::options::Pass;
use crate::passes::inline::{self, Inlining};
use crate::plan::Destination;

impl Asm<'_> {
    /// Calls a predicate's function, or jumps to it if `tail`. `arguments` starts with the count.
    fn call_function(
        &mut self,
        callee: ProcedureRef,
        modes: &std::sync::Arc<[Mode]>,
        arguments: &[Value],
        tail: bool,
    ) -> Vec<Value> {
        let call = match self.links.callee(callee, modes) {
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
                let (slot, procedure) = (self.constant(slot), self.constant(callee.number.into()));
                self.set(Field::RESULT, procedure);
                let (code, signature) =
                    (self.load(slot, 0), self.builder.import_signature(predicate_signature(modes)));
                let ins = self.builder.ins();
                if tail {
                    ins.return_call_indirect(signature, code, arguments)
                } else {
                    ins.call_indirect(signature, code, arguments)
                }
            }
        };
        self.builder.inst_results(call).to_vec()
    }

    /// Calls a predicate with a word for each input, and gives the count and a word for each output.
    pub fn call_predicate(
        &mut self,
        callee: ProcedureRef,
        modes: &std::sync::Arc<[Mode]>,
        inputs: &[Value],
        count: Value,
    ) -> (Value, Vec<Value>) {
        if callee.native().is_some() {
            self.pass_in_context(modes, inputs);
            let procedure = self.constant(callee.address());
            self.call_runtime(Entry::CallNative, &[procedure]);
            return (count, self.outputs_in_context(modes));
        }
        let slot = StackSlotData::new(
            StackSlotKind::ExplicitSlot,
            WORD_BYTES as u32,
            WORD_BYTES.ilog2() as u8,
        );
        let slots: Vec<_> = positions(modes, |mode| mode == Mode::Hole)
            .map(|_| self.builder.create_sized_stack_slot(slot.clone()))
            .collect();
        let mut arguments = vec![count];
        arguments.extend(inputs);
        arguments.extend(slots.iter().map(|&slot| self.builder.ins().stack_addr(I64, slot, 0)));
        let results = self.call_function(callee, modes, &arguments, false);
        let (mut values, mut slots) = (results[1..].iter().copied(), slots.into_iter());
        let output = |mode: &Mode| match mode {
            Mode::Input => None,
            Mode::Value => values.next(),
            Mode::Hole => slots.next().map(|slot| self.builder.ins().stack_load(I64, I64, slot, 0)),
        };
        (results[0], modes.iter().filter_map(output).collect())
    }

    pub fn pass_in_context(&mut self, modes: &[Mode], inputs: &[Value]) {
        positions(modes, |mode| mode == Mode::Input)
            .zip(inputs)
            .for_each(|(index, &word)| self.set(Field::argument(index), word));
    }

    pub fn outputs_in_context(&mut self, modes: &[Mode]) -> Vec<Value> {
        positions(modes, Mode::is_output).map(|index| self.get(Field::argument(index))).collect()
    }
}

impl<'p> Emitter<'_, 'p> {
    /// Generates a goal that is enqueued as a record, with the placement `how`.
    pub(super) fn place(
        &mut self,
        frame: &Frame<'p>,
        body: &mut Body<'_>,
        call: &Call,
        how: u64,
        operand: Option<Var>,
    ) {
        let arguments: Vec<Value> =
            call.arguments.iter().map(|&var| self.take_word(frame, body, var)).collect();
        let operand = operand.map(|var| self.take_word(frame, body, var));
        let by_runtime = |asm: &mut Asm<'_>| {
            arguments
                .iter()
                .enumerate()
                .for_each(|(index, &word)| asm.set(Field::argument(index), word));
            let (procedure, how) = (asm.constant(call.callee.address()), asm.constant(how));
            asm.call_runtime(Entry::Place, &[procedure, how, operand.unwrap_or(how)]);
            []
        };
        if how == placement::HERE {
            let inline = |asm: &mut Asm<'_>, slow| {
                asm.enqueue(call.callee, &arguments, slow);
                []
            };
            self.asm.fast_or_slow(inline, by_runtime);
        } else {
            by_runtime(&mut self.asm);
        }
    }

    /// Generates a body goal inline, as a jump or as a call, and unifies its outputs. Breaks if
    /// control never comes back to this clause.
    pub(super) fn call(
        &mut self,
        frame: &mut Frame<'p>,
        body: &mut Body<'_>,
        call: &Call,
        is_last: bool,
    ) -> ControlFlow<()> {
        let modes = self.graph.modes(call.callee);
        if is_last {
            self.remarks.line(frame.predicate, |show| show.destinations(body.plan, call));
        }
        let can_jump =
            is_last && call.callee.native().is_none() && Self::can_jump(frame, body, modes);
        let inlined =
            self.graph.predicate(call.callee).filter(|_| self.asm.options.passes.has(Pass::Inline));
        let inlined = inlined.and_then(|callee| {
            Some((callee, inline::choose(callee, self.graph, can_jump, &mut self.budget)?))
        });
        let outputs = match inlined {
            Some((callee, how)) => self.inline(frame, body, call, callee, how)?,
            None if can_jump => {
                self.jump(frame, body, call);
                return ControlFlow::Break(());
            }
            None => {
                let inputs: Vec<Value> = positions(modes, |mode| mode == Mode::Input)
                    .map(|index| self.take_word(frame, body, call.arguments[index]))
                    .collect();
                let (count, outputs) =
                    self.asm.call_predicate(call.callee, modes, &inputs, body.state.count);
                body.state.count = count;
                outputs.into_iter().map(Term::unknown).collect()
            }
        };
        let mut to_unify = Vec::new();
        for (index, output) in positions(modes, Mode::is_output).zip(outputs) {
            let var = call.arguments[index];
            if body.plan.is_fresh(frame.predicate, var) && body.state.get(var).is_none() {
                if body.use_once(var) == 0 {
                    self.asm.release(output);
                }
                body.state.set(var, output);
            } else {
                to_unify.push((index, var, output));
            }
        }
        for (index, var, output) in to_unify {
            let argument = self.take(frame, body, var);
            let own =
                self.graph.predicate(call.callee).and_then(|callee| callee.unifying_line(index));
            self.unify(
                frame,
                argument,
                output,
                own.map_or((frame.predicate.procedure, call.line), |line| (call.callee, line)),
            );
        }
        ControlFlow::Continue(())
    }

    /// Whether the last call returns exactly what this function has to, and leaves nothing to do.
    fn can_jump(frame: &Frame<'p>, body: &Body<'_>, callee_modes: &[Mode]) -> bool {
        let destinations = &body.plan.destinations;
        let returned = destinations
            .iter()
            .filter(|&&(index, _)| callee_modes[index] == Mode::Value)
            .map(|&(_, destination)| destination);
        matches!(frame.exit, Exit::Return { .. })
            && destinations.iter().all(|&(_, destination)| destination != Destination::Unified)
            && returned
                .eq(positions(&frame.modes, |mode| mode == Mode::Value).map(Destination::Output))
    }

    /// Generates the last call as a jump to a member, or as a tail call. The clause's outputs are
    /// stored first.
    fn jump(&mut self, frame: &Frame<'p>, body: &mut Body<'_>, call: &Call) {
        let Exit::Return { holes: own_holes } = &frame.exit else {
            unreachable!("an inlined goal returns to its caller")
        };
        let (modes, plan) = (self.graph.modes(call.callee), body.plan);
        let inputs: Vec<Term> = positions(modes, |mode| mode == Mode::Input)
            .map(|index| self.take(frame, body, call.arguments[index]))
            .collect();
        let in_fields =
            plan.destinations.iter().filter(|(_, destination)| *destination == Destination::Field);
        body.holes.extend(in_fields.map(|&(index, _)| (call.arguments[index], None)));
        for &(own, var) in &plan.results {
            if let Some(hole) = own_holes[own]
                && plan
                    .destinations
                    .iter()
                    .all(|&(_, destination)| destination != Destination::Output(own))
            {
                let word = self.take_word(frame, body, var);
                self.asm.store(hole, 0, word);
            }
        }
        let mut holes = Vec::new();
        for &(index, destination) in
            plan.destinations.iter().filter(|&&(index, _)| modes[index] == Mode::Hole)
        {
            let address = match destination {
                Destination::Output(own) => own_holes[own],
                Destination::Field => body.holes[&call.arguments[index]],
                Destination::Nowhere | Destination::Unified => {
                    Some(self.asm.field_address(Field::RESULT))
                }
            };
            holes.push(address.expect("the clause's own outputs hold every field that is a hole"));
        }
        if let Some(member) = self.member(call.callee) {
            self.remarks.line(member, |_| "as a jump".into());
            return self.enter_loop(member, &inputs, &holes, body.state.count);
        }
        self.remarks.line(frame.predicate, |_| "as a tail call".into());
        let mut arguments = vec![body.state.count];
        arguments.extend(inputs.into_iter().map(|term| self.asm.tagged(term)));
        arguments.extend(holes);
        self.asm.call_function(call.callee, modes, &arguments, true);
    }

    /// Generates `callee` in place of `call`, and gives its outputs. The callee *borrows* an input
    /// that this clause uses again: it hands back what it has learnt of the term, and marks it only
    /// if it keeps a path.
    fn inline(
        &mut self,
        frame: &Frame<'p>,
        body: &mut Body<'_>,
        call: &Call,
        callee: &'p Predicate,
        how: Inlining,
    ) -> ControlFlow<(), Vec<Term>> {
        let modes = self.graph.modes(call.callee);
        let inputs: Vec<usize> = positions(modes, |mode| mode == Mode::Input).collect();
        let is_lendable = |index: &usize| {
            let var = call.arguments[*index];
            body.state.get(var).is_some()
                && inputs.iter().filter(|&&other| call.arguments[other] == var).count() == 1
        };
        // Building the other inputs may mark a lendable one, so they come first.
        let (lendable, others): (Vec<usize>, Vec<usize>) =
            inputs.iter().copied().partition(is_lendable);
        let mut terms: Vec<(Var, Term)> = others
            .iter()
            .map(|&index| (Var::parameter(index), self.take(frame, body, call.arguments[index])))
            .collect();
        let mut borrowed = vec![false; modes.len()];
        for index in lendable {
            borrowed[index] = body.use_once(call.arguments[index]) > 0;
            terms.extend(
                body.state.get(call.arguments[index]).map(|term| (Var::parameter(index), term)),
            );
        }

        self.remarks.decision(Pass::Inline, frame.predicate, |show| {
            let lent =
                show.terms(inputs.iter().filter(|&&i| borrowed[i]).map(|&i| call.arguments[i]));
            let part = if how == Inlining::Whole { "every clause" } else { "the leaves" };
            if lent.is_empty() { part.into() } else { format!("{part}, borrowing {lent}") }
        });
        let leaves = (how == Inlining::Leaves).then(|| {
            callee.clauses.iter().map(|clause| inline::is_leaf(clause, self.graph)).collect()
        });
        let mut inner = Frame::new(
            callee,
            self.graph,
            self.asm.options.passes,
            Exit::Rejoin { label: Label::default(), borrowed: borrowed.clone(), leaves },
        );
        if let Some(mut state) = self.predicate(&mut inner, State::new(body.state.count, terms)) {
            let mut words = Vec::new();
            for &index in &inputs {
                let mut term = self.term(&inner, &mut state, Var::parameter(index));
                if borrowed[index] {
                    term = self.asm.add_use(term);
                    state.set(Var::parameter(index), term);
                }
                words.push(self.asm.tagged(term));
            }
            let outputs;
            (state.count, outputs) = match how {
                Inlining::Leaves => {
                    self.asm.call_predicate(call.callee, modes, &words, state.count)
                }
                Inlining::Whole => {
                    (state.count, self.asm.leave(Some(call.callee), modes, &words, state.reason))
                }
            };
            let outputs: Vec<_> = positions(modes, Mode::is_output)
                .zip(outputs.into_iter().map(Term::unknown))
                .collect();
            self.leave_frame(&mut inner, &outputs, state);
        }

        let Exit::Rejoin { label, .. } = inner.exit else { unreachable!("it was made so above") };
        let Some(state) = self.asm.arrive(label) else { return ControlFlow::Break(()) };
        body.state.count = state.count;
        let term =
            |index: usize| state.get(Var::parameter(index)).expect("every exit passes it on");
        inputs
            .iter()
            .filter(|&&index| borrowed[index])
            .for_each(|&index| body.state.set(call.arguments[index], term(index)));
        ControlFlow::Continue(positions(modes, Mode::is_output).map(term).collect())
    }
}
