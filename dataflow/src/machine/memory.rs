//! The structure memory modules: cells, their reference counts and free lists, and the time that an instruction spends among them.
//!
//! An instruction has its effect on memory when it is executed. Its *trip* adds up the time of the packets that stand for that.

use super::network::{Mesh, Packet, Stages, Unit};
use crate::parameters::{Parameters, Storage};
use crate::value::{EMPTY, Symbol, Value};

/// The most cells that one instruction may read, so that a term with much sharing cannot hold up a run's limits.
const MOST_READS: u64 = 1 << 26;

pub struct Cell {
    fields: [Value; 2],
    /// When its write has arrived, and set its ready bit.
    ready: u64,
    count: u32,
    bank: u16,
}

#[derive(Default)]
pub struct Bank {
    pub controller: Unit,
    /// The memory of reference counts works beside that of data.
    pub counter: Unit,
    free: Vec<u32>,
}

/// Where an instruction's work is, and since when.
#[derive(Clone, Copy, Default)]
struct Trip {
    issued: u64,
    time: u64,
    pe: usize,
    /// `None` while it is in its processing element.
    bank: Option<usize>,
    reads: u64,
}

pub struct Memory {
    cells: Vec<Cell>,
    pub banks: Vec<Bank>,
    pub mesh: Mesh,
    pub stages: Stages,
    storage: Storage,
    /// For each processing element and bank, when each of the free cells that it holds has arrived.
    refills: Vec<u64>,
    free_cells: usize,
    trip: Trip,
    /// Turns among the banks that a new cell may be in.
    turn: usize,
    names: u64,
    dying: Vec<(u32, Option<usize>)>,
    pub live: u64,
    pub peak: u64,
    pub deferred_reads: u64,
    most_cells: u64,
    /// Whether an instruction has been cut short, and so the run must end.
    pub is_exhausted: bool,
}

impl Memory {
    pub fn new(pes: usize, parameters: &Parameters, most_bytes: usize) -> Self {
        let banks =
            Some(parameters.memory.modules as usize).filter(|&count| count > 0).unwrap_or(pes);
        let free_cells = parameters.pe.free_cells as usize;
        Self {
            cells: Vec::new(),
            banks: (0..banks).map(|_| Bank::default()).collect(),
            mesh: Mesh::new(banks, parameters.network),
            stages: Stages::new(pes.max(banks), parameters.network),
            storage: parameters.memory,
            refills: vec![0; pes * banks * free_cells],
            free_cells,
            trip: Trip::default(),
            turn: 0,
            names: 0,
            dying: Vec::new(),
            live: 0,
            peak: 0,
            deferred_reads: 0,
            most_cells: ((most_bytes / size_of::<Cell>()) as u64).min(u32::MAX.into()),
            is_exhausted: false,
        }
    }

    /// Begins the trip of an instruction that is issued `now`, and leaves its APU at `time`.
    #[inline]
    pub fn begin(&mut self, pe: usize, now: u64, time: u64) {
        self.trip = Trip { issued: now, time, pe, bank: None, reads: 0 };
    }

    fn packet(&self, leaves: u64, only_counts: bool) -> Packet {
        Packet { issued: self.trip.issued, leaves, only_counts }
    }

    /// Sends a packet to `bank` from another, or else from the processing element, and gives the time when it arrives.
    #[inline]
    fn send(&mut self, from: Option<usize>, bank: usize, only_counts: bool) -> u64 {
        let packet = self.packet(self.trip.time, only_counts);
        match from {
            Some(from) => self.mesh.send(from, bank, packet),
            None => self.stages.send(self.trip.pe, bank, false, packet),
        }
    }

    /// Has the controller of `bank` make one access, without waiting for that. Gives the time when it is done.
    fn access(&mut self, bank: usize) -> u64 {
        let arrival = self.send(self.trip.bank, bank, false);
        self.banks[bank].controller.book(self.trip.issued, arrival, self.storage.access_cycles)
    }

    /// Takes the trip to `cell`, for one access.
    pub fn visit(&mut self, cell: u32) {
        let Cell { bank, ready, .. } = self.cells[cell as usize];
        let done = self.access(bank.into());
        self.deferred_reads += u64::from(ready > done);
        (self.trip.time, self.trip.bank) = (done.max(ready), Some(bank.into()));
    }

    /// The time when a result packet from the trip, as far as it has come, reaches `pe`. `None` if the trip has not left its own.
    #[inline]
    pub fn reply(&mut self, pe: usize) -> Option<u64> {
        let packet = self.packet(self.trip.time, false);
        self.trip.bank.map(|bank| self.stages.send(bank, pe, true, packet))
    }

    pub fn time(&self) -> u64 {
        self.trip.time
    }

    /// The fields of a structure, which stay the cell's. Anything else has none but `[]`.
    #[inline]
    pub fn read(&mut self, structure: Value) -> [Value; 2] {
        let Value::Structure { cell, .. } = structure else { return [EMPTY; 2] };
        self.trip.reads += 1;
        self.is_exhausted |= self.trip.reads > MOST_READS;
        if self.is_exhausted {
            return [EMPTY; 2];
        }
        self.visit(cell);
        self.fields(cell)
    }

    /// The fields of a cell, for the host and at no cost.
    pub fn fields(&self, cell: u32) -> [Value; 2] {
        self.cells[cell as usize].fields
    }

    pub fn set_fields(&mut self, cell: u32, fields: [Value; 2]) {
        self.cells[cell as usize].fields = fields;
    }

    pub fn new_variable(&mut self) -> Value {
        self.names += 1;
        Value::Shared(self.names)
    }

    /// A cell with one reference, which takes over those of its `fields`. It is in the bank of a part or next to that.
    pub fn allocate(&mut self, fields: [Value; 2]) -> u32 {
        self.turn += 1;
        let part = fields.iter().rev().find_map(|field| {
            if let Value::Structure { cell, .. } = field {
                Some(self.cells[*cell as usize].bank.into())
            } else {
                None
            }
        });
        let bank = match self.trip.bank.or(part) {
            Some(near) => self.mesh.neighbours[near]
                .get(self.turn % (self.mesh.neighbours[near].len() + 1))
                .copied()
                .unwrap_or(near),
            None => self.turn % self.banks.len(),
        };
        if self.trip.bank.is_none() {
            // The APU takes an address from its own list, so it waits only if that is empty, and asks for another.
            let first = (self.trip.pe * self.banks.len() + bank) * self.free_cells;
            let oldest = (first..first + self.free_cells)
                .min_by_key(|&index| self.refills[index])
                .unwrap_or(first);
            self.trip.time = self.trip.time.max(self.refills[oldest]);
            let found = self.access(bank);
            self.refills[oldest] =
                self.stages.send(bank, self.trip.pe, true, self.packet(found, false));
        }
        let cell = Cell { fields, ready: self.access(bank), count: 1, bank: bank as u16 };
        self.live += 1;
        self.peak = self.peak.max(self.live);
        self.is_exhausted |= self.live >= self.most_cells;
        let Some(address) = self.banks[bank].free.pop() else {
            self.cells.push(cell);
            return self.cells.len() as u32 - 1;
        };
        self.cells[address as usize] = cell;
        address
    }

    pub fn cons(&mut self, functor: Symbol, fields: [Value; 2]) -> Value {
        Value::Structure {
            flags: fields[0].flags() | fields[1].flags(),
            cell: self.allocate(fields),
            functor,
        }
    }

    /// Sends a packet that changes the count of `cell`, and gives the cell's bank.
    fn count_from(&mut self, from: Option<usize>, cell: u32) -> usize {
        let bank = self.cells[cell as usize].bank.into();
        let arrival = self.send(from, bank, true);
        self.banks[bank].counter.book(self.trip.issued, arrival, self.storage.count_cycles);
        bank
    }

    /// Charges a change of a count that the caller keeps.
    pub fn charge_count(&mut self, cell: u32) {
        self.count_from(self.trip.bank, cell);
    }

    /// Adds `more` references to a term or a semaphore.
    #[inline]
    pub fn retain(&mut self, value: Value, more: u32) -> Value {
        if let Value::Structure { cell, .. } | Value::Semaphore(cell) = value {
            self.charge_count(cell);
            self.cells[cell as usize].count += more;
        }
        value
    }

    #[inline]
    pub fn release(&mut self, value: Value) {
        if let Value::Structure { cell, .. } | Value::Semaphore(cell) = value {
            self.release_cell(cell);
        }
    }

    /// A cell that loses its last reference goes on its bank's free list, and gives up those of its fields.
    pub fn release_cell(&mut self, cell: u32) {
        let mut next = Some((cell, self.trip.bank));
        while let Some((cell, from)) = next {
            let bank = self.count_from(from, cell);
            let Cell { count, fields, .. } = &mut self.cells[cell as usize];
            *count -= 1;
            if *count == 0 {
                let parts = fields.iter().filter_map(|field| {
                    if let Value::Structure { cell, .. } = field {
                        Some((*cell, Some(bank)))
                    } else {
                        None
                    }
                });
                self.dying.extend(parts);
                let cycles =
                    if self.storage.count_cycles == 0 { 0 } else { self.storage.access_cycles };
                self.banks[bank].controller.book(self.trip.issued, self.trip.time, cycles);
                self.banks[bank].free.push(cell);
                self.live -= 1;
            }
            next = self.dying.pop();
        }
    }

    /// How many cells have a count that is not 0.
    pub fn counted_cells(&self) -> usize {
        self.cells.iter().filter(|cell| cell.count > 0).count()
    }
}
