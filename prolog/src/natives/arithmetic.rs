//! The values of expressions that are terms.

use std::cmp::Ordering;

use kl1_runtime::Atom;
use kl1_runtime::term::Term;
use kl1b::arithmetic::{MAX_INTEGER, MIN_INTEGER};

use super::search::{Answer, Path, Search, Setback, Shape};
use crate::arithmetic::Value::{self, Float, Integer};
use crate::arithmetic::{Fault, binary, constant, unary};

impl<'c> Search<'_, 'c> {
    pub fn value(&mut self, expression: Term<'c>, mut path: Path) -> Answer<'c, Value> {
        let (expression, shape) = self.resolve_on(expression, &mut path)?;
        let (name, arity, outcome) = match shape {
            Shape::Integer(value) => return Ok(Integer(value.into())),
            Shape::Float(value) => return Ok(Float(value)),
            Shape::Atom(name) => (name, 0, constant(self.name(name))),
            Shape::Compound(name, mut fields) => {
                let (arity, mut operand) = (fields.len(), |search: &mut Self| {
                    path.descend(|path| search.value(fields.next().unwrap_or(expression), path))
                });
                let outcome = match (name, arity) {
                    (Atom::DOT, 2)
                        if expression
                            .as_list()
                            .is_some_and(|(_, rest)| self.resolve(rest).0.is_nil()) =>
                    {
                        Ok(operand(self)?)
                    }
                    (Atom::DOT, 2) => return Err(self.type_error("evaluable", expression)),
                    (_, 1) => unary(self.name(name), operand(self)?),
                    (_, 2) => binary(self.name(name), operand(self)?, operand(self)?),
                    _ => Err(Fault::Unknown),
                };
                (name, arity, outcome)
            }
            Shape::String(text)
                if let [only] =
                    String::from_utf8_lossy(&text.to_vec()).chars().collect::<Vec<_>>()[..] =>
            {
                return Ok(Integer(u32::from(only).into()));
            }
            _ => return Err(self.type_error("evaluable", expression)),
        };
        outcome.map_err(|fault| self.setback(fault, name, arity))
    }

    #[cold]
    fn setback(&mut self, fault: Fault, name: Atom, arity: usize) -> Setback<'c> {
        match fault {
            Fault::Evaluation(what) => self.error("evaluation_error", what),
            Fault::Type(expected, value) => self
                .number(value)
                .map_or_else(|overflow| overflow, |term| self.type_error(expected, term)),
            Fault::Unknown => {
                let indicator = self.compound("/", [Term::atom(name), Term::integer(arity as i64)]);
                self.type_error("evaluable", indicator)
            }
        }
    }

    fn number(&mut self, value: Value) -> Answer<'c> {
        match value {
            Float(value) => Ok(self.call.float(value).share()),
            Integer(value) if (MIN_INTEGER.into()..=MAX_INTEGER.into()).contains(&value) => {
                Ok(Term::integer(value as i64))
            }
            Integer(_) => Err(self.error("evaluation_error", "int_overflow")),
        }
    }

    pub fn evaluate(&mut self, expression: Term<'c>) -> Answer<'c> {
        self.value(expression, Path::default()).and_then(|value| self.number(value))
    }

    pub fn compare_values(&mut self, left: Term<'c>, right: Term<'c>) -> Answer<'c, Ordering> {
        let (left, right) =
            (self.value(left, Path::default())?, self.value(right, Path::default())?);
        if left.is_nan() || right.is_nan() { Err(Setback::Fail) } else { Ok(left.compare(right)) }
    }
}
