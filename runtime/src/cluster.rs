//! What the processors on one heap share, and what all the clusters of a machine do.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64};

use parking_lot::{Mutex, MutexGuard, ReentrantMutex};

use crate::abi::Word;
use crate::heap::{Heap, Spares};
use crate::schedule::{Alarm, Reactor, Team};
use crate::shoen::Shoens;
use crate::{Host, ProcedureRef, Settings};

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

pub(crate) struct World {
    pub host: Mutex<Host>,
    pub cancelled: AtomicBool,
    /// Of the current run.
    pub reductions: AtomicU64,
    /// One for each cluster.
    pub alarms: Vec<Alarm>,
}

/// Locks are taken in the order of these fields, after that of the host.
pub(crate) struct Cluster {
    pub number: usize,
    pub world: Arc<World>,
    pub reactor: Mutex<Reactor>,
    pub shoens: Mutex<Shoens>,
    /// For the vectors and strings that have versions.
    pub arrays: ReentrantMutex<()>,
    pub roots: Mutex<Roots>,
    pub heap: Mutex<Heap>,
    pub team: Team,
    pub spares: Spares,
    /// Whether the reactor holds a goal.
    pub has_parked_goals: AtomicBool,
    /// The goals that wait, as of each processor's last slit-check.
    pub suspended: AtomicI64,
    /// The number of collections, by which a processor can tell that its free lists are gone.
    pub epoch: AtomicU64,
}

impl Cluster {
    pub fn new(number: usize, world: Arc<World>, settings: &Settings) -> Self {
        Self {
            number,
            world,
            reactor: Mutex::default(),
            shoens: Mutex::default(),
            arrays: ReentrantMutex::default(),
            roots: Mutex::default(),
            heap: Mutex::new(Heap::new(settings.nursery_bytes())),
            team: Team::new(settings.pes),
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
        &self.world.alarms[self.number]
    }
}
