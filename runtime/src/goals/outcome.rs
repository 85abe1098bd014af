//! The ways in which a run can end.

use serde::{Deserialize, Serialize};

use super::Deadlock;
use crate::program::Position;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Limit {
    Heap,
    Reductions,
    Time,
    Cancelled,
}

/// How a run ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Outcome {
    Done,
    /// The program called `unix:exit`.
    Exit(i32),
    Fault(Fault),
    Deadlock(Deadlock),
    Limit(Limit),
    /// The reader of the standard output or error has gone.
    OutputClosed,
    /// Buffered output could not be written; this says where and why.
    OutputLost(String),
    /// The clusters cannot work together; this says why.
    Network(String),
    /// A fault of the implementation, such as a broken heap that `--audit` has found.
    Corrupt(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum FaultKind {
    /// No clause matches a goal.
    Failure,
    Unification,
    /// An argument of a built-in has the wrong type or is out of range.
    Type,
    /// A division by zero.
    Arithmetic,
    /// The operating system refused something that has no result argument to say so.
    System,
    /// The program called `shoen:raise`.
    Raised,
}

impl FaultKind {
    pub(super) const ALL: [Self; 6] = [
        Self::Failure,
        Self::Unification,
        Self::Type,
        Self::Arithmetic,
        Self::System,
        Self::Raised,
    ];

    /// The bit that stands for this kind in the mask of a shōen.
    pub const fn bit(self) -> i64 {
        1 << self as i64
    }

    /// The atom that stands for this kind on a report stream.
    pub(crate) const fn name(self) -> &'static str {
        ["failure", "unification", "type_error", "arithmetic", "system_error", "raised"]
            [self as usize]
    }
}

/// An exception that nothing caught.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fault {
    pub kind: FaultKind,
    /// The cause, in words.
    pub detail: String,
    /// The goal with its arguments.
    pub goal: String,
    pub position: Position,
}
