//! Running the built-in goals of a body in line, for an engine that has no optimiser of its own.
//!
//! A body that forks built-in goals gets a second version in front of it. The guards of those goals are
//! tried before its `commit`, and if none has to wait, their results take the place of their output
//! variables. Otherwise the body runs as it was written, so every fault is reported as before.

mod body;
mod builtin;
mod emit;

use rustc_hash::{FxHashMap, FxHashSet};

use self::body::Body;
use crate::Instruction::{self, *};
use crate::{Effect, Kind, Label, Predicate, PredicateName, Product, Program, Reg, Role, verify};

/// An instruction and its source line.
type Line = (Instruction, u32);

/// The predicates of a verified program that stand for built-in goals.
pub struct Builtins<'p>(FxHashMap<&'p PredicateName, &'p Predicate>);

impl<'p> Builtins<'p> {
    pub fn of(program: &'p Program) -> Self {
        let builtins = program.predicates.iter().filter(|each| each.kind != Kind::Clauses);
        Self(builtins.map(|each| (&each.name, each)).collect())
    }

    /// A verified `predicate` with its built-in goals in line, if it has any that can be.
    pub fn inline(&self, predicate: &Predicate) -> Option<Predicate> {
        let survey = Survey::of(predicate);
        let (mut inlined, mut lines, mut fallback) = (predicate.clone(), Vec::new(), None);
        inlined.rewrite(|at, out| {
            let (instruction, line) = (&predicate.code[at], predicate.lines[at]);
            let mut new: Vec<Line> = fallback.take().into_iter().collect();
            if let Commit {} = instruction
                && let Some(version) = self.quick_version(predicate, at + 1, &survey)
            {
                // The label is moved to the start of what replaces the next instruction.
                new.push((TryMeElse { label: Label(at as u32 + 1) }, line));
                new.extend(version);
                fallback = Some((Commit {}, line));
            } else {
                new.push((instruction.clone(), line));
            }
            lines.extend(new.iter().map(|&(_, line)| line));
            out.extend(new.into_iter().map(|(instruction, _)| instruction));
        });
        inlined.lines = lines;
        // Code from a file may be of a form that this pass gets wrong, and may be at a limit.
        (inlined.code.len() > predicate.code.len() && verify(&inlined).is_ok()).then_some(inlined)
    }

    /// The guard and the body that replace the body at `start`.
    fn quick_version(
        &self,
        predicate: &Predicate,
        start: usize,
        survey: &Survey,
    ) -> Option<Vec<Line>> {
        let code = &predicate.code[start..];
        let code = &code[..=code.iter().position(|each| each.has(Effect::EndsPath))?];
        code.iter().find(|each| {
            matches!(each, CreateGoal { callee } | Execute { callee } if self.0.contains_key(callee))
        })?;
        let mut body = Body::parse(code, &predicate.lines[start..], survey);
        let mut has_inlined = false;
        // Goals run in the reverse order of their forks.
        for goal in std::mem::take(&mut body.goals).into_iter().rev() {
            let builtin = self.0.get(&goal.callee).filter(|_| goal.enqueue == EnqueueGoal {});
            match builtin.is_some_and(|builtin| body.absorb(builtin, &goal)) {
                true => has_inlined = true,
                false => body.goals.push(goal),
            }
        }
        has_inlined.then(|| body.emit(predicate.lines[start - 1]))
    }
}

/// What is known of a predicate's registers as a whole.
struct Survey {
    /// The first that it leaves unused.
    first_free: u32,
    /// Those that some guard has for a structure or for its element. A mark on one of these may be
    /// there for the sake of the other.
    related: FxHashSet<Reg>,
}

impl Survey {
    fn of(predicate: &Predicate) -> Self {
        let (mut first_free, mut related) = (predicate.name.arity, FxHashSet::default());
        for instruction in &predicate.code {
            instruction.each_role(|role| match role {
                Role::Fork(callee) | Role::Call(callee) => {
                    first_free = first_free.max(callee.arity)
                }
                Role::Write(to, product) => {
                    first_free = first_free.max(to.0 + 1);
                    if let Product::Part(structure, _) = product {
                        related.extend([structure, to]);
                    }
                }
                _ => {}
            });
        }
        Self { first_free, related }
    }
}
