//! The rules that an operand obeys wherever it stands.

use super::{Check, MAX_ELEMENTS, MAX_REGISTERS, require};
use crate::arithmetic::{INTEGER_BITS, wrap};
use crate::{
    Comparison, FloatBinary, FloatUnary, Functor, Instruction, IntegerOp, Label, Literal,
    LiteralNode, MAX_ARITY, Name, Operand, PredicateName, Reg, Type,
};

macro_rules! define_check {
    ($($variant:ident $text:literal { $($field:ident),* })*) => {
        pub(super) fn check(instruction: &Instruction) -> Check {
            match instruction {
                $(Instruction::$variant { $($field),* } => { $($field.check()?;)* })*
            }
            Ok(())
        }
    };
}
for_each_instruction!(define_check);

pub(super) fn check_arity(name: &PredicateName) -> Check {
    require!(name.arity <= MAX_ARITY, "{name} has more than {MAX_ARITY} arguments");
    Ok(())
}

pub(super) fn check_builtin_goal(goal: &Literal, arity: u32) -> Check {
    goal.check()?;
    for pair in goal.0.windows(2) {
        if matches!(&pair[1], LiteralNode::Functor(name, 1) if name.as_bytes() == b"$") {
            require!(
                matches!(pair[0], LiteralNode::Integer(n) if (0..i64::from(arity)).contains(&n)),
                "a '$'(N) in the built-in goal is not one of its {arity} arguments"
            );
        }
    }
    Ok(())
}

fn check_integer(value: i64) -> Check {
    require!(wrap(value) == value, "{value} does not fit in {INTEGER_BITS} bits");
    Ok(())
}

fn check_functor(name: &Name, arity: u32) -> Check {
    require!(
        (1..=MAX_ELEMENTS).contains(&arity),
        "the arity of {name}/{arity} is not from 1 to {MAX_ELEMENTS}"
    );
    require!(arity != 2 || name.as_bytes() != b".", "'.'/2 is a list cell, not a functor");
    Ok(())
}

trait WellFormed {
    fn check(&self) -> Check {
        Ok(())
    }
}

impl WellFormed for Label {}
impl WellFormed for Type {}
impl WellFormed for Comparison {}
impl WellFormed for IntegerOp {}
impl WellFormed for FloatBinary {}
impl WellFormed for FloatUnary {}

impl WellFormed for u32 {
    #[inline]
    fn check(&self) -> Check {
        require!(*self <= MAX_ELEMENTS, "the length or index {self} is above {MAX_ELEMENTS}");
        Ok(())
    }
}

impl WellFormed for Reg {
    #[inline]
    fn check(&self) -> Check {
        require!(self.0 < MAX_REGISTERS, "{self} is beyond the {MAX_REGISTERS} registers");
        Ok(())
    }
}

impl WellFormed for Operand {
    #[inline]
    fn check(&self) -> Check {
        match self {
            Self::Reg(reg) => reg.check(),
            Self::Integer(value) => check_integer(*value),
        }
    }
}

impl WellFormed for PredicateName {
    #[inline]
    fn check(&self) -> Check {
        check_arity(self)
    }
}

impl WellFormed for Functor {
    fn check(&self) -> Check {
        match &*self.name.0 {
            [LiteralNode::Atom(name)] => check_functor(name, self.arity),
            _ => Err("the name of a functor is not an atom".into()),
        }
    }
}

impl WellFormed for Literal {
    fn check(&self) -> Check {
        let mut terms = 0;
        for node in self.0.iter() {
            match node {
                LiteralNode::Integer(value) => check_integer(*value)?,
                LiteralNode::Predicate(name) => name.check()?,
                LiteralNode::Vector(length) => length.check()?,
                LiteralNode::Functor(name, arity) => check_functor(name, *arity)?,
                LiteralNode::Float(_)
                | LiteralNode::Atom(_)
                | LiteralNode::String(_)
                | LiteralNode::Cons => {}
            }
            let elements = node.element_count() as usize;
            require!(elements <= terms, "a structure in a literal lacks elements");
            terms = terms - elements + 1;
        }
        require!(terms == 1, "a literal holds {terms} terms instead of one");
        Ok(())
    }
}

impl<Key: WellFormed> WellFormed for (Key, Label) {
    fn check(&self) -> Check {
        self.0.check()
    }
}

impl<Item: WellFormed> WellFormed for Box<[Item]> {
    fn check(&self) -> Check {
        self.iter().try_for_each(Item::check)
    }
}
