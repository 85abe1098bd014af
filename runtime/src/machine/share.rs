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

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::Processor;
use super::readiness::Survey;
use crate::abi::Goal;
use crate::goals::Batch;
use crate::program::Record;

/// What a suspension takes away from the worth of a handover, in reductions.
const SUSPENSION_COST: i64 = 16;
/// How many reductions pay for looking at one cell, to see whether a goal can run.
const REDUCTIONS_PER_STEP: u64 = 8;
const FIRST_DELAY_MICROS: u64 = 4;
/// Goals below these stay, so that a handover takes a bounded time.
const MOST_CONSIDERED: usize = 4096;

/// How long a cluster waits between handovers, and when the next may be.
#[derive(Default)]
pub(super) struct Backoff {
    delay_micros: AtomicU64,
    next_micros: AtomicU64,
}

/// A processor's own state in sharing.
#[derive(Default)]
pub(super) struct Sharing {
    /// Its useful work when it last gave or got goals.
    work_at_handover: i64,
    /// Its reductions when it last looked for goals to give.
    reductions_at_search: u64,
    survey: Survey,
}

impl Processor {
    fn useful_work(&self) -> i64 {
        self.reductions() as i64 - SUSPENSION_COST * self.context().suspensions as i64
    }

    fn now_micros(&self) -> u64 {
        self.cluster.world.now().as_micros() as u64
    }

    pub(super) fn note_handover(&mut self) {
        self.sharing.work_at_handover = self.useful_work();
    }

    /// Judges the last handover, for a processor that has run out of goals while another has not.
    pub(super) fn judge_handover(&self) {
        let work = self.useful_work() - self.sharing.work_at_handover;
        self.delay_next_handover(work >= self.cluster.world.tuning.worthwhile_work);
    }

    fn delay_next_handover(&self, was_worthwhile: bool) {
        let (backoff, longest) =
            (&self.cluster.team.backoff, self.cluster.world.tuning.longest_delay_micros);
        let delay = backoff.delay_micros.load(Relaxed);
        let delay = if was_worthwhile {
            delay / 16
        } else {
            (2 * delay).max(FIRST_DELAY_MICROS).min(longest)
        };
        backoff.delay_micros.store(delay, Relaxed);
        backoff.next_micros.store(self.now_micros() + delay, Relaxed);
    }

    /// The processor to give goals to and its priority, if it is time to give some.
    pub(super) fn taker(&self) -> Option<(usize, i64)> {
        let team = &self.cluster.team;
        team.neediest(self.seat, self.priority()).filter(|_| {
            self.shuffle.is_some() || self.now_micros() >= team.backoff.next_micros.load(Relaxed)
        })
    }

    /// Gives goals to a processor that needs some, between two slices.
    pub(super) fn share_goals(&mut self) {
        let Some((taker, its_priority)) = self.taker() else { return };
        match self.split_ready().or_else(|| self.spare_level(its_priority)) {
            Some(batch) => {
                self.statistics.handovers += 1;
                self.cluster.team.give(taker, batch);
                self.note_handover();
                self.observe_team();
            }
            None => self.delay_next_handover(false),
        }
    }

    /// Takes out every other goal that can run. Native goals stay: they are short, and some act in
    /// the order in which they come up.
    fn split_ready(&mut self) -> Option<Batch> {
        let Self { goals, sharing, shuffle, .. } = self;
        let since = std::mem::replace(&mut sharing.reductions_at_search, goals.reductions());
        let steps = 256 + (goals.reductions() - since) / REDUCTIONS_PER_STEP;
        sharing.survey.begin(steps, (!goals.counts_references()).then(|| goals.heap().epoch()));
        let mut gives = true;
        goals.split_off(MOST_CONSIDERED, |goal: Goal| {
            // SAFETY: the goal is ready, and the survey keeps no cell beyond the heap's epoch.
            let is_substantial = unsafe {
                goal.procedure().code().is_some_and(|code| code.builtin.is_none())
                    && (shuffle.is_some() || sharing.survey.can_finish(goal))
            };
            let is_given = is_substantial && shuffle.as_mut().map_or(gives, fastrand::Rng::bool);
            gives ^= is_substantial;
            is_given
        })
    }
}
