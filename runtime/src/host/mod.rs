//! What a program sees of the operating system.

mod channel;
mod job;
mod signals;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::net::UnixListener;
use std::path::PathBuf;
use std::sync::Arc;

use kl1_syntax::Operators;
use slab::Slab;

pub(crate) use channel::{Channel, Device, Obstacle};
pub(crate) use job::{Job, Product};
pub use signals::Signals;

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
    /// `None` for the standard ones.
    pub operators: Option<Arc<Operators>>,
    /// The exit status after a syntax error, if that is to end the run.
    pub error_status: Option<i32>,
}

pub(crate) enum Listener {
    /// With the path to remove when it is closed.
    Unix(UnixListener, PathBuf),
    Internet(std::net::TcpListener),
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            // The program may have removed it already.
            let _ = std::fs::remove_file(path);
        }
    }
}

pub struct Host {
    pub arguments: Vec<Vec<u8>>,
    pub grants: Grants,
    pub(crate) channels: Slab<Channel>,
    pub(crate) ports: Slab<Port>,
    pub(crate) listeners: Slab<Listener>,
    pub(crate) jobs: Slab<Job>,
    pub(crate) signals: Arc<Signals>,
    /// The program's working directory and environment are its own, not the process's.
    pub(crate) directory: PathBuf,
    pub(crate) environment: BTreeMap<OsString, OsString>,
    /// The run is about to end, so a write waits in the system instead of letting other goals run.
    pub(crate) is_ending: bool,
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

    pub(crate) fn path(&self, name: Vec<u8>) -> PathBuf {
        self.directory.join(OsString::from_vec(name))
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
            channel.flush_waiting(patient).map_err(|error| (channel.name.clone(), error))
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
