//! Tests of the Rust API.

mod calls;
mod foreign;
mod library;
mod limits;
mod modes;
mod prolog;
mod round_trips;
mod saving;
mod streams;
mod tiering;

use kl1::{Config, Engine, Source};

fn engine_with(config: Config, program: &str) -> Engine {
    let mut engine = Engine::new(config).unwrap();
    engine.load([Source::new("test.kl1", program)]).unwrap();
    engine
}

/// Configurations that must all give the same results.
fn machines() -> Vec<Config> {
    let tiny = || {
        Config::new().audit(true).initial_heap(2048).timeout(std::time::Duration::from_secs(120))
    };
    vec![Config::new(), tiny().compile_eagerly(true), tiny().pes(3).shuffle(1), tiny().clusters(2)]
}
