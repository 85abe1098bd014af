//! The walk of the tree of alternatives and cases.

use std::hash::Hash;
use std::ops::Range;

use rustc_hash::FxHashSet;

use super::body::Body;
use super::roles::{self, Overwriting};
use super::state::State;
use super::value::Known;
use super::{Check, VerifyError, require};
use crate::{
    Effect, Functor, Instruction, Kind, Label, Literal, LiteralNode, MAX_NESTING, Name, Predicate,
    Reg, Type,
};

pub(super) fn check(predicate: &Predicate) -> Result<(), VerifyError> {
    Walk { predicate, state: State::on_entry(predicate) }.branch(0..predicate.code.len(), 0)
}

struct Walk<'a> {
    predicate: &'a Predicate,
    state: State,
}

/// Where a case starts, and what it knows of the register that chose it.
type Case = (usize, Known);

impl Walk<'_> {
    /// Checks code that is entered at its start and is not empty. The outermost level of nesting
    /// is always a `try_me_else`, so one encloses the code exactly when `depth` is above 0.
    fn branch(&mut self, code: Range<usize>, depth: usize) -> Result<(), VerifyError> {
        let Range { start: mut index, end } = code;
        while index < end {
            let here = move |message| VerifyError::at(index, message);
            let instruction = &self.predicate.code[index];
            check_enclosure(instruction, depth).map_err(here)?;
            match instruction {
                Instruction::SwitchOnType { reg, cases } => {
                    let cases = distinct_cases(cases, type_case).map_err(here)?;
                    return self.cases(index, *reg, &cases, end, depth);
                }
                Instruction::BranchOnConst { reg, cases } => {
                    let cases = distinct_cases(cases, constant_case).map_err(here)?;
                    return self.cases(index, *reg, &cases, end, depth);
                }
                Instruction::BranchOnFunctor { reg, cases } => {
                    let cases = distinct_cases(cases, functor_case).map_err(here)?;
                    return self.cases(index, *reg, &cases, end, depth);
                }
                Instruction::TryMeElse { label } => {
                    let alternative = label.0 as usize;
                    check_alternative(index, alternative, end, depth).map_err(here)?;
                    let checkpoint = self.state.checkpoint();
                    self.branch(index + 1..alternative, depth + 1)?;
                    self.state.restore(checkpoint);
                    index = alternative;
                    continue;
                }
                Instruction::Commit {} => return self.body(index + 1..end),
                Instruction::Suspend {} => return check_last(index, end),
                Instruction::Otherwise {} => {}
                instructions_of!(Guard) | instructions_of!(Anywhere) => {
                    roles::step(&mut self.state, instruction, Overwriting::Refused).map_err(here)?
                }
                instructions_of!(Body) | instructions_of!(Counting) => {
                    let mnemonic = instruction.mnemonic();
                    return Err(here(format!("{mnemonic} is not allowed before commit")));
                }
            }
            index += 1;
        }
        Err(self.runs_past(end))
    }

    fn cases(
        &mut self,
        index: usize,
        reg: Reg,
        cases: &[Case],
        end: usize,
        depth: usize,
    ) -> Result<(), VerifyError> {
        let here = |message| VerifyError::at(index, message);
        check_case_labels(index, cases, end, depth).map_err(here)?;
        let ends = cases[1..].iter().map(|&(start, _)| start).chain([end]);
        for (&(start, known), end) in cases.iter().zip(ends) {
            let checkpoint = self.state.checkpoint();
            roles::establish(&mut self.state, reg, known).map_err(here)?;
            self.branch(start..end, depth + 1)?;
            self.state.restore(checkpoint);
        }
        Ok(())
    }

    fn body(&mut self, code: Range<usize>) -> Result<(), VerifyError> {
        let mut body = Body::new(&mut self.state, self.predicate.kind == Kind::Clauses);
        for index in code.clone() {
            let instruction = &self.predicate.code[index];
            body.step(instruction).map_err(|message| VerifyError::at(index, message))?;
            if instruction.has(Effect::EndsPath) {
                return check_last(index, code.end);
            }
        }
        Err(self.runs_past(code.end))
    }

    fn runs_past(&self, end: usize) -> VerifyError {
        let place = if end == self.predicate.code.len() { "off the end" } else { "into a label" };
        VerifyError::at(
            end - 1,
            format!("the code runs {place} without proceed, execute or suspend"),
        )
    }
}

fn check_last(index: usize, end: usize) -> Result<(), VerifyError> {
    if index + 1 == end {
        Ok(())
    } else {
        Err(VerifyError::at(index + 1, "this instruction is unreachable"))
    }
}

fn check_enclosure(instruction: &Instruction, depth: usize) -> Check {
    let mnemonic = instruction.mnemonic();
    if matches!(instruction, Instruction::Suspend {} | Instruction::Otherwise {}) {
        require!(depth == 0, "{mnemonic} is enclosed by a try_me_else");
    } else if depth == 0 {
        require!(
            !instruction.may_fail_or_wait(),
            "{mnemonic} may fail or wait, but no try_me_else encloses it"
        );
    }
    Ok(())
}

fn check_branching(index: usize, label: usize, end: usize, depth: usize) -> Check {
    require!(depth < MAX_NESTING, "alternatives and cases nest more than {MAX_NESTING} deep");
    require!(label > index, "a label must lead forward");
    require!(label < end, "a label leads out of the alternative, case or predicate that holds it");
    Ok(())
}

fn check_alternative(index: usize, label: usize, end: usize, depth: usize) -> Check {
    check_branching(index, label, end, depth)?;
    require!(label > index + 1, "try_me_else encloses no code");
    Ok(())
}

fn check_case_labels(index: usize, cases: &[Case], end: usize, depth: usize) -> Check {
    require!(!cases.is_empty(), "an indexing instruction needs a case");
    cases.iter().try_for_each(|&(label, _)| check_branching(index, label, end, depth))?;
    require!(
        cases.is_sorted_by(|earlier, later| earlier.0 < later.0),
        "each case needs a label of its own, in the order of the code"
    );
    require!(cases[0].0 == index + 1, "the first case must follow its indexing instruction");
    Ok(())
}

#[derive(PartialEq, Eq, Hash)]
enum ConstantKey<'a> {
    Integer(i64),
    Atom(&'a Name),
}

impl<'a> ConstantKey<'a> {
    fn of(nodes: &'a [LiteralNode]) -> Check<Self> {
        match nodes {
            [LiteralNode::Integer(value)] => Ok(Self::Integer(*value)),
            [LiteralNode::Atom(name)] => Ok(Self::Atom(name)),
            _ => Err("the key of a case is not an integer or an atom".into()),
        }
    }
}

fn type_case(&ty: &Type) -> Check<(Type, Known)> {
    Ok((ty, Known::of_type(ty)))
}

fn constant_case(key: &Literal) -> Check<(ConstantKey<'_>, Known)> {
    Ok((ConstantKey::of(&key.0)?, Known::of_literal(key)))
}

fn functor_case(key: &Functor) -> Check<((ConstantKey<'_>, u32), Known)> {
    Ok(((ConstantKey::of(&key.name.0)?, key.arity), Known::Sized(Type::Functor, key.arity)))
}

/// The cases of an indexing instruction, whose keys must differ. `describe` gives what a key is
/// compared by, and what its case knows of the term.
fn distinct_cases<'a, Key, Identity: Eq + Hash>(
    cases: &'a [(Key, Label)],
    describe: impl Fn(&'a Key) -> Check<(Identity, Known)>,
) -> Check<Vec<Case>> {
    let mut seen = FxHashSet::default();
    let case = |(key, label): &'a (Key, Label)| {
        let (identity, known) = describe(key)?;
        require!(seen.insert(identity), "two cases have the same key");
        Ok((label.0 as usize, known))
    };
    cases.iter().map(case).collect()
}
