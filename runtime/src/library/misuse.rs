//! The words for a misuse of the library, and the natives by which its KL1 code reports one.
//!
//! A `Site` argument is what `site/1` gives: the head of the instance, for the goals of a shared
//! module, which have no place in the program of their own. `program::instance` has the terms.

use super::arguments::{expected, type_error};
use super::call::{Builtin, Call, Done, Stop, builtin};
use crate::program::Intrinsic;
use crate::program::ProcedureRef;
use crate::term::{Extent, Owned, Printer, Term, View};

pub(super) const NATIVES: &[Builtin] = &[
    builtin("$system", "site", "-", |call, arguments| {
        let procedure = call.procedure();
        arguments[0] = Term::predicate(procedure.head().unwrap_or(procedure).number).into();
        Ok(())
    }),
    builtin("$system", "reply", "?+?", reply).consuming().known_as(Intrinsic::Reply).showing(1),
    builtin("$system", "reply_built", "?++", reply_built)
        .consuming()
        .known_as(Intrinsic::Reply)
        .showing(1),
    // expected(Found, What), and expected(Subject, Site, Found, What).
    builtin("$system", "expected", "?+", |call, arguments| refuse(call, arguments)).showing(1),
    builtin("$system", "expected", "?+?+", |call, arguments| refuse(call, &arguments[2..]))
        .showing(1),
];

/// The name and the arity of a message.
pub(super) type Form = (&'static str, usize);

/// Says that `name/arity` is none of the messages that `server` has, and which is meant.
pub(super) fn unknown_message(name: &[u8], arity: usize, server: &str, known: &[Form]) -> String {
    const LONGEST_COMPARED: usize = 40;
    let name = String::from_utf8_lossy(&name[..name.len().min(LONGEST_COMPARED)]);
    let distance = |(other, _): Form| match strsim::osa_distance(&name, other) {
        // A name that is cut short is as near as one with a slip in it.
        2.. if name.len() > 2 && other.starts_with(&*name) => 1,
        distance => distance,
    };
    let written = |&(name, arity): &Form| format!("{name}/{arity}");
    let nearest = known.iter().min_by_key(|&&form| (distance(form), form.1.abs_diff(arity)));
    let hint = match nearest.filter(|&&form| distance(form) <= name.len().div_ceil(3).min(3)) {
        _ if name == "write" && known.contains(&("putt", 1)) => {
            "putt/1 writes a term, and format/2 any text".into()
        }
        Some(nearest) => format!("did you mean {}?", written(nearest)),
        None => format!("it takes {}", known.iter().map(written).collect::<Vec<_>>().join(", ")),
    };
    format!("{}/{arity} is not a message of {server}; {hint}", name.escape_debug())
}

impl<'c> Call<'c> {
    /// The term in a line or so.
    pub(super) fn brief(&self, term: Term<'c>) -> String {
        Printer::new(self.program()).brief(term)
    }

    /// The error for a term that is not `what`.
    #[cold]
    pub(super) fn mismatch(&self, what: &str, found: impl Into<Term<'c>>) -> Stop {
        expected(&format!("{what}, and found {}", self.brief(found.into())))
    }

    /// The error for a stream that goes on with `tail`, which is no list.
    pub(super) fn improper_stream(&self, tail: Term<'c>) -> Stop {
        type_error(format!("a stream must be a list of messages, and {} is not", self.brief(tail)))
    }

    #[inline]
    pub(super) fn site_of(&self, site: &Owned<'c>) -> Done<ProcedureRef> {
        match site.share().view() {
            View::Predicate(number) => Ok(self.program().procedure(number)),
            _ => Err(self.mismatch("a site", site)),
        }
    }

    /// Unifies `result` with the `answer` of a refusal. A program that has taken success for granted
    /// gets the `cause` in the report of its failed unification.
    pub(super) fn answer_refusal(
        &mut self,
        result: Term<'c>,
        answer: Term<'c>,
        cause: impl FnOnce(&Self) -> String,
    ) {
        if result.is_unbound() || result.follow().is(answer) {
            return self.unify(result, answer);
        }
        let cause = cause(self);
        self.fail_unification(result, answer, &cause);
    }
}

fn refuse<'c>(call: &mut Call<'c>, arguments: &[Owned<'c>]) -> Done {
    let what = call.bytes_of(&arguments[1])?;
    Err(call.mismatch(&String::from_utf8_lossy(&what), &arguments[0]))
}

/// `reply(Output, Site, Value)` unifies an output of a message, and a failure is the site's.
#[inline]
fn reply<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let site = call.site_of(&arguments[1])?;
    call.unify_at(site, arguments[0].take(), arguments[2].take());
    Ok(())
}

/// [`reply`] for a value that inner goals build. None of them may get to bind the program's pattern.
fn reply_built<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    if !arguments[0].is_unbound() {
        call.complete(arguments[2].share(), Extent::Spine)?;
    }
    reply(call, arguments)
}
