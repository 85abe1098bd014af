//! Which argument of a predicate is a closure, so that it can be compiled for each closure that it is given.

use rustc_hash::FxHashMap;

use crate::program::{Definition, Program};
use crate::term::{Name, Term, Var};

/// Finds the argument that every clause takes as a variable, and some clause gives to `call/N`, itself or through others.
#[derive(Default)]
pub struct Closures(FxHashMap<(Name, usize, bool), Option<usize>>);

impl Closures {
    /// `program` is `None` for a `definition` of the library.
    pub fn position(
        &mut self,
        definition: &Definition,
        program: Option<&Program>,
        library: &Program,
    ) -> Option<usize> {
        let key = (definition.name.clone(), definition.arity, program.is_some());
        if let Some(&known) = self.0.get(&key) {
            return known;
        }
        self.0.insert(key.clone(), None);
        let position = (0..definition.arity)
            .filter(|_| !definition.is_guarded && &*definition.name != "call")
            .find(|&position| {
                let variable = |head: &Term| {
                    if let Term::Var(variable) = head.arguments()[position] {
                        Some(variable)
                    } else {
                        None
                    }
                };
                let mut clauses = definition.clauses.iter();
                clauses.clone().all(|clause| variable(&clause.head).is_some())
                    && clauses.any(|clause| {
                        variable(&clause.head).is_some_and(|variable| {
                            self.calls(&clause.body, variable, program, library)
                        })
                    })
            });
        self.0.insert(key, position);
        position
    }

    fn calls(
        &mut self,
        goal: &Term,
        closure: Var,
        program: Option<&Program>,
        library: &Program,
    ) -> bool {
        let Some((name, arguments)) = goal.form() else { return false };
        match (name, arguments) {
            ("," | ";" | "->", [_, _]) | ("\\+", [_]) => {
                arguments.iter().any(|inner| self.calls(inner, closure, program, library))
            }
            ("call", [first, _, ..]) => *first == Term::Var(closure),
            _ if arguments.contains(&Term::Var(closure)) => {
                let own = program.and_then(|program| program.find(name, arguments.len()));
                let position = own
                    .or_else(|| library.find(name, arguments.len()))
                    .and_then(|callee| self.position(callee, own.and(program), library));
                position.is_some_and(|position| arguments[position] == Term::Var(closure))
            }
            _ => false,
        }
    }
}

/// `term` with `value` for each `variable`.
pub fn substituted(term: &Term, variable: Var, value: &Term) -> Term {
    match term {
        Term::Var(each) if *each == variable => value.clone(),
        _ if term.is_ground() => term.clone(),
        _ => term.map(|argument| substituted(argument, variable, value)),
    }
}
