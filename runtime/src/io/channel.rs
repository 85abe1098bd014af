//! Buffered input and output that never wait in the system.
//!
//! The standard streams are shared with other processes, so they cannot be made non-blocking.
//! Instead a descriptor is polled before each transfer, and a write is no larger than what a
//! writable pipe is sure to take.

use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, Read, Seek, SeekFrom, Write};
use std::mem::ManuallyDrop;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};

const BUFFER_BYTES: usize = 64 << 10;
/// How long a final flush sleeps before it asks whether to go on waiting.
const NAP_MILLIS: i32 = 100;

pub(crate) enum Device {
    Standard(RawFd),
    File(File),
    Reader(Box<dyn Read + Send>),
    Writer(Box<dyn Write + Send>),
    /// Reads what its input buffer starts with, and keeps what is written in its output buffer.
    Memory,
}

impl Device {
    pub fn of(descriptor: impl Into<OwnedFd>) -> Self {
        Self::File(descriptor.into().into())
    }

    /// The file, which must not be dropped or outlive this device.
    fn file(&self) -> Option<ManuallyDrop<File>> {
        let fd = match self {
            Self::Standard(fd) => *fd,
            Self::File(file) => file.as_raw_fd(),
            _ => return None,
        };
        // SAFETY: the descriptor stays open while the device lives, and this file never closes it.
        Some(ManuallyDrop::new(unsafe { File::from_raw_fd(fd) }))
    }
}

/// Why a transfer has not happened.
pub(crate) enum Obstacle {
    Unreadable(RawFd),
    Unwritable(RawFd),
    Error(io::Error),
}

impl From<io::Error> for Obstacle {
    fn from(error: io::Error) -> Self {
        Self::Error(error)
    }
}

fn is_ready(fd: RawFd, events: libc::c_short, millis: i32) -> bool {
    let mut descriptor = libc::pollfd { fd, events, revents: 0 };
    // SAFETY: the call gets one valid `pollfd`.
    unsafe { libc::poll(&raw mut descriptor, 1, millis) > 0 }
}

fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    /// Never has to be waited for.
    Regular,
    Terminal,
    Stream,
}

pub(crate) struct Channel {
    name: String,
    device: Device,
    /// What the device is, which is found out when that is first needed.
    class: Option<Class>,
    input: Vec<u8>,
    consumed: usize,
    /// How much of the unread input is known to hold no full stop.
    scanned: usize,
    at_end: bool,
    /// The line feeds that have been read.
    lines: i64,
    output: Vec<u8>,
    /// The error of a write that no goal was waiting for.
    error: Option<io::Error>,
}

impl Channel {
    pub fn new(device: Device, name: impl Into<String>) -> Self {
        let (input, output) = (Vec::new(), Vec::new());
        Self {
            name: name.into(),
            device,
            class: None,
            input,
            consumed: 0,
            scanned: 0,
            at_end: false,
            lines: 0,
            output,
            error: None,
        }
    }

    pub fn in_memory(input: Vec<u8>) -> Self {
        Self { input, ..Self::new(Device::Memory, "a string") }
    }

    fn class(&mut self) -> Class {
        *self.class.get_or_insert_with(|| match self.device.file() {
            Some(file) if file.is_terminal() => Class::Terminal,
            Some(file) if !file.metadata().is_ok_and(|metadata| metadata.is_file()) => {
                Class::Stream
            }
            _ => Class::Regular,
        })
    }

    /// What messages call it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the last read found no more input.
    pub fn is_at_end(&self) -> bool {
        self.at_end
    }

    /// How many line feeds have been read.
    pub fn lines(&self) -> i64 {
        self.lines
    }

    /// The output that has not been written yet.
    pub fn buffer(&mut self) -> &mut Vec<u8> {
        &mut self.output
    }

    /// The length of the next term's text with the character after its full stop, if all of that
    /// has been read.
    pub fn term_length(&mut self) -> Option<usize> {
        let end = kl1_syntax::find_term_end(self.unread(), self.scanned);
        let end = end.map_err(|resume| self.scanned = resume).ok()?;
        Some(end + usize::from(self.unread()[end] != b'%'))
    }

    pub fn unread(&self) -> &[u8] {
        &self.input[self.consumed..]
    }

    pub fn consume(&mut self, length: usize) {
        self.lines += self.unread()[..length].iter().filter(|&&byte| byte == b'\n').count() as i64;
        self.consumed += length;
        self.scanned = 0;
    }

    pub fn push_back(&mut self, byte: u8) {
        match self.consumed.checked_sub(1) {
            Some(last) => (self.input[last], self.consumed) = (byte, last),
            None => self.input.insert(0, byte),
        }
        self.lines -= i64::from(byte == b'\n');
        (self.scanned, self.at_end) = (0, false);
    }

    /// Reads more input, and tells whether there was any.
    pub fn refill(&mut self) -> Result<bool, Obstacle> {
        self.flush()?;
        self.input.drain(..std::mem::take(&mut self.consumed));
        let (length, file) = (self.input.len(), self.device.file());
        if let Some(file) = &file
            && self.class() != Class::Regular
            && !is_ready(file.as_raw_fd(), libc::POLLIN, 0)
        {
            return Err(Obstacle::Unreadable(file.as_raw_fd()));
        }
        self.input.resize(length + BUFFER_BYTES.max(length), 0);
        let result = match (&file, &mut self.device) {
            (Some(file), _) => (&**file).read(&mut self.input[length..]),
            (_, Device::Reader(reader)) => reader.read(&mut self.input[length..]),
            _ => Ok(0),
        };
        self.input.truncate(length + result.as_ref().map_or(0, |&count| count));
        match (result, file) {
            (Err(error), Some(file)) if is_transient(&error) => {
                Err(Obstacle::Unreadable(file.as_raw_fd()))
            }
            (result, _) => {
                self.at_end = result? == 0;
                Ok(!self.at_end)
            }
        }
    }

    /// Makes room in the output buffer. To be called before adding to it.
    #[inline]
    pub fn prepare_write(&mut self) -> Result<(), Obstacle> {
        if self.consumed < self.input.len() && self.class() == Class::Regular {
            // What was read ahead has moved the position at which the write would land.
            self.seek(SeekFrom::Current(0))?;
        }
        if self.output.len() >= BUFFER_BYTES || self.error.is_some() {
            self.flush()
        } else {
            Ok(())
        }
    }

    /// Flushes a terminal after a burst of writes, so that a person sees each line as it comes.
    pub fn show_lines(&mut self) {
        if !self.output.is_empty()
            && self.class() == Class::Terminal
            && self.output.contains(&b'\n')
        {
            self.flush_quietly();
        }
    }

    pub fn flush(&mut self) -> Result<(), Obstacle> {
        let result = self.error.take().map_or_else(|| self.write_out(), |error| Err(error.into()));
        if let Err(Obstacle::Error(_)) = result {
            self.output.clear();
        }
        result
    }

    fn write_out(&mut self) -> Result<(), Obstacle> {
        if self.output.is_empty() {
            return Ok(());
        }
        if let Device::Writer(writer) = &mut self.device {
            writer.write_all(&self.output)?;
            self.output.clear();
            return Ok(writer.flush()?);
        }
        let Some(mut file) = self.device.file() else { return Ok(()) };
        let (fd, is_regular, mut written) = (file.as_raw_fd(), self.class() == Class::Regular, 0);
        let most = if is_regular { usize::MAX } else { libc::PIPE_BUF };
        let result = loop {
            let rest = &self.output[written..];
            if rest.is_empty() {
                break Ok(());
            } else if !is_regular && !is_ready(fd, libc::POLLOUT, 0) {
                break Err(Obstacle::Unwritable(fd));
            }
            match file.write(&rest[..rest.len().min(most)]) {
                Ok(0) => break Err(io::Error::from(ErrorKind::WriteZero).into()),
                Ok(count) => written += count,
                Err(error) if is_transient(&error) => break Err(Obstacle::Unwritable(fd)),
                Err(error) => break Err(error.into()),
            }
        };
        self.output.drain(..written);
        result
    }

    pub fn flush_quietly(&mut self) {
        if let Err(Obstacle::Error(error)) = self.flush() {
            self.error = Some(error);
        }
    }

    /// Flushes, waiting for room. It gives up the output if there is none and `patient` has ceased to hold.
    pub fn flush_waiting(&mut self, patient: &dyn Fn() -> bool) -> io::Result<()> {
        loop {
            match self.flush() {
                Err(Obstacle::Unwritable(fd))
                    if is_ready(fd, libc::POLLOUT, NAP_MILLIS) || patient() => {}
                Err(Obstacle::Error(error)) => return Err(error),
                Err(_) => self.output.clear(),
                Ok(()) => return Ok(()),
            }
        }
    }

    /// The descriptor that has no room for the buffered output, if there is such output.
    pub fn backlog(&self) -> Option<RawFd> {
        self.device.file().filter(|_| !self.output.is_empty()).map(|file| file.as_raw_fd())
    }

    pub fn seek(&mut self, target: SeekFrom) -> Result<u64, Obstacle> {
        self.flush()?;
        let mut file = self.device.file().ok_or_else(|| io::Error::from(ErrorKind::NotSeekable))?;
        let position = file.seek(match target {
            SeekFrom::Current(offset) => SeekFrom::Current(offset - self.unread().len() as i64),
            absolute => absolute,
        })?;
        self.input.clear();
        (self.consumed, self.scanned, self.at_end) = (0, 0, false);
        Ok(position)
    }

    pub fn position(&mut self) -> Option<i64> {
        let position = self.device.file()?.stream_position().ok()?;
        Some(position as i64 + self.output.len() as i64 - self.unread().len() as i64)
    }
}
