//! Many clusters in one thread, run in a seeded order, with packets that are delayed at random.
//! After every step the weighted export and throw counts must add up.

mod support;

use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, OnceLock};

use corosensei::{Coroutine, CoroutineResult, Yielder};
use kl1_interp::Interpreter;
use kl1_runtime::term::Printer;
use kl1_runtime::{
    Engine, Host, Ledger, MESSAGE_KINDS, Machine, Outcome, Platform, Processor, Settings, Start,
    Threads, Transport, Tuning,
};
use kl1b::PredicateName;
use parking_lot::Mutex;

thread_local! {
    static YIELDER: Cell<*const Yielder<(), ()>> = const { Cell::new(std::ptr::null()) };
}

fn end_step() {
    let yielder = YIELDER.get();
    // SAFETY: this runs in the coroutine that set the pointer when it last began or was resumed.
    unsafe { &*yielder }.suspend(());
    YIELDER.set(yielder);
}

#[derive(Default)]
struct Wires {
    /// By sender and receiver.
    delayed: BTreeMap<(usize, usize), VecDeque<Vec<u8>>>,
    arrived: BTreeMap<usize, VecDeque<(usize, Vec<u8>)>>,
    sent: usize,
    /// Each counts as a microsecond.
    steps: u64,
}

struct Simulation {
    seed: u64,
    /// The packet, counted from 1, that is replaced with noise.
    garbled: usize,
    /// The processors of a cluster.
    pes: usize,
    wires: Mutex<Wires>,
    ledger: OnceLock<Ledger>,
    /// The most export entries and shōens that had given out weight at once.
    most_accounts: Mutex<usize>,
}

impl Simulation {
    fn deliver_one(&self, random: &mut fastrand::Rng) -> Option<usize> {
        let wires = &mut *self.wires.lock();
        let (from, to) = *random.choice(wires.delayed.keys())?;
        let packet = wires.delayed.get_mut(&(from, to))?.pop_front()?;
        wires.delayed.retain(|_, packets| !packets.is_empty());
        wires.arrived.entry(to).or_default().push_back((from, packet));
        Some(to)
    }

    fn check_weights(&self) {
        let wires = self.wires.lock();
        let delayed = wires
            .delayed
            .iter()
            .flat_map(|(&(_, to), all)| all.iter().map(move |packet| (to, &packet[..])));
        let arrived = wires
            .arrived
            .iter()
            .flat_map(|(&to, all)| all.iter().map(move |(_, packet)| (to, &packet[..])));
        let accounts = self.ledger.get().unwrap().check(delayed.chain(arrived));
        let mut most = self.most_accounts.lock();
        *most = accounts.unwrap_or_else(|fault| panic!("seed {}: {fault}", self.seed)).max(*most);
    }
}

// SAFETY: one processor runs at a time, until it gives way to the next.
unsafe impl Threads for Simulation {
    fn run_all(&self, processors: Vec<Box<dyn FnOnce() + Send + '_>>) {
        let start = |serve: Box<dyn FnOnce() + Send + '_>| {
            // SAFETY: every coroutine has ended, or is unwound, before this function returns.
            let serve: Box<dyn FnOnce()> = unsafe { std::mem::transmute(serve) };
            Coroutine::new(move |yielder: &Yielder<(), ()>, ()| {
                YIELDER.set(yielder);
                serve();
            })
        };
        let mut running: Vec<_> = processors.into_iter().map(start).enumerate().collect();
        let mut random = fastrand::Rng::with_seed(self.seed);
        for step in 0..5_000_000 {
            self.wires.lock().steps = step;
            let receiver = (random.u8(..3) == 0).then(|| self.deliver_one(&mut random)).flatten();
            let eager = running
                .iter()
                .position(|&(processor, _)| Some(processor / self.pes) == receiver)
                .filter(|_| random.bool());
            let index = eager.unwrap_or_else(|| random.usize(..running.len()));
            if let CoroutineResult::Return(()) = running[index].1.resume(()) {
                running.swap_remove(index);
            }
            if running.is_empty() {
                return;
            } else if self.garbled == 0 {
                self.check_weights();
            }
        }
        panic!("seed {}: the run does not end", self.seed);
    }

    fn wait(&self) {
        end_step();
    }

    fn notify(&self, _: usize) {}

    fn note_collection(&self, _: usize) {}

    fn tuning(&self) -> Tuning {
        Tuning { is_preemptive: false, ..Tuning::default() }
    }

    fn now_micros(&self) -> u64 {
        self.wires.lock().steps
    }
}

struct End(Arc<Simulation>, usize);

impl Transport for End {
    fn send(&mut self, to: usize, mut packet: Vec<u8>) {
        let mut wires = self.0.wires.lock();
        wires.sent += 1;
        if wires.sent == self.0.garbled {
            packet[1..].fill(0xFF);
        }
        wires.delayed.entry((self.1, to)).or_default().push_back(packet);
    }

    fn receive(&mut self) -> Option<(usize, Vec<u8>)> {
        self.0.wires.lock().arrived.get_mut(&self.1)?.pop_front()
    }
}

/// Ends a step after each slice, and a shuffled slice is a few reductions.
struct Stepping(Interpreter);

// SAFETY: it only calls the methods of the processor.
unsafe impl Engine for Stepping {
    fn run(&mut self, processor: &mut Processor) {
        self.0.run(processor);
        end_step();
    }
}

struct Run {
    outcome: Outcome,
    result: String,
    exports_left: u64,
    most_accounts: usize,
    /// The messages that have been sent, by kind.
    messages: BTreeMap<&'static str, u64>,
}

/// A tiny heap, weights that soon run out, and snapshots that follow one another closely.
fn settings(clusters: usize, seed: u64) -> Settings {
    Settings {
        clusters,
        weight_unit: 2 << (seed % 4),
        exports_per_snapshot: Some(1 + seed as usize % 3),
        shuffle: Some(seed),
        audit: true,
        initial_heap: 2048,
        ..Settings::default()
    }
}

/// Runs `main(Result)`.
fn simulate(source: &str, settings: &Settings, garbled: usize) -> Run {
    let &Settings { clusters, pes, shuffle, .. } = settings;
    let simulation = Arc::new(Simulation {
        seed: shuffle.unwrap(),
        garbled,
        pes,
        wires: Mutex::default(),
        ledger: OnceLock::new(),
        most_accounts: Mutex::default(),
    });
    let transports = (0..clusters).map(|own| Box::new(End(simulation.clone(), own)) as _).collect();
    let platform = Platform { threads: Some(simulation.clone()), transports, first_cluster: 0 };
    let image = support::image_of(source);
    let mut machine = Machine::on(platform, &image, settings, Host::default(), || {
        Box::new(Stepping(Interpreter::new()))
    });
    simulation.ledger.get_or_init(|| machine.ledger());
    let main = image.find(&PredicateName::new("main", "main", 1)).unwrap();
    let prepared = machine.prepare(main, |scope| {
        let result = scope.shared_variable();
        Ok::<_, ()>(Start {
            arguments: vec![result.into()],
            outputs: vec![result.into()],
            ..Start::default()
        })
    });
    let outcome = prepared.unwrap().run();
    let most_accounts = *simulation.most_accounts.lock();
    let statistics = machine.statistics();
    let sent = |kind: usize| statistics.iter().map(|each| each.traffic[kind].0).sum();
    Run {
        outcome,
        result: machine.take_outputs(|_, held| Printer::new(&image).brief(held[0])),
        exports_left: statistics.iter().map(|each| each.exports_left).sum(),
        most_accounts,
        messages: MESSAGE_KINDS.into_iter().zip((0..).map(sent)).collect(),
    }
}

/// `KL1_RUNS` multiplies the seeds.
fn machines() -> impl Iterator<Item = Settings> {
    let runs: u64 = std::env::var("KL1_RUNS").map_or(1, |runs| runs.parse().unwrap());
    let sizes = [(2, 1, 8), (3, 1, 8), (3, 3, 4), (7, 1, 4), (64, 1, 1)];
    sizes.into_iter().flat_map(move |(clusters, pes, seeds)| {
        (0..seeds * runs).map(move |seed| Settings { pes, ..settings(clusters, seed) })
    })
}

/// For the programs that take many snapshots, each of which involves every cluster.
fn small_machines() -> impl Iterator<Item = Settings> {
    machines().filter(|settings| settings.clusters < 8)
}

/// Runs a program that has to give `expected` and leave no export.
fn check_on(source: &str, expected: &str, settings: &Settings) -> Run {
    let run = simulate(source, settings, 0);
    assert_eq!(
        (&run.outcome, &run.result[..], run.exports_left),
        (&Outcome::Done, expected, 0),
        "{settings:?}"
    );
    assert!(run.most_accounts > 0);
    run
}

fn check(source: &str, expected: &str) {
    machines().for_each(|settings| _ = check_on(source, expected, &settings));
}

const JOINING: &str = "
    new(Box) :- Box = v(_).
    join(X, Y, Done) :- X = Y, Done = ok.
    give([], X, Value) :- X = Value.
    give([ok|Rest], X, Value) :- give(Rest, X, Value).";

#[test]
fn two_clusters_unify_two_variables_in_opposite_directions() {
    let main = "
        main(R) :- new(X)@node(1), new(Y)@node(2), cross(X, Y, R).
        cross(v(X), v(Y), R) :- join(X, Y, A)@node(1), join(Y, X, B)@node(2), give([A, B], X, 7), R := Y.";
    check(&format!("{main}{JOINING}"), "7");
}

/// The weight of a reference runs out on its way, so the variable meets an indirect one to itself.
#[test]
fn a_variable_is_unified_with_a_reference_that_leads_back_to_it() {
    let main = "
        main(R) :- new(X)@node(5), send(X, R).
        send(v(X), R) :- tour(9, X, Box), back(Box, X, Done)@node(5), give([Done], X, 7), R := X.
        tour(0, X, Box) :- Box = v(X).
        tour(N, X, Box) :- N > 0 | tour(~(N - 1), X, Box)@node(N).
        back(v(Y), X, Done) :- join(X, Y, Done).";
    check(&format!("{main}{JOINING}"), "7");
}

#[test]
fn a_ring_of_unifications_ends_with_one_value() {
    let main = "
        main(R) :- new(First), ring(12, First, First, Done, R), close(Done, First).
        ring(0, v(X), v(First), Done, R) :- join(X, First, D), Done = [D], R := X.
        ring(N, Last, First, Done, R) :- N > 0, Node := N * 11 |
            new(Next)@node(Node), link(Last, Next, D)@node(N), Done = [D|Rest],
            ring(~(N - 1), Next, First, Rest, Sum), add(Next, Sum, R)@node(Node).
        link(v(X), v(Y), Done) :- join(Y, X, Done).
        add(v(X), Sum, R) :- R := Sum + X.
        close(Done, v(X)) :- give(Done, X, 3).";
    check(&format!("{main}{JOINING}"), "39");
}

/// Each is asked for before a goal waits for it, which has to end when no goal does.
#[test]
fn a_cyclic_list_comes_in_batches_for_as_long_as_it_is_read() {
    let source = "
        main(R) :- cycle(Xs)@node(1), skip(13, Xs, R).
        cycle(Xs) :- new_string(Text, 30000, 8), tie(Text, Xs).
        tie(Text, Xs) :- string(Text, _, 8) | Ring = [a(Text), b(Text), c(Text)|Ring], Xs = Ring.
        skip(0, [X|_], R) :- functor(X, Name, _) | R = Name.
        skip(N, [_|Xs], R) :- N > 0 | skip(~(N - 1), Xs, R).";
    check(source, "b");
}

const TREE: &str = "
    tree(0, _, p(X), Sum) :- Sum := X.
    tree(Depth, Node, X, Sum) :- Depth > 0, D := Depth - 1, L := 2 * Node, R := L + 1 |
        tree(D, L, X, A)@node(L), tree(D, R, X, B)@node(R), Sum := A + B.";

#[test]
fn a_shoen_spreads_until_its_weight_runs_out_and_then_terminates() {
    let main = "
        main(R) :- shoen:execute(main:tree(5, 1, X, Sum), _, Report, 0, 4096, -1), X = p(2), end(Report, Sum, R).
        end([terminated], Sum, R) :- R := Sum.";
    check(&format!("{main}{TREE}"), "64");
}

#[test]
fn a_shoen_is_aborted_while_its_goals_are_in_transit() {
    let source = "
        main(R) :- shoen:execute(main:wander(1, S), Control, R, 0, 4096, -1), watch(12, S, Control).
        wander(N, S) :- integer(N) | S = [N|Rest], wander(~(N + 1), Rest)@node(N), roam(N).
        roam(N) :- integer(N) | roam(~(N + 1))@node(N).
        watch(0, _, Control) :- Control = [stop, start, abort].
        watch(N, [_|S], Control) :- N > 0 | watch(~(N - 1), S, Control).";
    check(source, "[aborted]");
}

#[test]
fn a_packet_that_does_not_decode_ends_the_run() {
    for garbled in 1..20 {
        let source = format!("main(R) :- tree(4, 1, p(1), R).{TREE}");
        let run = simulate(&source, &settings(3, garbled as u64), garbled);
        assert!(
            matches!(&run.outcome, Outcome::Network(cause) if cause.contains("does not decode")),
            "{:?}",
            run.outcome
        );
    }
}

/// Were the weight split at each node, the reference would soon be exported indirectly.
#[test]
fn a_last_reference_takes_its_whole_weight_along() {
    let source = "
        main(R) :- pass(40, X)@node(1), R := X.
        pass(0, X) :- X = 7.
        pass(N, X) :- N > 0, Next := N - 1, Node := 1 + N mod 2 | pass(Next, X)@node(Node).";
    for seed in 0..8 {
        let run = check_on(source, "7", &Settings { audit: false, ..settings(3, seed) });
        assert_eq!((run.most_accounts, run.messages["release"]), (1, 0), "seed {seed}");
    }
}

/// `ring(N, Ring, Done)` makes a cycle of two cells, one here and one on node N, that no goal reads.
const RINGS: &str = "
    ring(N, Ring, Done) :- integer(N) | far(N, Ring, Box)@node(N), near(Box, N, Ring, Done).
    far(N, Near, Box) :- Box = box(Far, Tied), tie(Tied, N, Near, Far).
    tie(tied(Done), N, Near, Far) :- Far = cell(N, Near), Done = ok.
    near(box(Far, Tied), N, Ring, Done) :- Ring = cell(N, Far), Tied = tied(Done).
    walk(0, _, Sum, Total) :- Total = Sum.
    walk(Steps, cell(N, Next), Sum, Total) :- Steps > 0, Left := Steps - 1, More := Sum + N |
        walk(Left, Next, More, Total)@node(More).";

#[test]
fn cycles_are_collected_while_more_are_made() {
    let main = "
        main(R) :- rings(300, ok, R).
        rings(0, ok, R) :- R = done.
        rings(N, ok, R) :- N > 0 | ring(N, _, Done), rings(~(N - 1), Done, R).";
    for settings in small_machines() {
        let run = check_on(&format!("{main}{RINGS}"), "done", &settings);
        assert!(run.most_accounts < 150, "{} exports at once: {settings:?}", run.most_accounts);
    }
}

/// Each ring is reachable only from a message, or from one goal, while snapshots are taken of the
/// garbage around it. It is read at the end of its tour, and that fails if it has been cut.
const TOURS: &str = "
    tours(0, Sum) :- Sum = 0.
    tours(N, Sum) :- N > 0 |
        lane(4, N, ok, Here)@node(N), tours(~(N - 1), Others), Sum := Here + Others.
    lane(0, _, ok, Sum) :- Sum = 0.
    lane(K, N, ok, Sum) :- K > 0, Node := N + K |
        ring(Node, Ring, Made), start(Made, Node, Ring, Here), ring(K, _, Done),
        lane(~(K - 1), N, Done, Others), Sum := Here + Others.
    start(ok, Node, Ring, Sum) :- wrap(Ring, Box)@node(Node), go(Box, Sum).
    wrap(Ring, Box) :- Box = box(Ring).
    go(box(Ring), Sum) :- tour(7, Ring, Sum).
    tour(0, Ring, Sum) :- Ring = Same, walk(3, Same, 0, Sum).
    tour(N, Ring, Sum) :- N > 0, Left := N - 1 |
        ring(N, _, _), keep(Ring), tour(Left, Ring, Sum)@node(N).
    keep(_).";

#[test]
fn a_cycle_that_only_travelling_references_lead_to_is_spared() {
    for settings in small_machines() {
        let run = check_on(&format!("main(R) :- tours(2, R).{TOURS}{RINGS}"), "96", &settings);
        // A snapshot takes at least four messages for each cluster but the first.
        let least = 2 * 4 * (settings.clusters as u64 - 1);
        assert!(run.messages["cycles"] >= least, "{:?}: {settings:?}", run.messages);
    }
}

#[test]
fn cycles_are_collected_in_a_shoen() {
    let main = "
        main(R) :- shoen:execute(main:tours(1, Sum), _, Report, 0, 4096, -1), end(Report, Sum, R).
        end([terminated], Sum, R) :- R := Sum.";
    for settings in small_machines() {
        check_on(&format!("{main}{TOURS}{RINGS}"), "42", &settings);
    }
}

/// The weight of a reference to a ring runs out before it is unified, and the ring is then read.
#[test]
fn a_ring_is_reached_through_zero_accesses_and_indirect_exports() {
    let main = "
        main(R) :- many(12, R).
        many(0, Sum) :- Sum = 0.
        many(N, Sum) :- N > 0 |
            ring(1, Ring, Made), lend(Made, Ring, Here), many(~(N - 1), Others), Sum := Here + Others.
        lend(ok, Ring, Sum) :- spend(4, Hidden, Sum)@node(1), Hidden = Ring.
        spend(0, Ring, Sum) :- new(Box)@node(2), meet(Box, Ring, Sum).
        spend(N, Ring, Sum) :- N > 0 | keep(Ring)@node(2), spend(~(N - 1), Ring, Sum).
        meet(v(Same), Ring, Sum) :- Ring = Same, keep(Ring), ring(2, _, _), walk(2, Same, 0, Sum).
        keep(_).";
    check(&format!("{main}{RINGS}{JOINING}"), "24");
}

#[test]
fn a_goal_that_waits_keeps_its_cycle() {
    let main = "
        main(R) :- ring(1, Ring, Made), sleep(Woken, Ring, R)@node(2), rings(40, Made, Woken).
        sleep(done, Ring, R) :- walk(5, Ring, 0, R).
        rings(0, ok, R) :- R = done.
        rings(N, ok, R) :- N > 0 | ring(N, _, Done), rings(~(N - 1), Done, R).";
    check(&format!("{main}{RINGS}"), "5");
}
