//! The control of a translation: calls, returns, and the choice of a clause.
//!
//! A clause that is not the last to try begins *shallow*: its tests run with no choice noted, and one that
//! fails goes straight on to the next clause. If a test would bind a variable, the clause starts again *deep*,
//! with a choice noted first. Code is written only for the points that something goes to.

use std::collections::BTreeSet;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::choice::{Choices, Key};
use super::goals::PredicateId;
use super::output::{Output, Rule, STATE, quoted, written};
use super::predicates::Predicates;
use super::steps::{Mode, Step, Steps, lower};
use crate::term::{RESERVED, Term, Var};

/// A predicate that is called in more modes than this gets all its arguments as inputs in the others.
const MOST_MODES: usize = 12;

/// A predicate in one mode.
struct Variant {
    id: PredicateId,
    mode: Mode,
    label: String,
    inputs: Var,
    group: usize,
    choices: Rc<Choices>,
    clauses: Vec<Option<Rc<Steps>>>,
}

/// A step of a clause of a variant.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Place {
    variant: usize,
    clause: usize,
    pub step: usize,
    pub is_shallow: bool,
}

/// A KL1 predicate. Those of the first three kinds have the variant's inputs, and begin at the place's clause.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Point {
    /// Chooses by the indexed input.
    Switch(Place),
    /// Tries the clause, for an indexed input that is bound if the clause has a key.
    Try(Place),
    Deep(Place),
    /// Notes a choice if need be, once the shallow tests have succeeded.
    Neck(Place),
    Step(Place),
    /// Goes on by the answer `R` of the step's native.
    Answer(Place),
    /// These two are only clauses of dispatchers: where a call returns, and where the search is taken up again.
    Return(Place),
    Resume(Place),
}

/// The texts that stand for the state at some place in a clause body.
#[derive(Clone)]
pub struct State {
    pub choices: String,
    pub store: String,
    pub next: String,
    pub trail: String,
}

impl Default for State {
    fn default() -> Self {
        Self { choices: "B".into(), store: "S".into(), next: "N".into(), trail: "T".into() }
    }
}

impl std::fmt::Display for State {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}, {}, {}, {}", self.choices, self.store, self.next, self.trail)
    }
}

pub struct Emitter<'p, 'a> {
    predicates: &'p mut Predicates<'a>,
    pub output: &'p mut Output,
    /// Whether arithmetic gets clauses for floats.
    pub has_floats: bool,
    variants: Vec<Variant>,
    numbers: FxHashMap<(PredicateId, Mode), usize>,
    modes: FxHashMap<PredicateId, FxHashSet<Mode>>,
    wanted: FxHashSet<Point>,
    pending: Vec<Point>,
    alternatives: FxHashSet<Point>,
    /// The group of the goals that are known only at run time, once there is one.
    dispatch_group: Option<usize>,
}

/// Variables as the first arguments of a goal, each with a comma after it.
pub fn listed(variables: impl IntoIterator<Item = Var>) -> String {
    variables.into_iter().map(|variable| format!("V{variable}, ")).collect()
}

fn pattern(key: &Key) -> String {
    match key {
        Key::Integer(value) => value.to_string(),
        Key::Functor(name, arity) => {
            // Variables of a clause never get numbers as high as these.
            written(&Term::new(
                name.clone(),
                (0..*arity as Var).map(|index| Term::Var(Var::MAX - index)).collect::<Vec<_>>(),
            ))
        }
    }
}

/// A guard that holds if `variable` is one of the store, with its index in `I`.
pub fn is_variable(variable: Var) -> String {
    format!("V{variable} = '{RESERVED}'(I)")
}

/// Translates all that the entry `top` leads to, and gives the name of its KL1 predicate.
pub fn program(
    predicates: &mut Predicates,
    top: &Term,
    has_floats: bool,
    output: &mut Output,
) -> String {
    let [Term::Integer(id), ..] = top.arguments() else {
        unreachable!("an entry begins with its number")
    };
    let (variants, numbers, modes, wanted, pending, alternatives) = Default::default();
    let mut emitter = Emitter {
        predicates,
        output,
        variants,
        numbers,
        modes,
        wanted,
        pending,
        alternatives,
        has_floats,
        dispatch_group: None,
    };
    let variant = emitter.variant(*id as usize, &[false].into());
    let name = emitter.entrance(variant);
    while let Some(point) = emitter.pending.pop() {
        emitter.point(point);
    }
    name
}

impl Place {
    #[must_use]
    pub fn at(self, step: usize) -> Self {
        Self { step, ..self }
    }

    #[must_use]
    pub fn next(self) -> Self {
        self.at(self.step + 1)
    }

    fn of_clause(self, clause: usize) -> Self {
        Self { clause, step: 0, is_shallow: false, ..self }
    }
}

impl Emitter<'_, '_> {
    fn variant(&mut self, id: PredicateId, mode: &Mode) -> usize {
        if let Some(&number) = self.numbers.get(&(id, mode.clone())) {
            return number;
        }
        let (clauses, number) = (self.predicates.clauses(id), self.variants.len());
        let outputs = mode.iter().filter(|&&is_output| is_output).count();
        let signs: String =
            mode.iter().map(|&is_output| if is_output { '-' } else { '+' }).collect();
        self.variants.push(Variant {
            id,
            mode: mode.clone(),
            label: format!("{}({signs}) {number}", self.predicates.all[id].label),
            inputs: (mode.len() - outputs) as Var,
            group: self.output.new_group(outputs),
            choices: Rc::new(Choices::new(&clauses, mode)),
            clauses: vec![None; clauses.len()],
        });
        self.numbers.insert((id, mode.clone()), number);
        number
    }

    pub fn steps(&mut self, place: Place) -> Rc<Steps> {
        let (variant, modes) = (&mut self.variants[place.variant], &mut self.modes);
        let mut allows = |id, mode: &Mode| {
            let known = modes.entry(id).or_default();
            known.contains(mode) || known.len() < MOST_MODES && known.insert(mode.clone())
        };
        let lowered = || {
            Rc::new(lower(
                &self.predicates.clauses(variant.id)[place.clause],
                &variant.mode,
                &mut allows,
            ))
        };
        variant.clauses[place.clause].get_or_insert_with(lowered).clone()
    }

    fn choices(&self, place: Place) -> Rc<Choices> {
        self.variants[place.variant].choices.clone()
    }

    fn entrance(&mut self, variant: usize) -> String {
        self.name(Point::Switch(Place { variant, clause: 0, step: 0, is_shallow: false }))
    }

    fn label(&self, point: Point) -> String {
        let (kind, Place { variant, clause, step, is_shallow }) = match point {
            Point::Switch(place) if place.clause == 0 => {
                return quoted(&self.variants[place.variant].label);
            }
            Point::Switch(place) => ("switch", place),
            Point::Try(place) => ("try", place),
            Point::Deep(place) => ("deep", place),
            Point::Neck(place) => ("neck", place),
            Point::Step(place) => ("step", place),
            Point::Answer(place) => ("answer", place),
            Point::Return(place) => ("return", place),
            Point::Resume(place) => ("resume", place),
        };
        quoted(&format!(
            "{} {kind} {}.{step}{}",
            self.variants[variant].label,
            clause + 1,
            if is_shallow { "?" } else { "" }
        ))
    }

    /// The name of a point, whose code will be written.
    pub fn name(&mut self, point: Point) -> String {
        if self.wanted.insert(point) {
            self.pending.push(point);
        }
        self.label(point)
    }

    fn inputs(&self, place: Place) -> String {
        listed(0..self.variants[place.variant].inputs)
    }

    /// The variables that the code at `place` is given. Shallow code keeps the inputs for the next clause.
    pub fn live(&mut self, place: Place) -> BTreeSet<Var> {
        let steps = self.steps(place);
        let mut live = steps.live[place.step].clone();
        if place.is_shallow {
            live.remove(&steps.level);
            live.extend(0..self.variants[place.variant].inputs);
        }
        live
    }

    /// The frame with which the code at `place` is taken up again.
    pub fn resumption(&mut self, place: Place) -> String {
        format!("{}({}K)", self.name(Point::Resume(place)), listed(self.live(place)))
    }

    /// Where a search begins at `clause` if the indexed input is bound, but may not suit that clause.
    fn anew(&self, place: Place, clause: usize) -> Point {
        let place = place.of_clause(clause);
        if self.choices(place).key(clause).is_some() {
            Point::Switch(place)
        } else {
            Point::Try(place)
        }
    }

    /// Where a search goes on at `later`, a clause that may follow the one at `place`.
    fn successor(&self, place: Place, later: usize) -> Point {
        let choices = self.choices(place);
        match choices.key(place.clause).is_some() && choices.key(place.clause) == choices.key(later)
        {
            true => Point::Try(place.of_clause(later)),
            false => self.anew(place, later),
        }
    }

    /// Where a search begins at `clause` if the indexed input is unbound.
    fn unbound(&self, place: Place, clause: usize) -> Point {
        let place = place.of_clause(clause);
        if self.choices(place).key(clause).is_some() {
            Point::Deep(place)
        } else {
            Point::Try(place)
        }
    }

    fn go_to(&mut self, place: Place, point: Option<Point>, state: &State) -> String {
        match point {
            Some(Point::Try(clause)) => self.try_clause(clause, state),
            Some(point) => format!("{}({}K, {state})", self.name(point), self.inputs(place)),
            None => format!("backtrack({}, {}, {})", state.choices, state.store, state.trail),
        }
    }

    /// The goals that a step runs if it fails.
    pub fn fail(&mut self, place: Place, state: &State) -> String {
        let next = self.choices(place).next(place.clause).filter(|_| place.is_shallow);
        match next.map(|later| self.successor(place, later)) {
            // Its code is not written in line, since that could go on through every clause.
            Some(point @ Point::Try(clause)) => match self.shortcut(clause) {
                Some((name, inputs)) => format!("{name}({}K, {state})", listed(inputs)),
                None => format!("{}({}K, {state})", self.name(point), self.inputs(place)),
            },
            point => self.go_to(place, point, state),
        }
    }

    /// The goals with which a shallow clause starts again.
    pub fn deepen(&mut self, place: Place, state: &State) -> String {
        self.go_to(place, Some(Point::Deep(place.of_clause(place.clause))), state)
    }

    /// Where the steps of a clause begin when it is tried.
    fn beginning(&mut self, place: Place) -> Place {
        let steps = self.steps(place);
        let is_shallow = self.choices(place).next(place.clause).is_some()
            || steps.live[0].contains(&steps.level);
        Place { is_shallow, ..place }
    }

    fn try_clause(&mut self, place: Place, state: &State) -> String {
        let place = self.beginning(place);
        self.run(place, state)
    }

    /// The predicate that trying a clause would only jump to, if there is one, and the inputs that it takes.
    fn shortcut(&mut self, place: Place) -> Option<(String, BTreeSet<Var>)> {
        let (place, steps) = (self.beginning(place), self.steps(place));
        let point = match place.is_shallow && steps.commits_at(place.step) {
            true => self.after_neck(place).1.map(|_| Point::Neck(place)),
            false => self.has_guards(&steps.steps[0]).then_some(Point::Step(place)),
        };
        point.map(|point| (self.name(point), self.live(place)))
    }

    /// The goals that run the steps from `place` on.
    pub fn run(&mut self, place: Place, state: &State) -> String {
        let (steps, own) = (self.steps(place), self.variants[place.variant].group);
        let jump = |this: &mut Self, point| {
            format!("{}({}K, {state})", this.name(point), listed(this.live(place)))
        };
        if place.is_shallow && steps.commits_at(place.step) {
            let (rest, alternative) = self.after_neck(place);
            let is_plain = alternative.is_none() && !steps.live[rest.step].contains(&steps.level);
            return if is_plain { self.run(rest, state) } else { jump(self, Point::Neck(place)) };
        }
        let terms =
            |terms: &[Term]| terms.iter().map(|term| written(term) + ", ").collect::<String>();
        match &steps.steps[place.step] {
            Step::Let(variable, term) => {
                format!("V{variable} = {}, {}", written(term), self.run(place.next(), state))
            }
            Step::Fail => self.fail(place, state),
            Step::Return(results) => {
                format!("{}(K, {}{state})", Output::returner(own), terms(results))
            }
            Step::Machine(name, _) if &**name == "pass" => self.run(place.next(), state),
            Step::Machine(name, argument) => {
                format!("{name}({}, {}, {state})", written(argument), self.resumption(place.next()))
            }
            Step::Call { callee, inputs, outputs, is_last } => {
                let ((name, inputs), group) =
                    (self.target(callee.as_ref(), inputs), self.group(callee.as_ref()));
                let mut frame = "K".into();
                if *is_last {
                    self.output.join(own, group);
                } else {
                    let kept = self
                        .live(place.next())
                        .into_iter()
                        .filter(|variable| !outputs.contains(variable));
                    frame = format!("{}({}K)", self.name(Point::Return(place)), listed(kept));
                }
                format!("{name}({}{frame}, {state})", terms(&inputs))
            }
            step if self.has_guards(step) => jump(self, Point::Step(place)),
            step => self.ask(place, step, state),
        }
    }

    /// The group of what a call goes to.
    fn group(&mut self, callee: Option<&(PredicateId, Mode)>) -> usize {
        let Some((id, mode)) = callee else { return self.dispatcher() };
        let variant = self.variant(*id, mode);
        self.variants[variant].group
    }

    /// The name that a call goes to, and those of its `inputs` that it passes.
    fn target(
        &mut self,
        callee: Option<&(PredicateId, Mode)>,
        inputs: &[Term],
    ) -> (String, Vec<Term>) {
        let Some((id, mode)) = callee else { return ("dispatch".into(), inputs.to_vec()) };
        let first =
            Place { variant: self.variant(*id, mode), clause: 0, step: 0, is_shallow: false };
        let choices = self.choices(first);
        match (choices.index.is_none() && choices.count() > 0)
            .then(|| self.shortcut(first))
            .flatten()
        {
            Some((name, taken)) => {
                (name, taken.into_iter().map(|input| inputs[input as usize].clone()).collect())
            }
            None => (self.entrance(first.variant), inputs.to_vec()),
        }
    }

    /// Writes the predicate that calls a term, unless it has been written, and gives its group.
    fn dispatcher(&mut self) -> usize {
        if let Some(group) = self.dispatch_group {
            return group;
        }
        let (group, mut rules) =
            (*self.dispatch_group.insert(self.output.new_group(0)), Vec::new());
        let callee = |this: &mut Self, name: &str, arity: usize| {
            let callee: Option<(_, Mode)> =
                this.predicates.find(name, arity).map(|id| (id, vec![false; arity].into()));
            let (id, mode) =
                callee.unwrap_or_else(|| unreachable!("all that is callable is defined"));
            let variant = this.variant(id, &mode);
            this.output.join(group, this.variants[variant].group);
            this.entrance(variant)
        };
        for (name, arity) in self.predicates.callable.clone() {
            let goal = written(&Term::new(
                name.clone(),
                (0..arity as Var).map(Term::Var).collect::<Vec<_>>(),
            ));
            let body =
                format!("{}({}K, {STATE})", callee(self, &name, arity), listed(0..arity as Var));
            rules.push(Rule { head: format!("{goal}, K, {STATE}"), guard: String::new(), body });
        }
        let guard =
            format!("{}, vector_element(S, I, Value), Value \\= '{RESERVED}'", is_variable(0));
        rules.insert(
            0,
            Rule {
                head: format!("V0, K, {STATE}"),
                guard,
                body: format!("dispatch(Value, K, {STATE})"),
            },
        );
        let unknown = format!("{}(X, K, {STATE})", callee(self, "$unknown", 1));
        self.output.dispatcher("dispatch", &format!("K, {STATE}"), rules, &unknown);
        group
    }

    /// Where a shallow clause goes on after its tests, and the alternative that it must note.
    fn after_neck(&mut self, place: Place) -> (Place, Option<usize>) {
        let (steps, rest) = (self.steps(place), Place { is_shallow: false, ..place });
        match steps.steps[place.step] {
            Step::Cut(Term::Var(level)) if level == steps.level => (rest.next(), None),
            _ => (rest, self.choices(place).survivor(place.clause, steps.tested_goals)),
        }
    }

    /// The rule that notes the depth of the choices and any `alternative`, and goes on at `rest`.
    fn entering(
        &mut self,
        head: &str,
        test: &str,
        alternative: Option<Point>,
        rest: Place,
    ) -> Rule {
        let (level, mut state) = (self.steps(rest).level, State::default());
        let mut guard = format!("{test}B = c(V{level}, _, _, _, _), integer(V{level})");
        if let Some(point) = alternative {
            let frame = format!("{}({}K)", self.label(point), self.inputs(rest));
            if self.alternatives.insert(point) {
                let shortcut =
                    if let Point::Try(clause) = point { self.shortcut(clause) } else { None };
                let (name, inputs) = shortcut.map_or_else(
                    || (self.name(point), self.inputs(rest)),
                    |(name, inputs)| (name, listed(inputs)),
                );
                let body = format!("{name}({inputs}K, {STATE})");
                self.output.alternatives.push(Rule {
                    head: format!("{frame}, {STATE}"),
                    guard: String::new(),
                    body,
                });
            }
            guard += &format!(", Depth := V{level} + 1");
            (state.choices, state.trail) = (format!("c(Depth, {frame}, N, T, B)"), "[]".into());
        }
        Rule { head: head.into(), guard, body: self.run(rest, &state) }
    }

    fn switch(&mut self, place: Place, head: &str) -> Vec<Vec<Rule>> {
        let (choices, state) = (self.choices(place), State::default());
        let rule = |guard: String, body| Rule { head: head.into(), guard, body };
        let Some(index) = choices.index.map(|index| index as Var) else {
            let first = (choices.count() > 0).then_some(Point::Try(place));
            return vec![vec![rule(String::new(), self.go_to(place, first, &state))]];
        };
        let (cases, unkeyed) = choices.cases(place.clause);
        let again =
            format!("{}({}K, {STATE})", self.label(Point::Switch(place)), self.inputs(place));
        let mut rules = vec![self.dereferencing(index, head, &again)];
        if !cases.is_empty() {
            let unbound = self.go_to(place, Some(self.unbound(place, place.clause)), &state);
            rules.push(rule(
                format!("{}, vector_element(S, I, '{RESERVED}')", is_variable(index)),
                unbound,
            ));
        }
        for (key, clause) in cases {
            let (first, state) = (place.of_clause(clause), &state);
            rules.push(match self.matching(first, index) {
                Some((shape, rest)) => rule(format!("V{index} = {shape}"), self.run(rest, state)),
                None => {
                    rule(format!("V{index} = {}", pattern(&key)), self.try_clause(first, state))
                }
            });
        }
        let rest = unkeyed.map(|clause| Point::Try(place.of_clause(clause)));
        vec![rules, vec![rule(String::new(), self.go_to(place, rest, &state))]]
    }

    /// If the clause at `place` begins by taking the input `index` apart, the shape of that and the place after it.
    fn matching(&mut self, place: Place, index: Var) -> Option<(String, Place)> {
        let steps = self.steps(place);
        match &steps.steps[0] {
            Step::Match { subject, shape, .. } if *subject == index => {
                Some((written(shape), self.beginning(place).next()))
            }
            _ => None,
        }
    }

    /// The rule that replaces a bound `variable` with its value, and runs the goal `again`.
    pub fn dereferencing(&self, variable: Var, head: &str, again: &str) -> Rule {
        let guard = format!(
            "{}, vector_element(S, I, Value), Value \\= '{RESERVED}'",
            is_variable(variable)
        );
        // The last occurrence is the argument, for a predicate's name may look like anything.
        let own = format!("V{variable}, ");
        let at = again.rmatch_indices(&own).next().map_or(0, |(at, _)| at);
        Rule {
            head: head.into(),
            guard,
            body: format!("{}Value, {}", &again[..at], &again[at + own.len()..]),
        }
    }

    fn deep(&mut self, place: Place, head: &str) -> Vec<Vec<Rule>> {
        let choices = self.choices(place);
        let next = choices.next(place.clause).map(|later| self.successor(place, later));
        let mut tiers = vec![vec![self.entering(head, "", next, place)]];
        if let (Some(index), Some(_)) = (choices.index, choices.key(place.clause)) {
            let next = Some(place.clause + 1)
                .filter(|&next| next < choices.count())
                .map(|next| self.unbound(place, next));
            tiers.insert(
                0,
                vec![self.entering(head, &format!("{}, ", is_variable(index as Var)), next, place)],
            );
        }
        tiers
    }

    fn neck(&mut self, place: Place, head: &str) -> Vec<Vec<Rule>> {
        /// With more keys than this to look for, a choice is noted without looking.
        const MOST_KEYS: usize = 8;
        let ((rest, later), choices) = (self.after_neck(place), self.choices(place));
        let noting = |this: &mut Self, test: &str| {
            this.entering(head, test, later.map(|later| this.successor(place, later)), rest)
        };
        let cases =
            later.filter(|_| choices.key(place.clause).is_none()).map(|later| choices.cases(later));
        match (cases, choices.index) {
            (Some((cases, None)), Some(index)) if cases.len() <= MOST_KEYS => {
                let patterns =
                    cases.iter().map(|(key, _)| pattern(key)).chain([format!("'{RESERVED}'(_)")]);
                let rules = patterns
                    .map(|pattern| noting(self, &format!("V{index} = {pattern}, ")))
                    .collect();
                vec![rules, vec![self.entering(head, "", None, rest)]]
            }
            _ => vec![vec![noting(self, "")]],
        }
    }

    fn point(&mut self, point: Point) {
        let (name, state) = (self.label(point), State::default());
        let plain = |head, body| Rule { head, guard: String::new(), body };
        let tiers = match point {
            Point::Switch(place) | Point::Try(place) | Point::Deep(place) => {
                let head = format!("{}K, {STATE}", self.inputs(place));
                match point {
                    Point::Switch(_) => self.switch(place, &head),
                    Point::Deep(_) => self.deep(place, &head),
                    _ => vec![vec![plain(head, self.try_clause(place, &state))]],
                }
            }
            Point::Neck(place) | Point::Step(place) => {
                let head = format!("{}K, {STATE}", listed(self.live(place)));
                if let Point::Neck(_) = point {
                    self.neck(place, &head)
                } else {
                    self.test(place, &head, &format!("{name}({head})"))
                }
            }
            Point::Answer(place) => self.answer(place),
            Point::Resume(place) => {
                let rule =
                    plain(format!("{}, {STATE}", self.resumption(place)), self.run(place, &state));
                return self.output.resumptions.push(rule);
            }
            Point::Return(place) => {
                let steps = self.steps(place);
                let Step::Call { callee, outputs, .. } = &steps.steps[place.step] else {
                    unreachable!("only a call has a frame")
                };
                let kept = listed(
                    self.live(place.next())
                        .into_iter()
                        .filter(|variable| !outputs.contains(variable)),
                );
                let head = format!("{name}({kept}K), {}{STATE}", listed(outputs.iter().copied()));
                let (group, rule) =
                    (self.group(callee.as_ref()), plain(head, self.run(place.next(), &state)));
                return self.output.add_frame(group, rule);
            }
        };
        self.output.predicate(&name, &tiers);
    }
}
