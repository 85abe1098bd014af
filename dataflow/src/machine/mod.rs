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
mod table;
mod unify;

use calendar::Calendar;
use figures::Activity;
use memory::Memory;
use network::{Mesh, Unit};
use processes::{Process, Scope};
use streams::Stream;
use table::Table;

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
    turn: usize,
    arbiter: Unit,
    /// The packets in it or on their way to it, and the entries of its matching memory.
    load: u32,
    waiting: u32,
    table: Table,
}

/// A result packet on its way. One with no destination tells a process that its stream has ended.
#[derive(Clone, Copy)]
struct Token {
    process: u32,
    destination: Destination,
    value: Value,
}

const NOWHERE: Destination = Destination { instruction: u32::MAX, is_right: false };

/// An instruction packet in an APU.
#[derive(Clone, Copy)]
struct Work {
    process: u32,
    instruction: u32,
    left: Value,
    right: Value,
}

struct Machine<'g> {
    graph: &'g Graph,
    parameters: Parameters,
    now: u64,
    /// Each by when it has passed its filter, and when its APU is done with it.
    tokens: Calendar<Token>,
    work: Calendar<Work>,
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
            now: 0,
            tokens: Calendar::new(),
            work: Calendar::new(),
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
        let (mut tokens, mut work, mut next_look) = (Vec::new(), Vec::new(), PERIOD);
        while let Some(now) = Some(self.tokens.next(self.now).min(self.work.next(self.now)))
            .filter(|&now| now < u64::MAX)
        {
            self.now = now;
            self.tokens.take(now, &mut tokens);
            self.work.take(now, &mut work);
            tokens.iter().for_each(|token| self.receive(token));
            tokens.clear();
            if work.is_empty() {
                continue;
            }
            work.iter().for_each(|work| self.finish(work));
            work.clear();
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
            if let Some(cause) = &self.halted {
                return Err(cause.clone());
            }
            if self.report.calls > limits.calls {
                return Err(Halt::Calls);
            } else if self.report.instructions >= next_look {
                next_look += PERIOD;
                let progress =
                    Progress { instructions: self.report.instructions, cycles: self.now };
                host.progress(progress).then_some(()).ok_or(Halt::Host)?;
                (self.bytes() <= limits.bytes).then_some(()).ok_or(Halt::Memory)?;
            }
        }
        self.halted.take().map_or(Ok(()), Err)?;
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
            + packets * size_of::<Work>()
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

    /// The filter and the instruction control unit.
    #[inline(always)]
    fn receive(
        &mut self,
        &Token { process, destination: Destination { instruction, is_right }, value }: &Token,
    ) {
        let (now, timing) = (self.now, &self.parameters.pe);
        let Process { pe, is_terminated, ref mut waiting, ref mut tokens, .. } =
            self.processes[process];
        let Some(code) =
            self.graph.instructions.get(instruction as usize).filter(|_| !is_terminated)
        else {
            self.memory.begin(pe, now, now);
            self.terminate(process);
            self.absorb(&[value]);
            return self.retire(process, pe);
        };
        let module = &mut self.modules[pe];
        let (partner, cycles) = match code.firing {
            Firing::Single(constant) => (constant.unwrap_or(EMPTY), timing.fetch_cycles),
            Firing::Pair(entry) => {
                let entry = &mut waiting[entry as usize];
                let Some(partner) = entry.take() else {
                    (*entry, module.waiting, module.load) =
                        (Some(value), module.waiting + 1, module.load - 1);
                    module.control.book(now, now, timing.match_cycles);
                    if u64::from(module.waiting) > self.report.peaks.matching_entries {
                        self.note_fuller_matching_memory();
                    }
                    return self.dispatch_and_tend(pe);
                };
                (module.waiting, *tokens) = (module.waiting - 1, *tokens - 1);
                (partner, timing.match_cycles)
            }
        };
        let fetched = module.control.book(now, now, cycles);
        let cycles = if let Operator::Call(..) = code.operator {
            timing.call_cycles
        } else {
            timing.instruction_cycles
        };
        // The distribution unit deals packets to the APUs in turn.
        module.turn = if module.turn + 1 == module.apus.len() { 0 } else { module.turn + 1 };
        let done = module.apus[module.turn].book(fetched, fetched, cycles);
        self.activity.add(done - u64::from(cycles), cycles);
        let operands = [value, partner];
        self.work.add(
            now,
            done,
            Work {
                process,
                instruction,
                left: operands[usize::from(is_right)],
                right: operands[usize::from(!is_right)],
            },
        );
    }

    #[cold]
    fn note_fuller_matching_memory(&mut self) {
        match self.report.peaks.matching_entries < self.parameters.pe.matching_entries.into() {
            true => self.report.peaks.matching_entries += 1,
            false => self.halt(Halt::MatchingMemory),
        }
    }

    #[inline(always)]
    fn finish(&mut self, &Work { process, instruction, left, right }: &Work) {
        let Process { pe, is_terminated, .. } = self.processes[process];
        self.memory.begin(pe, self.now, self.now);
        if is_terminated {
            self.absorb(&[left, right]);
        } else {
            self.report.instructions += 1;
            self.executions[instruction as usize] += 1;
            self.execute(process, instruction, left, right);
        }
        self.retire(process, pe);
    }

    /// A packet has left its module.
    #[inline(always)]
    fn retire(&mut self, process: u32, pe: usize) {
        self.modules[pe].load -= 1;
        self.spend_token(process);
        self.dispatch_and_tend(pe);
    }

    #[inline(always)]
    fn dispatch_and_tend(&mut self, pe: usize) {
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
    #[inline(always)]
    fn deliver(&mut self, arrival: u64, process: u32, destination: Destination, value: Value) {
        let Process { pe, ref mut tokens, .. } = self.processes[process];
        let load = &mut self.modules[pe].load;
        (*tokens, *load) = (*tokens + 1, *load + 1);
        self.report.peaks.queued_packets = self.report.peaks.queued_packets.max((*load).into());
        self.tokens.add(
            self.now,
            arrival.max(self.now) + u64::from(self.parameters.pe.filter_cycles),
            Token { process, destination, value },
        );
    }

    /// When one more packet from the running instruction reaches `process`.
    #[inline(always)]
    fn arrival(&mut self, process: u32) -> u64 {
        let pe = self.processes[process].pe;
        self.memory.reply(pe).unwrap_or_else(|| {
            self.modules[pe].arbiter.book(
                self.now,
                self.memory.time(),
                self.parameters.pe.result_cycles,
            )
        })
    }

    #[inline(always)]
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
        self.deliver(arrival, process, NOWHERE, EMPTY);
    }
}
