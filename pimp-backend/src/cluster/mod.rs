//! A cluster: the caches of its processors, the protocol that keeps them coherent, the common bus
//! and the hardware locks.
//!
//! Caches write back, and a write invalidates other copies. A block that some cache has comes from
//! that cache and not from memory, and a modified one is not written back on the way.

mod cache;
pub mod pages;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use parking_lot::Mutex;

use crate::parameters::{BusTiming, Parameters};
use crate::report::Bus;
pub use cache::{Cache, State};
use pages::PageTable;

/// The commands of table 6 that name a block. `Write_Unlock` is a `Write` and then an `Unlock`,
/// which touches only the lock address register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    Read,
    Write,
    ReadInvalidate,
    ReadPurge,
    DirectWrite,
    LockRead,
}

impl Command {
    /// Whether a block in `state` serves it and stays as it is.
    #[inline]
    pub fn is_served_by(self, state: State) -> bool {
        match self {
            Self::Read | Self::ReadInvalidate => state != State::Invalid,
            Self::Write | Self::DirectWrite => state == State::ExclusiveModified,
            Self::LockRead => state >= State::Exclusive,
            Self::ReadPurge => false,
        }
    }
}

/// The cycles that a command has held a processor up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Delay {
    pub for_bus: u64,
    pub on_bus: u64,
}

#[derive(Default)]
struct Common {
    free_at: u64,
    counts: Bus,
    /// Each processor's lock address register, and when it was last unlocked.
    locks: Vec<(u64, u64)>,
}

pub struct Cluster {
    pub caches: Vec<Arc<Cache>>,
    pub pages: Mutex<PageTable>,
    common: Mutex<Common>,
    timing: BusTiming,
}

impl Cluster {
    pub fn new(pes: usize, parameters: &Parameters) -> Self {
        Self {
            caches: (0..pes).map(|_| Arc::new(Cache::new(parameters.cache))).collect(),
            pages: Mutex::default(),
            common: Mutex::new(Common { locks: vec![(0, 0); pes], ..Common::default() }),
            timing: parameters.bus,
        }
    }

    /// Changes every other copy of a block. Tells whether there was one, and a modified one.
    fn snoop(&self, seat: usize, address: u64, change: impl Fn(State) -> State) -> (bool, bool) {
        let (mut is_held, mut is_modified) = (false, false);
        for (_, cache) in self.caches.iter().enumerate().filter(|&(other, _)| other != seat) {
            let state = cache.state(address);
            if state != State::Invalid {
                (is_held, is_modified) = (true, is_modified || state.is_modified());
                cache.set(address, change(state));
            }
        }
        (is_held, is_modified)
    }

    /// Carries out a command that the processor issues at the time `now`.
    pub fn perform(&self, seat: usize, address: u64, command: Command, now: u64) -> Delay {
        use {Command::*, State::*};
        let (cache, timing) = (&self.caches[seat], self.timing);
        let before = cache.state(address);
        if command.is_served_by(before) {
            return Delay::default();
        }
        let share = |state: State| if state.is_modified() { SharedModified } else { Shared };
        let (is_held, is_modified) = match (command, before) {
            (_, Exclusive | ExclusiveModified) => (false, false),
            (Read, _) => self.snoop(seat, address, share),
            _ => self.snoop(seat, address, |_| Invalid),
        };
        let after = match command {
            Read if is_held => Shared,
            Write | DirectWrite => ExclusiveModified,
            ReadPurge => Invalid,
            _ if is_modified || before.is_modified() => ExclusiveModified,
            _ => Exclusive,
        };
        let starts_block = address.trailing_zeros() >= cache.block_shift;
        let written_back = cache.set(address, after);

        let common = &mut *self.common.lock();
        let counts = &mut common.counts;
        let (counter, cycles) = match before {
            Exclusive | ExclusiveModified => (None, 0),
            Invalid if command == DirectWrite && starts_block => (None, 0),
            Invalid if is_held => (Some(&mut counts.transfers), timing.transfer_cycles),
            Invalid => (Some(&mut counts.memory_fetches), timing.memory_cycles),
            Shared | SharedModified => (Some(&mut counts.invalidations), timing.invalidate_cycles),
        };
        counter.into_iter().for_each(|counter| *counter += 1);
        counts.write_backs += u64::from(written_back);
        let on_bus = u64::from(cycles + written_back * timing.write_back_cycles);
        if on_bus == 0 {
            return Delay::default();
        }
        counts.busy_cycles += on_bus;
        let start = now.max(common.free_at);
        common.free_at = start + on_bus;
        Delay { for_bus: start - now, on_bus }
    }

    /// The cycles for which the bus holds up a collector that begins to copy this many bytes at `now`. It
    /// reads and writes consecutive blocks.
    pub fn copy(&self, seat: usize, bytes: usize, now: u64) -> u64 {
        let (mut time, [from, to]) = (now, pages::COLLECTOR_SPACES);
        for offset in (0..bytes as u64).step_by(1 << self.caches[seat].block_shift) {
            for (space, command) in [(from, Command::Read), (to, Command::Write)] {
                let delay = self.perform(seat, space + offset, command, time);
                time += delay.for_bus + delay.on_bus;
            }
        }
        time - now
    }

    /// The cycles from `now` until no other processor has `address` locked.
    pub fn lock_delay(&self, address: u64, now: u64) -> u64 {
        let common = self.common.lock();
        let releases = common.locks.iter().filter(|lock| lock.0 == address).map(|lock| lock.1);
        releases.max().unwrap_or(0).saturating_sub(now)
    }

    pub fn unlock(&self, seat: usize, address: u64, now: u64) {
        self.common.lock().locks[seat] = (address, now);
    }

    /// A copying collection leaves nothing in the caches that is of any use.
    pub fn note_collection(&self) {
        self.pages.lock().clear();
        self.caches.iter().for_each(|cache| cache.clear());
    }

    pub fn bus(&self) -> Bus {
        self.common.lock().counts
    }
}
