//! The operators that traverse structures: unification, sharing, and those on environments.
//!
//! Each borrows its operands, and gives a reference of its own. The flags of a pointer spare it every part that has no variable.

use kl1_prolog::descend;

use super::memory::Memory;
use crate::value::flags::{SHARED, UNBOUND};
use crate::value::{EMPTY, REST, Value};

/// An environment while an operator works on it: the name of each bound variable, and its term, in which every variable has a name.
/// In memory it is a chain of such pairs.
#[derive(Default)]
pub struct Environment(Vec<(u64, Value)>);

impl Environment {
    fn get(&self, wanted: u64) -> Option<Value> {
        self.0.iter().find(|(name, _)| *name == wanted).map(|&(_, value)| value)
    }

    fn resolve(&self, mut term: Value) -> Value {
        while let Value::Shared(name) = term
            && let Some(value) = self.get(name)
        {
            term = value;
        }
        term
    }

    /// It takes over the reference.
    pub fn bind(&mut self, name: u64, value: Value) {
        self.0.push((name, value));
    }
}

fn have_one_functor(one: Value, other: Value) -> bool {
    matches!((one, other), (Value::Structure { functor: one, .. }, Value::Structure { functor: other, .. }) if one == other)
}

impl Memory {
    /// The environment borrows from the `chain`.
    fn load(&mut self, mut chain: Value) -> Environment {
        let mut environment = Environment::default();
        while let Value::Structure { .. } = chain {
            let pair;
            [pair, chain] = self.read(chain);
            if let [Value::Shared(name), value] = self.read(pair) {
                environment.bind(name, value);
            }
        }
        environment
    }

    /// The bindings from `first` on in front of `chain`, or `Fail` unless it has `succeeded`. It takes over their references.
    fn store_onto(
        &mut self,
        environment: Environment,
        first: usize,
        chain: Value,
        succeeded: bool,
    ) -> Value {
        if !succeeded {
            environment.0[first..].iter().for_each(|&(_, value)| self.release(value));
            return Value::Fail;
        }
        let chain = self.retain(chain, 1);
        environment.0[first..].iter().fold(chain, |chain, &(name, value)| {
            let pair = self.cons(REST, [Value::Shared(name), value]);
            self.cons(REST, [pair, chain])
        })
    }

    pub fn store(&mut self, environment: Environment, succeeded: bool) -> Value {
        self.store_onto(environment, 0, EMPTY, succeeded)
    }

    /// `term` with `change` of each part that has the `flag`. What stays the same is not copied.
    fn rebuild(
        &mut self,
        term: Value,
        flag: u8,
        change: &mut impl FnMut(&mut Self, Value) -> Value,
    ) -> Value {
        match term {
            _ if !term.has(flag) => self.retain(term, 1),
            Value::Structure { functor, .. } => descend(|| {
                let fields = self.read(term);
                let changed = fields.map(|field| self.rebuild(field, flag, change));
                if changed != fields {
                    return self.cons(functor, changed);
                }
                changed.into_iter().for_each(|field| self.release(field));
                self.retain(term, 1)
            }),
            variable => change(self, variable),
        }
    }

    pub fn share(&mut self, term: Value) -> Value {
        self.rebuild(term, UNBOUND, &mut |memory, _| memory.new_variable())
    }

    fn substitute_from(&mut self, term: Value, environment: &Environment) -> Value {
        self.rebuild(term, SHARED, &mut |memory, variable| match environment.resolve(variable) {
            unbound @ Value::Shared(_) => unbound,
            value => memory.substitute_from(value, environment),
        })
    }

    pub fn substitute(&mut self, term: Value, chain: Value) -> Value {
        let environment = self.load(chain);
        self.substitute_from(term, &environment)
    }

    fn occurs(&mut self, name: u64, term: Value, environment: &Environment) -> bool {
        let term = environment.resolve(term);
        match term {
            Value::Structure { .. } if term.has(SHARED) => descend(|| {
                self.read(term).into_iter().any(|field| self.occurs(name, field, environment))
            }),
            _ => term == Value::Shared(name),
        }
    }

    /// Whether the two unify, with the occurs check. It adds to `environment` what that binds.
    pub fn agree(&mut self, one: Value, other: Value, environment: &mut Environment) -> bool {
        match (environment.resolve(one), environment.resolve(other)) {
            (Value::Unbound, _) | (_, Value::Unbound) => true,
            (one, other) if one == other => true,
            (Value::Shared(name), term) | (term, Value::Shared(name)) => {
                let is_finite = !self.occurs(name, term, environment);
                if is_finite {
                    environment.bind(name, self.share(term));
                }
                is_finite
            }
            (one, other) if have_one_functor(one, other) => descend(|| {
                let (fields, others) = (self.read(one), self.read(other));
                fields
                    .into_iter()
                    .zip(others)
                    .all(|(one, other)| self.agree(one, other, environment))
            }),
            _ => false,
        }
    }

    /// The common instance of two terms that agree, before their environment is applied.
    pub fn merge(&mut self, one: Value, other: Value) -> Value {
        match (one, other) {
            (Value::Unbound, term) | (term, Value::Unbound) => self.retain(term, 1),
            (Value::Structure { functor, .. }, _) if one.has(UNBOUND) && other.has(UNBOUND) => {
                descend(|| {
                    let (fields, others) = (self.read(one), self.read(other));
                    let merged = [0, 1].map(|index| self.merge(fields[index], others[index]));
                    self.cons(functor, merged)
                })
            }
            _ => self.retain(if one.has(UNBOUND) { other } else { one }, 1),
        }
    }

    /// The environment that has both, or `Fail`.
    pub fn check_consistency(&mut self, first: Value, second: Value) -> Value {
        let (added, mut environment) = (self.load(first), self.load(second));
        let known = environment.0.len();
        let agrees = added
            .0
            .into_iter()
            .all(|(name, value)| self.agree(Value::Shared(name), value, &mut environment));
        self.store_onto(environment, known, second, agrees)
    }

    /// Adds to `environment` what the shared variables of `term` have become in its `instance`.
    pub fn match_instance(&mut self, term: Value, instance: Value, environment: &mut Environment) {
        match term {
            _ if !term.has(SHARED) || term == instance => {}
            Value::Shared(name) if environment.get(name).is_some() => {}
            Value::Shared(name) => environment.bind(name, self.retain(instance, 1)),
            _ => descend(|| {
                let (fields, others) = (self.read(term), self.read(instance));
                fields
                    .into_iter()
                    .zip(others)
                    .for_each(|(field, other)| self.match_instance(field, other, environment))
            }),
        }
    }

    /// A variable with no name is identical to nothing else.
    pub fn are_identical(&mut self, one: Value, other: Value) -> bool {
        !one.has(UNBOUND)
            && one.flags() == other.flags()
            && (one == other
                || have_one_functor(one, other)
                    && descend(|| {
                        let (fields, others) = (self.read(one), self.read(other));
                        fields
                            .into_iter()
                            .zip(others)
                            .all(|(one, other)| self.are_identical(one, other))
                    }))
    }
}
