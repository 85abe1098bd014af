//! The code generator's state for one predicate's function. The other modules add its methods.

use std::sync::Arc;

use cranelift_codegen::ir::{Block, Inst, Value};
use kl1_runtime::ProcedureRef;
use kl1b::Type;
use rustc_hash::FxHashMap;

use super::asm::Asm;
use super::state::Label;
use crate::call_graph::CallGraph;
use crate::ir::{Mode, Node, Predicate, Test, Var};
use crate::options::Passes;
use crate::passes::specialise::{self, Odds, Weights};
use crate::passes::views::Views;
use crate::remarks::Remarks;

pub(super) struct Emitter<'a, 'p> {
    pub asm: Asm<'a>,
    pub graph: &'p CallGraph,
    /// The predicate whose function this is.
    pub root: &'p Predicate,
    /// The predicates that are blocks of this function.
    pub members: FxHashMap<ProcedureRef, Member>,
    /// Loop headers that are jumped to but not generated yet, and whether each is the typed one.
    pub pending: Vec<(&'p Predicate, Block, bool)>,
    /// How much more the function may grow by inlining.
    pub budget: usize,
    /// The branches that are likely to be mispredicted, for `select`, each with its comparison.
    pub unpredictable: Vec<(Inst, &'p Predicate, Test)>,
    pub remarks: &'a mut Remarks,
}

impl Emitter<'_, '_> {
    /// Notes that what follows comes from `clause` of `predicate`, or else from its head.
    pub fn locate_clause(&mut self, predicate: &Predicate, clause: Option<usize>) {
        if self.asm.marker.is_some() {
            let procedure = predicate.procedure;
            let line = clause.and_then(|clause| {
                procedure.code()?.lines.get(predicate.clauses[clause].commit).copied()
            });
            self.locate_line(predicate, line.unwrap_or(procedure.position.line));
        }
    }

    /// Notes that what follows comes from this line. An inlined built-in goal is part of its clause.
    pub fn locate_line(&mut self, predicate: &Predicate, line: u32) {
        if !predicate.is_builtin || predicate.procedure == self.root.procedure {
            self.asm.locate(predicate.procedure, line);
        }
    }
}

/// A *member* of the function: a predicate that is compiled as one of its loops, and entered by a
/// jump. A loop header's parameters are the count, the inputs and the holes.
pub(super) struct Member {
    /// What the typed header expects of each input.
    pub types: Option<Vec<Option<Type>>>,
    /// The input whose reciprocal is the typed header's last parameter.
    pub divisor: Option<usize>,
    /// The general header and the typed one, once something jumps to them.
    pub headers: [Option<Block>; 2],
}

/// One copy of a predicate's code: a loop of the function, or an inlined call.
pub(super) struct Frame<'p> {
    pub predicate: &'p Predicate,
    /// The modes of this copy. An inlined one has no holes but those of its tails.
    pub modes: Arc<[Mode]>,
    /// The address of each hole, in order.
    pub holes: Vec<Value>,
    /// For each enclosing choice, the alternatives that are still to come, last first.
    pub choices: Vec<Vec<(&'p Node, Label)>>,
    /// Where the goal *gives up*, having committed to no clause here. The runtime then suspends,
    /// defers or fails it; after inlined leaves, the whole predicate is called.
    pub give_up: Label,
    /// Where the goal goes if it commits to a clause that is left out, if any may be.
    pub unseen: Option<Label>,
    pub exit: Exit,
    pub weights: Weights<'p>,
    /// The odds that the test which is being generated succeeds.
    pub odds: Odds,
    /// Whether suspending and waking get inline code.
    pub is_process: bool,
    pub views: Views,
}

/// Where control goes when the goal of a frame is done.
pub(super) enum Exit {
    /// Returns from the function.
    Return,
    /// Goes back to the clause that the goal is inlined in, with what a function would return and the
    /// `borrowed` inputs. If there are `leaves`, only the clauses that they name are compiled.
    Rejoin { label: Label, borrowed: Vec<bool>, leaves: Option<Vec<bool>> },
}

impl Exit {
    /// That of an inlined goal that borrows nothing.
    pub fn inlined() -> Self {
        Self::Rejoin { label: Label::default(), borrowed: Vec::new(), leaves: None }
    }
}

impl<'p> Frame<'p> {
    pub fn new(
        predicate: &'p Predicate,
        modes: Arc<[Mode]>,
        holes: Vec<Value>,
        passes: Passes,
        exit: Exit,
    ) -> Self {
        Self {
            weights: Weights::new(predicate, passes),
            odds: Odds::Likely,
            is_process: matches!(exit, Exit::Return)
                && specialise::is_process(predicate.procedure, passes),
            predicate,
            modes,
            holes,
            choices: Vec::new(),
            give_up: Label::default(),
            unseen: None,
            views: Views::default(),
            exit,
        }
    }

    /// Whether waiting for `var` is common enough to get inline code.
    pub fn often_waits_for(&self, var: Var) -> bool {
        self.is_process && self.weights.misses(var).has(None)
    }

    /// The alternatives that are tried if the current one does not commit.
    pub fn alternatives(&self) -> impl Iterator<Item = &'p Node> {
        self.choices.iter().flatten().map(|&(node, _)| node)
    }

    /// For each clause, whether it is compiled here, if only the leaves are inlined.
    pub fn leaves(&self) -> Option<&[bool]> {
        if let Exit::Rejoin { leaves, .. } = &self.exit { leaves.as_deref() } else { None }
    }
}
