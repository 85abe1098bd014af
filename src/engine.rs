//! An engine: loaded code, and the processor that runs it.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{Read, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use kl1_frontend::Entry;
use kl1_interp::Interpreter;
use kl1_jit::CodeCache;
use kl1_pimp::Simulator;
use kl1_runtime::term::Printer;
use kl1_runtime::{
    Host, Image, Machine, Platform, Prepared, ProcedureRef, Signals, Start, library,
};
use kl1b::PredicateName;

use crate::backend::Tiered;
use crate::error::result_of;
use crate::host_io::Guarded;
use crate::loader::{Loader, Outside, link, load_library_module};
use crate::streams::StreamEnds;
use crate::{Backend, Config, Diagnostics, Error, Source, Transport};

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
    pub(crate) machine: Machine,
    pub(crate) cache: Arc<CodeCache>,
    pub(crate) simulator: Option<Simulator>,
    pub(crate) stream_ends: Option<StreamEnds>,
    pub(crate) queries: u32,
    pub(crate) compile_time: Duration,
    pub(crate) run_time: Duration,
}

fn platform(config: &mut Config) -> Result<Platform, Error> {
    match config.transport {
        Transport::Threads => Ok(Platform::default()),
        #[cfg(feature = "mpi")]
        Transport::Mpi => {
            let (platform, ranks) = crate::mpi_transport::platform()?;
            match std::mem::replace(&mut config.settings.clusters, ranks) {
                asked if asked != 1 && asked != ranks => Err(Error::Setup(format!(
                    "{asked} clusters were asked for, and the job has {ranks} ranks"
                ))),
                _ => Ok(platform),
            }
        }
        #[cfg(not(feature = "mpi"))]
        Transport::Mpi => {
            Err(Error::Setup("this build has no MPI; build it with `--features mpi`".into()))
        }
    }
}

pub(crate) fn new_image(config: &Config) -> Image {
    let budget = if config.eager { |_: &_| 0 } else { kl1_jit::budget };
    // SAFETY: this crate keeps an image for as long as anything that has its procedures, and hands
    // out only their numbers.
    let image = unsafe {
        Image::new(library::catalogue().with(kl1_prolog::natives()), budget, load_library_module)
    };
    image
        .for_collector(config.settings.collector)
        .inlining_builtins(config.backend == Backend::Pimp)
}

fn query_source(goals: &str) -> kl1_syntax::Source {
    let text = goals.trim_end();
    kl1_syntax::Source::new(
        "goal",
        if text.ends_with('.') { text.into() } else { format!("{text} .") },
    )
}

/// Runs a goal, and adds how long that takes to `time`.
pub(crate) fn run(prepared: Prepared, time: &mut Duration) -> Result<(), Error> {
    let started = Instant::now();
    let outcome = prepared.run();
    *time += started.elapsed();
    result_of(outcome)
}

impl Engine {
    pub fn new(mut config: Config) -> Result<Self, Error> {
        if config.settings.tracer.is_some() {
            config = config
                .backend(Backend::Interpreter)
                .collector(crate::Collector::Copy)
                .profile(true);
        }
        config.settings.initial_heap = config.initial_heap_bytes();
        let simulator =
            (config.backend == Backend::Pimp).then(|| config.simulator()).transpose()?;
        let platform = match &simulator {
            Some(simulator) => simulator.platform(),
            None => platform(&mut config)?,
        };
        let image = Arc::new(new_image(&config));
        let mut host = Host::default();
        (host.arguments, host.grants) = (config.arguments.clone(), config.grants);
        let threads =
            kl1_jit::Machine { clusters: config.settings.clusters, pes: config.settings.pes };
        let cache =
            CodeCache::new(image.clone(), config.jit_options(), config.jit_background(), threads);
        let compiler = cache.clone();
        host.before_fork = Some(Box::new(move |must_stop| compiler.end_thread(must_stop)));
        let mut simulated = simulator.as_ref().map(Simulator::engines);
        let backend = || -> Box<dyn kl1_runtime::Engine + Send> {
            match (&mut simulated, config.backend) {
                (Some(next), _) => next(),
                (_, Backend::Jit) => Box::new(Tiered::new(cache.clone())),
                _ => Box::new(Interpreter::new()),
            }
        };
        Ok(Self {
            stream_ends: None,
            machine: Machine::on(platform, &image, &config.settings, host, backend),
            config,
            loader: Loader::default(),
            image,
            cache,
            simulator,
            queries: 0,
            compile_time: Duration::ZERO,
            run_time: Duration::ZERO,
        })
    }

    /// Compiles sources that may call one another, what was loaded before and the library, and
    /// gives the warnings.
    pub fn load(
        &mut self,
        sources: impl IntoIterator<Item = Source>,
    ) -> Result<Diagnostics, Error> {
        self.loading(|engine| {
            engine.loader.load(&engine.image, sources.into_iter().map(Source::decode).collect())
        })
    }

    /// Does what has to go with any change of the loaded program.
    pub(crate) fn loading<T>(&mut self, load: impl FnOnce(&mut Self) -> T) -> T {
        let started = Instant::now();
        let result = load(self);
        if self.config.transport == Transport::Mpi {
            // Ranks name atoms and predicates by number, so they must have loaded the very same code.
            let mut hasher = DefaultHasher::new();
            (env!("CARGO_PKG_VERSION"), self.loader.program.to_string(), self.config.settings.pes)
                .hash(&mut hasher);
            self.machine.program_hash = hasher.finish();
        }
        self.compile_time += started.elapsed();
        result
    }

    /// A read that waits holds up every goal.
    pub fn set_stdin(&mut self, reader: impl Read + Send + 'static) {
        self.machine.host().set_stdin(Box::new(Guarded(reader)));
    }

    pub fn set_stdout(&mut self, writer: impl Write + Send + 'static) {
        self.machine.host().set_stdout(Box::new(Guarded(writer)));
    }

    pub fn set_stderr(&mut self, writer: impl Write + Send + 'static) {
        self.machine.host().set_stderr(Box::new(Guarded(writer)));
    }

    pub fn canceller(&self) -> Canceller {
        Canceller(self.machine.canceller(), self.machine.host().signals())
    }

    /// Whether this process has cluster 0, which only an MPI rank may lack. Every rank makes the
    /// same calls, and they give outputs in this one alone.
    pub fn is_principal(&self) -> bool {
        self.machine.is_principal()
    }

    /// Whether the last call timed out or was cancelled while it waited for another MPI rank, and
    /// ended without it. That rank's same call ends as soon as it is made, so the engine stays usable.
    pub fn is_ahead_of_other_ranks(&self) -> bool {
        self.machine.is_ahead()
    }

    /// What has been loaded or registered, as `module:name/arity`, in order, and then that of Prolog as `name/arity`.
    pub fn predicates(&self) -> Vec<String> {
        self.loader.predicates()
    }

    /// The predicates of the library's modules that nothing loaded hides, as `module:name/arity`, in order.
    pub fn library_predicates(&self) -> Vec<String> {
        self.loader.library_predicates()
    }

    /// The module that the goals of [`Self::query`] are in.
    pub fn home_module(&self) -> String {
        self.loader.home_module().to_string()
    }

    /// Runs `main:main`.
    pub fn run_main(&mut self) -> Result<(), Error> {
        let main = self.find(&PredicateName::new("main", "main", 0))?;
        run(self.machine.prepare(main, |_| Ok::<_, Error>(Start::default()))?, &mut self.run_time)
            .map_err(|error| self.explain(error, Entry::Main))
    }

    /// Runs goals that are written as a clause body of `main`, or else of the first module that was
    /// loaded. Gives each variable whose name does not begin with `_`, and the text of its value.
    pub fn query(&mut self, goals: &str) -> Result<Vec<(String, String)>, Error> {
        self.queries += 1;
        let (query, _) = self.compile_query(goals)?;
        link(&self.image, query.compilation.program)?;
        let prepared = self.machine.prepare(self.find(&query.predicate)?, |scope| {
            let variables: Vec<_> =
                query.variables.iter().map(|_| scope.shared_variable()).collect();
            let paths = || variables.iter().map(|&variable| variable.into()).collect();
            Ok::<_, Error>(Start { arguments: paths(), outputs: paths(), ..Start::default() })
        })?;
        let result = run(prepared, &mut self.run_time).map_err(|error| {
            self.explain(error, Entry::Query(&query_source(goals), &self.loader.home_module()))
        });
        self.machine.take_outputs(|scope, values| {
            let (printer, names) = (Printer::new(scope.image()), query.variables.iter());
            result.map(|()| {
                names
                    .zip(values)
                    .map(|(name, &value)| (name.to_string(), printer.full(value)))
                    .collect()
            })
        })
    }

    /// Gives the errors that [`Self::query`] would find in `goals`, and runs nothing.
    pub fn check_query(&self, goals: &str) -> Result<(), Error> {
        self.compile_query(goals).map(drop)
    }

    /// As [`Self::check_query`], and gives the warnings.
    pub fn query_warnings(&self, goals: &str) -> Result<Diagnostics, Error> {
        let (query, source) = self.compile_query(goals)?;
        Ok(Diagnostics::new(query.compilation.diagnostics, vec![source]))
    }

    fn compile_query(
        &self,
        goals: &str,
    ) -> Result<(kl1_frontend::Query, kl1_syntax::Source), Error> {
        let source = query_source(goals);
        let name = format!("$query{}", self.queries);
        let mut outside = Outside { loader: &self.loader, assembled: Default::default() };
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
        Ok((query, source))
    }

    pub(crate) fn find(&self, name: &PredicateName) -> Result<ProcedureRef, Error> {
        self.image.resolve(name).ok_or_else(|| Error::Undefined(name.to_string()))
    }

    /// Why the JIT has stopped compiling, if it has. The program then runs on, interpreted.
    pub fn jit_failure(&self) -> Option<String> {
        self.cache.error().map(|error| error.to_string())
    }
}
