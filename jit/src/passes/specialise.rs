//! Specialisation on what the interpreter saw before the predicate became hot: which clauses are
//! likely, which structures are unshared, and whether the predicate is a *process*, one whose goals
//! suspend all the time.

use kl1_runtime::{Misses, ProcedureRef};

use crate::ir::{Clause, End, Node, Predicate, Var};
use crate::options::{Pass, Passes};

/// What happens less often than once in this many times is laid out of line.
const RARE: u64 = 16;
/// A branch is hard to predict if it goes each way at least once in this many times.
const MIXED: u64 = 6;
/// What has not happened in this many goals is taken to be rare.
const TELLING_GOALS: u32 = 50;
/// With fewer goals than this to each suspension, a predicate does not loop for long.
const GOALS_PER_SUSPENSION: u32 = 4;

/// Whether goals of `procedure` suspend often enough to be worth inline code for that.
pub(crate) fn is_process(procedure: ProcedureRef, passes: Passes) -> bool {
    passes.has(Pass::Specialise) && procedure.profile.is_process()
}

/// Whether `procedure` has been seen to wait for about every message.
pub(crate) fn keeps_waiting(procedure: ProcedureRef, passes: Passes) -> bool {
    let profile = &procedure.profile;
    passes.has(Pass::Specialise)
        && profile.goals() > 0
        && profile.suspensions().saturating_mul(GOALS_PER_SUSPENSION) >= profile.goals()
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

    /// Whether the profile is heeded.
    pub fn is_used(self) -> bool {
        self.is_used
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

    /// How often the interpreter has committed to `clause`.
    pub fn commits(self, clause: &Clause) -> u64 {
        self.tally(clause.commit)
    }

    /// What the tests of `var` have not passed on. With too little of a profile that may be anything.
    pub fn misses(self, var: Var) -> Misses {
        let procedure = self.predicate.procedure;
        let code =
            procedure.code().filter(|_| self.is_used && procedure.profile.goals() >= TELLING_GOALS);
        code.zip(self.predicate.probes.get(&var)).map_or(Misses::ANY, |(code, probes)| {
            probes.iter().fold(Misses::default(), |all, &at| all.union(code.misses(at)))
        })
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

    /// Whether a structure that `clause` consumes has been seen to be shared about as often as not.
    pub fn is_sharing_mixed(self, clause: &Clause, structure: Var) -> bool {
        let collect = clause.collects.iter().find(|(var, _)| *var == structure);
        let (all, on) = (self.commits(clause), collect.map_or(0, |&(_, at)| self.tally(at)));
        all >= TELLING_GOALS.into() && on.min(all.saturating_sub(on)) * MIXED >= all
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
