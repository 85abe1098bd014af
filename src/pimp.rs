//! The simulated PIM/p of [`Backend::Pimp`](crate::Backend::Pimp).
//!
//! ```
//! use kl1::{Backend, Config, Engine, Source};
//!
//! let mut engine = Engine::new(Config::new().backend(Backend::Pimp).pes(8))?;
//! engine.load([Source::new("count.kl1", "count(0). count(N) :- N > 0 | count(~(N - 1)).")])?;
//! engine.query("count(1000)")?;
//! let report = engine.simulation().unwrap();
//! assert!(report.cycles > report.work.reductions);
//! # Ok::<(), kl1::Error>(())
//! ```

use std::sync::Arc;

use kl1_pimp::Simulator;
pub use kl1_pimp::report::{
    Accesses, Bus, Charged, Executed, Network, PeReport, PredicateReport, Report, Work,
};
pub use kl1_pimp::{MAX_PES, MacroPlacement, ParameterError, Parameters, Progress};
use kl1_runtime::{Collector, library};

use crate::engine::new_image;
use crate::loader::link;
use crate::{Backend, Config, Engine, Error, Transport};

/// The part of a [`Config`] that only the simulator reads.
#[derive(Clone, Default)]
pub(crate) struct Setup {
    parameters: Parameters,
    macros: MacroPlacement,
    observer: Option<Arc<dyn Fn(Progress) + Send + Sync>>,
}

impl std::fmt::Debug for Setup {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        (self.parameters, self.macros).fmt(f)
    }
}

impl Config {
    pub fn pimp_parameters(mut self, parameters: Parameters) -> Self {
        self.pimp.parameters = parameters;
        self
    }

    pub fn pimp_macros(mut self, macros: MacroPlacement) -> Self {
        self.pimp.macros = macros;
        self
    }

    /// Calls `observer` after every few million simulated instructions.
    pub fn pimp_progress(mut self, observer: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        self.pimp.observer = Some(Arc::new(observer));
        self
    }

    pub(crate) fn pimp_options(&self) -> kl1_pimp::Options {
        kl1_pimp::Options { macros: self.pimp.macros, collector: self.settings.collector }
    }

    pub(crate) fn simulator(&self) -> Result<Simulator, Error> {
        if self.transport != Transport::Threads {
            return Err(Error::Usage(
                "the simulated PIM/p has a network of its own, not MPI".into(),
            ));
        }
        let simulator = Simulator::new(&self.settings, self.pimp.parameters, self.pimp.macros)
            .map_err(|error| Error::Setup(error.to_string()))?;
        if let Some(observer) = self.pimp.observer.clone() {
            simulator.observe(move |progress| observer(progress));
        }
        Ok(simulator)
    }
}

impl Engine {
    /// The PIM/p code of each predicate that has been loaded. It is linked anew, since this engine may
    /// be of another back end.
    pub(crate) fn pimp_listings(&self) -> Result<Vec<Option<kl1_pimp::Listing>>, Error> {
        let image = new_image(&self.config.clone().backend(Backend::Pimp));
        for name in &self.loader.foreign {
            library::define(&image, name.clone(), |_, _| unreachable!("this image is never run"));
        }
        let program = link(&image, self.loader.program.clone())?;
        let builtins = kl1b::Builtins::of(&program);
        let as_linked = |predicate: &kl1b::Predicate| {
            let inlined = builtins.inline(predicate).unwrap_or_else(|| predicate.clone());
            if image.collector() == Collector::Lrc { inlined.with_counts() } else { inlined }
        };
        let predicates: Vec<_> = program.predicates.iter().map(as_linked).collect();
        Ok(kl1_pimp::list(&image, &predicates, self.config.pimp_options()))
    }

    /// What the simulated machine has done, if the back end is PIM/p.
    pub fn simulation(&self) -> Option<Report> {
        self.simulator.as_ref().map(|simulator| simulator.report(&self.image))
    }
}
