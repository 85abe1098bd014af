//! Terms and arithmetic expressions of a wanted type, from what a clause has at hand.

use super::Generator;
use super::draft::{Draft, Origin, Value};
use super::types::{Type, Types};
use crate::ast::Operator::*;
use crate::ast::{Action, Shape, Term};

/// Integers around the limits of immediate operands, of 32-bit registers and of KL1's integers.
const EDGES: [i64; 8] =
    [127, 1 << 27, (1 << 31) - 1, -(1 << 31), 1 << 32, 1 << 58, (1 << 59) - 1, 1 - (1 << 59)];

impl Generator {
    /// Draws the index of a value at hand that fits. Unused and recent values are likelier, so that
    /// what a goal computes affects the output.
    pub(super) fn pick(
        &mut self,
        draft: &Draft,
        fits: impl Fn(&Types, &Value) -> bool,
    ) -> Option<usize> {
        let mut lots = Vec::new();
        for (index, value) in draft.values.iter().enumerate() {
            if !matches!(value.ty, Type::Requests(_)) && fits(&self.types, value) {
                let weight = match value.origin {
                    _ if value.is_used => 1,
                    Origin::Body => 40,
                    Origin::Smaller(_) => 2,
                    Origin::Parameter(_) | Origin::Other => 10,
                };
                lots.extend(std::iter::repeat_n(index, weight));
            }
        }
        self.rng.choice(lots)
    }

    /// A value at hand, or else a new one.
    pub(super) fn existing(&mut self, draft: &mut Draft, ty: Type, depth: usize) -> Term {
        match self.pick(draft, |_, value| value.ty == ty) {
            Some(index) => {
                let term = draft.take(index);
                self.place(draft, term, ty)
            }
            None => self.constructed(draft, ty, depth),
        }
    }

    pub(super) fn term(&mut self, draft: &mut Draft, ty: Type, depth: usize) -> Term {
        if depth == 0 || self.chance(65) {
            self.existing(draft, ty, depth)
        } else {
            self.constructed(draft, ty, depth)
        }
    }

    /// A new number or structure, computed from values at hand.
    pub(super) fn constructed(&mut self, draft: &mut Draft, ty: Type, depth: usize) -> Term {
        let depth = if self.is_terse { depth.min(1) } else { depth };
        let below = depth.saturating_sub(1);
        let term = match (ty, self.types.array_element(ty)) {
            (Type::Integer | Type::Float, _) => self.operation(draft, ty, depth.min(1)),
            (_, Some(_)) if depth > 0 && self.chance(75) => return self.new_version(draft, ty),
            (Type::Vector(_), Some(element)) => {
                let elements = (0..self.rng.usize(1..=4)).map(|_| self.term(draft, element, below));
                Term::Compound(Shape::Vector, elements.collect())
            }
            (Type::Data(_), _) => {
                let all = self.types.constructors(ty).to_vec();
                let recursive: Vec<_> =
                    all.iter().filter(|it| it.fields.contains(&ty)).cloned().collect();
                let constructor = match depth {
                    0 => all[0].clone(),
                    _ if !recursive.is_empty() && self.chance(93) => self.one_of(&recursive),
                    _ => self.one_of(&all),
                };
                constructor.of(self.fields(draft, ty, &constructor.fields, below))
            }
            _ => self.literal(ty, 0),
        };
        self.place(draft, term, ty)
    }

    /// Terms for the fields of a structure. One value seldom fills two, since a tree would then
    /// double in size at each turn of a loop.
    fn fields(
        &mut self,
        draft: &mut Draft,
        owner: Type,
        types: &[Type],
        depth: usize,
    ) -> Vec<Term> {
        let mut has_subtree = false;
        let field = |&ty: &Type| {
            let is_repeat = ty == owner && std::mem::replace(&mut has_subtree, true);
            let has_unused = draft.values.iter().any(|value| value.ty == ty && !value.is_used);
            if is_repeat && !has_unused && self.chance(90) {
                self.literal(ty, 0)
            } else {
                self.term(draft, ty, depth)
            }
        };
        types.iter().map(field).collect()
    }

    /// The term itself, or a variable that a goal of its own binds to it.
    fn place(&mut self, draft: &mut Draft, term: Term, ty: Type) -> Term {
        if !self.chance(if term.is_operation() { 70 } else { self.tangle / 4 }) {
            return term;
        }
        let variable = self.variable();
        self.unify(draft, variable.clone(), term, ty);
        draft.add(variable, ty, Origin::Body);
        draft.take(draft.values.len() - 1)
    }

    pub(super) fn unify(&mut self, draft: &mut Draft, variable: Term, term: Term, ty: Type) {
        let is_reversed = !term.is_operation() && self.chance(15);
        let sides = if is_reversed { [term, variable.clone()] } else { [variable.clone(), term] };
        self.emit(draft, Action::Unify.of(sides), &[(variable, ty)]);
    }

    pub(super) fn literal(&mut self, ty: Type, depth: usize) -> Term {
        let below = depth.saturating_sub(1);
        match (ty, self.types.array_element(ty)) {
            (Type::Integer, _) if self.chance(6) => Term::Integer(self.one_of(&EDGES)),
            (Type::Integer, _) => Term::Integer(self.rng.i64(-3..20)),
            (Type::Float, _) => Term::Float(self.one_of(&[0.1, 0.5, 0.75, 1.0, -1.25, 3.0])),
            (Type::String, _) => {
                let codes = (0..self.rng.usize(1..=10)).map(|_| self.rng.lowercase() as i64);
                Term::Compound(Shape::String, codes.map(Term::Integer).collect())
            }
            (_, Some(element)) => {
                let elements = (0..self.rng.usize(1..=3)).map(|_| self.literal(element, below));
                Term::Compound(Shape::Vector, elements.collect())
            }
            _ => {
                let all = self.types.constructors(ty).to_vec();
                let constructor = if depth == 0 { all[0].clone() } else { self.one_of(&all) };
                constructor.of(constructor
                    .fields
                    .iter()
                    .map(|&it| self.literal(it, below))
                    .collect())
            }
        }
    }

    /// A number for an expression. It adds no goal, so a guard can use it.
    pub(super) fn operand(&mut self, draft: &mut Draft, ty: Type) -> Term {
        match self.pick(draft, |_, value| value.ty == ty) {
            Some(index) if self.chance(85) => draft.take(index),
            _ => self.literal(ty, 0),
        }
    }

    fn expression(&mut self, draft: &mut Draft, ty: Type, depth: usize) -> Term {
        if depth > 0 && self.chance(if self.is_terse { 10 } else { 30 }) {
            self.operation(draft, ty, depth - 1)
        } else {
            self.operand(draft, ty)
        }
    }

    /// An operation that is defined for all values of its variables.
    pub(super) fn operation(&mut self, draft: &mut Draft, ty: Type, depth: usize) -> Term {
        let left = self.expression(draft, ty, depth);
        if ty == Type::Float {
            return self.float_operation(draft, left, depth);
        }
        match self.rng.u8(0..20) {
            0 => self.one_of(&[Negate, Complement]).of([left]),
            1 | 2 => {
                let divisor = match self.one_of(&[0, 0, 1, 2, 3, 4, 7, 16, 1000, -1, -2, -5]) {
                    0 => Or.of([self.operand(draft, ty), Term::Integer(1)]),
                    constant => Term::Integer(constant),
                };
                self.one_of(&[Divide, Modulo]).of([left, divisor])
            }
            3 => {
                let distance = match self.one_of(&[-1, 0, 1, 3, 31, 59]) {
                    -1 => And.of([self.operand(draft, ty), Term::Integer(15)]),
                    constant => Term::Integer(constant),
                };
                self.one_of(&[ShiftLeft, ShiftRight]).of([left, distance])
            }
            4 | 5 if draft.values.iter().any(|value| value.ty == Type::Float) => {
                Add.of([left, ToInteger.of([self.operand(draft, Type::Float)])])
            }
            _ => {
                let operator =
                    self.one_of(&[Add, Add, Add, Add, Subtract, Subtract, Multiply, Xor, And, Or]);
                operator.of([left, self.expression(draft, ty, depth)])
            }
        }
    }

    /// A float operation on `left`, most often one that keeps a loop's accumulator finite.
    fn float_operation(&mut self, draft: &mut Draft, left: Term, depth: usize) -> Term {
        match self.rng.u8(0..5) {
            0 => FloatMultiply.of([left, Term::Float(self.one_of(&[0.5, 0.9, -0.75]))]),
            1 => FloatDivide.of([left, Term::Float(self.one_of(&[2.0, 3.0, -1.5]))]),
            2 => {
                let small = Modulo.of([self.operand(draft, Type::Integer), Term::Integer(100)]);
                FloatAdd.of([left, ToFloat.of([small])])
            }
            _ => {
                let right = self.expression(draft, Type::Float, depth);
                self.one_of(&[FloatAdd, FloatSubtract]).of([left, right])
            }
        }
    }

    pub(super) fn index_below(&mut self, draft: &mut Draft, length: Term) -> Term {
        Modulo.of([And.of([self.operand(draft, Type::Integer), Term::Integer(1023)]), length])
    }
}
