//! Commands, the environment, forking and signals.

use std::ffi::OsString;
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use super::{Request, granted, status};
use crate::abi::Word;
use crate::host::{Device, Job, Product};
use crate::library::arguments::Done;
use crate::library::stream::with_io;
use crate::{Native, Processor, Store};

static SIGNALS: Native =
    Native::new("unix", "signal_stream", "???", forward_signals).in_background();

/// The arguments are the stream, the signal, and the channel that has a byte for each.
fn forward_signals(pe: &mut Processor, arguments: &mut [Word]) -> Done {
    with_io(pe, |io| {
        loop {
            let channel = io.filled(arguments[2].integer_value() as usize)?;
            if channel.at_end {
                return Ok(());
            }
            channel.consume(1);
            let tail = io.pe.variable();
            let cell = io.pe.cons(arguments[1], tail);
            io.pe.unify_here(std::mem::replace(&mut arguments[0], tail), cell);
        }
    })
}

impl Request<'_, '_> {
    /// So that what this process has written comes before what another one writes, and only once.
    fn flush_for_child(&mut self) -> io::Result<()> {
        granted(self.io.host.grants.processes)?;
        let pe = &self.io.pe;
        self.io.host.flush_all(&|| pe.reached_limit().is_none()).map_err(|(_, error)| error)
    }

    /// Gives the wait status, as C's `system` does.
    pub(super) fn system(&mut self, command: Word) -> Done<Word> {
        let text = OsString::from_vec(self.io.pe.bytes_of(command)?);
        let result = self.finish_job(|request| {
            request.flush_for_child()?;
            let host = &request.io.host;
            let mut command = Command::new("/bin/sh");
            command.arg("-c").arg(text).current_dir(host.directory.join("."));
            if !host.grants.environment {
                command.env_clear();
            }
            let mut child = command.envs(&host.environment).spawn()?;
            Job::for_status(move || Ok(child.wait()?.into_raw()))
        })?;
        Ok(Word::integer(if let Ok(Product::Status(status)) = result { status.into() } else { -1 }))
    }

    pub(super) fn get_environment(&mut self, name: Word) -> Done<Word> {
        let (name, host) = (OsString::from_vec(self.io.pe.bytes_of(name)?), &self.io.host);
        let value = host.environment.get(&name).cloned().or_else(|| std::env::var_os(&name));
        Ok(value
            .filter(|_| host.grants.environment)
            .map_or(Word::ZERO, |value| self.io.pe.string(&value.into_vec())))
    }

    pub(super) fn put_environment(&mut self, setting: Word) -> Done<Word> {
        let mut name = self.io.pe.bytes_of(setting)?;
        let equals =
            name.iter().position(|&byte| byte == b'=').filter(|&at| at > 0 && !name.contains(&0));
        Ok(status(granted(self.io.host.grants.environment).and_then(|()| {
            let value = name.split_off(equals.ok_or(io::ErrorKind::InvalidInput)?)[1..].to_vec();
            Ok(self.io.host.environment.insert(OsString::from_vec(name), OsString::from_vec(value)))
        })))
    }

    pub(super) fn kill(&mut self, process: Word, signal: Word) -> Done<Word> {
        let (process, signal) = (self.io.pe.integer_of(process)?, self.io.pe.integer_of(signal)?);
        let (Ok(process), Ok(signal), true) =
            (process.try_into(), signal.try_into(), self.io.host.grants.processes)
        else {
            return Ok(Word::integer(-1));
        };
        // The signal may end this very process.
        self.io.host.flush_without_waiting();
        // SAFETY: `kill` takes any values and touches no memory.
        Ok(Word::integer(unsafe { libc::kill(process, signal) }.into()))
    }

    /// The child would have none of the other threads, so there must be none that it needs.
    pub(super) fn fork(&mut self) -> io::Result<i64> {
        granted(self.io.pe.is_alone() && self.io.host.jobs.is_empty())?;
        self.flush_for_child()?;
        // SAFETY: this thread holds every lock of the runtime that the child will take, or none does.
        match unsafe { libc::fork() } {
            -1 => Err(io::Error::last_os_error()),
            0 => {
                self.io.pe.cluster.alarm().renew();
                Ok(0)
            }
            child => Ok(child.into()),
        }
    }

    pub(super) fn fork_with_pipes(&mut self) -> io::Result<Word> {
        let ((child_input, parent_output), (parent_input, child_output)) =
            (io::pipe()?, io::pipe()?);
        Ok(match self.fork()? {
            0 => {
                let streams =
                    self.stream_pair(Device::of(child_input), Device::of(child_output), "a pipe");
                self.io.pe.compound("child", &streams)
            }
            child => {
                let [input, output] =
                    self.stream_pair(Device::of(parent_input), Device::of(parent_output), "a pipe");
                self.io.pe.compound("parent", &[Word::integer(child), input, output])
            }
        })
    }

    pub(super) fn pipe(&mut self) -> Word {
        let Ok((reader, writer)) = granted(self.io.host.grants.processes).and_then(|()| io::pipe())
        else {
            return self.abnormal();
        };
        let streams = self.stream_pair(Device::of(reader), Device::of(writer), "a pipe");
        self.normal(&streams)
    }

    pub(super) fn signal_stream(&mut self, signal: Word) -> Done<Word> {
        let (signal, host) = (self.io.pe.integer_of(signal)?, &self.io.host);
        let claimed = granted(host.grants.processes).and_then(|()| host.signals.claim(signal));
        let Some(channel) =
            claimed.ok().and_then(|socket| self.io.add_channel(Device::of(socket), "signals"))
        else {
            return Ok(self.abnormal());
        };
        let stream = self.io.pe.variable();
        self.io.pe.spawn_native(
            &SIGNALS,
            &[stream, Word::integer(signal), Word::integer(channel as i64)],
        );
        Ok(self.normal(&[stream]))
    }
}
