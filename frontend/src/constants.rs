//! The constants of `:- with(Name = Term, ...)`. They last to the end of their file.

use kl1b::Name;
use rustc_hash::FxHashMap;

use crate::diagnostic::Report;
use crate::term::{Term, Terms, Top, Variable};

/// Constants that are defined by one another can double at each step, so growth has a limit.
const MOST_ADDED_NODES: u32 = 1 << 20;

#[derive(Default)]
pub struct Constants(FxHashMap<Name, Term>);

impl Constants {
    pub fn define(&mut self, terms: &mut Terms, directive: Term, report: &mut Report) {
        let arguments = terms.elements(directive).iter();
        let definitions: Vec<Term> =
            arguments.flat_map(|&each| terms.operands(each, ",")).collect();
        for definition in definitions {
            let named = terms.arguments(definition, "=").and_then(|[name, value]| {
                Some((terms.variable_name(terms.variable(name)?)?.clone(), value))
            });
            let Some((name, value)) = named else {
                report.error(terms.span(definition), "a constant is defined as `Name = Term`");
                continue;
            };
            let value = self.substitute(terms, value, report);
            self.0.insert(name, value);
        }
    }

    fn value(&self, terms: &Terms, variable: Variable) -> Option<Term> {
        self.0.get(terms.variable_name(variable)?).copied()
    }

    /// `root` with each constant replaced by its value. A variable in a value stands for the
    /// variable of the same name in `root`.
    pub fn substitute(&self, terms: &mut Terms, root: Term, report: &mut Report) -> Term {
        if self.0.is_empty() {
            return root;
        }
        let mut variables = FxHashMap::default();
        let mut added = 0;
        for (variable, _) in terms.occurrences(&[root]) {
            variables.extend(terms.variable_name(variable).map(|name| (name.clone(), variable)));
            added = self
                .value(terms, variable)
                .map_or(0, |value| terms.size(value))
                .saturating_add(added);
        }
        if added > MOST_ADDED_NODES {
            report.error(terms.span(root), "the constants of `with` make this term too large");
        }
        if added == 0 || added > MOST_ADDED_NODES {
            return root;
        }

        let mut stack = Vec::new();
        for term in terms.postfix(root) {
            let span = terms.span(term);
            let value = match terms.top(term).clone() {
                Top::Bound(principal) => {
                    terms.reduce(principal, &mut stack, span);
                    continue;
                }
                Top::Variable(variable) => self.value(terms, variable),
            };
            let Some(value) = value else {
                stack.push(term);
                continue;
            };
            for part in terms.postfix(value) {
                match terms.top(part).clone() {
                    Top::Bound(principal) => terms.reduce(principal, &mut stack, span),
                    Top::Variable(variable) => {
                        let variable = match terms.variable_name(variable).cloned() {
                            None => terms.new_variable(span),
                            Some(name) => *variables
                                .entry(name.clone())
                                .or_insert_with(|| terms.named_variable(name, span)),
                        };
                        stack.push(terms.occurrence(variable, span));
                    }
                }
            }
        }
        stack[0]
    }
}
