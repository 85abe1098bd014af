//! `--engine dataflow` and `kl1 emit graph`, and the figures of that machine.

use kl1::Error;
use kl1::dataflow::{Progress, Report, Search};
use serde_json::{Value, json};

use crate::console::{self, print, tell};
use crate::options::{Files, Run};
use crate::stats::percent;
use crate::{ResultFile, progress, report, show};

/// The search for the goal that `files` have claimed.
pub fn search(files: &Files) -> Result<Search, Error> {
    let program = Files { prolog_goal: None, ..files.clone() };
    let missing = || {
        Error::Usage("the dataflow machine needs a --goal, and only files that end in `.pl`".into())
    };
    Search::compile(program.read()?, files.prolog_goal.as_deref().ok_or_else(missing)?)
}

pub fn emit(files: &Files) -> Result<u8, Error> {
    if files.prolog_goal.is_some() {
        return print(&search(files)?.draw()).map(|()| 0);
    }
    let (text, warnings) = kl1::dataflow::draw(files.read()?)?;
    show(&warnings);
    print(&text).map(|()| 0)
}

/// What shows the progress of a run on a terminal.
pub fn observer() -> impl FnMut(Progress) -> Result<(), Error> {
    let is_shown = progress::is_possible();
    move |Progress { instructions, cycles, .. }| {
        if is_shown {
            progress::show(format_args!(
                "dataflow: {} M instructions, {} M cycles",
                instructions / 1_000_000,
                cycles / 1_000_000
            ));
        }
        Ok(())
    }
}

pub fn run(Run { files, options }: &Run) -> Result<u8, Error> {
    let search = search(files)?;
    let file = options.stats_json.as_deref().map(ResultFile::create).transpose()?;
    console::set_timeout(options.machine.timeout());
    let started = std::time::Instant::now();
    let (result, figures) = search.run(
        &options.config(),
        options.machine.dataflow_parameters(),
        |line| print(&(line + "\n")),
        observer(),
    );
    let seconds = started.elapsed().as_secs_f64();
    let status = report(result.and_then(|()| {
        if figures.solutions == 0 { print("false\n").and(Err(Error::Exit(1))) } else { Ok(()) }
    }));
    progress::erase();
    if options.stats {
        let speed = (
            "instructions per second of the host".into(),
            format!("{:.0}", figures.instructions as f64 / seconds),
        );
        let rows = rows(&figures, |count| count.to_string()).into_iter().chain([speed]);
        tell(
            rows.map(|(name, value)| format!("{name:<44}{value:>14}").trim_end().to_owned() + "\n")
                .collect::<String>(),
        );
    }
    if let Some(file) = file {
        file.write(format_args!("{:#}\n", json!({"version": 1, "cycles": figures.cycles, "reductions": figures.calls, "seconds": seconds, "dataflow": json(&figures)})))?;
    }
    Ok(status)
}

pub fn json(report: &Report) -> Value {
    let mut figures = json!(report);
    figures["counting_share"] = report.counting_share().into();
    figures
}

/// The name and the text of each figure. One that begins with a space belongs to the one before.
pub fn rows(report: &Report, count: fn(u64) -> String) -> Vec<(String, String)> {
    let Report { peaks, .. } = report;
    let row = |(name, value): (&str, u64)| (name.to_owned(), count(value));
    let part = |name: &str, value: String| (format!("  {name}"), value);
    let mut rows = Vec::from(
        [
            ("cycles", report.cycles),
            ("solutions", report.solutions),
            ("calls", report.calls),
            ("processes", report.processes),
            ("instructions", report.instructions),
        ]
        .map(row),
    );
    let mut kinds: Vec<_> = report.instructions_by_kind.iter().collect();
    kinds.sort_by_key(|(_, executed)| std::cmp::Reverse(**executed));
    rows.extend(kinds.into_iter().map(|(kind, executed)| part(kind, count(*executed))));
    rows.push(("use of units".into(), String::new()));
    rows.extend(report.use_of_units.iter().map(|(unit, share)| part(unit, percent(*share))));
    rows.push(row((
        "packets in the networks",
        report.traffic.values().map(|each| each.packets).sum(),
    )));
    rows.extend(
        report.traffic.iter().map(|(network, traffic)| part(network, count(traffic.packets))),
    );
    rows.push(part("only to count references", percent(report.counting_share())));
    let others = [
        ("packets absorbed by filters", report.filtered_packets),
        ("deferred reads", report.deferred_reads),
        ("peak of one matching memory", peaks.matching_entries),
        ("peak of packets in one module", peaks.queued_packets),
        ("peak of processes", peaks.processes),
        ("peak of structure cells", peaks.cells),
    ];
    rows.into_iter().chain(others.map(row)).collect()
}
