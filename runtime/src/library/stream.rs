//! The goal that serves an I/O stream, and the messages that move bytes.
//!
//! A message that has to wait does so before it has any effect, so it can simply be tried again.

use std::io::{ErrorKind, SeekFrom};

use super::arguments::{own_number, type_error};
use super::call::{Builtin, Call, Done, Stop, builtin};
use super::misuse::{Form, unknown_message};
use crate::abi::Atom;
use crate::goals::{FaultKind, Outcome};
use crate::io::{Channel, Device, Host, Obstacle, Patience, STDERR, STDIN, STDOUT};
use crate::term::{Owned, Term, View};

/// As in KLIC, a stream of `unix` that is never closed is no deadlock, and one of `klicio` is.
static BYTE_STREAM: Builtin = builtin("unix", "stream", "???", serve_port)
    .daemon_while_idle()
    .showing(1)
    .cleaning_up(abandon_port);
static IO_STREAM: Builtin = builtin("io", "stream", "???", serve_port)
    .daemon_while_idle()
    .showing(1)
    .cleaning_up(abandon_port);
static TERM_STREAM: Builtin =
    builtin("klicio", "stream", "???", serve_port).showing(1).cleaning_up(abandon_port);

/// The messages of every I/O stream, to suggest for one that is unknown.
#[rustfmt::skip]
const MESSAGES: &[Form] = &[
    ("getc", 1), ("ungetc", 1), ("fread", 2), ("linecount", 1), ("feof", 1), ("putc", 1), ("nl", 0),
    ("fwrite", 1), ("fwrite", 2), ("fflush", 1), ("fclose", 1), ("sync", 1), ("fseek", 3),
    ("ftell", 1), ("gett", 1), ("getwt", 1), ("on_error", 1), ("putt", 1), ("puttq", 1),
    ("putwt", 1), ("putwtq", 1), ("print", 1), ("addop", 3), ("rmop", 2), ("getline", 1),
    ("getlines", 1), ("format", 1), ("format", 2),
];
/// Those that a stream of the module `io` has besides.
const IO_MESSAGES: &[Form] = &[("puts", 1), ("flush", 0)];

/// How many messages a stream serves before it lets other goals run.
const BATCH: usize = 4096;
/// How many consecutive bytes count as one message.
const RUN_BYTES: usize = 64;

/// Which library a stream comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Interface {
    Bytes,
    Terms,
    /// The module `io`.
    Io,
}

/// One goal's hold on the host.
pub(super) struct Io<'a, 'c> {
    pub call: &'a mut Call<'c>,
    pub host: &'a mut Host,
}

/// Lends `work` the host, which stays locked meanwhile.
pub(super) fn with_io<'c, T>(call: &mut Call<'c>, work: impl FnOnce(&mut Io<'_, 'c>) -> T) -> T {
    work(&mut Io { host: &mut call.host(), call })
}

impl Call<'_> {
    /// Writes on standard output or standard error, and `flushes` that as far as it can at once. If it
    /// has to wait, nothing has been written.
    pub fn write_standard(&mut self, is_error: bool, bytes: &[u8], flushes: bool) -> Done {
        let number = if is_error { STDERR } else { STDOUT };
        with_io(self, |io| {
            io.buffer(number)?;
            let channel = io.host.channel(number);
            channel.reserve_output(bytes.len());
            channel.buffer().extend_from_slice(bytes);
            if flushes {
                _ = channel.flush_quietly()
            } else {
                io.show(number)
            }
            Ok(())
        })
    }
}

impl<'c> Io<'_, 'c> {
    /// Serves the messages of `stream` in turn, and returns at its `[]`. With each, `handle` gets the
    /// rest of the stream, from which it may take more.
    pub fn serve(
        &mut self,
        stream: &mut Owned<'c>,
        mut handle: impl FnMut(&mut Self, Term<'c>, &mut Term<'c>) -> Done,
    ) -> Done {
        for _ in 0..BATCH {
            let messages = self.call.bound(&*stream)?;
            *stream = messages.into();
            let (message, mut rest) = match messages.view() {
                View::List(message, rest) => (self.call.bound(message)?, rest),
                View::Atom(Atom::NIL) => return Ok(()),
                _ => return Err(self.call.improper_stream(messages)),
            };
            self.call.charge_reading(messages, 0);
            self.call.charge_reading(message, 0);
            handle(self, message, &mut rest)?;
            *stream = rest.into();
            if self.call.is_at_limit() {
                break;
            }
        }
        Err(Stop::Again)
    }

    pub fn reply(&mut self, to: Term<'c>, value: i64) {
        self.call.unify(to, Term::integer(value));
    }

    pub fn add_channel(&mut self, device: Device, name: impl Into<String>) -> Option<usize> {
        Some(self.host.open_channel(Channel::new(device, name)))
    }

    /// A new stream. When it is closed, `text` is unified with what was written, unless it is 0.
    pub fn open_stream_to(
        &mut self,
        interface: Interface,
        input: Option<usize>,
        output: Option<usize>,
        text: Term<'c>,
    ) -> Owned<'c> {
        let port = self.host.open_port(input, output);
        let (stream, messages) = self.call.variable();
        let server = match interface {
            Interface::Bytes => &BYTE_STREAM,
            Interface::Terms => &TERM_STREAM,
            Interface::Io => &IO_STREAM,
        };
        self.call.start(server, [messages, Term::integer(port as i64).into(), text.into()]);
        stream
    }

    pub fn open_stream(
        &mut self,
        interface: Interface,
        input: Option<usize>,
        output: Option<usize>,
    ) -> Owned<'c> {
        self.open_stream_to(interface, input, output, Term::ZERO)
    }

    fn serves_io_module(&self) -> bool {
        self.call.procedure().runs(&IO_STREAM)
    }

    /// The error for a message that no I/O stream of this kind has.
    pub fn unknown_message(&self, name: &[u8], arity: usize) -> Stop {
        let known = [MESSAGES, if self.serves_io_module() { IO_MESSAGES } else { &[] }].concat();
        type_error(unknown_message(name, arity, "an I/O stream", &known))
    }

    fn side(&self, channel: Option<usize>, direction: &str) -> Done<usize> {
        channel.ok_or_else(|| type_error(format!("the stream is not open for {direction}")))
    }

    pub fn input(&self, port: usize) -> Done<usize> {
        self.side(self.host.port(port).input, "input")
    }

    pub fn output(&self, port: usize) -> Done<usize> {
        self.side(self.host.port(port).output, "output")
    }

    /// Runs `transfer` on a channel. The goal waits if it has to, and an error is the inner result.
    fn attempt<T>(
        &mut self,
        number: usize,
        transfer: impl Fn(&mut Channel) -> Result<T, Obstacle>,
    ) -> Done<std::io::Result<T>> {
        loop {
            match transfer(self.host.channel(number)) {
                Ok(value) => return Ok(Ok(value)),
                Err(Obstacle::Unreadable(fd)) => return Err(Stop::Readable(fd)),
                Err(Obstacle::Unwritable(fd)) if !self.host.is_ending() => {
                    return Err(Stop::Writable(fd));
                }
                Err(Obstacle::Unwritable(_)) => {
                    let reached_limit = || self.call.reached_limit();
                    let mut patience = Patience::new(&reached_limit);
                    let flushed = patience.flush(self.host.channel(number));
                    match (patience.exhausted_by(), flushed) {
                        (Some(limit), _) => return Err(Stop::halt(Outcome::Limit(limit))),
                        (_, Err(error))
                            if error.kind() == ErrorKind::BrokenPipe && number <= STDERR =>
                        {
                            return Err(Stop::halt(Outcome::OutputClosed));
                        }
                        (_, Err(error)) => return Ok(Err(error)),
                        (_, Ok(())) => {}
                    }
                }
                Err(Obstacle::Error(error))
                    if error.kind() == ErrorKind::BrokenPipe && number <= STDERR =>
                {
                    return Err(Stop::halt(Outcome::OutputClosed));
                }
                Err(Obstacle::Error(error)) => return Ok(Err(error)),
            }
        }
    }

    /// Like [`Self::attempt`], where the program has no result to learn of an error from.
    fn transfer<T>(
        &mut self,
        number: usize,
        transfer: impl Fn(&mut Channel) -> Result<T, Obstacle>,
    ) -> Done<T> {
        let result = self.attempt(number, transfer)?;
        result.map_err(|error| {
            Stop::error(FaultKind::System, format!("{}: {error}", self.host.channel(number).name()))
        })
    }

    /// The buffer of a channel, with room in it.
    pub fn buffer(&mut self, number: usize) -> Done<&mut Vec<u8>> {
        if number == STDERR {
            // The two are often one terminal or file.
            self.host.channel(STDOUT).flush_quietly();
        }
        self.transfer(number, Channel::prepare_write)?;
        Ok(self.host.channel(number).buffer())
    }

    /// Ends a burst of writes.
    pub fn show(&mut self, number: usize) {
        let channel = self.host.channel(number);
        if number == STDERR { _ = channel.flush_quietly() } else { channel.show_lines() }
    }

    /// Reads more, and tells whether there was any.
    pub fn refill(&mut self, number: usize) -> Done<bool> {
        if number == STDIN {
            self.host.channel(STDOUT).flush_quietly();
        }
        let has_read = self.transfer(number, Channel::refill)?;
        self.call.charge(self.host.channel(number).unread().len() / 8);
        Ok(has_read)
    }

    /// A channel that has unread input unless it is at its end.
    pub fn filled(&mut self, number: usize) -> Done<&mut Channel> {
        if self.host.channel(number).unread().is_empty() {
            self.refill(number)?;
        }
        Ok(self.host.channel(number))
    }

    pub fn put_byte(&mut self, number: usize, code: Term<'c>) -> Done {
        let byte = self.call.integer_of(code)? as u8;
        self.buffer(number)?.push(byte);
        Ok(())
    }

    /// Writes `code`, and the integers with which `rest` begins for as long as the buffer has room.
    fn put_bytes(&mut self, number: usize, code: i64, rest: &mut Term<'c>) -> Done {
        let buffer = self.buffer(number)?;
        let end = buffer.capacity().min(buffer.len() + RUN_BYTES);
        let start = buffer.len();
        buffer.push(code as u8);
        while buffer.len() < end
            && let Some((message, after)) = rest.as_list()
            && let Some(code) = message.as_integer()
        {
            buffer.push(code as u8);
            *rest = after;
        }
        let cells = buffer.len() - start - 1;
        self.call.charge(2 * cells);
        Ok(())
    }

    fn put_string(&mut self, port: usize, string: Term<'c>) -> Done<i64> {
        let string = self.call.string_of(string)?;
        let number = self.output(port)?;
        self.buffer(number)?;
        let channel = self.host.channel(number);
        channel.reserve_output(string.length());
        string.with_bytes(|bytes| channel.buffer().extend_from_slice(bytes));
        Ok(string.length() as i64)
    }

    fn put_formatted(&mut self, port: usize, format: Term<'c>, arguments: Term<'c>) -> Done {
        let number = self.output(port)?;
        self.buffer(number)?;
        let text = super::format::format(self.call, format, arguments)?;
        let channel = self.host.channel(number);
        channel.reserve_output(text.len());
        channel.buffer().extend(text);
        Ok(())
    }

    fn flush(&mut self, port: usize) -> Done<std::io::Result<()>> {
        self.host
            .port(port)
            .output
            .map_or(Ok(Ok(())), |output| self.attempt(output, Channel::flush))
    }

    /// Closes the channels of a port that has been flushed, and gives a string stream its `text`.
    fn close(&mut self, port: usize, text: &mut Owned<'c>) {
        for mut channel in self.host.disconnect(port) {
            if !text.share().is(Term::ZERO) {
                let written = self.call.string(channel.buffer());
                self.call.unify(text.take(), written);
            }
        }
    }

    fn seek(&mut self, port: usize, offset: Term<'c>, origin: Term<'c>) -> Done<bool> {
        let target = match (self.call.integer_of(offset)?, self.call.integer_of(origin)?) {
            (offset @ 0.., 0) => SeekFrom::Start(offset as u64),
            (offset, 1) => SeekFrom::Current(offset),
            (offset, 2) => SeekFrom::End(offset),
            _ => return Ok(false),
        };
        let number = self.input(port).or_else(|_| self.output(port))?;
        Ok(self.attempt(number, |channel| channel.seek(target))?.is_ok())
    }

    fn message(
        &mut self,
        port: usize,
        name: &[u8],
        arguments: &[Term<'c>],
        text: &mut Owned<'c>,
    ) -> Done {
        let status = |succeeded: bool| i64::from(succeeded) - 1;
        let (result, value) = match (name, arguments) {
            (b"putc", &[code]) => return self.put_byte(self.output(port)?, code),
            (b"nl", []) => return self.put_byte(self.output(port)?, Term::integer(b'\n'.into())),
            (b"fwrite", &[string]) => return self.put_string(port, string).map(|_| ()),
            (b"fwrite", &[string, result]) => (result, self.put_string(port, string)?),
            (b"puts", &[string]) if self.serves_io_module() => {
                return self.put_string(port, string).map(|_| ());
            }
            (b"flush", []) if self.serves_io_module() => return self.flush(port).map(|_| ()),
            (b"fflush", &[result]) => (result, status(self.flush(port)?.is_ok())),
            (b"format", &[format]) => return self.put_formatted(port, format, Term::NIL),
            (b"format", &[format, arguments]) => {
                return self.put_formatted(port, format, arguments);
            }
            (b"getline", &[result]) => return self.get_line(port, result),
            (b"getlines", &[result]) => return self.get_lines(port, result),
            (b"getc", &[result]) => {
                let channel = self.filled(self.input(port)?)?;
                let byte = channel.unread().first().copied();
                channel.consume(usize::from(byte.is_some()));
                (result, byte.map_or(-1, i64::from))
            }
            (b"ungetc", &[code]) => {
                let (number, code) = (self.input(port)?, self.call.integer_of(code)?);
                if code != -1 {
                    self.host.channel(number).push_back(code as u8);
                }
                return Ok(());
            }
            (b"fread", &[most, result]) => {
                let (number, most) = (self.input(port)?, self.call.index_of(most, usize::MAX)?);
                let length =
                    if most == 0 { 0 } else { self.filled(number)?.unread().len().min(most) };
                let string = self.call.string(&self.host.channel(number).unread()[..length]);
                self.host.channel(number).consume(length);
                self.call.unify(result, string);
                return Ok(());
            }
            (b"linecount", &[result]) => {
                (result, self.input(port).map_or(0, |number| self.host.channel(number).lines()))
            }
            (b"feof", &[result]) => (
                result,
                self.input(port).is_ok_and(|number| self.host.channel(number).is_at_end()).into(),
            ),
            (b"fseek", &[offset, origin, result]) => {
                (result, status(self.seek(port, offset, origin)?))
            }
            (b"ftell", &[result]) => {
                let number = self.input(port).or_else(|_| self.output(port))?;
                (result, self.host.channel(number).position().unwrap_or(-1))
            }
            (b"fclose", &[result]) => {
                let flushed = self.flush(port)?.is_ok();
                self.close(port, text);
                (result, status(flushed))
            }
            (b"sync", &[result]) => (result, 0),
            _ => return self.term_message(port, name, arguments),
        };
        self.reply(result, value);
        Ok(())
    }
}

pub(super) fn abandon_port(host: &mut Host, arguments: &[Term]) {
    host.close_port(own_number(arguments[1]) as usize);
}

/// The arguments are the messages, the port, and where the text of a string stream goes.
fn serve_port<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let [stream, port, text] = arguments else { unreachable!("it has three modes") };
    let (port, image) = (own_number(&*port) as usize, call.program());
    with_io(call, |io| {
        let result = io.serve(stream, |io, message, rest| match message.as_integer() {
            Some(code) => io.put_bytes(io.output(port)?, code, rest),
            None => {
                let (name, arguments) = io.call.form_of(message)?;
                io.message(port, image.atoms.name(name), &arguments, text)
            }
        });
        let output = io.host.port(port).output;
        output.inspect(|&number| io.show(number));
        result?;
        if let Some(number) = output.filter(|&number| number > STDERR) {
            io.transfer(number, Channel::flush)?;
        }
        io.close(port, text);
        io.host.close_port(port);
        Ok(())
    })
}
