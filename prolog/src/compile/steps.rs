//! A clause in one mode, as steps on variables that are assigned once.
//!
//! A variable of the source gets a place in the store only if it has to be passed on unbound. Until then,
//! unifying it just notes what it stands for, and that term is built when it is first needed.

use std::collections::BTreeSet;
use std::rc::Rc;

use kl1b::Comparison;
use rustc_hash::FxHashMap;

use super::goals::{Clause, Goal, PredicateId, kinds};
use crate::term::{NIL, Name, RESERVED, Term, Var};

/// For each argument, whether it is an output.
pub type Mode = Rc<[bool]>;

/// A larger pattern is built and unified, since the code to match it grows with the square of its depth.
const LARGEST_PATTERN: u32 = 24;

pub enum Step {
    /// Takes `subject` apart as `shape`, whose arguments are new variables. If it is unbound, makes the
    /// variables `fresh`, binds it to `whole`, and goes on at step `end`.
    Match {
        subject: Var,
        shape: Term,
        whole: Term,
        fresh: Vec<Var>,
        end: usize,
    },
    Unify {
        left: Term,
        right: Term,
        checks_occurrence: bool,
    },
    Differ(Term, Term),
    /// Makes unbound variables.
    Fresh(Vec<Var>),
    Let(Var, Term),
    Is(Var, Term),
    Compare(Comparison, Term, Term),
    Order(Comparison, Term, Term),
    Type(u8, Var),
    Cut(Term),
    Function(Var, Term),
    Machine(Name, Term),
    /// A `callee` of `None` is chosen by its input. The outputs of a last call are the clause's own.
    Call {
        callee: Option<(PredicateId, Mode)>,
        inputs: Vec<Term>,
        outputs: Vec<Var>,
        is_last: bool,
    },
    Return(Vec<Term>),
    Fail,
}

/// The inputs are the first variables, and `level` is the next.
pub struct Steps {
    pub steps: Vec<Step>,
    pub level: Var,
    /// The variables that each step needs, itself or for those after it.
    pub live: Vec<BTreeSet<Var>>,
    /// The first step that is no test: those before it can be tried without noting a choice.
    pub neck: usize,
    /// How many goals of the body lie before the neck, or `None` if not even the head does.
    pub tested_goals: Option<usize>,
}

impl Steps {
    /// Whether a clause that has passed its tests notes its choice at `step`. One that can only fail notes none.
    pub fn commits_at(&self, step: usize) -> bool {
        step == self.neck && !matches!(self.steps[step], Step::Fail)
    }
}

impl Step {
    fn is_test(&self) -> bool {
        use Step::*;
        matches!(
            self,
            Match { .. }
                | Unify { .. }
                | Differ(..)
                | Let(..)
                | Is(..)
                | Compare(..)
                | Order(..)
                | Type(..)
        )
    }

    /// The terms that it reads, and the variables that it assigns.
    fn operands(&self) -> (Vec<Term>, Vec<Var>) {
        use Step::*;
        match self {
            Match { subject, shape, .. } => (vec![Term::Var(*subject)], shape.variables()),
            Unify { left, right, .. }
            | Differ(left, right)
            | Compare(_, left, right)
            | Order(_, left, right) => (vec![left.clone(), right.clone()], Vec::new()),
            Fresh(variables) => (Vec::new(), variables.clone()),
            Let(result, term) | Is(result, term) | Function(result, term) => {
                (vec![term.clone()], vec![*result])
            }
            Type(_, subject) => (vec![Term::Var(*subject)], Vec::new()),
            Cut(term) | Machine(_, term) => (vec![term.clone()], Vec::new()),
            Call { inputs, outputs, .. } => (inputs.clone(), outputs.clone()),
            Return(results) => (results.clone(), Vec::new()),
            Fail => (Vec::new(), Vec::new()),
        }
    }
}

/// What a variable of the source stands for, unless nothing has seen it yet.
#[derive(Clone)]
enum Binding {
    /// A variable of the steps.
    Known(Var),
    /// A term of the source that has not been built.
    Pending(Term),
}

struct Lowering<'a> {
    bindings: FxHashMap<Var, Binding>,
    steps: Vec<Step>,
    variables: Var,
    /// Source variables from here down stand for terms that the source has no name for.
    unnamed: Var,
    /// Tells whether a predicate may be compiled for a mode.
    allows: &'a mut dyn FnMut(PredicateId, &Mode) -> bool,
}

pub fn lower(
    clause: &Clause,
    mode: &Mode,
    allows: &mut dyn FnMut(PredicateId, &Mode) -> bool,
) -> Steps {
    let arguments = |outputs| {
        clause
            .head
            .iter()
            .zip(&**mode)
            .filter(move |&(_, &is_output)| is_output == outputs)
            .map(|pair| pair.0)
    };
    let level = arguments(false).count() as Var;
    let bindings = FxHashMap::from_iter([(clause.level, Binding::Known(level))]);
    let mut lowering =
        Lowering { bindings, steps: Vec::new(), variables: level + 1, unnamed: Var::MAX, allows };
    let mut inputs: Vec<(Var, &Term)> = (0..).zip(arguments(false)).collect();
    inputs.sort_by_key(|(_, pattern)| !matches!(pattern, Term::Var(_)));
    inputs.into_iter().for_each(|(input, pattern)| lowering.unify_result(input, pattern));

    let results: Vec<Term> = arguments(true).cloned().collect();
    let mut ends = vec![lowering.steps.len()];
    for (index, goal) in clause.goals.iter().enumerate() {
        lowering.goal(goal, (index + 1 == clause.goals.len()).then_some(&results));
        ends.push(lowering.steps.len());
    }
    let results = results.iter().map(|result| lowering.value(result)).collect();
    let mut steps = lowering.steps;
    steps.push(Step::Return(results));
    let ending = |step: &Step| {
        matches!(step, Step::Fail | Step::Return(_) | Step::Call { is_last: true, .. })
    };
    steps.truncate(1 + steps.iter().position(ending).unwrap_or(0));

    let mut live = vec![BTreeSet::new(); steps.len() + 1];
    for (index, step) in steps.iter().enumerate().rev() {
        let (mut needed, (read, assigned)) = (live[index + 1].clone(), step.operands());
        if let Step::Match { whole, fresh, .. } = step {
            needed
                .extend(whole.variables().into_iter().filter(|variable| !fresh.contains(variable)));
        }
        assigned.iter().for_each(|variable| _ = needed.remove(variable));
        read.iter()
            .for_each(|term| term.each_variable(&mut |variable| _ = needed.insert(variable)));
        live[index] = needed;
    }
    let reads_level =
        |step: &Step| step.operands().0.iter().any(|term| term.variables().contains(&level));
    let neck = steps.iter().take_while(|step| step.is_test() && !reads_level(step)).count();
    let tested_goals = ends.iter().take_while(|&&end| end <= neck).count().checked_sub(1);
    Steps { steps, level, live, neck, tested_goals }
}

fn kind_of(term: &Term) -> u8 {
    match term {
        Term::Var(_) => kinds::VARIABLE,
        Term::Integer(_) => kinds::INTEGER,
        Term::Float(_) => kinds::FLOAT,
        Term::Atom(_) => kinds::ATOM,
        Term::String(_) => kinds::STRING,
        Term::Compound(_) => kinds::COMPOUND,
    }
}

impl Lowering<'_> {
    fn variable(&mut self) -> Var {
        self.variables += 1;
        self.variables - 1
    }

    /// Gives a source variable a new variable of the steps.
    fn assign(&mut self, source: Var) -> Var {
        let variable = self.variable();
        self.bindings.insert(source, Binding::Known(variable));
        variable
    }

    /// `term`, or what it stands for if that is another variable or is atomic.
    fn walk(&self, term: &Term) -> Term {
        match term {
            Term::Var(variable)
                if let Some(Binding::Pending(other)) = self.bindings.get(variable)
                    && !matches!(other, Term::Compound(_)) =>
            {
                self.walk(other)
            }
            _ => term.clone(),
        }
    }

    /// The source variable that `term` comes to, if nothing has seen that.
    fn unseen(&self, term: &Term) -> Option<Var> {
        match self.walk(term) {
            Term::Var(variable) if !self.bindings.contains_key(&variable) => Some(variable),
            _ => None,
        }
    }

    fn occurs(&self, wanted: Var, terms: &[Term]) -> bool {
        let (mut pending, mut seen): (Vec<Var>, BTreeSet<Var>) =
            (terms.iter().flat_map(Term::variables).collect(), BTreeSet::new());
        while let Some(variable) = pending.pop() {
            if let (true, Some(Binding::Pending(term))) =
                (seen.insert(variable), self.bindings.get(&variable))
            {
                pending.extend(term.variables());
            }
        }
        seen.contains(&wanted)
    }

    /// A source term in the variables of the steps, after any steps that this takes.
    fn value(&mut self, term: &Term) -> Term {
        let term = self.walk(term);
        let Term::Var(source) = term else {
            return if term.is_ground() { term } else { term.map(|argument| self.value(argument)) };
        };
        Term::Var(match self.bindings.get(&source).cloned() {
            Some(Binding::Known(variable)) => variable,
            Some(Binding::Pending(compound)) => {
                let (built, variable) = (self.value(&compound), self.assign(source));
                self.steps.push(Step::Let(variable, built));
                variable
            }
            None => {
                let variable = self.assign(source);
                match self.steps.last_mut() {
                    Some(Step::Fresh(variables)) => variables.push(variable),
                    _ => self.steps.push(Step::Fresh(vec![variable])),
                }
                variable
            }
        })
    }

    /// Unifies a variable of the steps with a source term.
    fn unify_result(&mut self, result: Var, term: &Term) {
        self.unnamed -= 1;
        self.bindings.insert(self.unnamed, Binding::Known(result));
        self.unify(term, &Term::Var(self.unnamed));
    }

    fn unify(&mut self, left: &Term, right: &Term) {
        let (left, right) = (self.walk(left), self.walk(right));
        for (one, other) in [(&left, &right), (&right, &left)] {
            if let Some(variable) = self
                .unseen(one)
                .filter(|&variable| !self.occurs(variable, std::slice::from_ref(other)))
            {
                self.bindings.insert(variable, Binding::Pending(other.clone()));
                return;
            }
        }
        match (&left, &right) {
            (Term::Var(one), Term::Var(other)) if one == other => {}
            (Term::Var(_), Term::Var(_)) => self.unify_whole(&left, &right),
            (subject @ Term::Var(_), pattern) | (pattern, subject @ Term::Var(_))
                if pattern.size() <= LARGEST_PATTERN =>
            {
                let Term::Var(subject) = self.value(subject) else {
                    unreachable!("a walk ends at no atomic binding")
                };
                for variable in pattern.variables().into_iter().map(Term::Var) {
                    if self.unseen(&variable).is_none() {
                        self.value(&variable);
                    }
                }
                self.take_apart(subject, pattern);
            }
            (Term::Var(_), _) | (_, Term::Var(_)) => self.unify_whole(&left, &right),
            (Term::Compound(one), Term::Compound(other))
                if one.name == other.name && one.arguments.len() == other.arguments.len() =>
            {
                one.arguments
                    .iter()
                    .zip(&other.arguments)
                    .for_each(|(one, other)| self.unify(one, other))
            }
            (Term::Float(one), Term::Float(other)) if one.to_bits() != other.to_bits() => {
                self.steps.push(Step::Fail)
            }
            _ if left == right => {}
            _ => self.steps.push(Step::Fail),
        }
    }

    fn unify_whole(&mut self, left: &Term, right: &Term) {
        let (left, right) = (self.value(left), self.value(right));
        self.steps.push(Step::Unify { left, right, checks_occurrence: false });
    }

    /// Each variable of `pattern` is unseen, or has its value already.
    fn take_apart(&mut self, subject: Var, pattern: &Term) {
        let pattern = self.walk(pattern);
        if !matches!(pattern, Term::Integer(_) | Term::Atom(_) | Term::Compound(_)) {
            let right = self.value(&pattern);
            return self.steps.push(Step::Unify {
                left: Term::Var(subject),
                right,
                checks_occurrence: false,
            });
        }
        let unseen: BTreeSet<Var> = pattern
            .variables()
            .into_iter()
            .filter_map(|each| self.unseen(&Term::Var(each)))
            .collect();
        let mut inner = Vec::new();
        let shape = pattern.map(|argument| match self.unseen(argument) {
            Some(source) => Term::Var(self.assign(source)),
            None => Term::Var(inner.push_mut((self.variable(), argument.clone())).0),
        });
        let at = self.steps.len();
        self.steps.push(Step::Fail);
        inner.into_iter().for_each(|(part, argument)| self.take_apart(part, &argument));
        let fresh = unseen
            .into_iter()
            .flat_map(|source| self.value(&Term::Var(source)).variables())
            .collect();
        self.steps[at] = Step::Match {
            subject,
            shape,
            whole: self.value(&pattern),
            fresh,
            end: self.steps.len(),
        };
    }

    /// `results` are the clause's outputs, if this is its last goal.
    fn call(&mut self, callee: PredicateId, arguments: &[Term], results: Option<&Vec<Term>>) {
        let mut candidates: Vec<Option<Var>> =
            arguments.iter().map(|argument| self.unseen(argument)).collect();
        for (index, candidate) in candidates.iter_mut().enumerate() {
            let others = [&arguments[..index], &arguments[index + 1..]].concat();
            // Returning what nobody wants would keep a frame for each turn of a loop.
            candidate.take_if(|&mut variable| {
                self.occurs(variable, &others)
                    || results.is_some_and(|all| !self.occurs(variable, all))
            });
        }
        let mut mode: Mode = candidates.iter().map(Option::is_some).collect();
        if !(self.allows)(callee, &mode) {
            (mode, candidates) = (vec![false; arguments.len()].into(), vec![None; arguments.len()]);
        }
        let inputs = arguments.iter().zip(&*mode).filter(|(_, is_output)| !**is_output);
        let inputs = inputs.map(|(argument, _)| self.value(argument)).collect();
        let sources: Vec<Var> = candidates.into_iter().flatten().collect();
        let is_last = results.is_some_and(|all| {
            all.iter().map(|each| self.unseen(each)).eq(sources.iter().copied().map(Some))
        });
        let outputs = sources.into_iter().map(|source| self.assign(source)).collect();
        self.steps.push(Step::Call { callee: Some((callee, mode)), inputs, outputs, is_last });
    }

    fn goal(&mut self, goal: &Goal, results: Option<&Vec<Term>>) {
        let step = match goal {
            Goal::Call(callee, arguments) => return self.call(*callee, arguments, results),
            Goal::Unify(left, right) => return self.unify(left, right),
            Goal::UnifyFinite(left, right) => {
                let is_new = |one, other: &Term| {
                    self.unseen(one)
                        .is_some_and(|variable| !self.occurs(variable, std::slice::from_ref(other)))
                };
                if is_new(left, right) || is_new(right, left) {
                    return self.unify(left, right);
                }
                Step::Unify {
                    left: self.value(left),
                    right: self.value(right),
                    checks_occurrence: true,
                }
            }
            Goal::Is(result, input) | Goal::Function(input, result) => {
                let (input, variable) = (self.value(input), self.variable());
                self.steps.push(if let Goal::Is(..) = goal {
                    Step::Is(variable, input)
                } else {
                    Step::Function(variable, input)
                });
                return self.unify_result(variable, result);
            }
            Goal::Lookup(rows, table, keys) => {
                let mut request = vec![self.value(table), Term::atom(NIL)];
                request.extend(keys.iter().map(|key| {
                    if self.unseen(key).is_some() { Term::atom(RESERVED) } else { self.value(key) }
                }));
                let variable = self.variable();
                self.steps.push(Step::Function(variable, Term::new("rows", request)));
                return self.unify_result(variable, rows);
            }
            Goal::Type(accepted, subject) => {
                let kind = match self.walk(subject) {
                    Term::Var(source) => match self.bindings.get(&source) {
                        Some(&Binding::Known(variable)) => {
                            return self.steps.push(Step::Type(*accepted, variable));
                        }
                        Some(Binding::Pending(_)) => kinds::COMPOUND,
                        None => kinds::VARIABLE,
                    },
                    other => kind_of(&other),
                };
                if accepted & kind != 0 {
                    return;
                }
                Step::Fail
            }
            Goal::Dispatch(goal) => {
                let is_last = results.is_some_and(Vec::is_empty);
                Step::Call {
                    callee: None,
                    inputs: vec![self.value(goal)],
                    outputs: Vec::new(),
                    is_last,
                }
            }
            Goal::Differ(left, right) => Step::Differ(self.value(left), self.value(right)),
            Goal::Compare(test, left, right) => {
                Step::Compare(*test, self.value(left), self.value(right))
            }
            Goal::Order(test, left, right) => {
                Step::Order(*test, self.value(left), self.value(right))
            }
            Goal::Cut(level) => Step::Cut(self.value(level)),
            Goal::Machine(name, argument) => Step::Machine(name.clone(), self.value(argument)),
            Goal::Fail => Step::Fail,
        };
        self.steps.push(step);
    }
}
