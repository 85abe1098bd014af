//! Copying values to and from an engine's heap.

use kl1_runtime::abi::Word;
use kl1_runtime::abi::word::MAX_FUNCTOR_ARITY;
use kl1_runtime::term::{Printer, View};
use kl1_runtime::{Atom, Image, Processor, Store};
use kl1b::arithmetic::{MAX_INTEGER, MIN_INTEGER};

use super::Value;
use crate::Error;

fn deeper(depth: usize) -> Result<usize, Error> {
    if depth < Value::MAX_DEPTH {
        return Ok(depth + 1);
    }
    Err(Error::Conversion(format!("the term is cyclic, or nested more than {depth} deep")))
}

pub(crate) fn build(pe: &mut Processor, value: &Value) -> Result<Word, Error> {
    build_at(pe, value, 0)
}

fn build_all(pe: &mut Processor, values: &[Value], depth: usize) -> Result<Vec<Word>, Error> {
    let depth = deeper(depth)?;
    values.iter().map(|value| build_at(pe, value, depth)).collect()
}

fn build_list(
    pe: &mut Processor,
    elements: &[Value],
    tail: Word,
    depth: usize,
) -> Result<Word, Error> {
    let depth = deeper(depth)?;
    elements.iter().rev().try_fold(tail, |rest, element| {
        let element = build_at(pe, element, depth)?;
        Ok(pe.cons(element, rest))
    })
}

fn build_at(pe: &mut Processor, value: &Value, depth: usize) -> Result<Word, Error> {
    let refuse = |cause: String| Err(Error::Conversion(cause));
    Ok(match value {
        &Value::Integer(value @ MIN_INTEGER..=MAX_INTEGER) => Word::integer(value),
        Value::Integer(value) => return refuse(format!("{value} does not fit in 60 bits")),
        &Value::Float(value) => pe.float(value),
        Value::Atom(name) => Word::atom(pe.image.atoms.intern(name.as_bytes())),
        Value::String(bytes) => pe.string(bytes),
        Value::List(elements) => build_list(pe, elements, Word::NIL, depth)?,
        Value::ImproperList(elements, tail) => {
            let tail = build_at(pe, tail, deeper(depth)?)?;
            build_list(pe, elements, tail, depth)?
        }
        Value::Compound(name, arguments) if arguments.len() > MAX_FUNCTOR_ARITY => {
            return refuse(format!("`{name}` has more than {MAX_FUNCTOR_ARITY} arguments"));
        }
        Value::Compound(name, arguments) => {
            let arguments = build_all(pe, arguments, depth)?;
            pe.functor(pe.image.atoms.intern(name.as_bytes()), &arguments)
        }
        Value::Vector(elements) => {
            let elements = build_all(pe, elements, depth)?;
            pe.vector(&elements)
        }
        Value::Variable => pe.variable(),
        Value::Opaque(text) => return refuse(format!("{text} cannot be passed to KL1")),
    })
}

pub(crate) struct Reader<'a> {
    image: &'a Image,
    /// Bytes. A copy repeats what the term shares, and so may be far larger.
    room: usize,
}

impl<'a> Reader<'a> {
    pub fn new(pe: &'a Processor) -> Self {
        Self { image: &pe.image, room: pe.settings.max_heap.saturating_mul(2) }
    }

    pub fn read(&mut self, term: Word) -> Result<Value, Error> {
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

    fn read_all(
        &mut self,
        terms: impl IntoIterator<Item = Word>,
        depth: usize,
    ) -> Result<Vec<Value>, Error> {
        let depth = deeper(depth)?;
        terms.into_iter().map(|term| self.read_at(term, depth)).collect()
    }

    fn read_list(&mut self, mut list: Word, depth: usize) -> Result<Value, Error> {
        let (depth, mut elements, mut landmark) = (deeper(depth)?, Vec::new(), Word::NIL);
        while let View::List(car, cdr) = list.view() {
            // Brent's method.
            let cell = list.follow().bare();
            if cell == landmark {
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

    fn read_at(&mut self, term: Word, depth: usize) -> Result<Value, Error> {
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
                Value::String(string.bytes())
            }
            View::Module(_) | View::Predicate(_) => {
                Value::Opaque(Printer::new(self.image).brief(term))
            }
        })
    }
}
