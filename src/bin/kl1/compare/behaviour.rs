//! Runs the program once, and tells how two runs differ.

use std::io::Read;
use std::mem::discriminant;

use kl1::{Engine, Error};

use super::streams::Capture;
use crate::report;

/// What can be seen of a run from outside.
pub struct Behaviour {
    output: Capture,
    errors: Capture,
    /// The bindings of the goal.
    pub result: Result<Vec<(String, String)>, Error>,
}

impl Behaviour {
    pub fn of(engine: &mut Engine, goal: Option<&str>, input: impl Read + Send + 'static) -> Self {
        let (output, errors, process) =
            (Capture::default(), Capture::default(), std::process::id());
        engine.set_stdin(input);
        engine.set_stdout(output.clone());
        engine.set_stderr(errors.clone());
        let result = match goal {
            Some(goal) => engine.query(goal),
            None => engine.run_main().map(|()| Vec::new()),
        };
        // A child that the program has forked has no part in the comparison.
        if std::process::id() != process {
            std::process::exit(report(result.map(drop)).into());
        }
        Self { output, errors, result }
    }

    /// The lines of its output, if it has gone to its end or has found no solution, and they have all been kept.
    pub fn sorted_lines(&self) -> Option<Vec<String>> {
        let text = self.output.whole().filter(|text| self.result.is_ok() || text == "false\n")?;
        let mut lines: Vec<String> = text.lines().map(String::from).collect();
        lines.sort();
        Some(lines)
    }

    /// Whether both runs have succeeded, or have failed in the same way.
    pub fn ends_like(&self, other: &Self) -> bool {
        match (&self.result, &other.result) {
            (Ok(_), Ok(_)) => true,
            (Err(Error::Exit(one)), Err(Error::Exit(other))) => one == other,
            (Err(one), Err(other)) => discriminant(one) == discriminant(other),
            _ => false,
        }
    }

    pub fn differences(&self, simulated: &Self) -> Vec<String> {
        let ending = |result: &Result<_, Error>| match result {
            Ok(_) => "done".into(),
            Err(error) => error.to_string().lines().next().unwrap_or_default().to_owned(),
        };
        let endings = || {
            format!(
                "the ending differs: native {}, PIM/p {}",
                ending(&self.result),
                ending(&simulated.result)
            )
        };
        let result = match (&self.result, &simulated.result) {
            (Ok(one), Ok(other)) => (one != other).then(|| "the bindings differ".into()),
            _ => (!self.ends_like(simulated)).then(endings),
        };
        let stream = |name, one: &Capture, other| {
            one.difference(other).map(|place| format!("standard {name} differs {place}"))
        };
        let output = stream("output", &self.output, &simulated.output);
        [output, stream("error", &self.errors, &simulated.errors), result]
            .into_iter()
            .flatten()
            .collect()
    }
}
