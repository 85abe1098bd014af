//! What the runtime's work costs: a fixed part from the cost table, and its footprint, word by word
//! through the cache.

use kl1_runtime::abi::entry::Entry;
use kl1_runtime::abi::word::WORD_BYTES;
use kl1_runtime::{Footprint, REFILL_WORDS};

use super::Pe;
use crate::cluster::{Command, State};
use crate::isa::{Request, Service};
use crate::parameters::Costs;
use crate::report::Charged;

type Purpose = fn(&mut Charged) -> &mut u64;

/// The fixed part of a service's cost. An entry point that is not named here costs what a guard built-in does.
fn price(service: Service, costs: &Costs) -> (Purpose, u32) {
    let (slow_path, builtin): (Purpose, Purpose) =
        (|all| &mut all.slow_paths, |all| &mut all.builtins);
    match service {
        Service::Request(Request::Schedule) => (|all| &mut all.scheduling, costs.schedule),
        Service::Request(Request::Enqueue) => (|all| &mut all.scheduling, costs.enqueue),
        Service::Request(Request::Unify) => (slow_path, costs.unify),
        Service::Request(Request::Suspend) => (slow_path, costs.suspend),
        Service::Entry(Entry::Wake) => (slow_path, costs.wake),
        Service::Entry(Entry::RefillCells | Entry::RefillGoals) => {
            (|all| &mut all.allocation, costs.term)
        }
        Service::Entry(
            Entry::Retrieve
            | Entry::FollowPinning
            | Entry::CountedVariable
            | Entry::AddReference
            | Entry::AddElementReference
            | Entry::Release
            | Entry::ReleaseElement,
        ) => (|all| &mut all.collection, costs.reference_count),
        Service::Entry(Entry::RunNative) => (builtin, costs.native),
        Service::Entry(Entry::FloatUnary | Entry::FloatPower | Entry::IntegerPower) => {
            (builtin, costs.mathematics)
        }
        _ => (builtin, costs.term),
    }
}

impl Pe {
    /// Takes the time of a `service` that has left this footprint. The processor must be away from its
    /// instructions, with the clock at its time.
    pub(super) fn charge(&mut self, service: Service, footprint: Footprint) {
        let parameters = self.hardware.parameters;
        let (costs, began) = (parameters.costs, self.hardware.clock.now());
        let (purpose, fixed) = price(service, &costs);
        let for_all_words = |words: usize| match service {
            Service::Entry(Entry::RefillCells | Entry::RefillGoals) => {
                words as u64 * u64::from(costs.refill) / REFILL_WORDS as u64
            }
            _ => words as u64 * u64::from(costs.word),
        };
        // A running total, so that a fraction of a cycle is not lost with each block.
        let mut words_so_far = 0;
        let mut for_words = |words: usize| {
            words_so_far += words;
            for_all_words(words_so_far) - for_all_words(words_so_far - words)
        };
        let Footprint { accesses, unlisted_words, steps } = footprint;
        let unlisted_blocks = (unlisted_words * WORD_BYTES) as u64 >> self.cache.block_shift;
        let mut unpaid = u64::from(fixed)
            + for_words(unlisted_words + steps)
            + unlisted_blocks * u64::from(parameters.bus.memory_cycles);
        for access in accesses {
            let command = if access.is_write { Command::Write } else { Command::Read };
            let (mut address, end) =
                (access.address, access.address + (access.words * WORD_BYTES) as u64);
            while address < end {
                let next = end.min((address | ((1 << self.cache.block_shift) - 1)) + 1);
                unpaid += for_words((next - address) as usize / WORD_BYTES);
                let physical = self.physical(address);
                if !command.is_served_by(self.cache.state(physical)) {
                    self.hardware.charge(purpose, unpaid);
                    unpaid = self.use_bus(physical, command);
                }
                address = next;
            }
            self.accesses.runtime_accesses += access.words as u64;
        }
        self.hardware.charge(purpose, unpaid);
        // The scheduler and the natives work for no predicate in particular.
        if !matches!(
            service,
            Service::Request(Request::Schedule) | Service::Entry(Entry::RunNative)
        ) {
            self.charged += self.hardware.clock.now() - began;
        }
    }

    /// Gives the cycles that the runtime is held up for a block.
    fn use_bus(&mut self, physical: u64, command: Command) -> u64 {
        let clock = &self.hardware.clock;
        if self.locked.is_none() {
            clock.give_way(clock.now());
        }
        self.accesses.runtime_misses += u64::from(self.cache.state(physical) == State::Invalid);
        let cluster = &self.hardware.clusters[self.cluster];
        let delay = cluster.perform(self.seat, physical, command, clock.now());
        delay.for_bus + delay.on_bus
    }
}
