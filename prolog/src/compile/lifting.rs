//! Lambdas, and the goals that are given to `bagof/3` and the like, as predicates of their own. They are then compiled, not interpreted.

use rustc_hash::FxHashMap;

use super::expansion::is_plain;
use crate::program::{Clause, Program};
use crate::term::{Term, Var};

/// How many arguments a built-in predicate adds to the closure that is its first.
fn added_arguments(name: &str, arity: usize) -> Option<usize> {
    match (name, arity) {
        ("call" | "maplist" | "foldl", 2..) => Some(arity - 1),
        ("include" | "exclude", 3) | ("partition", 4) => Some(1),
        ("convlist" | "map_list_to_pairs", 3) | ("partition", 5) => Some(2),
        ("predsort", 3) => Some(3),
        _ => None,
    }
}

struct Lifter<'p> {
    program: &'p Program,
    lifted: Vec<Clause>,
    /// How many there have been in all.
    count: usize,
}

impl Lifter<'_> {
    fn name(&mut self, kind: &str) -> String {
        self.count += 1;
        format!("${kind} {}", self.count)
    }

    /// A goal that has all variables of `goal` in their order, under the same quantifiers.
    fn named_goal(&mut self, goal: &Term, clause: &Clause) -> Term {
        match goal.form() {
            Some(("^", [quantified, inner])) => {
                Term::new("^", [quantified.clone(), self.named_goal(inner, clause)])
            }
            Some(("," | ";" | "->", [_, _]) | ("\\+", [_])) if is_plain(goal) => {
                let head = Term::new(
                    self.name("goal"),
                    goal.variables().into_iter().map(Term::Var).collect::<Vec<_>>(),
                );
                self.lifted.push(Clause {
                    head: head.clone(),
                    body: goal.clone(),
                    ..clause.clone()
                });
                head
            }
            _ => goal.clone(),
        }
    }

    /// A closure for `Parameters>>Body`. It holds the variables that the rest of the clause has too, and each call copies those.
    fn closure(&mut self, lambda: &Term, added: usize, clause: &Clause) -> Option<Term> {
        let (">>", [parameters, body]) = lambda.form()? else { return None };
        let (free, parameters) = match parameters.form() {
            Some(("/", [free, parameters])) => (free.variables(), parameters),
            _ => (Vec::new(), parameters),
        };
        let parameters: Vec<Term> =
            parameters.elements().filter(|all| all.len() == added)?.into_iter().cloned().collect();
        let mut elsewhere: FxHashMap<Var, i64> = FxHashMap::default();
        [&clause.head, &clause.body].iter().for_each(|term| {
            term.each_variable(&mut |variable| *elsewhere.entry(variable).or_default() += 1)
        });
        lambda.each_variable(&mut |variable| *elsewhere.entry(variable).or_default() -= 1);
        let copied: Vec<Term> = lambda
            .variables()
            .into_iter()
            .filter(|each| elsewhere[each] > 0 && !free.contains(each))
            .map(Term::Var)
            .collect();
        // A copy of a term that has a free variable in it would have to keep that one.
        (free.is_empty() || copied.is_empty()).then_some(())?;
        let variables = clause.variables + (copied.len() + added) as Var;
        let [originals, arguments] =
            [0..copied.len(), copied.len()..copied.len() + added].map(|range| {
                range.map(|offset| Term::Var(clause.variables + offset as Var)).collect::<Vec<_>>()
            });
        let (name, free) =
            (self.name("lambda"), free.into_iter().map(Term::Var).collect::<Vec<_>>());
        let copying = (!copied.is_empty()).then(|| match (&originals[..], &copied[..]) {
            ([original], [copy]) => Term::new("$copy", [original.clone(), copy.clone()]),
            _ => Term::new(
                "$copy",
                [Term::new("v", originals.clone()), Term::new("v", copied.clone())],
            ),
        });
        let passing = parameters
            .into_iter()
            .zip(&arguments)
            .map(|(parameter, argument)| Term::new("=", [argument.clone(), parameter]));
        let body = Term::all(
            copying
                .into_iter()
                .chain(passing)
                .chain([Term::new("call", [body.clone()])])
                .collect::<Vec<_>>()
                .into_iter(),
        );
        self.lifted.push(Clause {
            head: Term::new(&*name, [&free[..], &originals, &arguments].concat()),
            body,
            variables,
            ..clause.clone()
        });
        Some(Term::new(name, [free, copied].concat()))
    }

    fn goal(&mut self, goal: &Term, clause: &Clause) -> Term {
        let Some((name, arguments)) = goal
            .form()
            .filter(|(name, arguments)| self.program.find(name, arguments.len()).is_none())
        else {
            return goal.clone();
        };
        let mut arguments = arguments.to_vec();
        match (name, &mut arguments[..]) {
            ("," | ";" | "|" | "->" | "forall", [_, _])
            | ("\\+" | "once" | "ignore" | "call", [_]) => {
                return goal.map(|inner| self.goal(inner, clause));
            }
            ("findall", [_, inner, _]) | ("catch", [inner, _, _]) => {
                *inner = self.goal(inner, clause)
            }
            ("bagof" | "setof" | "aggregate_all", [_, inner, _])
            | ("findall", [_, inner, _, _]) => *inner = self.named_goal(inner, clause),
            (_, all)
                if let Some(closure) = added_arguments(name, all.len())
                    .and_then(|added| self.closure(&all[0], added, clause)) =>
            {
                all[0] = closure
            }
            _ => {}
        }
        Term::new(name, arguments)
    }
}

/// Rewrites each clause of `program`, and its `goal`.
pub fn lift(program: &mut Program, goal: &mut Option<Clause>) {
    let (mut count, mut done) = (0, 0);
    let mut rewrite = |program: &Program, clause: &Clause, lifted: &mut Vec<Clause>| {
        let mut lifter = Lifter { program, lifted: Vec::new(), count };
        let body = lifter.goal(&clause.body, clause);
        count = lifter.count;
        lifted.extend(lifter.lifted);
        Clause { body, ..clause.clone() }
    };
    let mut lifted = Vec::new();
    *goal = goal.as_ref().map(|goal| rewrite(program, goal, &mut lifted));
    [program.directives, program.initialization] = [&program.directives, &program.initialization]
        .map(|all| all.iter().map(|clause| rewrite(program, clause, &mut lifted)).collect());
    loop {
        lifted.drain(..).for_each(|clause| _ = program.add_clause(clause));
        let Some(definition) = program.definitions.get(done) else { return };
        program.definitions[done].clauses =
            definition.clauses.iter().map(|clause| rewrite(program, clause, &mut lifted)).collect();
        done += 1;
    }
}
