//! Words each mistake, and finds the lines at which goals wait because of it.

use kl1_syntax::Span;
use rustc_hash::{FxHashMap, FxHashSet};

use super::ModeWarning;
use super::duties::{Duty, Findings, Mistake};
use super::graph::{Graph, Place, Predicate, Test};
use super::readers::{Need, Readers};
use super::rewrite::{Output, rewrite};
use crate::compile::File;
use crate::diagnostic::{Diagnostic, Label, Severity};
use crate::outline::SourceClause;

/// The most steps of a search for the goals that one mistake holds up.
const LONGEST_SEARCH: usize = 500;

struct Explainer<'a> {
    graph: &'a Graph,
    readers: &'a Readers<'a>,
    findings: &'a Findings,
    files: &'a [File<'a>],
    /// The clauses as they are written, by source and the start of the head.
    written: FxHashMap<(usize, u32), &'a SourceClause>,
}

pub fn explain(
    graph: &Graph,
    readers: &Readers,
    findings: &Findings,
    files: &[File],
) -> Vec<ModeWarning> {
    let mut written = FxHashMap::default();
    for (source, file) in files.iter().enumerate().filter(|_| !findings.mistakes.is_empty()) {
        let clauses = file.outline.predicates.iter().flat_map(|predicate| &predicate.clauses);
        written.extend(clauses.map(|clause| ((source, clause.head.span.start), clause)));
    }
    let explainer = Explainer { graph, readers, findings, files, written };
    let is_one_clause = |first: &Mistake, second: &Mistake| match (first, second) {
        (Mistake::Matched { clause, .. }, Mistake::Matched { clause: other, .. }) => {
            clause == other
        }
        _ => false,
    };
    let groups = findings.mistakes.chunk_by(is_one_clause);
    let mut warnings: Vec<_> = groups.filter_map(|group| explainer.warning(group)).collect();
    warnings.sort_by_key(|it| (it.diagnostic.source, it.diagnostic.span.start));
    warnings
}

fn signature(predicate: &Predicate) -> String {
    format!("`{}/{}`", predicate.name.name, predicate.name.arity)
}

impl Explainer<'_> {
    /// The warning for one mistake, or for all outputs that one clause matches. The library gets none.
    fn warning(&self, group: &[Mistake]) -> Option<ModeWarning> {
        let graph = self.graph;
        let clause = match group[0] {
            Mistake::Unwritten(it) | Mistake::Forgotten(it) => graph.variables[it].clause,
            Mistake::Matched { clause, .. } => clause,
        };
        let (owner, source) = (graph.owner(clause), graph.owner(clause).source?);
        let readers = self.waiting_uses(group[0].duty());
        let mut places = self.waiting_places(&readers);
        let (span, message, help) = match group[0] {
            Mistake::Unwritten(variable) => self.unwritten(variable),
            Mistake::Forgotten(variable) => self.forgotten(variable),
            Mistake::Matched { .. } => {
                places.push((source, owner.span));
                self.matched(clause, source, group)
            }
        };
        let mut labels = Vec::new();
        if !matches!(group[0], Mistake::Matched { .. }) {
            let mut sure = readers.iter().filter(|it| self.readers.wanted(it.1) > Need::Nothing);
            labels.extend(sure.find_map(|&(clause, node)| {
                let (source, span) = (graph.owner(clause).source?, graph.nodes[node].span);
                Some(Label { source, span, message: "this waits for it".into() })
            }));
            labels.retain(|label| (label.source, label.span) != (source, span));
        }
        let line =
            |(source, span): (usize, Span)| (source, self.files[source].source.line(span.start));
        let (severity, help) = (Severity::Warning, Some(help));
        let diagnostic = Diagnostic { severity, message, source, span, help, labels };
        Some(ModeWarning { diagnostic, stalls: places.into_iter().map(line).collect() })
    }

    fn name(&self, variable: usize) -> Option<String> {
        let name = self.graph.variables[variable].name.as_ref()?;
        (name.as_bytes() != b"_").then(|| format!("`{}`", String::from_utf8_lossy(name.as_bytes())))
    }

    fn unwritten(&self, variable: usize) -> (Span, String, String) {
        let (graph, uses) = (self.graph, &self.graph.variables[variable].uses);
        let is_read = |&node: &usize| self.readers.wanted(node) > Need::Nothing;
        let node = uses.iter().copied().find(is_read).unwrap_or(uses[0]);
        let name = self.name(variable).unwrap_or_else(|| "this variable".into());
        let callees =
            uses.iter().filter_map(|&node| Some((graph.passed_to(node)?, is_read(&node))));
        let own =
            callees.filter(|((_, callee, _), _)| callee.source.is_some() && !callee.is_conditional);
        let help = match own.min_by_key(|&(_, is_read)| is_read) {
            Some(((_, callee, index), false)) => {
                format!("no clause of {} binds its argument {}", signature(callee), index + 1)
            }
            Some(((_, callee, index), true)) => format!(
                "{} waits for its argument {}: only `=` or `:=` in a body binds a variable",
                signature(callee),
                index + 1
            ),
            None => "bind it with `=` or `:=`, or pass it to a goal that does".into(),
        };
        (graph.nodes[node].span, format!("{name} is read, but nothing can write it"), help)
    }

    fn forgotten(&self, variable: usize) -> (Span, String, String) {
        let graph = self.graph;
        let number = graph.variables[variable].clause;
        let (clause, owner) = (&graph.clauses[number], graph.owner(number));
        let node = clause.patterns.clone().find(|&node| graph.variable_at(node) == Some(variable));
        let position = clause.head.iter().position(|&root| Some(root) == node);
        let output = match (self.name(variable), position) {
            (Some(name), _) => format!("the output {name}"),
            (None, Some(index)) if !owner.is_conditional => {
                format!("its output, argument {}", index + 1)
            }
            (None, _) => "an output".into(),
        };
        let (span, subject) = match node {
            Some(node) if !owner.is_conditional => {
                (graph.nodes[node].span, format!("this clause of {}", signature(owner)))
            }
            _ => (clause.span, "this branch".into()),
        };
        let help = "bind it in the body; a stream ends with `[]`".into();
        (span, format!("{subject} never binds {output}"), help)
    }

    fn matched(&self, clause: usize, source: usize, group: &[Mistake]) -> (Span, String, String) {
        let graph = self.graph;
        let output = |mistake: &Mistake| {
            let &Mistake::Matched { node, .. } = mistake else { return None };
            Some(match graph.variable_at(node).and_then(|it| graph.variables[it].test) {
                Some(Test::Equated(span)) => Output::Guard(span),
                _ => Output::Head(graph.nodes[node].span),
            })
        };
        let outputs: Vec<Output> = group.iter().filter_map(output).collect();
        let (span, part) = match outputs[0] {
            Output::Head(span) => (span, "head"),
            Output::Guard(span) => (span, "guard"),
        };
        let message = format!(
            "an output of {} is given in the {part}, which only waits for it",
            signature(graph.owner(clause))
        );
        let written = self.written.get(&(source, graph.clauses[clause].span.start));
        let help = match written.and_then(|it| rewrite(&self.files[source], it, &outputs)) {
            Some(text) => format!("bind it in the body: `{text}`"),
            None => "put a variable in the head, and bind it in the body with `=`".into(),
        };
        (span, message, help)
    }

    /// The clauses and nodes that may read the variables which `duty` is to bind, the nearest first.
    fn waiting_uses(&self, duty: Duty) -> Vec<(usize, usize)> {
        let (mut duties, mut seen) = (vec![duty], FxHashSet::from_iter([duty]));
        let (mut uses, mut next) = (Vec::new(), 0);
        while let Some(&duty) = duties.get(next) {
            next += 1;
            if let Duty::Variable(variable) = duty {
                let variable = &self.graph.variables[variable];
                let nodes = variable.uses.iter().take(LONGEST_SEARCH - uses.len());
                let read = nodes.filter(|&&node| self.readers.may_read(node));
                uses.extend(read.map(|&node| (variable.clause, node)));
            }
            let causes = self.findings.causes.get(&duty).into_iter().flatten();
            let room = LONGEST_SEARCH - duties.len();
            duties.extend(causes.take(room).filter(|&&cause| seen.insert(cause)));
        }
        uses
    }

    /// Where a report shows the goals that wait at `uses`: a goal of the library at its call, and
    /// any other at its predicate. A goal that only passes the variable on leads to further places.
    fn waiting_places(&self, uses: &[(usize, usize)]) -> Vec<(usize, Span)> {
        let graph = self.graph;
        let (mut places, mut seen) = (Vec::new(), FxHashSet::default());
        let mut stack: Vec<(usize, usize)> = uses.iter().rev().copied().collect();
        let mut steps = 0..4 * LONGEST_SEARCH;
        while let Some((clause, mut node)) = stack.pop() {
            let Some(source) = graph.owner(clause).source else { continue };
            let is_printed = graph.nodes[node].is_printed;
            while let Place::Element { parent, .. } = graph.nodes[node].place {
                node = parent;
                if steps.next().is_none() {
                    return places;
                }
            }
            if let Place::Argument { goal, .. } = graph.nodes[node].place {
                places.push((source, graph.goals[goal].span));
            }
            if is_printed {
                // The stream may have been opened anywhere, so the clause's other goals stand in.
                let goals = graph.goals[graph.clauses[clause].goals.clone()].iter();
                places.extend(goals.zip(&mut steps).map(|(goal, _)| (source, goal.span)));
            }
            let Some((_, callee, index)) = graph.passed_to(node) else { continue };
            let Some(source) =
                callee.source.filter(|_| seen.insert(callee.parameters.start + index))
            else {
                continue;
            };
            places.push((source, callee.span));
            for (clause, _) in callee.clauses.clone().zip(&mut steps.clone()) {
                let root = graph.clauses[clause].head[index];
                let passed = graph.variable_at(root).map(|it| &graph.variables[it].uses);
                let passed = passed.into_iter().flatten().zip(&mut steps);
                stack.extend(passed.map(|(&node, _)| (clause, node)));
                steps.next();
            }
        }
        places
    }
}
