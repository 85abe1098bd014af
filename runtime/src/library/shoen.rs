//! The predicates of `shoen`: executing a goal under one, serving its control stream, and calling a
//! term as a goal.

use kl1b::PredicateName;

use super::arguments::{expected, own_number, type_error};
use super::call::{Builtin, Call, Done, Stop, builtin};
use super::control::APPLY;
use super::misuse::{Form, unknown_message};
use crate::abi::{Atom, ShoenId};
use crate::goals::FaultKind;
use crate::program::ProcedureRef;
use crate::shoen::{Command, Identity};
use crate::term::{Owned, Term, View};

pub(super) const NATIVES: &[Builtin] = &[
    builtin("shoen", "execute", "???+++", execute),
    builtin("builtin", "execute", "???+++", execute),
    builtin("shoen", "execute", "+++????", execute_code),
    builtin("builtin", "execute", "+++????", execute_code),
    builtin("shoen", "call", "???", metacall),
    builtin("builtin", "call", "???", metacall),
    builtin("shoen", "raise", "?", |_, _| Err(Stop::Raise(FaultKind::Raised.bit()))),
    builtin("shoen", "raise", "?+", |call, arguments| {
        Err(Stop::Raise(call.integer_of(&arguments[1])?))
    }),
];

/// Serves a control stream. It belongs to no shōen, so that it runs whatever becomes of them. The arguments are the messages,
/// the variable for the final statistics, the shōen's place and serial, whether it is outermost, and
/// whether the first message has its [`WATCH`].
static CONTROL: Builtin = builtin("shoen", "control", "??????", control).collectable();

/// Waits until the first message of a control stream is complete. It belongs to the shōen's creator,
/// so a message that never is complete is a deadlock there.
static WATCH: Builtin = builtin("shoen", "control", "?", watch);

const COMMANDS: &[Form] = &[
    ("start", 0),
    ("stop", 0),
    ("abort", 0),
    ("set_resource", 1),
    ("add_resource", 1),
    ("statistics", 1),
];

/// Calls a term once it is bound. The arguments are the term and the module that it is in.
pub(crate) static CALL: Builtin = builtin("shoen", "goal", "+?", call_term).showing(1);

/// The module of the clause that has called the running native.
fn calling_module<'c>(call: &Call<'c>) -> Term<'c> {
    call.atom_named(call.procedure().calling_module().as_bytes())
}

/// The first arguments, which may then be used freely.
fn shared<'c, const N: usize>(arguments: &[Owned<'c>]) -> [Term<'c>; N] {
    std::array::from_fn(|index| arguments[index].share())
}

/// `execute(Goal, Control, Report, Min, Max, Mask)`.
fn execute<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let [goal, control, report, min, max, mask] = shared(arguments);
    create(call, (&CALL, [goal, calling_module(call)]), [control, report], [min, max, mask])
}

/// `execute(Min, Max, Mask, Code, Arguments, Control, Report)`.
fn execute_code<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let [min, max, mask, code, vector, control, report] = shared(arguments);
    create(call, (&APPLY, [code, vector]), [control, report], [min, max, mask])
}

fn metacall<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let [goal, control, result] = shared(arguments);
    let module = calling_module(call);
    let goal = call.compound(":", [module, goal]);
    call.spawn(library_procedure(call, "call", 3)?, [goal, control.into(), result.into()])
}

fn library_procedure(call: &Call, name: &str, arity: u32) -> Done<ProcedureRef> {
    let name = PredicateName::new("$shoen", name, arity);
    call.program().resolve(&name).ok_or_else(|| type_error("the library cannot be loaded"))
}

fn create<'c>(
    call: &mut Call<'c>,
    (native, arguments): (&'static Builtin, [Term<'c>; 2]),
    [mut messages, report]: [Term<'c>; 2],
    [min, max, mask]: [Term<'c>; 3],
) -> Done {
    let (min, max, mask) = (call.integer_of(min)?, call.integer_of(max)?, call.integer_of(mask)?);
    if min > max {
        return Err(expected("a lowest priority that is not above the highest"));
    }
    let shoen = call.create_shoen((min, max), mask, report)?;
    // The messages that are there already take effect before the goal runs.
    if let Err(stop) = serve(call, &mut messages, shoen.ended, shoen.identity) {
        let is_watched = awaits_message(&stop, messages);
        if is_watched {
            call.start(&WATCH, [messages]);
        }
        let [is_outermost, is_watched] = [shoen.is_outermost, is_watched].map(flag);
        let [place, serial] =
            [shoen.identity.place.0.into(), shoen.identity.serial].map(Term::integer);
        call.spawn_outside_shoens(
            &CONTROL,
            [messages, shoen.ended, place, serial, is_outermost, is_watched],
        );
    }
    call.start_shoen(shoen, native, arguments);
    Ok(())
}

fn flag<'c>(is_set: bool) -> Term<'c> {
    Term::integer(is_set.into())
}

/// Whether [`serve`] has stopped within the first of `messages`.
fn awaits_message(stop: &Stop, messages: Term) -> bool {
    matches!(stop, Stop::Wait) && !messages.is_unbound()
}

fn watch<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    if let View::List(message, _) = arguments[0].share().view()
        && let View::Functor(name, mut fields) = call.bound(message)?.view()
        && matches!(call.program().atoms.name(name), b"set_resource" | b"add_resource")
        && let (Some(amount), None) = (fields.next(), fields.next())
    {
        call.bound(amount)?;
    }
    Ok(())
}

fn control<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let [before, ended, place, serial, is_outermost, was_watched] = shared(arguments);
    let mut messages = before;
    let shoen = Identity { place: ShoenId(own_number(place) as u32), serial: own_number(serial) };
    let result = serve(call, &mut messages, ended, shoen);
    let is_watched = result.as_ref().is_err_and(|stop| awaits_message(stop, messages));
    if is_watched && !(was_watched.is(flag(true)) && messages.follow().is(before.follow())) {
        match is_outermost.is(flag(true)) {
            true => call.start(&WATCH, [messages]),
            false => call.spawn_in_creator(shoen, &WATCH, [messages]),
        }
    }
    (arguments[0], arguments[5]) = (messages.into(), flag(is_watched).into());
    let Err(Stop::Error(kind, detail)) = result else { return result };
    // A bad message is an exception where the shōen was created.
    let term = call.compound("control", [messages]);
    call.raise_in_creator(shoen, term, kind, &detail);
    Ok(())
}

/// Obeys the messages that are there, and leaves the rest of the stream in its place.
fn serve<'c>(
    call: &mut Call<'c>,
    messages: &mut Term<'c>,
    ended: Term<'c>,
    shoen: Identity,
) -> Done {
    const BATCH: usize = 1024;
    for _ in 0..BATCH {
        *messages = call.bound(*messages)?;
        let (message, rest) = match messages.view() {
            View::List(message, rest) => (message, rest),
            View::Atom(Atom::NIL) => return Ok(()),
            _ => return Err(call.improper_stream(*messages)),
        };
        obey(call, message, ended, shoen)?;
        *messages = rest;
    }
    Err(Stop::Again)
}

fn obey<'c>(call: &mut Call<'c>, message: Term<'c>, ended: Term<'c>, shoen: Identity) -> Done {
    let (name, arguments) = call.form_of(message)?;
    let command = match (call.program().atoms.name(name), &arguments[..]) {
        (b"start", []) => Command::Start,
        (b"stop", []) => Command::Stop,
        (b"abort", []) => Command::Abort,
        (b"set_resource", &[amount]) => {
            match call.bound(amount)?.is(call.atom_named("unlimited")) {
                true => Command::SetResource(None),
                false => Command::SetResource(Some(call.integer_of(amount)?)),
            }
        }
        (b"add_resource", &[amount]) => Command::AddResource(call.integer_of(amount)?),
        (b"statistics", &[result]) => {
            let figures = call.shoen_statistics(shoen).unwrap_or(ended.into());
            call.unify(result, figures);
            return Ok(());
        }
        (name, _) => {
            let detail = unknown_message(name, arguments.len(), "a control stream", COMMANDS);
            return Err(type_error(detail));
        }
    };
    call.command_shoen(shoen, command);
    Ok(())
}

fn call_term<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let [goal, module] = shared(arguments);
    let ((name, parts), atoms) = (call.form_of(goal)?, &call.program().atoms);
    match (atoms.name(name), &parts[..]) {
        (b"true", []) => Ok(()),
        (b"=", &[left, right]) => {
            call.unify(left, right);
            Ok(())
        }
        (b":", &[module, goal]) => {
            let module = Term::atom(call.atom_of(module)?);
            call.spawn(call.procedure(), [goal, module])
        }
        (b",", &[first, second]) => [second, first]
            .into_iter()
            .try_for_each(|goal| call.spawn(call.procedure(), [goal, module])),
        (b":=", &[result, expression]) => {
            call.spawn(library_procedure(call, "evaluate", 2)?, [expression, result])
        }
        (_, parts) => {
            let module = call.atom_of(module)?;
            let builtin = || call.procedure_named(atoms.intern(b"builtin"), name, parts.len());
            let procedure = call
                .procedure_named(module, name, parts.len())
                .or_else(|undefined| builtin().map_err(|_| undefined))?;
            call.spawn(procedure, parts)
        }
    }
}
