//! Bodies: a few steps, the recursion, and then the outputs.

use super::Generator;
use super::draft::{Debt, Draft, Origin};
use super::types::Type;
use crate::ast::{Action, Clause, Goal, Shape, Term};

const MAX_CONDITIONAL_DEPTH: usize = 3;

impl Generator {
    /// Gives `draft` a body. The result is one clause, or two twins that differ only in what they
    /// wait for.
    pub(super) fn complete(&mut self, mut draft: Draft) -> Vec<Clause> {
        let waits = if self.chance(self.tangle / 5) {
            vec![self.wait(&draft), self.wait(&draft)]
        } else {
            vec![None]
        };
        // What a guard has read is still worth passing on.
        for value in draft.values.iter_mut().filter(|value| !value.is_matched) {
            value.is_used = false;
        }
        self.body(&mut draft);
        let mut clauses = vec![self.close(draft); waits.len()];
        for (index, (clause, wait)) in clauses.iter_mut().zip(waits).enumerate() {
            clause.guards.extend(wait);
            clause.after_otherwise &= index == 0;
        }
        clauses
    }

    pub(super) fn close(&mut self, draft: Draft) -> Clause {
        let mut clause = draft.clause;
        if self.chance(self.tangle) {
            self.rng.shuffle(&mut clause.body);
        } else if self.chance(self.tangle / 2) {
            clause.body.reverse();
        } else if self.chance(60) {
            // As people write: the outputs first and the recursion last.
            let recurses =
                |goal: &Goal| matches!(goal.action, Action::Call(id) if draft.group.contains(&id));
            clause.body.sort_by_key(recurses);
        }
        clause
    }

    fn body(&mut self, draft: &mut Draft) {
        for _ in 0..if self.is_terse { 1 } else { 3 } {
            if self.chance(6 + self.tangle / 3) {
                self.step(draft);
            }
        }
        while draft.channel.is_some() && self.chance(60) {
            self.send(draft);
        }
        if draft.depth < MAX_CONDITIONAL_DEPTH && self.chance(7) {
            return self.conditional(draft, draft.clone());
        }
        for reply in std::mem::take(&mut draft.replies) {
            self.pay(draft, reply, 40);
        }
        let has_recursed = self.recurse(draft);
        if self.chance(self.tangle / 4) {
            self.step(draft);
        }
        for output in std::mem::take(&mut draft.outputs) {
            let percent_new = match output.ty {
                _ if !has_recursed => 25,
                ty if self.types.is_recursive(ty) => 65,
                _ => 25,
            };
            self.pay(draft, output, percent_new);
        }
        if let Some((stream, _)) = draft.channel.take() {
            draft.clause.body.push(Action::Unify.of([stream, Term::NIL]));
        }
    }

    /// Adds goals that make new values from those at hand.
    pub(super) fn step(&mut self, draft: &mut Draft) {
        match self.rng.u8(0..20) {
            0..9 => self.call_any(draft),
            9..15 => self.use_builtin(draft),
            15 => self.merge(draft),
            16 if draft.depth < MAX_CONDITIONAL_DEPTH => {
                let (variable, ty) = (self.variable(), self.types.any(&mut self.rng));
                let outputs = vec![Debt { variable: variable.clone(), ty }];
                let values = draft.values.clone();
                self.conditional(
                    draft,
                    Draft { values, outputs, depth: draft.depth, ..Draft::default() },
                );
                draft.add(variable, ty, Origin::Body);
            }
            _ => {
                let (variable, ty) = (self.variable(), self.types.any(&mut self.rng));
                let term = self.term(draft, ty, 2);
                self.unify(draft, variable.clone(), term, ty);
                draft.add(variable, ty, Origin::Body);
            }
        }
    }

    /// Binds an output to a value at hand or, with a chance of `percent_new`, to a new one.
    pub(super) fn pay(&mut self, draft: &mut Draft, Debt { variable, ty }: Debt, percent_new: u32) {
        let term = if self.chance(percent_new) {
            self.constructed(draft, ty, 2)
        } else {
            self.existing(draft, ty, 2)
        };
        let local = draft.values.iter().position(|it| it.term == term && it.origin == Origin::Body);
        match local {
            // The goal that makes the value may as well bind the output.
            Some(index) if !self.chance(self.tangle / 3) => {
                draft.substitute(&term, &variable);
                draft.values[index].origin = Origin::Other;
            }
            _ => {
                if self.chance(self.tangle / 10) {
                    self.unify(draft, variable.clone(), term.clone(), ty);
                }
                self.unify(draft, variable, term, ty);
            }
        }
    }

    pub(super) fn emit(&mut self, draft: &mut Draft, mut goal: Goal, outputs: &[(Term, Type)]) {
        let stand_in = |(variable, ty): &(Term, Type)| [variable.clone(), self.types.simplest(*ty)];
        goal.stand_ins = outputs.iter().map(stand_in).collect();
        draft.clause.body.push(goal);
    }

    /// Adds `goal` to the body, and its outputs to the values at hand.
    pub(super) fn produce(&mut self, draft: &mut Draft, goal: Goal, outputs: &[(Term, Type)]) {
        self.emit(draft, goal, outputs);
        for (variable, ty) in outputs {
            draft.add(variable.clone(), *ty, Origin::Body);
        }
    }

    fn send(&mut self, draft: &mut Draft) {
        let Some((stream, protocol)) = draft.channel.take() else { return };
        let message = self.one_of(&self.protocols[protocol].messages.clone());
        let mut fields: Vec<_> = message.inputs.iter().map(|&ty| self.term(draft, ty, 1)).collect();
        for ty in message.replies {
            let reply = self.variable();
            fields.push(reply.clone());
            draft.add(reply, ty, Origin::Body);
        }
        let (request, rest) =
            (Term::Compound(Shape::Functor(message.name), fields), self.variable());
        draft.clause.body.push(Action::Unify.of([stream, Term::cons(request, rest.clone())]));
        draft.channel = Some((rest, protocol));
    }

    /// Adds a conditional, each of whose branches binds the outputs and replies of `inner`.
    fn conditional(&mut self, draft: &mut Draft, mut inner: Draft) {
        let outer_variables = self.variables;
        let debts =
            inner.outputs.iter().chain(&inner.replies).map(|it| (it.variable.clone(), it.ty));
        let channel =
            inner.channel.clone().map(|(stream, protocol)| (stream, Type::Requests(protocol)));
        let outputs: Vec<_> = debts.chain(channel).collect();
        inner.clause = Clause::default();
        inner.depth += 1;
        for value in inner.values.iter_mut().filter(|value| value.origin == Origin::Body) {
            value.origin = Origin::Other;
        }
        let cases = self.refine(inner, 100);
        let mut branches: Vec<_> = cases.into_iter().flat_map(|case| self.complete(case)).collect();
        let mut shared = Vec::new();
        for term in branches.iter().flat_map(Clause::terms) {
            term.walk(&mut |part| {
                if matches!(part, Term::Variable(number) if *number < outer_variables)
                    && !shared.contains(part)
                {
                    shared.push(part.clone());
                }
            });
        }
        branches.iter_mut().for_each(|branch| branch.head.clone_from(&shared));
        let id = self.declare();
        self.define(id, branches);
        self.program.predicates[id].is_conditional = true;
        self.emit(draft, Action::Call(id).of(shared), &outputs);
    }
}
