//! Difference lists without variables: which inputs are *tails*.
//!
//! In `emit(X, S0, S) :- S0 = [X|S]` the input `S` only ends the list `S0`. If `S0` is a hole, the
//! function need not be given `S`: it returns the address of the list's end, and that is the hole of
//! the goal that goes on with the list. So `emit(a, S0, S1), rest(S1, S)` makes no variable for `S1`,
//! and a loop whose body leaves its output to a conditional is still a jump.
//!
//! Every pair that might be a difference list is taken to be one, until a clause shows that it is not.

use crate::call_graph::Group;
use crate::ir::{Def, Mode, Shape, Var, positions};
use crate::options::Pass;
use crate::plan::{Callees, Destination, Plan};
use crate::remarks::Remarks;
use crate::text::commas;

/// The most words that a function returns in registers, besides the count.
const MAX_RETURNED: usize = 6;
/// The search may take a round over the whole group for each member.
const MAX_MEMBERS: usize = 150;

/// Pairs each output with a later input that some clause ends it with, and makes it a hole.
pub(crate) fn propose(group: &mut Group<'_>) {
    if group.members.len() > MAX_MEMBERS {
        return;
    }
    let guessed = group.modes.clone();
    while (0..group.members.len()).filter(|&member| extend(group, member)).count() > 0 {}
    while drop_unfit(group) {}
    // Passing a term on unchanged is no sign of a list, unless another clause adds to it.
    let mut adds: Vec<Vec<bool>> =
        group.modes.iter().map(|modes| vec![false; modes.len()]).collect();
    while (0..group.members.len())
        .filter(|&member| note_additions(group, member, &mut adds))
        .count()
        > 0
    {}
    for ((modes, guessed), adds) in group.modes.iter_mut().zip(guessed).zip(adds) {
        for index in 0..modes.len() {
            if !adds[index] && !adds.get(hole_of(modes[index])).is_some_and(|&adds| adds) {
                modes[index] = guessed[index];
            }
        }
    }
}

fn hole_of(mode: Mode) -> usize {
    if let Mode::Tail(hole) = mode { hole } else { usize::MAX }
}

/// The plans of a member's clauses, as if all its outputs were holes.
fn plans(group: &Group<'_>, member: usize) -> Vec<Plan> {
    let (predicate, modes) = (group.members[member], &group.modes[member]);
    let modes: Vec<Mode> =
        modes.iter().map(|&mode| if mode.is_output() { Mode::Hole } else { mode }).collect();
    predicate.clauses.iter().map(|clause| Plan::new(predicate, clause, &modes, group)).collect()
}

/// Makes holes of the outputs that a clause begins with a difference list or ends with an input, and
/// tails of those inputs. Tells whether it changed a mode.
fn extend(group: &mut Group<'_>, member: usize) -> bool {
    if !group.modes[member].iter().any(|mode| mode.is_output()) {
        return false;
    }
    let (predicate, before) = (group.members[member], group.modes[member].clone());
    for plan in plans(group, member) {
        let modes = &mut group.modes[member];
        for chain in &plan.chains {
            let end = chain.end.index();
            if end > chain.hole
                && modes.get(end) == Some(&Mode::Input)
                && !predicate.inspected[end]
                && !modes.contains(&Mode::Tail(chain.hole))
                && positions(modes, Mode::is_returned).count() < MAX_RETURNED
            {
                (modes[chain.hole], modes[end]) = (Mode::Hole, Mode::Tail(chain.hole));
            } else if !chain.links.is_empty() {
                modes[chain.hole] = Mode::Hole;
            }
        }
    }
    group.modes[member] != before
}

/// Marks in `adds` each hole to which a clause adds an element, itself or in a callee. Tells whether
/// it marked one.
fn note_additions(group: &Group<'_>, member: usize, adds: &mut [Vec<bool>]) -> bool {
    if !group.modes[member].contains(&Mode::Hole) {
        return false;
    }
    let (predicate, before) = (group.members[member], adds[member].clone());
    let is_cons = |var: Var| matches!(predicate.def(var), Def::Build { shape: Shape::List, .. });
    for plan in plans(group, member) {
        for chain in plan.chains.iter().filter(|chain| group.modes[member][chain.hole].is_hole()) {
            let link_adds = |&(step, tail): &(usize, usize)| {
                let call = plan.call(step);
                let hole = hole_of(group.mode(call.callee, tail));
                is_cons(call.arguments[tail])
                    || group.position(call.callee).is_none_or(|callee| adds[callee][hole])
            };
            let is_paired =
                !chain.links.is_empty() || group.modes[member].contains(&Mode::Tail(chain.hole));
            let is_added_to =
                is_paired && is_cons(plan.result(chain.hole)) || chain.links.iter().any(link_adds);
            adds[member][chain.hole] |= is_added_to;
        }
    }
    adds[member] != before
}

/// Makes plain inputs of the tails that some clause uses in another way, or that would keep a loop
/// from jumping. Tells whether it changed a mode.
pub(crate) fn drop_unfit(group: &mut Group<'_>) -> bool {
    let mut unfit = Vec::new();
    for (member, (predicate, modes)) in group.members.iter().zip(&group.modes).enumerate() {
        for clause in &predicate.clauses {
            let looping = group.looping_callee(clause);
            let has_tail = |member: usize| group.modes[member].iter().any(|mode| mode.is_tail());
            if !has_tail(member) && !looping.is_some_and(has_tail) {
                continue;
            }
            let plan = Plan::new(predicate, clause, modes, group);
            let recursions =
                clause.calls().filter(|call| group.position(call.callee).is_some()).count();
            let looping = looping.filter(|_| recursions == 1);
            for tail in positions(modes, Mode::is_tail) {
                let var = Var::parameter(tail);
                let ends_list = plan.uses.get(&var) == Some(&1)
                    && plan
                        .chains
                        .iter()
                        .any(|chain| chain.hole == hole_of(modes[tail]) && chain.end == var);
                let is_passed_on =
                    plan.destinations.iter().any(|&(_, to)| to == Destination::Output(tail));
                if !ends_list || looping.is_some() && !is_passed_on {
                    unfit.push((member, tail));
                }
            }
            for (callee, &(index, to)) in looping.into_iter().cycle().zip(&plan.destinations) {
                if group.modes[callee][index].is_tail() && to == Destination::Unified {
                    unfit.push((callee, index));
                }
            }
        }
    }
    unfit.iter().for_each(|&(member, tail)| group.modes[member][tail] = Mode::Input);
    !unfit.is_empty()
}

pub(crate) fn report(group: &Group<'_>, remarks: &mut Remarks) {
    for (member, modes) in group.members.iter().zip(&group.modes) {
        remarks.analysis_decision(Pass::Tails, member, |show| {
            commas(positions(modes, Mode::is_tail).map(|tail| {
                format!("{} ends {}", show.parameter(tail), show.parameter(hole_of(modes[tail])))
            }))
        });
    }
}
