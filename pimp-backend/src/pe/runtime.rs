//! Calls of the runtime.
//!
//! The runtime keeps in its context what the code keeps in registers, so those are stored before a
//! call and loaded after it. It has woken goals on top of the ready-goal stack, and the code has them
//! in a list of their own. A call sees none of that list, and its own are added to it afterwards.

use kl1_runtime::Processor;
use kl1_runtime::abi::entry::{Entry, placement};
use kl1_runtime::abi::word::{MRB, WORD_BYTES};
use kl1_runtime::abi::{Cell, Goal, REDUCTION, Word, goal};

use super::Pe;
use super::host::{self, Handed};
use crate::isa::register::{CELL_LISTS, COUNT, CX, GOAL_LISTS, GP, SLIT, SP, WK, WS};
use crate::isa::{Register, Request, Service, tag};
use crate::program::Op;
use kl1_runtime::term::shared_argument;

/// The words of a goal record that suspending or waking it touches.
const LINKING_WORDS: usize = goal::ARGUMENTS;

fn address_of(goal: Option<Goal>) -> u64 {
    goal.map_or(0, Goal::address)
}

/// The last record of the list from `first` up to `end`, which are not the same.
fn last_before(first: u64, end: u64) -> u64 {
    let next = |&record: &u64| {
        // SAFETY: the list is one of goal records, each of which has its link in its first word.
        Some(unsafe { host::read(record) }).filter(|&next| next != end && next != 0)
    };
    std::iter::successors(Some(first), next).last().unwrap_or(first)
}

/// Puts the list from `first` up to `end` in front of `rest`, and gives the whole.
fn join(first: u64, end: u64, rest: u64) -> u64 {
    if first == end {
        return rest;
    }
    // SAFETY: as in `last_before`.
    unsafe { host::write(last_before(first, end), rest) };
    first
}

impl Pe {
    /// Lends the processor that `run` was given. Code reaches its context only between such loans.
    pub(super) fn with_processor<T>(
        &mut self,
        lend: impl FnOnce(&mut Self, &mut Processor) -> T,
    ) -> T {
        let processor = std::ptr::with_exposed_provenance_mut(self.pipeline[CX] as usize);
        // SAFETY: `run` holds the only reference to it, and does not use that until it returns.
        lend(self, unsafe { &mut *processor })
    }

    fn handed(&self, register: Register) -> Handed {
        // SAFETY: each reserved register is taken as what the code keeps in it.
        unsafe { Handed::new(self.pipeline[register]) }
    }

    fn store_context(&mut self, processor: &mut Processor) {
        // SAFETY: the registers hold what the code has made of the context since it was loaded.
        let context = unsafe { processor.context_mut() };
        for (list, register) in context.free_cells[1..].iter_mut().zip(CELL_LISTS) {
            *list = self.handed(register).cell();
        }
        for (list, register) in context.free_goals[1..].iter_mut().zip(GOAL_LISTS) {
            *list = self.handed(register).goal();
        }
        (context.ready, context.base) = (self.handed(GP).goal(), self.handed(GP).goal());
        let reductions = std::mem::take(&mut self.pipeline[COUNT]);
        self.reductions += reductions;
        context.count += reductions as i64 * REDUCTION;
        context.reclaimed += std::mem::take(&mut self.reclaimed);
    }

    pub(super) fn load_context(&mut self, processor: &Processor) {
        let context = processor.context();
        for (list, register) in context.free_cells[1..].iter().zip(CELL_LISTS) {
            self.pipeline[register] = list.map_or(0, Cell::address);
        }
        for (&list, register) in context.free_goals[1..].iter().zip(GOAL_LISTS) {
            self.pipeline[register] = address_of(list);
        }
        self.pipeline[GP] = address_of(context.base);
        self.pipeline[WK] = join(address_of(context.ready), self.pipeline[GP], self.pipeline[WK]);
        if self.pipeline[WK] != 0 {
            self.pipeline[SLIT] |= u64::from(tag::WOKEN);
        }
        let left = context.limit.saturating_sub(context.count).max(0) as u64;
        self.profiled_suspensions = processor.is_profiled().then_some(context.suspensions);
        self.slice = left.div_ceil(REDUCTION as u64);
    }

    /// Runs `work` at the processor's time, which that may advance, and charges it as a `service`.
    pub(super) fn away<T>(
        &mut self,
        service: Option<Service>,
        work: impl FnOnce(&mut Self, &mut Processor) -> T,
    ) -> T {
        self.work_for(self.owner);
        self.note_activity();
        let (result, footprint) = self.with_processor(|pe, processor| {
            pe.store_context(processor);
            let result = work(pe, processor);
            let (top, base) = (processor.context().ready, processor.context().base);
            // SAFETY: the goals above the base are those that the work has made ready.
            for woken in unsafe { goal::stack(top) }.take_while(|&goal| Some(goal) != base) {
                processor.note_access(woken.cell(), LINKING_WORDS, true);
            }
            pe.load_context(processor);
            (result, service.map(|service| (service, processor.take_footprint())))
        });
        footprint.into_iter().for_each(|(service, footprint)| self.charge(service, footprint));
        self.catch_up();
        result
    }

    /// Serves the exception of a `POP` from an empty free list.
    #[cold]
    pub(super) fn refill(&mut self, list: Register) {
        let number = |lists: &[Register]| Some(1 + lists.iter().position(|&each| each == list)?);
        let (entry, number) = match (number(&CELL_LISTS), number(&GOAL_LISTS)) {
            (Some(words), _) => (Entry::RefillCells, words),
            (_, Some(class)) => (Entry::RefillGoals, class),
            _ => unreachable!("the code tests any other list before it takes from it"),
        };
        self.away(Some(Service::Entry(entry)), |_, processor| {
            // SAFETY: both entry points take a number.
            unsafe { host::call(entry, processor, [Handed::new(number as u64); 4]) };
        });
    }

    /// Executes a `Call` for the external instruction `site`. Tells whether the code goes on.
    #[inline(never)]
    pub(super) fn call(&mut self, op: &Op, site: &Op) -> bool {
        let service = Service::numbered(op.immediates[0] as usize).expect("the decoder knows it");
        // SAFETY: the code passes each service what that takes.
        let arguments =
            [1, 2, 3, 4].map(|index| unsafe { Handed::new(self.pipeline.input(op, index).word) });
        if service == Service::Request(Request::Schedule) {
            return false;
        }
        self.away(Some(service), |pe, processor| {
            let [left, right, ..] = arguments.map(Handed::term);
            // SAFETY: the code was lowered from verified KL1-B, so its terms and goals are live.
            unsafe {
                match service {
                    Service::Entry(Entry::Equal) => processor.give_equality(left, right),
                    Service::Entry(Entry::Compare) => processor.give_order(left, right),
                    Service::Entry(entry) => host::call(entry, processor, arguments),
                    Service::Request(request) => pe.serve(request, processor, arguments, site),
                }
            }
        });
        true
    }

    /// Leaves every goal where the scheduler expects it.
    pub(super) fn return_to_scheduler(&mut self, processor: &mut Processor) {
        self.store_context(processor);
        self.pipeline[GP] = join(std::mem::take(&mut self.pipeline[WK]), 0, self.pipeline[GP]);
        // SAFETY: these are the ready goals, the woken ones first.
        unsafe { processor.context_mut().ready = self.handed(GP).goal() };
    }

    /// The terms in the work area after the address `before`.
    fn stacked(&self, before: u64, count: usize) -> impl Iterator<Item = Word> {
        // SAFETY: the code has written that many terms there, and the work area has room for them.
        (1..=count).map(move |index| unsafe { host::read(before + (index * WORD_BYTES) as u64) })
    }

    /// # Safety
    /// The arguments must be what the request expects.
    #[allow(unsafe_op_in_unsafe_fn, reason = "each arm only passes that contract on")]
    unsafe fn serve(
        &self,
        request: Request,
        processor: &mut Processor,
        arguments: [Handed; 4],
        site: &Op,
    ) {
        let [first, second, third, _] = arguments;
        let record = || first.goal().expect("the code passes a goal record");
        match request {
            Request::Schedule => {}
            Request::Unify => {
                let procedure = processor.image().procedure(site.owner);
                processor.unify(first.term(), second.term(), procedure, site.line);
            }
            Request::Suspend if second.bits() & MRB != 0 => {
                processor.fail_division(record(), second.term().integer_value() as u32)
            }
            Request::Suspend if second.bits() == self.pipeline[SP] => processor.fail(record()),
            Request::Suspend => {
                let count = (second.bits() - self.pipeline[SP]) as usize / WORD_BYTES;
                for variable in self.stacked(self.pipeline[SP], count) {
                    processor.push_wait(variable);
                    processor.note_access(variable.cell(), 1, true);
                    processor.note_access(record().cell(), LINKING_WORDS, true);
                }
                processor.suspend(record());
            }
            Request::Enqueue => match (second.bits(), third.term().integer_value()) {
                (placement::PRIORITY, priority) => {
                    processor.enqueue_with_priority(record(), priority)
                }
                (placement::RELATIVE_PRIORITY, percent) => {
                    processor.enqueue_with_relative_priority(record(), percent)
                }
                (placement::NODE, node) => processor.enqueue_to_node(record(), node),
                (_, amount) => processor.enqueue_with_lower_priority(record(), amount),
            },
            Request::Collect if first.term().is_reference() => {
                processor.drop_variable(first.term())
            }
            Request::Collect => processor.collect(first.term()),
            Request::Argument => {
                let argument = shared_argument(first.term(), second.term().integer_value());
                processor.context_mut().result = argument.unwrap_or(Word::UNBOUND);
            }
            Request::Arity => {
                processor.context_mut().result = Word::integer(first.term().fields().len() as i64)
            }
            Request::Pack => {
                let elements: Vec<Word> =
                    self.stacked(self.pipeline[WS], second.bits() as usize).collect();
                processor.context_mut().result = processor.pack(first.term(), &elements);
            }
        }
    }
}
