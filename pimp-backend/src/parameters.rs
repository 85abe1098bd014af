//! The figures of the simulated machine, and the file that sets them. `docs/pimp.md` says which are
//! the paper's and which are assumed.

pub use kl1_settings::ParameterError;

const MOST_CYCLES: u32 = 1_000_000;

kl1_settings::sections! {
    /// The default is the PIM/p.
    version = 1;
    pe: Pipeline {
        cycle_nanoseconds = 50, 1..=MOST_CYCLES;
        /// The stall of an instruction that uses what the one before has loaded.
        load_interlock = 1, 0..=100;
        /// The further stall of one that needs a register at stage D.
        address_interlock = 2, 0..=100;
        /// How long a signal may take to show in the slit-check register.
        signal_cycles = 200, 1..=MOST_CYCLES;
        add_cycles = 4, 1..=MOST_CYCLES;
        multiply_cycles = 6, 1..=MOST_CYCLES;
        divide_cycles = 20, 1..=MOST_CYCLES;
    }
    cache: Geometry {
        bytes = 64 << 10, 256..=4 << 20;
        block_bytes = 32, 8..=256;
        blocks_per_tag = 2, 1..=4;
        ways = 4, 1..=16;
    }
    bus: BusTiming {
        memory_cycles = 13, 0..=MOST_CYCLES;
        transfer_cycles = 7, 0..=MOST_CYCLES;
        invalidate_cycles = 2, 0..=MOST_CYCLES;
        write_back_cycles = 5, 0..=MOST_CYCLES;
    }
    network: Wiring {
        link_megabytes_per_second = 20, 1..=1_000_000;
        routers = 2, 1..=8;
        hop_cycles = 5, 0..=MOST_CYCLES;
        header_bytes = 8, 0..=1024;
    }
    costs: Costs {
        schedule = 100, 0..=MOST_CYCLES;
        refill = 1000, 0..=MOST_CYCLES;
        unify = 40, 0..=MOST_CYCLES;
        suspend = 60, 0..=MOST_CYCLES;
        wake = 40, 0..=MOST_CYCLES;
        enqueue = 40, 0..=MOST_CYCLES;
        term = 40, 0..=MOST_CYCLES;
        mathematics = 200, 0..=MOST_CYCLES;
        native = 100, 0..=MOST_CYCLES;
        reference_count = 20, 0..=MOST_CYCLES;
        word = 4, 0..=MOST_CYCLES;
        collection = 2000, 0..=MOST_CYCLES;
        collected_word = 12, 0..=MOST_CYCLES;
        packet = 100, 0..=MOST_CYCLES;
        packet_byte = 4, 0..=MOST_CYCLES;
    }
}

impl Parameters {
    /// Reads a TOML file that begins with its version. What it leaves out keeps its default.
    pub fn parse(text: &str) -> Result<Self, ParameterError> {
        let (parameters, refuse) =
            (Self::read(text)?, |message: String| Err(ParameterError::new(message)));
        let Geometry { bytes, block_bytes, blocks_per_tag, ways } = parameters.cache;
        if ![bytes, block_bytes, blocks_per_tag, ways].into_iter().all(u32::is_power_of_two) {
            refuse("each figure of the cache must be a power of two".into())
        } else if block_bytes * blocks_per_tag * ways > bytes {
            refuse("cache.bytes must be at least block_bytes * blocks_per_tag * ways".into())
        } else {
            Ok(parameters)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_changes_only_what_it_names() {
        let parameters = Parameters::parse("version = 1\n[bus]\nmemory_cycles = 30").unwrap();
        let bus = BusTiming { memory_cycles: 30, ..BusTiming::default() };
        assert_eq!(parameters, Parameters { bus, ..Parameters::default() });
        assert_eq!(Parameters::parse(&parameters.to_string()), Ok(parameters));
    }

    #[test]
    fn a_bad_file_is_explained() {
        for (text, complaint) in [
            ("", "must begin with `version = 1`"),
            ("version = 2\n[warp]", "has version 2"),
            ("version = 1\n[pe]\nspeed = 1", "unknown field `speed`"),
            ("version = 1\n[pe]\ncycle_nanoseconds = 0", "pe.cycle_nanoseconds must be from 1"),
            ("version = 1\n[pe]\ncycle_nanoseconds = -1", "line 3"),
            ("version = 1\n[cache]\nways = 3", "power of two"),
            ("version = 1\n[cache]\nbytes = 256\nways = 16", "cache.bytes must be at least"),
        ] {
            let error = Parameters::parse(text).unwrap_err().to_string();
            assert!(error.contains(complaint), "{error}");
        }
    }
}
