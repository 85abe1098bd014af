//! The operators of a clause.
//!
//! A definition's procedure has the heads of all its clauses, and each clause up to its first call. The rest of a
//! clause after a call is a procedure of its own, which runs once for each solution in the call's stream.
//! A term that is used twice is shared first, so an unbound variable with no name is only ever in one place.

use std::collections::{BTreeMap, BTreeSet};

use kl1_prolog::term::{NIL, Term, Var};
use kl1b::Comparison;

use super::rules::{Definition, Kind, Literal, Rule, tuple};
use super::wiring::{ALWAYS, Wire, Wiring};
use crate::graph::{Graph, Invocation, Operator, Type};
use crate::value::{Entry, Symbol, Value};

fn numbered(count: usize) -> impl Iterator<Item = String> {
    (1..=count).map(|position| format!("argument {position}"))
}

/// Adds a procedure for each definition, with its number, and then those that they need.
pub fn wire_all(graph: &mut Graph, definitions: &[Definition]) {
    definitions
        .iter()
        .for_each(|each| _ = graph.add_procedure(each.name.clone(), numbered(each.arity)));
    for (procedure, definition) in definitions.iter().enumerate() {
        let mut wiring = Wiring { graph, procedure };
        let ((mut arguments, mut tail), mut semaphore) = (wiring.parameters(), None);
        match definition.kind {
            Kind::Range => wire_range(&mut wiring),
            Kind::Guarded => {
                let guards = wiring.graph.add_procedure(
                    format!("{} guards", definition.name),
                    numbered(definition.arity).chain(["semaphore".into()]),
                );
                arguments.extend([wiring.unary(Operator::CreateSemaphore, ALWAYS)[0], tail]);
                wiring.invoke(ALWAYS, guards, Invocation::Guards, &arguments);
                wiring.procedure = guards;
                (arguments, tail) = wiring.parameters();
                semaphore = arguments.pop();
            }
            Kind::Plain => {}
        }
        let procedure = wiring.procedure;
        for (index, rule) in definition.rules.iter().enumerate() {
            let (wiring, name) =
                (Wiring { graph, procedure }, format!("{} clause {}", definition.name, index + 1));
            let (values, ground) = Default::default();
            Clause {
                wiring,
                definitions,
                rule,
                name,
                values,
                ground,
                signal: ALWAYS,
                semaphore,
                tail,
            }
            .wire(&arguments);
        }
    }
}

fn wire_range(wiring: &mut Wiring) {
    let (bounds, tail) = wiring.parameters();
    let is_within =
        wiring.binary(Operator::Compare(Comparison::LessOrEqual), bounds[0], bounds[1])[0];
    let [element, has_more] = [Operator::CheckSuccess, Operator::Compare(Comparison::Less)];
    let (element, has_more) = (
        wiring.binary(element, bounds[0], is_within)[0],
        wiring.binary(has_more, bounds[0], bounds[1])[0],
    );
    wiring.binary(Operator::AppendStream, element, tail);
    let plus = Operator::Function(wiring.graph.symbols.functor("+", 2));
    let next = wiring.binary(plus, bounds[0], Wire::Constant(Value::Integer(1)))[0];
    wiring.invoke(has_more, wiring.procedure, Invocation::Next, &[next, bounds[1], tail]);
}

/// The variables of `terms`, each with whether it occurs more than once.
fn occurrences<'t>(terms: impl IntoIterator<Item = &'t Term>) -> BTreeMap<Var, bool> {
    let mut all = BTreeMap::new();
    terms.into_iter().for_each(|term| {
        term.each_variable(&mut |variable| {
            _ = all.entry(variable).and_modify(|again| *again = true).or_insert(false)
        })
    });
    all
}

struct Clause<'g> {
    wiring: Wiring<'g>,
    definitions: &'g [Definition],
    rule: &'g Rule,
    name: String,
    /// The variables that have occurred, and those of them that are known to be ground.
    values: BTreeMap<Var, Wire>,
    ground: BTreeSet<Var>,
    /// It has failed if any goal so far has.
    signal: Wire,
    semaphore: Option<Wire>,
    tail: Wire,
}

impl Clause<'_> {
    fn wire(mut self, arguments: &[Wire]) {
        let (rule, mut environments) = (self.rule, Vec::new());
        rule.head.iter().zip(arguments).for_each(|(pattern, &argument)| {
            self.unify_pattern(pattern, argument, &mut environments)
        });
        // The last literal that has each variable. The solution counts as one after all others.
        let terms =
            rule.literals.iter().map(Literal::terms).chain([vec![&rule.instance]]).enumerate();
        let last_uses: BTreeMap<Var, usize> = terms
            .flat_map(|(index, terms)| {
                occurrences(terms).into_keys().map(move |variable| (variable, index))
            })
            .collect();
        self.values.retain(|variable, _| last_uses.contains_key(variable));
        self.apply(&environments);
        for (index, literal) in rule.literals.iter().enumerate() {
            let is_live = |variable: Var| last_uses[&variable] > index;
            self.literal(index, literal, &is_live);
            self.values.retain(|&variable, _| is_live(variable));
        }
        self.share([&rule.instance], &|_| false);
        let instance = self.build(&rule.instance);
        let solution = if self.signal == ALWAYS {
            instance
        } else {
            self.wiring.binary(Operator::CheckSuccess, instance, self.signal)[0]
        };
        self.wiring.binary(Operator::AppendStream, solution, self.tail);
    }

    fn constant(&mut self, term: &Term) -> Option<Wire> {
        let symbols = &mut self.wiring.graph.symbols;
        Some(Wire::Constant(match term {
            Term::Integer(value) => Value::Integer(*value),
            Term::Float(value) => Value::Float(value.to_bits()),
            Term::Atom(name) => Value::Atom(symbols.functor(name, 0)),
            Term::String(text) => {
                Value::Atom(symbols.intern(Entry { name: text.clone(), arity: 0, is_string: true }))
            }
            Term::Var(_) | Term::Compound(_) => return None,
        }))
    }

    /// The functor and the two fields of a compound term's cell.
    fn halves(&mut self, term: &Term) -> Option<(Symbol, [Term; 2])> {
        let (name, arguments @ [first, rest @ ..]) = term.form()? else { return None };
        Some((
            self.wiring.graph.symbols.functor(name, arguments.len()),
            [first.clone(), if rest.is_empty() { Term::atom(NIL) } else { tuple(rest) }],
        ))
    }

    fn build(&mut self, term: &Term) -> Wire {
        match (term, self.halves(term)) {
            (Term::Var(variable), _) => {
                self.values.get(variable).copied().unwrap_or(Wire::Constant(Value::Unbound))
            }
            (_, Some((functor, fields))) => {
                let [left, right] = fields.map(|field| self.build(&field));
                self.wiring.binary(Operator::Cons(functor), left, right)[0]
            }
            _ => self.constant(term).unwrap_or(ALWAYS),
        }
    }

    /// Shares the variables that occur twice in `terms`, and those that are `kept` besides.
    fn share<'t>(
        &mut self,
        terms: impl IntoIterator<Item = &'t Term>,
        is_kept: &dyn Fn(Var) -> bool,
    ) {
        for (variable, is_repeated) in occurrences(terms) {
            if (is_repeated || is_kept(variable)) && !self.ground.contains(&variable) {
                let value = self.build(&Term::Var(variable));
                self.values.insert(variable, self.wiring.unary(Operator::Share, value)[0]);
            }
        }
    }

    /// Unifies a pattern whose variables have no value but from this unification.
    fn unify_pattern(&mut self, pattern: &Term, subject: Wire, environments: &mut Vec<Wire>) {
        match (pattern, self.halves(pattern)) {
            (Term::Var(variable), _) => {
                if let Some(earlier) = self.values.insert(*variable, subject) {
                    let [instance, environment, _] =
                        self.wiring.binary(Operator::TermUnify, earlier, subject);
                    self.values.insert(*variable, instance);
                    environments.push(environment);
                }
            }
            (_, Some((functor, fields))) => {
                let parts = self.wiring.unary(Operator::Decompose(functor), subject);
                environments.push(parts[2]);
                let count = pattern.arguments().len();
                fields
                    .iter()
                    .zip(parts)
                    .take(count)
                    .for_each(|(field, part)| self.unify_pattern(field, part, environments));
            }
            _ => {
                let atom = self.build(pattern);
                environments.push(self.wiring.binary(Operator::UnifyWithAtom, subject, atom)[0]);
            }
        }
    }

    /// Makes `result` the signal, after the goals before it.
    fn require(&mut self, result: Wire) {
        self.signal = if self.signal == ALWAYS {
            result
        } else {
            self.wiring.binary(Operator::CheckSuccess, result, self.signal)[0]
        };
    }

    /// As [`Self::require`], for a result that may be an error.
    fn require_number(&mut self, result: Wire) {
        self.signal = self.wiring.binary(Operator::CheckSuccess, result, self.signal)[0];
    }

    /// Checks that the `environments` agree, and applies them to every variable.
    fn apply(&mut self, environments: &[Wire]) {
        let Some(environment) = self.wiring.joined(environments) else { return };
        self.require(environment);
        self.substitute(environment, |_| true);
    }

    fn substitute(&mut self, environment: Wire, is_wanted: impl Fn(Var) -> bool) {
        for (variable, value) in &mut self.values {
            if is_wanted(*variable)
                && !self.ground.contains(variable)
                && !matches!(value, Wire::Constant(_))
            {
                *value = self.wiring.binary(Operator::Substitute, *value, environment)[0];
            }
        }
    }

    /// The operators take any term for an operand, and evaluate it.
    fn expression(&mut self, term: &Term) -> Wire {
        match term.form() {
            Some((name, operands @ ([_] | [_, _]))) if name != kl1_prolog::term::CONS => {
                let function =
                    Operator::Function(self.wiring.graph.symbols.functor(name, operands.len()));
                match operands.iter().map(|operand| self.expression(operand)).collect::<Vec<_>>()[..]
                {
                    [left, right] => self.wiring.binary(function, left, right)[0],
                    ref only => self.wiring.unary(function, only[0])[0],
                }
            }
            _ => self.build(term),
        }
    }

    fn is_new(&self, term: &Term, other: &Term) -> Option<Var> {
        let Term::Var(variable) = *term else { return None };
        (!self.values.contains_key(&variable) && !other.variables().contains(&variable))
            .then_some(variable)
    }

    fn unify(&mut self, left: &Term, right: &Term, is_live: &dyn Fn(Var) -> bool) {
        let alias = self
            .is_new(left, right)
            .map(|variable| (variable, right))
            .or_else(|| Some((self.is_new(right, left)?, left)));
        if let Some((variable, term)) = alias {
            self.share([term], is_live);
            if term.variables().iter().all(|each| self.ground.contains(each)) {
                self.ground.insert(variable);
            }
            let value = self.build(term);
            self.values.insert(variable, value);
            return;
        }
        self.share([left, right], is_live);
        let (left, right) = (self.build(left), self.build(right));
        let environment = self.wiring.binary(Operator::TermUnify, left, right)[1];
        self.values.retain(|&variable, _| is_live(variable));
        self.apply(&[environment]);
    }

    fn test(&mut self, operator: Operator, left: &Term, right: &Term) {
        self.share([left, right], &|_| false);
        let (left, right) = (self.build(left), self.build(right));
        let result = self.wiring.binary(operator, left, right)[0];
        self.require(result);
    }

    fn note_ground(&mut self, term: &Term) {
        term.each_variable(&mut |variable| _ = self.ground.insert(variable));
    }

    fn literal(&mut self, index: usize, literal: &Literal, is_live: &dyn Fn(Var) -> bool) {
        match literal {
            Literal::Fail => self.require(Wire::Constant(Value::Fail)),
            Literal::Unify(left, right) => self.unify(left, right, is_live),
            Literal::NotUnifiable(left, right) => self.test(Operator::NotUnifiable, left, right),
            Literal::Identical(holds, left, right) => {
                self.test(Operator::Identical(*holds), left, right)
            }
            Literal::Test(kind, subject) => {
                let value = self.build(subject);
                let result = self.wiring.unary(Operator::Test(*kind), value)[0];
                self.require(result);
                if !matches!(kind, Type::Variable | Type::Bound | Type::Compound) {
                    self.note_ground(subject);
                }
            }
            Literal::Integer(subject) => {
                let value = self.build(subject);
                let result = self.wiring.unary(Operator::Integer, value)[0];
                self.require_number(result);
                self.note_ground(subject);
            }
            Literal::Compare(test, left, right) => {
                let [one, other] = [left, right].map(|operand| self.expression(operand));
                let result = self.wiring.binary(Operator::Compare(*test), one, other)[0];
                self.require_number(result);
                [left, right].into_iter().for_each(|operand| self.note_ground(operand));
            }
            Literal::Is(result, expression) => {
                let mut value = self.expression(expression);
                if !matches!(expression.form(), Some((name, [_] | [_, _])) if name != kl1_prolog::term::CONS)
                {
                    value = self.wiring.unary(Operator::Evaluate, value)[0];
                }
                self.require_number(value);
                self.note_ground(expression);
                if let Some(variable) = self.is_new(result, expression) {
                    self.values.insert(variable, value);
                } else {
                    let wanted = self.build(result);
                    let environment = self.wiring.binary(Operator::UnifyWithAtom, wanted, value)[0];
                    self.values.retain(|&variable, _| is_live(variable));
                    if let Term::Var(variable) = *result {
                        self.values.insert(variable, value);
                    }
                    self.note_ground(result);
                    self.apply(&[environment]);
                }
                self.note_ground(result);
            }
            Literal::Negation(definition, arguments) => {
                let head = self.call(*definition, arguments);
                self.signal = self.wiring.unary(Operator::TestEmpty, head)[0];
            }
            Literal::Commit => {
                let Some(semaphore) = self.semaphore.take() else { return };
                self.require(semaphore);
                self.signal = self.wiring.unary(Operator::TestAndSet, self.signal)[0];
                self.go_on_in(format!("{} body", self.name), Invocation::Body, None);
            }
            Literal::Call(definition, arguments, instance) => {
                self.consume(index, *definition, arguments, instance, is_live)
            }
        }
    }

    /// Calls a definition, and gives the head of its stream.
    fn call(&mut self, definition: usize, arguments: &[Term]) -> Wire {
        self.share(arguments, &|_| false);
        let [head, tail, _] = self.wiring.unary(Operator::CreateStream, self.signal);
        let arguments: Vec<Wire> =
            arguments.iter().map(|argument| self.build(argument)).chain([tail]).collect();
        self.wiring.invoke(self.signal, definition, Invocation::Definition, &arguments);
        head
    }

    /// Passes all that the clause has to a new procedure, after any `stream`, and goes on there. Gives that one's arguments and tail.
    fn go_on_in(
        &mut self,
        name: String,
        invocation: Invocation,
        stream: Option<Wire>,
    ) -> Vec<Wire> {
        let carried: Vec<Var> = self
            .values
            .iter()
            .filter(|(_, value)| !matches!(value, Wire::Constant(_)))
            .map(|(&variable, _)| variable)
            .collect();
        let name_of = |variable: &Var| {
            self.rule
                .names
                .get(*variable as usize)
                .cloned()
                .unwrap_or_else(|| format!("S{variable}"))
        };
        let names = stream
            .map(|_| "stream".into())
            .into_iter()
            .chain(carried.iter().map(name_of))
            .chain(self.semaphore.map(|_| "semaphore".into()));
        let procedure = self.wiring.graph.add_procedure(name, names);
        let values = carried.iter().map(|variable| self.values[variable]);
        let arguments: Vec<Wire> =
            stream.into_iter().chain(values).chain(self.semaphore).chain([self.tail]).collect();
        self.wiring.invoke(self.signal, procedure, invocation, &arguments);

        self.wiring.procedure = procedure;
        let (parameters, tail) = self.wiring.parameters();
        self.values.extend(
            carried.into_iter().zip(parameters[usize::from(stream.is_some())..].iter().copied()),
        );
        (self.signal, self.tail, self.semaphore) =
            (ALWAYS, tail, self.semaphore.and(parameters.last().copied()));
        [parameters, vec![tail]].concat()
    }

    /// Calls a definition, and goes on with each of its solutions.
    fn consume(
        &mut self,
        index: usize,
        definition: usize,
        arguments: &[Term],
        instance: &Term,
        is_live: &dyn Fn(Var) -> bool,
    ) {
        let own: BTreeSet<Var> = instance
            .variables()
            .into_iter()
            .filter(|variable| !self.ground.contains(variable))
            .collect();
        let may_share = |(variable, value): (&Var, &Wire)| {
            (!self.ground.contains(variable) && !matches!(value, Wire::Constant(_)))
                .then_some(*variable)
        };
        let (watched, others): (BTreeSet<Var>, BTreeSet<Var>) =
            self.values.iter().filter_map(may_share).partition(|variable| own.contains(variable));
        // The literal can change another variable only through a shared one, which is found by matching with what was passed.
        let watched = if others.iter().any(|&variable| is_live(variable)) {
            watched
        } else {
            BTreeSet::new()
        };
        let head = self.call(definition, arguments);
        self.values.retain(|variable, _| {
            watched.contains(variable) || is_live(*variable) && !own.contains(variable)
        });

        let name = format!("{} after literal {}", self.name, index + 1);
        let mut parameters = self.go_on_in(name, Invocation::Consumer, Some(head));
        let element;
        [element, parameters[0], self.signal] = self.wiring.unary(Operator::Unfold, parameters[0]);
        self.wiring.invoke(self.signal, self.wiring.procedure, Invocation::Next, &parameters);

        let passed: Vec<(Var, Wire)> =
            watched.iter().map(|variable| (*variable, self.values[variable])).collect();
        self.extract(
            instance,
            element,
            &mut own
                .iter()
                .copied()
                .filter(|variable| is_live(*variable) || watched.contains(variable))
                .collect(),
        );
        let environments: Vec<Wire> = passed
            .into_iter()
            .map(|(variable, old)| {
                self.wiring.binary(Operator::Match, old, self.values[&variable])[0]
            })
            .collect();
        if let Some(environment) = self.wiring.joined(&environments) {
            self.substitute(environment, |variable| !own.contains(&variable));
        }
        if self.definitions[definition].kind == Kind::Range {
            self.note_ground(instance);
        }
    }

    /// Takes the `wanted` variables of a pattern from its instance.
    fn extract(&mut self, pattern: &Term, instance: Wire, wanted: &mut BTreeSet<Var>) {
        let mut has_any = false;
        pattern.each_variable(&mut |variable| has_any |= wanted.contains(&variable));
        match (pattern, self.halves(pattern)) {
            _ if !has_any => {}
            (_, Some((functor, fields))) => {
                let parts = self.wiring.unary(Operator::Decompose(functor), instance);
                fields
                    .iter()
                    .zip(parts)
                    .for_each(|(field, part)| self.extract(field, part, wanted));
            }
            _ => self.values.extend(
                pattern
                    .variables()
                    .into_iter()
                    .filter(|variable| wanted.remove(variable))
                    .map(|variable| (variable, instance)),
            ),
        }
    }
}
