//! The code generator: from the JIT's own form to Cranelift's.
//!
//! A predicate becomes a function that takes its inputs, the addresses of its holes and the count,
//! and returns the count and its other outputs. It always returns: a goal that cannot go on becomes
//! a record, and its outputs are then references to new variables.

mod arithmetic;
mod asm;
mod body;
mod builtins;
mod call;
mod counting;
mod function;
mod guard;
mod matching;
mod memory;
mod state;
mod stubs;

use std::sync::Arc;

use cranelift_codegen::ir::{Block, Inst, Value};
use cranelift_frontend::FunctionBuilder;
use kl1_runtime::ProcedureRef;
use rustc_hash::FxHashMap;

use crate::analysis::{Analysis, Mode};
use crate::ir::{Node, Predicate};
use crate::link::{Links, Target};
use crate::passes::inline;
use crate::passes::specialise::{self, Odds, Weights};
use crate::{Options, Passes};
use asm::Asm;
use function::Member;
use state::Label;

/// Generates `target` in the function of `builder`, which has its signature. Gives the branches
/// that go both ways.
pub(crate) fn emit(
    target: &Target,
    builder: FunctionBuilder<'_>,
    links: &mut Links,
    analysis: &Analysis,
    options: Options,
) -> Vec<Inst> {
    let (mut asm, parameters) = Asm::new(builder, links, options);
    match *target {
        Target::Predicate(procedure, _) if let Some(root) = analysis.predicate(procedure) => {
            let mut emitter = Emitter {
                asm,
                analysis,
                root,
                members: FxHashMap::default(),
                pending: Vec::new(),
                budget: inline::BUDGET,
            };
            emitter.function(&parameters);
            asm = emitter.asm;
        }
        Target::Predicate(procedure, ref modes) => {
            asm.deferring_stub(Some(procedure), modes, &parameters)
        }
        Target::Uncompiled(ref modes) => asm.deferring_stub(None, modes, &parameters),
        Target::Entry(procedure) => {
            let inspected =
                analysis.predicate(procedure).map_or(&[][..], |predicate| &predicate.inspected);
            asm.entry_stub(procedure, analysis.modes(procedure), inspected, &parameters);
        }
        Target::NativeEntry => asm.native_entry_stub(&parameters),
        Target::Dispatcher => asm.dispatcher(parameters[0]),
        Target::Dereference { reclaims } => asm.dereference_stub(reclaims),
        Target::Unify => asm.unify_stub(),
        Target::Trampoline => asm.trampoline(),
    }
    asm.finish()
}

struct Emitter<'a, 'p> {
    asm: Asm<'a>,
    analysis: &'p Analysis,
    root: &'p Predicate,
    /// The predicates that are blocks of this function.
    members: FxHashMap<ProcedureRef, Member>,
    /// Loop headers that are jumped to but not generated yet, and whether each is the typed one.
    pending: Vec<(&'p Predicate, Block, bool)>,
    /// What is left for inlining.
    budget: usize,
}

/// One copy of a predicate's code: a loop of the function, or an inlined call.
struct Frame<'p> {
    predicate: &'p Predicate,
    modes: Arc<[Mode]>,
    /// For each enclosing choice, the alternatives that are still to come, last first.
    choices: Vec<Vec<(&'p Node, Label)>>,
    /// Where the goal goes if it does not commit here.
    give_up: Label,
    exit: Exit,
    weights: Weights<'p>,
    /// That the test which is being generated succeeds.
    odds: Odds,
    is_process: bool,
}

enum Exit {
    /// With the address of each hole, by the index of its parameter.
    Return { holes: Vec<Option<Value>> },
    /// Back to the caller, with the outputs and the `borrowed` inputs. If there are `leaves`, only
    /// the clauses that they name are compiled.
    Rejoin { label: Label, borrowed: Vec<bool>, leaves: Option<Vec<bool>> },
}

impl<'p> Frame<'p> {
    fn new(predicate: &'p Predicate, analysis: &Analysis, passes: Passes, exit: Exit) -> Self {
        Self {
            weights: Weights::new(predicate, passes),
            odds: Odds::Likely,
            is_process: matches!(exit, Exit::Return { .. })
                && specialise::is_process(predicate.procedure, passes),
            predicate,
            modes: analysis.modes(predicate.procedure).clone(),
            choices: Vec::new(),
            give_up: Label::default(),
            exit,
        }
    }

    fn leaves(&self) -> Option<&[bool]> {
        if let Exit::Rejoin { leaves, .. } = &self.exit { leaves.as_deref() } else { None }
    }
}
