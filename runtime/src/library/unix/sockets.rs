//! Stream sockets.

use std::io;
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;

use super::{Request, granted};
use crate::abi::{Goal, Word};
use crate::host::{Device, Host, Job, Listener, Product};
use crate::library::arguments::{Done, expected};
use crate::library::stream::{Interface, with_io};
use crate::term::View;
use crate::{Native, Processor, Stop, Store};

static BYTE_LISTENER: Native = Native::new("unix", "bound_socket", "??", |pe, arguments| {
    listen(pe, arguments, Interface::Bytes)
})
.showing(1)
.cleaning_up(abandon_listener);
static TERM_LISTENER: Native = Native::new("klicio", "bound_socket", "??", |pe, arguments| {
    listen(pe, arguments, Interface::Terms)
})
.showing(1)
.cleaning_up(abandon_listener);

fn abandon_listener(host: &mut Host, goal: Goal) {
    host.listeners.remove(goal.argument(1).integer_value() as usize);
}

enum Address {
    Unix(PathBuf),
    Internet(String, u16),
}

impl Listener {
    fn bind(address: Address) -> io::Result<Self> {
        let listener = match address {
            Address::Unix(path) => Self::Unix(UnixListener::bind(&path)?, path),
            Address::Internet(host, port) => Self::Internet(TcpListener::bind((host, port))?),
        };
        match &listener {
            Self::Unix(socket, _) => socket.set_nonblocking(true)?,
            Self::Internet(socket) => socket.set_nonblocking(true)?,
        }
        Ok(listener)
    }

    fn accept(&self) -> Done<io::Result<OwnedFd>> {
        let (accepted, fd) = match self {
            Self::Unix(socket, _) => {
                (socket.accept().map(|(stream, _)| stream.into()), socket.as_raw_fd())
            }
            Self::Internet(socket) => {
                (socket.accept().and_then(|(stream, _)| prompt(stream)), socket.as_raw_fd())
            }
        };
        match accepted {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Err(Stop::Readable(fd)),
            accepted => Ok(accepted),
        }
    }
}

/// Output is buffered already, so the system is not to hold it back as well.
fn prompt(stream: TcpStream) -> io::Result<OwnedFd> {
    stream.set_nodelay(true).map(|()| stream.into())
}

/// The arguments are the messages and the number of the listener.
fn listen(pe: &mut Processor, arguments: &mut [Word], interface: Interface) -> Done {
    let (number, image) = (arguments[1].integer_value() as usize, pe.image.clone());
    with_io(pe, |io| {
        io.serve(&mut arguments[0], |io, message| {
            let (name, parts) = io.pe.form_of(message)?;
            let (name @ (b"accept" | b"accept2"), &[result]) = (image.atoms.name(name), &parts[..])
            else {
                return Err(expected("accept(Result)"));
            };
            let socket = io.host.listeners[number].accept()?;
            let streams = Request { io, interface, job: &mut { Word::NIL } }
                .connection(socket, name == b"accept2");
            io.pe.unify_here(result, streams);
            Ok(())
        })?;
        io.host.listeners.remove(number);
        Ok(())
    })
}

impl Request<'_, '_> {
    fn address(&mut self, address: Word) -> Done<Address> {
        let pe = &mut *self.io.pe;
        let (name, parts) = pe.form_of(address)?;
        let (host, port) = match (pe.image.atoms.name(name), &parts[..]) {
            (b"unix", &[path]) => return Ok(Address::Unix(self.io.host.path(pe.bytes_of(path)?))),
            (b"inet", &[port]) => (Ipv4Addr::UNSPECIFIED.to_string(), port),
            (b"inet", &[host, port]) => match pe.bound(host)?.view() {
                View::Vector(vector) if vector.length() == 4 => {
                    let octets = vector
                        .elements()
                        .into_iter()
                        .map(|octet| Ok(pe.index_of(octet, 255)?.to_string()));
                    (octets.collect::<Done<Vec<_>>>()?.join("."), port)
                }
                _ => (String::from_utf8_lossy(&pe.bytes_of(host)?).into_owned(), port),
            },
            _ => return Err(expected("unix(Path), inet(Host, Port) or inet(Port)")),
        };
        Ok(Address::Internet(host, pe.index_of(port, u16::MAX.into())? as u16))
    }

    /// `normal(Stream)`, or `normal(Input, Output)` if the directions are to be apart.
    fn connection(&mut self, socket: io::Result<OwnedFd>, apart: bool) -> Word {
        let Ok((Ok(copy), socket)) =
            socket.map(|socket| (apart.then(|| socket.try_clone()).transpose(), socket))
        else {
            return self.abnormal();
        };
        let Some(copy) = copy else {
            let channel = self.io.add_channel(Device::of(socket), "a socket");
            return self.stream(channel, channel);
        };
        let streams = self.stream_pair(Device::of(socket), Device::of(copy), "a socket");
        self.normal(&streams)
    }

    pub(super) fn connect(&mut self, address: Word, apart: bool) -> Done<Word> {
        let address = self.address(address)?;
        let connected = self.finish_job(|request| {
            granted(request.io.host.grants.sockets)?;
            Job::for_descriptor(move || match address {
                Address::Unix(path) => Ok(UnixStream::connect(path)?.into()),
                Address::Internet(host, port) => prompt(TcpStream::connect((host, port))?),
            })
        })?;
        Ok(match connected {
            Ok(Product::Descriptor(socket)) => self.connection(Ok(socket), apart),
            _ => self.abnormal(),
        })
    }

    pub(super) fn bind(&mut self, address: Word) -> Done<Word> {
        let address = self.address(address)?;
        let Ok(listener) =
            granted(self.io.host.grants.sockets).and_then(|()| Listener::bind(address))
        else {
            return Ok(self.abnormal());
        };
        let (stream, number) = (self.io.pe.variable(), self.io.host.listeners.insert(listener));
        let server =
            if self.interface == Interface::Bytes { &BYTE_LISTENER } else { &TERM_LISTENER };
        self.io.pe.spawn_native(server, &[stream, Word::integer(number as i64)]);
        Ok(self.normal(&[stream]))
    }
}
