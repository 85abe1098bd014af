//! The constants of `:- with(Name = Term, ...)`. They last to the end of their file.

use kl1b::Name;
use rustc_hash::FxHashMap;

use crate::collections::ShortVec;
use crate::diagnostic::Report;
use crate::term::{Term, Terms, Variable};

/// Constants that are defined by one another can double at each step, so growth has a limit.
const MOST_ADDED_NODES: usize = 1 << 20;

/// The value of each constant, as its subterms in postfix order.
#[derive(Default)]
pub struct Constants(FxHashMap<Name, Vec<Term>>);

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
            self.0.insert(name, terms.postfix(value).into_vec());
        }
    }

    fn value(&self, terms: &Terms, variable: Variable) -> Option<&[Term]> {
        self.0.get(terms.variable_name(variable)?).map(Vec::as_slice)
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
            added += self.value(terms, variable).map_or(0, <[Term]>::len);
        }
        if added > MOST_ADDED_NODES {
            report.error(terms.span(root), "the constants of `with` make this term too large");
        }
        if added == 0 || added > MOST_ADDED_NODES {
            return root;
        }

        let mut stack = ShortVec::new();
        for term in terms.postfix(root) {
            let span = terms.span(term);
            let Some(variable) = terms.variable(term) else {
                terms.rebuild(term, &mut stack, span);
                continue;
            };
            let Some(value) = self.value(terms, variable) else {
                stack.push(term);
                continue;
            };
            for &part in value {
                match terms.variable(part) {
                    None => terms.rebuild(part, &mut stack, span),
                    Some(variable) => {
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
