//! MRB maintenance, active unification, argument preparation and goal fork.

use kl1_runtime::abi::{Cell, Goal, Kind, Word, array};
use kl1_runtime::{Code, ProcedureRef, Processor, Store};
use kl1b::instructions_of;

use crate::Interpreter;

/// The cost of a built-in goal, counted in interpreted goals: one for its record, one for running it.
const BUILTIN_COST: i64 = 2;

fn open(record: Option<Goal>) -> Goal {
    record.expect("the verifier requires create_goal first")
}

/// The cell that holds the elements of a new vector or functor structure.
unsafe fn elements_of(structure: Word) -> Cell {
    if structure.header().is(Kind::Functor) {
        structure.cell().offset(1)
    } else {
        structure.storage()
    }
}

/// Whether a term is a structure whose first element is bound, which shows that a unification reads it.
unsafe fn is_filled_in(term: Word) -> bool {
    let is_short_vector =
        term.has_header(Kind::Vector) && (1..=array::COPIED_WORDS).contains(&term.length());
    let first = if is_short_vector { Some(term.storage().get(0)) } else { term.fields().next() };
    first.is_some_and(|first| !first.follow().is_reference())
}

pub(crate) fn is_builtin(callee: ProcedureRef) -> bool {
    callee.code().is_some_and(|code| code.builtin.is_some())
}

/// A built-in goal is part of its caller once that is compiled, so it makes the caller hotter.
/// If that will never be, it is not worth compiling by itself.
#[inline]
pub(crate) fn charge_builtin(caller: ProcedureRef, builtin: ProcedureRef) {
    caller.tier.spend(BUILTIN_COST);
    if caller.tier.is_endless() && !builtin.tier.is_spent() {
        builtin.tier.spend(-1);
    }
}

/// Executes `collect_value`. A shared register stays valid: its path is on, so nothing is reclaimed.
#[inline]
pub(crate) unsafe fn collect_value(pe: &mut Processor, term: Word) {
    if pe.counts_references() {
        return pe.release(term);
    }
    let term = pe.dereference(term);
    if term.has_header(Kind::Float) {
        pe.collect(term);
    } else if term.is_reference() {
        pe.drop_variable(term);
    }
}

/// Executes the `collect_*` of a structure at `at`.
#[inline(always)]
pub(crate) unsafe fn collect(pe: &mut Processor, structure: Word, code: &Code, at: usize) {
    if structure.is_marked() {
        code.add_to_tally(at);
    } else {
        pe.collect(structure);
    }
}

/// Executes the `get_*_value` of a structure at `at`.
#[inline(always)]
pub(crate) unsafe fn unify_structure(
    pe: &mut Processor,
    [left, right]: [Word; 2],
    procedure: ProcedureRef,
    code: &Code,
    at: usize,
) {
    if pe.bind_plainly(left, right) {
        return;
    } else if is_filled_in(left.follow()) {
        code.add_to_tally(at);
    }
    pe.unify(left, right, procedure, code.lines[at]);
}

impl Interpreter {
    /// Runs the body that starts at `start`, and gives the procedure that it executes.
    #[inline(never)]
    pub(crate) unsafe fn body(
        &mut self,
        pe: &mut Processor,
        procedure: ProcedureRef,
        code: &Code,
        start: usize,
    ) -> Option<ProcedureRef> {
        use kl1b::Instruction::*;
        let registers = &mut self.registers;
        let mut record = None;
        for (at, instruction) in (start..).zip(&code.instructions[start..]) {
            let line = code.lines[at];
            match *instruction {
                Mark { reg } => registers.set(reg, registers.get(reg).marked()),
                AddReference { reg, count } => {
                    registers.set(reg, pe.add_reference(registers.get(reg), count.into()))
                }
                PutRcVariable { to, count } => registers.set(to, pe.counted_variable(count.into())),
                AddRefStructElement { structure, index, to } => registers.set(
                    to,
                    pe.add_element_reference(
                        registers.get(structure),
                        index as usize,
                        registers.get(to),
                    ),
                ),
                RetrieveListElements { list, car, cdr } => {
                    let list = registers.get(list);
                    registers.set(car, list.cell().get(0).through(list));
                    registers.set(cdr, list.cell().get(1).through(list));
                    pe.collect(list);
                }
                CollectElement { structure, index } => {
                    pe.release_element(registers.get(structure), index as usize)
                }
                CollectValue { reg } => collect_value(pe, registers.get(reg)),
                CollectList { reg } | CollectVect { reg } | CollectFunctor { reg } => {
                    collect(pe, registers.get(reg), code, at)
                }

                GetValue { left, right } => {
                    pe.unify(registers.get(left), registers.get(right), procedure, line)
                }
                GetListValue { left, right }
                | GetVectValue { left, right }
                | GetFunctorValue { left, right } => unify_structure(
                    pe,
                    [left, right].map(|reg| registers.get(reg)),
                    procedure,
                    code,
                    at,
                ),
                GetConst { left, value } => pe.unify(registers.get(left), value, procedure, line),
                UpdateVector { vector, index, element, old, to } => {
                    let (updated, replaced) = pe.update_array(
                        registers.get(vector),
                        registers.index(index),
                        registers.get(element),
                    );
                    registers.set(old, replaced);
                    registers.set(to, updated);
                }
                UpdateString { string, index, element, to } => {
                    let element = Word::integer(registers.integer(element));
                    registers.set(
                        to,
                        pe.update_array(registers.get(string), registers.index(index), element).0,
                    );
                }

                PutVariable { first, second } => {
                    let variable = pe.variable();
                    registers.set(first, variable);
                    registers.set(second, variable);
                }
                PutMarkedVariable { to } => registers.set(to, pe.variable().marked()),
                PutValue { from, to } => registers.set(to, registers.get(from)),
                PutList { to } => registers.set(to, Word::list(pe.allocate(2))),
                PutVect { to, length } => {
                    registers.set(to, pe.array(Kind::Vector, length as usize))
                }
                PutFunctor { to, ref functor } => {
                    registers.set(to, pe.boxed(Word::header_of(functor)))
                }

                WriteCarValue { list, from } => {
                    registers.get(list).cell().set(0, registers.get(from))
                }
                WriteCdrValue { list, from } => {
                    registers.get(list).cell().set(1, registers.get(from))
                }
                WriteCarConst { list, value } => registers.get(list).cell().set(0, value),
                WriteCdrConst { list, value } => registers.get(list).cell().set(1, value),
                WriteCarVariable { list, to } | WriteCdrVariable { list, to } => {
                    let (variable, index) = (
                        pe.variable(),
                        usize::from(matches!(instruction, WriteCdrVariable { .. })),
                    );
                    registers.get(list).cell().set(index, variable);
                    registers.set(to, variable);
                }
                WriteElementValue { structure, index, from } => {
                    elements_of(registers.get(structure)).set(index as usize, registers.get(from));
                }
                WriteElementConst { structure, index, value } => {
                    elements_of(registers.get(structure)).set(index as usize, value)
                }
                WriteElementVariable { structure, index, to } => {
                    let variable = pe.variable();
                    elements_of(registers.get(structure)).set(index as usize, variable);
                    registers.set(to, variable);
                }

                CreateGoal { callee } => {
                    if is_builtin(callee) {
                        charge_builtin(procedure, callee);
                    }
                    record = Some(pe.new_goal(callee));
                }
                SetValue { index, from } => {
                    open(record).set_argument(index as usize, registers.get(from))
                }
                SetConst { index, value } => open(record).set_argument(index as usize, value),
                SetVariable { index, to }
                | SetList { index, to }
                | SetVect { index, to, .. }
                | SetFunctor { index, to, .. } => {
                    let term = match *instruction {
                        SetList { .. } => Word::list(pe.allocate(2)),
                        SetVect { length, .. } => pe.array(Kind::Vector, length as usize),
                        SetFunctor { ref functor, .. } => pe.boxed(Word::header_of(functor)),
                        _ => pe.variable(),
                    };
                    open(record).set_argument(index as usize, term);
                    registers.set(to, term);
                }
                EnqueueGoal {} => pe.enqueue(open(record)),
                EnqueueWithPriority { priority } => {
                    pe.enqueue_with_priority(open(record), registers.integer(priority))
                }
                EnqueueWithRelativePriority { percent } => {
                    pe.enqueue_with_relative_priority(open(record), registers.integer(percent))
                }
                EnqueueWithLowerPriority { amount } => {
                    pe.enqueue_with_lower_priority(open(record), registers.integer(amount))
                }
                EnqueueToProcessor { node } => {
                    pe.enqueue_to_node(open(record), registers.integer(node))
                }
                Execute { callee } => {
                    if is_builtin(callee) {
                        charge_builtin(procedure, callee);
                    }
                    return Some(callee);
                }
                Proceed {} => break,
                instructions_of!(Control) | instructions_of!(Guard) => {
                    unreachable!("the verifier keeps the instructions of a guard out of a body")
                }
                instructions_of!(Anywhere) => {
                    let result = registers.compute(pe, instruction);
                    debug_assert!(
                        result.is_ok(),
                        "the verifier lets a body divide only by constants"
                    );
                }
            }
        }
        None
    }
}
