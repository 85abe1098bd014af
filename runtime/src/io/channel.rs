//! Buffered input and output that never wait in the system.

use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::os::fd::{OwnedFd, RawFd};

use kl1_syntax::{Cut, Piece, Splitter};

use super::blocked::{signal_of, without_signals};
use super::{Descriptor, signals};
use crate::memory::{Account, Expense};

const BUFFER_BYTES: usize = 64 << 10;
/// What an idle buffer keeps, since a program may have many thousands.
const IDLE_BYTES: usize = 256;
/// What a standard channel, of which there are only three, holds without that being counted.
const STANDARD_BYTES: usize = 4 * BUFFER_BYTES;

pub(crate) enum Device {
    Descriptor(Descriptor),
    Reader(Box<dyn Read + Send>),
    Writer(Box<dyn Write + Send>),
    /// Reads what its input buffer starts with, and keeps what is written in its output buffer.
    Memory,
}

impl Device {
    pub fn of(descriptor: impl Into<OwnedFd>) -> Self {
        Self::Descriptor(Descriptor::own(descriptor.into()))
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

/// How the search for the end of a term or a line stands.
pub(crate) enum Measure {
    Length(usize),
    /// It has looked at a buffer's worth, and there is more.
    Unfinished,
    NeedsInput,
}

/// Makes room for `more` bytes. A large buffer grows by an eighth, since its whole capacity counts.
fn reserve(buffer: &mut Vec<u8>, more: usize) {
    if buffer.capacity() - buffer.len() < more {
        let step = buffer.len().min(BUFFER_BYTES).max(buffer.len() / 8);
        buffer.reserve_exact(more.max(step));
    }
}

/// Frees what a buffer has to spare beyond `spare` bytes and a quarter of its length.
fn trim(buffer: &mut Vec<u8>, spare: usize) {
    buffer.shrink_to(buffer.len() + spare.max(buffer.len() / 4));
}

pub(crate) struct Channel {
    name: String,
    device: Device,
    input: Vec<u8>,
    consumed: usize,
    /// The input from `consumed` up to here, if that is further, has no line feed.
    searched: usize,
    splitter: Splitter,
    at_end: bool,
    output: Vec<u8>,
    /// How much of the output has been written.
    written: usize,
    /// The error of a write that no goal was waiting for.
    error: Option<io::Error>,
    expense: Option<Expense>,
    /// How many bytes of its buffers are not counted.
    allowance: usize,
}

impl Channel {
    pub fn new(device: Device, name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            device,
            input: Vec::new(),
            consumed: 0,
            searched: 0,
            splitter: Splitter::default(),
            at_end: false,
            output: Vec::new(),
            written: 0,
            error: None,
            expense: None,
            allowance: 0,
        }
    }

    pub fn in_memory(input: Vec<u8>) -> Self {
        Self { input, ..Self::new(Device::Memory, "a string") }
    }

    pub(super) fn standard(device: Device, name: &str, account: &Account) -> Self {
        Self { allowance: STANDARD_BYTES, ..Self::new(device, name) }.counted_in(account)
    }

    pub(super) fn counted_in(mut self, account: &Account) -> Self {
        self.expense = Some(account.expense());
        self.count_buffers();
        self
    }

    #[inline]
    fn count_buffers(&mut self) {
        let bytes = self.name.len() + self.input.capacity() + self.output.capacity();
        self.expense
            .iter_mut()
            .for_each(|expense| expense.set(bytes.saturating_sub(self.allowance)));
    }

    /// What a buffer may have to spare while it is idle.
    fn spare_bytes(&self) -> usize {
        IDLE_BYTES.max(self.allowance / 2)
    }

    pub(super) fn descriptor(&mut self) -> Option<&mut Descriptor> {
        if let Device::Descriptor(descriptor) = &mut self.device { Some(descriptor) } else { None }
    }

    /// Lets a standard channel outlive a run. Its unread input counts again only when more is read,
    /// so that one term that was too long does not end every later run.
    pub(super) fn end_run(&mut self) {
        self.descriptor().into_iter().for_each(Descriptor::forget_nature);
        self.expense.iter_mut().for_each(|expense| expense.set(0));
    }

    /// What messages call it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the last read found no more input.
    pub fn is_at_end(&self) -> bool {
        self.at_end
    }

    /// How many line ends have been read.
    pub fn lines(&self) -> i64 {
        self.splitter.lines()
    }

    pub fn unread(&self) -> &[u8] {
        &self.input[self.consumed..]
    }

    /// The length of the next line with its line feed, if all of it has been read.
    #[inline]
    pub fn line_length(&mut self) -> Option<usize> {
        let start = self.searched.max(self.consumed);
        let end = memchr::memchr(b'\n', &self.input[start..]).map(|offset| start + offset);
        self.searched = end.unwrap_or(self.input.len());
        end.map(|end| end + 1 - self.consumed)
    }

    /// Goes on looking for the end of the next term or line. `is_complete` says that no input will follow.
    pub fn measure(&mut self, cut: Cut, is_complete: bool) -> Measure {
        let unread = &self.input[self.consumed..];
        let seen = &unread[..unread.len().min(self.splitter.searched() + BUFFER_BYTES)];
        let is_all = seen.len() == unread.len();
        match self.splitter.length(cut, seen, is_complete && is_all) {
            Some(length) => Measure::Length(length),
            None if is_all => Measure::NeedsInput,
            None => Measure::Unfinished,
        }
    }

    /// The text of the term or line that has been measured.
    pub fn piece(&self, length: usize) -> Piece<'_> {
        self.splitter.piece(&self.unread()[..length])
    }

    pub fn consume_piece(&mut self, length: usize) {
        self.splitter.pass_piece(&self.input[self.consumed..][..length]);
        self.consumed += length;
        if length > BUFFER_BYTES && length > self.unread().len() {
            self.drop_consumed();
            trim(&mut self.input, IDLE_BYTES);
            self.count_buffers();
        }
    }

    pub fn consume(&mut self, length: usize) {
        self.splitter.pass_bytes(&self.input[self.consumed..][..length]);
        self.consumed += length;
    }

    fn drop_consumed(&mut self) {
        self.searched = self.searched.saturating_sub(self.consumed);
        self.input.drain(..std::mem::take(&mut self.consumed));
    }

    pub fn push_back(&mut self, byte: u8) {
        if self.consumed == 0 {
            // Room for many, or else each would move all the input.
            self.consumed = 1 + self.input.len() / 8;
            reserve(&mut self.input, self.consumed);
            self.input.splice(..0, std::iter::repeat_n(0, self.consumed));
            self.count_buffers();
        }
        self.consumed -= 1;
        self.input[self.consumed] = byte;
        self.splitter.return_byte(byte);
        (self.searched, self.at_end) = (0, false);
    }

    /// Reads more input, and tells whether there was any.
    pub fn refill(&mut self) -> Result<bool, Obstacle> {
        self.flush()?;
        self.drop_consumed();
        let (length, input) = (self.input.len(), &mut self.input);
        let result = match &mut self.device {
            Device::Descriptor(descriptor) => {
                reserve(input, BUFFER_BYTES);
                descriptor.read(input, BUFFER_BYTES).map_err(|error| match error.kind() {
                    ErrorKind::WouldBlock => Obstacle::Unreadable(descriptor.fd()),
                    _ => error.into(),
                })
            }
            Device::Reader(reader) => {
                reserve(input, BUFFER_BYTES);
                input.resize(length + BUFFER_BYTES, 0);
                let result = reader.read(&mut input[length..]);
                input.truncate(length + result.as_ref().map_or(0, |&count| count));
                result.map_err(Obstacle::from)
            }
            Device::Writer(_) | Device::Memory => Ok(0),
        };
        if !matches!(result, Ok(BUFFER_BYTES)) {
            let spare = self.spare_bytes();
            trim(&mut self.input, spare);
        }
        self.count_buffers();
        self.at_end = result? == 0;
        Ok(!self.at_end)
    }

    /// The output that has not been written yet is at the end of this.
    pub fn buffer(&mut self) -> &mut Vec<u8> {
        &mut self.output
    }

    /// Makes room in the output buffer. To be called before adding to it.
    #[inline]
    pub fn prepare_write(&mut self) -> Result<(), Obstacle> {
        if self.consumed < self.input.len() && self.descriptor().is_some_and(Descriptor::is_regular)
        {
            // What was read ahead has moved the position at which the write would land.
            self.seek(SeekFrom::Current(0))?;
        }
        if self.output.len() >= BUFFER_BYTES || self.error.is_some() {
            self.flush()?;
        }
        if self.output.len() == self.output.capacity() {
            self.reserve_output(IDLE_BYTES);
        }
        Ok(())
    }

    pub fn reserve_output(&mut self, bytes: usize) {
        reserve(&mut self.output, bytes);
        self.count_buffers();
    }

    /// Counts what has been added to [`Self::buffer`] with no room reserved for it.
    pub fn count_output(&mut self) {
        trim(&mut self.output, 2 * BUFFER_BYTES);
        self.count_buffers();
    }

    /// Flushes a terminal after a burst of writes, so that a person sees each line as it comes.
    pub fn show_lines(&mut self) {
        if !self.output.is_empty()
            && self.descriptor().is_some_and(Descriptor::is_terminal)
            && self.output[self.written..].contains(&b'\n')
        {
            self.flush_quietly();
        }
    }

    pub fn flush(&mut self) -> Result<(), Obstacle> {
        let result = self.error.take().map_or_else(|| self.write_out(), |error| Err(error.into()));
        if let Err(Obstacle::Error(_)) = result {
            self.discard_output();
        }
        result
    }

    pub(super) fn discard_output(&mut self) {
        let spare = self.spare_bytes();
        self.written = 0;
        self.output.clear();
        trim(&mut self.output, spare);
        self.count_buffers();
    }

    fn write_out(&mut self) -> Result<(), Obstacle> {
        match &mut self.device {
            _ if self.output.is_empty() => return Ok(()),
            Device::Reader(_) | Device::Memory => return Ok(()),
            Device::Writer(writer) => {
                without_signals(|| writer.write_all(&self.output).and_then(|()| writer.flush()))?;
            }
            Device::Descriptor(descriptor) => {
                while self.written < self.output.len() {
                    match descriptor.write(&self.output[self.written..]) {
                        Ok(0) => return Err(io::Error::from(ErrorKind::WriteZero).into()),
                        Ok(count) => self.written += count,
                        Err(error) if error.kind() == ErrorKind::WouldBlock => {
                            return Err(Obstacle::Unwritable(descriptor.fd()));
                        }
                        Err(error) => {
                            // A program that has asked for the signal still hears of it.
                            signal_of(&error).into_iter().for_each(signals::announce);
                            return Err(error.into());
                        }
                    }
                }
            }
        }
        self.discard_output();
        Ok(())
    }

    /// Gives the descriptor that has no room for the rest of the output, if that is why some is left.
    pub fn flush_quietly(&mut self) -> Option<RawFd> {
        match self.flush() {
            Err(Obstacle::Unwritable(fd)) => return Some(fd),
            Err(Obstacle::Error(error)) => self.error = Some(error),
            _ => {}
        }
        None
    }

    pub fn seek(&mut self, target: SeekFrom) -> Result<u64, Obstacle> {
        self.flush()?;
        let target = match target {
            SeekFrom::Current(offset) => SeekFrom::Current(offset - self.unread().len() as i64),
            absolute => absolute,
        };
        let descriptor =
            self.descriptor().ok_or_else(|| io::Error::from(ErrorKind::NotSeekable))?;
        let position = descriptor.with_file(|mut file| file.seek(target))?;
        self.input.clear();
        self.splitter.restart();
        (self.consumed, self.searched, self.at_end) = (0, 0, false);
        Ok(position)
    }

    pub fn position(&mut self) -> Option<i64> {
        let position = self.descriptor()?.with_file(|mut file| file.stream_position()).ok()?;
        let unwritten = self.output.len() - self.written;
        Some(position as i64 + unwritten as i64 - self.unread().len() as i64)
    }
}
