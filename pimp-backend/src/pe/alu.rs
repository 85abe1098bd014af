//! The instructions that compute on data, tags and words, and the floating-point unit.

use std::cmp::Ordering;

use kl1_runtime::abi::Word;
use kl1_runtime::abi::word::ADDRESS_MASK;
use kl1b::arithmetic::{INTEGER_BITS, float_to_integer, wrap};
use kl1b::{FloatBinary, IntegerOp};

use super::Pe;
use super::pipeline::Input;
use crate::isa::register::{CC, MASK};
use crate::isa::{Opcode, Operation, tag};
use crate::program::Op;

const DATA_MASK: u64 = (1 << INTEGER_BITS) - 1;

pub fn integer(value: i64) -> u64 {
    Word::integer(value).bits()
}

fn unsigned(data: i64) -> u64 {
    data as u64 & DATA_MASK
}

fn flags(order: Option<Ordering>, carry: bool) -> u64 {
    let order = match order {
        Some(Ordering::Equal) => tag::EQUAL,
        Some(Ordering::Less) => tag::LESS,
        Some(Ordering::Greater) => tag::GREATER,
        None => 0,
    };
    u64::from(order | if carry { tag::CARRY } else { 0 })
}

impl Pe {
    /// The tag mask, extended to a word.
    pub(super) fn word_mask(&self) -> u64 {
        self.pipeline[MASK] | !0xFF
    }

    fn carry(&self) -> i64 {
        i64::from(self.pipeline[CC] & u64::from(tag::CARRY) != 0)
    }

    #[inline(always)]
    fn on_inputs(&mut self, op: &Op, compute: impl FnOnce(&mut Self, Input, Input) -> u64) {
        let (left, right) = (self.pipeline.input(op, 0), self.pipeline.input(op, 1));
        let result = compute(self, left, right);
        self.pipeline.output(op, 2, result);
    }

    /// `compute` gives the result and the carry.
    #[inline(always)]
    fn on_data(&mut self, op: &Op, compute: impl FnOnce(i64, i64) -> (i64, bool)) {
        self.on_inputs(op, |pe, left, right| {
            let (result, carry) = compute(left.data(), right.data());
            pe.pipeline[CC] = flags(Some(wrap(result).cmp(&0)), carry);
            integer(result)
        });
    }

    #[inline(always)]
    fn add(&mut self, op: &Op, carry: i64) {
        self.on_data(op, |left, right| {
            (left + right + carry, unsigned(left) + unsigned(right) + carry as u64 > DATA_MASK)
        });
    }

    #[inline(always)]
    fn subtract(&mut self, op: &Op, borrow: i64) {
        self.on_inputs(op, |pe, left, right| {
            let (left, right) = (left.data(), right.data());
            let is_below = unsigned(left) < unsigned(right) + borrow as u64;
            pe.pipeline[CC] = flags(Some(left.cmp(&(right + borrow))), is_below);
            integer(left - right - borrow)
        });
    }

    #[inline(always)]
    fn logic(&mut self, op: &Op, operation: IntegerOp) {
        self.on_data(op, |left, right| (operation.apply(left, right).unwrap_or(0), false));
    }

    fn shift_double(&mut self, op: &Op) {
        let other = unsigned(self.pipeline.input_from(self.pipeline.neighbour(op, 0)).data());
        self.on_data(op, |data, count| {
            let count = (count as u64).min(INTEGER_BITS.into()) as u32;
            let shifted = match op.opcode {
                Opcode::ShiftLeftDouble => {
                    unsigned(data) << count | other >> (INTEGER_BITS - count)
                }
                _ => unsigned(data) >> count | other << (INTEGER_BITS - count),
            };
            (shifted as i64, false)
        });
    }

    #[inline(always)]
    fn on_tags(&mut self, op: &Op, compute: impl FnOnce(u64, u64) -> u64) {
        self.on_inputs(op, |_, left, right| {
            left.word & !left.tag_bits() | compute(left.tag(), right.tag())
        });
    }

    #[inline(always)]
    fn unary(&mut self, op: &Op, compute: impl FnOnce(Input) -> u64) {
        let result = compute(self.pipeline.input(op, 0));
        self.pipeline.output(op, 1, result);
    }

    /// Executes an instruction of table 9.
    #[inline(always)]
    pub(super) fn compute(&mut self, op: &Op) {
        use Opcode::*;
        match op.opcode {
            Add => self.add(op, 0),
            AddCarry => self.add(op, self.carry()),
            Subtract => self.subtract(op, 0),
            SubtractCarry => self.subtract(op, self.carry()),
            And => self.logic(op, IntegerOp::And),
            Or => self.logic(op, IntegerOp::Or),
            Xor => self.logic(op, IntegerOp::Xor),
            Not => {
                let result = !self.pipeline.input(op, 0).data();
                self.pipeline[CC] = flags(Some(result.cmp(&0)), false);
                self.pipeline.output(op, 1, integer(result));
            }
            AndWords => self.on_inputs(op, |_, left, right| left.word & right.word),
            OrWords => self.on_inputs(op, |_, left, right| left.word | right.word),
            XorWords => self.on_inputs(op, |_, left, right| left.word ^ right.word),
            XorMaskWords => {
                self.on_inputs(op, |pe, left, right| (left.word ^ right.word) & pe.word_mask())
            }
            ShiftLeft => self.logic(op, IntegerOp::ShiftLeft),
            ShiftRight => self.logic(op, IntegerOp::ShiftRight),
            ShiftLeftDouble | ShiftRightDouble => self.shift_double(op),
            AddWithTag | SubtractWithTag => self.on_inputs(op, |_, base, offset| {
                let offset = if op.opcode == AddWithTag { offset.data() } else { -offset.data() };
                (base.word & ADDRESS_MASK).wrapping_add_signed(offset) | op.immediates[3] as u64
            }),
            AddImmediate => {
                let sum = self.pipeline.input(op, 0).word.wrapping_add_signed(op.immediates[1]);
                self.pipeline.output(op, 0, sum);
            }
            LoadImmediate => self.pipeline.output(op, 0, op.immediates[1] as u64),
            ExtendByte => self.unary(op, |from| integer((from.data() as i8).into())),
            ExtendHalf => self.unary(op, |from| integer((from.data() as i16).into())),
            TagAnd => self.on_tags(op, |left, right| left & right),
            TagOr => self.on_tags(op, |left, right| left | right),
            TagXor => self.on_tags(op, |left, right| left ^ right),
            TagXorMask => {
                let mask = self.word_mask();
                self.on_tags(op, |left, right| (left ^ right) & mask);
            }
            PriorityEncode => self.unary(op, |from| {
                integer(unsigned(from.data()).checked_ilog2().map_or(-1, i64::from))
            }),
            Move => self.unary(op, |from| from.word),
            MoveTagToData => self.unary(op, |from| integer(from.tag() as i64)),
            MoveDataToTag => {
                let old = self.pipeline.input(op, 1);
                self.unary(op, |from| old.word & !old.tag_bits() | from.data() as u64 & 0xFF);
            }
            Coprocessor => self.coprocess(op),
            Nop => {}
            _ => unreachable!("{:?} is no computation", op.opcode),
        }
    }

    /// The processor waits for the result.
    fn coprocess(&mut self, op: &Op) {
        let (left, right) = (self.pipeline.input(op, 1), self.pipeline.input(op, 2));
        let (x, y) = (f64::from_bits(left.word), f64::from_bits(right.word));
        let whole =
            |operation: IntegerOp| integer(operation.apply(left.data(), right.data()).unwrap_or(0));
        let timing = &self.hardware.parameters.pe;
        let (result, cycles) = match Operation::ALL[op.immediates[0] as usize] {
            Operation::Add => ((x + y).to_bits(), timing.add_cycles),
            Operation::Subtract => ((x - y).to_bits(), timing.add_cycles),
            Operation::Multiply => ((x * y).to_bits(), timing.multiply_cycles),
            Operation::Divide => ((x / y).to_bits(), timing.divide_cycles),
            Operation::Negate => ((-x).to_bits(), timing.add_cycles),
            Operation::Compare => {
                self.pipeline[CC] = flags(x.partial_cmp(&y), false);
                (0, timing.add_cycles)
            }
            Operation::FromInteger => ((left.data() as f64).to_bits(), timing.add_cycles),
            Operation::ToInteger => (integer(float_to_integer(x)), timing.add_cycles),
            Operation::Minimum => (FloatBinary::Minimum.apply(x, y).to_bits(), timing.add_cycles),
            Operation::Maximum => (FloatBinary::Maximum.apply(x, y).to_bits(), timing.add_cycles),
            Operation::Absolute => (x.abs().to_bits(), timing.add_cycles),
            Operation::IntegerMinimum => (whole(IntegerOp::Minimum), timing.add_cycles),
            Operation::IntegerMaximum => (whole(IntegerOp::Maximum), timing.add_cycles),
            Operation::IntegerDistance => (whole(IntegerOp::Distance), timing.add_cycles),
            Operation::IntegerMultiply => (whole(IntegerOp::Multiply), timing.multiply_cycles),
            Operation::IntegerDivide => (whole(IntegerOp::Divide), timing.divide_cycles),
            Operation::IntegerModulo => (whole(IntegerOp::Modulo), timing.divide_cycles),
        };
        self.stall(|cycles| &mut cycles.coprocessor, u64::from(cycles) - 1);
        self.pipeline.output(op, 3, result);
    }
}
