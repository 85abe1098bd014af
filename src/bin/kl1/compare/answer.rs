//! The sentences of a comparison, which the text and the page share.

use super::figures::{Comparison, per};
use super::units;
use crate::stats::percent;

/// How many times faster native code is, or why that is not known.
pub fn speed(comparison: &Comparison) -> String {
    let simulated = match comparison.report.pes.len() {
        1 => "a PIM/p with 1 PE".into(),
        pes => format!("a PIM/p with {pes} PEs"),
    };
    match (&comparison.timed, comparison.speed_ratio()) {
        (Err(reason), _) => format!("The native run is not timed: {reason}."),
        (_, None) => "There are no reductions to compare the speeds by.".into(),
        (_, Some(ratio)) if ratio < 1.0 => {
            format!("Native code is {} times slower than {simulated}.", units::figure(1.0 / ratio))
        }
        (_, Some(ratio)) => {
            format!("Native code is {} times as fast as {simulated}.", units::figure(ratio))
        }
    }
}

/// The leading figures, each with its name, for native code and for the PIM/p.
pub fn headlines(comparison: &Comparison) -> [(&'static str, [String; 2]); 3] {
    let Comparison { timed, report, .. } = comparison;
    let speed =
        timed.as_ref().map_or("not timed".into(), |run| units::large(run.reductions_per_second()));
    let instructions = [
        comparison.host_per_reduction(|work| work.instructions),
        per(report.work.instructions, report.work.reductions),
    ];
    [
        ("reductions a second", [speed, units::large(report.reductions_per_second())]),
        (
            "instructions per reduction",
            instructions.map(|each| each.map_or("not counted".into(), units::figure)),
        ),
        ("bytes of code that ran", comparison.code_bytes().map(|bytes| units::count(bytes as u64))),
    ]
}

/// What a reader must know before trusting the figures.
pub fn caveats(comparison: &Comparison) -> Vec<String> {
    let Comparison { timed, counts, report, .. } = comparison;
    let mut caveats = Vec::new();
    match counts {
        Err(reason) if timed.as_ref().err() == Some(reason) => {
            caveats.push("Nor are its instructions counted.".into())
        }
        Err(reason) => caveats.push(format!("Native instructions are not counted: {reason}.")),
        Ok(counts) => {
            if let Err(reason) = counts.run.check_compiled() {
                caveats.push(format!("The native counts are incomplete: {reason}."));
            }
            if !comparison.reductions_carry_over() {
                caveats.push(
                    "The two machines have not done the same work, so the native counts are not \
                     divided among the reductions of each predicate."
                        .into(),
                );
            }
        }
    }
    let (pes, cores) =
        (report.pes.len(), std::thread::available_parallelism().map_or(1, usize::from));
    if timed.is_ok() && pes > cores {
        caveats.push(format!(
            "The {pes} native PEs are threads that share {cores} of this machine's cores."
        ));
    }
    if let Some(Err(reason)) = &comparison.dataflow {
        caveats.push(format!("There is no third column: {reason}."));
    }
    caveats
}

pub fn idleness(Comparison { report, .. }: &Comparison) -> String {
    let share = per(report.idle_cycles(), report.cycles * report.pes.len() as u64).unwrap_or(0.0);
    let cause = match report.pes.len() {
        1 => {
            "With one PE that is only while the run starts or ends, or all goals wait for something outside."
        }
        _ => {
            "It waits for another PE to hand it one or to bind a variable, for a packet, or for the end \
             of a collection. Much idleness means that the program has too few independent goals for these PEs."
        }
    };
    format!(
        "A PE is idle when it has no goal to run: here in {} of all cycles. {cause}",
        percent(share)
    )
}

pub const PER_REDUCTION: &str = "Instructions, loads, stores and cycles are those executed for each reduction of the \
    predicate, wherever its code is inlined. A row with * makes no reductions, and is divided by those of the whole \
    program. The runtime's work is apart from these: as its whole time on the host, and as \
    cycles charged for each reduction on the PIM/p.";

pub fn verdict(comparison: &Comparison) -> String {
    match &comparison.differences[..] {
        [] => "The outputs agree.".into(),
        differences => format!("The outputs do not agree: {}.", differences.join("; ")),
    }
}
