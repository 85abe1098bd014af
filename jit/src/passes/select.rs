//! Conditional moves for comparisons that go both ways.
//!
//! A comparison of data, as in a partition or a merge, is mispredicted about half the time. If its
//! two arms are short, make equally many stores and meet again, both are computed and their results
//! are selected. This works on Cranelift's form. A rare exit from either arm goes back to the
//! branching code, which is why the stores come last.

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{
    Block, BlockArg, BlockCall, Function, Inst, InstBuilder, InstructionData, MemFlagsData, Opcode,
    Type, Value,
};
use rustc_hash::FxHashMap;

/// The length at which an arm is no longer followed. Constants count as steps.
const MAX_ARM_STEPS: usize = 40;
const MAX_STORES: usize = 2;

#[derive(Clone, Copy)]
enum Step {
    /// An instruction without effects, which is safe to run for the arm that is not taken.
    Compute(Inst),
    Store(Inst),
    /// A rare exit. The arm goes on only if the flag tells rightly whether the value is non-zero.
    Require(Value, bool),
    Enter(BlockCall),
}

/// The steps of the arm that starts at `call`, for as long as only cold blocks branch off it.
fn trace(function: &Function, call: BlockCall) -> Vec<Step> {
    let (graph, mut steps, mut has_stored) = (&function.dfg, vec![Step::Enter(call)], false);
    let is_cold = |call: BlockCall| function.layout.is_cold(call.block(&graph.value_lists));
    while let Some(&Step::Enter(call)) = steps.last().filter(|_| steps.len() < MAX_ARM_STEPS) {
        for inst in function.layout.block_insts(call.block(&graph.value_lists)) {
            let opcode = graph.insts[inst].opcode();
            let has_effect = opcode.is_call()
                || opcode.is_terminator()
                || opcode.can_trap()
                || opcode.can_store()
                || opcode.other_side_effects();
            match graph.insts[inst] {
                InstructionData::Jump { destination, .. } => steps.push(Step::Enter(destination)),
                InstructionData::Brif { arg, blocks: [yes, no], .. }
                    if is_cold(yes) != is_cold(no) =>
                {
                    steps.extend([
                        Step::Require(arg, is_cold(no)),
                        Step::Enter(if is_cold(no) { yes } else { no }),
                    ]);
                }
                InstructionData::Store { opcode: Opcode::Store, args: [value, _], .. }
                    if graph.value_type(value) == I64 =>
                {
                    has_stored = true;
                    steps.push(Step::Store(inst));
                }
                _ if opcode == Opcode::GetPinnedReg
                    || !(has_effect || has_stored && opcode.can_load()) =>
                {
                    steps.push(Step::Compute(inst));
                }
                _ => {
                    // The arm ends at the start of this block, where it may still meet the other.
                    steps.truncate(
                        steps.iter().rposition(|step| matches!(step, Step::Enter(_))).unwrap_or(0)
                            + 1,
                    );
                    return steps;
                }
            }
        }
    }
    steps
}

/// The two arms of `branch` up to the block where they meet, and that block.
fn arms(function: &Function, branch: [BlockCall; 2]) -> Option<([Vec<Step>; 2], Block)> {
    let [mut first, mut second] = branch.map(|call| trace(function, call));
    let entered = |step: &Step| {
        if let Step::Enter(call) = step {
            Some(call.block(&function.dfg.value_lists))
        } else {
            None
        }
    };
    let position =
        |steps: &[Step], block| steps.iter().position(|step| entered(step) == Some(block));
    let meeting =
        first.iter().filter_map(entered).find(|&block| position(&second, block).is_some())?;
    first.truncate(position(&first, meeting)? + 1);
    second.truncate(position(&second, meeting)? + 1);
    let stores =
        |steps: &[Step]| steps.iter().filter(|step| matches!(step, Step::Store(_))).count();
    (stores(&first) == stores(&second) && stores(&first) <= MAX_STORES)
        .then_some(([first, second], meeting))
}

/// What an arm does, once it has been computed: its stores as address and value, and its results.
struct Effect {
    stores: Vec<[Value; 2]>,
    results: Vec<Value>,
}

/// What has been emitted, so that the two arms share what they have in common.
#[derive(Default)]
struct Shared {
    instructions: FxHashMap<(InstructionData, Type), Inst>,
    required: Vec<(Value, bool)>,
}

/// Emits an arm without its stores, and gives its effect. Its rare exits go to `fallback`.
fn speculate(
    cursor: &mut FuncCursor,
    steps: &[Step],
    fallback: Block,
    shared: &mut Shared,
) -> Effect {
    let mut copies: FxHashMap<Value, Value> = FxHashMap::default();
    let mut effect = Effect { stores: Vec::new(), results: Vec::new() };
    for &step in steps {
        let copy = |value: Value| copies.get(&value).copied().unwrap_or(value);
        match step {
            Step::Compute(inst) => {
                let graph = &mut cursor.func.dfg;
                let clone = graph.clone_inst(inst);
                graph.map_inst_values(clone, copy);
                let first = *shared
                    .instructions
                    .entry((graph.insts[clone], graph.ctrl_typevar(clone)))
                    .or_insert(clone);
                copies.extend(
                    graph
                        .inst_results(inst)
                        .iter()
                        .copied()
                        .zip(graph.inst_results(first).iter().copied()),
                );
                if first == clone {
                    cursor.insert_inst(clone);
                }
            }
            Step::Store(inst) => {
                let data = cursor.func.dfg.insts[inst];
                let [value, base] =
                    [0, 1].map(|index| copy(cursor.func.dfg.inst_args(inst)[index]));
                effect.stores.push([
                    cursor.ins().iadd_imm_s(base, data.load_store_offset().map_or(0, i64::from)),
                    value,
                ]);
            }
            Step::Require(condition, holds)
                if shared.required.contains(&(copy(condition), holds)) => {}
            Step::Require(condition, holds) => {
                shared.required.push((copy(condition), holds));
                let next = cursor.func.dfg.make_block();
                let (yes, no) = if holds { (next, fallback) } else { (fallback, next) };
                cursor.ins().brif(copy(condition), yes, &[], no, &[]);
                cursor.insert_block(next);
            }
            Step::Enter(call) => {
                let graph = &cursor.func.dfg;
                effect.results = call
                    .args(&graph.value_lists)
                    .filter_map(|argument| argument.as_value())
                    .map(copy)
                    .collect();
                copies.extend(
                    graph
                        .block_params(call.block(&graph.value_lists))
                        .iter()
                        .copied()
                        .zip(effect.results.iter().copied()),
                );
            }
        }
    }
    effect
}

/// Replaces `branch` by conditional moves if its arms allow, and tells whether it did.
pub(crate) fn convert(function: &mut Function, branch: Inst) -> bool {
    let InstructionData::Brif { arg: condition, blocks, .. } = function.dfg.insts[branch] else {
        return false;
    };
    let Some((steps, meeting)) = arms(function, blocks) else { return false };
    let (Some(start), fallback) = (function.layout.inst_block(branch), function.dfg.make_block())
    else {
        return false;
    };
    function.layout.remove_inst(branch);
    function.layout.append_block(fallback);
    function.layout.append_inst(branch, fallback);
    function.layout.set_cold(fallback);

    let mut cursor = FuncCursor::new(function).at_bottom(start);
    let mut shared = Shared::default();
    let [yes, no] =
        steps.each_ref().map(|steps| speculate(&mut cursor, steps, fallback, &mut shared));
    for step in steps.iter().flat_map(|steps| &steps[..steps.len() - 1]) {
        if let Step::Enter(call) = step {
            let block = call.block(&cursor.func.dfg.value_lists);
            cursor.func.layout.set_cold(block);
        }
    }
    let select = |cursor: &mut FuncCursor, yes, no| {
        if yes == no { yes } else { cursor.ins().select(condition, yes, no) }
    };
    for (yes, no) in yes.stores.iter().zip(&no.stores) {
        let [address, value] = [0, 1].map(|part| select(&mut cursor, yes[part], no[part]));
        cursor.ins().store(MemFlagsData::trusted(), value, address, 0);
    }
    let results = yes
        .results
        .into_iter()
        .zip(no.results)
        .map(|(yes, no)| select(&mut cursor, yes, no).into());
    let results: Vec<BlockArg> = results.collect();
    cursor.ins().jump(meeting, &results);
    true
}
