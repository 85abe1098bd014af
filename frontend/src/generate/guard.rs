//! Compiles a head and one conjunction of guard goals.

use std::collections::VecDeque;

use kl1_syntax::Span;
use kl1b::{Instruction, Operand, Reg, Type};
use rustc_hash::FxHashMap;

use super::Workspace;
use super::bindings::{Bindings, Meaning};
use super::path::{Never, Origin, Path, Place};
use crate::clause::{Check, Clause, Test};
use crate::collections::ShortVec;
use crate::expression::{self, Number};
use crate::primitive::{Primitive, Target};
use crate::term::{Term, Terms, Variable, skeleton};

/// A ground pattern with more nodes than this is compared with a literal, not taken apart.
const LARGEST_OPEN_PATTERN: usize = 256;

/// Why a guard has no code.
pub enum Refusal {
    /// The goal or the pattern at this span contradicts itself or the tests before it.
    Never(Span),
    /// A test needs this variable, which neither the head nor the guard defines.
    Undefined(Span),
    /// This structure would have to be built.
    Builds(Span),
}

impl From<Never> for Refusal {
    fn from(Never(span): Never) -> Self {
        Self::Never(span)
    }
}

/// Begins the clause in `workspace`, and leaves there its guard's code and what the guard defines.
pub fn compile(
    terms: &mut Terms,
    clause: &Clause,
    tests: &[Test],
    Workspace { path, bindings, .. }: &mut Workspace,
) -> Result<(), Refusal> {
    path.restart(clause.head.len(), clause.span);
    bindings.clear();
    let mut guard =
        Guard { terms, path, bindings, ready: VecDeque::new(), parked: FxHashMap::default() };
    for (index, &pattern) in clause.head.iter().enumerate() {
        guard.deliver(Reg(index as u32), pattern)?;
    }
    for test in tests {
        guard.ready.push_back(test.clone());
        while let Some(test) = guard.ready.pop_front() {
            guard.attempt(test)?;
        }
    }
    let stuck = guard.parked.values().flatten();
    match stuck.min_by_key(|(_, needed)| guard.terms.span(*needed).start) {
        Some((Test { check: Check::Unify(_), .. }, structure)) => {
            Err(Refusal::Builds(guard.terms.span(*structure)))
        }
        Some((_, variable)) => Err(Refusal::Undefined(guard.terms.span(*variable))),
        None => Ok(()),
    }
}

struct Guard<'a> {
    terms: &'a mut Terms,
    path: &'a mut Path,
    bindings: &'a mut Bindings,
    ready: VecDeque<Test>,
    /// The tests that wait for a later one to define a variable, each with the term to blame.
    parked: FxHashMap<Variable, Vec<(Test, Term)>>,
}

impl Guard<'_> {
    fn resolve(&mut self, term: Term) -> Meaning {
        self.bindings.resolve(self.terms, term)
    }

    fn define(&mut self, variable: Variable, meaning: Meaning) {
        self.bindings.bind(variable, meaning);
        if !self.parked.is_empty()
            && let Some(woken) = self.parked.remove(&variable)
        {
            self.ready.extend(woken.into_iter().map(|(test, _)| test));
        }
    }

    fn attempt(&mut self, test: Test) -> Result<(), Refusal> {
        let mut inputs = ShortVec::from_slice(test.check.inputs());
        if let Check::Primitive(Primitive::Differ, _)
        | Check::Bound(_)
        | Check::Atomic(_)
        | Check::Type(..) = test.check
        {
            // These tests look only at the principal functor, so inner variables may be undefined.
            inputs.retain(|&mut input| self.terms.variable(input).is_some());
        }
        let undefined = self.terms.occurrences(&inputs).filter_map(|(_, occurrence)| {
            match self.bindings.resolve(self.terms, occurrence) {
                Meaning::Free(variable) => Some((variable, occurrence)),
                _ => None,
            }
        });
        if let Some((variable, occurrence)) = undefined.last() {
            self.parked.entry(variable).or_default().push((test, occurrence));
            return Ok(());
        }
        self.path.span = test.span;
        self.run(test.check)
    }

    fn run(&mut self, check: Check) -> Result<(), Refusal> {
        match check {
            Check::Unify([left, right]) => {
                let left = self.resolve(left);
                self.unify(left, right)?;
            }
            Check::Bound([term]) => {
                if let Meaning::Place(_) = self.resolve(term) {
                    self.principal(term)?;
                }
            }
            Check::Atomic([term]) => {
                let reg = self.outermost(term);
                self.path.wait_atomic(reg)?;
            }
            Check::Type(ty, [term]) => {
                let reg = self.outermost(term);
                self.path.wait_type(reg, ty)?;
            }
            Check::Relation(number, test, sides) => {
                let [left, right] = self.evaluate(sides, number)?;
                if number == Number::Integer {
                    self.path.test_integers(test, left, right);
                } else {
                    let (left, right) = (self.path.register_of(left), self.path.register_of(right));
                    self.path.emit(Instruction::FloatTest { test, left, right });
                }
            }
            Check::Order(test, [left, right]) => {
                let (left, right) = (self.pack(left), self.pack(right));
                let order = self.path.compute(|to| Instruction::Compare { left, right, to });
                self.path.test_integers(test, Operand::Reg(order), Operand::Integer(0));
            }
            Check::Index(ty, [sequence, index]) => {
                self.check_index(ty, sequence, index)?;
            }
            Check::Evaluate(number, [expression, result]) => {
                match self.evaluate([expression], number)? {
                    [Operand::Reg(reg)] => self.deliver(reg, result)?,
                    [Operand::Integer(value)] => {
                        let constant = self.terms.integer(value, self.path.span);
                        self.unify(Meaning::Term(constant), result)?;
                    }
                }
            }
            Check::Size(ty, [term, result]) => {
                let reg = self.input(term)?;
                self.path.wait_type(reg, ty)?;
                self.give(|to| Instruction::Size { reg, to }, result)?;
            }
            Check::Element(Type::String, [string, index, result]) => {
                let (string, index) = self.check_index(Type::String, string, index)?;
                self.give(|to| Instruction::StringElement { string, index, to }, result)?;
            }
            Check::Element(ty, [vector, index, result]) => {
                let (vector, index) = self.check_index(ty, vector, index)?;
                self.give(|to| Instruction::VectorElement { vector, index, to }, result)?;
            }
            Check::Primitive(primitive, _) => primitive.compile(check.terms(), self)?,
        }
        Ok(())
    }

    fn deliver(&mut self, reg: Reg, pattern: Term) -> Result<(), Never> {
        let place = Meaning::Place(Place::Register(reg));
        match self.resolve(pattern) {
            Meaning::Free(variable) => self.define(variable, place),
            _ => self.unify(place, pattern)?,
        }
        Ok(())
    }

    /// Passive unification, from left to right and depth first.
    fn unify(&mut self, left: Meaning, right: Term) -> Result<(), Never> {
        let mut pending = ShortVec::new();
        pending.push((left, right));
        while let Some((left, right)) = pending.pop() {
            let left = match left {
                Meaning::Term(term) => self.resolve(term),
                resolved => resolved,
            };
            match (left, self.resolve(right)) {
                (left, right) if left == right => {}
                (Meaning::Free(variable), Meaning::Term(structure))
                | (Meaning::Term(structure), Meaning::Free(variable))
                    if !self.terms.is_ground(structure) =>
                {
                    let occurrence = self.terms.occurrence(variable, self.path.span);
                    let test = Check::Unify([occurrence, structure]).at(self.path.span);
                    self.parked.entry(variable).or_default().push((test, structure));
                }
                (Meaning::Free(variable), meaning) | (meaning, Meaning::Free(variable)) => {
                    self.define(variable, meaning);
                }
                (Meaning::Place(later), Meaning::Place(earlier)) => {
                    let (left, right) = (self.path.load(earlier), self.path.load(later));
                    self.path.wait_equal(left.min(right), left.max(right))?;
                }
                (Meaning::Place(place), Meaning::Term(pattern))
                | (Meaning::Term(pattern), Meaning::Place(place)) => {
                    let reg = self.path.load(place);
                    if self.terms.is_ground(pattern)
                        && self.terms.has_more_nodes_than(pattern, LARGEST_OPEN_PATTERN)
                    {
                        let literal = self.path.literal(self.terms.literal(pattern));
                        self.path.wait_equal(reg, literal)?;
                    } else if let Some(principal) = self.terms.principal(pattern) {
                        self.path.wait_principal(reg, principal)?;
                        for (index, &element) in
                            self.terms.elements(pattern).iter().enumerate().rev()
                        {
                            let place = Place::Element(reg, index as u32);
                            pending.push((Meaning::Place(place), element));
                        }
                    }
                }
                (Meaning::Term(left), Meaning::Term(right)) => {
                    self.path.require(self.terms.principal(left) == self.terms.principal(right))?;
                    let pairs = self.terms.elements(left).iter().zip(self.terms.elements(right));
                    pending.extend(pairs.rev().map(|(&left, &right)| (Meaning::Term(left), right)));
                }
            }
        }
        Ok(())
    }

    /// A register that holds a defined term.
    fn input(&mut self, term: Term) -> Result<Reg, Refusal> {
        match self.resolve(term) {
            Meaning::Place(place) => Ok(self.path.load(place)),
            Meaning::Term(term) if self.terms.is_ground(term) => {
                Ok(self.path.literal(self.terms.literal(term)))
            }
            _ => Err(Refusal::Builds(self.terms.span(term))),
        }
    }

    /// A register that holds a defined term, or one with the same principal functor.
    fn outermost(&mut self, term: Term) -> Reg {
        let principal = match self.resolve(term) {
            Meaning::Place(place) => return self.path.load(place),
            Meaning::Term(term) => self.terms.principal(term),
            Meaning::Free(_) => None,
        };
        self.path.literal(skeleton(&principal.expect("a test runs once its inputs are defined")))
    }

    /// A register for `compare` and `hash`, which also take structures that hold variables.
    fn pack(&mut self, root: Term) -> Reg {
        let (mut pending, mut packed) = (vec![(root, false)], Vec::new());
        while let Some((term, elements_done)) = pending.pop() {
            if let Ok(reg) = self.input(term) {
                packed.push(reg);
            } else if !elements_done {
                pending.push((term, true));
                pending.extend(self.terms.elements(term).iter().rev().map(|&each| (each, false)));
            } else if let Some(principal) = self.terms.principal(term) {
                let elements = packed.split_off(packed.len() - self.terms.elements(term).len());
                let (like, elements) = (skeleton(&principal), elements.into());
                let to = self.path.allocate(Origin::Packed, None);
                self.path.emit(Instruction::Pack { like, elements, to });
                packed.push(to);
            }
        }
        packed.pop().expect("a test runs once its inputs are defined")
    }

    fn check_index(
        &mut self,
        ty: Type,
        sequence: Term,
        index: Term,
    ) -> Result<(Reg, Operand), Refusal> {
        let reg = self.input(sequence)?;
        self.path.wait_type(reg, ty)?;
        let [index] = self.evaluate([index], Number::Integer)?;
        self.path.emit(Instruction::CheckIndex { reg, index });
        Ok((reg, index))
    }

    /// Evaluates expressions. It waits for every operand first, so that nothing is computed in
    /// vain.
    fn evaluate<const N: usize>(
        &mut self,
        expressions: [Term; N],
        number: Number,
    ) -> Result<[Operand; N], Refusal> {
        let steps = expressions.map(|each| expression::steps(self.terms, each, number));
        let mut operands = [const { Vec::new() }; N];
        for (steps, operands) in steps.iter().zip(&mut operands) {
            for (leaf, number) in expression::leaves(steps) {
                operands.push(self.operand(leaf, number)?);
            }
        }
        Ok(std::array::from_fn(|index| {
            self.path.evaluate(&steps[index], std::mem::take(&mut operands[index]))
        }))
    }

    fn operand(&mut self, leaf: Term, number: Number) -> Result<Operand, Refusal> {
        if let Meaning::Term(term) = self.resolve(leaf) {
            self.path.require(self.terms.ty(term) == Some(number.ty()))?;
            if let Some(value) = self.terms.as_integer(term) {
                return Ok(Operand::Integer(value));
            }
        }
        let reg = self.input(leaf)?;
        self.path.wait_type(reg, number.ty())?;
        Ok(Operand::Reg(reg))
    }
}

impl Target for Guard<'_> {
    type Error = Refusal;

    fn bound(&mut self, term: Term) -> Result<Reg, Refusal> {
        let reg = self.input(term)?;
        self.path.wait(reg);
        Ok(reg)
    }

    fn principal(&mut self, term: Term) -> Result<Reg, Refusal> {
        let reg = self.outermost(term);
        self.path.wait(reg);
        Ok(reg)
    }

    fn packed(&mut self, term: Term) -> Result<Reg, Refusal> {
        Ok(self.pack(term))
    }

    fn integer(&mut self, term: Term) -> Result<Operand, Refusal> {
        let [operand] = self.evaluate([term], Number::Integer)?;
        Ok(operand)
    }

    fn test(&mut self, instruction: Instruction) -> Result<(), Refusal> {
        self.path.emit(instruction);
        Ok(())
    }

    fn give(
        &mut self,
        instruction: impl FnOnce(Reg) -> Instruction,
        pattern: Term,
    ) -> Result<(), Refusal> {
        let reg = self.path.compute(instruction);
        Ok(self.deliver(reg, pattern)?)
    }
}
