//! Values and logical variables, with unification and a budget of work.

use std::rc::Rc;

use super::{BAD_ARGUMENT, Rejection, Step, Stop, TOO_LARGE};
use crate::ast::{Shape, Term};

const MAX_RESULT_CELLS: usize = 1500;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Cell(usize);

#[derive(Clone)]
pub(super) enum Value {
    Integer(i64),
    Float(f64),
    Compound(Shape, Rc<[Cell]>),
}

enum Content {
    /// An unbound variable, with the hooks of the processes that wait for it.
    Unbound(Vec<usize>),
    Link(Cell),
    Bound(Value),
}

pub(super) struct Heap {
    cells: Vec<Content>,
    budget: usize,
    /// The hooks of newly bound variables, whose processes are yet to be resumed.
    pub woken: Vec<usize>,
}

impl Heap {
    pub fn new(budget: usize) -> Heap {
        Heap { cells: Vec::new(), budget, woken: Vec::new() }
    }

    pub fn spend(&mut self, work: usize) -> Step<()> {
        self.budget = self.budget.checked_sub(work).ok_or(TOO_LARGE)?;
        Ok(())
    }

    fn allocate(&mut self, content: Content) -> Cell {
        self.cells.push(content);
        Cell(self.cells.len() - 1)
    }

    pub fn variable(&mut self) -> Cell {
        self.allocate(Content::Unbound(Vec::new()))
    }

    pub fn new_integer(&mut self, value: i64) -> Cell {
        self.allocate(Content::Bound(Value::Integer(value)))
    }

    pub fn new_float(&mut self, value: f64) -> Cell {
        self.allocate(Content::Bound(Value::Float(value)))
    }

    pub fn new_compound(&mut self, shape: Shape, elements: impl Into<Rc<[Cell]>>) -> Cell {
        self.allocate(Content::Bound(Value::Compound(shape, elements.into())))
    }

    pub fn new_atom(&mut self, name: &'static str) -> Cell {
        self.new_compound(Shape::Functor(name), [])
    }

    /// Follows the links from `cell` to their end. It shortens the chain, which a loop may lengthen
    /// at every turn.
    fn dereference(&mut self, mut cell: Cell) -> Cell {
        let mut end = cell;
        while let Content::Link(next) = self.cells[end.0] {
            end = next;
        }
        while let Content::Link(next) = &mut self.cells[cell.0] {
            cell = std::mem::replace(next, end);
        }
        end
    }

    pub fn value(&mut self, cell: Cell) -> Step<Value> {
        let cell = self.dereference(cell);
        match &self.cells[cell.0] {
            Content::Bound(value) => Ok(value.clone()),
            _ => Err(Stop::Suspend(vec![cell])),
        }
    }

    pub fn integer(&mut self, cell: Cell) -> Step<i64> {
        let Value::Integer(value) = self.value(cell)? else { return Err(BAD_ARGUMENT) };
        Ok(value)
    }

    pub fn float(&mut self, cell: Cell) -> Step<f64> {
        let Value::Float(value) = self.value(cell)? else { return Err(BAD_ARGUMENT) };
        Ok(value)
    }

    pub fn compound(&mut self, cell: Cell) -> Step<(Shape, Rc<[Cell]>)> {
        let Value::Compound(shape, elements) = self.value(cell)? else { return Err(BAD_ARGUMENT) };
        Ok((shape, elements))
    }

    pub fn elements(&mut self, cell: Cell, wanted: Shape) -> Step<Rc<[Cell]>> {
        let (shape, elements) = self.compound(cell)?;
        if shape == wanted { Ok(elements) } else { Err(BAD_ARGUMENT) }
    }

    pub fn functor(&mut self, cell: Cell) -> Step<(&'static str, Rc<[Cell]>)> {
        let (Shape::Functor(name), arguments) = self.compound(cell)? else {
            return Err(BAD_ARGUMENT);
        };
        Ok((name, arguments))
    }

    /// The offset in `elements` that `index` names, when the first element is numbered `first`.
    pub fn offset(&mut self, index: Cell, first: i64, elements: &[Cell]) -> Step<usize> {
        let offset = usize::try_from(self.integer(index)? - first).ok();
        offset.filter(|&offset| offset < elements.len()).ok_or(BAD_ARGUMENT)
    }

    pub fn hook(&mut self, variables: &[Cell], hook: usize) {
        for variable in variables {
            if let Content::Unbound(hooks) = &mut self.cells[variable.0] {
                hooks.push(hook);
            }
        }
    }

    pub fn unify(&mut self, left: Cell, right: Cell) -> Step<()> {
        let bind = |heap: &mut Heap, variable: Cell, value| {
            if let Content::Unbound(hooks) =
                std::mem::replace(&mut heap.cells[variable.0], Content::Link(value))
            {
                heap.woken.extend(hooks);
            }
            Ok(())
        };
        if self.correspond(left, right, bind)? { Ok(()) } else { Err(Stop::Fail) }
    }

    /// Unification in a guard: it suspends where that in a body would bind a variable, unless
    /// the terms differ elsewhere.
    pub fn equal(&mut self, left: Cell, right: Cell) -> Step<bool> {
        let mut unbound = None;
        let may_be_equal = self.correspond(left, right, |_, variable, _| {
            unbound.get_or_insert(variable);
            Ok(())
        })?;
        match unbound {
            Some(variable) if may_be_equal => Err(Stop::Suspend(vec![variable])),
            _ => Ok(may_be_equal),
        }
    }

    fn correspond(
        &mut self,
        left: Cell,
        right: Cell,
        mut at_variable: impl FnMut(&mut Heap, Cell, Cell) -> Step<()>,
    ) -> Step<bool> {
        let mut pairs = vec![(left, right)];
        while let Some((left, right)) = pairs.pop() {
            self.spend(1)?;
            let (left, right) = (self.dereference(left), self.dereference(right));
            match (&self.cells[left.0], &self.cells[right.0]) {
                // Shared parts are walked too, as an engine that has copied them must.
                (Content::Bound(one), Content::Bound(other)) => {
                    if !same_surface(one, other, &mut pairs)? {
                        return Ok(false);
                    }
                }
                _ if left == right => {}
                (Content::Unbound(_), _) => at_variable(self, left, right)?,
                _ => at_variable(self, right, left)?,
            }
        }
        Ok(true)
    }

    /// The value as a ground term, if there is no doubt how `putt` writes it.
    pub fn printable(&mut self, cell: Cell) -> Step<Term> {
        self.read_back(cell, &mut 0)
    }

    fn read_back(&mut self, cell: Cell, cells: &mut usize) -> Step<Term> {
        *cells += 1;
        match self.value(cell)? {
            _ if *cells > MAX_RESULT_CELLS => Err(TOO_LARGE),
            Value::Integer(value) => Ok(Term::Integer(value)),
            Value::Float(_) | Value::Compound(Shape::Code(_), _) => Err(BAD_ARGUMENT),
            Value::Compound(shape, elements) => {
                let mut arguments = Vec::new();
                for &element in elements.iter() {
                    arguments.push(self.read_back(element, cells)?);
                }
                Ok(Term::Compound(shape, arguments))
            }
        }
    }
}

/// Whether two values agree apart from their elements, which are added to `pairs` for later.
fn same_surface(one: &Value, other: &Value, pairs: &mut Vec<(Cell, Cell)>) -> Step<bool> {
    Ok(match (one, other) {
        (Value::Integer(one), Value::Integer(other)) => one == other,
        // KL1 does not say whether the two zeros unify.
        (Value::Float(one), Value::Float(other))
            if one == other && one.to_bits() != other.to_bits() =>
        {
            return Err(Stop::Reject(Rejection::Indeterminate));
        }
        (Value::Float(one), Value::Float(other)) => one == other,
        (Value::Compound(shape, these), Value::Compound(other_shape, those)) => {
            pairs.extend(these.iter().copied().zip(those.iter().copied()).rev());
            shape == other_shape && these.len() == those.len()
        }
        _ => false,
    })
}
