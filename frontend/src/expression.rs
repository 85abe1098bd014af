//! Arithmetic expressions as steps for a stack machine.

use kl1b::{FloatBinary, FloatUnary, IntegerOp, Type};

use crate::term::{Term, Terms};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Number {
    Integer,
    Float,
}

impl Number {
    pub fn ty(self) -> Type {
        match self {
            Self::Integer => Type::Integer,
            Self::Float => Type::Float,
        }
    }

    /// The name of the goal that evaluates such an expression.
    pub fn assignment(self) -> &'static str {
        match self {
            Self::Integer => ":=",
            Self::Float => "$:=",
        }
    }
}

#[derive(Clone, Copy)]
pub enum Step {
    Constant(i64),
    /// An operand that is not itself an operation. At run time it must be a number of this kind.
    Leaf(Term, Number),
    Integer(IntegerOp),
    FloatBinary(FloatBinary),
    FloatUnary(FloatUnary),
    ToFloat,
    ToInteger,
}

const INTEGER_OPERATORS: [(&str, IntegerOp); 10] = [
    ("+", IntegerOp::Add),
    ("-", IntegerOp::Subtract),
    ("*", IntegerOp::Multiply),
    ("/", IntegerOp::Divide),
    ("mod", IntegerOp::Modulo),
    ("/\\", IntegerOp::And),
    ("\\/", IntegerOp::Or),
    ("xor", IntegerOp::Xor),
    ("<<", IntegerOp::ShiftLeft),
    (">>", IntegerOp::ShiftRight),
];

const FLOAT_OPERATORS: [(&str, FloatBinary); 5] = [
    ("+", FloatBinary::Add),
    ("-", FloatBinary::Subtract),
    ("*", FloatBinary::Multiply),
    ("/", FloatBinary::Divide),
    ("pow", FloatBinary::Power),
];

/// Those that only an expression has, and no goal names.
const INTEGER_FUNCTIONS: [(&str, IntegerOp); 5] = [
    ("min", IntegerOp::Minimum),
    ("max", IntegerOp::Maximum),
    ("**", IntegerOp::Power),
    ("^", IntegerOp::Power),
    ("pow", IntegerOp::Power),
];

const FLOAT_FUNCTIONS: [(&str, FloatBinary); 3] =
    [("min", FloatBinary::Minimum), ("max", FloatBinary::Maximum), ("**", FloatBinary::Power)];

/// The names in the tables of operations, for a message that lists them.
pub fn names() -> impl Iterator<Item = &'static str> {
    let integer = INTEGER_OPERATORS.iter().chain(&INTEGER_FUNCTIONS).map(|&(name, _)| name);
    let float = FLOAT_OPERATORS.iter().chain(&FLOAT_FUNCTIONS).map(|&(name, _)| name);
    integer.chain(float).chain(FloatUnary::ALL.iter().map(|op| op.keyword()))
}

fn operation<Op: Copy>(table: &[(&str, Op)], operator: &[u8]) -> Option<Op> {
    table.iter().find(|(text, _)| text.as_bytes() == operator).map(|&(_, op)| op)
}

fn operator<Op: PartialEq>(table: &[(&'static str, Op)], op: Op) -> Option<&'static str> {
    table.iter().find(|(_, each)| *each == op).map(|&(text, _)| text)
}

/// The kind of result and the operator of arithmetic that is written as a goal, such as `add/3`.
pub fn named(name: &[u8], arity: usize) -> Option<(Number, &'static str)> {
    match name.strip_prefix(b"floating_point_") {
        Some(b"to_integer") if arity == 2 => Some((Number::Integer, "int")),
        Some(b"power") if arity == 3 => Some((Number::Float, "pow")),
        Some(method) => Some((Number::Float, float_method(method, arity)?)),
        None => {
            let operator = match (name, arity) {
                (b"plus", 2) => "+",
                (b"minus", 2) => "-",
                (b"complement", 2) => "\\",
                (_, 3) => operator(&INTEGER_OPERATORS, IntegerOp::from_keyword(name)?)?,
                _ => return None,
            };
            Some((Number::Integer, operator))
        }
    }
}

/// The operator of an arithmetic method of floats.
pub fn float_method(name: &[u8], arity: usize) -> Option<&'static str> {
    match (name, arity) {
        (b"plus", 2) => Some("+"),
        (b"minus", 2) => Some("-"),
        (_, 2) => FloatUnary::from_keyword(name).map(FloatUnary::keyword),
        (_, 3) => operator(&FLOAT_OPERATORS, FloatBinary::from_keyword(name)?),
        _ => None,
    }
}

/// The steps of an expression in postfix order, with integer constants folded.
pub fn steps(terms: &Terms, root: Term, number: Number) -> Vec<Step> {
    let mut steps = Vec::new();
    let mut pending = vec![Step::Leaf(root, number)];
    while let Some(step) = pending.pop() {
        match step {
            Step::Leaf(term, number) => match parts(terms, term, number) {
                Some(parts) => pending.extend(parts.into_iter().rev()),
                None => steps.push(step),
            },
            Step::Integer(op) => {
                if let [.., Step::Constant(left), Step::Constant(right)] = steps[..]
                    && let Some(value) = op.apply(left, right)
                {
                    steps.truncate(steps.len() - 2);
                    steps.push(Step::Constant(value));
                } else {
                    steps.push(step);
                }
            }
            _ => steps.push(step),
        }
    }
    steps
}

/// The outermost operation of `term` in postfix order, its operands as leaves.
fn parts(terms: &Terms, term: Term, number: Number) -> Option<Vec<Step>> {
    if let (Number::Integer, Some(value)) = (number, terms.as_integer(term)) {
        return Some(vec![Step::Constant(value)]);
    }
    let leaf = |operand| Step::Leaf(operand, number);
    let (name, operands) = terms.form(term)?;
    Some(match (number, name, operands) {
        (_, b"+", &[only]) => vec![leaf(only)],
        (Number::Integer, b"-", &[only]) => {
            vec![Step::Constant(0), leaf(only), Step::Integer(IntegerOp::Subtract)]
        }
        (Number::Integer, b"\\", &[only]) => {
            vec![leaf(only), Step::Constant(-1), Step::Integer(IntegerOp::Xor)]
        }
        (Number::Integer, b"abs", &[only]) => {
            vec![leaf(only), Step::Constant(0), Step::Integer(IntegerOp::Distance)]
        }
        (Number::Integer, b"int", &[only]) => {
            vec![Step::Leaf(only, Number::Float), Step::ToInteger]
        }
        (Number::Integer, _, &[left, right]) => {
            let op = operation(&INTEGER_OPERATORS, name)
                .or_else(|| operation(&INTEGER_FUNCTIONS, name))?;
            vec![leaf(left), leaf(right), Step::Integer(op)]
        }
        (Number::Float, b"-", &[only]) => vec![leaf(only), Step::FloatUnary(FloatUnary::Negate)],
        (Number::Float, b"float", &[only]) => {
            vec![Step::Leaf(only, Number::Integer), Step::ToFloat]
        }
        (Number::Float, _, &[only]) => {
            vec![leaf(only), Step::FloatUnary(FloatUnary::from_keyword(name)?)]
        }
        (Number::Float, _, &[left, right]) => {
            let op =
                operation(&FLOAT_OPERATORS, name).or_else(|| operation(&FLOAT_FUNCTIONS, name))?;
            vec![leaf(left), leaf(right), Step::FloatBinary(op)]
        }
        _ => return None,
    })
}

pub fn leaves(steps: &[Step]) -> impl DoubleEndedIterator<Item = (Term, Number)> {
    steps.iter().filter_map(|step| match *step {
        Step::Leaf(term, number) => Some((term, number)),
        _ => None,
    })
}
