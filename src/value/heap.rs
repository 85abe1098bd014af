//! Copying values to and from an engine's heap.

use kl1_runtime::abi::word::MAX_FUNCTOR_ARITY;
use kl1_runtime::term::{Owned, Printer, Scope, Term, View};
use kl1_runtime::{Atom, Image};
use kl1b::arithmetic::{MAX_INTEGER, MIN_INTEGER};

use super::Value;
use crate::Error;

fn deeper(depth: usize) -> Result<usize, Error> {
    if depth < Value::MAX_DEPTH {
        return Ok(depth + 1);
    }
    Err(Error::Conversion(format!("the term is cyclic, or nested more than {depth} deep")))
}

pub(crate) fn build<'h>(scope: &mut Scope<'h>, value: &Value) -> Result<Owned<'h>, Error> {
    build_at(scope, value, 0)
}

fn build_all<'h>(
    scope: &mut Scope<'h>,
    values: &[Value],
    depth: usize,
) -> Result<Vec<Owned<'h>>, Error> {
    let depth = deeper(depth)?;
    values.iter().map(|value| build_at(scope, value, depth)).collect()
}

fn build_list<'h>(
    scope: &mut Scope<'h>,
    elements: &[Value],
    tail: Owned<'h>,
    depth: usize,
) -> Result<Owned<'h>, Error> {
    let depth = deeper(depth)?;
    elements.iter().rev().try_fold(tail, |rest, element| {
        let element = build_at(scope, element, depth)?;
        Ok(scope.cons(element, rest))
    })
}

fn build_at<'h>(scope: &mut Scope<'h>, value: &Value, depth: usize) -> Result<Owned<'h>, Error> {
    let refuse = |cause: String| Err(Error::Conversion(cause));
    Ok(match value {
        &Value::Integer(value @ MIN_INTEGER..=MAX_INTEGER) => Term::integer(value).into(),
        Value::Integer(value) => return refuse(format!("{value} does not fit in 60 bits")),
        &Value::Float(value) => scope.float(value),
        Value::Atom(name) => scope.atom_named(name).into(),
        Value::String(bytes) => scope.string(bytes),
        Value::List(elements) => build_list(scope, elements, Term::NIL.into(), depth)?,
        Value::ImproperList(elements, tail) => {
            let tail = build_at(scope, tail, deeper(depth)?)?;
            build_list(scope, elements, tail, depth)?
        }
        Value::Compound(name, arguments) if arguments.len() > MAX_FUNCTOR_ARITY => {
            return refuse(format!("`{name}` has more than {MAX_FUNCTOR_ARITY} arguments"));
        }
        Value::Compound(name, arguments) => {
            let arguments = build_all(scope, arguments, depth)?;
            scope.compound(name, arguments)
        }
        Value::Vector(elements) => {
            let elements = build_all(scope, elements, depth)?;
            scope.vector(elements)
        }
        Value::Variable => scope.variable().0,
        Value::Opaque(text) => return refuse(format!("{text} cannot be passed to KL1")),
    })
}

pub(crate) struct Reader<'a> {
    image: &'a Image,
    /// The bytes that it may still use. A copy repeats what the term shares, and so may be far larger.
    room: usize,
}

impl<'a> Reader<'a> {
    pub fn new(scope: &'a Scope) -> Self {
        Self { image: scope.image(), room: scope.max_heap_bytes().saturating_mul(2) }
    }

    pub fn read(&mut self, term: Term) -> Result<Value, Error> {
        self.read_at(term, 0)
    }

    fn spend(&mut self, bytes: usize) -> Result<(), Error> {
        let too_large =
            || Error::Conversion("a copy of the term would be larger than the heap's limit".into());
        self.room = self.room.checked_sub(bytes).ok_or_else(too_large)?;
        Ok(())
    }

    fn name(&mut self, atom: Atom) -> Result<String, Error> {
        let name = self.image.atoms.name(atom);
        self.spend(name.len())?;
        String::from_utf8(name.into()).map_err(|_| {
            Error::Conversion(format!("the atom {} is not UTF-8", name.escape_ascii()))
        })
    }

    fn read_all<'h>(
        &mut self,
        terms: impl IntoIterator<Item = Term<'h>>,
        depth: usize,
    ) -> Result<Vec<Value>, Error> {
        let depth = deeper(depth)?;
        terms.into_iter().map(|term| self.read_at(term, depth)).collect()
    }

    fn read_list(&mut self, mut list: Term, depth: usize) -> Result<Value, Error> {
        let (depth, mut elements, mut landmark) = (deeper(depth)?, Vec::new(), Term::NIL);
        while let View::List(car, cdr) = list.view() {
            // Brent's method.
            let cell = list.follow();
            if cell.is(landmark) {
                return Err(Error::Conversion("the list is cyclic".into()));
            } else if elements.len().is_power_of_two() {
                landmark = cell;
            }
            elements.push(self.read_at(car, depth)?);
            list = cdr;
        }
        Ok(match list.view() {
            View::Atom(Atom::NIL) => Value::List(elements),
            _ => Value::ImproperList(elements, self.read_at(list, depth)?.into()),
        })
    }

    fn read_at(&mut self, term: Term, depth: usize) -> Result<Value, Error> {
        self.spend(size_of::<Value>())?;
        Ok(match term.view() {
            View::Variable(_) => Value::Variable,
            View::Integer(value) => Value::Integer(value),
            View::Float(value) => Value::Float(value),
            View::Atom(Atom::NIL) => Value::List(Vec::new()),
            View::Atom(atom) => Value::Atom(self.name(atom)?),
            View::List(..) => self.read_list(term, depth)?,
            View::Functor(name, fields) => {
                Value::Compound(self.name(name)?, self.read_all(fields, depth)?)
            }
            View::Vector(vector) => Value::Vector(self.read_all(vector.elements(), depth)?),
            View::String(string) => {
                self.spend(string.length())?;
                Value::String(string.to_vec())
            }
            View::Module(_) | View::Predicate(_) | View::Internal => {
                Value::Opaque(Printer::new(self.image).brief(term))
            }
        })
    }
}
