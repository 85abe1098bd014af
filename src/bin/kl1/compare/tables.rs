//! The figures of a comparison, as tables and as JSON.

use kl1::MachineCode;
use serde_json::{Value, json};

use super::{Comparison, Predicate};
use crate::stats;

/// The first column is text, and the rest are figures.
pub struct Table {
    pub headings: Vec<&'static str>,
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

const NONE: &str = "-";

impl Predicate {
    pub fn host(&self) -> Option<&MachineCode> {
        self.code.as_ref()?.host.as_ref()
    }

    pub fn pimp(&self) -> Option<&MachineCode> {
        self.code.as_ref()?.pimp.as_ref()
    }

    fn cycles_per_reduction(&self) -> Option<f64> {
        (self.work.reductions > 0).then(|| self.work.cycles as f64 / self.work.reductions as f64)
    }
}

pub fn predicates(comparison: &Comparison) -> Table {
    let row = |predicate: &Predicate| {
        let sizes = |code: Option<&MachineCode>| match code {
            Some(code) => [code.bytes, code.instructions].map(|size| size.to_string()),
            None => [NONE; 2].map(String::from),
        };
        let work = predicate.work;
        let speed =
            predicate.cycles_per_reduction().map_or(NONE.into(), |cycles| format!("{cycles:.1}"));
        let name = predicate.name.replace(char::is_control, "?");
        [
            &[name, work.reductions.to_string()][..],
            &sizes(predicate.host()),
            &sizes(predicate.pimp()),
            &[work.cycles.to_string(), speed, work.macro_calls.to_string()],
        ]
        .concat()
    };
    Table {
        headings: vec![
            "predicate",
            "reductions",
            "host bytes",
            "instr.",
            "PIM/p bytes",
            "instr.",
            "cycles",
            "per reduction",
            "macro-calls",
        ],
        rows: comparison.predicates.iter().map(row).collect(),
    }
}

pub fn totals(Comparison { native, report, predicates, .. }: &Comparison) -> Table {
    let sum = |size: fn(&MachineCode) -> usize| {
        let of = |code: fn(&Predicate) -> Option<&MachineCode>| {
            predicates.iter().filter_map(code).map(size).sum::<usize>().to_string()
        };
        [of(Predicate::host), of(Predicate::pimp)]
    };
    let both = [
        ("reductions", [native.reductions, report.work.reductions].map(|count| count.to_string())),
        (
            "seconds",
            [native.run_time.as_secs_f64(), report.seconds()].map(|time| format!("{time:.6}")),
        ),
        (
            "reductions per second",
            [
                stats::reductions_per_second(native).to_string(),
                format!("{:.0}", report.reductions_per_second()),
            ],
        ),
        ("code bytes", sum(|code| code.bytes)),
        ("code instructions", sum(|code| code.instructions)),
    ];
    let simulated = stats::simulation_rows(report)
        .into_iter()
        .map(|(name, value)| (name, [NONE.into(), value]));
    let rows = both
        .into_iter()
        .chain(simulated)
        .map(|(name, [native, pimp])| vec![name.into(), native, pimp]);
    Table { headings: vec!["in total", "native", "PIM/p"], rows: rows.collect() }
}

pub fn verdict(comparison: &Comparison) -> String {
    match &comparison.differences[..] {
        [] => "The outputs agree.".into(),
        differences => format!("The outputs do not agree: {}.", differences.join("; ")),
    }
}

pub fn text(comparison: &Comparison) -> String {
    format!("{}\n{}\n{}\n", predicates(comparison), totals(comparison), verdict(comparison))
}

pub fn json(comparison: &Comparison) -> Value {
    let sizes =
        |code: &MachineCode| json!({"bytes": code.bytes, "instructions": code.instructions});
    let predicate = |predicate: &Predicate| {
        json!({
            "name": predicate.name,
            "file": predicate.code.as_ref().map(|code| &code.file),
            "line": predicate.code.as_ref().map(|code| code.line),
            "native_code": predicate.host().map(sizes),
            "pimp_code": predicate.pimp().map(sizes),
            "reductions": predicate.work.reductions,
            "executed_instructions": predicate.work.instructions,
            "cycles": predicate.work.cycles,
            "cycles_per_reduction": predicate.cycles_per_reduction(),
            "macro_calls": predicate.work.macro_calls,
        })
    };
    json!({
        "version": 1,
        "agree": comparison.differences.is_empty(),
        "differences": comparison.differences,
        "predicates": comparison.predicates.iter().map(predicate).collect::<Value>(),
        "native": stats::json(&comparison.native),
        "pimp": stats::simulation_json(&comparison.report),
    })
}
