//! Passive unification, indexing and the guard built-ins.

use kl1_runtime::abi::{Kind, Word};
use kl1_runtime::term::{Equality, shared_argument};
use kl1_runtime::{Code, Instruction, Processor};
use kl1b::{Label, Reg, instructions_of};

use crate::Interpreter;

pub(crate) enum Verdict {
    /// The guard has reached the `commit` at this index.
    Commit(usize),
    /// The goal suspends, or fails if the suspension stack is empty.
    NoClause,
    DivisionByZero(usize),
}

/// Where to go after an instruction that has neither failed nor waited.
enum Step {
    Next,
    Jump(Label),
    End(Verdict),
}

fn require(holds: bool) -> Option<Step> {
    holds.then_some(Step::Next)
}

fn case<K>(cases: &[(K, Label)], key: Word, key_of: impl Fn(&K) -> Word) -> Option<Step> {
    let index = cases.binary_search_by_key(&key.bits(), |(each, _)| key_of(each).bits()).ok()?;
    Some(Step::Jump(cases[index].1))
}

/// Dereferences a register's `reference`, and pushes it on the suspension stack if it is unbound. Only
/// an argument is the sole copy of its word: a structure still points where its element does, and so
/// may the suspension stack if another processor has bound the variable meanwhile.
#[inline(never)]
pub(crate) unsafe fn follow_or_wait(
    pe: &mut Processor,
    reference: Word,
    is_argument: bool,
) -> Word {
    let term = match is_argument && pe.may_reclaim_in_guard() {
        true => pe.dereference_own(reference),
        false => pe.follow_in_guard(reference),
    };
    if term.is_reference() {
        pe.push_wait(term);
    }
    term
}

impl Interpreter {
    pub(crate) unsafe fn guard(
        &mut self,
        pe: &mut Processor,
        code: &Code,
        arity: usize,
    ) -> Verdict {
        self.alternatives.clear();
        pe.begin_guard();
        let mut at = 0;
        loop {
            at = match self.guard_step(pe, &code.instructions[at], at, arity) {
                Some(Step::Next) => at + 1,
                Some(Step::Jump(label)) => label.0 as usize,
                Some(Step::End(verdict)) => return verdict,
                None => {
                    self.failures += 1;
                    if let Some(reg) = code.instructions[at].awaited() {
                        code.note_miss(at, self.registers.get(reg).type_of());
                    }
                    self.alternatives.pop().expect("the verifier puts every test in a try_me_else")
                }
            };
        }
    }

    /// Executes the instruction at `at`, which must neither jump nor end the guard, and tells whether
    /// it has neither failed nor waited.
    #[inline(never)]
    pub(crate) unsafe fn test(
        &mut self,
        pe: &mut Processor,
        code: &Code,
        at: usize,
        arity: usize,
    ) -> bool {
        self.guard_step(pe, &code.instructions[at], at, arity).is_some()
    }

    /// Dereferences `reg`, and waits for it if it is unbound.
    #[inline]
    unsafe fn wait(&mut self, pe: &mut Processor, reg: Reg, arity: usize) -> Option<Word> {
        let mut term = self.registers.get(reg);
        if term.is_reference() {
            term = follow_or_wait(pe, term, (reg.0 as usize) < arity);
            self.registers.set(reg, term);
        }
        (!term.is_reference()).then_some(term)
    }

    #[inline]
    fn give(&mut self, to: Reg, word: Word) -> Option<Step> {
        self.registers.set(to, word);
        Some(Step::Next)
    }

    unsafe fn give_or_wait(
        &mut self,
        pe: &mut Processor,
        to: Reg,
        result: Result<i64, Word>,
    ) -> Option<Step> {
        self.give(to, Word::integer(result.map_err(|variable| pe.push_wait(variable)).ok()?))
    }

    /// Executes one instruction of a guard. Gives `None` if it fails or waits.
    #[inline]
    unsafe fn guard_step(
        &mut self,
        pe: &mut Processor,
        instruction: &Instruction,
        at: usize,
        arity: usize,
    ) -> Option<Step> {
        use kl1b::Instruction::*;
        let registers = &self.registers;
        match *instruction {
            Wait { reg } => self.wait(pe, reg, arity).map(|_| Step::Next),
            WaitType { reg, ty } => require(self.wait(pe, reg, arity)?.type_of() == Some(ty)),
            WaitAtomic { reg } => {
                let term = self.wait(pe, reg, arity)?;
                require(term.is_integer() || term.is(Kind::Atom))
            }
            WaitConst { reg, value } => require(self.wait(pe, reg, arity)?.bare() == value),
            WaitList { reg } => require(self.wait(pe, reg, arity)?.is_list()),
            WaitVect { reg, length } => {
                let term = self.wait(pe, reg, arity)?;
                require(term.has_header(Kind::Vector) && term.length() == length as usize)
            }
            WaitFunctor { reg, ref functor } => {
                let term = self.wait(pe, reg, arity)?;
                require(term.is_boxed() && term.header() == Word::header_of(functor))
            }
            WaitValue { left, right } => {
                match pe.equality(registers.get(left), registers.get(right)) {
                    Equality::Equal => Some(Step::Next),
                    Equality::Different => None,
                    Equality::Unknown(first, second) => {
                        pe.push_wait(first);
                        pe.push_wait(second);
                        None
                    }
                }
            }
            ReadCar { list, to } | ReadCdr { list, to } => {
                let list = registers.get(list);
                let index = usize::from(matches!(instruction, ReadCdr { .. }));
                self.give(to, pe.read_field(list, list.cell(), index))
            }
            ReadElement { structure, index, to } => {
                self.give(to, pe.read_element(registers.get(structure), index as usize))
            }

            SwitchOnType { reg, ref cases } => {
                let ty = self.wait(pe, reg, arity)?.type_of();
                cases
                    .iter()
                    .find(|(each, _)| Some(*each) == ty)
                    .map(|&(_, label)| Step::Jump(label))
            }
            BranchOnConst { reg, ref cases } => {
                case(cases, self.wait(pe, reg, arity)?.bare(), |key| *key)
            }
            BranchOnFunctor { reg, ref cases } => {
                let term = self.wait(pe, reg, arity).filter(|term| term.is_boxed())?;
                case(cases, term.header(), Word::header_of)
            }
            TryMeElse { label } => {
                self.alternatives.push(label.0 as usize);
                Some(Step::Next)
            }
            Otherwise {} if !pe.has_waits() => Some(Step::Next),
            Otherwise {} | Suspend {} => Some(Step::End(Verdict::NoClause)),
            Commit {} => Some(Step::End(Verdict::Commit(at))),

            IntegerTest { test, left, right } => {
                require(test.holds(registers.integer(left), registers.integer(right)))
            }
            FloatTest { test, left, right } => {
                require(test.holds(registers.float(left), registers.float(right)))
            }
            Differ { left, right } => {
                require(registers.get(left).differs_from(registers.get(right)))
            }
            Compare { left, right, to } => {
                let order = pe.compare(registers.get(left), registers.get(right));
                self.give_or_wait(pe, to, order)
            }
            Hash { reg, to } => {
                let hash = pe.hash(registers.get(reg));
                self.give_or_wait(pe, to, hash)
            }
            Size { reg, to } => self.give(to, pe.size_of(registers.get(reg))),
            CheckIndex { reg, index } => {
                require(registers.index(index) < registers.get(reg).length())
            }
            StringElement { string, index, to } => {
                self.give(to, pe.shared_element(registers.get(string), registers.index(index)))
            }
            VectorElement { vector, index, to } => {
                self.give(to, pe.shared_element(registers.get(vector), registers.index(index)))
            }
            Argument { reg, index, to } => {
                self.give(to, shared_argument(registers.get(reg), registers.integer(index))?)
            }
            FunctorName { reg, to } => self.give(to, pe.functor_name(registers.get(reg))),
            FunctorArity { reg, to } => {
                self.give(to, Word::integer(registers.get(reg).fields().len() as i64))
            }
            CurrentPriority { to } => self.give(to, Word::integer(pe.priority())),
            Pack { like, ref elements, to } => {
                let elements: Vec<Word> = elements.iter().map(|&reg| registers.get(reg)).collect();
                self.give(to, pe.pack(like, &elements))
            }
            instructions_of!(Anywhere) => Some(match self.registers.compute(pe, instruction) {
                Ok(()) => Step::Next,
                Err(_) => Step::End(Verdict::DivisionByZero(at)),
            }),
            instructions_of!(Body) | instructions_of!(Counting) => {
                unreachable!("the verifier keeps the instructions of a body out of a guard")
            }
        }
    }
}
