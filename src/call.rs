//! Calling KL1 from Rust.

use std::sync::{Arc, Weak};

use kl1_runtime::{Image, Machine, Outcome, Prepared, ProcedureRef, Start};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::engine::run;
use crate::error::result_of;
use crate::signature::{Mode, Signature};
use crate::value::{Glossary, Reader, Watch, build};
use crate::{Engine, Error, Value};

/// A predicate of one engine, ready to be called.
#[derive(Clone, Debug)]
pub struct Predicate {
    image: Weak<Image>,
    number: u32,
    pub(crate) signature: Signature,
}

impl Predicate {
    /// Builds a goal's arguments. Each of `ends` is the procedure that gets the other path to a
    /// stream of its mode.
    pub(crate) fn prepare<'m>(
        &self,
        image: &Arc<Image>,
        machine: &'m mut Machine,
        inputs: Value,
        ends: &[(Mode, ProcedureRef)],
    ) -> Result<Prepared<'m>, Error> {
        let signature = &self.signature;
        if self.image.as_ptr() != Arc::as_ptr(image) {
            return Err(Error::Usage(format!(
                "{} is a predicate of another engine",
                signature.name
            )));
        }
        let inputs = inputs.unpack(signature.count(Mode::Input), "inputs")?;
        machine.prepare(image.procedure(self.number), |scope| {
            let (mut inputs, mut start) = (inputs.iter(), Start::default());
            start.arguments.reserve(signature.modes.len());
            for &mode in &signature.modes {
                if let Some(value) = (mode == Mode::Input).then(|| inputs.next()).flatten() {
                    start.arguments.push(build(scope, value)?);
                    continue;
                }
                let (argument, other) = scope.variable();
                start.arguments.push(argument);
                match ends.iter().find(|&&(each, _)| each == mode) {
                    Some(&(_, end)) => start.attendants.push((end, other)),
                    None => start.outputs.push(other),
                }
            }
            start.attendants.sort_by_key(|(end, _)| ends.iter().position(|(_, each)| each == end));
            Ok(start)
        })
    }
}

impl Engine {
    /// Finds a predicate by a signature such as `lists:append(+, +, -)`, in which `+` marks an input
    /// and `-` an output. For `+stream` and `-stream`, see [`Self::call_with_streams`]. The default
    /// module is `main`, or else the first that was loaded.
    pub fn predicate(&self, signature: &str) -> Result<Predicate, Error> {
        let signature = Signature::parse(signature, Some(self.loader.home_module()))?;
        let number = self.find(&signature.name)?.number;
        Ok(Predicate { image: Arc::downgrade(&self.image), number, signature })
    }

    /// Runs a goal and all that it forks. One input or output is a value by itself, and any other
    /// number of them is a tuple.
    ///
    /// ```
    /// use kl1::{Config, Engine, Source};
    ///
    /// let mut engine = Engine::new(Config::new())?;
    /// engine.load([Source::new("divide.kl1", "divide(A, B, Q, R) :- Q := A / B, R := A mod B.")])?;
    /// let divide = engine.predicate("divide(+, +, -, -)")?;
    /// let (quotient, remainder): (i64, i64) = engine.call(&divide, (17, 5))?;
    /// assert_eq!((quotient, remainder), (3, 2));
    /// # Ok::<(), kl1::Error>(())
    /// ```
    pub fn call<R: DeserializeOwned>(
        &mut self,
        predicate: &Predicate,
        inputs: impl Serialize,
    ) -> Result<R, Error> {
        let (inputs, glossary) = Value::with_glossary(inputs)?;
        let result = self.run_on(predicate, inputs)?;
        self.take_outputs(result, &glossary)
    }

    /// Gives how the run has ended, unless it could not begin.
    fn run_on(&mut self, predicate: &Predicate, inputs: Value) -> Result<Result<(), Error>, Error> {
        if predicate.signature.has_stream() {
            let name = &predicate.signature.name;
            return Err(Error::Usage(format!(
                "{name} has a stream, so it needs `call_with_streams`"
            )));
        }
        let prepared = predicate.prepare(&self.image, &mut self.machine, inputs, &[])?;
        Ok(run(prepared, &mut self.run_time).map_err(|error| self.explain_call(error, predicate)))
    }

    /// Gives up the outputs of a run that has ended with `result`. The program has chosen their
    /// size, so its time limit and cancellation hold while they are converted.
    pub(crate) fn take_outputs<R: DeserializeOwned>(
        &mut self,
        result: Result<(), Error>,
        inputs: &Glossary,
    ) -> Result<R, Error> {
        let take_limit = self.machine.limit_after_run();
        let check = || take_limit().map_or(Ok(()), |limit| result_of(Outcome::Limit(limit)));
        let watch = Watch::new(&check);
        let outputs = self.machine.take_outputs(|scope, outputs| {
            result?;
            let mut reader = Reader::new(scope, &watch);
            match *outputs {
                [output] => reader.read(output),
                _ => outputs
                    .iter()
                    .map(|&each| reader.read(each))
                    .collect::<Result<_, _>>()
                    .map(Value::Vector),
            }
        });
        outputs?.read(inputs, &watch)
    }
}
