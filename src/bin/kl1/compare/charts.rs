//! The charts of the page, in HTML and SVG that need no script.

use kl1::pimp::{PeReport, Report};
use maud::{Markup, html};

use super::figures::Comparison;
use super::units;
use crate::stats::percent;

const MOST_PREDICATES: usize = 12;
/// The height of a processor's strip, in the units of its path.
const FULL: u64 = 100;

/// Each bar has a name, a class and its cycles.
fn bars(bars: &[(String, &str, u64)], total: u64) -> Markup {
    let longest = bars.iter().map(|bar| bar.2).max().unwrap_or(0).max(1) as f64;
    html! {
        div.bars {
            @for (name, class, cycles) in bars.iter().filter(|bar| bar.2 > 0) {
                span.name { (name) }
                span { span.bar.(class) style={ "width:" (percent(*cycles as f64 / longest)) } {} }
                span.figure title={ (units::count(*cycles)) " cycles" } { (percent(*cycles as f64 / total as f64)) }
            }
        }
    }
}

pub fn legend() -> Markup {
    html! {
        p.legend {
            span { span.key.executed {} "executed" }
            span { span.key.charged {} "charged for the runtime's work" }
            span { span.key.idle {} "idle, with no goal to run" }
        }
    }
}

/// The cycles of all processors, by what they went on.
pub fn cycles_by_cause(report: &Report) -> Markup {
    let bar = |class| {
        move |(name, cycles): (&str, u64)| {
            let suffix = if matches!(name, "external" | "internal") { " instructions" } else { "" };
            (name.replace('_', " ") + suffix, class, cycles)
        }
    };
    let executed = report.executed.parts().into_iter().map(bar("executed"));
    let charged = report.charged.parts().into_iter().map(bar("charged"));
    let all: Vec<_> =
        executed.chain(charged).chain([bar("idle")(("idle", report.idle_cycles()))]).collect();
    bars(&all, all.iter().map(|bar| bar.2).sum())
}

/// The executed cycles, by predicate.
pub fn cycles_by_predicate(Comparison { rows, report, .. }: &Comparison) -> Markup {
    let (named, others) = rows.split_at(rows.len().min(MOST_PREDICATES));
    let mut all: Vec<_> =
        named.iter().map(|each| (each.name.clone(), "executed", each.pimp.cycles)).collect();
    all.push(("all others".into(), "executed", others.iter().map(|each| each.pimp.cycles).sum()));
    bars(&all, report.work.cycles)
}

/// The area under the share of each interval that `cycles` gives. An interval is one unit wide.
fn area(report: &Report, pe: &PeReport, cycles: fn(&[u64; 2]) -> u64) -> String {
    let top = |(index, interval): (u64, &[u64; 2])| {
        let length = report.interval_cycles.min(report.cycles - index * report.interval_cycles);
        FULL - (FULL * cycles(interval) / length).min(FULL)
    };
    let tops: Vec<u64> = (0..).zip(&pe.activity).map(top).collect();
    let steps: String =
        tops.chunk_by(PartialEq::eq).map(|run| format!("V{}h{}", run[0], run.len())).collect();
    format!("M0 {FULL}{steps}V{FULL}z")
}

/// A strip for each processor, in which time runs to the right.
pub fn activity(report: &Report) -> Markup {
    let width = report.cycles.max(1) as f64 / report.interval_cycles.max(1) as f64;
    let in_cluster = report.pes.len() / report.clusters.max(1);
    html! {
        div.activity.dense[report.pes.len() > 16] {
            @for (number, pe) in report.pes.iter().enumerate() {
                @let (cluster, seat) = (number / in_cluster, number % in_cluster);
                @let name = if report.clusters > 1 { format!("PE {cluster}.{seat}") } else { format!("PE {seat}") };
                div.strip.first[seat == 0] {
                    span.name { (name) }
                    svg.idle viewBox={ "0 0 " (width) " " (FULL) } preserveAspectRatio="none" role="img" {
                        title { (name) ": " (units::count(pe.reductions)) " reductions" }
                        path.charged d=(area(report, pe, |both| both[0] + both[1])) {}
                        path.executed d=(area(report, pe, |both| both[0])) {}
                    }
                }
            }
            (axis(report.seconds()))
        }
    }
}

/// The times under a strip that is this many `seconds` wide.
pub fn axis(seconds: f64) -> Markup {
    html! { div.axis { @for quarter in 0..=4 { span { (units::time(seconds * f64::from(quarter) / 4.0)) } } } }
}
