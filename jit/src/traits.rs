//! What each procedure does, itself or in anything that it calls.

use std::collections::VecDeque;

use kl1_runtime::{Intrinsic, ProcedureRef};

use crate::call_graph::{Group, Traits};
use crate::ir::Step;

/// The traits of a native, or of a predicate that is left to the interpreter.
pub(crate) fn of_uncompiled(procedure: ProcedureRef) -> Traits {
    let Some(native) = procedure.native() else {
        return Traits {
            reads: procedure.profile.awaits(),
            has_effects: true,
            may_be_endless: true,
        };
    };
    let awaited = native.modes.iter().enumerate().filter(|&(_, &mode)| mode == b'+');
    let is_function = !native.ordered
        && native.intrinsic != Some(Intrinsic::Apply)
        && native.modes.contains(&b'-')
        && matches!(native.module, "builtin" | "generic" | "functor_table");
    Traits {
        reads: awaited.map(|(index, _)| 1 << index).sum(),
        has_effects: !is_function,
        may_be_endless: !is_function,
    }
}

/// The traits of each member of `group`.
pub(crate) fn of_group(group: &Group<'_>) -> Vec<Traits> {
    let own = |inspected: &[bool]| Traits {
        reads: inspected.iter().enumerate().map(|(index, &is)| u64::from(is) << index).sum(),
        ..Traits::default()
    };
    let mut traits: Vec<Traits> =
        group.members.iter().map(|member| own(&member.inspected)).collect();
    let (callers, mut is_pending) = (group.callers(), vec![true; traits.len()]);
    let mut pending = VecDeque::from_iter(0..traits.len());
    while let Some(position) = pending.pop_front() {
        is_pending[position] = false;
        let member = group.members[position];
        let mut found = traits[position];
        for step in member.clauses.iter().flat_map(|clause| &clause.steps) {
            let call = match step {
                Step::Call(call) => call,
                // The unknown target of a call is taken to be like the known ones.
                Step::Apply(_) if member.clauses.len() > 1 => {
                    found.may_be_endless = true;
                    continue;
                }
                Step::Apply(_) | Step::Place { .. } => {
                    (found.has_effects, found.may_be_endless) = (true, true);
                    continue;
                }
                Step::Update { .. } | Step::Unify { .. } => continue,
            };
            let callee = match group.position(call.callee) {
                Some(other) => Traits { may_be_endless: true, ..traits[other] },
                None => group.outside.traits(call.callee),
            };
            found.has_effects |= callee.has_effects;
            found.may_be_endless |= callee.may_be_endless;
            for (index, &var) in call.arguments.iter().enumerate() {
                let root = member.ancestors(var).last().unwrap_or(var).index();
                if callee.reads >> index & 1 == 1 && root < member.arity() {
                    found.reads |= 1 << root;
                }
            }
        }
        if std::mem::replace(&mut traits[position], found) != found {
            let callers = callers[position].iter();
            pending.extend(
                callers.filter(|&&caller| !std::mem::replace(&mut is_pending[caller], true)),
            );
        }
    }
    traits
}
