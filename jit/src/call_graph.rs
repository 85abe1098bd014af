//! What is known of each predicate: its lifted form, its modes and its *group*, which is its
//! strongly connected component of the call graph. `analysis` fills this in.

use std::sync::Arc;

use kl1_runtime::ProcedureRef;
use rustc_hash::FxHashMap;

use crate::ir::{Clause, Mode, Predicate};
use crate::plan::Callees;

/// A group with more predicates is *large*. It fits no one function, and its code is made small rather than tight.
const LARGE_GROUP: usize = 32;

struct Analysed {
    /// `None` for a procedure that is never compiled.
    predicate: Option<Predicate>,
    /// Why a predicate of KL1-B is left to the interpreter.
    refusal: Option<&'static str>,
    modes: Arc<[Mode]>,
    traits: Traits,
    group: usize,
    is_in_large_group: bool,
}

/// What a procedure does, itself or in anything that it calls.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Traits {
    /// A bit for each argument that it may wait for.
    pub reads: u64,
    /// Whether the moment at which it runs can show in another way than through its arguments.
    pub has_effects: bool,
    pub may_be_endless: bool,
}

/// The procedures that have been analysed. A procedure's modes depend only on what it calls, so
/// they never change once they are known.
#[derive(Default)]
pub(crate) struct CallGraph {
    procedures: FxHashMap<ProcedureRef, Analysed>,
    groups: usize,
}

/// Mutually recursive predicates whose modes are being worked out.
pub(crate) struct Group<'a> {
    pub members: Vec<&'a Predicate>,
    /// The mode of each parameter of each member.
    pub modes: Vec<Vec<Mode>>,
    /// The groups that this one calls, whose modes are final.
    pub outside: &'a CallGraph,
    positions: FxHashMap<ProcedureRef, usize>,
}

impl<'a> Group<'a> {
    /// A group in which every argument is an input so far.
    pub fn new(members: &'a [Predicate], outside: &'a CallGraph) -> Self {
        Self {
            members: members.iter().collect(),
            modes: members.iter().map(|member| vec![Mode::Input; member.arity()]).collect(),
            outside,
            positions: members.iter().map(|member| member.procedure).zip(0..).collect(),
        }
    }

    pub fn with_modes(self, modes: Vec<Vec<Mode>>) -> Self {
        Self { modes, ..self }
    }

    /// The index of `procedure` among the members.
    pub fn position(&self, procedure: ProcedureRef) -> Option<usize> {
        self.positions.get(&procedure).copied()
    }

    /// For each member, those that call it.
    pub fn callers(&self) -> Vec<Vec<usize>> {
        let mut callers = vec![Vec::new(); self.members.len()];
        for (caller, member) in self.members.iter().enumerate() {
            let calls = member.clauses.iter().flat_map(Clause::calls);
            for callee in calls.filter_map(|call| self.position(call.callee)) {
                if callers[callee].last() != Some(&caller) {
                    callers[callee].push(caller);
                }
            }
        }
        callers
    }

    pub fn has_outputs(&self, member: usize) -> bool {
        self.modes[member].iter().any(|mode| mode.is_output())
    }

    /// The index of the member that `clause` calls last, or `None` if its last call leaves the
    /// group.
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

impl Callees for CallGraph {
    fn mode(&self, callee: ProcedureRef, index: usize) -> Mode {
        self.mode(callee, index)
    }

    fn same_group(&self, one: ProcedureRef, other: ProcedureRef) -> bool {
        self.same_group(one, other)
    }
}

impl CallGraph {
    pub fn contains(&self, procedure: ProcedureRef) -> bool {
        self.procedures.contains_key(&procedure)
    }

    pub fn predicate(&self, procedure: ProcedureRef) -> Option<&Predicate> {
        self.procedures[&procedure].predicate.as_ref()
    }

    /// Why `procedure` is left to the interpreter, if it is known to be.
    pub fn refusal(&self, procedure: ProcedureRef) -> Option<&'static str> {
        self.procedures.get(&procedure)?.refusal
    }

    pub fn refusals(&self) -> impl Iterator<Item = (ProcedureRef, &str)> {
        self.procedures
            .iter()
            .filter_map(|(&procedure, analysed)| Some((procedure, analysed.refusal?)))
    }

    pub fn modes(&self, procedure: ProcedureRef) -> &Arc<[Mode]> {
        &self.procedures[&procedure].modes
    }

    pub fn traits(&self, procedure: ProcedureRef) -> Traits {
        self.procedures[&procedure].traits
    }

    pub fn mode(&self, procedure: ProcedureRef, index: usize) -> Mode {
        self.modes(procedure)[index]
    }

    pub fn same_group(&self, one: ProcedureRef, other: ProcedureRef) -> bool {
        self.procedures[&one].group == self.procedures[&other].group
    }

    pub fn is_in_large_group(&self, procedure: ProcedureRef) -> bool {
        self.procedures[&procedure].is_in_large_group
    }

    /// The members of the group of `procedure`, in no order. It searches the whole graph.
    pub fn group(&self, procedure: ProcedureRef) -> impl Iterator<Item = ProcedureRef> {
        self.procedures.keys().copied().filter(move |&other| self.same_group(procedure, other))
    }

    /// Makes the function of `procedure` a stub that leaves its goals to the interpreter. The modes
    /// stay, since callers may have been compiled with them.
    pub fn leave_to_interpreter(&mut self, procedure: ProcedureRef, refusal: &'static str) {
        self.procedures
            .entry(procedure)
            .and_modify(|analysed| (analysed.predicate, analysed.refusal) = (None, Some(refusal)));
    }

    /// Adds a group of predicates, with the modes and the traits of each.
    pub fn add_group(
        &mut self,
        members: Vec<Predicate>,
        modes: Vec<Vec<Mode>>,
        traits: Vec<Traits>,
    ) {
        self.groups += 1;
        let is_in_large_group = members.len() > LARGE_GROUP;
        for ((predicate, modes), traits) in members.into_iter().zip(modes).zip(traits) {
            self.procedures.insert(
                predicate.procedure,
                Analysed {
                    predicate: Some(predicate),
                    refusal: None,
                    modes: modes.into(),
                    traits,
                    group: self.groups,
                    is_in_large_group,
                },
            );
        }
    }

    /// Adds a procedure that is native or too large to compile, as a group of its own.
    pub fn add_uncompiled(
        &mut self,
        procedure: ProcedureRef,
        modes: Arc<[Mode]>,
        traits: Traits,
        refusal: Option<&'static str>,
    ) {
        self.groups += 1;
        self.procedures.insert(
            procedure,
            Analysed {
                predicate: None,
                refusal,
                modes,
                traits,
                group: self.groups,
                is_in_large_group: false,
            },
        );
    }
}
