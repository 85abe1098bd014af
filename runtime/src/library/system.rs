//! The state of the run: its clock, its heap and its end.

use std::time::{Duration, Instant, SystemTime};

use super::call::{Builtin, Call, Done, Stop, builtin};
use crate::abi::word::WORD_BYTES;
use crate::goals::Outcome;
use crate::io::system::processor_times;
use crate::term::{Owned, Term};

pub(super) const NATIVES: &[Builtin] = &[
    builtin("builtin", "unbound", "?-", unbound).ordered(),
    builtin("variable", "unbound", "?-", unbound).ordered(),
    builtin("builtin", "current_node", "--", |call, arguments| {
        let (node, clusters) = call.node();
        arguments[0] = Term::integer(node as i64).into();
        arguments[1] = Term::integer(clusters as i64).into();
        Ok(())
    }),
    builtin("builtin", "idle", "", |_, _| Ok(())),
    builtin("unix", "exit", "+", exit).ordered(),
    builtin("unix", "times", "----", times).ordered(),
    builtin("unix", "argc", "-", |call, arguments| {
        arguments[0] = Term::integer(call.host().arguments.len() as i64).into();
        Ok(())
    }),
    builtin("unix", "argv", "-", |call, arguments| {
        let texts = call.host().arguments.clone();
        let strings: Vec<Owned> = texts.iter().map(|text| call.string(text)).collect();
        arguments[0] = call.list(strings, Term::NIL);
        Ok(())
    }),
    builtin("system_control", "postmortem", "++-", postmortem),
    builtin("$system", "heap_words", "?-", heap_words).ordered(),
    builtin("$system", "collect", "?-", |call, arguments| {
        call.request_collection();
        heap_words(call, arguments)
    })
    .ordered(),
    builtin("$system", "now", "-", |_, arguments| {
        arguments[0] = Term::integer(now()).into();
        Ok(())
    })
    .ordered(),
    builtin("$system", "sleep_until", "+?-", sleep_until).in_background(),
    builtin("$system", "wake_sleepers", "+", |call, arguments| {
        let time = call.integer_of(&arguments[0])?;
        call.wake_sleepers(time);
        Ok(())
    })
    .ordered(),
];

fn unbound<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let term = arguments[0].share().follow();
    arguments[1] = match term.is_unbound() {
        true => call.vector([Term::ZERO, Term::integer(term.address() as i64), term]),
        false => call.vector([term]),
    };
    Ok(())
}

fn exit<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let status = call.integer_of(&arguments[0])?;
    Err(Stop::Finish(Outcome::Exit(status as i32).into()))
}

fn times<'c>(_: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    for (argument, time) in arguments.iter_mut().zip(processor_times()) {
        *argument = Term::integer(time.as_millis() as i64).into();
    }
    Ok(())
}

fn postmortem<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let (module, (name, goal_arguments)) =
        (call.atom_of(&arguments[0])?, call.form_of(&arguments[1])?);
    let procedure = call.procedure_named(module, name, goal_arguments.len())?;
    call.set_postmortem(procedure, &goal_arguments[..])?;
    arguments[2] = Term::NIL.into();
    Ok(())
}

fn heap_words<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    call.bound(&arguments[0])?;
    arguments[1] = Term::integer((call.heap_bytes() / WORD_BYTES) as i64).into();
    Ok(())
}

/// Microseconds since 1970.
fn now() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_micros() as i64)
}

/// Gives `[]` at a time, or sooner if the second argument is bound and the sleepers are woken.
fn sleep_until<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    const LONGEST_SLEEP: Duration = Duration::from_secs(86_400);
    let remaining = call.integer_of(&arguments[0])? - now();
    if remaining > 0 && arguments[1].share().is_unbound() {
        return Err(Stop::Until(
            Instant::now() + Duration::from_micros(remaining as u64).min(LONGEST_SLEEP),
        ));
    }
    arguments[2] = Term::NIL.into();
    Ok(())
}
