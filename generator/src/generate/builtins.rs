//! Body goals on vectors, strings, records and mergers. The old version stays at hand after an update.

use super::Generator;
use super::draft::Draft;
use super::types::{Constructor, Type};
use crate::ast::{Action, Operator, Shape, Term};

impl Generator {
    pub(super) fn use_builtin(&mut self, draft: &mut Draft) {
        let subject = self.pick(draft, |types, value| {
            types.array_element(value.ty).is_some() || types.record_constructor(value.ty).is_some()
        });
        let Some(index) = subject else { return };
        let (subject, ty) = (draft.take(index), draft.values[index].ty);
        if let Some(record) = self.types.record_constructor(ty) {
            self.use_record(draft, subject, ty, &record);
        } else if self.chance(50) {
            self.update_array(draft, subject, ty);
        } else {
            let (position, read) = (self.position(draft, &subject), self.variable());
            let action =
                if ty == Type::String { Action::StringElement } else { Action::VectorElement };
            let element = self.types.array_element(ty).expect("an array has elements");
            self.produce(draft, action.of([subject, position, read.clone()]), &[(read, element)]);
        }
    }

    /// Adds a goal that makes a vector or a string from another, and gives the new one.
    pub(super) fn new_version(&mut self, draft: &mut Draft, ty: Type) -> Term {
        let old = self.existing(draft, ty, 0);
        self.update_array(draft, old, ty);
        draft.take(draft.values.len() - 1)
    }

    /// Adds a goal that updates `old`. The new version becomes the last value at hand.
    fn update_array(&mut self, draft: &mut Draft, old: Term, ty: Type) {
        let element = self.types.array_element(ty).expect("an array has elements");
        let new = self.variable();
        let mut outputs = vec![(new.clone(), ty)];
        let goal = match self.rng.u8(0..12) {
            0 if draft.depth == 0 => Action::Join.of([old, self.existing(draft, ty, 0), new]),
            1 => {
                // Rotates the array. The lower part may be empty, so no other goal may use it.
                let (at, lower, upper) =
                    (self.position(draft, &old), self.variable(), self.variable());
                let parts = [(lower.clone(), ty), (upper.clone(), ty)];
                self.emit(draft, Action::Split.of([old, at, lower.clone(), upper.clone()]), &parts);
                Action::Join.of([upper, lower, new])
            }
            _ if ty == Type::String => {
                let offset = self.index_below(draft, Term::Integer(26));
                let code = Operator::Add.of([offset, Term::Integer(b'a'.into())]);
                Action::SetStringElement.of([old.clone(), self.position(draft, &old), code, new])
            }
            2 => {
                let first = self.term(draft, element, 0);
                let list = self.pick(draft, |types, it| types.list_element(it.ty) == Some(element));
                let rest = list.map_or(Term::NIL, |index| draft.take(index));
                Action::NewVector.of([new, Term::cons(first, rest)])
            }
            roll => {
                let position = self.position(draft, &old);
                let mut arguments = vec![old, position, self.term(draft, element, 1), new];
                if roll < 7 {
                    outputs.insert(0, (self.variable(), element));
                    arguments.insert(2, outputs[0].0.clone());
                }
                Action::SetVectorElement.of(arguments)
            }
        };
        self.produce(draft, goal, &outputs);
    }

    fn position(&mut self, draft: &mut Draft, array: &Term) -> Term {
        // A computed index needs the size, which shares the array. A constant leaves it unshared.
        if self.chance(35) {
            return Term::Integer(0);
        }
        let size = self.variable();
        let mut goal = Action::Size.of([array.clone(), size.clone()]);
        goal.stand_ins.push([size.clone(), Term::Integer(1)]);
        draft.clause.body.push(goal);
        self.index_below(draft, size)
    }

    fn use_record(&mut self, draft: &mut Draft, subject: Term, ty: Type, record: &Constructor) {
        let offset = self.rng.usize(..record.fields.len());
        let (field, read) = (record.fields[offset], self.variable());
        let (mut arguments, select, update) = match record.shape {
            Some(Shape::Functor(_)) if self.chance(10) => {
                let goal = Action::Functor.of([subject, self.variable(), read.clone()]);
                return self.produce(draft, goal, &[(read, Type::Integer)]);
            }
            Some(Shape::Functor(_)) if self.chance(70) => {
                (vec![Term::Integer(offset as i64 + 1), subject], Action::Arg, Action::SetArg)
            }
            Some(Shape::Vector) if self.chance(70) => (
                vec![subject, Term::Integer(offset as i64)],
                Action::VectorElement,
                Action::SetVectorElement,
            ),
            // This goal may run before the record's producer, which then finds its output half built.
            _ => {
                let fields: Vec<_> =
                    record.fields.iter().map(|&ty| (self.variable(), ty)).collect();
                let pattern =
                    record.of(fields.iter().map(|(variable, _)| variable.clone()).collect());
                return self.produce(draft, Action::Unify.of([subject, pattern]), &fields);
            }
        };
        let mut outputs = Vec::new();
        let (reads, updates) = self.one_of(&[(true, false), (false, true), (true, true)]);
        if reads {
            arguments.push(read.clone());
            outputs.push((read, field));
        }
        if updates {
            let new = self.variable();
            arguments.extend([self.term(draft, field, 1), new.clone()]);
            outputs.push((new, ty));
        }
        self.produce(draft, if updates { update } else { select }.of(arguments), &outputs);
    }

    /// Merges lists into a sum, on which their interleaving has no effect.
    pub(super) fn merge(&mut self, draft: &mut Draft) {
        let list = self.pick(draft, |types, value| types.list_element(value.ty).is_some());
        let Some(ty) = list.map(|index| draft.values[index].ty) else { return };
        let mut inputs: Vec<_> =
            (0..self.rng.usize(1..=3)).map(|_| self.term(draft, ty, 1)).collect();
        if self.chance(30) {
            let late = self.variable();
            let more = vec![self.term(draft, ty, 1), self.term(draft, ty, 1)];
            self.unify(draft, late.clone(), Term::Compound(Shape::Vector, more), ty);
            inputs.push(late);
        }
        let (merged, sum) = (self.variable(), self.variable());
        let merger = Action::Merge.of([Term::Compound(Shape::Vector, inputs), merged.clone()]);
        self.emit(draft, merger, &[(merged.clone(), ty)]);
        let fold = Action::Call(self.bag_digest(ty)).of([merged, Term::Integer(0), sum.clone()]);
        self.produce(draft, fold, &[(sum, Type::Integer)]);
    }
}
