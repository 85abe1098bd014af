//! How loading or running can fail.

use std::fmt;
use std::path::PathBuf;

use kl1_runtime::{FaultKind, Outcome};

use crate::{Diagnostic, Diagnostics};

/// After any of these the engine can be used again.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("cannot read {}: {source}", path.display())]
    Read { path: PathBuf, source: std::io::Error },
    /// The sources have errors, and none of them has been loaded.
    #[error("{0}")]
    Compile(Diagnostics),
    /// The bytes are no saved program, or are damaged, or are from a later release.
    #[error("{0}")]
    Saved(String),
    /// The predicate to call, as `module:name/arity`.
    #[error("{0} is not defined")]
    Undefined(String),
    /// A value does not fit the term that it is to become, or a term the type.
    #[error("{0}")]
    Conversion(String),
    /// The caller has asked for something that makes no sense.
    #[error("{0}")]
    Usage(String),
    /// This build or this system cannot provide what is needed.
    #[error("{0}")]
    Setup(String),
    #[error("{0}")]
    Exception(Exception),
    #[error("{0}")]
    Deadlock(Deadlock),
    #[error("{0}")]
    Limit(Limit),
    #[error("the run was cancelled")]
    Cancelled,
    /// The program called `unix:exit` with a status other than 0.
    #[error("the program exited with status {0}")]
    Exit(i32),
    /// The reader of the program's standard output or error has gone.
    #[error("the output was closed")]
    OutputClosed,
    #[error("cannot write {0}")]
    Output(String),
    /// The clusters cannot work together.
    #[error("{0}")]
    Network(String),
    /// A fault of this implementation, such as one that an audit has found.
    #[error("internal error: {0}")]
    Internal(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Limit {
    #[error("the heap has reached its limit")]
    Heap,
    #[error("the reductions have reached their limit")]
    Reductions,
    #[error("the time has reached its limit")]
    Time,
    /// Of a module of the [dataflow machine](crate::dataflow).
    #[error("a matching memory is full")]
    MatchingMemory,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ExceptionKind {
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

/// A failure or another exception that nothing caught.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exception {
    pub kind: ExceptionKind,
    pub message: String,
    /// The goal with its arguments, shortened if it is large.
    pub goal: String,
    pub file: String,
    pub line: u32,
}

impl fmt::Display for Exception {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n  {}:{}: {}", self.message, self.file, self.line, self.goal)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SuspendedGoal {
    pub goal: String,
    pub file: String,
    pub line: u32,
    /// The variables that it waits for, as `goal` names them.
    pub waits_for: Vec<String>,
}

/// Goals wait, and nothing is left that could wake them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Deadlock {
    /// How many goals wait.
    pub count: usize,
    /// The first few: those that the others are waiting for.
    pub goals: Vec<SuspendedGoal>,
    /// The first few warnings from the modes of the program that bear on those goals.
    pub warnings: Vec<Diagnostic>,
}

impl fmt::Display for Deadlock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.count {
            1 => write!(f, "deadlock: 1 goal waits and none can run")?,
            count => write!(f, "deadlock: {count} goals wait and none can run")?,
        }
        for SuspendedGoal { goal, file, line, waits_for } in &self.goals {
            write!(f, "\n  {file}:{line}: {goal} waits")?;
            if !waits_for.is_empty() {
                write!(f, " for {}", waits_for.join(" or "))?;
            }
        }
        if self.count > self.goals.len() {
            write!(f, "\n  and {} more", self.count - self.goals.len())?;
        }
        for Diagnostic { file, line, message, help, .. } in &self.warnings {
            write!(f, "\nwarning: {file}:{line}: {message}")?;
            if let Some(help) = help {
                write!(f, "\n  {help}")?;
            }
        }
        Ok(())
    }
}

pub(crate) fn result_of(outcome: Outcome) -> Result<(), Error> {
    Err(match outcome {
        Outcome::Done | Outcome::Exit(0) => return Ok(()),
        Outcome::Exit(status) => Error::Exit(status),
        Outcome::Fault(fault) => Error::Exception(Exception {
            kind: match fault.kind {
                FaultKind::Failure => ExceptionKind::Failure,
                FaultKind::Unification => ExceptionKind::Unification,
                FaultKind::Type => ExceptionKind::Type,
                FaultKind::Arithmetic => ExceptionKind::Arithmetic,
                FaultKind::System => ExceptionKind::System,
                FaultKind::Raised => ExceptionKind::Raised,
            },
            message: fault.detail,
            goal: fault.goal,
            file: fault.position.file.to_string(),
            line: fault.position.line,
        }),
        Outcome::Deadlock(deadlock) => {
            let convert = |each: kl1_runtime::SuspendedGoal| SuspendedGoal {
                goal: each.goal,
                file: each.position.file.to_string(),
                line: each.position.line,
                waits_for: each.waits_for,
            };
            Error::Deadlock(Deadlock {
                count: deadlock.count,
                goals: deadlock.goals.into_iter().map(convert).collect(),
                warnings: Vec::new(),
            })
        }
        Outcome::Limit(kl1_runtime::Limit::Heap) => Error::Limit(Limit::Heap),
        Outcome::Limit(kl1_runtime::Limit::Reductions) => Error::Limit(Limit::Reductions),
        Outcome::Limit(kl1_runtime::Limit::Time) => Error::Limit(Limit::Time),
        Outcome::Limit(kl1_runtime::Limit::Cancelled) => Error::Cancelled,
        Outcome::Network(cause) => Error::Network(cause),
        Outcome::OutputClosed => Error::OutputClosed,
        Outcome::OutputLost(cause) => Error::Output(cause),
        Outcome::Corrupt(finding) => Error::Internal(finding),
    })
}
