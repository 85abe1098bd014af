//! The predicates that the compiler adds for goals that may have to wait.

use std::collections::VecDeque;

use kl1_syntax::Span;
use kl1b::{Kind, Name, PredicateName, Type};
use rustc_hash::FxHashMap;

use super::order::Mode;
use crate::clause::{Access, Action, Check, Clause, Definition, Goal, Pragma, Separator};
use crate::primitive::Primitive;
use crate::scope::Signatures;
use crate::term::{Term, Terms, Variable};

/// The width of a string's elements, in bits.
pub const ELEMENT_SIZE: i64 = 8;

pub type Call = (PredicateName, Vec<Term>);

/// The auxiliary predicates of one predicate of the source.
pub struct Auxiliaries<'a> {
    owner: PredicateName,
    /// The names in the owner's module, which no auxiliary predicate may take.
    taken: &'a Signatures,
    count: u32,
    /// The auxiliary predicates that have no code yet.
    pub pending: VecDeque<Definition>,
    /// The calls made so far, by the terms of their goal. A body is compiled once for each
    /// alternative of its guard, and the copies share their auxiliary predicates.
    made: FxHashMap<Vec<Term>, (Call, Vec<Mode>)>,
}

/// The arguments of a built-in's predicate, as its head and as its caller have them.
#[derive(Default)]
struct Parameters {
    head: Vec<Term>,
    passed: Vec<Term>,
    modes: Vec<Mode>,
    positions: FxHashMap<Variable, usize>,
}

impl Parameters {
    /// The term that stands for `argument` inside the predicate.
    fn add(&mut self, terms: &mut Terms, argument: Term, mode: Mode) -> Term {
        let inner = match terms.variable(argument) {
            _ if mode == Mode::Output => terms.fresh(terms.span(argument)),
            Some(variable) if self.positions.contains_key(&variable) => return argument,
            Some(_) => argument,
            None if terms.as_integer(argument).is_some() => return argument,
            None => terms.fresh(terms.span(argument)),
        };
        self.positions.extend(terms.variable(inner).map(|variable| (variable, self.head.len())));
        self.head.push(inner);
        self.passed.push(argument);
        self.modes.push(mode);
        inner
    }
}

impl<'a> Auxiliaries<'a> {
    pub fn new(owner: PredicateName, taken: &'a Signatures) -> Self {
        Self { owner, taken, count: 0, pending: VecDeque::new(), made: FxHashMap::default() }
    }

    /// A new name such as `walk/7$if1`.
    pub fn name(&mut self, purpose: &[u8], arity: usize) -> PredicateName {
        loop {
            self.count += 1;
            let (middle, end) = (format!("/{}$", self.owner.arity), self.count.to_string());
            let parts = [self.owner.name.as_bytes(), middle.as_bytes(), purpose, end.as_bytes()];
            let signature = (Name::from(&parts.concat()[..]), arity as u32);
            if !self.taken.contains(&signature) {
                return PredicateName::new(self.owner.module.clone(), signature.0, signature.1);
            }
        }
    }

    /// Makes a predicate for an [`Action::Evaluate`] or an [`Action::Access`], and gives its call.
    pub fn builtin(&mut self, terms: &mut Terms, goal: &Goal) -> (Call, Vec<Mode>) {
        if let Some(made) = self.made.get(&goal.arguments) {
            return made.clone();
        }
        let span = goal.span;
        let mut parameters = Parameters::default();
        let (purpose, shown, cases) = match (&goal.action, &goal.arguments[..]) {
            (&Action::Evaluate(number), &[result, expression]) => {
                let variables: Vec<_> = terms.occurrences(&[expression]).collect();
                for (_, occurrence) in variables {
                    parameters.add(terms, occurrence, Mode::Input);
                }
                let (output, value) =
                    (parameters.add(terms, result, Mode::Output), terms.fresh(span));
                let shown = terms.compound(number.assignment(), &[output, expression], span);
                let guard = vec![Check::Evaluate(number, [expression, value])];
                ("eval".into(), shown, vec![(guard, vec![Goal::unify(output, value, span)])])
            }
            (Action::Access(access, written), arguments) => {
                let modes = access_modes(*access, arguments.len());
                let mut inner = arguments.to_vec();
                for outputs in [false, true] {
                    for (term, &mode) in inner.iter_mut().zip(modes) {
                        if (mode == Mode::Output) == outputs {
                            *term = parameters.add(terms, *term, mode);
                        }
                    }
                }
                let mut shown = terms.compound(written.name.clone(), &inner, span);
                if written.module.as_bytes() == b"generic" {
                    let module = terms.compound("generic", &[], span);
                    shown = terms.compound(":", &[module, shown], span);
                }
                (written.name.clone(), shown, access_cases(terms, *access, &inner, span))
            }
            _ => unreachable!("the goal is a built-in"),
        };

        let Parameters { head, passed, modes, positions } = parameters;
        let name = self.name(purpose.as_bytes(), head.len());
        let kind = Kind::Builtin(terms.template(shown, |variable| positions[&variable]));
        let clauses = cases.into_iter().map(|(guard, body)| clause(&head, guard, body, span));
        self.pending.push_back(Definition {
            name: name.clone(),
            kind,
            span,
            clauses: clauses.collect(),
        });
        let made = ((name, passed), modes);
        self.made.insert(goal.arguments.clone(), made.clone());
        made
    }

    /// The call that waits for the operand of a pragma and then forks the goal.
    pub fn pragma(
        &mut self,
        terms: &mut Terms,
        goal: &Goal,
        callee: &PredicateName,
        pragma: Pragma,
    ) -> Call {
        let passed = goal.terms();
        if let Some((call, _)) = self.made.get(&passed) {
            return call.clone();
        }
        let span = goal.span;
        let arguments: Vec<Term> = goal.arguments.iter().map(|_| terms.fresh(span)).collect();
        let operand = terms.fresh(span);
        let action = Action::Call(callee.clone(), Some(Pragma { operand, ..pragma }));
        let fork = Goal { action, arguments, span };
        let guard = vec![Check::Type(Type::Integer, [operand])];
        let clauses = vec![clause(&fork.terms(), guard, vec![fork], span)];
        let name = self.name(b"pragma", passed.len());
        self.pending.push_back(Definition {
            name: name.clone(),
            kind: Kind::Clauses,
            span,
            clauses,
        });
        self.made.insert(passed.clone(), ((name.clone(), passed.clone()), Vec::new()));
        (name, passed)
    }
}

fn clause(head: &[Term], guard: Vec<Check>, body: Vec<Goal>, span: Span) -> Clause {
    let guards = vec![guard.into_iter().map(|check| check.at(span)).collect()];
    Clause { separator: Separator::None, span, head: head.to_vec(), guards, body }
}

/// The argument modes of a built-in's longest form. A shorter form uses the first of them.
pub fn access_modes(access: Access, arity: usize) -> &'static [Mode] {
    use Mode::{Input, Output, Stored};
    match access {
        Access::Size(_) | Access::String | Access::Functor => &[Input, Output, Output, Output],
        Access::Element(_) | Access::Argument => &[Input, Input, Output, Output],
        Access::SetElement([Type::String]) => &[Input, Input, Input, Output],
        Access::SetElement(_) if arity == 4 => &[Input, Input, Stored, Output],
        Access::SetElement(_) => &[Input, Input, Output, Stored, Output],
    }
}

/// The guard and the body of each clause of a built-in on structures.
fn access_cases(
    terms: &mut Terms,
    access: Access,
    arguments: &[Term],
    span: Span,
) -> Vec<(Vec<Check>, Vec<Goal>)> {
    let (subject, operand) = (arguments[0], arguments[1]);
    let (first, second) = (terms.fresh(span), terms.fresh(span));
    // A last output, which only the longer form has, receives the structure itself.
    let reply = |inputs: usize, results: &[Term]| -> Vec<Goal> {
        let pairs = arguments[inputs..].iter().zip(results);
        pairs.map(|(&output, &result)| Goal::unify(output, result, span)).collect()
    };
    match access {
        Access::Size(types) => {
            let case = |&ty| (vec![Check::Size(ty, [subject, first])], reply(1, &[first, subject]));
            types.iter().map(case).collect()
        }
        Access::String => {
            let width = terms.integer(ELEMENT_SIZE, span);
            let guard = vec![Check::Size(Type::String, [subject, first])];
            vec![(guard, reply(1, &[first, width, subject]))]
        }
        Access::Functor => {
            let guard = vec![
                Check::primitive(Primitive::FunctorName, &[subject, first]),
                Check::primitive(Primitive::FunctorArity, &[subject, second]),
            ];
            vec![(guard, reply(1, &[first, second, subject]))]
        }
        Access::Argument => {
            let guard = vec![Check::primitive(Primitive::Argument, &[subject, operand, first])];
            vec![(guard, reply(2, &[first, operand]))]
        }
        Access::Element(types) => {
            let guard = |ty| vec![Check::Element(ty, [subject, operand, first])];
            types.iter().map(|&ty| (guard(ty), reply(2, &[first, subject]))).collect()
        }
        Access::SetElement(types) => {
            let (element, new) = (arguments[arguments.len() - 2], arguments[arguments.len() - 1]);
            let case = |&ty| {
                let mut guard = vec![Check::Index(ty, [subject, operand])];
                if ty == Type::String {
                    guard.push(Check::Type(Type::Integer, [element]));
                }
                let update = vec![subject, operand, element, first, second];
                let mut body = vec![Goal { action: Action::Update(ty), arguments: update, span }];
                if let [_, _, old, _, _] = *arguments {
                    body.push(Goal::unify(old, first, span));
                }
                body.push(Goal::unify(new, second, span));
                (guard, body)
            };
            types.iter().map(case).collect()
        }
    }
}
