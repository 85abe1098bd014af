//! The messages between clusters.

use serde::{Deserialize, Serialize};

use super::summary::Summary;
use super::verdict::Verdict;
use super::wire::Terms;
use crate::goals::{Deadlock, Limit, Outcome};
use crate::shoen::{Decree, Petition, ShoenName, Ticket, Weight};

/// An atom or a procedure. Those that were loaded before the run have the same number everywhere.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Named<T> {
    Number(u32),
    Name(Box<T>),
}

pub(super) type WireAtom = Named<Vec<u8>>;
pub(super) type WireProcedure = Named<(Vec<u8>, Vec<u8>, u32)>;

/// An entry of the receiver's export table, with the weight that comes back to it. That may be 0,
/// since the sender keeps a weight and its release cannot overtake this.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Access {
    pub entry: u32,
    pub weight: Weight,
}

/// An external reference.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Reference {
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

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Unification {
    pub ticket: Ticket,
    /// The procedure and the line that a failure is reported at.
    pub site: (WireProcedure, u32),
    pub target: Access,
    pub value: Terms,
}

/// What a cluster has done. Nothing is happening anywhere if two rounds give the same sums, with
/// as many messages received as sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Counts {
    pub sent: u64,
    pub received: u64,
    pub outside_events: u64,
}

/// What is left in a cluster in which nothing can run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Remains {
    pub deadlock: Option<Deadlock>,
    pub awaits_outside: bool,
    pub has_stalled_shoen: bool,
    pub exports: u64,
}

/// What a process has to tell after a run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Farewell {
    /// Its statistics in postcard.
    pub figures: Vec<u8>,
    /// How its postmortem ended, if it had one.
    pub postmortem: Option<Box<Outcome>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Message {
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
    /// A *nudge*, sent when nothing can run anywhere: it asks the receiver to collect its heap, or
    /// else to tell its deadlocked shōens so.
    Nudge {
        collects: bool,
    },
    /// This many bytes have been dealt with.
    Credit(u64),
    /// Asks for a `Status`, to be given once the cluster has nothing to run.
    Probe {
        with_remains: bool,
    },
    Status(Counts, Box<Remains>),
    Halt(Box<Outcome>),
    /// The first message between processes, with a hash of the version and the program.
    Hello(u64),
    /// The last message that a process waits for from another.
    Goodbye(Farewell),
    /// The sender has reached this limit while it waited for other processes, and waits no more.
    Abandon(Limit),
    /// What follows from the sender was sent after its part of this snapshot, counted from 1.
    Marker(u64),
    /// The sender's part of a snapshot, for cluster 0.
    Summary(Box<Summary>),
    /// From cluster 0, on the oldest snapshot that has had none.
    Verdict(Box<Verdict>),
}

/// The names of [`Message::kind`].
pub const MESSAGE_KINDS: [&str; 8] =
    ["throw", "read", "answer_value", "unify", "release", "shoen", "control", "cycles"];

impl Message {
    pub fn kind(&self) -> usize {
        match self {
            Self::Throw { .. } => 0,
            Self::Read { .. } => 1,
            Self::AnswerValue { .. } => 2,
            Self::Unify(_) => 3,
            Self::Release(_) => 4,
            Self::Petition(..) | Self::Decree(..) => 5,
            Self::Marker(_) | Self::Summary(_) | Self::Verdict(_) => 7,
            _ => 6,
        }
    }

    /// Whether it can give its receiver something to do.
    pub fn is_work(&self) -> bool {
        self.kind() < 6 || matches!(self, Self::Nudge { .. } | Self::Summary(_) | Self::Verdict(_))
    }
}
