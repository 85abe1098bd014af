//! The macros inside terms: `~(E)`, `$~(E)`, the constants written with `#`, and quotation.

use kl1b::arithmetic::MAX_INTEGER;
use kl1b::{LiteralNode, MAX_ARITY, PredicateName};

use super::{Attached, Expander, Part};
use crate::collections::ShortVec;
use crate::expression::{self, Number};
use crate::term::Term;

/// A computation that was lifted out of an argument. Its `result` variable takes its place there.
pub enum Hoisted {
    Evaluate { number: Number, result: Term, expression: Term },
    Module { result: Term, name: Term },
}

/// Whether a functor of this name may be a macro. [`Expander::enter`] says what each one means.
pub fn is_macro_name(name: &[u8]) -> bool {
    matches!(name, b"~" | b"$~" | b"`" | b"``" | b"#")
}

enum Visit {
    Enter { term: Term, quoted: bool },
    Rebuild(Term),
    Evaluate(Number, Term),
}

impl Expander<'_, '_, '_> {
    /// The expanded arguments of the core of `goal`, with room for those of its suffixes.
    pub(super) fn core_arguments(&mut self, goal: &Attached, part: Part) -> Vec<Term> {
        let mut arguments = Vec::with_capacity(goal.arity(self.terms) as usize);
        arguments.extend_from_slice(self.terms.elements(goal.core));
        arguments.iter_mut().for_each(|term| *term = self.argument(*term, part));
        arguments
    }

    /// `root` without macros, each pair name replaced by its current variable. The parts that have
    /// neither are shared, not copied.
    pub(super) fn argument(&mut self, root: Term, part: Part) -> Term {
        if let Some(expanded) = self.without_descending(root) {
            return expanded;
        }
        let (mut pending, mut expanded) = (ShortVec::new(), ShortVec::new());
        pending.push(Visit::Enter { term: root, quoted: false });
        while let Some(visit) = pending.pop() {
            match visit {
                Visit::Enter { term, quoted } => {
                    if let Some(term) = self.enter(term, quoted, part, &mut pending) {
                        expanded.push(term);
                    }
                }
                Visit::Rebuild(term) => {
                    self.terms.rebuild(term, &mut expanded, self.terms.span(term))
                }
                Visit::Evaluate(number, term) => {
                    if let Some(expression) = expanded.pop() {
                        expanded.push(self.hoist(number, expression, term));
                    }
                }
            }
        }
        expanded[0]
    }

    /// The expansion of `term` if it is a variable, or if nothing in it can change.
    #[inline]
    fn without_descending(&mut self, term: Term) -> Option<Term> {
        if let Some(name) = self.terms.variable(term) {
            let advanced = self.pairs.get(&name);
            return Some(
                advanced.map_or(term, |&now| self.terms.occurrence(now, self.terms.span(term))),
            );
        }
        let may_have_pair = !self.pairs.is_empty() && !self.terms.is_ground(term);
        (!may_have_pair && !self.terms.may_have_macro(term)).then_some(term)
    }

    /// Gives the expansion of `term` if it is immediate. Otherwise pushes the visits that will make
    /// it.
    fn enter(
        &mut self,
        term: Term,
        quoted: bool,
        part: Part,
        pending: &mut ShortVec<Visit>,
    ) -> Option<Term> {
        if let Some(expanded) = self.without_descending(term) {
            return Some(expanded);
        }
        let enter = |term| Visit::Enter { term, quoted };
        match self.terms.form(term).filter(|_| !quoted) {
            Some((b"~", &[inner])) => {
                pending.extend([Visit::Evaluate(Number::Integer, term), enter(inner)]);
            }
            Some((b"$~", &[inner])) => {
                pending.extend([Visit::Evaluate(Number::Float, term), enter(inner)]);
            }
            Some((b"`", &[inner])) => pending.push(enter(inner)),
            Some((b"``", &[inner])) => pending.push(Visit::Enter { term: inner, quoted: true }),
            form => {
                if let Some((b"#", _)) = form
                    && let Some(constant) = self.sharp(term, part)
                {
                    return Some(constant);
                }
                pending.push(Visit::Rebuild(term));
                pending.extend(self.terms.elements(term).iter().rev().copied().map(enter));
            }
        }
        None
    }

    /// The term that replaces the macro `term`: the value of `expression` if that is a constant,
    /// and otherwise a variable that a hoisted evaluation defines.
    pub(super) fn hoist(&mut self, number: Number, expression: Term, term: Term) -> Term {
        let span = self.terms.span(term);
        if self.terms.is_ground(expression)
            && let [expression::Step::Constant(value)] =
                expression::steps(self.terms, expression, number)[..]
        {
            return self.terms.integer(value, span);
        }
        let result = self.terms.fresh(span);
        self.hoisted.push(Hoisted::Evaluate { number, result, expression });
        result
    }

    /// The meaning of `#X` or `X#Y`, unless it is an ordinary structure.
    fn sharp(&mut self, term: Term, part: Part) -> Option<Term> {
        let span = self.terms.span(term);
        let (prefix, operand) = match *self.terms.elements(term) {
            [operand] => (None, operand),
            [prefix, operand] => (Some(prefix), operand),
            _ => return None,
        };
        let keyword = match prefix {
            Some(prefix) => self.terms.atom(prefix).map(|name| name.as_bytes()),
            None => Some(&b"c"[..]),
        };
        let value = match (keyword, self.terms.principal(operand)?) {
            (Some(b"c"), LiteralNode::String(text)) if text.len() == 1 => i64::from(text[0]),
            (_, LiteralNode::Cons) if prefix.is_none() => match *self.terms.elements(operand) {
                [code, end] if self.terms.arguments(end, "[]") == Some([]) => {
                    self.terms.as_integer(code)?
                }
                _ => return None,
            },
            (Some(b"key"), LiteralNode::Atom(key)) if key.as_bytes() == b"lf" => 10,
            (Some(b"key"), LiteralNode::Atom(key)) if key.as_bytes() == b"cr" => 13,
            (Some(b"string"), LiteralNode::String(_)) => return Some(self.argument(operand, part)),
            (Some(b"module"), LiteralNode::Atom(_)) if part == Part::Body => {
                let result = self.terms.fresh(span);
                self.hoisted.push(Hoisted::Module { result, name: operand });
                return Some(result);
            }
            (Some(b"predicate"), _) => {
                let name = self.predicate_name(operand)?;
                self.scope.check(&name, None, span, self.report);
                return Some(self.terms.predicate(name, span));
            }
            (None, LiteralNode::String(digits)) => {
                let base = self.terms.as_integer(prefix?)?;
                based(base, &digits).unwrap_or_else(|message| {
                    self.report.error(span, message);
                    0
                })
            }
            _ => return None,
        };
        Some(self.terms.integer(value, span))
    }

    fn predicate_name(&self, term: Term) -> Option<PredicateName> {
        let [module, signature] = self.terms.arguments(term, ":")?;
        let [name, arity] = self.terms.arguments(signature, "/")?;
        let arity = u32::try_from(self.terms.as_integer(arity)?).ok()?;
        let (module, name) = (self.terms.atom(module)?, self.terms.atom(name)?);
        (arity <= MAX_ARITY).then(|| PredicateName::new(module.clone(), name.clone(), arity))
    }
}

/// The value of `Base#"digits"`. The reader joins a minus sign to the base.
fn based(base: i64, digits: &[u8]) -> Result<i64, String> {
    let radix = base.unsigned_abs();
    if !(1..=36).contains(&radix) {
        return Err("a base must be from 1 to 36".into());
    }
    let mut magnitude: u64 = 0;
    for &digit in digits {
        let Some(value) = char::from(digit).to_digit(radix.max(2) as u32) else {
            return Err(format!("`{}` is not a digit in base {radix}", digit.escape_ascii()));
        };
        magnitude = magnitude.saturating_mul(radix).saturating_add(u64::from(value));
    }
    // All 60 bits may be written out, as in a mask.
    if magnitude > 2 * MAX_INTEGER as u64 + 1 {
        return Err("this integer does not fit in 60 bits".into());
    }
    Ok(kl1b::arithmetic::wrap(magnitude as i64 * base.signum()))
}
