//! The streams of `unix:unix/1` and `klicio:klicio/1`, whose messages reach the operating system.

mod files;
mod processes;
mod sockets;

use std::io;

use super::arguments::{Done, type_error};
use super::stream::{Interface, Io, with_io};
use crate::abi::Word;
use crate::host::{Channel, Device, Job, Product, STDERR, STDIN, STDOUT};
use crate::{Native, Processor, Stop};

pub(super) const NATIVES: &[Native] = &[
    Native::new("unix", "unix", "?", |pe, arguments| serve(pe, arguments[0], Interface::Bytes)),
    Native::new("$system", "unix", "?", |pe, arguments| serve(pe, arguments[0], Interface::Bytes)),
    Native::new("klicio", "klicio", "?", |pe, arguments| serve(pe, arguments[0], Interface::Terms)),
];

static UNIX: Native =
    Native::new("unix", "unix", "??", |pe, arguments| resume(pe, arguments, Interface::Bytes))
        .showing(1);
static KLICIO: Native =
    Native::new("klicio", "klicio", "??", |pe, arguments| resume(pe, arguments, Interface::Terms))
        .showing(1);

fn serve(pe: &mut Processor, messages: Word, interface: Interface) -> Done {
    pe.spawn_native(
        if interface == Interface::Bytes { &UNIX } else { &KLICIO },
        &[messages, Word::NIL],
    );
    Ok(())
}

/// The arguments are the messages, and the number of the job that the first of them has started.
fn resume(pe: &mut Processor, arguments: &mut [Word], interface: Interface) -> Done {
    let [messages, job] = arguments else { unreachable!("it has two modes") };
    let image = pe.image.clone();
    with_io(pe, |io| {
        io.serve(messages, |io, message| {
            let (name, arguments) = io.pe.form_of(message)?;
            Request { io, interface, job }.perform(image.atoms.name(name), &arguments)
        })
    })
}

/// One message that is being served.
struct Request<'a, 'b> {
    io: &'a mut Io<'b>,
    interface: Interface,
    job: &'a mut Word,
}

fn granted(grant: bool) -> io::Result<()> {
    if grant { Ok(()) } else { Err(io::ErrorKind::PermissionDenied.into()) }
}

/// 0 or -1, as a system call gives.
fn status<T>(result: io::Result<T>) -> Word {
    Word::integer(result.map_or(-1, |_| 0))
}

impl Request<'_, '_> {
    fn perform(&mut self, name: &[u8], arguments: &[Word]) -> Done {
        let (result, value) = match (name, arguments) {
            (b"stdin", &[result]) => (result, self.stream(Some(STDIN), None)),
            (b"stdout", &[result]) => (result, self.stream(None, Some(STDOUT))),
            (b"stderr", &[result]) => (result, self.stream(None, Some(STDERR))),
            (b"stdio", &[result]) => (result, self.stream(Some(STDIN), Some(STDOUT))),
            (b"string_input", &[result, text]) => {
                let channel = Channel::in_memory(self.io.pe.bytes_of(text)?);
                let input = self.io.host.channels.insert(channel);
                (result, self.stream(Some(input), None))
            }
            (b"string_output", &[result, text]) => {
                let output = self.io.add_channel(Device::Memory, "a string");
                let stream = self.io.open_stream_to(self.interface, None, output, text);
                (result, self.normal(&[stream]))
            }
            (b"read_open" | b"write_open" | b"append_open" | b"update_open", &[path, result]) => {
                (result, self.open(name, path)?)
            }
            (b"cd", &[path, result]) => (result, self.change_directory(path)?),
            (b"unlink", &[path, result]) => {
                (result, status(self.path(path)?.and_then(std::fs::remove_file)))
            }
            (b"mktemp", &[template, result]) => (result, self.temporary_name(template)?),
            (b"access", &[path, mode, result]) => (result, self.access(path, mode)?),
            (b"chmod", &[path, mode, result]) => (result, self.change_mode(path, mode)?),
            (b"umask", &[result]) => (result, self.umask(None)?),
            (b"umask", &[result, mask]) => (result, self.umask(Some(mask))?),
            (b"connect", &[address, result]) => (result, self.connect(address, false)?),
            (b"connect2", &[address, result]) => (result, self.connect(address, true)?),
            (b"bind", &[address, result]) => (result, self.bind(address)?),
            (b"pipe", &[result]) => (result, self.pipe()),
            (b"system", &[command, result]) => (result, self.system(command)?),
            (b"getenv", &[variable, result]) => (result, self.get_environment(variable)?),
            (b"putenv", &[setting, result]) => (result, self.put_environment(setting)?),
            (b"kill", &[process, signal, result]) => (result, self.kill(process, signal)?),
            (b"fork", &[result]) => (result, Word::integer(self.fork().unwrap_or(-1))),
            (b"fork_with_pipes", &[result]) => {
                (result, self.fork_with_pipes().unwrap_or_else(|_| self.abnormal()))
            }
            (b"signal_stream", &[signal, result]) => (result, self.signal_stream(signal)?),
            (b"sync", &[result]) => (result, Word::ZERO),
            _ => {
                return Err(type_error(format!(
                    "{}/{} is not a message of the unix stream",
                    name.escape_ascii(),
                    arguments.len()
                )));
            }
        };
        self.io.pe.unify_here(result, value);
        Ok(())
    }

    fn normal(&mut self, arguments: &[Word]) -> Word {
        self.io.pe.compound("normal", arguments)
    }

    fn abnormal(&self) -> Word {
        self.io.pe.atom_named("abnormal")
    }

    /// `normal(Stream)`.
    fn stream(&mut self, input: Option<usize>, output: Option<usize>) -> Word {
        let stream = self.io.open_stream(self.interface, input, output);
        self.normal(&[stream])
    }

    /// A stream from `input` and a stream to `output`.
    fn stream_pair(&mut self, input: Device, output: Device, name: &str) -> [Word; 2] {
        let (input, output) = (self.io.add_channel(input, name), self.io.add_channel(output, name));
        [
            self.io.open_stream(self.interface, input, None),
            self.io.open_stream(self.interface, None, output),
        ]
    }

    /// The result of this message's job, which `start` starts when the message is first tried.
    fn finish_job(
        &mut self,
        start: impl FnOnce(&mut Self) -> io::Result<Job>,
    ) -> Done<io::Result<Product>> {
        if !self.job.is_integer() {
            match start(self) {
                Ok(job) => *self.job = Word::integer(self.io.host.jobs.insert(job) as i64),
                Err(error) => return Ok(Err(error)),
            }
        }
        let number = self.job.integer_value() as usize;
        let result = self.io.host.jobs[number].poll().map_err(Stop::Readable)?;
        self.io.host.jobs.remove(number);
        *self.job = Word::NIL;
        Ok(result)
    }
}
