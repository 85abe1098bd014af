//! Machines of one cluster each, on threads, that stand for the ranks of a job.

mod support;

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::time::Duration;

use kl1_interp::Interpreter;
use kl1_runtime::term::Printer;
use kl1_runtime::{Host, Image, Limit, Machine, Outcome, Platform, Settings, Start, Transport};
use kl1b::PredicateName;
use parking_lot::Mutex;

/// No call that is to succeed comes near this.
const GENEROUS: Duration = Duration::from_secs(100);

struct Network {
    /// By receiver and sender.
    wires: Vec<Vec<Mutex<VecDeque<Vec<u8>>>>>,
    has_left: Vec<AtomicBool>,
    largest_packet: usize,
    bytes_sent: AtomicUsize,
}

struct End(Arc<Network>, usize, fastrand::Rng);

impl Transport for End {
    fn send(&mut self, to: usize, packet: Vec<u8>) {
        assert!(packet.len() <= self.0.largest_packet);
        self.0.bytes_sent.fetch_add(packet.len(), SeqCst);
        self.0.wires[to][self.1].lock().push_back(packet);
    }

    /// The senders are looked at in any order, so one's packets overtake another's.
    fn receive(&mut self) -> Option<(usize, Vec<u8>)> {
        let wires = &self.0.wires[self.1];
        let first = self.2.usize(..wires.len());
        (first..wires.len())
            .chain(0..first)
            .find_map(|from| Some((from, wires[from].lock().pop_front()?)))
    }

    fn largest_packet(&self) -> usize {
        self.0.largest_packet
    }

    fn has_left(&self, peer: usize) -> bool {
        self.0.has_left[peer].load(SeqCst) && self.0.wires[self.1][peer].lock().is_empty()
    }
}

struct Rank {
    number: usize,
    machine: Machine,
    image: Arc<Image>,
    network: Arc<Network>,
}

impl Rank {
    /// Runs `name(Result)`.
    fn call(&mut self, name: &str) -> (Outcome, String) {
        let procedure = self.image.find(&PredicateName::new("main", name, 1)).unwrap();
        let prepared = self.machine.prepare(procedure, |scope| {
            let result = scope.shared_variable();
            let (arguments, outputs) = (vec![result.into()], vec![result.into()]);
            Ok::<_, ()>(Start { arguments, outputs, ..Start::default() })
        });
        let outcome = prepared.unwrap().run();
        (outcome, self.machine.take_outputs(|_, held| Printer::new(&self.image).brief(held[0])))
    }

    fn expect(&mut self, name: &str, result: &str) {
        let (outcome, actual) = self.call(name);
        assert_eq!(outcome, Outcome::Done, "rank {}", self.number);
        assert!(self.number > 0 || actual == result, "{actual}");
    }

    /// Runs `name(_)`, and cancels it once `is_time`.
    fn cancel_call(&mut self, name: &str, is_time: impl Fn() -> bool + Send) -> Outcome {
        let canceller = self.machine.canceller();
        std::thread::scope(|scope| {
            scope.spawn(move || {
                while !is_time() {
                    std::thread::sleep(Duration::from_millis(5));
                }
                canceller.cancel();
            });
            self.call(name).0
        })
    }
}

struct Job {
    settings: Settings,
    largest_packet: usize,
}

impl Job {
    fn of(clusters: usize) -> Self {
        let settings = Settings { clusters, timeout: Some(GENEROUS), ..Settings::default() };
        Self { settings, largest_packet: usize::MAX }
    }

    /// Runs `host` for each rank, with a barrier for them all.
    fn run(&self, source: &str, host: impl Fn(&mut Rank, &Barrier) + Sync) {
        let count = self.settings.clusters;
        let network = Arc::new(Network {
            wires: (0..count).map(|_| (0..count).map(|_| Mutex::default()).collect()).collect(),
            has_left: (0..count).map(|_| false.into()).collect(),
            largest_packet: self.largest_packet,
            bytes_sent: 0.into(),
        });
        let (barrier, source) = (Barrier::new(count), format!("{source}{TOUR}"));
        let rank = |number: usize| {
            let end = End(network.clone(), number, fastrand::Rng::with_seed(number as u64));
            let platform =
                Platform { threads: None, transports: vec![Box::new(end)], first_cluster: number };
            let image = support::image_of(&source);
            let machine = Machine::on(platform, &image, &self.settings, Host::default(), || {
                Box::new(Interpreter::new())
            });
            host(&mut Rank { number, machine, image, network: network.clone() }, &barrier);
            network.has_left[number].store(true, SeqCst);
        };
        std::thread::scope(|scope| {
            (0..count).for_each(|number| _ = scope.spawn(move || rank(number)))
        });
    }
}

const TOUR: &str = "
    tour(R) :- current_node(_, Count), visit(1, Count, R)@node(1).
    visit(Count, Count, R) :- R = toured.
    visit(N, Count, R) :- N < Count, Next := N + 1 | visit(Next, Count, R)@node(Next).
    spin(R) :- spin(R).";

/// There are more calls than a byte can number.
#[test]
fn a_packet_of_the_next_call_is_kept() {
    Job::of(5).run("", |rank, _| (0..300).for_each(|_| rank.expect("tour", "toured")));
}

#[test]
fn every_rank_hears_how_a_postmortem_has_ended() {
    let source = "
        fails(R) :- leave(bad(1), R)@node(2), leave(bad(2), _)@node(1), leave(bad(2), _).
        exits(R) :- leave(quit, R)@node(1), fail_after(R).
        waits(R) :- leave(bad(_), R)@node(1).
        leave(Goal, R) :- system_control:postmortem(main, Goal, R).
        fail_after([]) :- bad(3).
        quit :- unix:exit(7).
        bad(2).";
    Job::of(3).run(source, |rank, _| {
        let outcomes = ["fails", "exits", "waits"].map(|name| rank.call(name).0);
        let [Outcome::Fault(fault), Outcome::Exit(7), Outcome::Deadlock(_)] = &outcomes else {
            panic!("{outcomes:?}")
        };
        assert_eq!(fault.goal, "main:bad(1)");
        rank.expect("tour", "toured");
    });
}

#[test]
fn a_packet_goes_in_pieces_that_the_transport_takes() {
    let source = "
        echo(R) :- new_string(Empty, 3000, 8), set_string_element(Empty, 2999, 7, Text),
            send(Text, R).
        send(Text, R) :- string(Text, _, 8) | back(Text, A)@node(1), back(Text, B)@node(2), same(Text, A, B, R).
        back(Text, Copy) :- Copy = Text.
        same(Text, Text, Text, R) :- R = same.";
    for largest_packet in [3, 16, 1000] {
        let job = Job { largest_packet, ..Job::of(3) };
        job.run(source, |rank, _| (0..2).for_each(|_| rank.expect("echo", "same")));
    }
}

#[test]
fn a_rank_that_is_late_is_left_behind_and_catches_up() {
    for late in [0, 2] {
        Job::of(3).run("", |rank, barrier| {
            // One cancellation frees the other rank that waits, too.
            let missed = |rank: &mut Rank| match rank.number {
                1 => rank.cancel_call("spin", || true),
                _ => rank.call("spin").0,
            };
            if rank.number == late {
                barrier.wait();
            }
            (0..3).for_each(|_| assert_eq!(missed(rank), Outcome::Limit(Limit::Cancelled)));
            if rank.number != late {
                let is_ahead = rank.machine.is_ahead();
                barrier.wait();
                assert!(is_ahead);
            }
            rank.expect("tour", "toured");
            assert!(!rank.machine.is_ahead());
        });
    }
}

#[test]
fn the_wait_for_a_rank_times_out() {
    let mut job = Job::of(2);
    job.settings.timeout = Some(Duration::from_millis(50));
    job.run("", |rank, barrier| {
        let outcome = (rank.number == 0).then(|| rank.call("tour").0);
        barrier.wait();
        assert!(outcome.is_none_or(|outcome| outcome == Outcome::Limit(Limit::Time)));
    });
}

#[test]
fn cancelling_one_rank_ends_the_postmortem_of_another() {
    let source = "
        haunt(R) :- leave(R)@node(1).
        leave(R) :- system_control:postmortem(main, spin(0), R).";
    Job::of(2).run(source, |rank, _| {
        let outcome = match rank.number {
            0 => {
                let (started, wait) = (std::time::Instant::now(), Duration::from_millis(500));
                rank.cancel_call("haunt", move || started.elapsed() > wait)
            }
            _ => rank.call("haunt").0,
        };
        assert_eq!(outcome, Outcome::Limit(Limit::Cancelled));
        rank.expect("tour", "toured");
    });
}

#[test]
fn a_rank_that_has_left_is_named() {
    Job::of(3).run("", |rank, _| {
        rank.expect("tour", "toured");
        if rank.number != 2 {
            assert_eq!(rank.call("tour").0, Outcome::Network("rank 2 has left the job".into()));
        }
    });
}

const LONG_TEXTS: &str = "
    throws(_) :- new_string(Text, 1000000, 8), throw(Text).
    throw(Text) :- string(Text, _, 8) | drop(Text)@node(1), throw(Text).
    drop(_).
    reads(R) :- new_string(Text, 1000000, 8), boxes(300, Text, [], Boxes), offer(Boxes, R).
    boxes(0, _, Made, Boxes) :- Boxes = Made.
    boxes(N, Text, Made, Boxes) :- N > 0, string(Text, _, 8) | boxes(~(N - 1), Text, [box(Text)|Made], Boxes).
    offer(Boxes, R) :- wait(Boxes) | new_vector(Vector, Boxes), send(Vector, R).
    send(Vector, R) :- vector(Vector, N) | read(Vector, N, 0, R)@node(1).
    read(_, 0, Sum, R) :- R = Sum.
    read(Vector, N, Sum, R) :- N > 0, I := N - 1, vector_element(Vector, I, Box) |
        open(Box, One), read(Vector, I, ~(Sum + One), R).
    open(box(_), One) :- One = 1.";

/// A slice of these throws would be 2 GB.
#[test]
fn a_sender_of_long_terms_stops_for_credit_and_can_be_cancelled() {
    let mut job = Job::of(2);
    job.settings.max_heap = 32 << 20;
    job.run(LONG_TEXTS, |rank, _| {
        let network = rank.network.clone();
        let outcome = match rank.number {
            0 => rank.cancel_call("throws", move || network.bytes_sent.load(SeqCst) > 100 << 20),
            _ => rank.call("throws").0,
        };
        assert_eq!(outcome, Outcome::Limit(Limit::Cancelled));
    });
}

#[test]
fn long_answers_wait_for_credit() {
    let mut job = Job::of(2);
    job.settings.max_heap = 64 << 20;
    job.run(LONG_TEXTS, |rank, _| rank.expect("reads", "300"));
}
