//! The protocol between clusters. It sees a transport only as something that takes and gives packets.
//!
//! Any active processor sends and receives for its cluster at a slit-check, and the last active one
//! waits for packets.

mod codec;
mod cycles;
mod ending;
mod greeting;
mod ledger;
mod link;
mod message;
mod packet;
mod receive;
mod release;
mod repeats;
mod summary;
mod tables;
mod throw;
mod transport;
mod unify;
mod verdict;
mod wire;

pub(crate) use cycles::Cycles;
pub(crate) use ending::{Nudge, Round, Survey};
pub use ledger::Ledger;
pub use message::MESSAGE_KINDS;
pub use transport::Transport;
pub(crate) use transport::mailboxes;

use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, MutexGuard};

use crate::abi::Word;
use crate::goals::{Goals, Outcome};
use crate::heap::Survivors;
use crate::io::Outside;
use crate::memory::Account;
use crate::program::ProcedureRef;
use crate::shoen::{Courier, Decree, Neighbours, Petition, ShoenName, Shoens, Weight};
use link::Link;
use message::Message;
use tables::Tables;

/// The messages and bytes that a cluster has sent, by their index in [`MESSAGE_KINDS`].
pub type Traffic = [(u64, u64); MESSAGE_KINDS.len()];

/// The link, which the shōens send through too.
struct Post(Mutex<Link>);

impl Courier for Post {
    fn petition(&self, shoen: ShoenName, petition: Petition) {
        self.0.lock().send(shoen.home as usize, &Message::Petition(shoen, petition));
    }

    fn decree(&self, to: u32, shoen: ShoenName, decree: Decree) {
        self.0.lock().send(to as usize, &Message::Decree(shoen, decree));
    }
}

/// A cluster's part in the protocol. Its locks are taken in the order of the fields, and that of
/// the shōens after the tables' and before the link's.
pub(crate) struct Port {
    node: u32,
    clusters: usize,
    /// The weight of a new external reference.
    weight_unit: Weight,
    shoens: Arc<Shoens>,
    outside: Arc<Outside>,
    /// Held while a packet is dealt with, which keeps them in order.
    receiving: Mutex<()>,
    rounds: Mutex<ending::Rounds>,
    heard: Mutex<greeting::Heard>,
    tables: Mutex<Tables>,
    cycles: Cycles,
    post: Arc<Post>,
    /// Whether the other clusters take part in this run.
    is_open: AtomicBool,
    /// Whether the link was congested, or the goals held for a verdict, at the last flush.
    is_congested: AtomicBool,
    /// How many atoms and procedures every cluster has numbered alike.
    common_atoms: AtomicU32,
    common_procedures: AtomicU32,
    /// The procedure of the goals that answer a `%read`.
    answer: OnceLock<ProcedureRef>,
}

fn undecodable(from: usize, cause: &str) -> Outcome {
    Outcome::Network(format!("a message from cluster {from} does not decode: {cause}"))
}

impl Port {
    /// The port of cluster `node`, with shōens that can reach the other clusters through it.
    pub fn new(
        transport: Box<dyn Transport>,
        node: u32,
        clusters: usize,
        weight_unit: Weight,
        cycles: Cycles,
        outside: Arc<Outside>,
        account: &Account,
    ) -> Self {
        let post = Arc::new(Post(Mutex::new(Link::new(transport, clusters, account))));
        let neighbours = Neighbours { courier: post.clone(), clusters, weight_unit };
        Self {
            node,
            clusters,
            weight_unit,
            shoens: Arc::new(Shoens::new(node, Some(neighbours), account)),
            outside,
            receiving: Mutex::default(),
            rounds: Mutex::default(),
            heard: Mutex::default(),
            tables: Mutex::new(Tables::new(account.expense())),
            cycles,
            post,
            is_open: false.into(),
            is_congested: false.into(),
            common_atoms: 0.into(),
            common_procedures: 0.into(),
            answer: OnceLock::new(),
        }
    }

    pub fn shoens(&self) -> &Arc<Shoens> {
        &self.shoens
    }

    /// Lets a processor of this cluster act in the protocol.
    pub fn with<'a>(&'a self, goals: &'a mut Goals) -> Exchange<'a> {
        Exchange { port: self, goals, steps: 0 }
    }

    fn link(&self) -> MutexGuard<'_, Link> {
        self.post.0.lock()
    }

    /// Begins a run that the other clusters take part in. `extent` has the numbers of atoms and
    /// procedures in the image.
    pub fn open(&self, extent: (u32, u32), has_other_processes: bool) {
        self.is_open.store(true, Relaxed);
        // What a run adds to the image, it adds in this process alone.
        if self.common_atoms.load(Relaxed) == 0 || !has_other_processes {
            self.common_atoms.store(extent.0, Relaxed);
            self.common_procedures.store(extent.1, Relaxed);
        }
        *self.rounds.lock() = ending::Rounds::default();
        *self.heard.lock() = greeting::Heard::new(self.clusters);
        self.cycles.begin_run();
        self.link().begin_run();
    }

    /// Begins a run of this cluster alone.
    pub fn close(&self) {
        self.is_open.store(false, Relaxed);
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        self.is_open.load(Relaxed)
    }

    /// Whether the cluster may run no goal until another has given it credit or a verdict.
    pub fn is_congested(&self) -> bool {
        self.is_congested.load(Relaxed)
    }

    pub fn traffic(&self) -> Traffic {
        self.link().traffic
    }

    /// Empties the tables after a run, and gives how many exports were left.
    pub fn clear(&self) -> u64 {
        self.link().forget_credit();
        self.tables.lock().clear()
    }

    fn send(&self, to: u32, message: &Message) {
        self.link().send(to as usize, message);
    }

    fn broadcast(&self, message: &Message) {
        (0..self.clusters as u32)
            .filter(|&to| to != self.node)
            .for_each(|to| self.send(to, message));
    }

    /// Sends what has been batched, and tells whether the scheduler has to look at the network.
    pub fn flush(&self) -> bool {
        let mut link = self.link();
        link.flush();
        link.mailed.drain(..).for_each(|to| self.outside.alarms().announce_packet(to));
        let is_congested = link.is_congested() || self.cycles.is_held();
        self.is_congested.store(is_congested, Relaxed);
        is_congested || self.owes_snapshot() || link.has_mail()
    }

    /// Whether a packet has come. It looks again and again, since a look is much quicker than
    /// reading the clock.
    pub fn poll_mail(&self) -> bool {
        const LOOKS: usize = 32;
        let mut link = self.link();
        (0..LOOKS).any(|_| link.has_mail())
    }

    pub fn give_credit(&self) {
        self.link().give_credit();
    }

    pub fn roots(&self) -> Roots<'_> {
        Roots(self.tables.lock(), self)
    }
}

/// The tables while a collection, an audit or a search looks at what they hold.
pub(crate) struct Roots<'a>(MutexGuard<'a, Tables>, &'a Port);

impl Roots<'_> {
    /// What a collection has to keep.
    pub fn words(&mut self) -> impl Iterator<Item = &mut Word> {
        self.0.roots()
    }

    /// The words that are paths of their own.
    pub fn exported_terms(&self) -> impl Iterator<Item = Word> {
        self.0.exported_terms()
    }

    /// Releases the imports that have not survived a collection, which had [`Self::words`] as roots.
    pub unsafe fn release_unused_imports(&mut self, survivors: &Survivors) {
        for reference in self.0.rehash(|variable| survivors.moved(variable)) {
            self.1.send(reference.node, &Message::Release(reference.access));
        }
    }
}

/// A processor that is acting for its cluster's port.
pub(crate) struct Exchange<'a> {
    port: &'a Port,
    goals: &'a mut Goals,
    /// The work that it has spent on encoding and decoding.
    steps: usize,
}

impl Exchange<'_> {
    fn with_tables<T>(&mut self, access: impl FnOnce(&mut Self, &mut Tables) -> T) -> T {
        let mut tables = self.port.tables.lock();
        let result = access(self, &mut tables);
        tables.recount();
        result
    }
}

impl Deref for Exchange<'_> {
    type Target = Goals;

    fn deref(&self) -> &Goals {
        self.goals
    }
}

impl DerefMut for Exchange<'_> {
    fn deref_mut(&mut self) -> &mut Goals {
        self.goals
    }
}
