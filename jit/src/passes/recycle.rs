//! Passing on a matched structure where the body builds an equal one.
//!
//! `merge([X|Xs], [Y|Ys], Zs) :- X < Y | ..., merge(Xs, [Y|Ys], Zs1)` then allocates nothing even if
//! the list is shared, and tests no MRB if it is not.

use rustc_hash::FxHashMap;

use crate::ir::{Def, End, Node, Pattern, Predicate, Step, Test, Var};
use crate::options::Pass;
use crate::remarks::Remarks;

/// What a guard has found out on the way to a clause.
type Facts = Vec<(Var, Pattern)>;

pub(crate) fn pass_on_matched(predicate: &mut Predicate, remarks: &mut Remarks) {
    if predicate.marks_arguments {
        return;
    }
    let mut clauses = Vec::new();
    gather(&predicate.guard, &mut Vec::new(), &mut clauses);
    for (index, facts) in clauses {
        for (build, matched) in rewrite(predicate, index, &facts) {
            remarks.analysis_decision(Pass::Recycle, predicate, |show| {
                format!("{} stands for {} in clause {index}", show.term(matched), show.term(build))
            });
        }
    }
}

fn gather(node: &Node, facts: &mut Facts, clauses: &mut Vec<(usize, Facts)>) {
    let known = facts.len();
    for test in &node.tests {
        if let Test::Match(var, pattern) = *test {
            facts.push((var, pattern));
        }
    }
    match &node.end {
        End::Commit(index) => clauses.push((*index, facts.clone())),
        End::Choice(alternatives) => {
            alternatives.iter().for_each(|each| gather(each, facts, clauses))
        }
        End::Switch(var, cases) => {
            for (pattern, case) in cases {
                facts.push((*var, *pattern));
                gather(case, facts, clauses);
                facts.pop();
            }
        }
        End::Otherwise => {}
    }
    facts.truncate(known);
}

/// Gives each structure of the clause that has been replaced, and the matched one in its place.
fn rewrite(predicate: &mut Predicate, index: usize, facts: &Facts) -> Vec<(Var, Var)> {
    let mut steps = std::mem::take(&mut predicate.clauses[index].steps);
    let (mut uses, mut builds) = (FxHashMap::<Var, u32>::default(), Vec::new());
    let mut pending: Vec<Var> = steps.iter_mut().flat_map(Step::operands).map(|var| *var).collect();
    while let Some(var) = pending.pop() {
        let count = uses.entry(var).or_default();
        *count += 1;
        if let (1, Def::Build { elements, .. }) = (*count, predicate.def(var)) {
            builds.push(var);
            pending.extend(elements);
        }
    }
    let is_atomic =
        |var: Var| facts.iter().any(|&(each, known)| each == var && known.implies(Pattern::Atomic));
    let mut replaced: Vec<(Var, Var)> = Vec::new();
    // Inner structures come first.
    for &build in builds.iter().rev() {
        let Def::Build { shape, elements } = predicate.def(build) else { continue };
        let elements: Vec<Var> = elements.iter().map(|&var| replacement(&replaced, var)).collect();
        let Some(&Def::Field { parent, .. }) = elements.first().map(|&first| predicate.def(first))
        else {
            continue;
        };
        let is_equal = facts.contains(&(parent, Pattern::Shape(*shape)))
            && (elements.iter().zip(0..))
                .all(|(&element, index)| *predicate.def(element) == Def::Field { parent, index });
        // A structure is marked whole if the body uses a part of it elsewhere, which costs the other
        // parts their updates in place.
        let is_shared = |element: Var| {
            uses.get(&element).is_some_and(|&count| count > 1)
                || uses.keys().any(|&used| {
                    !is_atomic(used)
                        && !replaced.iter().any(|&(_, matched)| matched == element)
                        && predicate.ancestors(used).any(|ancestor| ancestor == element)
                })
        };
        let pointers = || elements.iter().copied().filter(|&element| !is_atomic(element));
        if is_equal && (pointers().all(is_shared) || !pointers().any(is_shared)) {
            *uses.entry(parent).or_default() += uses[&build];
            replaced.push((build, parent));
        }
    }
    steps.iter_mut().flat_map(Step::operands).for_each(|var| *var = replacement(&replaced, *var));
    for build in builds {
        if let Def::Build { elements, .. } = &mut predicate.defs[build.index()] {
            elements.iter_mut().for_each(|var| *var = replacement(&replaced, *var));
        }
    }
    predicate.clauses[index].steps = steps;
    replaced
}

fn replacement(replaced: &[(Var, Var)], var: Var) -> Var {
    replaced.iter().find(|&&(build, _)| build == var).map_or(var, |&(_, matched)| matched)
}
