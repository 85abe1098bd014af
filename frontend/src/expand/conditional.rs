//! Turns `( Guard -> Body ; ... )` in a body into a call of an auxiliary predicate.

use kl1_syntax::Span;
use kl1b::{Kind, PredicateName};
use rustc_hash::FxHashMap;

use super::Expander;
use super::body::{Task, Written};
use super::pairs::Pairs;
use crate::clause::{Action, Clause, Definition, Goal, Pragma, Separator};
use crate::collections::ShortVec;
use crate::term::{Term, Variable};

/// A conditional that is being expanded.
pub struct Conditional {
    span: Span,
    pragma: Option<Pragma>,
    enclosing: Clause,
    pairs: Pairs,
    branches: Vec<Clause>,
    ends: Vec<Pairs>,
}

impl Expander<'_, '_, '_> {
    pub(super) fn begin_conditional(&mut self, conditional: Written, tasks: &mut ShortVec<Task>) {
        let (mut branches, mut separator) = (Vec::new(), Separator::None);
        for branch in self.terms.operands(conditional.term, ";") {
            let span = self.terms.span(branch);
            match self.terms.form(branch) {
                Some((b"otherwise", [])) => separator = Separator::Otherwise,
                Some((b"alternatively", [])) => separator = separator.max(Separator::Alternatively),
                Some((b"->", &[guard, body])) => {
                    let (guard, span) = (Some(guard), self.terms.span(guard));
                    let body = self.written(body, conditional.module.clone());
                    branches.push(Task::Branch { guard, body, span, separator });
                    separator = Separator::None;
                }
                _ => {
                    let error = self.report.error(span, "a branch must be `Guard -> Body`");
                    error.help("write the default branch as `otherwise ; true -> Body`");
                }
            }
        }
        self.open_conditional(conditional.span, None);
        tasks.push(Task::EndConditional);
        tasks.extend(branches.into_iter().rev());
    }

    /// Wraps a goal that is not a call in a predicate of its own, so that a pragma can apply to it.
    pub(super) fn enclose(
        &mut self,
        body: Written,
        pragma: Option<Pragma>,
        tasks: &mut ShortVec<Task>,
    ) {
        let span = body.span;
        self.open_conditional(span, pragma);
        let only = Task::Branch { guard: None, body, span, separator: Separator::None };
        tasks.extend([Task::EndConditional, only]);
    }

    fn open_conditional(&mut self, span: Span, pragma: Option<Pragma>) {
        let enclosing = std::mem::replace(&mut self.clause, Clause::new(span, Separator::None));
        let (pairs, branches, ends) = (self.pairs.clone(), Vec::new(), Vec::new());
        self.open.push(Conditional { span, pragma, enclosing, pairs, branches, ends });
    }

    pub(super) fn begin_branch(&mut self, span: Span, separator: Separator) {
        self.clause = Clause::new(span, separator);
    }

    pub(super) fn end_branch(&mut self) {
        let conditional = self.open.last_mut().expect("a branch is in a conditional");
        let placeholder = Clause::new(conditional.span, Separator::None);
        conditional.branches.push(std::mem::replace(&mut self.clause, placeholder));
        conditional.ends.push(std::mem::replace(&mut self.pairs, conditional.pairs.clone()));
    }

    /// Adds a call with every variable of the conditional, for `finish_conditionals` to narrow.
    pub(super) fn end_conditional(&mut self) {
        let Conditional { span, pragma, enclosing, pairs, mut branches, ends } =
            self.open.pop().expect("the conditional was begun");
        for (branch, merges) in branches.iter_mut().zip(self.merge_pairs(pairs, &ends, span)) {
            let unify = |[merged, last]: [Term; 2]| Goal::unify(merged, last, branch.span);
            branch.body.extend(merges.into_iter().map(unify));
        }
        let mentioned: Vec<Term> = branches.iter().flat_map(units).flatten().collect();
        let arguments = self.terms.distinct_variables(&mentioned).map(|(_, term)| term).collect();
        let action = Action::Conditional(self.closed.len(), pragma);
        let name = PredicateName::new(self.module.clone(), "", 0);
        self.closed.push(Definition { name, kind: Kind::Clauses, span, clauses: branches });
        self.clause = enclosing;
        self.clause.body.push(Goal { action, arguments, span });
    }

    /// Gives each conditional, from the outside in, the variables that it shares with the rest of
    /// its clause or branch.
    pub(super) fn finish_conditionals(mut self) -> Clause {
        if self.closed.is_empty() {
            return self.clause;
        }
        let mut clause =
            std::mem::replace(&mut self.clause, Clause::new(Span::default(), Separator::None));
        self.narrow_calls(&mut clause);
        // A conditional ends after those inside it.
        while let Some(mut definition) = self.closed.pop() {
            definition.clauses.iter_mut().for_each(|branch| self.narrow_calls(branch));
            self.auxiliaries.pending.push_back(definition);
        }
        clause
    }

    fn narrow_calls(&mut self, clause: &mut Clause) {
        if !clause.body.iter().any(|goal| matches!(goal.action, Action::Conditional(..))) {
            return;
        }
        let mut mentions: FxHashMap<Variable, u32> = FxHashMap::default();
        for unit in units(clause) {
            for (variable, _) in self.terms.distinct_variables(&unit) {
                *mentions.entry(variable).or_default() += 1;
            }
        }
        for goal in &mut clause.body {
            let Action::Conditional(index, pragma) = goal.action else { continue };
            let operand = pragma.and_then(|pragma| self.terms.variable(pragma.operand));
            goal.arguments.retain(|&argument| {
                let variable = self.terms.variable(argument);
                variable == operand || variable.is_some_and(|variable| mentions[&variable] > 1)
            });
            let definition = &mut self.closed[index];
            definition.name = self.auxiliaries.name(b"if", goal.arguments.len());
            for branch in &mut definition.clauses {
                branch.head = goal.arguments.clone();
            }
            goal.action = Action::Call(definition.name.clone(), pragma);
        }
    }
}

/// The terms of the head and the guard together, and then those of each goal.
fn units(clause: &Clause) -> impl Iterator<Item = Vec<Term>> {
    let tested = clause.guards.iter().flatten().flat_map(|test| test.check.terms());
    let passive = clause.head.iter().chain(tested).copied().collect();
    std::iter::once(passive).chain(clause.body.iter().map(Goal::terms))
}
