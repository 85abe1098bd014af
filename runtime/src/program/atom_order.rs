//! The order in which atoms get their numbers, which is their standard order.
//!
//! The language leaves that order open, but what programs print depends on it, so atoms are numbered
//! as in KLIC: first the names that its library knows, then those of each module as it is loaded, and
//! then those that are made at run time.

use std::convert::Infallible;
use std::sync::LazyLock;

use kl1b::Instruction::CreateGoal;
use kl1b::{Effect, Linker, Literal, LiteralNode, Name, Phase, Predicate, PredicateName};
use rustc_hash::FxHashMap;

use super::Atoms;

/// The atoms that [`Atom`](crate::abi::Atom) names, the one that shows what is no term, and the rest.
pub(super) const FIRST_ATOMS: &str = concat!("[] . $ $internal ", include_str!("first_atoms.txt"));

/// Words of KLIC's manual that it was seen to number before the other new names of a module.
const EARLY_WORDS: &str = include_str!("early_words.txt");

fn rank_in_module(name: &Name) -> usize {
    static RANKS: LazyLock<FxHashMap<&[u8], usize>> = LazyLock::new(|| {
        EARLY_WORDS.split_ascii_whitespace().map(str::as_bytes).zip(0..).collect()
    });
    RANKS.get(name.as_bytes()).copied().unwrap_or(usize::MAX)
}

fn ends_body(instruction: &kl1b::Instruction) -> bool {
    instruction.phase() == Phase::Body && instruction.has(Effect::EndsPath)
}

/// Numbers the new names of a module. Its atoms come before the names of its functors.
pub(super) fn number_atoms(atoms: &Atoms, module: &[Predicate]) {
    let mut names = Names::default();
    for code in module.iter().map(|predicate| &predicate.code) {
        // A body prepares its goals from the last to the first.
        let mut goals = Vec::new();
        for part in code
            .chunk_by(|one, next| !one.has(Effect::Enqueues) && !matches!(next, CreateGoal { .. }))
        {
            let mut visit = |part: &[kl1b::Instruction]| {
                part.iter().for_each(|instruction| _ = instruction.link(&mut names))
            };
            match part.iter().position(ends_body) {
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
    names.atoms.sort_by_cached_key(rank_in_module);
    names.functors.sort_by_cached_key(rank_in_module);
    names
        .atoms
        .iter()
        .chain(&names.functors)
        .for_each(|name| _ = atoms.intern_in_code(name.as_bytes()));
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
