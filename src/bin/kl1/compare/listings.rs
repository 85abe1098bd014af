//! The code of a predicate on the page: its four forms side by side, with hot instructions shaded.

use kl1::MachineCode;
use maud::{Markup, html};

use super::figures::Row;
use super::units;

/// The shades of `page.css`, each with the least share of the hottest instruction's executions.
const SHADES: [(&str, f64); 3] = [("hot", 0.5), ("warm", 0.1), ("mild", 0.0)];
const INSTRUCTION: &str = "    ";
const COLD: &str = "\n;; cold code\n";

pub fn legend() -> Markup {
    html! {
        p.legend {
            "Each instruction has its executions, offset and size. Beside the hottest of its listing, it has run:"
            br;
            span { span.key.hot {} "at least half as often" }
            span { span.key.warm {} "at least a tenth" }
            span { span.key.mild {} "less often" }
        }
    }
}

/// `executions` gives the count of each instruction in turn.
fn lines(text: &str, executions: &mut impl Iterator<Item = u64>, most: u64) -> Markup {
    let shade = |count: u64| {
        let shade = SHADES.iter().find(|shade| count > 0 && count as f64 >= shade.1 * most as f64);
        shade.map(|shade| shade.0)
    };
    html! {
        @for line in text.lines() {
            @if let Some(instruction) = line.strip_prefix(INSTRUCTION) {
                @let count = executions.next().unwrap_or(0);
                div class=[shade(count)] {
                    i { @if count > 0 { (units::count(count)) } }
                    span { (instruction.split(' ').filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")) }
                }
            } @else {
                p.note[line.trim_start().starts_with(';')] { (line) }
            }
        }
    }
}

fn listing(heading: &str, code: &MachineCode, executions: &[u64]) -> Markup {
    let most = executions.iter().copied().max().unwrap_or(0);
    let (usual, cold) = code.text.split_once(COLD).unwrap_or((&code.text, ""));
    let in_line = usual.lines().filter(|line| line.starts_with(INSTRUCTION)).count();
    let cold_executions: u64 = executions.iter().skip(in_line).sum();
    let mut executions = executions.iter().copied();
    html! {
        h4 { (heading) small { (units::count(code.instructions as u64)) " instructions, " (units::bytes(code.bytes)) } }
        div.listing style={ "--digits:" (units::count(most).len()) "ch" } {
            (lines(usual, &mut executions, most))
            @if !cold.is_empty() {
                details {
                    summary {
                        "Cold code: " (units::count(code.instructions.saturating_sub(in_line) as u64)) " instructions"
                        @if most > 0 { ", " (units::count(cold_executions)) " executed" }
                    }
                    (lines(cold, &mut executions, most))
                }
            }
        }
    }
}

fn host(row: &Row) -> Markup {
    html! {
        @for function in &row.functions {
            (listing(&format!("Native {}", function.name), &function.code, &function.executions))
        }
        @if row.functions.is_empty() {
            @match row.host_code().first() {
                Some(code) => {
                    (listing("Native", code, &[]))
                    @if row.host.is_some() {
                        p.legend { "This function has not run. It is how the predicate would be compiled alone." }
                    }
                }
                None if row.code.is_some() => h4 { "Native" small { "too large to compile, and interpreted" } },
                None => {}
            }
        }
        @if !row.inlined_in.is_empty() { p.legend { "Inlined in " (row.inlined_in.join(", ")) "." } }
    }
}

/// Whether there is any code to show for `row`.
pub fn has_code(row: &Row) -> bool {
    row.code.is_some() || !row.functions.is_empty()
}

pub fn side_by_side(row: &Row, anchor: &str, is_open: bool) -> Markup {
    html! {
        details open[is_open] {
            summary { (row.name) @if let Some(code) = &row.code { small { (code.file) ":" (code.line) } } }
            div.forms id=(anchor) {
                @if let Some(code) = &row.code {
                    section { h4 { "KL1" } pre { (code.source) } h4 { "KL1-B" } pre { (code.kl1b) } }
                }
                section { (host(row)) }
                @if let Some(code) = row.pimp_code() { section { (listing("PIM/p", code, &row.pimp_executions)) } }
            }
        }
    }
}
