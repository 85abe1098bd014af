//! The order of a clause's goals: one that would only wait for the output of a later goal is called
//! just after that goal, which is when it would have been woken.
//!
//! Goals that wait for one another keep their order. A goal that is moved behind one that may never
//! end is *overtaken*: if its producer is interrupted, it runs first, as the program has it.

use kl1_runtime::Intrinsic;
use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::call_graph::{Group, Traits};
use crate::ir::{Call, Def, Predicate, Step, Var};
use crate::options::Pass;
use crate::plan::Callees;
use crate::remarks::Remarks;
use crate::text::commas;

/// The calls of one clause in a new order.
pub(crate) struct Order {
    member: usize,
    clause: usize,
    calls: Vec<Call>,
}

impl Order {
    pub fn apply(self, members: &mut [Predicate], remarks: &mut Remarks) {
        let predicate = &mut members[self.member];
        remarks.analysis_decision(Pass::Order, predicate, |_| {
            let callees = commas(self.calls.iter().map(|call| &call.callee.name));
            format!("clause {} calls {callees}", self.clause)
        });
        let steps = &mut predicate.clauses[self.clause].steps;
        steps.truncate(steps.len() - self.calls.len());
        steps.extend(self.calls.into_iter().map(Step::Call));
    }
}

/// The orders that differ from the program's. `traits` are those of the group's members.
pub(crate) fn choose(group: &Group<'_>, traits: &[Traits]) -> Vec<Order> {
    let mut orders = Vec::new();
    for (member, predicate) in group.members.iter().enumerate() {
        for (clause, body) in predicate.clauses.iter().enumerate() {
            let arranged = arrange(group, traits, member, &body.calls().collect::<Vec<_>>());
            orders.extend(arranged.map(|calls| Order { member, clause, calls }));
        }
    }
    orders
}

fn arrange(
    group: &Group<'_>,
    traits: &[Traits],
    member: usize,
    calls: &[&Call],
) -> Option<Vec<Call>> {
    let traits_of = |call: &Call| {
        group
            .position(call.callee)
            .map_or_else(|| group.outside.traits(call.callee), |other| traits[other])
    };
    let is_new = |var: Var| {
        *group.members[member].def(var) == Def::Fresh
            || group.modes[member].get(var.index()).is_some_and(|mode| mode.is_output())
    };
    let mut producers: FxHashMap<Var, usize> = FxHashMap::default();
    for (turn, call) in calls.iter().enumerate() {
        let outputs = call
            .arguments
            .iter()
            .enumerate()
            .filter(|&(index, _)| group.mode(call.callee, index).is_output());
        for part in outputs
            .flat_map(|(_, &var)| parts_of(group.members[member], var))
            .filter(|&part| is_new(part))
        {
            producers.entry(part).or_insert(turn);
        }
    }
    // Until it has this argument, the goal does nothing whose moment can be told.
    let waits_for = |call: &Call, index: usize| {
        let callee = match group.position(call.callee) {
            Some(other) => Some(group.members[other]),
            None => group.outside.predicate(call.callee),
        };
        let at_once = callee.map_or(call.callee.native().is_some(), |callee| {
            callee.guard.requires(Var::parameter(index), &|_| true)
        });
        let traits = traits_of(call);
        traits.reads >> index & 1 == 1 && (at_once || !traits.has_effects)
    };
    let needs = |call: &&Call| -> Vec<usize> {
        let mut needed = Vec::new();
        for (_, &argument) in
            call.arguments.iter().enumerate().filter(|&(index, _)| waits_for(call, index))
        {
            let parts = if traits_of(call).has_effects {
                vec![argument]
            } else {
                parts_of(group.members[member], argument)
            };
            needed.extend(parts.iter().filter_map(|part| producers.get(part)));
        }
        needed
    };
    let mut needs: Vec<Vec<usize>> = calls.iter().map(needs).collect();
    if needs
        .iter()
        .enumerate()
        .all(|(turn, needed)| needed.iter().all(|&producer| producer <= turn))
    {
        return None;
    }
    drop_cycles(&mut needs);

    let (mut order, mut is_placed) = (Vec::new(), vec![false; calls.len()]);
    let mut waiting: Vec<Vec<usize>> = vec![Vec::new(); calls.len()];
    for next in 0..calls.len() {
        let mut ready = vec![next];
        while let Some(turn) = ready.pop() {
            if let Some(&producer) =
                needs[turn].iter().filter(|&&producer| !is_placed[producer]).max()
            {
                waiting[producer].push(turn);
                continue;
            }
            is_placed[turn] = true;
            order.push(turn);
            waiting[turn].sort_unstable();
            ready.extend(waiting[turn].drain(..).rev());
        }
    }
    let mut last_endless = 0;
    let placed = order.iter().map(|&turn| {
        let is_overtaken = last_endless > turn;
        if traits_of(calls[turn]).may_be_endless {
            last_endless = last_endless.max(turn);
        }
        Call { is_overtaken, ..calls[turn].clone() }
    });
    let placed: Vec<Call> = placed.collect();
    // The site of a call through a predicate object is always inlined, so it cannot be deferred whole.
    let is_site = |call: &Call| {
        call.callee.native().is_some_and(|native| native.intrinsic == Some(Intrinsic::Apply))
    };
    (!order.is_sorted() && !placed.iter().any(|call| call.is_overtaken && is_site(call)))
        .then_some(placed)
}

/// `term` and all that is within it, if the clause builds it.
fn parts_of(predicate: &Predicate, term: Var) -> Vec<Var> {
    let (mut parts, mut seen, mut next) = (vec![term], FxHashSet::default(), 0);
    while let Some(&part) = parts.get(next) {
        if let Def::Build { elements, .. } = predicate.def(part) {
            parts.extend(elements.iter().filter(|&&element| seen.insert(element)));
        }
        next += 1;
    }
    parts
}

/// Removes from what each goal `needs` the goals that in turn need it.
fn drop_cycles(needs: &mut [Vec<usize>]) {
    let mut graph = DiGraph::<(), ()>::new();
    needs.iter().for_each(|_| _ = graph.add_node(()));
    for (turn, needed) in needs.iter().enumerate() {
        needed.iter().for_each(|&producer| {
            _ = graph.add_edge(NodeIndex::new(turn), NodeIndex::new(producer), ())
        });
    }
    let mut cycle_of = vec![0; needs.len()];
    for (cycle, members) in petgraph::algo::kosaraju_scc(&graph).into_iter().enumerate() {
        members.into_iter().for_each(|member| cycle_of[member.index()] = cycle);
    }
    for (turn, needed) in needs.iter_mut().enumerate() {
        needed.retain(|&producer| cycle_of[producer] != cycle_of[turn]);
    }
}
