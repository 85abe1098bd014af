//! How another thread, or a signal handler, wakes a cluster that waits for the outside world.

use std::ops::Range;
use std::os::fd::RawFd;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst, fence};

use super::bell::Bell;

/// The sleeper takes the descriptor, then checks what it waits for, and then polls. The waker
/// changes that, and then rings. So one of the two sees the other.
///
/// The poller reports each ring, so the bell is never read. A forked child can therefore share it:
/// neither process takes a ring from the other.
#[derive(Default)]
pub(crate) struct Alarm {
    bell: OnceLock<Bell>,
    /// Whether the cluster sleeps until a packet comes.
    is_armed: AtomicBool,
}

impl Alarm {
    /// `None` while the process is out of descriptors.
    pub fn descriptor(&self) -> Option<RawFd> {
        if self.bell.get().is_none()
            && let Ok(bell) = Bell::new()
        {
            self.bell.get_or_init(|| bell);
        }
        fence(SeqCst);
        self.bell.get().map(Bell::descriptor)
    }

    /// While it is armed, a packet for its cluster rings it.
    pub fn set_armed(&self, is_armed: bool) {
        self.is_armed.store(is_armed, SeqCst);
        fence(SeqCst);
    }

    fn ring(&self) {
        fence(SeqCst);
        self.bell.get().inspect(|bell| bell.ring());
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
