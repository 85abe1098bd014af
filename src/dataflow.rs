//! The simulated dataflow machine, which searches with pure Prolog.
//!
//! ```
//! use kl1::dataflow::{Parameters, Search};
//! use kl1::{Config, Source};
//!
//! let search = Search::compile([Source::new("digits.pl", "digit(1). digit(2).")], "digit(X), X > 1")?;
//! let mut lines = Vec::new();
//! let (result, report) = search.run(&Config::new().pes(16), Parameters::default(), |line| Ok(lines.push(line)), |_| Ok(()));
//! result?;
//! assert_eq!((&lines[..], report.solutions), (&["X = 2".to_owned()][..], 1));
//! # Ok::<(), kl1::Error>(())
//! ```

use std::time::Instant;

use kl1_dataflow::{Graph, Halt, Host, Limits};
pub use kl1_dataflow::{MAX_MODULES, Parameters, Peaks, Progress, Report, Traffic};

use crate::prolog::{converted, is_prolog, text_of};
use crate::{Config, Diagnostics, Error, Exception, ExceptionKind, Limit, Source};

/// A goal and the clauses that it reaches, as the machine's graphs.
pub struct Search {
    graph: Graph,
    goal: String,
}

fn decoded(
    sources: impl IntoIterator<Item = Source>,
) -> Result<(Vec<String>, Vec<kl1_syntax::Source>), Error> {
    let sources: Vec<_> = sources.into_iter().map(Source::decode).collect();
    match sources.iter().find(|source| !is_prolog(source)) {
        Some(other) => Err(Error::Usage(format!(
            "the dataflow machine runs only Prolog, and {} does not end in `.pl`",
            other.name()
        ))),
        None => Ok((sources.iter().map(text_of).collect(), sources)),
    }
}

fn diagnostics(
    found: Vec<kl1_prolog::Diagnostic>,
    sources: Vec<kl1_syntax::Source>,
) -> Diagnostics {
    Diagnostics::new(found.into_iter().map(converted).collect(), sources)
}

/// The graphs of each predicate that the machine can run, in Graphviz's language, and a warning for each of the others.
pub fn draw(sources: impl IntoIterator<Item = Source>) -> Result<(String, Diagnostics), Error> {
    let (texts, sources) = decoded(sources)?;
    match Graph::draw_all(&texts) {
        Ok((text, warnings)) => Ok((text, diagnostics(warnings, sources))),
        Err(errors) => Err(Error::Compile(diagnostics(errors, sources))),
    }
}

/// Passes on what a run tells, and keeps the error that stops it.
struct Watcher<S, P> {
    on_solution: S,
    on_progress: P,
    deadline: Option<Instant>,
    error: Option<Error>,
}

impl<S: FnMut(String) -> Result<(), Error>, P: FnMut(Progress) -> Result<(), Error>> Host
    for Watcher<S, P>
{
    fn solution(&mut self, line: String) -> bool {
        self.error = (self.on_solution)(line).err();
        self.error.is_none()
    }

    fn progress(&mut self, progress: Progress) -> bool {
        let is_late = self.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        self.error = if is_late {
            Some(Error::Limit(Limit::Time))
        } else {
            (self.on_progress)(progress).err()
        };
        self.error.is_none()
    }
}

impl Search {
    /// It is an error if `goal` can reach anything that the machine cannot run.
    pub fn compile(sources: impl IntoIterator<Item = Source>, goal: &str) -> Result<Self, Error> {
        let (texts, mut sources) = decoded(sources)?;
        sources.push(kl1_syntax::Source::new("--goal", goal));
        let graph = Graph::compile(&texts, goal)
            .map_err(|errors| Error::Compile(diagnostics(errors, sources)))?;
        Ok(Self { graph, goal: goal.trim().into() })
    }

    /// The graphs in Graphviz's language.
    pub fn draw(&self) -> String {
        self.graph.dot()
    }

    /// Whether no guarded clause chooses among the solutions, so that they are those of any other engine.
    pub fn is_determinate(&self) -> bool {
        self.graph.is_determinate()
    }

    /// Searches with a module for each processing element of `config`, and within its limits. `on_solution` gets
    /// each solution as it is found, as `X = 1, Y = a`. An error from it or from `on_progress` ends the run.
    pub fn run(
        &self,
        config: &Config,
        parameters: Parameters,
        on_solution: impl FnMut(String) -> Result<(), Error>,
        on_progress: impl FnMut(Progress) -> Result<(), Error>,
    ) -> (Result<(), Error>, Report) {
        let settings = &config.settings;
        let deadline = settings.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let mut watcher = Watcher { on_solution, on_progress, deadline, error: None };
        let limits =
            Limits { bytes: settings.max_heap, calls: settings.max_reductions.unwrap_or(u64::MAX) };
        let (ending, report) = self.graph.run(settings.pes, parameters, limits, &mut watcher);
        let error = |halt| match halt {
            Halt::Host => watcher.error.unwrap_or(Error::Cancelled),
            Halt::Memory => Error::Limit(Limit::Heap),
            Halt::Calls => Error::Limit(Limit::Reductions),
            Halt::MatchingMemory => Error::Limit(Limit::MatchingMemory),
            Halt::Residue(what) => Error::Internal(what),
            Halt::Error(formal) => {
                let (message, goal) = (format!("uncaught error {formal}"), self.goal.clone());
                Error::Exception(Exception {
                    kind: ExceptionKind::Raised,
                    message,
                    goal,
                    file: "goal".into(),
                    line: 1,
                })
            }
        };
        (ending.map_err(error), report)
    }
}
