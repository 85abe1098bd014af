//! Clauses as sequences of goals. Each control construct becomes an auxiliary predicate.

use std::rc::Rc;

use kl1b::Comparison;
use rustc_hash::{FxHashMap, FxHashSet};

use super::closures::{Closures, substituted};
use super::purity::Purity;
use crate::dcg::Grammar;
use crate::program::{Definition, Program};
use crate::term::{NIL, Name, Term, Var};

pub type PredicateId = usize;

/// The kinds of term that a type test accepts, as a set of bits.
pub mod kinds {
    pub const VARIABLE: u8 = 1;
    pub const INTEGER: u8 = 2;
    pub const FLOAT: u8 = 4;
    pub const ATOM: u8 = 8;
    pub const STRING: u8 = 16;
    pub const COMPOUND: u8 = 32;
}

#[derive(Clone)]
pub enum Goal {
    Call(PredicateId, Vec<Term>),
    /// A call of a term that is known only at run time, and is no control construct.
    Dispatch(Term),
    Unify(Term, Term),
    UnifyFinite(Term, Term),
    Differ(Term, Term),
    Is(Term, Term),
    Compare(Comparison, Term, Term),
    Order(Comparison, Term, Term),
    Type(u8, Term),
    /// Drops the choices that are deeper than this term, an integer.
    Cut(Term),
    /// Unifies the second term with what a native makes of the first, or fails.
    Function(Term, Term),
    /// Unifies the first term with the rows of a table that may match these arguments.
    Lookup(Term, Term, Vec<Term>),
    /// A predicate of `machine.kl1`, which gets the term and the state of the search.
    Machine(Name, Term),
    Fail,
}

pub struct Clause {
    pub head: Vec<Term>,
    pub goals: Vec<Goal>,
    /// The variable for the depth of the choices when its predicate was called. No later one is in use.
    pub level: Var,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Scope {
    Program,
    Library,
}

/// A clause whose body is still a term. A `!` in it is its own.
#[derive(Clone)]
struct Draft {
    head: Vec<Term>,
    body: Term,
    variables: Var,
}

pub struct Predicate {
    /// For people who read the translation.
    pub label: String,
    scope: Scope,
    drafts: Vec<Draft>,
    clauses: Option<Rc<[Clause]>>,
}

pub struct Predicates<'a> {
    program: &'a Program,
    /// The definitions before any goal was lifted out of them.
    as_written: &'a [Definition],
    library: &'a Program,
    purity: Purity,
    pub all: Vec<Predicate>,
    known: FxHashMap<(Name, usize, bool), PredicateId>,
    closures: Closures,
    /// The copies of predicates for the name and arity of a closure.
    specialised: FxHashMap<(PredicateId, Name, usize), PredicateId>,
    /// What a goal that is known only at run time may call.
    pub callable: Vec<(Name, usize)>,
}

/// What a run of the library may call without the program's naming it.
const ALWAYS_CALLABLE: [&str; 12] =
    [",", ";", "->", "\\+", "!", "|", "=", "true", "fail", "call", "phrase", "^"];

pub fn indicator(name: &str, arity: usize) -> Term {
    Term::new("/", [Term::atom(name), Term::Integer(arity as i64)])
}

fn comparison(name: &str) -> Option<Comparison> {
    Some(match name {
        "<" | "@<" => Comparison::Less,
        "=<" | "@=<" => Comparison::LessOrEqual,
        "=:=" | "==" => Comparison::Equal,
        "=\\=" | "\\==" => Comparison::NotEqual,
        ">=" | "@>=" => Comparison::GreaterOrEqual,
        ">" | "@>" => Comparison::Greater,
        _ => return None,
    })
}

fn type_test(name: &str) -> Option<u8> {
    use kinds::*;
    Some(match name {
        "var" => VARIABLE,
        "nonvar" => INTEGER | FLOAT | ATOM | STRING | COMPOUND,
        "integer" => INTEGER,
        "float" => FLOAT,
        "number" => INTEGER | FLOAT,
        "atom" => ATOM,
        "string" => STRING,
        "atomic" => INTEGER | FLOAT | ATOM | STRING,
        "compound" => COMPOUND,
        "callable" => ATOM | COMPOUND,
        _ => return None,
    })
}

/// `body` with `cut` for each `!` that belongs to its clause.
fn with_cut(body: &Term, cut: &Term) -> Term {
    match body.form() {
        Some(("!", [])) => cut.clone(),
        Some(("," | ";" | "|", [_, _])) => body.map(|part| with_cut(part, cut)),
        Some(("->", [condition, then])) => {
            Term::new("->", [condition.clone(), with_cut(then, cut)])
        }
        _ => body.clone(),
    }
}

/// An `instance` of `body`, with `call/1` around each goal that was a variable.
fn with_calls(body: &Term, instance: &Term) -> Term {
    match (body, body.form(), instance.arguments()) {
        (Term::Var(_), ..) => call(instance),
        (_, Some((name @ ("," | ";" | "|" | "->"), [left, right])), [one, other]) => {
            Term::new(name, [with_calls(left, one), with_calls(right, other)])
        }
        _ => instance.clone(),
    }
}

fn is_table(definition: &Definition) -> bool {
    /// Fewer facts than this are quicker as code.
    const LEAST_ROWS: usize = 16;
    let is_row = |clause: &crate::program::Clause| {
        clause.head.is_ground() && clause.body.form() == Some(("true", &[]))
    };
    definition.arity > 0
        && definition.clauses.len() >= LEAST_ROWS
        && definition.clauses.iter().all(is_row)
}

fn has_cut(body: &Term) -> bool {
    match body.form() {
        Some(("!", [])) => true,
        Some(("," | ";" | "|", both @ [_, _])) => both.iter().any(has_cut),
        Some(("->", [_, then])) => has_cut(then),
        _ => false,
    }
}

/// Whether `goal` can stand in a body as it is: it has no cut, and no part that has to be looked at when it is called.
fn is_plain(goal: &Term) -> bool {
    match goal.form() {
        Some(("," | ";" | "|" | "->", both @ [_, _])) => both.iter().all(is_plain),
        form => form.is_some(),
    }
}

fn call(goal: &Term) -> Term {
    Term::new("call", [goal.clone()])
}

fn function(request: Term, result: Term) -> Term {
    Term::new("$fn", [request, result])
}

fn machine(name: &str, argument: Term) -> Term {
    Term::new("$machine", [Term::atom(name), argument])
}

fn and(goals: impl Into<Vec<Term>>) -> Term {
    Term::all(goals.into().into_iter())
}

/// The bodies of the clauses that a disjunction or a conditional comes to.
fn branches(mut body: &Term) -> Vec<Term> {
    let branch = |branch: &Term| match branch.form() {
        Some(("->", [condition, then])) => and([call(condition), Term::atom("!"), then.clone()]),
        _ => branch.clone(),
    };
    let mut all = Vec::new();
    while let Some((";" | "|", [first, rest])) = body.form() {
        all.push(branch(first));
        body = rest;
    }
    all.push(branch(body));
    all
}

impl<'a> Predicates<'a> {
    pub fn new(program: &'a Program, as_written: &'a [Definition], library: &'a Program) -> Self {
        Self {
            program,
            library,
            all: Vec::new(),
            known: FxHashMap::default(),
            as_written,
            purity: Purity::default(),
            closures: Closures::default(),
            specialised: FxHashMap::default(),
            callable: Vec::new(),
        }
    }

    fn add(&mut self, label: String, scope: Scope, drafts: Vec<Draft>) -> PredicateId {
        self.all.push(Predicate { label, scope, drafts, clauses: None });
        self.all.len() - 1
    }

    /// Adds a predicate of one clause, and gives the goal that calls it.
    pub fn add_entry(&mut self, head: &[Term], body: Term, variables: Var) -> Term {
        let id = self.add(
            "entry".into(),
            Scope::Program,
            vec![Draft { head: head.to_vec(), body, variables }],
        );
        Term::new("$entry", [&[Term::Integer(id as i64)], head].concat())
    }

    /// Lets every predicate of the program be called at run time, and those of the library that are `wanted`.
    pub fn set_callable(&mut self, is_wanted: impl Fn(&str) -> bool) {
        let is_offered = |each: &&Definition| {
            !each.name.starts_with('$')
                && self.program.find(&each.name, each.arity).is_none()
                && (is_wanted(&each.name) || ALWAYS_CALLABLE.contains(&&*each.name))
        };
        let all = self
            .program
            .definitions
            .iter()
            .chain(self.library.definitions.iter().filter(is_offered));
        self.callable = all.map(|each| (each.name.clone(), each.arity)).collect();
    }

    /// The predicate that a goal of the program names.
    pub fn find(&mut self, name: &str, arity: usize) -> Option<PredicateId> {
        self.find_in(Scope::Program, name, arity)
    }

    fn find_in(&mut self, scope: Scope, name: &str, arity: usize) -> Option<PredicateId> {
        if scope == Scope::Library && matches!((name, arity), ("$clause" | "$defined", 2)) {
            return Some(self.reflection(name));
        }
        let own = self.program.find(name, arity).filter(|_| scope == Scope::Program);
        let (definition, scope) = match own {
            Some(definition) => (definition, Scope::Program),
            None => (self.library.find(name, arity)?, Scope::Library),
        };
        let key = (definition.name.clone(), arity, own.is_some());
        if let Some(&id) = self.known.get(&key) {
            return Some(id);
        }
        let label = format!("{name}/{arity}");
        let drafts = match definition.is_guarded {
            true => self.guarded(definition, &label),
            false if is_table(definition) => vec![self.table(definition, &label)],
            false => (definition.clauses.iter())
                .map(|each| Draft {
                    head: each.head.arguments().to_vec(),
                    body: each.body.clone(),
                    variables: each.variables,
                })
                .collect(),
        };
        let id = self.add(label, scope, drafts);
        self.known.insert(key, id);
        Some(id)
    }

    /// A call of `id`, which is `name`. If it is given a closure, this is of a copy that takes the closure's arguments in its place.
    fn call(&mut self, id: PredicateId, name: &str, arguments: &[Term]) -> Goal {
        let (scope, plain) = (self.all[id].scope, Goal::Call(id, arguments.to_vec()));
        let program = (scope == Scope::Program).then_some(self.program);
        let Some(definition) = program.unwrap_or(self.library).find(name, arguments.len()) else {
            return plain;
        };
        let Some(position) = self.closures.position(definition, program, self.library) else {
            return plain;
        };
        let Some((closure, held)) = arguments[position].form() else { return plain };
        let spread =
            |all: &[Term], held: &[Term]| [&all[..position], &all[position + 1..], held].concat();
        let key = (id, closure.into(), held.len());
        if !self.specialised.contains_key(&key) {
            let draft = |clause: &crate::program::Clause| {
                let variables = clause.variables + held.len() as Var;
                let held: Vec<Term> = (clause.variables..variables).map(Term::Var).collect();
                let [variable] = clause.head.arguments()[position].variables()[..] else {
                    unreachable!("each clause has a variable there")
                };
                let [head, body] = [&clause.head, &clause.body]
                    .map(|term| substituted(term, variable, &Term::new(closure, held.clone())));
                // A closure that is itself a goal of the body stays opaque to cuts.
                Draft {
                    head: spread(head.arguments(), &held),
                    body: with_calls(&clause.body, &body),
                    variables,
                }
            };
            let copy = self.add(
                format!("{name}/{} of {closure}", arguments.len()),
                scope,
                definition.clauses.iter().map(draft).collect(),
            );
            self.specialised.insert(key.clone(), copy);
        }
        Goal::Call(self.specialised[&key], spread(arguments, held))
    }

    /// The facts `'$clause'(Head, Body)` or `'$defined'(Name, Arity)` of the program.
    fn reflection(&mut self, name: &str) -> PredicateId {
        if let Some(&id) = self.known.get(&(name.into(), 2, false)) {
            return id;
        }
        let fact = |head: [Term; 2], variables| Draft {
            head: head.into(),
            body: Term::atom("true"),
            variables,
        };
        let definitions = self.as_written.iter();
        let drafts = match name {
            "$clause" => definitions
                .flat_map(|each| &each.clauses)
                .map(|each| fact([each.head.clone(), each.body.clone()], each.variables))
                .collect(),
            _ => (definitions.filter(|each| !each.clauses.is_empty()))
                .map(|each| {
                    fact([Term::Atom(each.name.clone()), Term::Integer(each.arity as i64)], 0)
                })
                .collect(),
        };
        let id = self.add(format!("{name}/2"), Scope::Library, drafts);
        *self.known.entry((name.into(), 2, false)).or_insert(id)
    }

    /// The one clause that stands for many ground facts.
    fn table(&mut self, definition: &Definition, label: &str) -> Draft {
        let rows = definition
            .clauses
            .iter()
            .map(|clause| Term::new("row", clause.head.arguments()))
            .collect();
        let data =
            Draft { head: vec![crate::table::table(rows)], body: Term::atom("true"), variables: 0 };
        let (data, arity) = (
            self.add(format!("{label} table"), Scope::Library, vec![data]),
            definition.arity as Var,
        );
        let (head, [table, rows, row]) = (
            (0..arity).map(Term::Var).collect::<Vec<_>>(),
            [0, 1, 2].map(|offset| Term::Var(arity + offset)),
        );
        let body = and([
            Term::new("$entry", [Term::Integer(data as i64), table.clone()]),
            Term::new("$lookup", [&[rows.clone(), table], &head[..]].concat()),
            Term::new("$row", [rows, row.clone()]),
            Term::new("=", [row, Term::new("row", head.clone())]),
        ]);
        Draft { head, body, variables: arity + 3 }
    }

    /// Guards that are only tests are tried in turn. Others race, since one of them may never end.
    fn guarded(&mut self, definition: &Definition, label: &str) -> Vec<Draft> {
        let parts = |body: &Term| match body.form() {
            Some(("|", [guard, body])) => (guard.clone(), body.clone()),
            _ => (Term::atom("true"), body.clone()),
        };
        fn only_tests(guard: &Term) -> bool {
            match guard.form() {
                Some((",", both @ [_, _])) => both.iter().all(only_tests),
                form => form.is_some_and(|(name, arguments)| {
                    comparison(name).is_some()
                        || type_test(name).is_some()
                        || matches!((name, arguments.len()), ("true", 0) | ("=" | "\\=" | "is", 2))
                }),
            }
        }
        let races = !definition.clauses.iter().all(|each| only_tests(&parts(&each.body).0));
        let draft = |(index, clause): (i64, &crate::program::Clause)| {
            let ((guard, body), level) = (parts(&clause.body), Term::Var(clause.variables));
            let (extra, commit) = match races {
                true => (vec![Term::Integer(index), level.clone()], Term::new("$cut", [level])),
                false => (Vec::new(), Term::atom("!")),
            };
            let head = [&extra, clause.head.arguments()].concat();
            Draft { head, body: and([call(&guard), commit, body]), variables: clause.variables + 1 }
        };
        let drafts: Vec<Draft> = (1..).zip(&definition.clauses).map(draft).collect();
        if !races {
            return drafts;
        }
        let (count, arity) = (Term::Integer(drafts.len() as i64), definition.arity as Var);
        let (head, [index, level]) =
            ((0..arity).map(Term::Var).collect::<Vec<_>>(), [arity, arity + 1].map(Term::Var));
        let racer =
            Term::Integer(self.add(format!("{label} guard"), Scope::Program, drafts) as i64);
        let body = and([
            Term::new("$level", [level.clone()]),
            machine("race", count),
            function(Term::atom("racer"), index.clone()),
            Term::new("$entry", [&[racer, index, level], &head[..]].concat()),
        ]);
        vec![Draft { head, body, variables: arity + 2 }]
    }

    pub fn clauses(&mut self, id: PredicateId) -> Rc<[Clause]> {
        if self.all[id].clauses.is_none() {
            let drafts = std::mem::take(&mut self.all[id].drafts);
            self.all[id].clauses =
                Some(drafts.into_iter().map(|draft| Expander::expand(self, id, draft)).collect());
        }
        self.all[id].clauses.clone().unwrap_or_default()
    }
}

/// The expansion of one clause.
struct Expander<'p, 'a> {
    predicates: &'p mut Predicates<'a>,
    owner: PredicateId,
    scope: Scope,
    goals: Vec<Goal>,
    variables: Var,
    level: Term,
    /// How often each variable occurs in the clause, and those that have occurred so far.
    occurrences: FxHashMap<Var, u32>,
    seen: FxHashSet<Var>,
}

impl Expander<'_, '_> {
    fn expand(
        predicates: &mut Predicates,
        owner: PredicateId,
        Draft { head, body, variables }: Draft,
    ) -> Clause {
        let (level, mut occurrences) = (Term::Var(variables), FxHashMap::default());
        let body = with_cut(&body, &Term::new("$cut", [level.clone()]));
        for term in head.iter().chain([&body, &level]) {
            term.each_variable(&mut |variable| *occurrences.entry(variable).or_default() += 1);
        }
        let seen = head.iter().flat_map(Term::variables).chain([variables]).collect();
        let mut expander = Expander {
            scope: predicates.all[owner].scope,
            predicates,
            owner,
            goals: Vec::new(),
            variables: variables + 1,
            level,
            occurrences,
            seen,
        };
        expander.goal(&body);
        Clause { head, goals: expander.goals, level: variables }
    }

    fn variable(&mut self) -> Term {
        self.variables += 1;
        Term::Var(self.variables - 1)
    }

    /// Calls a new predicate with these `bodies`, which stands for `construct`. It gets the variables that
    /// occur elsewhere too, or if its bindings are `undone`, those that have occurred before.
    fn auxiliary(&mut self, construct: &Term, bodies: Vec<Term>, is_undone: bool) {
        let mut own: FxHashMap<Var, u32> = FxHashMap::default();
        construct.each_variable(&mut |variable| *own.entry(variable).or_default() += 1);
        let is_shared = |variable: &Var| {
            self.seen.contains(variable)
                || !is_undone
                    && self.occurrences.get(variable).is_none_or(|all| *all > own[variable])
        };
        let shared: Vec<Var> = construct.variables().into_iter().filter(is_shared).collect();
        self.seen.extend(&shared);
        let head: Vec<Term> = shared.into_iter().map(Term::Var).collect();
        let drafts = bodies.into_iter().map(|body| Draft {
            head: head.clone(),
            body,
            variables: self.variables,
        });
        let (owner, drafts) = (&self.predicates.all[self.owner].label, drafts.collect());
        let label = format!("{} branch", owner.trim_end_matches(" branch"));
        self.goals.push(Goal::Call(self.predicates.add(label, self.scope, drafts), head));
    }

    fn push(&mut self, term: &Term, goal: Goal) {
        term.each_variable(&mut |variable| _ = self.seen.insert(variable));
        self.goals.push(goal);
    }

    fn goal(&mut self, term: &Term) {
        let Some((name, arguments)) = term.form() else { return self.goal(&call(term)) };
        let is_own = self.scope == Scope::Program
            && self.predicates.program.find(name, arguments.len()).is_some();
        if !is_own && (self.control(term, name, arguments) || self.primitive(term, name, arguments))
        {
            return;
        }
        match self.predicates.find_in(self.scope, name, arguments.len()) {
            Some(_) if let Some(first) = self.earlier_search(term) => self.solve_once(term, first),
            Some(id) => {
                let call = self.predicates.call(id, name, arguments);
                self.push(term, call)
            }
            None => self.goal(&Term::new("$undefined", [indicator(name, arguments.len())])),
        }
    }

    /// The first call since the last cut, if `goal` is pure and has only variables that nothing before it has. It then has the same solutions for each of that call's.
    fn earlier_search(&mut self, goal: &Term) -> Option<usize> {
        let start = self
            .goals
            .iter()
            .rposition(|each| matches!(each, Goal::Cut(_)))
            .map_or(0, |cut| cut + 1);
        let first =
            (start..self.goals.len()).find(|&index| matches!(self.goals[index], Goal::Call(..)))?;
        let (variables, Predicates { purity, program, .. }) =
            (goal.variables(), &mut *self.predicates);
        let is_independent =
            !variables.is_empty() && variables.iter().all(|variable| !self.seen.contains(variable));
        (self.scope == Scope::Program && is_independent && purity.is_pure_search(program, goal))
            .then_some(first)
    }

    /// The second time that `goal` is reached, it is known to end. Its solutions are then kept, unless they are many, in a variable that is made before the call at `first`.
    fn solve_once(&mut self, goal: &Term, first: usize) {
        let [memo, state, kept, all] = [(); 4].map(|()| self.variable());
        // The goal's variables will occur more often than they did.
        goal.each_variable(&mut |variable| _ = self.occurrences.remove(&variable));
        let start = self.goals.len();
        self.goal(&Term::new("$new_memo", [memo.clone()]));
        self.goals[first..].rotate_left(start - first);
        let template =
            Term::new("v", goal.variables().into_iter().map(Term::Var).collect::<Vec<_>>());
        let enough = Term::new(
            ";",
            [
                Term::new(
                    "->",
                    [function(Term::atom("bag_is_long"), Term::atom(NIL)), Term::atom("!")],
                ),
                Term::atom("true"),
            ],
        );
        let renamed = goal
            .variables()
            .into_iter()
            .fold(Term::new("-", [template.clone(), goal.clone()]), |term, variable| {
                substituted(&term, variable, &self.variable())
            });
        renamed.each_variable(&mut |variable| _ = self.occurrences.insert(variable, 0));
        let [own_template, own_goal] = [0, 1].map(|index| renamed.arguments()[index].clone());
        let gather = Term::new("findall", [own_template, and([own_goal, enough]), all.clone()]);
        let is_second = Term::new("==", [state.clone(), Term::Integer(1)]);
        let recall = and([
            function(Term::new("recall", [memo.clone()]), state.clone()),
            Term::new(
                ";",
                [
                    Term::new(
                        "->",
                        [
                            is_second,
                            and([
                                gather,
                                function(Term::new("remember", [memo, all]), kept.clone()),
                            ]),
                        ],
                    ),
                    Term::new("=", [kept.clone(), state]),
                ],
            ),
        ]);
        self.goal(&recall);
        let replay = Term::new("$row", [kept.clone(), template]);
        self.goal(&Term::new(
            ";",
            [Term::new("->", [Term::new("integer", [kept]), goal.clone()]), replay],
        ));
    }

    /// Expands a control construct, and tells whether `term` is one.
    fn control(&mut self, term: &Term, name: &str, arguments: &[Term]) -> bool {
        let [cut, fail, succeed] = ["!", "fail", "true"].map(Term::atom);
        let negation = |goal: Term| Term::new("\\+", [goal]);
        match (name, arguments) {
            ("true", []) => {}
            (",", [_, _]) => arguments.iter().for_each(|goal| self.goal(goal)),
            (";" | "|" | "->", [_, _]) => self.auxiliary(term, branches(term), false),
            ("\\+" | "not", [goal]) => {
                self.auxiliary(term, vec![and([call(goal), cut, fail]), succeed], true)
            }
            ("forall", [each, test]) => {
                self.goal(&negation(and([call(each), negation(test.clone())])))
            }
            ("once", [goal]) => self.auxiliary(term, vec![and([call(goal), cut])], false),
            ("ignore", [goal]) => {
                self.auxiliary(term, vec![and([call(goal), cut]), succeed], false)
            }
            ("call", [goal]) if is_plain(goal) && has_cut(goal) => {
                self.auxiliary(term, vec![goal.clone()], false)
            }
            ("call", [goal]) if is_plain(goal) => self.goal(goal),
            ("call", [goal, more @ ..])
                if !more.is_empty()
                    && !matches!(goal.form(), Some((":", _)))
                    && let Some(goal) = goal.extended(more) =>
            {
                // The library has its closures from the program.
                let own = std::mem::replace(&mut self.scope, Scope::Program);
                self.goal(&call(&goal));
                self.scope = own;
            }
            ("phrase", [body, list, rest @ ..]) if rest.len() < 2 && body.form().is_some() => {
                let rest = rest.first().cloned().unwrap_or_else(|| Term::atom(NIL));
                let Some(goal) = Grammar(&mut self.variables).body(body, list, &rest) else {
                    return false;
                };
                // The lists may now occur more often than they did.
                goal.each_variable(&mut |variable| _ = self.occurrences.remove(&variable));
                self.goal(&call(&goal));
            }
            ("findall", [template, goal, list]) => {
                let [opened, added] = [(); 2].map(|()| self.variable());
                let search =
                    and([call(goal), function(Term::new("add", [template.clone()]), added), fail]);
                self.goal(&function(Term::atom("open_bag"), opened));
                self.auxiliary(
                    &Term::new("-", [template.clone(), goal.clone()]),
                    vec![search, succeed],
                    true,
                );
                self.goal(&function(Term::atom("close_bag"), list.clone()));
            }
            ("catch", [goal, catcher, recovery]) => {
                // The variable is bound while the goal has exited, and so is not being watched.
                let [exited, ball] = [(); 2].map(|()| self.variable());
                let attempt = and([
                    machine("enter_catch", exited.clone()),
                    call(goal),
                    machine("exit_catch", exited.clone()),
                ]);
                let catches = Term::new(
                    "->",
                    [Term::new("=", [ball.clone(), catcher.clone()]), call(recovery)],
                );
                let handler = and([
                    function(Term::atom("ball"), ball.clone()),
                    Term::new(";", [catches, Term::new("throw", [ball])]),
                ]);
                self.goal(&machine("pass", exited.clone()));
                self.auxiliary(
                    &Term::new("-", [exited, term.clone()]),
                    vec![attempt, handler],
                    false,
                );
            }
            _ => return false,
        }
        true
    }

    /// Adds a goal that is compiled in line, and tells whether `term` is one.
    fn primitive(&mut self, term: &Term, name: &str, arguments: &[Term]) -> bool {
        let goal = match (name, arguments.to_vec().as_slice()) {
            ("fail" | "false", []) => Goal::Fail,
            ("=", [left, right]) => Goal::Unify(left.clone(), right.clone()),
            ("\\=", [left, right]) => Goal::Differ(left.clone(), right.clone()),
            ("unify_with_occurs_check", [left, right]) => {
                Goal::UnifyFinite(left.clone(), right.clone())
            }
            ("is", [result, expression]) => Goal::Is(result.clone(), expression.clone()),
            (_, [left, right]) if let Some(test) = comparison(name) => {
                match name.starts_with('@') || name.ends_with("==") {
                    true => Goal::Order(test, left.clone(), right.clone()),
                    false => Goal::Compare(test, left.clone(), right.clone()),
                }
            }
            (_, [subject]) if let Some(kinds) = type_test(name) => {
                Goal::Type(kinds, subject.clone())
            }
            ("throw", [ball]) => Goal::Machine("throw".into(), ball.clone()),
            ("$cut", [level]) => Goal::Cut(level.clone()),
            ("$level", [level]) => Goal::Unify(level.clone(), self.level.clone()),
            ("$fn", [request, result]) => Goal::Function(request.clone(), result.clone()),
            ("$machine", [Term::Atom(name), argument]) if MACHINE_GOALS.contains(&&**name) => {
                Goal::Machine(name.clone(), argument.clone())
            }
            ("$lookup", [rows, table, keys @ ..]) => {
                Goal::Lookup(rows.clone(), table.clone(), keys.to_vec())
            }
            ("$dispatch", [goal]) => Goal::Dispatch(goal.clone()),
            ("$entry", [Term::Integer(id), rest @ ..]) if self.is_entry(*id, rest.len()) => {
                Goal::Call(*id as usize, rest.to_vec())
            }
            _ => return false,
        };
        self.push(term, goal);
        true
    }

    /// Whether there is a predicate with this number and arity that is yet to be expanded.
    fn is_entry(&self, id: i64, arity: usize) -> bool {
        let predicate = usize::try_from(id).ok().and_then(|id| self.predicates.all.get(id));
        predicate
            .and_then(|each| each.drafts.first())
            .is_some_and(|draft| draft.head.len() == arity)
    }
}

const MACHINE_GOALS: [&str; 6] = ["pass", "enter_catch", "exit_catch", "race", "answer", "finish"];
