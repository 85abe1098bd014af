//! What an engine is to be like.

use std::time::Duration;

use kl1_runtime::{Grants, Settings};

/// What runs the code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// Host code for the predicates that are hot, and the interpreter for the rest.
    #[default]
    Jit,
    /// The reference interpreter of KL1-B.
    Interpreter,
    /// PIM/p code, on a simulator of that machine. See [`pimp`](crate::pimp).
    Pimp,
}

/// How memory is reclaimed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Collector {
    /// At once where the multiple-reference bit allows, and by copying otherwise.
    #[default]
    Mrb,
    /// By lazy reference counting, which also reclaims what has been shared, and by copying otherwise.
    Lrc,
    /// By copying alone.
    Copy,
}

/// What connects the clusters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transport {
    /// They are all in this process.
    #[default]
    Threads,
    /// Each rank of an MPI job is one. It needs the Cargo feature `mpi`, and serves one engine in
    /// the life of a process.
    Mpi,
}

/// When the JIT may compile on a thread of its own while goals run. It does so only if the processing
/// elements leave a core free.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Background {
    /// Goals wait for their code, so a run on one processing element always goes the same way.
    Never,
    /// A call returns only when the thread has ended.
    #[default]
    DuringCalls,
    /// The thread may outlive a call, and ends soon after the engine is dropped. The host must not
    /// fork meanwhile; the program may.
    Always,
}

/// An optimisation of the JIT.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pass(kl1_jit::Pass);

impl Pass {
    pub fn all() -> impl Iterator<Item = Self> {
        kl1_jit::Pass::ALL.into_iter().map(Self)
    }

    pub fn name(self) -> &'static str {
        self.0.name()
    }
}

/// The settings of an [`Engine`](crate::Engine). By default a program has the process's standard
/// streams, and no files, processes, sockets or environment.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Config {
    pub(crate) backend: Backend,
    pub(crate) transport: Transport,
    pub(crate) settings: Settings,
    pub(crate) passes: kl1_jit::Passes,
    pub(crate) pimp: crate::pimp::Setup,
    initial_heap: Option<usize>,
    pub(crate) eager: bool,
    background: Background,
    pub(crate) count_reclaimed: bool,
    keeps_host_code: bool,
    pub(crate) grants: Grants,
    pub(crate) arguments: Vec<Vec<u8>>,
}

impl Config {
    pub const MAX_PES: usize = 256;
    pub const MAX_CLUSTERS: usize = 1024;

    pub fn new() -> Self {
        Self::default()
    }

    pub fn backend(self, backend: Backend) -> Self {
        Self { backend, ..self }
    }

    pub fn collector(mut self, collector: Collector) -> Self {
        self.settings.collector = match collector {
            Collector::Mrb => kl1_runtime::Collector::Mrb,
            Collector::Lrc => kl1_runtime::Collector::Lrc,
            Collector::Copy => kl1_runtime::Collector::Copy,
        };
        self
    }

    /// The processing elements, each a thread, that share a cluster's heap. From 1 to [`Self::MAX_PES`].
    pub fn pes(mut self, pes: usize) -> Self {
        self.settings.pes = pes.clamp(1, Self::MAX_PES);
        self
    }

    /// The clusters, each with a heap of its own, that `Goal@node(K)` chooses among. From 1 to
    /// [`Self::MAX_CLUSTERS`].
    pub fn clusters(mut self, clusters: usize) -> Self {
        self.settings.clusters = clusters.clamp(1, Self::MAX_CLUSTERS);
        self
    }

    pub fn transport(self, transport: Transport) -> Self {
        Self { transport, ..self }
    }

    /// Counts reductions and suspensions by predicate, for [`Engine::profile`](crate::Engine::profile).
    pub fn profile(mut self, profile: bool) -> Self {
        self.settings.profile = profile;
        self
    }

    /// Gives `sink` a line for each reduction, suspension and resumption of the `predicates`, or of
    /// all if there are none. Each is `name`, `name/arity`, either of those after `module:`, or
    /// `module:` alone. The interpreter runs the program, with the copying collector alone.
    pub fn trace(
        mut self,
        predicates: impl IntoIterator<Item = impl Into<String>>,
        sink: impl Fn(&str) + Send + Sync + 'static,
    ) -> Self {
        let patterns: Vec<String> = predicates.into_iter().map(Into::into).collect();
        let wanted = move |kl1b::PredicateName { module, name, arity }: &kl1b::PredicateName| {
            let forms = || {
                [
                    format!("{name}"),
                    format!("{name}/{arity}"),
                    format!("{module}:{name}"),
                    format!("{module}:{name}/{arity}"),
                    format!("{module}:"),
                ]
            };
            patterns.is_empty() || forms().iter().any(|form| patterns.contains(form))
        };
        self.settings.tracer = Some(kl1_runtime::Tracer::new(wanted, sink).into());
        self
    }

    /// For testing a program's logic: cuts slices short, hands goals over at random, and lets the
    /// weights of external references run out.
    pub fn shuffle(mut self, seed: u64) -> Self {
        self.settings.shuffle = Some(seed);
        self.settings.weight_unit = 2 << (seed % 3);
        self
    }

    /// The most bytes of terms and goals. A collection needs as much again. The default is a third
    /// of what the machine, the container and `ulimit` allow.
    pub fn max_heap(mut self, bytes: usize) -> Self {
        self.settings.max_heap = bytes;
        self
    }

    /// The bytes that may be allocated before the first copying collection, and at least between two.
    pub fn initial_heap(mut self, bytes: usize) -> Self {
        self.initial_heap = Some(bytes);
        self
    }

    /// The most reductions of one call.
    pub fn max_reductions(mut self, reductions: u64) -> Self {
        self.settings.max_reductions = Some(reductions);
        self
    }

    /// The longest that one call may take.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.settings.timeout = Some(timeout);
        self
    }

    /// Poisons reclaimed cells and checks the whole heap as the program runs, which is slow.
    pub fn audit(mut self, audit: bool) -> Self {
        self.settings.audit = audit;
        self
    }

    /// Compiles every predicate when it is first called, rather than when it is hot.
    pub fn compile_eagerly(self, eager: bool) -> Self {
        Self { eager, ..self }
    }

    pub fn compile_in_background(self, background: Background) -> Self {
        Self { background, ..self }
    }

    pub fn without_pass(self, pass: Pass) -> Self {
        Self { passes: self.passes.without(pass.0), ..self }
    }

    /// Makes host code count the cells that it reclaims, at a few per cent of its speed.
    pub fn count_reclaimed(self, count_reclaimed: bool) -> Self {
        Self { count_reclaimed, ..self }
    }

    /// Keeps what [`Engine::host_profile`](crate::Engine::host_profile) needs of each function that is
    /// compiled. The code is the same as without.
    pub fn keep_host_code(self, keeps_host_code: bool) -> Self {
        Self { keeps_host_code, ..self }
    }

    /// What `unix:argv` gives.
    pub fn arguments(self, arguments: impl IntoIterator<Item = impl Into<Vec<u8>>>) -> Self {
        Self { arguments: arguments.into_iter().map(Into::into).collect(), ..self }
    }

    pub fn allow_files(mut self, allow: bool) -> Self {
        self.grants.files = allow;
        self
    }

    /// Running commands, forking, and sending and catching signals. A command can do all that the
    /// process can, whatever else is not allowed.
    pub fn allow_processes(mut self, allow: bool) -> Self {
        self.grants.processes = allow;
        self
    }

    pub fn allow_sockets(mut self, allow: bool) -> Self {
        self.grants.sockets = allow;
        self
    }

    pub fn allow_environment(mut self, allow: bool) -> Self {
        self.grants.environment = allow;
        self
    }

    pub fn allow_all(self) -> Self {
        Self { grants: Grants::ALL, ..self }
    }

    /// A heap that grows under LRC is most likely live, and a collection would discard its counts.
    pub(crate) fn initial_heap_bytes(&self) -> usize {
        let factor = if self.settings.collector == kl1_runtime::Collector::Lrc { 8 } else { 1 };
        self.initial_heap.unwrap_or(factor * self.settings.initial_heap)
    }

    pub(crate) fn jit_background(&self) -> kl1_jit::Background {
        // A seed is to give the same run each time, and the ranks of a job may have taken every core.
        let is_fixed =
            self.eager || self.settings.shuffle.is_some() || self.transport == Transport::Mpi;
        match self.background {
            Background::DuringCalls if !is_fixed => kl1_jit::Background::DuringRuns,
            Background::Always if !is_fixed => kl1_jit::Background::Always,
            _ => kl1_jit::Background::Never,
        }
    }

    pub(crate) fn jit_options(&self) -> kl1_jit::Options {
        let Settings { collector, audit, pes, clusters, profile, .. } = self.settings;
        kl1_jit::Options {
            passes: self.passes,
            collector,
            audit,
            profile,
            parallel: pes > 1,
            has_imports: clusters > 1,
            count_reclaimed: self.count_reclaimed,
            keeps_code: self.keeps_host_code,
        }
    }
}
