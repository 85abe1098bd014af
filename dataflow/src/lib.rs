//! The dataflow Prolog machine of ICOT's TR-035: a compiler from clauses to its graphs, and a simulator that executes them.
//!
//! ```
//! use kl1_dataflow::{Graph, Host, Limits, Parameters, Progress};
//!
//! struct Lines(Vec<String>);
//! impl Host for Lines {
//!     fn solution(&mut self, line: String) -> bool { self.0.push(line); true }
//!     fn progress(&mut self, _: Progress) -> bool { true }
//! }
//! let graph = Graph::compile(&["p(1). p(2)."], "p(X), X > 1").unwrap();
//! let (mut lines, limits) = (Lines(Vec::new()), Limits { bytes: 1 << 20, calls: 100 });
//! let (ending, report) = graph.run(16, Parameters::default(), limits, &mut lines);
//! assert!(ending.is_ok() && report.cycles > 0);
//! assert_eq!(lines.0, ["X = 2"]);
//! ```

#![forbid(unsafe_code)]

mod compile;
mod dot;
mod graph;
mod machine;
mod parameters;
mod report;
mod value;

pub use graph::Graph;
pub use machine::{Halt, Host, Limits, MAX_MODULES, Progress};
pub use parameters::Parameters;
pub use report::{Peaks, Report, Traffic};
