//! KL1, the concurrent logic language, compiled to native code inside your program.
//!
//! ```
//! use kl1::{Config, Engine, Source};
//!
//! let program = "append([], Ys, Zs) :- Zs = Ys.
//!                append([X|Xs], Ys, Zs) :- Zs = [X|Rest], append(Xs, Ys, Rest).";
//! let mut engine = Engine::new(Config::new())?;
//! engine.load([Source::new("lists.kl1", program)])?;
//! let append = engine.predicate("append(+, +, -)")?;
//! let joined: Vec<i64> = engine.call(&append, (vec![1, 2], vec![3]))?;
//! assert_eq!(joined, [1, 2, 3]);
//! # Ok::<(), kl1::Error>(())
//! ```
//!
//! [`Config`] sets limits and what a program may touch. [`Value`] tells how Rust types become terms.
//! [`Engine::register`] defines predicates in Rust, and [`Engine::call_with_streams`] talks to goals
//! while they run. [`Engine::solve`] searches with Prolog. [`Engine::save`] compiles a program ahead of time.

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

mod backend;
mod call;
mod config;
pub mod dataflow;
mod diagnostics;
mod engine;
mod error;
mod foreign;
mod host_code;
mod host_io;
mod listing;
mod loader;
mod modes;
#[cfg(feature = "mpi")]
mod mpi_transport;
mod phrase;
pub mod pimp;
mod prolog;
mod saved;
mod signature;
mod statistics;
mod streams;
mod value;

pub use call::Predicate;
pub use config::{Backend, Background, Collector, Config, Pass, Transport};
pub use diagnostics::{Diagnostic, Diagnostics, Severity};
pub use engine::{Canceller, Engine};
pub use error::{Deadlock, Error, Exception, ExceptionKind, Limit, SuspendedGoal};
pub use foreign::ForeignError;
pub use host_code::{HostFunction, HostProfile, HostWork};
pub use listing::{Listing, MachineCode, PredicateCode};
pub use loader::{Encoding, Source};
pub use phrase::Phrase;
pub use prolog::{Solution, Solutions};
pub use saved::HostCode;
pub use statistics::{Interpreted, PeStatistics, PredicateStatistics, Statistics, Traffic};
pub use streams::{Input, Output};
pub use value::Value;
