//! Calling Rust from KL1.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

use kl1_runtime::FaultKind;
use kl1_runtime::library::{self, Call, MAX_FOREIGN_ARITY, Stop};
use kl1_runtime::term::Owned;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::signature::{Mode, Signature};
use crate::value::{Glossary, Reader, Watch, build};
use crate::{Engine, Error, Value};

/// What a foreign predicate fails with. Any error, or a message, converts to it with `?` or `into`.
pub type ForeignError = Box<dyn std::error::Error + Send + Sync>;

/// What a native stops with when a conversion has failed.
pub(crate) fn type_error(error: Error) -> Stop {
    match error {
        // The scheduler sees the limit, and ends the run.
        Error::Cancelled => Stop::Again,
        error => Stop::error(FaultKind::Type, error.to_string()),
    }
}

/// Converts terms under the run's limits, and charges that to the slice.
pub(crate) fn watched<'c, T>(
    call: &mut Call<'c>,
    convert: impl FnOnce(&Call<'c>, &Watch) -> Result<T, Stop>,
) -> Result<T, Stop> {
    let check = || call.reached_limit().map_or(Ok(()), |_| Err(Error::Cancelled));
    let watch = Watch::new(&check);
    let (result, steps) = (convert(call, &watch), watch.steps());
    call.charge(steps);
    result
}

fn panic_error(payload: Box<dyn Any + Send>) -> Stop {
    let message =
        payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref().copied());
    Stop::error(
        FaultKind::System,
        format!("the foreign predicate panicked: {}", message.unwrap_or("no message")),
    )
}

type OnValues = dyn Fn(Value, &Watch) -> Result<Value, Stop>;

fn run<'c>(
    call: &mut Call<'c>,
    arguments: &[Owned<'c>],
    signature: &Signature,
    function: &OnValues,
) -> Result<(), Stop> {
    let inputs = || signature.positions(Mode::Input).map(|index| arguments[index].share());
    inputs().try_for_each(|input| call.ground(input))?;
    let result = watched(call, |call, watch| {
        let mut reader = Reader::new(call, watch);
        let values = inputs()
            .map(|input| reader.read(input))
            .collect::<Result<_, _>>()
            .map_err(type_error)?;
        catch_unwind(AssertUnwindSafe(|| function(Value::pack(values), watch)))
            .map_err(panic_error)?
    })?;
    let outputs = result.unpack(signature.count(Mode::Output), "outputs").map_err(type_error)?;
    // All are built first, so that an error binds none.
    let outputs: Vec<Owned> = outputs
        .iter()
        .map(|value| build(call, value))
        .collect::<Result<_, _>>()
        .map_err(type_error)?;
    signature
        .positions(Mode::Output)
        .zip(outputs)
        .for_each(|(index, output)| call.unify(arguments[index].share(), output));
    Ok(())
}

impl Engine {
    /// Defines a predicate of at most eight arguments, for the sources that are loaded afterwards.
    /// Its module must have no KL1 code. A goal of it waits until its inputs have no unbound variable.
    ///
    /// An error or a panic is an exception of the kind [`System`](crate::ExceptionKind::System),
    /// and an input that does not convert is one of the kind `Type`. No limit interrupts `function`.
    ///
    /// ```
    /// use kl1::{Config, Engine};
    ///
    /// let mut engine = Engine::new(Config::new())?;
    /// engine.register("text:repeat(+, +, -)", |(text, times): (String, usize)| Ok(text.repeat(times)))?;
    /// assert_eq!(engine.query(r#"text:repeat("ab", N, S), N = 2"#)?[1].1, r#""abab""#);
    /// # Ok::<(), kl1::Error>(())
    /// ```
    pub fn register<A: DeserializeOwned, R: Serialize>(
        &mut self,
        signature: &str,
        function: impl Fn(A) -> Result<R, ForeignError> + Send + Sync + 'static,
    ) -> Result<(), Error> {
        let signature = Signature::parse(signature, None)?;
        let name = signature.name.clone();
        if signature.has_stream() || signature.modes.len() > MAX_FOREIGN_ARITY {
            return Err(Error::Usage(format!(
                "{name} has a stream, or more than {MAX_FOREIGN_ARITY} arguments"
            )));
        }
        self.loader.declare_foreign(&name, self.image.has_loaded(&name.module))?;
        let on_values = move |inputs: Value, watch: &Watch| {
            let result = function(inputs.read(&Glossary::default(), watch).map_err(type_error)?);
            Value::of(result.map_err(|error| Stop::error(FaultKind::System, error.to_string()))?)
                .map_err(type_error)
        };
        library::define(&self.image, name, move |call, arguments| {
            run(call, arguments, &signature, &on_values)
        });
        Ok(())
    }
}
