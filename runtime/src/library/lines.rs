//! Reading lines: one for a message, or all of an input as a stream that is made on demand.

use super::arguments::{own_number, type_error};
use super::call::{Builtin, Call, Done, Stop, builtin};
use super::stream::{Io, abandon_port, with_io};
use crate::io::STDERR;
use crate::term::{Owned, Term};

/// The arguments of both are the rest of the lines, and a port that has only the input. The first
/// waits for a reader, and is dropped if none can come. The second may wait for input.
static AWAIT_READER: Builtin =
    builtin("io", "lines", "??", await_reader).on_demand().showing(1).cleaning_up(abandon_port);
static READ_LINES: Builtin =
    builtin("io", "read_lines", "??", read_lines).showing(1).cleaning_up(abandon_port);

/// How many of the lines that have been read already one demand gets.
const BATCH: usize = 512;

fn without_ending(line: &[u8]) -> &[u8] {
    line.strip_suffix(b"\n").map_or(line, |line| line.strip_suffix(b"\r").unwrap_or(line))
}

impl<'c> Io<'_, 'c> {
    /// The next line of a channel without its ending, or `None` at the end.
    fn line(&mut self, number: usize) -> Done<Option<Owned<'c>>> {
        let length = loop {
            if let Some(length) = self.host.channel(number).line_length() {
                break length;
            } else if self.call.room() == 0 {
                return Err(Stop::heap_limit());
            } else if self.call.is_slice_over() && self.call.reached_limit().is_some() {
                return Err(Stop::Again);
            } else if !self.refill(number)? {
                break self.host.channel(number).unread().len();
            }
        };
        let channel = self.host.channel(number);
        let line =
            (length > 0).then(|| self.call.string(without_ending(&channel.unread()[..length])));
        channel.consume(length);
        Ok(line)
    }

    pub fn get_line(&mut self, port: usize, result: Term<'c>) -> Done {
        let line = self.line(self.input(port)?)?;
        let line = line.unwrap_or_else(|| self.call.atom_named("end_of_file").into());
        self.call.unify(result, line);
        Ok(())
    }

    /// Gives the input of a port to a goal that makes `lines` of it.
    pub fn get_lines(&mut self, port: usize, lines: Term<'c>) -> Done {
        let number = self.input(port)?;
        if number > STDERR && self.host.port(port).output == Some(number) {
            return Err(type_error(
                "getlines/1 takes the input from its stream, so that must not write too; use getline/1, connect2 or accept2",
            ));
        }
        self.host.port_mut(port).input = None;
        let port = Term::integer(self.host.open_port(Some(number), None) as i64);
        // At a lower priority it lets every stage of a pipeline finish one batch before it reads the next.
        self.call.start_behind(&AWAIT_READER, [lines, port]);
        Ok(())
    }
}

fn await_reader<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let lines = arguments[0].share();
    if lines.is_unbound() && !lines.is_awaited() {
        return Err(Stop::Demand);
    }
    call.start(&READ_LINES, [lines, arguments[1].share()]);
    Ok(())
}

fn read_lines<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let (stream, port) = (arguments[0].share(), own_number(&arguments[1]) as usize);
    let lines = with_io(call, |io| {
        let number = io.input(port)?;
        // A reader that has closed the stream wants no more.
        let first = if stream.is_nil() { None } else { io.line(number)? };
        let Some(first) = first else {
            io.host.close_port(port);
            return Ok(Vec::new());
        };
        let mut lines = vec![first];
        while lines.len() < BATCH
            && stream.is_unbound()
            && io.host.channel(number).line_length().is_some()
        {
            lines.extend(io.line(number)?);
        }
        Ok(lines)
    })?;
    let rest = if lines.is_empty() { Term::NIL } else { call.shared_variable() };
    if !lines.is_empty() {
        call.start(&AWAIT_READER, [rest, arguments[1].share()]);
    }
    let cells = call.list(lines, rest);
    call.unify(stream, cells);
    Ok(())
}
