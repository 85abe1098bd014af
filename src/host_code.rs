//! The host code that an engine really runs, and what that executes.

use std::collections::BTreeMap;
use std::time::Duration;

use kl1_jit::{Assembly, Instruction, Line};

use crate::{Backend, Engine, Error, MachineCode};

/// What host code has executed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct HostWork {
    pub instructions: u64,
    /// Those of the stack too, as by a call or a return.
    pub loads: u64,
    pub stores: u64,
    /// Calls of the runtime, whose own instructions are not counted.
    pub runtime_calls: u64,
    /// The time in those calls. It is an estimate, since a call may be shorter than reading the clock.
    pub runtime: Duration,
}

impl HostWork {
    fn add(&mut self, instruction: &Instruction) {
        let &Instruction { executions, loads, stores, calls_runtime, runtime, .. } = instruction;
        self.instructions += executions;
        self.loads += executions * loads;
        self.stores += executions * stores;
        self.runtime_calls += executions * u64::from(calls_runtime);
        self.runtime += runtime;
    }
}

/// A function of host code: a predicate's, the entry stub that calls that for a goal record, or a shared stub.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HostFunction {
    pub name: String,
    /// As `module:name/arity`. A shared stub has none.
    pub predicate: Option<String>,
    /// The other predicates that have code in it.
    pub inlined: Vec<String>,
    pub code: MachineCode,
    /// How often each of its instructions has run, in the order of the text.
    pub executions: Vec<u64>,
}

/// An engine's host code, with what it has done since [`Engine::start_counting`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct HostProfile {
    /// In the order of their compilation. A predicate that has been compiled again has several.
    pub functions: Vec<HostFunction>,
    /// By the name of the predicate that the instructions come from, wherever it is inlined, or of
    /// the shared stub.
    pub work: BTreeMap<String, HostWork>,
    pub total: HostWork,
    /// The time of all processors in host code with its counters, and in what that calls.
    pub dispatched: Duration,
}

impl Engine {
    /// Has each predicate that has run compiled when it is next called, even if it is not hot. The code
    /// is fitted to what has been seen of it, and the code that there is stays.
    pub fn compile_what_has_run(&mut self) {
        if self.config.backend == Backend::Jit {
            self.cache.hasten();
        }
    }

    /// How many goals an interpreter has run.
    pub fn interpreted_goals(&self) -> u64 {
        self.image.procedures().map(|procedure| u64::from(procedure.profile.goals())).sum()
    }

    /// From now on runs a copy of the host code that counts its basic blocks, and is many times slower.
    /// It needs [`Config::keep_host_code`](crate::Config::keep_host_code), an x86-64 host, and no saved code.
    /// Goals that are interpreted are not counted, as while their code is compiled in the background.
    ///
    /// ```
    /// use kl1::{Background, Config, Engine, Source};
    ///
    /// let config = Config::new().keep_host_code(true).compile_in_background(Background::Never);
    /// let mut engine = Engine::new(config)?;
    /// engine.load([Source::new("count.kl1", "count(0). count(N) :- N > 0 | count(~(N - 1)).")])?;
    /// engine.query("count(1000)")?;
    /// engine.compile_what_has_run();
    /// if engine.start_counting().is_ok() {
    ///     engine.query("count(1000)")?;
    ///     assert!(engine.host_profile()?.work["main:count/1"].instructions > 1000);
    /// }
    /// # Ok::<(), kl1::Error>(())
    /// ```
    pub fn start_counting(&mut self) -> Result<(), Error> {
        if self.config.backend != Backend::Jit {
            return Err(Error::Usage("the engine runs no host code".into()));
        }
        self.cache.start_counting().map_err(|error| Error::Setup(error.to_string()))
    }

    /// It is empty without [`Config::keep_host_code`](crate::Config::keep_host_code), and on a host
    /// other than x86-64.
    pub fn host_profile(&self) -> Result<HostProfile, Error> {
        if !kl1_jit::DISASSEMBLES {
            return Ok(HostProfile::default());
        }
        let census = self.cache.census().map_err(|error| Error::Internal(error.to_string()))?;
        let mut profile = HostProfile { dispatched: census.dispatched, ..HostProfile::default() };
        census
            .functions
            .iter()
            .for_each(|function| profile.add(function, self.host_text(function)));
        Ok(profile)
    }
}

impl HostProfile {
    fn add(&mut self, function: &Assembly, code: MachineCode) {
        let predicate = function.procedure.map(|procedure| procedure.name.to_string());
        let own = predicate.as_ref().unwrap_or(&function.name);
        let (mut executions, mut inlined) = (Vec::new(), Vec::new());
        for line in &function.lines {
            let Line::Instruction(instruction) = line else { continue };
            let origin = instruction.place.map(|place| place.procedure.name.to_string());
            let origin = origin.unwrap_or_else(|| own.clone());
            if origin != *own && !inlined.contains(&origin) {
                inlined.push(origin.clone());
            }
            self.work.entry(origin).or_default().add(instruction);
            self.total.add(instruction);
            executions.push(instruction.executions);
        }
        let name = function.name.clone();
        self.functions.push(HostFunction { name, predicate, inlined, code, executions });
    }
}
