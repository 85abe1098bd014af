//! What a simulation has counted.

use serde::Serialize;

macro_rules! counters {
    ($($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident),* $(,)? })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
        #[non_exhaustive]
        pub struct $name { $($(#[$field_doc])* pub $field: u64),* }

        impl $name {
            /// Each count with the name of its field.
            pub fn parts(&self) -> Vec<(&'static str, u64)> {
                vec![$((stringify!($field), self.$field)),*]
            }
        }

        impl std::iter::Sum for $name {
            fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
                all.fold(Self::default(), |sum, each| Self { $($field: sum.$field + each.$field),* })
            }
        }
    )*};
}

counters! {
    /// The cycles of executing instructions, by what they went on.
    Executed {
        /// One for each instruction from the cache.
        external,
        /// One for each instruction of a macro body.
        internal,
        /// Lost to taken branches, macro-calls and skips.
        branches,
        interlocks,
        /// Waiting for the floating-point unit.
        coprocessor,
        /// Using the bus to fetch instructions.
        instruction_misses,
        /// Using the bus for data.
        data_misses,
        /// Waiting for the bus.
        bus_contention,
        /// Waiting for another processor's lock.
        lock_contention,
    }

    /// The cycles that the cost table charges for what the runtime has done.
    Charged {
        scheduling,
        /// Refilling free lists.
        allocation,
        /// The unifications, suspensions and resumptions that the macro bodies leave to it.
        slow_paths,
        /// Input and output among them.
        builtins,
        /// Copying, and reference counting.
        collection,
        /// Encoding and decoding packets.
        messages,
    }

    /// What the processors have asked of their caches.
    Accesses {
        /// One for each block that the instruction buffer moves on to.
        instruction_fetches,
        instruction_misses,
        data_accesses,
        /// Those that found no copy of their block.
        data_misses,
        locks,
        /// Those that found the address locked.
        lock_conflicts,
        /// The words that the runtime has read or written, apart from the copying collector.
        runtime_accesses,
        /// The blocks that it found no copy of.
        runtime_misses,
    }

    /// The traffic on a cluster's bus.
    Bus {
        memory_fetches,
        /// From one cache to another.
        transfers,
        invalidations,
        write_backs,
        busy_cycles,
    }

    /// The traffic between clusters.
    Network {
        packets,
        /// With their headers.
        bytes,
        hops,
        /// What the heads of packets have waited for links.
        blocked_cycles,
        busiest_link_cycles,
    }

    /// What has been executed for a predicate, with the macro bodies that it called.
    Work {
        reductions,
        instructions,
        cycles,
        /// Those that were taken.
        macro_calls,
        /// The instructions that read memory, and those that write it.
        loads,
        stores,
        /// The cycles charged for the calls of the runtime that its code has made, apart from `cycles`.
        charged,
    }
}

impl Executed {
    pub fn total(&self) -> u64 {
        self.parts().iter().map(|part| part.1).sum()
    }
}

impl Charged {
    pub fn total(&self) -> u64 {
        self.parts().iter().map(|part| part.1).sum()
    }
}

/// A timeline has at most this many intervals.
const INTERVALS: u64 = 256;

#[derive(Clone, Copy)]
pub(crate) enum Activity {
    Executing,
    InRuntime,
}

/// A processor's activity over time. The intervals grow longer as the run does.
#[derive(Clone, Default)]
pub(crate) struct Timeline {
    shift: u32,
    intervals: Vec<[u64; 2]>,
}

impl Timeline {
    /// Makes the intervals long enough to reach `end`.
    fn stretch(&mut self, end: u64) {
        while end > INTERVALS << self.shift {
            let joined =
                |pair: &[[u64; 2]]| [0, 1].map(|kind| pair.iter().map(|each| each[kind]).sum());
            self.intervals = self.intervals.chunks(2).map(joined).collect();
            self.shift += 1;
        }
    }

    pub fn add(&mut self, activity: Activity, mut from: u64, to: u64) {
        self.stretch(to);
        while from < to {
            let index = (from >> self.shift) as usize;
            let end = to.min((index as u64 + 1) << self.shift);
            if self.intervals.len() <= index {
                self.intervals.resize(index + 1, [0; 2]);
            }
            self.intervals[index][activity as usize] += end - from;
            from = end;
        }
    }

    /// The length of an interval if the longest of all timelines reaches `end`, and those up to `cycles`.
    pub fn sampled(mut self, end: u64, cycles: u64) -> (u64, Vec<[u64; 2]>) {
        self.stretch(end);
        self.intervals.resize(cycles.div_ceil(1 << self.shift) as usize, [0; 2]);
        (1 << self.shift, self.intervals)
    }

    pub fn reach(&self) -> u64 {
        INTERVALS << self.shift
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PeReport {
    pub reductions: u64,
    pub executed: Executed,
    pub charged: Charged,
    /// For each interval of time, the cycles executed and the cycles charged.
    pub activity: Vec<[u64; 2]>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PredicateReport {
    /// `module:name/arity`.
    pub name: String,
    pub work: Work,
    /// How often each of its external instructions has run, in the order of its listing.
    #[serde(skip)]
    pub executions: Vec<u64>,
}

/// Totals over the life of a simulator.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// From the start until the last goal ended.
    pub cycles: u64,
    pub cycle_nanoseconds: u32,
    /// The figures from here on are sums over all processors, or all clusters.
    pub work: Work,
    pub executed: Executed,
    pub charged: Charged,
    pub accesses: Accesses,
    pub bus: Bus,
    pub network: Network,
    pub clusters: usize,
    /// The bytes of external code, the library's included, and of the internal instruction memory.
    pub external_bytes: usize,
    pub internal_bytes: usize,
    /// The length of the intervals of [`PeReport::activity`].
    pub interval_cycles: u64,
    /// Cluster by cluster.
    pub pes: Vec<PeReport>,
    /// Those that have run.
    pub predicates: Vec<PredicateReport>,
}

fn ratio(part: u64, whole: u64) -> f64 {
    if whole == 0 { 0.0 } else { part as f64 / whole as f64 }
}

impl Report {
    pub fn seconds(&self) -> f64 {
        self.cycles as f64 * f64::from(self.cycle_nanoseconds) / 1e9
    }

    pub fn reductions_per_second(&self) -> f64 {
        ratio(self.work.reductions, self.cycles) * 1e9 / f64::from(self.cycle_nanoseconds)
    }

    /// The cycles in which a processor had nothing to do.
    pub fn idle_cycles(&self) -> u64 {
        let idle =
            |pe: &PeReport| self.cycles.saturating_sub(pe.executed.total() + pe.charged.total());
        self.pes.iter().map(idle).sum()
    }

    pub fn instruction_hit_ratio(&self) -> f64 {
        1.0 - ratio(self.accesses.instruction_misses, self.accesses.instruction_fetches)
    }

    pub fn data_hit_ratio(&self) -> f64 {
        1.0 - ratio(self.accesses.data_misses, self.accesses.data_accesses)
    }

    /// The share of the data accesses that take a lock.
    pub fn lock_ratio(&self) -> f64 {
        ratio(self.accesses.locks, self.accesses.data_accesses)
    }

    /// The share of the time in which a bus is in use, on average.
    pub fn bus_load(&self) -> f64 {
        ratio(self.bus.busy_cycles, self.cycles * self.clusters as u64)
    }

    /// The share of the time in which the busiest link is in use.
    pub fn network_load(&self) -> f64 {
        ratio(self.network.busiest_link_cycles, self.cycles)
    }
}
