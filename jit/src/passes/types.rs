//! Types in loops: which arguments a loop keeps as tested integers or unboxed floats.
//!
//! Such a loop is compiled twice. The typed version is entered when the arguments have the expected
//! types, and its back edges need no test for a value that it has computed itself. The general
//! version takes every other case, one iteration at a time.

use kl1b::Type;

use crate::call_graph::CallGraph;
use crate::ir::{Clause, Def, Pattern, Predicate, Var};

/// Without floats to unbox, a second version pays only for a small loop.
const MAX_INTEGER_LOOP_SIZE: usize = 40;

/// The type of each parameter that the typed version expects, if there is to be one.
pub(crate) fn loop_types(predicate: &Predicate, graph: &CallGraph) -> Option<Vec<Option<Type>>> {
    let mut types = expected_types(predicate, graph);
    let back_edges: Vec<(&Clause, &[Var])> = (predicate.clauses.iter())
        .filter_map(|clause| {
            Some((
                clause,
                clause.calls().next_back().filter(|call| call.callee == predicate.procedure)?,
            ))
        })
        .map(|(clause, call)| (clause, &call.arguments[..]))
        .collect();
    for (index, ty) in types.iter_mut().enumerate() {
        let arrives_typed = |&(clause, arguments): &(&Clause, &[Var])| {
            let argument = arguments[index];
            let from_builtin = || {
                let is_builtin =
                    |callee| graph.predicate(callee).is_some_and(|callee| callee.is_builtin);
                clause
                    .calls()
                    .any(|call| is_builtin(call.callee) && call.arguments.contains(&argument))
            };
            matches!(predicate.def(argument), Def::Parameter | Def::Result | Def::Literal(_))
                || from_builtin()
        };
        *ty = ty.filter(|_| back_edges.iter().any(arrives_typed));
    }
    let size = predicate.guard.size()
        + predicate.clauses.iter().map(|clause| clause.steps.len()).sum::<usize>();
    let pays = types.contains(&Some(Type::Float))
        || types.contains(&Some(Type::Integer)) && size <= MAX_INTEGER_LOOP_SIZE;
    pays.then_some(types)
}

/// The number type that the guards, and those of the built-in goals, agree on for each parameter.
fn expected_types(predicate: &Predicate, graph: &CallGraph) -> Vec<Option<Type>> {
    let mut seen: Vec<Option<Pattern>> = vec![None; predicate.arity()];
    let mut note = |var: Var, pattern: Pattern| {
        if let Some(seen) = seen.get_mut(var.index()).filter(|_| pattern.ty().is_some()) {
            *seen = Some(seen.map_or(pattern, |other| other.common(pattern)));
        }
    };
    predicate.guard.each_match(&mut note);
    for call in predicate.clauses.iter().flat_map(Clause::calls) {
        if let Some(builtin) = graph.predicate(call.callee).filter(|callee| callee.is_builtin) {
            builtin.guard.each_match(&mut |var, pattern| {
                call.arguments
                    .get(var.index())
                    .into_iter()
                    .for_each(|&argument| note(argument, pattern))
            });
        }
    }
    let number = |pattern: Option<Pattern>| {
        pattern?.ty().filter(|ty| matches!(ty, Type::Integer | Type::Float))
    };
    seen.into_iter().map(number).collect()
}
