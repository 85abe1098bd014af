//! A packet: the number of its run, counted from 1, and then messages, all in postcard.
//!
//! One that is too long for the transport goes in *pieces*. A piece is a 0, a byte that tells
//! whether it is the last, and some of the packet.

use super::message::Message;
use super::wire;

const PIECE: u8 = 0;
const PIECE_HEADER_BYTES: usize = 2;

/// A packet that has arrived. It yields its messages, and ends after one that does not decode.
pub(super) struct Packet {
    pub from: usize,
    pub run: u64,
    /// Its bytes that have yet to be counted towards its sender's credit.
    pub owed: u64,
    bytes: Vec<u8>,
    read: usize,
}

/// The number of a packet's run, and its messages.
pub(super) fn open(packet: &[u8]) -> Option<(u64, &[u8])> {
    postcard::take_from_bytes(packet).ok()
}

impl Packet {
    pub fn new(from: usize, bytes: Vec<u8>) -> Option<Self> {
        let (run, messages) = open(&bytes)?;
        let read = bytes.len() - messages.len();
        Some(Self { from, run, owed: bytes.len() as u64, bytes, read })
    }

    pub fn unread(&self) -> &[u8] {
        &self.bytes[self.read..]
    }

    /// The next message, which stays unread.
    pub fn peek(&self) -> Option<Message> {
        wire::values(self.unread()).next()?.ok()
    }
}

impl Iterator for Packet {
    type Item = Result<Message, String>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let unread = Some(self.unread()).filter(|unread| !unread.is_empty())?;
        let (message, left) = match postcard::take_from_bytes(unread) {
            Ok((message, rest)) => (Ok(message), rest.len()),
            Err(error) => (Err(error.to_string()), 0),
        };
        self.read = self.bytes.len() - left;
        Some(message)
    }
}

/// The pieces of a packet, each of at most `most` bytes.
pub(super) fn pieces(packet: &[u8], most: usize) -> impl Iterator<Item = Vec<u8>> {
    let chunks = packet.chunks(most.saturating_sub(PIECE_HEADER_BYTES).max(1));
    let count = chunks.len();
    chunks.zip(1..).map(move |(chunk, number)| [&[PIECE, (number == count).into()], chunk].concat())
}

/// Takes what the transport has brought from a sender, whose pieces so far are `joined`, and gives
/// a packet if that makes one.
pub(super) fn join(joined: &mut Vec<u8>, arrival: Vec<u8>) -> Option<Vec<u8>> {
    let [PIECE, is_last, chunk @ ..] = &arrival[..] else { return Some(arrival) };
    joined.extend_from_slice(chunk);
    (*is_last != 0).then(|| std::mem::take(joined))
}
