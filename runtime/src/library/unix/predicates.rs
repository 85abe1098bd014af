//! The messages of `unix:unix/1` as predicates, each of which is a stream of that one message.

use super::serve;
use crate::library::call::{Builtin, Call, Done, builtin};
use crate::library::stream::Interface;
use crate::term::{Owned, Term};

const fn message(name: &'static str, modes: &'static str) -> Builtin {
    builtin("unix", name, modes, send)
}

pub(in crate::library) const NATIVES: &[Builtin] = &[
    message("stdin", "?"),
    message("stdout", "?"),
    message("stderr", "?"),
    message("stdio", "?"),
    message("read_open", "??"),
    message("write_open", "??"),
    message("append_open", "??"),
    message("update_open", "??"),
    message("pipe", "?"),
    message("connect", "??"),
    message("connect2", "??"),
    message("bind", "??"),
    message("cd", "??"),
    message("unlink", "??"),
    message("access", "???"),
    message("chmod", "???"),
    message("umask", "?"),
    message("umask", "??"),
    message("mktemp", "??"),
    message("getenv", "??"),
    message("putenv", "??"),
    message("system", "??"),
    message("kill", "???"),
    message("signal_stream", "??"),
    message("fork", "?"),
    message("fork_with_pipes", "?"),
    builtin("klicio", "output_stream", "??", |call, arguments| {
        let opened = call.compound("normal", [arguments[0].take()]);
        let message = call.compound("string_output", [opened, arguments[1].take()]);
        serve_one(call, message, Interface::Terms)
    }),
];

/// Serves the message that has the name and the arguments of this goal.
fn send<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let name = call.program().atoms.intern(call.procedure().name.name.as_bytes());
    let fields: Vec<Owned> = arguments.iter_mut().map(Owned::take).collect();
    let message = call.functor(name, fields);
    serve_one(call, message, Interface::Bytes)
}

fn serve_one<'c>(call: &mut Call<'c>, message: Owned<'c>, interface: Interface) -> Done {
    let messages = call.cons(message, Term::NIL);
    serve(call, messages.share(), interface)
}
