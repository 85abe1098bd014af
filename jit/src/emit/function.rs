//! A predicate's function: its loop headers, slit-checks and exits.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::F64;
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use kl1_runtime::ProcedureRef;
use kl1_runtime::abi::entry::{Entry, reason};
use kl1_runtime::abi::word::BOXED_TAG;
use kl1_runtime::abi::{Word, goal};
use kl1b::Type;

use super::asm::{Asm, Field};
use super::convention::Arguments;
use super::emitter::{Emitter, Exit, Frame, Member};
use super::state::{Label, State, Term};
use crate::ir::{Mode, Pattern, Predicate, Var, positions};
use crate::link::Wanted;
use crate::options::Pass;
use crate::passes::specialise::{self, Weights};
use crate::passes::{divisors, inline, reuse, types, unseen};
use crate::symbol::Symbol;
use crate::text::commas;
use crate::tiering;

impl Asm<'_> {
    /// Suspends a goal if its `reason` is that it waits, and gives what it returns. One variable with
    /// no other hook is hooked inline.
    fn suspend(
        &mut self,
        procedure: ProcedureRef,
        given: Arguments<'_>,
        reason: Value,
        otherwise: Block,
    ) -> Vec<Value> {
        let waits = self.compare(IntCC::SignedGreaterThan, reason, 0);
        self.require(waits, otherwise);
        if given.view.iter().any(|mode| mode.is_tail()) {
            // Another processor could wake the goal before the caller has stored the tail in its record.
            self.exit_if_shared(otherwise);
        }
        let mut inputs = given.inputs.iter().copied();
        let argument = |mode: &Mode| match mode {
            Mode::Input => inputs.next(),
            Mode::Value | Mode::Hole => Some(self.new_variable()),
            Mode::Tail(_) => Some(self.word(Word::ZERO)),
        };
        let arguments: Vec<Value> = given.view.iter().filter_map(argument).collect();
        let record = self.new_goal(procedure, &arguments);
        let by_runtime = self.block();
        let inline = |asm: &mut Self, by_runtime| {
            let waits_for_one = asm.equals(reason, 1);
            asm.require(waits_for_one, by_runtime);
            let variable = asm.get(Field::WAITS);
            let cell = asm.require_unhooked(variable, by_runtime);
            asm.count_for_profile(Symbol::Suspensions(procedure));
            asm.hook(cell, record);
            []
        };
        self.either(by_runtime, inline, |asm| {
            asm.call_runtime(Entry::Suspend, &[record, reason]);
            []
        });
        self.deliver(given, |asm, index| match given.view[index] {
            Mode::Tail(_) => asm.address(record, goal::ARGUMENTS + index),
            _ => arguments[index],
        })
    }
}

impl<'p> Emitter<'_, 'p> {
    pub(super) fn function(&mut self, parameters: &[Value]) {
        let modes = self.graph.modes(self.root.procedure);
        let Arguments { inputs, holes, .. } = Arguments::of_function(modes, parameters);
        let inputs: Vec<Term> = inputs.iter().map(|&word| Term::unknown(word)).collect();
        self.remarks.open(self.root, |_| "function".into());
        self.locate_clause(self.root, None);
        self.add_member(self.root);
        self.enter_loop(self.root, &inputs, holes, parameters[0]);
        while let Some((predicate, header, typed)) = self.pending.pop() {
            let kind = if typed { "typed loop" } else { "loop" };
            self.remarks.open(predicate, |_| format!("{kind} {}", predicate.procedure.name));
            self.loop_body(predicate, header, typed);
            self.remarks.close();
        }
        self.remarks.close();
    }

    fn add_member(&mut self, predicate: &Predicate) {
        let modes = self.graph.modes(predicate.procedure);
        let types = self
            .asm
            .options
            .passes
            .has(Pass::Types)
            .then(|| types::loop_types(predicate, self.graph))
            .flatten();
        let waits = specialise::keeps_waiting(predicate.procedure, self.asm.options.passes);
        let types: Option<Vec<_>> = types
            .filter(|_| !waits)
            .map(|types| positions(modes, Mode::is_input).map(|index| types[index]).collect());
        let passes = self.asm.options.passes;
        let divisor = (types.as_ref().filter(|_| passes.has(Pass::Divisors))).and_then(|types| {
            let index = divisors::choose(predicate, self.graph, Weights::new(predicate, passes))?;
            let input = positions(modes, Mode::is_input).position(|each| each == index)?;
            (types[input] == Some(Type::Integer)).then(|| {
                self.remarks.decision(Pass::Divisors, predicate, |show| {
                    format!("the loop keeps the reciprocal of {}", show.parameter(index))
                });
                input
            })
        });
        self.members.insert(predicate.procedure, Member { types, divisor, headers: [None; 2] });
    }

    /// The predicate of `callee` if it is a member of this function, or can be made one now.
    pub(super) fn member(&mut self, callee: ProcedureRef) -> Option<&'p Predicate> {
        let predicate = self.graph.predicate(callee)?;
        if !self.members.contains_key(&callee) {
            let may_join = self.asm.options.passes.has(Pass::Inline) && tiering::is_warm(callee);
            let has_function = self.asm.links.has_function(callee, self.graph.modes(callee));
            if !may_join
                || !inline::joins(self.root, predicate, has_function, self.graph, &mut self.budget)
            {
                return None;
            }
            self.remarks.decision(Pass::Inline, predicate, |_| {
                format!("{} becomes a loop of this function", callee.name)
            });
            self.asm.links.joined.insert(callee);
            self.add_member(predicate);
        }
        Some(predicate)
    }

    fn jump_to_header(&mut self, predicate: &'p Predicate, typed: bool, arguments: &[Value]) {
        let member = self.members.get_mut(&predicate.procedure).expect("only members have headers");
        let header = *member.headers[usize::from(typed)].get_or_insert_with(|| {
            let builder = &mut self.asm.builder;
            let header = builder.create_block();
            for &argument in arguments {
                builder.append_block_param(header, builder.func.dfg.value_type(argument));
            }
            if !typed && member.types.is_some() {
                builder.set_cold_block(header);
            }
            self.pending.push((predicate, header, typed));
            header
        });
        self.asm.jump(header, arguments);
    }

    /// Jumps to the typed version of a member if the inputs allow, and otherwise to the general one.
    pub(super) fn enter_loop(
        &mut self,
        predicate: &'p Predicate,
        inputs: &[Term],
        holes: &[Value],
        count: Value,
    ) {
        let may_be = |term: &Term, ty: &Option<Type>| {
            ty.zip(term.pattern()).is_none_or(|(ty, known)| !known.excludes(Pattern::Type(ty)))
        };
        let types = self.members[&predicate.procedure].types.clone();
        if let Some(types) =
            types.filter(|types| inputs.iter().zip(types).all(|(term, ty)| may_be(term, ty)))
        {
            let untested: Vec<(Term, Type)> = (inputs.iter().zip(&types))
                .filter_map(|(&term, ty)| {
                    ty.filter(|&ty| !term.matches(Pattern::Type(ty))).map(|ty| (term, ty))
                })
                .collect();
            self.remarks.decision(Pass::Types, predicate, |_| match untested.len() {
                0 => "enters the typed loop with no test".into(),
                tests => format!("enters the typed loop after testing {tests} of its arguments"),
            });
            let general = self.asm.cold_block();
            untested.iter().for_each(|&(term, ty)| self.require_number(term, ty, general));
            let mut arguments = vec![count];
            for (&term, &ty) in inputs.iter().zip(&types) {
                let argument = match (ty, term) {
                    (Some(Type::Float), Term::Word(boxed)) => {
                        let float = self.asm.float(term);
                        if !boxed.shared {
                            arguments[0] =
                                self.asm.collect(boxed.word, Pattern::FLOAT, arguments[0]);
                        }
                        float
                    }
                    (Some(Type::Float), _) => self.asm.float(term),
                    (Some(_), _) => {
                        let integer = self.asm.narrowed(term, Pattern::INTEGER);
                        self.asm.tagged(integer)
                    }
                    (None, _) => self.asm.tagged(term),
                };
                arguments.push(argument);
            }
            arguments.extend(holes);
            if let Some(input) = self.members[&predicate.procedure].divisor {
                arguments.push(self.asm.reciprocal(arguments[1 + input]));
            }
            self.jump_to_header(predicate, true, &arguments);
            if untested.is_empty() {
                return;
            }
            self.asm.enter(general);
        }
        let mut arguments = vec![count];
        arguments.extend(inputs.iter().map(|&term| self.asm.tagged(term)));
        arguments.extend(holes);
        self.jump_to_header(predicate, false, &arguments);
    }

    fn require_number(&mut self, term: Term, ty: Type, otherwise: Block) {
        let word = self.asm.unsure(term);
        let is_number = if ty == Type::Float {
            let is_boxed = self.asm.has_tag(word, BOXED_TAG);
            self.asm.require(is_boxed, otherwise);
            let header = self.asm.header(word);
            self.asm.equals(header, Word::FLOAT_HEADER.bits())
        } else {
            self.asm.is_integer(word)
        };
        self.asm.require(is_number, otherwise);
    }

    fn loop_body(&mut self, predicate: &'p Predicate, header: Block, typed: bool) {
        self.asm.enter(header);
        self.locate_clause(predicate, None);
        let modes = self.graph.modes(predicate.procedure);
        let mut parameters = self.asm.builder.block_params(header).to_vec().into_iter();
        let mut next = || parameters.next().expect("a header has a parameter for each");
        let mut state = State::new(next(), []);
        let types = self.members[&predicate.procedure].types.as_ref().filter(|_| typed);
        self.remarks.decision(Pass::Types, predicate, |show| {
            let inputs = positions(modes, Mode::is_input);
            commas(inputs.zip(types.into_iter().flatten()).filter_map(|(index, &ty)| {
                Some(format!("{} is {}", show.parameter(index), ty?.keyword()))
            }))
        });
        for (input, index) in positions(modes, Mode::is_input).enumerate() {
            let value = next();
            let term = match types.and_then(|types| types[input]) {
                _ if self.asm.builder.func.dfg.value_type(value) == F64 => Term::Float(value),
                Some(_) => Term::Integer(value),
                None => Term::unknown(value),
            };
            state.set(Var::parameter(index), term);
        }
        let holes = positions(modes, Mode::is_hole).map(|_| next()).collect();
        if let Some(input) = self.members[&predicate.procedure].divisor.filter(|_| typed) {
            self.asm.reciprocals.push((self.asm.builder.block_params(header)[1 + input], next()));
        }
        let mut frame =
            Frame::new(predicate, modes.clone(), holes, self.asm.options.passes, Exit::Return);
        if frame.is_process {
            self.remarks.decision(Pass::Specialise, predicate, |_| "compiled as a process".into());
        }
        if self.asm.options.passes.has(Pass::Unseen)
            && unseen::applies(predicate)
            && !self.asm.links.must_be_whole(predicate.procedure)
        {
            frame.unseen = Some(Label::default());
        }
        if self.needs_slit_check(predicate) {
            self.slit_check(&mut frame, &state, header);
        }
        if let Some(state) = self.predicate(&mut frame, state) {
            let is_main_version = typed || self.members[&predicate.procedure].types.is_none();
            self.give_to_runtime(&mut frame, state, is_main_version);
        }
        if let Some(mut state) = frame.unseen.take().and_then(|label| self.asm.arrive(label)) {
            let inputs = self.inputs(&frame, &mut state);
            let arguments = [&[state.count], &inputs[..], &frame.holes].concat();
            let way = self.asm.links.slot(predicate.procedure, modes, Wanted::Whole);
            self.asm.call_by(way, predicate.procedure, modes, &arguments, true);
        }
    }

    /// The inputs of a goal that has committed to no clause here.
    fn inputs(&mut self, frame: &Frame<'p>, state: &mut State) -> Vec<Value> {
        let word = |index| {
            let term = self.term(frame, state, Var::parameter(index));
            self.asm.tagged(term)
        };
        positions(&frame.modes, Mode::is_input).map(word).collect()
    }

    /// The inputs of a loop that the runtime may compact, each by its index and its place among the inputs.
    fn compacted_lists(&self, predicate: &Predicate) -> Vec<(usize, usize)> {
        let may_compact = self.asm.reclaims() && self.asm.options.passes.has(Pass::Reuse);
        let inputs = positions(self.graph.modes(predicate.procedure), Mode::is_input).zip(0..);
        inputs
            .filter(|&(index, _)| {
                may_compact && reuse::rearranges_list(predicate, self.graph, Var::parameter(index))
            })
            .collect()
    }

    /// A member that can only jump back to the function's own predicate leaves the check to that.
    fn needs_slit_check(&self, member: &Predicate) -> bool {
        let root = self.root.procedure;
        let mut last_calls = member.clauses.iter().filter_map(|clause| clause.calls().next_back());
        member.procedure == root
            || last_calls
                .any(|call| call.callee != root && self.graph.same_group(call.callee, root))
            || !self.compacted_lists(member).is_empty()
    }

    /// Generates the test of the count at a loop header. If a slit-check is due, the loop starts
    /// again after it, or the goal is deferred when the scheduler wants control.
    fn slit_check(&mut self, frame: &mut Frame<'p>, state: &State, header: Block) {
        let (due, limit) = (self.asm.cold_block(), self.asm.get(Field::LIMIT));
        let within = self.asm.builder.ins().icmp(IntCC::SignedLessThan, state.count, limit);
        self.asm.require(within, due);
        let go_on = self.asm.current_block();

        self.asm.enter(due);
        self.asm.call_runtime(Entry::SlitCheck, &[state.count]);
        let (zero, limit, interrupted) =
            (self.asm.constant(0), self.asm.get(Field::LIMIT), self.asm.block());
        let granted = self.asm.compare(IntCC::SignedGreaterThan, limit, 0);
        let mut deferred = state.clone();
        (deferred.count, deferred.reason) =
            (zero, Some(self.asm.constant(reason::DEFERRED as u64)));
        self.asm.require(granted, interrupted);
        Self::give_up_from(frame, interrupted, deferred);
        let mut arguments = self.asm.builder.block_params(header).to_vec();
        arguments[0] = zero;
        for (index, input) in self.compacted_lists(frame.predicate) {
            self.remarks.decision(Pass::Reuse, frame.predicate, |show| {
                format!("a slit-check may compact the list {}", show.parameter(index))
            });
            if self.asm.builder.func.dfg.value_type(arguments[1 + input]) != F64 {
                arguments[1 + input] =
                    self.asm.ask_runtime(Entry::Straighten, &[arguments[1 + input]]);
            }
        }
        self.asm.jump(header, &arguments);
        self.asm.enter(go_on);
    }

    /// Generates the end of a goal that has given up. A process suspends inline, but only in the
    /// version of its loop that usually runs.
    fn give_to_runtime(&mut self, frame: &mut Frame<'p>, mut state: State, is_main_version: bool) {
        let (procedure, modes) = (frame.predicate.procedure, frame.modes.clone());
        let inputs = self.inputs(frame, &mut state);
        let is_process = is_main_version && frame.is_process;
        let holes = frame.holes.clone();
        let given = Arguments { view: &modes, inputs: &inputs, holes: &holes };
        if let Some(reason) = state.reason.filter(|_| is_process) {
            let other = self.asm.cold_block();
            let returned = self.asm.suspend(procedure, given, reason, other);
            self.asm.return_words(state.count, &returned);
            self.asm.enter(other);
        }
        let returned = self.asm.leave(Some(procedure), given, state.reason);
        self.asm.return_words(state.count, &returned);
    }

    /// Ends the goal of `frame`, whose holes are filled, with a term for each value and each tail.
    pub(super) fn leave_frame(&mut self, frame: &mut Frame<'p>, returned: &[Term], state: State) {
        match &mut frame.exit {
            Exit::Return => {
                let words: Vec<Value> =
                    returned.iter().map(|&term| self.asm.tagged(term)).collect();
                self.asm.return_words(state.count, &words);
            }
            Exit::Rejoin { label, borrowed, .. } => {
                let lent = state
                    .terms()
                    .iter()
                    .copied()
                    .filter(|(var, _)| borrowed.get(var.index()) == Some(&true));
                let returned = positions(&frame.modes, Mode::is_returned)
                    .map(Var::parameter)
                    .zip(returned.iter().copied());
                self.asm.goto(label, State::new(state.count, lent.chain(returned)));
            }
        }
    }
}
