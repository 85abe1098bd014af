//! A whole machine: its clusters of processors, each with an engine and a thread, and one run on them.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Instant;

use parking_lot::MutexGuard;

use crate::abi::Word;
use crate::cluster::{Cluster, Roots, World};
use crate::network::{Ledger, Port};
use crate::platform::mailboxes;
use crate::schedule::Alarm;
use crate::{
    Engine, Host, Image, Limit, Outcome, Platform, ProcedureRef, Processor, Settings, Statistics,
};

/// Cancels a run from outside it.
#[derive(Clone)]
pub struct Canceller(Arc<World>);

impl Canceller {
    /// Stops the current run, or else the next. Safe to call in a signal handler.
    pub fn cancel(&self) {
        self.0.cancelled.store(true, SeqCst);
        self.0.alarms.iter().for_each(Alarm::ring);
    }

    /// Withdraws a cancellation that no run has taken.
    pub fn reset(&self) {
        self.0.cancelled.store(false, SeqCst);
    }
}

struct Worker {
    processor: Box<Processor>,
    engine: Box<dyn Engine + Send>,
}

/// Ends the run if its thread panics, so that the other threads do not wait for it.
struct Lifeline(Arc<Cluster>);

impl Drop for Lifeline {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.world.halt(Outcome::Corrupt("a processor has panicked".into()));
            self.0.team.end_pause();
        }
    }
}

impl Worker {
    fn serve(&mut self) {
        let _lifeline =
            (!self.processor.is_alone()).then(|| Lifeline(self.processor.cluster.clone()));
        self.processor.serve(&mut *self.engine);
    }
}

/// Runs the processors until the run ends. The first of each cluster is active.
fn serve(workers: &mut [Worker], world: &World) {
    if let Some(threads) = &world.threads {
        workers
            .iter()
            .for_each(|worker| worker.processor.cluster.team.admit(worker.processor.seat));
        return threads
            .run_all(workers.iter_mut().map(|worker| Box::new(|| worker.serve()) as _).collect());
    }
    let Some((first, others)) = workers.split_first_mut() else { return };
    if others.is_empty() {
        return first.serve();
    }
    std::thread::scope(|scope| {
        // The first processor of a cluster starts last, when it can count on the others.
        for worker in others.iter_mut().rev() {
            let (cluster, seat) = (worker.processor.cluster.clone(), worker.processor.seat);
            let builder =
                std::thread::Builder::new().name(format!("kl1 {}.{seat}", cluster.number));
            match builder.spawn_scoped(scope, || worker.serve()) {
                Ok(_) => cluster.team.admit(seat),
                Err(error) if seat == 0 => world.halt(Outcome::Network(format!(
                    "cluster {} cannot be started: {error}",
                    cluster.number
                ))),
                // It is never given a goal.
                Err(_) => {}
            }
        }
        first.serve();
    });
}

pub struct Machine {
    /// Cluster by cluster.
    workers: Vec<Worker>,
    world: Arc<World>,
    /// A hash of the program, which the other processes must have too.
    pub program_hash: u64,
    /// Those of every process, after a run with others.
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
        let Platform { threads, transports, first_cluster } = platform;
        let transports = if transports.is_empty() && settings.clusters > 1 {
            mailboxes(settings.clusters)
        } else {
            transports
        };
        let numbers = first_cluster..first_cluster + transports.len().max(1);
        let world = Arc::new(World::new(host, settings, numbers.clone(), threads));
        let mut ports = transports
            .into_iter()
            .filter(|_| settings.clusters > 1)
            .map(|transport| Port::new(transport, settings.clusters));
        let mut workers = Vec::new();
        for number in numbers {
            let cluster = Arc::new(Cluster::new(number, world.clone(), ports.next(), settings));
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
    pub fn processor(&mut self) -> &mut Processor {
        &mut self.workers[0].processor
    }

    #[cfg(test)]
    pub(crate) fn into_processors(self) -> Vec<Box<Processor>> {
        self.workers.into_iter().map(|worker| worker.processor).collect()
    }

    fn clusters(&self) -> impl Iterator<Item = &Arc<Cluster>> {
        self.workers
            .iter()
            .filter(|worker| worker.processor.seat == 0)
            .map(|worker| &worker.processor.cluster)
    }

    pub fn ledger(&self) -> Ledger {
        Ledger(self.clusters().filter(|cluster| cluster.port.is_some()).cloned().collect())
    }

    /// Whether this process has cluster 0, which runs the goal.
    pub fn is_principal(&self) -> bool {
        self.world.clusters.start == 0
    }

    pub fn roots(&self) -> MutexGuard<'_, Roots> {
        self.workers[0].processor.cluster.roots.lock()
    }

    /// Lends the terms that the caller has held to `read`, and gives them up.
    pub fn with_held<T>(&mut self, read: impl FnOnce(&Processor, &[Word]) -> T) -> T {
        let mut held = std::mem::take(&mut self.roots().held);
        let result = read(self.processor(), &held);
        held.clear();
        self.roots().held = held;
        result
    }

    pub fn host(&self) -> MutexGuard<'_, Host> {
        self.world.host.lock()
    }

    pub fn canceller(&self) -> Canceller {
        Canceller(self.world.clone())
    }

    /// One for each processor. The figures of a cluster are with its first processor.
    pub fn statistics(&mut self) -> Vec<Statistics> {
        self.gathered.clone().unwrap_or_else(|| {
            self.workers.iter_mut().map(|worker| worker.processor.statistics()).collect()
        })
    }

    /// Runs a goal, and all that it forks, at the highest priority. Afterwards no goal is left, all
    /// output is written, and the machine can run another. Every process of a machine calls this.
    pub fn run(&mut self, procedure: ProcedureRef, arguments: &[Word]) -> Outcome {
        let deadline = self
            .processor()
            .settings
            .timeout
            .and_then(|timeout| Instant::now().checked_add(timeout));
        self.workers.iter_mut().for_each(|worker| worker.processor.deadline = deadline);
        self.world.reductions.store(0, Relaxed);
        let mut outcome = self.run_everywhere(procedure, arguments);
        for cluster in 0..self.world.clusters.len() {
            outcome = self.run_postmortem(cluster, outcome);
        }
        let mut host = self.host();
        let flushed = host.flush_all(&|| self.workers[0].processor.reached_limit().is_none());
        host.end_run();
        if outcome == Outcome::Limit(Limit::Cancelled) {
            self.canceller().reset();
        }
        match (flushed, outcome) {
            (Err((name, error)), Outcome::Done | Outcome::Exit(0)) => match error.kind() {
                ErrorKind::BrokenPipe if name.starts_with("standard") => Outcome::OutputClosed,
                _ => Outcome::OutputLost(format!("{name}: {error}")),
            },
            (_, outcome) => outcome,
        }
    }

    fn run_everywhere(&mut self, procedure: ProcedureRef, arguments: &[Word]) -> Outcome {
        self.begin(true);
        self.clusters().filter_map(|cluster| cluster.port.as_ref()).for_each(Port::begin_run);
        let (has_others, hash) = (self.world.has_other_processes(), self.program_hash);
        if has_others && let Err(refusal) = self.processor().greet(hash) {
            return refusal;
        }
        if self.is_principal() {
            self.processor().spawn_main(procedure, arguments);
        }
        serve(&mut self.workers, &self.world);
        let outcome = self.end();
        if has_others {
            self.gathered = None;
            let own = self.statistics();
            self.gathered = Some(self.processor().part(&outcome, own));
        }
        outcome
    }

    /// The goal runs on the cluster that has registered it, apart from the others.
    fn run_postmortem(&mut self, cluster: usize, outcome: Outcome) -> Outcome {
        let first = cluster * self.processor().settings.pes;
        let take = |machine: &Self| {
            machine.workers[first].processor.cluster.roots.lock().postmortem.take()
        };
        let Some((procedure, arguments)) = take(self).filter(|_| {
            matches!(outcome, Outcome::Done | Outcome::Fault(_) | Outcome::Deadlock(_))
        }) else {
            return outcome;
        };
        self.begin(false);
        self.clusters()
            .enumerate()
            .filter(|&(index, _)| index != cluster)
            .for_each(|(_, other)| other.team.halt());
        self.workers[first].processor.spawn(procedure, &arguments);
        serve(&mut self.workers, &self.world);
        let last = self.end();
        take(self);
        if outcome == Outcome::Done || matches!(last, Outcome::Exit(_)) { last } else { outcome }
    }

    fn begin(&mut self, together: bool) {
        self.workers.iter_mut().for_each(|worker| worker.processor.begin_run(together));
    }

    fn end(&mut self) -> Outcome {
        let ending = self.world.outcome.lock().take();
        let fault = self
            .workers
            .iter_mut()
            .filter_map(|worker| worker.processor.take_pending_fault())
            .next();
        let outcome = fault.or(ending).unwrap_or(Outcome::Done);
        let pes = self.processor().settings.pes;
        for workers in self.workers.chunks_mut(pes) {
            if outcome != Outcome::Done || workers[0].processor.has_leftovers() {
                workers.iter_mut().for_each(|worker| worker.processor.forget_goals());
                workers[0].processor.discard_records();
            }
            // One that slept through a collection has lists in memory that is gone, and the caller
            // builds terms before the next run begins.
            workers.iter_mut().for_each(|worker| worker.processor.renew_free_lists());
        }
        outcome
    }
}
