//! A solution as a line of text, as the other engines print it.

use kl1_prolog::text::writer::{Terms, Top, Writer, style};
use rustc_hash::FxHashMap;

use super::Halt;
use super::memory::Memory;
use crate::graph::Graph;
use crate::value::{LIST, Value};

/// The priority that the right side of `=` may have.
const VALUE_PRIORITY: u16 = 699;

struct Solution<'a> {
    graph: &'a Graph,
    memory: &'a Memory,
    names: FxHashMap<u64, String>,
    /// How many variables have been given a number for a name.
    numbered: usize,
    most_bytes: usize,
}

impl Solution<'_> {
    /// The `count` terms that `chain` has, one in each cell but the last two.
    fn spread(&self, mut chain: Value, count: usize) -> Vec<Value> {
        let mut terms = Vec::new();
        while terms.len() + 1 < count
            && let Value::Structure { cell, .. } = chain
        {
            let first;
            [first, chain] = self.memory.fields(cell);
            terms.push(first);
        }
        terms.extend((count > 0).then_some(chain));
        terms
    }
}

impl<'a> Terms<'a> for Solution<'a> {
    type Term = Value;
    type Error = Halt;

    fn top(&mut self, term: Value, written: usize) -> Result<Top<'a, Value>, Halt> {
        let mut number = || {
            self.numbered += 1;
            format!("_{}", self.numbered)
        };
        Ok(match term {
            _ if written > self.most_bytes => return Err(Halt::Memory),
            Value::Integer(value) => Top::Integer(value),
            Value::Float(bits) => Top::Float(f64::from_bits(bits)),
            Value::Atom(atom) if self.graph.symbols[atom].is_string => {
                Top::String(self.graph.symbols[atom].name.to_string())
            }
            Value::Atom(atom) => Top::Atom((*self.graph.symbols[atom].name).into()),
            Value::Structure { cell, functor, .. } => {
                let ([first, rest], symbol) =
                    (self.memory.fields(cell), &self.graph.symbols[functor]);
                match functor {
                    LIST => Top::Cons(first, rest),
                    _ => Top::Compound(
                        (*symbol.name).into(),
                        [vec![first], self.spread(rest, symbol.arity - 1)].concat(),
                    ),
                }
            }
            Value::Shared(name) => {
                Top::Variable(self.names.entry(name).or_insert_with(number).clone())
            }
            _ => Top::Variable(number()),
        })
    }
}

/// The line for the `instances` of the goal's variables.
pub fn line(
    graph: &Graph,
    memory: &Memory,
    instances: Value,
    most_bytes: usize,
) -> Result<String, Halt> {
    let mut solution =
        Solution { graph, memory, names: FxHashMap::default(), numbered: 0, most_bytes };
    let mut bindings: Vec<_> =
        graph.variables.iter().zip(solution.spread(instances, graph.variables.len())).collect();
    bindings.retain(|&(variable, value)| match value {
        Value::Unbound => false,
        Value::Shared(name) => {
            solution.names.entry(name).or_insert_with(|| variable.clone()) != variable
        }
        _ => true,
    });
    let equation = |(variable, value)| {
        Writer::write(
            &mut solution,
            &graph.operators,
            style::QUOTED | style::NUMBER_VARIABLES,
            value,
            VALUE_PRIORITY,
        )
        .map(|text| format!("{variable} = {text}"))
    };
    let equations = bindings.into_iter().map(equation).collect::<Result<Vec<_>, _>>()?;
    Ok(if equations.is_empty() { "true".into() } else { equations.join(", ") })
}
