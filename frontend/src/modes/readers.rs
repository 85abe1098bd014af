//! Which arguments a predicate cannot finish without, and which of those look like outputs.

use super::Mode;
use super::graph::{Agenda, Callee, Clause, Effort, Graph, Kind, Place, Predicate, Test};

/// How much of a term has to be bound.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    Nothing,
    Top,
    /// The term, and every tail if it is a list.
    Spine,
}

/// What some clause does with a parameter, itself or through a predicate that it passes it to.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Habits {
    /// Matches it in a way that would bind it in Prolog.
    matches: bool,
    /// Reads it in a way that only suits an input.
    examines: bool,
}

pub struct Readers<'a> {
    graph: &'a Graph,
    habits: Vec<Habits>,
    /// For each parameter, what every clause needs.
    needs: Vec<Need>,
    /// For each node of a body, what its goal needs.
    wanted: Vec<Need>,
    /// For each variable, what the body needs.
    demands: Vec<Need>,
    /// For each clause, whether it is sure to end the run or to raise an exception.
    halts: Vec<bool>,
}

pub fn solve<'a>(graph: &'a Graph, effort: &mut Effort) -> Option<Readers<'a>> {
    let mut readers = Readers {
        graph,
        habits: vec![Habits::default(); graph.parameter_count],
        needs: vec![Need::Nothing; graph.parameter_count],
        wanted: vec![Need::Nothing; graph.nodes.len()],
        demands: vec![Need::Nothing; graph.variables.len()],
        halts: vec![false; graph.clauses.len()],
    };
    settle(graph, effort, |clause| readers.learn_habits(clause))?;
    // Needs only shrink, so that a loop needs what its last turn does. A parameter that nothing
    // reads starts with none, or a loop without an end would need everything.
    for predicate in graph.predicates.iter().filter(|predicate| !predicate.polls) {
        for parameter in predicate.parameters.clone() {
            if !readers.ignores(parameter) {
                readers.needs[parameter] = Need::Spine;
            }
        }
    }
    settle(graph, effort, |clause| readers.narrow_needs(clause))?;
    let mut returning: Vec<usize> = graph.predicates.iter().map(|it| it.clauses.len()).collect();
    settle(graph, effort, |clause| readers.learn_halting(clause, &mut returning))?;
    Some(readers)
}

/// Visits every clause, and again the callers of one whose visit says that it changed something.
fn settle(graph: &Graph, effort: &mut Effort, mut visit: impl FnMut(usize) -> bool) -> Option<()> {
    let mut agenda = Agenda::new(graph);
    while let Some(clause) = agenda.take() {
        effort.spend(graph.size(clause))?;
        if visit(clause) {
            effort.spend(graph.owner(clause).calls.len())?;
            agenda.add_callers(graph, graph.owner(clause));
        }
    }
    Some(())
}

impl Readers<'_> {
    /// What the goal of `node` needs of it.
    pub fn wanted(&self, node: usize) -> Need {
        self.wanted[node]
    }

    /// Whether the goal of `node` waits for it in some clause.
    pub fn may_read(&self, node: usize) -> bool {
        self.wanted[node] > Need::Nothing
            || self.graph.parameter_of(node).is_some_and(|it| !self.ignores(it))
    }

    /// What the goals of its body need of `variable`.
    pub fn demand(&self, variable: usize) -> Need {
        self.demands[variable]
    }

    pub fn halts(&self, clause: usize) -> bool {
        self.halts[clause]
    }

    /// Whether the parameter would be an output if the clauses were Prolog's.
    pub fn looks_like_output(&self, parameter: usize) -> bool {
        self.needs[parameter] > Need::Nothing && !self.habits[parameter].examines
    }

    /// Whether no clause reads the parameter.
    pub fn ignores(&self, parameter: usize) -> bool {
        self.habits[parameter] == Habits::default()
    }

    fn is_read_by_library(&self, node: usize) -> bool {
        self.graph.nodes[node].is_printed
            || matches!(self.graph.native_mode(node), Some(Mode::Input | Mode::Operand))
    }

    fn learn_habits(&mut self, number: usize) -> bool {
        let (clause, owner) = (&self.graph.clauses[number], self.graph.owner(number));
        let mut has_changed = false;
        for (index, parameter) in owner.parameters.clone().enumerate() {
            let (found, known) =
                (self.habits_of(clause, owner, index), &mut self.habits[parameter]);
            has_changed |= found.matches && !known.matches || found.examines && !known.examines;
            known.matches |= found.matches;
            known.examines |= found.examines;
        }
        has_changed
    }

    fn habits_of(&self, clause: &Clause, owner: &Predicate, index: usize) -> Habits {
        let (graph, root) = (self.graph, clause.head[index]);
        let mut habits = Habits::default();
        match graph.variable_at(root).map(|variable| &graph.variables[variable]) {
            Some(variable) => match variable.test {
                Some(Test::Examined(_)) => habits.examines = true,
                Some(Test::Repeated | Test::Equated(_)) => habits.matches = true,
                None => {
                    for &node in &variable.uses {
                        let passed = graph.parameter_of(node).map(|each| self.habits[each]);
                        let passed = passed.unwrap_or_default();
                        habits.matches |= passed.matches;
                        habits.examines |= passed.examines || self.is_read_by_library(node);
                    }
                }
            },
            None => {
                habits.matches = true;
                // An output would have no part that the clause tests or leaves alone.
                habits.examines = graph.variables_in(root).any(|part| {
                    let part = &graph.variables[part];
                    matches!(part.test, Some(Test::Examined(_)))
                        || part.test.is_none() && part.uses.is_empty()
                });
            }
        }
        // By custom the first argument is an input, except in a fact such as `size(10)`.
        let is_fact = clause.head.len() == 1 && clause.goals.is_empty();
        let is_matched_here =
            graph.variable_at(root).is_none_or(|it| graph.variables[it].test.is_some());
        habits.examines |= is_matched_here
            && (owner.is_conditional || owner.source.is_none() || index == 0 && !is_fact);
        habits
    }

    fn narrow_needs(&mut self, number: usize) -> bool {
        let (graph, clause) = (self.graph, &self.graph.clauses[number]);
        self.demands[clause.variables.clone()].fill(Need::Nothing);
        for node in clause.body.clone() {
            let need = match graph.nodes[node].place {
                _ if graph.nodes[node].is_printed => Need::Spine,
                _ if self.is_read_by_library(node) => Need::Top,
                Place::Element { parent, index: 1, .. }
                    if graph.nodes[parent].kind == Kind::Cons
                        && self.wanted[parent] == Need::Spine =>
                {
                    Need::Spine
                }
                _ => graph.parameter_of(node).map_or(Need::Nothing, |each| self.needs[each]),
            };
            self.wanted[node] = need;
            if let Some(variable) = graph.variable_at(node) {
                self.demands[variable] = self.demands[variable].max(need);
            }
        }
        let mut has_changed = false;
        for (&root, parameter) in clause.head.iter().zip(graph.owner(number).parameters.clone()) {
            let need = self.need_of_pattern(clause, root);
            has_changed |= need < self.needs[parameter];
            self.needs[parameter] = self.needs[parameter].min(need);
        }
        has_changed
    }

    fn need_of_pattern(&self, clause: &Clause, root: usize) -> Need {
        let graph = self.graph;
        let matched = graph.variable_at(root).filter(|&it| graph.variables[it].is_bound).and_then(
            |variable| clause.matches.first().filter(|(subject, _)| *subject == variable),
        );
        let root =
            matched.filter(|_| clause.matches.len() == 1).map_or(root, |&(_, pattern)| pattern);
        let end = graph.end_of_list(root);
        let Some(number) = graph.variable_at(end) else { return Need::Spine };
        let variable = &graph.variables[number];
        match self.demands[number] {
            _ if variable.is_no_list => Need::Spine,
            Need::Nothing if end != root || variable.test.is_some() => Need::Top,
            demand => demand,
        }
    }

    /// `returning` counts the clauses of each predicate that are not known to halt.
    fn learn_halting(&mut self, number: usize, returning: &mut [usize]) -> bool {
        let clause = &self.graph.clauses[number];
        let halts = self.graph.goals[clause.goals.clone()].iter().any(|goal| match goal.callee {
            Callee::Unify => false,
            Callee::Predicate(callee) => returning[callee] == 0,
            Callee::Native { halts, .. } => halts,
        });
        if !halts || std::mem::replace(&mut self.halts[number], true) {
            return false;
        }
        returning[clause.predicate] -= 1;
        returning[clause.predicate] == 0
    }
}
