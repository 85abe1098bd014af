//! Heads and guards, tried from left to right.

use super::heap::{Cell, Heap, Value};
use super::{BAD_ARGUMENT, Bindings, Step, arithmetic};
use crate::ast::{Clause, Guard, Relation, Shape, Term, Test};

/// The bindings with which the clause can commit, or `None` if it fails.
pub(super) fn try_clause(
    heap: &mut Heap,
    clause: &Clause,
    arguments: &[Cell],
) -> Step<Option<Bindings>> {
    let mut attempt = Attempt { heap, bindings: Bindings::default() };
    if !attempt.match_all(&clause.head, arguments)? {
        return Ok(None);
    }
    for guard in &clause.guards {
        if !attempt.test(guard)? {
            return Ok(None);
        }
    }
    Ok(Some(attempt.bindings))
}

struct Attempt<'a> {
    heap: &'a mut Heap,
    bindings: Bindings,
}

impl Attempt<'_> {
    fn match_all(&mut self, patterns: &[Term], cells: &[Cell]) -> Step<bool> {
        for (pattern, &cell) in patterns.iter().zip(cells) {
            if !self.matches(pattern, cell)? {
                return Ok(false);
            }
        }
        Ok(patterns.len() == cells.len())
    }

    fn matches(&mut self, pattern: &Term, cell: Cell) -> Step<bool> {
        match pattern {
            Term::Variable(number) if self.bindings.slot(*number).is_none() => {
                *self.bindings.slot(*number) = Some(cell);
                Ok(true)
            }
            Term::Compound(shape, patterns) => match self.heap.value(cell)? {
                Value::Compound(found, cells) if found == *shape => {
                    self.match_all(patterns, &cells)
                }
                _ => Ok(false),
            },
            _ => {
                let known = self.known(pattern)?;
                self.heap.equal(known, cell)
            }
        }
    }

    fn matches_integer(&mut self, pattern: &Term, value: i64) -> Step<bool> {
        let cell = self.heap.new_integer(value);
        self.matches(pattern, cell)
    }

    /// The value of a term whose variables the head or an earlier guard has all bound.
    fn known(&mut self, term: &Term) -> Step<Cell> {
        match term {
            Term::Variable(number) => self.bindings.slot(*number).ok_or(BAD_ARGUMENT),
            Term::Integer(value) => Ok(self.heap.new_integer(*value)),
            Term::Float(value) => Ok(self.heap.new_float(*value)),
            Term::Compound(shape, arguments) => {
                let cells =
                    arguments.iter().map(|term| self.known(term)).collect::<Step<Vec<_>>>()?;
                match shape {
                    Shape::Operation(operator) => arithmetic::apply(self.heap, *operator, &cells),
                    _ => Ok(self.heap.new_compound(*shape, cells)),
                }
            }
        }
    }

    fn test(&mut self, guard: &Guard) -> Step<bool> {
        let arguments = &guard.arguments[..];
        if guard.test == Test::Assign {
            let value = self.known(&arguments[1])?;
            return self.matches(&arguments[0], value);
        }
        let first = self.known(&arguments[0])?;
        match guard.test {
            Test::Match | Test::Assign => self.matches(&arguments[1], first),
            Test::Wait => self.heap.value(first).map(|_| true),
            Test::IsInteger => Ok(matches!(self.heap.value(first)?, Value::Integer(_))),
            Test::IsFloat => Ok(matches!(self.heap.value(first)?, Value::Float(_))),
            Test::Integers(relation) | Test::StandardOrder(relation) => {
                let second = self.known(&arguments[1])?;
                Ok(holds(relation, self.heap.integer(first)?, self.heap.integer(second)?))
            }
            Test::Floats(relation) => {
                let second = self.known(&arguments[1])?;
                Ok(holds(relation, self.heap.float(first)?, self.heap.float(second)?))
            }
            Test::Compare => {
                let second = self.known(&arguments[1])?;
                let order = self.heap.integer(first)?.cmp(&self.heap.integer(second)?);
                self.matches_integer(&arguments[2], order as i64)
            }
            Test::Functor => {
                let (name, elements) = self.heap.functor(first)?;
                let name = self.heap.new_atom(name);
                Ok(self.matches(&arguments[1], name)?
                    && self.matches_integer(&arguments[2], elements.len() as i64)?)
            }
            Test::Arg => {
                let subject = self.known(&arguments[1])?;
                let (_, elements) = self.heap.functor(subject)?;
                let offset = self.heap.offset(first, 1, &elements)?;
                self.matches(&arguments[2], elements[offset])
            }
            Test::Vector => {
                let length = self.heap.elements(first, Shape::Vector)?.len();
                self.matches_integer(&arguments[1], length as i64)
            }
            Test::String => {
                let length = self.heap.elements(first, Shape::String)?.len();
                Ok(self.matches_integer(&arguments[1], length as i64)?
                    && self.matches_integer(&arguments[2], 8)?)
            }
            Test::VectorElement => self.element(Shape::Vector, first, arguments),
            Test::StringElement => self.element(Shape::String, first, arguments),
        }
    }

    fn element(&mut self, shape: Shape, array: Cell, arguments: &[Term]) -> Step<bool> {
        let elements = self.heap.elements(array, shape)?;
        let index = self.known(&arguments[1])?;
        let offset = self.heap.offset(index, 0, &elements)?;
        self.matches(&arguments[2], elements[offset])
    }
}

fn holds<T: PartialOrd>(relation: Relation, left: T, right: T) -> bool {
    match relation {
        Relation::Less => left < right,
        Relation::AtMost => left <= right,
        Relation::Equal => left == right,
        Relation::Unequal => left != right,
        Relation::AtLeast => left >= right,
        Relation::Greater => left > right,
    }
}
