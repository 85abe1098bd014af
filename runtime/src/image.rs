//! A linked program: its procedures, literals and atoms.

use std::convert::Infallible;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use kl1b::Instruction::{CreateGoal, Execute, Proceed};
use kl1b::{Linker, Literal, LiteralNode, Name, Predicate, PredicateName, Program};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::abi::Word;
use crate::heap::Literals;
use crate::{
    Atom, Atoms, Body, Code, Foreign, Instruction, Native, Position, Procedure, ProcedureRef,
    Profile, Store, library,
};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LinkError {
    #[error("{position}: {name} is not defined")]
    Undefined { name: PredicateName, position: Position },
    #[error("{position}: {name} is defined twice")]
    Duplicate { name: PredicateName, position: Position },
    #[error("{position}: the code of {name} is not valid: {message}")]
    Invalid { name: PredicateName, position: Position, message: String },
}

#[derive(Default)]
struct Tables {
    procedures: FxHashMap<PredicateName, ProcedureRef>,
    natives: FxHashMap<PredicateName, &'static Native>,
    modules: FxHashSet<Name>,
    literals: Literals,
}

/// Processors share an image, and it may grow while they run.
pub struct Image {
    pub atoms: Atoms,
    procedures: boxcar::Vec<Procedure>,
    tables: Mutex<Tables>,
    patience: fn(&Predicate) -> i64,
    /// Whether code is loaded in the form for LRC.
    counts: bool,
    loader: Mutex<fn(&Self, &Name)>,
    /// Stands in the records that are hooks.
    pub(crate) hook: ProcedureRef,
    pub(crate) raise: ProcedureRef,
}

impl Image {
    /// An image of the native predicates alone. `patience` tells how many goals of a predicate are
    /// interpreted before it counts as hot, and `loader` loads a library module that is written in KL1.
    pub fn new(patience: fn(&Predicate) -> i64, loader: fn(&Self, &Name)) -> Self {
        let (atoms, procedures) = (Atoms::new(), boxcar::Vec::new());
        let [hook, raise] = [&library::HOOK, &library::RAISE]
            .map(|native| add_native(&procedures, native, library_position()));
        let natives = library::natives().map(|native| (name_of(native), native)).collect();
        let tables = Mutex::new(Tables { natives, ..Tables::default() });
        Self {
            atoms,
            procedures,
            tables,
            patience,
            counts: false,
            loader: Mutex::new(loader),
            hook,
            raise,
        }
    }

    /// The collector must be that of the processors that run the image. The default is MRB.
    #[must_use]
    pub fn for_collector(self, collector: crate::Collector) -> Self {
        Self { counts: collector == crate::Collector::Lrc, ..self }
    }

    fn tables(&self) -> MutexGuard<'_, Tables> {
        self.tables.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Verifies and links `program`, whose calls go to itself, to what was loaded before it, or to
    /// native predicates. After an error, none of it can be called.
    pub fn load(&self, program: &Program) -> Result<(), LinkError> {
        let mut tables = self.tables();
        let mut added = FxHashMap::default();
        program
            .predicates
            .chunk_by(|one, other| one.name.module == other.name.module)
            .for_each(|module| self.number_atoms(module));
        for predicate in &program.predicates {
            let name = predicate.name.clone();
            let position = |line| Position { file: predicate.file.clone(), line };
            if let Err(error) = kl1b::verify(predicate) {
                return Err(LinkError::Invalid {
                    name,
                    position: position(predicate.line),
                    message: error.to_string(),
                });
            }
            if tables.procedures.contains_key(&name) || added.contains_key(&name) {
                return Err(LinkError::Duplicate { name, position: position(predicate.line) });
            }
            let procedure = add_procedure(
                &self.procedures,
                name.clone(),
                (position(predicate.line), name.module.clone()),
            );
            procedure.profile.set_patience((self.patience)(predicate));
            procedure.profile.add_reads(awaited_arguments(predicate));
            added.insert(name, procedure);
        }
        for predicate in &program.predicates {
            let position = Position { file: predicate.file.clone(), line: predicate.line };
            let counted = self.counts.then(|| predicate.with_counts());
            let code = Link {
                image: self,
                tables: &mut tables,
                added: &added,
                module: predicate.name.module.clone(),
                position,
            }
            .code(counted.as_ref().unwrap_or(predicate))?;
            added[&predicate.name].body.get_or_init(|| Body::Code(code));
        }
        tables.modules.extend(added.keys().map(|name| name.module.clone()));
        tables.procedures.extend(added);
        Ok(())
    }

    /// Defines a predicate of at most [`MAX_FOREIGN_ARITY`](crate::MAX_FOREIGN_ARITY) arguments.
    pub fn define(&self, name: PredicateName, foreign: Foreign) -> ProcedureRef {
        let procedure = add_foreign(&self.procedures, name.clone(), foreign, library_position());
        let mut tables = self.tables();
        tables.modules.insert(name.module.clone());
        tables.procedures.insert(name, procedure);
        procedure
    }

    /// The atoms of a module come before the names of its functors.
    fn number_atoms(&self, module: &[Predicate]) {
        let mut names = Names::default();
        for code in module.iter().map(|predicate| &predicate.code) {
            // A body prepares its goals from the last to the first.
            let mut goals = Vec::new();
            for part in
                code.chunk_by(|one, next| !closes_goal(one) && !matches!(next, CreateGoal { .. }))
            {
                let mut visit = |part: &[kl1b::Instruction]| {
                    part.iter().for_each(|instruction| _ = instruction.link(&mut names))
                };
                match part.iter().position(|each| matches!(each, Execute { .. } | Proceed {})) {
                    _ if matches!(part[0], CreateGoal { .. }) => goals.push(part),
                    Some(end) => [&part[..end]]
                        .into_iter()
                        .chain(goals.drain(..).rev())
                        .chain([&part[end..]])
                        .for_each(visit),
                    None => visit(part),
                }
            }
        }
        names.atoms.sort_by_cached_key(crate::atom::rank_in_module);
        names.functors.sort_by_cached_key(crate::atom::rank_in_module);
        names
            .atoms
            .iter()
            .chain(&names.functors)
            .for_each(|name| _ = self.atoms.intern(name.as_bytes()));
    }

    /// The numbers of atoms and of procedures.
    pub(crate) fn extent(&self) -> (u32, u32) {
        (self.atoms.count(), self.procedures.count() as u32)
    }

    pub fn procedure(&self, number: u32) -> ProcedureRef {
        reference_to(&self.procedures[number as usize])
    }

    pub fn procedures(&self) -> impl Iterator<Item = ProcedureRef> {
        self.procedures.iter().map(|(_, procedure)| reference_to(procedure))
    }

    pub fn find(&self, name: &PredicateName) -> Option<ProcedureRef> {
        self.find_in(&mut self.tables(), name)
    }

    fn find_in(&self, tables: &mut Tables, name: &PredicateName) -> Option<ProcedureRef> {
        if let Some(&procedure) = tables.procedures.get(name) {
            return Some(procedure);
        }
        let procedure = add_native(&self.procedures, tables.natives.get(name)?, library_position());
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
        self.has_loaded(&name.into())
            || library::source(name).is_some()
            || library::natives().any(|native| native.module.as_bytes() == name)
    }

    /// A procedure of `native` with the position of `parent`.
    pub(crate) fn companion(&self, parent: ProcedureRef, native: &'static Native) -> ProcedureRef {
        let mut companions = parent.companions.lock().unwrap_or_else(PoisonError::into_inner);
        let known = companions
            .iter()
            .find(|each| each.native().is_some_and(|each| std::ptr::eq(each, native)));
        known.copied().unwrap_or_else(|| {
            *companions.push_mut(add_native(
                &self.procedures,
                native,
                (parent.position.clone(), parent.caller.clone()),
            ))
        })
    }
}

/// With the module that a goal is looked for in when nothing says otherwise.
fn library_position() -> (Position, Name) {
    (Position { file: "library".into(), line: 0 }, "main".into())
}

fn name_of(native: &Native) -> PredicateName {
    PredicateName::new(native.module, native.name, native.modes.len() as u32)
}

fn reference_to(procedure: &Procedure) -> ProcedureRef {
    // SAFETY: the image's vector never moves or drops an element.
    unsafe { ProcedureRef::new(NonNull::from(procedure)) }
}

fn add_procedure(
    procedures: &boxcar::Vec<Procedure>,
    name: PredicateName,
    (position, caller): (Position, Name),
) -> ProcedureRef {
    let number = procedures.push_with(|number| Procedure {
        entry: AtomicUsize::new(0),
        arity: name.arity as usize,
        number: number as u32,
        name,
        position,
        caller,
        profile: Profile::default(),
        counts: Default::default(),
        foreign: OnceLock::new(),
        body: OnceLock::new(),
        companions: Mutex::default(),
    });
    reference_to(&procedures[number])
}

fn add_native(
    procedures: &boxcar::Vec<Procedure>,
    native: &'static Native,
    (position, caller): (Position, Name),
) -> ProcedureRef {
    let procedure = add_procedure(procedures, name_of(native), (position, caller));
    procedure.body.get_or_init(|| Body::Native(native));
    procedure
}

fn add_foreign(
    procedures: &boxcar::Vec<Procedure>,
    name: PredicateName,
    foreign: Foreign,
    place: (Position, Name),
) -> ProcedureRef {
    let procedure = add_procedure(procedures, name, place);
    procedure.foreign.get_or_init(|| foreign);
    procedure.body.get_or_init(|| Body::Native(&crate::foreign::FOREIGN[procedure.arity]));
    procedure
}

fn with_sorted_cases(mut instruction: Instruction) -> Instruction {
    match &mut instruction {
        Instruction::BranchOnConst { cases, .. } => cases.sort_by_key(|(key, _)| key.bits()),
        Instruction::BranchOnFunctor { cases, .. } => {
            cases.sort_by_key(|(key, _)| Word::header_of(key).bits())
        }
        _ => {}
    }
    instruction
}

/// A bit for each of the first arguments that a guard waits for.
fn awaited_arguments(predicate: &Predicate) -> u64 {
    use kl1b::Instruction::*;
    let awaited = predicate.code.iter().filter_map(|instruction| match *instruction {
        Wait { reg }
        | WaitType { reg, .. }
        | WaitAtomic { reg }
        | WaitConst { reg, .. }
        | WaitList { reg }
        | WaitVect { reg, .. }
        | WaitFunctor { reg, .. }
        | SwitchOnType { reg, .. }
        | BranchOnConst { reg, .. }
        | BranchOnFunctor { reg, .. } => Some(reg.0),
        _ => None,
    });
    awaited
        .filter(|&index| index < predicate.name.arity.min(u64::BITS))
        .fold(0, |bits, index| bits | 1 << index)
}

fn closes_goal(instruction: &kl1b::Instruction) -> bool {
    instruction.mnemonic().starts_with("enqueue")
}

#[derive(Default)]
struct Names {
    atoms: Vec<Name>,
    functors: Vec<Name>,
}

impl Linker for Names {
    type Constant = ();
    type Callee = ();
    type Error = Infallible;

    fn constant(&mut self, literal: &Literal) -> Result<(), Infallible> {
        for node in &*literal.0 {
            match node {
                LiteralNode::Atom(name) => self.atoms.push(name.clone()),
                LiteralNode::Functor(name, _) => self.functors.push(name.clone()),
                _ => {}
            }
        }
        Ok(())
    }

    fn functor_name(&mut self, name: &Literal) -> Result<(), Infallible> {
        let first = self.atoms.len();
        self.constant(name).map(|()| self.functors.extend(self.atoms.drain(first..)))
    }

    fn callee(&mut self, _: &PredicateName) -> Result<(), Infallible> {
        Ok(())
    }
}

struct Link<'a> {
    image: &'a Image,
    tables: &'a mut Tables,
    added: &'a FxHashMap<PredicateName, ProcedureRef>,
    module: Name,
    /// That of the instruction being linked.
    position: Position,
}

impl Link<'_> {
    fn code(&mut self, predicate: &Predicate) -> Result<Code, LinkError> {
        let builtin = match &predicate.kind {
            kl1b::Kind::Clauses => None,
            kl1b::Kind::Builtin(goal) => Some(self.constant(goal)?),
        };
        let instructions =
            predicate.code.iter().zip(&predicate.lines).map(|(instruction, &line)| {
                self.position.line = line;
                instruction.link(self).map(with_sorted_cases)
            });
        Ok(Code {
            instructions: instructions.collect::<Result<_, _>>()?,
            lines: predicate.lines[..].into(),
            builtin,
            tallies: predicate.code.iter().map(|_| AtomicU32::new(0)).collect(),
        })
    }

    fn find(&mut self, name: &PredicateName) -> Result<ProcedureRef, LinkError> {
        let found = self.added.get(name).copied().or_else(|| self.image.find_in(self.tables, name));
        found.ok_or_else(|| LinkError::Undefined {
            name: name.clone(),
            position: self.position.clone(),
        })
    }

    fn node(&mut self, node: &LiteralNode, stack: &mut Vec<Word>) -> Result<Word, LinkError> {
        let (atoms, literals) = (&self.image.atoms, &mut self.tables.literals);
        let mut take = |count: u32| stack.split_off(stack.len() - count as usize);
        let array = match node {
            LiteralNode::Integer(value) => return Ok(Word::integer(*value)),
            LiteralNode::Atom(name) => return Ok(Word::atom(atoms.intern(name.as_bytes()))),
            LiteralNode::Predicate(name) => return Ok(Word::predicate(self.find(name)?.number)),
            LiteralNode::Float(value) => return Ok(literals.float(*value).marked()),
            LiteralNode::Cons => return Ok(literals.functor(Atom::DOT, &take(2)).marked()),
            LiteralNode::Functor(name, arity) => {
                return Ok(literals.functor(atoms.intern(name.as_bytes()), &take(*arity)).marked());
            }
            LiteralNode::String(bytes) => literals.string(bytes),
            LiteralNode::Vector(length) => literals.vector(&take(*length)),
        };
        Ok(array.marked())
    }
}

impl Linker for Link<'_> {
    type Constant = Word;
    type Callee = ProcedureRef;
    type Error = LinkError;

    fn constant(&mut self, literal: &Literal) -> Result<Word, LinkError> {
        let (root, elements) = literal.0.split_last().expect("a verified literal has a root");
        let mut stack = Vec::new();
        for node in elements {
            let word = self.node(node, &mut stack)?;
            stack.push(word);
        }
        self.node(root, &mut stack)
    }

    fn callee(&mut self, name: &PredicateName) -> Result<ProcedureRef, LinkError> {
        let procedure = self.find(name)?;
        let (procedures, place) =
            (&self.image.procedures, || (self.position.clone(), self.module.clone()));
        Ok(match (procedure.body.get(), procedure.foreign.get()) {
            (_, Some(foreign)) => add_foreign(procedures, name.clone(), foreign.clone(), place()),
            (Some(Body::Native(native)), _) => add_native(procedures, native, place()),
            _ => procedure,
        })
    }
}
