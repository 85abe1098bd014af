//! Executes a routine. Each operation does what the reference interpreter does for its instructions.

use kl1_runtime::abi::{Cell, Kind, Word};
use kl1_runtime::{Code, ProcedureRef, Processor, Store};

use super::op::{Miss, Op, Routine, Slot, Target};
use super::slots::Slots;
use crate::Interpreter;
use crate::body::{charge_builtin, collect, collect_value, unify_structure};
use crate::guard::{Verdict, follow_or_wait};

/// Up to this many cases are compared in turn.
const MAX_CHAIN: usize = 8;

#[inline(always)]
fn case(cases: &[(Word, Target)], key: Word) -> Option<Target> {
    let found = match cases.len() <= MAX_CHAIN {
        true => cases.iter().position(|&(each, _)| each == key),
        false => cases.binary_search_by_key(&key.bits(), |(each, _)| each.bits()).ok(),
    };
    Some(cases[found?].1)
}

/// Dereferences `slot` in place. What it gives is a reference only if the guard now waits for that.
#[inline(always)]
unsafe fn wait(pe: &mut Processor, slots: Slots, slot: Slot, arity: usize) -> Word {
    let term = slots.get(slot);
    if !term.is_reference() {
        return term;
    }
    let term = follow_or_wait(pe, term, (slot.0 as usize) < arity);
    slots.set(slot, term);
    term
}

#[inline(always)]
unsafe fn field(pe: &mut Processor, path: Word, cell: Cell, index: usize) -> Word {
    let word = cell.get(index);
    if word.is_reference() { pe.read_field(path, cell, index) } else { word.through(path) }
}

impl Routine {
    /// Reduces the goal in the registers of `reference`, and gives the goal that its clause executes.
    /// The routine must have been decoded from `code`, for those registers.
    #[inline(always)]
    pub(super) unsafe fn reduce(
        &self,
        reference: &mut Interpreter,
        pe: &mut Processor,
        procedure: ProcedureRef,
        code: &Code,
    ) -> Option<ProcedureRef> {
        let (mut slots, arity) = (Slots::of(&mut reference.registers), procedure.arity);
        let mut next = self.ops.as_ptr();
        pe.begin_guard();
        loop {
            let op = &*next;
            next = next.add(1);
            // Goes on if the test holds, and otherwise to the next alternative.
            macro_rules! require {
                ($holds:expr) => {
                    if !$holds {
                        next = self.miss(op, slots, code);
                        reference.failures += 1;
                    }
                };
            }
            macro_rules! branch {
                ($target:expr) => {
                    match $target {
                        Some(target) => next = self.ops.as_ptr().add(target as usize),
                        None => require!(false),
                    }
                };
            }
            match *op {
                Op::Wait { term } => require!(!wait(pe, slots, term, arity).is_reference()),
                Op::WaitList { term } => require!(wait(pe, slots, term, arity).is_list()),
                Op::WaitInteger { term } => require!(wait(pe, slots, term, arity).is_integer()),
                Op::WaitConst { term, value } => {
                    require!(wait(pe, slots, term, arity).bare() == value)
                }
                Op::WaitFunctor { term, header } => {
                    let term = wait(pe, slots, term, arity);
                    require!(term.is_boxed() && term.header() == header)
                }
                Op::ReadList { list, index, to } => {
                    let list = slots.get(list);
                    slots.set(to, field(pe, list, list.cell(), index as usize));
                }
                Op::ReadBoth { list, car, cdr } => {
                    let list = slots.get(list);
                    slots.set(car, field(pe, list, list.cell(), 0));
                    slots.set(cdr, field(pe, list, list.cell(), 1));
                }
                Op::MatchList { list, car, cdr } => {
                    let list = wait(pe, slots, list, arity);
                    if list.is_list() {
                        slots.set(car, field(pe, list, list.cell(), 0));
                        slots.set(cdr, field(pe, list, list.cell(), 1));
                    }
                    require!(list.is_list())
                }
                Op::ReadElements { structure, ref elements } => {
                    let structure = slots.get(structure);
                    let is_functor = structure.header().is(Kind::Functor);
                    for &(index, to) in elements {
                        let element = match is_functor {
                            true => field(pe, structure, structure.cell(), 1 + index as usize),
                            false => pe.read_element(structure, index as usize),
                        };
                        slots.set(to, element);
                    }
                }
                Op::SwitchOnType { term, list, ref cases } => {
                    let term = wait(pe, slots, term, arity);
                    let case = |ty| cases.iter().find(|(each, _)| *each == ty).map(|case| case.1);
                    branch!(if term.is_list() { list } else { term.type_of().and_then(case) })
                }
                Op::BranchOnConst { term, ref cases } => {
                    branch!(case(cases, wait(pe, slots, term, arity).bare()))
                }
                Op::BranchOnFunctor { term, ref cases } => {
                    let term = wait(pe, slots, term, arity);
                    branch!(if term.is_boxed() { case(cases, term.header()) } else { None })
                }
                Op::IntegerTest { test, left, right } => {
                    let [left, right] = [left, right].map(|slot| slots.get(slot).integer_value());
                    require!(test.holds(left, right))
                }
                Op::CheckIndex { array, index } => {
                    require!(
                        (slots.get(index).integer_value() as usize) < slots.get(array).length()
                    )
                }
                Op::Element { array, index, to } => {
                    let index = slots.get(index).integer_value() as usize;
                    slots.set(to, pe.shared_element(slots.get(array), index));
                }
                Op::Equal { left, right, .. }
                    if !slots.get(left).is_pointer() && !slots.get(right).is_pointer() =>
                {
                    require!(slots.get(left).bare() == slots.get(right).bare())
                }
                Op::Equal { at, .. } | Op::ReferenceTest { at } => {
                    let holds = reference.test(pe, code, at as usize, arity);
                    slots = Slots::of(&mut reference.registers);
                    require!(holds)
                }
                Op::Otherwise if !pe.has_waits() => {}
                Op::Otherwise | Op::Suspend => {
                    return reference.give_up(pe, procedure, code, Verdict::NoClause);
                }
                Op::Commit { at, first, variables } => {
                    reference.commit(pe, procedure, code, at as usize);
                    slots = Slots::of(&mut reference.registers);
                    (first.0..first.0 + variables)
                        .for_each(|slot| slots.set(Slot(slot), pe.variable()));
                }

                Op::Integer { op, left, right, to, at } => {
                    let [left, right] = [left, right].map(|slot| slots.get(slot).integer_value());
                    let Some(value) = op.apply(left, right) else {
                        let verdict = Verdict::DivisionByZero(at as usize);
                        return reference.give_up(pe, procedure, code, verdict);
                    };
                    slots.set(to, Word::integer(value));
                }

                Op::ReferenceBody { at } => {
                    return reference.body(pe, procedure, code, at as usize);
                }
                Op::Mark { from, to } => slots.set(to, slots.get(from).marked()),
                Op::Collect { structure, at } => {
                    collect(pe, slots.get(structure), code, at as usize)
                }
                Op::CollectValue { term } => collect_value(pe, slots.get(term)),
                Op::Unify { left, right, line } => {
                    let [left, right] = [left, right].map(|slot| slots.get(slot));
                    if !pe.bind_plainly(left, right) {
                        pe.unify(left, right, procedure, line)
                    }
                }
                Op::UnifyStructure { left, right, at } => {
                    let terms = [left, right].map(|slot| slots.get(slot));
                    unify_structure(pe, terms, procedure, code, at as usize)
                }
                Op::Cons { car, cdr, to } => slots.set(to, pe.cons(slots.get(car), slots.get(cdr))),
                Op::UnifyCons { left, car, cdr, at } => {
                    let terms = [slots.get(left), pe.cons(slots.get(car), slots.get(cdr))];
                    unify_structure(pe, terms, procedure, code, at as usize)
                }
                Op::Functor { ref words, to } => {
                    let cell = pe.allocate(words.len());
                    (0..).zip(words).for_each(|(index, &slot)| cell.set(index, slots.get(slot)));
                    slots.set(to, Word::boxed(cell));
                }
                Op::Vector { ref elements, to } => {
                    let vector = pe.array(Kind::Vector, elements.len());
                    let cell = vector.storage();
                    (0..).zip(elements).for_each(|(index, &slot)| cell.set(index, slots.get(slot)));
                    slots.set(to, vector);
                }
                Op::Fork { callee, ref arguments, is_builtin } => {
                    if is_builtin {
                        charge_builtin(procedure, callee);
                    }
                    let goal = pe.new_goal(callee);
                    for (index, &slot) in arguments.iter().enumerate() {
                        goal.set_argument(index, slots.get(slot));
                    }
                    pe.enqueue(goal);
                }
                Op::Execute { callee, ref moves, is_builtin } => {
                    if is_builtin {
                        charge_builtin(procedure, callee);
                    }
                    moves.iter().for_each(|&(from, to)| slots.set(to, slots.get(from)));
                    return Some(callee);
                }
                Op::Proceed => return None,
            }
        }
    }

    /// Notes that `op` has failed or waits, and gives the operation to go on with.
    #[inline(always)]
    unsafe fn miss(&self, op: &Op, slots: Slots, code: &Code) -> *const Op {
        let index = std::ptr::from_ref(op).offset_from_unsigned(self.ops.as_ptr());
        let Miss { alternative, awaited } = self.misses[index];
        if let Some((at, slot)) = awaited {
            code.note_miss(at as usize, slots.get(slot).type_of());
        }
        self.ops.as_ptr().add(alternative as usize)
    }
}
