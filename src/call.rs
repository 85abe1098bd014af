//! Calling KL1 from Rust.

use std::sync::{Arc, Weak};

use kl1_runtime::abi::Word;
use kl1_runtime::{Image, ProcedureRef, Store};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::signature::{Mode, Signature};
use crate::value::{Reader, build};
use crate::{Engine, Error, Value};

/// A predicate of one engine, ready to be called.
#[derive(Clone, Debug)]
pub struct Predicate {
    image: Weak<Image>,
    number: u32,
    pub(crate) signature: Signature,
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
        self.call_on_values(predicate, Value::of(inputs)?)?.to()
    }

    fn call_on_values(&mut self, predicate: &Predicate, inputs: Value) -> Result<Value, Error> {
        if predicate.signature.has_stream() {
            let name = &predicate.signature.name;
            return Err(Error::Usage(format!(
                "{name} has a stream, so it needs `call_with_streams`"
            )));
        }
        let (procedure, arguments) = self.prepare(predicate, inputs)?;
        let result = self.run(procedure, &arguments);
        self.take_outputs(result)
    }

    /// Builds a goal's arguments, and holds its outputs as roots.
    pub(crate) fn prepare(
        &mut self,
        predicate: &Predicate,
        inputs: Value,
    ) -> Result<(ProcedureRef, Vec<Word>), Error> {
        let signature = &predicate.signature;
        if predicate.image.as_ptr() != Arc::as_ptr(&self.image) {
            return Err(Error::Usage(format!(
                "{} is a predicate of another engine",
                signature.name
            )));
        }
        let inputs = inputs.unpack(signature.count(Mode::Input), "inputs")?;
        let (mut inputs, pe) = (inputs.iter(), self.machine.processor());
        let mut arguments = Vec::with_capacity(signature.modes.len());
        for mode in &signature.modes {
            arguments.push(match (*mode == Mode::Input).then(|| inputs.next()).flatten() {
                Some(value) => build(pe, value)?,
                None => pe.variable(),
            });
        }
        let held = &mut self.machine.roots().held;
        held.clear();
        held.extend(signature.positions(Mode::Output).map(|index| arguments[index]));
        Ok((self.image.procedure(predicate.number), arguments))
    }

    /// Gives up the outputs of a run that has ended with `result`.
    pub(crate) fn take_outputs(&mut self, result: Result<(), Error>) -> Result<Value, Error> {
        self.machine.with_held(|pe, outputs| {
            result?;
            let mut reader = Reader::new(pe);
            match *outputs {
                [output] => reader.read(output),
                _ => outputs
                    .iter()
                    .map(|&each| reader.read(each))
                    .collect::<Result<_, _>>()
                    .map(Value::Vector),
            }
        })
    }
}
