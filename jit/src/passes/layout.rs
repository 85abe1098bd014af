//! Moves out of line the blocks that only lead to cold code, or are only reached from it. This works
//! on Cranelift's form, and cannot be switched off.

use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::{Block, Function};

pub(crate) fn spread_coldness(function: &mut Function) {
    let graph = ControlFlowGraph::with_function(function);
    let layout = &mut function.layout;
    let mut pending: Vec<Block> = layout.blocks().skip(1).collect();
    while let Some(block) = pending.pop() {
        let before = || graph.pred_iter(block).map(|edge| edge.block);
        let after = || graph.succ_iter(block);
        let is_cold = |other: Block| layout.is_cold(other);
        if !is_cold(block)
            && Some(block) != layout.entry_block()
            && (before().all(is_cold) || after().next().is_some() && after().all(is_cold))
        {
            layout.set_cold(block);
            pending.extend(before().chain(after()));
        }
    }
}
