//! The figures of `--json`. Within a version, fields are only added.

use kl1::{HostWork, MachineCode};
use serde_json::{Value, json};

use super::figures::{Comparison, Row, per};
use super::measure::{Counts, Run};
use crate::stats;

fn sizes(code: &[&MachineCode]) -> Option<Value> {
    let sum = |size: fn(&&MachineCode) -> usize| code.iter().map(size).sum::<usize>();
    let sizes =
        json!({"bytes": sum(|code| code.bytes), "instructions": sum(|code| code.instructions)});
    (!code.is_empty()).then_some(sizes)
}

fn host_work(work: HostWork, reductions: u64) -> Value {
    json!({
        "instructions": work.instructions,
        "loads": work.loads,
        "stores": work.stores,
        "instructions_per_reduction": per(work.instructions, reductions),
        "loads_per_reduction": per(work.loads, reductions),
        "stores_per_reduction": per(work.stores, reductions),
        "runtime_calls": work.runtime_calls,
        "runtime_call_seconds": work.runtime.as_secs_f64(),
    })
}

fn predicate(comparison: &Comparison, row: &Row) -> Value {
    let work = row.pimp;
    let reductions = if comparison.reductions_carry_over() { work.reductions } else { 0 };
    json!({
        "name": row.name,
        "file": row.code.as_ref().map(|code| &code.file),
        "line": row.code.as_ref().map(|code| code.line),
        "native_code": sizes(&row.host_code()),
        "native_executed": row.host.map(|work| host_work(work, reductions)),
        "inlined_in": row.inlined_in,
        "pimp_code": sizes(row.pimp_code().as_slice()),
        "reductions": work.reductions,
        "executed_instructions": work.instructions,
        "loads": work.loads,
        "stores": work.stores,
        "instructions_per_reduction": per(work.instructions, work.reductions),
        "loads_per_reduction": per(work.loads, work.reductions),
        "stores_per_reduction": per(work.stores, work.reductions),
        "cycles": work.cycles,
        "cycles_per_reduction": per(work.cycles, work.reductions),
        "charged_cycles": work.charged,
        "macro_calls": work.macro_calls,
    })
}

fn counted(counts: &Counts) -> Value {
    let mut figures = host_work(counts.profile.total, counts.run.reductions);
    figures["reductions"] = counts.run.reductions.into();
    figures["interpreted_goals"] = counts.run.interpreted_goals.into();
    figures["runtime_seconds"] = counts.runtime().as_secs_f64().into();
    figures
}

/// The statistics of the first run, with the speed of the timed one if there is one.
fn native(Comparison { native, timed, counts, .. }: &Comparison) -> Value {
    let mut figures = stats::json(native);
    figures["first_run_seconds"] = native.run_time.as_secs_f64().into();
    if let Ok(run @ Run { time, collection_time, .. }) = timed {
        figures["seconds"] = time.as_secs_f64().into();
        figures["collection_seconds"] = collection_time.as_secs_f64().into();
        figures["reductions_per_second"] = (run.reductions_per_second() as u64).into();
    }
    figures["not_timed"] = json!(timed.as_ref().err());
    figures["executed"] = json!(counts.as_ref().ok().map(counted));
    figures["not_counted"] = json!(counts.as_ref().err());
    figures
}

pub fn render(comparison: &Comparison) -> Value {
    let (stubs, predicates): (Vec<&Row>, _) = comparison.rows.iter().partition(|row| row.is_stub);
    let reductions = comparison.counts.as_ref().map_or(0, |counts| counts.run.reductions);
    let stub = |row: &Row| {
        json!({
            "name": row.name,
            "native_code": sizes(&row.host_code()),
            "native_executed": row.host.map(|work| host_work(work, reductions)),
        })
    };
    let [native_bytes, pimp_bytes] = comparison.code_bytes();
    json!({
        "version": 1,
        "agree": comparison.differences.is_empty(),
        "differences": comparison.differences,
        "speed_ratio": comparison.speed_ratio(),
        "code_bytes": {"native": native_bytes, "pimp": pimp_bytes},
        "predicates": predicates.into_iter().map(|row| predicate(comparison, row)).collect::<Value>(),
        "stubs": stubs.into_iter().map(stub).collect::<Value>(),
        "native": native(comparison),
        "pimp": stats::simulation_json(&comparison.report),
        "dataflow": comparison.dataflow.as_ref().and_then(|run| run.as_ref().ok()).map(crate::dataflow::json),
    })
}
