//! A processing element, which composes the layers.

use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::Arc;
use std::time::Instant;

use super::cluster::Cluster;
use super::{Settings, Statistics, packets, pause, schedule, share};
use crate::abi::{Context, Goal};
use crate::goals::{self, Goals, Limits};
use crate::heap::Allocator;
use crate::program::Image;
use crate::term::Builder;

/// Runs goals. The scheduler calls it again and again, and handles every event in between.
///
/// # Safety
/// It must not move or swap the processor, or any of the layers that that dereferences to.
pub unsafe trait Engine {
    /// Reduces goals from the top of the ready-goal stack until it is empty, a slit-check is due,
    /// or the top goal is left to another engine. On return, every goal is in a record.
    fn run(&mut self, processor: &mut Processor);

    /// Is called when the processor has served a run, on its thread.
    fn end_run(&mut self, _processor: &mut Processor) {}
}

/// A processing element. It dereferences to its [`Goals`], those to their [`Builder`], and that to
/// its [`Allocator`]. Each is the first field of the one before, so all have the context's address.
#[repr(C)]
pub struct Processor {
    pub(super) goals: Goals,
    pub(super) cluster: Arc<Cluster>,
    /// Its *seat*: its number in the cluster.
    pub(super) seat: usize,
    pub(super) settings: Settings,
    /// The figures that no lower layer keeps.
    pub(super) statistics: Statistics,
    pub(super) pace: schedule::Pace,
    pub(super) pauses: pause::Pauses,
    pub(super) sharing: share::Sharing,
    pub(super) mail: packets::Mail,
    /// The source of random slices and handovers, if scheduling is shuffled.
    pub(super) shuffle: Option<fastrand::Rng>,
    /// When a goal first tried to end the run.
    pub(super) ending_since: Option<Instant>,
    /// How it was to end, and the count of reductions at which it does so, whatever is still running.
    pub(super) ending: Option<(goals::Outcome, u64)>,
}

impl Processor {
    pub(super) fn new(
        image: Arc<Image>,
        settings: Settings,
        cluster: Arc<Cluster>,
        seat: usize,
    ) -> Box<Self> {
        let builder = Builder::new(Allocator::new(cluster.heap.clone()), image, seat, settings.pes);
        let prefix = || {
            if settings.is_alone() {
                String::new()
            } else {
                format!("[{}.{seat}] ", cluster.number)
            }
        };
        let options = goals::Options {
            profile: settings.profile,
            tracer: settings.tracer.clone().map(|tracer| (tracer, prefix())),
            may_be_preempted: cluster.world.tuning.is_preemptive,
        };
        let limits = Limits::new(cluster.world.meter.clone(), settings.max_reductions);
        Box::new(Self {
            goals: Goals::new(builder, options, limits, cluster.clone()),
            shuffle: settings
                .shuffle
                .map(|seed| fastrand::Rng::with_seed(seed ^ (seat as u64) << 32)),
            cluster,
            seat,
            settings,
            statistics: Statistics::default(),
            pace: Default::default(),
            pauses: Default::default(),
            sharing: Default::default(),
            mail: Default::default(),
            ending_since: None,
            ending: None,
        })
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The address that compiled code takes as its context, and passes to each entry point.
    pub fn as_context(&mut self) -> NonNull<Context> {
        debug_assert!(std::ptr::addr_eq(self, self.context()));
        NonNull::from(self).cast()
    }

    /// Sends a body goal to a node, which is taken modulo the number of clusters.
    pub unsafe fn enqueue_to_node(&mut self, goal: Goal, node: i64) {
        match &self.cluster.port {
            Some(port) => port.with(&mut self.goals).throw(goal, node),
            None => self.enqueue(goal),
        }
    }
}

impl Deref for Processor {
    type Target = Goals;

    #[inline]
    fn deref(&self) -> &Goals {
        &self.goals
    }
}

impl DerefMut for Processor {
    #[inline]
    fn deref_mut(&mut self) -> &mut Goals {
        &mut self.goals
    }
}
