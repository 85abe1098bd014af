//! A whole machine: its processors, each with an engine and a thread, and one run on them.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed, Ordering::SeqCst};
use std::time::Instant;

use parking_lot::{Mutex, MutexGuard};

use crate::abi::Word;
use crate::cluster::{Cluster, Roots, World};
use crate::schedule::Alarm;
use crate::{Engine, Host, Image, Limit, Outcome, ProcedureRef, Processor, Settings, Statistics};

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
            self.0.team.halt(Outcome::Corrupt("a processor has panicked".into()));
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

pub struct Machine {
    workers: Vec<Worker>,
    world: Arc<World>,
}

impl Machine {
    pub fn new(
        image: &Arc<Image>,
        settings: &Settings,
        host: Host,
        mut engine: impl FnMut() -> Box<dyn Engine + Send>,
    ) -> Self {
        let world = Arc::new(World {
            host: Mutex::new(host),
            cancelled: AtomicBool::new(false),
            reductions: AtomicU64::new(0),
            alarms: vec![Alarm::default()],
        });
        let cluster = Arc::new(Cluster::new(0, world.clone(), settings));
        let worker = |seat| Worker {
            processor: Processor::new(image.clone(), settings.clone(), cluster.clone(), seat),
            engine: engine(),
        };
        Self { workers: (0..settings.pes).map(worker).collect(), world }
    }

    /// The processor that starts a run, and that builds and reads terms between runs.
    pub fn processor(&mut self) -> &mut Processor {
        &mut self.workers[0].processor
    }

    #[cfg(test)]
    #[expect(clippy::vec_box, reason = "a processor is too large for a stack of loom")]
    pub(crate) fn into_processors(self) -> Vec<Box<Processor>> {
        self.workers.into_iter().map(|worker| worker.processor).collect()
    }

    pub fn roots(&self) -> MutexGuard<'_, Roots> {
        self.workers[0].processor.cluster.roots.lock()
    }

    pub fn host(&self) -> MutexGuard<'_, Host> {
        self.world.host.lock()
    }

    pub fn canceller(&self) -> Canceller {
        Canceller(self.world.clone())
    }

    /// One for each processor. The figures of a heap are with the first processor of its cluster.
    pub fn statistics(&mut self) -> Vec<Statistics> {
        self.workers.iter_mut().map(|worker| worker.processor.statistics()).collect()
    }

    /// Runs a goal, and all that it forks, at the highest priority. Afterwards no goal is left, all
    /// output is written, and the machine can run another.
    pub fn run(&mut self, procedure: ProcedureRef, arguments: &[Word]) -> Outcome {
        let deadline = self
            .processor()
            .settings
            .timeout
            .and_then(|timeout| Instant::now().checked_add(timeout));
        self.workers.iter_mut().for_each(|worker| worker.processor.deadline = deadline);
        self.world.reductions.store(0, Relaxed);
        let mut outcome = self.run_to_end(procedure, arguments);
        let postmortem = self.roots().postmortem.take();
        if let Some((procedure, arguments)) = postmortem
            && matches!(outcome, Outcome::Done | Outcome::Fault(_) | Outcome::Deadlock(_))
        {
            let last = self.run_to_end(procedure, &arguments);
            outcome = if outcome == Outcome::Done || matches!(last, Outcome::Exit(_)) {
                last
            } else {
                outcome
            };
            self.roots().postmortem = None;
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

    fn run_to_end(&mut self, procedure: ProcedureRef, arguments: &[Word]) -> Outcome {
        let (first, others) = self.workers.split_first_mut().expect("a machine has a processor");
        first.processor.begin_run();
        first.processor.spawn(procedure, arguments);
        if others.is_empty() {
            first.serve();
        } else {
            std::thread::scope(|scope| {
                for worker in others {
                    let seat = worker.processor.seat;
                    let builder = std::thread::Builder::new().name(format!("kl1 pe {seat}"));
                    // A processor that gets no thread is never given a goal.
                    if builder.spawn_scoped(scope, || worker.serve()).is_ok() {
                        first.processor.cluster.team.admit(seat);
                    }
                }
                first.serve();
            });
        }
        let ending = self.processor().cluster.team.take_outcome();
        let fault = self
            .workers
            .iter_mut()
            .filter_map(|worker| worker.processor.take_pending_fault())
            .next();
        let outcome = fault.or(ending).unwrap_or(Outcome::Done);
        if outcome != Outcome::Done || self.processor().has_leftovers() {
            self.workers.iter_mut().for_each(|worker| worker.processor.forget_goals());
            self.processor().discard_records();
        }
        outcome
    }
}
