//! Making the code of one built-in goal a part of the body that forks it.

use super::body::{Body, Goal, Names, Origin};
use crate::Instruction::{self, *};
use crate::{Comparison, IntegerOp, Operand, Phase, Predicate, Reg};

/// The instructions of a built-in's first clause, without those of control, if it only tests, computes,
/// updates and unifies.
fn first_clause(builtin: &Predicate) -> Option<Vec<Instruction>> {
    let (mut clause, mut at) = (Vec::new(), 0);
    loop {
        let instruction = &builtin.code[at];
        at += 1;
        match *instruction {
            Proceed {} => return Some(clause),
            TryMeElse { .. } | Commit {} | Mark { .. } => {}
            SwitchOnType { reg, ref cases } => {
                let &(ty, label) = cases.first()?;
                clause.push(WaitType { reg, ty });
                at = label.0 as usize;
            }
            ReadCar { .. } | ReadCdr { .. } | ReadElement { .. } | Pack { .. } => return None,
            _ if matches!(instruction.phase(), Phase::Guard | Phase::Anywhere) => {
                clause.push(instruction.clone())
            }
            CollectValue { .. }
            | CollectVect { .. }
            | GetValue { .. }
            | GetConst { .. }
            | UpdateVector { .. }
            | UpdateString { .. } => clause.push(instruction.clone()),
            _ => return None,
        }
    }
}

impl Body {
    /// Whether a guard can have `term`.
    fn is_early(&self, term: Reg) -> bool {
        !matches!(self.origins.get(&term), Some(Origin::Variable | Origin::Built))
    }

    /// Takes in a `goal` of `builtin` if a guard can have all that it tests, and tells whether it has.
    pub fn absorb(&mut self, builtin: &Predicate, goal: &Goal) -> bool {
        let Some(clause) = first_clause(builtin) else { return false };
        let arguments = (0..).map(Reg).zip(goal.arguments.iter().map(|&term| self.resolved(term)));
        let mut names = Names(arguments.collect());
        let mut can_test = true;
        for test in clause.iter().filter(|each| each.phase() != Phase::Body) {
            test.clone().each_register_mut(|reg, _| {
                can_test &= names.0.get(reg).is_none_or(|&term| self.is_early(term));
            });
        }
        if can_test {
            clause.iter().for_each(|each| self.absorb_instruction(each, goal.line, &mut names));
        }
        can_test
    }

    fn absorb_instruction(&mut self, instruction: &Instruction, line: u32, names: &mut Names) {
        let renamed = self.renamed(instruction, names);
        match renamed {
            CollectValue { reg } | CollectVect { reg } => {
                self.releases.push((reg, (renamed, line)))
            }
            GetValue { left, right } => self.give_result(left, right, line),
            GetConst { left, value } => {
                let literal = self.term(Origin::Literal(value));
                self.give_result(left, literal, line);
            }
            UpdateVector { .. } | UpdateString { .. } => self.push_step(renamed, line),
            _ => {
                // The goal itself has to report a division by zero.
                if let Integer { op: IntegerOp::Divide | IntegerOp::Modulo, right, .. } = renamed
                    && !matches!(right, Operand::Integer(divisor) if divisor != 0)
                {
                    let (test, zero) = (Comparison::NotEqual, Operand::Integer(0));
                    self.tests.push((IntegerTest { test, left: right, right: zero }, line));
                }
                self.note_results(&renamed);
                self.tests.push((renamed, line));
            }
        }
    }

    /// Lets `result` stand for `output` if that is a new variable, and otherwise unifies the two.
    fn give_result(&mut self, output: Reg, result: Reg, line: u32) {
        let is_there_in_time = match self.origins.get(&result) {
            Some(Origin::Variable) => false,
            Some(Origin::Built) => !self.used_by_steps.contains(&output),
            _ => true,
        };
        if is_there_in_time && matches!(self.origins.get(&output), Some(Origin::Variable)) {
            self.origins.insert(output, Origin::Replaced(result));
            self.releases.push((result, (CollectValue { reg: result }, line)));
        } else {
            self.push_step(GetValue { left: output, right: result }, line);
        }
    }
}
