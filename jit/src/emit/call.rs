//! Body goals: inlined, called, jumped to or made into records.

use std::ops::ControlFlow;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{InstBuilder, Value};
use kl1_runtime::abi::entry::{Entry, placement};

use super::asm::{Asm, Field};
use super::body::Body;
use super::convention::{Arguments, plain_view};
use super::emitter::{Emitter, Exit, Frame};
use super::state::{Label, State, Term};
use crate::ir::{Call, Mode, Predicate, Var, positions};
use crate::link::entry_signature;
use crate::options::Pass;
use crate::passes::inline::{self, Inlining};
use crate::passes::specialise::Odds;
use crate::plan::Destination;

impl Asm<'_> {
    /// Lets the overtaken goal that is called next run before its producer, if that has been interrupted.
    fn hasten_if_interrupted(&mut self) {
        let limit = self.get(Field::LIMIT);
        let is_running = self.compare(IntCC::SignedGreaterThan, limit, 0);
        self.diamond(Odds::Usual, is_running, |asm, is_running| {
            if !is_running {
                asm.call_runtime(Entry::Hasten, &[]);
            }
            Vec::new()
        });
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
            let (procedure, how) = (asm.procedure(call.callee), asm.constant(how));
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

    /// Generates a call of a predicate object through its entry stub, or else through the native.
    pub(super) fn apply(&mut self, frame: &Frame<'p>, body: &mut Body<'_>, call: &Call) {
        let words: Vec<Value> =
            call.arguments.iter().map(|&var| self.take_word(frame, body, var)).collect();
        words
            .iter()
            .enumerate()
            .for_each(|(index, &word)| self.asm.set(Field::argument(index), word));
        let operands = [self.asm.procedure(call.callee), self.asm.constant(words.len() as u64 - 1)];
        let (record, count) = (self.asm.ask_runtime(Entry::Apply, &operands), body.state.count);
        body.state.count = self.asm.diamond(Odds::Likely, record, |asm, has_code| {
            if !has_code {
                return vec![count];
            }
            let (entry, signature) =
                (asm.get(Field::argument(0)), asm.builder.import_signature(entry_signature()));
            let call = asm.builder.ins().call_indirect(signature, entry, &[count, record]);
            asm.builder.inst_results(call).to_vec()
        })[0];
    }

    /// How much of the callee is inlined, if any.
    fn inlining(&mut self, call: &Call, can_jump: bool) -> Option<(&'p Predicate, Inlining)> {
        let callee = self.graph.predicate(call.callee)?;
        if callee.is_call_site() {
            return Some((callee, Inlining::Whole));
        } else if !self.asm.options.passes.has(Pass::Inline) || call.is_overtaken {
            // An overtaken goal must begin with a slit-check, which defers it whole.
            return None;
        }
        Some((callee, inline::choose(callee, self.graph, can_jump, &mut self.budget)?))
    }

    /// Generates the body goal that is the step at `position`, inline, as a jump or as a call, and
    /// unifies its outputs. Breaks if control never comes back to this clause.
    pub(super) fn call(
        &mut self,
        frame: &mut Frame<'p>,
        body: &mut Body<'_>,
        call: &Call,
        position: usize,
    ) -> ControlFlow<()> {
        let (modes, is_last) =
            (self.graph.modes(call.callee), position + 1 == body.plan.steps.len());
        if is_last {
            self.remarks.line(frame.predicate, |show| show.destinations(body.plan, call));
        }
        let can_jump =
            is_last && call.callee.native().is_none() && Self::can_jump(frame, body, modes);
        let inlined = self.inlining(call, can_jump);
        if call.is_overtaken {
            self.asm.hasten_if_interrupted();
        }
        if inlined.is_none() && can_jump {
            self.jump(frame, body, call);
            return ControlFlow::Break(());
        }
        let mut view = plain_view(modes);
        for (tail, &mode) in modes.iter().enumerate() {
            if let Mode::Tail(hole) = mode
                && body.plan.is_linked(position, tail)
            {
                (view[hole], view[tail]) = (Mode::Hole, mode);
            }
        }
        let holes: Vec<Value> = positions(&view, Mode::is_hole)
            .map(|hole| self.end_of_list(frame, body, call.arguments[hole]))
            .collect();
        let returned = match inlined {
            Some((callee, how)) => {
                let inner = Frame::new(
                    callee,
                    view.as_slice().into(),
                    holes,
                    self.asm.options.passes,
                    Exit::inlined(),
                );
                self.inline(frame, body, call, inner, how)?
            }
            None => {
                let inputs: Vec<Value> = positions(&view, Mode::is_input)
                    .map(|index| self.take_word(frame, body, call.arguments[index]))
                    .collect();
                let given = Arguments { view: &view, inputs: &inputs, holes: &holes };
                let returned;
                (body.state.count, returned) = match (!call.is_overtaken)
                    .then(|| self.intrinsic(frame, call.callee, given))
                    .flatten()
                {
                    Some(returned) => (body.state.count, returned),
                    None => self.asm.call_predicate(call.callee, modes, given, body.state.count),
                };
                returned.into_iter().map(Term::unknown).collect()
            }
        };
        let mut to_unify = Vec::new();
        for (index, output) in positions(&view, Mode::is_returned).zip(returned) {
            let var = call.arguments[index];
            if view[index].is_tail() {
                body.debts.push((self.asm.tagged(output), var));
            } else if body.plan.is_fresh(frame.predicate, var) && body.state.get(var).is_none() {
                if body.use_once(var) == 0 {
                    self.asm.release(output);
                }
                body.state.set(var, output);
            } else {
                to_unify.push((index, var, output));
            }
        }
        for (index, var, output) in to_unify {
            let own =
                self.graph.predicate(call.callee).and_then(|callee| callee.unifying_line(index));
            let site =
                own.map_or((frame.predicate.procedure, call.line), |line| (call.callee, line));
            if body.patterns.contains(&var) {
                self.take_apart(frame, body, output, var, site);
            } else {
                let argument = self.take(frame, body, var);
                self.unify(frame, argument, output, site);
            }
        }
        ControlFlow::Continue(())
    }

    /// Whether the last call returns exactly what this function has to, and leaves nothing to do.
    fn can_jump(frame: &Frame<'p>, body: &Body<'_>, callee_modes: &[Mode]) -> bool {
        let destinations = &body.plan.destinations;
        let returned = destinations
            .iter()
            .filter(|&&(index, _)| callee_modes[index].is_returned())
            .map(|&(_, destination)| destination);
        matches!(frame.exit, Exit::Return)
            && destinations.iter().all(|&(_, destination)| destination != Destination::Unified)
            && returned.eq(positions(&frame.modes, Mode::is_returned).map(Destination::Output))
    }

    /// Generates the last call as a jump to a member, or as a tail call. The clause's outputs are
    /// stored first.
    fn jump(&mut self, frame: &Frame<'p>, body: &mut Body<'_>, call: &Call) {
        let (modes, plan) = (self.graph.modes(call.callee), body.plan);
        let inputs: Vec<Term> = positions(modes, Mode::is_input)
            .map(|index| self.take(frame, body, call.arguments[index]))
            .collect();
        let to_holes = || plan.destinations.iter().filter(|&&(index, _)| modes[index].is_hole());
        let awaited = to_holes().filter(|(_, destination)| *destination != Destination::Nowhere);
        body.holes.extend(awaited.map(|&(index, _)| (call.arguments[index], None)));
        self.pay_debts(frame, body);
        let hole = |&(index, _): &(usize, Destination)| match body.holes.get(&call.arguments[index])
        {
            Some(address) => address.expect("the clause's debts hold every field that is a hole"),
            None => self.asm.field_address(Field::RESULT),
        };
        let holes: Vec<Value> = to_holes().map(hole).collect();
        // An overtaken goal must begin with a slit-check, which not every member does.
        let may_join = !call.is_overtaken || call.callee == self.root.procedure;
        if let Some(member) = may_join.then(|| self.member(call.callee)).flatten() {
            self.remarks.line(member, |_| "as a jump".into());
            return self.enter_loop(member, &inputs, &holes, body.state.count);
        }
        self.remarks.line(frame.predicate, |_| "as a tail call".into());
        let mut arguments = vec![body.state.count];
        arguments.extend(inputs.into_iter().map(|term| self.asm.tagged(term)));
        arguments.extend(holes);
        self.asm.call_function(call.callee, modes, &arguments, true);
    }

    /// Generates `inner` in place of `call`, and gives what it returns. The callee *borrows* an input
    /// that this clause uses again: it hands back what it has learnt of the term, and marks it only
    /// if it keeps a path.
    fn inline(
        &mut self,
        frame: &Frame<'p>,
        body: &mut Body<'_>,
        call: &Call,
        mut inner: Frame<'p>,
        how: Inlining,
    ) -> ControlFlow<(), Vec<Term>> {
        let (callee, view, holes) = (inner.predicate, inner.modes.clone(), inner.holes.clone());
        let inputs: Vec<usize> = positions(&view, Mode::is_input).collect();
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
        let mut borrowed = vec![false; view.len()];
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
        inner.exit = Exit::Rejoin { label: Label::default(), borrowed: borrowed.clone(), leaves };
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
            let returned;
            let given = Arguments { view: &view, inputs: &words, holes: &holes };
            (state.count, returned) = match how {
                Inlining::Leaves => self.asm.call_predicate(
                    call.callee,
                    self.graph.modes(call.callee),
                    given,
                    state.count,
                ),
                Inlining::Whole => {
                    (state.count, self.asm.leave(Some(call.callee), given, state.reason))
                }
            };
            let returned: Vec<Term> = returned.into_iter().map(Term::unknown).collect();
            self.leave_frame(&mut inner, &returned, state);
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
        ControlFlow::Continue(positions(&view, Mode::is_returned).map(term).collect())
    }
}
