//! An engine: loaded code, and the processor that runs it.

use std::io::{Read, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use kl1_interp::Interpreter;
use kl1_jit::CodeCache;
use kl1_runtime::abi::Word;
use kl1_runtime::term::Printer;
use kl1_runtime::{Host, Image, MESSAGE_KINDS, Machine, ProcedureRef, Signals, Store};
use kl1b::PredicateName;

use crate::backend::Tiered;
use crate::error::result_of;
use crate::loader::{Loader, link, load_library_module};
use crate::{Backend, Config, Diagnostics, Error, Source};

/// Totals over the life of an engine.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Statistics {
    /// Commitments to a clause.
    pub reductions: u64,
    pub suspensions: u64,
    /// Cells reclaimed or reused without a collection. See [`Config::count_reclaimed`].
    pub reclaimed: u64,
    /// Copying collections.
    pub collections: u64,
    /// In bytes.
    pub peak_heap: usize,
    /// From source to KL1-B.
    pub compile_time: Duration,
    /// From KL1-B to host code.
    pub jit_time: Duration,
    /// Running, with collections but without `jit_time`.
    pub run_time: Duration,
    pub collection_time: Duration,
    /// Cluster by cluster.
    pub pes: Vec<PeStatistics>,
    /// Between clusters, by kind. Empty on one cluster.
    pub traffic: Vec<Traffic>,
    /// The entries of the export tables at the end of the last run.
    pub exports_left: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    pub kind: &'static str,
    pub messages: u64,
    pub bytes: u64,
}

/// The share of one processing element.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeStatistics {
    pub reductions: u64,
    pub suspensions: u64,
    /// How often it gave goals to another.
    pub handovers: u64,
}

/// Stops an engine's run from another thread or a signal handler.
#[derive(Clone)]
pub struct Canceller(kl1_runtime::Canceller, Arc<Signals>);

impl Canceller {
    /// The current run, or else the next, ends with [`Error::Cancelled`].
    pub fn cancel(&self) {
        self.0.cancel();
    }

    /// Withdraws a cancellation that no run has taken.
    pub fn reset(&self) {
        self.0.reset();
    }

    /// Whether the program has asked for `signal` with `signal_stream`, so that it should not cancel.
    pub fn program_handles(&self, signal: i32) -> bool {
        self.1.is_claimed(signal)
    }
}

/// Loads KL1 and runs it.
pub struct Engine {
    pub(crate) config: Config,
    pub(crate) loader: Loader,
    pub(crate) image: Arc<Image>,
    machine: Machine,
    cache: Arc<CodeCache>,
    queries: u32,
    compile_time: Duration,
    run_time: Duration,
}

impl Engine {
    pub fn new(config: Config) -> Self {
        let image = Arc::new(Image::new(
            if config.eager { |_| 0 } else { kl1_jit::patience },
            load_library_module,
        ));
        let mut host = Host::default();
        (host.arguments, host.grants) = (config.arguments.clone(), config.grants);
        let cache = CodeCache::new(image.clone(), config.jit_options());
        let backend = || -> Box<dyn kl1_runtime::Engine + Send> {
            match config.backend {
                Backend::Jit => Box::new(Tiered::new(cache.clone())),
                Backend::Interpreter => Box::new(Interpreter::new()),
            }
        };
        Self {
            machine: Machine::new(&image, &config.settings, host, backend),
            config,
            loader: Loader::default(),
            image,
            cache,
            queries: 0,
            compile_time: Duration::ZERO,
            run_time: Duration::ZERO,
        }
    }

    /// Compiles sources that may call one another, what was loaded before and the library, and
    /// gives the warnings.
    pub fn load(
        &mut self,
        sources: impl IntoIterator<Item = Source>,
    ) -> Result<Diagnostics, Error> {
        let started = Instant::now();
        let result =
            self.loader.load(&self.image, sources.into_iter().map(Source::decode).collect());
        self.compile_time += started.elapsed();
        result
    }

    /// A read that waits holds up every goal.
    pub fn set_stdin(&mut self, reader: impl Read + Send + 'static) {
        self.machine.host().set_stdin(Box::new(reader));
    }

    pub fn set_stdout(&mut self, writer: impl Write + Send + 'static) {
        self.machine.host().set_stdout(Box::new(writer));
    }

    pub fn set_stderr(&mut self, writer: impl Write + Send + 'static) {
        self.machine.host().set_stderr(Box::new(writer));
    }

    pub fn canceller(&self) -> Canceller {
        Canceller(self.machine.canceller(), self.machine.host().signals())
    }

    /// Runs `main:main`.
    pub fn run_main(&mut self) -> Result<(), Error> {
        let main = self.find(&PredicateName::new("main", "main", 0))?;
        self.run(main, &[])
    }

    /// Runs goals that are written as a clause body of `main`, or else of the first module that was
    /// loaded. Gives each variable whose name does not begin with `_`, and the text of its value.
    pub fn query(&mut self, goals: &str) -> Result<Vec<(String, String)>, Error> {
        let text = goals.trim_end();
        let source = kl1_syntax::Source::new(
            "goal",
            if text.ends_with('.') { text.into() } else { format!("{text} .") },
        );
        self.queries += 1;
        let name = format!("$query{}", self.queries);
        let mut outside = |module: &kl1b::Name| self.loader.signatures(module);
        let query = kl1_frontend::compile_query(
            &source,
            self.loader.home_module(),
            name[..].into(),
            &mut outside,
        );
        if query.compilation.has_errors() {
            return Err(Error::Compile(Diagnostics::new(
                query.compilation.diagnostics,
                vec![source],
            )));
        }
        link(&self.image, query.compilation.program)?;
        let variables: Vec<Word> =
            query.variables.iter().map(|_| self.machine.processor().variable().marked()).collect();
        self.machine.roots().held.clone_from(&variables);
        let result = self.run(self.find(&query.predicate)?, &variables);
        let (values, printer) =
            (std::mem::take(&mut self.machine.roots().held), Printer::new(&self.image));
        result.map(|()| {
            query
                .variables
                .iter()
                .zip(values)
                .map(|(name, value)| (name.to_string(), printer.full(value)))
                .collect()
        })
    }

    fn find(&self, name: &PredicateName) -> Result<ProcedureRef, Error> {
        self.image.resolve(name).ok_or_else(|| Error::Undefined(name.to_string()))
    }

    fn run(&mut self, procedure: ProcedureRef, arguments: &[Word]) -> Result<(), Error> {
        let started = Instant::now();
        let outcome = self.machine.run(procedure, arguments);
        self.run_time += started.elapsed();
        result_of(outcome)
    }

    /// Why the JIT has stopped compiling, if it has. The program then runs on, interpreted.
    pub fn jit_failure(&self) -> Option<String> {
        self.cache.error().map(|error| error.to_string())
    }

    pub fn statistics(&mut self) -> Statistics {
        let (each, jit_time) = (self.machine.statistics(), self.cache.compile_time());
        let total = |figure: fn(&kl1_runtime::Statistics) -> u64| each.iter().map(figure).sum();
        let share = |counts: &kl1_runtime::Statistics| PeStatistics {
            reductions: counts.reductions,
            suspensions: counts.suspensions,
            handovers: counts.handovers,
        };
        let traffic = |(index, kind): (usize, &'static str)| Traffic {
            kind,
            messages: each.iter().map(|counts| counts.traffic[index].0).sum(),
            bytes: each.iter().map(|counts| counts.traffic[index].1).sum(),
        };
        Statistics {
            reductions: total(|counts| counts.reductions),
            suspensions: total(|counts| counts.suspensions),
            reclaimed: total(|counts| counts.reclaimed),
            collections: total(|counts| counts.collections),
            peak_heap: each.iter().map(|counts| counts.peak_heap).sum(),
            compile_time: self.compile_time,
            jit_time,
            run_time: self.run_time.saturating_sub(jit_time),
            collection_time: each.iter().map(|counts| counts.collection_time).sum(),
            pes: each.iter().map(share).collect(),
            traffic: MESSAGE_KINDS
                .into_iter()
                .enumerate()
                .filter(|_| self.config.settings.clusters > 1)
                .map(traffic)
                .collect(),
            exports_left: total(|counts| counts.exports_left),
        }
    }
}
