//! The simulator: processing element modules, and the way of a token through one.
//!
//! A result packet passes the filter and the queue to the instruction control unit, which keeps it in the matching
//! memory or makes an instruction packet. An APU executes that, and its results leave through the arbitration unit,
//! or come back from structure memory.

mod calendar;
mod execute;
mod figures;
mod memory;
mod network;
mod processes;
mod solution;
mod streams;
mod unify;

use calendar::Calendar;
use figures::Activity;
use memory::Memory;
use network::{Mesh, Unit};
use processes::{Process, Scope, Table};
use streams::Stream;

use crate::graph::{Destination, Firing, Graph, Invocation, Operator};
use crate::parameters::Parameters;
use crate::report::Report;
use crate::value::{EMPTY, Value};

pub const MAX_MODULES: usize = 256;
/// The instructions between two looks at the host and at memory.
const PERIOD: u64 = 1 << 12;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Of the host's memory, for cells and processes.
    pub bytes: usize,
    pub calls: u64,
}

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    pub instructions: u64,
    pub cycles: u64,
}

/// What a run tells. Each method gives whether the run may go on.
pub trait Host {
    /// Gets each solution as it is found, as `X = 1, Y = a`.
    fn solution(&mut self, line: String) -> bool;
    /// Is called every few thousand instructions.
    fn progress(&mut self, progress: Progress) -> bool;
}

/// Why a run has ended before its search did.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Halt {
    Host,
    Memory,
    Calls,
    /// That of some module is full.
    MatchingMemory,
    /// The first argument of an `error/2`.
    Error(String),
    /// The search has ended and left something behind, which is a fault of the simulator.
    Residue(String),
}

/// Numbered things, whose numbers and room are used again.
#[derive(Default)]
pub struct Slab<T> {
    all: Vec<T>,
    unused: Vec<u32>,
}

impl<T: Default> Slab<T> {
    fn take(&mut self) -> u32 {
        self.unused.pop().unwrap_or_else(|| {
            self.all.push(T::default());
            self.all.len() as u32 - 1
        })
    }

    fn free(&mut self, id: u32) {
        self.unused.push(id);
    }

    fn live(&self) -> usize {
        self.all.len() - self.unused.len()
    }
}

impl<T> std::ops::Index<u32> for Slab<T> {
    type Output = T;

    fn index(&self, id: u32) -> &T {
        &self.all[id as usize]
    }
}

impl<T> std::ops::IndexMut<u32> for Slab<T> {
    fn index_mut(&mut self, id: u32) -> &mut T {
        &mut self.all[id as usize]
    }
}

#[derive(Default)]
struct Module {
    control: Unit,
    apus: Vec<Unit>,
    arbiter: Unit,
    /// The packets in it or on their way to it, and the entries of its matching memory.
    load: u32,
    waiting: u32,
    table: Table,
}

enum Event {
    Result {
        process: u32,
        destination: Destination,
        value: Value,
    },
    Instruction {
        process: u32,
        instruction: u32,
        left: Value,
        right: Value,
    },
    /// The process has read the end of its stream.
    End {
        process: u32,
    },
}

struct Machine<'g> {
    graph: &'g Graph,
    parameters: Parameters,
    calendar: Calendar<Event>,
    modules: Vec<Module>,
    mesh: Mesh,
    memory: Memory,
    processes: Slab<Process>,
    scopes: Slab<Scope>,
    streams: Slab<Stream>,
    /// The streams to look at once the present packet is done with.
    changed_streams: Vec<u32>,
    /// The processes in all tables, and the operands that all processes have room for.
    tabled: usize,
    process_words: usize,
    errors: Vec<String>,
    halted: Option<Halt>,
    executions: Vec<u64>,
    activity: Activity,
    report: Report,
}

impl Graph {
    /// Searches for all solutions on this many processing element modules, from 1 to [`MAX_MODULES`]. The same arguments give the same run.
    pub fn run(
        &self,
        modules: usize,
        parameters: Parameters,
        limits: Limits,
        host: &mut dyn Host,
    ) -> (Result<(), Halt>, Report) {
        let count = modules.clamp(1, MAX_MODULES);
        let module = |_| Module {
            apus: vec![Unit::default(); parameters.pe.apus as usize],
            ..Module::default()
        };
        let mut machine = Machine {
            graph: self,
            parameters,
            calendar: Calendar::new(),
            modules: (0..count).map(module).collect(),
            mesh: Mesh::new(count, parameters.network),
            memory: Memory::new(count, &parameters, limits.bytes),
            processes: Slab::default(),
            scopes: Slab::with_root(),
            streams: Slab::default(),
            changed_streams: Vec::new(),
            tabled: 0,
            process_words: 0,
            errors: Vec::new(),
            halted: None,
            executions: vec![0; self.instructions.len()],
            activity: Activity::default(),
            report: Report::default(),
        };
        (machine.search(limits, host), machine.into_report())
    }
}

impl Machine<'_> {
    fn search(&mut self, limits: Limits, host: &mut dyn Host) -> Result<(), Halt> {
        let [head @ Value::Head(solutions), tail] = self.create_stream() else {
            unreachable!("a stream has a head")
        };
        let goal = self.allocate_process(None, 0, Invocation::Consumer);
        self.link(goal, 0, tail);
        let (mut events, mut next_look) = (Vec::new(), PERIOD);
        while self.calendar.advance(&mut events) {
            for event in events.drain(..) {
                self.handle(event);
            }
            if self.memory.is_exhausted {
                return Err(Halt::Memory);
            }
            while let Some(instances) = self.take_element(solutions) {
                self.report.solutions += 1;
                let line = solution::line(self.graph, &self.memory, instances, limits.bytes)?;
                host.solution(line).then_some(()).ok_or(Halt::Host)?;
                self.release(instances);
                self.tend_streams();
            }
            self.halted.take().map_or(Ok(()), Err)?;
            if self.report.calls > limits.calls {
                return Err(Halt::Calls);
            } else if self.report.instructions >= next_look {
                next_look += PERIOD;
                let progress =
                    Progress { instructions: self.report.instructions, cycles: self.calendar.now };
                host.progress(progress).then_some(()).ok_or(Halt::Host)?;
                (self.bytes() <= limits.bytes).then_some(()).ok_or(Halt::Memory)?;
            }
        }
        self.release(head);
        self.tend_streams();
        self.check_nothing_is_left()
    }

    fn bytes(&self) -> usize {
        let packets: usize = self.modules.iter().map(|module| module.load as usize).sum();
        self.memory.live as usize * size_of::<memory::Cell>()
            + self.processes.live() * size_of::<Process>()
            + self.process_words * size_of::<Value>()
            + self.streams.live() * size_of::<Stream>()
            + packets * size_of::<Event>()
    }

    fn check_nothing_is_left(&self) -> Result<(), Halt> {
        let tokens: u32 = self.modules.iter().map(|module| module.load + module.waiting).sum();
        match [
            tokens as usize,
            self.processes.live(),
            self.streams.live(),
            self.scopes.live() - 1,
            self.memory.counted_cells(),
        ] {
            [0, 0, 0, 0, 0] => Ok(()),
            [tokens, processes, streams, scopes, cells] => Err(Halt::Residue(format!(
                "the dataflow machine has stopped with {tokens} tokens, {processes} processes, {streams} streams, {scopes} guards and {cells} cells left"
            ))),
        }
    }

    fn halt(&mut self, cause: Halt) {
        self.halted.get_or_insert(cause);
    }

    #[inline]
    fn handle(&mut self, event: Event) {
        let (Event::Result { process, .. }
        | Event::Instruction { process, .. }
        | Event::End { process }) = event;
        let (now, timing) = (self.calendar.now, &self.parameters.pe);
        let Process { pe, is_terminated, ref mut waiting, ref mut tokens, .. } =
            self.processes[process];
        let module = &mut self.modules[pe];
        match event {
            Event::Result { destination: Destination { instruction, is_right }, value, .. }
                if !is_terminated =>
            {
                let code = &self.graph.instructions[instruction as usize];
                let (partner, cycles) = match code.firing {
                    Firing::Single(constant) => {
                        (Some(constant.unwrap_or(EMPTY)), timing.fetch_cycles)
                    }
                    Firing::Pair(entry) => {
                        let partner = waiting[entry as usize].take();
                        match partner {
                            Some(_) => {
                                (module.waiting, *tokens) = (module.waiting - 1, *tokens - 1)
                            }
                            None => {
                                (module.waiting, waiting[entry as usize]) =
                                    (module.waiting + 1, Some(value))
                            }
                        }
                        (partner, timing.match_cycles)
                    }
                };
                let fetched = module.control.book(now, now, cycles);
                if let Some(partner) = partner {
                    let (left, right) = if is_right { (partner, value) } else { (value, partner) };
                    let cycles = if let Operator::Call(..) = code.operator {
                        timing.call_cycles
                    } else {
                        timing.instruction_cycles
                    };
                    let done = module
                        .apus
                        .iter_mut()
                        .min_by_key(|apu| apu.free)
                        .map_or(fetched, |apu| apu.book(fetched, fetched, cycles));
                    self.activity.add(done - u64::from(cycles), cycles);
                    return self
                        .calendar
                        .add(done, Event::Instruction { process, instruction, left, right });
                }
                module.load -= 1;
                self.report.peaks.matching_entries = self
                    .report
                    .peaks
                    .matching_entries
                    .max(module.waiting.min(timing.matching_entries).into());
                if module.waiting > timing.matching_entries {
                    self.halt(Halt::MatchingMemory);
                }
                return self.dispatch(pe);
            }
            _ => {}
        }
        self.memory.begin(pe, now, now);
        match event {
            Event::Instruction { instruction, left, right, .. } if !is_terminated => {
                self.report.instructions += 1;
                self.executions[instruction as usize] += 1;
                self.execute(process, instruction, left, right);
            }
            Event::Instruction { left, right, .. } => self.absorb(&[left, right]),
            Event::Result { value, .. } => self.absorb(&[value]),
            Event::End { .. } => self.terminate(process),
        }
        self.modules[pe].load -= 1;
        self.spend_token(process);
        if !self.changed_streams.is_empty() {
            self.tend_streams();
        }
        self.dispatch(pe);
        if !self.changed_streams.is_empty() {
            self.tend_streams();
        }
    }

    fn absorb(&mut self, values: &[Value]) {
        self.report.filtered_packets += 1;
        values.iter().for_each(|&value| self.release(value));
    }

    /// Has a packet reach the module of its process at `arrival`.
    #[inline]
    fn post(&mut self, arrival: u64, process: u32, event: Event) {
        let Process { pe, ref mut tokens, .. } = self.processes[process];
        *tokens += 1;
        self.modules[pe].load += 1;
        self.report.peaks.queued_packets =
            self.report.peaks.queued_packets.max(self.modules[pe].load.into());
        self.calendar.add(
            arrival.max(self.calendar.now) + u64::from(self.parameters.pe.filter_cycles),
            event,
        );
    }

    #[inline]
    fn deliver(&mut self, arrival: u64, process: u32, destination: Destination, value: Value) {
        self.post(arrival, process, Event::Result { process, destination, value });
    }

    /// When one more packet from the running instruction reaches `process`.
    #[inline]
    fn arrival(&mut self, process: u32) -> u64 {
        let pe = self.processes[process].pe;
        self.memory.reply(pe).unwrap_or_else(|| {
            self.modules[pe].arbiter.book(
                self.calendar.now,
                self.memory.time(),
                self.parameters.pe.result_cycles,
            )
        })
    }

    #[inline]
    fn send_all(&mut self, process: u32, destinations: &[Destination], value: Value) {
        for &destination in destinations {
            let arrival = self.arrival(process);
            self.deliver(arrival, process, destination, value);
        }
    }

    /// Sends the results of an instruction, and hands their references on.
    #[inline]
    fn emit(&mut self, process: u32, instruction: u32, results: &[Value]) {
        for (&value, destinations) in
            results.iter().zip(&self.graph.instructions[instruction as usize].results)
        {
            self.send_all(process, destinations, value);
            self.multiply(value, destinations.len());
        }
    }

    /// As [`Self::emit`], for terms whose references stay where they are.
    fn emit_borrowed(&mut self, process: u32, instruction: u32, results: &[Value]) {
        for (&value, destinations) in results
            .iter()
            .zip(&self.graph.instructions[instruction as usize].results)
            .filter(|(_, each)| !each.is_empty())
        {
            self.send_all(process, destinations, value);
            self.memory.retain(value, destinations.len() as u32);
        }
    }

    fn end_of_stream(&mut self, process: u32) {
        let arrival = self.arrival(process);
        self.post(arrival, process, Event::End { process });
    }
}
