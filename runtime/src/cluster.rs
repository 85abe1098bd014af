//! What the processors on one heap share, and what all the clusters of a machine do.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::SeqCst, fence};

use parking_lot::{Mutex, MutexGuard, ReentrantMutex};

use crate::abi::Word;
use crate::heap::{Heap, Spares};
use crate::network::Port;
use crate::schedule::{Alarm, Reactor, Team};
use crate::shoen::Shoens;
use crate::{Host, Outcome, ProcedureRef, Settings, Threads};

/// Terms that Rust code keeps across reductions.
#[derive(Default)]
pub struct Roots {
    /// Those of the engine's caller.
    pub held: Vec<Word>,
    /// The goal to run after the program.
    pub(crate) postmortem: Option<(ProcedureRef, Vec<Word>)>,
}

impl Roots {
    pub(crate) fn words(&mut self) -> impl Iterator<Item = &mut Word> {
        self.held.iter_mut().chain(self.postmortem.iter_mut().flat_map(|(_, arguments)| arguments))
    }
}

/// What the clusters of one process share.
pub(crate) struct World {
    pub host: Mutex<Host>,
    pub threads: Option<Arc<dyn Threads>>,
    /// The numbers of those in this process, and how many there are in all.
    pub clusters: Range<usize>,
    all_clusters: usize,
    /// Whether there are more clusters than cores, so that one that spins holds another up.
    pub is_crowded: bool,
    pub cancelled: AtomicBool,
    /// Of the current run.
    pub reductions: AtomicU64,
    /// Of all its clusters.
    pub collections: AtomicU64,
    pub outcome: Mutex<Option<Outcome>>,
    /// One of each for each cluster.
    pub alarms: Vec<Alarm>,
    teams: Vec<Arc<Team>>,
}

impl World {
    pub fn new(
        host: Host,
        settings: &Settings,
        clusters: Range<usize>,
        threads: Option<Arc<dyn Threads>>,
    ) -> Self {
        let team = |index| {
            Arc::new(Team::new(
                settings.pes,
                threads.clone().map(|threads| (threads, index * settings.pes)),
            ))
        };
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            host: Mutex::new(host),
            alarms: clusters.clone().map(|_| Alarm::default()).collect(),
            teams: (0..clusters.len()).map(team).collect(),
            threads,
            clusters,
            all_clusters: settings.clusters,
            is_crowded: settings.clusters > 1 && settings.clusters > cores(),
            cancelled: AtomicBool::new(false),
            reductions: AtomicU64::new(0),
            collections: AtomicU64::new(0),
            outcome: Mutex::default(),
        }
    }

    pub fn has_other_processes(&self) -> bool {
        self.all_clusters > self.clusters.len()
    }

    /// Wakes a cluster that waits for packets, if it is in this process.
    pub fn wake_cluster(&self, number: usize) {
        fence(SeqCst);
        if let Some(alarm) = self.alarms.get(number.wrapping_sub(self.clusters.start))
            && alarm.is_armed.load(SeqCst)
            && self.threads.is_none()
        {
            alarm.ring();
        }
    }

    /// Ends the run. The first outcome counts.
    pub fn halt(&self, outcome: Outcome) {
        self.outcome.lock().get_or_insert(outcome);
        self.teams.iter().for_each(|team| team.halt());
        self.clusters.clone().for_each(|number| self.wake_cluster(number));
    }
}

/// Locks are taken in the order of these fields, after that of the host.
pub(crate) struct Cluster {
    pub number: usize,
    pub world: Arc<World>,
    /// If there are other clusters.
    pub port: Option<Port>,
    pub reactor: Mutex<Reactor>,
    pub shoens: Mutex<Shoens>,
    /// For the vectors and strings that have versions.
    pub arrays: ReentrantMutex<()>,
    pub roots: Mutex<Roots>,
    pub heap: Mutex<Heap>,
    pub team: Arc<Team>,
    pub spares: Spares,
    /// Whether the reactor holds a goal.
    pub has_parked_goals: AtomicBool,
    /// The goals that wait, as of each processor's last slit-check.
    pub suspended: AtomicI64,
    /// The number of collections, by which a processor can tell that its free lists are gone.
    pub epoch: AtomicU64,
}

impl Cluster {
    pub fn new(number: usize, world: Arc<World>, port: Option<Port>, settings: &Settings) -> Self {
        Self {
            number,
            team: world.teams[number - world.clusters.start].clone(),
            world,
            port,
            reactor: Mutex::default(),
            shoens: Mutex::default(),
            arrays: ReentrantMutex::default(),
            roots: Mutex::default(),
            heap: Mutex::new(Heap::new(settings.nursery_bytes())),
            spares: Spares::default(),
            has_parked_goals: AtomicBool::new(false),
            suspended: AtomicI64::new(0),
            epoch: AtomicU64::new(0),
        }
    }

    pub fn heap(&self) -> MutexGuard<'_, Heap> {
        self.heap.lock()
    }

    pub fn host(&self) -> MutexGuard<'_, Host> {
        self.world.host.lock()
    }

    pub fn alarm(&self) -> &Alarm {
        &self.world.alarms[self.number - self.world.clusters.start]
    }

    pub fn port(&self) -> &Port {
        self.port.as_ref().expect("only a cluster among others takes part in the protocol")
    }
}
