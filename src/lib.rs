//! KL1, the concurrent logic language, as a library.

mod backend;
mod config;
mod diagnostics;
mod engine;
mod error;
mod listing;
mod loader;

pub use config::{Backend, Collector, Config, Pass};
pub use diagnostics::{Diagnostic, Diagnostics, Severity};
pub use engine::{Canceller, Engine, PeStatistics, Statistics, Traffic};
pub use error::{Deadlock, Error, Exception, ExceptionKind, Limit, SuspendedGoal};
pub use listing::Listing;
pub use loader::{Encoding, Source};
