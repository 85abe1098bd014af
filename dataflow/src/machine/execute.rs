//! What an APU does with an instruction packet.

use kl1_prolog::arithmetic::{self, Fault};
use kl1_prolog::descend;
use kl1_prolog::text::writer::float_text;
use kl1b::Comparison;
use kl1b::arithmetic::{MAX_INTEGER, MIN_INTEGER};

use super::unify::Environment;
use super::{Halt, Machine};
use crate::graph::{Operator, Type};
use crate::value::flags::{SHARED, UNBOUND};
use crate::value::{EMPTY, Symbol, Value};

/// The text of an error's first argument.
type Formal = String;

impl Machine<'_> {
    /// It takes over the references of its operands. One that has only one has `[]` for the other.
    #[inline]
    pub fn execute(&mut self, process: u32, instruction: u32, left: Value, right: Value) {
        let operator = self.graph.instructions[instruction as usize].operator;
        let result = match (operator, left, right) {
            (Operator::CheckSuccess, Value::Error(error), _) if !right.has_failed() => {
                return self.halt(Halt::Error(self.errors[error as usize].clone()));
            }
            (Operator::Function(_) | Operator::Compare(_), error @ Value::Error(_), other)
            | (Operator::Function(_) | Operator::Compare(_), other, error @ Value::Error(_)) => {
                self.release(other);
                error
            }
            _ if left.has_failed() || right.has_failed() => {
                self.release(left);
                self.release(right);
                return self.emit(process, instruction, &[Value::Fail; 3]);
            }
            (Operator::Link(position), Value::Process(callee), _) => {
                return self.link(callee, position, right);
            }
            (Operator::Cons(functor), ..) => self.memory.cons(functor, [left, right]),
            (Operator::CheckSuccess, ..) => {
                self.release(right);
                left
            }
            (Operator::Substitute, ..) if right == EMPTY || !left.has(SHARED) => {
                self.release(right);
                left
            }
            (Operator::Share, ..) if !left.has(UNBOUND) => left,
            (Operator::CheckConsistency, EMPTY, only)
            | (Operator::CheckConsistency, only, EMPTY) => only,
            (Operator::TermUnify, Value::Unbound, term)
            | (Operator::TermUnify, term, Value::Unbound) => {
                return self.emit(process, instruction, &[term, EMPTY]);
            }
            (Operator::Decompose(functor), ..) => {
                return self.decompose(process, instruction, functor, left);
            }
            (Operator::CreateStream, ..) => {
                let ends = self.create_stream();
                self.emit(process, instruction, &ends);
                return self.release(left);
            }
            (Operator::AppendStream, _, Value::Tail(stream)) => {
                self.append(stream, left);
                return self.release(right);
            }
            (Operator::Unfold | Operator::TestEmpty, Value::Head(stream), _) => {
                return self.read_stream(stream, process, instruction);
            }
            _ => {
                let results = self.inspect(process, instruction, operator, left, right);
                self.emit(process, instruction, &results);
                self.release(left);
                return self.release(right);
            }
        };
        self.emit(process, instruction, &[result]);
    }

    fn decompose(&mut self, process: u32, instruction: u32, wanted: Symbol, subject: Value) {
        let results = match subject {
            Value::Unbound => [Value::Unbound, Value::Unbound, EMPTY],
            Value::Structure { functor, .. } if functor == wanted => {
                let [left, right] = self.memory.read(subject);
                self.emit_borrowed(process, instruction, &[left, right, EMPTY]);
                return self.release(subject);
            }
            Value::Shared(name) => {
                let left = self.memory.new_variable();
                let right = if self.graph.symbols[wanted].arity == 1 {
                    EMPTY
                } else {
                    self.memory.new_variable()
                };
                let mut environment = Environment::default();
                environment.bind(name, self.memory.cons(wanted, [left, right]));
                [left, right, self.memory.store(environment, true)]
            }
            _ => [Value::Fail; 3],
        };
        self.emit(process, instruction, &results);
        self.release(subject);
    }

    /// The results of an operator that only borrows its operands.
    fn inspect(
        &mut self,
        process: u32,
        instruction: u32,
        operator: Operator,
        left: Value,
        right: Value,
    ) -> [Value; 2] {
        let (memory, mut environment) = (&mut self.memory, Environment::default());
        let result = match operator {
            Operator::TermUnify => {
                let agrees = memory.agree(left, right, &mut environment);
                let is_wanted =
                    agrees && !self.graph.instructions[instruction as usize].results[0].is_empty();
                return [
                    if is_wanted { memory.merge(left, right) } else { Value::Fail },
                    memory.store(environment, agrees),
                ];
            }
            Operator::UnifyWithAtom => {
                let agrees = memory.agree(left, right, &mut environment);
                memory.store(environment, agrees)
            }
            Operator::NotUnifiable => {
                let agrees = memory.agree(left, right, &mut environment);
                memory.store(environment, false);
                Value::signal(!agrees)
            }
            Operator::Match => {
                memory.match_instance(left, right, &mut environment);
                memory.store(environment, true)
            }
            Operator::CheckConsistency => memory.check_consistency(left, right),
            Operator::Substitute => memory.substitute(left, right),
            Operator::Share => memory.share(left),
            Operator::Identical(holds) => Value::signal(memory.are_identical(left, right) == holds),
            Operator::Test(kind) => Value::signal(self.has_type(left, kind)),
            Operator::CreateSemaphore => Value::Semaphore(memory.allocate([EMPTY; 2])),
            Operator::TestAndSet if let Value::Semaphore(cell) = left => {
                memory.visit(cell);
                let [flag, _] = memory.fields(cell);
                memory.set_fields(cell, [Value::Fail, EMPTY]);
                flag
            }
            Operator::Call(procedure, invocation) => {
                Value::Process(self.allocate_process(Some(process), procedure, invocation))
            }
            Operator::Integer => match left {
                Value::Integer(_) => left,
                Value::Unbound | Value::Shared(_) => self.error_token("instantiation_error".into()),
                Value::Float(bits) => self.error_token(format!(
                    "type_error(integer,{})",
                    float_text(f64::from_bits(bits))
                )),
                _ => self.error_token("type_error(integer,_)".into()),
            },
            Operator::Evaluate | Operator::Function(_) | Operator::Compare(_) => self
                .calculate(operator, left, right)
                .unwrap_or_else(|formal| self.error_token(formal)),
            _ => unreachable!("the compiler gives {operator:?} no operand like {left:?}"),
        };
        [result, Value::Fail]
    }

    fn has_type(&self, term: Value, kind: Type) -> bool {
        match term {
            Value::Unbound | Value::Shared(_) => kind == Type::Variable,
            Value::Integer(_) => {
                matches!(kind, Type::Bound | Type::Integer | Type::Number | Type::Atomic)
            }
            Value::Float(_) => {
                matches!(kind, Type::Bound | Type::Float | Type::Number | Type::Atomic)
            }
            Value::Atom(atom) => {
                matches!(kind, Type::Bound | Type::Atomic)
                    || kind == Type::Atom && !self.graph.symbols[atom].is_string
            }
            _ => matches!(kind, Type::Bound | Type::Compound),
        }
    }

    fn error_token(&mut self, formal: Formal) -> Value {
        let known = self.errors.iter().position(|each| *each == formal);
        Value::Error(known.unwrap_or_else(|| {
            self.errors.push(formal);
            self.errors.len() - 1
        }) as u32)
    }

    fn calculate(
        &mut self,
        operator: Operator,
        left: Value,
        right: Value,
    ) -> Result<Value, Formal> {
        let number = match operator {
            Operator::Compare(test) => {
                let (left, right) = (self.number(left)?, self.number(right)?);
                let holds = if left.is_nan() || right.is_nan() {
                    test == Comparison::NotEqual
                } else {
                    test.holds(left.compare(right) as i64, 0)
                };
                return Ok(Value::signal(holds));
            }
            Operator::Function(function) => self.apply(function, [left, right])?,
            _ => self.number(left)?,
        };
        match number {
            arithmetic::Value::Float(value) => Ok(Value::Float(value.to_bits())),
            arithmetic::Value::Integer(value) => i64::try_from(value)
                .ok()
                .filter(|value| (MIN_INTEGER..=MAX_INTEGER).contains(value))
                .map(Value::Integer)
                .ok_or_else(|| "evaluation_error(int_overflow)".into()),
        }
    }

    fn number(&mut self, term: Value) -> Result<arithmetic::Value, Formal> {
        match term {
            Value::Integer(value) => Ok(arithmetic::Value::Integer(value.into())),
            Value::Float(bits) => Ok(arithmetic::Value::Float(f64::from_bits(bits))),
            Value::Atom(functor) | Value::Structure { functor, .. } => {
                let operands = self.memory.read(term);
                descend(|| self.apply(functor, operands))
            }
            _ => Err("instantiation_error".into()),
        }
    }

    fn apply(
        &mut self,
        function: Symbol,
        [left, right]: [Value; 2],
    ) -> Result<arithmetic::Value, Formal> {
        let symbol = &self.graph.symbols[function];
        let outcome = match (symbol.name.as_bytes(), symbol.arity) {
            // The time of the host would make a run differ from the next.
            (b"cputime" | b"realtime", _) | (b".", 2) => Err(Fault::Unknown),
            (name, 0) => arithmetic::constant(name),
            (name, 1) => arithmetic::unary(name, self.number(left)?),
            (name, 2) => arithmetic::binary(name, self.number(left)?, self.number(right)?),
            _ => Err(Fault::Unknown),
        };
        outcome.map_err(|fault| match fault {
            Fault::Evaluation(what) => format!("evaluation_error({what})"),
            Fault::Type(expected, arithmetic::Value::Float(value)) => {
                format!("type_error({expected},{})", float_text(value))
            }
            Fault::Type(expected, arithmetic::Value::Integer(value)) => {
                format!("type_error({expected},{value})")
            }
            Fault::Unknown => format!("type_error(evaluable,{}/{})", symbol.name, symbol.arity),
        })
    }
}
