//! Which paths of each term something else may write.
//!
//! Every occurrence of a term faces another side: the callers for a pattern, the callee for an
//! argument, the other term for a unification. A variable hands what each of its occurrences gets
//! to all of the others. The least solution of that covers every binding of every run.

use std::ops::Range;

use super::Mode;
use super::graph::{Agenda, Callee, Clause, Effort, Graph, Kind, Place};
use super::paths::Paths;

pub struct Writers {
    /// For each node, what its other side may write.
    received: Vec<Paths>,
}

impl Writers {
    /// Whether the other side of `node` may bind it.
    pub fn binds(&self, node: usize) -> bool {
        self.received[node].has_top()
    }
}

struct Solver<'a> {
    graph: &'a Graph,
    received: Vec<Paths>,
    /// For each node, what its own side may write.
    offered: Vec<Paths>,
    /// For each parameter, what the callers may write.
    by_callers: Vec<Paths>,
    /// For each parameter, what the clauses may write.
    by_clauses: Vec<Paths>,
    /// For each variable, what the callers may write.
    outer: Vec<Paths>,
    /// For each variable, what the body may write.
    inner: Vec<Paths>,
    agenda: Agenda,
}

pub fn solve(graph: &Graph, effort: &mut Effort) -> Option<Writers> {
    let none = |count| vec![Paths::default(); count];
    let mut solver = Solver {
        graph,
        received: none(graph.nodes.len()),
        offered: none(graph.nodes.len()),
        by_callers: none(graph.parameter_count),
        by_clauses: none(graph.parameter_count),
        outer: graph.variables.iter().map(|variable| variable.assumed).collect(),
        inner: graph.variables.iter().map(|variable| variable.aliased).collect(),
        agenda: Agenda::new(graph),
    };
    for predicate in graph.predicates.iter().filter(|predicate| predicate.is_open) {
        solver.by_callers[predicate.parameters.clone()].fill(Paths::ALL);
    }
    while let Some(number) = solver.agenda.take() {
        let clause = &graph.clauses[number];
        solver.enter_patterns(clause);
        solver.enter_goals(clause);
        solver.exchange(clause);
        let woken = solver.leave_goals(number) + solver.leave_patterns(clause);
        effort.spend(graph.size(number) + woken)?;
    }
    Some(Writers { received: solver.received })
}

impl Solver<'_> {
    /// Hands what the term at `root` receives to its parts, and gives its nodes.
    fn descend(&mut self, root: usize, paths: Paths) -> Range<usize> {
        let nodes = root..self.graph.nodes[root].end;
        for (number, node) in nodes.clone().zip(&self.graph.nodes[nodes.clone()]) {
            self.received[number] = match node.place {
                _ if node.is_printed => Paths::default(),
                Place::Element { parent, step, .. } => self.received[parent].after(step),
                _ => paths,
            };
        }
        nodes
    }

    /// Hands what the parts of the term at `root` offer to the whole, and gives that.
    fn ascend(&mut self, root: usize) -> Paths {
        for node in (root + 1..self.graph.nodes[root].end).rev() {
            if let Place::Element { parent, step, .. } = self.graph.nodes[node].place {
                let paths = self.offered[node].behind(step);
                self.offered[parent] |= paths;
            }
        }
        self.offered[root]
    }

    fn enter_pattern(&mut self, root: usize, paths: Paths) {
        for node in self.descend(root, paths) {
            if let Some(variable) = self.graph.variable_at(node) {
                self.outer[variable] |= self.received[node];
            }
        }
    }

    fn enter_patterns(&mut self, clause: &Clause) {
        let parameters = self.graph.predicates[clause.predicate].parameters.clone();
        for (&root, parameter) in clause.head.iter().zip(parameters) {
            self.enter_pattern(root, self.by_callers[parameter]);
        }
        for &(subject, root) in &clause.matches {
            self.enter_pattern(root, self.outer[subject]);
        }
    }

    fn enter_goals(&mut self, clause: &Clause) {
        let graph = self.graph;
        for goal in &graph.goals[clause.goals.clone()] {
            for (index, &root) in goal.arguments.iter().enumerate() {
                let paths = match &goal.callee {
                    Callee::Unify => self.offered[goal.arguments[1 - index]],
                    &Callee::Predicate(callee) => {
                        self.by_clauses[graph.predicates[callee].parameters.start + index]
                    }
                    Callee::Native { modes, .. } => match modes[index] {
                        Mode::Input => Paths::ALL.with_top(false),
                        Mode::Operand | Mode::Ignored => Paths::default(),
                        Mode::Result => Paths::top(),
                        Mode::Any => Paths::ALL,
                    },
                };
                self.descend(root, paths);
            }
        }
    }

    /// Makes each occurrence of a variable offer what the others receive, and any other term itself.
    fn exchange(&mut self, clause: &Clause) {
        for node in clause.body.clone() {
            self.offered[node] |= match self.graph.nodes[node].kind {
                Kind::Variable(_) => continue,
                Kind::Data => Paths::ALL,
                _ => Paths::top(),
            };
        }
        for variable in clause.variables.clone() {
            let uses = &self.graph.variables[variable].uses;
            let (mut earlier, mut later) = (self.outer[variable], Paths::default());
            for (&forwards, &backwards) in uses.iter().zip(uses.iter().rev()) {
                self.offered[forwards] |= earlier;
                earlier |= self.received[forwards];
                self.offered[backwards] |= later;
                later |= self.received[backwards];
            }
            self.inner[variable] |= later;
        }
    }

    /// Tells the callees what the clause offers. Gives the number of clauses that this concerns.
    fn leave_goals(&mut self, clause: usize) -> usize {
        let (graph, mut woken) = (self.graph, 0);
        for goal in &graph.goals[graph.clauses[clause].goals.clone()] {
            for &root in &goal.arguments {
                let offered = self.ascend(root);
                if let Some(other) = graph.unified_with(root) {
                    if self.received[other].grow(offered) {
                        self.agenda.add(clause);
                    }
                } else if let Some((_, callee, index)) = graph.passed_to(root)
                    && self.by_callers[callee.parameters.start + index].grow(offered)
                {
                    callee.clauses.clone().for_each(|clause| self.agenda.add(clause));
                    woken += callee.clauses.len();
                }
            }
        }
        woken
    }

    fn leave_pattern(&mut self, root: usize) -> Paths {
        for node in root..self.graph.nodes[root].end {
            let Some(number) = self.graph.variable_at(node) else { continue };
            let (variable, inner) = (&self.graph.variables[number], self.inner[number]);
            let inner = if variable.is_no_list { inner.outside_lists() } else { inner };
            self.offered[node] = inner.with_top(inner.has_top() && !variable.is_bound);
        }
        self.ascend(root)
    }

    /// Tells the callers what the clause writes. Gives the number of calls that this concerns.
    fn leave_patterns(&mut self, clause: &Clause) -> usize {
        for &(subject, root) in clause.matches.iter().rev() {
            let paths = self.leave_pattern(root);
            self.inner[subject] |= paths;
        }
        let (predicate, mut has_grown) = (&self.graph.predicates[clause.predicate], false);
        for (&root, parameter) in clause.head.iter().zip(predicate.parameters.clone()) {
            let paths = self.leave_pattern(root);
            has_grown |= self.by_clauses[parameter].grow(paths);
        }
        if !has_grown {
            return 0;
        }
        self.agenda.add_callers(self.graph, predicate);
        predicate.calls.len()
    }
}
