//! What the pools, which are written in KL1, leave to natives: calling a comparator, and saying why
//! a message cannot be served.

use super::call::{Builtin, Call, Done, Stop, builtin};
use super::misuse::{Form, unknown_message};
use crate::goals::FaultKind;
use crate::term::{Owned, View};

pub(super) const NATIVES: &[Builtin] = &[
    builtin("$system", "call_comparator", "++??-", call_comparator).showing(1),
    builtin("$system", "refuse", "++", refuse).showing(1),
];

const COMMON: &[Form] = &[("empty", 1), ("get_all", 1), ("carbon_copy", 1), ("do", 1)];
const UNKEYED: &[Form] = &[("put", 1), ("get", 1), ("get_if_any", 1)];
const SORTED: &[Form] = &[("get_min_if_any", 1), ("get_max_if_any", 1)];
const KEYED: &[Form] = &[
    ("get", 2),
    ("get_if_any", 2),
    ("empty", 2),
    ("get_all", 2),
    ("carbon_copy", 2),
    ("get_and_put", 3),
    ("get_if_any_and_put", 3),
    ("get_and_put_if_any", 4),
];

/// The messages of the pool with this module's name.
fn messages_of(pool: &str) -> Vec<Form> {
    let (put, others): (&[Form], _) = match pool {
        "keyed_set" | "keyed_sorted_set" => (&[("put", 3)], KEYED),
        "keyed_bag" | "keyed_sorted_bag" => (&[("put", 2)], KEYED),
        _ => (&[], UNKEYED),
    };
    [put, others, COMMON, if pool.contains("sorted") { SORTED } else { &[] }].concat()
}

/// `call_comparator(Comparator, Site, A, B, Swapped)`.
fn call_comparator<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let comparator = match arguments[0].share().view() {
        View::Predicate(number) => Some(call.program().procedure(number)),
        _ => None,
    };
    let comparator = comparator.filter(|procedure| procedure.arity == 5).ok_or_else(|| {
        call.mismatch("a predicate object of arity 5 as the comparator", &arguments[0])
    })?;
    let site = call.site_of(&arguments[1])?;
    let [(low, _), (high, _), (swapped, answer)] = [(); 3].map(|()| call.variable());
    let [first, second] = [2, 3].map(|index| arguments[index].share().into());
    arguments[4] = answer;
    call.spawn_at(site, comparator, [first, second, low, high, swapped])
}

/// `refuse(Stream, Site)` raises the error of a pool that cannot serve the first of `Stream`.
fn refuse<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let (stream, pool) =
        (arguments[0].share(), call.site_of(&arguments[1])?.name.module.to_string());
    let server = format!("a {pool}");
    let error = |kind, detail: String| Err(Stop::error(kind, detail));
    let message = match stream.view() {
        View::List(message, _) => call.bound(message)?,
        _ => return Err(call.improper_stream(stream)),
    };
    let Ok((name, parts)) = call.form_of(message) else {
        return error(
            FaultKind::Failure,
            format!("{} is not a message of {server}", call.brief(message)),
        );
    };
    let (name, known) = (call.program().atoms.name(name), messages_of(&pool));
    if !known.iter().any(|&(each, arity)| each.as_bytes() == name && arity == parts.len()) {
        return error(FaultKind::Failure, unknown_message(name, parts.len(), &server, &known));
    }
    // It is a `get` of what is not there. Programs catch these by their kinds, so those stay.
    match (&pool[..], &parts[..]) {
        (_, &[key, _, ..]) => error(
            FaultKind::Unification,
            format!("the key {} is not in the {pool}", call.brief(key)),
        ),
        ("queue" | "stack", _) => error(FaultKind::Failure, format!("the {pool} is empty")),
        _ => error(FaultKind::Unification, format!("the {pool} is empty")),
    }
}
