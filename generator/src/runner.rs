//! One run of the `kl1` command, judged against the evaluator.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use std::{fmt, io, thread};

use crate::ast::Program;
use crate::evaluate::{Ending, Expected};

/// How long a run may outlive its own `--timeout` before it is killed.
const GRACE: Duration = Duration::from_secs(2);
const MAX_QUOTED_LINES: usize = 8;

/// How a run differed from what was expected.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Discrepancy {
    /// The run outlived its timeout, and was killed.
    Hang,
    /// The run exited with another status, or with a report that is not about the program.
    Exit { status: ExitStatus, errors: String },
    /// The run printed this wrong output.
    Output(String),
    /// The output was right, but the run counted this wrong number of reductions.
    Reductions(u64),
}

impl Discrepancy {
    /// Whether two discrepancies may come from one fault, so that shrinking keeps to that fault.
    pub fn resembles(&self, other: &Discrepancy) -> bool {
        match (self, other) {
            (Discrepancy::Exit { status, .. }, Discrepancy::Exit { status: other, .. }) => {
                status == other
            }
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }
}

impl fmt::Display for Discrepancy {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Discrepancy::Hang => write!(out, "no exit, even after the timeout"),
            Discrepancy::Exit { status, errors } => {
                write!(out, "{status}")?;
                errors
                    .lines()
                    .take(MAX_QUOTED_LINES)
                    .try_for_each(|line| write!(out, "\n{line:.300}"))
            }
            Discrepancy::Output(output) => write!(out, "{}", output.trim_end()),
            Discrepancy::Reductions(count) => write!(out, "the same in {count} reductions"),
        }
    }
}

/// Runs programs one at a time, in a temporary folder.
pub(crate) struct Runner<'a> {
    binary: &'a Path,
    timeout_seconds: u64,
    folder: tempfile::TempDir,
}

impl Runner<'_> {
    pub fn new(binary: &Path, timeout_seconds: u64) -> io::Result<Runner<'_>> {
        Ok(Runner { binary, timeout_seconds, folder: tempfile::tempdir()? })
    }

    pub fn check(
        &self,
        program: &Program,
        expected: &Expected,
        options: &[String],
    ) -> io::Result<Option<Discrepancy>> {
        let [source, output, errors, statistics] =
            ["program.kl1", "output", "errors", "statistics.json"]
                .map(|name| self.folder.path().join(name));
        fs::write(&source, program.to_string())?;
        fs::write(&statistics, "")?;
        let is_built = options.iter().any(|word| word == "build");
        // A training run that does not end well ends the build.
        let is_passed = |word: &&String| {
            *word != "build" && (*word != "--train" || expected.ending == Ending::Done)
        };
        let mut command = Command::new(self.binary);
        command
            .arg(if is_built { "build" } else { "run" })
            .args(options.iter().filter(is_passed))
            .args(["--timeout", &self.timeout_seconds.to_string(), "--stats-json"])
            .args([&statistics, &source]);
        if is_built {
            let executable = self.folder.path().join("program");
            let build = command.arg("-o").arg(&executable).stdin(Stdio::null()).output()?;
            if !build.status.success() {
                let errors = String::from_utf8_lossy(&build.stderr).into_owned();
                return Ok(Some(Discrepancy::Exit { status: build.status, errors }));
            }
            command = Command::new(executable);
        }
        let child = command
            .stdin(Stdio::null())
            .stdout(File::create(&output)?)
            .stderr(File::create(&errors)?)
            .spawn()
            .map_err(|error| {
                io::Error::new(error.kind(), format!("{}: {error}", self.binary.display()))
            })?;
        let limit = Duration::from_secs(self.timeout_seconds).saturating_add(GRACE);
        let Some(status) = wait_or_kill(child, limit)? else { return Ok(Some(Discrepancy::Hang)) };
        let errors = read(&errors)?;
        if status.code() != Some(expected.ending.status())
            || expected.ending != Ending::Done && !is_placed_in(&errors, &source)
        {
            return Ok(Some(Discrepancy::Exit { status, errors }));
        }
        let output = read(&output)?;
        // How far a run gets before it fails is up to the schedule.
        if output != expected.output && expected.ending != Ending::Failure {
            return Ok(Some(Discrepancy::Output(output)));
        }
        let Some(wanted) = expected.reductions else { return Ok(None) };
        let counted = reductions(&read(&statistics)?)
            .ok_or_else(|| io::Error::other("the statistics have no count of reductions"))?;
        Ok((counted != wanted).then_some(Discrepancy::Reductions(counted)))
    }
}

/// Whether the last report in `errors` names goals, and each at a line of `source`. Warnings may follow it.
fn is_placed_in(errors: &str, source: &Path) -> bool {
    let (report, place) = (errors.rsplit("error: ").next(), format!("  {}:", source.display()));
    let lines = report.into_iter().flat_map(str::lines).skip(1);
    let lines = lines.take_while(|line| !line.starts_with("warning: "));
    let goals: Vec<&str> = lines.filter(|line| !line.starts_with("  and ")).collect();
    !goals.is_empty() && goals.iter().all(|line| line.starts_with(&place))
}

fn wait_or_kill(mut child: Child, limit: Duration) -> io::Result<Option<ExitStatus>> {
    let start = Instant::now();
    while start.elapsed() < limit {
        if let Some(status) = child.try_wait()? {
            return Ok(Some(status));
        }
        thread::sleep(Duration::from_micros(500));
    }
    child.kill()?;
    child.wait()?;
    Ok(None)
}

fn read(path: &Path) -> io::Result<String> {
    Ok(String::from_utf8_lossy(&fs::read(path)?).into_owned())
}

/// The total of reductions in the text that `--stats-json` wrote.
fn reductions(json: &str) -> Option<u64> {
    serde_json::from_str::<serde_json::Value>(json).ok()?["reductions"].as_u64()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_warning_neither_spoils_a_report_nor_stands_for_its_goals() {
        let is_placed = |goals: &str| {
            let errors = format!("error: deadlock\n{goals}warning: p.kl1:4: unbound\n  bind it\n");
            super::is_placed_in(&errors, "p.kl1".as_ref())
        };
        assert!(is_placed("  p.kl1:2: p(_1) waits for _1\n"));
        assert!(!is_placed("  p(_1) waits for _1\n"));
        assert!(!is_placed(""));
    }

    #[test]
    fn the_total_of_reductions_is_read() {
        let json = r#"{"name": "{", "pes": [{"reductions": 1}], "reductions": 42}"#;
        assert_eq!(super::reductions(json), Some(42));
        assert_eq!(super::reductions("{}"), None);
    }
}
