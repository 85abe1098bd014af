//! Warnings of goals that compile, as they do in KLIC, but do not mean what they seem to.

use kl1b::Type;

use super::Expander;
use crate::expression::{self, Number, Step};
use crate::remedy;
use crate::term::Term;

impl Expander<'_, '_, '_> {
    pub(super) fn check_guard_goal(&mut self, goal: Term) {
        match self.terms.form(goal) {
            Some((b"<=", &[pair, operand])) => self.check_arrow(goal, pair, operand, ["<=", "=<"]),
            Some((b"=>", &[operand, pair])) => self.check_arrow(goal, pair, operand, ["=>", ">="]),
            Some((b"\\=" | b"diff", &[left, right])) => self.check_difference(goal, [left, right]),
            _ => {}
        }
    }

    /// Warns of a macro on a pair that looks like a comparison: the head has no such pair, and the
    /// operand may be a number that is already known.
    fn check_arrow(&mut self, goal: Term, pair: Term, operand: Term, [arrow, meant]: [&str; 2]) {
        let span = self.terms.span(goal);
        let Some(name) = self.terms.variable(pair) else { return };
        let may_be_number = match self.terms.variable(operand) {
            Some(variable) => self.terms.first_occurrence(variable).start < span.start,
            None => {
                let steps = expression::steps(self.terms, operand, Number::Integer);
                self.terms.ty(operand) == Some(Type::Float)
                    || !matches!(steps[..], [Step::Leaf(..)])
            }
        };
        if may_be_number && self.head_pairs.iter().all(|&(each, _)| each != name) {
            let message =
                format!("`{arrow}` is no comparison: it works on a list in an argument pair");
            let is_float = self.terms.ty(operand) == Some(Type::Float);
            let prefix = if is_float { "$" } else { "" };
            self.report.warning(span, message).help(format!("to compare, write `{prefix}{meant}`"));
        }
    }

    /// Warns of `\=` on a type whose terms all have the same principal functor.
    fn check_difference(&mut self, goal: Term, sides: [Term; 2]) {
        let kinds = sides.into_iter().find_map(|side| match self.terms.ty(side)? {
            Type::String => Some("strings"),
            Type::Float => Some("floats"),
            Type::Vector => Some("vectors"),
            _ => None,
        });
        let Some(kinds) = kinds else { return };
        let message =
            format!("`\\=` never succeeds on two {kinds}: it compares only principal functors");
        self.report.warning(self.terms.span(goal), message).help(match kinds {
            "floats" => "write `$=\\=`",
            _ => "write `compare(X, Y, R), R =\\= 0`, or test `X = Y` in a clause before `otherwise.`",
        });
    }

    /// Warns of each operand that can be no number. The goal fails if it runs.
    pub(super) fn check_expression(&mut self, expression: Term, number: Number) {
        let steps = expression::steps(self.terms, expression, number);
        for (leaf, number) in expression::leaves(&steps) {
            let Some(ty) = self.terms.ty(leaf).filter(|&ty| ty != number.ty()) else { continue };
            let (kind, conversion) = match number {
                Number::Integer => ("an integer", "int"),
                Number::Float => ("a floating-point", "float"),
            };
            let (mut message, mut help) = (
                format!("this is not {kind} expression"),
                "the goal fails whenever it runs".into(),
            );
            match (ty, self.terms.name(leaf)) {
                (Type::Integer | Type::Float, _) => {
                    help = format!("numbers are converted only by `{conversion}(...)`");
                }
                (Type::Functor, Some(name)) => {
                    let arity = self.terms.elements(leaf).len() as u32;
                    message = format!("`{name}/{arity}` is not {kind} function, so the goal fails");
                    help = remedy::function(name, arity, number);
                }
                _ => {}
            }
            self.report.warning(self.terms.span(leaf), message).help(help);
        }
    }
}
