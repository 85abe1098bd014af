//! The streams of `unix:unix/1` and `klicio:klicio/1`, whose messages reach the operating system.

mod files;
mod io_module;
pub(super) mod predicates;
mod processes;
mod sockets;

use std::io;
use std::os::fd::OwnedFd;

use super::arguments::{own_number, type_error};
use super::call::{Builtin, Call, Done, Stop, builtin};
use super::misuse::{Form, unknown_message};
use super::stream::{Interface, Io, with_io};
use crate::io::{Channel, Device, Host, Job, Product, STDERR, STDIN, STDOUT};
use crate::term::{Elements, Owned, Term};

pub(super) const NATIVES: &[Builtin] = &[
    builtin("unix", "unix", "?", |call, arguments| {
        serve(call, arguments[0].share(), Interface::Bytes)
    }),
    builtin("$system", "unix", "?", |call, arguments| {
        serve(call, arguments[0].share(), Interface::Io)
    }),
    builtin("$system", "open", "???", io_module::open),
    builtin("$system", "try_open", "?????", io_module::try_open),
    builtin("klicio", "klicio", "?", |call, arguments| {
        serve(call, arguments[0].share(), Interface::Terms)
    }),
];

static UNIX: Builtin =
    builtin("unix", "unix", "??", |call, arguments| resume(call, arguments, Interface::Bytes))
        .showing(1)
        .cleaning_up(abandon_job);
static KLICIO: Builtin =
    builtin("klicio", "klicio", "??", |call, arguments| resume(call, arguments, Interface::Terms))
        .showing(1)
        .cleaning_up(abandon_job);
static IO: Builtin =
    builtin("io", "unix", "??", |call, arguments| resume(call, arguments, Interface::Io))
        .showing(1)
        .cleaning_up(abandon_job);

/// The messages that [`Request::perform`] serves, to suggest for one that is unknown.
#[rustfmt::skip]
const MESSAGES: &[Form] = &[
    ("stdin", 1), ("stdout", 1), ("stderr", 1), ("stdio", 1), ("string_input", 2),
    ("string_output", 2), ("read_open", 2), ("write_open", 2), ("append_open", 2),
    ("update_open", 2), ("cd", 2), ("unlink", 2), ("mktemp", 2), ("access", 3), ("chmod", 3),
    ("umask", 1), ("umask", 2), ("connect", 2), ("connect2", 2), ("bind", 2), ("pipe", 1),
    ("system", 2), ("getenv", 2), ("putenv", 2), ("kill", 3), ("fork", 1), ("fork_with_pipes", 1),
    ("signal_stream", 2), ("sync", 1),
];

fn abandon_job(host: &mut Host, arguments: &[Term]) {
    if !arguments[1].is_nil() {
        host.remove_job(own_number(arguments[1]) as usize);
    }
}

fn serve<'c>(call: &mut Call<'c>, messages: Term<'c>, interface: Interface) -> Done {
    let server = match interface {
        Interface::Bytes => &UNIX,
        Interface::Terms => &KLICIO,
        Interface::Io => &IO,
    };
    call.start(server, [messages, Term::NIL]);
    Ok(())
}

/// The arguments are the messages, and the number of the job that the first of them has started.
fn resume<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>], interface: Interface) -> Done {
    let [messages, job] = arguments else { unreachable!("it has two modes") };
    with_io(call, |io| {
        io.serve(messages, |io, message, _| Request { io, interface, job }.perform(message))
    })
}

/// One message that is being served.
struct Request<'a, 'b, 'c> {
    io: &'a mut Io<'b, 'c>,
    interface: Interface,
    job: &'a mut Owned<'c>,
}

fn granted(grant: bool) -> io::Result<()> {
    if grant {
        Ok(())
    } else {
        Err(io::Error::new(io::ErrorKind::PermissionDenied, "the host has not granted that"))
    }
}

/// The product of a job that opens something.
fn descriptor(product: Product) -> io::Result<OwnedFd> {
    match product {
        Product::Descriptor(descriptor) => Ok(descriptor),
        _ => Err(io::ErrorKind::InvalidData.into()),
    }
}

/// 0 or -1, as a system call gives.
fn status<'c, T>(result: io::Result<T>) -> Owned<'c> {
    integer(result.map_or(-1, |_| 0))
}

fn integer<'c>(value: i64) -> Owned<'c> {
    Term::integer(value).into()
}

impl<'c> Request<'_, '_, 'c> {
    fn perform(&mut self, message: Term<'c>) -> Done {
        let (name, arguments) = self.io.call.form_of(message)?;
        let name = self.io.call.program().atoms.name(name);
        let mut reason = None;
        let mut explained = |outcome: io::Result<Owned<'c>>, refusal: Owned<'c>| {
            outcome.map_err(|error| reason = Some(error)).unwrap_or(refusal)
        };
        let mut status =
            |outcome: io::Result<()>| explained(outcome.map(|()| integer(0)), integer(-1));
        let (result, value) = match (name, &arguments[..]) {
            (b"stdin", &[result]) => (result, self.stream(Some(STDIN), None)),
            (b"stdout", &[result]) => (result, self.stream(None, Some(STDOUT))),
            (b"stderr", &[result]) => (result, self.stream(None, Some(STDERR))),
            (b"stdio", &[result]) => (result, self.stream(Some(STDIN), Some(STDOUT))),
            (b"string_input", &[result, text]) => {
                let channel = Channel::in_memory(self.io.call.bytes_of(text)?);
                let input = self.io.host.open_channel(channel);
                (result, self.stream(Some(input), None))
            }
            (b"string_output", &[result, text]) => {
                let output = self.io.add_channel(Device::Memory, "a string");
                let stream = self.io.open_stream_to(self.interface, None, output, text);
                (result, self.normal([stream]))
            }
            (b"read_open" | b"write_open" | b"append_open" | b"update_open", &[path, result]) => {
                let opened = self.open(name, path)?.map(|stream| self.normal([stream]));
                (result, explained(opened, self.abnormal()))
            }
            (b"cd", &[path, result]) => (result, status(self.change_directory(path)?)),
            (b"unlink", &[path, result]) => {
                (result, status(self.path(path)?.and_then(std::fs::remove_file)))
            }
            (b"mktemp", &[template, result]) => (result, self.temporary_name(template)?),
            (b"access", &[path, mode, result]) => (result, status(self.access(path, mode)?)),
            (b"chmod", &[path, mode, result]) => (result, status(self.change_mode(path, mode)?)),
            (b"umask", &[result]) => (result, self.umask(None)?),
            (b"umask", &[result, mask]) => (result, self.umask(Some(mask))?),
            (b"connect" | b"connect2", &[address, result]) => {
                (result, explained(self.connect(address, name == b"connect2")?, self.abnormal()))
            }
            (b"bind", &[address, result]) => {
                (result, explained(self.bind(address)?, self.abnormal()))
            }
            (b"pipe", &[result]) => (result, self.pipe()),
            (b"system", &[command, result]) => (result, self.system(command)?),
            (b"getenv", &[variable, result]) => (result, self.get_environment(variable)?),
            (b"putenv", &[setting, result]) => (result, self.put_environment(setting)?),
            (b"kill", &[process, signal, result]) => (result, self.kill(process, signal)?),
            (b"fork", &[result]) => (result, integer(self.fork().unwrap_or(-1))),
            (b"fork_with_pipes", &[result]) => {
                (result, self.fork_with_pipes().unwrap_or_else(|_| self.abnormal()))
            }
            (b"signal_stream", &[signal, result]) => (result, self.signal_stream(signal)?),
            (b"sync", &[result]) => (result, integer(0)),
            _ => {
                let detail = unknown_message(name, arguments.len(), "the unix stream", MESSAGES);
                return Err(type_error(detail));
            }
        };
        self.answer(message, result, value, reason);
        Ok(())
    }

    /// Gives `message` its `result`. If the program has ruled `value` out, the report of that has the
    /// system's `reason` for it.
    fn answer(
        &mut self,
        message: Term<'c>,
        result: Term<'c>,
        value: Owned<'c>,
        reason: Option<io::Error>,
    ) {
        if value.has_cell() {
            return self.io.call.unify(result, value);
        }
        self.io.call.answer_refusal(result, value.share(), |call| {
            let reason = reason.map_or(String::new(), |reason| format!(": {reason}"));
            format!("{} gave {}{reason}", call.brief(message), call.brief(value.share()))
        });
    }

    fn normal(&mut self, arguments: impl Elements<'c>) -> Owned<'c> {
        self.io.call.compound("normal", arguments)
    }

    fn abnormal(&self) -> Owned<'c> {
        self.io.call.atom_named("abnormal").into()
    }

    /// `normal(Stream)`.
    fn stream(&mut self, input: Option<usize>, output: Option<usize>) -> Owned<'c> {
        let stream = self.io.open_stream(self.interface, input, output);
        self.normal([stream])
    }

    /// A stream from `input` and a stream to `output`.
    fn stream_pair(&mut self, input: Device, output: Device, name: &str) -> [Owned<'c>; 2] {
        let (input, output) = (self.io.add_channel(input, name), self.io.add_channel(output, name));
        [
            self.io.open_stream(self.interface, input, None),
            self.io.open_stream(self.interface, None, output),
        ]
    }

    /// Whether an earlier try of this message has started a job.
    fn has_job(&self) -> bool {
        !self.job.share().is_nil()
    }

    /// The result of this message's job, which `start` starts when the message is first tried.
    fn finish_job(
        &mut self,
        start: impl FnOnce(&mut Self) -> io::Result<Job>,
    ) -> Done<io::Result<Product>> {
        if !self.has_job() {
            match start(self) {
                Ok(job) => *self.job = integer(self.io.host.add_job(job) as i64),
                Err(error) => return Ok(Err(error)),
            }
        }
        let result =
            self.io.host.finish_job(own_number(&*self.job) as usize).map_err(Stop::Readable)?;
        *self.job = Term::NIL.into();
        Ok(result)
    }
}
