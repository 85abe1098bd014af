//! On-demand distribution: when a busy processor gives goals away, and which.
//!
//! It gives every other goal of its ready-goal stack. Depth-first execution leaves there the
//! siblings of each ancestor of the running goal, so this halves the work at every level.
//!
//! Goals that only pass messages to one another soon collect on one processor again, since a goal
//! runs where it is woken, and spreading them costs more than it gains. So after a handover that
//! kept two processors busy for only a moment, the next one waits, for twice as long each time.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::Batch;
use crate::Processor;
use crate::abi::Goal;

const WORTHWHILE_OVERLAP: Duration = Duration::from_micros(25);
const FIRST_DELAY_MICROS: u64 = 4;
const LONGEST_DELAY_MICROS: u64 = 8000;
/// Goals below these stay, so that a handover takes a bounded time.
const MOST_CONSIDERED: usize = 4096;

pub(crate) struct Pacing {
    origin: Instant,
    delay_micros: AtomicU64,
    next_micros: AtomicU64,
}

impl Default for Pacing {
    fn default() -> Self {
        Self {
            origin: Instant::now(),
            delay_micros: AtomicU64::new(0),
            next_micros: AtomicU64::new(0),
        }
    }
}

impl Pacing {
    fn now(&self) -> u64 {
        self.origin.elapsed().as_micros() as u64
    }

    /// A processor has become idle this long after the last handover.
    pub fn note_overlap(&self, overlap: Duration) {
        let (delay, gain) = (self.delay_micros.load(Relaxed), overlap.as_micros() as u64);
        let delay = match overlap < WORTHWHILE_OVERLAP {
            true => (2 * delay).clamp(FIRST_DELAY_MICROS, LONGEST_DELAY_MICROS),
            false => (delay / 4).saturating_sub(gain),
        };
        self.delay_micros.store(delay, Relaxed);
        self.next_micros.store(self.now() + delay, Relaxed);
    }

    fn is_due(&self) -> bool {
        self.now() >= self.next_micros.load(Relaxed)
    }
}

impl Processor {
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
                self.observe_team();
            }
            None => self.cluster.team.pacing.note_overlap(Duration::ZERO),
        }
    }

    /// Native goals stay: they are short, and some act in the order in which they come up.
    fn split_ready(&mut self) -> Option<Batch> {
        let (mut kept, mut given) = (self.context.ready?, Vec::<Goal>::new());
        let mut gives = true;
        for _ in 0..MOST_CONSIDERED {
            let Some(goal) = kept.next() else { break };
            let is_substantial = goal.procedure().code().is_some_and(|code| code.builtin.is_none());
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
