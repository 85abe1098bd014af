//! A stopwatch of processor time, with which KLIC's benchmarks time themselves.

use std::time::Duration;

use super::call::{Builtin, Call, Done, builtin};
use super::stream::with_io;
use crate::abi::word::WORD_BYTES;
use crate::io::STDOUT;
use crate::io::system::processor_times;
use crate::term::{Owned, Term};

pub(super) const NATIVES: &[Builtin] = &[
    builtin("builtin", "start_measure", "", |call, _| {
        *call.measure_start() = own_times();
        Ok(())
    })
    .ordered(),
    builtin("builtin", "report_measure", "-", report).ordered(),
];

/// The user and the system time of the process.
fn own_times() -> [Duration; 2] {
    let [user, system, ..] = processor_times();
    [user, system]
}

fn report<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let (start, now) = (*call.measure_start(), own_times());
    let [user, system] = [0, 1].map(|kind| now[kind].saturating_sub(start[kind]).as_millis());
    let (total, words) = (user + system, call.heap_bytes() / WORD_BYTES);
    let text =
        format!("heap size = {words} words\n{total} ms total; {user} user; {system} system\n");
    with_io(call, |io| {
        io.buffer(STDOUT)?.extend(text.bytes());
        io.show(STDOUT);
        Ok(())
    })?;
    arguments[0] = Term::integer(total as i64).into();
    Ok(())
}
