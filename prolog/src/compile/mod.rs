//! From clauses to KL1.
//!
//! A search is one KL1 goal at a time, which carries its whole state as arguments:
//!
//! | Argument | Holds |
//! |---|---|
//! | `K` | The continuation: a *frame* with the variables that the rest of a clause needs, and that clause's `K` |
//! | `B` | The choices that are left, the newest first: `c(Depth, Alternative, N, T, Older)` |
//! | `S` | The *store*, a vector with the value of each variable `'$V'(Index)`, updated in place |
//! | `N` | The index of the next variable. From there on, the store is unbound |
//! | `T` | The *trail*: the variables that have been bound since the newest choice |
//!
//! Most terms have no variable, because a predicate is compiled once for each *mode* that it is called
//! in. An argument that is a variable which nothing else has seen is an *output*, whose term is returned.
//!
//! `expansion` resolves control constructs, `steps` lowers a clause in a mode, `choice` finds which clauses can
//! follow one another, and `emit` and `checks` write a small KL1 predicate for each step that can go two ways.

mod arithmetic;
mod checks;
mod choice;
mod closures;
mod emit;
mod expansion;
mod goals;
mod lifting;
mod output;
mod predicates;
mod purity;
mod steps;

use crate::program::{Clause, Program};
use crate::term::{NIL, Term};
use crate::{Entry, Translation};
use output::{Output, quoted, written};
use predicates::Predicates;

const MACHINE: &str =
    concat!(include_str!("../library/machine.kl1"), "\n", include_str!("../library/tasks.kl1"));

/// Calls of these can read a goal that names any predicate.
const READERS: [&str; 4] = ["term_to_atom", "atom_to_term", "term_string", "read_term_from_atom"];
/// A program that names one of these, or has a float, is compiled for floats too.
const FLOAT_MAKERS: [&str; 8] = ["float", "sqrt", "sin", "cos", "exp", "log", "pi", "atan"];

fn has_float(term: &Term) -> bool {
    matches!(term, Term::Float(_)) || term.arguments().iter().any(has_float)
}

/// Each goal of `clauses` run once, with its variables apart from the others'.
fn directives<'a>(
    clauses: impl Iterator<Item = &'a Clause>,
    predicates: &mut Predicates,
    wrapper: &str,
) -> Vec<Term> {
    let run = |clause: &Clause| {
        let shown = clause.body.form().map_or_else(
            || Term::atom("call"),
            |(name, arguments)| goals::indicator(name, arguments.len()),
        );
        let failure = Term::new(wrapper, [shown]);
        let goal = predicates.add_entry(&[], clause.body.clone(), clause.variables);
        Term::new(";", [Term::new("->", [goal, Term::atom("true")]), failure])
    };
    clauses.map(run).collect()
}

fn main_goal(program: &Program, predicates: &mut Predicates) -> Term {
    let mut goals = directives(program.directives.iter(), predicates, "$directive_failed");
    goals.extend(directives(program.initialization.iter(), predicates, "$goal_failed"));
    if program.initialization.is_empty() && program.find("main", 0).is_some() {
        let failure = Term::new("$goal_failed", [goals::indicator("main", 0)]);
        goals.push(Term::new(
            ";",
            [Term::new("->", [Term::atom("main"), Term::atom("true")]), failure],
        ));
    }
    Term::all(goals.into_iter())
}

pub fn translate(
    mut program: Program,
    entry: Entry<'_>,
    mut goal: Option<Clause>,
    module: &str,
) -> Translation {
    let as_written = program.definitions.clone();
    lifting::lift(&mut program, &mut goal);
    let (program, library) = (&program, Program::library());
    let mut predicates = Predicates::new(program, &as_written, &library);
    let named = goal
        .iter()
        .flat_map(|goal| (0..).zip(goal.variable_names()))
        .filter(|(_, name)| !name.starts_with('_'));
    let (bindings, variables): (Vec<Term>, Vec<String>) = named
        .map(|(number, name)| (Term::new("=", [Term::atom(name), Term::Var(number)]), name.clone()))
        .unzip();
    let (bindings, first) = (
        Term::list(bindings.into_iter(), Term::atom(NIL)),
        goal.as_ref().map_or(0, |goal| goal.variables),
    );
    let (request, ball) = (Term::Var(first), Term::Var(first + 1));
    let each = |then: &str| {
        let search = goal.iter().map(|goal| Term::new("call", [goal.body.clone()]));
        let solution =
            Term::all(search.chain([Term::new(then, [bindings.clone()]), Term::atom("fail")]));
        Term::new(";", [solution, Term::atom("true")])
    };
    let (body, handler) = match entry {
        Entry::Main => (main_goal(program, &mut predicates), "$uncaught"),
        Entry::Print(_) => (
            Term::new(",", [each("$print_solution"), Term::atom("$require_solution")]),
            "$uncaught",
        ),
        Entry::Answers(_) => (each("$give_solution"), "$give_cause"),
        Entry::Server => (Term::new("$serve", [request.clone()]), "$give_error"),
    };
    let guarded = Term::new("catch", [body, ball.clone(), Term::new(handler, [ball])]);
    let body =
        Term::new(",", [guarded, Term::new("$machine", [Term::atom("finish"), Term::atom(NIL)])]);
    let top = predicates.add_entry(&[request], body, first + 2);

    let clauses = program.definitions.iter().flat_map(|each| &each.clauses);
    let clauses = clauses.chain(&program.directives).chain(&program.initialization).chain(&goal);
    let names: rustc_hash::FxHashSet<&str> =
        clauses.clone().flat_map(|clause| &clause.sentence.places).map(|place| &*place.0).collect();
    let may_name_any =
        matches!(entry, Entry::Server) || READERS.iter().any(|name| names.contains(name));
    predicates.set_callable(|name| may_name_any || names.contains(name));

    let mut output = Output::default();
    let has_floats = FLOAT_MAKERS.iter().any(|name| names.contains(name)) || { clauses }
        .any(|clause| has_float(&clause.sentence.term));
    let start = emit::program(&mut predicates, &top, has_floats, &mut output);
    let operators =
        written(&Term::list(program.declared_operators.iter().rev().cloned(), Term::atom(NIL)));
    let interface = match entry {
        Entry::Main | Entry::Print(_) => "main :- start([], _).\n",
        Entry::Answers(_) => include_str!("../library/answers.kl1"),
        Entry::Server => include_str!("../library/server.kl1"),
    };
    let module = if module.bytes().all(|byte| byte.is_ascii_lowercase()) {
        module.into()
    } else {
        quoted(module)
    };
    let text = format!(
        ":- module {module}.\n\n{interface}\nsearch(Request, B, S, N) :- {start}(Request, done, B, S, N, []).\n\
         operators(Declared) :- Declared = {operators}.\n\
         task_goal(Goal, Qualified) :- Qualified = ({module}:Goal).\n\n{}\n{MACHINE}",
        output.finish()
    );
    Translation { text, variables }
}
