//! Adding instructions to a procedure, and arcs between them.

use crate::graph::{Destination, Firing, Graph, Instruction, Invocation, Operator, Procedure};
use crate::value::{EMPTY, Value};

/// Where an operand comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wire {
    Constant(Value),
    Parameter(usize),
    Result(u32, usize),
}

/// The signal of a clause in which nothing can have failed yet.
pub const ALWAYS: Wire = Wire::Constant(EMPTY);
const START: Wire = Wire::Parameter(0);

pub struct Wiring<'g> {
    pub graph: &'g mut Graph,
    pub procedure: usize,
}

impl Graph {
    /// Adds a procedure with these arguments before its tail.
    pub(super) fn add_procedure(
        &mut self,
        name: String,
        arguments: impl IntoIterator<Item = String>,
    ) -> usize {
        let names = ["start".to_owned()].into_iter().chain(arguments).chain(["tail".to_owned()]);
        self.procedures.push(Procedure {
            name,
            parameters: names.map(|name| (name, Vec::new())).collect(),
            instructions: Vec::new(),
            pairs: 0,
        });
        self.procedures.len() - 1
    }
}

impl Wiring<'_> {
    /// Its arguments, and its tail.
    pub fn parameters(&self) -> (Vec<Wire>, Wire) {
        let last = self.graph.procedures[self.procedure].parameters.len() - 1;
        ((1..last).map(Wire::Parameter).collect(), Wire::Parameter(last))
    }

    fn add(&mut self, operator: Operator, firing: Firing, operands: &[(Wire, bool)]) -> [Wire; 3] {
        let (instruction, Graph { instructions, procedures, .. }) =
            (self.graph.instructions.len() as u32, &mut *self.graph);
        for &(wire, is_right) in operands {
            match wire {
                Wire::Parameter(position) => &mut procedures[self.procedure].parameters[position].1,
                Wire::Result(source, result) => &mut instructions[source as usize].results[result],
                Wire::Constant(_) => continue,
            }
            .push(Destination { instruction, is_right });
        }
        instructions.push(Instruction { operator, firing, results: Default::default() });
        procedures[self.procedure].instructions.push(instruction);
        [0, 1, 2].map(|result| Wire::Result(instruction, result))
    }

    /// `wire` as one that carries a token.
    fn token(&mut self, wire: Wire) -> Wire {
        match wire {
            ALWAYS => START,
            Wire::Constant(_) => self.binary(Operator::CheckSuccess, wire, START)[0],
            _ => wire,
        }
    }

    pub fn unary(&mut self, operator: Operator, operand: Wire) -> [Wire; 3] {
        let operand = self.token(operand);
        self.add(operator, Firing::Single(None), &[(operand, false)])
    }

    pub fn binary(&mut self, operator: Operator, left: Wire, right: Wire) -> [Wire; 3] {
        let left = if let Wire::Constant(_) = right { self.token(left) } else { left };
        let firing = match (left, right) {
            (Wire::Constant(constant), _) | (_, Wire::Constant(constant)) => {
                Firing::Single(Some(constant))
            }
            _ => {
                self.graph.procedures[self.procedure].pairs += 1;
                Firing::Pair(self.graph.procedures[self.procedure].pairs - 1)
            }
        };
        self.add(operator, firing, &[(left, false), (right, true)])
    }

    /// Starts `procedure` unless `signal` has failed. The last of its `arguments` is its tail.
    pub fn invoke(
        &mut self,
        signal: Wire,
        procedure: usize,
        invocation: Invocation,
        arguments: &[Wire],
    ) {
        let process = self.unary(Operator::Call(procedure as u32, invocation), signal)[0];
        (0..).zip(arguments).for_each(|(position, &argument)| {
            _ = self.binary(Operator::Link(position), process, argument)
        });
    }

    /// The one environment that has all of `environments`, joined as a tree.
    pub fn joined(&mut self, environments: &[Wire]) -> Option<Wire> {
        match environments {
            [] => None,
            [only] => Some(*only),
            _ => {
                let (first, second) = environments.split_at(environments.len() / 2);
                let (first, second) = (self.joined(first)?, self.joined(second)?);
                Some(self.binary(Operator::CheckConsistency, first, second)[0])
            }
        }
    }
}
