//! New predicates: a signature of types and modes, and clauses to fit it.

use super::Generator;
use super::draft::{Debt, Draft, Origin};
use super::types::Type;
use crate::ast::{PredicateId, Shape, Term};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mode {
    /// The counter, structure or requests that the recursion uses up.
    Driver,
    Input,
    Output,
    /// An output that arrives inside a structure, as in an incomplete message.
    BoxedOutput,
    /// A stream of requests to write, in this protocol.
    Channel(usize),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Parameter {
    pub mode: Mode,
    pub ty: Type,
    /// The parameter's number throughout a group of mutually recursive predicates, each of which
    /// has its own order of arguments.
    pub slot: usize,
}

#[derive(Clone, Debug)]
pub(super) struct Message {
    pub name: &'static str,
    pub inputs: Vec<Type>,
    pub replies: Vec<Type>,
}

#[derive(Clone, Debug)]
pub(super) struct Protocol {
    pub messages: Vec<Message>,
    pub server: PredicateId,
}

pub(super) fn boxed(output: Term) -> Term {
    Term::Compound(Shape::Functor("box"), vec![output])
}

impl Generator {
    /// Defines a loop that counts down and builds a structure, so that other predicates have a long
    /// input.
    pub(super) fn new_producer(&mut self) -> PredicateId {
        let built = self.types.any_recursive(&mut self.rng);
        let mut modes = vec![(Mode::Driver, Type::Integer), (Mode::Output, built)];
        for _ in 0..self.rng.usize(0..=2) {
            modes.push((Mode::Input, self.types.any(&mut self.rng)));
        }
        self.new_group(modes, 1)
    }

    /// Defines a predicate whose inputs suit the values that `caller` has at hand.
    pub(super) fn new_predicate(&mut self, caller: &Draft) -> PredicateId {
        let mut modes = Vec::new();
        let structure = self.pick(caller, |types, value| types.is_recursive(value.ty));
        let structure = structure.map(|index| caller.values[index].ty);
        match (self.rng.u32(0..100), structure) {
            (roll, _) if roll < if caller.depth == 0 { 10 } else { 55 } => {}
            (..75, Some(ty)) => modes.push((Mode::Driver, ty)),
            (..85, Some(ty)) => modes.extend([(Mode::Driver, ty); 2]),
            _ => modes.push((Mode::Driver, Type::Integer)),
        }
        let most_inputs = match self.is_terse {
            true => 2,
            false => {
                if self.chance(8) {
                    9
                } else {
                    3
                }
            }
        };
        for _ in 0..self.rng.usize(usize::from(modes.is_empty())..=most_inputs) {
            modes.push((Mode::Input, self.type_at_hand(caller)));
        }
        self.add_outputs(&mut modes);
        if caller.depth < 2 && self.chance(12) {
            let protocol = self.protocol(caller.depth + 1);
            modes.push((Mode::Channel(protocol), Type::Requests(protocol)));
        }
        self.new_group(modes, caller.depth + 1)
    }

    fn type_at_hand(&mut self, draft: &Draft) -> Type {
        match self.pick(draft, |_, _| true) {
            Some(index) if self.chance(60) => draft.values[index].ty,
            _ => self.types.any(&mut self.rng),
        }
    }

    /// Adds outputs to a signature, mostly of the inputs' types, which makes accumulators, filters
    /// and difference lists.
    fn add_outputs(&mut self, modes: &mut Vec<(Mode, Type)>) {
        let inputs = modes.clone();
        let counts: &[_] =
            if self.is_terse { &[1, 1, 2] } else { &[1, 1, 1, 2, 2, 2, 2, 3, 3, 4, 7] };
        for _ in 0..self.one_of(counts) {
            let ty = match self.one_of(&inputs) {
                (_, ty) if !matches!(ty, Type::Requests(_)) && self.chance(75) => ty,
                _ => self.types.any(&mut self.rng),
            };
            let is_boxed = self.chance(self.tangle / 5);
            modes.push((if is_boxed { Mode::BoxedOutput } else { Mode::Output }, ty));
        }
    }

    fn protocol(&mut self, depth: usize) -> usize {
        let messages = ["ask", "tell", "swap"][..self.rng.usize(1..=3)].iter().map(|&name| {
            let [inputs, replies] = [(); 2].map(|()| {
                (0..self.rng.usize(0..=2)).map(|_| self.types.any(&mut self.rng)).collect()
            });
            Message { name, inputs, replies }
        });
        let messages = messages.collect();
        let protocol = self.protocols.len();
        // The server is the next predicate to be declared.
        self.protocols.push(Protocol { messages, server: self.program.predicates.len() });
        let mut modes = vec![(Mode::Driver, Type::Requests(protocol))];
        for _ in 0..self.rng.usize(1..=2) {
            modes.push((Mode::Input, self.types.any(&mut self.rng)));
        }
        self.add_outputs(&mut modes);
        self.new_group(modes, depth);
        protocol
    }

    /// Defines mutually recursive predicates, often just one, and returns the first.
    fn new_group(&mut self, modes: Vec<(Mode, Type)>, depth: usize) -> PredicateId {
        let (first_mode, first_type) = modes[0];
        let size =
            if first_mode == Mode::Driver { self.one_of(&[1, 1, 1, 1, 1, 2, 2, 3]) } else { 1 };
        let group: Vec<_> = (0..size).map(|_| self.declare()).collect();
        for &member in &group {
            let mut modes = modes.clone();
            if member != group[0] && self.chance(40) {
                let mode = self.one_of(&[Mode::Input, Mode::Input, Mode::Output]);
                modes.push((mode, self.types.any(&mut self.rng)));
            }
            let parameter = |(slot, (mode, ty))| Parameter { mode, ty, slot };
            let mut signature: Vec<_> = modes.into_iter().enumerate().map(parameter).collect();
            if self.chance(35) {
                self.rng.shuffle(&mut signature);
            }
            self.signatures.insert(member, signature);
        }
        for &member in &group {
            let draft = Draft { group: group.clone(), depth, ..Draft::default() };
            self.write_clauses(member, draft);
        }
        if !matches!(first_type, Type::Requests(_)) {
            self.finished.extend(&group);
        }
        group[0]
    }

    fn write_clauses(&mut self, id: PredicateId, mut draft: Draft) {
        let signature = self.signatures[&id].clone();
        for &Parameter { mode, ty, slot } in &signature {
            let variable = self.variable();
            let argument = variable.clone();
            draft.clause.head.push(if mode == Mode::BoxedOutput {
                boxed(argument)
            } else {
                argument
            });
            match mode {
                Mode::Driver | Mode::Input => draft.add(variable, ty, Origin::Parameter(slot)),
                Mode::Output | Mode::BoxedOutput => draft.outputs.push(Debt { variable, ty }),
                Mode::Channel(protocol) => draft.channel = Some((variable, protocol)),
            }
        }
        let mut drivers: Vec<_> = signature.iter().filter(|it| it.mode == Mode::Driver).collect();
        drivers.sort_by_key(|driver| driver.slot);
        let mut cases = vec![draft];
        for driver in &drivers {
            cases =
                cases.into_iter().flat_map(|case| self.split_driver(case, driver.slot)).collect();
        }
        let mut clauses = Vec::new();
        for case in cases {
            let is_last_turn = !drivers.is_empty() && case.find(Origin::Smaller(0)).is_none();
            for case in self.refine(case, if is_last_turn { 8 } else { 50 }) {
                clauses.extend(self.complete(case));
            }
        }
        self.define(id, clauses);
    }
}
