//! A whole machine: its clusters of processors, each with an engine and a thread, and one run on them.

mod cluster;
mod collect;
mod division;
mod entry;
mod joins;
#[cfg(test)]
mod model;
mod natives;
mod packets;
mod pause;
mod platform;
mod processor;
mod readiness;
mod run;
mod schedule;
mod services;
mod settings;
mod share;
mod speculation;
mod statistics;
mod team;
mod trial;

pub use entry::entry_address;
pub use platform::{Platform, Threads, Tuning};
pub use processor::{Engine, Processor};
pub use run::{Prepared, Start};
pub use settings::Settings;
pub use statistics::Statistics;

use std::sync::Arc;

use parking_lot::MutexGuard;

use crate::goals::Limit;
use crate::io::Host;
use crate::network::{Ledger, mailboxes};
use crate::program::{Collector, Image};
use cluster::{Cluster, World};

/// Cancels a run from outside it.
#[derive(Clone)]
pub struct Canceller(Arc<World>);

impl Canceller {
    /// Stops the current run, or else the next. Safe to call in a signal handler.
    pub fn cancel(&self) {
        self.0.meter.set_cancelled(true);
        self.0.alarms.ring_all();
    }

    /// Withdraws a cancellation that no run has taken.
    pub fn reset(&self) {
        self.0.meter.set_cancelled(false);
    }
}

struct Worker {
    processor: Box<Processor>,
    engine: Box<dyn Engine + Send>,
}

pub struct Machine {
    /// The processors with their engines, cluster by cluster.
    workers: Vec<Worker>,
    world: Arc<World>,
    /// A hash of the program, which the other processes must have too.
    pub program_hash: u64,
    /// The statistics of every process, after a run with others.
    gathered: Option<Vec<Statistics>>,
}

impl Machine {
    pub fn new(
        image: &Arc<Image>,
        settings: &Settings,
        host: Host,
        engine: impl FnMut() -> Box<dyn Engine + Send>,
    ) -> Self {
        Self::on(Platform::default(), image, settings, host, engine)
    }

    /// `engine` is called for each processor, cluster by cluster.
    pub fn on(
        platform: Platform,
        image: &Arc<Image>,
        settings: &Settings,
        host: Host,
        mut engine: impl FnMut() -> Box<dyn Engine + Send>,
    ) -> Self {
        let counts = |collector| collector == Collector::Lrc;
        assert_eq!(
            counts(image.collector()),
            counts(settings.collector),
            "the code is for another collector"
        );
        let Platform { threads, transports, first_cluster } = platform;
        let transports = if transports.is_empty() && settings.clusters > 1 {
            mailboxes(settings.clusters)
        } else {
            transports
        };
        let numbers = first_cluster..first_cluster + transports.len().max(1);
        let world = Arc::new(World::new(host, settings, numbers.clone(), threads));
        let mut transports = transports.into_iter().filter(|_| settings.clusters > 1);
        let mut workers = Vec::new();
        for number in numbers {
            let cluster =
                Arc::new(Cluster::new(number, world.clone(), transports.next(), image, settings));
            let processor =
                |seat| Processor::new(image.clone(), settings.clone(), cluster.clone(), seat);
            workers.extend(
                (0..settings.pes)
                    .map(processor)
                    .map(|processor| Worker { processor, engine: engine() }),
            );
        }
        Self { workers, world, program_hash: 0, gathered: None }
    }

    /// The processor that starts a run, and that builds and reads terms between runs.
    fn first_processor(&mut self) -> &mut Processor {
        &mut self.workers[0].processor
    }

    /// [`Self::first_processor`], for a test of an engine.
    ///
    /// # Safety
    /// It must be used only as an [`Engine`] may use it.
    pub unsafe fn processor(&mut self) -> &mut Processor {
        self.first_processor()
    }

    #[cfg(test)]
    fn into_processors(self) -> Vec<Box<Processor>> {
        self.workers.into_iter().map(|worker| worker.processor).collect()
    }

    fn clusters(&self) -> impl Iterator<Item = &Arc<Cluster>> {
        self.workers
            .iter()
            .filter(|worker| worker.processor.seat == 0)
            .map(|worker| &worker.processor.cluster)
    }

    pub fn ledger(&self) -> Ledger {
        Ledger::new(self.clusters().filter_map(|cluster| cluster.port.clone()).collect())
    }

    /// Whether this process has cluster 0, which runs the goal.
    pub fn is_principal(&self) -> bool {
        self.world.clusters.start == 0
    }

    /// Whether the last run reached a limit and ended without waiting for some other process.
    pub fn is_ahead(&self) -> bool {
        self.clusters().filter_map(|cluster| cluster.port.as_ref()).any(|port| port.is_ahead())
    }

    pub fn host(&self) -> MutexGuard<'_, Host> {
        self.world.host.lock()
    }

    pub fn canceller(&self) -> Canceller {
        Canceller(self.world.clone())
    }

    /// For work on the outputs of the last run: a function that tells whether that run's time is
    /// up, or takes a cancellation.
    pub fn limit_after_run(&self) -> impl Fn() -> Option<Limit> + use<> {
        let limits = self.workers[0].processor.limits().clone();
        move || limits.take_after_run()
    }

    /// One for each processor. The figures of a cluster are with its first processor.
    pub fn statistics(&mut self) -> Vec<Statistics> {
        self.gathered.clone().unwrap_or_else(|| {
            self.workers.iter_mut().map(|worker| worker.processor.statistics()).collect()
        })
    }
}
