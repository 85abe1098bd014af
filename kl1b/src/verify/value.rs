//! What the verifier knows of one reference path.

use super::lineage::Place;
use super::{Check, require};
use crate::{Class, Literal, LiteralNode, Reg, Slot, Type};

/// What is known of a term's type. Anything but `Nothing` means that the term is dereferenced.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Known {
    Nothing,
    Bound,
    /// An integer or an atom.
    Atomic,
    Type(Type),
    /// A structure with this many elements.
    Sized(Type, u32),
}

impl Known {
    pub const INTEGER: Self = Self::Type(Type::Integer);
    pub const FLOAT: Self = Self::Type(Type::Float);
    pub const LIST: Self = Self::Sized(Type::List, 2);

    pub fn of_type(ty: Type) -> Self {
        if ty == Type::List { Self::LIST } else { Self::Type(ty) }
    }

    #[inline]
    pub fn of_class(class: Class) -> Self {
        match class {
            Class::Unknown => Self::Nothing,
            Class::Nonvariable => Self::Bound,
            Class::Atomic => Self::Atomic,
            Class::Of(ty) => Self::of_type(ty),
            Class::WithSize(ty, size) => Self::Sized(ty, size),
            Class::Like(literal) => Self::of_literal(literal),
        }
    }

    pub fn of_literal(literal: &Literal) -> Self {
        match literal.0.last() {
            None => Self::Nothing,
            Some(LiteralNode::Integer(_)) => Self::INTEGER,
            Some(LiteralNode::Float(_)) => Self::FLOAT,
            Some(LiteralNode::Atom(_)) => Self::Type(Type::Atom),
            Some(LiteralNode::String(_)) => Self::Type(Type::String),
            Some(LiteralNode::Predicate(_)) => Self::Type(Type::Predicate),
            Some(LiteralNode::Cons) => Self::LIST,
            Some(LiteralNode::Vector(length)) => Self::Sized(Type::Vector, *length),
            Some(LiteralNode::Functor(_, arity)) => Self::Sized(Type::Functor, *arity),
        }
    }

    pub fn ty(self) -> Option<Type> {
        match self {
            Self::Type(ty) | Self::Sized(ty, _) => Some(ty),
            Self::Nothing | Self::Bound | Self::Atomic => None,
        }
    }

    pub fn is_atomic(self) -> bool {
        matches!(self, Self::Atomic | Self::Type(Type::Integer | Type::Atom))
    }

    /// What is known once a test for `tested` has passed. If the two contradict each other the
    /// test never passes, so either answer is sound.
    pub fn and(self, tested: Self) -> Self {
        let already_known = match tested {
            Self::Nothing => true,
            Self::Bound => self != Self::Nothing,
            Self::Atomic => self.is_atomic(),
            Self::Type(ty) => self.ty() == Some(ty),
            Self::Sized(..) => false,
        };
        if already_known { self } else { tested }
    }

    /// Requires one of `types` of the term in `reg`.
    pub fn expect(self, reg: Reg, types: &[Type]) -> Check {
        require!(
            self.ty().is_some_and(|ty| types.contains(&ty)),
            "{reg} is not known to be of type {}",
            types.iter().map(|ty| ty.keyword()).collect::<Vec<_>>().join(" or ")
        );
        Ok(())
    }

    /// Requires that the term in `reg` has the element `slot`.
    pub fn expect_slot(self, reg: Reg, slot: Slot) -> Check {
        let Slot::Element(index) = slot else { return self.expect(reg, &[Type::List]) };
        self.expect(reg, &[Type::Vector, Type::Functor])?;
        let Self::Sized(_, size) = self else {
            return Err(format!("the size of {reg} is not known"));
        };
        require!(index < size, "{reg} has no element {index}: its size is {size}");
        Ok(())
    }
}

/// What may still be done with a path.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Status {
    Live,
    UsedUp,
    /// The result of `pack`.
    Packed,
    /// A structure that belongs to a goal record, from `set_list` or its like.
    InRecord,
}

#[derive(Clone, Copy)]
pub(super) struct Value {
    pub known: Known,
    pub status: Status,
    /// Whether the path's MRB is known to be on.
    pub marked: bool,
    /// How many elements of a new structure are still to be written.
    pub unwritten: u32,
    /// The path's place in the lineage, if it is an argument of the goal or `read_*` took it from
    /// one, at any depth.
    pub place: Option<Place>,
}

impl Value {
    pub fn new(known: Known) -> Self {
        Self { known, status: Status::Live, marked: false, unwritten: 0, place: None }
    }

    pub fn marked(known: Known) -> Self {
        Self { marked: true, ..Self::new(known) }
    }

    pub fn is_shared(&self) -> bool {
        self.marked || self.known.is_atomic()
    }
}
