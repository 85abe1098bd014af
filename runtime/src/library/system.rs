//! The state of the run: its clock, its heap and its end.

use std::time::{Duration, Instant, SystemTime};

use super::arguments::Done;
use crate::abi::Word;
use crate::abi::word::WORD_BYTES;
use crate::{Native, Outcome, Processor, Stop, Store};

pub(super) const NATIVES: &[Native] = &[
    Native::new("builtin", "unbound", "?-", unbound).ordered(),
    Native::new("variable", "unbound", "?-", unbound).ordered(),
    Native::new("builtin", "current_node", "--", |pe, arguments| {
        (arguments[0], arguments[1]) =
            (Word::integer(pe.node().into()), Word::integer(pe.settings.clusters as i64));
        Ok(())
    }),
    Native::new("unix", "exit", "+", exit).ordered(),
    Native::new("unix", "times", "----", times).ordered(),
    Native::new("unix", "argc", "-", |pe, arguments| {
        arguments[0] = Word::integer(pe.cluster.host().arguments.len() as i64);
        Ok(())
    }),
    Native::new("unix", "argv", "-", |pe, arguments| {
        let texts = pe.cluster.host().arguments.clone();
        let strings: Vec<Word> = texts.iter().map(|text| pe.string(text)).collect();
        arguments[0] = pe.list(&strings, Word::NIL);
        Ok(())
    }),
    Native::new("system_control", "postmortem", "++-", postmortem),
    Native::new("$system", "heap_words", "?-", heap_words).ordered(),
    Native::new("$system", "collect", "?-", |pe, arguments| {
        pe.request_collection(true);
        heap_words(pe, arguments)
    })
    .ordered(),
    Native::new("$system", "now", "-", |_, arguments| {
        arguments[0] = Word::integer(now());
        Ok(())
    })
    .ordered(),
    Native::new("$system", "sleep_until", "+?-", sleep_until).in_background(),
    Native::new("$system", "wake_sleepers", "", |pe, _| {
        pe.wake_sleepers();
        Ok(())
    })
    .ordered(),
];

fn unbound(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let term = arguments[0].follow();
    arguments[1] = match term.is_reference() {
        true => pe.vector(&[Word::ZERO, Word::integer(term.cell().address() as i64), term]),
        false => pe.vector(&[term]),
    };
    Ok(())
}

fn exit(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let status = pe.integer_of(arguments[0])?;
    pe.let_output_finish()?;
    Err(pe.halt(Outcome::Exit(status as i32)))
}

fn times(_: &mut Processor, arguments: &mut [Word]) -> Done {
    for (who, pair) in
        [libc::RUSAGE_SELF, libc::RUSAGE_CHILDREN].into_iter().zip(arguments.chunks_mut(2))
    {
        // SAFETY: all zeros are a valid `rusage`, and the call writes only to it.
        let usage = unsafe {
            let mut usage: libc::rusage = std::mem::zeroed();
            libc::getrusage(who, &raw mut usage);
            usage
        };
        let millis = |time: libc::timeval| {
            Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000).as_millis()
        };
        pair.copy_from_slice(
            &[usage.ru_utime, usage.ru_stime].map(|time| Word::integer(millis(time) as i64)),
        );
    }
    Ok(())
}

fn postmortem(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let (module, (name, goal_arguments)) = (pe.atom_of(arguments[0])?, pe.form_of(arguments[1])?);
    let procedure = pe.procedure_named(module, name, goal_arguments.len())?;
    pe.cluster.roots.lock().postmortem = Some((procedure, goal_arguments.to_vec()));
    arguments[2] = Word::NIL;
    Ok(())
}

fn heap_words(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    pe.bound(arguments[0])?;
    pe.settle_account();
    arguments[1] = Word::integer((pe.cluster.heap().bytes_in_use() / WORD_BYTES) as i64);
    Ok(())
}

/// Microseconds since 1970.
fn now() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_micros() as i64)
}

/// Gives `[]` at a time, or sooner if the second argument is bound and the sleepers are woken.
fn sleep_until(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    const LONGEST_SLEEP: Duration = Duration::from_secs(86_400);
    let remaining = pe.integer_of(arguments[0])? - now();
    if remaining > 0 && arguments[1].follow().is_reference() {
        return Err(Stop::Until(
            Instant::now() + Duration::from_micros(remaining as u64).min(LONGEST_SLEEP),
        ));
    }
    arguments[2] = Word::NIL;
    Ok(())
}
