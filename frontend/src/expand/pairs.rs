//! Argument pairs: `Goal-Pair`, `Goal+Argument` and the macros on pairs.

use std::collections::{BTreeMap, BTreeSet};

use kl1_syntax::Span;
use kl1b::PredicateName;
use smallvec::SmallVec;

use super::{Expander, Part};
use crate::term::{Shape, Term, Terms, Variable};

/// For each pair name that a goal has advanced, the variable that the name now stands for.
pub type Pairs = BTreeMap<Variable, Variable>;

#[derive(Clone, Copy)]
pub enum Suffix {
    Pair(Variable, Span),
    Single(Term),
}

/// A head or a goal, and what `-` and `+` attach to it.
pub struct Attached {
    pub core: Term,
    pub suffixes: SmallVec<[Suffix; 4]>,
    pub span: Span,
}

impl Attached {
    /// Splits `term` into its core and its suffixes. If `any_minus`, `-` before a term that is not
    /// a variable attaches one argument, as `+` does.
    pub fn of(terms: &Terms, term: Term, any_minus: bool) -> Self {
        let (mut core, mut suffixes) = (term, SmallVec::new());
        while let Some((operator @ (b"-" | b"+"), &[left, right])) = terms.form(core) {
            suffixes.push(match terms.variable(right) {
                Some(name) if operator == b"-" => Suffix::Pair(name, terms.span(right)),
                None if operator == b"-" && !any_minus => break,
                _ => Suffix::Single(right),
            });
            core = left;
        }
        suffixes.reverse();
        Self { core, suffixes, span: terms.span(term) }
    }

    pub fn arity(&self, terms: &Terms) -> u32 {
        let pairs = self.suffixes.iter().filter(|each| matches!(each, Suffix::Pair(..))).count();
        (terms.elements(self.core).len() + self.suffixes.len() + pairs) as u32
    }
}

/// Whether a goal of this name is a macro on a pair.
pub fn is_macro(goal: &PredicateName) -> bool {
    let name = goal.name.as_bytes();
    goal.arity == 2 && matches!(name, b"=>" | b"<=" | b"<==" | b"+=" | b"-=" | b"*=" | b"/=")
}

/// The goal that a macro on a pair expands to.
pub enum PairMacro {
    Unify(Term, Term),
    Evaluate { result: Term, expression: Term },
}

impl Expander<'_, '_, '_> {
    pub(super) fn current(&mut self, name: Variable, span: Span) -> Term {
        let variable = self.pairs.get(&name).copied().unwrap_or(name);
        self.terms.occurrence(variable, span)
    }

    fn advance(&mut self, name: Variable, span: Span) -> [Term; 2] {
        let first = self.current(name, span);
        self.pairs.insert(name, self.terms.new_variable(span));
        [first, self.current(name, span)]
    }

    pub(super) fn goal_arguments(&mut self, goal: &Attached, part: Part) -> Vec<Term> {
        let mut arguments = self.core_arguments(goal, part);
        for &suffix in &goal.suffixes {
            match suffix {
                Suffix::Pair(name, span) => arguments.extend(self.advance(name, span)),
                Suffix::Single(term) => arguments.push(self.argument(term, part)),
            }
        }
        arguments
    }

    pub(super) fn pair_macro(&mut self, goal: Term, part: Part) -> Option<PairMacro> {
        let (pair, operand) = match self.terms.form(goal)? {
            (b"=>", &[operand, pair]) => (pair, operand),
            (b"<=" | b"<==" | b"+=" | b"-=" | b"*=" | b"/=", &[pair, operand]) => (pair, operand),
            _ => return None,
        };
        let (operator, span) = (self.terms.name(goal)?.clone(), self.terms.span(goal));
        let name = self.terms.variable(pair)?;
        let operand = self.argument(operand, part);
        let [before, after] = self.advance(name, self.terms.span(pair));
        let mut cons = |tail| self.terms.structure(Shape::Cons, &[operand, tail], span);
        Some(match operator.as_bytes() {
            b"<=" => PairMacro::Unify(before, cons(after)),
            b"=>" => PairMacro::Unify(after, cons(before)),
            b"<==" => PairMacro::Unify(after, operand),
            assignment => {
                let expression = self.terms.compound(&assignment[..1], &[before, operand], span);
                PairMacro::Evaluate { result: after, expression }
            }
        })
    }

    /// Makes the pairs go on from one variable after the choice at `span`, whose branches began
    /// with `before` and ended with `ends`. Gives the unifications that each branch must add.
    /// A pair that is first mentioned inside the choice ends with its branch.
    pub(super) fn merge_pairs(
        &mut self,
        before: Pairs,
        ends: &[Pairs],
        span: Span,
    ) -> Vec<Vec<[Term; 2]>> {
        let moved = ends.iter().flatten().filter(|&(name, now)| {
            before.get(name) != Some(now) && self.terms.first_occurrence(*name).start < span.start
        });
        let moved: BTreeSet<Variable> = moved.map(|(&name, _)| name).collect();
        self.pairs = before;
        let mut unifications = vec![Vec::new(); ends.len()];
        for name in moved {
            let merged = self.terms.new_variable(span);
            self.pairs.insert(name, merged);
            for (end, unifications) in ends.iter().zip(&mut unifications) {
                let last = end.get(&name).copied().unwrap_or(name);
                unifications.push([merged, last].map(|each| self.terms.occurrence(each, span)));
            }
        }
        unifications
    }
}
