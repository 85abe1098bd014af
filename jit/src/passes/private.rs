//! Building privately: which outputs are delivered to an address instead of in a register.
//!
//! In `append([X|Xs], Ys, Zs) :- Zs = [X|Zs1], append(Xs, Ys, Zs1)` the output of the recursive call
//! is a field of the cell just built. If that output is the address of a *hole*, the call is a jump
//! that carries the field's address, and no variable cell is made until the loop is left. No other
//! goal can see the list before then. This is tail recursion modulo cons (Leijen and Lorenzen, 2023).
//!
//! A call can be a jump only if caller and callee return the same values in the same order, so every
//! other output along a loop becomes a hole too.

use crate::call_graph::Group;
use crate::ir::{Mode, positions};
use crate::options::Pass;
use crate::plan::{Destination, Plan};
use crate::remarks::Remarks;
use crate::text::commas;

/// A last call within a group that leaves its clause nothing to unify. `caller` and `callee` are
/// indices of members.
struct Jump {
    caller: usize,
    callee: usize,
    destinations: Vec<(usize, Destination)>,
}

pub(crate) fn place_holes(group: &mut Group<'_>, remarks: &mut Remarks) {
    let mut jumps = Vec::new();
    for (caller, predicate) in group.members.iter().enumerate() {
        for clause in &predicate.clauses {
            let matters = |&callee: &usize| group.has_outputs(caller) || group.has_outputs(callee);
            let Some(callee) = group.looping_callee(clause).filter(matters) else { continue };
            let destinations =
                Plan::new(predicate, clause, &group.modes[caller], group).destinations;
            if destinations.iter().all(|(_, destination)| *destination != Destination::Unified) {
                jumps.push(Jump { caller, callee, destinations });
            }
        }
    }
    while jumps.iter().filter(|jump| allow(jump, &mut group.modes)).count() > 0 {}
    for (member, modes) in group.members.iter().zip(&group.modes) {
        remarks.analysis_decision(Pass::Private, member, |show| {
            let found = positions(modes, |mode| mode == Mode::Hole);
            commas(found.map(|index| format!("{} is a hole", show.parameter(index))))
        });
    }
}

/// Turns into holes the outputs that keep `jump` from being compiled as a jump. Tells whether it
/// changed a mode.
fn allow(jump: &Jump, modes: &mut [Vec<Mode>]) -> bool {
    let mut passed_through: Vec<(usize, usize)> = Vec::new();
    for &(index, destination) in &jump.destinations {
        if let Destination::Output(own) = destination
            && (modes[jump.caller][own], modes[jump.callee][index]) == (Mode::Value, Mode::Value)
            && passed_through.last().is_none_or(|&(last, _)| last < own)
        {
            passed_through.push((own, index));
        }
    }
    let (kept_by_caller, kept_by_callee): (Vec<usize>, Vec<usize>) =
        passed_through.into_iter().unzip();
    let mut changed = false;
    for (member, kept) in [(jump.caller, kept_by_caller), (jump.callee, kept_by_callee)] {
        for (index, mode) in modes[member].iter_mut().enumerate() {
            if *mode == Mode::Value && !kept.contains(&index) {
                *mode = Mode::Hole;
                changed = true;
            }
        }
    }
    changed
}
