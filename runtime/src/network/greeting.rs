//! What processes say to one another before and after a run.
//!
//! Each sends every other a `Hello` first, a `Halt` when its run is over, and a `Goodbye` after its
//! postmortem. It waits for every `Hello` and `Goodbye`, unless its time runs out or it is cancelled.
//! Then it sends `Abandon` and goes on to its next run. It has still said all that the others wait
//! for, so one that is late ends each run that it has missed at once, and catches up.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::message::{Farewell, Message};
use super::packet::Packet;
use super::{Port, undecodable, wire};
use crate::goals::{Limit, Limits, Outcome};

const NAP: Duration = Duration::from_micros(100);
/// How long it waits on after a limit, which the others have probably reached at the same moment.
const GRACE: Duration = Duration::from_millis(50);

/// What the other processes have said of this run.
#[derive(Default)]
pub(super) struct Heard {
    hashes: Vec<Option<u64>>,
    farewells: Vec<Option<Farewell>>,
    /// The limit at which one of them has stopped waiting.
    abandoned: Option<Limit>,
    /// Whether this process has stopped waiting.
    is_ahead: bool,
}

impl Heard {
    pub fn new(clusters: usize) -> Self {
        Self { hashes: vec![None; clusters], farewells: vec![None; clusters], ..Self::default() }
    }

    /// Keeps a message if it is one that matters after the run.
    pub fn note(&mut self, from: usize, message: Message) {
        match message {
            Message::Goodbye(farewell) => self.farewells[from] = Some(farewell),
            Message::Abandon(limit) => self.abandoned = Some(limit),
            _ => {}
        }
    }

    /// Reads a packet after the run, which has its outcome already.
    fn note_all(&mut self, packet: Packet) {
        let from = packet.from;
        for message in packet {
            self.note(from, message.unwrap_or_else(|_| Message::Goodbye(Farewell::default())));
        }
    }
}

/// What all the processes have said after a run, in their order.
pub(crate) struct Parting<T> {
    pub figures: Vec<T>,
    pub postmortems: Vec<Outcome>,
    /// Why some have not been heard, if so.
    pub failure: Option<Outcome>,
}

fn impatience(limits: &Limits) -> Option<Limit> {
    match limits.reached()? {
        Limit::Cancelled => Some(Limit::Cancelled),
        _ => limits.deadline().filter(|&deadline| Instant::now() >= deadline).map(|_| Limit::Time),
    }
}

impl Port {
    /// Compares the program's hash with that of every other process, before a run. If this fails,
    /// the run is over.
    pub(crate) fn greet(&self, hash: u64, limits: &Limits) -> Result<(), Outcome> {
        let hash = hash
            ^ (u64::from(self.common_atoms.load(Relaxed)) << 32
                | u64::from(self.common_procedures.load(Relaxed)));
        self.announce(&Message::Hello(hash));
        let mut for_the_run = Vec::new();
        let read = |heard: &mut Heard, mut packet: Packet| {
            let from = packet.from;
            if heard.hashes[from].is_some() {
                packet.peek().into_iter().for_each(|message| heard.note(from, message));
                for_the_run.push(packet);
            } else if let Some(message) = packet.next()
                && let Message::Hello(other) = message.map_err(|cause| undecodable(from, &cause))?
            {
                heard.hashes[from] = Some(other);
            }
            Ok(())
        };
        let result = self.wait_for_all(limits, |heard, peer| heard.hashes[peer].is_some(), read);
        for_the_run.into_iter().rev().for_each(|packet| self.link().put_back(packet));
        let differs = |other: &Option<u64>| other.is_some_and(|other| other != hash);
        let differing = self.heard.lock().hashes.iter().position(differs);
        let complaint = |other| {
            Err(Outcome::Network(format!(
                "rank {other} has another program, other options or another version than rank {}",
                self.node
            )))
        };
        differing.map_or(result, complaint).inspect_err(|refusal| {
            self.announce_end(refusal);
            self.announce(&Message::Goodbye(Farewell::default()));
        })
    }

    /// Tells the other processes that the run has ended.
    pub fn announce_end(&self, outcome: &Outcome) {
        self.announce(&Message::Halt(outcome.clone().into()));
    }

    /// Reads what has come during a postmortem, and gives the limit at which another process has
    /// stopped waiting for this one, if one has.
    pub fn overhear(&self) -> Option<Limit> {
        let mut heard = self.heard.lock();
        let packet = self.link().receive();
        packet.into_iter().for_each(|packet| heard.note_all(packet));
        heard.abandoned
    }

    /// Tells the other processes of this one's `figures` and `postmortem`, hears of theirs, and so
    /// waits until no packet of the run is in transit.
    pub fn part<T: Serialize + DeserializeOwned>(
        &self,
        figures: &[T],
        postmortem: Option<Outcome>,
        limits: &Limits,
    ) -> Parting<T> {
        let mut own = Farewell { figures: Vec::new(), postmortem: postmortem.map(Box::new) };
        figures.iter().for_each(|each| wire::append(&mut own.figures, each));
        self.announce(&Message::Goodbye(own.clone()));
        self.heard.lock().farewells[self.node as usize] = Some(own);
        // A transport may send only while it is called, and this process is about to stop calling it.
        let is_done = |heard: &Heard, peer: usize| {
            heard.farewells[peer].is_some() && !self.link().transport.is_sending(peer)
        };
        let result = self.wait_for_all(limits, is_done, |heard, packet| {
            heard.note_all(packet);
            Ok(())
        });
        let mut parting =
            Parting { figures: Vec::new(), postmortems: Vec::new(), failure: result.err() };
        for farewell in self.heard.lock().farewells.iter_mut().filter_map(Option::take) {
            parting.figures.extend(wire::values::<T>(&farewell.figures).flatten());
            parting.postmortems.extend(farewell.postmortem.map(|outcome| *outcome));
        }
        parting
    }

    /// Whether the last run ended without waiting for some other process.
    pub fn is_ahead(&self) -> bool {
        self.heard.lock().is_ahead
    }

    /// Sends a message to every other process at once, as the first of a packet.
    fn announce(&self, message: &Message) {
        self.link().flush();
        self.broadcast(message);
        self.link().flush();
    }

    /// Lets `read` have the packets that come, until it `is_done` with every other process.
    fn wait_for_all(
        &self,
        limits: &Limits,
        is_done: impl Fn(&Heard, usize) -> bool,
        mut read: impl FnMut(&mut Heard, Packet) -> Result<(), Outcome>,
    ) -> Result<(), Outcome> {
        let (heard, mut end_of_grace) = (&mut *self.heard.lock(), None);
        let mut awaited: Vec<usize> =
            (0..self.clusters).filter(|&peer| peer != self.node as usize).collect();
        let mut is_idle = false;
        let result = loop {
            awaited.retain(|&peer| !is_done(heard, peer));
            let has_left = |&&peer: &&usize| {
                let transport = &self.link().transport;
                is_idle && transport.has_left(peer) && heard.farewells[peer].is_none()
            };
            if awaited.is_empty() {
                break Ok(());
            } else if let Some(peer) = awaited.iter().find(has_left) {
                break Err(Outcome::Network(format!("rank {peer} has left the job")));
            } else if let Some(limit) = impatience(limits).or(heard.abandoned)
                && Instant::now() >= *end_of_grace.get_or_insert_with(|| Instant::now() + GRACE)
            {
                heard.is_ahead = true;
                self.announce(&Message::Abandon(limit));
                break Err(Outcome::Limit(limit));
            }
            if is_idle {
                std::thread::sleep(NAP);
            }
            let packet = self.link().receive();
            is_idle = packet.is_none();
            if let Some(Err(outcome)) = packet.map(|packet| read(heard, packet)) {
                break Err(outcome);
            }
        };
        self.link().transport.set_ahead(heard.is_ahead);
        result
    }
}
