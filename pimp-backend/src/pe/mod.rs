//! A processing element, as an engine of the runtime.
//!
//! Its time is the ticks of its pipeline, the stalls in which that stands still, and the time that
//! it has been away from its instructions: in the runtime, or idle.

mod alu;
mod charges;
mod control;
mod host;
mod memory;
mod pipeline;
mod runtime;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use kl1_runtime::abi::Context;
use kl1_runtime::abi::word::WORD_BYTES;
use kl1_runtime::{Engine, ProcedureRef, Processor};

use crate::cluster::Cache;
use crate::cluster::pages::{Translations, private_areas};
use crate::isa::register::{COUNT, CX, SLIT, SP, WS};
use crate::isa::{Request, Service};
use crate::program::{INTERNAL, Program};
use crate::report::{Accesses, Activity, Executed, Work};
use crate::simulator::Hardware;
use control::Stop;
use pipeline::Pipeline;

/// Memory of one processor, which has the same physical address wherever the host has put it.
#[derive(Clone, Copy, Default)]
struct Area {
    host: u64,
    bytes: u64,
    physical: u64,
}

pub struct Pe {
    pipeline: Pipeline,
    stalled: u64,
    away: u64,
    /// The block that the instruction buffer has last read.
    buffered_block: u32,
    /// The last macro-call that was taken, and the instruction that its `eoi` goes on with.
    caller: usize,
    continuation: usize,
    /// The lock address register. A processor that is alone on its bus has no use for it.
    locked: Option<u64>,
    /// The value of `count` at which the slice ends.
    slice: u64,
    /// When the slit-check register next shows the signals from outside.
    next_signal: u64,
    cache: Arc<Cache>,
    translations: Translations,
    /// The context and the work area.
    private: [Area; 2],
    work_area: Vec<u64>,
    program: Arc<Program>,

    executed: Executed,
    accesses: Accesses,
    macro_calls: u64,
    /// The data accesses that are no stores.
    loads: u64,
    /// The cycles charged for calls that predicates have made.
    charged: u64,
    /// How often each instruction has run, by its index.
    executions: Vec<u64>,
    /// Apart from those in `count`.
    reductions: u64,
    /// Cells that the runtime has not been told of.
    reclaimed: u64,
    /// The procedure whose code is running, and the totals when it began to.
    owner: u32,
    attributed: Work,
    work: Vec<Work>,
    /// If there is a profile, the context's count of suspensions when that was last brought up to date.
    profiled_suspensions: Option<u64>,
    /// Since when it has been executing.
    active_since: u64,

    hardware: Arc<Hardware>,
    cluster: usize,
    seat: usize,
}

impl Pe {
    pub fn new(hardware: Arc<Hardware>, number: usize) -> Self {
        let (cluster, seat) = (number / hardware.pes, number % hardware.pes);
        let program = hardware.program.lock().clone();
        Self {
            pipeline: Pipeline::new(hardware.parameters.pe),
            stalled: 0,
            away: 0,
            buffered_block: u32::MAX,
            caller: 0,
            continuation: 0,
            locked: None,
            slice: 0,
            next_signal: u64::MAX,
            cache: hardware.clusters[cluster].caches[seat].clone(),
            translations: Translations::new(),
            private: private_areas(seat).map(|physical| Area { physical, ..Area::default() }),
            work_area: Vec::new(),
            program,
            executed: Executed::default(),
            accesses: Accesses::default(),
            macro_calls: 0,
            loads: 0,
            charged: 0,
            executions: Vec::new(),
            reductions: 0,
            reclaimed: 0,
            owner: INTERNAL,
            attributed: Work::default(),
            work: Vec::new(),
            profiled_suspensions: None,
            active_since: 0,
            hardware,
            cluster,
            seat,
        }
    }

    fn cycles(&self) -> u64 {
        self.pipeline.tick as u64 + self.stalled
    }

    fn now(&self) -> u64 {
        self.cycles().wrapping_add(self.away)
    }

    fn stall(&mut self, purpose: fn(&mut Executed) -> &mut u64, cycles: u64) {
        *purpose(&mut self.executed) += cycles;
        self.stalled += cycles;
    }

    fn number(&self) -> usize {
        self.cluster * self.hardware.pes + self.seat
    }

    /// Before the runtime takes over: gives the clock the time.
    fn note_activity(&mut self) {
        let timeline = &mut self.hardware.accounts[self.number()].lock().timeline;
        timeline.add(Activity::Executing, self.active_since, self.now());
        self.hardware.clock.set(self.now());
    }

    /// After the runtime: takes the time from the clock.
    fn catch_up(&mut self) {
        self.active_since = self.hardware.clock.now();
        self.away = self.active_since.wrapping_sub(self.cycles());
    }

    fn expect_signals(&mut self) {
        if self.hardware.accounts.len() > 1 {
            self.next_signal = self.now() + u64::from(self.hardware.parameters.pe.signal_cycles);
        }
    }

    /// Attributes what has been executed since the last time, and from now on works for `owner`.
    #[inline]
    fn work_for(&mut self, owner: u32) {
        let left = std::mem::replace(&mut self.owner, owner);
        // What comes before the first predicate counts for that.
        if left == INTERNAL {
            return;
        }
        let now = Work {
            reductions: self.reductions + self.pipeline[COUNT],
            instructions: self.executed.external + self.executed.internal,
            cycles: self.cycles(),
            macro_calls: self.macro_calls,
            loads: self.loads,
            stores: self.accesses.data_accesses - self.loads,
            charged: self.charged,
        };
        let before = std::mem::replace(&mut self.attributed, now);
        let work = &mut self.work[left as usize];
        work.reductions += now.reductions - before.reductions;
        work.instructions += now.instructions - before.instructions;
        work.cycles += now.cycles - before.cycles;
        work.macro_calls += now.macro_calls - before.macro_calls;
        work.loads += now.loads - before.loads;
        work.stores += now.stores - before.stores;
        work.charged += now.charged - before.charged;
        if self.profiled_suspensions.is_some() {
            self.add_to_profile(left, now.reductions - before.reductions);
        }
    }

    /// The runtime counts the suspensions that it makes itself.
    #[cold]
    fn add_to_profile(&mut self, owner: u32, reductions: u64) {
        self.with_processor(|pe, processor| {
            let (now, procedure) =
                (processor.context().suspensions, processor.image().procedure(owner));
            let before = pe.profiled_suspensions.replace(now).unwrap_or(now);
            procedure.counts.reductions.fetch_add(reductions, Relaxed);
            procedure.counts.suspensions.fetch_add(now - before, Relaxed);
        });
    }

    /// Between reductions: makes room for what the program needs.
    fn fit_program(&mut self) {
        let Program { slots, waits, ref extents, .. } = *self.program;
        self.work.resize(self.work.len().max(extents.len()).max(1), Work::default());
        self.executions.resize(self.program.ops.len(), 0);
        if self.work_area.len() != slots + 1 + waits {
            self.work_area = vec![0; slots + 1 + waits];
        }
        let host = self.work_area.as_mut_ptr().expose_provenance() as u64;
        (self.private[1].host, self.private[1].bytes) =
            (host, size_of_val(&self.work_area[..]) as u64);
        // The word at `sp` stays 0, which no variable on the stack above it equals.
        self.work_area[slots] = 0;
        self.pipeline[SP] = host + (slots * WORD_BYTES) as u64;
        self.pipeline[WS] = self.pipeline[SP];
    }

    /// Gets the code of a procedure that was linked after this processor last looked.
    fn translate(&mut self, procedure: ProcedureRef) {
        let hardware = self.hardware.clone();
        let mut latest = hardware.program.lock();
        if latest.entry_of(procedure).is_none() {
            self.with_processor(|_, processor| {
                Arc::make_mut(&mut latest).extend(processor.image())
            });
        }
        self.program = latest.clone();
        self.fit_program();
        assert!(self.program.entry_of(procedure).is_some(), "a goal's procedure is linked");
    }

    fn begin(&mut self, processor: &mut Processor) {
        let mut account = self.hardware.accounts[self.number()].lock();
        (self.work, self.executions) =
            (std::mem::take(&mut account.work), std::mem::take(&mut account.executions));
        drop(account);
        self.fit_program();
        self.translations.renew(self.hardware.clusters[self.cluster].pages.lock().epoch);
        self.pipeline[SLIT] = 0;
        self.load_context(processor);
        self.pipeline[CX] = processor.as_context().as_ptr().expose_provenance() as u64;
        (self.private[0].host, self.private[0].bytes) =
            (self.pipeline[CX], size_of::<Context>() as u64);
        self.charge(Service::Request(Request::Schedule), processor.take_footprint());
        self.catch_up();
        self.expect_signals();
    }

    fn end(&mut self) {
        self.work_for(self.owner);
        self.with_processor(Self::return_to_scheduler);
        self.note_activity();
        self.hardware.clock.note_work();
        let instructions = |executed: &Executed| executed.external + executed.internal;
        self.executed.interlocks =
            self.pipeline.tick as u64 - instructions(&self.executed) - self.executed.branches;
        let mut account = self.hardware.accounts[self.number()].lock();
        let before = std::mem::replace(&mut account.executed, self.executed);
        (account.accesses, account.work) = (self.accesses, std::mem::take(&mut self.work));
        account.executions = std::mem::take(&mut self.executions);
        drop(account);
        self.hardware.note_progress(instructions(&self.executed) - instructions(&before));
    }
}

// SAFETY: it only calls the methods of the processor.
unsafe impl Engine for Pe {
    fn run(&mut self, processor: &mut Processor) {
        self.begin(processor);
        let mut index = self.program.start;
        while let Stop::Untranslated(procedure, jump) = self.execute(&self.program.clone(), index) {
            self.translate(procedure);
            index = jump;
        }
        self.end();
        // The scheduler sees the other processors as they are at this time, and not before it.
        self.give_way();
    }
}
