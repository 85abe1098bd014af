//! Finding that a run across clusters has ended.
//!
//! Whenever cluster 0 has had nothing to run for a while, it asks the others for their counts of
//! messages, which each gives once it has nothing to run either. This is Mattern's method of four
//! counters. When two rounds agree, a third asks what is left.

use std::time::Duration;

use super::message::{Counts, Message, Remains};
use super::{Exchange, Port};
use crate::goals::{Deadlock, Outcome};

const FIRST_DELAY: Duration = Duration::from_micros(100);
const LONGEST_DELAY: Duration = Duration::from_millis(10);

/// What a cluster is asked to do when nothing can run anywhere, and yet the run cannot end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Nudge {
    /// Collect the heap, so that unused imports are released.
    Collect,
    /// Tell the shōens that are deadlocked.
    Search,
}

impl Nudge {
    pub(super) fn new(collects: bool) -> Self {
        if collects { Self::Collect } else { Self::Search }
    }
}

/// What cluster 0 needs of its machine to conduct the rounds.
pub(crate) struct Survey {
    /// The time since some fixed moment, real or simulated.
    pub now: Duration,
    pub is_halted: bool,
    /// Whether the clusters are to collect until no more exports go, to show that none has leaked.
    pub audits: bool,
}

/// What cluster 0 is to do after a step of the rounds.
pub(crate) enum Round {
    /// Wait for packets, and at most this long if there is a duration.
    Wait(Option<Duration>),
    End(Outcome),
}

#[derive(Default)]
pub(super) struct Rounds {
    nudge: Option<Nudge>,
    /// The probe that this cluster has yet to answer.
    probe: Option<bool>,
    // The rest is cluster 0's.
    awaited: usize,
    sums: Counts,
    remains: Remains,
    previous: Option<Counts>,
    asks_remains: bool,
    /// The sums at which goals were found to wait for a timer or a signal.
    surveyed: Option<Counts>,
    /// The exports that were left when an audit last had the heaps collected, and the cycles.
    previous_exports: Option<u64>,
    snapshot_exports: Option<u64>,
    delay: Duration,
    /// When the next round may begin.
    next: Duration,
}

impl Rounds {
    pub(super) fn note_nudge(&mut self, nudge: Nudge) {
        self.nudge = Some(nudge);
    }

    pub(super) fn note_probe(&mut self, with_remains: bool) {
        self.probe = Some(with_remains);
    }

    pub(super) fn add(&mut self, counts: Counts, remains: Remains) -> Result<(), String> {
        self.awaited = self.awaited.checked_sub(1).ok_or("it answers a probe that was not sent")?;
        self.sums.sent = self.sums.sent.wrapping_add(counts.sent);
        self.sums.received = self.sums.received.wrapping_add(counts.received);
        self.sums.outside_events = self.sums.outside_events.wrapping_add(counts.outside_events);
        let all = &mut self.remains;
        all.awaits_outside |= remains.awaits_outside;
        all.has_stalled_shoen |= remains.has_stalled_shoen;
        all.exports = all.exports.saturating_add(remains.exports);
        if let Some(deadlock) = remains.deadlock {
            all.deadlock.get_or_insert_with(Deadlock::default).merge(deadlock);
        }
        Ok(())
    }
}

impl Port {
    pub fn take_nudge(&self) -> Option<Nudge> {
        self.rounds.lock().nudge.take()
    }

    pub fn has_nudge(&self) -> bool {
        self.rounds.lock().nudge.is_some()
    }
}

/// Each of these needs a cluster that has no ready goal, and no other active processor.
impl Exchange<'_> {
    unsafe fn status(&mut self, with_remains: bool) -> (Counts, Remains) {
        let port = self.port;
        let counts = Counts { outside_events: port.outside.events(), ..port.link().counts };
        if !with_remains {
            return (counts, Remains::default());
        }
        let waiting = port.shoens.waiting_goals(self.heap());
        let remains = Remains {
            awaits_outside: port.outside.has_parked_goals(),
            has_stalled_shoen: port.shoens.has_untold(),
            exports: port.tables.lock().exports.len() as u64,
            deadlock: self.deadlock(waiting, &format!("@node({})", port.node)),
        };
        (counts, remains)
    }

    pub unsafe fn answer_probe(&mut self) {
        let probe = self.port.rounds.lock().probe.take();
        if let Some(with_remains) = probe {
            let (counts, remains) = self.status(with_remains);
            self.port.send(0, &Message::Status(counts, remains.into()));
        }
    }

    /// Takes the next step of cluster 0.
    pub unsafe fn conduct_rounds(&mut self, survey: &Survey) -> Round {
        let port = self.port;
        if port.cycles.awaits_summaries() {
            return Round::Wait(None);
        }
        let rounds = &mut *port.rounds.lock();
        if rounds.awaited == 1 {
            let (counts, remains) = self.status(rounds.asks_remains);
            if rounds.add(counts, remains).is_ok()
                && let Some(outcome) = rounds.conclude(port, survey)
            {
                return Round::End(outcome);
            }
        }
        if rounds.awaited > 0 || survey.is_halted {
            return Round::Wait(None);
        } else if survey.now < rounds.next {
            return Round::Wait(Some(rounds.next - survey.now));
        }
        rounds.awaited = port.clusters;
        port.broadcast(&Message::Probe { with_remains: rounds.asks_remains });
        Round::Wait(None)
    }
}

impl Rounds {
    /// Draws the conclusion of a round that every cluster has answered. Gives the outcome if the run is over.
    fn conclude(&mut self, port: &Port, survey: &Survey) -> Option<Outcome> {
        let (sums, remains) = (std::mem::take(&mut self.sums), std::mem::take(&mut self.remains));
        let is_balanced = sums.sent == sums.received;
        let is_quiescent = self.previous.replace(sums) == Some(sums) && is_balanced;
        let has_remains = std::mem::replace(&mut self.asks_remains, false);
        let is_futile = !is_balanced || self.surveyed == Some(sums);
        self.delay = if is_futile {
            (2 * self.delay).clamp(FIRST_DELAY, LONGEST_DELAY)
        } else {
            Duration::ZERO
        };
        self.next = survey.now + self.delay;
        if !is_quiescent || is_futile {
            return None;
        }
        let may_leak = survey.audits && remains.exports > 0;
        let may_release = may_leak && self.previous_exports != Some(remains.exports);
        if !has_remains {
            self.asks_remains = true;
        } else if remains.awaits_outside && remains.deadlock.is_some() {
            self.surveyed = Some(sums);
        } else if remains.has_stalled_shoen || may_release {
            let collects = !remains.has_stalled_shoen;
            self.previous_exports = collects.then_some(remains.exports);
            port.broadcast(&Message::Nudge { collects });
            self.nudge = Some(Nudge::new(collects));
        } else if may_leak && self.snapshot_exports != Some(remains.exports) {
            self.snapshot_exports = Some(remains.exports);
            port.cycles.begin_snapshot();
        } else {
            return Some(remains.deadlock.map_or(Outcome::Done, Outcome::Deadlock));
        }
        None
    }
}
