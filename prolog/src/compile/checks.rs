//! The steps that can go two ways: matching, unifying, comparing and calling natives.

use kl1b::Comparison;

use super::arithmetic::Guards;
use super::emit::{Emitter, Place, Point, State, is_variable, listed};
use super::goals::kinds;
use super::output::{Rule, STATE, written};
use super::steps::Step;
use crate::term::{RESERVED, Term, Var};

fn operator(test: Comparison) -> &'static str {
    match test {
        Comparison::Less => "<",
        Comparison::LessOrEqual => "=<",
        Comparison::Equal => "=:=",
        Comparison::NotEqual => "=\\=",
        Comparison::GreaterOrEqual => ">=",
        Comparison::Greater => ">",
    }
}

fn opposite(test: Comparison) -> Comparison {
    let is_opposite =
        |other: &Comparison| (0..3).all(|order| test.holds(order, 1) != other.holds(order, 1));
    Comparison::ALL.iter().copied().find(is_opposite).unwrap_or(test)
}

/// A guard that takes `count` new variables if the store has room for them and one more, and one that holds otherwise.
fn room(count: usize) -> [String; 2] {
    ["<", ">="].map(|test| format!("Next := N + {count}, vector(S, Size), Next {test} Size"))
}

/// The guard and the body goals that make the `variables` from `N` on.
fn making(variables: &[Var]) -> (String, String) {
    let index = |(offset, _): (usize, &Var)| format!(", I{offset} := N + {offset}");
    let made =
        |(offset, variable): (usize, &Var)| format!("V{variable} = '{RESERVED}'(I{offset}), ");
    (
        variables.iter().enumerate().map(index).collect(),
        variables.iter().enumerate().map(made).collect(),
    )
}

/// For a request that looks into a term: the term's variable, and a guard that gives the `result` if the term is compound.
fn inspection(result: Var, request: &Term) -> Option<(Var, String)> {
    Some(match request.form()? {
        ("arg", [position @ (Term::Var(_) | Term::Integer(1..=1000)), Term::Var(term)]) => {
            (*term, format!("integer({0}), arg({0}, V{term}, V{result})", written(position)))
        }
        ("name", &[Term::Var(term)]) => {
            (term, format!("functor(V{term}, V{result}, Arity), Arity > 0, V{result} \\= ('.')"))
        }
        ("arity", &[Term::Var(term)]) => {
            (term, format!("functor(V{term}, _, V{result}), V{result} > 0"))
        }
        _ => return None,
    })
}

fn is_unbound(variable: Var) -> String {
    format!("{}, vector_element(S, I, '{RESERVED}')", is_variable(variable))
}

impl Emitter<'_, '_> {
    /// The variables of the point that takes a native's answer, which for most steps is `R`.
    fn awaiting(&mut self, place: Place) -> String {
        let (steps, mut live) = (self.steps(place), self.live(place.next()));
        if let Step::Is(result, _) | Step::Function(result, _) = &steps.steps[place.step] {
            live.remove(result);
        }
        if let Step::Function(..) = &steps.steps[place.step] {
            live.extend(self.live(place));
        }
        listed(live)
    }

    /// Whether `step` is a predicate that chooses by guards, and not goals that can stand in the body before it.
    pub fn has_guards(&self, step: &Step) -> bool {
        let is_simple =
            |term: &Term| matches!(term, Term::Var(_) | Term::Atom(_) | Term::Integer(_));
        match step {
            Step::Match { .. } | Step::Fresh(_) | Step::Type(..) | Step::Cut(_) => true,
            Step::Is(..) | Step::Compare(..) => self.arithmetic_guards(step).next().is_some(),
            Step::Order(_, left, right) | Step::Differ(left, right) => {
                is_simple(left) && is_simple(right)
            }
            Step::Unify { left: Term::Var(_), right: Term::Var(_), checks_occurrence } => {
                !checks_occurrence
            }
            Step::Function(result, request) => inspection(*result, request).is_some(),
            _ => false,
        }
    }

    /// The goals that call a native for `step`, and go on by its answer.
    pub fn ask(&mut self, place: Place, step: &Step, state: &State) -> String {
        let (State { store, next, trail, .. }, mut after) =
            (state, State { store: "Store".into(), ..state.clone() });
        let pair = |left, right| format!("{}, {}", written(left), written(right));
        let goal = match step {
            Step::Unify { left, right, checks_occurrence: false } if place.is_shallow => {
                format!("'$prolog':likeness({}, {store}, Store, R)", pair(left, right))
            }
            Step::Differ(left, right) => {
                format!("'$prolog':likeness({}, {store}, Store, R)", pair(left, right))
            }
            Step::Unify { .. } if place.is_shallow => return self.deepen(place, state),
            Step::Unify { left, right, checks_occurrence } => {
                after.trail = "Trail".into();
                let name = if *checks_occurrence { "unify_finite" } else { "unify" };
                format!(
                    "'$prolog':{name}({}, {store}, {trail}, Store, Trail, R)",
                    pair(left, right)
                )
            }
            Step::Order(_, left, right) => {
                format!("'$prolog':order({}, {store}, Store, R)", pair(left, right))
            }
            Step::Is(_, expression) => {
                format!("'$prolog':evaluate({}, {store}, Store, R)", written(expression))
            }
            Step::Compare(_, left, right) => {
                format!("'$prolog':compare({}, {store}, Store, R)", pair(left, right))
            }
            Step::Function(_, request) => {
                after.next = "Top".into();
                format!("'$prolog':apply({}, {next}, {store}, Top, Store, R)", written(request))
            }
            _ => unreachable!("no other step has a native"),
        };
        format!(
            "{goal}, {}(R, {}K, {after})",
            self.name(Point::Answer(place)),
            self.awaiting(place)
        )
    }

    /// The clauses that go on by the answer of a step's native.
    pub fn answer(&mut self, place: Place) -> Vec<Vec<Rule>> {
        let (steps, state, others) = (self.steps(place), State::default(), self.awaiting(place));
        let rule = |answer: &str, guard: String, body: String| Rule {
            head: format!("{answer}, {others}K, {STATE}"),
            guard,
            body,
        };
        let on = |answer: &str, body: String| rule(answer, String::new(), body);
        let error = on("{Error}", format!("raise(Error, {STATE})"));
        let (go_on, fail) =
            (self.run(place.next(), &state), |this: &mut Self| this.fail(place, &state));
        let first = match &steps.steps[place.step] {
            Step::Unify { .. } if place.is_shallow => {
                vec![on("0", go_on), on("1", fail(self)), on("2", self.deepen(place, &state))]
            }
            Step::Unify { .. } => vec![on("0", go_on), on("1", fail(self))],
            Step::Differ(..) => return vec![vec![on("1", go_on)], vec![on("_", fail(self))]],
            Step::Order(test, ..) | Step::Compare(test, ..) => {
                let holding = |test| format!("Order {} 0", operator(test));
                // What is not a number differs from all, and is neither less nor greater.
                let unordered =
                    if *test == Comparison::NotEqual { go_on.clone() } else { fail(self) };
                vec![
                    rule("Order", holding(*test), go_on),
                    rule("Order", holding(opposite(*test)), fail(self)),
                    on("{}", unordered),
                    error,
                ]
            }
            Step::Is(result, _) => {
                return vec![vec![error], vec![on(&format!("V{result}"), go_on)]];
            }
            Step::Function(result, _) => {
                let pause =
                    on("{Count, _}", format!("pause(Count, {}, {STATE})", self.resumption(place)));
                return vec![
                    vec![error, on("{}", fail(self)), pause],
                    vec![on(&format!("V{result}"), go_on)],
                ];
            }
            _ => unreachable!("no other step asks a native"),
        };
        vec![first]
    }

    /// The clauses of a step that begins with a guard. `again` is its own goal.
    pub fn test(&mut self, place: Place, head: &str, again: &str) -> Vec<Vec<Rule>> {
        let (steps, state) = (self.steps(place), State::default());
        let rule = |guard: String, body: String| Rule { head: head.into(), guard, body };
        let step = &steps.steps[place.step];
        let lacking_room = |this: &mut Self, guard: String, count: usize| {
            rule(guard, format!("pause({count}, {}, {STATE})", this.resumption(place)))
        };
        match step {
            Step::Fresh(variables) => {
                let ([has_room, has_none], (indices, made)) =
                    (room(variables.len()), making(variables));
                let body = made + &self.run(place.next(), &State { next: "Next".into(), ..state });
                vec![vec![
                    rule(has_room + &indices, body),
                    lacking_room(self, has_none, variables.len()),
                ]]
            }
            &Step::Match { subject, ref shape, ref whole, ref fresh, end } => {
                let found = rule(
                    format!("V{subject} = {}", written(shape)),
                    self.run(place.next(), &state),
                );
                let mut rules = vec![found, self.dereferencing(subject, head, again)];
                let binding = format!("set_vector_element(S, I, {}, Bound), ", written(whole));
                let bound = State { store: "Bound".into(), trail: "[I|T]".into(), ..state.clone() };
                if place.is_shallow {
                    rules.push(rule(is_unbound(subject), self.deepen(place, &state)));
                } else if fresh.is_empty() {
                    rules.push(rule(
                        is_unbound(subject),
                        binding + &self.run(place.at(end), &bound),
                    ));
                } else {
                    let ([has_room, has_none], (indices, made)) =
                        (room(fresh.len()), making(fresh));
                    let body = made
                        + &binding
                        + &self.run(place.at(end), &State { next: "Next".into(), ..bound });
                    rules.push(rule(format!("{}, {has_room}{indices}", is_unbound(subject)), body));
                    rules.push(lacking_room(
                        self,
                        format!("{}, {has_none}", is_unbound(subject)),
                        fresh.len(),
                    ));
                }
                vec![rules, vec![rule(String::new(), self.fail(place, &state))]]
            }
            Step::Cut(level) => {
                let (level, goal) =
                    (written(level), again.strip_suffix(&format!("{STATE})")).unwrap_or(again));
                let deeper = format!("B = c(Depth, Alternative, _, Saved, Older), Depth > {level}");
                let special = format!("cut({level}, {}, {STATE})", self.resumption(place.next()));
                vec![
                    vec![
                        rule(
                            format!("B = c(Depth, _, _, _, _), Depth =< {level}"),
                            self.run(place.next(), &state),
                        ),
                        rule(format!("{deeper}, vector(Alternative, _)"), special),
                    ],
                    vec![rule(format!("{deeper}, T = []"), format!("{goal}Older, S, N, Saved)"))],
                    vec![rule(deeper, format!("{goal}Older, S, N, t(T, Saved))"))],
                ]
            }
            Step::Function(result, request) => {
                let (subject, guard) = inspection(*result, request).unwrap_or_default();
                let slowly = self.ask(place, step, &state);
                let mut first: Vec<Rule> = request
                    .variables()
                    .into_iter()
                    .map(|each| self.dereferencing(each, head, again))
                    .collect();
                first.push(rule(is_unbound(subject), slowly.clone()));
                vec![
                    first,
                    vec![rule(guard, self.run(place.next(), &state))],
                    vec![rule(String::new(), slowly)],
                ]
            }
            &Step::Type(accepted, subject) => {
                let mut outcome = |kind: u8| {
                    if accepted & kind != 0 {
                        self.run(place.next(), &state)
                    } else {
                        self.fail(place, &state)
                    }
                };
                let mut rules = vec![rule(is_unbound(subject), outcome(kinds::VARIABLE))];
                for (kind, test) in [
                    (kinds::INTEGER, "integer"),
                    (kinds::FLOAT, "float"),
                    (kinds::ATOM, "atom"),
                    (kinds::STRING, "string"),
                ] {
                    if (accepted & kind == 0) != (accepted & kinds::COMPOUND == 0) {
                        rules.push(rule(format!("{test}(V{subject})"), outcome(kind)));
                    }
                }
                let rest = rule(String::new(), outcome(kinds::COMPOUND));
                rules.push(self.dereferencing(subject, head, again));
                vec![rules, vec![rest]]
            }
            Step::Order(_, left, right)
            | Step::Differ(left, right)
            | Step::Unify { left, right, .. } => {
                let variables = Term::new("-", [left.clone(), right.clone()]).variables();
                let mut first: Vec<Rule> = variables
                    .into_iter()
                    .map(|each| self.dereferencing(each, head, again))
                    .collect();
                first.extend(
                    self.atomic_cases(place, step, [left, right])
                        .into_iter()
                        .map(|(guard, body)| rule(guard, body)),
                );
                let slowly = self.ask(place, step, &state);
                let mut second = Vec::new();
                if let (Step::Unify { left: Term::Var(one), right: Term::Var(other), .. }, false) =
                    (step, place.is_shallow)
                {
                    // By now a variable is unbound. Of two, the native binds the younger.
                    first.push(rule(
                        format!(
                            "{}, V{other} = '{RESERVED}'(J), vector_element(S, J, '{RESERVED}')",
                            is_unbound(*one)
                        ),
                        slowly.clone(),
                    ));
                    let go_on = self.run(
                        place.next(),
                        &State { store: "Bound".into(), trail: "[I|T]".into(), ..state },
                    );
                    let binding = |(&variable, value): (&Var, &Var)| {
                        rule(
                            is_variable(variable),
                            format!("set_vector_element(S, I, V{value}, Bound), {go_on}"),
                        )
                    };
                    second.extend([(one, other), (other, one)].map(binding));
                }
                vec![first, second, vec![rule(String::new(), slowly)]]
            }
            _ => {
                let (operands, mut rules) = (Term::new("-", operands(step)), Vec::new());
                for (guards, values, sign) in self.arithmetic_guards(step).collect::<Vec<_>>() {
                    let guarded = |last: String, body| {
                        rule([&guards.goals[..], &[last]].concat().join(", "), body)
                    };
                    match (step, &values[..]) {
                        (Step::Compare(test, ..), [one, other]) => {
                            let holding = |test| format!("{one} {sign}{} {other}", operator(test));
                            rules.push(guarded(holding(*test), self.run(place.next(), &state)));
                            rules.push(guarded(holding(opposite(*test)), self.fail(place, &state)));
                        }
                        (Step::Is(result, _), [value]) => rules.push(guarded(
                            format!("V{result} {sign}:= {value}"),
                            self.run(place.next(), &state),
                        )),
                        _ => unreachable!("every other step has its own clauses, or none"),
                    }
                }
                rules.extend(
                    operands
                        .variables()
                        .into_iter()
                        .map(|each| self.dereferencing(each, head, again)),
                );
                vec![rules, vec![rule(String::new(), self.ask(place, step, &state))]]
            }
        }
    }

    /// The guard and the body for each outcome of comparing two integers or two atoms.
    fn atomic_cases(
        &mut self,
        place: Place,
        step: &Step,
        operands: [&Term; 2],
    ) -> Vec<(String, String)> {
        let test = match step {
            Step::Order(test, ..) => *test,
            Step::Differ(..) => Comparison::NotEqual,
            _ => Comparison::Equal,
        };
        let ([one, other], state) = (operands.map(written), State::default());
        let (go_on, fail, mut cases) =
            (self.run(place.next(), &state), self.fail(place, &state), Vec::new());
        if !operands.iter().any(|each| matches!(each, Term::Atom(_))) {
            let holding = |test| {
                format!("integer({one}), integer({other}), {one} {} {other}", operator(test))
            };
            cases.extend([(holding(test), go_on.clone()), (holding(opposite(test)), fail.clone())]);
        }
        if matches!(test, Comparison::Equal | Comparison::NotEqual)
            && !operands.iter().any(|each| matches!(each, Term::Integer(_)))
        {
            let (same, different) =
                if test == Comparison::Equal { (go_on, fail) } else { (fail, go_on) };
            let both = format!("atom({one}), atom({other}), {one}");
            cases.extend([
                (format!("{both} = {other}"), same),
                (format!("{both} \\= {other}"), different),
            ]);
        }
        cases
    }

    /// For integers and for floats, as far as a step of arithmetic can have them: the guards, the values of its operands, and the sign before its operator.
    fn arithmetic_guards(
        &self,
        step: &Step,
    ) -> impl Iterator<Item = (Guards, Vec<String>, &'static str)> {
        let (operands, signs) =
            (operands(step), ["", "$"].into_iter().take(1 + usize::from(self.has_floats)));
        signs.filter_map(move |sign| {
            let mut guards = Guards::default();
            let value = |each| {
                if sign.is_empty() { guards.evaluate(each) } else { guards.evaluate_float(each) }
            };
            let values = operands.iter().map(value).collect::<Option<_>>()?;
            let are_integers = operands.iter().all(|each| matches!(each, Term::Integer(_)));
            (sign.is_empty() || !are_integers).then_some((guards, values, sign))
        })
    }
}

fn operands(step: &Step) -> Vec<Term> {
    match step {
        Step::Is(_, expression) => vec![expression.clone()],
        Step::Compare(_, left, right) => vec![left.clone(), right.clone()],
        _ => Vec::new(),
    }
}
