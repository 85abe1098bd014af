//! Lifts a predicate and all that it calls, and runs the passes that choose modes on each group.

use std::sync::Arc;

use kl1_runtime::ProcedureRef;
use petgraph::graph::DiGraph;
use rustc_hash::FxHashMap;

use crate::call_graph::{CallGraph, Group};
use crate::ir::{Clause, Mode, Predicate};
use crate::options::{Options, Pass};
use crate::passes::{direct, long_clauses, order, private, recycle, strings, tails, targets};
use crate::remarks::Remarks;
use crate::{lift, traits};
use kl1_runtime::abi::MAX_WAITS;

/// Adds `root` and everything that it calls to `graph`, callees first.
pub(crate) fn analyse(
    graph: &mut CallGraph,
    root: ProcedureRef,
    options: Options,
    remarks: &mut Remarks,
) {
    if graph.contains(root) {
        return;
    }
    let mut added = DiGraph::new();
    let mut nodes = FxHashMap::from_iter([(root, added.add_node(root))]);
    let (mut lifted, mut refusals) = (FxHashMap::default(), FxHashMap::default());
    let (mut pending, mut sites) = (vec![root], FxHashMap::default());
    while let Some(procedure) = pending.pop() {
        let prepared = match sites.remove(&procedure) {
            Some(site) => Ok(site),
            None if procedure.code().is_none() => continue,
            None => prepare(procedure, options, &mut sites, remarks),
        };
        let predicate = match prepared {
            Ok(predicate) => predicate,
            Err(refusal) => {
                refusals.insert(procedure, refusal);
                continue;
            }
        };
        for call in predicate.clauses.iter().flat_map(Clause::calls) {
            if !graph.contains(call.callee) {
                let callee = *nodes.entry(call.callee).or_insert_with(|| {
                    pending.push(call.callee);
                    added.add_node(call.callee)
                });
                added.add_edge(nodes[&procedure], callee, ());
            }
        }
        lifted.insert(procedure, predicate);
    }
    for component in petgraph::algo::kosaraju_scc(&added) {
        let members: Vec<Predicate> =
            component.iter().filter_map(|&node| lifted.remove(&added[node])).collect();
        if members.is_empty() {
            let procedure = added[component[0]];
            let (modes, traits) = (declared_modes(procedure), traits::of_uncompiled(procedure));
            graph.add_uncompiled(procedure, modes, traits, refusals.remove(&procedure));
        } else {
            analyse_group(graph, members, options, remarks);
        }
    }
}

/// Lifts a predicate of KL1-B and runs the passes that need no modes, or tells why it is left to the
/// interpreter. The predicates that stand for its calls of `apply` are added to `sites`.
fn prepare(
    procedure: ProcedureRef,
    options: Options,
    sites: &mut FxHashMap<ProcedureRef, Predicate>,
    remarks: &mut Remarks,
) -> Result<Predicate, &'static str> {
    let code = procedure.code().ok_or("it has no code")?;
    let mut predicate = lift::lift(procedure, code, options.parallel)?;
    if !long_clauses::shorten(&mut predicate) {
        return Err("a clause is too long");
    }
    if options.passes.has(Pass::Strings) {
        strings::index(&mut predicate, remarks);
    }
    if predicate.guard.most_waits() > MAX_WAITS {
        return Err("it may wait for too many variables");
    }
    if options.passes.has(Pass::Targets) && options.passes.has(Pass::Direct) {
        sites.extend(
            targets::expand(&mut predicate, remarks).into_iter().map(|site| (site.procedure, site)),
        );
    }
    Ok(predicate)
}

/// The modes of a procedure that is not compiled: only a native has outputs.
fn declared_modes(procedure: ProcedureRef) -> Arc<[Mode]> {
    let is_output = |index| procedure.native().is_some_and(|native| native.is_output(index));
    (0..procedure.arity)
        .map(|index| if is_output(index) { Mode::Value } else { Mode::Input })
        .collect()
}

fn analyse_group(
    graph: &mut CallGraph,
    mut members: Vec<Predicate>,
    options: Options,
    remarks: &mut Remarks,
) {
    let passes = options.passes;
    let traits = traits::of_group(&Group::new(&members, graph));
    if !passes.has(Pass::Direct) {
        members.iter_mut().flat_map(|member| &mut member.clauses).for_each(direct::enqueue_instead);
    }
    let mut group = Group::new(&members, graph);
    if passes.has(Pass::Direct) {
        direct::infer_outputs(&mut group, passes);
        direct::spare_servers(&mut group, passes);
    }
    let orders = if passes.has(Pass::Order) { order::choose(&group, &traits) } else { Vec::new() };
    let modes = group.modes;
    orders.into_iter().for_each(|order| order.apply(&mut members, remarks));
    if passes.has(Pass::Recycle) {
        members.iter_mut().for_each(|member| recycle::pass_on_matched(member, remarks));
    }

    let mut group = Group::new(&members, graph).with_modes(modes);
    if passes.has(Pass::Tails) && passes.has(Pass::Private) {
        tails::propose(&mut group);
    }
    while tails::drop_unfit(&mut group) || direct::keep_loops_iterative(&mut group) {}
    direct::report(&group, remarks);
    tails::report(&group, remarks);
    if passes.has(Pass::Private) {
        private::place_holes(&mut group, remarks);
    }
    let modes = group.modes;
    graph.add_group(members, modes, traits);
}
