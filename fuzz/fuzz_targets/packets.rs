//! Packets from another cluster, to one that has exported terms, a variable and a shōen to it.

#![no_main]

use std::sync::{Arc, LazyLock, OnceLock};

use kl1_runtime::{Canceller, Collector, Platform, Settings, Transport};

static PROGRAM: LazyLock<kl1b::Program> = LazyLock::new(|| {
    kl1_fuzz::program(
        r#"main :- read(X, Y, Y)@node(1), read(X, f(Y), {1.5, "text"}), shoen:execute(main:away(Y), _, _, 0, 9, -1).
        away(Y) :- read(Y, _, _)@node(1).
        read([A|B], C, D) :- A = C, read(B, D, _)."#,
    )
});

/// Stands for the other cluster. It echoes the packet that opens a run, delivers the fuzzer's
/// packets, then cancels the run and echoes the packet that closes it.
struct Peer {
    input: Vec<Vec<u8>>,
    last_sent: Option<Vec<u8>>,
    packets_sent: usize,
    canceller: Arc<OnceLock<Canceller>>,
}

impl Transport for Peer {
    fn send(&mut self, _: usize, packet: Vec<u8>) {
        (self.last_sent, self.packets_sent) = (Some(packet), self.packets_sent + 1);
    }

    fn receive(&mut self) -> Option<(usize, Vec<u8>)> {
        let packet = match self.packets_sent {
            0 | 1 => self.last_sent.take(),
            _ if let Some(messages) = self.input.pop() => {
                Some([&[FIRST_RUN], &messages[..]].concat())
            }
            _ => self.canceller.get().map(Canceller::cancel).and(self.last_sent.take()),
        };
        packet.map(|packet| (1, packet))
    }
}

const FIRST_RUN: u8 = 1;
const SEPARATOR: u8 = 0xFE;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let canceller = Arc::new(OnceLock::new());
    let input = bytes.rsplit(|&byte| byte == SEPARATOR).map(Vec::from).collect();
    let peer = Peer { input, last_sent: None, packets_sent: 0, canceller: canceller.clone() };
    let platform = Platform { transports: vec![Box::new(peer)], ..Platform::default() };
    let settings = Settings { clusters: 2, weight_unit: 4, ..kl1_fuzz::settings(Collector::Mrb) };
    kl1_fuzz::run(&PROGRAM, &settings, platform, |machine| _ = canceller.set(machine.canceller()));
});
