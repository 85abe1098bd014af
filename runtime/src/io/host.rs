//! What a program sees of the operating system.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::os::fd::RawFd;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;

use slab::Slab;

use super::blocked::Blocked;
use super::signals::{self, Subscription};
use super::wiring::Wiring;
use super::{Channel, Descriptor, Device, FileMask, Job, Listener, Patience, Signals, children};
use crate::goals::Limit;
use crate::memory::{Account, Expense};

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

const STANDARD_NAMES: [&str; 3] = ["standard input", "standard output", "standard error"];

/// About what a variable of the environment takes besides its text.
const VARIABLE_BYTES: usize = 128;

/// Why some output has not been written.
pub(crate) enum Unwritten {
    /// With the name of the channel.
    Error(String, io::Error),
    /// Nobody had read it when this limit was reached.
    Limit(Limit),
}

/// Ends the threads of an engine, whose locks a forked child would find taken for ever. It gives up once
/// its argument holds, and tells whether they have ended.
type BeforeFork = dyn Fn(&dyn Fn() -> bool) -> bool + Send;

pub struct Host {
    pub arguments: Vec<Vec<u8>>,
    pub grants: Grants,
    pub before_fork: Option<Box<BeforeFork>>,
    channels: Slab<Channel>,
    /// The channels that have been used since the last sleep, and for each number whether it is one
    /// of them. Any other that has output is being watched for room, so a sleep need not visit it.
    used: Vec<usize>,
    is_used: Vec<bool>,
    ports: Slab<Wiring>,
    listeners: Slab<Listener>,
    jobs: Slab<Job>,
    subscriptions: Slab<Subscription>,
    signals: Arc<Signals>,
    account: Account,
    /// The tables here and the environment. Each channel counts its own buffers.
    expense: Expense,
    /// The program's working directory, environment and file mode mask are its own, not the process's.
    directory: PathBuf,
    environment: BTreeMap<OsString, OsString>,
    environment_bytes: usize,
    file_mask: FileMask,
    /// The run is about to end, so a write waits in the system instead of letting other goals run.
    is_ending: bool,
}

impl Default for Host {
    /// The process's standard streams, and no grants.
    fn default() -> Self {
        let account = Account::default();
        let standard = |number: usize| {
            let device = Device::Descriptor(Descriptor::standard(number as RawFd));
            (number, Channel::standard(device, STANDARD_NAMES[number], &account))
        };
        Self {
            arguments: Vec::new(),
            grants: Grants::default(),
            before_fork: None,
            channels: [STDIN, STDOUT, STDERR].into_iter().map(standard).collect(),
            used: Vec::new(),
            is_used: vec![false; STANDARD_NAMES.len()],
            ports: Slab::new(),
            listeners: Slab::new(),
            jobs: Slab::new(),
            subscriptions: Slab::new(),
            signals: Arc::default(),
            expense: account.expense(),
            account,
            directory: PathBuf::new(),
            environment: BTreeMap::new(),
            environment_bytes: 0,
            file_mask: FileMask::default(),
            is_ending: false,
        }
    }
}

fn table_bytes<T>(table: &Slab<T>) -> usize {
    table.capacity() * size_of::<T>()
}

impl Host {
    fn set_standard(&mut self, number: usize, device: Device) {
        self.channels[number] = Channel::standard(device, STANDARD_NAMES[number], &self.account);
    }

    pub fn set_stdin(&mut self, reader: Box<dyn Read + Send>) {
        self.set_standard(STDIN, Device::Reader(reader));
    }

    pub fn set_stdout(&mut self, writer: Box<dyn Write + Send>) {
        self.set_standard(STDOUT, Device::Writer(writer));
    }

    pub fn set_stderr(&mut self, writer: Box<dyn Write + Send>) {
        self.set_standard(STDERR, Device::Writer(writer));
    }

    pub fn signals(&self) -> Arc<Signals> {
        self.signals.clone()
    }

    /// Where the buffers and tables of the process's streams are counted.
    pub(crate) fn account(&self) -> &Account {
        &self.account
    }

    fn count_tables(&mut self) {
        let streams = table_bytes(&self.channels) + table_bytes(&self.ports);
        let others = table_bytes(&self.listeners) + table_bytes(&self.subscriptions);
        self.expense.set(streams + others + self.jobs.len() * Job::BYTES + self.environment_bytes);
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
        let entry_bytes = VARIABLE_BYTES + name.len();
        self.environment_bytes += entry_bytes + value.len();
        if let Some(old) = self.environment.insert(name, value) {
            self.environment_bytes -= entry_bytes + old.len();
        }
        self.count_tables();
    }

    pub(crate) fn file_mask(&self) -> FileMask {
        self.file_mask
    }

    pub(crate) fn set_file_mask(&mut self, mask: FileMask) {
        self.file_mask = mask;
    }

    /// A shell that runs `text` in the program's directory and environment, and with its mask.
    pub(crate) fn shell(&self, text: OsString) -> Command {
        let mut command = Command::new("/bin/sh");
        command.arg("-c").arg(text).current_dir(self.directory.join("."));
        if !self.grants.environment {
            command.env_clear();
        }
        command.envs(&self.environment);
        self.file_mask.pass_to(&mut command);
        command
    }

    /// Forks the process, and gives 0 in the child and its number in the parent.
    ///
    /// # Safety
    /// No other thread may hold a lock that the child will take.
    pub(crate) unsafe fn fork(&mut self) -> io::Result<i64> {
        let descriptors = self.channels.iter_mut().filter_map(|(_, channel)| channel.descriptor());
        descriptors.for_each(Descriptor::share_with_child);
        // A signal that is sent to the child at once must not reach its parent's streams.
        let _blocked = Blocked::all();
        let child = libc::fork();
        match child {
            -1 => return Err(io::Error::last_os_error()),
            0 => signals::part_from_parent(),
            _ => children::reap_later(child),
        }
        Ok(child.into())
    }

    #[inline]
    fn note_use(&mut self, number: usize) {
        if self.is_used.get_mut(number).is_some_and(|is_used| !std::mem::replace(is_used, true)) {
            self.used.push(number);
        }
    }

    #[inline]
    pub(crate) fn channel(&mut self, number: usize) -> &mut Channel {
        self.note_use(number);
        &mut self.channels[number]
    }

    pub(crate) fn open_channel(&mut self, channel: Channel) -> usize {
        let number = self.channels.insert(channel.counted_in(&self.account));
        self.is_used.resize(self.is_used.len().max(number + 1), false);
        self.count_tables();
        number
    }

    pub(crate) fn port(&self, number: usize) -> &Wiring {
        &self.ports[number]
    }

    pub(crate) fn port_mut(&mut self, number: usize) -> &mut Wiring {
        &mut self.ports[number]
    }

    pub(crate) fn open_port(&mut self, input: Option<usize>, output: Option<usize>) -> usize {
        let number = self.ports.insert(Wiring::new(input, output));
        self.count_tables();
        number
    }

    /// Takes a port's channels away from it, and gives those that are not standard ones.
    pub(crate) fn disconnect(&mut self, port: usize) -> Vec<Channel> {
        let Wiring { input, output, .. } = std::mem::take(&mut self.ports[port]);
        let own = input.into_iter().chain(output).filter(|&number| number > STDERR);
        own.filter_map(|number| self.channels.try_remove(number)).collect()
    }

    /// Frees a port's number, after writing what can be written at once of its output.
    pub(crate) fn close_port(&mut self, port: usize) {
        self.disconnect(port).iter_mut().for_each(|channel| _ = channel.flush_quietly());
        self.ports.remove(port);
    }

    pub(crate) fn listener(&self, number: usize) -> &Listener {
        &self.listeners[number]
    }

    pub(crate) fn add_listener(&mut self, listener: Listener) -> usize {
        let number = self.listeners.insert(listener);
        self.count_tables();
        number
    }

    pub(crate) fn close_listener(&mut self, number: usize) {
        self.listeners.remove(number);
    }

    pub(crate) fn add_job(&mut self, job: Job) -> usize {
        let number = self.jobs.insert(job);
        self.count_tables();
        number
    }

    /// The result of a job, which is then forgotten, or else the descriptor to wait for.
    pub(crate) fn finish_job(
        &mut self,
        number: usize,
    ) -> Result<io::Result<super::Product>, RawFd> {
        self.jobs[number].poll()?;
        Ok(self.remove_job(number).finish())
    }

    /// The thread of a job that is dropped ends by itself when its work is done.
    pub(crate) fn remove_job(&mut self, number: usize) -> Job {
        let job = self.jobs.remove(number);
        self.count_tables();
        job
    }

    pub(crate) fn has_jobs(&self) -> bool {
        !self.jobs.is_empty()
    }

    pub(crate) fn subscribe(&mut self, signal: i64) -> io::Result<usize> {
        let number = self.subscriptions.insert(Subscription::new(signal, self.signals.clone())?);
        self.count_tables();
        Ok(number)
    }

    pub(crate) fn subscription(&self, number: usize) -> &Subscription {
        &self.subscriptions[number]
    }

    pub(crate) fn unsubscribe(&mut self, number: usize) {
        self.subscriptions.remove(number);
    }

    /// Whether a write waits in the system instead of letting other goals run.
    pub(crate) fn is_ending(&self) -> bool {
        self.is_ending
    }

    /// Sets [`Self::is_ending`], and gives what it was.
    pub(crate) fn set_ending(&mut self, is_ending: bool) -> bool {
        std::mem::replace(&mut self.is_ending, is_ending)
    }

    /// Writes what can be written at once of the new output. An error stays with its channel until
    /// it is reported.
    pub(crate) fn flush_without_waiting(&mut self) {
        for &number in &self.used {
            self.channels.get_mut(number).and_then(Channel::flush_quietly);
        }
    }

    /// Like [`Self::flush_without_waiting`], also for the `roomy` channels. Gives the descriptor and
    /// number of each that has output left, which the caller has to watch for room.
    pub(super) fn take_backlogs(&mut self, roomy: &[usize]) -> Vec<(RawFd, usize)> {
        roomy.iter().for_each(|&number| self.note_use(number));
        // So standard output comes before standard error.
        self.used.sort_unstable();
        let backlog = |number: usize| {
            self.is_used[number] = false;
            Some((self.channels.get_mut(number)?.flush_quietly()?, number))
        };
        self.used.drain(..).filter_map(backlog).collect()
    }

    /// Writes everything that is buffered, waiting for readers until a limit is reached.
    pub(crate) fn flush_all(
        &mut self,
        reached_limit: &dyn Fn() -> Option<Limit>,
    ) -> Result<(), Unwritten> {
        let mut patience = Patience::new(reached_limit);
        let flush = |(_, channel): (usize, &mut Channel)| {
            patience.flush(channel).map_err(|error| Unwritten::Error(channel.name().into(), error))
        };
        let flushed = self.channels.iter_mut().map(flush).fold(Ok(()), Result::and);
        patience.exhausted_by().map_or(flushed, |limit| Err(Unwritten::Limit(limit)))
    }

    /// Closes all that a run has left open.
    pub(crate) fn end_run(&mut self) {
        /// Smaller tables are kept for the next run.
        const KEPT_ENTRIES: usize = 16;
        self.channels.retain(|number, _| number <= STDERR);
        self.channels.iter_mut().for_each(|(_, channel)| channel.end_run());
        self.ports.clear();
        if self.channels.capacity().max(self.ports.capacity()) > KEPT_ENTRIES {
            self.channels.shrink_to_fit();
            (self.ports, self.used) = Default::default();
            self.is_used = vec![false; STANDARD_NAMES.len()];
        }
        (self.listeners, self.jobs, self.subscriptions) = Default::default();
        self.count_tables();
        self.is_ending = false;
    }
}
