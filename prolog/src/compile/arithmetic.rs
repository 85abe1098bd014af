//! The usual case of arithmetic as KL1 guards: all integers or all floats, with results that fit.

use kl1b::arithmetic::{MAX_INTEGER, MIN_INTEGER};

use crate::term::Term;

/// Each factor below this leaves a product that fits.
const SAFE_FACTOR: i64 = 1 << 29;
/// A larger expression is left to the native, since each of its operations is a test.
const LARGEST_EXPRESSION: u32 = 64;

/// Guard goals that hold only if KL1's arithmetic gives what Prolog's does.
#[derive(Default)]
pub struct Guards {
    pub goals: Vec<String>,
    temporaries: usize,
}

impl Guards {
    /// A variable or a numeral for the value of `expression`, unless it is no integer expression.
    pub fn evaluate(&mut self, expression: &Term) -> Option<String> {
        let (name, arguments) = match expression {
            Term::Integer(value) => return Some(format!("({value})")),
            Term::Var(variable) => {
                self.goals.push(format!("integer(V{variable})"));
                return Some(format!("V{variable}"));
            }
            _ => expression.form().filter(|_| expression.size() <= LARGEST_EXPRESSION)?,
        };
        let operands: Vec<String> =
            arguments.iter().map(|argument| self.evaluate(argument)).collect::<Option<_>>()?;
        self.temporaries += 1;
        let result = format!("R{}", self.temporaries);
        let within =
            |operand: &str, most: i64| format!("{operand} =< {most}, {operand} >= -{most}");
        let (condition, value) = match (name, arguments, &operands[..]) {
            ("+", [_], [only]) => return Some(only.clone()),
            ("-", [_], [only]) => (format!("{only} > {MIN_INTEGER}"), format!("0 - {only}")),
            ("abs", [_], [only]) => (format!("{only} > {MIN_INTEGER}"), format!("abs({only})")),
            ("\\", [_], [only]) => ("true".into(), format!("\\({only})")),
            ("+" | "-", &[_, Term::Integer(amount)], [left, right]) if amount != MIN_INTEGER => {
                let condition = match if name == "+" { amount } else { -amount } {
                    up @ 0.. => format!("{left} =< {}", MAX_INTEGER - up),
                    down => format!("{left} >= {}", MIN_INTEGER - down),
                };
                (condition, format!("{left} {name} {right}"))
            }
            ("+", _, [left, right]) => (
                format!("({left} xor {result}) /\\ ({right} xor {result}) >= 0"),
                format!("{left} + {right}"),
            ),
            ("-", _, [left, right]) => (
                format!("({left} xor {right}) /\\ ({left} xor {result}) >= 0"),
                format!("{left} - {right}"),
            ),
            ("*", &[_, Term::Integer(factor)], [other, constant])
            | ("*", &[Term::Integer(factor), _], [constant, other]) => {
                (within(other, MAX_INTEGER / factor.abs().max(1)), format!("{other} * {constant}"))
            }
            ("*", _, [left, right]) => (
                format!("(({left} + {SAFE_FACTOR}) \\/ ({right} + {SAFE_FACTOR})) >> 30 =:= 0"),
                format!("{left} * {right}"),
            ),
            ("//", _, [left, right]) => (format!("{right} > 0"), format!("{left} / {right}")),
            ("rem", _, [left, right]) => (format!("{right} > 0"), format!("{left} mod {right}")),
            ("mod", _, [left, right]) => {
                (format!("{right} > 0, {left} >= 0"), format!("{left} mod {right}"))
            }
            ("div", _, [left, right]) => {
                (format!("{right} > 0, {left} >= 0"), format!("{left} / {right}"))
            }
            (">>", _, [left, right]) => (format!("{right} >= 0"), format!("{left} >> {right}")),
            ("<<", _, [left, right]) => (
                format!("{right} >= 0, {right} < 59, {result} >> {right} =:= {left}"),
                format!("{left} << {right}"),
            ),
            ("/\\" | "\\/" | "xor", _, [left, right]) => {
                ("true".into(), format!("{left} {name} {right}"))
            }
            ("min" | "max", _, [left, right]) => {
                ("true".into(), format!("{name}({left}, {right})"))
            }
            _ => return None,
        };
        let mut goals = [condition.clone(), format!("{result} := {value}")];
        // A divisor is tested before it is used, and a result once it is there.
        if condition.contains(&result) {
            goals.reverse();
        }
        if matches!((name, arguments), ("//" | "rem" | "mod" | "div", [_, Term::Integer(..=0)])) {
            return None;
        }
        self.goals.extend(goals.into_iter().filter(|goal| goal != "true"));
        Some(result)
    }

    /// As [`Self::evaluate`], for the case that every variable is a float. The result is finite if the guards hold.
    pub fn evaluate_float(&mut self, expression: &Term) -> Option<String> {
        let value = self.float(expression).filter(|_| expression.size() <= LARGEST_EXPRESSION)?;
        Some(if let Term::Compound(_) = expression { self.finite(&value) } else { value })
    }

    fn finite(&mut self, value: &str) -> String {
        self.temporaries += 1;
        let result = format!("R{}", self.temporaries);
        self.goals.push(format!("{result} $:= {value}, abs({result}) $< 1.0e308"));
        result
    }

    /// What is not finite stays so in each of these operations, except as a divisor.
    fn float(&mut self, expression: &Term) -> Option<String> {
        let is_integer = |term: &Term| matches!(term, Term::Integer(_));
        Some(match (expression, expression.form()) {
            (Term::Var(variable), _) => {
                self.goals.push(format!("float(V{variable})"));
                format!("V{variable}")
            }
            (&Term::Integer(value), _) if value.abs() < 1 << f64::MANTISSA_DIGITS => {
                format!("({value}.0)")
            }
            (Term::Float(value), _) => format!("({value:.16e})"),
            (_, Some((name @ ("sqrt" | "sin" | "cos"), [only]))) => {
                format!("{name}({})", self.float(only)?)
            }
            (_, Some((_, arguments))) if arguments.iter().all(is_integer) => return None,
            (_, Some(("abs", [only]))) => format!("abs({})", self.float(only)?),
            (_, Some(("-", [only]))) => format!("({} * (-1.0))", self.float(only)?),
            (_, Some(("/", [left, right]))) => {
                format!("({} / {})", self.float(left)?, self.evaluate_float(right)?)
            }
            (_, Some((name @ ("+" | "-" | "*"), [left, right]))) => {
                format!("({} {name} {})", self.float(left)?, self.float(right)?)
            }
            _ => return None,
        })
    }
}
