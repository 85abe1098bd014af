//! The evaluation of the dataflow machine. Its figures do not depend on the host, except the last.

use anyhow::{Result, ensure};
use serde_json::Value;

use crate::measure::Bench;

/// A program of `programs/prolog`, its goal, and the number of solutions.
const SEARCHES: [(&str, &str, u64); 4] = [
    ("queens", "place([1,2,3,4,5,6,7,8], [], Q)", 92),
    ("joins", "triple(30, A, B, C)", 11),
    ("colours", "all_differ([A-B, B-C, C-D, D-E, E-F, F-G, G-A])", 2184),
    ("grammar", "phrase(sum(9, T), _)", 1430),
];
const WITHOUT_COUNTS: &str = "[memory]\ncount_cycles = 0\n[network]\ncarries_counts = 0";
/// Each with room for all that it needs.
const THROTTLES: [(&str, &str); 5] = [
    ("none", "priority = 0\nstream_length = 0"),
    ("stream length 16", "priority = 0\nstream_length = 16"),
    ("stream length 2", "priority = 0\nstream_length = 2"),
    ("priority", "stream_length = 0"),
    ("priority, stream length 256", ""),
];

fn run(
    bench: &Bench,
    (name, goal, solutions): (&str, &str, u64),
    modules: u32,
    settings: &str,
) -> Result<Value> {
    let [file, statistics] =
        ["settings.toml", "statistics.json"].map(|name| bench.scratch.path().join(name));
    std::fs::write(&file, format!("version = 1\n{settings}"))?;
    let mut command =
        bench.prolog(&format!("prolog/{name}"), &format!("--engine dataflow --pes {modules}"));
    let output = command
        .args(["--goal", goal])
        .arg("--dataflow-settings")
        .arg(file)
        .arg("--stats-json")
        .arg(&statistics)
        .output()?;
    ensure!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    let figures: Value = serde_json::from_slice(&std::fs::read(statistics)?)?;
    ensure!(figures["dataflow"]["solutions"] == solutions, "{command:?} has found other solutions");
    Ok(figures)
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or(f64::NAN)
}

pub fn tables(bench: &Bench) -> Result<()> {
    println!(
        "| Search | Cycles on 1 | 2 | 4 | 8 | 16 | 32 | 64 | Counting, % of packets | Counting, % of cycles |\n|---|{}",
        "--:|".repeat(9)
    );
    let mut speeds = Vec::new();
    for search in SEARCHES {
        let runs = [1, 2, 4, 8, 16, 32, 64]
            .into_iter()
            .map(|modules| run(bench, search, modules, ""))
            .collect::<Result<Vec<_>>>()?;
        let cycles: Vec<f64> = runs.iter().map(|run| number(&run["cycles"])).collect();
        let gains: String =
            cycles[1..].iter().map(|each| format!(" {:.1} |", cycles[0] / each)).collect();
        let uncounted = number(&run(bench, search, 16, WITHOUT_COUNTS)?["cycles"]);
        let (packets, time) = (
            100.0 * number(&runs[4]["dataflow"]["counting_share"]),
            100.0 * (1.0 - uncounted / cycles[4]),
        );
        println!("| `{}` | {:.1} M |{gains} {packets:.0} | {time:.1} |", search.0, cycles[0] / 1e6);
        speeds.extend(
            runs.iter().map(|run| {
                number(&run["dataflow"]["instructions"]) / number(&run["seconds"]) / 1e6
            }),
        );
    }
    println!(
        "\n| Search | Throttle | K cycles | Matching entries | Packets | Processes | Cells |\n|---|---|{}",
        "--:|".repeat(5)
    );
    for search in &SEARCHES[..2] {
        for (name, control) in THROTTLES {
            let figures = run(
                bench,
                *search,
                16,
                &format!("[pe]\nmatching_entries = 100000000\n[control]\n{control}"),
            )?;
            let peaks = ["matching_entries", "queued_packets", "processes", "cells"]
                .map(|name| figures["dataflow"]["peaks"][name].to_string());
            println!(
                "| `{}` | {name} | {:.0} | {} |",
                search.0,
                number(&figures["cycles"]) / 1e3,
                peaks.join(" | ")
            );
        }
    }
    speeds.sort_by(f64::total_cmp);
    println!(
        "\nMillions of instructions a second: {:.1} to {:.1}, median {:.1}",
        speeds[0],
        speeds[speeds.len() - 1],
        speeds[speeds.len() / 2]
    );
    Ok(())
}
