//! Processes: their identifiers, which colour tokens, the tables in which they wait to start, and killing them.

use super::network::Packet;
use super::table::Rank;
use super::{Machine, Slab};
use crate::graph::Invocation;
use crate::value::{EMPTY, Value};

/// The scope that is never killed.
pub const ROOT: u32 = 0;
/// Each guard begins a branch, and so does a process at every this many levels.
const LEVELS_OF_A_BRANCH: u32 = 128;

#[derive(Default)]
pub struct Process {
    pub procedure: u32,
    invocation: Option<Invocation>,
    pub pe: usize,
    /// The next element of a stream is as deep as the last, so it comes after all that this leads to.
    rank: Rank,
    scope: u32,
    /// Its tokens anywhere in the machine. Until it has started, its place in a table counts as one.
    pub tokens: u32,
    /// Whether the filters absorb its tokens.
    pub is_terminated: bool,
    /// Its part of the matching and operand memories.
    pub waiting: Vec<Option<Value>>,
    /// Its arguments until it starts, and how many are missing.
    arguments: Vec<Value>,
    missing: usize,
    /// The stream among whose producers it counts.
    stream: Option<u32>,
    is_alive: bool,
}

/// The guards of one goal, with all their descendants.
#[derive(Default)]
pub struct Scope {
    parent: u32,
    /// That of the goal.
    branch: u64,
    /// Its processes and scopes. These lists may also have some that have ended.
    members: Vec<u32>,
    children: Vec<u32>,
    /// How many of those have not.
    users: usize,
}

/// Adds to a list that may have entries which have ended, and keeps those from being most of it.
fn enrol(list: &mut Vec<u32>, entry: u32, users: usize, is_current: impl Fn(u32) -> bool) {
    if list.len() > 16 + 4 * users {
        list.retain(|&each| is_current(each));
        list.sort_unstable();
        list.dedup();
    }
    list.push(entry);
}

impl Machine<'_> {
    fn join_scope(&mut self, id: u32, scope: u32) {
        self.processes[id].scope = scope;
        if scope != ROOT {
            let (Scope { members, users, .. }, processes) =
                (&mut self.scopes[scope], &self.processes);
            *users += 1;
            enrol(members, id, *users, |each| {
                processes[each].is_alive && processes[each].scope == scope
            });
        }
    }

    fn leave_scope(&mut self, mut scope: u32) {
        while scope != ROOT {
            self.scopes[scope].users -= 1;
            if self.scopes[scope].users > 0 {
                return;
            }
            self.scopes.free(scope);
            scope = std::mem::take(&mut self.scopes[scope]).parent;
        }
    }

    fn new_scope(&mut self, parent: u32) -> u32 {
        let scope = self.scopes.take();
        self.scopes[scope].parent = parent;
        if parent != ROOT {
            let mut children = std::mem::take(&mut self.scopes[parent].children);
            self.scopes[parent].users += 1;
            enrol(&mut children, scope, self.scopes[parent].users, |each| {
                self.scopes[each].parent == parent
            });
            self.scopes[parent].children = children;
        }
        scope
    }

    /// Allocates a process for `procedure`, which has no caller if it is the first.
    pub fn allocate_process(
        &mut self,
        caller: Option<u32>,
        procedure: u32,
        invocation: Invocation,
    ) -> u32 {
        let (pe, mut rank, scope, is_guard) = caller.map_or_else(Default::default, |caller| {
            let Process { pe, rank, scope, invocation, .. } = self.processes[caller];
            (pe, rank, scope, invocation == Some(Invocation::Guards))
        });
        if invocation != Invocation::Next {
            rank.depth = rank.depth.saturating_add(1);
            if is_guard || rank.depth % LEVELS_OF_A_BRANCH == 0 {
                rank.branch = self.report.processes;
            }
        }
        let (id, code) = (self.processes.take(), &self.graph.procedures[procedure as usize]);
        let process = &mut self.processes[id];
        (process.procedure, process.invocation, process.pe) = (procedure, Some(invocation), pe);
        (process.tokens, process.is_terminated, process.is_alive) = (1, false, true);
        process.rank = rank;
        process.missing = code.parameters.len() - 1;
        process.arguments.resize(code.parameters.len(), EMPTY);
        self.process_words += code.pairs as usize + code.parameters.len();
        self.join_scope(id, scope);
        self.report.processes += 1;
        self.report.calls += u64::from(invocation == Invocation::Definition);
        self.report.peaks.processes = self.report.peaks.processes.max(self.processes.live() as u64);
        id
    }

    pub fn link(&mut self, id: u32, position: u32, argument: Value) {
        let process = &mut self.processes[id];
        process.arguments[1 + position as usize] = argument;
        process.missing -= 1;
        if process.missing > 0 {
            return;
        }
        let (scope, invocation) = (process.scope, process.invocation);
        match invocation {
            Some(Invocation::Guards) => {
                let inner = self.new_scope(scope);
                self.scopes[inner].branch = self.processes[id].rank.branch;
                self.join_scope(id, inner);
                self.leave_scope(scope);
            }
            Some(Invocation::Body) => {
                self.join_scope(id, self.scopes[scope].parent);
                self.processes[id].rank.branch = self.scopes[scope].branch;
                self.kill(scope);
                self.leave_scope(scope);
            }
            _ => {}
        }
        match self.processes[id].arguments.last() {
            Some(&Value::Tail(stream))
                if invocation == Some(Invocation::Next) && self.is_full(stream) =>
            {
                self.streams[stream].held.push(id)
            }
            _ => self.admit(id),
        }
    }

    /// Puts a process that has its arguments in its module's table, or starts it.
    pub fn admit(&mut self, id: u32) {
        let process = &mut self.processes[id];
        if process.is_terminated {
            return self.spend_token(id);
        }
        if let Some(&Value::Tail(stream)) = process.arguments.last() {
            process.stream = Some(stream);
            self.streams[stream].producers += 1;
        }
        let (pe, rank, busy) = (process.pe, process.rank, self.parameters.control.busy_packets);
        if self.parameters.control.priority == 0 {
            let load = |other: usize| self.modules[other].load + if other == pe { 0 } else { busy };
            let idlest = self.mesh.neighbours[pe]
                .iter()
                .copied()
                .chain([pe])
                .min_by_key(|&other| load(other));
            return self.start(id, idlest.unwrap_or(pe));
        }
        self.modules[pe].table.add(rank, id);
        self.tabled += 1;
        self.dispatch(pe);
        for index in 0..self.mesh.neighbours[pe].len() {
            if self.modules[pe].table.count() > 0 {
                self.dispatch(self.mesh.neighbours[pe][index]);
            }
        }
    }

    /// Starts processes on a module until it is busy: its own, or else a neighbour's.
    #[inline(always)]
    pub fn dispatch(&mut self, pe: usize) {
        if self.modules[pe].load < self.parameters.control.busy_packets && self.tabled > 0 {
            self.fill(pe);
        }
    }

    fn fill(&mut self, pe: usize) {
        while self.tabled > 0 && self.modules[pe].load < self.parameters.control.busy_packets {
            let next = self.modules[pe].table.take(false).or_else(|| {
                let fullest = self.mesh.neighbours[pe]
                    .iter()
                    .max_by_key(|&&other| self.modules[other].table.count())?;
                self.modules[*fullest].table.take(true)
            });
            let Some(id) = next else { return };
            self.tabled -= 1;
            self.start(id, pe);
        }
    }

    /// Sends a process its arguments, from the module that has called it.
    fn start(&mut self, id: u32, pe: usize) {
        let (graph, now, process) = (self.graph, self.now, &mut self.processes[id]);
        if !process.is_terminated {
            let (from, code) = (
                std::mem::replace(&mut process.pe, pe),
                &graph.procedures[process.procedure as usize],
            );
            if process.waiting.len() < code.pairs as usize {
                process.waiting.resize(code.pairs as usize, None);
            }
            let mut arguments = std::mem::take(&mut process.arguments);
            self.memory.begin(from, now, now);
            for (value, (_, destinations)) in arguments.drain(..).zip(&code.parameters) {
                for &destination in destinations {
                    let leaves =
                        self.modules[from].arbiter.book(now, now, self.parameters.pe.result_cycles);
                    let arrival = self.mesh.send(
                        from,
                        pe,
                        Packet { issued: now, leaves, only_counts: false },
                    );
                    self.deliver(arrival, id, destination, value);
                }
                self.multiply(value, destinations.len());
            }
            self.processes[id].arguments = arguments;
        }
        self.spend_token(id);
    }

    /// Notes that a token of the process is gone. With the last, its identifier is free again.
    #[inline]
    pub fn spend_token(&mut self, id: u32) {
        self.processes[id].tokens -= 1;
        if self.processes[id].tokens == 0 {
            self.end_process(id);
        }
    }

    fn end_process(&mut self, id: u32) {
        let process = &mut self.processes[id];
        let (scope, stream, code) = (
            process.scope,
            process.stream.take(),
            &self.graph.procedures[process.procedure as usize],
        );
        process.is_alive = false;
        // An identifier that is used again must not keep the room of a large procedure.
        if process.waiting.len() > 64 {
            process.waiting = Vec::new();
        }
        self.process_words -= code.pairs as usize + code.parameters.len();
        self.processes.free(id);
        self.leave_scope(scope);
        if let Some(stream) = stream {
            self.streams[stream].producers -= 1;
            self.changed_streams.push(stream);
        }
    }

    /// Has the filters absorb the tokens of a process, and takes out those that wait.
    pub fn terminate(&mut self, id: u32) {
        let process = &mut self.processes[id];
        if std::mem::replace(&mut process.is_terminated, true) {
            return;
        }
        let (pe, is_incomplete) = (process.pe, process.missing > 0);
        process.tokens += u32::from(!is_incomplete);
        while let Some(argument) = self.processes[id].arguments.pop() {
            self.release(argument);
        }
        for entry in 0..self.processes[id]
            .waiting
            .len()
            .min(self.graph.procedures[self.processes[id].procedure as usize].pairs as usize)
        {
            if let Some(operand) = self.processes[id].waiting[entry].take() {
                self.processes[id].tokens -= 1;
                self.modules[pe].waiting -= 1;
                self.report.filtered_packets += 1;
                self.release(operand);
            }
        }
        self.spend_token(id);
    }

    fn kill(&mut self, scope: u32) {
        let (mut pending, mut doomed) = (vec![scope], Vec::new());
        while let Some(scope) = pending.pop() {
            let (members, children) = (
                std::mem::take(&mut self.scopes[scope].members),
                std::mem::take(&mut self.scopes[scope].children),
            );
            doomed.extend(
                members
                    .into_iter()
                    .filter(|&id| self.processes[id].is_alive && self.processes[id].scope == scope),
            );
            pending
                .extend(children.into_iter().filter(|&child| self.scopes[child].parent == scope));
        }
        doomed.into_iter().for_each(|id| self.terminate(id));
    }
}

impl Slab<Scope> {
    pub fn with_root() -> Self {
        let mut scopes = Self::default();
        scopes.take();
        scopes
    }
}
