//! Random programs that terminate and are determinate.
//!
//! A body is made as a flow of typed values, each computed from earlier ones, and is then shuffled.
//! So every variable comes to be ground whatever the schedule, and any guard may wait for any input.
//! The clauses of a predicate are the leaves of a decision tree, and so cover all cases and exclude
//! one another, except for twins with the same body. A call goes to a finished predicate, or recurses
//! on something smaller.
//!
//! The exception is a *knot*, which feeds a call's output back to its input. That keeps the program
//! determinate, but only the evaluator can tell whether it deadlocks.

mod bodies;
mod builtins;
mod calls;
mod cases;
mod draft;
mod observers;
mod predicates;
mod slips;
mod types;
mod values;

use std::collections::HashMap;

use fastrand::Rng;

use crate::ast::{Action, Clause, Predicate, PredicateId, Program, Term};
use crate::evaluate::{Ending, Expected, LARGE_BUDGET, USUAL_BUDGET, evaluate_once};
use draft::Draft;
use predicates::{Parameter, Protocol};
use types::{Type, Types};

/// Bounds on the turns of the outermost loops. A program tries them in order while it stays cheap.
const SCALES: [i64; 6] = [4, 12, 80, 400, 2500, 25_000];
/// A program stops growing once its reductions, times this, exceed the budget: the next scale would
/// probably be too large.
const BUDGET_PER_REDUCTION: u64 = 75;

/// Parts of the language that programs use only on request.
#[derive(Clone, Copy, Debug, Default)]
pub struct Features {
    /// Sub-computations under `shoen:execute/6`.
    pub shoen: bool,
    /// A mistake, so that every program deadlocks or fails. This rules shōens out, since the
    /// evaluator does not know what one would catch.
    pub faults: bool,
}

/// The program of this seed, and what it must give.
pub fn generate(seed: u64, features: Features) -> (Program, Expected) {
    let mut rng = Rng::with_seed(seed);
    if !features.faults {
        return sound_program(&mut rng, features);
    }
    loop {
        let (program, _) = sound_program(&mut rng, Features::default());
        if let Some(faulty) = slips::with_a_slip(&program, &mut rng) {
            return faulty;
        }
    }
}

/// A program that ends well.
fn sound_program(rng: &mut Rng, features: Features) -> (Program, Expected) {
    // A few programs stay small enough to print their lists whole, and a few grow to recurse deeper
    // than a native stack allows.
    let (scales, budget) = match rng.u8(0..40) {
        0..7 => (&SCALES[..2], USUAL_BUDGET),
        7 => (&SCALES[..], LARGE_BUDGET),
        _ => (&SCALES[..5], USUAL_BUDGET),
    };
    loop {
        // The evaluator does not wait for the end of a shōen, so it cannot judge a knot through one.
        let knots = !features.shoen && rng.bool();
        let mut recipe = Recipe { seed: rng.u64(..), features, scale: 0, knots };
        let mut largest = None;
        for &scale in scales {
            recipe.scale = scale;
            let program = Generator::program(recipe);
            let Ok(expected @ Expected { ending: Ending::Done, .. }) =
                evaluate_once(&program, budget)
            else {
                break;
            };
            let is_enough = expected.reductions > Some(budget as u64 / BUDGET_PER_REDUCTION);
            largest = Some((program, expected));
            if is_enough {
                break;
            }
        }
        if let Some(accepted) = largest {
            return accepted;
        }
    }
}

/// All that determines a program.
#[derive(Clone, Copy)]
struct Recipe {
    seed: u64,
    features: Features,
    scale: i64,
    /// Whether a call's output may be fed back to its input.
    knots: bool,
}

struct Generator {
    rng: Rng,
    recipe: Recipe,
    /// Whether to keep to few arguments and shallow terms, since the JIT optimises small loops most.
    is_terse: bool,
    /// The number of predicates at which clauses stop making new ones.
    room: usize,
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
    fn program(recipe: Recipe) -> Program {
        let mut rng = Rng::with_seed(recipe.seed);
        let is_terse = rng.u8(0..5) < 2;
        let mut generator = Generator {
            types: Types::random(&mut rng),
            tangle: [0, 5, 20, 40, 65][rng.usize(..if is_terse { 3 } else { 5 })],
            is_terse,
            room: [0, 4, 7, 12][rng.usize(..4)],
            rng,
            recipe,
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
        for _ in 0..self.rng.usize(2..=3 + self.room / 3) {
            if self.chance(70) {
                self.call_any(&mut draft);
            } else {
                self.step(&mut draft);
            }
        }
        let mut shown = Vec::new();
        for value in draft.values.clone() {
            // A used value is seldom shown: that would share it, and so prevent updates in place.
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
    use crate::evaluate::{Rejection, evaluate_within};

    fn small(seed: u64, shoen: bool) -> Program {
        Generator::program(Recipe {
            seed,
            features: Features { shoen, faults: false },
            scale: 4,
            knots: false,
        })
    }

    #[test]
    fn programs_neither_fail_nor_deadlock_nor_depend_on_the_schedule() {
        let mut accepted = 0;
        for seed in 0..300 {
            let program = small(seed, seed % 2 == 0);
            match evaluate_within(&program, USUAL_BUDGET) {
                Ok(expected) => {
                    assert_eq!(expected.ending, Ending::Done, "{program}");
                    accepted += 1;
                }
                Err(rejection) => assert_eq!(rejection, Rejection::TooLarge, "{program}"),
            }
        }
        assert!(accepted > 250, "{accepted}");
    }

    #[test]
    fn faulty_programs_end_in_each_bad_way() {
        let features = Features { faults: true, ..Features::default() };
        let endings: Vec<Ending> = (0..8).map(|seed| generate(seed, features).1.ending).collect();
        assert!(endings.contains(&Ending::Deadlock) && endings.contains(&Ending::Failure));
        assert!(!endings.contains(&Ending::Done));
    }

    #[test]
    fn a_seed_fixes_the_program() {
        assert_eq!(generate(7, Features::default()), generate(7, Features::default()));
        assert_ne!(generate(7, Features::default()), generate(8, Features::default()));
    }

    #[test]
    fn programs_cover_the_language_and_use_shoen_only_on_request() {
        let sources =
            |shoen| -> String { (0..200).map(|seed| small(seed, shoen).to_string()).collect() };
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
