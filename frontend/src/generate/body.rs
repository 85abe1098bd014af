//! Compiles a body: decides what is done at compile time, what inline and what by a goal.

use std::borrow::Cow;

use kl1_syntax::Span;
use kl1b::{Instruction, Operand, PredicateName, Reg, Type};
use rustc_hash::FxHashMap;

use super::auxiliary::Auxiliaries;
use super::bindings::{Bindings, Meaning};
use super::order::{self, Fork, Role};
use super::path::{Origin, Path, Place};
use super::values::{Content, Unification, Value, Values};
use super::{Code, Workspace, emit, mrb};
use crate::clause::{Action, Clause, Goal, Pragma};
use crate::collections::ShortVec;
use crate::expression::{self, Number, Step};
use crate::term::{Term, Terms, Variable};

/// The whole code of a clause whose guard is in the workspace, unless it needs
/// too many registers.
pub fn compile(
    terms: &mut Terms,
    auxiliaries: &mut Auxiliaries,
    clause: &Clause,
    workspace: &mut Workspace,
) -> Option<Code> {
    let Workspace { path, bindings, values, .. } = workspace;
    path.commit();
    values.clear();
    let mut body = Body { terms, auxiliaries, path, bindings, values };
    let mut goals: Vec<_> = clause.body.iter().map(Cow::Borrowed).collect();
    body.compute_inline(&mut goals);
    let mut defined = ShortVec::new();
    goals.retain(|goal| match (&goal.action, &goal.arguments[..]) {
        (Action::Unify, &[left, right]) if body.unify_statically(left, right) => {
            defined.push(left);
            false
        }
        _ => true,
    });

    let (mut unifications, mut forks) = (ShortVec::new(), Vec::new());
    for goal in &goals {
        match (&goal.action, &goal.arguments[..]) {
            (Action::Unify, &[left, right]) => {
                let (left, right) = (body.lower(left), body.lower(right));
                unifications.push(Unification { left, right, span: goal.span });
            }
            (Action::Update(_) | Action::Unify | Action::Conditional(..), _) => {}
            (Action::Call(callee, pragma), _) => forks.push(body.call(goal, callee, *pragma)),
            (Action::Evaluate(_) | Action::Access(..), _) => {
                let (call, modes) = body.auxiliaries.builtin(body.terms, goal);
                forks.push(body.fork(call.0, &call.1, Role::Compiled(modes), goal.span));
            }
        }
    }
    // A cyclic term is unified even if no goal receives it.
    for &term in &defined {
        body.lower(term);
    }

    unifications.extend(values.cycles.drain(..));
    let forks = order::arrange(forks, values);
    let unified = unifications.iter().flat_map(|each| [each.left, each.right]);
    let passed = forks.iter().flat_map(|fork| {
        fork.arguments.iter().copied().chain(fork.pragma.map(|(_, operand)| operand))
    });
    values.count_uses(unified.chain(passed));

    path.span = clause.span;
    let mut given = ShortVec::new();
    for (value, content) in values.contents.iter().enumerate() {
        if let (&Content::Given(place), uses @ 1..) = (content, values.uses[value]) {
            let reg = path.load(place);
            path[reg].uses += uses;
            given.push((value, reg));
        }
    }
    mrb::commit(path, clause.span);
    emit::body(terms, workspace, &given, &unifications, &forks, clause.span)
}

struct Body<'a, 'b> {
    terms: &'a mut Terms,
    auxiliaries: &'a mut Auxiliaries<'b>,
    path: &'a mut Path,
    bindings: &'a mut Bindings,
    values: &'a mut Values,
}

impl Body<'_, '_> {
    fn resolve(&mut self, term: Term) -> Meaning {
        self.bindings.resolve(self.terms, term)
    }

    fn lower(&mut self, term: Term) -> Value {
        self.values.lower(self.terms, self.bindings, term)
    }

    fn known_type(&mut self, term: Term) -> Option<Type> {
        match self.resolve(term) {
            Meaning::Free(_) => None,
            Meaning::Place(place) => self.path[self.path.loaded(place)?].ty,
            Meaning::Term(term) => self.terms.ty(term),
        }
    }

    /// Emits the arithmetic that can neither wait nor fail, and turns each such goal into the
    /// unification of its result. Numbers are propagated before any other unification is resolved,
    /// which would hide them behind an output argument.
    fn compute_inline(&mut self, goals: &mut [Cow<Goal>]) {
        let mut parked: FxHashMap<Variable, Vec<usize>> = FxHashMap::default();
        let mut ready = ShortVec::new();
        for next in 0..goals.len() {
            ready.push(next);
            while let Some(index) = ready.pop() {
                let goal = &mut goals[index];
                self.path.span = goal.span;
                match (&goal.action, &goal.arguments[..]) {
                    (&Action::Evaluate(number), &[result, expression]) => {
                        match self.evaluate(expression, number) {
                            Ok(value) => *goal = Cow::Owned(Goal::unify(result, value, goal.span)),
                            Err(Some(variable)) => parked.entry(variable).or_default().push(index),
                            Err(None) => {}
                        }
                    }
                    (&Action::Update(ty), &[sequence, index, element, old, new]) => {
                        self.update(ty, [sequence, index, element], [old, new]);
                    }
                    _ => {}
                }
                let (Action::Unify, &[left, right]) = (&goal.action, &goal.arguments[..]) else {
                    continue;
                };
                for (variable, number) in [(left, right), (right, left)] {
                    if let Meaning::Free(variable) = self.resolve(variable)
                        && let Some(Type::Integer | Type::Float) = self.known_type(number)
                    {
                        self.unify_statically(left, right);
                        ready.extend(parked.remove(&variable).into_iter().flatten().rev());
                    }
                }
            }
        }
    }

    /// Computes an expression inline, and gives a term for its value. If it might wait or fail, the
    /// error has the undefined variable that prevents it, if there is one.
    fn evaluate(&mut self, expression: Term, number: Number) -> Result<Term, Option<Variable>> {
        let steps = expression::steps(self.terms, expression, number);
        for (leaf, number) in expression::leaves(&steps).rev() {
            if let Meaning::Free(variable) = self.resolve(leaf) {
                return Err(Some(variable));
            }
            if self.known_type(leaf) != Some(number.ty()) {
                return Err(None);
            }
        }
        for pair in steps.windows(2) {
            let divisor = match *pair {
                [_, Step::Integer(op)] if !op.divides() => continue,
                [Step::Constant(divisor), Step::Integer(_)] => Some(divisor),
                [Step::Leaf(divisor, _), Step::Integer(_)] => self.constant(divisor),
                [_, Step::Integer(_)] => None,
                _ => continue,
            };
            if divisor.is_none_or(|divisor| divisor == 0) {
                return Err(None);
            }
        }
        let leaves = expression::leaves(&steps).map(|(leaf, _)| self.operand(leaf)).collect();
        Ok(match self.path.evaluate(&steps, leaves) {
            Operand::Integer(value) => self.terms.integer(value, self.path.span),
            Operand::Reg(reg) => {
                let result = self.terms.fresh(self.path.span);
                self.define(result, reg);
                result
            }
        })
    }

    fn define(&mut self, free: Term, reg: Reg) {
        if let Meaning::Free(variable) = self.resolve(free) {
            self.bindings.bind(variable, Meaning::Place(Place::Register(reg)));
        }
    }

    fn constant(&mut self, term: Term) -> Option<i64> {
        match self.resolve(term) {
            Meaning::Term(term) => self.terms.as_integer(term),
            _ => None,
        }
    }

    /// The operand for `term`, which must be a number or have been defined by the guard.
    fn operand(&mut self, term: Term) -> Operand {
        match (self.constant(term), self.resolve(term)) {
            (Some(value), _) => Operand::Integer(value),
            (_, Meaning::Place(place)) => Operand::Reg(self.path.load(place)),
            (_, Meaning::Term(float)) => Operand::Reg(self.path.literal(self.terms.literal(float))),
            (_, Meaning::Free(_)) => unreachable!("an operand is defined"),
        }
    }

    fn update(&mut self, ty: Type, inputs: [Term; 3], [old_element, new_sequence]: [Term; 2]) {
        let [sequence, index, element] = inputs.map(|input| self.operand(input));
        let sequence = self.path.register_of(sequence);
        self.path[sequence].uses += 1;
        let to = if ty == Type::String {
            let string = sequence;
            self.path.compute(|to| Instruction::UpdateString { string, index, element, to })
        } else {
            let (vector, element) = (sequence, self.path.register_of(element));
            self.path[element].uses += 1;
            let old = self.path.allocate(Origin::Owned, None);
            self.define(old_element, old);
            self.path.compute(|to| Instruction::UpdateVector { vector, index, element, old, to })
        };
        self.define(new_sequence, to);
    }

    /// Unifies at compile time if the sides are the same or one is a free variable, and tells
    /// whether it did.
    fn unify_statically(&mut self, left: Term, right: Term) -> bool {
        match (self.resolve(left), self.resolve(right)) {
            (left, right) if left == right => true,
            (Meaning::Free(variable), meaning) | (meaning, Meaning::Free(variable)) => {
                self.bindings.bind(variable, meaning);
                true
            }
            _ => false,
        }
    }

    fn call(&mut self, goal: &Goal, callee: &PredicateName, pragma: Option<Pragma>) -> Fork {
        match pragma {
            None => self.fork(callee.clone(), &goal.arguments, Role::of_call(callee), goal.span),
            Some(pragma) if self.known_type(pragma.operand) == Some(Type::Integer) => {
                let fork = self.fork(callee.clone(), &goal.arguments, Role::Ordinary, goal.span);
                Fork { pragma: Some((pragma.placement, self.lower(pragma.operand))), ..fork }
            }
            Some(pragma) => {
                let (waiter, arguments) = self.auxiliaries.pragma(self.terms, goal, callee, pragma);
                self.fork(waiter, &arguments, Role::Ordinary, goal.span)
            }
        }
    }

    fn fork(&mut self, callee: PredicateName, arguments: &[Term], role: Role, span: Span) -> Fork {
        let arguments = arguments.iter().map(|&argument| self.lower(argument)).collect();
        Fork { callee, arguments, pragma: None, role, span }
    }
}
