//! The control of a guard: alternatives, failure and waiting.

use cranelift_codegen::ir::{Block, InstBuilder, Value};
use kl1_runtime::abi::word::WORD_BYTES;

use super::asm::Field;
use super::emitter::{Emitter, Frame};
use super::state::{Label, State, Tagged, Term};
use crate::ir::{Def, End, Node, Pattern, Shape, Var};
use crate::options::Pass;
use crate::passes::unseen;
use crate::text::commas;

impl<'p> Emitter<'_, 'p> {
    /// Generates the guards and bodies of `frame`. Then goes on where the goal gives up, and gives
    /// the state there, or `None` if it always commits.
    pub(super) fn predicate(&mut self, frame: &mut Frame<'p>, mut state: State) -> Option<State> {
        let caller = self.asm.builder.srcloc();
        self.locate_clause(frame.predicate, None);
        if frame.predicate.marks_arguments {
            for (var, term) in state.terms().to_vec() {
                state.set(var, self.asm.share(term));
            }
        }
        self.begin_views(frame, &mut state);
        self.node(frame, &frame.predicate.guard, state);
        let give_up = std::mem::take(&mut frame.give_up);
        if frame.leaves().is_none() {
            give_up
                .blocks(|state| !frame.is_process || state.reason.is_none())
                .for_each(|block| self.asm.builder.set_cold_block(block));
        }
        self.asm.builder.set_srcloc(caller);
        self.asm.arrive(give_up)
    }

    fn node(&mut self, frame: &mut Frame<'p>, node: &'p Node, mut state: State) {
        if frame.leaves().is_some_and(|leaves| !node.reaches(&|clause| leaves[clause]))
            && !matches!(node.end, End::Otherwise)
        {
            return self.give_up(frame, state);
        }
        if self.is_dead_end(frame, node) {
            self.remarks.decision(Pass::Unseen, frame.predicate, |_| "the rest is left out".into());
            return self.leave_out(frame, state);
        }
        let clause = if let End::Commit(clause) = node.end { Some(clause) } else { None };
        self.locate_clause(frame.predicate, clause);
        frame.odds = frame.weights.odds(node, frame.alternatives());
        self.remark_on_odds(frame, node);
        for test in &node.tests {
            match self.test(frame, test, state) {
                Some(next) => state = next,
                None => return,
            }
        }
        match &node.end {
            &End::Commit(clause) if self.is_left_out(frame, clause) => {
                self.remarks.decision(Pass::Unseen, frame.predicate, |_| {
                    format!("clause {clause} is left out")
                });
                self.leave_out(frame, state);
            }
            End::Commit(clause) => self.clause(frame, *clause, state),
            End::Choice(alternatives) => {
                frame
                    .choices
                    .push(alternatives.iter().rev().map(|node| (node, Label::default())).collect());
                self.fail(frame, state);
                while let Some((node, label)) = frame.choices.last_mut().and_then(Vec::pop) {
                    if let Some(state) = self.asm.arrive(label) {
                        self.node(frame, node, state);
                    }
                }
                frame.choices.pop();
            }
            End::Switch(var, cases) => {
                let weights: Vec<u64> =
                    cases.iter().map(|(_, node)| frame.weights.of(node)).collect();
                self.remark_on_weights(frame, *var, cases, &weights);
                // If failing leads to the call of the whole predicate, only the leaves need a case.
                let leaves = frame.leaves().filter(|_| frame.alternatives().next().is_none());
                let is_needed = |node: &Node| {
                    leaves.is_none_or(|leaves| node.reaches(&|clause| leaves[clause]))
                };
                let (cases, weights): (Vec<_>, Vec<u64>) =
                    cases.iter().zip(weights).filter(|((_, node), _)| is_needed(node)).unzip();
                let patterns: Vec<Pattern> = cases.iter().map(|&&(pattern, _)| pattern).collect();
                for (label, (_, node)) in
                    self.switch(frame, *var, &patterns, &weights, state).into_iter().zip(cases)
                {
                    if let Some(state) = self.asm.arrive(label) {
                        self.node(frame, node, state);
                    }
                }
            }
            End::Otherwise => {
                if let Some(waits) = state.reason {
                    let waiting = self.asm.cold_block();
                    self.asm.exit_if(waits, waiting);
                    Self::give_up_from(frame, waiting, state.clone());
                    state.reason = None;
                }
                self.fail(frame, state);
            }
        }
    }

    fn is_left_out(&self, frame: &Frame<'p>, clause: usize) -> bool {
        let predicate = frame.predicate;
        frame.unseen.is_some()
            && unseen::is_left_out(predicate, &predicate.clauses[clause], frame.weights, self.graph)
    }

    /// Whether a goal that has come to `node` can commit only to clauses that are left out, so that
    /// its tests need no code either. A process may come there to suspend.
    fn is_dead_end(&self, frame: &Frame<'p>, node: &'p Node) -> bool {
        let is_kept = |clause| !self.is_left_out(frame, clause);
        frame.unseen.is_some()
            && self.graph.is_in_large_group(frame.predicate.procedure)
            && frame.predicate.procedure.profile.suspensions() == 0
            && !frame.alternatives().chain([node]).any(|node| node.reaches(&is_kept))
    }

    /// Hands the goal to the whole function.
    fn leave_out(&mut self, frame: &mut Frame<'p>, mut state: State) {
        let block = self.asm.pause();
        self.asm.builder.set_cold_block(block);
        state.keep_arguments(frame.predicate.arity());
        state.reason = None;
        frame.unseen.get_or_insert_default().add(block, state);
    }

    /// Lists the odds of the tests of `node`, if the profile has changed them.
    fn remark_on_odds(&mut self, frame: &Frame<'p>, node: &Node) {
        self.remarks.decision(Pass::Specialise, frame.predicate, |show| {
            let unprofiled = frame.weights.unprofiled().odds(node, frame.alternatives());
            if node.tests.is_empty() || frame.odds == unprofiled {
                return String::new();
            }
            let tests = commas(node.tests.iter().map(|test| show.test(test)));
            format!("success is {} for {tests}", frame.odds.name())
        });
    }

    /// Lists the `weights` of the cases of a switch on `var`, if the profile has changed them.
    fn remark_on_weights(
        &mut self,
        frame: &Frame<'p>,
        var: Var,
        cases: &[(Pattern, Node)],
        weights: &[u64],
    ) {
        self.remarks.decision(Pass::Specialise, frame.predicate, |show| {
            let unprofiled = frame.weights.unprofiled();
            let changed = (cases.iter().zip(weights))
                .filter(|((_, node), weight)| **weight != unprofiled.of(node));
            commas(changed.map(|((pattern, _), weight)| {
                format!("case {} {} weighs {weight}", show.term(var), show.pattern(*pattern))
            }))
        });
    }

    pub(super) fn give_up(&mut self, frame: &mut Frame<'p>, state: State) {
        Self::give_up_from(frame, self.asm.pause(), state);
    }

    pub(super) fn give_up_from(frame: &mut Frame<'p>, empty_block: Block, mut state: State) {
        state.keep_arguments(frame.predicate.arity());
        state.orders.clear();
        frame.give_up.add(empty_block, state);
    }

    /// The next alternative that is not known to be `hopeless`.
    pub(super) fn alternative<'f>(
        frame: &'f mut Frame<'p>,
        hopeless: impl Fn(&Node) -> bool,
    ) -> Option<&'f mut Label> {
        let mut alternatives =
            frame.choices.iter_mut().rev().flat_map(|choice| choice.iter_mut().rev());
        alternatives.find(|(node, _)| !hopeless(node)).map(|(_, label)| label)
    }

    /// Sends `empty_block` to the next alternative that is not `hopeless`, or gives up if there is
    /// none.
    pub(super) fn fail_from(
        frame: &mut Frame<'p>,
        empty_block: Block,
        state: State,
        hopeless: impl Fn(&Node) -> bool,
    ) {
        match Self::alternative(frame, hopeless) {
            Some(label) => label.add(empty_block, state),
            None => Self::give_up_from(frame, empty_block, state),
        }
    }

    pub(super) fn fail(&mut self, frame: &mut Frame<'p>, state: State) {
        Self::fail_from(frame, self.asm.pause(), state, |_| false);
    }

    /// Goes on if `condition` holds, and to the next alternative if not.
    pub(super) fn check(&mut self, frame: &mut Frame<'p>, condition: Value, state: &State) {
        let failed = self.asm.block();
        self.asm.require_with(frame.odds, condition, failed);
        Self::fail_from(frame, failed, state.clone(), |_| false);
    }

    /// Pushes unbound variables on the suspension stack and goes to the next alternative that can do
    /// without `needed`.
    pub(super) fn wait(
        &mut self,
        frame: &mut Frame<'p>,
        variables: &[Value],
        needed: Option<Var>,
        mut state: State,
    ) {
        if frame.leaves().is_some() {
            return self.give_up(frame, state);
        }
        let mut top = self.asm.field_address(Field::WAITS);
        if let Some(waits) = state.reason {
            let offset = self.asm.builder.ins().imul_imm_s(waits, WORD_BYTES as i64);
            top = self.asm.builder.ins().iadd(top, offset);
        }
        variables
            .iter()
            .enumerate()
            .for_each(|(index, &variable)| self.asm.store(top, index, variable));
        state.reason = Some(match state.reason {
            Some(waits) => self.asm.add(waits, variables.len() as i64),
            None => self.asm.constant(variables.len() as u64),
        });
        // Past `otherwise` nothing can commit, now that a clause waits.
        let hopeless = |node: &Node| needed.is_some_and(|var| node.requires(var, &|_| true));
        let next = frame
            .choices
            .iter()
            .rev()
            .flat_map(|choice| choice.iter().rev())
            .find(|(node, _)| !hopeless(node));
        if next.is_some_and(|(node, _)| matches!(node.end, End::Otherwise)) {
            return self.give_up(frame, state);
        }
        Self::fail_from(frame, self.asm.pause(), state, hopeless);
    }

    /// The term of a parameter, a literal, a result or a field, which is loaded if need be.
    pub(super) fn term(&mut self, frame: &Frame<'p>, state: &mut State, var: Var) -> Term {
        if let Some(term) = state.get(var) {
            return term;
        }
        match *frame.predicate.def(var) {
            Def::Literal(literal) => self.asm.literal(literal),
            Def::Field { parent, index } => {
                let (structure, cell, word) = self.locate(frame, state, parent, index);
                let unsure = self.asm.load(cell, word);
                let word = if structure.shared {
                    self.asm.marked(unsure)
                } else {
                    self.asm.through(unsure, structure.word)
                };
                let term =
                    Term::Word(Tagged { word, unsure, known: None, shared: structure.shared });
                state.set(var, term);
                term
            }
            ref def => unreachable!("{def:?} is defined before it is used"),
        }
    }

    /// A matched structure, the cell that holds its elements, and the word of element `index` in it.
    pub(super) fn locate(
        &mut self,
        frame: &Frame<'p>,
        state: &mut State,
        parent: Var,
        index: u32,
    ) -> (Tagged, Value, usize) {
        let Term::Word(structure @ Tagged { known: Some(Pattern::Shape(shape)), .. }) =
            self.term(frame, state, parent)
        else {
            unreachable!("the verifier lets only matched structures be read");
        };
        let cell = match shape {
            Shape::Vector(_) => self.asm.current_storage(structure.unsure),
            Shape::List | Shape::Functor(_) => self.asm.cell(structure.unsure),
        };
        (structure, cell, shape.first_word() + index as usize)
    }
}
