//! Expands a guard to a disjunction of conjunctions of checks.

use kl1_syntax::Span;
use kl1b::{Comparison, Name, PredicateName, Type};

use super::argument::Hoisted;
use super::pairs::{Attached, PairMacro, Pairs};
use super::{Expander, Part, refuse_inline};
use crate::clause::{Check, Goal, Test};
use crate::collections::ShortVec;
use crate::expression::{self, Number};
use crate::generate::ELEMENT_SIZE;
use crate::primitive::Primitive;
use crate::remedy;
use crate::scope::nearest;
use crate::term::Term;

/// The most alternatives that disjunctions in a row may multiply out to.
const MOST_ALTERNATIVES: usize = 1024;

/// The built-ins that are suggested for a misspelt guard goal.
const COMMON_GOALS: [(&str, u32); 15] = [
    ("wait", 1),
    ("atom", 1),
    ("atomic", 1),
    ("integer", 1),
    ("float", 1),
    ("list", 1),
    ("vector", 2),
    ("vector_element", 3),
    ("string", 3),
    ("string_element", 3),
    ("functor", 3),
    ("arg", 3),
    ("compare", 3),
    ("hash", 2),
    ("current_priority", 1),
];

type Disjunction = Vec<Vec<Test>>;

enum Task {
    Goal(Term),
    EndBranch,
    EndChoice,
}

/// A `;` that is being expanded.
struct Choice {
    span: Span,
    preceding: Disjunction,
    pairs: Pairs,
    branches: Vec<Disjunction>,
    ends: Vec<Pairs>,
}

pub fn comparison(operator: &[u8]) -> Option<Comparison> {
    Some(match operator {
        b"<" => Comparison::Less,
        b"=<" => Comparison::LessOrEqual,
        b"=:=" => Comparison::Equal,
        b"=\\=" => Comparison::NotEqual,
        b">=" => Comparison::GreaterOrEqual,
        b">" => Comparison::Greater,
        _ => return None,
    })
}

impl Expander<'_, '_, '_> {
    /// Gives the current clause its guard, which begins with the evaluations hoisted out of its
    /// head.
    pub(super) fn guard(&mut self, guard: Option<Term>) {
        self.hoisted_tests();
        let Some(guard) = guard else { return };
        let mut tasks = ShortVec::new();
        tasks.push(Task::Goal(guard));
        let mut choices: Vec<Choice> = Vec::new();
        while let Some(task) = tasks.pop() {
            match task {
                Task::Goal(goal) => match self.terms.form(goal) {
                    Some((b",", &[left, right])) => tasks.extend([right, left].map(Task::Goal)),
                    Some((b";", [_, _])) => {
                        tasks.push(Task::EndChoice);
                        for branch in self.terms.operands(goal, ";").into_iter().rev() {
                            tasks.extend([Task::EndBranch, Task::Goal(branch)]);
                        }
                        choices.push(Choice {
                            span: self.terms.span(goal),
                            preceding: self.take_guards(),
                            pairs: self.pairs.clone(),
                            branches: Vec::new(),
                            ends: Vec::new(),
                        });
                    }
                    _ => self.guard_goal(goal),
                },
                Task::EndBranch => {
                    let choice = choices.last_mut().expect("a branch is in a choice");
                    choice.branches.push(self.take_guards());
                    choice.ends.push(std::mem::replace(&mut self.pairs, choice.pairs.clone()));
                }
                Task::EndChoice => self.end_choice(choices.pop().expect("the choice was begun")),
            }
        }
    }

    fn take_guards(&mut self) -> Disjunction {
        std::mem::replace(&mut self.clause.guards, vec![Vec::new()])
    }

    fn end_choice(&mut self, choice: Choice) {
        let merges = self.merge_pairs(choice.pairs, &choice.ends, choice.span);
        let mut alternatives = Vec::new();
        for (branch, merges) in choice.branches.into_iter().zip(merges) {
            for mut tests in branch {
                tests.extend(merges.iter().map(|&sides| Check::Unify(sides).at(choice.span)));
                alternatives.push(tests);
            }
        }
        self.clause.guards = choice.preceding;
        self.conjoin(alternatives, choice.span);
    }

    fn conjoin(&mut self, alternatives: Disjunction, span: Span) {
        let guards = &mut self.clause.guards;
        if let [only] = &alternatives[..] {
            guards.iter_mut().for_each(|tests| tests.extend_from_slice(only));
        } else if let [only] = &guards[..]
            && only.is_empty()
        {
            *guards = alternatives;
        } else if guards.len() == 1 || guards.len() * alternatives.len() <= MOST_ALTERNATIVES {
            let extend = |first: &Vec<Test>| -> Disjunction {
                alternatives.iter().map(|second| [&first[..], second].concat()).collect()
            };
            *guards = guards.iter().flat_map(extend).collect();
        } else {
            let message = format!("this guard has more than {MOST_ALTERNATIVES} alternatives");
            let error = self.report.error(span, message);
            error.help("disjunctions in a row multiply: test some of them in another predicate");
            *guards = vec![Vec::new()];
        }
    }

    fn hoisted_tests(&mut self) {
        for hoisted in std::mem::take(&mut self.hoisted) {
            if let Hoisted::Evaluate { number, result, expression } = hoisted {
                let check = Check::Evaluate(number, [expression, result]);
                self.add_checks(vec![vec![check]], self.terms.span(result));
            }
        }
    }

    fn add_checks(&mut self, alternatives: Vec<Vec<Check>>, span: Span) {
        for check in alternatives.iter().flatten() {
            if let Check::Evaluate(number, _) | Check::Relation(number, ..) = *check {
                check.inputs().iter().for_each(|&input| self.check_expression(input, number));
            }
        }
        let located = |checks: Vec<Check>| checks.into_iter().map(|each| each.at(span)).collect();
        self.conjoin(alternatives.into_iter().map(located).collect(), span);
    }

    fn guard_goal(&mut self, goal: Term) {
        self.check_guard_goal(goal);
        let alternatives = match self.pair_macro(goal, Part::Guard) {
            Some(PairMacro::Unify(left, right)) => Some(vec![vec![Check::Unify([left, right])]]),
            Some(PairMacro::Evaluate { result, expression }) => {
                Some(vec![vec![Check::Evaluate(Number::Integer, [expression, result])]])
            }
            None => self.guard_call(goal),
        };
        self.hoisted_tests();
        match alternatives {
            Some(alternatives) => self.add_checks(alternatives, self.terms.span(goal)),
            // Without the goal, what it defines would be reported as undefined.
            None => self.clause.guards.clear(),
        }
    }

    /// The alternatives of one goal, or `None` after an error.
    fn guard_call(&mut self, goal: Term) -> Option<Vec<Vec<Check>>> {
        let span = self.terms.span(goal);
        let parts = self.terms.operands(goal, ":");
        let module = self.terms.atom(parts[0]).filter(|_| parts.len() > 1).cloned();
        let (call, outputs) = match (module.as_ref().map(Name::as_bytes), &parts[..]) {
            (Some(b"inline"), _) => {
                refuse_inline(self.report, span);
                return None;
            }
            (Some(b"generic"), [_, call, outputs @ ..]) => (*call, outputs),
            (Some(b"builtin"), &[_, call]) | (None, &[call]) => (call, &[][..]),
            _ => {
                let error = self.report.error(span, "a guard cannot call into a module");
                error.help("a guard holds only built-in tests: move this goal after the `|`");
                return None;
            }
        };
        let call = Attached::of(self.terms, call, true);
        let Some(name) = self.terms.name(call.core).cloned() else {
            self.not_callable(call.core);
            return None;
        };
        let mut arguments = self.goal_arguments(&call, Part::Guard);
        arguments.extend(outputs.iter().map(|&output| self.argument(output, Part::Guard)));

        let is_method = module.is_some_and(|module| module.as_bytes() == b"generic");
        let alternatives = match is_method {
            true => self.guard_method(name.as_bytes(), &arguments, span),
            false => self.guard_builtin(name.as_bytes(), &arguments, span).map(|only| vec![only]),
        };
        if alternatives.is_none() {
            self.unknown_guard(is_method, name, arguments.len() as u32, span);
        }
        alternatives
    }

    fn unknown_guard(&mut self, is_method: bool, name: Name, arity: u32, span: Span) {
        let kind = if is_method { "method" } else { "built-in" };
        let error = self.report.error(span, format!("`{name}/{arity}` is not a guard {kind}"));
        let common = COMMON_GOALS.map(|(name, arity)| (name.into(), arity));
        if self.scope.in_sources(&PredicateName::new(self.module.clone(), name.clone(), arity)) {
            error.help("a guard holds only built-in tests: move this goal after the `|`");
        } else if let Some(help) = remedy::guard(&name, arity) {
            error.help(help);
        } else if let Some((name, arity)) = nearest(&name, arity, common) {
            error.help(format!("did you mean `{name}/{arity}`?"));
        } else if let Some(help) = remedy::body(&name, arity) {
            error.help(format!("this belongs after the `|`; {help}"));
        } else if !is_method {
            error.help("a guard holds only built-in tests: compute the rest in a body, and test the result");
        }
    }

    fn guard_builtin(&mut self, name: &[u8], arguments: &[Term], span: Span) -> Option<Vec<Check>> {
        let only = match (name, arguments) {
            (b"true", []) => return Some(Vec::new()),
            (b"=", &[left, right]) => Check::Unify([left, right]),
            (b":=", &[result, value]) => Check::Evaluate(Number::Integer, [value, result]),
            (b"$:=", &[result, value]) => Check::Evaluate(Number::Float, [value, result]),
            (b"wait", &[term]) => Check::Bound([term]),
            (b"atomic", &[term]) => Check::Atomic([term]),
            (b"module", &[term, _]) => Check::Type(Type::Module, [term]),
            (b"code", &[term, _, _, _]) => Check::Type(Type::Predicate, [term]),
            (b"hash", &[term, _, result]) => Check::primitive(Primitive::Hash, &[term, result]),
            (b"vector", &[vector, length]) => Check::Size(Type::Vector, [vector, length]),
            (b"string", &[string, length]) => Check::Size(Type::String, [string, length]),
            (b"vector_element", &[vector, index, result]) => {
                Check::Element(Type::Vector, [vector, index, result])
            }
            (b"string_element", &[string, index, result]) => {
                Check::Element(Type::String, [string, index, result])
            }
            (b"string", &[string, length, width]) => {
                let bits = self.terms.integer(ELEMENT_SIZE, span);
                let size = Check::Size(Type::String, [string, length]);
                return Some(vec![size, Check::Unify([width, bits])]);
            }
            (b"functor", &[term, name, arity]) => {
                return Some(vec![
                    Check::primitive(Primitive::FunctorName, &[term, name]),
                    Check::primitive(Primitive::FunctorArity, &[term, arity]),
                ]);
            }
            (b"string_less_than" | b"string_not_less_than", &[left, right]) => {
                let test = Comparison::from_keyword(name.strip_prefix(b"string_")?)?;
                return Some(string_order(test, left, right));
            }
            // No guard instruction writes, so the clause prints once it has committed.
            (b"display_console" | b"put_console", &[term]) => {
                let print = PredicateName::new("builtin", "print", 1);
                self.scope.check(&print, None, span, self.report);
                self.clause.body.push(Goal::call(print, vec![term], span));
                Check::Bound([term])
            }
            _ if let Some(primitive) = Primitive::named(name, arguments.len()) => {
                Check::primitive(primitive, arguments)
            }
            (_, &[term]) => {
                Check::Type(Type::from_keyword(name).filter(|&ty| ty != Type::Functor)?, [term])
            }
            _ => self.guard_arithmetic(name, arguments, span)?,
        };
        Some(vec![only])
    }

    fn guard_arithmetic(&mut self, name: &[u8], arguments: &[Term], span: Span) -> Option<Check> {
        if let Some((number, operator)) = expression::named(name, arguments.len()) {
            let (&result, operands) = arguments.split_last()?;
            let expression = self.terms.compound(operator, operands, span);
            return Some(Check::Evaluate(number, [expression, result]));
        }
        let sides = arguments.try_into().ok()?;
        Some(match name {
            [b'$', operator @ ..] => Check::Relation(Number::Float, comparison(operator)?, sides),
            b"@<" | b"@=<" | b"@>=" | b"@>" => Check::Order(comparison(&name[1..])?, sides),
            _ => {
                let test = comparison(name).or_else(|| Comparison::from_keyword(name))?;
                Check::Relation(Number::Integer, test, sides)
            }
        })
    }

    /// Expands `generic:name(...)`. A method that several classes have gives an alternative for
    /// each.
    fn guard_method(
        &mut self,
        name: &[u8],
        arguments: &[Term],
        span: Span,
    ) -> Option<Vec<Vec<Check>>> {
        let sequences = [Type::Vector, Type::String];
        Some(match (name, arguments) {
            (b"float" | b"module" | b"predicate", [_])
            | (b"vector", [_, _])
            | (b"string", [_, _, _]) => {
                vec![self.guard_builtin(name, arguments, span)?]
            }
            (b"arity", &[object, arity]) => {
                vec![vec![Check::Size(Type::Predicate, [object, arity])]]
            }
            (b"size", &[object, length]) => {
                sequences.map(|ty| vec![Check::Size(ty, [object, length])]).into()
            }
            (b"element", &[object, index, result]) => {
                sequences.map(|ty| vec![Check::Element(ty, [object, index, result])]).into()
            }
            (b"generic", &[object, method]) => {
                let name = self.terms.name(method).filter(|name| name.as_bytes() != b"generic")?;
                let arguments = [&[object], self.terms.elements(method)].concat();
                self.guard_method(name.clone().as_bytes(), &arguments, span)?
            }
            (b"new", &[class, result, from])
                if self.terms.arguments(class, "float") == Some([]) =>
            {
                let expression = self.terms.compound("float", &[from], span);
                vec![vec![Check::Evaluate(Number::Float, [expression, result])]]
            }
            (_, &[left, right]) if let Some(test) = Comparison::from_keyword(name) => {
                let is_string = |&side: &Term| self.terms.ty(side) == Some(Type::String);
                let mut alternatives = Vec::new();
                if !arguments.iter().any(is_string) {
                    alternatives.push(vec![Check::Relation(Number::Float, test, [left, right])]);
                }
                alternatives.push(string_order(test, left, right));
                alternatives
            }
            _ => {
                let operator = expression::float_method(name, arguments.len())?;
                let (&result, operands) = arguments.split_last()?;
                let expression = self.terms.compound(operator, operands, span);
                vec![vec![Check::Evaluate(Number::Float, [expression, result])]]
            }
        })
    }
}

fn string_order(test: Comparison, left: Term, right: Term) -> Vec<Check> {
    let is_string = |side| Check::Type(Type::String, [side]);
    vec![is_string(left), is_string(right), Check::Order(test, [left, right])]
}
