//! Commands, the environment, forking and signals.

use std::ffi::OsString;
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::process::ExitStatusExt;

use super::{Request, granted, integer, status};
use crate::io::{Device, Host, Job, Product, Unwritten, system};
use crate::library::arguments::own_number;
use crate::library::call::{Builtin, Call, Done, Stop, builtin};
use crate::term::{Owned, Term};

static SIGNALS: Builtin = builtin("unix", "signal_stream", "??", forward_signals)
    .in_background()
    .cleaning_up(abandon_subscription);

fn abandon_subscription(host: &mut Host, arguments: &[Term]) {
    host.unsubscribe(own_number(arguments[1]) as usize);
}

/// The arguments are the stream and the number of the subscription.
fn forward_signals<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    let host = call.host();
    let subscription = host.subscription(own_number(&arguments[1]) as usize);
    for _ in 0..subscription.take_arrivals() {
        let (rest, tail) = call.variable();
        let cell = call.cons(integer(subscription.signal().into()), rest);
        call.unify(std::mem::replace(&mut arguments[0], tail), cell);
    }
    Err(Stop::Readable(subscription.descriptor()))
}

impl<'c> Request<'_, '_, 'c> {
    /// Flushes all output, so that what this process has written comes before what another one writes, and only once.
    fn flush_for_child(&mut self) -> io::Result<()> {
        granted(self.io.host.grants.processes)?;
        let call = &*self.io.call;
        self.io.host.flush_all(&|| call.reached_limit()).map_err(|unwritten| match unwritten {
            Unwritten::Error(_, error) => error,
            Unwritten::Limit(_) => io::ErrorKind::TimedOut.into(),
        })
    }

    /// Gives the wait status, as C's `system` does.
    pub(super) fn system(&mut self, command: Term<'c>) -> Done<Owned<'c>> {
        let text = OsString::from_vec(self.io.call.bytes_of(command)?);
        let result = self.finish_job(|request| {
            request.flush_for_child()?;
            let mut child = request.io.host.shell(text).spawn()?;
            Job::for_status(move || Ok(child.wait()?.into_raw()))
        })?;
        Ok(integer(if let Ok(Product::Status(status)) = result { status.into() } else { -1 }))
    }

    pub(super) fn get_environment(&mut self, name: Term<'c>) -> Done<Owned<'c>> {
        let (name, host) = (OsString::from_vec(self.io.call.bytes_of(name)?), &self.io.host);
        let value = host.variable(&name);
        Ok(value
            .filter(|_| host.grants.environment)
            .map_or(integer(0), |value| self.io.call.string(&value.into_vec())))
    }

    pub(super) fn put_environment(&mut self, setting: Term<'c>) -> Done<Owned<'c>> {
        let mut name = self.io.call.bytes_of(setting)?;
        let equals =
            name.iter().position(|&byte| byte == b'=').filter(|&at| at > 0 && !name.contains(&0));
        Ok(status(granted(self.io.host.grants.environment).and_then(|()| {
            let value = name.split_off(equals.ok_or(io::ErrorKind::InvalidInput)?)[1..].to_vec();
            self.io.host.set_variable(OsString::from_vec(name), OsString::from_vec(value));
            Ok(())
        })))
    }

    pub(super) fn kill(&mut self, process: Term<'c>, signal: Term<'c>) -> Done<Owned<'c>> {
        let (process, signal) =
            (self.io.call.integer_of(process)?, self.io.call.integer_of(signal)?);
        let (Ok(process), Ok(signal), true) =
            (process.try_into(), signal.try_into(), self.io.host.grants.processes)
        else {
            return Ok(integer(-1));
        };
        // The signal may end this very process.
        self.io.host.flush_without_waiting();
        Ok(status(granted(system::kill(process, signal))))
    }

    pub(super) fn fork(&mut self) -> io::Result<i64> {
        self.flush_for_child()?;
        self.io.call.fork(self.io.host)
    }

    pub(super) fn fork_with_pipes(&mut self) -> io::Result<Owned<'c>> {
        let ((child_input, parent_output), (parent_input, child_output)) =
            (io::pipe()?, io::pipe()?);
        Ok(match self.fork()? {
            0 => {
                let streams =
                    self.stream_pair(Device::of(child_input), Device::of(child_output), "a pipe");
                self.io.call.compound("child", streams)
            }
            child => {
                let [input, output] =
                    self.stream_pair(Device::of(parent_input), Device::of(parent_output), "a pipe");
                self.io.call.compound("parent", [integer(child), input, output])
            }
        })
    }

    pub(super) fn pipe(&mut self) -> Owned<'c> {
        let Ok((reader, writer)) = granted(self.io.host.grants.processes).and_then(|()| io::pipe())
        else {
            return self.abnormal();
        };
        let streams = self.stream_pair(Device::of(reader), Device::of(writer), "a pipe");
        self.normal(streams)
    }

    pub(super) fn signal_stream(&mut self, signal: Term<'c>) -> Done<Owned<'c>> {
        let (signal, host) = (self.io.call.integer_of(signal)?, &mut *self.io.host);
        let Ok(number) = granted(host.grants.processes).and_then(|()| host.subscribe(signal))
        else {
            return Ok(self.abnormal());
        };
        let (stream, tail) = self.io.call.variable();
        self.io.call.start(&SIGNALS, [tail, integer(number as i64)]);
        Ok(self.normal([stream]))
    }
}
