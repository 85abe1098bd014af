//! The goals that a program cannot run: those that are refused, and those that are not defined.

use rustc_hash::FxHashSet;

use crate::Diagnostic;
use crate::program::{Clause, Program};
use crate::term::Term;

const DATABASE: (&str, &str) = (
    "the database cannot be changed",
    "pass the facts as an argument, or gather them with `findall/3`",
);
const CONSTRAINTS: (&str, &str) =
    ("there are no constraints", "test the values once they are bound");

/// Why `name/arity` is refused, and what to do.
fn refusal(name: &str, arity: usize) -> Option<(&'static str, &'static str)> {
    match (name, arity) {
        ("assert" | "asserta" | "assertz" | "abolish", 1 | 2)
        | ("retract" | "retractall" | "erase", 1) => Some(DATABASE),
        ("recorda" | "recordz" | "flag", 2 | 3)
        | ("nb_setval" | "b_setval", 2)
        | ("setarg" | "nb_setarg", 3) => Some(DATABASE),
        ("dif" | "freeze" | "when" | "#=" | "#\\=" | "#<" | "#>" | "#=<" | "#>=", 2)
        | ("put_attr", 3) => Some(CONSTRAINTS),
        ("abolish_all_tables", 0) => Some(("there is no tabling", "leave it out")),
        _ => None,
    }
}

/// The goals among the arguments of a control construct or the like.
fn inner_goals(goal: &Term) -> Vec<Term> {
    match goal.form() {
        Some(("," | ";" | "|" | "->" | "forall", both @ [_, _])) => both.to_vec(),
        Some(("\\+" | "not" | "once" | "ignore", [inner]) | ("^" | ":", [_, inner])) => {
            vec![inner.clone()]
        }
        Some(("findall" | "bagof" | "setof" | "aggregate_all", [_, inner, _])) => {
            vec![inner.clone()]
        }
        Some(("catch", [inner, _, recovery])) => vec![inner.clone(), recovery.clone()],
        Some(("call", [inner, more @ ..])) => inner.extended(more).into_iter().collect(),
        _ => Vec::new(),
    }
}

struct Inspector<'a> {
    program: &'a Program,
    library: Program,
    /// The undefined predicates that have had their warning.
    reported: FxHashSet<(String, usize)>,
    found: Vec<Diagnostic>,
}

impl<'a> Inspector<'a> {
    fn new(program: &'a Program) -> Self {
        Self {
            program,
            library: Program::library(),
            reported: FxHashSet::default(),
            found: Vec::new(),
        }
    }

    fn goal(&mut self, goal: &Term, clause: &Clause) {
        let source = clause.source;
        let Some((name, arguments)) = goal.form() else {
            if !matches!(goal, Term::Var(_)) {
                let (message, span) =
                    ("a number or a string is no goal".into(), clause.sentence.span.clone());
                self.found.push(Diagnostic { is_error: false, message, help: None, source, span });
            }
            return;
        };
        let arity = arguments.len();
        if self.program.find(name, arity).is_some() {
            return;
        } else if self.library.find(name, arity).is_some() {
            return inner_goals(goal).iter().for_each(|inner| self.goal(inner, clause));
        }
        let span = clause.place_of(name, arity);
        if let Some((cause, help)) = refusal(name, arity) {
            let message = format!("`{name}/{arity}` is not supported: {cause}");
            self.found.push(Diagnostic {
                is_error: true,
                message,
                help: Some(help.into()),
                source,
                span,
            });
        } else if self.reported.insert((name.into(), arity)) {
            let namesake = self
                .program
                .definitions
                .iter()
                .chain(&self.library.definitions)
                .find(|each| &*each.name == name);
            let help = namesake.map_or("calling it raises an existence error".into(), |each| {
                format!("did you mean `{name}/{}`?", each.arity)
            });
            let message = format!("undefined predicate `{name}/{arity}`");
            self.found.push(Diagnostic {
                is_error: false,
                message,
                help: Some(help),
                source,
                span,
            });
        }
    }
}

pub fn inspect(program: &Program) -> Vec<Diagnostic> {
    let mut inspector = Inspector::new(program);
    for definition in
        program.definitions.iter().filter(|each| Program::is_fixed(&each.name, each.arity))
    {
        let message = format!(
            "`{}/{}` is built in, and cannot be defined",
            definition.name, definition.arity
        );
        let help = (&*definition.name == ",")
            .then(|| "a full stop may stand where a comma should".to_owned());
        inspector.found.extend(definition.clauses.iter().map(|clause| Diagnostic {
            is_error: true,
            message: message.clone(),
            help: help.clone(),
            source: clause.source,
            span: clause.sentence.span.clone(),
        }));
    }
    for clause in ["term_expansion", "goal_expansion"]
        .into_iter()
        .filter_map(|name| program.find(name, 2)?.clauses.first())
    {
        let (message, span) =
            ("clauses and goals are not expanded".into(), clause.sentence.span.clone());
        inspector.found.push(Diagnostic {
            is_error: false,
            message,
            help: None,
            source: clause.source,
            span,
        });
    }
    let clauses = program.definitions.iter().flat_map(|definition| &definition.clauses);
    for clause in clauses.chain(&program.directives).chain(&program.initialization) {
        inspector.goal(&clause.body, clause);
    }
    inspector.found
}

pub fn inspect_goal(program: &Program, goal: &Clause) -> Vec<Diagnostic> {
    let mut inspector = Inspector::new(program);
    inspector.goal(&goal.body, goal);
    inspector.found
}
