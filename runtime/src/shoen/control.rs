//! Creating a shōen, its control stream, and calling a term as a goal.

use kl1b::PredicateName;

use super::table::{Phase, Shoen};
use crate::abi::word::WORD_BYTES;
use crate::abi::{Environment, MAX_PRIORITY, ShoenId, Word};
use crate::library::{Done, expected, type_error};
use crate::schedule::Batch;
use crate::term::View;
use crate::{Atom, FaultKind, Limit, Native, Outcome, ProcedureRef, Processor, Stop, Store};

pub(crate) const NATIVES: &[Native] = &[
    Native::new("shoen", "execute", "???+++", execute),
    Native::new("builtin", "execute", "???+++", execute),
    Native::new("shoen", "execute", "+++????", execute_code),
    Native::new("builtin", "execute", "+++????", execute_code),
    Native::new("shoen", "call", "???", metacall),
    Native::new("builtin", "call", "???", metacall),
    Native::new("shoen", "raise", "?", |_, arguments| {
        Err(Stop::Raise(arguments[0], FaultKind::Raised.bit()))
    }),
    Native::new("shoen", "raise", "?+", |pe, arguments| {
        Err(Stop::Raise(arguments[0], pe.integer_of(arguments[1])?))
    }),
];

/// It belongs to no shōen, so that it runs whatever becomes of them. The arguments are the messages,
/// the variable for the final statistics, and the shōen's place and serial.
static CONTROL: Native = Native::new("shoen", "control", "????", control).collectable();

/// Calls a term once it is bound. The arguments are the term and the module that it is in.
pub(crate) static CALL: Native = Native::new("shoen", "goal", "+?", call).showing(1);

/// The module of the clause that has called the running native predicate.
fn calling_module(pe: &Processor) -> Word {
    Word::atom(pe.image.atoms.intern(pe.running_native.caller.as_bytes()))
}

fn execute(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let [goal, control, report, min, max, mask] = *arguments else {
        unreachable!("it has six modes")
    };
    let call = pe.image.companion(pe.running_native, &CALL);
    create(pe, (call, [goal, calling_module(pe)]), [control, report], [min, max, mask])
}

/// `execute(Min, Max, Mask, Code, Arguments, Control, Report)`.
fn execute_code(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let [min, max, mask, code, vector, control, report] = *arguments else {
        unreachable!("it has seven modes")
    };
    let apply = pe.image.companion(pe.running_native, &crate::library::APPLY);
    create(pe, (apply, [code, vector]), [control, report], [min, max, mask])
}

fn metacall(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let goal = pe.compound(":", &[calling_module(pe), arguments[0]]);
    pe.spawn(library_procedure(pe, "metacall", 3)?, &[goal, arguments[1], arguments[2]]);
    Ok(())
}

fn library_procedure(pe: &Processor, name: &str, arity: u32) -> Done<ProcedureRef> {
    pe.image
        .resolve(&PredicateName::new("$shoen", name, arity))
        .ok_or_else(|| type_error("the library cannot be loaded"))
}

fn create(
    pe: &mut Processor,
    (procedure, arguments): (ProcedureRef, [Word; 2]),
    [mut messages, report]: [Word; 2],
    numbers: [Word; 3],
) -> Done {
    let (min, max, mask) =
        (pe.integer_of(numbers[0])?, pe.integer_of(numbers[1])?, pe.integer_of(numbers[2])?);
    if min > max {
        return Err(expected("a lowest priority that is not above the highest"));
    }
    let (creator, ended) = (pe.environment(), pe.variable().marked());
    let (lowest, highest) = if creator.is_root() { (0, MAX_PRIORITY) } else { pe.priority_range };
    let priorities = (min.clamp(lowest, highest), max.clamp(lowest, highest));
    let mut shoens = pe.cluster.shoens.lock();
    let created = shoens
        .create(creator, pe.running_native, priorities, mask, [report, ended])
        .map(|id| (id, shoens[id].serial));
    drop(shoens);
    let (shoen, serial) = created.ok_or_else(|| pe.halt(Outcome::Limit(Limit::Heap)))?;
    pe.account(size_of::<Shoen>() / WORD_BYTES);

    // The messages that are there already take effect before the goal runs.
    let identity = [Word::integer(shoen.0.into()), Word::integer(serial)];
    if serve(pe, &mut messages, ended, identity).is_err() {
        pe.clear_waits();
        let procedure = pe.image.companion(pe.running_native, &CONTROL);
        let goal = pe.goal_with(procedure, &[messages, ended, identity[0], identity[1]]);
        pe.push_in(goal, Environment::MAIN);
    }
    let top = pe.goal_with(procedure, &arguments);
    top.set_next(None);
    pe.adopt(Batch {
        environment: Environment {
            priority: creator.priority.clamp(priorities.0, priorities.1),
            shoen,
        },
        top,
    });
    Ok(())
}

fn control(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let [messages, ended, place, serial] = arguments else { unreachable!("it has four modes") };
    let result = serve(pe, messages, *ended, [*place, *serial]);
    let Err(Stop::Error(kind, detail)) = result else { return result };
    // A bad message is an exception where the shōen was created.
    let id = ShoenId(place.integer_value() as u32);
    let term = pe.compound("control", &[*messages]);
    pe.with_shoens(|pe, shoens| {
        if shoens.controllable(id, serial.integer_value()) {
            let (environment, site) = (shoens[id].creator, pe.running_native);
            let top =
                pe.raising_goal(term, (site, site.position.line), (kind, kind.bit()), &detail);
            top.set_next(None);
            if !environment.is_root() {
                shoens.count(environment.shoen, 1, 0);
            }
            shoens.released.push(Batch { environment, top });
        }
    });
    Ok(())
}

enum Command {
    Start,
    Stop,
    Abort,
    /// With whether it is added to what is left.
    Resource(Option<i64>, bool),
    Statistics(Word),
}

fn command(pe: &mut Processor, message: Word) -> Done<Command> {
    let (name, arguments) = pe.form_of(message)?;
    Ok(match (pe.image.atoms.name(name), &arguments[..]) {
        (b"start", []) => Command::Start,
        (b"stop", []) => Command::Stop,
        (b"abort", []) => Command::Abort,
        (b"set_resource", &[amount]) => {
            match pe.bound(amount)?.bare() == pe.atom_named("unlimited") {
                true => Command::Resource(None, false),
                false => Command::Resource(Some(pe.integer_of(amount)?), false),
            }
        }
        (b"add_resource", &[amount]) => Command::Resource(Some(pe.integer_of(amount)?), true),
        (b"statistics", &[result]) => Command::Statistics(result),
        _ => {
            return Err(expected(
                "start, stop, abort, set_resource(N), add_resource(N) or statistics(S)",
            ));
        }
    })
}

fn serve(pe: &mut Processor, messages: &mut Word, ended: Word, [place, serial]: [Word; 2]) -> Done {
    const BATCH: usize = 1024;
    let id = ShoenId(place.integer_value() as u32);
    for _ in 0..BATCH {
        *messages = pe.bound(*messages)?;
        let (message, rest) = match messages.view() {
            View::List(message, rest) => (message, rest),
            View::Atom(Atom::NIL) => return Ok(()),
            _ => return Err(expected("a list of messages")),
        };
        let command = command(pe, message)?;
        let (mut figures, mut aborted) = (ended, Vec::new());
        pe.with_shoens(|pe, shoens| {
            if !shoens.controllable(id, serial.integer_value()) {
                return;
            }
            match command {
                Command::Statistics(_) => return figures = pe.shoen_statistics(&shoens[id]),
                Command::Abort => return aborted = shoens.abort(id),
                Command::Start => shoens[id].phase = Phase::Running,
                Command::Stop => shoens[id].phase = Phase::Stopped,
                Command::Resource(amount, adds) => {
                    let left = if adds { shoens[id].resource.unwrap_or(0).max(0) } else { 0 };
                    shoens[id].resource = amount.map(|amount| left.saturating_add(amount));
                    shoens[id].told_of_exhaustion = false;
                }
            }
            if matches!(command, Command::Stop | Command::Resource(Some(_), false)) {
                shoens.recall(id);
            }
            shoens.release_held(id);
        });
        if let Command::Statistics(result) = command {
            pe.unify_here(result, figures);
        } else {
            pe.wake_parked(&aborted);
            pe.cluster.team.alert();
            pe.interrupt();
        }
        *messages = rest;
    }
    Err(Stop::Again)
}

fn call(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let (name, parts) = pe.form_of(arguments[0])?;
    match (pe.image.atoms.name(name), &parts[..]) {
        (b"true", []) => {}
        (b"=", &[left, right]) => pe.unify_here(left, right),
        (b":", &[module, goal]) => {
            let module = Word::atom(pe.atom_of(module)?);
            pe.spawn(pe.running_native, &[goal, module]);
        }
        (b",", &[first, second]) => [second, first]
            .into_iter()
            .for_each(|goal| pe.spawn(pe.running_native, &[goal, arguments[1]])),
        (b":=", &[result, expression]) => {
            pe.spawn(library_procedure(pe, "evaluate", 2)?, &[expression, result])
        }
        _ => return dispatch(pe, arguments),
    }
    Ok(())
}

fn dispatch(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let ((name, parts), module) = (pe.form_of(arguments[0])?, pe.atom_of(arguments[1])?);
    let builtin = || pe.procedure_named(pe.image.atoms.intern(b"builtin"), name, parts.len());
    let procedure = pe
        .procedure_named(module, name, parts.len())
        .or_else(|undefined| builtin().map_err(|_| undefined))?;
    pe.spawn(procedure, &parts);
    Ok(())
}
