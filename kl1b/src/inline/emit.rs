//! From a rearranged body back to instructions, with the marks that its uses now need.

use rustc_hash::FxHashMap;

use super::Line;
use super::body::{Body, Goal, Origin, consumed};
use crate::Instruction::{self, *};
use crate::Reg;

struct Emitter {
    body: Body,
    uses: FxHashMap<Reg, u32>,
    /// For each variable that has had one of its two uses, the register of its other path.
    other_paths: FxHashMap<Reg, Reg>,
    code: Vec<Line>,
}

impl Body {
    /// The tests, a `commit` of this line, and the body. The goals must be in the order in which they run.
    pub fn emit(mut self, line: u32) -> Vec<Line> {
        let uses = self.uses();
        let [tests, steps] = [&mut self.tests, &mut self.steps].map(std::mem::take);
        let (releases, goals) =
            (std::mem::take(&mut self.releases), std::mem::take(&mut self.goals));
        let mut out =
            Emitter { body: self, uses, other_paths: FxHashMap::default(), code: Vec::new() };
        tests.into_iter().for_each(|(test, line)| out.push(test, line));
        out.code.push((Commit {}, line));
        out.compute_the_rest();
        steps.into_iter().for_each(|(step, line)| out.push(step, line));
        for (term, (release, line)) in releases {
            let term = out.body.resolved(term);
            if !out.uses.contains_key(&term) && out.body.shared.insert(term) {
                out.push(release, line);
            }
        }
        let mut goals = goals.into_iter().peekable();
        let first = goals.next_if(|goal| goal.enqueue == EnqueueGoal {});
        goals.rev().for_each(|goal| out.fork(goal));
        match first {
            Some(goal) => out.execute(goal),
            None => out.code.push((Proceed {}, line)),
        }
        out.code
    }
}

impl Emitter {
    /// Arithmetic comes first, since it may read a float that a step gives up.
    fn compute_the_rest(&mut self) {
        let origins = self.body.origins.iter();
        let computed = origins.filter(|(_, origin)| matches!(origin, Origin::Computed(_)));
        let mut terms: Vec<Reg> = computed.map(|(&term, _)| term).collect();
        terms.sort();
        terms.into_iter().for_each(|term| self.define(term, 0));
    }

    /// Gives a literal or a computed term its value, unless it has that already.
    fn define(&mut self, term: Reg, line: u32) {
        // A long expression is as deep as it is long, so its operands wait on a stack.
        let mut pending = vec![term];
        while let Some(&term) = pending.last() {
            let mut definition = match self.body.origins.get(&term) {
                Some(Origin::Literal(value)) => (PutConst { to: term, value: value.clone() }, line),
                Some(Origin::Computed(definition)) => definition.clone(),
                _ => {
                    pending.pop();
                    continue;
                }
            };
            let before = pending.len();
            definition.0.each_register_mut(|&mut operand, is_written| {
                let origin = self.body.origins.get(&operand).filter(|_| !is_written);
                if let Some(Origin::Literal(_) | Origin::Computed(_)) = origin {
                    pending.push(operand);
                }
            });
            if pending.len() == before {
                self.body.origins.remove(&term);
                self.code.push(definition);
            }
        }
    }

    /// The register of a path to `term` that may be used up.
    fn take(&mut self, term: Reg, line: u32) -> Reg {
        let (term, uses) = (self.body.resolved(term), self.uses[&self.body.resolved(term)]);
        self.define(term, line);
        if let Some(other) = self.other_paths.remove(&term) {
            return other;
        } else if let Some(Origin::Variable) = self.body.origins.remove(&term) {
            if uses == 2 {
                let second = *self.other_paths.entry(term).or_insert(self.body.fresh());
                self.code.push((PutVariable { first: term, second }, line));
            } else {
                self.body.shared.insert(term);
                self.code.push((PutMarkedVariable { to: term }, line));
            }
        } else if uses > 1 && self.body.shared.insert(term) {
            self.code.push((Mark { reg: term }, line));
        }
        term
    }

    fn push(&mut self, mut instruction: Instruction, line: u32) {
        let mut used = consumed(&instruction);
        instruction.each_register_mut(|reg, is_written| {
            if let Some(position) = used.iter().position(|each| each == reg) {
                *reg = self.take(used.remove(position), line);
            } else if !is_written {
                *reg = self.body.resolved(*reg);
                self.define(*reg, line);
            }
        });
        self.code.push((instruction, line));
    }

    fn fork(&mut self, Goal { callee, arguments, enqueue, line }: Goal) {
        self.code.push((CreateGoal { callee }, line));
        for (index, from) in (0..).zip(arguments) {
            match self.body.origins.get(&from) {
                Some(Origin::Literal(value)) => {
                    self.code.push((SetConst { index, value: value.clone() }, line))
                }
                _ => self.push(SetValue { index, from }, line),
            }
        }
        self.push(enqueue, line);
    }

    fn execute(&mut self, Goal { callee, arguments, line, .. }: Goal) {
        let mut moves = Vec::new();
        for (index, term) in (0..).zip(arguments) {
            let mut from = self.take(term, line);
            if from.0 < index {
                // An earlier argument is about to take this register.
                let to = self.body.fresh();
                self.code.push((PutValue { from, to }, line));
                from = to;
            }
            moves.extend((from.0 != index).then_some((PutValue { from, to: Reg(index) }, line)));
        }
        self.code.extend(moves.into_iter().chain([(Execute { callee }, line)]));
    }
}
