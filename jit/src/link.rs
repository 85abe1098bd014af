//! The functions of host code, compiled or only declared, and how one calls another.
//!
//! A call of a predicate that is not warm goes through a *slot*: a word that holds the address of a
//! stub until the predicate is compiled, and of its function afterwards. A function that lacks some
//! clauses has a slot likewise, for the *whole* function that may be compiled later.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{AbiParam, FuncRef, Function, Signature};
use cranelift_codegen::isa::{CallConv, TargetFrontendConfig};
use cranelift_jit::JITModule;
use cranelift_module::{FuncId, Linkage, Module};
use kl1_runtime::ProcedureRef;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::Mode;
use crate::symbol::Symbol;
use crate::tiering;

/// The function that a slot is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Wanted {
    Any,
    /// One with every clause.
    Whole,
}

/// A function of host code.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Target {
    Predicate(ProcedureRef, Arc<[Mode]>),
    /// The stub in a slot of any predicate with these modes. It leaves the goal to the interpreter.
    Uncompiled(Arc<[Mode]>, Wanted),
    /// The *entry stub* of a procedure, which calls its function with the arguments of a goal
    /// record.
    Entry(ProcedureRef),
    /// The entry stub that all natives share.
    NativeEntry,
    /// The entry stub of the inputs of one merger.
    MergerEntry(ProcedureRef),
    /// The loop that pops ready goals and calls their entry stubs.
    Dispatcher,
    /// The shared slow path of dereferencing, which frees the cells it passes if it `reclaims`.
    Dereference {
        reclaims: bool,
    },
    /// The shared slow path of unification. It preserves the registers of floats if it `keeps_floats`.
    Unify {
        keeps_floats: bool,
    },
    /// Calls the runtime, and preserves the registers likewise.
    Trampoline {
        keeps_floats: bool,
    },
}

impl Target {
    /// The procedure that it is for, unless it is shared.
    pub fn procedure(&self) -> Option<ProcedureRef> {
        match *self {
            Self::Predicate(each, _) | Self::Entry(each) | Self::MergerEntry(each) => Some(each),
            _ => None,
        }
    }
}

impl std::fmt::Display for Target {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Predicate(procedure, _) => write!(f, "{}", procedure.name),
            Self::Entry(procedure) | Self::MergerEntry(procedure) => {
                write!(f, "{} (entry)", procedure.name)
            }
            Self::Uncompiled(modes, _) => write!(f, "kl1 uncompiled {modes:?}"),
            Self::NativeEntry => write!(f, "kl1 native entry"),
            Self::Dispatcher => write!(f, "kl1 dispatcher"),
            Self::Dereference { .. } => write!(f, "kl1 dereference"),
            Self::Unify { .. } => write!(f, "kl1 unify"),
            Self::Trampoline { .. } => write!(f, "kl1 trampoline"),
        }
    }
}

fn signature(convention: CallConv, parameters: usize, results: usize) -> Signature {
    let words = |count| vec![AbiParam::new(I64); count];
    Signature { params: words(parameters), returns: words(results), call_conv: convention }
}

pub(crate) fn host_signature(convention: CallConv, parameters: usize) -> Signature {
    signature(convention, parameters, 0)
}

/// A predicate's function takes the reduction count, the inputs and the holes, and returns the
/// count, the other outputs and the address for each tail.
pub(crate) fn predicate_signature(modes: &[Mode]) -> Signature {
    let values = modes.iter().filter(|mode| mode.is_returned()).count();
    signature(CallConv::Tail, 1 + modes.len() - values, 1 + values)
}

/// An entry stub takes the reduction count and a goal record, and returns the count.
pub(crate) fn entry_signature() -> Signature {
    signature(CallConv::Tail, 2, 1)
}

/// How compiled code reaches a predicate.
pub(crate) enum Callee {
    /// A direct call.
    Compiled,
    /// An indirect call through the slot at this address.
    Slot(u64),
}

struct OpenSlot(Arc<[Mode]>, Arc<AtomicUsize>);

pub(crate) struct Links {
    pub module: JITModule,
    functions: FxHashMap<Target, FuncId>,
    /// The functions that are declared and not yet compiled.
    pub pending: Vec<(Target, FuncId)>,
    /// The slots that still hold a stub, or nothing yet.
    open_slots: FxHashMap<(ProcedureRef, Wanted), OpenSlot>,
    /// The slots that hold their function. They are kept because compiled callers go on reading
    /// them.
    filled_slots: Vec<Arc<AtomicUsize>>,
    /// The predicates that have been compiled again, which is always with every clause.
    whole: FxHashSet<ProcedureRef>,
    /// The predicates that have become loops of other functions, since the compiler last took this.
    pub joined: FxHashSet<ProcedureRef>,
    /// If the code is to be saved: what each symbol in it stands for, by its index. Such code has
    /// every clause of every predicate, and so no slot.
    pub symbols: Option<Vec<Symbol>>,
    /// The copy with counters that runs in place of each function, once counting has begun.
    pub twins: FxHashMap<FuncId, FuncId>,
}

impl Links {
    pub fn new(module: JITModule) -> Self {
        Self {
            module,
            functions: FxHashMap::default(),
            pending: Vec::new(),
            open_slots: FxHashMap::default(),
            filled_slots: Vec::new(),
            whole: FxHashSet::default(),
            joined: FxHashSet::default(),
            symbols: None,
            twins: FxHashMap::default(),
        }
    }

    pub fn target_config(&self) -> TargetFrontendConfig {
        self.module.target_config()
    }

    pub fn host_convention(&self) -> CallConv {
        self.module.isa().default_call_conv()
    }

    pub fn signature(&self, target: &Target) -> Signature {
        match target {
            Target::Predicate(_, modes) | Target::Uncompiled(modes, _) => {
                predicate_signature(modes)
            }
            Target::Entry(_) | Target::NativeEntry | Target::MergerEntry(_) => entry_signature(),
            Target::Dispatcher => host_signature(self.host_convention(), 1),
            Target::Dereference { .. } | Target::Unify { .. } | Target::Trampoline { .. } => {
                signature(CallConv::PreserveAll, 0, 0)
            }
        }
    }

    /// Declares `target`, and queues it for compilation if it is new.
    pub fn require(&mut self, target: &Target) -> FuncId {
        if let Some(&id) = self.functions.get(target) {
            return id;
        }
        // The name is what `perf` shows. Two procedures may print alike, and a name is declared once.
        let mut name = target.to_string();
        while self.module.get_name(&name).is_some() {
            name.push('\'');
        }
        let id = self
            .module
            .declare_function(&name, Linkage::Local, &self.signature(target))
            .expect("the name is new");
        self.functions.insert(target.clone(), id);
        self.pending.push((target.clone(), id));
        id
    }

    /// Makes the next use of `procedure` compile it anew, and whole. Existing callers keep the old function.
    pub fn forget(&mut self, procedure: ProcedureRef, modes: &Arc<[Mode]>) {
        self.functions.remove(&Target::Predicate(procedure, modes.clone()));
        self.functions.remove(&Target::Entry(procedure));
        self.whole.insert(procedure);
    }

    /// Whether the function of `procedure` is declared.
    pub fn has_function(&self, procedure: ProcedureRef, modes: &Arc<[Mode]>) -> bool {
        self.functions.contains_key(&Target::Predicate(procedure, modes.clone()))
    }

    pub fn must_be_whole(&self, procedure: ProcedureRef) -> bool {
        self.symbols.is_some() || self.whole.contains(&procedure)
    }

    pub fn import(&mut self, target: &Target, into: &mut Function) -> FuncRef {
        let id = self.require(target);
        self.module.declare_func_in_func(id, into)
    }

    /// Chooses how to call `procedure`. A warm one is compiled along with its caller.
    pub fn callee(&mut self, procedure: ProcedureRef, modes: &Arc<[Mode]>) -> Callee {
        if tiering::is_warm(procedure)
            || self.symbols.is_some()
            || self.has_function(procedure, modes)
        {
            return Callee::Compiled;
        }
        self.slot(procedure, modes, Wanted::Any)
    }

    pub fn slot(&mut self, procedure: ProcedureRef, modes: &Arc<[Mode]>, wanted: Wanted) -> Callee {
        self.require(&Target::Uncompiled(modes.clone(), wanted));
        let new = || OpenSlot(modes.clone(), Arc::default());
        Callee::Slot(
            self.open_slots.entry((procedure, wanted)).or_insert_with(new).1.as_ptr() as u64
        )
    }

    /// The address of a function that is defined and finalised.
    pub fn address(&self, target: &Target) -> Option<usize> {
        self.functions.get(target).map(|&id| self.address_of(self.running(id)))
    }

    fn address_of(&self, id: FuncId) -> usize {
        self.module.get_finalized_function(id) as usize
    }

    /// The function that runs for `id`: its twin, or else itself.
    pub fn running(&self, id: FuncId) -> FuncId {
        self.twins.get(&id).copied().unwrap_or(id)
    }

    /// Points the filled slots at twins, which must be finalised. Gives the address of each twin by
    /// that of its original.
    pub fn switch_to_twins(&self) -> FxHashMap<usize, usize> {
        let pair = |(&id, &twin)| (self.address_of(id), self.address_of(twin));
        let twins: FxHashMap<usize, usize> = self.twins.iter().map(pair).collect();
        for slot in &self.filled_slots {
            if let Some(&twin) = twins.get(&slot.load(Ordering::Relaxed)) {
                slot.store(twin, Ordering::Release);
            }
        }
        twins
    }

    /// Points each open slot at its predicate's function, or else at the stub. The batch must have
    /// been finalised.
    pub fn fill_slots(&mut self) {
        // Running code can enter the batch through an old slot, so the batch's own must be ready by then.
        let mut slots: Vec<_> = self.open_slots.drain().collect();
        slots.sort_by_key(|(_, OpenSlot(_, slot))| slot.load(Ordering::Relaxed) != 0);
        for (key @ (procedure, wanted), OpenSlot(modes, slot)) in slots {
            let code = (self.address(&Target::Predicate(procedure, modes.clone())))
                .filter(|_| wanted == Wanted::Any || self.whole.contains(&procedure));
            let stub = || self.address(&Target::Uncompiled(modes.clone(), wanted));
            slot.store(
                code.or_else(stub).expect("a slot's stub is compiled with it"),
                Ordering::Release,
            );
            if code.is_some() {
                self.filled_slots.push(slot);
            } else {
                self.open_slots.insert(key, OpenSlot(modes, slot));
            }
        }
    }
}
