//! On-demand distribution: when a busy processor gives goals away, and which.
//!
//! It gives every other goal of its ready-goal stack. Depth-first execution leaves there the
//! siblings of each ancestor of the running goal, so this halves the work at every level.
//!
//! A goal stays if something that it reads is still being made. It would only follow its producer
//! one step behind, and so would all that it forks.
//!
//! Goals that only pass messages to one another soon collect on one processor again, since a goal
//! runs where it is woken, and spreading them costs more than it gains. So after a handover that
//! brought little work, the next one waits, for twice as long each time.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use super::Batch;
use super::readiness::Survey;
use crate::abi::Goal;
use crate::{Processor, Threads};

/// In reductions, less `SUSPENSION_COST` for each suspension.
const WORTHWHILE_WORK: i64 = 3000;
const SUSPENSION_COST: i64 = 16;
/// For each cell that is looked at to see whether a goal can run.
const REDUCTIONS_PER_STEP: u64 = 8;
const FIRST_DELAY_MICROS: u64 = 4;
const LONGEST_DELAY_MICROS: u64 = 8000;
/// A simulated processor is woken by a signal, in the time of a few reductions.
const SIMULATED_WORTHWHILE_WORK: i64 = 100;
const SIMULATED_LONGEST_DELAY_MICROS: u64 = 250;
/// Goals below these stay, so that a handover takes a bounded time.
const MOST_CONSIDERED: usize = 4096;

pub(crate) struct Pacing {
    simulation: Option<Arc<dyn Threads>>,
    origin: Instant,
    delay_micros: AtomicU64,
    next_micros: AtomicU64,
}

impl Pacing {
    pub fn new(simulation: Option<Arc<dyn Threads>>) -> Self {
        Self {
            simulation,
            origin: Instant::now(),
            delay_micros: AtomicU64::new(0),
            next_micros: AtomicU64::new(0),
        }
    }

    fn now(&self) -> u64 {
        self.simulation.as_ref().map_or_else(
            || self.origin.elapsed().as_micros() as u64,
            |threads| threads.now_micros(),
        )
    }

    fn note(&self, was_worthwhile: bool) {
        let delay = self.delay_micros.load(Relaxed);
        let delay = if was_worthwhile {
            delay / 16
        } else {
            let longest = match self.simulation {
                Some(_) => SIMULATED_LONGEST_DELAY_MICROS,
                None => LONGEST_DELAY_MICROS,
            };
            (2 * delay).clamp(FIRST_DELAY_MICROS, longest)
        };
        self.delay_micros.store(delay, Relaxed);
        self.next_micros.store(self.now() + delay, Relaxed);
    }

    fn is_due(&self) -> bool {
        self.now() >= self.next_micros.load(Relaxed)
    }
}

/// What a processor had done when it last gave or got goals, and when it last looked for some to give.
#[derive(Default)]
pub(crate) struct Marks {
    handover: i64,
    search: u64,
    survey: Survey,
}

impl Processor {
    fn useful_work(&self) -> i64 {
        self.statistics.reductions as i64 - SUSPENSION_COST * self.context.suspensions as i64
    }

    pub(super) fn note_handover(&mut self) {
        self.pace.marks.handover = self.useful_work();
    }

    /// For a processor that has run out of goals while another has not.
    pub(super) fn judge_handover(&self) {
        let worthwhile =
            if self.is_simulated() { SIMULATED_WORTHWHILE_WORK } else { WORTHWHILE_WORK };
        self.cluster.team.pacing.note(self.useful_work() - self.pace.marks.handover >= worthwhile);
    }

    /// The processor to give goals to, if it is time to.
    pub(super) fn taker(&self) -> Option<(usize, i64)> {
        let team = &self.cluster.team;
        team.neediest(self.seat, self.priority())
            .filter(|_| self.shuffle.is_some() || team.pacing.is_due())
    }

    /// Between slices.
    pub(super) fn share_goals(&mut self) {
        let Some((taker, its_priority)) = self.taker() else { return };
        match self.split_ready().or_else(|| self.spare_level(its_priority)) {
            Some(batch) => {
                self.statistics.handovers += 1;
                self.cluster.team.give(taker, batch);
                self.note_handover();
                self.observe_team();
            }
            None => self.cluster.team.pacing.note(false),
        }
    }

    /// Native goals stay: they are short, and some act in the order in which they come up.
    fn split_ready(&mut self) -> Option<Batch> {
        let (mut kept, mut given) = (self.context.ready?, Vec::<Goal>::new());
        let since = std::mem::replace(&mut self.pace.marks.search, self.statistics.reductions);
        let steps = 256 + (self.statistics.reductions - since) / REDUCTIONS_PER_STEP;
        let epoch = (!self.counts_references()).then(|| self.cluster.epoch.load(Relaxed));
        self.pace.marks.survey.begin(steps, epoch);
        let mut gives = true;
        for _ in 0..MOST_CONSIDERED {
            let Some(goal) = kept.next() else { break };
            let is_substantial = goal.procedure().code().is_some_and(|code| code.builtin.is_none())
                && (self.shuffle.is_some() || self.pace.marks.survey.can_finish(goal));
            if is_substantial && self.shuffle.as_mut().map_or(gives, fastrand::Rng::bool) {
                kept.set_next(goal.next());
                given.push(goal);
            } else {
                kept = goal;
            }
            gives ^= is_substantial;
        }
        self.batch_of(&given)
    }
}
