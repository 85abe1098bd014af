//! The program of a session: its files, its typed clauses, and the engine that has them.
//!
//! An engine cannot unload code, so each change makes a new one. The old one stays if that fails.

use std::path::PathBuf;

use kl1::{Diagnostic, Diagnostics, Engine, Error, Severity, Source};

use super::clauses::{Clauses, SOURCE_NAME};
use crate::advice::warn_of_unmatched_traces;
use crate::options::{Files, Repl};
use crate::{report, show, show_warnings, tell};

pub struct Program<'a> {
    pub engine: Engine,
    options: &'a Repl,
    files: Files,
    /// The files as they were when they were loaded.
    sources: Vec<Source>,
    /// The module that goals and typed clauses are in.
    home: String,
    /// The typed clauses that the engine has.
    loaded: Clauses,
    /// Those, and the ones that wait for a predicate which they call.
    typed: Clauses,
    /// The messages of the warnings that have been shown for the typed clauses.
    warned: Vec<String>,
    trace: Option<Vec<String>>,
}

/// Whether typing another predicate could mend `error`. One with a remedy needs that instead.
fn awaits_definition(error: &Diagnostic) -> bool {
    error.message.starts_with("undefined predicate")
        && error.help.as_ref().is_none_or(|help| help.starts_with("did you mean"))
}

impl<'a> Program<'a> {
    /// Files with errors are kept, so that `:reload` takes them once they are mended.
    pub fn new(options: &'a Repl) -> Result<Self, Error> {
        let engine = Engine::new(options.machine.config())?;
        let mut program = Self {
            home: engine.home_module(),
            engine,
            options,
            files: Files {
                files: options.files.clone(),
                encoding: options.encoding,
                prolog_goal: None,
            },
            sources: Vec::new(),
            loaded: Clauses::default(),
            typed: Clauses::default(),
            warned: Vec::new(),
            trace: options.machine.trace.clone(),
        };
        report(program.load([]));
        warn_of_unmatched_traces(&program.engine, program.trace.as_deref().unwrap_or_default());
        Ok(program)
    }

    /// Replaces the engine with one that has the files and `clauses`.
    fn rebuild(&mut self, clauses: &Clauses) -> Result<Diagnostics, Error> {
        let mut engine = Engine::new(self.options.machine.config_with_trace(self.trace.clone()))?;
        let typed = (!clauses.is_empty()).then(|| clauses.source(&self.home));
        let warnings = engine.load(self.sources.iter().cloned().chain(typed))?;
        (self.engine, self.loaded) = (engine, clauses.clone());
        Ok(warnings)
    }

    /// Reads all files again, with those that are `added`.
    pub fn load(&mut self, added: impl IntoIterator<Item = PathBuf>) -> Result<(), Error> {
        let mut files = self.files.clone();
        for path in added {
            if !files.files.contains(&path) {
                files.files.push(path);
            }
        }
        let earlier = std::mem::replace(&mut self.sources, files.read()?);
        let warnings = self.rebuild(&Clauses::default()).inspect_err(|_| self.sources = earlier)?;
        show_warnings(&warnings);
        (self.files, self.home) = (files, self.engine.home_module());
        if self.typed.is_empty() {
            return Ok(());
        }
        self.retype(self.typed.clone()).inspect_err(|_| {
            tell("the typed clauses do not fit the files; :forget drops them\n");
        })
    }

    /// Makes `clauses` the typed ones, unless they have errors that no later clause can mend.
    fn retype(&mut self, clauses: Clauses) -> Result<(), Error> {
        match self.rebuild(&clauses) {
            Ok(warnings) => {
                let mut earlier = std::mem::take(&mut self.warned);
                show(&warnings.filter(|warning| {
                    warning.file == SOURCE_NAME && {
                        self.warned.push(warning.message.clone());
                        let seen = earlier.iter().position(|each| *each == warning.message);
                        seen.map(|index| earlier.swap_remove(index)).is_none()
                    }
                }));
            }
            Err(Error::Compile(diagnostics)) => {
                let errors = diagnostics.filter(|each| each.severity == Severity::Error);
                if !errors.iter().all(|error| awaits_definition(&error)) {
                    return Err(Error::Compile(errors));
                }
                for Diagnostic { message, help, .. } in errors.iter() {
                    let help = help.map(|help| format!(" ({help})")).unwrap_or_default();
                    tell(format_args!("note: {message}{help}\n"));
                }
                tell("note: the new clauses wait until that is defined; :forget NAME drops some\n");
            }
            Err(error) => return Err(error),
        }
        self.typed = clauses;
        Ok(())
    }

    pub fn add_clause(&mut self, predicate: &str, text: &str) -> Result<(), Error> {
        let mut clauses = self.typed.clone();
        clauses.add(predicate, text);
        self.retype(clauses)
    }

    /// Drops the typed clauses of the predicates `names`, or all if there are none.
    pub fn forget(&mut self, names: &[String]) -> Result<(), Error> {
        let mut clauses = if names.is_empty() { Clauses::default() } else { self.typed.clone() };
        if let Some(name) = names.iter().find(|name| !clauses.forget(name)) {
            return Err(Error::Usage(format!("no clause of `{name}` has been typed")));
        }
        self.retype(clauses)
    }

    /// Traces the predicates `names`, or all if there are none. `None` ends tracing.
    pub fn set_trace(&mut self, names: Option<Vec<String>>) -> Result<(), Error> {
        warn_of_unmatched_traces(&self.engine, names.as_deref().unwrap_or_default());
        self.trace = names;
        self.rebuild(&self.loaded.clone()).map(drop)
    }
}
