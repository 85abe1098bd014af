//! Many seeds, each under several sets of options.

use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;
use std::{fmt, io};

use crate::runner::{Discrepancy, Runner};
use crate::{Dimensions, Expected, Features, OptionSet, Program, generate, shrink};

/// Which of the option sets a program runs under.
#[derive(Clone, Copy, Debug)]
pub enum Coverage {
    Every,
    /// This many option sets, drawn by the program's seed.
    Drawn(usize),
}

/// How to test a `kl1` command.
#[derive(Clone, Debug)]
pub struct Campaign {
    pub binary: PathBuf,
    pub dimensions: Dimensions,
    pub coverage: Coverage,
    pub features: Features,
    /// The time limit of each run.
    pub timeout_seconds: u64,
    /// The longest time to spend on shrinking one failure.
    pub patience: Duration,
}

/// A program that a run got wrong. `Display` gives a source file, with the facts in a comment.
#[derive(Clone, Debug)]
pub struct Failure {
    pub seed: u64,
    pub binary: PathBuf,
    pub options: OptionSet,
    pub program: Program,
    pub expected: Expected,
    pub actual: Discrepancy,
}

impl Campaign {
    /// A campaign with the default dimensions, and four sets of options for each program.
    pub fn new(binary: impl Into<PathBuf>) -> Campaign {
        Campaign {
            binary: binary.into(),
            dimensions: Dimensions::default(),
            coverage: Coverage::Drawn(4),
            features: Features::default(),
            timeout_seconds: 20,
            patience: Duration::from_secs(60),
        }
    }

    /// The first failure among the seeds, shrunk. An error means that the command could not be run.
    pub fn run(&self, seeds: Range<u64>) -> io::Result<Option<Failure>> {
        let runner = Runner::new(&self.binary, self.timeout_seconds)?;
        for seed in seeds {
            let (program, expected) = generate(seed, self.features);
            let option_sets = match self.coverage {
                Coverage::Every => self.dimensions.option_sets(),
                Coverage::Drawn(count) => self.dimensions.draw(seed, count),
            };
            for options in option_sets {
                if let Some(actual) = runner.check(&program, &expected, &options)? {
                    let binary = self.binary.clone();
                    let failure = Failure { seed, binary, options, program, expected, actual };
                    return Ok(Some(self.shrunk(&runner, failure)));
                }
            }
        }
        Ok(None)
    }

    fn shrunk(&self, runner: &Runner, mut failure: Failure) -> Failure {
        failure.program = shrink(failure.program, self.patience, |program, expected| match runner
            .check(program, expected, &failure.options)
        {
            Ok(Some(actual)) if actual.resembles(&failure.actual) => {
                (failure.expected, failure.actual) = (expected.clone(), actual);
                true
            }
            _ => false,
        });
        failure
    }
}

impl Failure {
    /// The name under which the printed command line expects the program.
    pub fn file_name(&self) -> String {
        format!("seed{}.kl1", self.seed)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (binary, options) = (self.binary.display(), self.options.join(" "));
        writeln!(out, "% {binary} run {options} --stats {}", self.file_name())?;
        writeln!(out, "% expected: {}", self.expected)?;
        writeln!(out, "% actual:   {}", self.actual.to_string().replace('\n', "\n%   "))?;
        write!(out, "{}", self.program)
    }
}
