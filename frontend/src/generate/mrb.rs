//! Places `mark` and `collect_*`, once it is known how often the body uses each register.

use kl1_syntax::Span;
use kl1b::{Instruction, Reg, Type};
use smallvec::SmallVec;

use super::path::{Origin, Path};
use crate::collections::ShortVec;

/// Adds to the guard of `path` all that comes before the first unification: `commit`, the MRB
/// maintenance and the computations.
pub fn commit(path: &mut Path, head: Span) {
    path.code.push((Instruction::Commit {}, head));
    let mut after_computation = vec![Vec::new(); path.computations.len()];
    let (marks, collections) = maintenance(path);
    for &reg in &marks {
        match path[reg].busy_until.filter(|_| path[reg].computed_in_body) {
            Some(index) => after_computation[index].push(Instruction::Mark { reg }),
            None => path.code.push((Instruction::Mark { reg }, head)),
        }
    }
    for &reg in &collections {
        let collect = match path[reg].ty {
            Some(Type::List) => Instruction::CollectList { reg },
            Some(Type::Vector) => Instruction::CollectVect { reg },
            Some(Type::Functor) => Instruction::CollectFunctor { reg },
            _ => Instruction::CollectValue { reg },
        };
        match path[reg].busy_until {
            Some(index) => after_computation[index].push(collect),
            None => path.code.push((collect, head)),
        }
    }
    for ((computation, span), after) in path.computations.drain(..).zip(after_computation) {
        path.code.push((computation, span));
        path.code.extend(after.into_iter().map(|each| (each, span)));
    }
}

/// One flag for each register.
type Flags = SmallVec<[bool; 64]>;

/// The registers to mark, and those to collect. A structure comes before its elements.
fn maintenance(path: &Path) -> (ShortVec<Reg>, ShortVec<Reg>) {
    let registers = &path.registers;
    let mut element_used = Flags::from_elem(false, registers.len());
    for (index, register) in registers.iter().enumerate().rev() {
        if let Origin::Element(structure) = register.origin {
            let used = element_used[index] || (register.uses > 0 && !register.atomic);
            element_used[structure.0 as usize] |= used;
        }
    }

    // Whether a path to the register's term lives on outside the register.
    let mut reachable = Flags::from_elem(false, registers.len());
    let (mut marks, mut collections) = (ShortVec::new(), ShortVec::new());
    for (index, register) in registers.iter().enumerate() {
        reachable[index] = match register.origin {
            Origin::Owned => false,
            Origin::Element(structure) => {
                reachable[structure.0 as usize]
                    || path[structure].uses > 0
                    || path[structure].indexed
            }
            Origin::Shared | Origin::Packed => true,
        };
        if register.atomic || matches!(register.origin, Origin::Shared | Origin::Packed) {
            continue;
        }
        match register.uses {
            0 if reachable[index] => {}
            0 => collections.push(Reg(index as u32)),
            1 if !reachable[index] && !element_used[index] => {}
            _ => marks.push(Reg(index as u32)),
        }
    }
    (marks, collections)
}
