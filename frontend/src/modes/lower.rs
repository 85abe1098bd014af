//! Adds expanded clauses to the graph.

use kl1_syntax::Span;
use kl1b::{LiteralNode, Name, PredicateName, Type};
use rustc_hash::{FxHashMap, FxHashSet};

use super::Mode;
use super::graph::{Callee, Clause, Functor, Goal, Graph, Kind, Node, Place, Test, Variable};
use super::paths::{Paths, Step};
use crate::clause::{self, Action, Check, Definition, Separator};
use crate::generate::{self, access_modes};
use crate::primitive::Primitive;
use crate::term::{self, Term, Terms};

/// The most nodes that a structure without variables is given.
const LARGEST_GROUND: usize = 256;

#[derive(Default)]
pub struct Lowering {
    pub graph: Graph,
    /// The predicates that have occurred as terms.
    pub quoted: Vec<PredicateName>,
    functors: FxHashMap<(Name, u32), usize>,
    field_count: usize,
    /// The variables of the current clause.
    variables: FxHashMap<term::Variable, usize>,
}

/// An argument that every clause after an `otherwise` waits for, since one before it tests that
/// argument and nothing else.
#[derive(Clone, Copy)]
struct Decisive {
    span: Span,
    /// That clause takes every list.
    takes_lists: bool,
}

impl Lowering {
    /// Adds the clauses of a predicate. `callees` has one for each call in them, in order.
    pub fn predicate(
        &mut self,
        terms: &Terms,
        predicate: usize,
        definition: &Definition,
        callees: Vec<Callee>,
    ) {
        let (first, mut callees) = (self.graph.clauses.len(), callees.into_iter());
        let mut decisive: FxHashMap<usize, Decisive> = FxHashMap::default();
        let mut considered = first;
        for source in &definition.clauses {
            if source.separator == Separator::Otherwise {
                for above in considered..self.graph.clauses.len() {
                    let guards = &definition.clauses[above - first].guards;
                    if let Some((index, found)) = self.decisive(terms, above, guards) {
                        decisive.entry(index).or_insert(found).takes_lists |= found.takes_lists;
                    }
                }
                considered = self.graph.clauses.len();
            }
            let clause = self.clause(terms, predicate, source, &mut callees);
            for (&index, decisive) in &decisive {
                if let Some(variable) = self.graph.variable_at(clause.head[index]) {
                    let variable = &mut self.graph.variables[variable];
                    variable.test.get_or_insert(Test::Examined(decisive.span));
                    variable.is_bound = true;
                    variable.is_no_list = decisive.takes_lists;
                }
            }
            self.graph.clauses.push(clause);
        }
        self.graph.predicates[predicate].clauses = first..self.graph.clauses.len();
    }

    /// The position of the only argument that can make `clause` fail, if it waits for that.
    fn decisive(
        &self,
        terms: &Terms,
        clause: usize,
        guards: &[Vec<clause::Test>],
    ) -> Option<(usize, Decisive)> {
        let (graph, clause) = (&self.graph, &self.graph.clauses[clause]);
        let [guard] = guards else { return None };
        let is_free =
            |node| graph.variable_at(node).is_some_and(|each| graph.variables[each].test.is_none());
        let mut tested = clause.head.iter().enumerate().filter(|&(_, &node)| !is_free(node));
        let (index, &node) = tested.next().filter(|_| tested.next().is_none())?;
        let subjects = guard.iter().flat_map(|test| terms.occurrences(test.check.terms()));
        let waits = match graph.variable_at(node) {
            Some(variable) => graph.variables[variable].is_bound && subjects.count() == 1,
            None => true,
        };
        let takes_lists = guard.is_empty()
            && graph.nodes[node].kind == Kind::Cons
            && is_free(node + 1)
            && is_free(node + 2);
        waits.then_some((index, Decisive { span: clause.span, takes_lists }))
    }

    fn clause(
        &mut self,
        terms: &Terms,
        predicate: usize,
        source: &clause::Clause,
        callees: &mut impl Iterator<Item = Callee>,
    ) -> Clause {
        self.variables = FxHashMap::default();
        let Graph { nodes, goals, variables, .. } = &self.graph;
        let (first_node, first_goal, first_variable) = (nodes.len(), goals.len(), variables.len());
        let head = source.head.iter().map(|&term| self.term(terms, term, Place::Pattern)).collect();
        let mut in_head = FxHashSet::default();
        for node in first_node..self.graph.nodes.len() {
            if let Some(variable) = self.graph.variable_at(node).filter(|&it| !in_head.insert(it)) {
                self.graph.variables[variable].test = Some(Test::Repeated);
            }
        }
        let matches = self.guards(terms, &source.guards, &in_head);
        let patterns = first_node..self.graph.nodes.len();
        for node in patterns.clone() {
            // A clause for a message that is never sent must not seem to pass on unbound variables.
            if let (Some(variable), Place::Element { .. }) =
                (self.graph.variable_at(node), self.graph.nodes[node].place)
            {
                self.graph.variables[variable].assumed |= Paths::top();
            }
        }
        self.graph.variables[first_variable..].iter_mut().for_each(|each| each.is_passive = true);
        source.body.iter().for_each(|goal| self.goal(terms, goal, callees));
        let body = patterns.end..self.graph.nodes.len();
        for node in body.clone() {
            if let Some(variable) = self.graph.variable_at(node) {
                self.graph.variables[variable].uses.push(node);
            }
        }
        let goals = first_goal..self.graph.goals.len();
        let variables = first_variable..self.graph.variables.len();
        Clause { predicate, span: source.span, head, matches, patterns, body, goals, variables }
    }

    /// Notes what all alternatives of a guard wait for, and gives the matches of any.
    fn guards(
        &mut self,
        terms: &Terms,
        guards: &[Vec<clause::Test>],
        in_head: &FxHashSet<usize>,
    ) -> Vec<(usize, usize)> {
        let mut guard = Guard {
            in_head,
            defined: Default::default(),
            waits: Default::default(),
            matches: Vec::new(),
        };
        let mut common: Option<FxHashMap<usize, (Test, bool)>> = None;
        for tests in guards {
            guard.defined.clear();
            tests.iter().for_each(|test| self.test(terms, test, &mut guard));
            let mut waits = std::mem::take(&mut guard.waits);
            if let Some(common) = common {
                waits.retain(|variable, _| common.contains_key(variable));
                waits.iter_mut().for_each(|(variable, wait)| wait.1 &= common[variable].1);
            }
            common = Some(waits);
        }
        for (variable, (test, is_bound)) in common.into_iter().flatten() {
            let variable = &mut self.graph.variables[variable];
            variable.is_bound = is_bound;
            variable.test.get_or_insert(test);
        }
        guard.matches
    }

    fn test(&mut self, terms: &Terms, test: &clause::Test, guard: &mut Guard) {
        let (all, inputs) = (test.check.terms(), test.check.inputs());
        if let Check::Unify(sides) = test.check {
            return self.equation(terms, sides, test.span, guard);
        }
        let is_arithmetic = matches!(test.check, Check::Evaluate(..) | Check::Relation(..));
        let takes_apart = matches!(
            test.check,
            Check::Element(Type::Vector, _)
                | Check::Primitive(Primitive::Argument | Primitive::FunctorName, _)
        );
        for (name, occurrence) in terms.occurrences(inputs) {
            let (variable, is_whole) = (self.variable(terms, name), inputs.contains(&occurrence));
            if is_arithmetic || is_whole {
                guard.waits.insert(variable, (Test::Examined(test.span), true));
            }
            if takes_apart {
                self.graph.variables[variable].aliased |= Paths::ALL.with_top(!is_whole);
            }
        }
        for (name, _) in terms.occurrences(&all[inputs.len()..]) {
            let variable = self.variable(terms, name);
            if guard.in_head.contains(&variable) {
                guard.wait(variable, Test::Equated(test.span), !takes_apart);
            }
            self.graph.variables[variable].assumed |=
                if takes_apart { Paths::ALL } else { Paths::top() };
        }
    }

    fn equation(&mut self, terms: &Terms, sides: [Term; 2], span: Span, guard: &mut Guard) {
        let known = sides.map(|side| {
            let variable = self.variable(terms, terms.variable(side)?);
            guard.knows(variable).then_some(variable)
        });
        match (known, sides) {
            ([Some(left), Some(right)], _) => {
                guard.wait(left, Test::Equated(span), false);
                guard.wait(right, Test::Equated(span), false);
            }
            ([Some(subject), None], [_, pattern]) | ([None, Some(subject)], [pattern, _])
                if terms.variable(pattern).is_none() =>
            {
                let pattern = self.term(terms, pattern, Place::Pattern);
                guard.wait(subject, Test::Equated(span), true);
                guard.defined.extend(self.graph.variables_in(pattern));
                guard.matches.push((subject, pattern));
            }
            // The guard makes a second name for something, which is not followed.
            _ => {
                for (name, _) in terms.occurrences(&sides) {
                    let variable = self.variable(terms, name);
                    let variable = &mut self.graph.variables[variable];
                    (variable.assumed, variable.aliased) = (Paths::ALL, Paths::ALL);
                }
            }
        }
    }

    fn goal(
        &mut self,
        terms: &Terms,
        goal: &clause::Goal,
        callees: &mut impl Iterator<Item = Callee>,
    ) {
        let native = |modes| Callee::Native { modes, halts: false };
        let mut arguments = goal.arguments.clone();
        let callee = match &goal.action {
            Action::Unify => Callee::Unify,
            Action::Evaluate(_) => {
                arguments.truncate(1);
                arguments.extend(terms.occurrences(&goal.arguments[1..]).map(|(_, term)| term));
                let mut modes = vec![Mode::Operand; arguments.len()];
                modes[0] = Mode::Result;
                native(modes)
            }
            Action::Access(access, _) => {
                let mode = |mode: &generate::Mode| match mode {
                    generate::Mode::Input => Mode::Input,
                    _ => Mode::Any,
                };
                native(access_modes(*access, arguments.len()).iter().map(mode).collect())
            }
            Action::Call(_, pragma) => {
                if let Some(pragma) = pragma {
                    self.add_goal(terms, native(vec![Mode::Operand]), &[pragma.operand], goal.span);
                }
                callees.next().expect("each call has a callee")
            }
            Action::Conditional(..) | Action::Update(_) => native(vec![Mode::Any; arguments.len()]),
        };
        self.add_goal(terms, callee, &arguments, goal.span);
    }

    fn add_goal(&mut self, terms: &Terms, callee: Callee, arguments: &[Term], span: Span) {
        let (goal, clause) = (self.graph.goals.len(), self.graph.clauses.len());
        if let Callee::Predicate(callee) = callee {
            self.graph.predicates[callee].calls.push(goal);
        }
        let lower = |(index, &term)| self.term(terms, term, Place::Argument { goal, index });
        let arguments = arguments.iter().enumerate().map(lower).collect();
        self.graph.goals.push(Goal { clause, span, callee, arguments });
    }

    /// Adds the nodes of a term, and gives the first.
    fn term(&mut self, terms: &Terms, root: Term, place: Place) -> usize {
        let (first, mut stack) = (self.graph.nodes.len(), vec![(root, place, false)]);
        while let Some((term, place, is_in_ground)) = stack.pop() {
            let is_ground = terms.is_ground(term);
            let is_data =
                is_ground && !is_in_ground && terms.has_more_nodes_than(term, LARGEST_GROUND);
            let kind = if is_data { Kind::Data } else { self.kind(terms, term) };
            let (parent, elements) =
                (self.graph.nodes.len(), if is_data { &[] } else { terms.elements(term) });
            let span = terms.span(term);
            self.graph.nodes.push(Node { kind, span, place, end: parent + 1, is_printed: false });
            for (index, &element) in elements.iter().enumerate().rev() {
                let step = match kind {
                    Kind::Functor(functor) => {
                        Step::field(self.graph.functors[functor].first_field + index)
                    }
                    _ if index == 0 => Step::HEAD,
                    _ => Step::TAIL,
                };
                stack.push((element, Place::Element { parent, index, step }, is_ground));
            }
        }
        let nodes = &mut self.graph.nodes;
        for node in (first..nodes.len()).rev() {
            if let Place::Element { parent, .. } = nodes[node].place {
                nodes[parent].end = nodes[parent].end.max(nodes[node].end);
            }
        }
        first
    }

    fn kind(&mut self, terms: &Terms, term: Term) -> Kind {
        if let Some(name) = terms.variable(term) {
            return Kind::Variable(self.variable(terms, name));
        }
        let (name, arity) = match terms.principal(term) {
            Some(LiteralNode::Cons) => return Kind::Cons,
            Some(LiteralNode::Integer(value)) => return Kind::Integer(value),
            Some(LiteralNode::Atom(name)) => (name, 0),
            Some(LiteralNode::Functor(name, arity)) => (name, arity),
            Some(LiteralNode::Vector(length)) => ("{}".into(), length),
            Some(LiteralNode::Predicate(name)) => {
                self.quoted.push(PredicateName::clone(&name));
                return Kind::OtherConstant;
            }
            _ => return Kind::OtherConstant,
        };
        Kind::Functor(*self.functors.entry((name.clone(), arity)).or_insert_with(|| {
            self.graph.functors.push(Functor { name, arity, first_field: self.field_count });
            self.field_count += arity as usize;
            self.graph.functors.len() - 1
        }))
    }

    fn variable(&mut self, terms: &Terms, variable: term::Variable) -> usize {
        *self.variables.entry(variable).or_insert_with(|| {
            let (clause, name) = (self.graph.clauses.len(), terms.variable_name(variable).cloned());
            self.graph.variables.push(Variable { clause, name, ..Variable::default() });
            self.graph.variables.len() - 1
        })
    }
}

/// What is known part of the way through one alternative of a guard.
struct Guard<'a> {
    in_head: &'a FxHashSet<usize>,
    /// The variables of the patterns so far.
    defined: FxHashSet<usize>,
    /// The variables that it waits for, and whether each is sure to be bound after that. Two
    /// unbound variables are equal if they are the same.
    waits: FxHashMap<usize, (Test, bool)>,
    matches: Vec<(usize, usize)>,
}

impl Guard<'_> {
    fn knows(&self, variable: usize) -> bool {
        self.in_head.contains(&variable) || self.defined.contains(&variable)
    }

    fn wait(&mut self, variable: usize, test: Test, is_bound: bool) {
        self.waits.entry(variable).or_insert((test, is_bound)).1 |= is_bound;
    }
}
