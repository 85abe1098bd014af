//! When a processor looks for packets, and how it waits for them.

use std::time::{Duration, Instant};

use super::Processor;
use super::pause::Occasion;
use crate::goals::Outcome;
use crate::network::{Nudge, Round, Survey};

/// A reply from a cluster that is running comes within this, and sleeping would cost more.
const SPIN: Duration = Duration::from_micros(15);
const YIELD: Duration = Duration::from_micros(150);
/// How long it sleeps at most when a packet would not wake it.
const LONGEST_NAP: Duration = Duration::from_millis(2);

/// A processor's own state in dealing with packets.
#[derive(Default)]
pub(super) struct Mail {
    /// The count of reductions at which it gives credit however busy it is.
    next_credit: u64,
    /// How long it last slept with no packet coming.
    nap: Duration,
}

impl Processor {
    #[inline]
    pub(super) fn exchange_packets(&mut self) {
        if let Some(port) = self.cluster.open_port() {
            match port.with(&mut self.goals).exchange_packets(&mut self.mail.next_credit) {
                Some(outcome) => self.halt(outcome),
                None if port.owes_snapshot() => self.take_snapshot(),
                None => {}
            }
        } else if self.cluster.world.has_other_processes
            && let Some(limit) = self.cluster.port().overhear()
        {
            self.halt(Outcome::Limit(limit));
        }
    }

    /// Takes the cluster's part of a snapshot, unless another processor is first to ask for a pause.
    #[cold]
    fn take_snapshot(&mut self) {
        self.in_pause(|pe| {
            let (roots, port) = (pe.own_roots(), pe.cluster.port());
            // SAFETY: this is a pause.
            let cells = unsafe { port.with(&mut pe.goals).take_snapshot(roots) };
            port.flush();
            pe.cluster.world.threads.iter().for_each(|threads| threads.note_collection(cells));
        });
    }

    /// Waits a moment, since the cluster may run no goal for now.
    pub(super) fn await_credit(&mut self) {
        match &self.cluster.world.threads {
            Some(threads) => threads.wait(),
            None => std::thread::sleep(SPIN),
        }
    }

    /// Does what a nudge asks for, and tells whether one had come.
    fn heed_nudge(&mut self) -> bool {
        match self.cluster.port().take_nudge() {
            Some(Nudge::Collect) => self.request_collection(true),
            Some(Nudge::Search) => _ = self.report_shoen_deadlocks(Occasion::Quiescent),
            None => return false,
        }
        true
    }

    /// Returns when there may be something to run. The cluster must have no ready goal, and no other
    /// active processor.
    pub(super) unsafe fn rest_on_network(&mut self) {
        if self.heed_nudge() || self.report_shoen_deadlocks(Occasion::Waiting) {
            return;
        }
        let (cluster, goals) = (&*self.cluster, &mut self.goals);
        let (port, world, team) = (cluster.port(), &cluster.world, &cluster.team);
        let is_quiet = !cluster.outside.has_foreground_goal();
        if is_quiet {
            port.with(goals).answer_probe();
        }
        port.give_credit();
        let started = Instant::now();
        while world.threads.is_none() && !team.is_halted() && started.elapsed() < YIELD {
            if port.flush() || port.poll_mail() {
                self.mail.nap = Duration::ZERO;
                return;
            } else if started.elapsed() > SPIN || world.is_crowded {
                std::thread::yield_now();
            }
        }
        let mut longest = None;
        if is_quiet && cluster.number == 0 {
            let survey = Survey {
                now: world.now(),
                is_halted: team.is_halted(),
                audits: self.settings.audit,
            };
            match port.with(goals).conduct_rounds(&survey) {
                Round::Wait(duration) => longest = duration,
                Round::End(outcome) => world.halt(outcome),
            }
        }
        if world.has_other_processes {
            self.mail.nap = (2 * self.mail.nap).clamp(SPIN, LONGEST_NAP);
            longest = longest.into_iter().chain([self.mail.nap]).min();
        }
        let (alarm, may_sleep) =
            (cluster.outside.alarm(), || !port.flush() && !team.is_halted() && !port.has_nudge());
        if let Some(threads) = &world.threads {
            may_sleep().then(|| threads.wait());
            return;
        }
        alarm.descriptor();
        alarm.set_armed(true);
        if may_sleep() {
            cluster.outside.sleep(goals, longest.map(|longest| Instant::now() + longest));
        }
        alarm.set_armed(false);
    }
}
