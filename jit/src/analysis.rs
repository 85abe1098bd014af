//! Lifts a predicate and all that it calls, and runs the passes that choose modes on each group.

use std::sync::Arc;

use kl1_runtime::ProcedureRef;
use petgraph::graph::DiGraph;
use rustc_hash::FxHashMap;

use crate::call_graph::{CallGraph, Group};
use crate::ir::{Clause, Mode, Predicate};
use crate::lift;
use crate::options::{Options, Pass, Passes};
use crate::passes::{direct, private};
use crate::remarks::Remarks;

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
    let mut pending = vec![root];
    while let Some(procedure) = pending.pop() {
        let Some(code) = procedure.code() else { continue };
        let predicate = match lift::lift(procedure, code, options.parallel) {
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
            graph.add_uncompiled(procedure, declared_modes(procedure), refusals.remove(&procedure));
        } else {
            analyse_group(graph, members, options.passes, remarks);
        }
    }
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
    passes: Passes,
    remarks: &mut Remarks,
) {
    publish_reads(&members);
    if !passes.has(Pass::Direct) {
        members.iter_mut().flat_map(|member| &mut member.clauses).for_each(direct::enqueue_instead);
    }
    let mut group = Group::new(&members, graph);
    if passes.has(Pass::Direct) {
        direct::infer_outputs(&mut group, remarks);
    }
    if passes.has(Pass::Private) {
        private::place_holes(&mut group, remarks);
    }
    let modes = group.modes;
    graph.add_group(members, modes);
}

/// Records in each member's profile which arguments it waits for, itself or in a callee. The
/// scheduler reads that.
fn publish_reads(members: &[Predicate]) {
    let own = |member: &Predicate| {
        member.inspected.iter().enumerate().map(|(index, &is)| u64::from(is) << index).sum()
    };
    let mut reads: FxHashMap<ProcedureRef, u64> =
        members.iter().map(|member| (member.procedure, own(member))).collect();
    let mut has_changed = true;
    while std::mem::take(&mut has_changed) {
        for member in members {
            let mut found = reads[&member.procedure];
            for call in member.clauses.iter().flat_map(Clause::calls) {
                let callee =
                    reads.get(&call.callee).copied().unwrap_or(call.callee.profile.reads());
                for (_, &var) in call
                    .arguments
                    .iter()
                    .take(64)
                    .enumerate()
                    .filter(|(index, _)| callee >> index & 1 == 1)
                {
                    let root = member.ancestors(var).last().unwrap_or(var);
                    found |= if root.index() < member.arity() { 1 << root.index() } else { 0 };
                }
            }
            has_changed |= reads.insert(member.procedure, found) != Some(found);
        }
    }
    reads.into_iter().for_each(|(procedure, reads)| procedure.profile.add_reads(reads));
}
