//! Expands the macros of a clause and resolves its goals.

mod argument;
mod body;
mod conditional;
mod guard;
mod pairs;
mod pitfalls;

use kl1_syntax::Span;
use kl1b::Name;

use self::argument::Hoisted;
pub use self::argument::is_macro_name;
use self::conditional::Conditional;
use self::pairs::Pairs;
pub use self::pairs::{Attached, Suffix};
use crate::clause::{Clause, Definition, Goal};
use crate::collections::ShortVec;
use crate::diagnostic::Report;
use crate::generate::Auxiliaries;
use crate::outline::SourceClause;
use crate::scope::Scope;
use crate::term::{Term, Terms, Variable};

pub struct Expander<'a, 'scope, 'names> {
    terms: &'a mut Terms,
    scope: &'a mut Scope<'scope>,
    auxiliaries: &'a mut Auxiliaries<'names>,
    report: &'a mut Report,
    module: &'a Name,
    pairs: Pairs,
    /// The name of each pair of the head, and the argument that it ends in.
    head_pairs: ShortVec<(Variable, Term)>,
    /// The computations lifted out of the arguments expanded so far, which must precede their goal.
    hoisted: Vec<Hoisted>,
    /// The clause or the branch that goals are added to.
    clause: Clause,
    /// The conditionals that enclose `clause`, outermost first.
    open: Vec<Conditional>,
    /// The predicates of the conditionals that have ended, in the order of their ends.
    closed: Vec<Definition>,
}

impl<'a, 'scope, 'names> Expander<'a, 'scope, 'names> {
    /// The expansion of `source`. The predicates of its conditionals go to `auxiliaries`.
    pub fn expand(
        terms: &'a mut Terms,
        scope: &'a mut Scope<'scope>,
        auxiliaries: &'a mut Auxiliaries<'names>,
        report: &'a mut Report,
        module: &'a Name,
        source: &SourceClause,
    ) -> Clause {
        let span = source.head.span;
        let mut expander = Self {
            terms,
            scope,
            auxiliaries,
            report,
            module,
            pairs: Pairs::default(),
            head_pairs: ShortVec::new(),
            hoisted: Vec::new(),
            clause: Clause::new(span, source.separator),
            open: Vec::new(),
            closed: Vec::new(),
        };
        expander.clause.head = expander.core_arguments(&source.head, Part::Guard);
        for &suffix in &source.head.suffixes {
            match suffix {
                Suffix::Single(term) => {
                    let argument = expander.argument(term, Part::Guard);
                    expander.clause.head.push(argument);
                }
                Suffix::Pair(name, span) => {
                    let (first, second) =
                        (expander.current(name, span), expander.terms.fresh(span));
                    expander.clause.head.extend([first, second]);
                    expander.head_pairs.push((name, second));
                }
            }
        }
        expander.guard(source.guard);
        expander.body(source.body);
        for (name, second) in std::mem::take(&mut expander.head_pairs) {
            let last = expander.current(name, span);
            expander.clause.body.push(Goal::unify(second, last, span));
        }
        expander.finish_conditionals()
    }

    /// Reports a goal that is not an atom or a functor structure.
    fn not_callable(&mut self, goal: Term) {
        let span = self.terms.span(goal);
        if self.terms.variable(goal).is_some() {
            let error = self.report.error(span, "a variable cannot be a goal");
            error.help("call a predicate object with `generic:call(Predicate, Arguments...)`");
        } else {
            self.report.error(span, "a goal must be an atom or a functor structure");
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Part {
    /// The head or the guard.
    Guard,
    Body,
}

pub fn refuse_inline(report: &mut Report, span: Span) {
    let error = report.error(span, "inline C is not supported");
    error.help("write this in Rust, as a foreign predicate of the embedding API");
}
