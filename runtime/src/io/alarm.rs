//! How another thread, or a signal handler, wakes a cluster that waits for the outside world.

use std::io::{self, Read, Write};
use std::ops::Range;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst, fence};

/// The sleeper takes the descriptor, then checks what it waits for, and then polls. The waker
/// changes that, and then rings. So one of the two sees the other.
#[derive(Default)]
pub(crate) struct Alarm {
    sockets: OnceLock<Option<(UnixStream, UnixStream)>>,
    /// Whether the cluster sleeps until a packet comes.
    is_armed: AtomicBool,
}

fn socket_pair() -> io::Result<(UnixStream, UnixStream)> {
    let (reader, writer) = UnixStream::pair()?;
    reader.set_nonblocking(true)?;
    writer.set_nonblocking(true)?;
    Ok((reader, writer))
}

impl Alarm {
    /// Readable after a ring. `None` if the process is out of descriptors.
    pub fn descriptor(&self) -> Option<RawFd> {
        let pair = self.sockets.get_or_init(|| socket_pair().ok());
        fence(SeqCst);
        pair.as_ref().map(|(reader, _)| reader.as_raw_fd())
    }

    /// While it is armed, a packet for its cluster rings it.
    pub fn set_armed(&self, is_armed: bool) {
        self.is_armed.store(is_armed, SeqCst);
        fence(SeqCst);
    }

    fn ring(&self) {
        fence(SeqCst);
        if let Some(Some((_, writer))) = self.sockets.get() {
            // If the socket is full, it is readable already.
            let _ = (&*writer).write(&[0]);
        }
    }

    pub(super) fn silence(&self) {
        if let Some(Some((reader, _))) = self.sockets.get() {
            while (&*reader).read(&mut [0; 64]).is_ok_and(|count| count == 64) {}
        }
    }

    /// Makes new sockets for a forked child, which would otherwise take its parent's rings.
    pub fn renew(&self) {
        if let (Some(Some(old)), Ok(new)) = (self.sockets.get(), socket_pair()) {
            for (from, to) in [(&new.0, &old.0), (&new.1, &old.1)] {
                // SAFETY: both descriptors are open, and `to` stays so under its own number.
                unsafe {
                    libc::dup2(from.as_raw_fd(), to.as_raw_fd());
                    libc::fcntl(to.as_raw_fd(), libc::F_SETFD, libc::FD_CLOEXEC);
                }
            }
        }
    }
}

/// The alarm of each cluster in this process.
pub(crate) struct Alarms {
    first: usize,
    alarms: Vec<Alarm>,
}

impl Alarms {
    pub fn new(clusters: Range<usize>) -> Self {
        Self { first: clusters.start, alarms: clusters.map(|_| Alarm::default()).collect() }
    }

    pub(super) fn of(&self, cluster: usize) -> Option<&Alarm> {
        self.alarms.get(cluster.wrapping_sub(self.first))
    }

    /// Wakes a cluster that waits for packets, if it is in this process.
    pub fn announce_packet(&self, cluster: usize) {
        fence(SeqCst);
        self.of(cluster).filter(|alarm| alarm.is_armed.load(SeqCst)).inspect(|alarm| alarm.ring());
    }

    /// Safe to call in a signal handler.
    pub fn ring_all(&self) {
        self.alarms.iter().for_each(Alarm::ring);
    }
}
