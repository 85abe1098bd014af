//! The functions that exist or are about to, and how one finds another.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{AbiParam, FuncRef, Function, Signature};
use cranelift_codegen::isa::{CallConv, TargetFrontendConfig};
use cranelift_jit::JITModule;
use cranelift_module::{FuncId, Linkage, Module};
use kl1_runtime::ProcedureRef;
use rustc_hash::FxHashMap;

use crate::ir::Mode;
use crate::tiering;

/// A function of host code.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Target {
    Predicate(ProcedureRef, Arc<[Mode]>),
    /// Stands in for any predicate with these modes that is not compiled.
    Uncompiled(Arc<[Mode]>),
    /// Runs a goal record of the procedure.
    Entry(ProcedureRef),
    NativeEntry,
    Dispatcher,
    Dereference {
        reclaims: bool,
    },
    Unify,
    Trampoline,
}

impl std::fmt::Display for Target {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Predicate(procedure, _) => write!(f, "{}", procedure.name),
            Self::Entry(procedure) => write!(f, "{} (entry)", procedure.name),
            Self::Uncompiled(modes) => write!(f, "kl1 uncompiled {modes:?}"),
            Self::NativeEntry => write!(f, "kl1 native entry"),
            Self::Dispatcher => write!(f, "kl1 dispatcher"),
            Self::Dereference { .. } => write!(f, "kl1 dereference"),
            Self::Unify => write!(f, "kl1 unify"),
            Self::Trampoline => write!(f, "kl1 trampoline"),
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

/// From the count, the inputs and the holes to the count and the other outputs.
pub(crate) fn predicate_signature(modes: &[Mode]) -> Signature {
    let values = modes.iter().filter(|&&mode| mode == Mode::Value).count();
    signature(CallConv::Tail, 1 + modes.len() - values, 1 + values)
}

/// From the count and a goal record to the count.
pub(crate) fn entry_signature() -> Signature {
    signature(CallConv::Tail, 2, 1)
}

pub(crate) enum Callee {
    Compiled,
    /// The address of a word that holds the address of its code, or of a stand-in until then.
    Slot(u64),
}

pub(crate) struct Links {
    pub module: JITModule,
    functions: FxHashMap<Target, FuncId>,
    /// Declared, and not yet defined.
    pub pending: Vec<(Target, FuncId)>,
    /// The slots that still hold a stand-in, or nothing yet.
    open_slots: FxHashMap<ProcedureRef, (Arc<[Mode]>, Arc<AtomicUsize>)>,
    /// Code goes on reading a slot after it is filled.
    filled_slots: Vec<Arc<AtomicUsize>>,
}

impl Links {
    pub fn new(module: JITModule) -> Self {
        Self {
            module,
            functions: FxHashMap::default(),
            pending: Vec::new(),
            open_slots: FxHashMap::default(),
            filled_slots: Vec::new(),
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
            Target::Predicate(_, modes) | Target::Uncompiled(modes) => predicate_signature(modes),
            Target::Entry(_) | Target::NativeEntry => entry_signature(),
            Target::Dispatcher => host_signature(self.host_convention(), 1),
            Target::Dereference { .. } | Target::Unify | Target::Trampoline => {
                signature(CallConv::PreserveAll, 0, 0)
            }
        }
    }

    /// Sees to it that `target` is compiled.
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

    /// The next use of `target` compiles it anew. Code that calls the old one goes on doing so.
    pub fn forget(&mut self, target: &Target) {
        self.functions.remove(target);
    }

    pub fn import(&mut self, target: &Target, into: &mut Function) -> FuncRef {
        let id = self.require(target);
        self.module.declare_func_in_func(id, into)
    }

    pub fn callee(&mut self, procedure: ProcedureRef, modes: &Arc<[Mode]>) -> Callee {
        if tiering::is_warm(procedure)
            || self.functions.contains_key(&Target::Predicate(procedure, modes.clone()))
        {
            return Callee::Compiled;
        }
        self.require(&Target::Uncompiled(modes.clone()));
        let (_, slot) =
            self.open_slots.entry(procedure).or_insert_with(|| (modes.clone(), Arc::default()));
        Callee::Slot(slot.as_ptr() as u64)
    }

    /// The address of a function that is defined and finalised.
    pub fn address(&self, target: &Target) -> Option<usize> {
        self.functions.get(target).map(|&id| self.module.get_finalized_function(id) as usize)
    }

    /// After finalising: points each slot at the best code that there is for it.
    pub fn fill_slots(&mut self) {
        for (procedure, (modes, slot)) in std::mem::take(&mut self.open_slots) {
            let code = self.address(&Target::Predicate(procedure, modes.clone()));
            let stand_in = || self.address(&Target::Uncompiled(modes.clone()));
            slot.store(
                code.or_else(stand_in).expect("a slot's stand-in is compiled with it"),
                Ordering::Release,
            );
            if code.is_some() {
                self.filled_slots.push(slot);
            } else {
                self.open_slots.insert(procedure, (modes, slot));
            }
        }
    }
}
