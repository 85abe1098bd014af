//! How a run across clusters begins and ends.
//!
//! Whenever cluster 0 has had nothing to run for a while, it asks the others for their counts of
//! messages, which each gives once it has nothing to run either. This is Mattern's method of four
//! counters. When two rounds agree, a third asks what is left.

use std::time::{Duration, Instant};

use super::message::{self, Counts, Message, Remains};
use crate::shoen::Occasion;
use crate::{Deadlock, Outcome, Processor, Statistics};

const FIRST_DELAY: Duration = Duration::from_micros(100);
const LONGEST_DELAY: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(crate) struct Rounds {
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
    previous_exports: Option<u64>,
    delay: Duration,
    next: Option<Instant>,
    /// The same in a simulation's time.
    next_micros: u64,
}

impl Rounds {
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

impl Processor {
    fn status(&mut self, with_remains: bool) -> (Counts, Remains) {
        let outside_events = self.cluster.reactor.lock().events;
        let counts = Counts { outside_events, ..self.port().link.lock().counts };
        if !with_remains {
            return (counts, Remains::default());
        }
        let awaits_outside = self.cluster.reactor.lock().is_waiting();
        let has_stalled_shoen = self.cluster.shoens.lock().has_untold();
        let exports = self.port().tables.lock().exports.len() as u64;
        (counts, Remains { deadlock: self.deadlock(), awaits_outside, has_stalled_shoen, exports })
    }

    /// For a cluster with nothing to run.
    pub(super) fn answer_probe(&mut self) {
        let probe = self.port().rounds.lock().probe.take();
        if let Some(with_remains) = probe {
            let (counts, remains) = self.status(with_remains);
            self.send(0, &Message::Status(counts, remains.into()));
        }
    }

    /// For cluster 0 with nothing to run: takes the next step, and says when another is due.
    pub(super) fn conduct_rounds(&mut self) -> Option<Instant> {
        let cluster = self.cluster.clone();
        let rounds = &mut *cluster.port().rounds.lock();
        if rounds.awaited == 1 {
            let (counts, remains) = self.status(rounds.asks_remains);
            rounds.add(counts, remains).ok()?;
            self.conclude(rounds);
        }
        let is_early = |&next: &Instant| match &cluster.world.threads {
            Some(threads) => threads.now_micros() < rounds.next_micros,
            None => Instant::now() < next,
        };
        if rounds.awaited > 0
            || cluster.team.is_halted()
            || rounds.next.as_ref().is_some_and(is_early)
        {
            return rounds.next.filter(|_| rounds.awaited == 0);
        }
        rounds.awaited = self.settings.clusters;
        self.broadcast(&Message::Probe { with_remains: rounds.asks_remains });
        None
    }

    fn conclude(&mut self, rounds: &mut Rounds) {
        let (sums, remains) =
            (std::mem::take(&mut rounds.sums), std::mem::take(&mut rounds.remains));
        let is_balanced = sums.sent == sums.received;
        let is_quiescent = rounds.previous.replace(sums) == Some(sums) && is_balanced;
        let has_remains = std::mem::replace(&mut rounds.asks_remains, false);
        let is_futile = !is_balanced || rounds.surveyed == Some(sums);
        rounds.delay = if is_futile {
            (2 * rounds.delay).clamp(FIRST_DELAY, LONGEST_DELAY)
        } else {
            Duration::ZERO
        };
        rounds.next = Some(Instant::now() + rounds.delay);
        if let Some(threads) = &self.cluster.world.threads {
            rounds.next_micros = threads.now_micros() + rounds.delay.as_micros() as u64;
        }
        if !is_quiescent || is_futile {
            return;
        }
        // Under an audit the clusters collect until no more exports go, to show that none has leaked.
        let may_release = self.settings.audit
            && remains.exports > 0
            && rounds.previous_exports != Some(remains.exports);
        if !has_remains {
            rounds.asks_remains = true;
        } else if remains.awaits_outside && remains.deadlock.is_some() {
            rounds.surveyed = Some(sums);
        } else if remains.has_stalled_shoen || may_release {
            let collects = !remains.has_stalled_shoen;
            rounds.previous_exports = collects.then_some(remains.exports);
            self.broadcast(&Message::Nudge { collects });
            self.network.nudge = Some(collects);
        } else {
            self.halt(remains.deadlock.map_or(Outcome::Done, Outcome::Deadlock));
        }
    }

    /// Tells whether there was one.
    pub(super) fn heed_nudge(&mut self) -> bool {
        match self.network.nudge.take() {
            Some(true) => self.request_collection(true),
            Some(false) => _ = self.report_shoen_deadlocks(Occasion::Quiescent),
            None => return false,
        }
        true
    }

    /// Before a run with other processes. Each compares its hash with that of every other.
    pub(crate) fn greet(&mut self, hash: u64) -> Result<(), Outcome> {
        let hash = hash
            ^ (u64::from(self.network.common_atoms) << 32
                | u64::from(self.network.common_procedures));
        self.broadcast(&Message::Hello(hash));
        let mut differing = None;
        self.hear_from_all(|from, message| match message {
            Message::Hello(other) => {
                differing = differing.or((other != hash).then_some(from));
                true
            }
            _ => false,
        })?;
        let complaint = |other| {
            format!(
                "rank {other} has another program, other options or another version than rank {}",
                self.node()
            )
        };
        differing.map_or(Ok(()), |other| Err(Outcome::Network(complaint(other))))
    }

    /// After a run with other processes, so that no packet is left in transit. Gives their statistics.
    pub(crate) fn part(&mut self, outcome: &Outcome, own: Vec<Statistics>) -> Vec<Statistics> {
        self.broadcast(&Message::Halt(outcome.clone().into()));
        self.broadcast(&Message::Goodbye(own.clone()));
        let mut all = vec![Vec::new(); self.settings.clusters];
        all[self.node() as usize] = own;
        // The run has its outcome already.
        let _ = self.hear_from_all(|from, message| match message {
            Message::Goodbye(statistics) => {
                all[from] = statistics;
                true
            }
            _ => false,
        });
        all.concat()
    }

    /// Reads each other cluster's packets up to the one that holds a message that `is_awaited`. Later
    /// ones are kept for the run.
    fn hear_from_all(
        &mut self,
        mut is_awaited: impl FnMut(usize, Message) -> bool,
    ) -> Result<(), Outcome> {
        let mut link = self.port().link.lock();
        link.flush();
        let parting = std::mem::take(&mut link.parting);
        link.put_back(parting);
        let (mut heard, mut later, mut result) = (vec![self.node() as usize], Vec::new(), Ok(()));
        while heard.len() < self.settings.clusters {
            match link.receive() {
                None => std::thread::sleep(FIRST_DELAY),
                Some((from, packet)) if heard.contains(&from) => later.push((from, packet)),
                Some((from, packet)) => {
                    for message in message::decode(&packet[1..]) {
                        let message =
                            message.map_err(|cause| result = Err(super::undecodable(from, &cause)));
                        if message.is_err()
                            || message.is_ok_and(|message| is_awaited(from, message))
                        {
                            heard.push(from);
                            break;
                        }
                    }
                }
            }
        }
        link.put_back(later);
        result
    }
}
