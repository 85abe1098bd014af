//! The vocabulary of the instruction table, and the questions that are answered from it.

use std::convert::Infallible;
use std::fmt;

use crate::{Instruction, Label, Literal, Operand, PredicateName, Reg, Type};

/// Where in a predicate's code an instruction may stand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Before `commit`, giving the code its shape of a tree. `commit` itself is here.
    Control,
    /// Before `commit`. It goes on with the next instruction unless it fails or waits.
    Guard,
    /// Before or after `commit`. It only computes, from inputs whose types are known.
    Anywhere,
    /// After `commit`.
    Body,
    /// After `commit`, in the form for lazy reference counting, where `collect_value` is recursive.
    /// That form is derived from verified code, so the verifier refuses these.
    Counting,
}

/// What an instruction may do, apart from what it does with its operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// It may go to the label of the enclosing `try_me_else`.
    MayFail,
    /// It may push a variable on the suspension stack, and then go to that label.
    MayWait,
    /// It may raise an exception, if it stands in a guard.
    MayRaise,
    /// It may reclaim a structure, so that an element read from it needs a path of its own.
    MayFree,
    /// It closes the open goal record and hands it to the scheduler.
    Enqueues,
    /// No instruction of this predicate runs after it.
    EndsPath,
}

/// One operand, with what its instruction does with it. The operand is the first field; the others
/// are those that the table writes after the role's name.
#[derive(Debug, PartialEq)]
pub enum Role<'a, C = Literal, P = PredicateName> {
    // Borrowed: the register keeps its path.
    /// Dereferenced in place and waited for. Afterwards it is known to be of this class.
    Await(Reg, Class<'a, C>),
    /// Examined to any depth. It may be unbound, or the result of `pack`.
    Inspect(Reg),
    /// Several registers, each as in [`Self::Inspect`].
    InspectEach(&'a [Reg]),
    /// Read, and no path to a part of it is given out.
    Read(Reg, Need),
    /// The source of an indexed read, which marks an element where it lies.
    ReadByIndex(Reg, Need),
    /// A structure whose element in this slot is read, which a path through a guard does once.
    Select(Reg, Slot),
    /// An integer.
    Integer(Operand),
    /// A float. It is a cell, so it must not have been reclaimed with a structure that held it.
    Float(Reg),
    /// An integer that is tested to be an index of the vector or string in this register.
    CheckWithin(Operand, Reg),
    /// An integer that has passed the test of [`Self::CheckWithin`] for this register.
    Within(Operand, Reg),

    // Used: the register loses its path, unless it is shared.
    /// Stored or unified, together with its elements.
    Consume(Reg, Need),
    /// Given up, which leaves its elements to the registers that have read them.
    Collect(Reg, Need),
    /// An array of this type that is consumed, and overwritten in place if its MRB is off.
    Update(Reg, Type),
    /// Moved to the register that is written.
    Move(Reg),

    // Changed.
    /// Made shared by its MRB.
    Mark(Reg),
    /// Given further uses by a reference count.
    Count(Reg),
    /// A new structure whose element in this slot is written.
    Fill(Reg, Slot),
    /// Assigned. In an entry this comes after every register that is read.
    Write(Reg, Product<'a, C>),

    // Not registers.
    /// A label that the instruction may go to. `as Cases` in the table gives one for each case.
    Target(Label),
    /// The predicate of the goal record that is opened.
    Fork(&'a P),
    /// The position, in the open goal record, of the argument that is set.
    Argument(u32),
    /// The predicate that runs next. It consumes as many of the first registers as its arity.
    Call(&'a P),
}

/// What must be known of a term before an instruction may take it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    Any,
    Bound,
    OneOf(&'static [Type]),
}

/// What is known of a term after an instruction has tested or made it.
#[derive(Debug, PartialEq)]
pub enum Class<'a, C = Literal> {
    Unknown,
    Nonvariable,
    /// An integer or an atom.
    Atomic,
    Of(Type),
    /// A vector or a functor structure with this many elements.
    WithSize(Type, u32),
    /// Of the type and the size of this literal.
    Like(&'a C),
}

/// What an instruction puts in a register.
#[derive(Debug, PartialEq)]
pub enum Product<'a, C = Literal> {
    /// A path that may be used once.
    Owned(Class<'a, C>),
    /// A path that may be used any number of times.
    Shared(Class<'a, C>),
    /// A new structure, whose elements are still to be written.
    Blank(Class<'a, C>),
    /// A term that borrows its elements, and so may only be inspected.
    Packed(Class<'a, C>),
    /// The path that the structure in this register has to its element in this slot.
    Part(Reg, Slot),
    /// The path that this register held.
    Moved(Reg),
}

/// The place of an element in a structure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Slot {
    Car,
    Cdr,
    /// In a vector or a functor structure, counted from 0.
    Element(u32),
}

impl Slot {
    /// The position among the structure's elements, from 0.
    pub const fn index(self) -> u32 {
        match self {
            Self::Car => 0,
            Self::Cdr => 1,
            Self::Element(index) => index,
        }
    }
}

impl fmt::Display for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Car => f.write_str("the car"),
            Self::Cdr => f.write_str("the cdr"),
            Self::Element(index) => write!(f, "element {index}"),
        }
    }
}

impl<C, P> Instruction<C, P> {
    /// Calls `visit` with the role of each operand that has one, in the order of the operands.
    #[inline]
    pub fn each_role<'a>(&'a self, mut visit: impl FnMut(Role<'a, C, P>)) {
        let Ok(()) = self.try_each_role::<Infallible>(
            #[inline(always)]
            |role| {
                visit(role);
                Ok(())
            },
        );
    }

    /// The first answer that `select` gives for a role.
    #[inline]
    pub fn find_role<'a, T>(
        &'a self,
        mut select: impl FnMut(Role<'a, C, P>) -> Option<T>,
    ) -> Option<T> {
        self.try_each_role(
            #[inline(always)]
            |role| select(role).map_or(Ok(()), Err),
        )
        .err()
    }

    /// Calls `visit` with each label that the instruction may go to.
    pub fn each_label(&self, mut visit: impl FnMut(Label)) {
        self.each_role(|role| {
            if let Role::Target(label) = role {
                visit(label);
            }
        });
    }

    /// Whether the instruction needs an enclosing `try_me_else` to go to.
    pub const fn may_fail_or_wait(&self) -> bool {
        self.has(Effect::MayFail) || self.has(Effect::MayWait)
    }

    /// The register that the instruction dereferences in place and waits for.
    pub fn awaited(&self) -> Option<Reg> {
        self.find_role(|role| if let Role::Await(reg, _) = role { Some(reg) } else { None })
    }

    /// Whether the instruction is an indexed read, which marks an element where it lies.
    pub fn reads_by_index(&self) -> bool {
        self.find_role(|role| matches!(role, Role::ReadByIndex(..)).then_some(())).is_some()
    }
}
