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
mod emitter;
mod function;
mod guard;
mod matching;
mod memory;
mod state;
mod stubs;

use cranelift_codegen::ir::Inst;
use cranelift_frontend::FunctionBuilder;
use rustc_hash::FxHashMap;

use crate::call_graph::CallGraph;
use crate::link::{Links, Target};
use crate::options::Options;
use crate::passes::inline;
use asm::Asm;
use emitter::Emitter;

/// Generates `target` in the function of `builder`, which has its signature. Gives the branches
/// that go both ways.
pub(crate) fn emit(
    target: &Target,
    builder: FunctionBuilder<'_>,
    links: &mut Links,
    graph: &CallGraph,
    options: Options,
) -> Vec<Inst> {
    let (mut asm, parameters) = Asm::new(builder, links, options);
    match *target {
        Target::Predicate(procedure, _) if let Some(root) = graph.predicate(procedure) => {
            let mut emitter = Emitter {
                asm,
                graph,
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
                graph.predicate(procedure).map_or(&[][..], |predicate| &predicate.inspected);
            asm.entry_stub(procedure, graph.modes(procedure), inspected, &parameters);
        }
        Target::NativeEntry => asm.native_entry_stub(&parameters),
        Target::Dispatcher => asm.dispatcher(parameters[0]),
        Target::Dereference { reclaims } => asm.dereference_stub(reclaims),
        Target::Unify => asm.unify_stub(),
        Target::Trampoline => asm.trampoline(),
    }
    asm.finish()
}
