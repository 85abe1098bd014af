//! What an engine has counted.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use kl1_runtime::MESSAGE_KINDS;

use crate::Engine;

/// Totals over the life of an engine.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Statistics {
    /// Commitments to a clause.
    pub reductions: u64,
    pub suspensions: u64,
    /// Cells reclaimed or reused without a collection. See [`Config::count_reclaimed`](crate::Config::count_reclaimed).
    pub reclaimed: u64,
    /// Cells that were taken from new memory, for want of reclaimed ones.
    pub fresh_cells: u64,
    /// Under LRC and an audit, the most RC cells at once whose count was above their references.
    pub pinned_cells: u64,
    /// Copying collections.
    pub collections: u64,
    /// In bytes.
    pub peak_heap: usize,
    /// From source to KL1-B.
    pub compile_time: Duration,
    /// From KL1-B to host code, on whichever thread.
    pub jit_time: Duration,
    /// Running, with collections but without the time for which goals have waited for host code.
    pub run_time: Duration,
    pub collection_time: Duration,
    /// The longest collection.
    pub longest_pause: Duration,
    /// Cluster by cluster.
    pub pes: Vec<PeStatistics>,
    /// Between clusters, by kind. Empty on one cluster.
    pub traffic: Vec<Traffic>,
    /// The entries of the export tables at the end of the last run.
    pub exports_left: u64,
    /// What has run and could not be compiled to host code, and so was interpreted.
    pub interpreted: Vec<Interpreted>,
}

/// Code that the JIT has left to the interpreter.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Interpreted {
    /// The predicate as `module:name/arity`, or `None` for all that was not yet compiled.
    pub predicate: Option<String>,
    pub reason: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    pub kind: &'static str,
    pub messages: u64,
    pub bytes: u64,
}

/// The share of one processing element.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeStatistics {
    pub reductions: u64,
    pub suspensions: u64,
    /// How often it gave goals to another.
    pub handovers: u64,
}

/// A line of a profile.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PredicateStatistics {
    /// As `module:name/arity`.
    pub name: String,
    pub file: String,
    pub line: u32,
    pub reductions: u64,
    pub suspensions: u64,
}

impl Engine {
    /// The predicates that have run in this process, with the most reductions first. A built-in goal
    /// that has waited has a line of its own. Empty without [`Config::profile`](crate::Config::profile).
    pub fn profile(&self) -> Vec<PredicateStatistics> {
        let line = |procedure: kl1_runtime::ProcedureRef| PredicateStatistics {
            name: match procedure.code().and_then(|code| code.builtin) {
                Some(_) => "built-in".into(),
                None => procedure.name.to_string(),
            },
            file: procedure.position.file.to_string(),
            line: procedure.position.line,
            reductions: procedure.counts.reductions.load(Relaxed),
            suspensions: procedure.counts.suspensions.load(Relaxed),
        };
        let has_run = |procedure: &kl1_runtime::ProcedureRef| {
            procedure.counts.reductions.load(Relaxed) + procedure.counts.suspensions.load(Relaxed)
                > 0
        };
        let mut lines: Vec<_> = self.image.procedures().filter(has_run).map(line).collect();
        lines.sort_by_key(|line| std::cmp::Reverse((line.reductions, line.suspensions)));
        lines
    }

    pub fn statistics(&mut self) -> Statistics {
        let (each, (jit_time, stalled)) = (self.machine.statistics(), self.cache.compile_times());
        let refusals = self.cache.refusals().into_iter().map(|(name, reason)| (Some(name), reason));
        let total = |figure: fn(&kl1_runtime::Statistics) -> u64| each.iter().map(figure).sum();
        let share = |counts: &kl1_runtime::Statistics| PeStatistics {
            reductions: counts.reductions,
            suspensions: counts.suspensions,
            handovers: counts.handovers,
        };
        let traffic = |(index, kind): (usize, &'static str)| Traffic {
            kind,
            messages: each.iter().map(|counts| counts.traffic[index].0).sum(),
            bytes: each.iter().map(|counts| counts.traffic[index].1).sum(),
        };
        Statistics {
            reductions: total(|counts| counts.reductions),
            suspensions: total(|counts| counts.suspensions),
            reclaimed: total(|counts| counts.reclaimed),
            fresh_cells: total(|counts| counts.fresh_cells),
            pinned_cells: total(|counts| counts.pinned_cells),
            longest_pause: each.iter().map(|counts| counts.longest_pause).max().unwrap_or_default(),
            collections: total(|counts| counts.collections),
            peak_heap: each.iter().map(|counts| counts.peak_heap).sum(),
            compile_time: self.compile_time,
            jit_time,
            interpreted: refusals
                .chain(self.jit_failure().map(|reason| (None, reason)))
                .map(|(predicate, reason)| Interpreted { predicate, reason })
                .collect(),
            run_time: self.run_time.saturating_sub(stalled),
            collection_time: each.iter().map(|counts| counts.collection_time).sum(),
            pes: each.iter().map(share).collect(),
            traffic: MESSAGE_KINDS
                .into_iter()
                .enumerate()
                .filter(|_| self.config.settings.clusters > 1)
                .map(traffic)
                .collect(),
            exports_left: total(|counts| counts.exports_left),
        }
    }
}
