//! Arithmetic, on tagged integers and unboxed floats.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I32, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value};
use kl1_runtime::abi::entry::{Entry, reason};
use kl1_runtime::abi::word::INTEGER_SHIFT;
use kl1_runtime::abi::{MAX_PRIORITY, Word};
use kl1b::arithmetic::INTEGER_BITS;
use kl1b::{Comparison, FloatBinary, FloatUnary, IntegerOp};

use super::asm::{Asm, Field};
use super::emitter::{Emitter, Frame};
use super::state::{Orders, State, Term};
use crate::ir::{Compute, Def, Operation, Test, Var};
use crate::passes::specialise::Odds;
use crate::tiering;

const LESS: Orders = 1;
const EQUAL: Orders = 2;
const GREATER: Orders = 4;
const UNORDERED: Orders = 8;

fn condition(test: Comparison) -> (Orders, IntCC, FloatCC) {
    match test {
        Comparison::Less => (LESS, IntCC::SignedLessThan, FloatCC::LessThan),
        Comparison::LessOrEqual => {
            (LESS | EQUAL, IntCC::SignedLessThanOrEqual, FloatCC::LessThanOrEqual)
        }
        Comparison::Equal => (EQUAL, IntCC::Equal, FloatCC::Equal),
        Comparison::NotEqual => (LESS | GREATER | UNORDERED, IntCC::NotEqual, FloatCC::NotEqual),
        Comparison::GreaterOrEqual => {
            (GREATER | EQUAL, IntCC::SignedGreaterThanOrEqual, FloatCC::GreaterThanOrEqual)
        }
        Comparison::Greater => (GREATER, IntCC::SignedGreaterThan, FloatCC::GreaterThan),
    }
}

fn mirrored(orders: Orders) -> Orders {
    orders & (EQUAL | UNORDERED) | (orders & LESS) << 2 | (orders & GREATER) >> 2
}

impl Asm<'_> {
    pub fn untag(&mut self, integer: Value) -> Value {
        self.builder.ins().sshr_imm_u(integer, i64::from(INTEGER_SHIFT))
    }

    pub fn tag(&mut self, value: Value) -> Value {
        self.builder.ins().ishl_imm_u(value, i64::from(INTEGER_SHIFT))
    }

    /// Applies `op` to tagged integers. The caller has checked that a divisor is not 0.
    fn integer_op(
        &mut self,
        op: IntegerOp,
        left: Value,
        right: Value,
        right_is_literal: bool,
    ) -> Value {
        let shift_count = |asm: &mut Self| {
            let (count, most) = (asm.untag(right), asm.constant(INTEGER_BITS.into()));
            asm.builder.ins().umin(count, most)
        };
        match op {
            IntegerOp::Add => self.builder.ins().iadd(left, right),
            IntegerOp::Subtract => self.builder.ins().isub(left, right),
            IntegerOp::And => self.builder.ins().band(left, right),
            IntegerOp::Or => self.builder.ins().bor(left, right),
            IntegerOp::Xor => self.builder.ins().bxor(left, right),
            IntegerOp::Minimum => self.builder.ins().smin(left, right),
            IntegerOp::Maximum => self.builder.ins().smax(left, right),
            IntegerOp::Distance => {
                let [greater, smaller] = [IntegerOp::Maximum, IntegerOp::Minimum]
                    .map(|op| self.integer_op(op, left, right, false));
                self.builder.ins().isub(greater, smaller)
            }
            IntegerOp::Power => self.ask_runtime(Entry::IntegerPower, &[left, right]),
            IntegerOp::Multiply => {
                let factor = self.untag(right);
                self.builder.ins().imul(left, factor)
            }
            // Cranelift turns a division by a literal into a multiplication.
            IntegerOp::Divide if right_is_literal => {
                let quotient = self.builder.ins().sdiv(left, right);
                self.tag(quotient)
            }
            IntegerOp::Modulo if right_is_literal => self.builder.ins().srem(left, right),
            IntegerOp::Divide | IntegerOp::Modulo => self.divide(op, left, right),
            IntegerOp::ShiftLeft => {
                let count = shift_count(self);
                self.builder.ins().ishl(left, count)
            }
            IntegerOp::ShiftRight => {
                let count = shift_count(self);
                let shifted = self.builder.ins().sshr(left, count);
                self.and(shifted, !0 << INTEGER_SHIFT)
            }
        }
    }

    /// A quotient or a remainder, in 32 bits if the operands fit: most processors do that several
    /// times faster.
    fn divide(&mut self, op: IntegerOp, dividend: Value, divisor: Value) -> Value {
        let both = self.builder.ins().bor(dividend, divisor);
        let high = self.builder.ins().ushr_imm_u(both, 32);
        let is_narrow = self.equals(high, 0);
        let reciprocal =
            self.reciprocals.iter().find(|&&(known, _)| known == divisor).map(|&(_, it)| it);
        let result = self.diamond(Odds::Usual, is_narrow, |asm, is_narrow| {
            if let Some(reciprocal) = reciprocal.filter(|_| is_narrow) {
                if op == IntegerOp::Divide {
                    return vec![asm.builder.ins().umulhi(reciprocal, dividend)];
                }
                let fraction = asm.builder.ins().imul(reciprocal, dividend);
                return vec![asm.builder.ins().umulhi(fraction, divisor)];
            }
            let [left, right] = [dividend, divisor]
                .map(|value| if is_narrow { asm.builder.ins().ireduce(I32, value) } else { value });
            let result = match (op == IntegerOp::Divide, is_narrow) {
                (true, true) => asm.builder.ins().udiv(left, right),
                (false, true) => asm.builder.ins().urem(left, right),
                (true, false) => asm.builder.ins().sdiv(left, right),
                (false, false) => asm.builder.ins().srem(left, right),
            };
            vec![if is_narrow { asm.builder.ins().uextend(I64, result) } else { result }]
        });
        if op == IntegerOp::Divide { self.tag(result[0]) } else { result[0] }
    }

    /// What [`Self::divide`] multiplies by. It is of no use unless `divisor` is above 0 and fits 32 bits.
    pub fn reciprocal(&mut self, divisor: Value) -> Value {
        if let Some(&(_, reciprocal)) =
            self.reciprocals.iter().find(|&&(known, _)| known == divisor)
        {
            return reciprocal;
        }
        let (most, least) = (self.constant(u64::MAX), self.constant(1));
        let divisor = self.builder.ins().umax(divisor, least);
        let quotient = self.builder.ins().udiv(most, divisor);
        self.add(quotient, 1)
    }

    fn float_call(&mut self, entry: Entry, first: Value, float: Value) -> Value {
        let bits = self.builder.ins().bitcast(I64, MemFlagsData::new(), float);
        let result = self.ask_runtime(entry, &[first, bits]);
        self.builder.ins().bitcast(F64, MemFlagsData::new(), result)
    }

    fn float_binary(&mut self, op: FloatBinary, left: Value, right: Value) -> Value {
        match op {
            FloatBinary::Add => self.builder.ins().fadd(left, right),
            FloatBinary::Subtract => self.builder.ins().fsub(left, right),
            FloatBinary::Multiply => self.builder.ins().fmul(left, right),
            FloatBinary::Divide => self.builder.ins().fdiv(left, right),
            FloatBinary::Minimum => self.builder.ins().fmin(left, right),
            FloatBinary::Maximum => self.builder.ins().fmax(left, right),
            FloatBinary::Power => {
                let base = self.builder.ins().bitcast(I64, MemFlagsData::new(), left);
                self.float_call(Entry::FloatPower, base, right)
            }
        }
    }

    fn float_unary(&mut self, op: FloatUnary, value: Value) -> Value {
        match op {
            FloatUnary::Negate => self.builder.ins().fneg(value),
            FloatUnary::Absolute => self.builder.ins().fabs(value),
            FloatUnary::Sqrt => self.builder.ins().sqrt(value),
            _ => {
                let index = self.constant(op as u64);
                self.float_call(Entry::FloatUnary, index, value)
            }
        }
    }
}

impl<'p> Emitter<'_, 'p> {
    /// The tagged word, with its MRB off, of a variable that is known to be an integer.
    pub(super) fn integer(&mut self, frame: &Frame<'p>, state: &mut State, var: Var) -> Value {
        match self.term(frame, state, var) {
            Term::Integer(integer) => integer,
            term => {
                let word = self.asm.unsure(term);
                self.asm.bare(word)
            }
        }
    }

    fn float(&mut self, frame: &Frame<'p>, state: &mut State, var: Var) -> Value {
        if let Def::Literal(literal) = frame.predicate.def(var) {
            // SAFETY: the verifier has shown that this literal is a float.
            return self.asm.builder.ins().f64const(unsafe { literal.float_value() });
        }
        let term = self.term(frame, state, var);
        self.asm.float(term)
    }

    /// Generates a comparison, unless earlier ones have settled it. Gives the state after it
    /// succeeds, or `None` if it cannot.
    pub(super) fn compare_numbers(
        &mut self,
        frame: &mut Frame<'p>,
        test: Comparison,
        (left, right): (Var, Var),
        floats: bool,
        mut state: State,
    ) -> Option<State> {
        let (holds, integer_condition, float_condition) = condition(test);
        let (pair, holds) =
            if left <= right { ((left, right), holds) } else { ((right, left), mirrored(holds)) };
        let possible = state
            .orders_of(pair)
            .unwrap_or(LESS | EQUAL | GREATER | if floats { UNORDERED } else { 0 });
        if possible & holds == 0 {
            self.fail(frame, state);
            return None;
        }
        if possible & !holds != 0 {
            let condition = if floats {
                let [left, right] = [left, right].map(|var| self.float(frame, &mut state, var));
                self.asm.builder.ins().fcmp(float_condition, left, right)
            } else {
                let [left, right] = [left, right].map(|var| self.integer(frame, &mut state, var));
                self.asm.builder.ins().icmp(integer_condition, left, right)
            };
            state.orders.push((pair, possible & !holds));
            let block = self.asm.current_block();
            self.check(frame, condition, &state);
            let is_ordering = !matches!(test, Comparison::Equal | Comparison::NotEqual);
            // A comparison of fields counts as unpredictable whatever the profile says: the first
            // few thousand elements of a list say little about the rest.
            let is_of_data = [left, right]
                .iter()
                .any(|&var| matches!(frame.predicate.def(var), Def::Field { .. }));
            if is_ordering
                && (is_of_data || matches!(frame.odds, Odds::Likely | Odds::Unlikely))
                && !self.asm.is_cold(block)
            {
                let test = if floats { Test::Floats } else { Test::Integers }(test, left, right);
                let branch = self.asm.builder.func.layout.last_inst(block);
                self.unpredictable.extend(branch.map(|branch| (branch, frame.predicate, test)));
            }
            state.orders.push((pair, possible & holds));
        }
        Some(state)
    }

    pub(super) fn compute(
        &mut self,
        frame: &mut Frame<'p>,
        Compute { operation, to, line }: Compute,
        state: &mut State,
    ) {
        if state.get(to).is_some() {
            return;
        }
        let term = match operation {
            Operation::Integer(IntegerOp::Power, base, exponent) if matches!(frame.predicate.def(exponent), Def::Literal(literal) if literal.integer_value() == 2) =>
            {
                let base = self.integer(frame, state, base);
                Term::Integer(self.asm.integer_op(IntegerOp::Multiply, base, base, false))
            }
            Operation::Integer(op, left, right) => {
                let is_literal = matches!(frame.predicate.def(right), Def::Literal(literal) if literal.integer_value() != 0);
                let [left, right] = [left, right].map(|var| self.integer(frame, state, var));
                if op.divides() && !is_literal {
                    self.check_divisor(frame, right, line, state);
                }
                Term::Integer(self.asm.integer_op(op, left, right, is_literal))
            }
            Operation::FloatBinary(op, left, right) => {
                let [left, right] = [left, right].map(|var| self.float(frame, state, var));
                Term::Float(self.asm.float_binary(op, left, right))
            }
            Operation::FloatUnary(op, from) => {
                let from = self.float(frame, state, from);
                Term::Float(self.asm.float_unary(op, from))
            }
            Operation::IntegerToFloat(from) => {
                let integer = self.integer(frame, state, from);
                let value = self.asm.untag(integer);
                Term::Float(self.asm.builder.ins().fcvt_from_sint(F64, value))
            }
            Operation::FloatToInteger(from) => {
                let from = self.float(frame, state, from);
                let value = self.asm.builder.ins().fcvt_to_sint_sat(I64, from);
                Term::Integer(self.asm.tag(value))
            }
            Operation::Size(object) => Term::Integer(self.size(frame, state, object)),
            Operation::StringElement(string, index) => {
                Term::Integer(self.string_element(frame, state, string, index))
            }
            Operation::FunctorArity(term) => Term::Integer(self.functor_arity(frame, state, term)),
            Operation::CurrentPriority => {
                let environment = self.asm.get(Field::ENVIRONMENT);
                Term::Integer(self.asm.and(environment, Word::integer(MAX_PRIORITY).bits()))
            }
        };
        state.set(to, term);
    }

    /// Goes on if `var` is, or is bound to, an integer, and otherwise leaves the goal to the interpreter.
    pub(super) fn assume_integer(
        &mut self,
        frame: &mut Frame<'p>,
        var: Var,
        mut state: State,
    ) -> State {
        let term = self.term(frame, &mut state, var);
        let (word, wrong) = (self.asm.tagged(term), self.asm.cold_block());
        let word = self.asm.follow_if_reference(word);
        let is_integer = self.asm.is_integer(word);
        self.asm.require(is_integer, wrong);
        let resume = self.asm.current_block();
        self.asm.enter(wrong);
        let mut wrong = state.clone();
        wrong.reason = Some(self.asm.constant(tiering::ONLY_INTERPRETED as u64));
        self.give_up(frame, wrong);
        self.asm.enter(resume);
        state.set(var, Term::Integer(self.asm.bare(word)));
        state
    }

    fn check_divisor(&mut self, frame: &mut Frame<'p>, divisor: Value, line: u32, state: &State) {
        let zero = self.asm.cold_block();
        self.asm.require(divisor, zero);
        let resume = self.asm.current_block();
        self.asm.enter(zero);
        let mut state = state.clone();
        state.reason = Some(self.asm.constant((reason::DIVIDED_BY_ZERO - i64::from(line)) as u64));
        self.give_up(frame, state);
        self.asm.enter(resume);
    }
}
