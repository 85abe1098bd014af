//! From the body of a clause to its goals. Each control construct becomes an auxiliary predicate.

use rustc_hash::{FxHashMap, FxHashSet};

use super::closures::substituted;
use super::goals::{
    Clause, Goal, PredicateId, and, call, comparison, function, indicator, machine, type_test,
};
use super::predicates::{Draft, Predicates, Scope};
use crate::dcg::Grammar;
use crate::term::{NIL, Term, Var};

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

fn has_cut(body: &Term) -> bool {
    match body.form() {
        Some(("!", [])) => true,
        Some(("," | ";" | "|", both @ [_, _])) => both.iter().any(has_cut),
        Some(("->", [_, then])) => has_cut(then),
        _ => false,
    }
}

/// Whether `goal` can stand in a body as it is: it has no cut, and no part that has to be looked at when it is called.
pub fn is_plain(goal: &Term) -> bool {
    match goal.form() {
        Some(("," | ";" | "|" | "->", both @ [_, _])) => both.iter().all(is_plain),
        form => form.is_some(),
    }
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

/// The expansion of one clause.
pub struct Expander<'p, 'a> {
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
    pub fn expand(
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

    /// The second time that `goal` is reached, it is known to end. Its solutions are then kept, unless they are many or large, in a variable that is made before the call at `first`.
    fn solve_once(&mut self, goal: &Term, first: usize) {
        let [memo, state, kept, all] = [(); 4].map(|()| self.variable());
        // The goal's variables will occur more often than they did.
        goal.each_variable(&mut |variable| _ = self.occurrences.remove(&variable));
        let start = self.goals.len();
        self.goal(&Term::new("$new_memo", [memo.clone()]));
        self.goals[first..].rotate_left(start - first);
        let template =
            Term::new("v", goal.variables().into_iter().map(Term::Var).collect::<Vec<_>>());
        let renamed = goal
            .variables()
            .into_iter()
            .fold(Term::new("-", [template.clone(), goal.clone()]), |term, variable| {
                substituted(&term, variable, &self.variable())
            });
        renamed.each_variable(&mut |variable| _ = self.occurrences.insert(variable, 0));
        let [own_template, own_goal] = [0, 1].map(|index| renamed.arguments()[index].clone());
        let item = self.variable();
        let [keep, give_up] = [own_template.clone(), Term::atom(NIL)]
            .map(|value| Term::new("=", [item.clone(), value]));
        let may_keep = function(Term::new("may_keep", [own_template]), Term::atom(NIL));
        let choice =
            Term::new(";", [Term::new("->", [may_keep, keep]), and([Term::atom("!"), give_up])]);
        let gather = Term::new("findall", [item, and([own_goal, choice]), all.clone()]);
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
