//! One run on a machine: its first goal, its threads, and what is left afterwards.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Instant;

use super::cluster::{Cluster, World};
use super::{Machine, Processor, Worker};
use crate::abi::Word;
use crate::goals::{Limit, Outcome};
use crate::io::Unwritten;
use crate::library::FETCH;
use crate::program::ProcedureRef;
use crate::program::service::Service;
use crate::term::{Elements, Owned, Scope, Term, VersionLock};

/// The terms that a run starts with.
#[derive(Default)]
pub struct Start<'h> {
    /// The arguments of the first goal.
    pub arguments: Vec<Owned<'h>>,
    /// What [`Machine::take_outputs`] gives afterwards.
    pub outputs: Vec<Owned<'h>>,
    /// Goals of one argument that serve the host. They run before the first goal.
    pub attendants: Vec<(ProcedureRef, Owned<'h>)>,
}

/// A run whose terms have been built. Nothing can be collected until it runs, or is dropped.
#[must_use]
pub struct Prepared<'m> {
    machine: &'m mut Machine,
    procedure: ProcedureRef,
    arguments: Vec<Word>,
    attendants: Vec<(ProcedureRef, Word)>,
}

impl Prepared<'_> {
    /// Runs the goal, and all that it forks, at the highest priority. Afterwards no goal is left, all
    /// output is written, and the machine can run another. Every process of a machine calls this.
    pub fn run(self) -> Outcome {
        // SAFETY: the words were built on this machine, which has been borrowed since.
        unsafe {
            for (procedure, argument) in self.attendants {
                let first = self.machine.first_processor();
                let procedure = first.image().called_at(procedure, self.procedure);
                first.spawn(procedure, &[argument]);
            }
            self.machine.run_goal(self.procedure, &self.arguments)
        }
    }
}

fn assert_callable(procedure: ProcedureRef, arguments: usize) {
    let is_service = procedure.native().is_some_and(|native| native.body::<Service>().is_some());
    assert!(
        procedure.is_linked() && !is_service && procedure.arity == arguments,
        "{procedure:?} cannot be called so"
    );
}

fn allows_postmortem(outcome: &Outcome) -> bool {
    matches!(outcome, Outcome::Done | Outcome::Fault(_) | Outcome::Deadlock(_))
}

/// What becomes of a run's outcome when one more postmortem has ended with `last`.
fn after_postmortem(outcome: Outcome, last: Outcome) -> Outcome {
    let exits = matches!(last, Outcome::Exit(_)) && allows_postmortem(&outcome);
    if outcome == Outcome::Done || exits { last } else { outcome }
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
            (!self.processor.settings.is_alone()).then(|| Lifeline(self.processor.cluster.clone()));
        self.processor.serve(&mut *self.engine);
        self.engine.end_run(&mut self.processor);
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

impl Machine {
    /// Lets `build` make the terms for a run of `procedure`.
    ///
    /// # Panics
    /// If a goal gets the wrong number of arguments.
    pub fn prepare<E>(
        &mut self,
        procedure: ProcedureRef,
        build: impl for<'h> FnOnce(&mut Scope<'h>) -> Result<Start<'h>, E>,
    ) -> Result<Prepared<'_>, E> {
        let first = self.first_processor();
        // SAFETY: nothing is collected between runs, and `build` is generic over the lifetime.
        let Start { arguments, outputs, attendants } = build(unsafe { Scope::new(first) })?;
        assert_callable(procedure, arguments.len());
        attendants.iter().for_each(|&(attendant, _)| assert_callable(attendant, 1));
        // SAFETY: the words are copied at once.
        unsafe { outputs.words() }.clone_into(&mut first.cluster.held.lock());
        Ok(Prepared {
            machine: self,
            procedure,
            arguments: arguments.into_iter().map(Owned::into_word).collect(),
            attendants: attendants
                .into_iter()
                .map(|(each, argument)| (each, argument.into_word()))
                .collect(),
        })
    }

    /// Runs a procedure that has no arguments, as [`Prepared::run`] does.
    pub fn run(&mut self, procedure: ProcedureRef) -> Outcome {
        let Ok(prepared) =
            self.prepare(procedure, |_| Ok::<_, std::convert::Infallible>(Start::default()));
        prepared.run()
    }

    /// Lends the outputs of the last run to `read`, and gives them up.
    pub fn take_outputs<T>(
        &mut self,
        read: impl for<'h> FnOnce(&Scope<'h>, &[Term<'h>]) -> T,
    ) -> T {
        let first = self.first_processor();
        // SAFETY: they have been roots until now, and nothing is collected between runs.
        unsafe {
            let outputs: smallvec::SmallVec<[Term; 4]> =
                first.cluster.held.lock().drain(..).map(|word| Term::new(word)).collect();
            read(Scope::new_shared(first), &outputs)
        }
    }

    unsafe fn run_goal(&mut self, procedure: ProcedureRef, arguments: &[Word]) -> Outcome {
        // This thread may be running a foreign predicate of another machine.
        let _outer = VersionLock::set_aside();
        let deadline = self
            .first_processor()
            .settings
            .timeout
            .and_then(|timeout| Instant::now().checked_add(timeout));
        self.workers
            .iter_mut()
            .for_each(|worker| worker.processor.limits_mut().begin_run(deadline));
        let outcome = self.run_everywhere(procedure, arguments);
        let mut host = self.host();
        let flushed = host.flush_all(&|| self.workers[0].processor.limits().reached());
        host.end_run();
        if outcome == Outcome::Limit(Limit::Cancelled)
            || matches!(flushed, Err(Unwritten::Limit(Limit::Cancelled)))
        {
            self.canceller().reset();
        }
        match (flushed, outcome) {
            (Err(Unwritten::Limit(limit)), Outcome::Done | Outcome::Exit(_)) => {
                Outcome::Limit(limit)
            }
            (Err(Unwritten::Error(name, error)), Outcome::Done | Outcome::Exit(0)) => {
                match error.kind() {
                    ErrorKind::BrokenPipe if name.starts_with("standard") => Outcome::OutputClosed,
                    _ => Outcome::OutputLost(format!("{name}: {error}")),
                }
            }
            (_, outcome) => outcome,
        }
    }

    unsafe fn run_everywhere(&mut self, procedure: ProcedureRef, arguments: &[Word]) -> Outcome {
        self.begin();
        let has_others = self.world.has_other_processes;
        for port in self.clusters().filter_map(|cluster| cluster.port.as_ref()) {
            port.open(self.workers[0].processor.image().extent(), has_others);
        }
        self.gathered = None;
        let first = &self.workers[0].processor;
        if has_others
            && let Err(refusal) = first.cluster.port().greet(self.program_hash, first.limits())
        {
            self.first_processor().forget_run();
            self.first_processor().discard_records();
            return refusal;
        }
        if self.is_principal() {
            self.first_processor().spawn_main(procedure, arguments);
        }
        serve(&mut self.workers, &self.world);
        let outcome = self.end();
        if has_others {
            return self.part(outcome);
        }
        (0..self.world.clusters.len()).fold(outcome, |outcome, cluster| {
            self.run_postmortem(cluster, &outcome).into_iter().fold(outcome, after_postmortem)
        })
    }

    /// Ends a run that other processes take part in. Each runs its postmortem and hears of theirs.
    unsafe fn part(&mut self, outcome: Outcome) -> Outcome {
        self.first_processor().cluster.port().announce_end(&outcome);
        let postmortem = (0..self.world.clusters.len())
            .filter_map(|cluster| self.run_postmortem(cluster, &outcome))
            .reduce(after_postmortem);
        let (own, first) = (self.statistics(), &self.workers[0].processor);
        let parting = first.cluster.port().part(&own, postmortem, first.limits());
        self.gathered = Some(parting.figures);
        parting.postmortems.into_iter().chain(parting.failure).fold(outcome, after_postmortem)
    }

    /// Runs the goal that a cluster has been asked to run after the program, on that cluster alone.
    /// Gives how that ended, if there is one and the program's `outcome` lets it run.
    unsafe fn run_postmortem(&mut self, cluster: usize, outcome: &Outcome) -> Option<Outcome> {
        let first = cluster * self.first_processor().settings.pes;
        let take = |machine: &Self| {
            machine.workers[first].processor.cluster.surroundings.postmortem().take()
        };
        let (procedure, arguments) = take(self).filter(|_| allows_postmortem(outcome))?;
        self.begin();
        self.clusters().filter_map(|cluster| cluster.port.as_ref()).for_each(|port| port.close());
        self.clusters()
            .enumerate()
            .filter(|&(index, _)| index != cluster)
            .for_each(|(_, other)| other.team.halt());
        self.workers[first].processor.spawn(procedure, &arguments);
        serve(&mut self.workers, &self.world);
        let last = self.end();
        take(self);
        Some(last)
    }

    fn begin(&mut self) {
        self.clusters().for_each(|cluster| cluster.team.reset());
        self.workers.iter_mut().for_each(|worker| worker.processor.observe_team());
    }

    /// Finds the outcome and frees what the run has left, once every processor has stopped.
    unsafe fn end(&mut self) -> Outcome {
        let ending = self.world.take_outcome();
        let fault =
            self.workers.iter_mut().find_map(|worker| worker.processor.take_pending_fault());
        let outcome = fault.or(ending).unwrap_or(Outcome::Done);
        let pes = self.first_processor().settings.pes;
        for workers in self.workers.chunks_mut(pes) {
            let cluster = &workers[0].processor.cluster;
            if outcome != Outcome::Done || cluster.port.is_some() || cluster.shoens.has_leftovers()
            {
                workers.iter_mut().for_each(|worker| worker.processor.forget_run());
                workers[0].processor.discard_records();
            }
            // One that slept through a collection has lists in memory that is gone, and the caller
            // builds terms before the next run begins.
            workers.iter_mut().for_each(|worker| worker.processor.renew_free_lists());
        }
        outcome
    }
}

impl Processor {
    /// Makes the first goal of a run ready. What other clusters bind the outputs to is fetched.
    unsafe fn spawn_main(&mut self, procedure: ProcedureRef, arguments: &[Word]) {
        if self.cluster.port.is_some() {
            let fetch = self.image().companion(procedure, &FETCH);
            for term in self.cluster.held.lock().iter_mut() {
                *term = term.marked();
                self.goals.spawn(fetch, &[*term]);
            }
        }
        let goal = self.goal_with(procedure, arguments);
        // Beneath the goals that serve the host, which a program that never waits would starve.
        self.enqueue_last(goal);
    }

    /// Forgets the goals of a run that has ended, whose records are about to be discarded.
    unsafe fn forget_run(&mut self) {
        self.context_mut().shared = 0;
        self.forget_goals();
        self.count_work();
        self.withdraw_request();
        (self.ending_since, self.ending) = (None, None);
    }
}
