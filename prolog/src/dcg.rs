//! Grammar rules as clauses.

use crate::term::{CONS, NIL, Term, Var};

/// Translates within one clause, whose next unused variable it has.
pub struct Grammar<'a>(pub &'a mut Var);

impl Grammar<'_> {
    fn variable(&mut self) -> Term {
        *self.0 += 1;
        Term::Var(*self.0 - 1)
    }

    /// The head and the body of the clause for a rule, unless it has a part that is no grammar.
    pub fn rule(&mut self, head: &Term, body: &Term) -> Option<(Term, Term)> {
        let (before, after) = (self.variable(), self.variable());
        if let Some((",", [head, pushback])) = head.form() {
            let middle = self.variable();
            let goals = [self.body(body, &before, &middle)?, self.body(pushback, &after, &middle)?];
            return Some((head.extended(&[before, after])?, Term::new(",", goals)));
        }
        // Terminals at the start go in the head, where they choose among the clauses.
        let (first, rest) = match body.form() {
            Some((",", [first, rest])) => (first, rest.clone()),
            _ => (body, Term::atom(NIL)),
        };
        match terminals(first).filter(|terminals| !terminals.is_empty()) {
            Some(terminals) => {
                let list = Term::list(terminals.into_iter(), before.clone());
                Some((head.extended(&[list, after.clone()])?, self.body(&rest, &before, &after)?))
            }
            None => Some((
                head.extended(&[before.clone(), after.clone()])?,
                self.body(body, &before, &after)?,
            )),
        }
    }

    /// The goal by which `body` leads from the list `before` to the list `after`.
    pub fn body(&mut self, body: &Term, before: &Term, after: &Term) -> Option<Term> {
        let stays =
            |goal: Term| Term::new(",", [goal, Term::new("=", [before.clone(), after.clone()])]);
        if let Some(terminals) = terminals(body) {
            return Some(Term::new(
                "=",
                [before.clone(), Term::list(terminals.into_iter(), after.clone())],
            ));
        } else if let Term::Var(_) = body {
            return Some(Term::new("phrase", [body.clone(), before.clone(), after.clone()]));
        }
        Some(match body.form()? {
            (name @ ("," | "->"), [first, second]) => {
                let middle = self.variable();
                Term::new(
                    name,
                    [self.body(first, before, &middle)?, self.body(second, &middle, after)?],
                )
            }
            (";" | "|", [one, other]) => {
                Term::new(";", [self.body(one, before, after)?, self.body(other, before, after)?])
            }
            ("\\+", [inner]) => {
                let anything = self.variable();
                stays(Term::new("\\+", [self.body(inner, before, &anything)?]))
            }
            ("{}", [goal]) => stays(goal.clone()),
            ("!", []) => stays(body.clone()),
            (CONS, [_, _]) => return None,
            _ => body.extended(&[before.clone(), after.clone()])?,
        })
    }
}

fn terminals(body: &Term) -> Option<Vec<Term>> {
    match body {
        Term::String(text) if text.len() < crate::MAX_DEPTH as usize => {
            Some(text.chars().map(|each| Term::Integer(u32::from(each).into())).collect())
        }
        _ => Some(body.elements()?.into_iter().cloned().collect()),
    }
}
