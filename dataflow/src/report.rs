//! What a run of the machine has done.

use std::collections::BTreeMap;

use serde::Serialize;

#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Traffic {
    pub packets: u64,
    /// Those that only change a reference count.
    pub counting_packets: u64,
}

/// The most that has been in use at one time.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Peaks {
    /// In the fullest module.
    pub matching_entries: u64,
    pub queued_packets: u64,
    /// In the whole machine. A process counts from its call, also while it is held back.
    pub processes: u64,
    pub cells: u64,
}

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Report {
    pub pes: usize,
    pub memories: usize,
    pub cycles: u64,
    pub cycle_nanoseconds: u32,
    pub solutions: u64,
    /// The calls of definitions, which `--max-reductions` limits.
    pub calls: u64,
    pub processes: u64,
    pub instructions: u64,
    pub instructions_by_kind: BTreeMap<&'static str, u64>,
    /// The packets that filters have absorbed, and the reads that came before their write.
    pub filtered_packets: u64,
    pub deferred_reads: u64,
    /// For each kind of unit, the share of the time that one was busy, in the mean.
    pub use_of_units: BTreeMap<&'static str, f64>,
    /// For each network.
    pub traffic: BTreeMap<&'static str, Traffic>,
    pub peaks: Peaks,
    /// How many APUs were busy in the mean, in each interval of `interval_cycles`.
    pub parallelism: Vec<f64>,
    pub interval_cycles: u64,
    pub apus: usize,
}

impl Report {
    /// Of simulated time.
    pub fn seconds(&self) -> f64 {
        self.cycles as f64 * f64::from(self.cycle_nanoseconds) / 1e9
    }

    /// The share of all networks' packets that only change a reference count.
    pub fn counting_share(&self) -> f64 {
        let sum = |count: fn(&Traffic) -> u64| self.traffic.values().map(count).sum::<u64>();
        sum(|each| each.counting_packets) as f64 / sum(|each| each.packets).max(1) as f64
    }
}
