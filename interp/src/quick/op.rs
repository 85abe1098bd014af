//! The decoded form of a predicate.

use kl1_runtime::ProcedureRef;
use kl1_runtime::abi::Word;
use kl1b::{Comparison, IntegerOp, Type};

/// An index into the register file: a register of KL1-B, a temporary or a constant.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Slot(pub u32);

/// The index of an operation in its routine.
pub(super) type Target = u32;

/// What one or more instructions do. An `at` is the index of an instruction, for its tally or line.
pub(super) enum Op {
    // In a guard.
    Wait {
        term: Slot,
    },
    WaitList {
        term: Slot,
    },
    WaitInteger {
        term: Slot,
    },
    WaitConst {
        term: Slot,
        value: Word,
    },
    WaitFunctor {
        term: Slot,
        header: Word,
    },
    ReadList {
        list: Slot,
        index: u32,
        to: Slot,
    },
    ReadBoth {
        list: Slot,
        car: Slot,
        cdr: Slot,
    },
    /// [`Self::WaitList`] and then [`Self::ReadBoth`].
    MatchList {
        list: Slot,
        car: Slot,
        cdr: Slot,
    },
    /// Reads each element, by its index, into a slot.
    ReadElements {
        structure: Slot,
        elements: Box<[(u32, Slot)]>,
    },
    /// The case of lists, which is the usual one, is also in `list`.
    SwitchOnType {
        term: Slot,
        list: Option<Target>,
        cases: Box<[(Type, Target)]>,
    },
    BranchOnConst {
        term: Slot,
        cases: Box<[(Word, Target)]>,
    },
    BranchOnFunctor {
        term: Slot,
        cases: Box<[(Word, Target)]>,
    },
    IntegerTest {
        test: Comparison,
        left: Slot,
        right: Slot,
    },
    /// `wait_value`, which the reference interpreter executes unless both terms are constants.
    Equal {
        left: Slot,
        right: Slot,
        at: u32,
    },
    CheckIndex {
        array: Slot,
        index: Slot,
    },
    Element {
        array: Slot,
        index: Slot,
        to: Slot,
    },
    /// An instruction that the reference interpreter executes.
    ReferenceTest {
        at: u32,
    },
    Otherwise,
    Suspend,
    /// Also puts a new variable in each of as many slots, from `first` on, as the body needs.
    Commit {
        at: u32,
        first: Slot,
        variables: u32,
    },

    // Anywhere.
    Integer {
        op: IntegerOp,
        left: Slot,
        right: Slot,
        to: Slot,
        at: u32,
    },

    // In a body.
    /// The whole of a body, which the reference interpreter executes.
    ReferenceBody {
        at: u32,
    },
    Mark {
        from: Slot,
        to: Slot,
    },
    Collect {
        structure: Slot,
        at: u32,
    },
    CollectValue {
        term: Slot,
    },
    Unify {
        left: Slot,
        right: Slot,
        line: u32,
    },
    UnifyStructure {
        left: Slot,
        right: Slot,
        at: u32,
    },
    Cons {
        car: Slot,
        cdr: Slot,
        to: Slot,
    },
    /// [`Self::Cons`], and then [`Self::UnifyStructure`] with the new cell.
    UnifyCons {
        left: Slot,
        car: Slot,
        cdr: Slot,
        at: u32,
    },
    /// The first of the `words` is the header.
    Functor {
        words: Box<[Slot]>,
        to: Slot,
    },
    Vector {
        elements: Box<[Slot]>,
        to: Slot,
    },
    Fork {
        callee: ProcedureRef,
        arguments: Box<[Slot]>,
        is_builtin: bool,
    },
    /// Makes the moves, each from a slot to a slot, in their order.
    Execute {
        callee: ProcedureRef,
        moves: Box<[(Slot, Slot)]>,
        is_builtin: bool,
    },
    Proceed,
}

/// What happens when an operation of a guard fails or waits.
#[derive(Clone, Copy, Default)]
pub(super) struct Miss {
    pub alternative: Target,
    /// The instruction, and the register that it waits for, if it has one.
    pub awaited: Option<(u32, Slot)>,
}

pub(super) struct Routine {
    /// No path runs off the end of these, and each slot that they name is in the register file.
    pub ops: Box<[Op]>,
    /// One for each operation.
    pub misses: Box<[Miss]>,
}
