//! The page of `--html`. It is one file with no script, and the templates escape all text.

use kl1::MachineCode;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::tables::{self, Table};
use super::{Comparison, Predicate, charts};

const STYLE: &str = include_str!("page.css");

/// The code of this many predicates is unfolded.
const UNFOLDED: usize = 3;

/// `link` gives the anchor that a row leads to.
fn table(table: &Table, link: impl Fn(usize) -> Option<String>) -> Markup {
    html! {
        div.scrolls {
            table {
                thead { tr { @for heading in &table.headings { th { (heading) } } } }
                tbody {
                    @for (index, row) in table.rows.iter().enumerate() {
                        tr {
                            td { a href=[link(index)] { (row[0]) } }
                            @for cell in &row[1..] { td { (cell) } }
                        }
                    }
                }
            }
        }
    }
}

fn listing(heading: &str, code: Option<&MachineCode>) -> Markup {
    html! {
        section {
            @if let Some(code) = code {
                h4 { (heading) small { (code.instructions) " instructions, " (code.bytes) " bytes" } }
                pre {
                    @for line in code.text.split_inclusive('\n') {
                        @if line.trim_start().starts_with(';') { span.note { (line) } } @else { (line) }
                    }
                }
            } @else {
                h4 { (heading) }
                p { "It is too large to compile, and is interpreted." }
            }
        }
    }
}

fn side_by_side(index: usize, predicate: &Predicate) -> Markup {
    html! {
        @if let Some(code) = &predicate.code {
            details open[index < UNFOLDED] {
                summary { (code.name) small { (code.file) ":" (code.line) } }
                div.forms id={ "p" (index) } {
                    section { h4 { "KL1" } pre.wraps { (code.source) } }
                    section { h4 { "KL1-B" } pre.wraps { (code.kl1b) } }
                    (listing("Host", predicate.host()))
                    (listing("PIM/p", predicate.pimp()))
                }
            }
        }
    }
}

pub fn render(comparison: &Comparison) -> Markup {
    let Comparison { title, differences, report, predicates, .. } = comparison;
    let link = |index: usize| predicates[index].code.is_some().then(|| format!("#p{index}"));
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { (title) ": native and PIM/p" }
                style { (PreEscaped(STYLE)) }
            }
            body {
                h1 { "Native code and PIM/p" small { (title) } }
                p.verdict.differs[!differences.is_empty()] { (tables::verdict(comparison)) }
                div.columns {
                    section { h2 { "Totals" } (table(&tables::totals(comparison), |_| None)) }
                    section { h2 { "Where the cycles go" } (charts::cycles_by_cause(report)) (charts::legend()) }
                    section { h2 { "Executed cycles by predicate" } (charts::cycles_by_predicate(comparison)) }
                }
                h2 { "Activity over simulated time" }
                (charts::activity(report))
                (charts::legend())
                h2 { "Predicates" }
                (table(&tables::predicates(comparison), link))
                h2 { "Code" }
                @for (index, predicate) in predicates.iter().enumerate() { (side_by_side(index, predicate)) }
            }
        }
    }
}
