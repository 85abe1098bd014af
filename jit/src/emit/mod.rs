//! The code generator: from the JIT's own form to Cranelift's.
//!
//! A predicate becomes a function that takes the count, its inputs and the addresses of its holes,
//! and returns the count and its other outputs. The *count* is the context's counter of reductions,
//! kept in a register. The function always returns: a goal that cannot go on becomes a record, and
//! its outputs are then references to new variables.
//!
//! As in the MRB papers, a *path* is a reference to a term. It is *off* if its MRB is clear, which
//! makes it the only one, and otherwise *on* or *marked*.

mod arithmetic;
mod arrays;
mod asm;
mod binding;
mod body;
mod builtins;
mod call;
mod comparing;
mod convention;
mod counting;
mod counts;
mod emitter;
mod function;
mod guard;
mod intrinsics;
mod matching;
mod memory;
mod patterns;
mod records;
mod settling;
mod state;
mod stubs;
mod texts;
mod viewing;

use cranelift_codegen::ir::Function;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use kl1_runtime::abi::entry::reason::DEFERRED;
use rustc_hash::FxHashMap;

use crate::call_graph::CallGraph;
use crate::link::{Links, Target, Wanted};
use crate::marks::Mark;
use crate::options::{Options, Pass};
use crate::passes::{inline, layout, select};
use crate::remarks::Remarks;
use crate::tiering::{ONLY_INTERPRETED, UNSEEN_CLAUSE};
use asm::Asm;
use emitter::Emitter;

/// Generates `target` in `function`, which is empty and has its signature. Gives its marks, if the
/// options keep the code.
pub(crate) fn emit(
    target: &Target,
    function: &mut Function,
    builder_context: &mut FunctionBuilderContext,
    links: &mut Links,
    graph: &CallGraph,
    options: Options,
    remarks: &mut Remarks,
) -> Vec<Mark> {
    let builder = FunctionBuilder::new(function, builder_context);
    let (mut asm, parameters) = Asm::new(builder, links, options);
    let mut unpredictable = Vec::new();
    match *target {
        Target::Predicate(procedure, _) if let Some(root) = graph.predicate(procedure) => {
            let mut emitter = Emitter {
                asm,
                graph,
                root,
                members: FxHashMap::default(),
                pending: Vec::new(),
                budget: inline::BUDGET,
                unpredictable,
                remarks,
            };
            emitter.function(&parameters);
            (asm, unpredictable) = (emitter.asm, emitter.unpredictable);
        }
        Target::Predicate(procedure, ref modes) => {
            asm.deferring_stub(Some(procedure), modes, ONLY_INTERPRETED, &parameters)
        }
        Target::Uncompiled(ref modes, wanted) => {
            let reason = if wanted == Wanted::Whole { UNSEEN_CLAUSE } else { DEFERRED };
            asm.deferring_stub(None, modes, reason, &parameters)
        }
        Target::Entry(procedure) => {
            let inspected =
                graph.predicate(procedure).map_or(&[][..], |predicate| &predicate.inspected);
            asm.entry_stub(procedure, graph.modes(procedure), inspected, &parameters);
        }
        Target::NativeEntry => asm.native_entry_stub(&parameters),
        Target::MergerEntry(procedure) => asm.merger_entry_stub(procedure, &parameters),
        Target::Dispatcher => asm.dispatcher(parameters[0]),
        Target::Dereference { reclaims } => asm.dereference_stub(reclaims),
        Target::Unify { .. } => asm.unify_stub(),
        Target::Trampoline { .. } => asm.trampoline(),
    }
    let marker = asm.marker.take();
    asm.finish(matches!(target, Target::Dereference { .. } | Target::Unify { keeps_floats: true }));
    for (branch, predicate, test) in unpredictable {
        if options.passes.has(Pass::Select) && select::convert(function, branch) {
            remarks.decision(Pass::Select, predicate, |show| {
                format!("no branch on {} in {}", show.test(&test), predicate.procedure.name)
            });
        }
    }
    layout::spread_coldness(function);
    marker.map_or(Vec::new(), |marker| marker.finish(function))
}
