//! Heads and guards: ways to split a case into cases that cover it and exclude one another.

use super::Generator;
use super::draft::{Debt, Draft, Origin};
use super::types::{Constructor, Type};
use crate::ast::Relation::{self, *};
use crate::ast::{Guard, Operator, Shape, Term, Test};

/// Sets of comparisons of which exactly one holds. The first three also serve for the standard order.
const PARTITIONS: [&[Relation]; 6] = [
    &[Less, AtLeast],
    &[AtMost, Greater],
    &[Greater, AtMost],
    &[Equal, Unequal],
    &[Less, Equal, Greater],
    &[Unequal, Equal],
];

impl Generator {
    /// Separates the cases that recurse, which get a smaller value, from those that do not.
    pub(super) fn split_driver(&mut self, draft: Draft, slot: usize) -> Vec<Draft> {
        let index = draft.find(Origin::Parameter(slot)).expect("a driver is an input");
        match draft.values[index].ty {
            // When the first of two lists has ended, the second is passed on whole.
            _ if slot > 0 && draft.find(Origin::Smaller(0)).is_none() => vec![draft],
            Type::Integer => self.split_counter(draft, index, slot),
            Type::Requests(protocol) => self.split_requests(draft, index, protocol),
            _ => self.split_data(draft, index, Origin::Smaller(slot)),
        }
    }

    /// Splits a case further with a chance of `percent`, and each of its parts with a smaller one.
    pub(super) fn refine(&mut self, mut draft: Draft, percent: u32) -> Vec<Draft> {
        if self.chance(percent / 3) {
            self.read_in_guard(&mut draft);
        }
        if !self.chance(percent) {
            return vec![draft];
        }
        let cases = self.split(draft);
        cases.into_iter().flat_map(|case| self.refine(case, percent / 3)).collect()
    }

    fn split(&mut self, draft: Draft) -> Vec<Draft> {
        let has_integer = draft.values.iter().any(|value| value.ty == Type::Integer);
        let subject = self.pick(&draft, |_, value| value.term.is_variable() && !value.is_matched);
        let Some(index) = subject else { return self.split_comparison(draft, Type::Integer) };
        match draft.values[index].ty {
            _ if self.is_terse && has_integer && self.chance(60) => {
                self.split_comparison(draft, Type::Integer)
            }
            _ if self.chance(12) => self.split_equality(draft, index),
            Type::Data(_) if self.chance(75) => {
                let origin = draft.values[index].origin;
                let skips_ahead = matches!(origin, Origin::Smaller(_)) && self.chance(50);
                self.split_data(draft, index, if skips_ahead { origin } else { Origin::Other })
            }
            Type::Float => self.split_comparison(draft, Type::Float),
            Type::Integer if self.chance(15) => self.split_constants(draft, index),
            _ if !has_integer => self.split_equality(draft, index),
            _ => self.split_comparison(draft, Type::Integer),
        }
    }

    /// Keeps the parent's `otherwise` before the first case alone, and may replace the last case
    /// with one that has no test of its own.
    fn arrange(
        &mut self,
        parent: &Draft,
        mut cases: Vec<Draft>,
        ends_in_default: bool,
    ) -> Vec<Draft> {
        for case in &mut cases[1..] {
            case.clause.after_otherwise = self.chance(4);
        }
        if ends_in_default {
            let last = cases.last_mut().expect("a split has cases");
            *last = parent.clone();
            last.clause.after_otherwise = true;
        }
        cases
    }

    fn require(&mut self, draft: &mut Draft, subject: &Term, pattern: Term) {
        if draft.is_only_in_head(subject) && !self.chance(10 + self.tangle / 3) {
            draft.substitute(subject, &pattern);
        } else {
            draft.clause.guards.push(Test::Match.of([subject.clone(), pattern]));
        }
    }

    fn split_counter(&mut self, draft: Draft, index: usize, slot: usize) -> Vec<Draft> {
        let counter = draft.values[index].term.clone();
        let sign = |relation| Test::Integers(relation).of([counter.clone(), Term::Integer(0)]);
        let (operator, amount, calls) = match self.rng.u8(0..10) {
            0 => (Operator::Divide, 2, 2),
            1 => (Operator::ShiftRight, 1, 2),
            _ => (Operator::Subtract, 1, 1),
        };
        let (mut more, mut done) = (draft.clone(), draft.clone());
        more.clause.guards.push(sign(Greater));
        let (smaller, next) =
            (self.variable(), operator.of([counter.clone(), Term::Integer(amount)]));
        if self.chance(25) {
            more.clause.guards.push(Test::Assign.of([smaller.clone(), next]));
            (0..calls)
                .for_each(|_| more.add(smaller.clone(), Type::Integer, Origin::Smaller(slot)));
        } else {
            (0..calls).for_each(|_| more.add(next.clone(), Type::Integer, Origin::Smaller(slot)));
        }
        if self.chance(50) {
            self.require(&mut done, &counter, Term::Integer(0));
        } else {
            done.clause.guards.push(sign(AtMost));
        }
        if self.chance(50) {
            return self.arrange(&draft, vec![done, more], false);
        }
        let ends_in_default = self.chance(30);
        self.arrange(&draft, vec![more, done], ends_in_default)
    }

    fn split_requests(&mut self, mut draft: Draft, index: usize, protocol: usize) -> Vec<Draft> {
        let stream = draft.values.remove(index).term;
        let mut cases = vec![draft.clone()];
        self.require(&mut cases[0], &stream, Term::NIL);
        for message in self.protocols[protocol].messages.clone() {
            let mut case = draft.clone();
            let mut fields = self.add_fields(&mut case, &message.inputs);
            for ty in message.replies {
                let variable = self.variable();
                fields.push(variable.clone());
                case.replies.push(Debt { variable, ty });
            }
            let rest = self.variable();
            case.add(rest.clone(), Type::Requests(protocol), Origin::Smaller(0));
            let request = Term::Compound(Shape::Functor(message.name), fields);
            self.require(&mut case, &stream, Term::cons(request, rest));
            cases.push(case);
        }
        self.rng.shuffle(&mut cases);
        self.arrange(&draft, cases, false)
    }

    fn add_fields(&mut self, draft: &mut Draft, types: &[Type]) -> Vec<Term> {
        let field = |&ty: &Type| {
            let variable = self.variable();
            draft.add(variable.clone(), ty, Origin::Other);
            variable
        };
        types.iter().map(field).collect()
    }

    /// One case for each constructor. Fields of the subject's own type get the origin `inner`.
    fn split_data(&mut self, mut draft: Draft, index: usize, inner: Origin) -> Vec<Draft> {
        draft.values[index].is_matched = true;
        let ty = draft.values[index].ty;
        let mut constructors = self.types.constructors(ty).to_vec();
        self.rng.shuffle(&mut constructors);
        let may_skip = |last: &Constructor| inner == Origin::Other || !last.fields.contains(&ty);
        let ends_in_default =
            constructors.len() > 1 && constructors.last().is_some_and(may_skip) && self.chance(25);
        let cases =
            constructors.iter().map(|it| self.matched(draft.clone(), index, it, inner)).collect();
        self.arrange(&draft, cases, ends_in_default)
    }

    fn matched(
        &mut self,
        mut case: Draft,
        index: usize,
        constructor: &Constructor,
        inner: Origin,
    ) -> Draft {
        let (subject, ty) = (case.values[index].term.clone(), case.values[index].ty);
        if constructor.shape.is_none() {
            let number = constructor.fields[0];
            let test = if number == Type::Float { Test::IsFloat } else { Test::IsInteger };
            case.clause.guards.push(test.of([subject.clone()]));
            case.add(subject, number, Origin::Other);
            return case;
        }
        // Counting the structure as used makes later goals prefer its fields.
        case.values[index].is_used = true;
        if case.values[index].origin == inner && constructor.fields.contains(&ty) {
            // Recursion on both a part and the whole would take exponential time.
            case.values[index].origin = Origin::Other;
        }
        let first_field = case.values.len();
        let fields = self.add_fields(&mut case, &constructor.fields);
        for field in case.values[first_field..].iter_mut().filter(|field| field.ty == ty) {
            field.origin = inner;
        }
        self.require(&mut case, &subject, constructor.of(fields));
        case
    }

    fn split_equality(&mut self, draft: Draft, index: usize) -> Vec<Draft> {
        let (subject, ty) = (draft.values[index].term.clone(), draft.values[index].ty);
        let other =
            self.pick(&draft, |_, it| it.ty == ty && it.term.is_variable() && it.term != subject);
        let mut equal = draft.clone();
        match other.map(|other| draft.values[other].term.clone()) {
            Some(other) if draft.is_only_in_head(&other) => {
                self.require(&mut equal, &subject, other)
            }
            Some(other) => equal.clause.guards.push(Test::Match.of([subject, other])),
            None => {
                let literal = self.literal(ty, 1);
                self.require(&mut equal, &subject, literal);
            }
        }
        self.arrange(&draft, vec![equal, draft.clone()], true)
    }

    /// Splits a case by switching on a few integers.
    fn split_constants(&mut self, mut draft: Draft, index: usize) -> Vec<Draft> {
        let mut subject = draft.values[index].term.clone();
        if self.chance(50) {
            let reduced = Operator::Modulo.of([subject, Term::Integer(5)]);
            subject = self.variable();
            draft.clause.guards.push(Test::Assign.of([subject.clone(), reduced]));
        }
        let mut cases = vec![draft.clone(); self.rng.usize(2..=4)];
        for (constant, case) in (0..).zip(&mut cases) {
            self.require(case, &subject, Term::Integer(constant));
        }
        self.arrange(&draft, cases, true)
    }

    fn split_comparison(&mut self, mut draft: Draft, ty: Type) -> Vec<Draft> {
        let (mut left, mut right) = (self.operand(&mut draft, ty), self.operand(&mut draft, ty));
        if left == right && self.chance(90) {
            right = self.literal(ty, 0);
        }
        let partition = self.rng.usize(..PARTITIONS.len());
        let are_plain = !left.is_operation() && !right.is_operation();
        let mut test: fn(Relation) -> Test = Test::Integers;
        match self.rng.u8(0..10) {
            _ if ty == Type::Float => test = Test::Floats,
            0 if are_plain && partition < 3 => test = Test::StandardOrder,
            1 if are_plain => {
                // Only the sign of the order is defined, so no goal gets to see it.
                let order = self.variable();
                draft.clause.guards.push(Test::Compare.of([left, right, order.clone()]));
                (left, right) = (order, Term::Integer(0));
            }
            // Comparing a remainder reaches every case, however large the numbers have grown.
            2..6 if !self.is_terse || self.chance(40) => {
                let mixed = Operator::Xor.of([left, right]);
                left = Operator::Modulo.of([mixed, Term::Integer(self.rng.i64(3..8))]);
                right = Term::Integer(1);
            }
            _ => {}
        }
        let case = |&relation: &Relation| {
            let mut case = draft.clone();
            case.clause.guards.push(test(relation).of([left.clone(), right.clone()]));
            case
        };
        let cases = PARTITIONS[partition].iter().map(case).collect();
        let ends_in_default = self.chance(25);
        self.arrange(&draft, cases, ends_in_default)
    }

    /// A guard that succeeds once an input has a value.
    pub(super) fn wait(&mut self, draft: &Draft) -> Option<Guard> {
        let value = &draft.values[self.pick(draft, |_, value| value.term.is_variable())?];
        let test =
            if value.ty == Type::Integer && self.chance(50) { Test::IsInteger } else { Test::Wait };
        Some(test.of([value.term.clone()]))
    }

    /// Adds guards that cannot fail, and most of which yield a value.
    fn read_in_guard(&mut self, draft: &mut Draft) {
        let Some(index) = self.pick(draft, |_, value| value.term.is_variable()) else { return };
        let (subject, ty) = (draft.values[index].term.clone(), draft.values[index].ty);
        let (read, length) = (self.variable(), self.variable());
        let record = self.types.record_constructor(ty);
        let (guards, read_type) = if let Some(element) = self.types.array_element(ty) {
            let (position, within) = (self.variable(), self.index_below(draft, length.clone()));
            let (measure, select) = match ty {
                Type::String => (
                    Test::String.of([subject.clone(), length, Term::Integer(8)]),
                    Test::StringElement,
                ),
                _ => (Test::Vector.of([subject.clone(), length]), Test::VectorElement),
            };
            let locate = Test::Assign.of([position.clone(), within]);
            (vec![measure, locate, select.of([subject, position, read.clone()])], element)
        } else if let Some(Constructor { shape: Some(Shape::Functor(_)), fields }) = record {
            match self.rng.usize(..=fields.len()) {
                0 => (
                    vec![Test::Functor.of([subject, self.variable(), read.clone()])],
                    Type::Integer,
                ),
                n => (
                    vec![Test::Arg.of([Term::Integer(n as i64), subject, read.clone()])],
                    fields[n - 1],
                ),
            }
        } else if matches!(ty, Type::Integer | Type::Float) && self.chance(60) {
            (vec![Test::Assign.of([read.clone(), self.operation(draft, ty, 1)])], ty)
        } else {
            let waits: Vec<_> =
                (0..self.rng.usize(1..=3)).filter_map(|_| self.wait(draft)).collect();
            return draft.clause.guards.extend(waits);
        };
        draft.clause.guards.extend(guards);
        draft.add(read, read_type, Origin::Other);
    }
}
