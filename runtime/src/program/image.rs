//! A linked program: its procedures, literals and atoms.

use std::ptr::NonNull;
use std::sync::{Mutex, MutexGuard, PoisonError};

use kl1b::{Name, Predicate, PredicateName};
use rustc_hash::{FxHashMap, FxHashSet};

use super::procedure::{Origin, State};
use super::{Atoms, Collector, Native, Procedure, ProcedureRef, service};
use crate::abi::Atom;
use crate::memory::Literals;

/// What an image is told of the library, which lies above it.
pub struct Catalogue {
    pub(crate) natives: Vec<&'static Native>,
    /// Whether the library has a module of this name.
    pub(crate) has_module: fn(&[u8]) -> bool,
    /// The modules whose code no instance copies.
    pub(crate) shared_modules: &'static [&'static str],
}

impl Catalogue {
    /// This catalogue, with the natives of another crate.
    #[must_use]
    pub fn with(mut self, natives: impl Iterator<Item = &'static Native>) -> Self {
        self.natives.extend(natives);
        self
    }
}

/// The copies that were made for calls at run time, by their original, anchor and line.
type LateCopies = FxHashMap<(ProcedureRef, ProcedureRef, u32), ProcedureRef>;

#[derive(Default)]
pub(super) struct Tables {
    pub procedures: FxHashMap<PredicateName, ProcedureRef>,
    /// A native gets its first procedure when something names it.
    natives: FxHashMap<PredicateName, &'static Native>,
    pub modules: FxHashSet<Name>,
    pub literals: Literals,
}

/// Processors share an image, and it may grow while they run.
pub struct Image {
    pub atoms: Atoms,
    procedures: boxcar::Vec<Procedure>,
    tables: Mutex<Tables>,
    pub(super) budget: fn(&Predicate) -> i64,
    pub(super) collector: Collector,
    pub(super) inlines_builtins: bool,
    has_library_module: fn(&[u8]) -> bool,
    shared_modules: &'static [&'static str],
    late_copies: Mutex<LateCopies>,
    /// The lock keeps two processors from loading one module.
    loader: Mutex<fn(&Self, &Name)>,
}

/// The numbers of the procedures that every image starts with.
const HOOK: u32 = 0;
const RAISE: u32 = 1;

impl Image {
    /// An image of the native predicates alone. `budget` gives each predicate its first
    /// [`Tier::budget`](super::Tier), and `loader` loads a library module that is written in KL1.
    ///
    /// # Safety
    /// No [`ProcedureRef`] of the image may be used after it has been dropped, or with another image.
    pub unsafe fn new(
        catalogue: Catalogue,
        budget: fn(&Predicate) -> i64,
        loader: fn(&Self, &Name),
    ) -> Self {
        let natives = catalogue.natives.into_iter().map(|native| (native.predicate_name(), native));
        let image = Self {
            atoms: Atoms::new(),
            procedures: boxcar::Vec::new(),
            tables: Mutex::new(Tables { natives: natives.collect(), ..Tables::default() }),
            budget,
            collector: Collector::default(),
            inlines_builtins: false,
            has_library_module: catalogue.has_module,
            shared_modules: catalogue.shared_modules,
            late_copies: Mutex::default(),
            loader: Mutex::new(loader),
        };
        for (number, native) in [(HOOK, &service::HOOK), (RAISE, &service::RAISE)] {
            assert_eq!(image.add_native(native, Origin::library()).number, number);
        }
        image
    }

    /// Chooses the form of the code. The default is that for MRB.
    ///
    /// # Panics
    /// If code has been loaded.
    #[must_use]
    pub fn for_collector(self, collector: Collector) -> Self {
        assert!(
            self.procedures().all(|procedure| procedure.code().is_none()),
            "code has been loaded"
        );
        Self { collector, ..self }
    }

    /// Whether the code that is loaded from now on runs its [built-in goals in line](kl1b::Builtins).
    #[must_use]
    pub fn inlining_builtins(self, inlines_builtins: bool) -> Self {
        Self { inlines_builtins, ..self }
    }

    pub fn collector(&self) -> Collector {
        self.collector
    }

    pub(super) fn tables(&self) -> MutexGuard<'_, Tables> {
        self.tables.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn late_copies(&self) -> MutexGuard<'_, LateCopies> {
        self.late_copies.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn is_shared(&self, module: &Name) -> bool {
        self.shared_modules.iter().any(|shared| shared.as_bytes() == module.as_bytes())
    }

    pub(super) fn add(
        &self,
        name: PredicateName,
        origin: Origin,
        native: Option<&'static Native>,
        state: Option<State>,
    ) -> ProcedureRef {
        let procedure = |number| Procedure::new(number as u32, name, origin, native, state);
        self.procedure(self.procedures.push_with(procedure) as u32)
    }

    fn add_native(&self, native: &'static Native, origin: Origin) -> ProcedureRef {
        self.add(native.predicate_name(), origin, Some(native), None)
    }

    /// Defines a predicate that `native` runs with the help of `state`.
    pub(crate) fn define(
        &self,
        name: PredicateName,
        native: &'static Native,
        state: State,
    ) -> ProcedureRef {
        assert_eq!(name.arity as usize, native.modes.len());
        let procedure = self.add(name.clone(), Origin::library(), Some(native), Some(state));
        let mut tables = self.tables();
        tables.modules.insert(name.module.clone());
        tables.procedures.insert(name, procedure);
        procedure
    }

    /// The procedure that stands in the records that are hooks.
    pub(crate) fn hook(&self) -> ProcedureRef {
        self.procedure(HOOK)
    }

    /// The procedure of the goals that raise faults. It also stands for the runtime itself where
    /// a goal has no place in a program.
    pub(crate) fn raise(&self) -> ProcedureRef {
        self.procedure(RAISE)
    }

    /// The numbers of atoms and of procedures.
    pub(crate) fn extent(&self) -> (u32, u32) {
        (self.atoms.count(), self.procedures.count() as u32)
    }

    #[inline]
    pub fn procedure(&self, number: u32) -> ProcedureRef {
        reference_to(&self.procedures[number as usize])
    }

    pub fn procedures(&self) -> impl Iterator<Item = ProcedureRef> {
        self.procedures.iter().map(|(_, procedure)| reference_to(procedure))
    }

    pub fn find(&self, name: &PredicateName) -> Option<ProcedureRef> {
        self.find_in(&mut self.tables(), name)
    }

    pub(super) fn find_in(
        &self,
        tables: &mut Tables,
        name: &PredicateName,
    ) -> Option<ProcedureRef> {
        if let Some(&procedure) = tables.procedures.get(name) {
            return Some(procedure);
        }
        let procedure = self.add_native(tables.natives.get(name)?, Origin::library());
        tables.procedures.insert(name.clone(), procedure);
        Some(procedure)
    }

    /// Like `find`, but loads the predicate's module if it is one of the library.
    pub fn resolve(&self, name: &PredicateName) -> Option<ProcedureRef> {
        self.find(name).or_else(|| {
            self.loader.lock().unwrap_or_else(PoisonError::into_inner)(self, &name.module);
            self.find(name)
        })
    }

    /// Whether KL1 code of `module` has been loaded.
    pub fn has_loaded(&self, module: &Name) -> bool {
        self.tables().modules.contains(module)
    }

    pub(crate) fn has_module(&self, module: Atom) -> bool {
        let name = self.atoms.name(module);
        self.has_loaded(&name.into()) || (self.has_library_module)(name)
    }

    /// The *companion* of `parent` for `native`: a procedure that runs `native`, and whose goals are
    /// reported at the place of `parent`, since they carry on its work.
    pub(crate) fn companion(&self, parent: ProcedureRef, native: &'static Native) -> ProcedureRef {
        let mut companions = parent.companions();
        let known = companions.iter().copied().find(|each| each.runs(native));
        known.unwrap_or_else(|| *companions.push_mut(self.add_native(native, parent.origin())))
    }
}

#[inline]
fn reference_to(procedure: &Procedure) -> ProcedureRef {
    // SAFETY: the image's vector never moves or drops an element, and `Image::new` has the rest.
    unsafe { ProcedureRef::new(NonNull::from(procedure)) }
}
