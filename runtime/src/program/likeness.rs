//! Two images of one program: telling whether they are alike, and carrying things from one to the other.

use std::hash::{Hash, Hasher};

use rustc_hash::{FxHashMap, FxHasher};

use super::{Image, Instruction, ProcedureRef, Role};
use crate::abi::{Atom, Word};

fn callees(procedure: &ProcedureRef) -> impl Iterator<Item = ProcedureRef> {
    procedure.code().into_iter().flat_map(|code| &code.instructions).filter_map(
        |each| match *each {
            Instruction::CreateGoal { callee } | Instruction::Execute { callee } => Some(callee),
            _ => None,
        },
    )
}

impl Image {
    /// A hash of what host code names by number: the atoms, the procedures and the places of literals.
    pub fn fingerprint(&self) -> u64 {
        let mut hasher = FxHasher::default();
        (0..self.atoms.count()).for_each(|atom| self.atoms.hash(Atom(atom)).hash(&mut hasher));
        for procedure in self.procedures() {
            let native = procedure.native().map(|native| (native.module, native.name));
            (&procedure.name, native).hash(&mut hasher);
        }
        self.tables().literals.extent().hash(&mut hasher);
        hasher.finish()
    }

    /// A number for a literal that is a pointer, which is the same in every image with this fingerprint.
    pub fn place_of_literal(&self, literal: Word) -> Option<u64> {
        self.tables().literals.place_of(literal.bits())
    }

    pub fn literal_at(&self, place: u64) -> Option<Word> {
        self.tables().literals.address_at(place).map(Word::from_bits)
    }

    /// Gives each procedure the profile of its counterpart in `trained`, an image that has the same
    /// predicates and has run.
    pub fn copy_profile(&self, trained: &Self) {
        let own =
            self.procedures().filter(|each| each.role() == Role::Program && each.code().is_some());
        let mut pending: Vec<_> =
            own.filter_map(|each| Some((trained.find(&each.name)?, each))).collect();
        let mut counterparts = FxHashMap::default();
        while let Some((old, new)) = pending.pop() {
            if counterparts.insert(old, new).is_none() {
                pending.extend(callees(&old).zip(callees(&new)));
            }
        }
        for (old, new) in &counterparts {
            new.profile.copy_counts(&old.profile);
            old.targets()
                .filter_map(|each| counterparts.get(&each))
                .for_each(|&each| new.note_target(each));
            if let Some((old, new)) = old.code().zip(new.code()) {
                (0..old.instructions.len()).for_each(|at| new.set_tally(at, old.tally(at)));
            }
        }
    }
}
