//! Compiles expanded clauses to KL1-B.
//!
//! Each clause is compiled on its own to straight-line code: [`guard`] and [`body`] decide what it
//! does, [`mrb`] and [`emit`] write it. Then [`index`] joins the clauses of a predicate.

mod auxiliary;
mod bindings;
mod body;
mod emit;
mod guard;
mod index;
mod mrb;
mod order;
mod path;
mod values;

use kl1_syntax::Span;
use kl1b::{Instruction, Kind};

pub use self::auxiliary::{Auxiliaries, ELEMENT_SIZE};
use self::guard::Refusal;
use crate::clause::{Definition, Separator};
use crate::diagnostic::Report;
use crate::term::Terms;

/// Instructions, each with the goal or the head that it comes from.
pub type Code = Vec<(Instruction, Span)>;

/// The code of `definition`. The predicates that it needs go to `auxiliaries`.
pub fn predicate(
    terms: &mut Terms,
    auxiliaries: &mut Auxiliaries,
    definition: &Definition,
    report: &mut Report,
) -> Code {
    let mut groups: Vec<(Separator, Vec<Code>)> = Vec::new();
    for clause in &definition.clauses {
        let (mut alternatives, mut refusals) = (Vec::new(), Vec::new());
        for tests in &clause.guards {
            match guard::compile(terms, clause, tests) {
                Ok(guard) => match body::compile(terms, auxiliaries, clause, guard) {
                    Some(code) => alternatives.push(code),
                    None => _ = report.error(clause.span, "this clause is too large to compile"),
                },
                Err(refusal) => refusals.push(refusal),
            }
        }
        for refusal in refusals {
            match refusal {
                Refusal::Builds(span) => {
                    let error = report.error(span, "a guard cannot build a structure");
                    error.help("match it against an argument, or move the goal after the `|`");
                }
                Refusal::Undefined(span) => {
                    let message = "neither the head nor the guard gives this variable a value";
                    report.warning(span, message).help("the test can never succeed");
                }
                Refusal::Never(span) => {
                    if alternatives.is_empty() && definition.kind == Kind::Clauses {
                        report
                            .warning(span, "this can never succeed, so the clause is never chosen");
                    }
                }
            }
        }
        match groups.last_mut() {
            Some((_, group)) if clause.separator == Separator::None => {
                group.append(&mut alternatives)
            }
            _ => groups.push((clause.separator, alternatives)),
        }
    }
    index::join(groups, definition.span)
}
