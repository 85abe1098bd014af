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
    Engine, Host, Ledger, Machine, Outcome, Platform, Processor, Settings, Start, Threads,
    Transport, Tuning,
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
                .position(|&(cluster, _)| Some(cluster) == receiver)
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
}

/// Runs `main(Result)`.
fn simulate(source: &str, clusters: usize, seed: u64, garbled: usize) -> Run {
    let simulation = Arc::new(Simulation {
        seed,
        garbled,
        wires: Mutex::default(),
        ledger: OnceLock::new(),
        most_accounts: Mutex::default(),
    });
    let transports = (0..clusters).map(|own| Box::new(End(simulation.clone(), own)) as _).collect();
    let platform = Platform { threads: Some(simulation.clone()), transports, first_cluster: 0 };
    let settings = Settings {
        clusters,
        weight_unit: 2 << (seed % 4),
        shuffle: Some(seed),
        audit: true,
        initial_heap: 2048,
        ..Settings::default()
    };
    let image = support::image_of(source);
    let mut machine = Machine::on(platform, &image, &settings, Host::default(), || {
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
    Run {
        outcome,
        result: machine.take_outputs(|_, held| Printer::new(&image).brief(held[0])),
        exports_left: machine.statistics().iter().map(|each| each.exports_left).sum(),
        most_accounts,
    }
}

/// `KL1_RUNS` multiplies the seeds.
fn check(source: &str, expected: &str) {
    let runs: u64 = std::env::var("KL1_RUNS").map_or(1, |runs| runs.parse().unwrap());
    for (clusters, seeds) in [(2, 8), (3, 8), (7, 4), (64, 1)] {
        for seed in 0..seeds * runs {
            let Run { outcome, result, exports_left, most_accounts } =
                simulate(source, clusters, seed, 0);
            assert_eq!(
                (outcome, &result[..], exports_left),
                (Outcome::Done, expected, 0),
                "{clusters} clusters, seed {seed}"
            );
            assert!(most_accounts > 0);
        }
    }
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
        let run =
            simulate(&format!("main(R) :- tree(4, 1, p(1), R).{TREE}"), 3, garbled as u64, garbled);
        assert!(
            matches!(&run.outcome, Outcome::Network(cause) if cause.contains("does not decode")),
            "{:?}",
            run.outcome
        );
    }
}
