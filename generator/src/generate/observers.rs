//! Predicates that reduce a value to an integer, so that all of it shows in a short result.
//!
//! A digest is called as `digest(Value, Hash0, Hash)`.

use super::Generator;
use super::draft::Draft;
use super::types::{Constructor, Type};
use crate::ast::Operator::*;
use crate::ast::{Action, Clause, Goal, Guard, PredicateId, Relation, Term, Test};

/// Up to this scale, lists and trees are short enough to print.
const MAX_PRINTED_SCALE: i64 = 12;

fn clause<const N: usize>(head: [&Term; N], guards: Vec<Guard>, body: Vec<Goal>) -> Clause {
    Clause { after_otherwise: false, head: head.map(Term::clone).into(), guards, body }
}

fn goal<const N: usize>(action: Action, arguments: [&Term; N]) -> Goal {
    action.of(arguments.map(Term::clone))
}

fn mix(hash: Term, number: Term) -> Term {
    Add.of([Multiply.of([hash, Term::Integer(31)]), number])
}

impl Generator {
    /// The term that shows a value in the result: the value if it is easy to print, or else its digest.
    pub(super) fn show(&mut self, draft: &mut Draft, term: Term, ty: Type) -> Term {
        let is_awkward = |part| {
            part == Type::Float
                || (self.recipe.scale > MAX_PRINTED_SCALE && self.types.is_recursive(part))
        };
        if !self.types.includes(ty, &is_awkward) {
            return term;
        }
        let hash = self.variable();
        let goal = self.absorb(&term, ty, &Term::Integer(0), &hash);
        draft.clause.body.push(goal);
        hash
    }

    fn absorb(&mut self, value: &Term, ty: Type, before: &Term, after: &Term) -> Goal {
        let mixed = |number| goal(Action::Unify, [after, &mix(before.clone(), number)]);
        let mut goal = match ty {
            Type::Integer => mixed(value.clone()),
            Type::Float => {
                mixed(ToInteger.of([FloatMultiply.of([value.clone(), Term::Float(1024.0)])]))
            }
            _ => goal(Action::Call(self.digest(ty)), [value, before, after]),
        };
        goal.stand_ins.push([after.clone(), before.clone()]);
        goal
    }

    fn digest(&mut self, ty: Type) -> PredicateId {
        if let Some(&id) = self.digests.get(&ty) {
            return id;
        }
        let id = self.declare();
        self.digests.insert(ty, id);
        let clauses = match self.types.array_element(ty) {
            Some(element) => vec![self.array_digest(ty, element)],
            None => {
                let constructors = self.types.constructors(ty).to_vec();
                (1..).zip(&constructors).map(|(tag, it)| self.constructor_digest(tag, it)).collect()
            }
        };
        self.define(id, clauses);
        id
    }

    fn constructor_digest(&mut self, tag: i64, constructor: &Constructor) -> Clause {
        let fields: Vec<_> = constructor.fields.iter().map(|_| self.variable()).collect();
        let [before, mut after] = [(); 2].map(|()| self.variable());
        let mut body = vec![self.absorb(&Term::Integer(tag), Type::Integer, &before, &after)];
        for (field, &ty) in fields.iter().zip(&constructor.fields) {
            let next = self.variable();
            body.push(self.absorb(field, ty, &after, &next));
            after = next;
        }
        let pattern = constructor.of(fields);
        let guards = match (constructor.shape, &constructor.fields[..]) {
            (None, [Type::Float]) => vec![Test::IsFloat.of([pattern.clone()])],
            (None, _) => vec![Test::IsInteger.of([pattern.clone()])],
            (Some(_), _) => Vec::new(),
        };
        clause([&pattern, &before, &after], guards, body)
    }

    fn array_digest(&mut self, ty: Type, element: Type) -> Clause {
        let [array, count, index, read, before, between, after] = [(); 7].map(|()| self.variable());
        let down = self.declare();
        let select = if ty == Type::String { Test::StringElement } else { Test::VectorElement };
        let guards = vec![
            Test::Integers(Relation::Greater).of([count.clone(), Term::Integer(0)]),
            Test::Assign.of([index.clone(), Subtract.of([count.clone(), Term::Integer(1)])]),
            select.of([array.clone(), index.clone(), read.clone()]),
        ];
        let body = vec![
            self.absorb(&read, element, &before, &between),
            goal(Action::Call(down), [&array, &index, &between, &after]),
        ];
        let done = vec![goal(Action::Unify, [&after, &before])];
        let clauses = vec![
            clause([&array, &Term::Integer(0), &before, &after], Vec::new(), done),
            clause([&array, &count, &before, &after], guards, body),
        ];
        self.define(down, clauses);
        let start = goal(Action::Call(down), [&array, &count, &before, &after]);
        clause(
            [&array, &before, &after],
            Vec::new(),
            vec![goal(Action::Size, [&array, &count]), start],
        )
    }

    /// Defines a digest of a list that ignores the order of its elements.
    pub(super) fn bag_digest(&mut self, list: Type) -> PredicateId {
        let element = self.types.list_element(list).expect("a merger's output is a list");
        let [first, rest, hash, before, after] = [(); 5].map(|()| self.variable());
        let id = self.declare();
        let body = vec![
            self.absorb(&first, element, &Term::Integer(1), &hash),
            goal(Action::Call(id), [&rest, &Add.of([before.clone(), hash]), &after]),
        ];
        let done = vec![goal(Action::Unify, [&after, &before])];
        let clauses = vec![
            clause([&Term::NIL, &before, &after], Vec::new(), done),
            clause([&Term::cons(first, rest), &before, &after], Vec::new(), body),
        ];
        self.define(id, clauses);
        id
    }

    /// Defines `watch(Report, 0, Verdict, Control)`, which reads a shōen's reports. `Verdict` is 1
    /// if the last is `terminated`, and the control stream is then closed.
    pub(super) fn report_watcher(&mut self) -> PredicateId {
        let [report, rest, so_far, verdict, control] = [(); 5].map(|()| self.variable());
        let id = self.declare();
        let skip = |report, seen| {
            let next = goal(Action::Call(id), [&rest, &Term::Integer(seen), &verdict, &control]);
            clause(
                [&Term::cons(report, rest.clone()), &so_far, &verdict, &control],
                Vec::new(),
                vec![next],
            )
        };
        let done = vec![
            goal(Action::Unify, [&verdict, &so_far]),
            goal(Action::Unify, [&control, &Term::NIL]),
        ];
        let clauses = vec![
            clause([&Term::NIL, &so_far, &verdict, &control], Vec::new(), done),
            skip(Term::atom("terminated"), 1),
            Clause { after_otherwise: true, ..skip(report, 0) },
        ];
        self.define(id, clauses);
        id
    }
}
