//! The messages between clusters. A packet is the number of its run, and then messages in postcard.

use serde::{Deserialize, Serialize};

use super::wire::{self, Terms};
use crate::{Deadlock, Outcome, Statistics};

pub(crate) type Weight = u64;

/// An atom or a procedure. Those that were loaded before the run have the same number everywhere.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Named<T> {
    Number(u32),
    Name(Box<T>),
}

pub(crate) type WireAtom = Named<Vec<u8>>;
pub(crate) type WireProcedure = Named<(Vec<u8>, Vec<u8>, u32)>;

/// An entry of the receiver's export table, with the weight that comes back to it. That may be 0,
/// since the sender keeps a weight and its release cannot overtake this.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Access {
    pub entry: u32,
    pub weight: Weight,
}

/// An external reference.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Reference {
    pub node: u32,
    pub access: Access,
    /// It was exported through an off path, so neither table hashes it.
    pub is_single: bool,
    /// It leads to a value: the papers' EXVAL.
    pub is_bound: bool,
    /// It leads to another external reference, which is unsafe.
    pub is_tainted: bool,
}

impl Reference {
    /// An exported variable of cluster `holder` must not be bound to an unsafe reference. Safe ones
    /// lead only to lower clusters, so no chain of them is a loop.
    pub fn is_unsafe(&self, holder: u32) -> bool {
        !self.is_bound && (self.is_tainted || holder < self.node)
    }
}

/// A shōen, by its cluster and its place and serial there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct ShoenName {
    pub home: u32,
    pub place: u32,
    pub serial: i64,
}

/// A share of a shōen's weighted throw count.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Warrant {
    pub shoen: ShoenName,
    pub weight: Weight,
    pub priorities: (u32, u32),
}

/// The environment of work that goes to another cluster.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Ticket {
    pub priority: u32,
    /// `None` outside any shōen.
    pub warrant: Option<Warrant>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Unification {
    pub ticket: Ticket,
    /// The procedure and the line that a failure is reported at.
    pub site: (WireProcedure, u32),
    pub target: Access,
    pub value: Terms,
}

/// From a foster-parent to its shōen.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Petition {
    /// It may run only while it has a lease of reductions. These are the ones since it last said.
    Lease {
        reductions: u64,
        ends_lease: bool,
    },
    Weight,
    /// What is left of its lease and, if it has ended, its weight.
    Return {
        weight: Weight,
        unused: u64,
        ends_lease: bool,
        reductions: u64,
    },
}

/// From a shōen to a foster-parent.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Decree {
    Lease(u64),
    Weight(Weight),
    /// To give back its lease at once.
    Revoke,
    /// To give it back once it has nothing to run.
    Recall,
    Abort,
}

/// What a cluster has done. Nothing is happening anywhere if two rounds give the same sums, with
/// as many messages received as sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Counts {
    pub sent: u64,
    pub received: u64,
    pub outside_events: u64,
}

/// What is left in a cluster in which nothing can run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Remains {
    pub deadlock: Option<Deadlock>,
    pub awaits_outside: bool,
    pub has_stalled_shoen: bool,
    pub exports: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Message {
    Throw {
        ticket: Ticket,
        procedure: WireProcedure,
        arguments: Terms,
    },
    /// `reply` is the sender's import entry.
    Read {
        target: Access,
        reply: u32,
    },
    AnswerValue {
        reply: u32,
        value: Terms,
        /// One more reference to the last structure that `value` has no room for.
        rest: Option<Reference>,
    },
    Unify(Unification),
    Release(Access),
    Petition(ShoenName, Petition),
    Decree(ShoenName, Decree),
    /// With nothing left to run anywhere: collect, or else tell the shōens that are deadlocked.
    Nudge {
        collects: bool,
    },
    /// This many bytes have been dealt with.
    Credit(u64),
    /// To be answered once the cluster has nothing to run.
    Probe {
        with_remains: bool,
    },
    Status(Counts, Box<Remains>),
    Halt(Box<Outcome>),
    /// The first between processes, with a hash of the version and the program.
    Hello(u64),
    /// The last between processes.
    Goodbye(Vec<Statistics>),
}

/// The names of [`Message::kind`].
pub const MESSAGE_KINDS: [&str; 7] =
    ["throw", "read", "answer_value", "unify", "release", "shoen", "control"];

impl Message {
    pub fn kind(&self) -> usize {
        match self {
            Self::Throw { .. } => 0,
            Self::Read { .. } => 1,
            Self::AnswerValue { .. } => 2,
            Self::Unify(_) => 3,
            Self::Release(_) => 4,
            Self::Petition(..) | Self::Decree(..) => 5,
            _ => 6,
        }
    }

    /// Whether it can give its receiver something to do.
    pub fn is_work(&self) -> bool {
        self.kind() < 6 || matches!(self, Self::Nudge { .. })
    }
}

/// The messages of a packet after its first byte, or why one does not decode.
pub(crate) fn decode(bytes: &[u8]) -> impl Iterator<Item = Result<Message, String>> {
    wire::values(bytes).map(|message| message.map_err(|error| error.to_string()))
}
