//! Copying values to and from an engine's heap.

use kl1_runtime::abi::word::MAX_FUNCTOR_ARITY;
use kl1_runtime::term::{Owned, Printer, Scope, Term, View};
use kl1_runtime::{Atom, Image};
use kl1b::arithmetic::{MAX_INTEGER, MIN_INTEGER};

use super::{OVERHEAD, Value, Watch};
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
    // Unless it is optimised, collecting takes twenty frames of the stack for each level.
    let (depth, mut terms) = (deeper(depth)?, Vec::with_capacity(values.len()));
    for value in values {
        terms.push(build_at(scope, value, depth)?);
    }
    Ok(terms)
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
    /// What it counts for each name, string or structure, beyond the contents.
    overhead: usize,
    watch: &'a Watch<'a>,
}

impl<'a> Reader<'a> {
    /// A list cell of the heap becomes a value of twice its size, so the room is twice the heap's.
    pub fn new(scope: &'a Scope, watch: &'a Watch<'a>) -> Self {
        Self { overhead: 0, ..Self::within(scope.max_heap_bytes().saturating_mul(2), scope, watch) }
    }

    /// For a value whose footprint is at most `room`.
    pub fn within(room: usize, scope: &'a Scope, watch: &'a Watch<'a>) -> Self {
        Self { image: scope.image(), room, overhead: OVERHEAD, watch }
    }

    pub fn read(&mut self, term: Term) -> Result<Value, Error> {
        self.read_at(term, 0)
    }

    fn spend(&mut self, bytes: usize) -> Result<(), Error> {
        let too_large =
            || Error::Conversion("a copy of the term would be larger than the heap's limit".into());
        self.room = self.room.checked_sub(bytes).ok_or_else(too_large)?;
        self.watch.count(bytes)
    }

    fn name(&mut self, atom: Atom) -> Result<String, Error> {
        let name = self.image.atoms.name(atom);
        self.spend(self.overhead + name.len())?;
        String::from_utf8(name.into()).map_err(|_| {
            Error::Conversion(format!("the atom {} is not UTF-8", name.escape_ascii()))
        })
    }

    fn read_all<'h>(
        &mut self,
        terms: impl IntoIterator<Item = Term<'h>>,
        depth: usize,
    ) -> Result<Vec<Value>, Error> {
        let (depth, terms) = (deeper(depth)?, terms.into_iter());
        self.spend(self.overhead)?;
        // Collecting would allocate for four values at least, far more than has been spent.
        let mut values =
            Vec::with_capacity(terms.size_hint().0.min(self.room / size_of::<Value>()));
        for term in terms {
            values.push(self.read_at(term, depth)?);
        }
        Ok(values)
    }

    fn read_list(&mut self, mut list: Term, depth: usize) -> Result<Value, Error> {
        let (depth, mut elements, mut landmark) = (deeper(depth)?, Vec::new(), Term::NIL);
        self.spend(self.overhead)?;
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
        elements.shrink_to_fit();
        Ok(match list.view() {
            View::Atom(Atom::NIL) => Value::List(elements),
            _ => Value::ImproperList(elements, self.read_at(list, depth)?.into()),
        })
    }

    /// This recurses, so it leaves all that it can to other functions' frames.
    fn read_at(&mut self, term: Term, depth: usize) -> Result<Value, Error> {
        self.spend(size_of::<Value>())?;
        match term.view() {
            View::List(..) => self.read_list(term, depth),
            View::Functor(name, fields) => {
                let name = self.name(name)?;
                self.read_all(fields, depth).map(|arguments| Value::Compound(name, arguments))
            }
            View::Vector(vector) => self.read_all(vector.elements(), depth).map(Value::Vector),
            view => self.read_atomic(term, view),
        }
    }

    fn read_atomic(&mut self, term: Term, view: View) -> Result<Value, Error> {
        Ok(match view {
            View::Variable(_) => Value::Variable,
            View::Integer(value) => Value::Integer(value),
            View::Float(value) => Value::Float(value),
            View::Atom(Atom::NIL) => Value::List(Vec::new()),
            View::Atom(atom) => Value::Atom(self.name(atom)?),
            View::String(string) => {
                self.spend(self.overhead + string.length())?;
                Value::String(string.to_vec())
            }
            _ => {
                let text = Printer::new(self.image).brief(term);
                self.spend(self.overhead + text.len())?;
                Value::Opaque(text)
            }
        })
    }
}
