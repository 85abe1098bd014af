//! The page of `--html`. It is one file with no script, and the templates escape all text.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::figures::Comparison;
use super::tables::{self, Table};
use super::{answer, charts, dataflow, listings};

const STYLE: &str = include_str!("page.css");

/// The code of this many predicates is unfolded.
const UNFOLDED: usize = 3;

/// `link` gives the anchor that a row leads to. A table with groups is too wide for a narrow screen,
/// where each of its cells shows its own label.
fn table(table: &Table, link: impl Fn(usize) -> Option<String>) -> Markup {
    let starting = |column: usize| table.groups.iter().find(|group| group.1.start == column);
    html! {
        table.wide[!table.groups.is_empty()] {
            thead {
                @if let Some((_, first)) = table.groups.first() {
                    tr {
                        td colspan=(first.start) {}
                        @for (name, columns) in &table.groups { th.group colspan=(columns.len()) { (name) } }
                    }
                }
                tr {
                    @for (column, heading) in table.headings.iter().enumerate() {
                        th.starts[starting(column).is_some()] { (heading) }
                    }
                }
            }
            tbody {
                @for (index, row) in table.rows.iter().enumerate() {
                    tr {
                        td { a href=[link(index)] { (row[0]) } }
                        @for (column, cell) in row.iter().enumerate().skip(1) {
                            @let group = starting(column).map(|group| group.0);
                            td.starts[group.is_some()] data-group=[group] data-label=(table.headings[column]) { (cell) }
                        }
                    }
                }
            }
        }
    }
}

fn lead(comparison: &Comparison) -> Markup {
    html! {
        p.legend { "Native code and PIM/p: " (comparison.title) }
        h1 { (answer::speed(comparison)) }
        @for caveat in answer::caveats(comparison) { p { (caveat) } }
        div.headlines {
            @for (name, [native, pimp]) in answer::headlines(comparison) {
                section { h3 { (name) } p { strong { (native) } "native" } p { strong { (pimp) } "PIM/p" } }
            }
        }
        p.verdict.differs[!comparison.differences.is_empty()] { (answer::verdict(comparison)) }
    }
}

pub fn render(comparison: &Comparison) -> Markup {
    let Comparison { title, report, rows, .. } = comparison;
    let have_run: Vec<usize> = (0..rows.len()).filter(|&index| rows[index].has_run()).collect();
    let link = |line: usize| {
        listings::has_code(&rows[have_run[line]]).then(|| format!("#p{}", have_run[line]))
    };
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
                (lead(comparison))
                @if let Some(Ok(third)) = &comparison.dataflow {
                    h2 { "On three machines" }
                    (table(&dataflow::table(comparison, third), |_| None))
                    p.legend { (dataflow::PRINTING) }
                    h2 { "Parallelism of the dataflow machine" }
                    (dataflow::chart(third))
                    details { summary { "Its figures" } (table(&dataflow::machine(third), |_| None)) }
                }
                h2 { "Predicates" }
                (table(&tables::predicates(comparison), link))
                p.legend { (answer::PER_REDUCTION) }
                div.columns {
                    section { h2 { "Totals" } (table(&tables::totals(comparison), |_| None)) }
                    section { h2 { "The simulated machine" } (table(&tables::machine(comparison), |_| None)) }
                    section { h2 { "Where the PIM/p's cycles go" } (charts::cycles_by_cause(report)) (charts::legend()) }
                    section { h2 { "Executed cycles by predicate" } (charts::cycles_by_predicate(comparison)) }
                }
                h2 { "Activity over simulated time" }
                (charts::activity(report))
                (charts::legend())
                p.legend { (answer::idleness(comparison)) }
                h2 { "Code" }
                (listings::legend())
                @for (index, row) in rows.iter().enumerate().filter(|(_, row)| listings::has_code(row)) {
                    (listings::side_by_side(row, &format!("p{index}"), index < UNFOLDED))
                }
            }
        }
    }
}
