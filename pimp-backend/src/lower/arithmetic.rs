//! The instructions that compute and compare numbers.

use kl1_runtime::Instruction as Kl1b;
use kl1_runtime::abi::Word;
use kl1_runtime::abi::entry::Entry;
use kl1b::{
    Comparison, Effect, FloatBinary, FloatUnary, IntegerOp, Operand, Reg, Role, Type,
    instructions_of,
};

use super::builder::{Builder, Shape, Value};
use super::{Flow, Origin};
use crate::isa::register::{CC, WS, ZERO};
use crate::isa::{Instruction, Opcode, Operation, Register, instruction, tag};
use crate::macros::word_offset;

/// How far the uses of a float are looked for, to see whether it needs a cell.
const TEMPORARY_DISTANCE: usize = 256;

impl Builder<'_> {
    fn fpu(&mut self, operation: Operation, left: Register, right: Register) -> Register {
        self.compute(|to| instruction!(Coprocessor, operation, left, right, to))
    }

    fn float_bits(&mut self, reg: Reg) -> Register {
        let Value { register, is_unboxed, .. } = self.value(reg);
        if is_unboxed { register } else { self.read(register, word_offset(1)) }
    }

    /// Goes to the alternative unless the condition code says that `test` holds.
    fn require(&mut self, test: Comparison) {
        let flags = match test {
            Comparison::Less => tag::LESS,
            Comparison::LessOrEqual => tag::LESS | tag::EQUAL,
            Comparison::Equal | Comparison::NotEqual => tag::EQUAL,
            Comparison::GreaterOrEqual => tag::GREATER | tag::EQUAL,
            Comparison::Greater => tag::GREATER,
        };
        self.emit(match test {
            Comparison::NotEqual => instruction!(JumpIf if NotAnd, CC, flags, self.alternative()),
            _ => instruction!(JumpIf if And, CC, flags, self.alternative()),
        });
    }

    pub fn test_integers(&mut self, test: Comparison, left: Operand, right: Operand) {
        let (left, right) = (self.integer(left), self.source(right));
        self.emit(instruction!(Subtract, left, right, ZERO));
        self.require(test);
    }

    pub fn test_floats(&mut self, test: Comparison, left: Reg, right: Reg) {
        let (left, right) = (self.float_bits(left), self.float_bits(right));
        self.emit(instruction!(Coprocessor, Operation::Compare, left, right, ZERO));
        self.require(test);
    }

    /// Leaves for the suspension code if `divisor` is 0. `ws` then holds the source line instead of
    /// the top of the suspension stack, which tells the runtime to report the division.
    fn check_divisor(&mut self, divisor: Register) {
        let Origin::At(at) = self.origin else { return };
        let (line, other) =
            (Word::integer(self.code.lines[at].into()).marked(), self.labels.fresh());
        self.emit_with(instruction!(JumpIfWords if NotXorMask, divisor, ZERO, other), Flow::Likely);
        self.emit(instruction!(LoadImmediate, WS, line.bits() as i64));
        self.emit(instruction!(Jump, self.suspension));
        self.place(other);
    }

    fn integer_operation(&mut self, op: IntegerOp, left: Operand, right: Operand) -> Register {
        let opcode = match (op, left, right) {
            (IntegerOp::Add | IntegerOp::Multiply, Operand::Integer(_), Operand::Reg(_)) => {
                return self.integer_operation(op, right, left);
            }
            (IntegerOp::Multiply, _, Operand::Integer(factor @ 1..))
                if factor.count_ones() == 1 =>
            {
                let count = Operand::Integer(factor.ilog2().into());
                return self.integer_operation(IntegerOp::ShiftLeft, left, count);
            }
            (IntegerOp::Power, ..) => {
                let operands = [self.integer(left).into(), self.integer(right).into()];
                self.call(Entry::IntegerPower, &operands);
                return self.result();
            }
            (
                IntegerOp::Multiply
                | IntegerOp::Divide
                | IntegerOp::Modulo
                | IntegerOp::Minimum
                | IntegerOp::Maximum
                | IntegerOp::Distance,
                ..,
            ) => {
                let (first, second) = (self.integer(left), self.integer(right));
                if op.divides() && matches!(right, Operand::Reg(_) | Operand::Integer(0)) {
                    self.check_divisor(second);
                }
                let operation = match op {
                    IntegerOp::Multiply => Operation::IntegerMultiply,
                    IntegerOp::Divide => Operation::IntegerDivide,
                    IntegerOp::Minimum => Operation::IntegerMinimum,
                    IntegerOp::Maximum => Operation::IntegerMaximum,
                    IntegerOp::Distance => Operation::IntegerDistance,
                    _ => Operation::IntegerModulo,
                };
                return self.fpu(operation, first, second);
            }
            (IntegerOp::Add, ..) => Opcode::Add,
            (IntegerOp::Subtract, ..) => Opcode::Subtract,
            (IntegerOp::And, ..) => Opcode::And,
            (IntegerOp::Or, ..) => Opcode::Or,
            (IntegerOp::Xor, ..) => Opcode::Xor,
            (IntegerOp::ShiftLeft, ..) => Opcode::ShiftLeft,
            (IntegerOp::ShiftRight, ..) => Opcode::ShiftRight,
        };
        let (left, right) = (self.integer(left), self.source(right));
        self.compute(|to| Instruction::new(opcode, &[left.into(), right, to.into()]))
    }

    fn float_binary(&mut self, op: FloatBinary, left: Reg, right: Reg) -> Register {
        let (left, right) = (self.float_bits(left), self.float_bits(right));
        let operation = match op {
            FloatBinary::Add => Operation::Add,
            FloatBinary::Subtract => Operation::Subtract,
            FloatBinary::Multiply => Operation::Multiply,
            FloatBinary::Divide => Operation::Divide,
            FloatBinary::Minimum => Operation::Minimum,
            FloatBinary::Maximum => Operation::Maximum,
            FloatBinary::Power => {
                self.call(Entry::FloatPower, &[left.into(), right.into()]);
                return self.result();
            }
        };
        self.fpu(operation, left, right)
    }

    fn float_unary(&mut self, op: FloatUnary, from: Reg) -> Register {
        let bits = self.float_bits(from);
        match op {
            FloatUnary::Negate => self.fpu(Operation::Negate, bits, ZERO),
            FloatUnary::Absolute => self.fpu(Operation::Absolute, bits, ZERO),
            _ => {
                self.call(Entry::FloatUnary, &[(op as u8).into(), bits.into()]);
                self.result()
            }
        }
    }

    /// Whether the float that the current instruction puts in `reg` is only computed with and collected.
    fn is_temporary(&self, reg: Reg) -> bool {
        let Origin::At(at) = self.origin else { return false };
        for instruction in self.code.instructions[at + 1..].iter().take(TEMPORARY_DISTANCE) {
            let verdict = instruction.find_role(|role| match role {
                Role::Write(to, _) if to == reg => Some(true),
                Role::Call(callee) => Some(reg.0 as usize >= callee.arity),
                Role::Target(_) => Some(false),
                Role::InspectEach(terms) if terms.contains(&reg) => Some(false),
                Role::Await(term, _)
                | Role::Inspect(term)
                | Role::Read(term, _)
                | Role::ReadByIndex(term, _)
                | Role::Consume(term, _)
                | Role::Move(term)
                | Role::Mark(term)
                | Role::Count(term)
                    if term == reg =>
                {
                    Some(false)
                }
                _ => None,
            });
            if let Some(verdict) = verdict.or(instruction.has(Effect::EndsPath).then_some(true)) {
                return verdict;
            }
        }
        false
    }

    fn assign_float(&mut self, to: Reg, bits: Register) {
        let is_unboxed = self.is_temporary(to);
        let register = if is_unboxed { bits } else { self.new_float(bits) };
        let float = Value::new(register, Shape::Typed(Type::Float));
        self.path.values.insert(to, Value { is_unboxed, ..float });
    }

    /// Translates an instruction that may stand in a guard or a body.
    pub fn arithmetic(&mut self, instruction: &Kl1b) {
        use kl1b::Instruction as B;
        match *instruction {
            B::PutConst { to, value } => {
                let literal = self.load(value);
                self.assign(to, literal, Shape::of(value));
                self.path.values.entry(to).and_modify(|each| each.is_marked = value.is_marked());
            }
            B::Integer { op, left, right, to } => {
                let result = self.integer_operation(op, left, right);
                self.assign(to, result, Shape::Typed(Type::Integer));
            }
            B::FloatBinary { op, left, right, to } => {
                let bits = self.float_binary(op, left, right);
                self.assign_float(to, bits);
            }
            B::FloatUnary { op, from, to } => {
                let bits = self.float_unary(op, from);
                self.assign_float(to, bits);
            }
            B::IntegerToFloat { from, to } => {
                let integer = self.integer(from);
                let bits = self.fpu(Operation::FromInteger, integer, ZERO);
                self.assign_float(to, bits);
            }
            B::FloatToInteger { from, to } => {
                let bits = self.float_bits(from);
                let integer = self.fpu(Operation::ToInteger, bits, ZERO);
                self.assign(to, integer, Shape::Typed(Type::Integer));
            }
            instructions_of!(Control)
            | instructions_of!(Guard)
            | instructions_of!(Body)
            | instructions_of!(Counting) => {
                unreachable!("{} is no computation", instruction.mnemonic())
            }
        }
    }
}
