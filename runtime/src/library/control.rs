//! Modules and predicates as data, and the stream merger.

use kl1b::MAX_ARITY;

use super::arguments::expected;
use super::call::{Builtin, Call, Done, builtin};
use crate::program::{Intrinsic, ProcedureRef};
use crate::term::{Owned, Term, View};

pub(super) const NATIVES: &[Builtin] = &[
    builtin("generic", "apply", "++", apply).consuming().known_as(Intrinsic::Apply),
    builtin("builtin", "apply", "++", apply).consuming().known_as(Intrinsic::Apply),
    builtin("generic", "new_merge", "??", new_merger).consuming(),
    builtin("builtin", "merge", "??", new_merger).consuming(),
    builtin("generic", "generic", "?+", call_method),
    builtin("generic", "new_module", "-+", |call, arguments| {
        let name = call.atom_of(&arguments[1])?;
        arguments[0] =
            if call.program().has_module(name) { Term::module(name) } else { Term::atom(name) }
                .into();
        Ok(())
    }),
    builtin("generic", "new_predicate", "-+++", new_predicate),
    builtin("generic", "name", "+-", |call, arguments| {
        arguments[1] = Term::atom(match arguments[0].share().view() {
            View::Module(name) => name,
            View::Predicate(number) => {
                call.program().atoms.intern(call.program().procedure(number).name.name.as_bytes())
            }
            _ => return Err(expected("a module or a predicate object")),
        })
        .into();
        Ok(())
    }),
    builtin("generic", "module", "+-", |call, arguments| {
        arguments[1] = Term::module(
            call.program()
                .atoms
                .intern(procedure_of(call, arguments[0].share())?.name.module.as_bytes()),
        )
        .into();
        Ok(())
    }),
    builtin("generic", "arity", "+-", |call, arguments| {
        arguments[1] = Term::integer(procedure_of(call, arguments[0].share())?.arity as i64).into();
        Ok(())
    }),
];

pub(super) static APPLY: Builtin =
    builtin("generic", "apply", "++", apply).consuming().known_as(Intrinsic::Apply);

#[inline]
fn procedure_of(call: &Call, term: Term) -> Done<ProcedureRef> {
    match term.view() {
        View::Predicate(number) => Ok(call.program().procedure(number)),
        _ => Err(expected("a predicate object")),
    }
}

fn new_merger<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    call.start_merger(arguments[0].take(), arguments[1].take());
    Ok(())
}

fn new_predicate<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let (View::Module(module) | View::Atom(module)) = arguments[1].share().view() else {
        return Err(expected("a module object"));
    };
    let (name, arity) =
        (call.atom_of(&arguments[2])?, call.index_of(&arguments[3], MAX_ARITY as usize)?);
    arguments[0] = Term::predicate(call.procedure_named(module, name, arity)?.number).into();
    Ok(())
}

fn apply<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let procedure = procedure_of(call, arguments[0].share())?;
    call.spawn_with_vector(procedure, &mut arguments[1])
}

/// `generic:generic(Object, Method(Argument, ...))`.
fn call_method<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let ((mut method, rest), atoms) = (call.form_of(&arguments[1])?, &call.program().atoms);
    let mut parts = vec![Owned::from(arguments[0].share())];
    if atoms.name(method) == b"call" {
        method = atoms.intern(b"apply");
        parts.push(call.vector(&rest[..]));
    } else {
        parts.extend(rest.into_iter().map(Owned::from));
    }
    call.spawn(call.procedure_named(atoms.intern(b"generic"), method, parts.len())?, parts)
}
