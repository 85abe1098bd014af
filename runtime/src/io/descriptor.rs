//! Reads and writes on a descriptor that neither wait nor raise a signal.
//!
//! A descriptor that the program has opened is simply made non-blocking. The standard ones are
//! shared with other processes, which that would disturb, so each kind needs another way.

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, IsTerminal};
use std::mem::ManuallyDrop;
use std::net::Shutdown;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::sync::Arc;

use socket2::SockRef;

use super::blocked::without_signals;
use super::children::Sharers;
use super::system::is_ready;

enum Handle {
    Standard(RawFd),
    Own(Arc<File>),
}

/// How a descriptor is kept from waiting.
enum Manner {
    /// A file on a disk never has to be waited for.
    Regular,
    /// Each call on a socket says that it must not wait.
    Socket,
    NonBlocking,
    /// So does each call on a shared pipe, until the system refuses that.
    Pipe,
    /// A shared terminal or pipe is opened again, as a non-blocking file of this process alone.
    Reopened(File),
    /// The last resort: no write is larger than what a writable pipe is sure to take.
    Polled,
}

pub(crate) struct Descriptor {
    handle: Handle,
    /// The manner and whether it is a terminal, which are found out when they are first needed.
    nature: Option<(Manner, bool)>,
    /// If this is the sending half of a socket: the processes that have it.
    senders: Option<Sharers>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Read,
    Write,
}

/// The number of the device behind a terminal's descriptor.
fn terminal_device(file: &File) -> Option<libc::c_uint> {
    let mut device: libc::c_uint = 0;
    // SAFETY: this request writes one `c_uint`.
    (unsafe { libc::ioctl(file.as_raw_fd(), libc::TIOCGDEV, &raw mut device) } == 0)
        .then_some(device)
}

fn status_flags(file: &File) -> i32 {
    // SAFETY: the call touches no memory.
    unsafe { libc::fcntl(file.as_raw_fd(), libc::F_GETFL) }
}

fn reopen(file: &File) -> Manner {
    let (access, mut options) = (status_flags(file) & libc::O_ACCMODE, OpenOptions::new());
    options.read(access != libc::O_WRONLY).write(access != libc::O_RDONLY);
    options.custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY);
    // After `su`, a terminal can be opened only by the second name. The master side of a
    // pseudo-terminal opens as another device.
    let (device, own_name) = (terminal_device(file), format!("/proc/self/fd/{}", file.as_raw_fd()));
    let names = [&own_name[..]].into_iter().chain(device.map(|_| "/dev/tty"));
    let mut opened = names.filter_map(|name| options.open(name).ok());
    opened.find(|twin| terminal_device(twin) == device).map_or(Manner::Polled, Manner::Reopened)
}

impl Descriptor {
    pub fn standard(fd: RawFd) -> Self {
        Self { handle: Handle::Standard(fd), nature: None, senders: None }
    }

    pub fn own(fd: OwnedFd) -> Self {
        Self { handle: Handle::Own(Arc::new(fd.into())), nature: None, senders: None }
    }

    /// The receiving and the sending half of a socket. Closing the second sends the end of file.
    pub fn halves(socket: OwnedFd) -> [Self; 2] {
        let file = Arc::new(File::from(socket));
        [None, Some(Sharers::default())].map(|senders| Self {
            handle: Handle::Own(file.clone()),
            nature: Some((Manner::Socket, false)),
            senders,
        })
    }

    pub fn fd(&self) -> RawFd {
        match &self.handle {
            Handle::Standard(fd) => *fd,
            Handle::Own(file) => file.as_raw_fd(),
        }
    }

    pub fn with_file<T>(&self, work: impl FnOnce(&File) -> T) -> T {
        // SAFETY: the descriptor stays open while `self` lives, and this file never closes it.
        work(&ManuallyDrop::new(unsafe { File::from_raw_fd(self.fd()) }))
    }

    fn examine(&self, file: &File) -> (Manner, bool) {
        let Ok(kind) = file.metadata().map(|metadata| metadata.file_type()) else {
            return (Manner::Polled, false);
        };
        let is_terminal = kind.is_char_device() && file.is_terminal();
        let manner = match self.handle {
            _ if kind.is_file() || kind.is_block_device() => Manner::Regular,
            _ if kind.is_socket() => Manner::Socket,
            Handle::Own(_) => {
                // SAFETY: the call touches no memory.
                unsafe {
                    libc::fcntl(self.fd(), libc::F_SETFL, status_flags(file) | libc::O_NONBLOCK)
                };
                Manner::NonBlocking
            }
            Handle::Standard(_) if kind.is_fifo() => Manner::Pipe,
            Handle::Standard(_) if is_terminal => reopen(file),
            Handle::Standard(_) => Manner::Polled,
        };
        (manner, is_terminal)
    }

    fn nature(&mut self) -> &(Manner, bool) {
        let nature =
            self.nature.take().unwrap_or_else(|| self.with_file(|file| self.examine(file)));
        self.nature.insert(nature)
    }

    pub fn is_regular(&mut self) -> bool {
        matches!(self.nature().0, Manner::Regular)
    }

    pub fn is_terminal(&mut self) -> bool {
        self.nature().1
    }

    /// Forgets what the descriptor is, since a host may redirect a standard one between runs.
    pub fn forget_nature(&mut self) {
        self.nature = None;
    }

    /// To be called before a fork.
    pub fn share_with_child(&mut self) {
        self.senders.iter_mut().for_each(Sharers::admit_child);
    }

    /// # Safety
    /// `buffer` must be valid for a transfer of its length in that direction.
    unsafe fn transfer(&mut self, direction: Direction, buffer: libc::iovec) -> io::Result<usize> {
        let (fd, libc::iovec { iov_base: base, iov_len: length }) = (self.fd(), buffer);
        let (reads, manner) = (direction == Direction::Read, &self.nature().0);
        // Reading a terminal with nothing typed would stop a job in the background.
        if matches!(manner, Manner::Reopened(_) | Manner::Polled)
            && !is_ready(fd, if reads { libc::POLLIN } else { libc::POLLOUT }, 0)
        {
            return Err(ErrorKind::WouldBlock.into());
        }
        let fd = if let Manner::Reopened(twin) = manner { twin.as_raw_fd() } else { fd };
        let count = match (manner, direction) {
            (Manner::Socket, Direction::Read) => libc::recv(fd, base, length, libc::MSG_DONTWAIT),
            (Manner::Socket, Direction::Write) => {
                libc::send(fd, base, length, libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL)
            }
            (Manner::Pipe, Direction::Read) => libc::preadv2(fd, &buffer, 1, -1, libc::RWF_NOWAIT),
            (Manner::Pipe, Direction::Write) => {
                libc::pwritev2(fd, &buffer, 1, -1, libc::RWF_NOWAIT)
            }
            (_, Direction::Read) => libc::read(fd, base, length),
            (Manner::Polled, Direction::Write) => libc::write(fd, base, length.min(libc::PIPE_BUF)),
            (_, Direction::Write) => libc::write(fd, base, length),
        };
        match usize::try_from(count).map_err(|_| io::Error::last_os_error()) {
            Err(error)
                if matches!(manner, Manner::Pipe)
                    && let Some(libc::EOPNOTSUPP | libc::ENOSYS | libc::EPERM) =
                        error.raw_os_error() =>
            {
                self.nature = Some((self.with_file(reopen), false));
                self.transfer(direction, buffer)
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => {
                self.transfer(direction, buffer)
            }
            result => result,
        }
    }

    /// Appends to `input` at most `most` bytes, within its capacity, and gives their number.
    pub fn read(&mut self, input: &mut Vec<u8>, most: usize) -> io::Result<usize> {
        let room = &mut input.spare_capacity_mut()[..most];
        let buffer = libc::iovec { iov_base: room.as_mut_ptr().cast(), iov_len: room.len() };
        // SAFETY: the buffer is the vector's spare room, of which the system fills what it reports.
        unsafe {
            let count = self.transfer(Direction::Read, buffer)?;
            input.set_len(input.len() + count);
            Ok(count)
        }
    }

    pub fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let buffer =
            libc::iovec { iov_base: bytes.as_ptr().cast_mut().cast(), iov_len: bytes.len() };
        let is_socket = matches!(self.nature().0, Manner::Socket);
        // SAFETY: the buffer is the slice, which a write only reads.
        let mut write = || unsafe { self.transfer(Direction::Write, buffer) };
        if is_socket { write() } else { without_signals(write) }
    }
}

impl Drop for Descriptor {
    /// A shutdown acts on every process's copy of a socket, so it is left to the last that can send.
    fn drop(&mut self) {
        if self.senders.take().is_some_and(Sharers::leave) {
            // This fails only if the connection is gone already.
            let _ = self.with_file(|file| SockRef::from(file).shutdown(Shutdown::Write));
        }
    }
}
