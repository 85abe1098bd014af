//! `--stats`, `--stats-json` and `--profile`.

use kl1::Statistics;
use kl1::pimp::Report;
use serde_json::{Value, json};

pub fn reductions_per_second(statistics: &Statistics) -> u64 {
    match statistics.run_time.is_zero() {
        true => 0,
        false => (statistics.reductions as f64 / statistics.run_time.as_secs_f64()) as u64,
    }
}

pub fn text(statistics: &Statistics) -> String {
    let seconds = |time: std::time::Duration| format!("{:.4} s", time.as_secs_f64());
    let rows = [
        ("reductions", statistics.reductions.to_string()),
        ("reductions per second", reductions_per_second(statistics).to_string()),
        ("suspensions", statistics.suspensions.to_string()),
        ("cells reclaimed by MRB/LRC", statistics.reclaimed.to_string()),
        ("cells from new memory", statistics.fresh_cells.to_string()),
        ("collections", statistics.collections.to_string()),
        ("peak heap", format!("{} KB", statistics.peak_heap.div_ceil(1024))),
        ("compile time to KL1-B", seconds(statistics.compile_time)),
        ("compile time to host code", seconds(statistics.jit_time)),
        ("run time", seconds(statistics.run_time)),
        ("  in collections", seconds(statistics.collection_time)),
        ("  in the longest", seconds(statistics.longest_pause)),
    ];
    let mut text: String =
        rows.iter().map(|(name, value)| format!("{name:<26}{value:>14}\n")).collect();
    for each in &statistics.interpreted {
        let what = each.predicate.as_deref().unwrap_or("all that was not yet compiled");
        text += &format!("interpreted: {what}: {}\n", each.reason);
    }
    if statistics.pes.len() > 1 {
        text +=
            &format!("\n{:<4}{:>14}{:>12}{:>10}\n", "PE", "reductions", "suspensions", "handovers");
        for (number, pe) in statistics.pes.iter().enumerate() {
            text += &format!(
                "{number:<4}{:>14}{:>12}{:>10}\n",
                pe.reductions, pe.suspensions, pe.handovers
            );
        }
    }
    if !statistics.traffic.is_empty() {
        text += &format!("\n{:<14}{:>12}{:>14}\n", "kind", "messages", "bytes");
        for kind in &statistics.traffic {
            text += &format!("{:<14}{:>12}{:>14}\n", kind.kind, kind.messages, kind.bytes);
        }
    }
    text
}

pub fn percent(ratio: f64) -> String {
    format!("{:.1}%", 100.0 * ratio)
}

/// The figures that only a simulated machine has.
pub fn simulation_rows(report: &Report) -> Vec<(&'static str, String)> {
    vec![
        ("cycles", report.cycles.to_string()),
        ("instructions", report.work.instructions.to_string()),
        ("macro-calls taken", report.work.macro_calls.to_string()),
        ("cycles executed", report.executed.total().to_string()),
        ("cycles charged", report.charged.total().to_string()),
        ("cycles idle", report.idle_cycles().to_string()),
        ("instruction cache hits", percent(report.instruction_hit_ratio())),
        ("data cache hits", percent(report.data_hit_ratio())),
        ("locks in data accesses", percent(report.lock_ratio())),
        ("bus load", percent(report.bus_load())),
        ("network bytes", report.network.bytes.to_string()),
        ("load of the busiest link", percent(report.network_load())),
    ]
}

pub fn simulation(report: &Report) -> String {
    let speed = [
        ("simulated time", format!("{:.6} s", report.seconds())),
        ("reductions per second", format!("{:.0}", report.reductions_per_second())),
    ];
    let rows = speed.into_iter().chain(simulation_rows(report));
    format!(
        "\nPIM/p\n{}",
        rows.map(|(name, value)| format!("{name:<26}{value:>14}\n")).collect::<String>()
    )
}

/// The whole report, and the figures that follow from it.
pub fn simulation_json(report: &Report) -> Value {
    let mut figures = json!(report);
    figures["idle_cycles"] = report.idle_cycles().into();
    for (name, value) in [
        ("seconds", report.seconds()),
        ("reductions_per_second", report.reductions_per_second()),
        ("instruction_hit_ratio", report.instruction_hit_ratio()),
        ("data_hit_ratio", report.data_hit_ratio()),
        ("lock_ratio", report.lock_ratio()),
        ("bus_load", report.bus_load()),
        ("network_load", report.network_load()),
    ] {
        figures[name] = value.into();
    }
    figures
}

pub fn profile(lines: &[kl1::PredicateStatistics]) -> String {
    let total = lines.iter().map(|line| line.reductions).sum::<u64>().max(1) as f64;
    let mut text = format!("{:>14}{:>8}{:>13}  predicate\n", "reductions", "%", "suspensions");
    for kl1::PredicateStatistics { name, file, line, reductions, suspensions, .. } in lines {
        let share = 100.0 * *reductions as f64 / total;
        text +=
            &format!("{reductions:>14}{share:>8.1}{suspensions:>13}  {name} at {file}:{line}\n");
    }
    text
}

pub fn json(statistics: &Statistics) -> Value {
    let share = |pe: &kl1::PeStatistics| json!({"reductions": pe.reductions, "suspensions": pe.suspensions, "handovers": pe.handovers});
    let traffic =
        |kind: &kl1::Traffic| (kind.kind, json!({"messages": kind.messages, "bytes": kind.bytes}));
    json!({
        "traffic": statistics.traffic.iter().map(traffic).collect::<Value>(),
        "exports_left": statistics.exports_left,
        "pes": statistics.pes.iter().map(share).collect::<Value>(),
        "reductions": statistics.reductions,
        "reductions_per_second": reductions_per_second(statistics),
        "suspensions": statistics.suspensions,
        "reclaimed": statistics.reclaimed,
        "fresh_cells": statistics.fresh_cells,
        "pinned_cells": statistics.pinned_cells,
        "longest_pause_seconds": statistics.longest_pause.as_secs_f64(),
        "collections": statistics.collections,
        "peak_heap": statistics.peak_heap,
        "seconds": statistics.run_time.as_secs_f64(),
        "compile_seconds": statistics.compile_time.as_secs_f64(),
        "interpreted": statistics.interpreted.iter().map(|each| json!({"predicate": each.predicate, "reason": each.reason})).collect::<Vec<_>>(),
        "jit_seconds": statistics.jit_time.as_secs_f64(),
        "collection_seconds": statistics.collection_time.as_secs_f64(),
    })
}
