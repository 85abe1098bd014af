//! What a guard has found out about the terms that its body will use.

use crate::{Class, Instruction, Product, Reg, Role, Slot, Type};

/// One thing that the guard has done on the way to an instruction. A guard assigns a register only
/// once, so a register names a term.
#[derive(Clone, Copy)]
pub(super) enum Fact {
    /// `to` holds the element at `index` of `structure`.
    Read {
        structure: Reg,
        index: u32,
        to: Reg,
    },
    /// The structure has this many elements.
    Size(Reg, u32),
    List(Reg),
    Vector(Reg),
    /// The term was dereferenced in its register, which may now differ from the field that it was
    /// read from.
    Tested(Reg),
    /// The term is the source of an indexed read.
    Indexed(Reg),
}

/// Adds to `facts` what holds once the guard has passed `instruction`.
pub(super) fn note(instruction: &Instruction, facts: &mut Vec<Fact>) {
    instruction.each_role(|role| match role {
        Role::Write(to, Product::Part(structure, slot)) => {
            if let Slot::Car | Slot::Cdr = slot {
                facts.extend([Fact::List(structure), Fact::Size(structure, 2)]);
            }
            facts.push(Fact::Read { structure, index: slot.index(), to });
        }
        Role::Await(reg, class) => {
            facts.push(Fact::Tested(reg));
            if let Class::WithSize(ty, size) = class {
                facts.extend((ty == Type::Vector).then_some(Fact::Vector(reg)));
                facts.push(Fact::Size(reg, size));
            }
        }
        Role::ReadByIndex(reg, _) => facts.push(Fact::Indexed(reg)),
        _ => {}
    });
}
