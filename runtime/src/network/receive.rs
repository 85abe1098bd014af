//! Taking in packets, and handing each message to what deals with it.

use super::message::Message;
use super::{Exchange, Nudge, undecodable};
use crate::goals::Outcome;

const MOST_PACKETS: usize = 16;
/// After this much encoding and decoding, the other messages wait until the limits have been looked at.
const MOST_STEPS: usize = 4 << 20;
/// With more goals ready than this it gives credit only now and then, which holds back their senders.
const BACKLOG: usize = 1024;
const REDUCTIONS_BETWEEN_CREDITS: u64 = 1 << 26;

impl Exchange<'_> {
    /// Deals with the packets that have come and sends what has been batched, between two slices.
    /// `next_credit` is the count of reductions at which this processor gives credit however busy it
    /// is. Gives the outcome if the run is to end.
    pub fn exchange_packets(&mut self, next_credit: &mut u64) -> Option<Outcome> {
        let (port, mut has_received, mut ending) = (self.port, false, None);
        self.release_dropped();
        if let Some(_receiving) = port.receiving.try_lock() {
            for mut packet in std::iter::from_fn(|| port.link().receive()).take(MOST_PACKETS) {
                has_received = true;
                let from = packet.from;
                let must_stop = |this: &Self| this.steps >= MOST_STEPS || port.owes_snapshot();
                let mut has_stopped = must_stop(self);
                while !has_stopped && let Some(message) = packet.next() {
                    // SAFETY: a message holds no word, and those of the tables are roots.
                    let deliver =
                        |message| unsafe { self.deliver(from as u32, message, &mut ending) };
                    if let Err(cause) = message.and_then(deliver) {
                        // Decoding a long term stops at a limit.
                        let limit = self.limits().reached().map(Outcome::Limit);
                        return ending.or(limit).or(Some(undecodable(from, &cause)));
                    }
                    has_stopped = must_stop(self);
                }
                if has_stopped {
                    port.link().put_back(packet);
                    break;
                }
            }
        }
        if has_received {
            port.tables.lock().recount();
        }
        let mut link = port.link();
        if link.owes_credit
            && !port.cycles.is_held()
            && (port.is_congested()
                || self.reductions() >= *next_credit
                || !self.has_more_ready_than(BACKLOG))
        {
            *next_credit = self.reductions() + REDUCTIONS_BETWEEN_CREDITS;
            link.give_credit();
        }
        // Releases can travel with what the goals that were just woken send.
        let can_wait =
            has_received && !link.is_urgent && link.mailed.is_empty() && !port.is_congested();
        drop(link);
        if !can_wait {
            port.flush();
        }
        ending
    }

    unsafe fn deliver(
        &mut self,
        from: u32,
        message: Message,
        ending: &mut Option<Outcome>,
    ) -> Result<(), String> {
        let port = self.port;
        if message.is_work() {
            port.link().counts.received += 1;
        }
        match message {
            Message::Throw { ticket, procedure, arguments } => {
                self.receive_throw(&mut port.tables.lock(), ticket, &procedure, &arguments)?;
            }
            Message::Read { target, reply } => {
                self.receive_read(&mut port.tables.lock(), from, target, reply)?
            }
            Message::AnswerValue { reply, value, rest } => {
                let tables = &mut port.tables.lock();
                rest.map_or(Ok(()), |rest| self.read_ahead(tables, reply, rest))?;
                self.receive_answer(tables, reply, &value)?;
            }
            Message::Unify(unification) => {
                self.receive_unification(&mut port.tables.lock(), unification)?
            }
            Message::Release(access) => _ = port.tables.lock().release(access)?,
            Message::Petition(name, petition) => {
                port.shoens.receive_petition(self.goals, from, name, petition)?
            }
            Message::Decree(name, _) if name.home != from => {
                return Err("it is a decree of another cluster's shōen".into());
            }
            Message::Decree(name, decree) => {
                let aborted = port.shoens.receive_decree(self.goals, name, decree);
                if !aborted.is_empty() {
                    port.outside.wake_goals_of(self.goals, &aborted);
                }
                self.alert_cluster();
            }
            Message::Nudge { collects } => port.rounds.lock().note_nudge(Nudge::new(collects)),
            Message::Credit(bytes) => port.link().take_credit(from as usize, bytes),
            Message::Probe { with_remains } => port.rounds.lock().note_probe(with_remains),
            Message::Status(counts, remains) => port.rounds.lock().add(counts, *remains)?,
            Message::Halt(outcome) => _ = ending.get_or_insert(*outcome),
            Message::Goodbye(_) => port.heard.lock().note(from as usize, message),
            Message::Abandon(limit) => {
                ending.get_or_insert(Outcome::Limit(limit));
                port.heard.lock().note(from as usize, message);
            }
            Message::Marker(snapshot) => port.cycles.note_marker(snapshot)?,
            Message::Summary(summary) => self.receive_summary(from, *summary)?,
            Message::Verdict(_) if from != 0 => return Err("only cluster 0 gives verdicts".into()),
            Message::Verdict(verdict) => self.receive_verdict(&verdict)?,
            Message::Hello(_) => return Err("it is a greeting in the middle of a run".into()),
        }
        Ok(())
    }
}
