//! Specialisation on what the interpreter saw before the predicate became hot: which clauses are
//! likely, which structures are unshared, and whether the predicate is a *process*, one whose goals
//! suspend all the time.

use kl1_runtime::ProcedureRef;

use crate::ir::{Clause, End, Node, Predicate, Var};
use crate::options::{Pass, Passes};

/// What happens less often than once in this many times is laid out of line.
const RARE: u64 = 16;

/// Whether goals of `procedure` suspend often enough to be worth inline code for that.
pub(crate) fn is_process(procedure: ProcedureRef, passes: Passes) -> bool {
    passes.has(Pass::Specialise) && procedure.profile.is_process()
}

/// How often a branch is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Odds {
    Rare,
    Unlikely,
    Likely,
    Usual,
}

impl Odds {
    pub fn of(taken: u64, not_taken: u64) -> Self {
        match () {
            () if taken * RARE < not_taken => Self::Rare,
            () if taken < not_taken => Self::Unlikely,
            () if not_taken * RARE < taken => Self::Usual,
            () => Self::Likely,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Rare => "rare",
            Self::Unlikely => "unlikely",
            Self::Likely => "likely",
            Self::Usual => "usual",
        }
    }
}

/// How often each part of a predicate is expected to run, from its profile if the pass is on.
#[derive(Clone, Copy)]
pub(crate) struct Weights<'p> {
    predicate: &'p Predicate,
    is_used: bool,
}

impl<'p> Weights<'p> {
    pub fn new(predicate: &'p Predicate, passes: Passes) -> Self {
        Self { predicate, is_used: passes.has(Pass::Specialise) }
    }

    /// The estimates that would be used without a profile. A listing shows where they differ.
    pub fn unprofiled(self) -> Self {
        Self { is_used: false, ..self }
    }

    fn tally(self, at: usize) -> u64 {
        self.predicate
            .procedure
            .code()
            .filter(|_| self.is_used)
            .map_or(0, |code| code.tally(at).into())
    }

    /// How often `node` commits. Without a profile, a clause that makes a call counts as the
    /// likelier.
    pub fn of(self, node: &Node) -> u64 {
        match node.end {
            End::Commit(index) => {
                let clause = &self.predicate.clauses[index];
                self.tally(clause.commit) + 1 + u64::from(clause.calls().next().is_some())
            }
            _ => node.children().map(|child| self.of(child)).sum(),
        }
    }

    /// The odds that `node` commits, and none of the `later` alternatives.
    pub fn odds<'n>(self, node: &Node, later: impl Iterator<Item = &'n Node>) -> Odds {
        Odds::of(self.of(node), later.map(|node| self.of(node)).sum())
    }

    /// The odds that a structure which `clause` consumes has its MRB off, so that its cell is
    /// reclaimed.
    pub fn only_path(self, clause: &Clause, structure: Var) -> Odds {
        let collect = clause.collects.iter().find(|(var, _)| *var == structure);
        let on = collect.map(|&(_, at)| self.tally(at));
        on.map_or(Odds::Likely, |on| {
            Odds::of(self.tally(clause.commit).saturating_sub(on) + 1, on + 1)
        })
    }
}
