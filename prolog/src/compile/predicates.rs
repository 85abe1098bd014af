//! The predicates of a translation: the program's, the library's, and those that the compiler makes.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::closures::{Closures, substituted};
use super::expansion::Expander;
use super::goals::{
    Clause, Goal, PredicateId, and, call, comparison, function, machine, type_test,
};
use super::purity::Purity;
use crate::program::{Definition, Program};
use crate::term::{Name, Term, Var};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    Program,
    Library,
}

/// A clause whose body is still a term. A `!` in it is its own.
#[derive(Clone)]
pub struct Draft {
    pub head: Vec<Term>,
    pub body: Term,
    pub variables: Var,
}

pub struct Predicate {
    /// For people who read the translation.
    pub label: String,
    pub scope: Scope,
    pub drafts: Vec<Draft>,
    clauses: Option<Rc<[Clause]>>,
}

pub struct Predicates<'a> {
    pub program: &'a Program,
    /// The definitions before any goal was lifted out of them.
    as_written: &'a [Definition],
    library: &'a Program,
    pub purity: Purity,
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

/// A clause that `is_guarded` has a bar, even if its text has none.
fn with_bar(is_guarded: bool, body: &Term) -> Term {
    if is_guarded && !matches!(body.form(), Some(("|", [_, _]))) {
        Term::new("|", [Term::atom("true"), body.clone()])
    } else {
        body.clone()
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

    pub fn add(&mut self, label: String, scope: Scope, drafts: Vec<Draft>) -> PredicateId {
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

    pub fn find_in(&mut self, scope: Scope, name: &str, arity: usize) -> Option<PredicateId> {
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
    pub fn call(&mut self, id: PredicateId, name: &str, arguments: &[Term]) -> Goal {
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
                .flat_map(|each| each.clauses.iter().map(move |clause| (each.is_guarded, clause)))
                .map(|(is_guarded, each)| {
                    fact([each.head.clone(), with_bar(is_guarded, &each.body)], each.variables)
                })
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
