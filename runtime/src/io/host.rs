//! What a program sees of the operating system.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::os::fd::RawFd;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;

use kl1_syntax::Operators;
use slab::Slab;

use super::{Channel, Device, Job, Listener, Signals};
use crate::memory::Account;

/// What a program may touch beyond its standard streams. What it may not touch fails as if the
/// system had refused it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Grants {
    pub files: bool,
    /// Running commands, forking, and sending and catching signals.
    pub processes: bool,
    pub sockets: bool,
    pub environment: bool,
}

impl Grants {
    pub const ALL: Self = Self { files: true, processes: true, sockets: true, environment: true };
}

/// The numbers of the standard channels, which are never closed.
pub(crate) const STDIN: usize = 0;
pub(crate) const STDOUT: usize = 1;
pub(crate) const STDERR: usize = 2;

/// What one I/O stream of a program is connected to.
#[derive(Default)]
pub(crate) struct Port {
    pub input: Option<usize>,
    pub output: Option<usize>,
    /// The operators of this stream, or `None` if it has the standard ones.
    pub operators: Option<Arc<Operators>>,
    /// The exit status after a syntax error, if that is to end the run.
    pub error_status: Option<i32>,
}

pub struct Host {
    pub arguments: Vec<Vec<u8>>,
    pub grants: Grants,
    channels: Slab<Channel>,
    ports: Slab<Port>,
    listeners: Slab<Listener>,
    jobs: Slab<Job>,
    signals: Arc<Signals>,
    account: Account,
    /// The program's working directory and environment are its own, not the process's.
    directory: PathBuf,
    environment: BTreeMap<OsString, OsString>,
    /// The run is about to end, so a write waits in the system instead of letting other goals run.
    is_ending: bool,
}

impl Default for Host {
    /// The process's standard streams, and no grants.
    fn default() -> Self {
        let standard =
            [(STDIN, "standard input"), (STDOUT, "standard output"), (STDERR, "standard error")];
        Self {
            arguments: Vec::new(),
            grants: Grants::default(),
            channels: standard
                .into_iter()
                .map(|(fd, name)| (fd, Channel::new(Device::Standard(fd as i32), name)))
                .collect(),
            ports: Slab::new(),
            listeners: Slab::new(),
            jobs: Slab::new(),
            signals: Arc::default(),
            account: Account::default(),
            directory: PathBuf::new(),
            environment: BTreeMap::new(),
            is_ending: false,
        }
    }
}

impl Host {
    pub fn set_stdin(&mut self, reader: Box<dyn Read + Send>) {
        self.channels[STDIN] = Channel::new(Device::Reader(reader), "standard input");
    }

    pub fn set_stdout(&mut self, writer: Box<dyn Write + Send>) {
        self.channels[STDOUT] = Channel::new(Device::Writer(writer), "standard output");
    }

    pub fn set_stderr(&mut self, writer: Box<dyn Write + Send>) {
        self.channels[STDERR] = Channel::new(Device::Writer(writer), "standard error");
    }

    pub fn signals(&self) -> Arc<Signals> {
        self.signals.clone()
    }

    /// Where the buffers and tables of the process's streams are counted.
    pub(crate) fn account(&self) -> &Account {
        &self.account
    }

    pub(crate) fn path(&self, name: Vec<u8>) -> PathBuf {
        self.directory.join(OsString::from_vec(name))
    }

    pub(crate) fn set_directory(&mut self, directory: PathBuf) {
        self.directory = directory;
    }

    /// The value of a variable in the program's environment.
    pub(crate) fn variable(&self, name: &OsString) -> Option<OsString> {
        self.environment.get(name).cloned().or_else(|| std::env::var_os(name))
    }

    pub(crate) fn set_variable(&mut self, name: OsString, value: OsString) {
        self.environment.insert(name, value);
    }

    /// A shell that runs `text` in the program's directory and environment.
    pub(crate) fn shell(&self, text: OsString) -> Command {
        let mut command = Command::new("/bin/sh");
        command.arg("-c").arg(text).current_dir(self.directory.join("."));
        if !self.grants.environment {
            command.env_clear();
        }
        command.envs(&self.environment);
        command
    }

    pub(crate) fn channel(&mut self, number: usize) -> &mut Channel {
        &mut self.channels[number]
    }

    pub(crate) fn open_channel(&mut self, channel: Channel) -> usize {
        self.channels.insert(channel)
    }

    pub(crate) fn port(&self, number: usize) -> &Port {
        &self.ports[number]
    }

    pub(crate) fn port_mut(&mut self, number: usize) -> &mut Port {
        &mut self.ports[number]
    }

    pub(crate) fn open_port(&mut self, input: Option<usize>, output: Option<usize>) -> usize {
        self.ports.insert(Port { input, output, ..Port::default() })
    }

    /// Takes a port's channels away from it, and gives those that are not standard ones.
    pub(crate) fn disconnect(&mut self, port: usize) -> Vec<Channel> {
        let Port { input, output, .. } = std::mem::take(&mut self.ports[port]);
        let own = input.into_iter().chain(output).filter(|&number| number > STDERR);
        own.filter_map(|number| self.channels.try_remove(number)).collect()
    }

    /// Frees a port's number, after writing what can be written at once of its output.
    pub(crate) fn close_port(&mut self, port: usize) {
        self.disconnect(port).iter_mut().for_each(Channel::flush_quietly);
        self.ports.remove(port);
    }

    pub(crate) fn listener(&self, number: usize) -> &Listener {
        &self.listeners[number]
    }

    pub(crate) fn add_listener(&mut self, listener: Listener) -> usize {
        self.listeners.insert(listener)
    }

    pub(crate) fn close_listener(&mut self, number: usize) {
        self.listeners.remove(number);
    }

    pub(crate) fn add_job(&mut self, job: Job) -> usize {
        self.jobs.insert(job)
    }

    /// The result of a job, which is then forgotten, or else the descriptor to wait for.
    pub(crate) fn finish_job(
        &mut self,
        number: usize,
    ) -> Result<io::Result<super::Product>, RawFd> {
        self.jobs[number].poll().inspect(|_| _ = self.jobs.remove(number))
    }

    pub(crate) fn has_jobs(&self) -> bool {
        !self.jobs.is_empty()
    }

    /// Whether a write waits in the system instead of letting other goals run.
    pub(crate) fn is_ending(&self) -> bool {
        self.is_ending
    }

    /// Sets [`Self::is_ending`], and gives what it was.
    pub(crate) fn set_ending(&mut self, is_ending: bool) -> bool {
        std::mem::replace(&mut self.is_ending, is_ending)
    }

    /// The descriptors that have no room for buffered output.
    pub(super) fn backlogs(&self) -> impl Iterator<Item = RawFd> {
        self.channels.iter().filter_map(|(_, channel)| channel.backlog())
    }

    /// Writes what can be written at once. An error stays with its channel until it is reported.
    pub(crate) fn flush_without_waiting(&mut self) {
        for (_, channel) in &mut self.channels {
            channel.flush_quietly();
        }
    }

    /// Writes everything that is buffered, waiting while `patient` holds, and gives the first error.
    pub(crate) fn flush_all(
        &mut self,
        patient: &dyn Fn() -> bool,
    ) -> Result<(), (String, io::Error)> {
        let flush = |(_, channel): (usize, &mut Channel)| {
            channel.flush_waiting(patient).map_err(|error| (channel.name().to_owned(), error))
        };
        self.channels.iter_mut().map(flush).fold(Ok(()), Result::and)
    }

    /// Closes all that a run has left open.
    pub(crate) fn end_run(&mut self) {
        self.channels.retain(|number, _| number <= STDERR);
        self.ports.clear();
        self.listeners.clear();
        self.jobs.clear();
        self.signals.release_all();
        self.is_ending = false;
    }
}
