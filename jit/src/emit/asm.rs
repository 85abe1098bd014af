//! A thin layer over Cranelift's builder: words, the context, branches and calls.
//!
//! The context's address is in the pinned register. A slow path is a cold block that calls through a
//! function that preserves every register, so it costs the fast path no spill.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{
    Block, BlockArg, ExternalName, FuncRef, GlobalValueData, Inst, InstBuilder, InstructionData,
    MemFlagsData, StackSlot, Type, UserExternalName, Value,
};
use cranelift_frontend::FunctionBuilder;
use kl1_runtime::ProcedureRef;
use kl1_runtime::abi::entry::Entry;
use kl1_runtime::abi::word::{ADDRESS_MASK, INTEGER_MASK, KIND_MASK, MRB, TAG_MASK, WORD_BYTES};
use kl1_runtime::abi::{Context, Kind, Word};
use rustc_hash::FxHashMap;

use crate::link::{Links, Target, host_signature};
use crate::marks::{Destination, Marker, Place};
use crate::options::Options;
use crate::passes::specialise::Odds;
use crate::symbol::{self, Symbol};

/// The offset of a word in the processor's context.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Field(usize);

impl Field {
    pub const LIMIT: Self = Self(offset_of!(Context, limit));
    pub const COUNT: Self = Self(offset_of!(Context, count));
    pub const READY: Self = Self(offset_of!(Context, ready));
    pub const BASE: Self = Self(offset_of!(Context, base));
    pub const ENVIRONMENT: Self = Self(offset_of!(Context, environment));
    pub const SHARED: Self = Self(offset_of!(Context, shared));
    pub const SUSPENSIONS: Self = Self(offset_of!(Context, suspensions));
    pub const RESUMPTIONS: Self = Self(offset_of!(Context, resumptions));
    pub const RECLAIMED: Self = Self(offset_of!(Context, reclaimed));
    pub const DETOURS: Self = Self(offset_of!(Context, detours));
    pub const RESULT: Self = Self(offset_of!(Context, result));
    pub const FREE_COUNTED: Self = Self(offset_of!(Context, free_counted));
    pub const WAITS: Self = Self(offset_of!(Context, waits));

    pub const fn free_cells(words: usize) -> Self {
        Self(offset_of!(Context, free_cells) + words * WORD_BYTES)
    }

    pub const fn free_goals(class: usize) -> Self {
        Self(offset_of!(Context, free_goals) + class * WORD_BYTES)
    }

    const fn operand(index: usize) -> Self {
        Self(offset_of!(Context, operands) + index * WORD_BYTES)
    }

    pub const fn argument(index: usize) -> Self {
        Self(offset_of!(Context, arguments) + index * WORD_BYTES)
    }
}

pub(super) struct Asm<'a> {
    pub builder: FunctionBuilder<'a>,
    pub links: &'a mut Links,
    pub options: Options,
    functions: FxHashMap<Target, FuncRef>,
    /// The heads of free lists that are in registers, as of this instruction.
    pub heads: (Vec<(Field, Value)>, Option<Inst>),
    /// Where the function puts the arguments of a native.
    pub native_arguments: Option<StackSlot>,
    /// The divisors of loops, each with its reciprocal.
    pub reciprocals: Vec<(Value, Value)>,
    /// The calls of stubs that keep no floats, each with the stub to call instead if that is needed.
    integer_calls: Vec<(Inst, Target)>,
    /// Only if the code is kept.
    pub marker: Option<Marker>,
}

pub(super) const TRUSTED: MemFlagsData = MemFlagsData::trusted();

fn block_arguments(values: &[Value]) -> Vec<BlockArg> {
    values.iter().map(|&value| value.into()).collect()
}

impl<'a> Asm<'a> {
    /// Starts in the entry block, and gives the function's parameters.
    pub fn new(
        mut builder: FunctionBuilder<'a>,
        links: &'a mut Links,
        options: Options,
    ) -> (Self, Vec<Value>) {
        let entry = builder.create_block();
        builder.append_block_params_for_function_params(entry);
        builder.switch_to_block(entry);
        builder.ensure_inserted_block();
        let parameters = builder.block_params(entry).to_vec();
        (
            Self {
                builder,
                links,
                options,
                functions: FxHashMap::default(),
                heads: (Vec::new(), None),
                native_arguments: None,
                reciprocals: Vec::new(),
                integer_calls: Vec::new(),
                marker: options.keeps_code.then(Marker::default),
            },
            parameters,
        )
    }

    /// Ends the function, across which its callers may have floats in registers if it `keeps_floats`.
    pub fn finish(mut self, keeps_floats: bool) {
        let graph = &self.builder.func.dfg;
        if keeps_floats || graph.values().any(|value| graph.value_type(value).is_float()) {
            for (call, stub) in std::mem::take(&mut self.integer_calls) {
                let stub = self.function(stub);
                if let InstructionData::Call { func_ref, .. } =
                    &mut self.builder.func.dfg.insts[call]
                {
                    *func_ref = stub;
                }
            }
        }
        self.builder.seal_all_blocks();
        self.builder.finalize(self.links.target_config());
    }

    /// Notes that what follows comes from this line of `procedure`.
    pub fn locate(&mut self, procedure: ProcedureRef, line: u32) {
        if let Some(marker) = &mut self.marker {
            self.builder.set_srcloc(marker.locate(Place { procedure, line }));
        }
    }

    pub fn note_call(&mut self, call: Inst, destination: Destination) {
        if let Some(marker) = &mut self.marker {
            marker.note_call(call, destination);
        }
    }

    pub fn constant(&mut self, bits: u64) -> Value {
        self.builder.ins().iconst(I64, bits as i64)
    }

    pub fn word(&mut self, word: Word) -> Value {
        if word.is_list() || word.is_boxed() {
            self.symbol(Symbol::Literal(word))
        } else {
            self.constant(word.bits())
        }
    }

    pub fn procedure(&mut self, procedure: ProcedureRef) -> Value {
        self.symbol(Symbol::Procedure(procedure))
    }

    /// An address outside the code. In code that is to be saved each use is a symbol of its own, so
    /// that Cranelift keeps it in a register no longer than it would a constant.
    pub fn symbol(&mut self, symbol: Symbol) -> Value {
        let Some(symbols) = &mut self.links.symbols else { return self.constant(symbol.address()) };
        let name = UserExternalName::new(symbol::NAMESPACE, symbols.len() as u32);
        symbols.push(symbol);
        let name = ExternalName::user(self.builder.func.declare_imported_user_function(name));
        let data = GlobalValueData::Symbol { name, offset: 0.into(), colocated: false, tls: false };
        let global = self.builder.create_global_value(data);
        self.builder.ins().symbol_value(I64, global)
    }

    pub fn add(&mut self, value: Value, amount: i64) -> Value {
        if amount == 0 { value } else { self.builder.ins().iadd_imm_s(value, amount) }
    }

    pub fn and(&mut self, value: Value, mask: u64) -> Value {
        self.builder.ins().band_imm_s(value, mask as i64)
    }

    pub fn compare(&mut self, condition: IntCC, value: Value, bits: u64) -> Value {
        self.builder.ins().icmp_imm_s(condition, value, bits as i64)
    }

    pub fn equals(&mut self, value: Value, bits: u64) -> Value {
        self.compare(IntCC::Equal, value, bits)
    }

    pub fn same(&mut self, left: Value, right: Value) -> Value {
        self.builder.ins().icmp(IntCC::Equal, left, right)
    }

    pub fn has_none_of(&mut self, value: Value, mask: u64) -> Value {
        let masked = self.and(value, mask);
        self.equals(masked, 0)
    }

    /// Whether `word` has `tag`. Subtracting before masking leaves `word` intact without a copy.
    pub fn has_tag(&mut self, word: Value, tag: u64) -> Value {
        let shifted = self.add(word, -(tag as i64));
        self.has_none_of(shifted, TAG_MASK)
    }

    pub fn is_integer(&mut self, word: Value) -> Value {
        self.has_none_of(word, INTEGER_MASK)
    }

    pub fn is_kind(&mut self, word: Value, kind: Kind) -> Value {
        let shifted = self.add(word, -(kind as i64));
        self.has_none_of(shifted, KIND_MASK)
    }

    /// [`Self::is_kind`] for a header, which has no MRB.
    pub fn heads(&mut self, header: Value, kind: Kind) -> Value {
        let byte = self.builder.ins().ireduce(I8, header);
        self.builder.ins().icmp_imm_s(IntCC::Equal, byte, i64::from(kind as i8))
    }

    pub fn is_unmarked(&mut self, word: Value) -> Value {
        self.has_none_of(word, MRB)
    }

    pub fn marked(&mut self, word: Value) -> Value {
        self.builder.ins().bor_imm_s(word, MRB as i64)
    }

    /// `word` with its MRB off.
    pub fn bare(&mut self, word: Value) -> Value {
        self.and(word, !MRB)
    }

    /// `word` as read through `path`: with its MRB on if that of `path` is.
    pub fn through(&mut self, word: Value, path: Value) -> Value {
        let mark = self.and(path, MRB);
        self.builder.ins().bor(word, mark)
    }

    /// The address in `pointer`, without its tag and MRB.
    pub fn cell(&mut self, pointer: Value) -> Value {
        self.and(pointer, ADDRESS_MASK)
    }

    /// Reads a word of the cell that `pointer` points to, whose low bits are known to be `tag`.
    pub fn load_tagged(&mut self, pointer: Value, tag: u64, index: usize) -> Value {
        self.builder.ins().load(I64, TRUSTED, pointer, (index * WORD_BYTES) as i32 - tag as i32)
    }

    /// Reads a word that another processor may write, and sees what that wrote before it.
    pub fn acquire(&mut self, cell: Value, index: usize) -> Value {
        if !self.options.parallel {
            return self.load(cell, index);
        }
        let address = self.address(cell, index);
        self.builder.ins().atomic_load(I64, TRUSTED, address)
    }

    pub fn store_tagged(&mut self, pointer: Value, tag: u64, index: usize, word: Value) {
        self.builder.ins().store(TRUSTED, word, pointer, (index * WORD_BYTES) as i32 - tag as i32);
    }

    pub fn load(&mut self, cell: Value, index: usize) -> Value {
        self.builder.ins().load(I64, TRUSTED, cell, (index * WORD_BYTES) as i32)
    }

    pub fn store(&mut self, cell: Value, index: usize, word: Value) {
        self.builder.ins().store(TRUSTED, word, cell, (index * WORD_BYTES) as i32);
    }

    pub fn address(&mut self, cell: Value, index: usize) -> Value {
        self.add(cell, (index * WORD_BYTES) as i64)
    }

    pub fn header(&mut self, boxed: Value) -> Value {
        let cell = self.cell(boxed);
        self.load(cell, 0)
    }

    pub fn context(&mut self) -> Value {
        self.builder.ins().get_pinned_reg(I64)
    }

    pub fn get(&mut self, field: Field) -> Value {
        let context = self.context();
        self.load(context, field.0 / WORD_BYTES)
    }

    pub fn set(&mut self, field: Field, value: Value) {
        let context = self.context();
        self.store(context, field.0 / WORD_BYTES, value);
    }

    pub fn field_address(&mut self, field: Field) -> Value {
        let context = self.context();
        self.add(context, field.0 as i64)
    }

    pub fn increment(&mut self, field: Field) {
        let address = self.field_address(field);
        let count = self.load(address, 0);
        let count = self.add(count, 1);
        self.store(address, 0, count);
    }

    /// Increments `counter` if counts are kept.
    pub fn count_for_profile(&mut self, counter: Symbol) {
        if self.options.profile {
            let (address, one) = (self.symbol(counter), self.constant(1));
            self.builder.ins().atomic_rmw(
                I64,
                TRUSTED,
                cranelift_codegen::ir::AtomicRmwOp::Add,
                address,
                one,
            );
        }
    }

    pub fn current_block(&self) -> Block {
        self.builder.current_block().expect("the entry block is current from the start")
    }

    pub fn is_cold(&self, block: Block) -> bool {
        self.builder.func.layout.is_cold(block)
    }

    /// A block that is cold if the current one is.
    pub fn block(&mut self) -> Block {
        let block = self.builder.create_block();
        if self.is_cold(self.current_block()) {
            self.builder.set_cold_block(block);
        }
        block
    }

    pub fn cold_block(&mut self) -> Block {
        let block = self.builder.create_block();
        self.builder.set_cold_block(block);
        block
    }

    pub fn parameter(&mut self, block: Block, ty: Type) -> Value {
        self.builder.append_block_param(block, ty)
    }

    pub fn enter(&mut self, block: Block) {
        self.builder.switch_to_block(block);
    }

    pub fn jump(&mut self, block: Block, arguments: &[Value]) {
        self.builder.ins().jump(block, &block_arguments(arguments));
    }

    fn negated(&mut self, condition: Value) -> Value {
        let graph = &self.builder.func.dfg;
        match graph.value_def(condition).inst().map(|inst| graph.insts[inst]) {
            Some(InstructionData::IntCompare { cond, args: [left, right], .. }) => {
                self.builder.ins().icmp(cond.complement(), left, right)
            }
            Some(InstructionData::FloatCompare { cond, args: [left, right], .. }) => {
                self.builder.ins().fcmp(cond.complement(), left, right)
            }
            _ => self.equals(condition, 0),
        }
    }

    /// Goes on if `condition` holds, and to `otherwise` if not. Cranelift lays out the second target
    /// of a branch first, so that is where the likelier one goes.
    pub fn require_with(&mut self, odds: Odds, condition: Value, otherwise: Block) {
        let next = self.block();
        if matches!(odds, Odds::Rare | Odds::Unlikely) || self.is_cold(otherwise) {
            self.builder.ins().brif(condition, next, &[], otherwise, &[]);
        } else {
            let negated = self.negated(condition);
            self.builder.ins().brif(negated, otherwise, &[], next, &[]);
        }
        self.enter(next);
    }

    /// Goes on if `condition` holds, which is likely, and to `otherwise` if not.
    pub fn require(&mut self, condition: Value, otherwise: Block) {
        self.require_with(Odds::Likely, condition, otherwise);
    }

    /// An if-else that gives words. `arm` generates each branch, and is told whether `condition`
    /// holds in it.
    pub fn diamond(
        &mut self,
        odds: Odds,
        condition: Value,
        mut arm: impl FnMut(&mut Self, bool) -> Vec<Value>,
    ) -> Vec<Value> {
        let join = self.block();
        let otherwise = if odds == Odds::Usual { self.cold_block() } else { self.block() };
        self.require_with(odds, condition, otherwise);
        if odds == Odds::Rare {
            self.builder.set_cold_block(self.current_block());
        }
        let values = arm(self, true);
        self.jump(join, &values);
        self.enter(otherwise);
        let values = arm(self, false);
        self.jump(join, &values);
        let results = values.iter().map(|_| self.parameter(join, I64)).collect();
        self.enter(join);
        results
    }

    /// Goes on unless `condition` holds, in which case it goes to `block`.
    pub fn exit_if(&mut self, condition: Value, block: Block) {
        let next = self.block();
        self.builder.ins().brif(condition, block, &[], next, &[]);
        self.enter(next);
    }

    /// Two ways to compute the same words. `first` may leave for `second`'s block at any point.
    pub fn either<const N: usize>(
        &mut self,
        second_block: Block,
        first: impl FnOnce(&mut Self, Block) -> [Value; N],
        second: impl FnOnce(&mut Self) -> [Value; N],
    ) -> [Value; N] {
        let join = self.block();
        let results = std::array::from_fn(|_| self.parameter(join, I64));
        let values = first(self, second_block);
        self.jump(join, &values);
        self.enter(second_block);
        let values = second(self);
        self.jump(join, &values);
        self.enter(join);
        results
    }

    /// Like [`Self::either`], where the second way is rare.
    pub fn fast_or_slow<const N: usize>(
        &mut self,
        fast: impl FnOnce(&mut Self, Block) -> [Value; N],
        slow: impl FnOnce(&mut Self) -> [Value; N],
    ) -> [Value; N] {
        let slow_block = self.cold_block();
        self.either(slow_block, fast, slow)
    }

    /// Generates `step` for each index from `first` up to `end`, which must be greater. The indices
    /// are offsets in bytes, a word apart.
    pub fn for_each_word(&mut self, first: Value, end: Value, step: impl FnOnce(&mut Self, Value)) {
        let (again, done) = (self.block(), self.block());
        let offset = self.parameter(again, I64);
        self.jump(again, &[first]);
        self.enter(again);
        step(self, offset);
        let next = self.add(offset, WORD_BYTES as i64);
        let has_more = self.builder.ins().icmp(IntCC::UnsignedLessThan, next, end);
        self.builder.ins().brif(has_more, again, &[next.into()], done, &[]);
        self.enter(done);
    }

    pub fn when(&mut self, condition: Value, action: impl FnOnce(&mut Self)) {
        let join = self.block();
        self.require(condition, join);
        action(self);
        self.jump(join, &[]);
        self.enter(join);
    }

    pub fn function(&mut self, target: Target) -> FuncRef {
        let Self { functions, links, builder, .. } = self;
        *functions.entry(target).or_insert_with_key(|target| links.import(target, builder.func))
    }

    /// Calls a shared slow path.
    pub fn call_stub(&mut self, target: Target, operands: &[Value]) -> Inst {
        operands
            .iter()
            .enumerate()
            .for_each(|(index, &operand)| self.set(Field::operand(index), operand));
        let function = self.function(target);
        self.builder.ins().call(function, &[])
    }

    /// Calls the form of `stub` that keeps floats if this function turns out to have any.
    pub fn call_fitting_stub(&mut self, stub: fn(bool) -> Target, operands: &[Value]) -> Inst {
        let call = self.call_stub(stub(false), operands);
        self.integer_calls.push((call, stub(true)));
        call
    }

    /// Loads the operands that [`Self::call_stub`] passes to the stub that is being generated.
    pub fn operands<const N: usize>(&mut self) -> [Value; N] {
        std::array::from_fn(|index| self.get(Field::operand(index)))
    }

    /// Calls a function of the host's convention with the context and `arguments`.
    pub fn call_host(&mut self, address: Value, arguments: &[Value]) -> Inst {
        let signature = host_signature(self.links.host_convention(), 1 + arguments.len());
        let signature = self.builder.import_signature(signature);
        let arguments = [&[self.context()], arguments].concat();
        self.builder.ins().call_indirect(signature, address, &arguments)
    }

    /// Calls the runtime and preserves every register, so that the code around needs no spill.
    pub fn call_aside(&mut self, entry: Entry, arguments: &[Value]) {
        debug_assert_eq!(entry.arity(), arguments.len());
        // A small constant, since Cranelift would keep an address in a register all through a loop.
        let offset = self.constant((entry as usize * WORD_BYTES) as u64);
        let call = self.call_fitting_stub(
            |keeps_floats| Target::Trampoline { keeps_floats },
            &[&[offset], arguments].concat(),
        );
        self.note_call(call, Destination::Runtime(entry));
    }

    pub fn call_runtime(&mut self, entry: Entry, arguments: &[Value]) {
        if self.is_cold(self.current_block()) {
            return self.call_aside(entry, arguments);
        }
        debug_assert_eq!(entry.arity(), arguments.len());
        let address = self.symbol(Symbol::EntryPoint(entry as usize));
        let call = self.call_host(address, arguments);
        self.note_call(call, Destination::Runtime(entry));
    }

    /// Calls the runtime, and gives the result that it leaves in the context.
    pub fn ask_runtime(&mut self, entry: Entry, arguments: &[Value]) -> Value {
        self.call_runtime(entry, arguments);
        self.get(Field::RESULT)
    }
}
