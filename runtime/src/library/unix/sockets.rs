//! Stream sockets.

use std::io;
use std::net::Ipv4Addr;
use std::os::fd::OwnedFd;

use super::{Request, descriptor, granted, integer};
use crate::io::{Address, Descriptor, Device, Host, Job, Listener, Product};
use crate::library::arguments::{expected, own_number, type_error};
use crate::library::call::{Builtin, Call, Done, Stop, builtin};
use crate::library::misuse::unknown_message;
use crate::library::stream::{Interface, with_io};
use crate::term::{Owned, Term, View};

static BYTE_LISTENER: Builtin = builtin("unix", "bound_socket", "??", |call, arguments| {
    listen(call, arguments, Interface::Bytes)
})
.showing(1)
.cleaning_up(abandon_listener);
static TERM_LISTENER: Builtin = builtin("klicio", "bound_socket", "??", |call, arguments| {
    listen(call, arguments, Interface::Terms)
})
.showing(1)
.cleaning_up(abandon_listener);

fn abandon_listener(host: &mut Host, arguments: &[Term]) {
    host.close_listener(own_number(arguments[1]) as usize);
}

/// The arguments are the messages and the number of the listener.
fn listen<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>], interface: Interface) -> Done {
    let (number, image) = (own_number(&arguments[1]) as usize, call.program());
    with_io(call, |io| {
        io.serve(&mut arguments[0], |io, message, _| {
            let (name, parts) = io.call.form_of(message)?;
            let name = image.atoms.name(name);
            let (b"accept" | b"accept2", &[result]) = (name, &parts[..]) else {
                let known = [("accept", 1), ("accept2", 1)];
                return Err(type_error(unknown_message(
                    name,
                    parts.len(),
                    "a bound socket",
                    &known,
                )));
            };
            let socket = io.host.listener(number).accept().map_err(Stop::Readable)?;
            let streams = Request { io, interface, job: &mut Term::NIL.into() }
                .connection(socket, name == b"accept2");
            io.call.unify(result, streams);
            Ok(())
        })?;
        io.host.close_listener(number);
        Ok(())
    })
}

impl<'c> Request<'_, '_, 'c> {
    fn address(&mut self, address: Term<'c>) -> Done<Address> {
        let call = &mut *self.io.call;
        let (name, parts) = call.form_of(address)?;
        let (host, port) = match (call.program().atoms.name(name), &parts[..]) {
            (b"unix", &[path]) => {
                return Ok(Address::Unix(self.io.host.path(call.bytes_of(path)?)));
            }
            (b"inet", &[port]) => (Ipv4Addr::UNSPECIFIED.to_string(), port),
            (b"inet", &[host, port]) => match call.bound(host)?.view() {
                View::Vector(vector) if vector.length() == 4 => {
                    let octets = vector
                        .elements()
                        .into_iter()
                        .map(|octet| Ok(call.index_of(octet, 255)?.to_string()));
                    (octets.collect::<Done<Vec<_>>>()?.join("."), port)
                }
                _ => (String::from_utf8_lossy(&call.bytes_of(host)?).into_owned(), port),
            },
            _ => return Err(expected("unix(Path), inet(Host, Port) or inet(Port)")),
        };
        Ok(Address::Internet(host, call.index_of(port, u16::MAX.into())? as u16))
    }

    /// `normal(Stream)`, or `normal(Input, Output)` if the directions are to be apart.
    fn connection(&mut self, socket: io::Result<OwnedFd>, apart: bool) -> Owned<'c> {
        let Ok(socket) = socket else { return self.abnormal() };
        if !apart {
            let channel = self.io.add_channel(Device::of(socket), "a socket");
            return self.stream(channel, channel);
        }
        let [input, output] = Descriptor::halves(socket).map(Device::Descriptor);
        let streams = self.stream_pair(input, output, "a socket");
        self.normal(streams)
    }

    pub(super) fn connect(
        &mut self,
        address: Term<'c>,
        apart: bool,
    ) -> Done<io::Result<Owned<'c>>> {
        let address = self.address(address)?;
        let connected = self.finish_job(|request| {
            granted(request.io.host.grants.sockets)?;
            Job::for_descriptor(move || address.connect())
        })?;
        Ok(connected.and_then(descriptor).map(|socket| self.connection(Ok(socket), apart)))
    }

    pub(super) fn bind(&mut self, address: Term<'c>) -> Done<io::Result<Owned<'c>>> {
        let address = self.address(address)?;
        let mask = self.io.host.file_mask();
        let bound = match granted(self.io.host.grants.sockets) {
            Ok(()) if address.needs_lookup() => {
                let address = address.clone();
                self.finish_job(|_| Job::for_descriptor(move || address.bind(mask)))?
            }
            granted => granted.and_then(|()| address.bind(mask)).map(Product::Descriptor),
        };
        let listener = match bound.and_then(descriptor).and_then(|it| Listener::new(it, address)) {
            Ok(listener) => listener,
            Err(refusal) => return Ok(Err(refusal)),
        };
        let ((stream, messages), number) =
            (self.io.call.variable(), self.io.host.add_listener(listener));
        let server =
            if self.interface == Interface::Bytes { &BYTE_LISTENER } else { &TERM_LISTENER };
        self.io.call.start(server, [messages, integer(number as i64)]);
        Ok(Ok(self.normal([stream])))
    }
}
