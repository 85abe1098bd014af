//! A whole simulated machine, as the platform and the engines of a runtime's machine.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use kl1_runtime::abi::word::WORD_BYTES;
use kl1_runtime::{Engine, Image, Platform, Settings, Threads, Transport, Tuning};
use parking_lot::Mutex;

use crate::clock::Clock;
use crate::cluster::Cluster;
use crate::lower::{MacroPlacement, Options};
use crate::macros::Macros;
use crate::network::{Hypercube, MAX_DIMENSIONS, MAX_PES};
use crate::parameters::Parameters;
use crate::pe::Pe;
use crate::program::Program;
use crate::report::{
    Accesses, Activity, Charged, Executed, PeReport, PredicateReport, Report, Timeline, Work,
};

/// Between two calls of an observer.
const PROGRESS_INSTRUCTIONS: u64 = 1 << 21;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("a PIM/p cluster has 1 to {MAX_PES} processing elements, not {0}")]
    Pes(usize),
    #[error("the PIM/p network joins 1 to {} clusters, not {}", 1 << MAX_DIMENSIONS, .0)]
    Clusters(usize),
    #[error("cannot make stacks for the simulated processors: {0}")]
    Stacks(#[from] std::io::Error),
}

/// How far a simulation has come.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    pub instructions: u64,
    /// Of simulated time.
    pub seconds: f64,
}

type Observer = Box<dyn FnMut(Progress) + Send>;

/// What one processor has done, as of its last return to the scheduler.
#[derive(Default)]
pub(crate) struct Account {
    pub executed: Executed,
    pub charged: Charged,
    pub accesses: Accesses,
    /// By the number of the procedure.
    pub work: Vec<Work>,
    /// How often each instruction has run, by its index.
    pub executions: Vec<u64>,
    pub timeline: Timeline,
}

pub(crate) struct Hardware {
    pub parameters: Parameters,
    /// In a cluster.
    pub pes: usize,
    pub clock: Clock,
    pub clusters: Vec<Cluster>,
    pub accounts: Vec<Mutex<Account>>,
    /// A processor keeps the version that it has until it meets a procedure that is not in it.
    pub program: Mutex<Arc<Program>>,
    network: Mutex<Hypercube>,
    options: Options,
    instructions: AtomicU64,
    observer: Mutex<Option<Observer>>,
}

impl Hardware {
    /// Takes the running processor's time for what the runtime has done.
    pub fn charge(&self, purpose: fn(&mut Charged) -> &mut u64, cycles: u64) {
        let (mut account, now) = (self.accounts[self.clock.running()].lock(), self.clock.now());
        *purpose(&mut account.charged) += cycles;
        account.timeline.add(Activity::InRuntime, now, now + cycles);
        self.clock.set(now + cycles);
    }

    fn charge_packet(&self, packet: &[u8]) {
        let costs = self.parameters.costs;
        let cycles = u64::from(costs.packet) + u64::from(costs.packet_byte) * packet.len() as u64;
        self.charge(|charged| &mut charged.messages, cycles);
    }

    fn running_cluster(&self) -> usize {
        self.clock.running() / self.pes
    }

    fn nanoseconds(&self) -> u64 {
        self.clock.now().saturating_mul(self.parameters.pe.cycle_nanoseconds.into())
    }

    pub fn note_progress(&self, instructions: u64) {
        let before = self.instructions.fetch_add(instructions, Relaxed);
        let instructions = before + instructions;
        if before / PROGRESS_INSTRUCTIONS != instructions / PROGRESS_INSTRUCTIONS
            && let Some(observer) = &mut *self.observer.lock()
        {
            observer(Progress { instructions, seconds: self.nanoseconds() as f64 / 1e9 });
        }
    }
}

// SAFETY: one processor runs at a time, until it gives way to the next.
unsafe impl Threads for Hardware {
    fn run_all(&self, processors: Vec<Box<dyn FnOnce() + Send + '_>>) {
        // The heap may have been collected since the last run.
        self.clusters.iter().for_each(Cluster::note_collection);
        self.clock.run_all(processors);
    }

    fn wait(&self) {
        let arrival = self.network.lock().next_arrival(self.running_cluster(), self.clock.now());
        self.clock.wait(arrival);
    }

    fn notify(&self, processor: usize) {
        self.clock.wake(processor..processor + 1, self.clock.now());
    }

    fn tuning(&self) -> Tuning {
        let word_nanoseconds =
            u64::from(self.parameters.costs.word) * u64::from(self.parameters.pe.cycle_nanoseconds);
        Tuning {
            // A processor gives way only between its calls of the runtime.
            is_preemptive: false,
            // It is woken by a signal, in the time of a few reductions.
            worthwhile_work: 100,
            longest_delay_micros: 250,
            // It pays for each word of these, at every signal.
            most_considered: 64,
            // So that looking takes about a tenth of its time at most.
            rest_micros_per_word: (10 * word_nanoseconds).div_ceil(1000),
            idle_steps: 1 << 10,
            // With pages of its own, a slab's place in a cache does not depend on the host's allocator.
            slab_alignment: 4096,
        }
    }

    fn now_micros(&self) -> u64 {
        self.nanoseconds() / 1000
    }

    fn note_collection(&self, words: usize) {
        if self.clock.is_running() {
            let costs = self.parameters.costs;
            let cycles =
                u64::from(costs.collection) + u64::from(costs.collected_word) * words as u64;
            self.charge(|charged| &mut charged.collection, cycles);
            let (cluster, seat) =
                (&self.clusters[self.running_cluster()], self.clock.running() % self.pes);
            cluster.note_collection();
            let delay = cluster.copy(seat, words * WORD_BYTES, self.clock.now());
            self.charge(|charged| &mut charged.collection, delay);
            cluster.note_collection();
        }
    }
}

/// The network interface units of one cluster.
struct Interface {
    hardware: Arc<Hardware>,
    cluster: usize,
}

impl Transport for Interface {
    fn send(&mut self, to: usize, packet: Vec<u8>) {
        let Hardware { clock, network, pes, .. } = &*self.hardware;
        self.hardware.charge_packet(&packet);
        let sender = (self.cluster, clock.running() % pes);
        let arrival = network.lock().send(sender, to, packet, clock.now());
        clock.wake(to * pes..(to + 1) * pes, arrival);
    }

    fn receive(&mut self) -> Option<(usize, Vec<u8>)> {
        let arrived = self.hardware.network.lock().receive(self.cluster, self.hardware.clock.now());
        arrived.inspect(|(_, packet)| self.hardware.charge_packet(packet))
    }
}

/// A simulated PIM/p. It serves one [`Machine`](kl1_runtime::Machine), of the settings that it was
/// made for.
///
/// ```
/// # use kl1_pimp::{MacroPlacement, Parameters, Simulator};
/// # use kl1_runtime::{Host, Image, Machine, Settings};
/// # let image = std::sync::Arc::new(unsafe { Image::new(kl1_runtime::library::catalogue(), |_| 0, |_, _| ()) });
/// let settings = Settings { pes: 8, clusters: 2, ..Settings::default() };
/// let simulator = Simulator::new(&settings, Parameters::default(), MacroPlacement::Internal)?;
/// let (platform, engines) = (simulator.platform(), simulator.engines());
/// let machine = Machine::on(platform, &image, &settings, Host::default(), engines);
/// assert_eq!(simulator.report(&image).pes.len(), 16);
/// # Ok::<(), kl1_pimp::Error>(())
/// ```
pub struct Simulator(pub(crate) Arc<Hardware>);

impl Simulator {
    pub fn new(
        settings: &Settings,
        parameters: Parameters,
        macros: MacroPlacement,
    ) -> Result<Self, Error> {
        let &Settings { pes, clusters, collector, .. } = settings;
        if !(1..=MAX_PES).contains(&pes) {
            return Err(Error::Pes(pes));
        } else if !(1..=1 << MAX_DIMENSIONS).contains(&clusters) {
            return Err(Error::Clusters(clusters));
        }
        let options = Options { macros, collector };
        Ok(Self(Arc::new(Hardware {
            parameters,
            pes,
            clock: Clock::new(clusters * pes, parameters.pe.cycle_nanoseconds)?,
            clusters: (0..clusters).map(|_| Cluster::new(pes, &parameters)).collect(),
            accounts: (0..clusters * pes).map(|_| Mutex::default()).collect(),
            program: Mutex::new(Arc::new(Program::new(options))),
            network: Mutex::new(Hypercube::new(clusters, &parameters)),
            options,
            instructions: AtomicU64::new(0),
            observer: Mutex::default(),
        })))
    }

    pub fn platform(&self) -> Platform {
        let interface = |cluster| Box::new(Interface { hardware: self.0.clone(), cluster }) as _;
        let transports = (0..self.0.clusters.len()).map(interface).collect();
        Platform { threads: Some(self.0.clone()), transports, first_cluster: 0 }
    }

    /// Gives the engine of each processor in turn, cluster by cluster.
    pub fn engines(&self) -> impl FnMut() -> Box<dyn Engine + Send> + use<> {
        let (hardware, mut count) = (self.0.clone(), 0);
        move || {
            count += 1;
            Box::new(Pe::new(hardware.clone(), count - 1))
        }
    }

    /// Calls `observer` after every few million instructions.
    pub fn observe(&self, observer: impl FnMut(Progress) + Send + 'static) {
        *self.0.observer.lock() = Some(Box::new(observer));
    }

    /// Between runs. `image` is the machine's.
    pub fn report(&self, image: &Image) -> Report {
        let hardware = &*self.0;
        let accounts: Vec<_> = hardware.accounts.iter().map(|account| account.lock()).collect();
        let mut report = Report {
            cycles: hardware.clock.last_work(),
            cycle_nanoseconds: hardware.parameters.pe.cycle_nanoseconds,
            work: accounts.iter().flat_map(|account| &account.work).copied().sum(),
            executed: accounts.iter().map(|account| account.executed).sum(),
            charged: accounts.iter().map(|account| account.charged).sum(),
            accesses: accounts.iter().map(|account| account.accesses).sum(),
            bus: hardware.clusters.iter().map(Cluster::bus).sum(),
            network: hardware.network.lock().counts(),
            clusters: hardware.clusters.len(),
            external_bytes: hardware.program.lock().size() as usize,
            internal_bytes: Macros::standard(hardware.options.collector).bytes.len(),
            ..Report::default()
        };
        let end =
            accounts.iter().map(|account| account.timeline.reach()).fold(report.cycles, u64::max);
        for account in &accounts {
            let (interval, activity) = account.timeline.clone().sampled(end, report.cycles);
            let (executed, charged) = (account.executed, account.charged);
            let reductions = account.work.iter().map(|work| work.reductions).sum();
            report.pes.push(PeReport { reductions, executed, charged, activity });
            report.interval_cycles = interval;
        }
        for procedure in image.procedures().filter(|each| each.is_linked() && each.code().is_some())
        {
            let number = procedure.number as usize;
            let work: Work =
                accounts.iter().filter_map(|each| each.work.get(number)).copied().sum();
            if work.instructions > 0 {
                let extent = hardware.program.lock().extents.get(number).copied().flatten();
                let indices = extent.map_or(0..0, |own| own.entry..own.entry + own.instructions);
                let total = |index| {
                    accounts.iter().filter_map(|each| each.executions.get(index)).sum::<u64>()
                };
                let (name, executions) = (procedure.name.to_string(), indices.map(total).collect());
                report.predicates.push(PredicateReport { name, work, executions });
            }
        }
        report
    }
}
