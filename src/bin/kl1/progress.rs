//! The line on a terminal that shows how far a long simulation or build has come.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use kl1::pimp::Progress;
use parking_lot::Mutex;

use crate::console::write_error;

const PERIOD: Duration = Duration::from_millis(250);

const SAVE_CURSOR: &str = "\x1b7";
const RESTORE_CURSOR: &str = "\x1b8";
const TO_RIGHT_MARGIN: &str = "\x1b[999C";
const ERASE_REST_OF_LINE: &str = "\x1b[K";

/// When it last looked, and whether the line is on the screen.
static STATE: Mutex<(Option<Instant>, bool)> = Mutex::new((None, false));

/// Whether standard error is a terminal that can move its cursor.
pub fn is_possible() -> bool {
    io::stderr().is_terminal() && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}

/// What shows the progress of a simulation, if anything can.
pub fn observer() -> Option<fn(Progress)> {
    is_possible().then_some(|Progress { instructions, seconds, .. }| {
        show(format_args!("PIM/p: {} M instructions, {seconds:.3} s", instructions / 1_000_000))
    })
}

/// Writes `text` at the right margin, out of the way of the program's own output, unless it is too soon.
pub fn show(text: impl std::fmt::Display) {
    let (last, is_shown) = &mut *STATE.lock();
    if last.get_or_insert_with(Instant::now).elapsed() >= PERIOD {
        (*last, *is_shown) = (Some(Instant::now()), true);
        let text = text.to_string();
        let place = format!("{TO_RIGHT_MARGIN}\x1b[{}D", text.len());
        let line = format!("{SAVE_CURSOR}{ERASE_REST_OF_LINE}{place}{text}{RESTORE_CURSOR}");
        write_error(&line);
    }
}

pub fn erase() {
    if let (_, true) = std::mem::take(&mut *STATE.lock()) {
        write_error(ERASE_REST_OF_LINE);
    }
}
