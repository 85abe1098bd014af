//! Follows each variable to the clauses that have to bind it, and finds those that do not.
//!
//! A *duty* is a term that nothing but its own clause can bind. Every variable that is new in a
//! body is one. If just one goal may bind it, the duty passes to each clause that may reduce that
//! goal, or to each that receives the message that the variable is in.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Mode;
use super::graph::{Clause, Effort, Graph, Kind, Place, Predicate, Test};
use super::readers::{Need, Readers};
use super::writers::Writers;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Duty {
    /// A variable, which the body has to bind.
    Variable(usize),
    /// A node in the head of a clause.
    Output { clause: usize, node: usize },
    /// A field of a message, which its receivers have to bind.
    Reply(usize),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Mistake {
    /// A variable is read, and nothing can write it.
    Unwritten(usize),
    /// The variable of an output is not bound by its clause.
    Forgotten(usize),
    /// The head or the guard waits for an output.
    Matched { clause: usize, node: usize },
}

#[derive(Default)]
pub struct Findings {
    pub mistakes: Vec<Mistake>,
    /// For each duty, those that were passed on to it.
    pub causes: FxHashMap<Duty, Vec<Duty>>,
}

struct Search<'a> {
    graph: &'a Graph,
    writers: &'a Writers,
    readers: &'a Readers<'a>,
    effort: &'a mut Effort,
    /// For each field, the clauses and nodes that receive it unbound in a message.
    receivers: FxHashMap<usize, Vec<(usize, usize)>>,
    /// The parameters that some call gives a value for.
    given: FxHashSet<usize>,
    /// For each parameter, a clause that plainly binds it.
    binders: FxHashMap<usize, usize>,
    /// For each clause, whether it may bind a variable of its head.
    answers: Vec<bool>,
    needs: FxHashMap<Duty, Need>,
    queue: VecDeque<Duty>,
    findings: Findings,
}

pub fn find(graph: &Graph, writers: &Writers, readers: &Readers, effort: &mut Effort) -> Findings {
    let mut search = Search {
        graph,
        writers,
        readers,
        effort,
        receivers: FxHashMap::default(),
        given: FxHashSet::default(),
        binders: FxHashMap::default(),
        answers: Vec::new(),
        needs: FxHashMap::default(),
        queue: VecDeque::new(),
        findings: Findings::default(),
    };
    (0..graph.clauses.len()).for_each(|clause| search.survey(clause));
    for (number, variable) in graph.variables.iter().enumerate() {
        if !variable.is_passive {
            search.assign(Duty::Variable(number), Need::Nothing, None);
        }
    }
    let written = graph.predicates.iter().filter(|predicate| !predicate.is_conditional);
    written.for_each(|predicate| search.presume_outputs(predicate));
    while let Some(duty) = search.queue.pop_front() {
        if search.follow(duty).is_none() {
            break;
        }
    }
    search.finish()
}

impl Search<'_> {
    fn survey(&mut self, number: usize) {
        let (graph, clause) = (self.graph, &self.graph.clauses[number]);
        for node in clause.patterns.clone() {
            if let Place::Element { parent, .. } = graph.nodes[node].place
                && let Some(field) = graph.field_of(node)
                && self.writers.binds(parent)
                && !self.writers.binds(node)
            {
                self.receivers.entry(field).or_default().push((number, node));
            }
        }
        let passive = graph.variables[clause.variables.clone()]
            .iter()
            .filter(|it| it.is_passive && it.test.is_none());
        self.answers.push(passive.flat_map(|it| &it.uses).any(|&node| self.writers.binds(node)));
        let values = clause.body.clone().filter(|&node| graph.variable_at(node).is_none());
        self.given.extend(values.filter_map(|node| graph.parameter_of(node)));
        for variable in clause.variables.clone() {
            if graph.variables[variable].is_bound || self.is_assigned(variable) {
                let uses = graph.variables[variable].uses.iter();
                self.given.extend(uses.filter_map(|&node| graph.parameter_of(node)));
            }
        }
        for (&root, parameter) in clause.head.iter().zip(graph.owner(number).parameters.clone()) {
            let untested = graph.variable_at(root).filter(|&it| graph.variables[it].test.is_none());
            if untested.is_some_and(|variable| self.is_assigned(variable)) {
                self.binders.entry(parameter).or_insert(number);
            }
        }
    }

    /// Whether the body gives the variable a value by `=` or `:=`.
    fn is_assigned(&self, variable: usize) -> bool {
        let graph = self.graph;
        let is_value = |node| graph.variable_at(node).is_none_or(|it| graph.variables[it].is_bound);
        graph.variables[variable].uses.iter().any(|&node| {
            graph.native_mode(node) == Some(Mode::Result)
                || graph.unified_with(node).is_some_and(is_value)
        })
    }

    /// Takes an argument as an output if one clause plainly binds it and no call gives it a value.
    /// This finds what the calls cannot tell: there may be none, or they may have other writers.
    fn presume_outputs(&mut self, predicate: &Predicate) {
        for (index, parameter) in predicate.parameters.clone().enumerate() {
            let binder = self.binders.get(&parameter).filter(|_| !self.given.contains(&parameter));
            let Some(&binder) = binder else { continue };
            for clause in predicate.clauses.clone() {
                let Clause { head, goals, .. } = &self.graph.clauses[clause];
                if self.effort.spend(self.graph.size(clause)).is_some()
                    && !self.serve_different_modes(clause, binder, index)
                {
                    // A clause that does something else may have told the caller not to look.
                    let need = if predicate.is_open && goals.is_empty() {
                        Need::Top
                    } else {
                        Need::Nothing
                    };
                    self.assign(Duty::Output { clause, node: head[index] }, need, None);
                }
            }
        }
    }

    /// Whether two clauses may be meant for calls in which an argument has different directions:
    /// they are chosen by a constant in another argument, or one binds what the other waits for.
    fn serve_different_modes(&self, clause: usize, binder: usize, index: usize) -> bool {
        let graph = self.graph;
        let owner = graph.owner(clause);
        let may_be_given = owner.is_open || self.given.contains(&(owner.parameters.start + index));
        let pairs = graph.clauses[clause].head.iter().zip(&graph.clauses[binder].head);
        pairs.enumerate().filter(|&(other, _)| other != index).any(|(_, (&own, &theirs))| {
            match (graph.nodes[own].kind, graph.nodes[theirs].kind) {
                (Kind::Functor(own), Kind::Functor(theirs)) => {
                    let are_atoms = graph.functors[own].arity + graph.functors[theirs].arity == 0;
                    own != theirs && (are_atoms || may_be_given)
                }
                (Kind::Integer(own), Kind::Integer(theirs)) => own != theirs,
                (Kind::Variable(own), theirs) => {
                    let is_awaited = match theirs {
                        Kind::Variable(theirs) => graph.variables[theirs].test.is_some(),
                        _ => true,
                    };
                    let own = &graph.variables[own];
                    is_awaited
                        && own.test.is_none()
                        && own.uses.iter().any(|&it| self.writers.binds(it))
                }
                _ => false,
            }
        })
    }

    fn assign(&mut self, duty: Duty, need: Need, cause: Option<Duty>) {
        if let Some(cause) = cause {
            self.findings.causes.entry(duty).or_default().push(cause);
        }
        if self.needs.get(&duty).is_none_or(|&known| known < need) {
            self.needs.insert(duty, need);
            self.queue.push_back(duty);
        }
    }

    /// Gives `None` once the effort is spent.
    fn follow(&mut self, duty: Duty) -> Option<()> {
        let need = self.needs[&duty];
        match duty {
            Duty::Variable(variable) => {
                return self.follow_variable(variable, need.max(self.readers.demand(variable)));
            }
            Duty::Output { clause, node } => self.follow_output(clause, node, need),
            Duty::Reply(field) => {
                for (clause, node) in self.receivers.get(&field).cloned().unwrap_or_default() {
                    self.assign(Duty::Output { clause, node }, need, Some(duty));
                }
            }
        }
        Some(())
    }

    fn follow_output(&mut self, clause: usize, node: usize, need: Need) {
        let (graph, cause) = (self.graph, Some(Duty::Output { clause, node }));
        let owner = graph.owner(clause);
        match graph.variable_at(node).map(|it| (it, graph.variables[it].test)) {
            Some((variable, None)) if self.is_input_here(variable, node) => {}
            Some((variable, None)) => self.assign(Duty::Variable(variable), need, cause),
            Some((_, Some(Test::Examined(_)))) => {}
            _ if owner.polls || owner.is_conditional => {}
            _ => {
                self.findings.mistakes.push(Mistake::Matched { clause, node });
                // Once the pattern is in the body, these variables are new there.
                for part in
                    graph.variables_in(node).filter(|&it| graph.variables[it].test.is_none())
                {
                    if !graph.variables[part].uses.is_empty() {
                        self.assign(Duty::Variable(part), Need::Nothing, cause);
                    }
                }
            }
        }
    }

    /// Whether the clause only reads the variable at `node`, and some caller may give it a value.
    fn is_input_here(&self, variable: usize, node: usize) -> bool {
        let uses = &self.graph.variables[variable].uses;
        self.writers.binds(node)
            && !uses.is_empty()
            && !uses.iter().any(|&it| self.writers.binds(it))
    }

    fn follow_variable(&mut self, number: usize, need: Need) -> Option<()> {
        let (graph, variable) = (self.graph, &self.graph.variables[number]);
        let duty = Duty::Variable(number);
        let mut writers = variable.uses.iter().copied().filter(|&node| self.writers.binds(node));
        let writer = match (writers.next(), writers.next()) {
            _ if variable.aliased.has_top() => return Some(()),
            (Some(_), Some(_)) => return Some(()),
            (Some(only), None) => Some(only),
            (None, _) if self.is_passed_twice(number) => return Some(()),
            (None, _) => self.intended_writer(number).or_else(|| self.idle_use(number)),
        };
        let Some(writer) = writer else {
            for field in variable.uses.iter().filter_map(|&node| graph.field_of(node)) {
                self.assign(Duty::Reply(field), need, Some(duty));
            }
            let is_excused = self.readers.halts(variable.clause)
                || variable.is_passive && graph.owner(variable.clause).polls;
            if (need > Need::Nothing || self.is_overlooked(number)) && !is_excused {
                self.findings.mistakes.push(match variable.is_passive {
                    true => Mistake::Forgotten(number),
                    false => Mistake::Unwritten(number),
                });
            }
            return Some(());
        };
        if let Some(field) = graph.field_of(writer) {
            self.assign(Duty::Reply(field), need, Some(duty));
        } else if let Some(value) = graph.unified_with(writer) {
            let end = if need == Need::Spine { graph.end_of_list(value) } else { value };
            if let Some(rest) = graph.variable_at(end).filter(|&it| !graph.variables[it].is_passive)
            {
                self.assign(Duty::Variable(rest), need, Some(duty));
            }
        } else if let Some((goal, callee, index)) = graph.passed_to(writer) {
            let binder = self.binders.get(&(callee.parameters.start + index)).copied();
            for clause in callee.clauses.clone() {
                let head = &graph.clauses[clause].head;
                self.effort.spend(head.len())?;
                let has_other_mode = self.writers.binds(head[index])
                    && binder.is_some_and(|it| self.serve_different_modes(clause, it, index));
                if self.may_match(&graph.goals[goal].arguments, head) && !has_other_mode {
                    self.assign(Duty::Output { clause, node: head[index] }, need, Some(duty));
                }
            }
        }
        Some(())
    }

    /// Whether an output has a name that asks to be used, in a clause that gives its caller nothing
    /// at all. Then it is a mistake even if no goal is sure to wait for it.
    fn is_overlooked(&self, number: usize) -> bool {
        let (graph, variable) = (self.graph, &self.graph.variables[number]);
        let has_name = variable.name.as_ref().is_some_and(|it| !it.as_bytes().starts_with(b"_"));
        has_name
            && variable.is_passive
            && variable.uses.is_empty()
            && !graph.owner(variable.clause).is_conditional
            && !self.answers[variable.clause]
    }

    /// The use of a variable that would bind it in Prolog: the nearest to the end of its goal.
    fn intended_writer(&self, variable: usize) -> Option<usize> {
        let variable = &self.graph.variables[variable];
        let candidates = variable.uses.iter().filter_map(|&node| {
            let (_, callee, index) = self.graph.passed_to(node)?;
            let (parameter, following) =
                (callee.parameters.start + index, callee.parameters.len() - 1 - index);
            // A variable that occurs only once is more likely a misspelt input.
            let is_likely = following == 0 || variable.is_passive || variable.uses.len() > 1;
            (is_likely
                && self.readers.looks_like_output(parameter)
                && !self.given.contains(&parameter))
            .then_some((following, node))
        });
        candidates.min().map(|(_, node)| node)
    }

    /// The only use of a variable that passes it to a predicate of the program which neither reads
    /// nor writes it, and so has no other purpose for it than as an output.
    fn idle_use(&self, variable: usize) -> Option<usize> {
        let mut idle = self.graph.variables[variable].uses.iter().copied().filter(|&node| {
            self.graph.passed_to(node).is_some_and(|(_, callee, index)| {
                let parameter = callee.parameters.start + index;
                callee.source.is_some()
                    && self.readers.ignores(parameter)
                    && !self.given.contains(&parameter)
            })
        });
        idle.next().filter(|_| idle.next().is_none())
    }

    /// Whether a variable is two arguments of one call, which may only ask if they are the same.
    fn is_passed_twice(&self, variable: usize) -> bool {
        let goal = |&node: &usize| self.graph.passed_to(node).map(|(goal, ..)| goal);
        let goals = || self.graph.variables[variable].uses.iter().filter_map(goal);
        goals().zip(goals().skip(1)).any(|(goal, next)| goal == next)
    }

    fn may_match(&self, arguments: &[usize], head: &[usize]) -> bool {
        let kind = |node: usize| self.graph.nodes[node].kind;
        arguments.iter().zip(head).all(|(&argument, &pattern)| {
            match (kind(argument), kind(pattern)) {
                (Kind::Variable(_), _) | (_, Kind::Variable(_)) => true,
                (argument, pattern) => argument == pattern,
            }
        })
    }

    /// The findings, without a sender's unwritten variable if its receiver is found at fault.
    fn finish(mut self) -> Findings {
        let Findings { mistakes, causes } = &mut self.findings;
        let (mut blamed, mut stack) = (FxHashSet::default(), Vec::new());
        stack.extend(
            mistakes.iter().filter(|it| !matches!(it, Mistake::Unwritten(_))).map(|it| it.duty()),
        );
        while let Some(duty) = stack.pop() {
            stack.extend(causes.get(&duty).into_iter().flatten().filter(|&&it| blamed.insert(it)));
        }
        mistakes.retain(|it| !matches!(it, Mistake::Unwritten(_)) || !blamed.contains(&it.duty()));
        mistakes.sort();
        mistakes.dedup();
        self.findings
    }
}

impl Mistake {
    pub fn duty(self) -> Duty {
        match self {
            Self::Unwritten(variable) | Self::Forgotten(variable) => Duty::Variable(variable),
            Self::Matched { clause, node } => Duty::Output { clause, node },
        }
    }
}
