//! What the runs have shown, gathered by predicate.

use std::collections::BTreeMap;

use kl1::pimp::{Report, Work};
use kl1::{HostFunction, HostWork, MachineCode, PredicateCode, Statistics};

use super::measure::{Counts, Measurement, Run, is_same_work};

/// A predicate, or a stub of host code that all predicates share.
#[derive(Default)]
pub struct Row {
    pub name: String,
    /// `None` for a predicate of the library, and for a stub.
    pub code: Option<PredicateCode>,
    pub is_stub: bool,
    /// Its functions that have run with counters.
    pub functions: Vec<HostFunction>,
    /// The other functions that have run and have code of it.
    pub inlined_in: Vec<String>,
    /// `None` if there has been no run with counters.
    pub host: Option<HostWork>,
    pub pimp: Work,
    /// How often each instruction of its PIM/p listing has run.
    pub pimp_executions: Vec<u64>,
}

impl Row {
    pub fn has_run(&self) -> bool {
        self.pimp.instructions > 0 || self.host.is_some_and(|work| work.instructions > 0)
    }

    /// Its host code that has run or, if none has, its function as it would be compiled.
    pub fn host_code(&self) -> Vec<&MachineCode> {
        match &self.functions[..] {
            [] => self.code.iter().flat_map(|code| &code.host).collect(),
            functions => functions.iter().map(|function| &function.code).collect(),
        }
    }

    /// The size of its host code that has run, as far as that is known.
    pub fn host_bytes(&self) -> usize {
        let has_run = if self.host.is_some() { !self.functions.is_empty() } else { self.has_run() };
        if has_run { self.host_code().iter().map(|code| code.bytes).sum() } else { 0 }
    }

    pub fn pimp_code(&self) -> Option<&MachineCode> {
        self.code.as_ref()?.pimp.as_ref()
    }
}

pub struct Comparison {
    pub title: String,
    /// How the first native run and the simulated one differ.
    pub differences: Vec<String>,
    /// Of the first native run.
    pub native: Statistics,
    pub simulated: Statistics,
    pub timed: Result<Run, String>,
    pub counts: Result<Counts, String>,
    pub report: Report,
    /// For a Prolog goal: its run on the dataflow machine, or why there is none.
    pub dataflow: Option<Result<kl1::dataflow::Report, String>>,
    /// With the most cycles first, and the stubs last.
    pub rows: Vec<Row>,
}

pub fn per(amount: u64, reductions: u64) -> Option<f64> {
    (reductions > 0).then(|| amount as f64 / reductions as f64)
}

fn rows(code: Vec<PredicateCode>, counts: Option<&Counts>, report: &Report) -> Vec<Row> {
    fn row<'a>(rows: &'a mut BTreeMap<String, Row>, name: &str) -> &'a mut Row {
        rows.entry(name.into()).or_insert_with(|| Row { name: name.into(), ..Row::default() })
    }
    let mut rows = BTreeMap::new();
    for code in code {
        let row = row(&mut rows, &code.name);
        row.code = Some(code);
    }
    // The instances of a library predicate have one name.
    for each in &report.predicates {
        let row = row(&mut rows, &each.name);
        row.pimp = [row.pimp, each.work].into_iter().sum();
        row.pimp_executions.clone_from(&each.executions);
    }
    if let Some(Counts { profile, .. }) = counts {
        let has_run = |function: &&HostFunction| function.executions.iter().any(|&count| count > 0);
        for function in profile.functions.iter().filter(has_run) {
            let own = row(&mut rows, function.predicate.as_ref().unwrap_or(&function.name));
            own.is_stub = function.predicate.is_none();
            own.functions.push(function.clone());
            for name in function.inlined.iter().filter(|&name| profile.work[name].instructions > 0)
            {
                let inlined_in = &mut row(&mut rows, name).inlined_in;
                inlined_in
                    .extend((!inlined_in.contains(&function.name)).then(|| function.name.clone()));
            }
        }
        for row in rows.values_mut() {
            row.host = Some(profile.work.get(&row.name).copied().unwrap_or_default());
            // An entry stub's name is its predicate's and more, so it comes second.
            row.functions.sort_by_key(|function| function.name.len());
        }
    }
    let mut rows: Vec<Row> = rows.into_values().collect();
    let weight = |row: &Row| (row.pimp.cycles, row.host.map(|work| work.instructions));
    rows.sort_by_key(|row| (row.is_stub, std::cmp::Reverse(weight(row))));
    rows
}

impl Comparison {
    pub fn new(
        title: String,
        differences: Vec<String>,
        code: Vec<PredicateCode>,
        [native, simulated]: [Statistics; 2],
        Measurement { timed, counts }: Measurement,
        report: Report,
    ) -> Self {
        let rows = rows(code, counts.as_ref().ok(), &report);
        Self { dataflow: None, title, differences, native, simulated, timed, counts, report, rows }
    }

    /// The native reductions a second over the simulated ones.
    pub fn speed_ratio(&self) -> Option<f64> {
        let ratio =
            self.timed.as_ref().ok()?.reductions_per_second() / self.report.reductions_per_second();
        ratio.is_normal().then_some(ratio)
    }

    /// One of the host's totals, for each reduction of its run.
    pub fn host_per_reduction(&self, amount: fn(&HostWork) -> u64) -> Option<f64> {
        let Counts { run, profile } = self.counts.as_ref().ok()?;
        per(amount(&profile.total), run.reductions)
    }

    /// Whether the simulator's reductions of each predicate hold for the run with counters too.
    pub fn reductions_carry_over(&self) -> bool {
        let simulated = self.report.work.reductions;
        self.counts.as_ref().is_ok_and(|counts| is_same_work(counts.run.reductions, simulated))
    }

    /// What the figures of `row` are divided by: its reductions or, if it makes none, the program's.
    pub fn divisor(&self, row: &Row) -> u64 {
        if row.pimp.reductions > 0 { row.pimp.reductions } else { self.report.work.reductions }
    }

    /// The size of the program's own predicates that have run, in host code and in PIM/p code.
    pub fn code_bytes(&self) -> [usize; 2] {
        let own = || self.rows.iter().filter(|row| row.code.is_some());
        let simulated = own().filter(|row| row.pimp.instructions > 0).filter_map(Row::pimp_code);
        [own().map(Row::host_bytes).sum(), simulated.map(|code| code.bytes).sum()]
    }
}
