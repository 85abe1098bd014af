//! What is known of each predicate: its lifted form, its group of mutual recursion and its modes.

use std::sync::Arc;

use kl1_runtime::ProcedureRef;
use petgraph::graph::DiGraph;
use rustc_hash::FxHashMap;

use crate::ir::{Clause, Predicate};
use crate::passes::{direct, private};
use crate::{Options, Pass, Passes, lift};

/// How an argument passes between compiled functions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Mode {
    Input,
    /// An output that is returned.
    Value,
    /// An output that is stored at an address that the caller passes.
    Hole,
}

impl Mode {
    pub fn is_output(self) -> bool {
        self != Self::Input
    }
}

/// Answers the two questions that planning a clause asks about its callees.
pub(crate) trait Callees {
    fn mode(&self, callee: ProcedureRef, index: usize) -> Mode;
    fn same_group(&self, one: ProcedureRef, other: ProcedureRef) -> bool;
}

struct Analysed {
    /// `None` for a procedure that is never compiled.
    predicate: Option<Predicate>,
    modes: Arc<[Mode]>,
    group: usize,
}

/// A procedure's modes depend only on what it calls, so they never change once they are known.
#[derive(Default)]
pub(crate) struct Analysis {
    procedures: FxHashMap<ProcedureRef, Analysed>,
    groups: usize,
}

/// Mutually recursive predicates whose modes are being worked out.
pub(crate) struct Group<'a> {
    pub members: Vec<&'a Predicate>,
    pub modes: Vec<Vec<Mode>>,
    pub outside: &'a Analysis,
    positions: FxHashMap<ProcedureRef, usize>,
}

impl Group<'_> {
    pub fn position(&self, procedure: ProcedureRef) -> Option<usize> {
        self.positions.get(&procedure).copied()
    }

    /// The member that `clause` calls last, if it is one.
    pub fn looping_callee(&self, clause: &Clause) -> Option<usize> {
        self.position(clause.calls().next_back()?.callee)
    }
}

impl Callees for Group<'_> {
    fn mode(&self, callee: ProcedureRef, index: usize) -> Mode {
        self.position(callee)
            .map_or_else(|| self.outside.mode(callee, index), |member| self.modes[member][index])
    }

    fn same_group(&self, one: ProcedureRef, other: ProcedureRef) -> bool {
        self.position(one).is_some() && self.position(other).is_some()
    }
}

impl Callees for Analysis {
    fn mode(&self, callee: ProcedureRef, index: usize) -> Mode {
        self.mode(callee, index)
    }

    fn same_group(&self, one: ProcedureRef, other: ProcedureRef) -> bool {
        self.same_group(one, other)
    }
}

impl Analysis {
    pub fn predicate(&self, procedure: ProcedureRef) -> Option<&Predicate> {
        self.procedures[&procedure].predicate.as_ref()
    }

    pub fn modes(&self, procedure: ProcedureRef) -> &Arc<[Mode]> {
        &self.procedures[&procedure].modes
    }

    pub fn mode(&self, procedure: ProcedureRef, index: usize) -> Mode {
        self.modes(procedure)[index]
    }

    pub fn same_group(&self, one: ProcedureRef, other: ProcedureRef) -> bool {
        self.procedures[&one].group == self.procedures[&other].group
    }

    /// From now on its function only defers its goals. Its modes stay as they are.
    pub fn leave_to_interpreter(&mut self, procedure: ProcedureRef) {
        self.procedures.entry(procedure).and_modify(|analysed| analysed.predicate = None);
    }

    /// Analyses `root` and everything that it calls, callees first.
    pub fn add(&mut self, root: ProcedureRef, options: Options) {
        if self.procedures.contains_key(&root) {
            return;
        }
        let mut graph = DiGraph::new();
        let mut nodes = FxHashMap::from_iter([(root, graph.add_node(root))]);
        let mut lifted = FxHashMap::default();
        let mut pending = vec![root];
        while let Some(procedure) = pending.pop() {
            let Some(predicate) = lift::lift(procedure, options.parallel) else { continue };
            for call in predicate.clauses.iter().flat_map(Clause::calls) {
                if !self.procedures.contains_key(&call.callee) {
                    let callee = *nodes.entry(call.callee).or_insert_with(|| {
                        pending.push(call.callee);
                        graph.add_node(call.callee)
                    });
                    graph.add_edge(nodes[&procedure], callee, ());
                }
            }
            lifted.insert(procedure, predicate);
        }
        for component in petgraph::algo::kosaraju_scc(&graph) {
            let members: Vec<Predicate> =
                component.iter().filter_map(|&node| lifted.remove(&graph[node])).collect();
            self.groups += 1;
            if members.is_empty() {
                self.add_uncompiled(graph[component[0]]);
            } else {
                self.add_group(members, options.passes);
            }
        }
    }

    fn add_uncompiled(&mut self, procedure: ProcedureRef) {
        let is_output = |index| procedure.native().is_some_and(|native| native.is_output(index));
        let modes = (0..procedure.arity)
            .map(|index| if is_output(index) { Mode::Value } else { Mode::Input })
            .collect();
        self.procedures.insert(procedure, Analysed { predicate: None, modes, group: self.groups });
    }

    fn add_group(&mut self, mut members: Vec<Predicate>, passes: Passes) {
        publish_reads(&members);
        if !passes.has(Pass::Direct) {
            members
                .iter_mut()
                .flat_map(|member| &mut member.clauses)
                .for_each(direct::enqueue_instead);
        }
        let mut group = Group {
            members: members.iter().collect(),
            modes: members.iter().map(|member| vec![Mode::Input; member.arity()]).collect(),
            outside: self,
            positions: members
                .iter()
                .enumerate()
                .map(|(index, member)| (member.procedure, index))
                .collect(),
        };
        if passes.has(Pass::Direct) {
            direct::infer_outputs(&mut group);
        }
        if passes.has(Pass::Private) {
            private::place_holes(&mut group);
        }
        let modes = group.modes;
        for (predicate, modes) in members.into_iter().zip(modes) {
            let procedure = predicate.procedure;
            self.procedures.insert(
                procedure,
                Analysed { predicate: Some(predicate), modes: modes.into(), group: self.groups },
            );
        }
    }
}

/// Tells the scheduler which arguments each of a group of predicates waits for, itself or in a callee.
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
