//! The listing that `kl1 emit ir` shows: a predicate's IR, then how its function was generated.
//!
//! Like LLVM's optimisation remarks, each line is written by the code that takes or carries out the
//! decision, so the listing cannot disagree with the host code. Text is given as a closure, which is
//! called only when a listing was asked for.

use std::collections::BTreeSet;
use std::sync::Arc;

use kl1_runtime::{Image, ProcedureRef};
use rustc_hash::FxHashMap;

use crate::call_graph::CallGraph;
use crate::ir::{Clause, Def, End, Node, Predicate, Step};
use crate::options::Pass;
use crate::plan::Plan;
use crate::text::{Notation, commas};

/// The listing so far. The default records nothing.
#[derive(Default)]
pub(crate) struct Remarks {
    /// Has the names of atoms. `None` unless remarks are recorded.
    image: Option<Arc<Image>>,
    text: String,
    depth: usize,
    /// The decisions of the analysis, which runs on callees long before they are listed.
    analysed: FxHashMap<ProcedureRef, Vec<String>>,
}

impl Remarks {
    pub fn recording(image: Arc<Image>) -> Self {
        Self { image: Some(image), ..Self::default() }
    }

    pub fn is_recording(&self) -> bool {
        self.image.is_some()
    }

    /// Gives the listing, and starts a new one.
    pub fn take(&mut self) -> String {
        std::mem::take(&mut self.text)
    }

    /// The result of `text`, unless that is empty or nothing is recorded.
    fn render(
        &self,
        predicate: &Predicate,
        text: impl FnOnce(&Notation) -> String,
    ) -> Option<String> {
        Some(text(&Notation { image: self.image.as_ref()?, predicate })).filter(|t| !t.is_empty())
    }

    fn push(&mut self, line: &str) {
        self.text += &format!("{}{line}\n", "  ".repeat(self.depth));
    }

    /// Adds a line about `predicate`, unless `text` is empty.
    pub fn line(&mut self, predicate: &Predicate, text: impl FnOnce(&Notation) -> String) {
        if let Some(line) = self.render(predicate, text) {
            self.push(&line);
        }
    }

    /// Adds a line, and indents those that follow until [`Self::close`].
    pub fn open(&mut self, predicate: &Predicate, text: impl FnOnce(&Notation) -> String) {
        self.line(predicate, text);
        self.depth += 1;
    }

    pub fn close(&mut self) {
        self.depth -= 1;
    }

    /// Says what `pass` does at this point of the function, unless `text` is empty.
    pub fn decision(
        &mut self,
        pass: Pass,
        predicate: &Predicate,
        text: impl FnOnce(&Notation) -> String,
    ) {
        if let Some(text) = self.render(predicate, text) {
            self.push(&format!("{}: {text}", pass.name()));
        }
    }

    /// Like [`Self::decision`] for a pass of the analysis. It is shown under the predicate's heading.
    pub fn analysis_decision(
        &mut self,
        pass: Pass,
        predicate: &Predicate,
        text: impl FnOnce(&Notation) -> String,
    ) {
        if let Some(text) = self.render(predicate, text) {
            let lines = self.analysed.entry(predicate.procedure).or_default();
            lines.push(format!("{}: {text}", pass.name()));
        }
    }

    /// Lists a predicate as the analysis left it: modes, group, and the tree of tests and clauses.
    pub fn predicate(&mut self, predicate: &Predicate, graph: &CallGraph) {
        if !self.is_recording() {
            return;
        }
        let procedure = predicate.procedure;
        let kind = if predicate.is_builtin { "built-in goal" } else { "predicate" };
        self.open(predicate, |show| format!("{kind} {}", show.signature(graph.modes(procedure))));
        let group: BTreeSet<String> =
            graph.group(procedure).map(|member| member.name.to_string()).collect();
        self.push(&format!("group {}", commas(group)));
        for line in self.analysed.get(&procedure).cloned().unwrap_or_default() {
            self.push(&line);
        }
        if predicate.marks_arguments {
            self.push("mark the arguments");
        }
        self.node(predicate, &predicate.guard);
        self.close();
    }

    fn node(&mut self, predicate: &Predicate, node: &Node) {
        for test in &node.tests {
            self.line(predicate, |show| show.test(test));
        }
        match &node.end {
            End::Commit(index) => {
                self.open(predicate, |_| format!("clause {index}"));
                self.clause(predicate, &predicate.clauses[*index]);
                self.close();
            }
            End::Choice(alternatives) => {
                for alternative in alternatives {
                    if alternatives.len() == 1 || matches!(alternative.end, End::Otherwise) {
                        self.node(predicate, alternative);
                        continue;
                    }
                    self.open(predicate, |_| "try".into());
                    self.node(predicate, alternative);
                    self.close();
                }
            }
            End::Switch(var, cases) => {
                for (pattern, case) in cases {
                    self.open(predicate, |show| {
                        format!("case {} {}", show.term(*var), show.pattern(*pattern))
                    });
                    self.node(predicate, case);
                    self.close();
                }
            }
            End::Otherwise => self.push("otherwise"),
        }
    }

    fn clause(&mut self, predicate: &Predicate, clause: &Clause) {
        for &compute in &clause.computes {
            self.line(predicate, |show| show.compute(compute));
        }
        let mut steps = clause.steps.clone();
        let mut pending: Vec<_> = steps.iter_mut().flat_map(Step::operands).map(|v| *v).collect();
        let mut terms = BTreeSet::new();
        while let Some(var) = pending.pop() {
            if let (true, Def::Build { elements, .. }) = (terms.insert(var), predicate.def(var)) {
                pending.extend(elements);
            }
        }
        for var in terms {
            if let Def::Build { shape, elements } = predicate.def(var) {
                self.line(predicate, |show| show.build(var, *shape, elements.iter().copied()));
            }
        }
        for step in &steps {
            self.line(predicate, |show| show.step(step));
        }
    }

    /// Opens the plan of the clause with this index, with its outputs and the structures it builds.
    pub fn open_plan(&mut self, predicate: &Predicate, index: usize, plan: &Plan) {
        self.open(predicate, |show| match plan.results.is_empty() {
            true => format!("clause {index}"),
            false => format!("clause {index} gives {}", show.results(plan)),
        });
        if self.is_recording() {
            for (var, shape) in plan.builds(predicate) {
                self.line(predicate, |show| show.build(var, shape, plan.elements(predicate, var)));
            }
        }
    }
}
