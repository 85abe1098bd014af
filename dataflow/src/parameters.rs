//! The figures of the simulated machine, and the file that sets them. The paper gives its parts and none of their figures.

use kl1_settings::ParameterError;

const MOST_CYCLES: u32 = 10_000;

kl1_settings::sections! {
    /// The figures of the dataflow machine.
    version = 1;
    pe: Element {
        cycle_nanoseconds = 50, 1..=1_000_000;
        /// The time of a result packet in the filter and the queue.
        filter_cycles = 1, 1..=MOST_CYCLES;
        /// The instruction control unit's time for an only operand, and for one of two.
        fetch_cycles = 1, 1..=MOST_CYCLES;
        match_cycles = 2, 1..=MOST_CYCLES;
        matching_entries = 32_768, 1..=1 << 30;
        apus = 4, 1..=64;
        instruction_cycles = 6, 1..=MOST_CYCLES;
        /// For an instruction that allocates a process, in place of that.
        call_cycles = 12, 1..=MOST_CYCLES;
        /// The arbitration unit's time for each result packet.
        result_cycles = 1, 1..=MOST_CYCLES;
        /// The free cells of each structure memory module that it holds.
        free_cells = 2, 1..=16;
    }
    memory: Storage {
        /// 0 means as many as there are processing element modules.
        modules = 0, 0..=256;
        access_cycles = 4, 1..=MOST_CYCLES;
        count_cycles = 2, 0..=MOST_CYCLES;
    }
    network: Wiring {
        /// How long a packet holds a link, and the further time that it takes to pass a switch.
        packet_cycles = 1, 1..=MOST_CYCLES;
        hop_cycles = 1, 0..=MOST_CYCLES;
        /// 0 lets packets that only count references take no time and no link.
        carries_counts = 1, 0..=1;
    }
    control: Control {
        /// With 1, a process starts only on a module that is not busy, and the deepest in the search first.
        priority = 1, 0..=1;
        /// A module with this many packets in it or on their way is busy.
        busy_packets = 24, 1..=1 << 20;
        /// The most elements of a stream that are unread or being searched for. 0 means any number.
        stream_length = 256, 0..=1 << 20;
    }
}

impl Parameters {
    /// Reads a TOML file that begins with its version. What it leaves out keeps its default.
    pub fn parse(text: &str) -> Result<Self, ParameterError> {
        Self::read(text)
    }
}
