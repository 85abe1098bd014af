//! Body goals. Each reads all that it needs before it binds anything, so it can be tried again.

use super::heap::Cell;
use super::{BAD_ARGUMENT, Machine, Process, Schedule, Step, TOO_LARGE, Work};
use crate::ast::{Action, Shape};

const MAX_ARRAY_LENGTH: usize = 2000;

impl Machine<'_> {
    pub(super) fn perform(&mut self, action: Action, arguments: &[Cell]) -> Step<()> {
        match (action, arguments) {
            (Action::Unify, &[left, right]) => self.heap.unify(left, right),
            (Action::Call(predicate), _) => self.reduce(predicate, arguments),
            (Action::Execute(predicate), [own @ .., _control, report]) => {
                self.has_shoen = true;
                self.spawn(Work::Goal(Action::Call(predicate)), own.to_vec());
                let cell = [self.heap.new_atom("terminated"), self.heap.new_atom("[]")];
                self.give(*report, Shape::Cons, &cell)
            }
            (Action::CallObject, [object, own @ ..]) => self.call_object(*object, own),
            (Action::ApplyObject, &[object, vector]) => {
                let own = self.heap.elements(vector, Shape::Vector)?;
                self.call_object(object, &own)
            }
            (Action::Merge, &[input, output]) => {
                self.spawn(Work::Forward, vec![output, input]);
                Ok(())
            }
            (Action::Functor, &[subject, name, arity]) => {
                let (found, elements) = self.heap.functor(subject)?;
                self.give(name, Shape::Functor(found), &[])?;
                self.give_length(arity, &elements)
            }
            (Action::Arg, &[position, subject, element]) => {
                let (_, elements) = self.heap.functor(subject)?;
                let offset = self.heap.offset(position, 1, &elements)?;
                self.heap.unify(element, elements[offset])
            }
            (Action::SetArg, [position, subject, rest @ ..]) => {
                let (name, _) = self.heap.functor(*subject)?;
                self.update(Shape::Functor(name), *subject, *position, rest)
            }
            (Action::NewVector, &[vector, list]) => self.new_vector(vector, list),
            (Action::Size, &[array, size]) => {
                let shape = self.array_shape(array)?;
                let elements = self.heap.elements(array, shape)?;
                self.give_length(size, &elements)
            }
            (Action::VectorElement, &[array, index, element]) => {
                self.select(Shape::Vector, array, index, element)
            }
            (Action::StringElement, &[array, index, element]) => {
                self.select(Shape::String, array, index, element)
            }
            (Action::SetVectorElement, [array, index, rest @ ..]) => {
                self.update(Shape::Vector, *array, *index, rest)
            }
            (Action::SetStringElement, &[array, index, code, updated]) => {
                match u8::try_from(self.heap.integer(code)?) {
                    Ok(b'a'..=b'z') => self.update(Shape::String, array, index, &[code, updated]),
                    _ => Err(BAD_ARGUMENT),
                }
            }
            (Action::Join, &[lower, upper, joined]) => {
                let shape = self.array_shape(lower)?;
                let parts = [self.heap.elements(lower, shape)?, self.heap.elements(upper, shape)?];
                self.give(joined, shape, &parts.concat())
            }
            (Action::Split, &[array, at, lower, upper]) => {
                let shape = self.array_shape(array)?;
                let elements = self.heap.elements(array, shape)?;
                let at = self.heap.offset(at, 0, &elements)?;
                self.give(lower, shape, &elements[..at])?;
                self.give(upper, shape, &elements[at..])
            }
            _ => Err(BAD_ARGUMENT),
        }
    }

    /// One step of a merger, which drains its inputs one after another.
    pub(super) fn forward(&mut self, mut output: Cell, inputs: &[Cell]) -> Step<()> {
        let Some((&input, others)) = inputs.split_last() else {
            return self.give(output, Shape::Functor("[]"), &[]);
        };
        let mut open = others.to_vec();
        match self.heap.compound(input)? {
            (Shape::Functor("[]"), _) => {}
            (Shape::Vector, more) if self.schedule == Schedule::Forward => {
                open.extend(more.iter().rev())
            }
            (Shape::Vector, more) => open.extend(more.iter()),
            (Shape::Cons, cell) => {
                let rest = self.heap.variable();
                self.give(output, Shape::Cons, &[cell[0], rest])?;
                output = rest;
                open.push(cell[1]);
            }
            _ => return Err(BAD_ARGUMENT),
        }
        open.insert(0, output);
        self.spawn(Work::Forward, open);
        Ok(())
    }

    /// Once nothing can run: lets each merger that is held up by one input turn to another that is
    /// bound.
    pub(super) fn turn_mergers(&mut self) {
        for slot in &mut self.suspended {
            if let Some(Process { work: Work::Forward, arguments }) = slot
                && let Some(bound) =
                    (1..arguments.len()).find(|&input| self.heap.value(arguments[input]).is_ok())
            {
                arguments[bound..].rotate_left(1);
                self.ready.extend(slot.take());
            }
        }
    }

    fn give(&mut self, output: Cell, shape: Shape, elements: &[Cell]) -> Step<()> {
        if elements.len() > MAX_ARRAY_LENGTH {
            return Err(TOO_LARGE);
        }
        self.heap.spend(elements.len() / 8)?;
        let value = self.heap.new_compound(shape, elements);
        self.heap.unify(output, value)
    }

    fn give_length(&mut self, output: Cell, elements: &[Cell]) -> Step<()> {
        let length = self.heap.new_integer(elements.len() as i64);
        self.heap.unify(output, length)
    }

    fn call_object(&mut self, object: Cell, arguments: &[Cell]) -> Step<()> {
        let (Shape::Code(predicate), _) = self.heap.compound(object)? else {
            return Err(BAD_ARGUMENT);
        };
        self.reduce(predicate, arguments)
    }

    fn array_shape(&mut self, array: Cell) -> Step<Shape> {
        let (shape, _) = self.heap.compound(array)?;
        if matches!(shape, Shape::Vector | Shape::String) { Ok(shape) } else { Err(BAD_ARGUMENT) }
    }

    fn new_vector(&mut self, vector: Cell, mut list: Cell) -> Step<()> {
        let mut elements = Vec::new();
        loop {
            self.heap.spend(1)?;
            match self.heap.compound(list)? {
                (Shape::Functor("[]"), _) => return self.give(vector, Shape::Vector, &elements),
                (Shape::Cons, cell) => {
                    elements.push(cell[0]);
                    list = cell[1];
                }
                _ => return Err(BAD_ARGUMENT),
            }
        }
    }

    fn select(&mut self, shape: Shape, array: Cell, index: Cell, element: Cell) -> Step<()> {
        let elements = self.heap.elements(array, shape)?;
        let offset = self.heap.offset(index, 0, &elements)?;
        self.heap.unify(element, elements[offset])
    }

    /// Replaces the element of `subject` at `index`. `rest` holds the goal's other arguments: the
    /// old element if it is wanted, the new element, and the updated copy.
    fn update(&mut self, shape: Shape, subject: Cell, index: Cell, rest: &[Cell]) -> Step<()> {
        let [old @ .., new, updated] = rest else { return Err(BAD_ARGUMENT) };
        let mut elements = self.heap.elements(subject, shape)?.to_vec();
        let first = i64::from(matches!(shape, Shape::Functor(_)));
        let offset = self.heap.offset(index, first, &elements)?;
        if let [old] = old {
            self.heap.unify(*old, elements[offset])?;
        }
        elements[offset] = *new;
        self.give(*updated, shape, &elements)
    }
}
