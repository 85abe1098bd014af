//! Random programs that terminate and are determinate.
//!
//! A body is made as a flow of typed values, each computed from earlier ones, and is then shuffled.
//! So every variable comes to be ground whatever the schedule, and any guard may wait for any input.
//! The clauses of a predicate are the leaves of a decision tree, and so cover all cases and exclude
//! one another, except for twins with the same body. A call goes to a finished predicate, or recurses
//! on something smaller.

mod bodies;
mod builtins;
mod calls;
mod cases;
mod draft;
mod observers;
mod predicates;
mod types;
mod values;

use std::collections::HashMap;

use fastrand::Rng;

use crate::ast::{Action, Clause, Predicate, PredicateId, Program, Term};
use crate::evaluate::{Expected, Rejection, evaluate};
use draft::Draft;
use predicates::{Parameter, Protocol};
use types::{Type, Types};

/// Bounds on the turns of the outermost loops. A program gets the first with which it is not too large.
const SCALES: [i64; 5] = [2500, 500, 100, 12, 4];

/// Parts of the language that programs use only on request.
#[derive(Clone, Copy, Debug, Default)]
pub struct Features {
    /// Sub-computations under `shoen:execute/6`.
    pub shoen: bool,
}

/// The program of this seed, and what it must give.
pub fn generate(seed: u64, features: Features) -> (Program, Expected) {
    let mut rng = Rng::with_seed(seed);
    loop {
        let attempt = rng.u64(..);
        for &scale in &SCALES[rng.usize(..4)..] {
            let program = Generator::program(attempt, features, scale);
            match evaluate(&program) {
                Ok(expected) => return (program, expected),
                Err(Rejection::TooLarge) => {}
                Err(_) => break,
            }
        }
    }
}

struct Generator {
    rng: Rng,
    features: Features,
    scale: i64,
    /// In percent, how often this program shuffles a body, adds a pragma or takes a further step.
    /// Plain programs reach the fast paths, and tangled ones the slow paths.
    tangle: u32,
    types: Types,
    program: Program,
    signatures: HashMap<PredicateId, Vec<Parameter>>,
    /// The predicates that any new clause may call.
    finished: Vec<PredicateId>,
    protocols: Vec<Protocol>,
    digests: HashMap<Type, PredicateId>,
    variables: usize,
}

impl Generator {
    fn program(seed: u64, features: Features, scale: i64) -> Program {
        let mut rng = Rng::with_seed(seed);
        let mut generator = Generator {
            types: Types::random(&mut rng),
            tangle: [5, 20, 40, 65][rng.usize(..4)],
            rng,
            features,
            scale,
            program: Program::default(),
            signatures: HashMap::new(),
            finished: Vec::new(),
            protocols: Vec::new(),
            digests: HashMap::new(),
            variables: 0,
        };
        generator.entry();
        generator.program
    }

    fn entry(&mut self) {
        let entry = self.declare();
        let result = self.variable();
        let mut draft = Draft::default();
        draft.clause.head.push(result.clone());
        for _ in 0..self.rng.usize(1..=2) {
            let producer = self.new_producer();
            self.call(&mut draft, producer);
        }
        for _ in 0..self.rng.usize(2..=6) {
            if self.chance(70) {
                self.call_any(&mut draft);
            } else {
                self.step(&mut draft);
            }
        }
        let mut shown = Vec::new();
        for value in draft.values.clone() {
            // To show a value is to share it, and only unshared ones are updated in place.
            if !value.is_used || self.chance(self.tangle / 2) {
                shown.push(self.show(&mut draft, value.term, value.ty));
            }
        }
        draft.clause.body.push(Action::Unify.of([result, Term::list(shown)]));
        let clause = self.close(draft);
        self.define(entry, vec![clause]);
    }

    fn declare(&mut self) -> PredicateId {
        self.program.predicates.push(Predicate::default());
        self.program.predicates.len() - 1
    }

    fn define(&mut self, id: PredicateId, clauses: Vec<Clause>) {
        self.program.predicates[id].clauses = clauses.into_iter().map(Clause::renumbered).collect();
    }

    fn variable(&mut self) -> Term {
        self.variables += 1;
        Term::Variable(self.variables - 1)
    }

    fn chance(&mut self, percent: u32) -> bool {
        self.rng.u32(0..100) < percent
    }

    fn one_of<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())].clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn programs_neither_fail_nor_deadlock_nor_depend_on_the_schedule() {
        let mut accepted = 0;
        for seed in 0..300 {
            let program = Generator::program(seed, Features { shoen: seed % 2 == 0 }, 4);
            match evaluate(&program) {
                Ok(_) => accepted += 1,
                Err(rejection) => assert_eq!(rejection, Rejection::TooLarge, "{program}"),
            }
        }
        assert!(accepted > 250, "{accepted}");
    }

    #[test]
    fn a_seed_fixes_the_program() {
        assert_eq!(generate(7, Features::default()), generate(7, Features::default()));
        assert_ne!(generate(7, Features::default()), generate(8, Features::default()));
    }

    #[test]
    fn programs_cover_the_language_and_use_shoen_only_on_request() {
        let sources = |shoen| -> String {
            (0..200)
                .map(|seed| Generator::program(seed, Features { shoen }, 4).to_string())
                .collect()
        };
        let plain = sources(false);
        let constructs = "otherwise. -> @node @priority merge predicate# setarg compare( wait( $:= \
                          set_vector_element set_string_element generic:split ask(";
        for construct in constructs.split_whitespace() {
            assert!(plain.contains(construct), "{construct}");
        }
        assert!(!plain.contains("shoen:"));
        assert!(sources(true).contains("shoen:execute(main:"));
    }
}
