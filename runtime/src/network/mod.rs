//! The protocol between clusters. It sees a transport only as something that takes and gives packets.
//!
//! Any active processor sends and receives for its cluster at a slit-check, and the last active one
//! waits for packets.

mod codec;
mod ending;
mod foster;
mod ledger;
mod link;
mod message;
mod tables;
mod unify;
mod wire;

pub use ledger::Ledger;
pub use message::MESSAGE_KINDS;
pub(crate) use message::{Decree, Message, Petition, ShoenName, Weight};
pub(crate) use tables::Tables;
pub(crate) use unify::Site;

use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::abi::Word;
use crate::schedule::stack;
use crate::shoen::Occasion;
use crate::{Outcome, ProcedureRef, Processor, Transport};
use link::Link;

/// A reply from a cluster that is running comes within this, and sleeping would cost more.
const SPIN: Duration = Duration::from_micros(15);
const YIELD: Duration = Duration::from_micros(150);
/// How long it sleeps at most when a packet would not wake it.
const LONGEST_NAP: Duration = Duration::from_millis(2);
/// With more goals ready than this it gives credit only now and then, which holds back their senders.
const BACKLOG: usize = 1024;
const REDUCTIONS_BETWEEN_CREDITS: u64 = 1 << 26;

/// A cluster's part in the protocol. Locks are taken in this order, and that of the shōens before the link's.
pub(crate) struct Port {
    /// Held while a packet is dealt with, which keeps them in order.
    receiving: Mutex<()>,
    rounds: Mutex<ending::Rounds>,
    pub tables: Mutex<Tables>,
    pub link: Mutex<Link>,
}

impl Port {
    pub fn new(transport: Box<dyn Transport>, clusters: usize) -> Self {
        Self {
            receiving: Mutex::default(),
            rounds: Mutex::default(),
            tables: Mutex::default(),
            link: Mutex::new(Link::new(transport, clusters)),
        }
    }

    pub fn begin_run(&self) {
        *self.rounds.lock() = ending::Rounds::default();
        self.link.lock().begin_run();
    }

    pub fn exports(&self) -> u64 {
        self.tables.lock().exports.len() as u64
    }
}

/// A processor's own state in the protocol.
#[derive(Default)]
pub(crate) struct Networking {
    /// Whether there are other clusters, and they take part in this run.
    pub is_open: bool,
    /// How many atoms and procedures every cluster has numbered alike.
    pub common_atoms: u32,
    pub common_procedures: u32,
    pub is_congested: bool,
    answer: Option<ProcedureRef>,
    nudge: Option<bool>,
    next_credit: u64,
    nap: Duration,
}

fn undecodable(from: usize, cause: &str) -> Outcome {
    Outcome::Network(format!("a message from cluster {from} does not decode: {cause}"))
}

impl Processor {
    pub(crate) fn node(&self) -> u32 {
        self.cluster.number as u32
    }

    fn port(&self) -> &Port {
        self.cluster.port()
    }

    fn with_tables<T>(&mut self, access: impl FnOnce(&mut Self, &mut Tables) -> T) -> T {
        let cluster = self.cluster.clone();
        access(self, &mut cluster.port().tables.lock())
    }

    pub(crate) fn send(&self, to: u32, message: &Message) {
        self.port().link.lock().send(to as usize, message);
    }

    fn broadcast(&self, message: &Message) {
        (0..self.settings.clusters as u32)
            .filter(|&to| to != self.node())
            .for_each(|to| self.send(to, message));
    }

    /// Sends what has been batched, and tells whether the scheduler has to look at the network.
    pub(crate) fn flush_network(&mut self) -> bool {
        let mut link = self.cluster.port().link.lock();
        link.flush();
        link.mailed.drain(..).for_each(|to| self.cluster.world.wake_cluster(to));
        self.network.is_congested = link.is_congested();
        self.network.is_congested || link.has_mail()
    }

    /// After a collection, which has `moved` the cells that are in use.
    pub(crate) fn release_unused_imports(
        &self,
        tables: &mut Tables,
        moved: impl Fn(Word) -> Option<Word>,
    ) {
        tables
            .rehash(moved)
            .into_iter()
            .for_each(|reference| self.send(reference.node, &Message::Release(reference.access)));
    }

    /// Between slices.
    pub(crate) fn exchange_packets(&mut self) {
        const MOST_PACKETS: usize = 16;
        let cluster = self.cluster.clone();
        let port = cluster.port();
        let mut has_received = false;
        if let Some(_receiving) = port.receiving.try_lock() {
            for (from, packet) in
                std::iter::from_fn(|| port.link.lock().receive()).take(MOST_PACKETS)
            {
                has_received = true;
                if let Err(cause) = message::decode(&packet[1..])
                    .try_for_each(|message| self.deliver(from as u32, message?))
                {
                    self.halt(undecodable(from, &cause));
                    return;
                }
            }
        }
        let mut link = port.link.lock();
        if link.owes_credit
            && (self.network.is_congested
                || self.statistics.reductions >= self.network.next_credit
                || !self.has_backlog())
        {
            self.network.next_credit = self.statistics.reductions + REDUCTIONS_BETWEEN_CREDITS;
            link.give_credit();
        }
        // Releases can travel with what the goals that were just woken send.
        let can_wait =
            has_received && !link.is_urgent && link.mailed.is_empty() && !self.network.is_congested;
        drop(link);
        if !can_wait {
            self.flush_network();
        }
    }

    fn has_backlog(&self) -> bool {
        self.levels
            .values()
            .copied()
            .chain(self.context.ready)
            .flat_map(|top| stack(Some(top)))
            .nth(BACKLOG)
            .is_some()
    }

    fn deliver(&mut self, from: u32, message: Message) -> Result<(), String> {
        if message.is_work() {
            self.port().link.lock().counts.received += 1;
        }
        match message {
            Message::Throw { ticket, procedure, arguments } => {
                self.with_tables(|pe, tables| {
                    pe.receive_throw(tables, ticket, &procedure, &arguments)
                })?;
            }
            Message::Read { target, reply } => {
                self.with_tables(|pe, tables| pe.receive_read(tables, from, target, reply))?
            }
            Message::AnswerValue { reply, value, rest } => self.with_tables(|pe, tables| {
                rest.map_or(Ok(()), |rest| pe.read_ahead(tables, reply, rest))?;
                pe.receive_answer(tables, reply, &value)
            })?,
            Message::Unify(unification) => {
                self.with_tables(|pe, tables| pe.receive_unification(tables, unification))?
            }
            Message::Release(access) => _ = self.port().tables.lock().redeem(access)?,
            Message::Petition(name, petition) => self.receive_petition(from, name, petition)?,
            Message::Decree(name, decree) => self.receive_decree(from, name, decree),
            Message::Nudge { collects } => self.network.nudge = Some(collects),
            Message::Credit(bytes) => self.port().link.lock().take_credit(from as usize, bytes),
            Message::Probe { with_remains } => self.port().rounds.lock().note_probe(with_remains),
            Message::Status(counts, remains) => self.port().rounds.lock().add(counts, *remains)?,
            Message::Halt(outcome) => _ = self.halt(*outcome),
            // It follows a halt, and is for what comes after the run.
            Message::Goodbye(_) => self.port().link.lock().keep_for_later(from as usize, &message),
            Message::Hello(_) => return Err("it is a greeting in the middle of a run".into()),
        }
        Ok(())
    }

    /// For a processor whose cluster may send no more for now.
    pub(crate) fn await_credit(&mut self) {
        match &self.cluster.world.threads {
            Some(threads) => threads.wait(),
            None => std::thread::sleep(SPIN),
        }
    }

    /// Looks again and again, since a look is much quicker than reading the clock.
    fn poll_mail(&self) -> bool {
        const LOOKS: usize = 32;
        let mut link = self.port().link.lock();
        (0..LOOKS).any(|_| link.has_mail())
    }

    /// For the last active processor, with nothing to run: returns when there may be something.
    pub(crate) fn rest_on_network(&mut self) {
        if self.heed_nudge() || self.report_shoen_deadlocks(Occasion::Waiting) {
            return;
        }
        let is_quiet = !self.has_foreground_goal();
        if is_quiet {
            self.answer_probe();
        }
        self.port().link.lock().give_credit();
        let (started, threads) = (Instant::now(), self.cluster.world.threads.clone());
        while threads.is_none() && !self.cluster.team.is_halted() && started.elapsed() < YIELD {
            if self.flush_network() || self.poll_mail() {
                self.network.nap = Duration::ZERO;
                return;
            } else if started.elapsed() > SPIN || self.cluster.world.is_crowded {
                std::thread::yield_now();
            }
        }
        let mut until = (is_quiet && self.node() == 0).then(|| self.conduct_rounds()).flatten();
        if self.cluster.world.has_other_processes() {
            self.network.nap = (2 * self.network.nap).clamp(SPIN, LONGEST_NAP);
            until = until.into_iter().chain([Instant::now() + self.network.nap]).min();
        }
        self.cluster.alarm().descriptor();
        self.cluster.alarm().is_armed.store(true, SeqCst);
        std::sync::atomic::fence(SeqCst);
        if !self.flush_network() && !self.cluster.team.is_halted() && self.network.nudge.is_none() {
            match threads {
                Some(threads) => threads.wait(),
                None => self.await_outside(until),
            }
        }
        self.cluster.alarm().is_armed.store(false, SeqCst);
    }
}
