//! The goal that serves an I/O stream, and the messages that move bytes.
//!
//! A message that has to wait does so before it has any effect, so it can simply be tried again.

use std::io::{ErrorKind, SeekFrom};

use super::arguments::{Done, type_error};
use crate::abi::{Goal, Word};
use crate::host::{Channel, Device, Host, Obstacle, Port, STDERR, STDIN, STDOUT};
use crate::{FaultKind, Native, Outcome, Processor, Stop, Store};

/// As in KLIC, a stream of `unix` that is never closed is no deadlock, and one of `klicio` is.
static BYTE_STREAM: Native =
    Native::new("unix", "stream", "???", serve_port).daemon().showing(1).cleaning_up(abandon_port);
static TERM_STREAM: Native =
    Native::new("klicio", "stream", "???", serve_port).showing(1).cleaning_up(abandon_port);

/// How many messages a stream serves before it lets other goals run.
const BATCH: usize = 4096;

/// Which library a stream comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Interface {
    Bytes,
    Terms,
}

/// One goal's hold on the host.
pub(super) struct Io<'a> {
    pub pe: &'a mut Processor,
    pub host: &'a mut Host,
}

/// Lends `work` the host, which stays locked meanwhile.
pub(super) fn with_io<T>(pe: &mut Processor, work: impl FnOnce(&mut Io) -> T) -> T {
    let cluster = pe.cluster.clone();
    work(&mut Io { pe, host: &mut cluster.host() })
}

impl Io<'_> {
    /// Serves the messages of `stream` in turn, and returns at its `[]`.
    pub fn serve(
        &mut self,
        stream: &mut Word,
        mut handle: impl FnMut(&mut Self, Word) -> Done,
    ) -> Done {
        for _ in 0..BATCH {
            *stream = self.pe.bound(*stream)?;
            if stream.bare() == Word::NIL {
                return Ok(());
            } else if !stream.is_list() {
                return Err(type_error("a stream must be a list of messages"));
            }
            let message = self.pe.bound(stream.cell().get(0).marked())?;
            handle(self, message)?;
            *stream = stream.cell().get(1).marked();
        }
        Err(Stop::Again)
    }

    pub fn reply(&mut self, to: Word, value: i64) {
        self.pe.unify_here(to, Word::integer(value));
    }

    pub fn add_channel(&mut self, device: Device, name: impl Into<String>) -> Option<usize> {
        Some(self.host.channels.insert(Channel::new(device, name)))
    }

    /// A new stream. When it is closed, `text` is unified with what was written, unless it is 0.
    pub fn open_stream_to(
        &mut self,
        interface: Interface,
        input: Option<usize>,
        output: Option<usize>,
        text: Word,
    ) -> Word {
        let port = self.host.ports.insert(Port { input, output, ..Port::default() });
        let stream = self.pe.variable();
        let server = if interface == Interface::Bytes { &BYTE_STREAM } else { &TERM_STREAM };
        self.pe.spawn_native(server, &[stream, Word::integer(port as i64), text]);
        stream
    }

    pub fn open_stream(
        &mut self,
        interface: Interface,
        input: Option<usize>,
        output: Option<usize>,
    ) -> Word {
        self.open_stream_to(interface, input, output, Word::ZERO)
    }

    fn side(&self, channel: Option<usize>, direction: &str) -> Done<usize> {
        channel.ok_or_else(|| type_error(format!("the stream is not open for {direction}")))
    }

    pub fn input(&self, port: usize) -> Done<usize> {
        self.side(self.host.ports[port].input, "input")
    }

    pub fn output(&self, port: usize) -> Done<usize> {
        self.side(self.host.ports[port].output, "output")
    }

    /// Runs `transfer` on a channel. The goal waits if it has to, and an error is the inner result.
    fn attempt<T>(
        &mut self,
        number: usize,
        transfer: impl Fn(&mut Channel) -> Result<T, Obstacle>,
    ) -> Done<std::io::Result<T>> {
        loop {
            match transfer(&mut self.host.channels[number]) {
                Ok(value) => return Ok(Ok(value)),
                Err(Obstacle::Unreadable(fd)) => return Err(Stop::Readable(fd)),
                Err(Obstacle::Unwritable(fd)) if !self.host.is_ending => {
                    return Err(Stop::Writable(fd));
                }
                Err(Obstacle::Unwritable(_)) => {
                    if let Err(error) = self.host.channels[number]
                        .flush_waiting(&|| self.pe.reached_limit().is_none())
                    {
                        return Ok(Err(error));
                    }
                }
                Err(Obstacle::Error(error))
                    if error.kind() == ErrorKind::BrokenPipe && number <= STDERR =>
                {
                    return Err(self.pe.halt(Outcome::OutputClosed));
                }
                Err(Obstacle::Error(error)) => return Ok(Err(error)),
            }
        }
    }

    /// Likewise where the program has no result to learn of an error from.
    fn transfer<T>(
        &mut self,
        number: usize,
        transfer: impl Fn(&mut Channel) -> Result<T, Obstacle>,
    ) -> Done<T> {
        let result = self.attempt(number, transfer)?;
        result.map_err(|error| {
            Stop::error(FaultKind::System, format!("{}: {error}", self.host.channels[number].name))
        })
    }

    /// The buffer of a channel, with room in it.
    pub fn buffer(&mut self, number: usize) -> Done<&mut Vec<u8>> {
        if number == STDERR {
            // The two are often one terminal or file.
            self.host.channels[STDOUT].flush_quietly();
        }
        self.transfer(number, Channel::prepare_write)?;
        Ok(&mut self.host.channels[number].output)
    }

    /// Ends a burst of writes.
    pub fn show(&mut self, number: usize) {
        let channel = &mut self.host.channels[number];
        if number == STDERR { channel.flush_quietly() } else { channel.show_lines() }
    }

    /// Reads more, and tells whether there was any.
    pub fn refill(&mut self, number: usize) -> Done<bool> {
        if number == STDIN {
            self.host.channels[STDOUT].flush_quietly();
        }
        self.transfer(number, Channel::refill)
    }

    /// A channel that has unread input unless it is at its end.
    pub fn filled(&mut self, number: usize) -> Done<&mut Channel> {
        if self.host.channels[number].unread().is_empty() {
            self.refill(number)?;
        }
        Ok(&mut self.host.channels[number])
    }

    pub fn put_byte(&mut self, number: usize, code: Word) -> Done {
        let byte = self.pe.integer_of(code)? as u8;
        self.buffer(number)?.push(byte);
        Ok(())
    }

    fn put_string(&mut self, port: usize, string: Word) -> Done<i64> {
        let string = self.pe.string_of(string)?;
        let buffer = self.buffer(self.output(port)?)?;
        string.with_bytes(|bytes| buffer.extend_from_slice(bytes));
        Ok(string.length() as i64)
    }

    fn flush(&mut self, port: usize) -> Done<std::io::Result<()>> {
        self.host.ports[port]
            .output
            .map_or(Ok(Ok(())), |output| self.attempt(output, Channel::flush))
    }

    /// After a flush.
    fn close(&mut self, port: usize, text: &mut Word) {
        let Port { input, output, .. } = std::mem::take(&mut self.host.ports[port]);
        for number in input.into_iter().chain(output).filter(|&number| number > STDERR) {
            if let Some(channel) = self.host.channels.try_remove(number)
                && text.bare() != Word::ZERO
            {
                let written = self.pe.string(&channel.output);
                self.pe.unify_here(std::mem::replace(text, Word::ZERO), written);
            }
        }
    }

    fn seek(&mut self, port: usize, offset: Word, origin: Word) -> Done<bool> {
        let target = match (self.pe.integer_of(offset)?, self.pe.integer_of(origin)?) {
            (offset @ 0.., 0) => SeekFrom::Start(offset as u64),
            (offset, 1) => SeekFrom::Current(offset),
            (offset, 2) => SeekFrom::End(offset),
            _ => return Ok(false),
        };
        let number = self.input(port).or_else(|_| self.output(port))?;
        Ok(self.attempt(number, |channel| channel.seek(target))?.is_ok())
    }

    fn message(&mut self, port: usize, name: &[u8], arguments: &[Word], text: &mut Word) -> Done {
        let status = |succeeded: bool| i64::from(succeeded) - 1;
        let (result, value) = match (name, arguments) {
            (b"putc", &[code]) => return self.put_byte(self.output(port)?, code),
            (b"nl", []) => return self.put_byte(self.output(port)?, Word::integer(b'\n'.into())),
            (b"fwrite", &[string]) => return self.put_string(port, string).map(|_| ()),
            (b"fwrite", &[string, result]) => (result, self.put_string(port, string)?),
            (b"fflush", &[result]) => (result, status(self.flush(port)?.is_ok())),
            (b"getc", &[result]) => {
                let channel = self.filled(self.input(port)?)?;
                let byte = channel.unread().first().copied();
                channel.consume(usize::from(byte.is_some()));
                (result, byte.map_or(-1, i64::from))
            }
            (b"ungetc", &[code]) => {
                let (number, code) = (self.input(port)?, self.pe.integer_of(code)?);
                if code != -1 {
                    self.host.channels[number].push_back(code as u8);
                }
                return Ok(());
            }
            (b"fread", &[most, result]) => {
                let (number, most) = (self.input(port)?, self.pe.index_of(most, usize::MAX)?);
                let length =
                    if most == 0 { 0 } else { self.filled(number)?.unread().len().min(most) };
                let string = self.pe.string(&self.host.channels[number].unread()[..length]);
                self.host.channels[number].consume(length);
                self.pe.unify_here(result, string);
                return Ok(());
            }
            (b"linecount", &[result]) => {
                (result, self.input(port).map_or(0, |number| self.host.channels[number].lines))
            }
            (b"feof", &[result]) => (
                result,
                self.input(port).is_ok_and(|number| self.host.channels[number].at_end).into(),
            ),
            (b"fseek", &[offset, origin, result]) => {
                (result, status(self.seek(port, offset, origin)?))
            }
            (b"ftell", &[result]) => {
                let number = self.input(port).or_else(|_| self.output(port))?;
                (result, self.host.channels[number].position().unwrap_or(-1))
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

fn abandon_port(host: &mut Host, goal: Goal) {
    let Port { input, output, .. } = host.ports.remove(goal.argument(1).integer_value() as usize);
    for number in input.into_iter().chain(output).filter(|&number| number > STDERR) {
        host.channels.try_remove(number).iter_mut().for_each(Channel::flush_quietly);
    }
}

/// The arguments are the messages, the port, and where the text of a string stream goes.
fn serve_port(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    let [stream, port, text] = arguments else { unreachable!("it has three modes") };
    let (port, image) = (port.integer_value() as usize, pe.image.clone());
    with_io(pe, |io| {
        let result = io.serve(stream, |io, message| match message.is_integer() {
            true => io.put_byte(io.output(port)?, message),
            false => {
                let (name, arguments) = io.pe.form_of(message)?;
                io.message(port, image.atoms.name(name), &arguments, text)
            }
        });
        let output = io.host.ports[port].output;
        output.inspect(|&number| io.show(number));
        result?;
        if let Some(number) = output.filter(|&number| number > STDERR) {
            io.transfer(number, Channel::flush)?;
        }
        io.close(port, text);
        io.host.ports.remove(port);
        Ok(())
    })
}
