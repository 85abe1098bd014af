//! Reuse in place: which consumed cell each new structure overwrites.
//!
//! If the consumed cell's MRB is off at run time, the new structure needs no allocation, and the
//! fields that stay the same need neither a load nor a store. Otherwise a new cell gets copies.

use crate::call_graph::CallGraph;
use crate::ir::{Clause, Def, Mode, Pattern, Predicate, Shape, Var};
use crate::plan::Plan;
use crate::text::Notation;

/// A decision to put the structure `build` in the cell of the consumed structure `cell`.
pub(crate) struct Reuse {
    pub build: Var,
    pub cell: Var,
    /// Whether the cell already has the right header.
    pub same_shape: bool,
    /// For each element of the new structure, whether the cell already holds it.
    pub unchanged: Vec<bool>,
}

impl Reuse {
    pub fn describe(&self, show: &Notation, plan: &Plan) -> String {
        let elements = plan.elements(show.predicate, self.build).zip(&self.unchanged);
        let kept = show.terms(elements.filter(|&(_, &unchanged)| unchanged).map(|(var, _)| var));
        let keeping = if kept.is_empty() { kept } else { format!(", keeping {kept}") };
        format!("{} overwrites {}{keeping}", show.term(self.build), show.term(self.cell))
    }
}

/// Pairs the clause's structures with the `consumed` ones, the pairs with the fewest stores first.
/// The structures of `patterns` are seldom built.
/// `stays` tells whether a field may be left as it lies, which it may not if it gains a path.
pub(crate) fn pair(
    predicate: &Predicate,
    plan: &Plan,
    consumed: &[(Var, Shape)],
    patterns: &[Var],
    stays: impl Fn(Var) -> bool,
) -> Vec<Reuse> {
    let has_one_cell = |shape: Shape| !matches!(shape, Shape::Vector(_));
    let mut candidates = Vec::new();
    for (build, shape) in plan
        .builds(predicate)
        .filter(|&(build, shape)| has_one_cell(shape) && !patterns.contains(&build))
    {
        for &(cell, old) in
            consumed.iter().filter(|(_, old)| has_one_cell(*old) && old.words() == shape.words())
        {
            let unchanged = plan.elements(predicate, build).enumerate().map(|(index, element)| {
                let in_place = Def::Field { parent: cell, index: index as u32 };
                old.first_word() == shape.first_word()
                    && *predicate.def(element) == in_place
                    && stays(element)
            });
            candidates.push(Reuse {
                build,
                cell,
                same_shape: old == shape,
                unchanged: unchanged.collect(),
            });
        }
    }
    let saved_stores = |reuse: &Reuse| {
        usize::from(reuse.same_shape) + reuse.unchanged.iter().filter(|&&same| same).count()
    };
    candidates.sort_by_key(|reuse| std::cmp::Reverse(saved_stores(reuse)));

    let mut chosen: Vec<Reuse> = Vec::new();
    for candidate in candidates {
        if chosen.iter().all(|reuse| reuse.build != candidate.build && reuse.cell != candidate.cell)
        {
            chosen.push(candidate);
        }
    }
    chosen
}

/// Whether `predicate` is a loop down the list `parameter` that makes another term of it. Reusing such
/// cells scatters the lists in memory, so the loop lets the runtime compact its input at slit-checks.
pub(crate) fn rearranges_list(predicate: &Predicate, graph: &CallGraph, parameter: Var) -> bool {
    let mut is_list = false;
    predicate.guard.each_match(&mut |var, pattern| {
        is_list |= var == parameter && pattern == Pattern::Shape(Shape::List)
    });
    let rest = Def::Field { parent: parameter, index: 1 };
    let goes_down = |clause: &Clause| {
        let last = clause
            .calls()
            .next_back()
            .filter(|call| graph.same_group(call.callee, predicate.procedure));
        last.is_some_and(|call| call.arguments.iter().any(|&var| *predicate.def(var) == rest))
    };
    let makes_list = graph.modes(predicate.procedure).contains(&Mode::Hole)
        || predicate.defs.iter().any(|def| matches!(def, Def::Build { shape: Shape::List, .. }));
    is_list && makes_list && predicate.clauses.iter().any(goes_down)
}
