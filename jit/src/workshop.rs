//! Shares the functions of a batch among the threads that can compile them.

use std::collections::VecDeque;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, LazyLock};
use std::thread::JoinHandle;
use std::time::Duration;

use cranelift_codegen::Context;
use cranelift_codegen::isa::OwnedTargetIsa;
use parking_lot::Mutex;

use crate::backend::{Finished, Job, Setback, failure};

/// A function with fewer instructions is compiled within a few hundredths of a second.
const QUICK_INSTRUCTIONS: usize = 6000;
/// This many instructions take a millisecond or two, which is worth a thread.
const SHARE_INSTRUCTIONS: usize = 400;
const MAX_HELPERS: usize = 3;
/// How often a thread that waits for a longer one looks at the run's limits.
pub(crate) const NAP: Duration = Duration::from_millis(10);
const THREAD_STACK_BYTES: usize = 16 << 20;

pub(crate) fn cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    *CORES
}

/// Starts a thread that may compile, if the system allows.
pub(crate) fn start_thread(work: impl FnOnce() + Send + 'static) -> Option<JoinHandle<()>> {
    let builder = std::thread::Builder::new().name("kl1 compiler".into());
    builder.stack_size(THREAD_STACK_BYTES).spawn(work).ok()
}

/// A job, with all that a thread needs to do it and to hand in the result.
struct Order(Job, OwnedTargetIsa, Sender<Finished>);

impl Order {
    fn carry_out(self, context: &mut Context) {
        // Nothing is listening if the run has ended.
        _ = self.2.send(self.0.run(context, &self.1));
    }
}

/// The jobs that no thread has begun, in the order of their size.
#[derive(Clone, Default)]
pub(crate) struct Workshop(Arc<Mutex<VecDeque<Order>>>);

/// What the thread that compiles a batch may use, and whom it answers to.
#[derive(Clone, Copy)]
pub(crate) struct Terms<'a> {
    /// The cores for it and its helpers.
    pub cores: usize,
    /// Whether it must not be held up by one large function, since it has a run's limits to keep.
    pub is_watchful: bool,
    pub must_stop: &'a dyn Fn() -> bool,
    /// Is told after each function how many of a batch are done, and how many it has.
    pub report: &'a dyn Fn(usize, usize),
}

impl Terms<'_> {
    /// How many threads help with `jobs`, which are in the order of their size.
    fn helpers_for(self, jobs: &[Job]) -> usize {
        let largest = jobs.last().map_or(0, Job::size);
        let shares = (jobs.iter().map(Job::size).sum::<usize>() - largest) / SHARE_INSTRUCTIONS;
        let sharing = shares.min(MAX_HELPERS).min(self.cores.saturating_sub(1));
        sharing.max((self.is_watchful && largest >= QUICK_INSTRUCTIONS).into())
    }
}

impl Workshop {
    /// The largest job with fewer instructions than `limit`.
    fn take(&self, limit: usize) -> Option<Order> {
        let mut orders = self.0.lock();
        orders
            .iter()
            .rposition(|order| order.0.size() < limit)
            .and_then(|index| orders.remove(index))
    }

    /// Compiles one small function of the batch that another thread is at, if there is one.
    pub fn help(&self) -> bool {
        self.take(QUICK_INSTRUCTIONS).map(|order| order.carry_out(&mut Context::new())).is_some()
    }

    /// Compiles the functions, with the help of other threads if they are many. Cranelift cannot be
    /// interrupted, so a helper may be left to finish one once `must_stop` holds.
    pub fn compile_all(
        &self,
        mut jobs: Vec<Job>,
        context: &mut Context,
        isa: &OwnedTargetIsa,
        terms: Terms<'_>,
    ) -> Result<Vec<Finished>, Setback> {
        jobs.sort_by_key(Job::size);
        let (count, wanted, (finish, finished)) =
            (jobs.len(), terms.helpers_for(&jobs), mpsc::channel());
        *self.0.lock() =
            jobs.into_iter().map(|job| Order(job, isa.clone(), finish.clone())).collect();
        drop(finish);
        let start_helper = |_| {
            let workshop = self.clone();
            start_thread(move || {
                let mut context = Context::new();
                std::iter::from_fn(|| workshop.take(usize::MAX))
                    .for_each(|order| order.carry_out(&mut context))
            })
        };
        let helpers: Vec<_> = (0..wanted).filter_map(start_helper).collect();
        let limit =
            if terms.is_watchful && !helpers.is_empty() { QUICK_INSTRUCTIONS } else { usize::MAX };

        let mut results = Vec::new();
        while results.len() < count {
            if (terms.must_stop)() {
                self.0.lock().clear();
                helpers
                    .into_iter()
                    .filter(|_| !terms.is_watchful)
                    .for_each(|helper| _ = helper.join());
                return Err(Setback::Interrupted);
            }
            self.take(limit).into_iter().for_each(|order| order.carry_out(context));
            match finished.recv_timeout(NAP) {
                Ok(result) => results.extend(std::iter::once(result).chain(finished.try_iter())),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(failure("Cranelift has panicked").into());
                }
            }
            (terms.report)(results.len(), count);
        }
        // A program may fork next, and no helper must hold a lock then.
        helpers.into_iter().for_each(|helper| _ = helper.join());
        // The addresses of the functions do not depend on which thread was quicker.
        results.sort_by_key(|&(id, _)| id);
        Ok(results)
    }
}
