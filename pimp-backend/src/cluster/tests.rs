use Command::*;
use State::*;

use super::*;

const BLOCK: u64 = 0x1000;
/// Addresses this far apart are in one set.
const SET_STRIDE: u64 = 16 << 10;

fn cluster() -> Cluster {
    Cluster::new(3, &Parameters::default())
}

/// The states of the block in the issuing cache and in another, and the cycles on the bus.
fn transition([own, other]: [State; 2], command: Command, address: u64) -> (State, State, u64) {
    let cluster = cluster();
    cluster.caches[0].set(BLOCK, own);
    cluster.caches[1].set(BLOCK, other);
    let delay = cluster.perform(0, address, command, 0);
    (cluster.caches[0].state(BLOCK), cluster.caches[1].state(BLOCK), delay.on_bus)
}

#[test]
fn every_transition() {
    const I: State = Invalid;
    const S: State = Shared;
    const SM: State = SharedModified;
    const EC: State = Exclusive;
    const EM: State = ExclusiveModified;
    let commands = [Read, Write, ReadInvalidate, ReadPurge, DirectWrite, LockRead];
    #[rustfmt::skip]
    let table = [
        ([I, I],   [(EC, I, 13), (EM, I, 13), (EC, I, 13), (I, I, 13), (EM, I, 0), (EC, I, 13)]),
        ([I, S],   [(S, S, 7),   (EM, I, 7),  (EC, I, 7),  (I, I, 7),  (EM, I, 0), (EC, I, 7)]),
        ([I, SM],  [(S, SM, 7),  (EM, I, 7),  (EM, I, 7),  (I, I, 7),  (EM, I, 0), (EM, I, 7)]),
        ([I, EC],  [(S, S, 7),   (EM, I, 7),  (EC, I, 7),  (I, I, 7),  (EM, I, 0), (EC, I, 7)]),
        ([I, EM],  [(S, SM, 7),  (EM, I, 7),  (EM, I, 7),  (I, I, 7),  (EM, I, 0), (EM, I, 7)]),
        ([S, I],   [(S, I, 0),   (EM, I, 2),  (S, I, 0),   (I, I, 2),  (EM, I, 2), (EC, I, 2)]),
        ([S, S],   [(S, S, 0),   (EM, I, 2),  (S, S, 0),   (I, I, 2),  (EM, I, 2), (EC, I, 2)]),
        ([S, SM],  [(S, SM, 0),  (EM, I, 2),  (S, SM, 0),  (I, I, 2),  (EM, I, 2), (EM, I, 2)]),
        ([SM, I],  [(SM, I, 0),  (EM, I, 2),  (SM, I, 0),  (I, I, 2),  (EM, I, 2), (EM, I, 2)]),
        ([SM, S],  [(SM, S, 0),  (EM, I, 2),  (SM, S, 0),  (I, I, 2),  (EM, I, 2), (EM, I, 2)]),
        ([EC, I],  [(EC, I, 0),  (EM, I, 0),  (EC, I, 0),  (I, I, 0),  (EM, I, 0), (EC, I, 0)]),
        ([EM, I],  [(EM, I, 0),  (EM, I, 0),  (EM, I, 0),  (I, I, 0),  (EM, I, 0), (EM, I, 0)]),
    ];
    for (before, row) in table {
        for (command, expected) in commands.into_iter().zip(row) {
            assert_eq!(transition(before, command, BLOCK), expected, "{command:?} in {before:?}");
        }
        let within = |command| transition(before, command, BLOCK + 8);
        assert_eq!(within(DirectWrite), within(Write), "within a block in {before:?}");
    }
}

#[test]
fn two_blocks_share_a_tag_and_leave_together() {
    let cluster = cluster();
    let cache = &cluster.caches[0];
    cluster.perform(0, BLOCK, Write, 0);
    assert_eq!([31, 32].map(|offset| cache.state(BLOCK + offset)), [ExclusiveModified, Invalid]);
    cluster.perform(0, BLOCK + 32, Write, 0);
    let fill = |way| cluster.perform(0, BLOCK + way * SET_STRIDE, Read, 0).on_bus;
    assert_eq!([1, 2, 3, 4, 5].map(fill), [13, 13, 13, 13 + 2 * 5, 13]);
    assert_eq!([0, 32].map(|offset| cache.state(BLOCK + offset)), [Invalid; 2]);
    assert_eq!(cluster.bus().write_backs, 2);
}

#[test]
fn a_cache_holds_64_kilobytes() {
    let cluster = cluster();
    let sweep = || (0..64 << 10).step_by(8).for_each(|at| _ = cluster.perform(0, at, Read, 0));
    sweep();
    sweep();
    assert_eq!(cluster.bus().memory_fetches, (64 << 10) / 32);
}

#[test]
fn processors_queue_for_the_bus() {
    let cluster = cluster();
    let wait = |(seat, now)| cluster.perform(seat, BLOCK * (now + 1), Read, now).for_bus;
    assert_eq!([(0, 100), (1, 104), (2, 105), (0, 139)].map(wait), [0, 9, 21, 0]);
}

#[test]
fn a_lock_holds_up_only_its_address_and_only_until_it_is_released() {
    let cluster = cluster();
    cluster.unlock(0, BLOCK, 110);
    let delay = |(address, now)| cluster.lock_delay(address, now);
    assert_eq!([(BLOCK, 104), (BLOCK + 8, 104), (BLOCK, 110)].map(delay), [6, 0, 0]);
}
