//! The figures of a comparison as tables, and the text that the command prints.

use kl1::HostWork;

use super::answer;
use super::figures::{Comparison, Row, per};
use super::measure::Counts;
use super::units::{self, NONE};
use crate::stats::percent;

/// The width at which sentences are broken.
const LINE: usize = 100;

/// The first column is text, and the rest are figures.
pub struct Table {
    pub headings: Vec<&'static str>,
    /// Headings above those, each with the columns that it spans.
    pub groups: Vec<(&'static str, std::ops::Range<usize>)>,
    pub rows: Vec<Vec<String>>,
}

impl std::fmt::Display for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        /// A longer name shifts its own row, and not all the others.
        const WIDEST: usize = 60;
        let headings: Vec<String> = self.headings.iter().map(|&heading| heading.into()).collect();
        let rows = || [&headings].into_iter().chain(&self.rows);
        let width = |column: usize| rows().map(|row| row[column].chars().count()).max();
        let widths: Vec<usize> =
            (0..headings.len()).filter_map(width).map(|each| each.min(WIDEST)).collect();
        let start = |column: usize| widths[..column].iter().map(|width| width + 2).sum::<usize>();
        let mut above = String::new();
        for (name, columns) in &self.groups {
            let (from, to) = (start(columns.start), start(columns.end) - 2);
            above = format!("{above:from$}{:-^1$}", format!(" {name} "), to - from);
        }
        if !above.is_empty() {
            writeln!(f, "{above}")?;
        }
        for row in rows() {
            write!(f, "{:<1$}", row[0], widths[0])?;
            row.iter()
                .zip(&widths)
                .skip(1)
                .try_for_each(|(cell, width)| write!(f, "  {cell:>width$}"))?;
            writeln!(f)?;
        }
        Ok(())
    }
}

fn figure(number: Option<f64>) -> String {
    number.map_or(NONE.into(), units::figure)
}

fn two_sided(
    heading: &'static str,
    rows: impl IntoIterator<Item = (&'static str, [String; 2])>,
) -> Table {
    let rows = rows.into_iter().map(|(name, [native, pimp])| vec![name.into(), native, pimp]);
    Table { headings: vec![heading, "native", "PIM/p"], groups: Vec::new(), rows: rows.collect() }
}

fn predicate(comparison: &Comparison, row: &Row) -> Vec<String> {
    let (pimp, divisor) = (row.pimp, comparison.divisor(row));
    let each = |amount: u64| figure(per(amount, divisor));
    let host = |amount: fn(HostWork) -> u64| {
        row.host
            .filter(|_| comparison.reductions_carry_over())
            .map(amount)
            .map_or(NONE.into(), each)
    };
    let simulated = |amount: u64| if row.is_stub { NONE.into() } else { each(amount) };
    let runtime = |work: HostWork| match work.runtime_calls {
        0 => "0".into(),
        _ => units::time(work.runtime.as_secs_f64()),
    };
    vec![
        row.name.replace(char::is_control, "?"),
        if pimp.reductions > 0 { units::count(pimp.reductions) } else { "*".into() },
        match row.host_bytes() {
            0 if row.inlined_in.is_empty() => NONE.into(),
            0 => "inlined".into(),
            bytes => units::count(bytes as u64),
        },
        host(|work| work.instructions),
        host(|work| work.loads),
        host(|work| work.stores),
        row.host.map_or(NONE.into(), runtime),
        row.pimp_code().map_or(NONE.into(), |code| units::count(code.bytes as u64)),
        simulated(pimp.instructions),
        simulated(pimp.loads),
        simulated(pimp.stores),
        simulated(pimp.cycles),
        simulated(pimp.charged),
    ]
}

/// A line for each of the rows that have run.
pub fn predicates(comparison: &Comparison) -> Table {
    let both = ["bytes", "instr.", "loads", "stores"];
    let have_run = comparison.rows.iter().filter(|row| row.has_run());
    Table {
        headings: [
            &["predicate", "reductions"][..],
            &both,
            &["runtime"],
            &both,
            &["cycles", "charged"],
        ]
        .concat(),
        groups: vec![("native", 2..7), ("PIM/p", 7..13)],
        rows: have_run.map(|row| predicate(comparison, row)).collect(),
    }
}

pub fn totals(comparison: &Comparison) -> Table {
    let Comparison { native, simulated, timed, counts, report, rows, .. } = comparison;
    let (work, counts) = (report.work, counts.as_ref().ok());
    let counted = |text: &dyn Fn(&Counts) -> String| counts.map_or(NONE.into(), text);
    let each = |host: fn(&HostWork) -> u64, pimp| {
        [comparison.host_per_reduction(host), per(pimp, work.reductions)].map(figure)
    };
    let cycles = |count: u64| units::time(count as f64 * f64::from(report.cycle_nanoseconds) / 1e9);
    let time = |time: std::time::Duration| units::time(time.as_secs_f64());
    let timed = timed.as_ref().ok();
    let runtime = counts
        .filter(|_| timed.is_some())
        .map(|counts| format!("about {}", time(counts.runtime())));
    let stubs = rows.iter().filter(|row| row.is_stub).map(Row::host_bytes).sum();
    let rows = [
        ("reductions", [native.reductions, work.reductions].map(units::count)),
        ("suspensions", [native.suspensions, simulated.suspensions].map(units::count)),
        ("copying collections", [native.collections, simulated.collections].map(units::count)),
        ("time", [timed.map_or("not timed".into(), |run| time(run.time)), cycles(report.cycles)]),
        (
            "time of all PEs in the runtime",
            [runtime.unwrap_or("not timed".into()), cycles(report.charged.total())],
        ),
        (
            "instructions executed",
            [
                counted(&|counts| units::count(counts.profile.total.instructions)),
                units::count(work.instructions),
            ],
        ),
        ("instructions per reduction", each(|work| work.instructions, work.instructions)),
        ("loads per reduction", each(|work| work.loads, work.loads)),
        ("stores per reduction", each(|work| work.stores, work.stores)),
        ("the program's code that ran", comparison.code_bytes().map(units::bytes)),
        (
            "shared stubs, or macro bodies",
            [counted(&|_| units::bytes(stubs)), units::bytes(report.internal_bytes)],
        ),
    ];
    two_sided("in total", rows)
}

/// The figures that only the simulated machine has.
pub fn machine(Comparison { report, .. }: &Comparison) -> Table {
    let rows = [
        ("cycles from start to end", units::count(report.cycles)),
        ("cycles executed, of all PEs", units::count(report.executed.total())),
        ("cycles charged for the runtime", units::count(report.charged.total())),
        ("cycles idle, with no goal to run", units::count(report.idle_cycles())),
        ("macro-calls taken", units::count(report.work.macro_calls)),
        ("instruction cache hits", percent(report.instruction_hit_ratio())),
        ("data cache hits", percent(report.data_hit_ratio())),
        ("locks in data accesses", percent(report.lock_ratio())),
        ("bus load", percent(report.bus_load())),
        ("network traffic", units::bytes(report.network.bytes as usize)),
        ("load of the busiest link", percent(report.network_load())),
    ];
    let rows = rows.into_iter().map(|(name, value)| vec![name.into(), value]);
    Table { headings: vec!["simulated", "PIM/p"], groups: Vec::new(), rows: rows.collect() }
}

fn paragraph(text: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut().filter(|line| line.len() + word.len() < LINE) {
            Some(line) => *line += &format!(" {word}"),
            None => lines.push(word.into()),
        }
    }
    lines.join("\n") + "\n"
}

pub fn text(comparison: &Comparison) -> String {
    let lead = [answer::speed(comparison)].into_iter().chain(answer::caveats(comparison));
    let third = comparison.dataflow.as_ref().and_then(|run| run.as_ref().ok());
    let parts = [
        Some(lead.map(|sentence| paragraph(&sentence)).collect()),
        Some(two_sided("", answer::headlines(comparison)).to_string()),
        third.map(|third| {
            super::dataflow::table(comparison, third).to_string()
                + &paragraph(super::dataflow::PRINTING)
        }),
        Some(predicates(comparison).to_string()),
        Some(paragraph(answer::PER_REDUCTION)),
        Some(totals(comparison).to_string()),
        Some(machine(comparison).to_string()),
        third.map(|third| super::dataflow::machine(third).to_string()),
        Some(answer::verdict(comparison) + "\n"),
    ];
    parts.into_iter().flatten().collect::<Vec<String>>().join("\n")
}
