//! The straight-line code of one clause up to its unifications, and what it knows of each register.
//!
//! Registers are numbered in the order of their assignment, and an element is read only when it is
//! first needed. So clauses that begin with the same tests begin with the same instructions, and
//! indexing has only to compare instructions.

use kl1_syntax::Span;
use kl1b::{
    Class, Comparison, Functor, Instruction, IntegerOp, Literal, LiteralNode, Operand, Product,
    Reg, Role, Type,
};
use rustc_hash::{FxHashMap, FxHashSet};

use super::Code;
use crate::collections::{ShortVec, recycle};
use crate::expression::Step;
use crate::term::type_of;

/// The guard cannot succeed, because of the goal or the pattern at this span.
pub struct Never(pub Span);

/// Where the guard has a term.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Register(Reg),
    /// An element of a structure, which may not have been read yet.
    Element(Reg, u32),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// An argument or a computed value.
    Owned,
    /// An element that was read from the structure in this register.
    Element(Reg),
    /// A literal, or the result of an indexed read.
    Shared,
    /// A term that `pack` built. It borrows its elements, and is not a reference path.
    Packed,
}

pub struct Register {
    pub origin: Origin,
    pub ty: Option<Type>,
    bound: bool,
    pub atomic: bool,
    principal: Option<LiteralNode>,
    /// Whether an indexed read may have given out an element of the register's term.
    pub indexed: bool,
    /// How often the body uses the register.
    pub uses: u32,
    /// The index of the last of `computations` that defines or borrows the register.
    pub busy_until: Option<usize>,
    /// Whether one of `computations` defines the register.
    pub computed_in_body: bool,
}

#[derive(Default)]
pub struct Path {
    /// The guard. The rest of the clause is added to it once the body has been planned.
    pub code: Code,
    /// What the body computes before its first unification.
    pub computations: Code,
    pub registers: Vec<Register>,
    /// The goal that the next instruction comes from.
    pub span: Span,
    committed: bool,
    elements: FxHashMap<(Reg, u32), Reg>,
    integers: FxHashMap<(IntegerOp, Operand, Operand), Reg>,
    comparisons: FxHashSet<(Comparison, Operand, Operand)>,
}

impl std::ops::Index<Reg> for Path {
    type Output = Register;

    fn index(&self, reg: Reg) -> &Register {
        &self.registers[reg.0 as usize]
    }
}

impl std::ops::IndexMut<Reg> for Path {
    fn index_mut(&mut self, reg: Reg) -> &mut Register {
        &mut self.registers[reg.0 as usize]
    }
}

impl Path {
    /// Begins a clause whose head is at `span`.
    pub fn restart(&mut self, arity: usize, span: Span) {
        let Self { code, computations, registers, elements, integers, comparisons, .. } = self;
        code.clear();
        computations.clear();
        registers.clear();
        recycle(elements);
        recycle(integers);
        *comparisons = FxHashSet::default();
        (self.span, self.committed) = (span, false);
        for _ in 0..arity {
            self.allocate(Origin::Owned, None);
        }
    }

    /// Ends the guard. From now on every instruction except a `read_*` goes to the body.
    pub fn commit(&mut self) {
        self.committed = true;
    }

    pub fn emit(&mut self, instruction: Instruction) {
        let code = if self.committed { &mut self.computations } else { &mut self.code };
        code.push((instruction, self.span));
    }

    /// A register for the next instruction to assign.
    pub fn allocate(&mut self, origin: Origin, ty: Option<Type>) -> Reg {
        let computed_in_body = self.committed && !matches!(origin, Origin::Element(_));
        self.registers.push(Register {
            origin,
            ty,
            bound: ty.is_some(),
            atomic: matches!(ty, Some(Type::Integer | Type::Atom)),
            principal: None,
            indexed: false,
            uses: 0,
            busy_until: computed_in_body.then_some(self.computations.len()),
            computed_in_body,
        });
        Reg(self.registers.len() as u32 - 1)
    }

    /// Emits an instruction that puts a result in a new register, and gives that register. What is
    /// known of the result comes from the instruction table.
    #[inline]
    pub fn compute(&mut self, instruction: impl FnOnce(Reg) -> Instruction) -> Reg {
        let to = Reg(self.registers.len() as u32);
        let instruction = instruction(to);
        self.note_result(to, &instruction);
        self.emit(instruction);
        to
    }

    fn note_result(&mut self, to: Reg, instruction: &Instruction) {
        let mut result = None;
        instruction.each_role(|role| match role {
            Role::ReadByIndex(structure, _) => self[structure].indexed = true,
            Role::Write(reg, product) if reg == to => result = Some(product),
            _ => {}
        });
        let (origin, class) = match result {
            Some(Product::Owned(class)) => (Origin::Owned, class),
            Some(Product::Shared(class)) => (Origin::Shared, class),
            _ => unreachable!("{} computes no value", instruction.mnemonic()),
        };
        self.allocate(origin, if let Class::Of(ty) = class { Some(ty) } else { None });
    }

    pub fn literal(&mut self, value: Literal) -> Reg {
        let to = self.allocate(Origin::Shared, value.0.last().map(type_of));
        self.emit(Instruction::PutConst { to, value });
        to
    }

    /// The register of `place`, unless it is an element that has not been read.
    pub fn loaded(&self, place: Place) -> Option<Reg> {
        match place {
            Place::Register(reg) => Some(reg),
            Place::Element(structure, index) => self.elements.get(&(structure, index)).copied(),
        }
    }

    pub fn load(&mut self, place: Place) -> Reg {
        let (structure, index) = match place {
            Place::Register(reg) => return reg,
            Place::Element(structure, index) => (structure, index),
        };
        if let Some(reg) = self.loaded(place) {
            return reg;
        }
        let to = self.allocate(Origin::Element(structure), None);
        let read = match (self[structure].ty, index) {
            (Some(Type::List), 0) => Instruction::ReadCar { list: structure, to },
            (Some(Type::List), _) => Instruction::ReadCdr { list: structure, to },
            _ => Instruction::ReadElement { structure, index, to },
        };
        self.code.push((read, self.span));
        self.elements.insert((structure, index), to);
        to
    }

    pub fn register_of(&mut self, operand: Operand) -> Reg {
        match operand {
            Operand::Reg(reg) => reg,
            Operand::Integer(value) => self.literal(LiteralNode::Integer(value).into()),
        }
    }

    pub fn require(&self, condition: bool) -> Result<(), Never> {
        if condition { Ok(()) } else { Err(Never(self.span)) }
    }

    pub fn wait(&mut self, reg: Reg) {
        if !std::mem::replace(&mut self[reg].bound, true) {
            self.emit(Instruction::Wait { reg });
        }
    }

    pub fn wait_atomic(&mut self, reg: Reg) -> Result<(), Never> {
        if !self[reg].atomic {
            self.require(self[reg].ty.is_none())?;
            (self[reg].bound, self[reg].atomic) = (true, true);
            self.emit(Instruction::WaitAtomic { reg });
        }
        Ok(())
    }

    pub fn wait_type(&mut self, reg: Reg, ty: Type) -> Result<(), Never> {
        if self[reg].ty != Some(ty) {
            self.learn_type(reg, ty)?;
            self.emit(match ty {
                Type::List => Instruction::WaitList { reg },
                _ => Instruction::WaitType { reg, ty },
            });
        }
        Ok(())
    }

    fn learn_type(&mut self, reg: Reg, ty: Type) -> Result<(), Never> {
        let atomic = matches!(ty, Type::Integer | Type::Atom);
        self.require(
            self[reg].ty.is_none_or(|known| known == ty) && (atomic || !self[reg].atomic),
        )?;
        let register = &mut self[reg];
        (register.ty, register.bound, register.atomic) = (Some(ty), true, atomic);
        Ok(())
    }

    /// Waits for a constant, or for a structure with this principal functor.
    pub fn wait_principal(&mut self, reg: Reg, principal: LiteralNode) -> Result<(), Never> {
        if let Some(known) = &self[reg].principal {
            return self.require(*known == principal);
        }
        let test = match principal {
            LiteralNode::Cons => return self.wait_type(reg, Type::List),
            LiteralNode::Float(_) | LiteralNode::String(_) | LiteralNode::Predicate(_) => {
                let literal = self.literal(principal.into());
                return self.wait_equal(reg, literal);
            }
            LiteralNode::Integer(_) | LiteralNode::Atom(_) => {
                Instruction::WaitConst { reg, value: principal.clone().into() }
            }
            LiteralNode::Vector(length) => Instruction::WaitVect { reg, length },
            LiteralNode::Functor(ref name, arity) => {
                let name = LiteralNode::Atom(name.clone()).into();
                Instruction::WaitFunctor { reg, functor: Functor { name, arity } }
            }
        };
        self.learn_type(reg, type_of(&principal))?;
        self[reg].principal = Some(principal);
        self.emit(test);
        Ok(())
    }

    pub fn wait_equal(&mut self, left: Reg, right: Reg) -> Result<(), Never> {
        if left == right {
            return Ok(());
        }
        if [left, right].iter().any(|&reg| self[reg].ty == Some(Type::Integer)) {
            self.wait_type(left, Type::Integer)?;
            self.wait_type(right, Type::Integer)?;
            self.test_integers(Comparison::Equal, Operand::Reg(left), Operand::Reg(right));
        } else {
            self.emit(Instruction::WaitValue { left, right });
        }
        Ok(())
    }

    pub fn test_integers(&mut self, test: Comparison, left: Operand, right: Operand) {
        if self.comparisons.insert((test, left, right)) {
            self.emit(Instruction::IntegerTest { test, left, right });
        }
    }

    /// Computes an expression. `leaves` has an operand of the right type for each of its leaves.
    pub fn evaluate(&mut self, steps: &[Step], leaves: Vec<Operand>) -> Operand {
        fn pop(stack: &mut ShortVec<Operand>) -> Operand {
            stack.pop().expect("the steps are in postfix order")
        }
        let (mut stack, mut leaves) = (ShortVec::new(), leaves.into_iter());
        for &step in steps {
            let result = match step {
                Step::Constant(value) => Operand::Integer(value),
                Step::Leaf(..) => leaves.next().expect("each leaf has an operand"),
                Step::Integer(op) => {
                    let (right, left) = (pop(&mut stack), pop(&mut stack));
                    self.integer(op, left, right)
                }
                Step::FloatBinary(op) => {
                    let (right, left) =
                        (self.borrow(pop(&mut stack)), self.borrow(pop(&mut stack)));
                    self.float(|to| Instruction::FloatBinary { op, left, right, to })
                }
                Step::FloatUnary(op) => {
                    let from = self.borrow(pop(&mut stack));
                    self.float(|to| Instruction::FloatUnary { op, from, to })
                }
                Step::ToFloat => {
                    let from = pop(&mut stack);
                    self.float(|to| Instruction::IntegerToFloat { from, to })
                }
                Step::ToInteger => {
                    let from = self.borrow(pop(&mut stack));
                    let convert = |to| Instruction::FloatToInteger { from, to };
                    Operand::Reg(self.compute(convert))
                }
            };
            stack.push(result);
        }
        pop(&mut stack)
    }

    fn integer(&mut self, op: IntegerOp, left: Operand, right: Operand) -> Operand {
        if let (Operand::Integer(left), Operand::Integer(right)) = (left, right)
            && let Some(value) = op.apply(left, right)
        {
            return Operand::Integer(value);
        }
        if let Some(&reg) = self.integers.get(&(op, left, right)) {
            return Operand::Reg(reg);
        }
        let reg = self.compute(|to| Instruction::Integer { op, left, right, to });
        self.integers.insert((op, left, right), reg);
        Operand::Reg(reg)
    }

    fn float(&mut self, instruction: impl FnOnce(Reg) -> Instruction) -> Operand {
        Operand::Reg(self.compute(instruction))
    }

    /// Keeps a float alive until the next instruction has run.
    fn borrow(&mut self, float: Operand) -> Reg {
        let reg = self.register_of(float);
        if self.committed {
            self[reg].busy_until = Some(self.computations.len());
        }
        reg
    }
}
