//! What the processors on one heap share, and what all the clusters of a process do.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::team::Team;
use super::{Settings, Threads, Tuning};
use crate::abi::{Goal, ShoenId, Word};
use crate::goals::{Above, Goals, Meter, Outcome, Site};
use crate::heap::{Heap, Policy};
use crate::io::{Alarms, Host, Outside};
use crate::library::Surroundings;
use crate::network::{Cycles, Port, Transport};
use crate::program::Image;
use crate::shoen::Shoens;
use crate::term::VersionLock;

/// What the clusters of one process share.
pub(super) struct World {
    pub host: Arc<Mutex<Host>>,
    /// What runs the processors, if they are simulated.
    pub threads: Option<Arc<dyn Threads>>,
    pub tuning: Tuning,
    /// The numbers of the clusters in this process.
    pub clusters: Range<usize>,
    pub has_other_processes: bool,
    /// Whether there are more clusters than cores, so that one that spins holds another up.
    pub is_crowded: bool,
    pub meter: Arc<Meter>,
    pub alarms: Arc<Alarms>,
    outcome: Mutex<Option<Outcome>>,
    teams: Vec<Arc<Team>>,
    origin: Instant,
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
            host: Arc::new(Mutex::new(host)),
            alarms: Arc::new(Alarms::new(clusters.clone())),
            teams: (0..clusters.len()).map(team).collect(),
            tuning: threads.as_ref().map_or_else(Tuning::default, |threads| threads.tuning()),
            threads,
            has_other_processes: settings.clusters > clusters.len(),
            clusters,
            is_crowded: settings.clusters > 1 && settings.clusters > cores(),
            meter: Arc::default(),
            outcome: Mutex::default(),
            origin: Instant::now(),
        }
    }

    /// The time of the running processor, real or simulated.
    pub fn now(&self) -> Duration {
        match &self.threads {
            Some(threads) => Duration::from_micros(threads.now_micros()),
            None => self.origin.elapsed(),
        }
    }

    /// Ends the run. The first outcome counts.
    pub fn halt(&self, outcome: Outcome) {
        self.outcome.lock().get_or_insert(outcome);
        self.teams.iter().for_each(|team| team.halt());
        self.clusters.clone().for_each(|number| self.alarms.announce_packet(number));
    }

    /// The outcome that the run was halted with, if it was.
    pub fn take_outcome(&self) -> Option<Outcome> {
        self.outcome.lock().take()
    }
}

/// The layers of one cluster. A processor that runs beside others takes their locks in the order of
/// these fields, after the host's.
pub(super) struct Cluster {
    pub number: usize,
    pub world: Arc<World>,
    /// Its part in the protocol, if there are other clusters.
    pub port: Option<Arc<Port>>,
    pub outside: Arc<Outside>,
    pub shoens: Arc<Shoens>,
    pub versions: VersionLock,
    /// The outputs that the machine's caller will read. They are roots.
    pub held: Mutex<Vec<Word>>,
    pub surroundings: Surroundings,
    pub heap: Arc<Heap>,
    pub team: Arc<Team>,
}

impl Cluster {
    pub fn new(
        number: usize,
        world: Arc<World>,
        transport: Option<Box<dyn Transport>>,
        image: &Arc<Image>,
        settings: &Settings,
    ) -> Self {
        let &Settings { clusters, weight_unit, collector, audit, pes, .. } = settings;
        let outside = Arc::new(Outside::new(world.host.clone(), world.alarms.clone(), number));
        let accounts = [image.atoms.account().clone(), world.host.lock().account().clone()];
        let policy = Policy {
            collector,
            audit,
            initial_bytes: settings.initial_heap,
            max_bytes: settings.max_heap,
            pes,
            slab_alignment: world.tuning.slab_alignment.max(align_of::<Word>()),
        };
        let heap = Arc::new(Heap::new(policy, accounts));
        let port = transport.map(|transport| {
            let node = number as u32;
            Arc::new(Port::new(
                transport,
                node,
                clusters,
                weight_unit,
                Cycles::new(
                    settings.initial_heap,
                    settings.max_heap,
                    settings.exports_per_snapshot,
                ),
                outside.clone(),
                heap.account(),
            ))
        });
        let shoens = match &port {
            Some(port) => port.shoens().clone(),
            None => Arc::new(Shoens::new(number as u32, None, heap.account())),
        };
        let team = world.teams[number - world.clusters.start].clone();
        let watched = team.clone();
        Self {
            number,
            surroundings: Surroundings::new(
                image.clone(),
                shoens.clone(),
                outside.clone(),
                port.clone(),
                (number, clusters),
                (settings.is_alone(), settings.shuffle.is_some()),
                Box::new(move || watched.has_idle()),
            ),
            team,
            world,
            port,
            outside,
            shoens,
            versions: VersionLock::new(settings.pes),
            held: Mutex::default(),
            heap,
        }
    }

    pub fn port(&self) -> &Port {
        self.port.as_ref().expect("only a cluster among others takes part in the protocol")
    }

    /// The port, if the other clusters take part in this run.
    #[inline]
    pub fn open_port(&self) -> Option<&Port> {
        self.port.as_deref().filter(|port| port.is_open())
    }
}

impl Above for Cluster {
    unsafe fn unify_special(&self, goals: &mut Goals, left: Word, right: Word, site: Site) -> bool {
        self.port().with(goals).unify_special(left, right, site)
    }

    unsafe fn hook_on_special(&self, goals: &mut Goals, variable: Word, first: Goal) {
        self.port().with(goals).hook_on_special(variable, first);
    }

    fn count_in_shoen(&self, shoen: ShoenId, tokens: i64, suspended: i64) {
        self.shoens.count(shoen, tokens, suspended);
    }

    unsafe fn clean_up(&self, goal: Goal) {
        self.surroundings.clean_up(goal);
    }

    fn alert(&self) {
        self.team.alert();
    }
}
