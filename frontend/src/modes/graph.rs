//! A program as the check of modes sees it: flat terms, and variables that know their uses.

use std::collections::VecDeque;
use std::ops::Range;

use kl1_syntax::Span;
use kl1b::{Name, PredicateName};

use super::Mode;
use super::paths::{Paths, Step};

#[derive(Default)]
pub struct Graph {
    pub predicates: Vec<Predicate>,
    pub clauses: Vec<Clause>,
    pub goals: Vec<Goal>,
    pub variables: Vec<Variable>,
    /// Each term is followed by its elements.
    pub nodes: Vec<Node>,
    pub functors: Vec<Functor>,
    pub parameter_count: usize,
}

pub struct Predicate {
    pub name: PredicateName,
    /// The index of its source, unless it is the library's or the entry's.
    pub source: Option<usize>,
    pub span: Span,
    /// Its clauses are the branches of a conditional.
    pub is_conditional: bool,
    /// Something outside the program may call it, with any arguments.
    pub is_open: bool,
    /// It has `alternatively`, so it may well be given a variable that is never bound.
    pub polls: bool,
    pub parameters: Range<usize>,
    pub clauses: Range<usize>,
    /// The goals that call it.
    pub calls: Vec<usize>,
}

pub struct Clause {
    pub predicate: usize,
    pub span: Span,
    pub head: Vec<usize>,
    /// Each variable that the guard matches and its pattern, after the match that defines it.
    pub matches: Vec<(usize, usize)>,
    /// The nodes of the head and of those patterns.
    pub patterns: Range<usize>,
    /// The nodes of the goals.
    pub body: Range<usize>,
    pub goals: Range<usize>,
    pub variables: Range<usize>,
}

pub struct Goal {
    pub clause: usize,
    pub span: Span,
    pub callee: Callee,
    pub arguments: Vec<usize>,
}

pub enum Callee {
    Unify,
    Predicate(usize),
    Native { modes: Vec<Mode>, halts: bool },
}

pub struct Functor {
    pub name: Name,
    pub arity: u32,
    /// The number of its first field among those of all functors.
    pub first_field: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Variable(usize),
    Cons,
    /// An atom, a functor structure or a vector.
    Functor(usize),
    Integer(i64),
    OtherConstant,
    /// A structure without variables that is too large to be worth its nodes.
    Data,
}

pub struct Node {
    pub kind: Kind,
    pub span: Span,
    pub place: Place,
    /// The node after its last element.
    pub end: usize,
    /// It is inside a message that an output stream prints.
    pub is_printed: bool,
}

/// What a node is a part of.
#[derive(Clone, Copy)]
pub enum Place {
    /// It is an argument of a head, or a pattern in a guard.
    Pattern,
    Argument {
        goal: usize,
        index: usize,
    },
    Element {
        parent: usize,
        index: usize,
        step: Step,
    },
}

#[derive(Default)]
pub struct Variable {
    pub clause: usize,
    pub name: Option<Name>,
    /// It occurs in the head or the guard.
    pub is_passive: bool,
    /// Its occurrences in the body.
    pub uses: Vec<usize>,
    pub test: Option<Test>,
    /// The clause is chosen only once it is bound.
    pub is_bound: bool,
    /// The clause is chosen only if it is no list.
    pub is_no_list: bool,
    /// What is taken to be written before the body starts, whatever the callers do.
    pub assumed: Paths,
    /// What the body may write through another name that the guard has given to a part of it.
    pub aliased: Paths,
}

/// How the head or the guard waits for a variable.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Test {
    /// It occurs twice in the head.
    Repeated,
    /// This guard goal would bind it if it were in the body.
    Equated(Span),
    /// This guard goal or clause can only be meant to read it.
    Examined(Span),
}

impl Graph {
    pub fn variable_at(&self, node: usize) -> Option<usize> {
        match self.nodes[node].kind {
            Kind::Variable(variable) => Some(variable),
            _ => None,
        }
    }

    /// The variables in the term at `node`, once for each occurrence.
    pub fn variables_in(&self, node: usize) -> impl Iterator<Item = usize> {
        (node..self.nodes[node].end).filter_map(|node| self.variable_at(node))
    }

    /// What follows the last cell of the list at `node`, or the node itself if it is no list.
    pub fn end_of_list(&self, mut node: usize) -> usize {
        while self.nodes[node].kind == Kind::Cons {
            node = self.nodes[node + 1].end;
        }
        node
    }

    /// The goal and the predicate that `node` is a whole argument of, and its position.
    pub fn passed_to(&self, node: usize) -> Option<(usize, &Predicate, usize)> {
        let Place::Argument { goal, index } = self.nodes[node].place else { return None };
        let Callee::Predicate(callee) = self.goals[goal].callee else { return None };
        Some((goal, &self.predicates[callee], index))
    }

    /// The parameter that `node` is the argument for.
    pub fn parameter_of(&self, node: usize) -> Option<usize> {
        self.passed_to(node).map(|(_, callee, index)| callee.parameters.start + index)
    }

    /// The other side, if `node` is one side of a unification in a body.
    pub fn unified_with(&self, node: usize) -> Option<usize> {
        let Place::Argument { goal, index } = self.nodes[node].place else { return None };
        let goal = &self.goals[goal];
        matches!(goal.callee, Callee::Unify).then(|| goal.arguments[1 - index])
    }

    /// The mode of `node`, if it is a whole argument of a native.
    pub fn native_mode(&self, node: usize) -> Option<Mode> {
        let Place::Argument { goal, index } = self.nodes[node].place else { return None };
        let Callee::Native { modes, .. } = &self.goals[goal].callee else { return None };
        Some(modes[index])
    }

    /// The number of the field that `node` is, if it is an element of a functor structure.
    pub fn field_of(&self, node: usize) -> Option<usize> {
        let Place::Element { parent, index, .. } = self.nodes[node].place else { return None };
        let Kind::Functor(functor) = self.nodes[parent].kind else { return None };
        Some(self.functors[functor].first_field + index)
    }

    pub fn owner(&self, clause: usize) -> &Predicate {
        &self.predicates[self.clauses[clause].predicate]
    }

    pub fn size(&self, clause: usize) -> usize {
        let clause = &self.clauses[clause];
        1 + clause.patterns.len() + clause.body.len() + clause.goals.len() + clause.variables.len()
    }
}

/// The steps that the check may still take, which keeps it linear on any program.
pub struct Effort(usize);

impl Effort {
    pub fn for_graph(graph: &Graph) -> Self {
        let size: usize = (0..graph.clauses.len()).map(|clause| graph.size(clause)).sum();
        Self(1_000_000 + 100 * size)
    }

    /// Gives `None` if there are not that many steps left.
    pub fn spend(&mut self, steps: usize) -> Option<()> {
        self.0 = self.0.saturating_sub(steps);
        (self.0 > 0).then_some(())
    }
}

/// The clauses that have to be looked at again, each at most once. At first it has all.
pub struct Agenda {
    queue: VecDeque<usize>,
    is_queued: Vec<bool>,
}

impl Agenda {
    pub fn new(graph: &Graph) -> Self {
        let count = graph.clauses.len();
        Self { queue: (0..count).collect(), is_queued: vec![true; count] }
    }

    pub fn add(&mut self, clause: usize) {
        if !std::mem::replace(&mut self.is_queued[clause], true) {
            self.queue.push_back(clause);
        }
    }

    pub fn add_callers(&mut self, graph: &Graph, callee: &Predicate) {
        callee.calls.iter().for_each(|&goal| self.add(graph.goals[goal].clause));
    }

    pub fn take(&mut self) -> Option<usize> {
        let clause = self.queue.pop_front()?;
        self.is_queued[clause] = false;
        Some(clause)
    }
}
