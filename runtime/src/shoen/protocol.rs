//! What a shōen and its foster-parents in other clusters say to one another.

use serde::{Deserialize, Serialize};

pub(crate) type Weight = u64;

/// Takes the messages of shōens to other clusters. It is called under the table's lock, which keeps
/// them in order.
pub(crate) trait Courier: Send + Sync {
    /// Sends to the home of `shoen`.
    fn petition(&self, shoen: ShoenName, petition: Petition);

    fn decree(&self, to: u32, shoen: ShoenName, decree: Decree);
}

/// A shōen, by its cluster and its place and serial there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct ShoenName {
    pub home: u32,
    pub place: u32,
    pub serial: i64,
}

/// A *warrant*: a share of a shōen's weighted throw count, with the priorities that it allows.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Warrant {
    pub shoen: ShoenName,
    pub weight: Weight,
    pub priorities: (u32, u32),
}

/// A *ticket*: the environment of work that goes to another cluster.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Ticket {
    pub priority: u32,
    /// `None` outside any shōen.
    pub warrant: Option<Warrant>,
}

/// A *petition*: a message from a foster-parent to its shōen.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Petition {
    /// Asks for a lease of reductions, without which it may not run, and reports those it has made.
    Lease { reductions: u64, ends_lease: bool },
    /// Asks for more weight.
    Weight,
    /// Gives back what is left of its lease and, if it has ended, its weight.
    Return { weight: Weight, unused: u64, ends_lease: bool, reductions: u64 },
}

/// A *decree*: a message from a shōen to a foster-parent.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Decree {
    Lease(u64),
    Weight(Weight),
    /// Orders it to give back its lease at once.
    Revoke,
    /// Orders it to give back its lease once it has nothing to run.
    Recall,
    Abort,
}
