//! The check of modes on what is loaded, and what it adds to the report of a deadlock.

use kl1_frontend::{Entry, Mode, ModeWarning, Native, Surroundings};
use kl1_runtime::library;
use kl1b::{Name, PredicateName};

use crate::loader::{Loader, is_code, library_source};
use crate::{Diagnostics, Engine, Error, Predicate, signature};

/// The most warnings that one report of a deadlock repeats.
const MOST_REPEATED: usize = 3;

/// The messages of output streams that wait for all of their arguments.
const PRINTING: [(&str, u32); 7] = [
    ("print", 1),
    ("putt", 1),
    ("puttq", 1),
    ("putc", 1),
    ("puts", 1),
    ("fwrite", 1),
    ("format", 2),
];

/// The natives that end the run or raise an exception.
const HALTING: [(&str, &str); 3] = [("unix", "exit"), ("shoen", "raise"), ("$system", "expected")];

impl Surroundings for Loader {
    fn predicates(&self, module: &Name) -> Option<Vec<(Name, u32)>> {
        self.signatures(module)
    }

    fn source(&self, module: &Name) -> Option<kl1_syntax::Source> {
        library_source(module).filter(|_| !self.defines(module))
    }

    fn native(&self, predicate: &PredicateName) -> Option<Native> {
        let PredicateName { module, name, arity } = predicate;
        let native = library::natives().find(|native| {
            (native.name.as_bytes(), native.module.as_bytes(), native.modes.len())
                == (name.as_bytes(), module.as_bytes(), *arity as usize)
        });
        let native = native.filter(|_| !self.defines(module))?;
        let mode = |&mode| match mode {
            b'+' => Mode::Input,
            // In the table `?` does not say whether the native binds, and this one is everywhere.
            b'?' if (native.module, native.name) == ("builtin", "print") => Mode::Ignored,
            _ => Mode::Any,
        };
        let halts = HALTING.contains(&(native.module, native.name));
        Some(Native { modes: native.modes.iter().map(mode).collect(), halts })
    }

    fn prints(&self, message: &Name, arity: u32) -> bool {
        PRINTING.iter().any(|each| (each.0.as_bytes(), each.1) == (message.as_bytes(), arity))
    }
}

impl Engine {
    /// Gives the warnings from the modes of all that has been loaded from KL1 source: variables
    /// that nothing writes, and outputs that a clause forgets or gives in its head. [`Self::load`]
    /// does not look for them.
    ///
    /// ```
    /// use kl1::{Config, Engine, Source};
    ///
    /// let mut engine = Engine::new(Config::new())?;
    /// engine.load([Source::new("len.kl1", "len([], 0). len([_|T], N) :- len(T, M), N := M + 1.")])?;
    /// let warning = engine.check_modes().iter().next().unwrap();
    /// assert_eq!(warning.help.unwrap(), "bind it in the body: `len([], Out) :- Out = 0.`");
    /// # Ok::<(), kl1::Error>(())
    /// ```
    pub fn check_modes(&self) -> Diagnostics {
        let (warnings, sources) = self.mode_warnings(Entry::Main);
        Diagnostics::new(warnings.into_iter().map(|each| each.diagnostic).collect(), sources)
    }

    fn mode_warnings(&self, entry: Entry) -> (Vec<ModeWarning>, Vec<kl1_syntax::Source>) {
        let sources: Vec<_> = self
            .loader
            .sources
            .iter()
            .filter(|source| !is_code(source) && !crate::prolog::is_translation(source))
            .cloned()
            .collect();
        (kl1_frontend::check_modes(&sources, entry, &self.loader), sources)
    }

    /// Gives a deadlock of the run that began with `entry` the warnings that bear on its goals.
    pub(crate) fn explain(&self, mut error: Error, entry: Entry) -> Error {
        let Error::Deadlock(deadlock) = &mut error else { return error };
        let (warnings, sources) = self.mode_warnings(entry);
        // The report has the likeliest causes first, and so has this.
        let first_goal = |warning: &ModeWarning| {
            deadlock.goals.iter().position(|goal| {
                let is_at = |&(source, line): &(usize, u32)| {
                    line == goal.line && sources[source].name() == goal.file
                };
                warning.stalls.iter().any(is_at)
            })
        };
        let mut bearing: Vec<_> = warnings
            .into_iter()
            .filter_map(|warning| Some((first_goal(&warning)?, warning.diagnostic)))
            .collect();
        bearing.sort_by_key(|&(goal, _)| goal);
        let repeated = bearing.into_iter().take(MOST_REPEATED).map(|(_, warning)| warning);
        deadlock.warnings = Diagnostics::new(repeated.collect(), sources).iter().collect();
        error
    }

    /// As [`Self::explain`], for a call through the embedding API.
    pub(crate) fn explain_call(&self, error: Error, predicate: &Predicate) -> Error {
        let signature::Signature { name, modes } = &predicate.signature;
        let is_output =
            |mode: &_| matches!(mode, signature::Mode::Output | signature::Mode::OutputStream);
        self.explain(error, Entry::Call(name, &modes.iter().map(is_output).collect::<Vec<_>>()))
    }
}
