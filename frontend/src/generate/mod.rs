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
mod registers;
mod values;

use kl1_syntax::Span;
use kl1b::{Instruction, Kind};

pub use self::auxiliary::{Auxiliaries, ELEMENT_SIZE, access_modes};
use self::bindings::Bindings;
use self::guard::Refusal;
pub use self::order::Mode;
use self::path::Path;
use self::registers::Registers;
use self::values::Values;
use crate::clause::{Definition, Separator};
use crate::diagnostic::Report;
use crate::term::Terms;

/// Instructions, each with the goal or the head that it comes from.
pub type Code = Vec<(Instruction, Span)>;

/// What is known of the clause that is being compiled. Each clause takes over the memory of the one
/// before it, since growing these tables would cost more than filling them.
#[derive(Default)]
pub struct Workspace {
    path: Path,
    bindings: Bindings,
    values: Values,
    registers: Registers,
}

/// The code of `definition`. The predicates that it needs go to `auxiliaries`.
pub fn predicate(
    terms: &mut Terms,
    auxiliaries: &mut Auxiliaries,
    definition: &Definition,
    workspace: &mut Workspace,
    report: &mut Report,
) -> Code {
    let mut groups: Vec<(Separator, Vec<Code>)> = Vec::new();
    for clause in &definition.clauses {
        if groups.is_empty() || clause.separator != Separator::None {
            groups.push((clause.separator, Vec::new()));
        }
        let (_, group) = groups.last_mut().expect("the first clause begins a group");
        let (earlier_alternatives, mut refusals) = (group.len(), Vec::new());
        for tests in &clause.guards {
            match guard::compile(terms, clause, tests, workspace) {
                Ok(()) => match body::compile(terms, auxiliaries, clause, workspace) {
                    Some(code) => group.push(code),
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
                    if group.len() == earlier_alternatives && definition.kind == Kind::Clauses {
                        report
                            .warning(span, "this can never succeed, so the clause is never chosen");
                    }
                }
            }
        }
    }
    index::join(groups, definition.span)
}
