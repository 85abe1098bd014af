//! Expands the goals of a body, and resolves each to a predicate or a built-in.

use kl1_syntax::Span;
use kl1b::{MAX_ARITY, Name, PredicateName, Type};

use super::argument::Hoisted;
use super::pairs::{Attached, PairMacro};
use super::{Expander, Part, refuse_inline};
use crate::clause::{Access, Action, Goal, Placement, Pragma, Separator};
use crate::collections::ShortVec;
use crate::expression::{self, Number};
use crate::remedy;
use crate::term::{Shape, Term};

/// A goal, or a conjunction or a conditional of goals.
#[derive(Clone)]
pub struct Written {
    pub term: Term,
    /// The module that qualifies the goal.
    pub module: Option<Name>,
    /// The goal's place in the source, including a qualifier that is written right before it.
    pub span: Span,
}

pub enum Task {
    Goal(Written),
    Branch { guard: Option<Term>, body: Written, span: Span, separator: Separator },
    EndBranch,
    EndConditional,
}

const VECTOR: &[Type] = &[Type::Vector];
const STRING: &[Type] = &[Type::String];
const EITHER: &[Type] = &[Type::Vector, Type::String];

/// The built-ins that are suggested for a misspelt goal, besides the predicates in scope.
const COMMON_BUILTINS: [(&str, u32); 7] = [
    ("vector_element", 3),
    ("string_element", 3),
    ("set_vector_element", 4),
    ("set_vector_element", 5),
    ("set_string_element", 4),
    ("functor", 3),
    ("arg", 3),
];

/// What a goal is, by its name and arity.
enum Target {
    True,
    Unify,
    Evaluate(Number),
    /// Arithmetic under a name such as `add`, with its operator.
    Operation(Number, &'static str),
    Access(Access, PredicateName),
    /// `generic:new`.
    New,
    /// `generic:call`.
    Apply,
    Call {
        callee: PredicateName,
        qualified: bool,
    },
}

fn builtin(name: &PredicateName) -> Option<Target> {
    let access = match (name.name.as_bytes(), name.arity) {
        (b"true", 0) => return Some(Target::True),
        (b"=", 2) => return Some(Target::Unify),
        (b":=", 2) => return Some(Target::Evaluate(Number::Integer)),
        (b"$:=", 2) => return Some(Target::Evaluate(Number::Float)),
        (b"apply", 2) => {
            let callee = PredicateName::new("generic", "apply", 2);
            return Some(Target::Call { callee, qualified: true });
        }
        (b"vector", 2 | 3) => Access::Size(VECTOR),
        (b"string", 3 | 4) => Access::String,
        (b"vector_element", 3 | 4) => Access::Element(VECTOR),
        (b"string_element", 3 | 4) => Access::Element(STRING),
        (b"set_vector_element", 4 | 5) => Access::SetElement(VECTOR),
        (b"set_string_element", 4) => Access::SetElement(STRING),
        (b"arg", 3 | 4) => Access::Argument,
        (b"functor", 3 | 4) => Access::Functor,
        (name, arity) => {
            let (number, operator) = expression::named(name, arity as usize)?;
            return Some(Target::Operation(number, operator));
        }
    };
    Some(Target::Access(access, PredicateName { module: "builtin".into(), ..name.clone() }))
}

fn method(name: &PredicateName) -> Option<Target> {
    let access = match (name.name.as_bytes(), name.arity) {
        (b"new", 1..) => return Some(Target::New),
        (b"call", 1..) => return Some(Target::Apply),
        (b"size", 2) => Access::Size(EITHER),
        (b"element", 3) => Access::Element(EITHER),
        (b"set_element", 4) => Access::SetElement(EITHER),
        (b"set_element", 5) => Access::SetElement(VECTOR),
        _ => return None,
    };
    Some(Target::Access(access, name.clone()))
}

impl Expander<'_, '_, '_> {
    pub(super) fn body(&mut self, body: Option<Term>) {
        let Some(body) = body else { return };
        let mut tasks = ShortVec::new();
        tasks.push(Task::Goal(self.written(body, None)));
        while let Some(task) = tasks.pop() {
            match task {
                Task::Goal(goal) => match self.terms.form(goal.term) {
                    Some((b",", &[left, right])) => {
                        tasks.push(Task::Goal(self.written(right, goal.module.clone())));
                        tasks.push(Task::Goal(self.written(left, goal.module)));
                    }
                    Some((b";" | b"->", [_, _])) => self.begin_conditional(goal, &mut tasks),
                    Some((b":" | b"#", &[module, term]))
                        if let Some(module) = self.qualifier(goal.term, module) =>
                    {
                        match module.as_bytes() {
                            b"inline" => refuse_inline(self.report, goal.span),
                            _ => tasks.push(Task::Goal(Written {
                                term,
                                module: Some(module),
                                ..goal
                            })),
                        }
                    }
                    _ => self.goal(goal, &mut tasks),
                },
                Task::Branch { guard, body, span, separator } => {
                    self.begin_branch(span, separator);
                    self.guard(guard);
                    tasks.extend([Task::EndBranch, Task::Goal(body)]);
                }
                Task::EndBranch => self.end_branch(),
                Task::EndConditional => self.end_conditional(),
            }
        }
    }

    /// The module of `Module:Goal`, or of `builtin#Goal`.
    fn qualifier(&self, goal: Term, module: Term) -> Option<Name> {
        let module = self.terms.atom(module)?;
        let qualifies =
            module.as_bytes() == b"builtin" || self.terms.name(goal)?.as_bytes() == b":";
        qualifies.then(|| module.clone())
    }

    pub(super) fn written(&self, term: Term, module: Option<Name>) -> Written {
        Written { term, module, span: self.terms.span(term) }
    }

    fn goal(&mut self, Written { term: whole, module, span }: Written, tasks: &mut ShortVec<Task>) {
        let (goal, pragma) = match self.terms.form(whole) {
            Some((b"@", &[goal, pragma])) => (goal, self.pragma(pragma)),
            Some((b"@@", &[node, goal])) => (goal, Some(self.placed(Placement::Node, node))),
            _ => (whole, None),
        };
        self.hoisted_goals();

        let own_minus = matches!(self.terms.form(goal), Some((b"-" | b"+", [_, _])))
            && self.scope.in_sources(&PredicateName::new(self.module.clone(), "-", 2));
        let attached = Attached::of(self.terms, goal, !own_minus);
        let Some(name) = self.terms.name(attached.core).cloned() else {
            return self.not_callable(attached.core);
        };
        let is_control = matches!(
            self.terms.form(goal),
            Some((b"," | b";" | b"->" | b":" | b"@" | b"@@", [_, _]))
        );
        if goal != whole && is_control {
            return self.enclose(Written { term: goal, module, span }, pragma, tasks);
        }
        if let Some((b":", [_, _])) = self.terms.form(attached.core) {
            self.report.error(span, "a module name must be an atom, written before the whole goal");
            return;
        }
        if pragma.is_none()
            && let Some(expansion) = self.pair_macro(goal, Part::Body)
        {
            self.hoisted_goals();
            return match expansion {
                PairMacro::Unify(left, right) => {
                    self.clause.body.push(Goal::unify(left, right, span))
                }
                PairMacro::Evaluate { result, expression } => {
                    self.evaluate(Number::Integer, result, expression, span);
                }
            };
        }
        let target = self.target(module.as_ref(), name, attached.arity(self.terms));
        let is_call = match &target {
            Target::Call { callee, .. } => !super::pairs::is_macro(callee),
            target => matches!(target, Target::New | Target::Apply),
        };
        if pragma.is_some() && !is_call {
            return self.enclose(Written { term: goal, module, span }, pragma, tasks);
        }
        let arguments = self.goal_arguments(&attached, Part::Body);
        self.hoisted_goals();
        self.add_goal(target, arguments, pragma, span);
    }

    fn target(&mut self, module: Option<&Name>, name: Name, arity: u32) -> Target {
        let callee = PredicateName::new(module.unwrap_or(self.module).clone(), name, arity);
        let compiled = match module.map(Name::as_bytes) {
            None if self.scope.exists(&callee) => return Target::Call { callee, qualified: false },
            Some(b"builtin") if self.scope.in_sources(&callee) => None,
            None | Some(b"builtin") => builtin(&callee),
            Some(b"generic") => method(&callee),
            Some(_) => None,
        };
        if let Some(target) = compiled {
            return target;
        }
        if module.is_none() {
            let callee = PredicateName { module: "builtin".into(), ..callee.clone() };
            if self.scope.exists(&callee) {
                return Target::Call { callee, qualified: true };
            }
        }
        Target::Call { callee, qualified: module.is_some() }
    }

    fn add_goal(
        &mut self,
        target: Target,
        arguments: Vec<Term>,
        pragma: Option<Pragma>,
        span: Span,
    ) {
        let generic = |name: Name, arguments: &[Term]| {
            (PredicateName::new("generic", name, arguments.len() as u32), arguments.to_vec(), true)
        };
        let (callee, arguments, qualified) = match target {
            Target::True => return,
            Target::Unify => {
                return self.clause.body.push(Goal { action: Action::Unify, arguments, span });
            }
            Target::Evaluate(number) => {
                return self.evaluate(number, arguments[0], arguments[1], span);
            }
            Target::Operation(number, operator) => {
                let (operands, result) = arguments.split_at(arguments.len() - 1);
                let expression = self.terms.compound(operator, operands, span);
                return self.evaluate(number, result[0], expression, span);
            }
            Target::Access(access, written) => {
                let action = Action::Access(access, written);
                return self.clause.body.push(Goal { action, arguments, span });
            }
            Target::New => match self.terms.atom(arguments[0]) {
                Some(class) => {
                    generic([b"new_", class.as_bytes()].concat()[..].into(), &arguments[1..])
                }
                None => generic("new".into(), &arguments),
            },
            Target::Apply => {
                let vector = self.terms.structure(Shape::Vector, &arguments[1..], span);
                generic("apply".into(), &[arguments[0], vector])
            }
            Target::Call { callee, qualified } => (callee, arguments, qualified),
        };
        if callee.arity > MAX_ARITY {
            self.report.error(span, format!("a goal may have at most {MAX_ARITY} arguments"));
        } else if !qualified && is_guard_only(&callee) && !self.scope.exists(&callee) {
            let message = format!("`{}/{}` can be used only in a guard", callee.name, callee.arity);
            self.report.error(span, message).help(remedy::TEST_IN_BODY);
        } else {
            self.scope.check(&callee, (!qualified).then_some(&COMMON_BUILTINS), span, self.report);
        }
        self.clause.body.push(Goal { action: Action::Call(callee, pragma), arguments, span });
    }

    fn evaluate(&mut self, number: Number, result: Term, expression: Term, span: Span) {
        self.check_expression(expression, number);
        let arguments = vec![result, expression];
        self.clause.body.push(Goal { action: Action::Evaluate(number), arguments, span });
    }

    fn hoisted_goals(&mut self) {
        for hoisted in std::mem::take(&mut self.hoisted) {
            match hoisted {
                Hoisted::Evaluate { number, result, expression } => {
                    self.evaluate(number, result, expression, self.terms.span(result));
                }
                Hoisted::Module { result, name } => {
                    let callee = PredicateName::new("generic", "new_module", 2);
                    let target = Target::Call { callee, qualified: true };
                    self.add_goal(target, vec![result, name], None, self.terms.span(result));
                }
            }
        }
    }

    fn pragma(&mut self, pragma: Term) -> Option<Pragma> {
        let span = self.terms.span(pragma);
        let (placement, operand) = match self.terms.form(pragma) {
            Some((b"priority", &[operand])) => (Placement::Priority, operand),
            Some((b"lower_priority", &[operand])) => (Placement::LowerPriority, operand),
            Some((b"lower_priority", [])) => {
                (Placement::LowerPriority, self.terms.integer(1, span))
            }
            Some((b"relative_priority", &[operand])) => (Placement::RelativePriority, operand),
            Some((b"node" | b"processor", &[operand])) => (Placement::Node, operand),
            Some((b"@", [_, _])) => {
                self.report.error(span, "a goal may have only one pragma");
                return None;
            }
            _ => {
                self.report.error(span, "unknown pragma").help(
                    "write `@priority(P)`, `@lower_priority(N)`, `@lower_priority`, \
                     `@relative_priority(Percent)` or `@node(N)`",
                );
                return None;
            }
        };
        Some(self.placed(placement, operand))
    }

    fn placed(&mut self, placement: Placement, operand: Term) -> Pragma {
        let mut operand = self.argument(operand, Part::Body);
        if self.terms.variable(operand).is_none() {
            operand = self.hoist(Number::Integer, operand, operand);
        }
        Pragma { placement, operand }
    }
}

fn is_guard_only(callee: &PredicateName) -> bool {
    let name = callee.name.as_bytes();
    match callee.arity {
        1 => matches!(name, b"wait" | b"atom" | b"atomic" | b"integer" | b"float" | b"list"),
        2 => {
            let operator = name.strip_prefix(b"$").or(name.strip_prefix(b"@")).unwrap_or(name);
            name == b"\\=" || super::guard::comparison(operator).is_some()
        }
        _ => false,
    }
}
