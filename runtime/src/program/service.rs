//! The goals that the runtime makes for itself. Any layer may make one, and the machine runs them.
//! They trust their arguments, so no program can name them.

use super::{Intrinsic, Native};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Service {
    Hook,
    Raise,
    Merge,
    Report,
    Grant,
    Throw,
    Answer,
    Unify,
}

/// Never runs: it only gives a hook the size of its record.
pub(crate) static HOOK: Native<Service> =
    Native::new("$runtime", "hook", "??", Service::Hook).daemon();

/// Tells a shōen of a fault, or else ends the run. `goals::Exception` has the arguments.
pub(crate) static RAISE: Native<Service> =
    Native::new("$runtime", "raise", "???????", Service::Raise).ordered();

/// Forwards one input of a merger. The arguments are the input and the merger's state.
pub(crate) static MERGE: Native<Service> = Native::new("generic", "merge", "??", Service::Merge)
    .consuming()
    .daemon()
    .showing(1)
    .known_as(Intrinsic::Merge);

/// Unifies the tail of a report stream with what comes next on it.
pub(crate) static REPORT: Native<Service> = Native::new("shoen", "report", "??", Service::Report);

/// Grants a lease of its shōen's reductions to the foster-parent on a node.
pub(crate) static GRANT: Native<Service> = Native::new("$runtime", "grant", "?", Service::Grant);

/// Throws a goal, given as its predicate and a vector, to a node once the last argument is bound.
pub(crate) static THROW: Native<Service> =
    Native::new("$runtime", "throw", "???+", Service::Throw).showing(3);

/// Serves a `%read` once there is a value. The other arguments are the reader and its import entry.
pub(crate) static ANSWER: Native<Service> =
    Native::new("$runtime", "answer", "+??", Service::Answer).daemon();

/// Unifies two terms for a procedure and a line, once the last argument is bound.
pub(crate) static UNIFY: Native<Service> =
    Native::new("$runtime", "unify", "????+", Service::Unify).showing(2);
