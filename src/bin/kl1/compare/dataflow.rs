//! The third machine in the comparison of a Prolog goal.

use kl1::dataflow::Report;
use kl1::{Config, Error};
use maud::{Markup, html};

use super::behaviour::Behaviour;
use super::figures::{Comparison, per};
use super::tables::Table;
use super::units::{self, NONE};
use crate::dataflow::{observer, rows, search};
use crate::options::Compare;
use crate::stats::percent;

pub const PRINTING: &str = "Native code and the PIM/p also print the solutions, and the dataflow machine does not. \
    A variable that begins with _ is not printed.";

/// The height of the chart, in the units of its path.
const FULL: f64 = 100.0;

/// Runs the goal, or says why it cannot. It adds to `differences` if the solutions are not those that the native run has printed.
pub fn run(
    options: &Compare,
    config: Config,
    native: &Behaviour,
    differences: &mut Vec<String>,
) -> Result<Report, String> {
    let cause = |error: Error| match error {
        Error::Compile(errors) => errors
            .iter()
            .next()
            .map(|first| format!("{} ({}:{})", first.message, first.file, first.line))
            .unwrap_or_default(),
        other => format!(
            "the dataflow machine has stopped: {}",
            other.to_string().lines().next().unwrap_or_default()
        ),
    };
    let (search, mut lines) = (search(&options.files).map_err(cause)?, Vec::new());
    let keep = |line| {
        lines.push(line);
        Ok(())
    };
    let (result, report) =
        search.run(&config, options.common.dataflow_parameters(), keep, observer());
    result.map_err(cause)?;
    lines.extend(lines.is_empty().then(|| "false".into()));
    lines.sort();
    if search.is_determinate() && native.sorted_lines().is_some_and(|printed| printed != lines) {
        differences.push("the dataflow machine has other solutions".into());
    }
    Ok(report)
}

/// The search on each of the three machines.
pub fn table(comparison: &Comparison, dataflow: &Report) -> Table {
    let Comparison { timed, counts, report, .. } = comparison;
    let native = counts.as_ref().ok().map(|counts| counts.profile.total.instructions);
    let instructions = [native, Some(report.work.instructions), Some(dataflow.instructions)];
    let rows = [
        (
            "time",
            [
                timed
                    .as_ref()
                    .map_or("not timed".into(), |run| units::time(run.time.as_secs_f64())),
                units::time(report.seconds()),
                units::time(dataflow.seconds()),
            ],
        ),
        ("cycles", [NONE.into(), units::count(report.cycles), units::count(dataflow.cycles)]),
        ("instructions", instructions.map(|each| each.map_or(NONE.into(), units::count))),
        (
            "instructions per call",
            instructions.map(|each| {
                each.and_then(|each| per(each, dataflow.calls)).map_or(NONE.into(), units::figure)
            }),
        ),
        (
            "idle",
            [
                NONE.into(),
                percent(
                    report.idle_cycles() as f64
                        / (report.cycles.max(1) * report.pes.len() as u64) as f64,
                ),
                percent(1.0 - dataflow.use_of_units["APUs"]),
            ],
        ),
    ];
    let rows =
        rows.into_iter().map(|(name, cells)| [name.into()].into_iter().chain(cells).collect());
    Table {
        headings: vec!["the search", "native", "PIM/p", "dataflow"],
        groups: Vec::new(),
        rows: rows.collect(),
    }
}

/// The figures that only this machine has.
pub fn machine(report: &Report) -> Table {
    let rows = rows(report, units::count)
        .into_iter()
        .map(|(name, value)| vec![name.replace("  ", "· "), value]);
    Table { headings: vec!["simulated", "dataflow"], groups: Vec::new(), rows: rows.collect() }
}

/// The APUs that are busy, as time runs to the right.
pub fn chart(report: &Report) -> Markup {
    let width = report.cycles.max(1) as f64 / report.interval_cycles as f64;
    let steps: String = report
        .parallelism
        .iter()
        .map(|busy| format!("V{:.1}h1", FULL - FULL * busy / report.apus as f64))
        .collect();
    html! {
        div.activity {
            div.strip.tall {
                span.name { (report.apus) " APUs" }
                svg.idle viewBox={ "0 0 " (width) " " (FULL) } preserveAspectRatio="none" role="img" {
                    title { "The busy APUs of the dataflow machine" }
                    path.executed d={ "M0 " (FULL) (steps) "V" (FULL) "z" } {}
                }
            }
            (super::charts::axis(report.seconds()))
        }
    }
}
