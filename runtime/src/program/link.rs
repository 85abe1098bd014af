//! Verifying KL1-B, and resolving its literals and callees.

use kl1b::{Linker, Literal, LiteralNode, Predicate, PredicateName, Program};
use rustc_hash::FxHashMap;

use super::atom_order::number_atoms;
use super::image::Tables;
use super::procedure::{Origin, Role};
use super::{Code, Collector, Image, Instruction, Position, ProcedureRef};
use crate::abi::{Atom, Store, Word};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LinkError {
    #[error("{position}: {name} is not defined")]
    Undefined { name: PredicateName, position: Position },
    #[error("{position}: {name} is defined twice")]
    Duplicate { name: PredicateName, position: Position },
    #[error("{position}: the code of {name} is not valid: {message}")]
    Invalid { name: PredicateName, position: Position, message: String },
}

impl Image {
    /// Verifies and links `program`, whose calls go to itself, to what was loaded before it, or to
    /// native predicates. After an error, none of it can be called.
    pub fn load(&self, program: &Program) -> Result<(), LinkError> {
        self.load_with_library(program, program.predicates.len())
    }

    /// Like [`Self::load`], where the predicates after the first `own` are the library's.
    pub fn load_with_library(&self, program: &Program, own: usize) -> Result<(), LinkError> {
        for predicate in &program.predicates {
            kl1b::verify(predicate).map_err(|error| LinkError::Invalid {
                name: predicate.name.clone(),
                position: Position { file: predicate.file.clone(), line: predicate.line },
                message: error.to_string(),
            })?;
        }
        // SAFETY: it has just been verified.
        unsafe { self.load_verified(program, own) }
    }

    /// [`Self::load_with_library`] without the verifier.
    ///
    /// # Safety
    /// Every predicate must be one that the verifier accepts.
    pub unsafe fn load_verified(&self, program: &Program, own: usize) -> Result<(), LinkError> {
        let mut tables = self.tables();
        let mut added = FxHashMap::default();
        program
            .predicates
            .chunk_by(|one, other| one.name.module == other.name.module)
            .for_each(|module| number_atoms(&self.atoms, module));
        for (index, predicate) in program.predicates.iter().enumerate() {
            let name = predicate.name.clone();
            let position = |line| Position { file: predicate.file.clone(), line };
            if tables.procedures.contains_key(&name) || added.contains_key(&name) {
                return Err(LinkError::Duplicate { name, position: position(predicate.line) });
            }
            let origin = Origin {
                position: position(predicate.line),
                module: name.module.clone(),
                role: if index < own { Role::Program } else { Role::Library },
                anchor: None,
            };
            let procedure = self.add(name.clone(), origin, None, None);
            procedure.tier.set_budget((self.budget)(predicate));
            procedure.profile.set_awaits(awaited_arguments(predicate));
            added.insert(name, procedure);
        }
        let mut heads = Vec::new();
        let builtins = self.inlines_builtins.then(|| kl1b::Builtins::of(program));
        for predicate in &program.predicates {
            let inlined = builtins.as_ref().and_then(|builtins| builtins.inline(predicate));
            let predicate = inlined.as_ref().unwrap_or(predicate);
            let counted = (self.collector == Collector::Lrc).then(|| predicate.with_counts());
            let procedure = added[&predicate.name];
            let (tables, heads, origin) = (&mut *tables, &mut heads, procedure.origin());
            let code = Link { image: self, tables, added: &added, heads, origin }
                .code(counted.as_ref().unwrap_or(predicate))?;
            procedure.set_code(code);
        }
        heads.into_iter().for_each(|(original, head)| self.complete_instance(original, head));
        tables.modules.extend(added.keys().map(|name| name.module.clone()));
        tables.procedures.extend(added);
        Ok(())
    }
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
    let awaited = predicate.code.iter().filter_map(|instruction| Some(instruction.awaited()?.0));
    awaited
        .filter(|&index| index < predicate.name.arity.min(u64::BITS))
        .fold(0, |bits, index| bits | 1 << index)
}

struct Link<'a> {
    image: &'a Image,
    tables: &'a mut Tables,
    added: &'a FxHashMap<PredicateName, ProcedureRef>,
    /// Each library predicate that is called, and its head, which gets code once all is linked.
    heads: &'a mut Vec<(ProcedureRef, ProcedureRef)>,
    /// Where the instruction that is being linked is written.
    origin: Origin,
}

impl Link<'_> {
    fn code(&mut self, predicate: &Predicate) -> Result<Code, LinkError> {
        let builtin = match &predicate.kind {
            kl1b::Kind::Clauses => None,
            kl1b::Kind::Builtin(goal) => Some(self.constant(goal)?),
        };
        let instructions =
            predicate.code.iter().zip(&predicate.lines).map(|(instruction, &line)| {
                self.origin.position.line = line;
                instruction.link(self).map(with_sorted_cases)
            });
        Ok(Code::new(instructions.collect::<Result<_, _>>()?, predicate.lines[..].into(), builtin))
    }

    fn find(&mut self, name: &PredicateName) -> Result<ProcedureRef, LinkError> {
        let found = self.added.get(name).copied().or_else(|| self.image.find_in(self.tables, name));
        found.ok_or_else(|| LinkError::Undefined {
            name: name.clone(),
            position: self.origin.position.clone(),
        })
    }

    /// Builds one node of a literal, whose elements it takes off `stack`.
    fn node(&mut self, node: &LiteralNode, stack: &mut Vec<Word>) -> Result<Word, LinkError> {
        let (atoms, literals) = (&self.image.atoms, &mut self.tables.literals);
        let mut take = |count: u32| stack.split_off(stack.len() - count as usize);
        // SAFETY: the stack holds only literals, which are marked and are never reclaimed.
        let structure = unsafe {
            match node {
                LiteralNode::Integer(value) => return Ok(Word::integer(*value)),
                LiteralNode::Atom(name) => return Ok(Word::atom(atoms.intern(name.as_bytes()))),
                LiteralNode::Predicate(name) => {
                    return Ok(Word::predicate(self.find(name)?.number));
                }
                LiteralNode::Float(value) => literals.float(*value),
                LiteralNode::Cons => literals.functor(Atom::DOT, &take(2)),
                LiteralNode::Functor(name, arity) => {
                    literals.functor(atoms.intern(name.as_bytes()), &take(*arity))
                }
                LiteralNode::String(bytes) => literals.string(bytes),
                LiteralNode::Vector(length) => literals.vector(&take(*length)),
            }
        };
        Ok(structure.marked())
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

    /// Each call of a native, and each of the library by the program, gets a procedure of its own,
    /// so that its faults name the caller's line.
    fn callee(&mut self, name: &PredicateName) -> Result<ProcedureRef, LinkError> {
        let procedure = self.find(name)?;
        if procedure.native().is_some() {
            return Ok(self.image.copy(procedure, Origin { anchor: None, ..self.origin.clone() }));
        } else if procedure.role() != Role::Library || self.origin.role == Role::Library {
            return Ok(procedure);
        }
        let head = self.image.copy(procedure, Origin { role: Role::Head, ..self.origin.clone() });
        self.heads.push((procedure, head));
        Ok(head)
    }
}
