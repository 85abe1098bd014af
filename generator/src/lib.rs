//! Differential testing of a `kl1` command with random determinate programs.
//!
//! Each program runs under several sets of options, and must print what a plain evaluator of its
//! source clauses says, in as many reductions, or else fail or deadlock as that does. A program that does not is shrunk.
//!
//! ```no_run
//! let mut campaign = kl1_generator::Campaign::new("target/release/kl1");
//! campaign.dimensions.set("pes", &["", "--pes 4"]);
//! if let Some(failure) = campaign.run(0..100)? {
//!     panic!("{failure}");
//! }
//! # Ok::<(), std::io::Error>(())
//! ```

mod ast;
mod campaign;
mod evaluate;
mod generate;
mod options;
mod print;
pub mod prolog;
mod runner;
mod shrink;

pub use ast::Program;
pub use campaign::{Campaign, Coverage, Failure};
pub use evaluate::{Ending, Expected, Rejection, evaluate};
pub use generate::{Features, generate};
pub use options::{Dimensions, OptionSet};
pub use runner::Discrepancy;
pub use shrink::shrink;
