//! Streams of solutions, and the counting of references that tokens hold.

use std::collections::VecDeque;

use super::Machine;
use crate::graph::Operator;
use crate::value::{EMPTY, Value};

#[derive(Default)]
pub struct Stream {
    /// The cell with its tail pointer and its counts.
    cell: u32,
    heads: u32,
    tails: u32,
    /// The cells that have been appended and not read.
    body: VecDeque<u32>,
    /// The process and the instruction of a read that has set the pending bit.
    pending: Option<(u32, u32)>,
    /// The processes that can append to it, and those that its length holds back.
    pub producers: u32,
    pub held: Vec<u32>,
    is_open: bool,
}

impl Machine<'_> {
    /// Gives the head and the tail.
    pub fn create_stream(&mut self) -> [Value; 2] {
        let (id, cell) = (self.streams.take(), self.memory.allocate([EMPTY; 2]));
        let stream = &mut self.streams[id];
        (stream.cell, stream.heads, stream.tails, stream.is_open) = (cell, 1, 1, true);
        [Value::Head(id), Value::Tail(id)]
    }

    pub fn is_full(&self, id: u32) -> bool {
        let (stream, most) = (&self.streams[id], self.parameters.control.stream_length as usize);
        most > 0
            && stream.heads > 0
            && stream.tails > 0
            && stream.producers as usize + stream.body.len() >= most
    }

    /// It takes over the reference to `solution`.
    pub fn append(&mut self, id: u32, solution: Value) {
        let cell = self.memory.allocate([solution, EMPTY]);
        self.memory.visit(self.streams[id].cell);
        self.streams[id].body.push_back(cell);
        self.answer_reader(id);
    }

    /// Executes `unfold` or `test-empty`, at once or when the stream has an element or has ended.
    pub fn read_stream(&mut self, id: u32, process: u32, instruction: u32) {
        self.memory.visit(self.streams[id].cell);
        self.processes[process].tokens += 1;
        self.streams[id].pending = Some((process, instruction));
        self.answer_reader(id);
        self.memory.deferred_reads += u64::from(self.streams[id].pending.is_some());
    }

    /// Takes the first element out of its cell.
    pub fn take_element(&mut self, id: u32) -> Option<Value> {
        let cell = self.streams[id].body.pop_front()?;
        let [element, _] = self.memory.fields(cell);
        self.memory.visit(cell);
        self.memory.set_fields(cell, [EMPTY; 2]);
        self.memory.release_cell(cell);
        self.changed_streams.push(id);
        Some(element)
    }

    fn answer_reader(&mut self, id: u32) {
        let stream = &mut self.streams[id];
        let Some((process, instruction)) =
            stream.pending.take_if(|_| stream.tails == 0 || !stream.body.is_empty())
        else {
            return;
        };
        let is_empty = stream.body.is_empty();
        match self.graph.instructions[instruction as usize].operator {
            Operator::Unfold if let Some(element) = self.take_element(id) => {
                self.emit(process, instruction, &[element, Value::Head(id), EMPTY])
            }
            operator => {
                self.release(Value::Head(id));
                match operator {
                    Operator::Unfold => self.end_of_stream(process),
                    _ => self.emit(process, instruction, &[Value::signal(is_empty)]),
                }
            }
        }
        self.spend_token(process);
    }

    /// Does what has become due for the streams that have changed: tells a reader of the end, lets held processes go on, and frees what nothing has.
    pub fn tend_streams(&mut self) {
        while let Some(id) = self.changed_streams.pop() {
            if !self.streams[id].is_open {
                continue;
            } else if self.streams[id].tails == 0 && self.streams[id].pending.is_some() {
                self.memory.visit(self.streams[id].cell);
                self.answer_reader(id);
            }
            while !self.is_full(id)
                && let Some(process) = self.streams[id].held.pop()
            {
                self.admit(process);
            }
            let stream = &mut self.streams[id];
            if stream.heads == 0 {
                stream.body.drain(..).for_each(|cell| self.memory.release_cell(cell));
            }
            if stream.heads + stream.tails + stream.producers == 0 {
                stream.is_open = false;
                self.memory.release_cell(stream.cell);
                self.streams.free(id);
            }
        }
    }

    /// Makes `count` references of one.
    #[inline(always)]
    pub fn multiply(&mut self, value: Value, count: usize) {
        match (value, count) {
            (_, 1)
            | (
                Value::Fail
                | Value::Unbound
                | Value::Integer(_)
                | Value::Atom(_)
                | Value::Process(_),
                _,
            ) => {}
            (_, 0) => self.release(value),
            (Value::Head(id) | Value::Tail(id), _) => {
                let stream = &mut self.streams[id];
                *if value == Value::Head(id) { &mut stream.heads } else { &mut stream.tails } +=
                    count as u32 - 1;
                self.memory.charge_count(stream.cell);
            }
            _ => _ = self.memory.retain(value, count as u32 - 1),
        }
    }

    #[inline]
    pub fn release(&mut self, value: Value) {
        let (Value::Head(id) | Value::Tail(id)) = value else { return self.memory.release(value) };
        let stream = &mut self.streams[id];
        let count = if value == Value::Head(id) { &mut stream.heads } else { &mut stream.tails };
        *count -= 1;
        if *count == 0 {
            self.changed_streams.push(id);
        }
        self.memory.charge_count(stream.cell);
    }
}
