//! Which predicates have no effect, so that their solutions may be kept and given again.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::program::Program;
use crate::term::{Name, Term};

/// The built-in predicates that only bind, fail or raise an error, and call no goal.
const PURE: &str = "! true fail false = \\= == \\== @< @> @=< @>= is < > =< >= =:= =\\= compare var nonvar atom number integer float \
    atomic compound functor arg =.. copy_term between succ plus length append member memberchk select selectchk permutation \
    reverse last nth0 nth1 numlist sum_list max_list min_list sort msort keysort subtract delete atom_codes atom_chars atom_length";

#[derive(Default)]
pub struct Purity(FxHashMap<(Name, usize), bool>);

/// Whether `term` asks the time.
fn reads_clock(term: &Term) -> bool {
    matches!(term.form(), Some(("cputime" | "realtime", [])))
        || term.arguments().iter().any(reads_clock)
}

impl Purity {
    /// Whether the program defines `goal` with some rule, and all that it can reach is pure.
    pub fn is_pure_search(&mut self, program: &Program, goal: &Term) -> bool {
        let Some((name, arguments)) = goal.form() else { return false };
        *self.0.entry((name.into(), arguments.len())).or_insert_with(|| {
            let has_rule = program.find(name, arguments.len()).is_some_and(|each| {
                each.clauses.iter().any(|clause| clause.body != Term::atom("true"))
            });
            has_rule && Self::reaches_no_effect(program, goal)
        })
    }

    fn reaches_no_effect(program: &Program, goal: &Term) -> bool {
        let (mut pending, mut seen) = (vec![goal], FxHashSet::default());
        while let Some(goal) = pending.pop() {
            let Some((name, arguments)) = goal.form() else { return false };
            match (program.find(name, arguments.len()), name, arguments) {
                (Some(definition), ..) if definition.is_guarded => return false,
                (Some(definition), ..) if seen.insert((name, arguments.len())) => {
                    pending.extend(definition.clauses.iter().map(|clause| &clause.body))
                }
                (Some(_), ..) => {}
                (_, "," | ";" | "->" | "forall", [_, _]) | (_, "\\+" | "once", [_]) => {
                    pending.extend(arguments)
                }
                (_, "findall", [_, inner, _]) => pending.push(inner),
                _ if PURE.split(' ').any(|pure| pure == name) && !reads_clock(goal) => {}
                _ => return false,
            }
        }
        true
    }
}
